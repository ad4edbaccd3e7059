"""Points on what can be seen of a mesh, so that inner surfaces and flipped faces mislead nobody."""

from typing import NamedTuple

import numpy as np

from ..geometry.closest_points import FacePoints
from ..geometry.measures import area_normals, lengths, unit
from ..geometry.sampling import systematic_sample
from ..support.types import Floats, Ints

_DRAWN = 8000  # points over all faces, hidden ones too
_PIXEL = 2.0  # spacings of those points: smaller pixels leave holes in a view
_SKIN_DEPTH = 0.8  # pixels behind the nearest point within which another still shows
_EXPOSED = 0.8  # sum of the cosines of the views that see a point; an open plain has 3
_GOLDEN = (1 + 5**0.5) / 2
_ICOSAHEDRON = unit(np.array([np.roll([0, sign, _GOLDEN], shift) for sign in (1, -1) for shift in range(3)]))
_PLASTIC = 1.324717957244746  # its powers spread points evenly over a square, as the golden ratio does over a line


class Outside(NamedTuple):
    """Evenly spread points, in an order of which every stretch is evenly spread too."""

    on: FacePoints
    points: Floats
    normals: Floats  # towards where each is seen from


def outside(vertices: Floats, faces: Ints) -> Outside:
    """Depth buffers from the twelve corners of an icosahedron decide what shows."""
    normals = area_normals(vertices, faces)
    areas, numbers = lengths(normals), np.argsort(np.arange(_DRAWN) * _GOLDEN % 1)
    face = systematic_sample(areas, _DRAWN)[numbers]
    radial, around = np.sqrt((numbers + 0.5) / _PLASTIC % 1), (numbers + 0.5) / _PLASTIC**2 % 1
    on = FacePoints(faces[face], np.column_stack([1 - radial, radial * around, radial * (1 - around)]))
    points, normals = on.sample(vertices), unit(normals[face])
    pixel = max(_PIXEL * np.sqrt(areas.sum() / _DRAWN), np.ptp(points, axis=0).max() / 500)
    front, back = _exposure((points - points.mean(axis=0)) / pixel, normals)
    exposure = np.maximum(front, back)
    seen = np.flatnonzero(exposure >= min(_EXPOSED, np.quantile(exposure, 0.85)))
    return Outside(on.take(seen), points[seen], (normals * np.where(back > 1.3 * front, -1, 1)[:, None])[seen])


def _exposure(points: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """How well each point is seen from the side of its normal, and from the other. Lengths are in pixels."""
    front, back = np.zeros(len(points)), np.zeros(len(points))
    for axis in _ICOSAHEDRON:
        across = unit(np.cross(axis, [0.36, 0.48, 0.8]))
        column, row, depth = np.array([across, np.cross(axis, across), axis]) @ points.T
        column, row = (np.floor(values - values.min() + 0.5).astype(int) for values in (column, row))
        cell = column * (row.max() + 1) + row
        for sign in (1, -1):
            nearest = np.full(cell.max() + 1, -np.inf)
            np.maximum.at(nearest, cell, sign * depth)
            cosine = (sign * depth > nearest[cell] - _SKIN_DEPTH) * (normals @ (sign * axis))
            front += np.maximum(cosine, 0)
            back -= np.minimum(cosine, 0)
    return front, back
