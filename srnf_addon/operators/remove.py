"""Remove Result."""

import bpy
from bpy.props import StringProperty

from ...srnf_core.errors import SrnfError
from .. import keys, objects
from .job import Reporting


class SRNF_OT_remove_result(Reporting, bpy.types.Operator):
    """Remove the shape keys, curves and drivers that this extension put on an object, and nothing else"""

    bl_idname = "srnf.remove_result"
    bl_label = "Remove Result"

    object: StringProperty(name="Object", description="Its name; if empty, the active object", options={"SKIP_SAVE"})

    def act(self) -> None:
        active = bpy.context.active_object
        obj = objects.find(self.object or (active.name if active else ""), "object")
        objects.check_local(obj)
        if not keys.ours(obj):
            raise SrnfError(f"'{obj.name}' has no result to remove. Pick the object that holds the keys.")
        keys.check_unlocked(obj, keys.ours(obj))
        self.tell(keys.make_single_user(obj))
        keys.remove_all(obj)


CLASSES = (SRNF_OT_remove_result,)
