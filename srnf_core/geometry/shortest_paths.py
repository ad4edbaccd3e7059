"""Shortest paths between all nodes of a small graph."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..support.types import Floats
from .topology import inverse_permutation


def all_pairs_distances(edge_lengths: sparse.csr_matrix) -> Floats:
    """Compute the length of the shortest path between each two nodes.

    Nodes are eliminated as in a banded Cholesky factor, with sums for products and minima for sums. On a stand-in
    that is three times as quick as Dijkstra's method.

    Parameters
    ----------
    edge_lengths : (n, n) symmetric matrix.

    Returns
    -------
    distances : (n, n) in single precision, and infinite between separate parts.
    """
    order = csgraph.reverse_cuthill_mckee(edge_lengths, symmetric_mode=True)
    rank = inverse_permutation(order)
    count = len(order)
    edges = edge_lengths.tocoo()
    rows = rank[edges.row]
    columns = rank[edges.col]
    distances = np.full((count, count), np.inf, np.float32)
    distances[rows, columns] = edges.data
    np.fill_diagonal(distances, 0)

    last_neighbour = np.arange(count)
    np.maximum.at(last_neighbour, rows, columns)
    band_ends = np.maximum.accumulate(last_neighbour).tolist()
    bands = [slice(node + 1, end + 1) for node, end in enumerate(band_ends)]

    # Elimination joins each node's later neighbours by the paths through it.
    for node, band in enumerate(bands):
        to_band = distances[node, band]
        np.minimum(distances[band, band], to_band[:, None] + to_band, out=distances[band, band])
    # Back substitution reaches every later node through one of those neighbours.
    for node in reversed(range(count)):
        band = bands[node]
        later = slice(node + 1, None)
        via_band = distances[node, band, None] + distances[band, later]
        distances[node, later] = distances[later, node] = via_band.min(axis=0, initial=np.inf)
    return distances.take(rank, axis=0).take(rank, axis=1)
