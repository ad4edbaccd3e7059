"""The panel's own small edits: filling the pair, and its lists of names."""

import bpy
from bpy.props import EnumProperty, IntProperty, StringProperty
from bpy.types import Collection, Context, Object

from ..scene import characters
from ..scene.characters import Character
from ..scene.objects import settings
from .job import OperatorStatus


def set_panel_pair(source: Character | None, target: Character | None) -> None:
    """Fill the panel's source and target, so that the pair outlasts the selection."""
    for role, character in (("source", source), ("target", target)):
        root = character.root if character else None
        setattr(settings(), role, root if isinstance(root, Object) else None)
        setattr(settings(), f"{role}_collection", root if isinstance(root, Collection) else None)


class SRNF_OT_swap(bpy.types.Operator):
    """Swap the source and the target"""

    bl_idname = "srnf.swap"
    bl_label = "Swap"
    bl_options = {"UNDO", "INTERNAL"}  # noqa: RUF012

    def execute(self, _context: Context) -> OperatorStatus:
        source, target = characters.panel_pair()
        set_panel_pair(target, source)
        return {"FINISHED"}


class SRNF_OT_edit_list(bpy.types.Operator):
    """Add a row to this list, or remove one"""

    bl_idname = "srnf.edit_list"
    bl_label = "Edit List"
    bl_options = {"UNDO", "INTERNAL"}  # noqa: RUF012

    which: EnumProperty(items=[("via", "Through", ""), ("key_names", "Keys", ""), ("actions", "Actions", "")])
    remove: IntProperty(default=-1, options={"SKIP_SAVE"})  # the row to remove, or -1 to add one

    def execute(self, _context: Context) -> OperatorStatus:
        names = settings().morph.via if self.which == "via" else getattr(settings().transfer, self.which)
        if self.remove < 0:
            names.add()
        else:
            names.remove(self.remove)
        return {"FINISHED"}


class SRNF_OT_tick_piece(bpy.types.Operator):
    """Tick this piece, or untick it"""

    bl_idname = "srnf.tick_piece"
    bl_label = "Tick Piece"
    bl_options = {"UNDO", "INTERNAL"}  # noqa: RUF012

    name: StringProperty()
    option: StringProperty(default="pieces", options={"SKIP_SAVE"})

    def execute(self, _context: Context) -> OperatorStatus:
        names = getattr(settings().transfer, self.option)
        if self.name in names:
            names.remove(names.find(self.name))
        else:
            names.add().name = self.name
        return {"FINISHED"}


CLASSES = SRNF_OT_swap, SRNF_OT_edit_list, SRNF_OT_tick_piece
