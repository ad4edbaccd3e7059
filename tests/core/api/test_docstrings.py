"""Every public name and method has a docstring, whose Parameters section names each of its parameters."""

import inspect
import re

import pytest

import srnf_core as srnf

# A section runs from its underlined heading to the next one, or to the end.
SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n(.*?)(?=^\w[\w ]*\n-{3,}$|\Z)", re.MULTILINE | re.DOTALL)
ENTRY = re.compile(r"^(\*{0,2}\w+(?:, \*{0,2}\w+)*) : +\S", re.MULTILINE)


def is_ours(value):
    return (getattr(value, "__module__", None) or "").startswith("srnf_core")


def public_callables():
    """Return each public function, class and method by its name. Inherited methods count, unless they are Python's."""
    callables = {}
    for name in srnf.__all__:
        value = getattr(srnf, name)
        callables[name] = value
        if not inspect.isclass(value):
            continue
        for method_name, method in inspect.getmembers(value, inspect.isroutine):
            if not method_name.startswith("_") and callable(method) and is_ours(method):
                callables[f"{name}.{method_name}"] = method
    return callables


def parameter_names(value):
    if inspect.isclass(value) and issubclass(value, BaseException) and not is_ours(value.__init__):
        return set()
    names = inspect.signature(value).parameters
    return {name for name in names if name != "self" and not name.startswith("_")}


def documented_names(docstring, heading):
    sections = dict(SECTION.findall(inspect.cleandoc(docstring)))
    names = set()
    for entry in ENTRY.findall(sections.get(heading, "")):
        names.update(name.lstrip("*") for name in entry.split(", "))
    return names


CALLABLES = public_callables()


@pytest.mark.parametrize("name", CALLABLES)
def test_the_docstring_names_every_parameter(name):
    value = CALLABLES[name]
    assert value.__doc__, f"{name} has no docstring"
    parameters = parameter_names(value)
    documented = documented_names(value.__doc__, "Parameters")
    if inspect.isclass(value):
        # A constructor may have its own docstring, and a record's parameters are its attributes.
        documented |= documented_names(value.__init__.__doc__ or "", "Parameters")
        documented |= documented_names(value.__doc__, "Attributes") & parameters
    assert documented == parameters


def test_only_the_entries_of_the_section_count():
    docstring = """Do something.

    Parameters
    ----------
    first, second : two at once, with a text that goes on
        third : in an indented line.
    **options : any others.
    fourth :

    Returns
    -------
    result : which is no parameter.
    """
    assert documented_names(docstring, "Parameters") == {"first", "second", "options"}


def test_methods_of_every_kind_are_checked():
    assert {"ShapeModel.fit", "ShapeModel.sample", "GaussianClassifier.predict"} <= set(CALLABLES)
