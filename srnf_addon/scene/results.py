"""What jobs have put on a character: listing it, and taking it off."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, cast

from bpy.types import Action, Object

from .armatures import bindings, bone_actions
from .characters import BECOMING, Root, members
from .keys import our_keys
from .looks import arrivals, garments
from .objects import (
    ancestors,
    armature_of,
    check_local,
    check_not_tweaked,
    check_readable,
    custom,
    deformers,
    key_block,
    shape_keys,
)
from .relations import relations

Kind = Literal["morph", "pose", "shape_keys", "animation", "sphere", "modes", "rig", "action", "clothes"]
WORDS: dict[Kind, str] = {
    "morph": "Morph",
    "pose": "Pose",
    "shape_keys": "Shape Keys",
    "animation": "Animation",
    "sphere": "Sphere Map",
    "modes": "Modes",
    "rig": "Rig",
    "action": "Action",
    "clothes": "Clothes",
}


class Result(NamedTuple):
    kind: Kind
    name: str = ""  # of a pose's key, an action or a garment, since a character may have several


def all_pieces(root: Root) -> list[Object]:
    """Hidden and left-out ones too."""
    return [root] if isinstance(root, Object) and root.type == "MESH" else members(root)


def _rigs(root: Root, pieces: Sequence[Object]) -> list[Object]:
    own = [root] if isinstance(root, Object) and root.type == "ARMATURE" else []
    return list(dict.fromkeys([*own, *filter(None, map(armature_of, pieces))]))


def _actions(root: Root, rig: Object) -> list[Action]:
    """A duplicate of a piece follows the same armature, and has no say over what was made for the others."""

    def is_for_others(action: Action) -> bool:
        names = action[bone_actions.RECORD].get("pieces", ())
        return root.name not in names and any(obj.name in names for obj in relations().under(rig))

    is_mesh = isinstance(root, Object) and root.type == "MESH"
    return [action for action in bone_actions.transferred(rig) if not (is_mesh and is_for_others(action))]


def _keyed(piece: Object) -> dict[str, Result]:
    """The result that each of our keys belongs to."""
    kinds = our_keys.recorded(piece).items()
    return {name: Result(cast(Kind, kind), name * (kind == "pose")) for name, kind in kinds if kind in WORDS}


def holds_any(piece: Object) -> bool:
    return our_keys.has_record(piece) or BECOMING in custom(piece) or bindings.RECORD in custom(piece)


def results_on(root: Root) -> list[Result]:
    """By the records alone, which is quick. Whether each is still ours is asked when it is removed."""
    pieces, found = all_pieces(root), list[Result]()
    for piece in pieces:
        found += _keyed(piece).values()
        found += [Result("morph")] * (BECOMING in custom(piece)) + [Result("rig")] * (bindings.RECORD in custom(piece))
    found += [Result("action", action.name) for rig in _rigs(root, pieces) for action in _actions(root, rig)]
    found += [Result("clothes", copy.name) for copy in garments.worn_by(pieces)]
    return sorted(set(found), key=lambda result: (list(WORDS).index(result.kind), result.name))


def remove(root: Root, results: Sequence[Result]) -> list[str]:
    """Returns what to tell the artist. All checks come before the first change."""
    pieces, kinds = all_pieces(root), {result.kind for result in results}
    rigs = _rigs(root, pieces)
    named = {piece: [name for name, result in _keyed(piece).items() if result in results] for piece in pieces}
    whole = set(results) == set(results_on(root))
    keyed = [piece for piece in pieces if named[piece] or (whole and our_keys.has_record(piece))]
    dressed = arrivals.dressed_with(pieces) if "morph" in kinds else []
    theirs = bindings.edited(pieces) if "rig" in kinds else {}
    bound = [piece for piece in pieces if "rig" in kinds and bindings.record_of(piece) and piece not in theirs]
    changed = list(dict.fromkeys([*keyed, *dressed, *bound]))
    for rig in rigs if kinds & {"rig", "action"} else ():
        check_not_tweaked(rig, rig.name)
    for piece in changed:
        check_readable(piece)
        check_local(piece)
        check_not_tweaked(key_block(piece), piece.name)
        if any(key.lock_shape for key in shape_keys(piece)):
            our_keys.check_unlocked(piece, [key for key in our_keys.ours(piece) if key.name in named.get(piece, ())])

    # A garment holds on to our rig, and one with other results on it is as we left it only once those are off.
    worn = [copy for copy in garments.worn_by(pieces) if Result("clothes", copy.name) in results]
    at_once = [copy for copy in garments.intact(worn) if copy not in changed and copy != root]
    worn = [copy for copy in worn if copy not in at_once]
    notes = garments.remove(at_once) + [note for piece in changed for note in our_keys.make_single_user(piece)]
    notes += arrivals.remove(dressed)
    for rig in rigs:
        chosen = [each for each in _actions(root, rig) if Result("action", each.name) in results]
        notes += bone_actions.take_back(rig, chosen)
    for piece in keyed:
        notes += our_keys.take_off(piece, named[piece])
    for holder in {root, *keyed, *(each for piece in keyed for each in (*ancestors(piece), *deformers(piece)))}:
        our_keys.remove_idle_slider(holder)
    for piece, note in theirs.items():
        bindings.disown(piece)
        notes.append(note)
    if bound:
        old, said = bindings.unbind(bound)
        notes += said + bindings.discard(old)
    for piece in changed:
        if not holds_any(piece):
            our_keys.share_again(piece)
    return notes + garments.remove(worn)
