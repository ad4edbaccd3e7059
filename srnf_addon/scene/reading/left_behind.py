"""What belongs to a character, and no job carries."""

import bpy
from bpy.types import Object

from ..characters import Character, is_left_out, is_shown
from ..objects import deformers
from ..relations import relations
from .figures import carrying_bone

_CONVERT = "Convert it to a mesh to include it"
_MAKE_REAL = "Use Object > Apply > Make Instances Real to include them"
_NO_MESH = {
    "CURVES": "hair",
    "CURVE": "curve",
    "SURFACE": "surface",
    "FONT": "text",
    "META": "metaball",
    "POINTCLOUD": "point cloud",
}


def left_behind(character: Character) -> list[tuple[str, str]]:
    """Each thing in a few words, and its remedy."""
    root, pieces = character.root, set(character.pieces)
    held = set(root.all_objects) if isinstance(root, bpy.types.Collection) else relations().under(root)
    others = (obj for obj in held - pieces if obj.type != "MESH" and is_shown(obj) and not is_left_out(obj))
    found = []
    for obj in others:
        if obj.type in _NO_MESH and obj not in relations().widgets and _is_rendered(obj):
            found.append((f"{_NO_MESH[obj.type]} '{obj.name}'", _CONVERT))
        elif obj.instance_type == "COLLECTION" and obj.instance_collection:
            found.append((f"instances of '{obj.name}'", _MAKE_REAL))
    for piece in pieces:
        if piece.instance_type != "NONE" or _has_instances(piece):
            found.append((f"instances of '{piece.name}'", _MAKE_REAL))
        if any(system.settings.type == "HAIR" for system in piece.particle_systems):
            found.append((f"particle hair of '{piece.name}'", _CONVERT))
    return sorted(found)


def _is_rendered(obj: Object) -> bool:
    """A bare path or a guide has no surface."""
    data = obj.data
    if isinstance(data, bpy.types.Curve) and obj.type == "CURVE" and not obj.modifiers:
        return bool(data.bevel_depth or data.extrude or data.bevel_object or data.dimensions == "2D")
    return not obj.hide_render


def _has_instances(piece: Object) -> bool:
    return (
        any(each.type == "NODES" and each.show_viewport for each in piece.modifiers) and piece in relations().instancers
    )


def second_armatures(character: Character) -> list[Object]:
    """Those beside its main one that move a piece of it."""
    rigs = {rig for piece in character.pieces for rig in deformers(piece)}
    rigs |= {carrier[0] for piece in character.pieces if (carrier := carrying_bone(piece))}
    return sorted(rigs - {character.armature}, key=lambda rig: rig.name) if len(rigs) > 1 else []


def notes_on(*cast: Character, bones: bool = False) -> list[str]:
    """`bones` is for a job that works through one armature."""
    notes = []
    for character in cast:
        notes += [f"The job leaves out the {what}. {remedy}" for what, remedy in left_behind(character)]
        main = character.armature
        notes += [
            f"'{character.name}' has a second armature, '{rig.name}', and the job only uses '{main.name}'. "
            "Join the two to include its bones"
            for rig in (second_armatures(character) if bones else ())
            if main
        ]
    return notes
