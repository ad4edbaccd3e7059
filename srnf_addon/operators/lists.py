"""The panel's own small edits: filling the pair, and its lists of names."""

from typing import Any

import bpy
from bpy.props import EnumProperty, IntProperty

from .. import objects


class SRNF_OT_swap(bpy.types.Operator):
    """Swap the source and the target"""

    bl_idname = "srnf.swap"
    bl_label = "Swap"
    bl_options = {"UNDO", "INTERNAL"}  # noqa: RUF012

    def execute(self, context: Any) -> Any:
        context.scene.srnf.target, context.scene.srnf.source = objects.panel_pair()
        return {"FINISHED"}


class SRNF_OT_edit_list(bpy.types.Operator):
    """Add a row to this list, or remove one"""

    bl_idname = "srnf.edit_list"
    bl_label = "Edit List"
    bl_options = {"UNDO", "INTERNAL"}  # noqa: RUF012

    which: EnumProperty(items=[("via", "Through", ""), ("key_names", "Keys", "")])
    remove: IntProperty(default=-1, options={"SKIP_SAVE"})

    def execute(self, context: Any) -> Any:
        settings = context.scene.srnf
        names = settings.morph.via if self.which == "via" else settings.transfer.key_names
        if self.remove < 0:
            names.add()
        else:
            names.remove(self.remove)
        return {"FINISHED"}


CLASSES = SRNF_OT_swap, SRNF_OT_edit_list
