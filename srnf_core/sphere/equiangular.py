"""Surfaces given at even steps of longitude and colatitude, as the paper's authors store them."""

import io
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from ..geometry.measures import lengths, signed_volume
from ..mesh.model import checked_floats
from ..support.errors import SrnfError
from ..support.limits import MAX_VERTICES
from ..support.storage import read_bytes
from ..support.types import Floats, PathLike
from .grid import grid_of

SUFFIXES = ".mat", ".npy"
_SEAM_GAP = 0.1  # of a step in longitude: a last column this near the first repeats it
_POLE_SPREAD = 0.15  # of the next ring's spread: an end ring this small is the pole


def read_equiangular(path: PathLike) -> Floats:
    """Read an (h, w, 3) grid of points from a .npy or .mat file. Of several resolutions, it takes the finest."""
    data = read_bytes(path)
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise SrnfError(f"'{path}' is not a .mat or .npy file. Use one of those formats.")
    try:
        if suffix == ".npy":
            return np.load(io.BytesIO(data), allow_pickle=False)
        return _read_matlab(data)
    except Exception as error:  # numpy, scipy and zlib each have errors of their own
        raise SrnfError(
            f"'{path}' holds no readable (h, w, 3) array. Save it again, as .npy or as .mat up to -v7."
        ) from error


def _read_matlab(data: bytes) -> Floats:
    from scipy.io import loadmat

    variables = loadmat(io.BytesIO(data))
    if "multiResM" in variables:
        levels = variables["multiResM"]
        return levels.ravel()[-1] if levels.dtype == object else levels[-1]
    grids = [value for value in variables.values() if np.ndim(value) == 3]
    return max(grids, key=np.size)


def resample_equiangular(array: ArrayLike, rows: int, label: str) -> Floats:
    """Resample an equiangular grid at the Gauss-Legendre nodes, by cubic splines.

    Parameters
    ----------
    array : (h, w, 3) points. Either axis may be the longitude, with or without a repeated seam.
    rows : the number of rows of the Gauss-Legendre grid.
    label : the array's name in error messages.

    Returns
    -------
    (3, rows, 2 × rows) points, ordered so that the normals face outward.
    """
    rings = _as_rings(checked_floats(array, label), label)
    ring_count = len(rings)
    end_spread = rings[[0, -1]].std(axis=1).sum()
    inner_spread = rings[[1, -2]].std(axis=1).sum()
    # A ring that is nearly a point is the pole; otherwise the rings stand half a step from it.
    if end_spread < _POLE_SPREAD * inner_spread:
        colatitudes = np.linspace(0, np.pi, ring_count)
    else:
        colatitudes = (np.arange(ring_count) + 0.5) * np.pi / ring_count

    grid = grid_of(rows)
    closed_rings = np.concatenate([rings, rings[:, :1]], axis=1)
    longitudes = np.linspace(0, 2 * np.pi, closed_rings.shape[1])
    grid_rings = CubicSpline(colatitudes, closed_rings)(grid.colatitudes)
    points = CubicSpline(longitudes, grid_rings, axis=1, bc_type="periodic")(grid.longitudes)

    with_poles = np.vstack([*points, points[0, 0], points[-1, 0]])
    if signed_volume(with_poles, grid.faces()) < 0:
        points = np.roll(points[:, ::-1], 1, axis=1)
    return points.transpose(2, 0, 1)


def _as_rings(points: Floats, label: str) -> Floats:
    """Return the grid as (colatitudes, longitudes, 3), with no repeated seam."""
    if points.ndim != 3 or points.shape[2] != 3 or min(points.shape[:2]) < 4 or points.size > 3 * MAX_VERTICES:
        raise SrnfError(
            f"{label} has shape {points.shape}. Pass an (h, w, 3) grid of 4 × 4 to {MAX_VERTICES:,} points."
        )
    # The longitude is the axis whose two ends meet.
    row_gap = lengths(points[0] - points[-1]).mean()
    column_gap = lengths(points[:, 0] - points[:, -1]).mean()
    if row_gap < column_gap:
        points = points.transpose(1, 0, 2)
    step = lengths(np.diff(points, axis=1)).mean()
    if step == 0:
        raise SrnfError(f"{label} has no area. Pass a grid of points on a closed surface.")
    if min(row_gap, column_gap) < _SEAM_GAP * step:
        return points[:, :-1]
    return points
