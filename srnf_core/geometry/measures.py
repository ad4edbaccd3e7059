"""Lengths, areas and normals. Vertices are (n, 3) positions, and faces are (m, 3) vertex indices."""

from typing import cast

import numpy as np

from ..support.blocks import blocks, map_blocks
from ..support.types import Floats, Ints

_CYCLIC_AXES = ((0, 1, 2), (1, 2, 0), (2, 0, 1))


def lengths(vectors: Floats) -> Floats:
    """Return the (...) Euclidean lengths of (..., d) vectors."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def unit(vectors: Floats) -> Floats:
    """Return (..., d) vectors scaled to unit length. A zero vector stays zero."""
    return vectors / np.maximum(lengths(vectors), np.finfo(vectors.dtype).tiny)[..., None]


def diagonal(points: Floats) -> float:
    """Return the length of the diagonal of the bounding box of (n, d) points."""
    return float(np.linalg.norm(np.ptp(points, axis=0)))


def outer_products(left: Floats, right: Floats) -> Floats:
    """Return the outer products of two (n, 3) sets of vectors, each flattened to a row of (n, 9)."""
    return (left[:, :, None] * right[:, None]).reshape(-1, 9)


def area_normals(vertices: Floats, faces: Ints) -> Floats:
    """Compute each triangle's normal, scaled by its area.

    Parameters
    ----------
    vertices : (n, 3) positions.
    faces : (m, 3) vertex indices.

    Returns
    -------
    normals : (m, 3) vectors, each as long as its face's area.
    """
    vertices = np.ascontiguousarray(vertices)
    normals = np.empty((len(faces), 3), np.result_type(vertices, 0.5))
    for block in blocks(len(faces)):
        first, second, third = (vertices.take(corner, axis=0) for corner in faces[block].T)
        edge_u = (second - first).T
        edge_v = (third - first).T
        for i, j, k in _CYCLIC_AXES:
            normals[block, i] = (edge_u[j] * edge_v[k] - edge_u[k] * edge_v[j]) / 2
    return normals


def face_areas(vertices: Floats, faces: Ints) -> Floats:
    """Compute each triangle's area.

    Parameters
    ----------
    vertices : (n, 3) positions.
    faces : (m, 3) vertex indices.

    Returns
    -------
    areas : (m,), in the vertices' units squared.
    """
    return lengths(area_normals(vertices, faces))


def edge_lengths(vertices: Floats, faces: Ints) -> Floats:
    """Compute the length of each half-edge.

    Parameters
    ----------
    vertices : (n, 3) positions.
    faces : (m, 3) vertex indices.

    Returns
    -------
    lengths : (3m,). Entry 3f + i runs from corner i of face f to the next corner.
    """
    vertices = np.ascontiguousarray(vertices)

    def side_lengths(block: slice) -> list[Floats]:
        corners = vertices.take(faces[block].T, axis=0)
        return [lengths(corners[i] - corners[(i + 1) % 3]) for i in range(3)]

    return np.column_stack(map_blocks(side_lengths, len(faces))).ravel()


def sum_by_label(labels: Ints, values: Floats, count: int = 0) -> Floats:
    """Sum the values that have each label.

    Parameters
    ----------
    labels : (k,) integers from 0 up.
    values : (k,) numbers.
    count : the least number of sums.

    Returns
    -------
    sums : (count,), or longer if a label needs it.
    """
    # The stubs of `bincount` say that it gives whole numbers.
    return cast(Floats, np.bincount(labels, values, count))


def sum_rows_by_label(labels: Ints, rows: Floats, count: int) -> Floats:
    """Sum the rows that have each label.

    Parameters
    ----------
    labels : (k,) integers below `count`.
    rows : (k, d) numbers.
    count : the number of labels.

    Returns
    -------
    sums : (count, d).
    """
    return np.column_stack([np.bincount(labels, column, count) for column in rows.T])


def vertex_areas(vertices: Floats, faces: Ints) -> Floats:
    """Compute each vertex's barycentric area, which is a third of that of its faces.

    Parameters
    ----------
    vertices : (n, 3) positions.
    faces : (m, 3) vertex indices.

    Returns
    -------
    areas : (n,), in the vertices' units squared.
    """
    corner_areas = np.repeat(face_areas(vertices, faces), 3)
    return np.bincount(faces.ravel(), corner_areas, len(vertices)) / 3


def vertex_normals(vertices: Floats, faces: Ints) -> Floats:
    """Compute each vertex's normal, with its faces weighted by area.

    Parameters
    ----------
    vertices : (n, 3) positions.
    faces : (m, 3) vertex indices.

    Returns
    -------
    normals : (n, 3) unit vectors, or zero at a vertex with no face.
    """
    corner_normals = np.repeat(area_normals(vertices, faces), 3, axis=0)
    return unit(sum_rows_by_label(faces.ravel(), corner_normals, len(vertices)))


def mean_point(points: Floats, weights: Floats) -> Floats:
    """Return the (d,) centroid of (n, d) points with (n,) weights."""
    return np.einsum("i,ij->j", weights, points) / weights.sum()


def normalise_to_unit_area(vertices: Floats, faces: Ints) -> tuple[Floats, Floats, float]:
    """Centre a mesh and scale it to unit area.

    Parameters
    ----------
    vertices : (n, 3) positions.
    faces : (m, 3) vertex indices.

    Returns
    -------
    vertices : (n, 3) new positions.
    centre : (3,) centroid that was subtracted.
    size : the square root of the area, by which they were then divided.
    """
    mass = vertex_areas(vertices, faces)
    centre = mean_point(vertices, mass)
    size = float(np.sqrt(mass.sum()))
    return (vertices - centre) / size, centre, size


def signed_volume(vertices: Floats, faces: Ints) -> float:
    """Compute the volume that a mesh encloses.

    Parameters
    ----------
    vertices : (n, 3) positions.
    faces : (m, 3) vertex indices.

    Returns
    -------
    volume : in the vertices' units cubed, and negative if the normals point inward.
    """
    coordinates = np.ascontiguousarray(vertices.T)
    coordinates = coordinates - coordinates.mean(axis=1, keepdims=True)

    def sum_triple_products(block: slice) -> float:
        first, second, third = (coordinates.take(corner, axis=1) for corner in faces[block].T)
        return float(np.einsum("ij,ij->", first, cross(second, third)))

    return sum(sum_triple_products(block) for block in blocks(len(faces))) / 6


def principal_axes(points: Floats, weights: Floats) -> Floats:
    """Find the axes of inertia of weighted points.

    Parameters
    ----------
    points : (n, 3) positions.
    weights : (n,) masses.

    Returns
    -------
    axes : (3, 3) rotation whose columns are the axes, longest first, each pointing along its skew.
    """
    centred = points - mean_point(points, weights)
    covariance = (weights * centred.T) @ centred
    axes = np.linalg.eigh(covariance)[1][:, ::-1]
    skew = weights @ (centred @ axes) ** 3
    axes = axes * np.where(skew < 0, -1, 1)
    # The least skewed axis has the least certain sign, so it gives way to make the frame right-handed.
    axes[:, np.abs(skew).argmin()] *= np.sign(np.linalg.det(axes))
    return axes


def apply_matrices(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each vector by its own matrix.

    Parameters
    ----------
    matrices : (n, 3, 3), or flattened to (n, 9).
    vectors : (n, 3).

    Returns
    -------
    products : (n, 3).
    """
    return np.einsum("nij,nj->ni", matrices.reshape(-1, 3, 3), vectors)


# The last three take vectors along the first axis, which is the quicker layout for fields on faces.
def dot(left: Floats, right: Floats) -> Floats:
    """Return the (...) dot products of two (d, ...) vector fields."""
    return np.einsum("i...,i...->...", left, right)


def cross(left: Floats, right: Floats) -> Floats:
    """Return the (3, ...) cross products of two (3, ...) vector fields."""
    product = np.empty(np.broadcast_shapes(left.shape, right.shape), np.result_type(left, right))
    for i, j, k in _CYCLIC_AXES:
        np.multiply(left[j], right[k], out=product[i])
        product[i] -= left[k] * right[j]
    return product


def magnitude(field: Floats) -> Floats:
    """Return the (...) lengths of a (d, ...) vector field, kept just above zero so that they can divide."""
    return np.sqrt(dot(field, field) + np.finfo(field.dtype).tiny)
