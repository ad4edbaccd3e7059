"""Choosing a few points that stand for many."""

from collections.abc import Callable, Sequence

import numpy as np

from ..support.types import Floats, Ints


def systematic_sample(weights: Floats, count: int, offset: float = 0.5) -> Ints:
    """Numbers in rising order, each as often as its weight says (Madow, 1949). `offset` shifts them all."""
    share = np.cumsum(weights)
    return np.searchsorted(share, (np.arange(count) + offset) / count * share[-1])


def farthest_points(distances_from: Callable[[int], Floats], first: Sequence[int], count: int) -> Ints:
    """Farthest-point sampling (Gonzalez, 1985), which goes on from the `first` ones."""
    chosen, gap = list(first), np.min([distances_from(each) for each in first], axis=0)
    while len(chosen) < count:
        chosen.append(int(gap.argmax()))
        np.minimum(gap, distances_from(chosen[-1]), out=gap)
    return np.array(chosen)


def douglas_peucker(times: Floats, values: Floats, tolerance: float) -> Ints:
    """The few rows of (t, k) values whose straight lines stay within the tolerance (Douglas and Peucker, 1973).

    Each round splits every stretch that misses. Values that never change keep one row.
    """
    if np.abs(values - values[0]).max() <= tolerance:
        return np.zeros(1, np.int64)
    kept = np.zeros(len(times), bool)
    kept[[0, -1]] = True
    while True:
        rows, stretch = np.flatnonzero(kept), np.cumsum(kept) - 1
        lines = np.column_stack([np.interp(times, times[rows], column) for column in values[rows].T])
        misses = np.abs(values - lines).max(axis=1)
        worst = (misses == np.maximum.reduceat(misses, rows)[stretch]) & (misses > tolerance)
        if not worst.any():
            return rows
        kept |= worst
