"""Lengths, areas and normals, on (n, 3) arrays."""

from typing import cast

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


def sums(index: Ints, values: Floats, count: int = 0) -> Floats:
    """Of the values that have each index. The stubs of `bincount` say that it gives whole numbers."""
    return cast(Floats, np.bincount(index, values, count))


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
    rows = np.ascontiguousarray(vertices.T)
    rows = rows - rows.mean(axis=1, keepdims=True)
    corners = ([rows.take(corner, axis=1) for corner in faces[block].T] for block in blocks(len(faces)))
    return sum(float(np.einsum("ij,ij->", first, cross(second, third))) for first, second, third in corners) / 6


def principal_axes(points: Floats, weights: Floats) -> Floats:
    """A rotation whose columns are the axes of inertia, longest first, each pointing along its skew."""
    centred = points - mean_point(points, weights)
    axes = np.linalg.eigh((weights * centred.T) @ centred)[1][:, ::-1]
    skew = weights @ (centred @ axes) ** 3
    axes = axes * np.where(skew < 0, -1, 1)
    axes[:, np.abs(skew).argmin()] *= np.sign(np.linalg.det(axes))
    return axes


# These three take vectors along the first axis, as (3, ...), which is the quicker layout for fields on faces.
def dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("i...,i...->...", left, right)


def cross(left: Floats, right: Floats) -> Floats:
    product = np.empty(np.broadcast_shapes(left.shape, right.shape), np.result_type(left, right))
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        np.multiply(left[j], right[k], out=product[i])
        product[i] -= left[k] * right[j]
    return product


def magnitude(field: Floats) -> Floats:
    """Each vector's length, kept just above zero so that it can divide."""
    return np.sqrt(dot(field, field) + np.finfo(field.dtype).tiny)


def mapped(matrices: Floats, vectors: Floats) -> Floats:
    """Each of the (n, 3) vectors times its own matrix, which is (3, 3) or flat."""
    return np.einsum("nij,nj->ni", matrices.reshape(-1, 3, 3), vectors)
