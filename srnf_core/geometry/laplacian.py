"""Sparse differential operators, and the factorisation of the matrices made from them."""

from collections.abc import Callable
from functools import cache, partial
from threading import Lock

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..support.keepers import ThreadOwned
from ..support.types import Flags, Floats, Ints

Solver = Callable[[Floats], Floats]  # from (n, k) right-hand sides to (n, k) solutions


def weighted_sum_matrix(columns: Ints, weights: Floats, count: int) -> sparse.csr_matrix:
    """Build the matrix whose row i sums the entries `columns[i]` of a vector, each times its weight.

    Parameters
    ----------
    columns : (rows, k) column indices.
    weights : their weights, which broadcast to (rows, k).
    count : the number of columns.

    Returns
    -------
    matrix : (rows, count), with k entries in each row.
    """
    row_starts = np.arange(len(columns) + 1) * columns.shape[1]
    values = np.broadcast_to(weights, columns.shape).flatten()
    return sparse.csr_matrix((values, columns.flatten(), row_starts), (len(columns), count))


def incidence_matrix(edges: Ints, count: int) -> sparse.csr_matrix:
    """Build the signed incidence matrix of a graph.

    Parameters
    ----------
    edges : (e, 2) node indices.
    count : the number of nodes.

    Returns
    -------
    matrix : (e, count). It gives each edge's vector, from its first node to its second.
    """
    return weighted_sum_matrix(edges, np.array([-1.0, 1.0]), count)


def graph_laplacian(edges: Ints, count: int, weights: Floats | None = None) -> sparse.csr_matrix:
    """Build the Laplacian of a graph.

    Parameters
    ----------
    edges : (e, 2) node indices.
    count : the number of nodes.
    weights : (e,) weight of each edge, 1 by default.

    Returns
    -------
    laplacian : (count, count), positive semidefinite.
    """
    difference = incidence_matrix(edges, count)
    weighted = difference if weights is None else sparse.diags(weights) @ difference
    return (difference.T @ weighted).tocsr()


def row_stochastic(matrix: sparse.spmatrix) -> sparse.csr_matrix:
    """Return the matrix with each row scaled to sum to one. Empty rows stay empty."""
    totals = np.asarray(matrix.sum(axis=1)).ravel()
    return (sparse.diags(1 / np.where(totals > 0, totals, 1)) @ matrix).tocsr()


def lazy_solver(make_solver: Callable[[], Solver]) -> Callable[[], Solver]:
    """Return a function that makes the solver at its first call, and only once, however many threads ask."""
    lock = Lock()
    make_once = cache(make_solver)

    def get_solver() -> Solver:
        with lock:
            return make_once()

    return get_solver


def factorise(matrix: sparse.spmatrix) -> Solver:
    """Factorise a symmetric positive definite (n, n) matrix with SuperLU, and return its solver."""
    options = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 4, "options": {"SymmetricMode": True}}
    factor = ThreadOwned(partial(splu, matrix.tocsc(), "MMD_AT_PLUS_A", **options))
    return lambda right_hand_side: factor.value.solve(right_hand_side)


class HarmonicInterpolator:
    """Harmonic interpolation: values that are known at some nodes, with a Laplacian of zero at the others.

    Parameters
    ----------
    laplacian : (n, n) matrix of the graph or mesh.
    known : (n,) flags of the nodes whose values are given. A part with no such node gets zeros.
    """

    def __init__(self, laplacian: sparse.csr_matrix, known: Flags) -> None:
        self._free = np.flatnonzero(~known)
        if len(self._free):
            free_rows = laplacian[self._free]
            self._to_right_hand_side = -free_rows @ sparse.diags(known.astype(float))
            # The small diagonal keeps a part with no known node from being singular.
            self._solve = factorise(free_rows[:, self._free] + 1e-12 * sparse.identity(len(self._free)))

    def __call__(self, values: Floats) -> Floats:
        """Overwrite the unknown rows of (n, k) values in place, and return the same array."""
        if not len(self._free):
            return values
        right_hand_side = self._to_right_hand_side @ values
        values[self._free] = self._solve(right_hand_side) if right_hand_side.any() else 0
        return values
