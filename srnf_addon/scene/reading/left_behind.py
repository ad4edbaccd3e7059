"""What belongs to a character but is carried by no job, such as hair, instances and second armatures."""

import bpy
from bpy.types import Object

from ..characters import Character, is_left_out, is_shown
from ..objects import deforming_armatures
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
    """Return a description and a remedy for each part of the character that is not a mesh."""
    root, pieces = character.root, set(character.pieces)
    objects = set(root.all_objects) if isinstance(root, bpy.types.Collection) else relations().under(root)
    others = (obj for obj in objects - pieces if obj.type != "MESH" and is_shown(obj) and not is_left_out(obj))
    omitted = []
    for obj in others:
        if obj.type in _NO_MESH and obj not in relations().widgets and _has_surface(obj):
            omitted.append((f"{_NO_MESH[obj.type]} '{obj.name}'", _CONVERT))
        elif obj.instance_type == "COLLECTION" and obj.instance_collection:
            omitted.append((f"instances of '{obj.name}'", _MAKE_REAL))
    for piece in pieces:
        if piece.instance_type != "NONE" or _has_instances(piece):
            omitted.append((f"instances of '{piece.name}'", _MAKE_REAL))
        if any(system.settings.type == "HAIR" for system in piece.particle_systems):
            omitted.append((f"particle hair of '{piece.name}'", _CONVERT))
    return sorted(omitted)


def _has_surface(obj: Object) -> bool:
    """Tell what a render shows from a bare path or a guide."""
    data = obj.data
    if isinstance(data, bpy.types.Curve) and obj.type == "CURVE" and not obj.modifiers:
        return bool(data.bevel_depth or data.extrude or data.bevel_object or data.dimensions == "2D")
    return not obj.hide_render


def _has_instances(piece: Object) -> bool:
    has_nodes = any(modifier.type == "NODES" and modifier.show_viewport for modifier in piece.modifiers)
    return has_nodes and piece in relations().instancers


def second_armatures(character: Character) -> list[Object]:
    """Return the armatures beside the character's main one that move a piece of it."""
    rigs = {rig for piece in character.pieces for rig in deforming_armatures(piece)}
    rigs |= {rig for rig, _bone in filter(None, map(carrying_bone, character.pieces))}
    return sorted(rigs - {character.armature}, key=lambda rig: rig.name) if len(rigs) > 1 else []


def omission_warnings(*characters: Character, bones: bool = False) -> list[str]:
    """Return a warning for all that a job leaves out. `bones` is for a job that works through one armature."""
    notes = []
    for character in characters:
        notes += [f"The job leaves out the {what}. {remedy}" for what, remedy in left_behind(character)]
        if bones and (main := character.armature):
            notes += [
                f"'{character.name}' has a second armature, '{rig.name}', and the job only uses '{main.name}'. "
                "Join the two to include its bones"
                for rig in second_armatures(character)
            ]
    return notes
