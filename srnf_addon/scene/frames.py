"""Stepping through frames, with nothing lost."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, cast

import bpy
import numpy as np
from bpy.types import ID

from ...srnf_core.support.types import Floats
from . import curves
from .objects import scene, view_layer

_SIMULATING = {"CLOTH", "SOFT_BODY", "DYNAMIC_PAINT", "PARTICLE_SYSTEM", "NODES"}


def curve_times(frames: Floats | Sequence[float]) -> Floats:
    """Where these frames of the scene lie on an F-curve, under its Time Stretching."""
    return np.asarray(frames, float) * scene().render.frame_map_old / scene().render.frame_map_new


def _animated_blocks() -> Iterator[ID]:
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
    for block in _animated_blocks():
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
