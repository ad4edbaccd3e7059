"""Sinkhorn's scaling of a kernel towards two given marginals, in its unbalanced form (Chizat and others, 2018)."""

from ..support.types import Floats


def sinkhorn(
    kernel: Floats, row_marginal: Floats, column_marginal: Floats, *, exponent: float, rounds: int
) -> tuple[Floats, Floats]:
    """Find the factors that scale a kernel into a transport plan.

    Parameters
    ----------
    kernel : (n, m) affinities that are not negative.
    row_marginal : (n,) wanted sum of each row.
    column_marginal : (m,) wanted sum of each column.
    exponent : at 1 the marginals are met, and below it nearly.
    rounds : the number of iterations.

    Returns
    -------
    row_factors : (n,).
    column_factors : (m,).
    """
    row_factors = row_marginal
    column_factors = column_marginal
    for _ in range(rounds):
        row_factors = row_marginal / (kernel @ column_factors + 1e-30) ** exponent
        column_factors = column_marginal / (row_factors @ kernel + 1e-30) ** exponent
    return row_factors, column_factors
