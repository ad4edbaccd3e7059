"""Edges, neighbours and connected parts."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..support.types import Flags, Floats, Ints


def half_edges(faces: Ints) -> Ints:
    """(3m, 2): row 3f + i runs from corner i of face f to the next corner."""
    return np.column_stack([faces.ravel(), faces[:, [1, 2, 0]].ravel()])


def edge_keys(edges: Ints) -> Ints:
    """One number an edge, whichever way it runs."""
    first, second = edges.astype(np.int64, copy=False).T
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def edges_of_keys(keys: Ints) -> Ints:
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def distinct(values: Ints) -> Ints:
    """The sorted distinct values. Newer numpy hashes in `unique`, which is slower on millions of integers."""
    values = np.sort(values)
    return values[np.diff(values, prepend=values[:1] - 1) != 0]


def unique_edges(edges: Ints) -> Ints:
    return edges_of_keys(distinct(edge_keys(edges[edges[:, 0] != edges[:, 1]])))


def twin_half_edges(faces: Ints) -> tuple[Ints, Flags]:
    """The pairs of half-edges that are alone on their edge, and which half-edges lie on a border."""
    keys = edge_keys(half_edges(faces))
    order = np.argsort(keys)
    same = np.concatenate([[False], np.diff(keys[order]) == 0, [False, False]])
    paired = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:])
    border = np.empty(len(keys), bool)
    border[order] = ~same[:-2] & ~same[1:-1]
    first, second = order[paired], order[paired + 1]
    return np.column_stack([np.minimum(first, second), np.maximum(first, second)]), border


def graph(edges: Ints, count: int, weights: Floats | None = None) -> sparse.csr_matrix:
    """The symmetric matrix of a list of edges."""
    weights = np.ones(len(edges)) if weights is None else weights
    return sparse.csr_matrix((np.tile(weights, 2), (edges.T.ravel(), edges.T[::-1].ravel())), (count, count))


def components(edges: Ints, count: int) -> Ints:
    """Each node's connected part, numbered in the order in which the parts first appear."""
    matrix = sparse.csr_matrix((np.ones(len(edges), bool), tuple(edges.T)), (count, count))
    return csgraph.connected_components(matrix, directed=False)[1].astype(np.int64)


def agreeing_signs(edges: Ints, agree: Flags, count: int) -> tuple[Floats, Ints]:
    """Signs (±1) that are equal across the edges that agree and opposite across the others, and the parts.

    Where no such signs exist, as on a Möbius strip, the part keeps +1.
    """
    if agree.all():
        return np.ones(count), components(edges, count)
    # Node i + count stands for node i negated.
    shift = np.where(agree, 0, count)
    doubled = np.concatenate(
        [edges + np.column_stack([0 * shift, shift]), edges + np.column_stack([0 * shift + count, count - shift])]
    )
    plain, negated = components(doubled, 2 * count).reshape(2, count)
    return np.where(plain <= negated, 1.0, -1.0), np.unique(np.minimum(plain, negated), return_inverse=True)[1]


def best_in_groups(groups: Ints, cost: Floats) -> Ints:
    """The position of the lowest cost in each group, in the groups' order."""
    order = np.lexsort((cost, groups))
    return order[np.diff(groups[order], prepend=-1) != 0]


def inverse_order(order: Ints) -> Ints:
    """Each number's position in a permutation."""
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return position


def members(labels: Ints) -> list[Ints]:
    """The positions that hold each label from 0 up."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def submesh(faces: Ints, keep: Flags) -> tuple[Ints, Ints]:
    """The faces whose vertices are all kept, renumbered, and their old numbers."""
    kept = np.flatnonzero(keep[faces].all(axis=1))
    return (np.cumsum(keep) - 1)[faces[kept]], kept
