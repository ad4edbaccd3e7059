"""The actions that we give armatures, and the way back to what they played before."""

import json
import math
from collections import Counter
from collections.abc import Container, Generator
from dataclasses import replace
from typing import NamedTuple

import bpy
import numpy as np
from bpy.types import ID, Action, NlaTrack, Object
from mathutils import Matrix

from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.types import Floats
from .. import curves
from ..objects import real_users
from ..reading import arrays
from ..reading.frames import curve_times
from ..results import bin, records
from ..results.records import Share
from . import bone_moves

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
    """Those that it plays. The `others` are in muted NLA tracks or, if the artist made none, all that fit it."""
    data = rig.animation_data
    found = [(data.action, curves.slot_of(data))] if data and data.action else []
    heard = curves.flattened(strip for track in curves.heard_tracks(rig) for strip in track.strips)
    found += [(strip.action, curves.slot_of(strip)) for strip in heard if strip.action]
    if others:
        stashed = [(strip.action, curves.slot_of(strip)) for strip in curves.strips_of(rig) if strip.action]
        found += stashed
        if all(records.read(action) for action, _ in stashed):
            slots = ((action, slot) for action in bpy.data.actions for slot in getattr(action, "slots", [None]))
            found += [each for each in slots if not records.read(each[0]) and _fits(rig, curves.curves_in(*each))]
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
    action.use_frame_range, action.frame_end, action.frame_start = True, times[-1], times[0]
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


def stash(rig: Object, action: Action, slot: curves.Slot) -> NlaTrack:
    """Put it on a muted NLA track, where exporters find it. That also says which rig it was made for."""
    track = (rig.animation_data or rig.animation_data_create()).nla_tracks.new()
    track.name, track.mute = action.name, True
    curves.play(track.strips.new(action.name, int(action.frame_range[0]), action), action, slot)
    return track


def _tracks_with(rig: Object, action: Action) -> list[NlaTrack]:
    return [track for track in curves.tracks(rig) if action in (each.action for each in curves.flattened(track.strips))]


def _our_track(rig: Object, clip: Share[Action]) -> NlaTrack | None:
    """The one that `stash` made, unless the artist has put it to use."""
    tracks = _tracks_with(rig, clip.block)
    return next(
        (each for each in tracks if each.name == clip.record.track and each.mute and len(each.strips) == 1), None
    )


def artists_track(rig: Object, clip: Share[Action]) -> NlaTrack | None:
    return next((track for track in _tracks_with(rig, clip.block) if track != _our_track(rig, clip)), None)


def clips_made_for(rig: Object) -> list[Share[Action]]:
    """One that the artist has duplicated, or has borrowed from another rig, is none of them."""
    players, found = curves.players_of(rig), []
    actions = Counter(player.action for player in players)
    stashed = {(track.name, strip.action) for track in curves.tracks(rig) for strip in track.strips}
    for action, uses in actions.items():
        record = None if action.library else records.find(action, "action", added=True)
        if record is None:
            continue
        is_duplicate = action.name != record.name and record.name in bpy.data.actions
        if (record.track, action) in stashed or (real_users(action) <= uses and not is_duplicate):
            found.append(Share(action, record, rig))
    return found


def clip_from(rig: Object, origin: ID | None) -> Share[Action] | None:
    """The clip that an earlier job made for this rig from the same source."""
    return next((clip for clip in clips_made_for(rig) if origin and clip.record.origin == origin), None)


def adopt(rig: Object, action: Action, slot: curves.Slot, origin: ID | None, piece: str = "") -> None:
    """Record a finished action as a result. A fake user keeps it in the file if the artist deletes its track."""
    action.use_fake_user = True
    record = records.mark_added(action, "action", origin, piece)
    if not _tracks_with(rig, action):
        record.track = stash(rig, action, slot).name
        records.put(action, record)


def substitute(rig: Object, old: Action, new: Action, slot: curves.Slot) -> None:
    """Whatever played the old action on this rig plays the new one. A strip keeps its place, repeats and cuts."""
    for player in curves.players_of(rig):
        if player.action != old:
            continue
        if isinstance(player, bpy.types.NlaStrip):
            is_uncut = (player.action_frame_start, player.action_frame_end) == old.frame_range[:]
            player.use_sync_length = False
            if is_uncut and new.frame_range != old.frame_range:
                player.action_frame_end = max(new.frame_range[1], player.action_frame_end)
                player.action_frame_start, player.action_frame_end = new.frame_range[:]
        curves.play(player, new, slot)


def take_over(rig: Object, action: Action, slot: curves.Slot) -> None:
    """Play our action. Its record gets what the rig played, and how it stood, before any of ours."""
    data, (record,) = rig.animation_data or rig.animation_data_create(), records.read(action)
    playing = next((clip for clip in clips_made_for(rig) if clip.block == data.action), None)
    if playing:
        record.before = playing.record.before
    else:
        pose = {bone.name: [list(getattr(bone, name)) for name in _TRANSFORMS] for bone in rig.pose.bones}
        record.before = {"pose": json.dumps(pose), "blend": data.action_blend_type, "influence": data.action_influence}
        if data.action:
            slot_handle = getattr(curves.slot_of(data), "handle", 0)
            record.before |= {"action": data.action, "slot": slot_handle, "held": curves.hold(data.action)}
    records.put(action, record)
    data.action_blend_type, data.action_influence = "REPLACE", 1.0
    curves.play(data, action, slot)


def take_off(rig: Object, clip: Share[Action]) -> None:
    """Remove the clip's track. If it was playing, the rig plays again what it did before."""
    data, before = rig.animation_data, clip.record.before
    if track := _our_track(rig, clip):
        data.nla_tracks.remove(track)
    if data.action == clip.block:
        earlier = before.get("action")
        earlier = None if earlier and bin.is_binned(earlier) else earlier
        curves.play(data, earlier, curves.slot_by_handle(earlier, before.get("slot")))
        if earlier and before.get("held"):
            earlier.use_fake_user = False
        data.action_blend_type, data.action_influence = before.get("blend", "REPLACE"), before.get("influence", 1)
        for name, channels in json.loads(before.get("pose", "{}")).items():
            for channel, values in zip(_TRANSFORMS, channels, strict=True) if name in rig.pose.bones else ():
                setattr(rig.pose.bones[name], channel, values)
    curves.clear_if_idle(rig)


def _copy_track(track: NlaTrack, onto: Object) -> None:
    twin, (strip,) = (onto.animation_data or onto.animation_data_create()).nla_tracks.new(), track.strips
    twin.name, twin.mute, twin.lock = track.name, True, track.lock
    curves.copy_strip(strip, twin, strip.action, curves.slot_of(strip))


def carrier_of(rig: Object, clip: Share[Action]) -> Object:
    """An empty for the bin, which holds the clip as the rig does: on its track, and playing or not."""
    carrier = bpy.data.objects.new(clip.block.name, None)
    slot = next(curves.slot_of(player) for player in curves.players_of(rig) if player.action == clip.block)
    if track := _our_track(rig, clip):
        _copy_track(track, carrier)
    else:
        stash(carrier, clip.block, slot).name = clip.record.track or clip.block.name
    if rig.animation_data.action == clip.block:
        curves.play(carrier.animation_data, clip.block, slot)
    return carrier


def put_back(carrier: Object, rig: Object) -> None:
    (track,), data = curves.tracks(carrier), carrier.animation_data
    action = track.strips[0].action
    if not _tracks_with(rig, action):
        _copy_track(track, rig)
    records.write(action, [replace(records.read(action)[0], name=action.name, track=track.name)])
    if data.action:
        take_over(rig, action, curves.slot_of(data))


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
