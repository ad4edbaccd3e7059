"""A cloud of points as the network sees it: in patches around a few centres, at a standard size."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.sampling import farthest_points
from ..support.types import Floats, Ints

POINTS, PATCHES, PATCH_POINTS, NEAREST_PATCHES = 1024, 96, 12, 3


class Patches(NamedTuple):
    centres: Ints  # (patches,) points
    members: Ints  # (patches, k) points

    @classmethod
    def of(cls, points: Floats) -> "Patches":
        squares = np.einsum("ij,ij->i", points, points)
        centres = farthest_points(lambda one: squares + squares[one] - points @ (2 * points[one]), [0], PATCHES)
        return cls(centres, cKDTree(points).query(points[centres], PATCH_POINTS)[1])


def nearest_patches(centres: Floats, points: Floats) -> Ints:
    return cKDTree(centres).query(points, NEAREST_PATCHES)[1]


def standard_size(points: Floats) -> tuple[Floats, float]:
    """The centre and the radius that are taken out of a cloud."""
    centre = points.mean(axis=0)
    return centre, float(np.sqrt(np.mean(np.sum((points - centre) ** 2, axis=1))))
