"""The topology of a surface: where it is no manifold, its genus, and its shortest loops."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..support.types import Flags, Floats, Ints
from .measures import lengths, sum_rows
from .topology import components, edge_keys, graph, half_edges, twin_half_edges, unique_edges


def fans(faces: Ints, cut: Ints | None = None) -> tuple[Ints, Flags]:
    """For each corner, its fan of faces, which ends at `cut` edges; and the half-edges on no plain edge or border."""
    twins, border = twin_half_edges(faces)
    twins = twins[faces.ravel()[twins[:, 0]] != faces.ravel()[twins[:, 1]]]
    border[twins] = True
    if cut is not None:
        twins = twins[~np.isin(edge_keys(half_edges(faces)[twins[:, 0]]), edge_keys(cut))]
    # Twin half-edges run opposite ways, so one's start and the other's end are corners at one vertex.
    ends = twins - twins % 3 + (twins + 1) % 3
    joined = np.concatenate([np.column_stack([twins[:, side], ends[:, 1 - side]]) for side in (0, 1)])
    return components(joined, faces.size), ~border


def pinches(faces: Ints) -> Ints:
    """The vertices around which the faces are no single disc or half disc."""
    fan, odd = fans(faces)
    counts = np.bincount(faces.ravel()[np.unique(fan, return_index=True)[1]])
    return np.union1d(np.flatnonzero(counts > 1), half_edges(faces)[odd])


def genus(faces: Ints) -> int:
    """Of one manifold piece, with its holes capped."""
    edges = half_edges(faces)
    rim = edges[twin_half_edges(faces)[1]]
    holes = len(np.unique(components(rim, faces.max() + 1)[rim]))
    return (2 - len(np.unique(faces)) + len(unique_edges(edges)) - len(faces) - holes) // 2


def capped(vertices: Floats, faces: Ints) -> tuple[Floats, Ints]:
    """The vertices and faces, followed by a fan on each hole."""
    rim = half_edges(faces)[twin_half_edges(faces)[1]]
    if not len(rim):
        return vertices, faces
    hole = np.unique(components(rim, len(vertices))[rim[:, 0]], return_inverse=True)[1]
    centres = sum_rows(hole, vertices[rim[:, 0]], hole.max() + 1) / np.bincount(hole)[:, None]
    caps = np.column_stack([rim[:, ::-1], len(vertices) + hole])
    return np.concatenate([vertices, centres]), np.concatenate([faces, caps])


def _to_the_root(parents: Ints, node: int) -> list[int]:
    path = [node]
    while parents[path[-1]] >= 0:
        path.append(int(parents[path[-1]]))
    return path


def _tree(pairs: Ints, count: int) -> tuple[Ints, Flags]:
    """Each node's parent in a spanning tree, and which of the pairs are its edges."""
    parents = csgraph.breadth_first_order(graph(pairs, count), 0)[1]
    return parents, (parents[pairs[:, 0]] == pairs[:, 1]) | (parents[pairs[:, 1]] == pairs[:, 0])


def handle_loops(vertices: Floats, faces: Ints, longest: float) -> Iterator[Ints]:
    """Loops of vertices around the handles of one manifold piece, each the shortest of its kind.

    A tree and a cotree (Eppstein, 2003) leave two rings of faces for each handle. A loop that crosses a ring once is a
    path from a vertex to its twin in the double cover.
    """
    count, closed = len(vertices), capped(vertices, faces)[1]
    twins = twin_half_edges(closed)[0]
    edges, sides = half_edges(closed)[twins[:, 0]], twins // 3
    spare = np.flatnonzero(~_tree(edges, closed.max() + 1)[1])
    parents, in_cotree = _tree(sides[spare], len(closed))
    real = np.flatnonzero(edges.max(axis=1) < count)
    spans = np.tile(lengths(np.subtract(*vertices[edges[real].T])) + 1e-9 * longest, 2)
    for start in spare[~in_cotree]:
        ring = np.zeros(len(closed), bool)
        for face in sides[start]:
            ring[_to_the_root(parents, face)] ^= True
        lower = np.where(parents[sides[:, 0]] == sides[:, 1], sides[:, 0], sides[:, 1])
        crossing = (np.isin(np.arange(len(edges)), spare[in_cotree]) & ring[lower]) | (np.arange(len(edges)) == start)
        sheet = edges[real] + np.outer(crossing[real], [0, count])
        cover: sparse.csr_matrix = graph(np.vstack([sheet, (sheet + count) % (2 * count)]), 2 * count, spans)
        best, loop = longest, None
        for vertex in np.unique(edges[real[crossing[real]], 0]):
            away, before = csgraph.dijkstra(cover, indices=vertex, limit=best, return_predecessors=True)
            if away[vertex + count] < best:
                best, loop = away[vertex + count], np.array(_to_the_root(before, vertex + count)[1:]) % count
        if loop is not None:
            yield loop
