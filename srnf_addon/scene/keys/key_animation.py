"""The animation of our shape keys. It lives in actions of our own, so that the artist's are never written to."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import cast

import bpy
import numpy as np
from bpy.types import Action, Key, ShapeKey

from ....srnf_core.geometry.sampling import douglas_peucker
from ....srnf_core.support.types import Floats
from .. import curves, seals
from ..objects import custom, scene
from ..reading import arrays
from ..reading.frames import curve_times, keeping_the_frame, played_frames, stepping
from ..settings import digest

_OURS, _EARLIER, _EARLIER_SLOT = "srnf_keys", "srnf_earlier_action", "srnf_earlier_slot"
_HELD = "srnf_earlier_held"  # whether the earlier action has its fake user from us
_FOR = "srnf_for"  # on our action and on its keys, each with the name of the other
_BAKED = 1e-3  # the most by which a baked value may miss
_STRIP_PLACE = {
    "name",
    "action",
    "action_slot",
    "action_slot_handle",
    "last_slot_identifier",
    "frame_start_ui",
    "frame_end_ui",
    "frame_start_raw",
    "frame_end_raw",
    "frame_start",
    "frame_end",
}


def _is_ours(action: Action | None) -> bool:
    """The artist may add curves to it, and a duplicate of the mesh has a copy. One that was renamed is theirs."""
    if action is None or action.library or _OURS not in custom(action):
        return False
    return not isinstance(name := action[_OURS], str) or _stem(name) == _stem(action.name)


def _stem(name: str) -> str:
    return re.sub(r"\.\d{3,}$", "", name)[:50]


def own_curves(block: Key) -> curves.Curves:
    """Those of our action on these keys. It starts as a copy of the curves that they played."""
    data = block.animation_data or block.animation_data_create()
    earlier, earlier_slot, played = data.action, curves.slot_of(data), curves.active(block)
    if earlier and _is_ours(earlier) and seals.real_users(earlier) == 1 and played is not None:
        return played
    action, slot, held = _copy_of(played, f"{block.user.name} Keys", block)
    if earlier and _is_ours(earlier):
        for name in (name for name in (_EARLIER, _EARLIER_SLOT, _HELD) if earlier.get(name) is not None):
            action[name] = earlier[name]
    elif earlier:
        action[_EARLIER], action[_EARLIER_SLOT] = earlier, earlier_slot.handle if earlier_slot else 0
        action[_HELD] = curves.hold(earlier)
    action.use_fake_user, action[_FOR], block[_FOR] = True, block.name, action.name
    curves.play(data, action, slot)
    return held


def _copy_of(played: curves.Curves | None, name: str, block: Key) -> tuple[Action, curves.Slot, curves.Curves]:
    action, slot, held = curves.new_action(name, block)
    action[_OURS] = action.name
    for curve in played or ():
        curves.copy_curve(curve, held.new(curve.data_path, index=curve.array_index))
    return action, slot, held


def _displaced(block: Key) -> tuple[Action | None, curves.Curves | None]:
    """Our action, if the artist has since given these keys another."""
    action: Action | None = bpy.data.actions.get(block.get(_FOR, ""))
    if not (action and _is_ours(action) and action.get(_FOR) == block.name) or seals.real_users(action):
        return None, None
    return action, curves.curves_in(action, next(iter(getattr(action, "slots", ())), None))


def digests(block: Key) -> dict[str, str]:
    """Of all that moves each key, by its data path."""
    found: dict[str, list[str]] = {}
    drivers = block.animation_data.drivers if block.animation_data else ()
    for curve in (*curves.all_played(block), *(_displaced(block)[1] or ()), *drivers):
        found.setdefault(curve.data_path, []).append(seals.of_curve(curve))
    return {path: digest(sorted(set(own))) for path, own in found.items()}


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
    displaced, held = _displaced(block)
    if displaced and held is not None and (curve := held.find(path)):
        held.remove(curve)
        if _adds_nothing(displaced, held):
            bpy.data.actions.remove(displaced)
    for track in curves.tracks(block):
        for strip in [strip for strip in track.strips if _is_ours(strip.action)]:
            held, action = curves.curves_in(strip.action, curves.slot_of(strip)), strip.action
            if held is not None and held.find(path):
                if seals.real_users(action) > 1:  # a duplicate plays it too
                    action, slot, held = _copy_of(held, action.name, block)
                    curves.play(strip, action, slot)
                held.remove(held.find(path))
            if not held:
                track.strips.remove(strip)
                if not track.strips:
                    block.animation_data.nla_tracks.remove(track)
                seals.discard_unused([action])


def _earlier(action: Action) -> tuple[Action | None, curves.Slot]:
    return action.get(_EARLIER), curves.slot_by_handle(action.get(_EARLIER), action.get(_EARLIER_SLOT))


def _adds_nothing(action: Action, held: curves.Curves | None) -> bool:
    return curves.summary(held) == curves.summary(curves.curves_in(*_earlier(action)))


def hand_back(block: Key) -> None:
    """The keys play the artist's action again, unless the artist has since worked in ours."""
    data = block.animation_data
    block.pop(_FOR, None)
    # The first release wrote into whichever action the keys played, and made one without our mark.
    action = data.action if data and data.action and not data.action.library else None
    if action and (_is_ours(action) or _is_bare(action)) and _adds_nothing(action, curves.active(block)):
        curves.play(data, *_earlier(action))
        if data.action and action.get(_HELD):
            data.action.use_fake_user = False
        seals.discard_unused([action])
    if data and not (data.action or data.drivers or data.nla_tracks):
        block.animation_data_clear()


def _is_bare(action: Action) -> bool:
    return not any(curves.curves_in(action, slot) for slot in getattr(action, "slots", [None]))


def copy_animation(pairs: Sequence[tuple[ShapeKey, ShapeKey]], siblings: Mapping[str, ShapeKey]) -> None:
    """The keyframes, NLA strips and drivers of some keys, onto the keys of one piece.

    A driver that reads one of the source's keys then reads its `siblings` entry, so correctives fire.
    """
    for source in {cast(Key, original.id_data) for original, _ in pairs}:
        paths = {old.path_from_id("value"): new.path_from_id("value") for old, new in pairs if old.id_data == source}
        block, data = cast(Key, pairs[0][1].id_data), source.animation_data
        if data is None:
            continue
        if curves.is_plainly_mixed(source):
            # In tweak mode the action is one strip's, which is copied below.
            played = None if data.use_tweak_mode else curves.active(source)
            if any(curve.data_path in paths for curve in played or ()):
                _copy_curves(played, own_curves(block), paths)
            for track in data.nla_tracks:
                _copy_track(track, block, paths)
        else:
            _bake(source, block, paths)
        for driver in [driver for driver in data.drivers if driver.data_path in paths]:
            twin = (block.animation_data or block.animation_data_create()).drivers.from_existing(src_driver=driver)
            twin.data_path = paths[driver.data_path]
            for variable in twin.driver.variables:
                if variable.type == "SINGLE_PROP":
                    _read_sibling(variable.targets[0], source, siblings)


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


def _copy_curves(played: curves.Curves | None, held: curves.Curves, paths: Mapping[str, str]) -> None:
    for curve in played or ():
        if curve.data_path in paths:
            curves.copy_curve(curve, held.new(paths[curve.data_path]))


def _copy_track(track: bpy.types.NlaTrack, block: Key, paths: Mapping[str, str]) -> None:
    twin = None
    for strip in track.strips:
        played = curves.curves_in(strip.action, curves.slot_of(strip))
        if not any(curve.data_path in paths for curve in played or ()):
            continue
        if twin is None:
            twin = (block.animation_data or block.animation_data_create()).nla_tracks.new()
            twin.name, twin.mute = track.name, track.mute
        action, slot, held = _copy_of(None, f"{strip.action.name} on {block.user.name}", block)
        _copy_curves(played, held, paths)
        # Made past the end of the track, so that it never overlaps a neighbour while it is set up.
        made = twin.strips.new(strip.name, int(strip.frame_end) + 1, action)
        curves.play(made, action, slot)
        curves.copy_fields(strip, made, _STRIP_PLACE)
        made.frame_start_raw, made.frame_end_raw = strip.frame_start, strip.frame_end
        made.blend_in, made.blend_out = strip.blend_in, strip.blend_out
        curves.copy_modifiers(strip, made)
        for curve in strip.fcurves:
            if own := made.fcurves.find(curve.data_path):
                own.keyframe_points.clear()
                curves.copy_curve(curve, own)


def _read_sibling(target: bpy.types.DriverTarget, source: Key, siblings: Mapping[str, ShapeKey]) -> None:
    with suppress(ValueError, AttributeError):
        owner, _, name = target.data_path.rpartition(".")
        read: object = target.id.path_resolve(owner)
        if isinstance(read, ShapeKey) and read.id_data == source and read.name in siblings:
            target.id_type = "KEY"
            target.id, target.data_path = siblings[read.name].id_data, siblings[read.name].path_from_id(name)


def play_like(pairs: list[tuple[ShapeKey, ShapeKey]], sliders: str, others: dict[str, ShapeKey]) -> None:
    """Each pair is an original and its copy, all on one piece. `others` are the job's copies on any piece, by name."""
    for original, key in pairs:
        # Each bound is clamped by the other, so the range is opened first.
        key.slider_min, key.slider_max = -10, 10
        key.slider_min, key.slider_max = original.slider_min, original.slider_max
        key.value, key.mute = original.value, original.mute
        if sliders != "VALUES":
            clear(key)
        if sliders == "LINK":
            curves.drive(key, "value", original.id_data, original.path_from_id("value"))
    if pairs and sliders == "ANIMATION":
        copy_animation(pairs, others | {original.name: key for original, key in pairs})
