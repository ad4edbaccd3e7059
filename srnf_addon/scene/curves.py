"""F-curves, drivers and the actions that hold them, in Blender with and without action slots.

A *block* is any animated data-block. A *player* is what has an action: a block's animation data, or an NLA strip.
"""

from collections.abc import Container, Iterable, Sequence
from contextlib import suppress
from typing import cast

import bpy
import numpy as np
from bpy.types import ID, Action, FCurve, ShapeKey

from ...srnf_core.support.types import Floats
from .rna import Versioned

# Slots, and the collections that hold curves, have other types in each Blender.
Slot = Versioned
Curves = Versioned

_POINT_FIELDS = "co interpolation easing back amplitude period type".split()
_POINT_FIELDS += "handle_left_type handle_right_type handle_left handle_right".split()
_STRIP_FIELDS_SET_APART = "name action action_slot action_slot_handle last_slot_identifier".split()
_STRIP_FIELDS_SET_APART += [f"frame_{end}{form}" for end in ("start", "end") for form in ("", "_ui", "_raw")]
_LINEAR = 1  # the number of that interpolation
_HAS_SLOTS = "action_slot" in bpy.types.AnimData.bl_rna.properties


def slot_of(player: bpy.types.AnimData | bpy.types.NlaStrip) -> Slot:
    """Return the player's action slot, or None in a Blender without slots."""
    return getattr(player, "action_slot", None)


def curves_in(action: Action | None, slot: Slot) -> Curves | None:
    """Return the collection of F-curves that an action has for a slot."""
    if action is None:
        return None
    if not _HAS_SLOTS:
        return action.fcurves
    strips = [strip for layer in action.layers for strip in layer.strips] if slot else []  # type: ignore[attr-defined]
    bags = (strip.channelbag(slot) for strip in strips)
    return next((bag.fcurves for bag in bags if bag), None)


def animation_of(block: ID) -> bpy.types.AnimData | None:
    """Return the block's animation data, if it has any."""
    return getattr(block, "animation_data", None)


def active_curves(block: ID) -> Curves | None:
    """Return the F-curves of the block's active action."""
    data = animation_of(block)
    return curves_in(data.action, slot_of(data)) if data else None


def tracks(block: ID) -> list[bpy.types.NlaTrack]:
    """Return the block's NLA tracks."""
    data = animation_of(block)
    return list(data.nla_tracks) if data else []


def flatten_strips(strips: Iterable[bpy.types.NlaStrip]) -> list[bpy.types.NlaStrip]:
    """Return the strips, with each meta strip replaced by its contents."""
    leaves = []
    for strip in strips:
        leaves += flatten_strips(strip.strips) if strip.type == "META" else [strip]
    return leaves


def strips_of(block: ID) -> list[bpy.types.NlaStrip]:
    """Return the strips of all the block's NLA tracks."""
    return flatten_strips(strip for track in tracks(block) for strip in track.strips)


def players_of(block: ID) -> list[Versioned]:
    """Return the block's animation data and NLA strips, where they have an action."""
    players: list[Versioned] = [animation_of(block), *strips_of(block)]
    return [player for player in players if player and player.action]


def actions_of(block: ID) -> set[Action]:
    """Return the block's active action and those of its NLA strips."""
    return {player.action for player in players_of(block)}


def action_curves(action: Versioned, id_type: str = "") -> list[FCurve]:
    """Return the curves of all an action's slots, or of those that are for one type of data-block."""
    if not hasattr(action, "slots"):
        return list(action.fcurves) if id_type in ("", action.id_root) else []
    slots = (slot for slot in action.slots if id_type in ("", slot.target_id_type))
    return [curve for slot in slots for curve in curves_in(action, slot) or ()]


def stop_playing(block: ID) -> None:
    """Take away the block's action and NLA tracks, but not its drivers."""
    if data := animation_of(block):
        data.use_tweak_mode = False
        data.action = None
        for track in tracks(block):
            data.nla_tracks.remove(track)


def clear_if_idle(block: ID) -> None:
    """Remove the block's animation data if it is empty."""
    data = animation_of(block)
    if data and not (data.action or data.drivers or data.nla_tracks):
        block.animation_data_clear()


def drivers_of(block: ID) -> list[FCurve]:
    """Return the F-curves of the block's drivers."""
    data = animation_of(block)
    return list(data.drivers) if data else []


def copy_driver(driver: FCurve, block: Versioned) -> FCurve:
    """Give a block a copy of a driver."""
    copy: FCurve = (block.animation_data or block.animation_data_create()).drivers.from_existing(src_driver=driver)
    block.update_tag()  # or Blender crashes on a driver that the block's evaluated copy lacks
    return copy


def targets_of(driver: FCurve) -> list[bpy.types.DriverTarget]:
    """Return the targets of all a driver's variables."""
    return [target for variable in driver.driver.variables for target in variable.targets]


def owner_of(block: ID, path: str) -> object:
    """Return the struct that has the property at a data path, or None."""
    with suppress(ValueError):
        return block.path_resolve(path.rpartition(".")[0])
    return None


def evaluated_tracks(block: ID) -> list[bpy.types.NlaTrack]:
    """Return the NLA tracks that Blender evaluates: the solo one, or else all that are not muted."""
    data = animation_of(block)
    if not (data and data.use_nla):
        return []
    solo = [track for track in data.nla_tracks if track.is_solo]
    return solo or [track for track in data.nla_tracks if not track.mute]


def played_range(block: ID) -> tuple[float, float] | None:
    """Return the start and end of the block's action and evaluated strips together, in the time of curves."""
    strips = [strip for track in evaluated_tracks(block) for strip in track.strips if not strip.mute]
    ends = [end for strip in strips for end in (strip.frame_start, strip.frame_end)]
    data = animation_of(block)
    if data and data.action and not data.use_tweak_mode:
        ends += data.action.frame_range[:]
    return (min(ends), max(ends)) if ends else None


def is_plainly_mixed(block: ID) -> bool:
    """Return whether each curve would play alike on another block, in a copy of its own strip."""
    data = animation_of(block)
    if data is None:
        return True
    strips = [strip for track in data.nla_tracks for strip in track.strips]
    has_full_influence = data.action_influence == 1 and data.action_blend_type == "REPLACE"
    has_solo = any(track.is_solo for track in data.nla_tracks)
    is_stacked = data.use_nla and data.action_extrapolation == "HOLD" and not has_solo
    return has_full_influence and (is_stacked or not strips) and all(strip.type == "CLIP" for strip in strips)


def played_curves(block: ID) -> list[FCurve]:
    """Return the curves of the block's action and of its NLA strips."""
    return [curve for player in players_of(block) for curve in curves_in(player.action, slot_of(player)) or ()]


def new_action(name: str, block: ID) -> tuple[Action, Slot, Curves]:
    """Make an empty action for a block, and return it with its slot and its collection of curves."""
    action: Versioned = bpy.data.actions.new(name)
    if not _HAS_SLOTS:
        action.id_root = block.id_type
        return action, None, action.fcurves
    # An exporter finds all of a block's actions by one slot name, which stays when the block is renamed.
    earlier = [slot for player in players_of(block) if (slot := slot_of(player))]
    slot = action.slots.new(block.id_type, earlier[-1].name_display if earlier else block.name)
    return action, slot, action.layers.new("Layer").strips.new(type="KEYFRAME").channelbag(slot, ensure=True).fcurves


def new_curve(action: Action, slot: Slot, path: str, index: int, group: str) -> FCurve:
    """Add an F-curve for one component of a property, in the named group of channels."""
    channels: Versioned = action.layers[0].strips[0].channelbag(slot) if slot else action  # type: ignore[attr-defined]
    curve = channels.fcurves.new(path, index=index)
    curve.group = channels.groups.get(group) or channels.groups.new(group)
    return curve


def slot_by_handle(action: Action | None, handle: int | None) -> Slot:
    """Return the action's slot with this handle, if there is one."""
    return next((slot for slot in getattr(action, "slots", ()) if slot.handle == handle), None)


def assign_action(player: bpy.types.AnimData | bpy.types.NlaStrip, action: Action | None, slot: Slot) -> None:
    """Assign an action and its slot to a player."""
    player.action = action
    if slot:
        player.action_slot = slot  # type: ignore[union-attr]


def ensure_fake_user(action: Action) -> bool:
    """Give a displaced action a fake user, or saving would drop it, and return whether it needed one."""
    needed = not (action.use_fake_user or action.library)
    if needed:
        action.use_fake_user = True
    return needed


def driver_of(block: ID, path: str) -> FCurve | None:
    """Return the F-curve of the driver at a data path, if there is one."""
    data = animation_of(block)
    return data.drivers.find(path) if data else None


def _value_curves(key: ShapeKey) -> list[FCurve]:
    path = key.path_from_id("value")
    return [curve for curve in played_curves(key.id_data) if curve.data_path == path]


def is_keyframed(key: ShapeKey) -> bool:
    """Return whether curves change the key's value. Importers write a flat curve for each key, which does not."""
    fcurves = _value_curves(key)
    values = {round(point.co[1], 5) for curve in fcurves for point in curve.keyframe_points}
    return len(values) > 1 or any(curve.modifiers for curve in fcurves)


def is_animated(key: ShapeKey) -> bool:
    """Return whether the key's value has a driver or any curve."""
    return bool(driver_of(key.id_data, key.path_from_id("value")) or _value_curves(key))


def add_linear_keyframes(curve: FCurve, xs: Sequence[float] | Floats, ys: Sequence[float] | Floats) -> None:
    """Fill an empty curve with linear keyframes at these points."""
    points = curve.keyframe_points
    points.add(len(xs))
    points.foreach_set("co", np.array((xs, ys), np.float32).ravel("F"))
    points.foreach_set("interpolation", [_LINEAR] * len(xs))
    curve.extrapolation = "CONSTANT"
    curve.update()


def add_driver(driven: bpy.types.bpy_struct, name: str, owner: ID, path: str, index: int = -1) -> FCurve:
    """Make one property follow another. No Python runs, so it needs neither the add-on nor auto-run."""
    curve = cast(FCurve, driven.driver_add(name, index))
    curve.keyframe_points.clear()
    for modifier in list(curve.modifiers):
        curve.modifiers.remove(modifier)
    curve.driver.type = "AVERAGE"
    target = curve.driver.variables.new().targets[0]
    target.id_type = owner.id_type  # type: ignore[assignment]
    target.id, target.data_path = owner, path
    return curve


def copy_fields(original: bpy.types.bpy_struct, copy: bpy.types.bpy_struct, skip: Container[str] = ()) -> None:
    """Copy every writable property that the copy accepts."""
    names = [
        prop.identifier for prop in original.bl_rna.properties if not prop.is_readonly and prop.identifier not in skip
    ]
    for _ in range(2):  # one setting may bound another, as an end does its start
        for name in names:
            with suppress(AttributeError, TypeError, ValueError, RuntimeError):
                setattr(copy, name, getattr(original, name))


def _envelope_points(modifier: bpy.types.FModifier) -> list[tuple[float, float, float]]:
    return [(point.frame, point.min, point.max) for point in getattr(modifier, "control_points", ())]


def add_envelope_points(envelope: bpy.types.FModifierEnvelope, points: Sequence[tuple[float, float, float]]) -> None:
    """Fill an empty Envelope modifier with control points, each a frame, a minimum and a maximum.

    They are set all at once: if one is assigned to, Blender reads it as a whole modifier, and sometimes crashes.
    """
    for index in range(len(points)):
        envelope.control_points.add(index)
    for name, values in zip(("frame", "min", "max"), zip(*points, strict=True), strict=True):
        envelope.control_points.foreach_set(name, values)


def _copy_modifiers(original: FCurve | bpy.types.NlaStrip, copy: FCurve | bpy.types.NlaStrip) -> None:
    for modifier in original.modifiers:
        new_modifier: Versioned = copy.modifiers.new(modifier.type)  # type: ignore[attr-defined]
        copy_fields(modifier, new_modifier)
        if points := _envelope_points(modifier):
            add_envelope_points(new_modifier, points)


def copy_curve(curve: FCurve, copy: FCurve) -> None:
    """Fill an empty curve with the keyframes, settings and modifiers of another."""
    if curve.sampled_points:
        add_linear_keyframes(copy, *np.array([point.co for point in curve.sampled_points]).T)
    for name in ("extrapolation", "mute", "auto_smoothing"):
        setattr(copy, name, getattr(curve, name))
    copy.keyframe_points.add(len(curve.keyframe_points))
    for point, new_point in zip(curve.keyframe_points, copy.keyframe_points, strict=False):
        for name in _POINT_FIELDS:
            setattr(new_point, name, getattr(point, name))
    _copy_modifiers(curve, copy)
    copy.update()


def copy_strip(strip: bpy.types.NlaStrip, track: bpy.types.NlaTrack, action: Action, slot: Slot) -> None:
    """Add a strip to a track, with the range and settings of another, but with this action."""
    # Made past the end of the track, so that it never overlaps a neighbour while it is set up.
    copy = track.strips.new(strip.name, int(strip.frame_end) + 1, action)
    assign_action(copy, action, slot)
    copy_fields(strip, copy, _STRIP_FIELDS_SET_APART)
    copy.frame_start_raw, copy.frame_end_raw = strip.frame_start, strip.frame_end
    copy.blend_in, copy.blend_out = strip.blend_in, strip.blend_out
    _copy_modifiers(strip, copy)
    for curve in strip.fcurves:
        if curve_copy := copy.fcurves.find(curve.data_path):
            curve_copy.keyframe_points.clear()
            copy_curve(curve, curve_copy)


def _modifier_summary(modifier: bpy.types.FModifier) -> list[str]:
    names = [prop.identifier for prop in modifier.bl_rna.properties if prop.type in ("FLOAT", "INT", "ENUM")]
    return [str(_envelope_points(modifier)), *(str(np.array(getattr(modifier, name))) for name in names)]


def _curve_summary(curve: Versioned) -> tuple[object, ...]:
    points = [(*point.co, point.interpolation) for point in curve.keyframe_points]
    points = points or [(*point.co, "LINEAR") for point in curve.sampled_points]
    for point in curve.keyframe_points:
        if point.handle_left_type in ("FREE", "ALIGNED"):  # Blender computes the other handles
            points.append((*point.handle_left, *point.handle_right))
    return curve.data_path, curve.mute, curve.extrapolation, points, list(map(_modifier_summary, curve.modifiers))


def summary(fcurves: Curves | None) -> list[object]:
    """Return a value that is equal for two sets of curves that play alike."""
    ordered = sorted(fcurves or (), key=lambda curve: (curve.data_path, curve.array_index))
    return [_curve_summary(curve) for curve in ordered]
