"""The animation of our shape keys. It lives in actions of our own, so that the artist's are never written to."""

from collections.abc import Mapping, Sequence
from typing import cast

import bpy
import numpy as np
from bpy.types import Action, Key, ShapeKey

from ....srnf_core.geometry.sampling import douglas_peucker
from ....srnf_core.support.types import Floats
from .. import curves
from ..objects import custom, real_users, scene
from ..reading import arrays
from ..reading.frames import curve_times, keeping_the_frame, played_frames, stepping
from ..results.records import Record

OURS = "srnf_keys"  # on our action, with the name of the keys that it was made for
IN_A_STRIP = "srnf_strip"  # on one that we made for an NLA strip
_EARLIER, _EARLIER_SLOT = "srnf_earlier_action", "srnf_earlier_slot"
_HELD = "srnf_earlier_held"  # whether the earlier action has its fake user from us
_NAME = "srnf_name"
_BAKED = 1e-3  # the most by which a baked value may miss


def _is_ours(action: Action | None) -> bool:
    return action is not None and not action.library and OURS in custom(action)


def is_artists_take(action: Action, block: Key, record: Record) -> bool:
    """Whether the curves that this action has for the record's keys are the artist's use of them."""
    data = block.animation_data
    if data and data.action == action:
        return not record.animated
    if action in curves.actions_of(block):
        return IN_A_STRIP not in custom(action)
    if _is_ours(action):
        return bool(action.users) and action[OURS] == block.name
    return action.name not in record.foreign_takes


def own_curves(block: Key) -> curves.Curves:
    """Those of our action on these keys. It starts as a copy of the curves that they played."""
    data = block.animation_data or block.animation_data_create()
    earlier, earlier_slot, played = data.action, curves.slot_of(data), curves.active(block)
    if earlier and _is_ours(earlier) and real_users(earlier) == 1 and played is not None:
        return played
    action, slot, held = _copy_of(played, f"{block.user.name} Keys", block)
    if earlier and _is_ours(earlier):
        for name in (name for name in (_EARLIER, _EARLIER_SLOT, _HELD) if earlier.get(name) is not None):
            action[name] = earlier[name]
    elif earlier:
        action[_EARLIER], action[_EARLIER_SLOT] = earlier, earlier_slot.handle if earlier_slot else 0
        action[_HELD] = curves.hold(earlier)
    action.use_fake_user = True
    curves.play(data, action, slot)
    return held


def _copy_of(played: curves.Curves | None, name: str, block: Key) -> tuple[Action, curves.Slot, curves.Curves]:
    action, slot, held = curves.new_action(name, block)
    action[OURS] = block.name
    for curve in played or ():
        curves.copy_curve(curve, held.new(curve.data_path, index=curve.array_index))
    return action, slot, held


def keyframe(key: ShapeKey, frames: Floats, values: Floats) -> None:
    curves.draw(own_curves(cast(Key, key.id_data)).new(key.path_from_id("value")), curve_times(frames), values)
    key.value = float(np.interp(scene().frame_current_final, curve_times(frames), values))


def clear(key: ShapeKey) -> None:
    """Remove the key's curve and driver, and its curves in the NLA strips that we made."""
    block, path = cast(Key, key.id_data), key.path_from_id("value")
    if (played := curves.active(block)) is not None and played.find(path):
        held = own_curves(block)
        held.remove(held.find(path))
    if driver := curves.driver_of(block, path):
        block.animation_data.drivers.remove(driver)
    for track in curves.tracks(block):
        for strip in [strip for strip in track.strips if strip.action and IN_A_STRIP in custom(strip.action)]:
            held = curves.curves_in(strip.action, curves.slot_of(strip))
            if held is not None and held.find(path):
                if real_users(strip.action) > 1:  # a duplicate plays it too
                    action, slot, held = _copy_of(held, strip.action.name, block)
                    action[IN_A_STRIP] = True
                    curves.play(strip, action, slot)
                held.remove(held.find(path))
            if not held:
                emptied = strip.action
                track.strips.remove(strip)
                if not track.strips:
                    block.animation_data.nla_tracks.remove(track)
                _delete_if_idle(emptied)


def _delete_if_idle(action: Action) -> None:
    if not real_users(action):
        bpy.data.actions.remove(action)


def hand_back(block: Key) -> None:
    """The keys play the artist's action again, once ours has no curve that that one lacks."""
    data = block.animation_data
    if data and _is_ours(action := data.action):
        earlier = action.get(_EARLIER)
        slot = curves.slot_by_handle(earlier, action.get(_EARLIER_SLOT))
        if curves.summary(curves.all_in(action)) == curves.summary(curves.curves_in(earlier, slot)):
            curves.play(data, earlier, slot)
            if earlier and action.get(_HELD):
                earlier.use_fake_user = False
            _delete_if_idle(action)
    curves.clear_if_idle(block)


def copy_animation(pairs: Sequence[tuple[ShapeKey, ShapeKey]], siblings: Mapping[str, ShapeKey] | None = None) -> None:
    """The keyframes, NLA strips and drivers of some keys, onto the keys of one piece.

    For another character, a driver that reads one of the source's keys then reads its `siblings` entry, so that
    correctives fire. Without `siblings` the copy is exact, as the bin needs it.
    """
    for source in {cast(Key, original.id_data) for original, _ in pairs}:
        paths = {old.path_from_id("value"): new.path_from_id("value") for old, new in pairs if old.id_data == source}
        block, data = cast(Key, pairs[0][1].id_data), source.animation_data
        if data is None:
            continue
        if siblings is None or curves.is_plainly_mixed(source):
            # In tweak mode the action is one strip's, which is copied below.
            played = None if data.use_tweak_mode else curves.active(source)
            if any(curve.data_path in paths for curve in played or ()):
                is_first = not _is_ours(getattr(block.animation_data, "action", None))
                _copy_curves(played, own_curves(block), paths)
                if siblings is None and is_first and _is_ours(data.action):
                    _copy_settings(data.action, block.animation_data.action)
            for track in data.nla_tracks:
                _copy_track(track, block, paths, only_ours=siblings is None)
        else:
            _bake(source, block, paths)
        for driver in [driver for driver in data.drivers if driver.data_path in paths]:
            twin = (block.animation_data or block.animation_data_create()).drivers.from_existing(src_driver=driver)
            twin.data_path = paths[driver.data_path]
            for target in curves.targets_of(twin) if siblings else ():
                _read_sibling(target, source, siblings)


def _bake(source: Key, block: Key, paths: Mapping[str, str]) -> None:
    """Solo tracks, transitions and an action's influence hold for a whole mesh, so only their effect is copied."""
    animated = sorted({curve.data_path for curve in curves.all_played(source)} & paths.keys())
    first, last = played_frames(source) or (scene().frame_current,) * 2
    frames, wearer = range(first - 1, last + 2), next(obj for obj in bpy.data.objects if obj.data == source.user)
    with keeping_the_frame(), arrays.visible([wearer]):
        values = np.array([[source.path_resolve(path) for path in animated] for _ in stepping(frames)])
    for path, track in zip(animated, values.T, strict=True):
        kept = douglas_peucker(times := curve_times(frames), track[:, None], _BAKED)
        curves.draw(own_curves(block).new(paths[path]), times[kept], track[kept])


def _copy_settings(action: Action, twin: Action) -> None:
    """All but the curves, on the way into the bin or out of it. The name waits there until it is free again."""
    curves.copy_fields(action, twin, skip=("name", "use_fake_user"))
    for marker in action.pose_markers:
        twin.pose_markers.new(marker.name).frame = marker.frame
    for name, value in custom(action).items():
        if not name.startswith("srnf_"):
            twin[name] = value
    if _NAME in custom(action):
        twin.name = action[_NAME]
    else:
        twin[_NAME] = action.name


def _copy_curves(played: curves.Curves | None, held: curves.Curves, paths: Mapping[str, str]) -> None:
    for curve in played or ():
        if curve.data_path in paths:
            curves.copy_curve(curve, held.new(paths[curve.data_path]))


def _copy_track(track: bpy.types.NlaTrack, block: Key, paths: Mapping[str, str], *, only_ours: bool) -> None:
    twin = None
    for strip in track.strips:
        played = curves.curves_in(strip.action, curves.slot_of(strip))
        if not any(curve.data_path in paths for curve in played or ()):
            continue
        if only_ours and IN_A_STRIP not in custom(strip.action):
            continue
        if twin is None:
            twin = (block.animation_data or block.animation_data_create()).nla_tracks.new()
            twin.name, twin.mute = track.name, track.mute
        action, slot, held = _copy_of(None, f"{strip.action.name} on {block.user.name}", block)
        action[IN_A_STRIP] = True
        if only_ours:
            _copy_settings(strip.action, action)
        _copy_curves(played, held, paths)
        curves.copy_strip(strip, twin, action, slot)


def _read_sibling(target: bpy.types.DriverTarget, source: Key, siblings: Mapping[str, ShapeKey] | None) -> None:
    read = curves.owner_of(target.id, target.data_path) if target.id else None
    if siblings and isinstance(read, ShapeKey) and read.id_data == source and read.name in siblings:
        sibling, setting = siblings[read.name], target.data_path.rpartition(".")[2]
        target.id_type = "KEY"
        target.id, target.data_path = sibling.id_data, sibling.path_from_id(setting)


def play_like(pairs: list[tuple[ShapeKey, ShapeKey]], sliders: str, others: dict[str, ShapeKey]) -> None:
    """Each pair is an original and its copy, all on one piece. `others` are the job's copies on any piece, by name."""
    for original, key in pairs:
        # Each bound is clamped by the other, so the range is opened first.
        key.slider_min, key.slider_max = -10, 10
        key.slider_min, key.slider_max = original.slider_min, original.slider_max
        key.value, key.mute = original.value, original.mute
        if sliders == "LINK" or (sliders == "ANIMATION" and curves.is_animated(original)):
            clear(key)
        if sliders == "LINK":
            curves.drive(key, "value", original.id_data, original.path_from_id("value"))
    if pairs and sliders == "ANIMATION":
        copy_animation(pairs, others | {original.name: key for original, key in pairs})
