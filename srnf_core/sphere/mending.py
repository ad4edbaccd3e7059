"""Mending the small defects of a segmentation: specks, islands, non-manifold spots and small handles."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from ..geometry.manifolds import fans, genus, handle_loops, pinches
from ..geometry.measures import area_normals, diagonal, edge_lengths, face_areas, lengths, vertex_areas
from ..geometry.topology import components, graph, half_edges, members, twin_half_edges, unique_edges
from ..mesh.surface import Surface
from ..support.errors import SrnfError, warn
from ..support.types import Floats, Ints

_SPECK, _ISLAND, _MOST_CUT = 0.03, 0.25, 0.1  # of the area: a part that is dropped, one that is joined, and all drops
_GAP = 4.0  # edges, that an island may lie from the rest
_LOOPS, _WIDEST = (8, 16, 32), 0.5  # the longest loop around a handle that is cut: in edges, and of the diagonal
_WIDENING = 1.15  # by which a surface grows away from a cut, where no thin ring is cut
_ROWS = 4  # of vertices in a band beside a cut
_MOST_HANDLES = 200


class _Sheet(NamedTuple):
    """Faces on vertices, of which several may stand for one of the surface's."""

    homes: Ints
    faces: Ints

    def split(self, cut: Ints | None = None) -> "_Sheet":
        """Each fan gets a vertex of its own. Faces go only where that still leaves a crowded edge."""
        homes, faces = self
        while len(faces):
            fan = fans(faces, cut)[0]
            homes, faces, cut = homes[faces.ravel()[np.unique(fan, return_index=True)[1]]], fan.reshape(-1, 3), None
            if not (odd := fans(faces)[1]).any():
                break
            faces = faces[~odd.reshape(-1, 3).any(axis=1)]
        return _Sheet(homes, faces)

    def pieces(self, points: Floats) -> list[Ints]:
        """The faces of each, the largest first."""
        piece = components(twin_half_edges(self.faces)[0] // 3, len(self.faces))
        groups, areas = members(piece), np.bincount(piece, face_areas(points[self.homes], self.faces))
        return [self.faces[groups[number]] for number in np.argsort(-areas)]


def _joined(points: Floats, whole: Ints, island: Ints, reach: float) -> Ints | None:
    """By a tube between the nearest two faces, if they look at each other."""
    centres, normals = zip(
        *((points[own].mean(axis=1), area_normals(points, own)) for own in (whole, island)), strict=True
    )
    apart, near = cKDTree(centres[0]).query(centres[1])
    apart[np.einsum("ij,ij->i", normals[0][near], normals[1]) >= 0] = np.inf
    if apart.min() > reach:
        return None
    first, second = near[apart.argmin()], apart.argmin()
    own = whole[first]
    other = min(
        (np.roll(island[second, ::-1], turn) for turn in range(3)),
        key=lambda each: lengths(points[each] - points[own]).sum(),
    )
    tube = (
        np.column_stack([own, np.roll(own, -1), other]),
        np.column_stack([np.roll(own, -1), np.roll(other, -1), other]),
    )
    return np.vstack([np.delete(whole, first, axis=0), np.delete(island, second, axis=0), *tube])


def _is_on_a_ring(points: Floats, faces: Ints, loop: Ints, reach: float) -> bool:
    """A cut there would leave two long stumps."""
    edges = unique_edges(half_edges(faces))
    paths = graph(edges, len(points), lengths(np.subtract(*points[edges.T])) + 1e-300)
    away, mass = csgraph.dijkstra(paths, indices=loop, min_only=True, limit=3 * reach), vertex_areas(points, faces)
    # With a sharp edge, one band would get a whole row of vertices more than the other.
    near, both = (mass @ np.clip(0.5 + _ROWS * (bands - away / reach), 0, 1) for bands in (1, 2))
    return bool(both - near < _WIDENING * near)


def _with_a_handle_less(sheet: _Sheet, points: Floats, longest: float, step: float) -> _Sheet | None:
    own, handles = points[sheet.homes], genus(sheet.faces)
    for loop in handle_loops(own, sheet.faces, longest):
        if not _is_on_a_ring(own, sheet.faces, loop, min(_ROWS * step, _WIDEST * diagonal(own) / 4)):
            cut = sheet.split(np.column_stack([loop, np.roll(loop, 1)]))
            if genus((cut := _Sheet(cut.homes, cut.pieces(points)[0]).split()).faces) < handles:
                return cut
    return None


def mended(surface: Surface, label: str) -> Surface:
    """The surface itself, if it has no such defects, or has others too. What is dropped takes its nearest vertex."""
    points, area, pinched = surface.vertices, surface.mass.sum(), len(pinches(surface.faces))
    if not (pinched or surface.parts.any() or genus(surface.faces)):
        return surface
    sheet, step = (
        _Sheet(np.arange(len(points)), surface.faces).split(),
        float(np.median(edge_lengths(points, surface.faces))),
    )
    if not len(sheet.faces):
        return surface
    (whole, *others), own, islands = sheet.pieces(points), points[sheet.homes], 0
    for piece in others:
        if (share := face_areas(own, piece).sum() / area) > _SPECK:
            is_island = share < _ISLAND and not twin_half_edges(piece)[1].any()
            if (joined := _joined(own, whole, piece, _GAP * step) if is_island else None) is not None:
                whole, islands = joined, islands + 1
            elif surface.parts.any():
                return surface
    sheet = _Sheet(sheet.homes, whole).split()
    handles = genus(sheet.faces)
    for edges in _LOOPS if handles <= _MOST_HANDLES else ():
        longest = min(edges * step, _WIDEST * diagonal(points))
        while genus(sheet.faces) and (cut := _with_a_handle_less(sheet, points, longest, step)):
            sheet = cut
    lost = max(1 - face_areas(points[sheet.homes], sheet.faces).sum() / area, 0)
    if lost > _MOST_CUT:
        raise SrnfError(f"{label} has specks or non-manifold edges on {lost:.0%} of its area. Smooth it, or remesh it.")
    specks = max(int(surface.parts.max()) - islands, 0)
    counts = {"specks": specks, "islands": islands, "non-manifold vertices": pinched, "tiny handles": handles}
    if not genus(sheet.faces):
        found = ", ".join(f"{name}: {count}" for name, count in counts.items() if count)
        warn(f"{label} has small defects ({found}). They were mended on a copy, which lost {lost:.2%} of its area.")
    number = cKDTree(points[sheet.homes]).query(points)[1]
    loose = np.union1d(surface.loose, np.flatnonzero(~np.isin(surface.welded, sheet.homes)))
    neighbours, none = twin_half_edges(sheet.faces)[0] // 3, np.empty((0, 2), np.int64)
    return Surface(
        points[sheet.homes],
        sheet.faces,
        surface.originals[sheet.homes],
        number[surface.welded],
        loose,
        neighbours,
        none,
    )
