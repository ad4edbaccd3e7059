"""Surfaces given at even steps of longitude and colatitude, as the paper's authors store them."""

import io
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from ..geometry.measures import lengths, signed_volume
from ..mesh.model import numbers
from ..support.errors import SrnfError
from ..support.limits import MAX_VERTICES
from ..support.storage import read_bytes
from ..support.types import Floats, PathLike
from .grid import grid_of

SUFFIXES = ".mat", ".npy"


def read_array(path: PathLike) -> Floats:
    data, suffix = read_bytes(path), Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise SrnfError(f"'{path}' is not a .mat or .npy file. Use one of those formats.")
    try:
        if suffix == ".npy":
            return np.load(io.BytesIO(data), allow_pickle=False)
        from scipy.io import loadmat

        stored = loadmat(io.BytesIO(data))
        if "multiResM" in stored:
            levels = stored["multiResM"]
            return levels.ravel()[-1] if levels.dtype == object else levels[-1]
        return max((value for value in stored.values() if np.ndim(value) == 3), key=np.size)
    except Exception as error:  # numpy, scipy and zlib each have errors of their own
        raise SrnfError(
            f"'{path}' holds no readable (h, w, 3) array. Save it again, as .npy or as .mat up to -v7."
        ) from error


def resampled(array: ArrayLike, rows: int, label: str) -> Floats:
    """(3, rows, 2 × rows), with outward normals. Either axis may be the longitude, with or without a repeated seam."""
    points = numbers(array, label)
    if points.ndim != 3 or points.shape[2] != 3 or min(points.shape[:2]) < 4 or points.size > 3 * MAX_VERTICES:
        raise SrnfError(
            f"{label} has shape {points.shape}. Pass an (h, w, 3) grid of 4 × 4 to {MAX_VERTICES:,} points."
        )
    if lengths(points[0] - points[-1]).mean() < lengths(points[:, 0] - points[:, -1]).mean():
        points = points.transpose(1, 0, 2)
    step = lengths(np.diff(points, axis=1)).mean()
    if step == 0:
        raise SrnfError(f"{label} has no area. Pass a grid of points on a closed surface.")
    if lengths(points[:, 0] - points[:, -1]).mean() < 0.1 * step:
        points = points[:, :-1]
    # A ring that is nearly a point is the pole; otherwise the rings stand half a step from it.
    at_poles = points[[0, -1]].std(axis=1).sum() < 0.15 * points[[1, -2]].std(axis=1).sum()
    count, grid = len(points), grid_of(rows)
    colatitudes = np.linspace(0, np.pi, count) if at_poles else (np.arange(count) + 0.5) * np.pi / count
    rings = CubicSpline(colatitudes, np.concatenate([points, points[:, :1]], axis=1))(grid.colatitudes)
    result = CubicSpline(np.linspace(0, 2 * np.pi, rings.shape[1]), rings, axis=1, bc_type="periodic")(grid.longitudes)
    if signed_volume(np.vstack([*result, result[0, 0], result[-1, 0]]), grid.faces()) < 0:
        result = np.roll(result[:, ::-1], 1, axis=1)
    return result.transpose(2, 0, 1)
