"""Work on every face of a large mesh, a block at a time, so that its temporary arrays stay in the cache."""

from collections.abc import Callable, Sequence

import numpy as np

from .types import Floats

BLOCK = 20_000  # faces: with fewer, threads wait for the interpreter; a power of two thrashes the cache


def blocks(count: int) -> list[slice]:
    return [slice(start, start + BLOCK) for start in range(0, count or 1, BLOCK)]


def row_blocks(rows: Floats) -> list[slice]:
    """For work that needs whole rows: as many at a time as fill a batch's block."""
    step = max(1, 6 * BLOCK // rows.shape[1])
    return [slice(start, start + step) for start in range(0, len(rows), step)]


def by_blocks(work: Callable[[slice], Sequence[Floats]], count: int) -> list[Floats]:
    """The arrays that `work` gives for each block, joined along their last axis."""
    if count <= BLOCK:
        return list(work(slice(0, count)))
    wholes: list[Floats] = []
    for block in blocks(count):
        parts = work(block)
        wholes = wholes or [np.empty((*part.shape[:-1], count), part.dtype) for part in parts]
        for whole, part in zip(wholes, parts, strict=True):
            whole[..., block] = part
    return wholes
