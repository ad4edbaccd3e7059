"""The actions that we give armatures, and the way back to what they played before."""

import math
from collections.abc import Container, Generator, Iterable, Sequence
from typing import NamedTuple

import bpy
import numpy as np
from bpy.types import Action, Object
from mathutils import Matrix

from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.types import Floats
from .. import curves, seals
from ..objects import check_version, custom
from ..reading import arrays
from ..reading.frames import curve_times
from ..relations import ACTION, forget, relations
from ..rna import Record
from . import bone_moves

RECORD, FORMAT_VERSION = ACTION, 2
_WAY_BACK = "bones", "pose", "mixing", "earlier", "slot", "held"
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
    """Those that it plays. The `others` are in muted NLA tracks or, if it has no track, all that fit its bones."""
    data = rig.animation_data
    found = [(data.action, curves.slot_of(data))] if data and data.action else []
    heard = curves.flattened(strip for track in curves.heard_tracks(rig) for strip in track.strips)
    found += [(strip.action, curves.slot_of(strip)) for strip in heard if strip.action]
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
        clips.setdefault(action, _clip(action, slot, playing=bool(data and data.action == action)))
    return list(clips.values())


def clip_named(rig: Object, name: str) -> Clip:
    """Of the rig's own clips, or else any action that fits its bones."""
    action: Action | None = bpy.data.actions.get(name)
    own = next((clip for clip in clips_of(rig, others=True) if action and clip.uid == action.session_uid), None)
    slots = [slot for slot in getattr(action, "slots", [None]) if _fits(rig, curves.curves_in(action, slot))]
    if own or (action and slots):
        return own or _clip(action, slots[0], playing=False)
    problem = (
        f"The action '{name}' does not fit the bones of '{rig.name}'" if action else f"There is no action '{name}'"
    )
    raise SrnfError(f"{problem}. Pick one of the source's own.")


def _clip(action: Action, slot: curves.Slot, *, playing: bool) -> Clip:
    start, end = action.frame_range[:]
    times = sorted({start, *range(math.ceil(start + 0.01), math.ceil(end - 0.01)), end})
    return Clip(action.session_uid, slot.handle if slot else None, times, playing)


def _fits(rig: Object, held: curves.Curves | None) -> bool:
    paths = {curve.data_path.partition('"].')[0] + '"]' for curve in held or () if curve.data_path.startswith("pose.")}
    return bool(paths) and paths <= {bone.path_from_id() for bone in rig.pose.bones}


def new_action(
    rig: Object, name: str, values: bone_moves.Channels, times: Floats, only: Container[tuple[str, str]] | None = None
) -> Generator[None, None, tuple[Action, curves.Slot]]:
    action, slot, _ = curves.new_action(name, rig)
    yield from bone_moves.write_curves(rig, values, action, slot, times, only)
    return action, slot


def copy_the_rest(played: curves.Curves, action: Action, slot: curves.Slot) -> None:
    """Curves that move no bone by themselves, such as a switch between FK and IK."""
    held: curves.Curves = curves.curves_in(action, slot)
    for curve in (curve for curve in played if curve.data_path.rpartition(".")[2] not in _TRANSFORMS):
        curves.copy_curve(curve, held.new(curve.data_path, index=curve.array_index))


def keyed_in(rig: Object, played: curves.Curves) -> set[tuple[str, str]]:
    """The bones' channels that a layer of the NLA holds. The object's travel counts as that of the root bones."""
    paths = {curve.data_path for curve in played}
    return {
        (bone.name, name)
        for bone in rig.pose.bones
        for name in _TRANSFORMS
        if bone.path_from_id(name) in paths or (bone.parent is None and not paths.isdisjoint(_TRANSFORMS))
    }


def moves_in(rig: Object, world: Floats, clip: Clip) -> Generator[None, None, Floats]:
    """A copy plays the clip from rest, so that neither the rig's pose nor its other clips show through."""
    with arrays.working_copy(rig, ()) as copy:
        data = copy.animation_data or copy.animation_data_create()
        data.use_tweak_mode, data.use_nla, data.action_blend_type, data.action_influence = False, False, "REPLACE", 1
        action, played = clip.again()
        for bone in copy.pose.bones:
            bone.matrix_basis = Matrix()
        if not overridden(copy, set(copy.pose.bones.keys())):
            data.action = None
            return (yield from bone_moves.read_moves(copy, world, played, clip.times))
        curves.play(data, action, curves.slot_by_handle(action, clip.slot))
        start, moves = yield from bone_moves.watch_moves(copy, np.divide(clip.times, curve_times([1.0])).tolist(), None)
        return bone_moves.carried(moves, start, world)


def copy_cycles(clip: Clip, action: Action, slot: curves.Slot) -> None:
    """The new action keeps the clip's range, and goes on past it as that does: by its own curve, or by any like one."""
    original, played = clip.again()
    if original is None:
        return
    action.use_frame_range, action.use_cyclic = True, original.use_cyclic
    action.frame_start, action.frame_end = clip.times[0], clip.times[-1]
    own = {(curve.data_path, curve.array_index): curve for curve in played or ()}
    cyclic = [curve for curve in own.values() if _cycles(curve)]
    alike = {
        curve.data_path.endswith("location"): curve
        for curve in sorted(cyclic, key=lambda curve: _cycles(curve)[0].mode_after)
    }
    for curve in curves.curves_in(action, slot) or ():
        model = (
            own.get((curve.data_path, curve.array_index))
            or alike.get(curve.data_path.endswith("location"))
            or alike.get(False)
        )
        if model:
            curve.extrapolation = model.extrapolation
            for cycles in _cycles(model)[: not _cycles(curve)]:
                curves.copy_fields(cycles, curve.modifiers.new("CYCLES"))


def _cycles(curve: bpy.types.FCurve) -> list[bpy.types.FModifierCycles]:
    return [each for each in curve.modifiers if isinstance(each, bpy.types.FModifierCycles)]


def stash(rig: Object, action: Action, slot: curves.Slot) -> None:
    """On a muted NLA track, where exporters find it."""
    track = (rig.animation_data or rig.animation_data_create()).nla_tracks.new()
    track.name, track.mute = action.name, True
    curves.play(track.strips.new(action.name, int(action.frame_range[0]), action), action, slot)


def _unstash(rig: Object, actions: Iterable[Action]) -> None:
    """The tracks that `stash` made for intact actions, unless the artist has put them to use."""
    ours = {action for action in actions if seals.is_intact(action)}
    for track in curves.tracks(rig):
        if (
            track.mute
            and len(track.strips) == 1
            and track.strips[0].action in ours
            and track.name == track.strips[0].action.name
        ):
            rig.animation_data.nla_tracks.remove(track)


def adopt(action: Action, rig_name: str) -> None:
    """Marks a finished action as ours. A fake user keeps it in the file when another takes its place."""
    action[RECORD] = {**custom(action).get(RECORD, {}), "version": FORMAT_VERSION, "for": rig_name}
    action.use_fake_user = True
    seals.seal(action)
    forget()


def _ours() -> list[Action]:
    return [action for action in relations().our_actions if RECORD in custom(action)]


def left_by(rig_name: str) -> list[Action]:
    """Ours that were made for a rig of this name, and that nothing plays."""
    idle = (action for action in _ours() if action[RECORD].get("for") == rig_name and not seals.real_users(action))
    return list(filter(seals.is_intact, idle))


def made_for(rig: Object) -> list[Action]:
    played = curves.actions_of(rig)
    return [action for action in _ours() if action in played or action[RECORD].get("for") == rig.name]


def transferred(rig: Object) -> list[Action]:
    """Those that the Action job made for it. The others came with our rig."""
    return [action for action in made_for(rig) if "pose" in action[RECORD]]


def discard(actions: Iterable[Action]) -> None:
    """Those that are intact and that nothing plays. What they displaced stays, with its fake user."""
    seals.discard_unused(filter(seals.is_intact, actions))
    forget()


def take_over(rig: Object, action: Action, slot: curves.Slot, name: str, pieces: list[str]) -> list[str]:
    """The action remembers what the rig played and how it stood, and replaces ours of that name. Returns notes."""
    earlier = transferred(rig)
    namesakes = [each for each in earlier if each[RECORD].get("job", each.name) == name]
    notes = [seals.kept("action", each.name) for each in namesakes if not seals.is_intact(each)]
    data, record = rig.animation_data, dict[str, object](job=name, pieces=pieces)
    if data and data.action in earlier and seals.is_intact(data.action):
        record |= {
            key: value for key, value in data.action[RECORD].to_dict().items() if key in _WAY_BACK and value is not None
        }
    else:
        record["bones"] = [bone.name for bone in rig.pose.bones]
        record["pose"] = [value for bone in rig.pose.bones for name in _TRANSFORMS for value in getattr(bone, name)]
        if data:
            record["mixing"] = {"action_blend_type": data.action_blend_type, "action_influence": data.action_influence}
        if data and data.action:
            record["earlier"], record["slot"] = data.action, getattr(curves.slot_of(data), "handle", 0)
            record["held"] = curves.hold(data.action)
    data = data or rig.animation_data_create()
    data.action_blend_type, data.action_influence = "REPLACE", 1.0
    curves.play(data, action, slot)
    for each in earlier:
        if each[RECORD].get("for") not in bpy.data.objects:
            each[RECORD]["for"] = rig.name  # the rig was renamed
    _unstash(rig, namesakes)
    discard(namesakes)
    action.name, action[RECORD] = name, record
    adopt(action, rig.name)
    return notes


def take_back(rig: Object, actions: Sequence[Action]) -> list[str]:
    """The rig plays again what it did before these. Returns what to tell the artist."""
    for action in actions:
        check_version(action[RECORD], FORMAT_VERSION, rig.name)
    ours = list(filter(seals.is_intact, actions))
    notes = [seals.kept("action", action.name) for action in actions if action not in ours]
    for action in actions:
        if action not in ours:
            del action[RECORD]
    handed_back = []
    _unstash(rig, ours)
    while (data := rig.animation_data) and (action := data.action) in ours and action not in handed_back:
        handed_back.append(action)
        _hand_back(rig, action[RECORD])
    in_strips = curves.actions_of(rig).intersection(ours)
    notes += [f"The action '{action.name}' is kept, since an NLA strip plays it" for action in in_strips]
    for action in handed_back:  # each may hold the next
        ours.remove(action)
        discard([action])
    discard(ours)
    return notes


def _hand_back(rig: Object, record: Record) -> None:
    data = rig.animation_data
    curves.play(data, earlier := record.get("earlier"), curves.slot_by_handle(earlier, record.get("slot")))
    if earlier and record.get("held"):
        earlier.use_fake_user = False
    for name, value in record.get("mixing", {}).items():
        setattr(data, name, value)
    if "mixing" not in record and not (data.nla_tracks or data.drivers):
        rig.animation_data_clear()
    for name, values in zip(record["bones"], np.reshape(record["pose"], (-1, 17)), strict=True):
        for channel, own in zip(_TRANSFORMS, np.split(values, [3, 7, 10, 14]), strict=True):
            if name in rig.pose.bones:
                setattr(rig.pose.bones[name], channel, own.tolist())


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
