"""Write docs/reference.md from the docstrings of the library's public names."""

import importlib
import inspect
import re
import sys
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from kit.environments import ROOT

PAGE = ROOT / "docs" / "reference.md"
_PREFACE = """# Python reference

`python scripts/write_reference.py` writes this page from the docstrings. [Python](python.md) introduces the library."""
_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
_ENTRY = re.compile(r"^(\*{0,2}\w+(?:, \*{0,2}\w+)*) : +", re.MULTILINE)


def reference() -> str:
    """Return the page's text."""
    library = importlib.import_module("srnf_core")
    names = sorted(library.__all__, key=str.lower)
    blocks = [_PREFACE, ", ".join(f"[`{name}`](#{name.lower()})" for name in names)]
    for name in names:
        value = getattr(library, name)
        blocks += [f"## {name}", *_described(name, value)]
        for member_name, member in _members(value):
            blocks += [f"### {name}.{member_name}", *_described(member_name, member)]
    return "\n\n".join(blocks) + "\n"


def _members(value: Any) -> Iterator[tuple[str, Any]]:
    """A class's public methods and properties, without those that it has from Python."""
    if not inspect.isclass(value):
        return
    for name, member in inspect.getmembers(value):
        function = member.fget if isinstance(member, property) else getattr(member, "func", member)
        is_ours = (getattr(function, "__module__", None) or "").startswith("srnf_core")
        is_code = inspect.isroutine(member) or isinstance(member, property | cached_property)
        if is_ours and is_code and not name.startswith("_") and inspect.getdoc(member):
            yield name, member


def _described(name: str, value: Any) -> Iterator[str]:
    is_an_error = inspect.isclass(value) and issubclass(value, BaseException)
    if callable(value) and not is_an_error:
        yield f"```python\n{name}{_signature(value)}\n```"
    text = _ENTRY.sub(r"- `\1`: ", inspect.getdoc(value) or "")
    yield _HEADING.sub(r"**\1**\n\n", text)


def _signature(value: Any) -> inspect.Signature:
    """The annotations are left out, since the docstring gives each shape and unit."""
    parameters = inspect.signature(value).parameters.values()
    public = [parameter for parameter in parameters if parameter.name != "self" and not parameter.name.startswith("_")]
    return inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in public])


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT))
    PAGE.write_text(reference(), encoding="utf-8", newline="\n")
