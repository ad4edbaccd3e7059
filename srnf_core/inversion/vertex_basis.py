"""A mesh's own vertices as a basis. Coefficients are positions, of shape (3, n), or (3, k, n) for k frames."""

from __future__ import annotations

import copy
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy import sparse

from ..geometry.cholesky.multifrontal import mesh_solver
from ..geometry.laplacian import incidence_matrix, lazy_solver
from ..geometry.measures import cross, dot, magnitude
from ..support.blocks import blocks, row_blocks
from ..support.types import Flags, Floats, Ints, Precision
from .srnf_map import Tangents, srnf

_ROOT_HALF = 0.5**0.5
_LINK_WEIGHT = 0.05  # against about 1 for an edge: links place the parts and hardly bend them
_FIRM_LINK_WEIGHT = 1.5  # against about 1 for an edge
_MAX_ASPECT = 1e3  # squared edges over area: a thinner face is weighted as if it were this thin


def face_tangents(positions: Floats, faces: Ints, precision: Precision | None = None) -> Tangents:
    """Compute two edges of each face, scaled so that their cross product is its area normal.

    Parameters
    ----------
    positions : (3, n) vertices, or (3, k, n) for k frames.
    faces : (m, 3) vertex indices.
    precision : the type of the result, by default that of the positions.

    Returns
    -------
    tangents : two (3, m) or (3, k, m) fields, from each face's first corner to its second and to its third.
    """
    tangents = np.empty((2, *positions.shape[:-1], len(faces)), precision or positions.dtype)
    positions = np.ascontiguousarray(positions)
    for block in blocks(len(faces)):
        for axis, coordinates in enumerate(positions):
            origins = coordinates.take(faces[block, 0], axis=-1)
            for side in (0, 1):
                ends = coordinates.take(faces[block, side + 1], axis=-1)
                # Rounded after the subtraction, so that a small face far from the origin keeps its digits.
                np.subtract(ends, origins, out=tangents[side, axis, ..., block])
        tangents[..., block] *= _ROOT_HALF
    return tangents[0], tangents[1]


def mesh_srnf(vertices: Floats, faces: Ints) -> Floats:
    """Compute the SRNF of a triangle mesh.

    Parameters
    ----------
    vertices : (n, 3) positions.
    faces : (m, 3) vertex indices.

    Returns
    -------
    field : (3, m) unit normals, each times the square root of its face's area.
    """
    return srnf(face_tangents(vertices.T, faces))


def apply_rows(matrix: sparse.csr_matrix, field: Floats) -> Floats:
    """Apply a matrix along the last axis of a field.

    Parameters
    ----------
    matrix : (r, n).
    field : (..., n).

    Returns
    -------
    products : (..., r), contiguous.
    """
    products = np.ascontiguousarray((matrix @ _as_rows(field).T).T)
    return products.reshape(*field.shape[:-1], matrix.shape[0])


def _as_rows(field: Floats) -> Floats:
    """Merge all axes but the last, which may be empty."""
    return field.reshape(np.prod(field.shape[:-1]), field.shape[-1])


def _cotangent_laplacian(
    faces: Ints, inverse_metric: tuple[Floats, ...], links: sparse.csr_matrix, link_weights: Floats
) -> sparse.csr_matrix:
    """Build the matrix of the Dirichlet energy, with a spring for each link."""
    uu, uv, vv = inverse_metric
    first, second, third = faces.T
    vertex_count = links.shape[1]
    # Twice the cotangent weights of the three edges; the tangents' scale halves them.
    weights = np.concatenate([uu + uv, vv + uv, -uv]) / 2
    rows = np.concatenate([first, first, second])
    columns = np.concatenate([second, third, third])
    adjacency = sparse.csr_matrix((weights, (rows, columns)), (vertex_count, vertex_count))
    adjacency = adjacency + adjacency.T
    degree = sparse.diags(np.asarray(adjacency.sum(axis=1)).ravel())
    return (degree - adjacency + links.T @ sparse.diags(link_weights) @ links).tocsr()


class VertexBasis:
    """The `Basis` with tangents at the faces. Its preconditioner is the rest shape's Laplacian, factorised once.

    Parameters
    ----------
    vertices : (n, 3) rest positions.
    faces : (m, 3) vertex indices.
    links : (l, 2) further pairs of vertices whose offsets `integrate` keeps.
    fixed : (n,) flags of the vertices that never move.
    firm : how many of the last links hold as edges do.
    precision : the type of the values at the faces.

    Attributes
    ----------
    rest : (3, n) rest positions.
    rest_tangents : their two (3, m) tangent fields.
    links : (l, n) matrix that gives each link's vector.
    solver : returns the Laplacian's solver, which it makes at the first call.
    """

    def __init__(
        self,
        vertices: Floats,
        faces: Ints,
        links: Ints,
        fixed: Flags | None = None,
        firm: int = 0,
        precision: Precision = np.float64,
    ) -> None:
        self.precision = precision
        self.faces = np.asfortranarray(faces)
        self.rest = np.ascontiguousarray(vertices.T)
        tangent_u, tangent_v = face_tangents(self.rest, self.faces)
        self.rest_tangents = (tangent_u.astype(precision, copy=False), tangent_v.astype(precision, copy=False))

        corner_vertices = self.faces.T.astype(np.int32).ravel()
        corner_count = len(corner_vertices)
        self._corners_to_vertices = sparse.coo_matrix(
            (np.full(corner_count, _ROOT_HALF), (corner_vertices, np.arange(corner_count, dtype=np.int32))),
            (len(vertices), corner_count),
        )

        # The inverse metric times the area: with it, the sum of squared tangents is the Dirichlet energy.
        uu = dot(tangent_u, tangent_u)
        uv = dot(tangent_u, tangent_v)
        vv = dot(tangent_v, tangent_v)
        area = np.maximum(magnitude(cross(tangent_u, tangent_v)), (uu + vv) / _MAX_ASPECT)
        self._inverse_metric = (vv / area, -uv / area, uu / area)

        self.links = incidence_matrix(links, len(vertices))
        is_firm = np.arange(len(links)) >= len(links) - firm
        self._link_weights = np.where(is_firm, _FIRM_LINK_WEIGHT, _LINK_WEIGHT)
        # Made again for each factor, since a large mesh has no room to keep it.
        self._build_laplacian = partial(
            _cotangent_laplacian, self.faces, self._inverse_metric, self.links, self._link_weights
        )
        self._set_fixed(fixed)

    def _set_fixed(self, fixed: Flags | None) -> None:
        # With nothing fixed, holding the first vertex takes out the translation.
        free: Ints | slice = slice(1, None) if fixed is None or not fixed.any() else np.flatnonzero(~fixed)
        self._free = free
        # The closure must not hold `self`, or a reference cycle would keep the factor alive.
        build_laplacian = self._build_laplacian
        points = self.rest.T
        precision = self.precision
        self.solver = lazy_solver(lambda: mesh_solver(build_laplacian()[free][:, free], points[free], precision))

    def with_fixed(self, fixed: Flags) -> VertexBasis:
        """Return a copy in which the vertices with these (n,) flags never move. It needs a factor of its own."""
        basis = copy.copy(self)
        basis._set_fixed(fixed)
        return basis

    def tangents(self, coefficients: Floats, block: slice = slice(None)) -> Tangents:
        """Return the two (3, ..., faces) tangent fields of (3, ..., n) positions, on all faces or on a block."""
        return face_tangents(coefficients, self.faces[block], self.precision)

    def adjoint(self, tangents: Tangents) -> Floats:
        """Take a gradient by the two (3, ..., m) tangent fields to the (3, ..., n) gradient by the positions."""
        rows_u, rows_v = map(_as_rows, tangents)
        gradient = np.empty((len(rows_u), self.rest.shape[1]))
        for block in row_blocks(rows_u):
            self._scatter_to_vertices(rows_u[block], rows_v[block], out=gradient[block])
        return gradient.reshape(*tangents[0].shape[:-1], -1)

    def _scatter_to_vertices(self, rows_u: Floats, rows_v: Floats, out: Floats) -> None:
        """Write some rows of the adjoint."""
        corners = np.empty((len(rows_u), 3, rows_u.shape[1]))
        corners[:, 1] = rows_u
        corners[:, 2] = rows_v
        np.negative(corners[:, 1], out=corners[:, 0])
        np.subtract(corners[:, 0], corners[:, 2], out=corners[:, 0])
        for row, corner_values in zip(out, corners, strict=True):
            row[:] = self._corners_to_vertices @ corner_values.ravel()

    def precondition(self, gradient: Floats) -> Floats:
        """Solve the Laplacian for a (3, ..., n) gradient. The result has that shape, and is zero at fixed vertices."""
        solve = self.solver()
        result = np.zeros(gradient.shape)
        result_rows = _as_rows(result)
        if isinstance(self._free, slice):
            result_rows[:, self._free] = solve(_as_rows(gradient)[:, self._free].T).T
        else:
            solutions = np.ascontiguousarray(solve(_as_rows(gradient).take(self._free, axis=1).T).T)
            for row, solution in zip(result_rows, solutions, strict=True):
                row[self._free] = solution
        return result

    @cached_property
    def _stiffness(self) -> sparse.csr_matrix:
        return self._build_laplacian()

    def apply_stiffness(self, offset: Floats) -> Floats:
        """Multiply (3, ..., n) displacements by the Laplacian."""
        return apply_rows(self._stiffness, offset)

    def integrate(self, tangents: Tangents, link_vectors: Floats, start: Floats | None = None) -> Floats:
        """Find the positions whose tangents and links come closest to given ones, by one Poisson solve.

        Parameters
        ----------
        tangents : two (3, m) fields, or (3, k, m) for k frames.
        link_vectors : (3, l) or (3, k, l) vectors.
        start : (3, n) or (3, k, n) positions at which the fixed vertices stay, the rest shape by default.

        Returns
        -------
        positions : (3, n) or (3, k, n).
        """
        face_count = len(self.faces)
        vertex_count = self.rest.shape[1]
        target_u, target_v = (field.reshape(3, -1, face_count) for field in tangents)
        origin = (self.rest if start is None else start).reshape(3, -1, vertex_count)
        uu, uv, vv = self._inverse_metric
        forces = np.empty((*target_u.shape[:2], vertex_count))
        for axis, frames in product(range(3), row_blocks(target_u[0])):
            if start is None:
                origin_u, origin_v = (field[axis] for field in self.rest_tangents)
            else:
                origin_u, origin_v = self.tangents(origin[axis, frames][None])
            # In double precision: the terms of a thin face are large, and nearly cancel.
            change_u = np.subtract(target_u[axis, frames], origin_u, dtype=float).reshape(-1, face_count)
            change_v = np.subtract(target_v[axis, frames], origin_v, dtype=float).reshape(-1, face_count)
            self._scatter_to_vertices(
                uu * change_u + uv * change_v, uv * change_u + vv * change_v, out=forces[axis, frames]
            )
        link_count = self.links.shape[0]
        if link_count:
            link_changes = link_vectors.reshape(3, -1, link_count) - apply_rows(self.links, origin)
            forces += apply_rows(self.links.T, self._link_weights * link_changes)
        positions = self.precondition(forces)
        positions += origin
        return positions.reshape(*tangents[0].shape[:-1], -1)
