"""F-curves, drivers and the actions that hold them, in Blender with and without action slots."""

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
_STRIP_PLACE = "name action action_slot action_slot_handle last_slot_identifier".split()
_STRIP_PLACE += [f"frame_{end}{form}" for end in ("start", "end") for form in ("", "_ui", "_raw")]
_LINEAR = 1  # the number of that interpolation


def slot_of(player: bpy.types.AnimData | bpy.types.NlaStrip) -> Slot:
    return getattr(player, "action_slot", None)


def curves_in(action: Action | None, slot: Slot) -> Curves | None:
    if action is None or "action_slot" not in bpy.types.AnimData.bl_rna.properties:
        return action.fcurves if action else None
    strips = [strip for layer in action.layers for strip in layer.strips] if slot else []  # type: ignore[attr-defined]
    return next((bag.fcurves for strip in strips if (bag := strip.channelbag(slot))), None)


def animation_of(block: ID) -> bpy.types.AnimData | None:
    return getattr(block, "animation_data", None)


def active(block: ID) -> Curves | None:
    data = animation_of(block)
    return curves_in(data.action, slot_of(data)) if data else None


def tracks(block: ID) -> list[bpy.types.NlaTrack]:
    data = animation_of(block)
    return list(data.nla_tracks) if data else []


def flattened(strips: Iterable[bpy.types.NlaStrip]) -> list[bpy.types.NlaStrip]:
    return [each for strip in strips for each in (flattened(strip.strips) if strip.type == "META" else [strip])]


def strips_of(block: ID) -> list[bpy.types.NlaStrip]:
    return flattened(strip for track in tracks(block) for strip in track.strips)


def players_of(block: ID) -> list[Versioned]:
    """Its animation data and its NLA strips, where they have an action."""
    players: list[Versioned] = [animation_of(block), *strips_of(block)]
    return [player for player in players if player and player.action]


def actions_of(block: ID) -> set[Action]:
    return {player.action for player in players_of(block)}


def all_in(action: Versioned, id_type: str = "") -> list[FCurve]:
    """The curves of all its slots, or of those that are for one type of data-block."""
    if not hasattr(action, "slots"):
        return list(action.fcurves) if id_type in ("", action.id_root) else []
    slots = (slot for slot in action.slots if id_type in ("", slot.target_id_type))
    return [curve for slot in slots for curve in curves_in(action, slot) or ()]


def stop_playing(block: ID) -> None:
    """Take away its action and its NLA tracks. Its drivers stay."""
    if data := animation_of(block):
        data.use_tweak_mode = False
        data.action = None
        for track in tracks(block):
            data.nla_tracks.remove(track)


def clear_if_idle(block: ID) -> None:
    data = animation_of(block)
    if data and not (data.action or data.drivers or data.nla_tracks):
        block.animation_data_clear()


def drivers_of(block: ID) -> list[FCurve]:
    data = animation_of(block)
    return list(data.drivers) if data else []


def targets_of(driver: FCurve) -> list[bpy.types.DriverTarget]:
    return [target for variable in driver.driver.variables for target in variable.targets]


def owner_of(block: ID, path: str) -> object:
    """The struct that has the property at a data path, or None."""
    with suppress(ValueError):
        return block.path_resolve(path.rpartition(".")[0])
    return None


def heard_tracks(block: ID) -> list[bpy.types.NlaTrack]:
    data = animation_of(block)
    solo = [track for track in tracks(block) if track.is_solo]
    return solo or [track for track in tracks(block) if not track.mute] if data and data.use_nla else []


def played_range(block: ID) -> tuple[float, float] | None:
    """Of its action and of the NLA strips that are heard, in the time of curves."""
    data = animation_of(block)
    ends = [
        end
        for track in heard_tracks(block)
        for strip in track.strips
        if not strip.mute
        for end in (strip.frame_start, strip.frame_end)
    ]
    ends += data.action.frame_range[:] if data and data.action and not data.use_tweak_mode else ()
    return (min(ends), max(ends)) if ends else None


def is_plainly_mixed(block: ID) -> bool:
    """Whether each curve plays as it would on another block, in a copy of its own strip."""
    data = animation_of(block)
    if data is None:
        return True
    strips = [strip for track in tracks(block) for strip in track.strips]
    is_whole = data.action_influence == 1 and data.action_blend_type == "REPLACE"
    is_stacked = (
        data.use_nla and data.action_extrapolation == "HOLD" and not any(track.is_solo for track in tracks(block))
    )
    return is_whole and (is_stacked or not strips) and all(strip.type == "CLIP" for strip in strips)


def all_played(block: ID) -> list[FCurve]:
    """The curves of its action and of its NLA strips."""
    return [curve for player in players_of(block) for curve in curves_in(player.action, slot_of(player)) or ()]


def new_action(name: str, block: ID) -> tuple[Action, Slot, Curves]:
    action: Versioned = bpy.data.actions.new(name)
    if "action_slot" not in bpy.types.AnimData.bl_rna.properties:
        action.id_root = block.id_type
        return action, None, action.fcurves
    slot = action.slots.new(block.id_type, block.name)
    return action, slot, action.layers.new("Layer").strips.new(type="KEYFRAME").channelbag(slot, ensure=True).fcurves


def new_curve(action: Action, slot: Slot, path: str, index: int, group: str) -> FCurve:
    holder: Versioned = action.layers[0].strips[0].channelbag(slot) if slot else action  # type: ignore[attr-defined]
    curve = holder.fcurves.new(path, index=index)
    curve.group = holder.groups.get(group) or holder.groups.new(group)
    return curve


def slot_by_handle(action: Action | None, handle: int | None) -> Slot:
    return next((slot for slot in getattr(action, "slots", ()) if slot.handle == handle), None)


def play(player: bpy.types.AnimData | bpy.types.NlaStrip, action: Action | None, slot: Slot) -> None:
    player.action = action
    if slot:
        player.action_slot = slot  # type: ignore[union-attr]


def hold(action: Action) -> bool:
    """Gives a displaced action a fake user, or saving would drop it. Returns whether it needed one."""
    needed = not (action.use_fake_user or action.library)
    if needed:
        action.use_fake_user = True
    return needed


def driver_of(block: ID, path: str) -> FCurve | None:
    data = animation_of(block)
    return data.drivers.find(path) if data else None


def is_keyframed(key: ShapeKey) -> bool:
    """Importers write a flat curve for each key, which moves nothing."""
    path = key.path_from_id("value")
    own = [curve for curve in all_played(key.id_data) if curve.data_path == path]
    return len({round(point.co[1], 5) for curve in own for point in curve.keyframe_points}) > 1 or any(
        curve.modifiers for curve in own
    )


def is_animated(key: ShapeKey) -> bool:
    path = key.path_from_id("value")
    return bool(driver_of(key.id_data, path)) or any(curve.data_path == path for curve in all_played(key.id_data))


def draw(curve: FCurve, xs: Sequence[float] | Floats, ys: Sequence[float] | Floats) -> None:
    """Straight lines through these points."""
    curve.keyframe_points.add(len(xs))
    curve.keyframe_points.foreach_set("co", np.column_stack([xs, ys]).astype(np.float32).ravel())
    curve.keyframe_points.foreach_set("interpolation", np.full(len(xs), _LINEAR, np.int32))
    curve.extrapolation = "CONSTANT"
    curve.update()


def drive(driven: bpy.types.bpy_struct, name: str, owner: ID, path: str) -> FCurve:
    """Make one property follow another. No Python runs, so it needs neither the add-on nor auto-run."""
    curve = cast(FCurve, driven.driver_add(name))
    curve.keyframe_points.clear()
    for modifier in list(curve.modifiers):
        curve.modifiers.remove(modifier)
    curve.driver.type = "AVERAGE"
    target = curve.driver.variables.new().targets[0]
    target.id_type = owner.id_type  # type: ignore[assignment]
    target.id, target.data_path = owner, path
    return curve


def copy_fields(original: bpy.types.bpy_struct, twin: bpy.types.bpy_struct, skip: Container[str] = ()) -> None:
    """Twice, since one setting may bound another, as an end does its start."""
    for prop in 2 * [
        prop for prop in original.bl_rna.properties if not prop.is_readonly and prop.identifier not in skip
    ]:
        with suppress(AttributeError, TypeError, ValueError, RuntimeError):
            setattr(twin, prop.identifier, getattr(original, prop.identifier))


def _envelope_points(modifier: bpy.types.FModifier) -> list[tuple[float, float, float]]:
    return [(point.frame, point.min, point.max) for point in getattr(modifier, "control_points", ())]


def draw_envelope(envelope: bpy.types.FModifierEnvelope, points: Sequence[tuple[float, float, float]]) -> None:
    """Each point is a frame, a minimum and a maximum.

    They are set all at once: if one is assigned to, Blender reads it as a whole modifier, and sometimes crashes.
    """
    for index in range(len(points)):
        envelope.control_points.add(index)
    for name, values in zip(("frame", "min", "max"), zip(*points, strict=True), strict=True):
        envelope.control_points.foreach_set(name, values)


def copy_modifiers(original: FCurve | bpy.types.NlaStrip, twin: FCurve | bpy.types.NlaStrip) -> None:
    for modifier in original.modifiers:
        made: Versioned = twin.modifiers.new(modifier.type)  # type: ignore[attr-defined]
        copy_fields(modifier, made)
        if points := _envelope_points(modifier):
            draw_envelope(made, points)


def copy_curve(curve: FCurve, twin: FCurve) -> None:
    if curve.sampled_points:
        draw(twin, *np.array([point.co for point in curve.sampled_points]).T)
    twin.extrapolation, twin.mute, twin.auto_smoothing = curve.extrapolation, curve.mute, curve.auto_smoothing
    twin.keyframe_points.add(len(curve.keyframe_points))
    for point, made in zip(curve.keyframe_points, twin.keyframe_points, strict=False):
        for name in _POINT_FIELDS:
            setattr(made, name, getattr(point, name))
    copy_modifiers(curve, twin)
    twin.update()


def copy_strip(strip: bpy.types.NlaStrip, track: bpy.types.NlaTrack, action: Action, slot: Slot) -> None:
    """A strip at the same place and with the same settings, which plays this action."""
    # Made past the end of the track, so that it never overlaps a neighbour while it is set up.
    made = track.strips.new(strip.name, int(strip.frame_end) + 1, action)
    play(made, action, slot)
    copy_fields(strip, made, _STRIP_PLACE)
    made.frame_start_raw, made.frame_end_raw = strip.frame_start, strip.frame_end
    made.blend_in, made.blend_out = strip.blend_in, strip.blend_out
    copy_modifiers(strip, made)
    for curve in strip.fcurves:
        if twin := made.fcurves.find(curve.data_path):
            twin.keyframe_points.clear()
            copy_curve(curve, twin)


def _summary_of_modifiers(curve: FCurve) -> list[list[str]]:
    def fields(modifier: bpy.types.FModifier) -> list[str]:
        names = [prop.identifier for prop in modifier.bl_rna.properties if prop.type in ("FLOAT", "INT", "ENUM")]
        return [str(_envelope_points(modifier)), *(str(np.array(getattr(modifier, name))) for name in names)]

    return list(map(fields, curve.modifiers))


def summary(held: Curves | None) -> list[object]:
    """Equal for two sets of curves that play alike."""

    def points(curve: Versioned) -> list[object]:
        drawn = [(*point.co, point.interpolation) for point in curve.keyframe_points]
        handles = [
            (*point.handle_left, *point.handle_right)
            for point in curve.keyframe_points
            if "FREE" in point.handle_left_type or "ALIGNED" in point.handle_left_type
        ]
        return [*(drawn or [(*point.co, "LINEAR") for point in curve.sampled_points]), *handles]

    ordered = sorted(held or (), key=lambda curve: (curve.data_path, curve.array_index))
    return [
        (curve.data_path, curve.mute, curve.extrapolation, points(curve), _summary_of_modifiers(curve))
        for curve in ordered
    ]
