"""The repaired mesh that every job works on."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..geometry.laplacian import Harmonic, graph_laplacian
from ..geometry.measures import diagonal, lengths, vertex_areas
from ..geometry.topology import components, half_edges, inverse_order, submesh, unique_edges
from ..support.types import Flags, Floats, Ints
from .links import contacts, part_links

_TOUCHING = 0.004  # of the diagonal
_FITS_THE_CACHE = 30_000  # vertices
_ASKEW = np.array([2**-0.5, 3**-0.5, 6**-0.5])  # no two points of a grid are level along it


@dataclass
class Surface:
    """The repaired mesh, and the way back to the user's numbering."""

    vertices: Floats
    faces: Ints
    originals: Ints  # for each vertex, one of the user's
    welded: Ints  # for each of the user's vertices, the vertex here; a loose one has its nearest
    loose: Ints  # the user's vertices that are on no usable face
    neighbours: Ints  # pairs of faces that share an edge
    slits: Ints  # the edges of dropped faces

    @cached_property
    def mass(self) -> Floats:
        return vertex_areas(self.vertices, self.faces)

    @cached_property
    def parts(self) -> Ints:
        return components(np.concatenate([self.faces[:, :2], self.faces[:, 1:], self.slits]), len(self.vertices))

    @cached_property
    def links(self) -> Ints:
        """Pairs of vertices that hold the parts together and keep the slits shut."""
        return np.concatenate([self.slits, part_links(self.vertices, self.parts)])

    @cached_property
    def contacts(self) -> Ints:
        """Pairs of vertices where two parts touch."""
        return contacts(self.vertices, self.parts, _TOUCHING * diagonal(self.vertices))

    @cached_property
    def face_at(self) -> Ints:
        """One face at each vertex."""
        face = np.empty(len(self.vertices), np.int64)
        face[self.faces.ravel()] = np.repeat(np.arange(len(self.faces)), 3)
        return face

    def linked(self, more: Ints) -> Surface:
        """With further links, after its own."""
        other = copy.copy(self)
        other.links = np.concatenate([self.links, more])
        return other

    def check(self, user_vertices: int) -> None:
        """For arrays from a file: sparse matrices trust their indices."""
        count = len(self.vertices)
        bounds = [(self.originals, user_vertices), (self.neighbours, len(self.faces))]
        bounds += [(index, count) for index in (self.faces, self.welded, self.slits, self.links)]
        if len(self.welded) != user_vertices or any(((index < 0) | (index >= bound)).any() for index, bound in bounds):
            raise ValueError("an index is out of range")

    def in_cache_order(self) -> Surface:
        """Renumbered, if it is large, so that neighbours in space are neighbours in memory."""
        if len(self.vertices) < _FITS_THE_CACHE:
            return self
        order = cKDTree(self.vertices, balanced_tree=False, compact_nodes=False).indices
        first = inverse_order(order)[self.faces[:, 0]]
        return self._reordered(order, np.sort(first << 32 | np.arange(len(self.faces))) & 0xFFFFFFFF)

    def in_standard_order(self) -> Surface:
        """Renumbered in an order that owes nothing to the user's, and keeps neighbours together."""
        heights = self.vertices @ _ASKEW
        # Vertices on one spot, as on closed lips, are told apart by their faces.
        around = np.bincount(self.faces.ravel(), np.repeat(heights[self.faces].sum(axis=1), 3))
        order = np.lexsort((np.round(around, 9), heights))
        order = order[cKDTree(self.vertices[order], balanced_tree=False, compact_nodes=False).indices]
        faces = inverse_order(order)[self.faces]
        turn = (faces.argmin(axis=1)[:, None] + np.arange(3)) % 3
        first, second, third = np.take_along_axis(faces, turn, axis=1).T
        face_order = np.lexsort((third, first << 32 | second))
        surface, turned = self._reordered(order, face_order), np.column_stack([first, second, third])[face_order]
        return replace(surface, faces=turned, slits=unique_edges(surface.slits))

    def _reordered(self, vertices: Ints, faces: Ints) -> Surface:
        number = inverse_order(vertices)
        return Surface(
            self.vertices[vertices],
            number[self.faces.take(faces, axis=0)],
            self.originals[vertices],
            number[self.welded],
            self.loose,
            inverse_order(faces)[self.neighbours],
            number[self.slits],
        )

    def filling(self, known: Flags, *more_edges: Ints, linked: bool = True) -> Harmonic:
        """Fills values in smoothly from the `known` vertices. Unless `linked`, they do not pass from part to part."""
        return Harmonic(self.laplacian(*more_edges, linked=linked), known)

    def laplacian(self, *more_edges: Ints, linked: bool = True) -> sparse.csr_matrix:
        edges = unique_edges(
            np.concatenate([half_edges(self.faces), self.links if linked else self.slits, *more_edges])
        )
        length = lengths(self.vertices[edges[:, 0]] - self.vertices[edges[:, 1]])
        return graph_laplacian(edges, len(self.vertices), 1 / (length / np.median(length) + 0.1))

    def without(self, vertices: Flags) -> Surface:
        """Less the parts that lie wholly among these vertices of the user's."""
        return self.subset((np.bincount(self.parts, ~vertices[self.originals]) > 0)[self.parts])

    def subset(self, keep: Flags) -> Surface:
        """Some of the parts. The user's vertices on the others become loose."""
        if keep.all():
            return self
        number = np.cumsum(keep) - 1
        faces, _ = submesh(self.faces, keep)
        number[~keep] = cKDTree(self.vertices[keep], balanced_tree=False).query(self.vertices[~keep])[1]
        loose = np.union1d(self.loose, np.flatnonzero(~keep[self.welded]))
        neighbours = submesh(self.neighbours, keep[self.faces[:, 0]])[0]
        slits = submesh(self.slits, keep)[0]
        return Surface(self.vertices[keep], faces, self.originals[keep], number[self.welded], loose, neighbours, slits)
