"""Why a job cannot run on the selection, in the few words that fit under its greyed button."""

from ..scene.characters import Character
from ..scene.objects import shape_keys


def _missing(source: Character | None, target: Character | None) -> str:
    if source is None:
        return "Select two characters"
    return "Shift-click a second character" if target is None else ""


def _without_mesh(*cast: Character | None) -> str:
    return next((f"{character.name} has no mesh" for character in cast if character and not character.pieces), "")


def for_a_pair(source: Character | None, target: Character | None) -> str:
    """Return what keeps a job on two meshes from running, or nothing."""
    is_same = "Pick two different characters" if source == target else ""
    return _missing(source, target) or is_same or _without_mesh(source, target)


def for_one(character: Character | None) -> str:
    """Return what keeps a job on one character from running, or nothing."""
    return "Select a character" if character is None else _without_mesh(character)


def for_transfer(what: str, source: Character | None, target: Character | None) -> str:
    """Return what keeps this kind of transfer from running, or nothing."""
    if source is None or target is None:
        return _missing(source, target)
    if what == "ACTION":
        if not (source.pieces or source.armature):
            return _without_mesh(source)
        return _without_mesh(target) or ("" if target.armature else "Give the target a rig first")
    if what in ("RIG", "WEIGHTS") and source.armature is None:
        return "The source has no rig"
    if what == "SHAPE_KEYS" and not any(map(shape_keys, source.pieces)):
        return "The source has no shape keys"
    if what == "CLOTHES" and len(source.pieces) < 2:
        return "The source wears nothing"
    return _without_mesh(source, target) if what == "WEIGHTS" else for_a_pair(source, target)
