"""A private, tidy copy of a mesh: seams welded, bad faces dropped, normals outward."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.measures import area_normals, edge_lengths, lengths, sum_rows_by_label
from ..geometry.topology import argmin_by_group, components, consistent_signs, half_edges, twin_half_edges, unique_edges
from ..support.errors import SrnfError
from ..support.types import Flags, Floats, Ints
from .model import Mesh, label_of
from .surface import Surface

_WELD_DISTANCE = 2e-6  # of the mesh's radius: a few roundings of a 32-bit float
# A pose opens a seam if it parts the two sides by more than the sum of these two.
_OPEN_SEAM_GAP = 10  # weld distances
_POSE_ROUNDING = 3e-7  # of the pose's largest coordinate
_PAIRED_COPIES = 7  # later copies of a vertex that it is paired with
_SLIVER = 1e-6  # area over the squared longest edge
_CLEARLY_INSIDE_OUT = -0.25  # volume over the sum of its terms' sizes
_SMALL_PATCH = 0.2  # of the largest patch's area


class Repair:
    """Finds a mesh's seams once. Each choice of the seams to weld gives a surface, which is made once too."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._faces = _distinct_faces(mesh.faces)
        self._twins, self._on_boundary = twin_half_edges(self._faces)
        self._seams, self._attachments, self._weld_distance = _find_coincident_vertices(
            mesh.vertices, self._faces, self._on_boundary
        )
        self._surfaces: dict[bytes, Surface] = {}

    def surface(self, poses: Sequence[Floats] | Floats = (), *, attach: bool = True) -> Surface:
        """Weld the seams, and return the repaired surface.

        Parameters
        ----------
        poses : (k, n, 3) other positions of the mesh's vertices. Vertices that part in any of them stay unwelded.
        attach : whether a boundary that stands on inner vertices, as lashes do on the skin, is welded to them.

        Returns
        -------
        surface : the same object whenever the same vertices are welded.
        """
        pairs = np.concatenate([self._seams, self._attachments]) if attach else self._seams
        if len(pairs):
            for pose in poses:
                gaps = lengths(pose[pairs[:, 0]] - pose[pairs[:, 1]])
                max_gap = _OPEN_SEAM_GAP * self._weld_distance + _POSE_ROUNDING * np.abs(pose).max()
                pairs = pairs[gaps <= max_gap]
        key = hashlib.sha1(pairs.tobytes()).digest()
        if key not in self._surfaces:
            groups = components(pairs, len(self._mesh.vertices))
            representatives = np.unique(groups, return_index=True)[1][groups]
            self._surfaces[key] = self._weld(representatives)
        return self._surfaces[key]

    def _weld(self, representatives: Ints) -> Surface:
        """Build the surface on which each vertex is replaced by the lowest-numbered one that it is welded to."""
        points = self._mesh.vertices
        any_welded = bool((representatives != np.arange(len(points))).any())
        faces = _distinct_faces(representatives[self._faces]) if any_welded else self._faces

        normals = area_normals(points, faces)
        longest_edges = reduce(np.maximum, edge_lengths(points, faces).reshape(-1, 3).T)
        usable = lengths(normals) > _SLIVER * longest_edges**2
        if not usable.any():
            label = label_of(self._mesh)
            raise SrnfError(f"{label} has no face with any area. Use a surface, and check that its scale is not zero.")
        slits = unique_edges(half_edges(faces[~usable]))
        faces = faces[usable]
        normals = normals[usable]

        if any_welded or not usable.all():
            twins, on_boundary = twin_half_edges(faces)
        else:
            twins = self._twins
            on_boundary = self._on_boundary
        faces = _orient_outward(points, faces, normals, twins, on_boundary)

        used = np.bincount(faces.ravel(), minlength=len(points)) > 0
        originals = np.flatnonzero(used)
        new_index = np.cumsum(used) - 1
        welded = new_index[representatives]
        loose = np.flatnonzero(~used[representatives])
        if len(loose):
            welded[loose] = cKDTree(points[originals]).query(points[loose])[1]
        slits = new_index[slits[used[slits].all(axis=1)]]
        return Surface(points[originals], new_index[faces], originals, welded, loose, twins // 3, slits)


def _distinct_faces(faces: Ints) -> Ints:
    """Drop the faces that name a vertex twice, or that have the vertices of an earlier face."""
    lowest = reduce(np.minimum, faces.T)
    highest = reduce(np.maximum, faces.T)
    middle = reduce(np.add, faces.T) - lowest - highest
    keep = (lowest != middle) & (middle != highest)
    keys = lowest << 32 | middle
    order = np.lexsort((highest, keys))
    repeats_previous = (np.diff(keys[order]) == 0) & (np.diff(highest[order]) == 0)
    keep[order[1:][repeats_previous]] = False
    return faces[keep]


def _find_coincident_vertices(points: Floats, faces: Ints, on_boundary: Flags) -> tuple[Ints, Ints, float]:
    """Return pairs of vertices on seams, pairs where a boundary stands on an inner vertex, and the weld distance.

    A seam is made of boundaries, so a boundary vertex joins whatever lies on it. Inner vertices that
    coincide, as on closed lips, stay apart unless an edge joins them.
    """
    no_pairs = np.empty((0, 2), np.int64)
    if not len(faces):
        return no_pairs, no_pairs, 0.0
    first_corners = points[faces[:, 0]]
    weld_distance = _WELD_DISTANCE * lengths(first_corners - first_corners.mean(axis=0)).max()
    edges = half_edges(faces)
    collapsed_edges = edges[edge_lengths(points, faces) <= weld_distance]
    if not on_boundary.any():
        return collapsed_edges, no_pairs, weld_distance
    seams, attachments = _pair_boundary_vertices(points, np.unique(edges[on_boundary]), weld_distance)
    return np.concatenate([collapsed_edges, seams]), attachments, weld_distance


def _pair_boundary_vertices(points: Floats, boundary: Ints, weld_distance: float) -> tuple[Ints, Ints]:
    """Return pairs of boundary vertices on one spot, and pairs of one with an inner vertex, at most one a spot."""
    # Exact copies are listed once, since a tree is slow on a pile of equal points.
    spots, first_copy, spot_of = np.unique(points[boundary], axis=0, return_index=True, return_inverse=True)
    spot_of = spot_of.ravel()
    vertex_at_spot = boundary[first_copy]

    # Copies are paired with the next few too, so that a pose which parts a pile leaves each side joined.
    order = np.argsort(spot_of, kind="stable")
    seams = []
    for step in range(1, min(_PAIRED_COPIES + 1, len(boundary))):
        candidates = np.column_stack([order[:-step], order[step:]])
        on_one_spot = spot_of[candidates[:, 0]] == spot_of[candidates[:, 1]]
        seams.append(boundary[candidates[on_one_spot]])
    tree = cKDTree(spots)
    seams.append(vertex_at_spot[tree.query_pairs(weld_distance, output_type="ndarray")])

    inner = np.setdiff1d(np.arange(len(points)), boundary, assume_unique=True)
    distances, nearest_spot = tree.query(points[inner], distance_upper_bound=weld_distance)
    attached = np.flatnonzero(np.isfinite(distances))
    attached = attached[argmin_by_group(nearest_spot[attached], distances[attached])]
    return np.concatenate(seams), np.column_stack([vertex_at_spot[nearest_spot[attached]], inner[attached]])


def _orient_outward(points: Floats, faces: Ints, normals: Floats, twins: Ints, on_boundary: Flags) -> Ints:
    """Wind each patch as most of its area is wound, and then flip it if it is inside out."""
    origins = faces.ravel()
    wound_alike = origins[twins[:, 0]] != origins[twins[:, 1]]
    signs, patch = consistent_signs(twins // 3, wound_alike, len(faces))
    areas = lengths(normals)
    signs *= np.where(np.bincount(patch, signs * areas) < 0, -1, 1)[patch]

    # A patch's volume is the sum of the cones from its centre to its faces.
    patch_areas = np.bincount(patch, areas)
    first_corners = points[faces[:, 0]]
    centres = sum_rows_by_label(patch, areas[:, None] * first_corners, patch.max() + 1) / patch_areas[:, None]
    cone_volumes = signs * np.einsum("ij,ij->i", first_corners - centres[patch], normals)
    volumes = np.bincount(patch, cone_volumes)

    # A flat sheet has no inside, and a small open cup may be a socket: they follow the largest patch.
    volume_scales = np.bincount(patch, np.abs(cone_volumes)) + 1e-2 * patch_areas**1.5
    touches_boundary = reduce(np.logical_or, on_boundary.reshape(-1, 3).T)
    is_open = np.bincount(patch, touches_boundary) > 0
    inside_out = np.where(is_open, volumes < _CLEARLY_INSIDE_OUT * volume_scales, volumes < 0)
    follows_largest = is_open & (patch_areas < _SMALL_PATCH * patch_areas.max())
    inside_out[follows_largest] = inside_out[patch_areas.argmax()]
    flip = (signs < 0) != inside_out[patch]
    return np.where(flip[:, None], faces[:, [0, 2, 1]], faces)
