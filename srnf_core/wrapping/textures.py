"""Completing a baked texture. Blender's own process calls this, so it needs numpy alone."""

import numpy as np

from ..support.types import Floats


def fill_holes(pixels: Floats) -> Floats:
    """Return an opaque (rows, columns, 4) image, in which transparent pixels have the colours around them.

    This is the pull-push of Gortler and others (1996). An image with no opaque pixel becomes white.
    """
    is_known = pixels[..., 3:] > 0.5
    if is_known.all() or not is_known.any():
        return np.where(is_known, np.dstack([pixels[..., :3], np.ones_like(pixels[..., 3])]), np.float32(1))
    rows, columns = pixels.shape[:2]
    known = np.pad(np.dstack([pixels[..., :3] * is_known, is_known]), ((0, rows % 2), (0, columns % 2), (0, 0)))
    sums = known[::2, ::2] + known[1::2, ::2] + known[::2, 1::2] + known[1::2, 1::2]
    coarse = fill_holes(sums / np.maximum(sums[..., 3:], 1))
    filled = coarse.repeat(2, axis=0).repeat(2, axis=1)[:rows, :columns]
    # A pixel's mean with its neighbours hides the coarse pixels' edges.
    for axis in (0, 1):
        padded = np.concatenate([filled.take([0], axis), filled, filled.take([-1], axis)], axis)
        before = np.arange(filled.shape[axis])
        filled = (padded.take(before, axis) + padded.take(before + 2, axis)) / 2
    return np.where(is_known, known[:rows, :columns], filled)
