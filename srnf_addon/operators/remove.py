"""Remove Result."""

from bpy.props import StringProperty
from bpy.types import Object, Operator

from ...srnf_core.support.errors import SrnfError
from ..scene import characters, keys
from ..scene.characters import Root
from ..scene.objects import (
    ancestors,
    check_local,
    check_not_tweaked,
    check_readable,
    custom,
    deformers,
    key_block,
    mesh_of,
    view_layer,
)
from .job import Reporting


class SRNF_OT_remove_result(Reporting, Operator):
    """Remove what this extension put on a character, and nothing else"""

    bl_idname = "srnf.remove_result"
    bl_label = "Remove Result"

    object: StringProperty(
        name="Character",
        description="A mesh, armature, empty or collection; if empty, the active object",
        options={"SKIP_SAVE"},
    )

    def act(self) -> None:
        active = view_layer().objects.active
        if not (self.object or active):
            raise SrnfError("There is no active object. Select the character that holds the result.")
        root = characters.named(self.object or active.name, "character")
        keyed = holding_keys(root)
        if not keyed:
            raise SrnfError(f"'{root.name}' has no result to remove. Pick the character that holds the keys.")
        for piece in keyed:
            check_readable(piece)
            check_local(piece)
            check_not_tweaked(key_block(piece), piece.name)
            keys.check_unlocked(piece, keys.ours(piece))
        for piece in keyed:
            self.tell(keys.make_single_user(piece))
            keys.remove_all(piece)
            keys.share_again(piece)
        for holder in {
            root,
            *keyed,
            *(each for piece in keyed for each in (*ancestors(piece), *deformers(piece))),
        }:
            keys.remove_idle_slider(holder)


def all_pieces(root: Root) -> list[Object]:
    """Hidden and left-out ones too."""
    return [root] if isinstance(root, Object) and root.type == "MESH" else characters.members(root)


def has_result(root: Root) -> bool:
    return any(keys.RECORD in custom(mesh_of(piece)) for piece in all_pieces(root))


def holding_keys(root: Root) -> list[Object]:
    return [piece for piece in all_pieces(root) if keys.ours(piece)]


CLASSES = (SRNF_OT_remove_result,)
