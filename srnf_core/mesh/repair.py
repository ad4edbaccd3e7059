"""A private, tidy copy of a mesh: seams welded, bad faces dropped, normals outward."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.measures import area_normals, edge_lengths, lengths, sum_rows
from ..geometry.topology import agreeing_signs, best_in_groups, components, half_edges, twin_half_edges, unique_edges
from ..support.errors import SrnfError
from ..support.types import Flags, Floats, Ints
from .model import Mesh, label_of
from .surface import Surface

_WELD_DISTANCE = 2e-6  # of the mesh's radius: a few roundings of a 32-bit float
_SLIVER = 1e-6  # area over the squared longest edge
_CLEARLY_INSIDE_OUT = -0.25  # volume over the sum of its terms' sizes


class Repair:
    """Finds a mesh's seams once. Each way of welding them gives a surface, which is made once too."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self._faces = mesh, _distinct_faces(mesh.faces)
        self._twins = twin_half_edges(self._faces)
        self._seams, self._roots, self._reach = _coincidences(mesh.vertices, self._faces, self._twins[1])
        self._made: dict[bytes, Surface] = {}

    def surface(self, poses: Sequence[Floats] | Floats = (), *, attach: bool = True) -> Surface:
        """Vertices that part in any of `poses` stay unwelded. Without `attach`, so do lashes that stand on the skin."""
        pairs = np.concatenate([self._seams, self._roots]) if attach else self._seams
        for pose in poses if len(pairs) else ():
            apart = lengths(pose[pairs[:, 0]] - pose[pairs[:, 1]])
            pairs = pairs[apart <= 10 * self._reach + 3e-7 * np.abs(pose).max()]
        if (key := hashlib.sha1(pairs.tobytes()).digest()) not in self._made:
            group = components(pairs, len(self._mesh.vertices))
            leader = np.unique(group, return_index=True)[1][group]
            self._made[key] = _welded(self._mesh, self._faces, *self._twins, leader)
        return self._made[key]


def _welded(mesh: Mesh, faces: Ints, twins: Ints, border: Flags, leader: Ints) -> Surface:
    """`leader` is, for each vertex, the lowest-numbered one that it is welded to."""
    points = mesh.vertices
    changed = bool((leader != np.arange(len(points))).any())
    if changed:
        faces = _distinct_faces(leader[faces])
    normals = area_normals(points, faces)
    longest = reduce(np.maximum, edge_lengths(points, faces).reshape(-1, 3).T)
    usable = lengths(normals) > _SLIVER * longest**2
    if not usable.any():
        raise SrnfError(
            f"{label_of(mesh)} has no face with any area. Use a surface, and check that its scale is not zero."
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


def _distinct_faces(faces: Ints) -> Ints:
    low, high = reduce(np.minimum, faces.T), reduce(np.maximum, faces.T)
    middle = reduce(np.add, faces.T) - low - high
    key = low << 32 | middle
    order = np.lexsort((high, key))
    keep = (low != middle) & (middle != high)
    keep[order[1:][(np.diff(key[order]) == 0) & (np.diff(high[order]) == 0)]] = False
    return faces[keep]


def _coincidences(points: Floats, faces: Ints, border: Flags) -> tuple[Ints, Ints, float]:
    """Pairs of vertices on seams, pairs where a border stands on an inner vertex, and how near both lie.

    A seam is made of borders, so a border vertex joins whatever lies on it. Inner vertices that
    coincide, as on closed lips, stay apart unless an edge joins them.
    """
    none = np.empty((0, 2), np.int64)
    if not len(faces):
        return none, none, 0.0
    on_faces = points[faces[:, 0]]
    reach = _WELD_DISTANCE * lengths(on_faces - on_faces.mean(axis=0)).max()
    edges = half_edges(faces)
    collapsed = edges[edge_lengths(points, faces) <= reach]
    seams, roots = _on_the_rim(points, np.unique(edges[border]), reach) if border.any() else (none, none)
    return np.concatenate([collapsed, seams]), roots, reach


def _on_the_rim(points: Floats, rim: Ints, reach: float) -> tuple[Ints, Ints]:
    """Pairs of border vertices on one spot, and pairs of one with an inner vertex; at most one of those a spot."""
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
    inner = np.setdiff1d(np.arange(len(points)), rim, assume_unique=True)
    distance, spot = tree.query(points[inner], distance_upper_bound=reach)
    near = np.flatnonzero(np.isfinite(distance))
    near = near[best_in_groups(spot[near], distance[near])]
    return np.concatenate(pairs), np.column_stack([rim[first[spot[near]]], inner[near]])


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
    is_open = np.bincount(patch, reduce(np.logical_or, border.reshape(-1, 3).T)) > 0
    inside_out = np.where(is_open, volume < _CLEARLY_INSIDE_OUT * bound, volume < 0)
    follows = is_open & (patch_area < 0.2 * patch_area.max())
    inside_out[follows] = inside_out[patch_area.argmax()]
    return np.where(((sign < 0) != inside_out[patch])[:, None], faces[:, [0, 2, 1]], faces)
