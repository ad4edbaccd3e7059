"""Work on every face of a large mesh, a block at a time, so that its temporary arrays stay in the cache."""

from collections.abc import Callable, Sequence

import numpy as np

from .types import Floats

BLOCK = 20_000  # faces: with fewer, threads wait for the interpreter; a power of two thrashes the cache


def blocks(count: int) -> list[slice]:
    """Cut `count` faces into slices of `BLOCK` faces. There is always at least one slice."""
    return [slice(start, start + BLOCK) for start in range(0, count or 1, BLOCK)]


def row_blocks(rows: Floats) -> list[slice]:
    """Cut a (rows, columns) array into slices of whole rows, each with as many values as a batch's block."""
    step = max(1, 6 * BLOCK // rows.shape[1])
    return [slice(start, start + step) for start in range(0, len(rows), step)]


def map_blocks(work: Callable[[slice], Sequence[Floats]], count: int) -> list[Floats]:
    """Call a function on each block of faces, and join its results.

    Parameters
    ----------
    work : takes a slice of the faces, and returns arrays of shape (..., faces in the slice).
    count : the number of faces.

    Returns
    -------
    One array of shape (..., count) for each array that `work` returns.
    """
    if count <= BLOCK:
        return list(work(slice(0, count)))
    results: list[Floats] = []
    for block in blocks(count):
        parts = work(block)
        if not results:
            results = [np.empty((*part.shape[:-1], count), part.dtype) for part in parts]
        for result, part in zip(results, parts, strict=True):
            result[..., block] = part
    return results
