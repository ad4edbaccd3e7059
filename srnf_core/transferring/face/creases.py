"""Creases: a smooth face takes none of the source's folds, no face takes a sharp bend, and no layer comes off."""

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ...geometry.laplacian import factorise, graph_laplacian, row_stochastic
from ...geometry.measures import face_areas, lengths, unit, vertex_normals
from ...geometry.topology import adjacency_matrix, half_edges, unique_edges
from ...mesh.surface import Surface
from ...support.types import Flags, Floats

_CREASE = np.radians(45)  # change of a dihedral angle
_ROUNDS = 12
_STEPS = 2  # of Laplacian smoothing in a round
_LAYER_GAP = 0.3  # of the spacing of the vertices: two that are nearer, and face one way, lie on two layers
_PARALLEL = 0.9  # cosine between their normals


class SkinBlur:
    """One implicit step of heat diffusion along the skin, which does not cross the mouth or an eye.

    Parameters
    ----------
    surface : the target at rest, with n vertices.
    is_free : (n,) true on the skin that may be smoothed.
    radius : of the blur, in the surface's units.
    """

    def __init__(self, surface: Surface, is_free: Flags, radius: float) -> None:
        self._free = np.flatnonzero(is_free & (radius > 0))
        if not len(self._free):
            return
        faces = surface.faces[is_free[surface.faces].all(axis=1)]
        edges = faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        squared_lengths = lengths(surface.vertices[edges[:, 0]] - surface.vertices[edges[:, 1]]) ** 2
        # These are the cotangent weights on equilateral triangles, and never negative on others.
        weights = 2 / 3 * np.repeat(face_areas(surface.vertices, faces), 3) / (squared_lengths + 1e-6 * radius**2)
        laplacian = graph_laplacian(edges, len(is_free), weights)[self._free][:, self._free]
        self._mass = surface.mass[self._free] / radius**2 + 1e-12
        self._solve = factorise(sparse.diags(self._mass) + laplacian)

    def smooth(self, displacements: Floats) -> None:
        """Blur the (n, 3) displacements in place. What was still stays so."""
        if len(self._free):
            values = displacements[self._free]
            displacements[self._free] = self._solve(self._mass[:, None] * values) * (lengths(values) > 0)[:, None]


class Iron:
    """The hinges of a face's skin, each of which is two triangles on one edge.

    Parameters
    ----------
    surface : the target at rest, with n vertices.
    is_free : (n,) true on the skin that may be smoothed.
    """

    def __init__(self, surface: Surface, is_free: Flags) -> None:
        first, second = surface.faces[surface.neighbours.T]
        is_near = is_free[first].any(axis=1)
        first = first[is_near]
        second = second[is_near]
        is_shared = first[:, :, None] == second[:, None, :]
        apex = is_shared.any(axis=2).argmin(axis=1)
        wing = np.take_along_axis(second, is_shared.any(axis=1).argmin(axis=1)[:, None], axis=1)
        self._hinges = np.hstack([np.take_along_axis(first, (apex[:, None] + [1, 2, 0]) % 3, axis=1), wing])
        self._rest = surface.vertices
        self._rest_angles = _dihedral_angles(surface.vertices[self._hinges])
        self._is_free = is_free
        adjacency = adjacency_matrix(unique_edges(half_edges(surface.faces)), len(is_free))
        self._average = row_stochastic(adjacency)

    def smooth(self, displacements: Floats) -> None:
        """Smooth the (n, 3) displacements in place, around each hinge that they bend sharply."""
        is_changed = lengths(displacements) > 0
        is_creased = np.zeros(len(self._hinges), bool)
        for _ in range(_ROUNDS):
            stale = np.flatnonzero(is_changed[self._hinges].any(axis=1))
            corners = self._hinges[stale]
            bends = _dihedral_angles(self._rest[corners] + displacements[corners]) - self._rest_angles[stale]
            is_creased[stale] = np.cos(bends) < np.cos(_CREASE)
            is_changed = np.zeros(len(displacements), bool)
            is_changed[self._hinges[is_creased]] = True
            is_changed &= self._is_free
            vertices = np.flatnonzero(is_changed)
            if not len(vertices):
                return
            average = self._average[vertices]
            for _ in range(_STEPS):
                displacements[vertices] = (displacements[vertices] + average @ displacements) / 2


def layer_average(surface: Surface, is_free: Flags, sides: Floats) -> sparse.csr_matrix:
    """Return the (n, n) matrix that moves doubled skin as one, as where a blush lies on a cheek.

    Parameters
    ----------
    surface : the target at rest, with n vertices.
    is_free : (n,) true on the skin that may be doubled.
    sides : (n,) positive on the upper lip and negative on the lower, which are not layers however near they lie.
    """
    free = np.flatnonzero(is_free)
    pairs = np.empty((0, 2), int)
    if len(free) > 1:
        gaps, nearest = cKDTree(surface.vertices[free]).query(surface.vertices[free], 2)
        pairs = free[nearest]  # each vertex is one of its two nearest
        normals = vertex_normals(surface.vertices, surface.faces)[pairs]
        is_parallel = np.abs(np.einsum("ij,ij->i", normals[:, 0], normals[:, 1])) > _PARALLEL
        is_near = gaps[:, 1] < _LAYER_GAP * np.sqrt(surface.mass[pairs].min(axis=1))
        pairs = pairs[is_parallel & is_near & (sides[pairs].prod(axis=1) >= 0)]
    count = len(is_free)
    is_layered = (adjacency_matrix(pairs, count) > 0) > (adjacency_matrix(half_edges(surface.faces), count) > 0)
    return row_stochastic(is_layered + sparse.identity(count))


def _dihedral_angles(hinges: Floats) -> Floats:
    """Return the (k,) signed angles of (k, 4, 3) hinges: the two ends of the edge, and then the two wings."""
    edge, left, right = (hinges[:, 1:] - hinges[:, :1]).transpose(1, 0, 2)
    left_normals = np.cross(edge, left)
    right_normals = np.cross(right, edge)
    sines = np.einsum("ij,ij->i", np.cross(left_normals, right_normals), unit(edge))
    return np.arctan2(sines, np.einsum("ij,ij->i", left_normals, right_normals))
