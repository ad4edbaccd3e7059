"""A mesh's own vertices as a basis. Coefficients are positions, of shape (3, n), or (3, k, n) for k frames."""

from __future__ import annotations

import copy
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy import sparse

from ..geometry.cholesky.multifrontal import mesh_solver
from ..geometry.laplacian import differences, when_needed
from ..geometry.measures import cross, dot, magnitude
from ..support.blocks import blocks, row_blocks
from ..support.types import Flags, Floats, Ints, Precision
from .srnf_map import Tangents, srnf

_ROOT_HALF = 0.5**0.5
_LINK_WEIGHT = 0.05  # against about 1 for an edge: links place the parts and hardly bend them
_FIRM_WEIGHT = 1.5
_MAX_ASPECT = 1e3  # a thinner face is weighted as if it were this thin


def _rows(field: Floats) -> Floats:
    return field.reshape(np.prod(field.shape[:-1]), field.shape[-1])


def face_tangents(positions: Floats, faces: Ints, precision: Precision | None = None) -> Tangents:
    """Two edges of each face, scaled so that their cross product is its area normal."""
    along, across = tangents = np.empty((2, *positions.shape[:-1], len(faces)), precision or positions.dtype)
    positions = np.ascontiguousarray(positions)
    for block in blocks(len(faces)):
        for rows, edges in zip(positions, tangents.swapaxes(0, 1), strict=True):
            first = rows.take(faces[block, 0], axis=-1)
            for side in (0, 1):
                # Rounded after the subtraction, so that a small face far from the origin keeps its digits.
                np.subtract(rows.take(faces[block, side + 1], axis=-1), first, out=edges[side, ..., block])
        tangents[..., block] *= _ROOT_HALF
    return along, across


def mesh_srnf(vertices: Floats, faces: Ints) -> Floats:
    """(3, m): the SRNF of (n, 3) vertices."""
    return srnf(face_tangents(vertices.T, faces))


def apply_rows(matrix: sparse.csr_matrix, field: Floats) -> Floats:
    """`matrix` on each row of `field`."""
    return np.ascontiguousarray((matrix @ _rows(field).T).T).reshape(*field.shape[:-1], matrix.shape[0])


def _laplacian(
    faces: Ints, metric: tuple[Floats, ...], links: sparse.csr_matrix, link_weights: Floats
) -> sparse.csr_matrix:
    (uu, uv, vv), (first, second, third) = metric, faces.T
    # Twice the cotangent weights of the three edges; the tangents' scale halves them.
    weights = np.concatenate([uu + uv, vv + uv, -uv]) / 2
    ends = np.concatenate([first, first, second]), np.concatenate([second, third, third])
    adjacency = sparse.csr_matrix((weights, ends), (links.shape[1],) * 2)
    adjacency = adjacency + adjacency.T
    degree = sparse.diags(np.asarray(adjacency.sum(axis=1)).ravel())
    return (degree - adjacency + links.T @ sparse.diags(link_weights) @ links).tocsr()


class VertexBasis:
    """Tangents at the faces, with the rest shape's Laplacian, factorised once, as the preconditioner.

    `links` are further pairs of vertices whose offsets `integrate` keeps. The last `firm` of them
    hold as edges do. `fixed` vertices never move. Values at the faces have this `precision`.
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
        count, self.precision = len(vertices), precision
        self.faces = np.asfortranarray(faces)
        self.rest = np.ascontiguousarray(vertices.T)
        along, across = face_tangents(self.rest, self.faces)
        self.rest_tangents = along.astype(precision, copy=False), across.astype(precision, copy=False)
        corners = self.faces.T.astype(np.int32).ravel()
        self._from_corners = sparse.coo_matrix(
            (np.full(len(corners), _ROOT_HALF), (corners, np.arange(len(corners), dtype=np.int32))),
            (count, len(corners)),
        )
        # The inverse metric times the area: with it, the sum of squared tangents is the Dirichlet energy.
        uu, uv, vv = dot(along, along), dot(along, across), dot(across, across)
        area = np.maximum(magnitude(cross(along, across)), (uu + vv) / _MAX_ASPECT)
        self._metric = vv / area, -uv / area, uu / area
        self.links = differences(links, count)
        self._link_weights = np.where(np.arange(len(links)) < len(links) - firm, _LINK_WEIGHT, _FIRM_WEIGHT)
        # Made again for each factor, since a large mesh has no room to keep it.
        self._laplacian = partial(_laplacian, self.faces, self._metric, self.links, self._link_weights)
        self._fix(fixed)

    def _fix(self, fixed: Flags | None) -> None:
        # With nothing fixed, holding the first vertex takes out the translation.
        free: Ints | slice = slice(1, None) if fixed is None or not fixed.any() else np.flatnonzero(~fixed)
        laplacian, points, precision, self._free = self._laplacian, self.rest.T, self.precision, free
        self.solver = when_needed(lambda: mesh_solver(laplacian()[free][:, free], points[free], precision))

    def fixing(self, fixed: Flags) -> VertexBasis:
        other = copy.copy(self)
        other._fix(fixed)
        return other

    def tangents(self, coefficients: Floats, block: slice = slice(None)) -> Tangents:
        return face_tangents(coefficients, self.faces[block], self.precision)

    def adjoint(self, tangents: Tangents) -> Floats:
        along, across = map(_rows, tangents)
        sums = np.empty((len(along), self.rest.shape[1]))
        for some in row_blocks(along):
            self._sum(along[some], across[some], sums[some])
        return sums.reshape(*tangents[0].shape[:-1], -1)

    def _sum(self, along: Floats, across: Floats, sums: Floats) -> None:
        """Some rows of the adjoint."""
        corners = np.empty((len(along), 3, along.shape[1]))
        corners[:, 1], corners[:, 2] = along, across
        np.subtract(np.negative(corners[:, 1], out=corners[:, 0]), corners[:, 2], out=corners[:, 0])
        for row, values in zip(sums, corners, strict=True):
            row[:] = self._from_corners @ values.ravel()

    def precondition(self, gradient: Floats) -> Floats:
        result = np.zeros(gradient.shape)
        if isinstance(self._free, slice):
            _rows(result)[:, self._free] = self.solver()(_rows(gradient)[:, self._free].T).T
        else:
            solution = np.ascontiguousarray(self.solver()(_rows(gradient).take(self._free, axis=1).T).T)
            for row, solved in zip(_rows(result), solution, strict=True):
                row[self._free] = solved
        return result

    @cached_property
    def _stiffness(self) -> sparse.csr_matrix:
        return self._laplacian()

    def stiffness(self, offset: Floats) -> Floats:
        return apply_rows(self._stiffness, offset)

    def integrate(self, tangents: Tangents, link_vectors: Floats, start: Floats | None = None) -> Floats:
        """The positions whose tangents and links come closest to these: one Poisson solve.

        Fixed vertices stay as they are in `start`, the rest shape by default.
        """
        wanted = [side.reshape(3, -1, len(self.faces)) for side in tangents]
        origin = (self.rest if start is None else start).reshape(3, -1, self.rest.shape[1])
        uu, uv, vv = self._metric
        force = np.empty((*wanted[0].shape[:2], origin.shape[2]))
        for some in product(range(3), row_blocks(wanted[0][0])):
            had = [side[some[0]] for side in self.rest_tangents] if start is None else self.tangents(origin[some][None])
            # In double precision: the terms of a thin face are large, and nearly cancel.
            along, across = (
                np.subtract(wanted[side][some], had[side], dtype=float).reshape(-1, len(uu)) for side in (0, 1)
            )
            self._sum(uu * along + uv * across, uv * along + vv * across, force[some])
        if count := self.links.shape[0]:
            gaps = link_vectors.reshape(3, -1, count) - apply_rows(self.links, origin)
            force += apply_rows(self.links.T, self._link_weights * gaps)
        moves = self.precondition(force)
        moves += origin
        return moves.reshape(*tangents[0].shape[:-1], -1)
