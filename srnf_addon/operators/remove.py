"""Remove Result."""

from bpy.props import EnumProperty, StringProperty
from bpy.types import Object, Operator

from ...srnf_core.support.errors import SrnfError
from ..scene import characters, results, upgrading
from ..scene.objects import view_layer
from ..scene.reading.frames import UnkeyedValues
from .job import Reporting

_KINDS = [("ALL", "All", "All results"), *((kind.upper(), words, "") for kind, words in results.WORDS.items())]


class SRNF_OT_remove_result(Reporting, Operator):
    """Remove what this extension put on a character. What you have edited or renamed since is kept"""

    bl_idname = "srnf.remove_result"
    bl_label = "Remove Result"

    object: StringProperty(
        name="Character",
        description="A mesh, armature, empty or collection; if empty, the active object",
        options={"SKIP_SAVE"},
    )
    what: EnumProperty(name="Result", description="Which kind to remove", items=_KINDS, options={"SKIP_SAVE"})
    name: StringProperty(
        name="Name", description="One pose's key, action or garment; if empty, all of the kind", options={"SKIP_SAVE"}
    )

    def act(self) -> None:
        active = view_layer().objects.active
        if not (self.object or active):
            raise SrnfError("There is no active object. Select the character that holds the result.")
        upgrading.upgrade()
        root = characters.named(self.object or active.name, "character")
        root = characters.behind(root) if isinstance(root, Object) else root
        found = results.results_on(root)
        if not found:
            raise SrnfError(f"'{root.name}' has no result to remove. Pick the character that holds the keys.")
        chosen = [each for each in found if self.what in ("ALL", each.kind.upper()) and self.name in ("", each.name)]
        if not chosen:
            listed = ", ".join(f"{each.kind.upper()} '{each.name}'".removesuffix(" ''") for each in found)
            raise SrnfError(f"'{root.name}' has no such result. Choose among {listed}.")
        unkeyed = UnkeyedValues()
        self.tell(results.remove(root, chosen))
        unkeyed.restore()


CLASSES = (SRNF_OT_remove_result,)
