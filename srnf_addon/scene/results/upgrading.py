"""The records of earlier releases, turned into today's when a file opens and before each job."""

import json

import bpy
import numpy as np
from bpy.types import ID, Action, Object

from .. import curves
from ..armatures import bindings, bone_actions
from ..keys import key_animation
from ..objects import check_version, custom_properties, key_block, mesh_of
from ..reading import arrays
from ..relations import forget
from ..rna import Stored
from . import bin, records
from .batch import snapshot
from .records import Record, Result

_KEYS, _RIG, _ACTION = "srnf_results", "srnf_rig", "srnf_action"
_ARRIVAL, _BECOMING, _CLOTHES = "srnf_arrival", "srnf_becoming", "srnf_clothes"
_OUTDATED = _RIG, _ARRIVAL, _BECOMING, _CLOTHES, "srnf_seal", "srnf_token", "srnf_helper", "srnf_slots"
_NEWEST = 2


def upgrade() -> None:
    forget()
    if bpy.app.version >= (5, 0):
        _drop_hidden_copies()
    objects = [obj for obj in bpy.data.objects if not (obj.library or obj.override_library)]
    keyed = [
        obj
        for obj in objects
        if obj.type == "MESH" and _KEYS in custom_properties(mesh_of(obj)) and not obj.data.library
    ]
    for obj in keyed:
        _upgrade_keys(obj)
    for obj in keyed:
        mesh_of(obj).pop(_KEYS, None)
    outdated = [obj for obj in objects if any(name in custom_properties(obj) for name in _OUTDATED)]
    for obj in outdated:
        _upgrade_object(obj)
    _upgrade_bindings([obj for obj in outdated if _RIG in custom_properties(obj)])
    for action in [
        action for action in bpy.data.actions if _ACTION in custom_properties(action) and not action.library
    ]:
        _upgrade_action(action)
    for block in (*outdated, *bpy.data.materials, *bpy.data.actions):
        for name in () if block.library else _OUTDATED:
            custom_properties(block).pop(name, None)
    forget()


def _drop_hidden_copies() -> None:
    """Blender 5 copies an older file's custom properties to a hidden store, where our pointers would hold for good."""
    data = bpy.data
    for block in (*data.objects, *data.meshes, *data.armatures, *data.actions, *data.materials, *data.collections):
        hidden: Stored = None if block.library else block.bl_system_properties_get()  # type: ignore[attr-defined]
        for name in list(hidden.keys()) if hidden else ():
            if name.startswith("srnf_") and name not in block.bl_rna.properties:
                del hidden[name]


def _upgrade_keys(piece: Object) -> None:
    old, block = json.loads(mesh_of(piece)[_KEYS]), key_block(piece)
    check_version(old, _NEWEST, piece.name)
    before = {"had_no_keys": old["made_basis"], "was_pinned": old.get("unpinned", False)}
    found: dict[Result, Record] = {}
    for name, kind in old["keys"].items():
        result = Result(kind, name if kind == "pose" else "")
        found.setdefault(result, Record(*result, animated=True, before=before)).keys[name] = name
    for record in found.values():
        records.put(piece, record)
    for player in curves.players_of(block) if block else ():
        if key_animation.OURS in custom_properties(player.action) and not player.action.library:
            player.action[key_animation.OURS] = block.name
            if isinstance(player, bpy.types.NlaStrip) and " on " in player.action.name:
                player.action[key_animation.IN_A_STRIP] = True


def _upgrade_object(obj: Object) -> None:
    stored = custom_properties(obj)
    if _ARRIVAL in stored:
        records.mark_added(obj, "morph")
    elif "srnf_token" in stored or "srnf_helper" in stored:
        records.mark_added(obj, "rig")
    if _CLOTHES in stored:
        origin: Object | None = bpy.data.objects.get(stored[_CLOTHES]["from"])
        records.put(obj, Record("clothes", stored[_CLOTHES]["name"], added=True, origin=origin))
    if _BECOMING in stored:
        record = records.find(obj, "morph") or Record("morph")
        had_slots = not stored.get("srnf_slots", {}).get("added")
        record.before |= {"hiding": stored[_BECOMING]["hiding"].to_dict(), "slots": int(had_slots)}
        records.put(obj, record)


def _second_version(piece: Object) -> Stored:
    """Version 1 of a binding pointed at the rig, and knew modifiers by their names."""
    old = piece[_RIG].to_dict()
    if old["version"] > 1:
        return old
    rig, modifiers = old.get("rig"), piece.modifiers
    if rig and not rig.library:
        records.mark_added(rig, "rig")
    ours = next((each for each in bindings.modifiers_of(piece) if rig and each.object == rig), None)
    ours = ours or modifiers.get(old["modifier"])
    unhooked = {str(modifiers[name].persistent_uid): own for name, own in old["unhooked"].items() if name in modifiers}
    aside = {name: {"now": now} for now, name in zip(old["renamed"][::2], old["renamed"][1::2], strict=True)}
    uid = str(ours.persistent_uid) if ours else ""
    return old | {"token": "ours", "modifier": {"uid": uid}, "unhooked": unhooked, "aside": aside}


def _upgrade_bindings(pieces: list[Object]) -> None:
    """What those releases set aside on a piece goes to the bin, in one entry for each rig that it was set aside for."""
    entries: dict[tuple[object, int], bin.Entry] = {}
    for piece in pieces:
        old = _second_version(piece)
        record = Record("rig", groups=list(old["groups"]), modifiers=[old["modifier"]["uid"]])
        rig = next((modifier.object for modifier in bindings.modifiers_of(piece, record)), None)
        record.before = bindings.way_back(piece, rig) | {"borrowed": not old["token"]}
        state, depth, set_aside = snapshot(piece, Record("rig"), arrays.world_matrix(piece)), 0, Record("own_rig")
        while old:
            earlier = _undo(state, old)
            set_aside.groups += [each["now"] for each in old["aside"].values()]
            set_aside.modifiers += list(old["unhooked"])
            if earlier.groups or earlier.modifiers:
                if (rig, depth) not in entries:
                    entries[rig, depth] = bin.Entry.new(Result(earlier.kind), (rig or piece).name, -depth)
                copy = state.copy()
                copy.data = mesh_of(state).copy()
                entries[rig, depth].add_copy(copy, piece, earlier)
            # Those releases left a piece on its own armature, and held that at rest.
            for own in filter(None, old["resting"].values()):
                record.before["resting"] = own
            old, depth = old.get("earlier"), depth + 1
        bpy.data.batch_remove([state, state.data])
        set_aside.groups += [name for name in _own_groups(piece, entries) if name not in record.groups]
        bindings.unbind(piece, set_aside)
        records.put(piece, record)
    for entry in entries.values():
        entry.close()


def _own_groups(piece: Object, entries: dict[tuple[object, int], bin.Entry]) -> list[str]:
    copies = (copy for entry in entries.values() for copy in entry.copies if bin.original_of(copy) == piece)
    return [name for copy in copies for name in records.read(copy)[0].groups]


def _undo(state: Object, old: Stored) -> Record:
    """Take one old binding off a copy of its piece. Returns the record of the binding that then holds."""
    bindings.unbind(state, Record("rig", groups=list(old["groups"]), modifiers=[old["modifier"]["uid"]]))
    for modifier in bindings.modifiers_of(state):
        modifier.object = old["unhooked"].get(str(modifier.persistent_uid), modifier.object)
    for name, aside in old["aside"].items():
        if aside["now"] in state.vertex_groups:
            state.vertex_groups[aside["now"]].name = name
    record = Record(
        "rig" if "earlier" in old else "own_rig", groups=list(old["aside"]), modifiers=list(old["unhooked"])
    )
    return bindings.as_it_is(records.Share(state, record)).record


def _upgrade_action(action: Action) -> None:
    """One that no rig plays, and that is not the very action that a job named, is the artist's."""
    old = action[_ACTION].to_dict()
    check_version(old, _NEWEST, action.name)
    del action[_ACTION]
    rigs = [obj for obj in bpy.data.objects if obj.pose and not obj.library]
    rig = next((obj for obj in rigs if action in curves.actions_of(obj)), None)
    if rig is None and old.get("job", action.name) == action.name and action.name[-4:-3] != ".":
        rig = next((obj for obj in rigs if obj.name == old.get("for")), None)
    if rig is None:
        return
    source = old.get("job", action.name).rpartition(" on ")[0]
    stashed = [track for track in curves.tracks(rig) if track.mute and track.name == action.name]
    origin: ID | None = bpy.data.actions.get(source) or bpy.data.objects.get(source)
    bone_actions.adopt(rig, action, next(iter(getattr(action, "slots", ())), None), origin)
    (record,) = records.read(action)
    record.track = record.track or (stashed[0].name if stashed else "")
    record.piece = old["pieces"][0] if len(old.get("pieces", ())) == 1 else ""
    if "pose" in old:
        poses = (np.split(values, [3, 7, 10, 14]) for values in np.reshape(old["pose"], (-1, 17)))
        pose = {name: [each.tolist() for each in channels] for name, channels in zip(old["bones"], poses, strict=True)}
        mixing = old.get("mixing", {})
        record.before = {"pose": json.dumps(pose), "slot": old.get("slot", 0), "held": old.get("held", False)}
        record.before |= {
            "blend": mixing.get("action_blend_type", "REPLACE"),
            "influence": mixing.get("action_influence", 1),
        }
        record.before |= {"action": old["earlier"]} if old.get("earlier") else {}
    records.put(action, record)
