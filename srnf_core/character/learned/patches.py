"""A cloud of points as the network sees it: in patches around a few centres, at a standard size."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ...geometry.sampling import farthest_points
from ...support.types import Floats, Ints

POINTS = 1024  # in a cloud
_PATCHES = 96  # in a cloud
_PATCH_POINTS = 12
_NEAREST_PATCHES = 3  # from which a point is labelled


class Patches(NamedTuple):
    """Small neighbourhoods that cover a cloud, as indices of its points."""

    centres: Ints  # (patches,)
    members: Ints  # (patches, k)

    @classmethod
    def of(cls, points: Floats) -> "Patches":
        """Cover (n, 3) points by farthest-point sampling, and give each centre its nearest neighbours."""
        squared_norms = np.einsum("ij,ij->i", points, points)

        def squared_distances(index: int) -> Floats:
            return squared_norms + squared_norms[index] - points @ (2 * points[index])

        centres = farthest_points(squared_distances, [0], _PATCHES)
        _, members = cKDTree(points).query(points[centres], _PATCH_POINTS)
        return cls(centres, members)


def nearest_patches(centres: Floats, points: Floats) -> Ints:
    """Return, for each of (n, 3) points, the indices of the nearest few of the (patches, 3) centres, as (n, k)."""
    return cKDTree(centres).query(points, _NEAREST_PATCHES)[1]


def standard_size(points: Floats) -> tuple[Floats, float]:
    """Return the (3,) centroid and the root mean square radius of (n, 3) points, which are taken out of a cloud."""
    centre = points.mean(axis=0)
    squared_distances = np.sum((points - centre) ** 2, axis=1)
    return centre, float(np.sqrt(np.mean(squared_distances)))
