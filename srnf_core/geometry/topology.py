"""Edges, neighbours and connected components."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..support.types import Flags, Floats, Ints


def half_edges(faces: Ints) -> Ints:
    """Return the (3m, 2) half-edges of (m, 3) faces. Row 3f + i runs from corner i of face f to the next corner."""
    return np.column_stack([faces.ravel(), faces[:, [1, 2, 0]].ravel()])


def edge_keys(edges: Ints) -> Ints:
    """Pack (e, 2) edges into (e,) integers, which are the same for both directions of an edge."""
    first, second = edges.astype(np.int64, copy=False).T
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def edges_of_keys(keys: Ints) -> Ints:
    """Unpack (e,) edge keys into (e, 2) edges, with the lower index first."""
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def _sorted_unique(values: Ints) -> Ints:
    """Newer numpy hashes in `unique`, which is slower than this on millions of integers."""
    values = np.sort(values)
    return values[np.diff(values, prepend=values[:1] - 1) != 0]


def unique_edges(edges: Ints) -> Ints:
    """Return each undirected edge among (e, 2) once, sorted, and none that joins a node to itself."""
    keys = edge_keys(edges[edges[:, 0] != edges[:, 1]])
    return edges_of_keys(_sorted_unique(keys))


def twin_half_edges(faces: Ints) -> tuple[Ints, Flags]:
    """Pair the half-edges of the edges that have exactly two faces.

    Parameters
    ----------
    faces : (m, 3) vertex indices.

    Returns
    -------
    twins : (k, 2) half-edge indices, the lower first.
    on_boundary : (3m,) flags of the half-edges that are alone on their edge.
    """
    keys = edge_keys(half_edges(faces))
    order = np.argsort(keys)
    repeats = np.concatenate([[False], np.diff(keys[order]) == 0, [False, False]])
    same_as_previous = repeats[:-2]
    same_as_next = repeats[1:-1]
    next_has_another = repeats[2:]
    pair_starts = np.flatnonzero(same_as_next & ~same_as_previous & ~next_has_another)
    on_boundary = np.empty(len(keys), bool)
    on_boundary[order] = ~same_as_previous & ~same_as_next
    first = order[pair_starts]
    second = order[pair_starts + 1]
    return np.column_stack([np.minimum(first, second), np.maximum(first, second)]), on_boundary


def adjacency_matrix(edges: Ints, count: int, weights: Floats | None = None) -> sparse.csr_matrix:
    """Build the adjacency matrix of an undirected graph.

    Parameters
    ----------
    edges : (e, 2) node indices. The weights of an edge that is listed twice add up.
    count : the number of nodes.
    weights : (e,) weight of each edge, 1 by default.

    Returns
    -------
    adjacency : (count, count) symmetric matrix.
    """
    if weights is None:
        weights = np.ones(len(edges))
    rows = edges.T.ravel()
    columns = edges.T[::-1].ravel()
    return sparse.csr_matrix((np.tile(weights, 2), (rows, columns)), (count, count))


def components(edges: Ints, count: int) -> Ints:
    """Label the connected components of a graph.

    Parameters
    ----------
    edges : (e, 2) node indices.
    count : the number of nodes.

    Returns
    -------
    labels : (count,), numbered in the order in which the components first appear.
    """
    adjacency = sparse.csr_matrix((np.ones(len(edges), bool), tuple(edges.T)), (count, count))
    return csgraph.connected_components(adjacency, directed=False)[1].astype(np.int64)


def consistent_signs(edges: Ints, agree: Flags, count: int) -> tuple[Floats, Ints]:
    """Give the nodes signs that are equal across the edges that agree, and opposite across the others.

    Parameters
    ----------
    edges : (e, 2) node indices.
    agree : (e,) flags.
    count : the number of nodes.

    Returns
    -------
    signs : (count,) of ±1. Where no such signs exist, as on a Möbius strip, the component keeps +1.
    labels : (count,) connected component of each node.
    """
    if agree.all():
        return np.ones(count), components(edges, count)
    # In this double cover, node i + count stands for node i negated.
    first, second = edges.T
    shift = np.where(agree, 0, count)
    from_positive = np.column_stack([first, second + shift])
    from_negative = np.column_stack([first + count, second + count - shift])
    positive, negative = components(np.concatenate([from_positive, from_negative]), 2 * count).reshape(2, count)
    signs = np.where(positive <= negative, 1.0, -1.0)
    labels = np.unique(np.minimum(positive, negative), return_inverse=True)[1]
    return signs, labels


def argmin_by_group(groups: Ints, cost: Floats) -> Ints:
    """Find the lowest cost in each group.

    Parameters
    ----------
    groups : (k,) labels from 0 up.
    cost : (k,) numbers.

    Returns
    -------
    indices : one for each label that occurs, in the labels' order.
    """
    order = np.lexsort((cost, groups))
    starts_group = np.diff(groups[order], prepend=-1) != 0
    return order[starts_group]


def inverse_permutation(order: Ints) -> Ints:
    """Return the (n,) position of each index in an (n,) permutation."""
    positions = np.empty_like(order)
    positions[order] = np.arange(len(order))
    return positions


def indices_by_label(labels: Ints) -> list[Ints]:
    """Return, for each label from 0 up, the indices at which it stands in (k,) labels."""
    group_ends = np.cumsum(np.bincount(labels))
    return np.split(np.argsort(labels, kind="stable"), group_ends[:-1])


def submesh(faces: Ints, keep: Flags) -> tuple[Ints, Ints]:
    """Select the faces whose vertices are all kept.

    Parameters
    ----------
    faces : (m, c) vertex indices. Edges will do too.
    keep : (n,) flags of the vertices.

    Returns
    -------
    faces : (k, c) indices into the kept vertices.
    face_indices : (k,) index of each among the given faces.
    """
    face_indices = np.flatnonzero(keep[faces].all(axis=1))
    new_index = np.cumsum(keep) - 1
    return new_index[faces[face_indices]], face_indices
