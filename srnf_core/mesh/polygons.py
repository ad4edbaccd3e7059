"""Faces of any size, and their triangles."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..support.types import Floats, Ints

_MAX_CLIPPED_CORNERS = 500  # corners: clipping ears is cubic at worst, so larger polygons keep their fan


class Polygons(NamedTuple):
    """Faces of any size, in two flat arrays.

    Attributes
    ----------
    sizes : (m,) number of corners of each polygon.
    corners : (sizes.sum(),) vertex index of each corner, polygon after polygon.
    """

    sizes: Ints
    corners: Ints

    @classmethod
    def from_rows(cls, rows: Any) -> Polygons:
        """Make polygons from an (m, c) array of vertex indices, or from m lists of any length."""
        if isinstance(rows, np.ndarray) and rows.ndim == 2:
            return cls(np.full(len(rows), rows.shape[1]), rows.ravel())
        sizes = np.array([len(row) for row in rows], int)
        corners = np.array([corner for row in rows for corner in row])
        return cls(sizes, corners)

    def rows(self) -> list[list[int]]:
        """Return a list of vertex indices for each polygon."""
        corners = self.corners.tolist()
        ends = np.cumsum(self.sizes).tolist()
        return [corners[start:end] for start, end in pairwise([0, *ends])]


def triangulate(vertices: Floats, polygons: Polygons) -> Ints:
    """Cut each polygon into a fan of triangles, or by clipping ears where a fan would fold.

    Parameters
    ----------
    vertices : (n, 3) positions.
    polygons : the faces, each with at least three corners.

    Returns
    -------
    faces : (triangles, 3) vertex indices. A polygon of c corners has c − 2 rows, in the polygons' order.
    """
    sizes, corners = polygons
    if sizes.max() == 3:
        return corners.reshape(-1, 3)
    triangle_counts = sizes - 2
    first_corners = np.cumsum(sizes) - sizes
    first_triangles = np.cumsum(triangle_counts) - triangle_counts
    polygon_of = np.repeat(np.arange(len(sizes)), triangle_counts)
    second_corners = first_corners[polygon_of] + np.arange(len(polygon_of)) - first_triangles[polygon_of] + 1
    faces = corners[np.column_stack([first_corners[polygon_of], second_corners, second_corners + 1])]

    normals = np.cross(vertices[faces[:, 1]] - vertices[faces[:, 0]], vertices[faces[:, 2]] - vertices[faces[:, 0]])
    polygon_normals = np.add.reduceat(normals, first_triangles)
    is_flipped = (normals * polygon_normals[polygon_of]).sum(axis=1) < 0
    for polygon in np.unique(polygon_of[is_flipped]):
        ring = corners[first_corners[polygon] :][: sizes[polygon]]
        if len(ring) <= _MAX_CLIPPED_CORNERS:
            triangles = _clip_ears(vertices[ring], polygon_normals[polygon])
            faces[first_triangles[polygon] :][: len(triangles)] = ring[triangles]
    return faces


def _clip_ears(points: Floats, normal: Floats) -> Ints:
    """Return the (c − 2, 3) triangles of one polygon, as indices into its (c, 3) points."""
    remaining = list(range(len(points)))

    def triangle_at(tip: int) -> list[int]:
        return [remaining[tip - 1], remaining[tip], remaining[(tip + 1) % len(remaining)]]

    def is_ear(tip: int) -> bool:
        triangle = triangle_at(tip)
        corners = points[triangle]
        inward = np.cross(normal, corners[[1, 2, 0]] - corners)
        is_reflex = inward[0] @ (corners[2] - corners[0]) <= 0
        if is_reflex:
            return False
        other_points = points[[index for index in remaining if index not in triangle]]
        is_inside = (np.einsum("kij,ij->ki", other_points[:, None] - corners, inward) >= 0).all(axis=1)
        return not is_inside.any()

    triangles = []
    while len(remaining) > 3:
        tip = next(filter(is_ear, range(len(remaining))), 0)
        triangles.append(triangle_at(tip))
        del remaining[tip]
    return np.array([*triangles, remaining])
