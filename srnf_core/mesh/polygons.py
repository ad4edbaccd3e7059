"""Faces of any size, and their triangles."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..support.types import Floats, Ints

# Clipping ears is cubic at worst; larger polygons keep their fan.
_MAX_CLIPPED_CORNERS = 500


class Polygons(NamedTuple):
    sizes: Ints
    corners: Ints

    @classmethod
    def from_rows(cls, rows: Any) -> Polygons:
        if isinstance(rows, np.ndarray) and rows.ndim == 2:
            return cls(np.full(len(rows), rows.shape[1]), rows.ravel())
        return cls(np.array([len(row) for row in rows], int), np.array([corner for row in rows for corner in row]))

    def rows(self) -> list[list[int]]:
        corners, ends = self.corners.tolist(), np.cumsum(self.sizes).tolist()
        return [corners[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def triangulate(vertices: Floats, polygons: Polygons) -> Ints:
    """A fan for each polygon, or clipped ears where a fan would fold."""
    sizes, corners = polygons
    if sizes.max() == 3:
        return corners.reshape(-1, 3)
    starts, first_triangle = np.cumsum(sizes) - sizes, np.cumsum(sizes - 2) - (sizes - 2)
    owner = np.repeat(np.arange(len(sizes)), sizes - 2)
    second = starts[owner] + np.arange(len(owner)) - first_triangle[owner] + 1
    faces = corners[np.column_stack([starts[owner], second, second + 1])]
    normals = np.cross(vertices[faces[:, 1]] - vertices[faces[:, 0]], vertices[faces[:, 2]] - vertices[faces[:, 0]])
    facing = np.add.reduceat(normals, first_triangle)
    for folded in np.unique(owner[(normals * facing[owner]).sum(axis=1) < 0]):
        ring = corners[starts[folded] : starts[folded] + sizes[folded]]
        if len(ring) <= _MAX_CLIPPED_CORNERS:
            faces[first_triangle[folded] :][: len(ring) - 2] = ring[_clip_ears(vertices[ring], facing[folded])]
    return faces


def _clip_ears(points: Floats, normal: Floats) -> Ints:
    left, triangles = list(range(len(points))), []

    def is_ear(at: int) -> bool:
        ear = [left[at - 1], left[at], left[(at + 1) % len(left)]]
        corners = points[ear]
        inward = np.cross(normal, corners[[1, 2, 0]] - corners)
        if inward[0] @ (corners[2] - corners[0]) <= 0:
            return False
        others = points[[index for index in left if index not in ear]]
        return not (np.einsum("kij,ij->ki", others[:, None] - corners, inward) >= 0).all(axis=1).any()

    while len(left) > 3:
        at = next((at for at in range(len(left)) if is_ear(at)), 0)
        triangles.append([left[at - 1], left[at], left[(at + 1) % len(left)]])
        del left[at]
    return np.array([*triangles, left])
