"""Nested dissection: a mesh's vertices in a binary tree, where edges only join a node to its ancestors."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...support.types import Floats, Ints

_THIN = 150  # the mean size of the node that a vertex is in; a body has about 25
_LEAF = 40  # vertices at most: fewer make a smaller factor, in more and smaller blocks


class Dissection(NamedTuple):
    """The root is node 1, and node i has the children 2i and 2i + 1."""

    nodes: Ints  # for each vertex
    depth: int  # of the leaves

    @property
    def is_thin(self) -> bool:
        """Whether few vertices part the halves, as on a surface, and unlike in a mesh that fills a volume."""
        return bool(np.bincount(self.nodes)[self.nodes].mean() < _THIN)


def dissect(matrix: sparse.csr_matrix, points: Floats) -> Dissection:
    """The edges are the entries of the symmetric `matrix`."""
    depth = max(0, int(np.ceil(np.log2(len(points) / _LEAF))))
    nodes = leaves = _halved(points, depth) + (1 << depth)
    first, second = np.repeat(np.arange(len(points)), np.diff(matrix.indptr)), matrix.indices
    cut = np.flatnonzero(leaves[first] < leaves[second])
    first, second = first[cut], second[cut]
    heights = np.frexp(leaves[first] ^ leaves[second])[1]
    degree, nodes = np.diff(matrix.indptr), leaves.copy()
    for height in range(depth, 0, -1):
        own, other = first[heights == height], second[heights == height]
        joined = np.minimum(nodes[own], nodes[other]) >= 1 << depth
        own, other = own[joined], other[joined]
        # One side's ends make the thinnest cut, but the hub of a fan stands for all its spokes.
        lifted = np.where(degree[other] > 3 * degree[own], other, own)
        nodes[lifted] = leaves[lifted] >> height
    return Dissection(nodes, depth)


def _halved(points: Floats, depth: int) -> Ints:
    """Each point's cell, after halving every cell across its longest direction `depth` times."""
    count = len(points)
    # A few points count twice, so that the cells of a level are the rows of one array.
    order = np.linspace(0, count, -(-count >> depth) << depth, endpoint=False).astype(np.int64)
    columns = ((points - points[0]) / (np.ptp(points) or 1)).T.astype(np.float32, order="C").take(order, axis=1)
    for level in range(depth):
        cells = columns.reshape(3, 1 << level, -1)
        size = cells.shape[2]
        cells -= cells.mean(axis=2, keepdims=True)
        cells = cells.transpose(1, 0, 2)
        spread = cells @ cells.transpose(0, 2, 1).copy()
        spread /= np.trace(spread, axis1=1, axis2=2)[:, None, None] + 1e-30
        for _ in range(3):
            spread = spread @ spread
        direction = spread[np.arange(len(spread)), np.einsum("kii->ki", spread).argmax(axis=1)]
        halves = np.argpartition((direction[:, None] @ cells)[:, 0], size // 2, axis=1)
        halves = (halves + size * np.arange(len(halves))[:, None]).ravel()
        order, columns = order[halves], columns.take(halves, axis=1)
    cell = np.empty(count, np.int64)
    cell[order] = np.arange(len(order)) // (len(order) >> depth)
    return cell
