"""Whether a shape key is as we left it. Editing the basis or applying a transform moves all keys, and edits none."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from bpy.types import Object, ShapeKey

from ....srnf_core.support.types import Floats
from ..objects import key_block
from ..reading import arrays
from ..settings import digest
from . import key_animation

_ROUNDING = 5e-7  # of the largest coordinate, at each vertex


class KeySeal(NamedTuple):
    settings: str
    animation: str
    sums: Floats  # of the lengths of its offsets, under three fixed patterns of signs
    size: float  # of the basis
    tolerance: float

    def stored(self) -> list[object]:
        return [self.settings, self.animation, self.sums.tolist(), self.size]

    def agrees_with(self, stored: Sequence[object]) -> bool:
        """A key that has lost its animation holds nothing of the artist's."""
        settings, animation, sums, size = stored
        scales = np.array([[1], [self.size / np.maximum(np.array(size), 1e-30)]])
        same_shape = np.abs(scales * np.array(sums) - self.sums).max(axis=1).min() <= self.tolerance
        return bool(same_shape) and self.settings == settings and self.animation in ("", animation)


def of_keys(obj: Object, keys: Sequence[ShapeKey]) -> dict[str, KeySeal]:
    block = key_block(obj)
    if not (keys and block):
        return {}
    basis, animations = arrays.basis_points(obj).astype(float), key_animation.digests(block)
    patterns = np.cos(np.outer([2.0**0.5, 3.0**0.5, 5.0**0.5], np.arange(len(basis)) ** 2 % 1_000_003))
    size, found = float(np.sqrt(basis.var(axis=0).sum())), {}
    for key in keys:
        points = arrays.key_points(key)
        found[key.name] = KeySeal(
            digest(bool(key.vertex_group), key.slider_min, key.slider_max, key.relative_key == block.reference_key),
            animations.get(key.path_from_id("value"), ""),
            patterns @ np.linalg.norm(points - basis, axis=1),
            size,
            _ROUNDING * float(np.abs(points).max(initial=0)) * len(basis) ** 0.5,
        )
    return found
