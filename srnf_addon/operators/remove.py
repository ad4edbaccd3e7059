"""Remove Result."""

from bpy.props import StringProperty
from bpy.types import Object, Operator

from ...srnf_core.support.errors import SrnfError
from ..scene import armatures, arrivals, bone_actions, characters, keys
from ..scene.characters import Root
from ..scene.frames import UnkeyedValues
from ..scene.objects import (
    ancestors,
    armature_of,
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
        root = characters.behind(root) if isinstance(root, Object) else root
        pieces, rigs = all_pieces(root), acting_rigs(root)
        keyed, rigged = list(filter(keys.ours, pieces)), list(filter(armatures.record_of, pieces))
        changed = [piece for piece in pieces if piece in (*keyed, *rigged) or characters.BECOMING in custom(piece)]
        if not (changed or rigs):
            raise SrnfError(f"'{root.name}' has no result to remove. Pick the character that holds the keys.")
        for rig in rigs:
            check_not_tweaked(rig, rig.name)
        for piece in changed:
            check_readable(piece)
            check_local(piece)
            check_not_tweaked(key_block(piece), piece.name)
            keys.check_unlocked(piece, keys.ours(piece))
        unkeyed = UnkeyedValues()
        for piece in changed:
            self.tell(keys.make_single_user(piece))
        arrivals.remove(changed)
        for rig in rigs:
            bone_actions.hand_back(rig)
        for piece in keyed:
            keys.remove_all(piece)
        for holder in {
            root,
            *keyed,
            *(each for piece in keyed for each in (*ancestors(piece), *deformers(piece))),
        }:
            keys.remove_idle_slider(holder)
        for piece in rigged:
            armatures.unbind(piece)
        for piece in changed:
            keys.share_again(piece)
        unkeyed.restore()


def all_pieces(root: Root) -> list[Object]:
    """Hidden and left-out ones too."""
    return [root] if isinstance(root, Object) and root.type == "MESH" else characters.members(root)


def acting_rigs(root: Root) -> set[Object]:
    """Its armatures that play an action of ours in place of their own."""
    return {rig for piece in all_pieces(root) if (rig := armature_of(piece)) and bone_actions.taken_over(rig)}


def has_result(root: Root) -> bool:
    pieces = all_pieces(root)
    return any(keys.RECORD in custom(mesh_of(piece)) or armatures.RECORD in custom(piece) for piece in pieces) or bool(
        acting_rigs(root)
    )


CLASSES = (SRNF_OT_remove_result,)
