"""A cloud of points as the network sees it: in patches around a few centres, at a standard size."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..support.types import Floats, Ints

POINTS, PATCHES, PATCH_POINTS, NEAREST_PATCHES = 1024, 96, 12, 3


class Patches(NamedTuple):
    centres: Ints  # (patches,) points
    members: Ints  # (patches, k) points

    @classmethod
    def of(cls, points: Floats) -> "Patches":
        centres = farthest_points(points, PATCHES)
        return cls(centres, cKDTree(points).query(points[centres], PATCH_POINTS)[1])


def nearest_patches(centres: Floats, points: Floats) -> Ints:
    return cKDTree(centres).query(points, NEAREST_PATCHES)[1]


def standard_size(points: Floats) -> tuple[Floats, float]:
    """The centre and the radius that are taken out of a cloud."""
    centre = points.mean(axis=0)
    return centre, float(np.sqrt(np.mean(np.sum((points - centre) ** 2, axis=1))))


def farthest_points(points: Floats, count: int) -> Ints:
    """Farthest-point sampling, from the first point."""
    squares, chosen = np.einsum("ij,ij->i", points, points), [0]
    gap = np.full(len(points), np.inf)
    while len(chosen) < count:
        np.minimum(gap, squares + squares[chosen[-1]] - points @ (2 * points[chosen[-1]]), out=gap)
        chosen.append(int(gap.argmax()))
    return np.array(chosen)
