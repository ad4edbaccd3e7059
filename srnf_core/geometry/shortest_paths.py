"""Shortest paths between all nodes of a small graph."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..support.types import Floats
from .topology import inverse_order


def all_distances(lengths: sparse.csr_matrix) -> Floats:
    """(n, n) in single precision, from symmetric edge `lengths`. On a stand-in it is three times as quick as Dijkstra.

    Nodes are eliminated as in a banded Cholesky factor, with sums for products and minima for sums.
    """
    order = csgraph.reverse_cuthill_mckee(lengths, symmetric_mode=True)
    number, count, edges = inverse_order(order), len(order), lengths.tocoo()
    rows, columns = number[edges.row], number[edges.col]
    table = np.full((count, count), np.inf, np.float32)
    table[rows, columns] = edges.data
    np.fill_diagonal(table, 0)
    last = np.arange(count)
    np.maximum.at(last, rows, columns)
    bands = [slice(node + 1, end + 1) for node, end in enumerate(np.maximum.accumulate(last).tolist())]
    for node, band in enumerate(bands):
        through = table[node, band]
        np.minimum(table[band, band], through[:, None] + through, out=table[band, band])
    for node, band in reversed(list(enumerate(bands))):
        ways = table[node, band, None] + table[band, node + 1 :]
        table[node, node + 1 :] = table[node + 1 :, node] = ways.min(axis=0, initial=np.inf)
    return table.take(number, axis=0).take(number, axis=1)
