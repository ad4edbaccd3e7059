"""The animation of our shape keys. It lives in actions of our own, so that the artist's are never written to."""

from collections.abc import Mapping, Sequence
from typing import cast

import bpy
import numpy as np
from bpy.types import Action, Key, ShapeKey

from ....srnf_core.geometry.sampling import douglas_peucker
from ....srnf_core.support.types import Floats
from .. import curves
from ..objects import custom_properties, real_users, scene
from ..reading import arrays
from ..reading.frames import curve_times, played_frames, preserve_frame, step_through_frames
from ..results.records import Record

OURS = "srnf_keys"  # on our action, with the name of the keys that it was made for
IN_A_STRIP = "srnf_strip"  # on one that we made for an NLA strip
_EARLIER = "srnf_earlier_action"  # the artist's action, which ours displaced
_EARLIER_SLOT = "srnf_earlier_slot"  # the handle of that action's slot
_EARLIER_FAKE_USER = "srnf_earlier_held"  # whether the earlier action has its fake user from us
_NAME = "srnf_name"  # the name that an action had before it went to the bin
_BAKE_TOLERANCE = 1e-3  # the most by which a baked curve may differ from the key's value


def _is_ours(action: Action | None) -> bool:
    return action is not None and not action.library and OURS in custom_properties(action)


def _animation_data(block: Key) -> bpy.types.AnimData:
    return block.animation_data or block.animation_data_create()


def is_artists_take(action: Action, block: Key, record: Record) -> bool:
    """Return whether the curves that this action has for the record's keys are the artist's use of them."""
    data = block.animation_data
    if data and data.action == action:
        return not record.animated
    if action in curves.actions_of(block):
        return IN_A_STRIP not in custom_properties(action)
    if _is_ours(action):
        return bool(action.users) and action[OURS] == block.name
    return action.name not in record.foreign_takes


def _writable_curves(block: Key) -> curves.Curves:
    """Return the curves of our action on these keys, which starts as a copy of the action that they played."""
    data = _animation_data(block)
    earlier, earlier_slot = data.action, curves.slot_of(data)
    played = curves.active_curves(block)
    if _is_ours(earlier) and real_users(earlier) == 1 and played is not None:
        return played
    action, slot, fcurves = _new_action(played, f"{block.user.name} Keys", block)
    if _is_ours(earlier):
        for name in (_EARLIER, _EARLIER_SLOT, _EARLIER_FAKE_USER):
            if earlier.get(name) is not None:
                action[name] = earlier[name]
    elif earlier:
        action[_EARLIER] = earlier
        action[_EARLIER_SLOT] = earlier_slot.handle if earlier_slot else 0
        action[_EARLIER_FAKE_USER] = curves.ensure_fake_user(earlier)
    action.use_fake_user = True
    curves.assign_action(data, action, slot)
    return fcurves


def _new_action(played: curves.Curves | None, name: str, block: Key) -> tuple[Action, curves.Slot, curves.Curves]:
    action, slot, fcurves = curves.new_action(name, block)
    action[OURS] = block.name
    for curve in played or ():
        curves.copy_curve(curve, fcurves.new(curve.data_path, index=curve.array_index))
    return action, slot, fcurves


def keyframe(key: ShapeKey, frames: Floats, values: Floats) -> None:
    """Give a key linear keyframes on these frames of the scene, and set its value for the current frame."""
    times = curve_times(frames)
    curves.add_linear_keyframes(_writable_curves(cast(Key, key.id_data)).new(key.path_from_id("value")), times, values)
    key.value = float(np.interp(scene().frame_current_final, times, values))


def clear(key: ShapeKey) -> None:
    """Remove the key's curve and driver, and its curves in the NLA strips that we made."""
    block = cast(Key, key.id_data)
    path = key.path_from_id("value")
    played = curves.active_curves(block)
    if played is not None and played.find(path):
        fcurves = _writable_curves(block)
        fcurves.remove(fcurves.find(path))
    if driver := curves.driver_of(block, path):
        block.animation_data.drivers.remove(driver)
    for track in curves.tracks(block):
        for strip in [
            strip for strip in track.strips if strip.action and IN_A_STRIP in custom_properties(strip.action)
        ]:
            fcurves = curves.curves_in(strip.action, curves.slot_of(strip))
            if fcurves is not None and fcurves.find(path):
                if real_users(strip.action) > 1:  # a duplicate plays it too
                    action, slot, fcurves = _new_action(fcurves, strip.action.name, block)
                    action[IN_A_STRIP] = True
                    curves.assign_action(strip, action, slot)
                fcurves.remove(fcurves.find(path))
            if not fcurves:
                emptied = strip.action
                track.strips.remove(strip)
                if not track.strips:
                    block.animation_data.nla_tracks.remove(track)
                _delete_if_idle(emptied)


def _delete_if_idle(action: Action) -> None:
    if not real_users(action):
        bpy.data.actions.remove(action)


def restore_artists_action(block: Key) -> None:
    """Let the keys play the artist's action again, once ours has no curve that that one lacks."""
    data = block.animation_data
    if data and _is_ours(data.action):
        action = data.action
        earlier = action.get(_EARLIER)
        slot = curves.slot_by_handle(earlier, action.get(_EARLIER_SLOT))
        if curves.summary(curves.action_curves(action)) == curves.summary(curves.curves_in(earlier, slot)):
            curves.assign_action(data, earlier, slot)
            if earlier and action.get(_EARLIER_FAKE_USER):
                earlier.use_fake_user = False
            _delete_if_idle(action)
    curves.clear_if_idle(block)


def copy_animation(pairs: Sequence[tuple[ShapeKey, ShapeKey]], siblings: Mapping[str, ShapeKey] | None = None) -> None:
    """Copy the keyframes, NLA strips and drivers of each pair's first key to its second. The second are on one piece.

    For another character, a driver that reads one of the source's keys then reads its `siblings` entry, so that
    correctives fire. Without `siblings` the copy is exact, as the bin needs it.
    """
    for source in {cast(Key, original.id_data) for original, _ in pairs}:
        if source.animation_data is None:
            continue
        block = cast(Key, pairs[0][1].id_data)
        paths = {old.path_from_id("value"): new.path_from_id("value") for old, new in pairs if old.id_data == source}
        if siblings is None or curves.is_plainly_mixed(source):
            _copy_active_action(source, block, paths, exact=siblings is None)
            for track in source.animation_data.nla_tracks:
                _copy_track(track, block, paths, only_ours=siblings is None)
        else:
            _bake(source, block, paths)
        for driver in [driver for driver in curves.drivers_of(source) if driver.data_path in paths]:
            copy = curves.copy_driver(driver, block)
            copy.data_path = paths[driver.data_path]
            if siblings:
                _redirect_driver(copy, source, siblings)


def _copy_active_action(source: Key, block: Key, paths: Mapping[str, str], *, exact: bool) -> None:
    data = source.animation_data
    played = curves.active_curves(source) or ()
    # In tweak mode the action is one strip's, which is copied with its track.
    if not data.use_tweak_mode and any(curve.data_path in paths for curve in played):
        is_first = not _is_ours(getattr(block.animation_data, "action", None))
        _copy_curves(played, _writable_curves(block), paths)
        if exact and is_first and _is_ours(data.action):
            _copy_settings(data.action, block.animation_data.action)


def _bake(source: Key, block: Key, paths: Mapping[str, str]) -> None:
    """Copy only the effect of solo tracks, transitions and an action's influence, since they hold for a whole mesh."""
    animated = sorted({curve.data_path for curve in curves.played_curves(source)} & paths.keys())
    first, last = played_frames(source) or (scene().frame_current, scene().frame_current)
    frames = range(first - 1, last + 2)
    owner = next(obj for obj in bpy.data.objects if obj.data == source.user)
    with preserve_frame(), arrays.visible([owner]):
        samples = np.array([[source.path_resolve(path) for path in animated] for _ in step_through_frames(frames)])
    times = curve_times(frames)
    for path, values in zip(animated, samples.T, strict=True):
        kept = douglas_peucker(times, values[:, None], _BAKE_TOLERANCE)
        curves.add_linear_keyframes(_writable_curves(block).new(paths[path]), times[kept], values[kept])


def _copy_settings(action: Action, copy: Action) -> None:
    """Copy all but the curves, into the bin or out of it. The name waits there until it is free again."""
    curves.copy_fields(action, copy, skip=("name", "use_fake_user", "asset_data"))
    for marker in action.pose_markers:
        copy.pose_markers.new(marker.name).frame = marker.frame
    for name, value in custom_properties(action).items():
        if not name.startswith("srnf_"):
            copy[name] = value
    if _NAME in custom_properties(action):
        copy.name = action[_NAME]
    else:
        copy[_NAME] = action.name


def _copy_curves(played: curves.Curves | None, fcurves: curves.Curves, paths: Mapping[str, str]) -> None:
    for curve in played or ():
        if curve.data_path in paths:
            curves.copy_curve(curve, fcurves.new(paths[curve.data_path]))


def _copy_track(track: bpy.types.NlaTrack, block: Key, paths: Mapping[str, str], *, only_ours: bool) -> None:
    copy = None
    for strip in track.strips:
        played = curves.curves_in(strip.action, curves.slot_of(strip))
        if not any(curve.data_path in paths for curve in played or ()):
            continue
        if only_ours and IN_A_STRIP not in custom_properties(strip.action):
            continue
        if copy is None:
            copy = _animation_data(block).nla_tracks.new()
            copy.name, copy.mute = track.name, track.mute
        action, slot, fcurves = _new_action(None, f"{strip.action.name} on {block.user.name}", block)
        action[IN_A_STRIP] = True
        if only_ours:
            _copy_settings(strip.action, action)
        _copy_curves(played, fcurves, paths)
        curves.copy_strip(strip, copy, action, slot)


def _redirect_driver(driver: bpy.types.FCurve, source: Key, siblings: Mapping[str, ShapeKey]) -> None:
    for target in curves.targets_of(driver):
        key = curves.owner_of(target.id, target.data_path) if target.id else None
        if isinstance(key, ShapeKey) and key.id_data == source and key.name in siblings:
            setting = target.data_path.rpartition(".")[2]
            target.id_type = "KEY"
            target.id = siblings[key.name].id_data
            target.data_path = siblings[key.name].path_from_id(setting)


def copy_sliders(pairs: list[tuple[ShapeKey, ShapeKey]], sliders: str, others: dict[str, ShapeKey]) -> None:
    """Set one piece's (original, copy) keys as `sliders` says. `others` are the copies on any piece, by name."""
    for original, key in pairs:
        # Each bound is clamped by the other, so the range is opened first.
        key.slider_min, key.slider_max = -10, 10
        key.slider_min, key.slider_max = original.slider_min, original.slider_max
        key.value, key.mute = original.value, original.mute
        if sliders == "LINK" or (sliders == "ANIMATION" and curves.is_animated(original)):
            clear(key)
        if sliders == "LINK":
            curves.add_driver(key, "value", original.id_data, original.path_from_id("value"))
    if pairs and sliders == "ANIMATION":
        copy_animation(pairs, others | {original.name: key for original, key in pairs})
