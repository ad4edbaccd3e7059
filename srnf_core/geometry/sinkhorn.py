"""Sinkhorn's scaling of a kernel towards two given margins, in its unbalanced form (Chizat and others, 2018)."""

from ..support.types import Floats


def sinkhorn(kernel: Floats, first: Floats, second: Floats, *, exponent: float, rounds: int) -> tuple[Floats, Floats]:
    """The factors of the rows and of the columns. With an `exponent` of 1 the margins are met, and below it nearly."""
    rows, columns = first, second
    for _ in range(rounds):
        rows = first / (kernel @ columns + 1e-30) ** exponent
        columns = second / (rows @ kernel + 1e-30) ** exponent
    return rows, columns
