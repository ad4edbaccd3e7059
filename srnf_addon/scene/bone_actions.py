"""The actions that we give armatures, and the way back to what they played before."""

import math
from collections.abc import Generator
from typing import Any, NamedTuple

import bpy
import numpy as np
from bpy.types import Action, Object

from ...srnf_core.support.types import Floats
from . import bone_moves, curves
from .objects import check_version, custom

RECORD, FORMAT_VERSION = "srnf_action", 1
_TRANSFORMS = "location", "rotation_quaternion", "rotation_euler", "rotation_axis_angle", "scale"


class Clip(NamedTuple):
    """One of the source's actions. It holds no reference, so it outlasts an undo."""

    uid: int
    slot: int | None
    times: list[float]
    playing: bool

    def again(self) -> tuple[Action | None, curves.Curves | None]:
        action = next((each for each in bpy.data.actions if each.session_uid == self.uid), None)
        return action, curves.curves_in(action, curves.slot_by_handle(action, self.slot))


def clips_of(rig: Object, *, others: bool) -> list[Clip]:
    """Its action. The `others` are those in its NLA tracks or, if it has none, all that fit its bones."""
    data = rig.animation_data
    found = [(data.action, curves.slot_of(data))] if data and data.action else []
    if others:
        strips = curves.flattened(strip for track in curves.tracks(rig) for strip in track.strips)
        found += [(strip.action, curves.slot_of(strip)) for strip in strips if strip.action] or [
            (action, slot)
            for action in bpy.data.actions
            for slot in getattr(action, "slots", [None])
            if RECORD not in custom(action) and _fits(rig, curves.curves_in(action, slot))
        ]
    clips: dict[Action, Clip] = {}
    for action, slot in found:
        start, end = action.frame_range[:]
        times = sorted({start, *range(math.ceil(start + 0.01), math.ceil(end - 0.01)), end})
        playing = bool(data and data.action == action)
        clips.setdefault(action, Clip(action.session_uid, slot.handle if slot else None, times, playing))
    return list(clips.values())


def _fits(rig: Object, held: curves.Curves | None) -> bool:
    paths = {curve.data_path.partition('"].')[0] + '"]' for curve in held or () if curve.data_path.startswith("pose.")}
    return bool(paths) and paths <= {bone.path_from_id() for bone in rig.pose.bones}


def new_action(
    rig: Object, name: str, world: Floats, moves: Floats, times: Floats
) -> Generator[None, None, tuple[Action, curves.Slot]]:
    action, slot, _ = curves.new_action(name, rig)
    action[RECORD] = {"version": FORMAT_VERSION}
    yield from bone_moves.write_curves(rig, bone_moves.local_channels(rig, world, moves), action, slot, times)
    return action, slot


def copy_the_rest(played: curves.Curves, action: Action, slot: curves.Slot) -> None:
    """Curves that move no bone by themselves, such as a switch between FK and IK, and the cycles of those that do."""
    held: Any = curves.curves_in(action, slot)
    for curve in played:
        if twin := held.find(curve.data_path, index=curve.array_index):
            if any(modifier.type == "CYCLES" for modifier in curve.modifiers):
                twin.modifiers.new("CYCLES")
        elif curve.data_path.rpartition(".")[2] not in _TRANSFORMS:
            curves.copy_curve(curve, held.new(curve.data_path, index=curve.array_index))


def stash(rig: Object, action: Action, slot: curves.Slot) -> None:
    """On a muted NLA track, where exporters find it."""
    track = (rig.animation_data or rig.animation_data_create()).nla_tracks.new()
    track.name, track.mute = action.name, True
    curves.play(track.strips.new(action.name, int(action.frame_range[0]), action), action, slot)


def take_over(rig: Object, action: Action, slot: curves.Slot) -> None:
    """The action remembers what the rig played, and how it stood."""
    record, data = action[RECORD], rig.animation_data
    record["bones"] = [bone.name for bone in rig.pose.bones]
    record["pose"] = [value for bone in rig.pose.bones for name in _TRANSFORMS for value in getattr(bone, name)]
    if data:
        record["mixing"] = {"action_blend_type": data.action_blend_type, "action_influence": data.action_influence}
        data.action_blend_type, data.action_influence = "REPLACE", 1.0
        if data.action:
            record["earlier"], record["slot"] = data.action, getattr(curves.slot_of(data), "handle", 0)
    curves.play(data or rig.animation_data_create(), action, slot)


def taken_over(rig: Object) -> Action | None:
    """Our action, if the rig plays one in place of its own."""
    action = rig.animation_data.action if rig.animation_data else None
    return action if action and not action.library and "pose" in custom(action).get(RECORD, ()) else None


def hand_back(rig: Object) -> None:
    while action := taken_over(rig):
        record, data = action[RECORD], rig.animation_data
        check_version(record, FORMAT_VERSION, rig.name)
        curves.play(data, earlier := record.get("earlier"), curves.slot_by_handle(earlier, record.get("slot")))
        for name, value in record.get("mixing", {}).items():
            setattr(data, name, value)
        if "mixing" not in record and not (data.nla_tracks or data.drivers):
            rig.animation_data_clear()
        for name, values in zip(record["bones"], np.reshape(record["pose"], (-1, 17)), strict=True):
            for channel, own in zip(_TRANSFORMS, np.split(values, [3, 7, 10, 14]), strict=True):
                if name in rig.pose.bones:
                    setattr(rig.pose.bones[name], channel, own.tolist())
        if action.users == 0:
            bpy.data.actions.remove(action)


def overridden(rig: Object, names: set[str]) -> list[str]:
    """Those of these bones that a constraint or a driver moves, whatever their keyframes say."""
    drivers = rig.animation_data.drivers if rig.animation_data else ()
    driven, held = {driver.data_path for driver in drivers if not driver.mute}, set()
    for bone in rig.pose.bones:
        if any(bone.path_from_id(name) in driven for name in _TRANSFORMS):
            held.add(bone.name)
        for constraint in (each for each in bone.constraints if each.enabled and each.influence > 0):
            length = getattr(constraint, "chain_count", 1) or None
            held.update(each.name for each in [bone, *bone.parent_recursive][:length])
    return sorted(held & names)
