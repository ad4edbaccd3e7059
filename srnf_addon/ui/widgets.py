"""Buttons, fields and lists that several panels draw."""

from collections.abc import Container
from typing import Any

from bpy.types import UILayout, bpy_struct

from ..operators.job import Run
from ..scene.rna import Declared

_BUTTON_HEIGHT = 1.3  # in rows
# An operator finds the panel's pair of characters by itself.
_NEVER_PASSED = ("rna_type", "source", "target")


def job_button(
    layout: UILayout,
    operator: str,
    options: Declared,
    *,
    omit: Container[str] = (),
    obstacle: str = "",
    **appearance: Any,
) -> Declared:
    """Draw a button that passes the panel's options to an operator, and is disabled while a job runs.

    Parameters
    ----------
    layout : where the button goes.
    operator : the operator's `bl_idname`.
    options : the property group whose values go to the operator's properties of the same names.
    omit : the properties to leave unset.
    obstacle : why the job cannot run. The button is then greyed, with this under it.
    appearance : arguments of `UILayout.operator`, such as `text` and `icon`.

    Returns
    -------
    The operator's properties, on which the caller may set more.
    """
    row = layout.row()
    row.scale_y = _BUTTON_HEIGHT
    row.enabled = Run.current is None and not obstacle
    arguments: Declared = row.operator(operator, **appearance)
    if obstacle:
        layout.label(text=obstacle, icon="INFO", translate=False)
    for prop in arguments.bl_rna.properties:
        name = prop.identifier
        if name in _NEVER_PASSED or name in omit or not hasattr(options, name):
            continue
        if prop.type == "COLLECTION":
            for entry in getattr(options, name):
                getattr(arguments, name).add().name = entry.name
        else:
            setattr(arguments, name, getattr(options, name))
    return arguments


def name_list(
    layout: UILayout, options: Declared, list_name: str, search_in: tuple[bpy_struct, str], add_text: str
) -> None:
    """Draw a list of names, with buttons that add and remove rows.

    Parameters
    ----------
    layout : where the list goes.
    options : the property group that has the list.
    list_name : the name of the list's collection property.
    search_in : the owner and the name of the collection that offers the names.
    add_text : the label of the button that adds a row.
    """
    for index, entry in enumerate(getattr(options, list_name)):
        row = layout.row(align=True)
        row.prop_search(entry, "name", *search_in, text="")
        arguments: Declared = row.operator("srnf.edit_list", text="", icon="X")
        arguments.which = list_name
        arguments.remove = index
    layout.operator("srnf.edit_list", text=add_text, icon="ADD").which = list_name


def fields(layout: UILayout, options: Declared, *names: str) -> None:
    """Draw the named properties of `options` in a column, with their labels on the left."""
    column = layout.column()
    column.use_property_split = True
    column.use_property_decorate = False
    for name in names:
        column.prop(options, name)
