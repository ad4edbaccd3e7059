"""Areas, normals and rigid fits, on (n, 3) arrays."""

from typing import NamedTuple

import numpy as np

from ..support.blocks import blocks, by_blocks
from ..support.types import Floats, Ints


def lengths(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def unit(vectors: Floats) -> Floats:
    """Unit vectors; zero stays zero."""
    return vectors / np.maximum(lengths(vectors), np.finfo(vectors.dtype).tiny)[..., None]


def diagonal(points: Floats) -> float:
    return float(np.linalg.norm(np.ptp(points, axis=0)))


def area_normals(vertices: Floats, faces: Ints) -> Floats:
    """Each triangle's normal, as long as its area."""
    vertices, normals = np.ascontiguousarray(vertices), np.empty((len(faces), 3), np.result_type(vertices, 0.5))
    for block in blocks(len(faces)):
        first, second, third = (vertices.take(corner, axis=0) for corner in faces[block].T)
        along, across = (second - first).T, (third - first).T
        for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            normals[block, i] = (along[j] * across[k] - along[k] * across[j]) / 2
    return normals


def face_areas(vertices: Floats, faces: Ints) -> Floats:
    return lengths(area_normals(vertices, faces))


def edge_lengths(vertices: Floats, faces: Ints) -> Floats:
    """(3m,): from each corner to the next."""
    vertices = np.ascontiguousarray(vertices)

    def sides(block: slice) -> list[Floats]:
        corners = vertices.take(faces[block].T, axis=0)
        return [lengths(corners[i] - corners[(i + 1) % 3]) for i in range(3)]

    return np.column_stack(by_blocks(sides, len(faces))).ravel()


def sum_rows(index: Ints, rows: Floats, count: int) -> Floats:
    """(count, d): the sum of the rows that have each index."""
    return np.column_stack([np.bincount(index, column, count) for column in rows.T])


def vertex_areas(vertices: Floats, faces: Ints) -> Floats:
    return np.bincount(faces.ravel(), np.repeat(face_areas(vertices, faces), 3), len(vertices)) / 3


def vertex_normals(vertices: Floats, faces: Ints) -> Floats:
    return unit(sum_rows(faces.ravel(), np.repeat(area_normals(vertices, faces), 3, axis=0), len(vertices)))


def mean_point(points: Floats, weights: Floats) -> Floats:
    return np.einsum("i,ij->j", weights, points) / weights.sum()


def normalised(vertices: Floats, faces: Ints) -> tuple[Floats, Floats, float]:
    """The vertices centred and at unit area, with the centre and the size that were taken out."""
    mass = vertex_areas(vertices, faces)
    centre, size = mean_point(vertices, mass), float(np.sqrt(mass.sum()))
    return (vertices - centre) / size, centre, size


def signed_volume(vertices: Floats, faces: Ints) -> float:
    return float(np.sum((vertices[faces[:, 0]] - vertices.mean(axis=0)) * area_normals(vertices, faces))) / 3


def nearest_rotation(matrix: Floats) -> Floats:
    """The rotation closest to a 3 × 3 matrix, or to each in a stack."""
    left, _, right = np.linalg.svd(matrix)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


class Similarity(NamedTuple):
    """x ↦ scale · rotation (x − start) + end."""

    rotation: Floats
    scale: float
    start: Floats
    end: Floats

    def __call__(self, points: Floats) -> Floats:
        return self.scale * (points - self.start) @ self.rotation.T + self.end

    def matrix(self) -> Floats:
        """(4, 4)."""
        return np.block([[self.scale * self.rotation, self(np.zeros(3))[:, None]], [np.eye(4)[3:]]])

    def inverse(self) -> "Similarity":
        return Similarity(self.rotation.T, 1 / self.scale, self.end, self.start)

    def rigid(self) -> "Similarity":
        return self._replace(scale=1.0)


def fit_similarity(points: Floats, onto: Floats, weights: Floats | None = None) -> Similarity:
    """The best rigid fit, with the ratio of the two spreads as its scale."""
    weights = np.ones(len(points)) if weights is None else weights
    start, end = mean_point(points, weights), mean_point(onto, weights)
    root = np.sqrt(weights)[:, None]
    moving, fixed = root * (points - start), root * (onto - end)
    spread = np.sum(moving**2)
    scale = float(np.sqrt(np.sum(fixed**2) / spread)) if spread else 1.0
    return Similarity(nearest_rotation(fixed.T @ moving), scale, start, end)


def principal_axes(points: Floats, weights: Floats) -> Floats:
    """A rotation whose columns are the axes of inertia, longest first, each pointing along its skew."""
    centred = points - mean_point(points, weights)
    axes = np.linalg.eigh((weights * centred.T) @ centred)[1][:, ::-1]
    skew = weights @ (centred @ axes) ** 3
    axes = axes * np.where(skew < 0, -1, 1)
    axes[:, np.abs(skew).argmin()] *= np.sign(np.linalg.det(axes))
    return axes


def swing(start: Floats, end: Floats) -> Floats:
    """The rotation vectors of the least turns between unit vectors."""
    axis = np.cross(start, end)
    return unit(axis) * np.arctan2(lengths(axis), np.einsum("...i,...i->...", start, end))[..., None]


def upright(rotation: Floats, within: float) -> Floats:
    """The nearest turn by right angles, if there is one close by: the rest is a difference of build."""
    square = np.round(rotation)
    return (
        square
        if np.allclose(square @ square.T, np.eye(3)) and np.trace(square.T @ rotation) > 1 + 2 * np.cos(within)
        else rotation
    )
