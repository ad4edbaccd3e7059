"""The topology of a surface: where it is no manifold, its genus, and its shortest loops."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..support.types import Flags, Floats, Ints
from .measures import lengths, sum_rows_by_label
from .topology import adjacency_matrix, components, edge_keys, half_edges, twin_half_edges, unique_edges


def label_corner_fans(faces: Ints, cut: Ints | None = None) -> tuple[Ints, Flags]:
    """Group the corners at each vertex into fans of faces that are joined by manifold edges.

    Parameters
    ----------
    faces : (m, 3) vertex indices.
    cut : (k, 2) edges at which fans end too.

    Returns
    -------
    fan : (3m,) label of each corner's fan.
    non_manifold : (3m,) flags of the half-edges that have no opposite twin and are on no boundary.
    """
    twins, manifold = twin_half_edges(faces)
    origins = faces.ravel()
    twins = twins[origins[twins[:, 0]] != origins[twins[:, 1]]]
    manifold[twins] = True
    if cut is not None:
        is_cut = np.isin(edge_keys(half_edges(faces)[twins[:, 0]]), edge_keys(cut))
        twins = twins[~is_cut]
    # Twin half-edges run in opposite directions, so one's start and the other's end are corners at one vertex.
    next_corners = twins - twins % 3 + (twins + 1) % 3
    corner_pairs = [np.column_stack([twins[:, side], next_corners[:, 1 - side]]) for side in (0, 1)]
    return components(np.concatenate(corner_pairs), faces.size), ~manifold


def non_manifold_vertices(faces: Ints) -> Ints:
    """Return the indices of the vertices around which the (m, 3) faces are no single disc or half disc."""
    fan, non_manifold = label_corner_fans(faces)
    first_corners = np.unique(fan, return_index=True)[1]
    fans_per_vertex = np.bincount(faces.ravel()[first_corners])
    return np.union1d(np.flatnonzero(fans_per_vertex > 1), half_edges(faces)[non_manifold])


def genus(faces: Ints) -> int:
    """Return the genus of the (m, 3) faces of one connected manifold, with its holes capped."""
    boundary = _boundary_edges(faces)
    hole_count = len(np.unique(components(boundary, faces.max() + 1)[boundary]))
    euler_characteristic = len(np.unique(faces)) - len(unique_edges(half_edges(faces))) + len(faces)
    return (2 - euler_characteristic - hole_count) // 2


def cap_holes(vertices: Floats, faces: Ints) -> tuple[Floats, Ints]:
    """Close each hole with a fan of triangles around its centre.

    Parameters
    ----------
    vertices : (n, 3) positions.
    faces : (m, 3) vertex indices.

    Returns
    -------
    vertices : (n + holes, 3) given vertices, followed by the centres.
    faces : (m + boundary edges, 3) given faces, followed by the fans.
    """
    boundary = _boundary_edges(faces)
    if not len(boundary):
        return vertices, faces
    origins = boundary[:, 0]
    hole = np.unique(components(boundary, len(vertices))[origins], return_inverse=True)[1]
    centres = sum_rows_by_label(hole, vertices[origins], hole.max() + 1) / np.bincount(hole)[:, None]
    caps = np.column_stack([boundary[:, ::-1], len(vertices) + hole])
    return np.concatenate([vertices, centres]), np.concatenate([faces, caps])


def handle_loops(vertices: Floats, faces: Ints, max_length: float) -> Iterator[Ints]:
    """Find loops around the handles of one connected manifold, each the shortest of its kind.

    A tree and a cotree (Eppstein, 2003) leave two rings of faces for each handle. A loop that crosses a ring once is a
    path from a vertex to its twin in the double cover.

    Parameters
    ----------
    vertices : (n, 3) positions.
    faces : (m, 3) vertex indices.
    max_length : the length from which loops are left out, in the vertices' units.

    Yields
    ------
    loop : (k,) vertex indices, in order.
    """
    count = len(vertices)
    closed_faces = cap_holes(vertices, faces)[1]
    twins = twin_half_edges(closed_faces)[0]
    edges = half_edges(closed_faces)[twins[:, 0]]
    dual_edges = twins // 3

    in_tree = _spanning_tree(edges, closed_faces.max() + 1)[1]
    off_tree = np.flatnonzero(~in_tree)
    face_parents, in_cotree = _spanning_tree(dual_edges[off_tree], len(closed_faces))
    is_cotree_edge = np.zeros(len(edges), bool)
    is_cotree_edge[off_tree[in_cotree]] = True
    left_face, right_face = dual_edges.T
    child_face = np.where(face_parents[left_face] == right_face, left_face, right_face)

    # No loop may run across a cap.
    off_caps = edges.max(axis=1) < count
    mesh_edges = edges[off_caps]
    edge_costs = lengths(vertices[mesh_edges[:, 0]] - vertices[mesh_edges[:, 1]]) + 1e-9 * max_length
    for generator in off_tree[~in_cotree]:
        in_ring = np.zeros(len(closed_faces), bool)
        for face in dual_edges[generator]:
            in_ring[_path_to_root(face_parents, face)] ^= True
        crosses_ring = is_cotree_edge & in_ring[child_face]
        crosses_ring[generator] = True
        crosses_ring = crosses_ring[off_caps]
        cover = _double_cover(mesh_edges, crosses_ring, edge_costs, count)
        loop = _shortest_loop(cover, np.unique(mesh_edges[crosses_ring, 0]), max_length)
        if loop is not None:
            yield loop


def _boundary_edges(faces: Ints) -> Ints:
    on_boundary = twin_half_edges(faces)[1]
    return half_edges(faces)[on_boundary]


def _path_to_root(parents: Ints, node: int) -> list[int]:
    path = [node]
    while parents[path[-1]] >= 0:
        path.append(int(parents[path[-1]]))
    return path


def _spanning_tree(edges: Ints, count: int) -> tuple[Ints, Flags]:
    """Return each node's parent in a spanning tree, and which of the edges are in the tree."""
    parents = csgraph.breadth_first_order(adjacency_matrix(edges, count), 0)[1]
    first, second = edges.T
    return parents, (parents[first] == second) | (parents[second] == first)


def _double_cover(edges: Ints, changes_sheet: Flags, costs: Floats, count: int) -> sparse.csr_matrix:
    """Build two copies of a graph, in which node i + count is the twin of node i."""
    first_sheet = edges + np.outer(changes_sheet, [0, count])
    second_sheet = (first_sheet + count) % (2 * count)
    return adjacency_matrix(np.vstack([first_sheet, second_sheet]), 2 * count, np.tile(costs, 2))


def _shortest_loop(cover: sparse.csr_matrix, starts: Ints, max_length: float) -> Ints | None:
    """Find the shortest path from any of the starts to its twin in a double cover."""
    count = cover.shape[0] // 2
    best_length = max_length
    best_loop = None
    for start in starts:
        twin = start + count
        distances, predecessors = csgraph.dijkstra(cover, indices=start, limit=best_length, return_predecessors=True)
        if distances[twin] < best_length:
            best_length = distances[twin]
            best_loop = np.array(_path_to_root(predecessors, twin)[1:]) % count
    return best_loop
