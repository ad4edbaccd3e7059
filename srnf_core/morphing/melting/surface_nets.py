"""The zero level of a field as a closed manifold of quads, by Gibson's surface nets (1998)."""

import numpy as np
from scipy import ndimage

from ...geometry.measures import sum_rows_by_label
from ...support.types import Flags, Floats, Ints

_SPECK = 6  # voxels: an island or a bubble of no more is dropped
_BARELY = 0.02  # the value of a voxel whose side was changed
_CORNERS = np.array(list(np.ndindex(2, 2, 2)))


def _critical_cells() -> Flags:
    """For each of the 256 cells, whether its inside or its outside falls apart, or a side of it is chequered."""
    is_critical = np.zeros(256, bool)
    for code in range(256):
        cell = (code >> np.arange(8) & 1).reshape(2, 2, 2).astype(bool)
        sides = [side for axis in range(3) for side in np.moveaxis(cell, axis, 0)]
        is_chequered = any(side[0, 0] == side[1, 1] != side[0, 1] == side[1, 0] for side in sides)
        is_critical[code] = is_chequered or max(ndimage.label(cell)[1], ndimage.label(~cell)[1]) > 1
    return is_critical


_IS_CRITICAL = _critical_cells()


def surface_nets(values: Floats) -> tuple[Floats, Ints]:
    """Extract the surface around the negative values of an (x, y, z) field.

    Returns
    -------
    vertices : (n, 3) in voxels. Each cell that the surface crosses has one.
    quads : (m, 4) with their normals outward. Each edge has exactly two.
    """
    values = _well_composed(values)
    is_inside = values < 0
    cells, crossings = [], []
    for axis, step in enumerate(np.eye(3, dtype=int)):
        lower = np.argwhere(np.diff(is_inside, axis=axis))
        first, second = values[tuple(lower.T)], values[tuple((lower + step).T)]
        crossings.append(lower + np.outer(np.clip(first / (first - second), 0.02, 0.98), step))
        across, up = np.roll(step, 1), np.roll(step, 2)
        around = lower[:, None] - np.array([across + up, up, 0 * up, across])
        cells.append(np.where((first < 0)[:, None, None], around, around[:, ::-1]))
    keys = np.ravel_multi_index(tuple(np.concatenate(cells).reshape(-1, 3).T), values.shape)
    _, corners, counts = np.unique(keys, return_inverse=True, return_counts=True)
    sums = sum_rows_by_label(corners, np.repeat(np.concatenate(crossings), 4, axis=0), len(counts))
    return sums / counts[:, None], corners.reshape(-1, 4)


def _well_composed(values: Floats) -> Floats:
    """Drop the specks, and fill voxels until no two touch by an edge or a corner alone (Latecki, 1997)."""
    values = np.pad(values[2:-2, 2:-2, 2:-2], 2, constant_values=max(values.max(), 0) + 1)
    is_inside = values < 0
    for side in (True, False):
        labels = ndimage.label(is_inside == side)[0]
        is_speck = np.bincount(labels.ravel()) <= _SPECK
        is_inside ^= is_speck[labels] & (labels > 0)

    codes = np.zeros(np.array(values.shape) - 1, np.uint8)
    for bit, corner in enumerate(_CORNERS):
        block = tuple(slice(start, start + size) for start, size in zip(corner, codes.shape, strict=True))
        codes |= is_inside[block].astype(np.uint8) << bit
    cells = np.argwhere(_IS_CRITICAL[codes])
    while len(cells):
        corners = tuple((cells[:, None] + _CORNERS).transpose(2, 0, 1))
        choice = np.where(is_inside[corners], np.inf, values[corners]).argmin(axis=1)
        filled = cells + _CORNERS[choice]
        is_inside[tuple(filled.T)] = True
        cells = np.unique((filled[:, None] - _CORNERS).reshape(-1, 3), axis=0)
        states = is_inside[tuple((cells[:, None] + _CORNERS).transpose(2, 0, 1))]
        cells = cells[_IS_CRITICAL[states @ (1 << np.arange(8))]]
    return np.where(is_inside, np.minimum(values, -_BARELY), np.maximum(values, _BARELY))
