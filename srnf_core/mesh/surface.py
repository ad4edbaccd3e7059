"""The repaired mesh that every job works on."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..geometry.laplacian import HarmonicInterpolator, graph_laplacian
from ..geometry.measures import diagonal, lengths, vertex_areas
from ..geometry.topology import components, half_edges, inverse_permutation, submesh, unique_edges
from ..support.types import Flags, Floats, Ints
from .links import contacts, part_links

_CONTACT_DISTANCE = 0.004  # of the diagonal
_FITS_THE_CACHE = 30_000  # vertices
_SORT_DIRECTION = np.array([2**-0.5, 3**-0.5, 6**-0.5])  # no two points of a grid are level along it


@dataclass
class Surface:
    """The repaired mesh, and the maps between its numbering and the user's.

    Attributes
    ----------
    vertices : (n, 3) positions.
    faces : (m, 3) vertex indices.
    originals : (n,) one of the user's vertices for each vertex here.
    welded : (user's vertices,) the vertex here for each of the user's. A loose one has its nearest.
    loose : the indices of the user's vertices that are on no usable face.
    neighbours : (k, 2) indices of faces that share an edge.
    slits : (s, 2) vertex indices of the edges of dropped faces.
    """

    vertices: Floats
    faces: Ints
    originals: Ints
    welded: Ints
    loose: Ints
    neighbours: Ints
    slits: Ints

    @cached_property
    def mass(self) -> Floats:
        """The (n,) area of each vertex."""
        return vertex_areas(self.vertices, self.faces)

    @cached_property
    def parts(self) -> Ints:
        """The (n,) label of each vertex's connected part."""
        edges = np.concatenate([self.faces[:, :2], self.faces[:, 1:], self.slits])
        return components(edges, len(self.vertices))

    @cached_property
    def links(self) -> Ints:
        """The (k, 2) pairs of vertices that hold the parts together and keep the slits shut."""
        return np.concatenate([self.slits, part_links(self.vertices, self.parts)])

    @cached_property
    def contacts(self) -> Ints:
        """The (k, 2) pairs of vertices where two parts touch."""
        return contacts(self.vertices, self.parts, _CONTACT_DISTANCE * diagonal(self.vertices))

    @cached_property
    def incident_face(self) -> Ints:
        """The (n,) index of one face at each vertex."""
        face_indices = np.empty(len(self.vertices), np.int64)
        face_indices[self.faces.ravel()] = np.repeat(np.arange(len(self.faces)), 3)
        return face_indices

    def with_links(self, extra_links: Ints) -> Surface:
        """Return a copy that has (k, 2) further links after its own."""
        surface = copy.copy(self)
        surface.links = np.concatenate([self.links, extra_links])
        return surface

    def check(self, user_vertex_count: int) -> None:
        """Raise a ValueError if an index is out of range. A file's arrays need it, as sparse matrices trust theirs."""
        vertex_count = len(self.vertices)
        bounds = [
            (self.originals, user_vertex_count),
            (self.neighbours, len(self.faces)),
            (self.faces, vertex_count),
            (self.welded, vertex_count),
            (self.slits, vertex_count),
            (self.links, vertex_count),
        ]
        out_of_range = any(((indices < 0) | (indices >= bound)).any() for indices, bound in bounds)
        if out_of_range or len(self.welded) != user_vertex_count:
            raise ValueError("an index is out of range")

    def in_cache_order(self) -> Surface:
        """Return the surface renumbered, if it is large, so that neighbours in space are neighbours in memory."""
        if len(self.vertices) < _FITS_THE_CACHE:
            return self
        vertex_order = _kd_tree_order(self.vertices)
        first_corners = inverse_permutation(vertex_order)[self.faces[:, 0]]
        # This is a stable argsort, with each face's index packed below its key.
        face_order = np.sort(first_corners << 32 | np.arange(len(self.faces))) & 0xFFFFFFFF
        return self._reorder(vertex_order, face_order)

    def in_standard_order(self) -> Surface:
        """Return the surface renumbered in an order that owes nothing to the user's, and keeps neighbours together."""
        heights = self.vertices @ _SORT_DIRECTION
        # Vertices on one spot, as on closed lips, are told apart by their faces.
        ring_heights = np.bincount(self.faces.ravel(), np.repeat(heights[self.faces].sum(axis=1), 3))
        vertex_order = np.lexsort((np.round(ring_heights, 9), heights))
        vertex_order = vertex_order[_kd_tree_order(self.vertices[vertex_order])]

        faces = inverse_permutation(vertex_order)[self.faces]
        lowest_first = (faces.argmin(axis=1)[:, None] + np.arange(3)) % 3
        first, second, third = np.take_along_axis(faces, lowest_first, axis=1).T
        face_order = np.lexsort((third, first << 32 | second))
        faces = np.column_stack([first, second, third])[face_order]
        surface = self._reorder(vertex_order, face_order)
        return replace(surface, faces=faces, slits=unique_edges(surface.slits))

    def _reorder(self, vertex_order: Ints, face_order: Ints) -> Surface:
        new_index = inverse_permutation(vertex_order)
        return Surface(
            vertices=self.vertices[vertex_order],
            faces=new_index[self.faces.take(face_order, axis=0)],
            originals=self.originals[vertex_order],
            welded=new_index[self.welded],
            loose=self.loose,
            neighbours=inverse_permutation(face_order)[self.neighbours],
            slits=new_index[self.slits],
        )

    def harmonic_fill(self, known: Flags, *extra_edges: Ints, linked: bool = True) -> HarmonicInterpolator:
        """Prepare the harmonic interpolation of values from some vertices to the others.

        Parameters
        ----------
        known : (n,) flags of the vertices whose values are given.
        extra_edges : (k, 2) further pairs of vertices between which values pass.
        linked : whether values pass from part to part along the links.

        Returns
        -------
        interpolate : fills in (n, d) values in place.
        """
        return HarmonicInterpolator(self.laplacian(*extra_edges, linked=linked), known)

    def laplacian(self, *extra_edges: Ints, linked: bool = True) -> sparse.csr_matrix:
        """Build a graph Laplacian in which short edges weigh more.

        Parameters
        ----------
        extra_edges : (k, 2) further pairs of vertices to join.
        linked : whether the links between parts count. The slits always do.

        Returns
        -------
        laplacian : (n, n), positive semidefinite.
        """
        links = self.links if linked else self.slits
        edges = unique_edges(np.concatenate([half_edges(self.faces), links, *extra_edges]))
        edge_lengths = lengths(self.vertices[edges[:, 0]] - self.vertices[edges[:, 1]])
        weights = 1 / (edge_lengths / np.median(edge_lengths) + 0.1)
        return graph_laplacian(edges, len(self.vertices), weights)

    def without(self, excluded: Flags) -> Surface:
        """Return the surface less the parts that are wholly excluded, given a flag for each of the user's vertices."""
        keep_part = np.bincount(self.parts, ~excluded[self.originals]) > 0
        return self.subset(keep_part[self.parts])

    def subset(self, keep: Flags) -> Surface:
        """Return the whole parts that (n,) flags keep. The user's vertices on the other parts become loose."""
        if keep.all():
            return self
        new_index = np.cumsum(keep) - 1
        new_index[~keep] = cKDTree(self.vertices[keep], balanced_tree=False).query(self.vertices[~keep])[1]
        keep_face = keep[self.faces[:, 0]]
        return Surface(
            vertices=self.vertices[keep],
            faces=submesh(self.faces, keep)[0],
            originals=self.originals[keep],
            welded=new_index[self.welded],
            loose=np.union1d(self.loose, np.flatnonzero(~keep[self.welded])),
            neighbours=submesh(self.neighbours, keep_face)[0],
            slits=submesh(self.slits, keep)[0],
        )


def _kd_tree_order(points: Floats) -> Ints:
    """Return the points' indices in the order of a k-d tree's leaves."""
    return cKDTree(points, balanced_tree=False, compact_nodes=False).indices
