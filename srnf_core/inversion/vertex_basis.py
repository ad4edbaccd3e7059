"""A mesh's own vertices as a basis. Coefficients are positions, of shape (3, n)."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from ..mesh.operators import differences, factorise, row_sums, when_needed
from ..support.types import Flags, Floats, Ints
from .srnf_map import Tangents, cross, dot, magnitude, srnf

_ROOT_HALF = 0.5**0.5
_LINK_WEIGHT = 0.05  # against about 1 for an edge: links place the parts and hardly bend them
_FIRM_WEIGHT = 1.5
_MAX_ASPECT = 1e3  # a thinner face is weighted as if it were this thin


def face_tangents(positions: Floats, faces: Ints) -> Tangents:
    """Two edges of each face, scaled so that their cross product is its area normal."""
    positions = _ROOT_HALF * positions
    first, second, third = (positions.take(corner, axis=1) for corner in faces.T)
    second -= first
    third -= first
    return second, third


def mesh_srnf(vertices: Floats, faces: Ints) -> Floats:
    """(3, m): the SRNF of (n, 3) vertices."""
    return srnf(face_tangents(vertices.T, faces))


def apply_rows(matrix: sparse.csr_matrix, field: Floats) -> Floats:
    """`matrix` on each row of `field`."""
    return np.stack([matrix @ row for row in field])


class VertexBasis:
    """Tangents at the faces, with the rest shape's Laplacian, factorised once, as the preconditioner.

    `links` are further pairs of vertices whose offsets `integrate` keeps. The last `firm` of them
    hold as edges do. `fixed` vertices never move.
    """

    def __init__(self, vertices: Floats, faces: Ints, links: Ints, fixed: Flags | None = None, firm: int = 0) -> None:
        count, self.size = len(vertices), float(np.ptp(vertices, axis=0).max()) or 1.0
        self._origin: Tangents | None = None
        self.faces = np.asfortranarray(faces)
        self.rest = np.ascontiguousarray(vertices.T)
        self.rest_tangents = along, across = self.tangents(self.rest)
        to_tangents = [row_sums(faces[:, [0, k]], np.array([-_ROOT_HALF, _ROOT_HALF]), count) for k in (1, 2)]
        self._from_tangents = [matrix.T.tocsr() for matrix in to_tangents]
        # The inverse metric times the area: with it, the sum of squared tangents is the Dirichlet energy.
        uu, uv, vv = dot(along, along), dot(along, across), dot(across, across)
        area = np.maximum(magnitude(cross(along, across)), (uu + vv) / _MAX_ASPECT)
        self._metric = vv / area, -uv / area, uu / area
        self.links = differences(links, count)
        self._link_weights = np.where(np.arange(len(links)) < len(links) - firm, _LINK_WEIGHT, _FIRM_WEIGHT)
        self.laplacian = self._laplacian()
        self._fix(fixed)

    def _laplacian(self) -> sparse.csr_matrix:
        uu, uv, vv = self._metric
        first, second, third = self.faces.T
        # Twice the cotangent weights of the three edges; the tangents' scale halves them.
        weights = np.concatenate([uu + uv, vv + uv, -uv]) / 2
        ends = np.concatenate([first, first, second]), np.concatenate([second, third, third])
        adjacency = sparse.csr_matrix((weights, ends), (self.rest.shape[1],) * 2)
        adjacency = adjacency + adjacency.T
        degree = sparse.diags(np.asarray(adjacency.sum(axis=1)).ravel())
        return (degree - adjacency + self.links.T @ sparse.diags(self._link_weights) @ self.links).tocsr()

    def _fix(self, fixed: Flags | None) -> None:
        # With nothing fixed, holding the first vertex takes out the translation.
        free: Ints | slice = slice(1, None) if fixed is None or not fixed.any() else np.flatnonzero(~fixed)
        laplacian, self._free = self.laplacian, free
        self._solve = when_needed(lambda: factorise(laplacian[free][:, free]))

    def fixing(self, fixed: Flags) -> VertexBasis:
        other = copy.copy(self)
        other._fix(fixed)
        return other

    @cached_property
    def _single(self) -> tuple[list[sparse.csr_matrix], sparse.csr_matrix]:
        return [matrix.astype(np.float32) for matrix in self._from_tangents], self.laplacian.astype(np.float32)

    def around(self, guess: Floats) -> VertexBasis:
        """For a short descent: its coefficients are offsets from `guess`, at unit size and in single precision."""
        other = copy.copy(self)
        other._from_tangents, other.laplacian = self._single
        along, across = ((tangent / self.size).astype(np.float32) for tangent in self.tangents(guess))
        other._origin = along, across
        return other

    def tangents(self, coefficients: Floats) -> Tangents:
        along, across = face_tangents(coefficients, self.faces)
        if self._origin:
            along += self._origin[0]
            across += self._origin[1]
        return along, across

    def adjoint(self, tangents: Tangents) -> Floats:
        return apply_rows(self._from_tangents[0], tangents[0]) + apply_rows(self._from_tangents[1], tangents[1])

    def precondition(self, gradient: Floats) -> Floats:
        result = np.zeros_like(gradient)
        result[:, self._free] = self._solve(gradient[:, self._free].T).T
        return result

    def stiffness(self, offset: Floats) -> Floats:
        return apply_rows(self.laplacian, offset)

    def integrate(self, tangents: Tangents, link_vectors: Floats, start: Floats | None = None) -> Floats:
        """The positions whose tangents and links come closest to these: one Poisson solve.

        Fixed vertices stay as they are in `start`, the rest shape by default.
        """
        start, current = (self.rest, self.rest_tangents) if start is None else (start, self.tangents(start))
        along, across = tangents[0] - current[0], tangents[1] - current[1]
        uu, uv, vv = self._metric
        force = self.adjoint((uu * along + uv * across, uv * along + vv * across))
        if self.links.shape[0]:
            force += apply_rows(self.links.T, self._link_weights * (link_vectors - apply_rows(self.links, start)))
        return start + self.precondition(force)
