"""Stepping through frames, with nothing lost."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, cast

import bpy
import numpy as np
from bpy.types import ID

from ....srnf_core.support.types import Floats
from .. import curves
from ..objects import scene, view_layer

_SIMULATING = {"CLOTH", "SOFT_BODY", "DYNAMIC_PAINT", "PARTICLE_SYSTEM", "NODES"}


def curve_times(frames: Floats | Sequence[float]) -> Floats:
    """Where these frames of the scene lie on an F-curve, under its Time Stretching."""
    return np.asarray(frames, float) * scene().render.frame_map_old / scene().render.frame_map_new


def played_frames(block: ID) -> tuple[int, int] | None:
    """The first and the last frame of the scene on which its animation plays."""
    if (played := curves.played_range(block)) is None:
        return None
    first, last = np.divide(played, curve_times([1.0]))
    return math.floor(first + 0.01), math.ceil(last - 0.01)


def animated_blocks() -> Iterator[ID]:
    for prop in bpy.data.bl_rna.properties:
        for block in (
            getattr(bpy.data, prop.identifier) if prop.type == "COLLECTION" and prop.identifier != "all_ids" else ()
        ):
            for each in (block, getattr(block, "node_tree", None)):
                if getattr(each, "animation_data", None):
                    yield cast(ID, each)


def _value(block: ID, path: str) -> object:
    value: Any = block.path_resolve(path)
    return value if isinstance(value, int | float | str) else tuple(value)


def _keyed_values() -> list[tuple[ID, str, object]]:
    """Every value that a change of frame would overwrite."""
    values = []
    for block in animated_blocks():
        for path in {curve.data_path for curve in curves.all_played(block)}:
            with suppress(ValueError, TypeError):
                values.append((block, path, _value(block, path)))
    return values


def _restore(block: ID, path: str, value: object) -> None:
    if _value(block, path) == value:
        return
    if custom := re.fullmatch(r'(.*?)\["((?:[^"\\]|\\.)*)"\]', path[path.rfind('["') :]):
        owner = path[: path.rfind('["')]
        holder: Any = block.path_resolve(owner) if owner else block
        holder[bpy.utils.unescape_identifier(custom[2])] = value
        block.update_tag()
    else:
        owner, _, name = path.rpartition(".")
        setattr(block.path_resolve(owner) if owner else block, name, value)


@contextmanager
def keeping_the_frame(*, changes: bool = True) -> Iterator[None]:
    """Afterwards the scene is on its frame again, with the poses and values that were set but not yet keyed."""
    if not changes:
        yield
        return
    frame, subframe, values = scene().frame_current, scene().frame_subframe, _keyed_values()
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
        self._values, now = list[tuple[int, int | None, str, object]](), scene().frame_current_final
        for block in animated_blocks():
            for curve in curves.active(block) or ():
                with suppress(ValueError, TypeError, IndexError):
                    value: Any = _value(block, curve.data_path)
                    if abs(np.atleast_1d(value)[curve.array_index] - curve.evaluate(now)) > 1e-5:
                        self._values.append((block.session_uid, self._played(block), curve.data_path, value))

    @staticmethod
    def _played(block: ID) -> int | None:
        """An armature that is given another action must show it. Keys play a copy of theirs."""
        data = curves.animation_of(block)
        return data.action.session_uid if data and data.action and isinstance(block, bpy.types.Object) else None

    def restore(self) -> None:
        view_layer().update()
        blocks = {block.session_uid: block for block in animated_blocks()} if self._values else {}
        for uid, played, path, value in self._values:
            if uid in blocks and self._played(blocks[uid]) == played:
                with suppress(ValueError, TypeError, AttributeError):
                    _restore(blocks[uid], path, value)


def _simulation_start() -> int | None:
    modifiers = [modifier for obj in scene().objects for modifier in obj.modifiers if modifier.type in _SIMULATING]
    owners = [*modifiers, *filter(None, [scene().rigidbody_world])]
    caches = (getattr(owner, "point_cache", None) for owner in owners)
    return min((cache.frame_start if cache else scene().frame_start for cache in caches), default=None)


def stepping(frames: Sequence[float]) -> Iterator[int]:
    """Sets each frame in turn, and gives its position. A simulation needs every frame played, from its start."""
    played = _simulation_start()
    for number, frame in enumerate(frames):
        whole = math.floor(frame)
        if played is not None:
            for between in range(played, whole):
                scene().frame_set(between)
            played = max(played, whole + 1)
        scene().frame_set(whole, subframe=frame - whole)
        yield number
