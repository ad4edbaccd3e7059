"""Cutting out the small defects of a segmentation: specks, non-manifold spots and tiny handles."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from ..geometry.measures import diagonal, edge_lengths, face_areas, lengths
from ..geometry.topology import components, graph, half_edges, twin_half_edges, unique_edges
from ..mesh.surface import Surface
from ..support.errors import SrnfError, warn
from ..support.types import Flags, Floats, Ints

_SPECK, _MOST_CUT = 0.03, 0.1  # of the area: one loose part, and all that is cut out
_REACHES = 1.5, 2.0, 2.5, 3.0, 4.0, 5.0  # in edges: the patches in which a handle is sought
_WIDEST = 0.1  # of the diagonal: a patch that reaches further would take a real handle
_TRIES = 12


def _fans(faces: Ints) -> tuple[Ints, Flags]:
    """For each corner, the fan of faces that it is in; and which half-edges are on no plain edge or border."""
    twins, border = twin_half_edges(faces)
    twins = twins[faces.ravel()[twins[:, 0]] != faces.ravel()[twins[:, 1]]]
    # Twin half-edges run opposite ways, so one's start and the other's end are corners at one vertex.
    ends = twins - twins % 3 + (twins + 1) % 3
    fan = components(
        np.concatenate([np.column_stack([twins[:, side], ends[:, 1 - side]]) for side in (0, 1)]), faces.size
    )
    border[twins] = True
    return fan, ~border


def pinches(faces: Ints) -> Ints:
    """The vertices around which the faces are no single disc or half disc."""
    fan, odd = _fans(faces)
    fans = np.bincount(faces.ravel()[np.unique(fan, return_index=True)[1]])
    return np.union1d(np.flatnonzero(fans > 1), half_edges(faces)[odd])


def genus(faces: Ints) -> int:
    """Of one manifold piece, with its holes capped."""
    edges = half_edges(faces)
    rim = edges[twin_half_edges(faces)[1]]
    holes = len(np.unique(components(rim, faces.max() + 1)[rim]))
    return (2 - len(np.unique(faces)) + len(unique_edges(edges)) - len(faces) - holes) // 2


def _manifold(surface: Surface, faces: Ints) -> Ints:
    """The largest piece that is left once the faces at every pinch are gone."""
    while len(faces):
        piece = components(twin_half_edges(faces)[0] // 3, len(faces))
        faces = faces[piece == np.bincount(piece, face_areas(surface.vertices, faces)).argmax()]
        if not len(bad := pinches(faces)):
            break
        faces = faces[~np.isin(faces, bad).any(axis=1)]
    return faces


def _paths(points: Floats, faces: Ints) -> sparse.csr_matrix:
    edges = unique_edges(half_edges(faces))
    return graph(edges, len(points), lengths(points[edges[:, 0]] - points[edges[:, 1]]) + 1e-300)


def _is_tiny(surface: Surface, before: Ints, after: Ints, reach: float) -> bool:
    """Whether a cut lost little, and left no long stumps, as it would of a thin ring."""
    points = surface.vertices
    if face_areas(points, before).sum() - face_areas(points, after).sum() > _SPECK * surface.mass.sum():
        return False
    gone = np.setdiff1d(before, after)
    away = csgraph.dijkstra(_paths(points, before), indices=gone, min_only=True, limit=4 * reach)
    near, far = (surface.mass[(away > start * reach) & (away <= (start + 2) * reach)].sum() for start in (0, 2))
    return bool(far > 1.25 * near)


def _without_handles(surface: Surface, faces: Ints) -> Ints:
    """A patch that is no disc goes round something. If cutting it out lowers the genus, that was a handle."""
    points, random, handles = surface.vertices, np.random.default_rng(0), genus(faces)
    step = np.median(edge_lengths(points, faces))
    for reach in (reach for reach in np.repeat(_REACHES, _TRIES) if reach * step <= _WIDEST * diagonal(points)):
        if not handles:
            break
        edges, used = unique_edges(half_edges(faces)), np.unique(faces)
        seeds = random.choice(used, 1 + int(len(used) / (2.5 * reach**2)), replace=False)
        search = {"min_only": True, "return_predecessors": True, "limit": 1.5 * reach * step}
        owner = np.maximum(csgraph.dijkstra(_paths(points, faces), indices=seeds, **search)[2] + 1, 0)
        vertices, sides, cells = (
            np.bincount(owner[own[(owner[own] == owner[own[:, :1]]).all(axis=1), 0]], minlength=len(points) + 1)
            for own in (used[:, None], edges, faces)
        )
        for patch in np.intersect1d(np.flatnonzero(vertices - sides + cells < 1), seeds + 1):
            cut = _manifold(surface, faces[~(owner[faces] == patch).any(axis=1)])
            if len(cut) and genus(cut) < handles and _is_tiny(surface, faces, cut, float(2 * step)):
                faces, handles = cut, genus(cut)
    return faces


def mended(surface: Surface, label: str) -> Surface:
    """The surface itself, if it has no such defects, or has others too. What is cut out takes its nearest vertex."""
    area, pinched = np.sort(np.bincount(surface.parts, surface.mass)), len(pinches(surface.faces))
    if (area[:-1] > _SPECK * area.sum()).any() or not len(whole := _manifold(surface, surface.faces)):
        return surface
    handles = genus(whole)
    faces = _without_handles(surface, whole) if handles else whole
    lost = 1 - face_areas(surface.vertices, faces).sum() / area.sum()
    if len(faces) == len(surface.faces):
        return surface
    if lost > _MOST_CUT:
        raise SrnfError(
            f"{label} has specks, handles or non-manifold edges on {lost:.0%} of its area. "
            f"Smooth the segmentation, or remesh it."
        )
    counts = {"specks": len(area) - 1, "non-manifold vertices": pinched, "tiny handles": handles}
    if not genus(faces):
        found = ", ".join(f"{name}: {count}" for name, count in counts.items() if count)
        warn(f"{label} has small defects ({found}). They were mended on a copy, which changed {lost:.2%} of its area.")
    used = np.unique(faces)
    number = cKDTree(surface.vertices[used]).query(surface.vertices)[1]
    number[used] = np.arange(len(used))
    none = np.empty((0, 2), np.int64)
    loose = np.union1d(surface.loose, np.flatnonzero(~np.isin(surface.welded, used)))
    return Surface(
        surface.vertices[used],
        number[faces],
        surface.originals[used],
        number[surface.welded],
        loose,
        twin_half_edges(faces)[0] // 3,
        none,
    )
