"""Nested dissection: a mesh's vertices in a binary tree, where edges only join a node to its ancestors."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...support.types import Floats, Ints

_THIN_NODE_SIZE = 150  # vertices: the mean size of the node that a vertex is in; a body has about 25
_MAX_LEAF_SIZE = 40  # vertices: fewer make a smaller factor, in more and smaller blocks
_HUB_DEGREE = 3  # times a neighbour's degree


class Dissection(NamedTuple):
    """A separator tree. The root is node 1, and node i has the children 2i and 2i + 1.

    Attributes
    ----------
    nodes : (n,) tree node of each vertex.
    depth : the level of the leaves, where the root's is 0.
    """

    nodes: Ints
    depth: int

    @property
    def is_thin(self) -> bool:
        """Whether the separators are small, as on a surface, and unlike in a mesh that fills a volume."""
        return bool(np.bincount(self.nodes)[self.nodes].mean() < _THIN_NODE_SIZE)


def dissect(matrix: sparse.csr_matrix, points: Floats) -> Dissection:
    """Bisect the points recursively, and lift one end of each edge that is cut into the separator.

    Parameters
    ----------
    matrix : (n, n) symmetric matrix whose entries are the edges.
    points : (n, 3) positions of its rows.

    Returns
    -------
    dissection : the separator tree.
    """
    depth = max(0, int(np.ceil(np.log2(len(points) / _MAX_LEAF_SIZE))))
    first_leaf = 1 << depth
    leaves = _bisect_recursively(points, depth) + first_leaf
    degree = np.diff(matrix.indptr)
    rows = np.repeat(np.arange(len(points)), degree)
    cut = np.flatnonzero(leaves[rows] < leaves[matrix.indices])
    rows = rows[cut]
    columns = matrix.indices[cut]
    # The highest bit in which two leaves differ is the height of their common ancestor.
    heights = np.frexp(leaves[rows] ^ leaves[columns])[1]
    nodes = leaves.copy()
    for height in range(depth, 0, -1):
        left = rows[heights == height]
        right = columns[heights == height]
        both_in_leaves = np.minimum(nodes[left], nodes[right]) >= first_leaf
        left = left[both_in_leaves]
        right = right[both_in_leaves]
        # One side's ends make the thinnest cut, but the hub of a fan stands for all its spokes.
        separator = np.where(degree[right] > _HUB_DEGREE * degree[left], right, left)
        nodes[separator] = leaves[separator] >> height
    return Dissection(nodes, depth)


def _bisect_recursively(points: Floats, depth: int) -> Ints:
    """Return each point's cell, after halving every cell across its longest direction `depth` times."""
    count = len(points)
    # A few points count twice, so that the cells of a level are the rows of one array.
    leaf_size = -(-count >> depth)  # rounded up
    order = np.linspace(0, count, leaf_size << depth, endpoint=False).astype(np.int64)
    extent = np.ptp(points) or 1
    coordinates = ((points - points[0]) / extent).T.astype(np.float32, order="C").take(order, axis=1)
    for level in range(depth):
        cells = coordinates.reshape(3, 1 << level, -1)
        cell_size = cells.shape[2]
        cells -= cells.mean(axis=2, keepdims=True)
        cells = cells.transpose(1, 0, 2)
        directions = _longest_directions(cells)
        halves = np.argpartition((directions[:, None] @ cells)[:, 0], cell_size // 2, axis=1)
        halves = (halves + cell_size * np.arange(len(halves))[:, None]).ravel()
        order = order[halves]
        coordinates = coordinates.take(halves, axis=1)
    cell_of_point = np.empty(count, np.int64)
    cell_of_point[order] = np.arange(len(order)) // leaf_size
    return cell_of_point


def _longest_directions(cells: Floats) -> Floats:
    """Estimate the (k, 3) first principal axes of (k, 3, size) centred points, by squaring their covariances."""
    covariances = cells @ cells.transpose(0, 2, 1).copy()
    covariances /= np.trace(covariances, axis1=1, axis2=2)[:, None, None] + 1e-30
    for _ in range(3):
        covariances = covariances @ covariances
    longest_row = np.einsum("kii->ki", covariances).argmax(axis=1)
    return covariances[np.arange(len(covariances)), longest_row]
