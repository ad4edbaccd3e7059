"""F-curves and drivers of shape keys, in Blender with and without action slots."""

from collections.abc import Sequence
from typing import Any

import bpy
import numpy as np

from ..srnf_core._types import Floats

_POINT_FIELDS = "co", "interpolation", "easing", "handle_left_type", "handle_right_type", "handle_left", "handle_right"


def _action_curves(block: Any) -> Any:
    """The collection of a data-block's F-curves, or None."""
    data = block.animation_data
    if not (data and data.action):
        return None
    if not hasattr(data, "action_slot"):
        return data.action.fcurves
    strips = [strip for layer in data.action.layers for strip in layer.strips] if data.action_slot else []
    return next((bag.fcurves for strip in strips if (bag := strip.channelbag(data.action_slot))), None)


def _find(block: Any, path: str) -> Any:
    curves = _action_curves(block)
    return curves.find(path) if curves is not None else None


def _find_driver(block: Any, path: str) -> Any:
    return block.animation_data.drivers.find(path) if block.animation_data else None


def tracks(block: Any) -> list[Any]:
    return list(block.animation_data.nla_tracks) if block.animation_data else []


def is_animated(key: Any) -> bool:
    return any(find(key.id_data, key.path_from_id("value")) for find in (_find, _find_driver))


def unshare(keys: Any) -> None:
    """A duplicate may play the same curves, and must not gain or lose any. A linked action could not."""

    def channel(block: Any) -> object:
        data = block.animation_data
        return data and data.action and (data.action, getattr(data, "action_slot_handle", 0))

    if not channel(keys):
        return
    data = keys.animation_data
    shared = any(other != keys and other.users and channel(other) == channel(keys) for other in bpy.data.shape_keys)
    if shared or data.action.library or data.action.override_library:
        data.action = data.action.copy()


def clear(block: Any, path: str) -> None:
    """Remove a property's curve and driver."""
    if curve := _find(block, path):
        _action_curves(block).remove(curve)
    if driver := _find_driver(block, path):
        block.animation_data.drivers.remove(driver)


def drop_empty_action(block: Any) -> None:
    action = block.animation_data and block.animation_data.action
    if action and action.users == 1:
        layers = getattr(action, "layers", None)
        bags = (
            [action]
            if layers is None
            else [bag for layer in layers for strip in layer.strips for bag in strip.channelbags]
        )
        if not any(len(bag.fcurves) for bag in bags):
            bpy.data.actions.remove(action)


def _emptied(curve: Any) -> Any:
    curve.keyframe_points.clear()
    for modifier in list(curve.modifiers):
        curve.modifiers.remove(modifier)
    return curve


def _new_curve(key: Any) -> Any:
    key.keyframe_insert("value", frame=0)
    return _emptied(_find(key.id_data, key.path_from_id("value")))


def _draw(curve: Any, xs: Sequence[float] | Floats, ys: Sequence[float] | Floats) -> None:
    curve.keyframe_points.add(len(xs))
    curve.keyframe_points.foreach_set("co", np.column_stack([xs, ys]).astype(np.float32).ravel())
    for point in curve.keyframe_points:
        point.interpolation = "LINEAR"
    curve.extrapolation = "CONSTANT"
    curve.update()


def keyframe(key: Any, frames: Sequence[float] | Floats, values: Sequence[float] | Floats) -> None:
    _draw(_new_curve(key), frames, values)


def drive(key: Any, owner: Any, path: str) -> Any:
    """Make the key follow a property. No Python runs, so it needs neither the add-on nor auto-run."""
    curve = _emptied(key.driver_add("value"))
    curve.driver.type = "AVERAGE"
    target = curve.driver.variables.new().targets[0]
    target.id_type = owner.id_type
    target.id, target.data_path = owner, path
    return curve


def drive_through(key: Any, owner: Any, path: str, xs: Floats, ys: Floats) -> None:
    _draw(drive(key, owner, path), xs, ys)


def copy_animation(original: Any, key: Any) -> None:
    """The keyframes and driver of one key's value, onto another key."""
    path = original.path_from_id("value")
    if curve := _find(original.id_data, path):
        copy = _new_curve(key)
        copy.extrapolation, copy.mute = curve.extrapolation, curve.mute
        copy.keyframe_points.add(len(curve.keyframe_points))
        for point, twin in zip(curve.keyframe_points, copy.keyframe_points, strict=True):
            for field in _POINT_FIELDS:
                setattr(twin, field, getattr(point, field))
        for modifier in curve.modifiers:
            twin = copy.modifiers.new(modifier.type)
            for field in modifier.bl_rna.properties:
                if not field.is_readonly:
                    setattr(twin, field.identifier, getattr(modifier, field.identifier))
        copy.update()
    if driver := _find_driver(original.id_data, path):
        drivers = (key.id_data.animation_data or key.id_data.animation_data_create()).drivers
        drivers.from_existing(src_driver=driver).data_path = key.path_from_id("value")
