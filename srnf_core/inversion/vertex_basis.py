"""A mesh's own vertices as a basis. Coefficients are positions, of shape (3, n)."""

from __future__ import annotations

import copy
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ..mesh.frontal import mesh_solver
from ..mesh.operators import differences, when_needed
from ..support.blocks import blocks
from ..support.types import Flags, Floats, Ints, Precision
from .srnf_map import Tangents, cross, dot, magnitude, srnf

_ROOT_HALF = 0.5**0.5
_LINK_WEIGHT = 0.05  # against about 1 for an edge: links place the parts and hardly bend them
_FIRM_WEIGHT = 1.5
_MAX_ASPECT = 1e3  # a thinner face is weighted as if it were this thin


def face_tangents(positions: Floats, faces: Ints, precision: Precision | None = None) -> Tangents:
    """Two edges of each face, scaled so that their cross product is its area normal."""
    along, across = tangents = np.empty((2, 3, len(faces)), precision or positions.dtype)
    for axis, row in enumerate(positions):
        row = _ROOT_HALF * row
        for block in blocks(len(faces)):
            first = row.take(faces[block, 0])
            for side in (0, 1):
                # Rounded after the subtraction, so that a small face far from the origin keeps its digits.
                np.subtract(row.take(faces[block, side + 1]), first, out=tangents[side, axis, block])
    return along, across


def mesh_srnf(vertices: Floats, faces: Ints) -> Floats:
    """(3, m): the SRNF of (n, 3) vertices."""
    return srnf(face_tangents(vertices.T, faces))


def apply_rows(matrix: sparse.csr_matrix, field: Floats) -> Floats:
    """`matrix` on each row of `field`."""
    return np.stack([matrix @ row for row in field])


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

    def tangents(self, coefficients: Floats) -> Tangents:
        return face_tangents(coefficients, self.faces, self.precision)

    def adjoint(self, tangents: Tangents) -> Floats:
        return np.stack([self._summed(along, across) for along, across in zip(*tangents, strict=True)])

    def _summed(self, along: Floats, across: Floats) -> Floats:
        """One coordinate of the adjoint."""
        corners = np.empty((3, len(along)))
        corners[1], corners[2] = along, across
        np.subtract(np.negative(corners[1], out=corners[0]), corners[2], out=corners[0])
        return self._from_corners @ corners.ravel()

    def precondition(self, gradient: Floats) -> Floats:
        result = np.zeros_like(gradient)
        if isinstance(self._free, slice):
            result[:, self._free] = self.solver()(gradient[:, self._free].T).T
        else:
            for row, solved in zip(result, self.solver()(gradient.take(self._free, axis=1).T).T, strict=True):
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
        start, current = (self.rest, self.rest_tangents) if start is None else (start, self.tangents(start))
        uu, uv, vv = self._metric
        force = np.empty_like(start)
        for axis in range(3):
            # In double precision: the terms of a thin face are large, and nearly cancel.
            along, across = (np.subtract(tangents[side][axis], current[side][axis], dtype=float) for side in (0, 1))
            force[axis] = self._summed(uu * along + uv * across, uv * along + vv * across)
        if self.links.shape[0]:
            force += apply_rows(self.links.T, self._link_weights * (link_vectors - apply_rows(self.links, start)))
        return start + self.precondition(force)
