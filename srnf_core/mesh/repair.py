"""A private, tidy copy of a mesh: seams welded, bad faces dropped, normals outward."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from .._types import Flags, Floats, Ints
from ..errors import SrnfError
from .geometry import area_normals, lengths, sum_rows, vertex_areas
from .links import part_links
from .model import Mesh
from .topology import agreeing_signs, best_in_groups, components, half_edges, submesh, twin_half_edges, unique_edges

_WELD_DISTANCE = 2e-6  # of the mesh's radius: a few roundings of a 32-bit float
_FITS_THE_CACHE = 30_000  # vertices
_SLIVER = 1e-6  # area over the squared longest edge
_CLEARLY_INSIDE_OUT = -0.25  # volume over the sum of its terms' sizes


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
    def face_at(self) -> Ints:
        """One face at each vertex."""
        face = np.empty(len(self.vertices), np.int64)
        face[self.faces.ravel()] = np.repeat(np.arange(len(self.faces)), 3)
        return face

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
        number = np.argsort(order)
        by_vertex = np.argsort(number[self.faces[:, 0]], kind="stable")
        faces, neighbours = number[self.faces[by_vertex]], np.argsort(by_vertex)[self.neighbours]
        return Surface(
            self.vertices[order],
            faces,
            self.originals[order],
            number[self.welded],
            self.loose,
            neighbours,
            number[self.slits],
        )

    def without(self, vertices: Flags) -> Surface:
        """Less the parts that lie wholly among these vertices of the user's."""
        return self.subset((np.bincount(self.parts, ~vertices[self.originals]) > 0)[self.parts])

    def subset(self, keep: Flags) -> Surface:
        """Some of the parts. The user's vertices on the others become loose."""
        if keep.all():
            return self
        number = np.cumsum(keep) - 1
        faces, _ = submesh(self.faces, keep)
        number[~keep] = cKDTree(self.vertices[keep]).query(self.vertices[~keep])[1]
        loose = np.union1d(self.loose, np.flatnonzero(~keep[self.welded]))
        neighbours = submesh(self.neighbours, keep[self.faces[:, 0]])[0]
        slits = submesh(self.slits, keep)[0]
        return Surface(self.vertices[keep], faces, self.originals[keep], number[self.welded], loose, neighbours, slits)


def repair(mesh: Mesh, poses: Sequence[Floats] | Floats = (), *, attach: bool = True) -> Surface:
    """Vertices that part in any of `poses` stay unwelded. Without `attach`, so do lashes that stand on the skin."""
    points, faces = mesh.vertices, _distinct_faces(mesh.faces)
    twins, border = twin_half_edges(faces)
    leader = _weld(points, faces, border, poses, attach)
    changed = bool((leader != np.arange(len(points))).any())
    if changed:
        faces = _distinct_faces(leader[faces])
    normals = area_normals(points, faces)
    longest = _edge_lengths(points, faces).reshape(-1, 3).max(axis=1, initial=0)
    usable = lengths(normals) > _SLIVER * longest**2
    if not usable.any():
        raise SrnfError(
            f"{mesh._label} has no face with any area. Use a surface, and check that its scale is not zero."
        )
    slits, faces, normals = unique_edges(half_edges(faces[~usable])), faces[usable], normals[usable]
    if changed or not usable.all():
        twins, border = twin_half_edges(faces)
    faces = _oriented(points, faces, normals, twins, border)

    used = np.bincount(faces.ravel(), minlength=len(points)) > 0
    originals, number = np.flatnonzero(used), np.cumsum(used) - 1
    welded, loose = number[leader], np.flatnonzero(~used[leader])
    if len(loose):
        welded[loose] = cKDTree(points[originals]).query(points[loose])[1]
    slits = number[slits[used[slits].all(axis=1)]]
    return Surface(points[originals], number[faces], originals, welded, loose, twins // 3, slits)


def _edge_lengths(points: Floats, faces: Ints) -> Floats:
    return lengths(points.take(faces.ravel(), axis=0) - points.take(faces[:, [1, 2, 0]].ravel(), axis=0))


def _distinct_faces(faces: Ints) -> Ints:
    low, middle, high = np.sort(faces, axis=1).T
    key = low << 32 | middle
    order = np.lexsort((high, key))
    keep = (low != middle) & (middle != high)
    keep[order[1:][(np.diff(key[order]) == 0) & (np.diff(high[order]) == 0)]] = False
    return faces[keep]


def _weld(points: Floats, faces: Ints, border: Flags, poses: Sequence[Floats] | Floats, attach: bool) -> Ints:
    """For each vertex, the lowest-numbered one that it is welded to.

    A seam is made of borders, so a border vertex joins whatever lies on it. Inner vertices that
    coincide, as on closed lips, stay apart unless an edge joins them.
    """
    count = len(points)
    if not len(faces):
        return np.arange(count)
    on_faces = points[faces[:, 0]]
    reach = _WELD_DISTANCE * lengths(on_faces - on_faces.mean(axis=0)).max()
    edges = half_edges(faces)
    pairs = edges[_edge_lengths(points, faces) <= reach]
    if border.any():
        rim = np.unique(edges[border])
        pairs = np.concatenate([pairs, _coincident(points, rim, reach, attach)])
    for pose in poses if len(pairs) else ():
        pairs = pairs[lengths(pose[pairs[:, 0]] - pose[pairs[:, 1]]) <= 10 * reach + 3e-7 * np.abs(pose).max()]
    if not len(pairs):
        return np.arange(count)
    group = components(pairs, count)
    return np.unique(group, return_index=True)[1][group]


def _coincident(points: Floats, rim: Ints, reach: float, attach: bool) -> Ints:
    """Pairs of a border vertex and another vertex on the same spot; at most one inner vertex a spot."""
    # Exact copies are listed once, since a tree is slow on a pile of equal points.
    spots, first, spot_of = np.unique(points[rim], axis=0, return_index=True, return_inverse=True)
    spot_of = spot_of.ravel()
    order = np.argsort(spot_of, kind="stable")
    # Copies are paired with the next few too, so that a pose which parts a pile leaves each side joined.
    pairs = [
        rim[np.column_stack([order[:-step], order[step:]])[spot_of[order[:-step]] == spot_of[order[step:]]]]
        for step in range(1, min(8, len(rim)))
    ]
    tree = cKDTree(spots)
    pairs.append(rim[first][tree.query_pairs(reach, output_type="ndarray")])
    if not attach:
        return np.concatenate(pairs)
    inner = np.setdiff1d(np.arange(len(points)), rim, assume_unique=True)
    distance, spot = tree.query(points[inner], distance_upper_bound=reach)
    near = np.flatnonzero(np.isfinite(distance))
    near = near[best_in_groups(spot[near], distance[near])]
    return np.concatenate([*pairs, np.column_stack([rim[first[spot[near]]], inner[near]])])


def _oriented(points: Floats, faces: Ints, normals: Floats, twins: Ints, border: Flags) -> Ints:
    """Each patch turned the way of most of its area, and then outward if it is inside-out."""
    start = faces.ravel()
    sign, patch = agreeing_signs(twins // 3, start[twins[:, 0]] != start[twins[:, 1]], len(faces))
    area = lengths(normals)
    sign *= np.where(np.bincount(patch, sign * area) < 0, -1, 1)[patch]
    corner = points[faces[:, 0]]
    centres = sum_rows(patch, area[:, None] * corner, patch.max() + 1) / np.bincount(patch, area)[:, None]
    cones = sign * np.einsum("ij,ij->i", corner - centres[patch], normals)
    volume, patch_area = np.bincount(patch, cones), np.bincount(patch, area)
    # A flat sheet has no inside, and a small open cup may be a socket: they follow the largest patch.
    bound = np.bincount(patch, np.abs(cones)) + 1e-2 * patch_area**1.5
    is_open = np.bincount(patch, border.reshape(-1, 3).any(axis=1)) > 0
    inside_out = np.where(is_open, volume < _CLEARLY_INSIDE_OUT * bound, volume < 0)
    follows = is_open & (patch_area < 0.2 * patch_area.max())
    inside_out[follows] = inside_out[patch_area.argmax()]
    return np.where(((sign < 0) != inside_out[patch])[:, None], faces[:, [0, 2, 1]], faces)
