"""Records of earlier releases. They had no seals, so their results are sealed as they are found when the file opens."""

import json

import bpy
from bpy.types import Object

from . import curves, seals
from .armatures import bindings, bone_actions
from .characters import ARRIVAL, BECOMING
from .keys import our_keys
from .looks import arrivals, materials
from .objects import custom, mesh_of
from .relations import forget, relations
from .rna import Record


def upgrade() -> None:
    forget()
    if bpy.app.version >= (5, 0):
        _drop_hidden_copies()
    objects = [obj for obj in bpy.data.objects if not (obj.library or obj.override_library)]
    for obj in objects:
        if (
            our_keys.has_record(obj)
            and not mesh_of(obj).library
            and json.loads(mesh_of(obj)[our_keys.RECORD])["version"] == 1
        ):
            our_keys.seal(obj, our_keys.ours(obj))
    for action in (each for each in relations().our_actions if each[bone_actions.RECORD]["version"] == 1):
        player = next((obj.name for obj in objects if action in curves.actions_of(obj)), "")
        bone_actions.adopt(action, player)
    for obj in objects:
        if _is_first(obj, bindings.RECORD):
            _upgrade_binding(obj)
    controllers = [obj for obj in objects if obj.type == "EMPTY" and _is_first(obj, ARRIVAL)]
    dressed = {obj: obj[BECOMING].get("controller") for obj in objects if _is_first(obj, BECOMING)}
    for piece in dressed:
        piece[BECOMING].pop("controller", None)
        piece[BECOMING]["version"] = arrivals.FORMAT_VERSION
        seals.seal(*materials.mixed_on(piece))
    for controller in controllers:
        own = [piece for piece, followed in dressed.items() if followed == controller and ARRIVAL not in custom(piece)]
        arrivals.finish(controller, own, [obj for obj in relations().children(controller) if ARRIVAL in custom(obj)])


def _drop_hidden_copies() -> None:
    """Blender 5 copies an older file's custom properties to a hidden store, where our pointers would hold for good."""
    data = bpy.data
    for block in (*data.objects, *data.meshes, *data.armatures, *data.actions, *data.materials):
        hidden: Record = None if block.library else block.bl_system_properties_get()  # type: ignore[attr-defined]
        for name in list(hidden.keys()) if hidden else ():
            if name.startswith("srnf_") and name not in block.bl_rna.properties:
                del hidden[name]


def _is_first(obj: Object, name: str) -> bool:
    return name in custom(obj) and obj[name]["version"] == 1


def _upgrade_binding(piece: Object) -> None:
    """Version 1 pointed at the rig, and knew modifiers and groups by their names."""
    old, digests, modifiers = piece[bindings.RECORD].to_dict(), bindings.group_digests(piece), piece.modifiers
    rig = old.get("rig")
    if rig and not rig.library and bindings.TOKEN not in custom(rig):
        bindings.mark(rig)
        seals.seal(rig)
    ours = next((each for each in modifiers if each.type == "ARMATURE" and rig and each.object == rig), None)  # type: ignore[attr-defined]
    ours = ours or modifiers.get(old["modifier"])
    unhooked = {
        str(modifiers[name].persistent_uid): own for name, own in old["unhooked"].items() if own and name in modifiers
    }
    renamed = dict(zip(old["renamed"][::2], old["renamed"][1::2], strict=True))
    own = {renamed.get(name, name): (name, weights) for name, weights in digests.items() if name not in old["groups"]}
    piece[bindings.RECORD] = {
        "version": bindings.FORMAT_VERSION,
        "token": rig.get(bindings.TOKEN, "") if rig else "",
        "rig": rig.name if rig else "",
        "unhooked": unhooked,
        "resting": {name: each for name, each in old["resting"].items() if each},
        "groups": {name: digests[name] for name in old["groups"] if name in digests},
        "aside": bindings.aside_groups(own, list(unhooked.values())),
        "modifier": {
            "uid": str(ours.persistent_uid) if ours else "",
            "settings": bindings.modifier_settings(ours).stored() if ours else "{}",
        },
    }
