"""Mending the small defects of a segmentation: specks, islands, non-manifold spots and small handles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from ..geometry.manifolds import genus, handle_loops, label_corner_fans, non_manifold_vertices
from ..geometry.measures import area_normals, diagonal, edge_lengths, face_areas, lengths, vertex_areas
from ..geometry.topology import (
    adjacency_matrix,
    components,
    half_edges,
    indices_by_label,
    twin_half_edges,
    unique_edges,
)
from ..mesh.surface import Surface
from ..support.errors import SrnfError, warn
from ..support.types import Floats, Ints

_MAX_SPECK_AREA = 0.03  # of the area: a component up to this size is dropped
_MAX_ISLAND_AREA = 0.25  # of the area: a closed component up to this size is joined to the largest
_MAX_LOST_AREA = 0.1  # of the area: all that is dropped
_MAX_ISLAND_GAP = 4.0  # edge lengths, between an island and the rest
_LOOP_LIMITS = 8, 16, 32  # edge lengths: the longest loop around a handle that is cut, in each round
_MAX_LOOP_LENGTH = 0.5  # of the diagonal
_MIN_WIDENING = 1.15  # the ratio by which the surface must grow away from a cut, which a thin ring does not
_BAND_ROWS = 4  # rows of vertices in a band beside a cut
_MAX_HANDLES = 200


class _CutMesh(NamedTuple):
    """Faces on vertices of which several may be copies of one vertex of the surface."""

    originals: Ints  # (n,) for each vertex, the surface's vertex that it copies
    faces: Ints

    def split_fans(self, cut_edges: Ints | None = None) -> _CutMesh:
        """Give each fan of faces its own vertex. Faces are dropped only where a non-manifold edge remains."""
        originals, faces = self
        while len(faces):
            corner_fans, _ = label_corner_fans(faces, cut_edges)
            _, first_corners = np.unique(corner_fans, return_index=True)
            originals = originals[faces.ravel()[first_corners]]
            faces = corner_fans.reshape(-1, 3)
            cut_edges = None
            _, is_non_manifold = label_corner_fans(faces)
            if not is_non_manifold.any():
                break
            faces = faces[~is_non_manifold.reshape(-1, 3).any(axis=1)]
        return _CutMesh(originals, faces)

    def component_faces(self, points: Floats) -> list[Ints]:
        """Return the faces of each connected component, the largest in area first."""
        labels = components(_adjacent_faces(self.faces), len(self.faces))
        areas = np.bincount(labels, face_areas(points[self.originals], self.faces))
        face_indices = indices_by_label(labels)
        return [self.faces[face_indices[label]] for label in np.argsort(-areas)]


def mend_defects(surface: Surface, label: str) -> Surface:
    """Drop specks, join islands, split non-manifold vertices and cut small handles, with a warning.

    Parameters
    ----------
    surface : the repaired mesh.
    label : its name in messages.

    Returns
    -------
    A mended copy, in which each dropped vertex is welded to the nearest that stays. It is the surface itself if that
    has no such defects, or has parts that are neither specks nor islands.
    """
    points = surface.vertices
    pinch_count = len(non_manifold_vertices(surface.faces))
    if not (pinch_count or surface.parts.any() or genus(surface.faces)):
        return surface
    mesh = _CutMesh(np.arange(len(points)), surface.faces).split_fans()
    if not len(mesh.faces):
        return surface

    edge_length = float(np.median(edge_lengths(points, surface.faces)))
    joined = _join_islands(mesh, surface, _MAX_ISLAND_GAP * edge_length)
    if joined is None:
        return surface
    mesh, island_count = joined
    handle_count = genus(mesh.faces)
    if handle_count <= _MAX_HANDLES:
        mesh = _cut_small_handles(mesh, points, edge_length)

    kept_area = face_areas(points[mesh.originals], mesh.faces).sum()
    lost = max(1 - kept_area / surface.mass.sum(), 0)
    if lost > _MAX_LOST_AREA:
        raise SrnfError(f"{label} has specks or non-manifold edges on {lost:.0%} of its area. Smooth it, or remesh it.")
    if genus(mesh.faces) == 0:
        counts = {
            "specks": max(int(surface.parts.max()) - island_count, 0),
            "islands": island_count,
            "non-manifold vertices": pinch_count,
            "tiny handles": handle_count,
        }
        defects = ", ".join(f"{name}: {count}" for name, count in counts.items() if count)
        warn(f"{label} has small defects ({defects}). They were mended on a copy, which lost {lost:.2%} of its area.")
    return _to_surface(mesh, surface)


def _adjacent_faces(faces: Ints) -> Ints:
    twins, _ = twin_half_edges(faces)
    return twins // 3


def _to_surface(mesh: _CutMesh, original: Surface) -> Surface:
    vertices = original.vertices[mesh.originals]
    _, nearest = cKDTree(vertices).query(original.vertices)
    dropped = np.flatnonzero(~np.isin(original.welded, mesh.originals))
    return Surface(
        vertices,
        mesh.faces,
        original.originals[mesh.originals],
        nearest[original.welded],
        np.union1d(original.loose, dropped),
        _adjacent_faces(mesh.faces),
        np.empty((0, 2), np.int64),
    )


def _join_islands(mesh: _CutMesh, surface: Surface, max_gap: float) -> tuple[_CutMesh, int] | None:
    """Return the largest component with its islands joined on, and their number; None if another part is too large."""
    faces, *smaller_components = mesh.component_faces(surface.vertices)
    points = surface.vertices[mesh.originals]
    total_area = surface.mass.sum()
    island_count = 0
    for component in smaller_components:
        share = face_areas(points, component).sum() / total_area
        if share <= _MAX_SPECK_AREA:
            continue
        _, on_boundary = twin_half_edges(component)
        is_island = share < _MAX_ISLAND_AREA and not on_boundary.any()
        bridged = _bridge(points, faces, component, max_gap) if is_island else None
        if bridged is not None:
            faces = bridged
            island_count += 1
        elif surface.parts.any():
            return None
    return _CutMesh(mesh.originals, faces).split_fans(), island_count


def _bridge(points: Floats, mainland: Ints, island: Ints, max_gap: float) -> Ints | None:
    """Join two sets of faces by a tube between the nearest two that face each other, if those are near enough."""
    gaps, nearest = cKDTree(points[mainland].mean(axis=1)).query(points[island].mean(axis=1))
    alignment = np.einsum("ij,ij->i", area_normals(points, mainland)[nearest], area_normals(points, island))
    gaps[alignment >= 0] = np.inf
    if gaps.min() > max_gap:
        return None
    island_face = gaps.argmin()
    mainland_face = nearest[island_face]

    near_rim = mainland[mainland_face]
    corner_orders = [np.roll(island[island_face, ::-1], shift) for shift in range(3)]
    far_rim = min(corner_orders, key=lambda rim: lengths(points[rim] - points[near_rim]).sum())
    next_near = np.roll(near_rim, -1)
    next_far = np.roll(far_rim, -1)
    return np.vstack(
        [
            np.delete(mainland, mainland_face, axis=0),
            np.delete(island, island_face, axis=0),
            np.column_stack([near_rim, next_near, far_rim]),
            np.column_stack([next_near, next_far, far_rim]),
        ]
    )


def _cut_small_handles(mesh: _CutMesh, points: Floats, edge_length: float) -> _CutMesh:
    for limit in _LOOP_LIMITS:
        max_length = min(limit * edge_length, _MAX_LOOP_LENGTH * diagonal(points))
        while genus(mesh.faces):
            cut_mesh = _cut_one_handle(mesh, points, max_length, edge_length)
            if cut_mesh is None:
                break
            mesh = cut_mesh
    return mesh


def _cut_one_handle(mesh: _CutMesh, points: Floats, max_length: float, edge_length: float) -> _CutMesh | None:
    """Cut along the first short loop that lowers the genus, if there is one."""
    vertices = points[mesh.originals]
    handle_count = genus(mesh.faces)
    band_width = min(_BAND_ROWS * edge_length, _MAX_LOOP_LENGTH * diagonal(vertices) / 4)
    for loop in handle_loops(vertices, mesh.faces, max_length):
        if _is_on_thin_ring(vertices, mesh.faces, loop, band_width):
            continue
        loop_edges = np.column_stack([loop, np.roll(loop, 1)])
        opened = mesh.split_fans(loop_edges)
        largest = _CutMesh(opened.originals, opened.component_faces(points)[0]).split_fans()
        if genus(largest.faces) < handle_count:
            return largest
    return None


def _is_on_thin_ring(points: Floats, faces: Ints, loop: Ints, band_width: float) -> bool:
    """Tell whether a cut along the loop would leave two long stumps, by the areas of two bands beside it."""
    edges = unique_edges(half_edges(faces))
    edge_graph = adjacency_matrix(edges, len(points), lengths(points[edges[:, 0]] - points[edges[:, 1]]) + 1e-300)
    distances = csgraph.dijkstra(edge_graph, indices=loop, min_only=True, limit=3 * band_width)
    mass = vertex_areas(points, faces)

    def area_within(bands: int) -> float:
        # With a sharp edge, one band would get a whole row of vertices more than the other.
        return float(mass @ np.clip(0.5 + _BAND_ROWS * (bands - distances / band_width), 0, 1))

    first_band = area_within(1)
    second_band = area_within(2) - first_band
    return second_band < _MIN_WIDENING * first_band
