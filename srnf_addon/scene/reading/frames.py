"""Stepping through frames, without losing the values that the artist has set but not yet keyed."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import bpy
import numpy as np
from bpy.types import ID

from ....srnf_core.support.types import Floats
from .. import curves
from ..objects import scene, view_layer

_SIMULATING = {"CLOTH", "SOFT_BODY", "DYNAMIC_PAINT", "PARTICLE_SYSTEM", "NODES"}
_CUSTOM_PROPERTY = re.compile(r'\["((?:[^"\\]|\\.)*)"\]')  # ["name"], with escapes


def curve_times(frames: Floats | Sequence[float]) -> Floats:
    """Return where these frames of the scene lie on an F-curve, under its Time Stretching."""
    return np.asarray(frames, float) * scene().render.frame_map_old / scene().render.frame_map_new


def played_frames(block: ID) -> tuple[int, int] | None:
    """Return the first and the last frame of the scene on which the block's animation plays."""
    if (played := curves.played_range(block)) is None:
        return None
    first, last = np.divide(played, curve_times([1.0]))
    return math.floor(first + 0.01), math.ceil(last - 0.01)


def animated_blocks() -> Iterator[ID]:
    """Yield every data-block with animation data, embedded node trees too."""
    for prop in bpy.data.bl_rna.properties:
        if prop.type == "COLLECTION" and prop.identifier != "all_ids":
            for block in getattr(bpy.data, prop.identifier):
                yield from filter(curves.animation_of, (block, getattr(block, "node_tree", None)))


def _value(block: ID, path: str) -> object:
    value: Any = block.path_resolve(path)
    return value if isinstance(value, int | float | str) else tuple(value)


def _keyed_values() -> list[tuple[ID, str, object]]:
    """Return the block, path and value of every property that a change of frame would overwrite."""
    values = []
    for block in animated_blocks():
        for path in {curve.data_path for curve in curves.played_curves(block)}:
            with suppress(ValueError, TypeError):
                values.append((block, path, _value(block, path)))
    return values


def _restore(block: ID, path: str, value: object) -> None:
    if _value(block, path) == value:
        return
    subscript = path.rfind('["')
    if custom_property := _CUSTOM_PROPERTY.fullmatch(path[subscript:]):
        owner: Any = block.path_resolve(path[:subscript]) if subscript else block
        owner[bpy.utils.unescape_identifier(custom_property[1])] = value
        block.update_tag()
    else:
        owner_path, _, name = path.rpartition(".")
        setattr(block.path_resolve(owner_path) if owner_path else block, name, value)


@contextmanager
def preserve_frame(*, changes: bool = True) -> Iterator[None]:
    """Put the scene back on its frame afterwards, with the poses and values that were set but not yet keyed."""
    if not changes:
        yield
        return
    frame, subframe = scene().frame_current, scene().frame_subframe
    values = _keyed_values()
    try:
        yield
    finally:
        scene().frame_set(frame, subframe=subframe)
        for block, path, value in values:
            with suppress(ValueError, TypeError, AttributeError, ReferenceError):
                _restore(block, path, value)
        view_layer().update()


class UnkeyedValues:
    """What the artist has set since the last change of frame. An edit of an action, or of its owner, resets it."""

    def __init__(self) -> None:
        self._values: list[tuple[int, int | None, str, object]] = []
        now = scene().frame_current_final
        for block in animated_blocks():
            for curve in curves.active_curves(block) or ():
                with suppress(ValueError, TypeError, IndexError):
                    value: Any = _value(block, curve.data_path)
                    if abs(np.atleast_1d(value)[curve.array_index] - curve.evaluate(now)) > 1e-5:
                        self._values.append((block.session_uid, self._action_uid(block), curve.data_path, value))

    @staticmethod
    def _action_uid(block: ID) -> int | None:
        """Identify an object's action, since a new one must show. Keys only play a copy of theirs."""
        data = curves.animation_of(block)
        return data.action.session_uid if data and data.action and isinstance(block, bpy.types.Object) else None

    def restore(self) -> None:
        """Set the values again, except on objects that now play another action."""
        view_layer().update()
        blocks = {block.session_uid: block for block in animated_blocks()} if self._values else {}
        for uid, action_uid, path, value in self._values:
            if uid in blocks and self._action_uid(blocks[uid]) == action_uid:
                with suppress(ValueError, TypeError, AttributeError):
                    _restore(blocks[uid], path, value)


def _simulation_start() -> int | None:
    modifiers = [modifier for obj in scene().objects for modifier in obj.modifiers if modifier.type in _SIMULATING]
    owners = [*modifiers, *filter(None, [scene().rigidbody_world])]
    caches = (getattr(owner, "point_cache", None) for owner in owners)
    return min((cache.frame_start if cache else scene().frame_start for cache in caches), default=None)


def step_through_frames(frames: Sequence[float]) -> Iterator[int]:
    """Set each frame in turn, and yield its index. A simulation gets every frame played, from its start."""
    next_simulated = _simulation_start()
    for index, frame in enumerate(frames):
        whole = math.floor(frame)
        if next_simulated is not None:
            for between in range(next_simulated, whole):
                scene().frame_set(between)
            next_simulated = max(next_simulated, whole + 1)
        scene().frame_set(whole, subframe=frame - whole)
        yield index
