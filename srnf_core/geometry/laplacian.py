"""Sparse differential operators, and the factorisation of the matrices made from them."""

from collections.abc import Callable
from functools import cache, partial
from threading import Lock

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..support.keepers import Kept
from ..support.types import Flags, Floats, Ints

Solver = Callable[[Floats], Floats]


def row_sums(columns: Ints, weights: Floats, count: int) -> sparse.csr_matrix:
    """The matrix whose row i sums the entries `columns[i]`, each times its weight."""
    starts = np.arange(len(columns) + 1) * columns.shape[1]
    values = np.broadcast_to(weights, columns.shape).flatten()
    return sparse.csr_matrix((values, columns.flatten(), starts), (len(columns), count))


def differences(edges: Ints, count: int) -> sparse.csr_matrix:
    """The matrix that gives each edge's vector, from its first node to its second."""
    return row_sums(edges, np.array([-1.0, 1.0]), count)


def graph_laplacian(edges: Ints, count: int, weights: Floats | None = None) -> sparse.csr_matrix:
    difference = differences(edges, count)
    return (difference.T @ (difference if weights is None else sparse.diags(weights) @ difference)).tocsr()


def averaging(matrix: sparse.spmatrix) -> sparse.csr_matrix:
    """`matrix` with each row scaled to sum to one; empty rows stay empty."""
    total = np.asarray(matrix.sum(axis=1)).ravel()
    return (sparse.diags(1 / np.where(total > 0, total, 1)) @ matrix).tocsr()


def when_needed(make: Callable[[], Solver]) -> Callable[[], Solver]:
    """Gives a solver that is made at the first call, once, however many threads ask."""
    lock, made = Lock(), cache(make)

    def solver() -> Solver:
        with lock:
            return made()

    return solver


def factorise(matrix: sparse.spmatrix) -> Solver:
    """A solver for a symmetric positive definite matrix."""
    options = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 4, "options": {"SymmetricMode": True}}
    factor = Kept(partial(splu, matrix.tocsc(), "MMD_AT_PLUS_A", **options))
    return lambda forces: factor.value.solve(forces)


class Harmonic:
    """Harmonic interpolation: values that are known at some nodes, with a Laplacian of zero at the others."""

    def __init__(self, laplacian: sparse.csr_matrix, known: Flags) -> None:
        self._free = free = np.flatnonzero(~known)
        if len(free):
            rows = laplacian[free]
            self._pull = -rows @ sparse.diags(known.astype(float))
            # A part with no known node gets zeros.
            self._solve = factorise(rows[:, free] + 1e-12 * sparse.identity(len(free)))

    def __call__(self, values: Floats) -> Floats:
        """(n, k), changed in place."""
        if len(self._free) and (force := self._pull @ values).any():
            values[self._free] = self._solve(force)
        else:
            values[self._free] = 0
        return values
