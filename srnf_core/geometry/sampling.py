"""Choosing a few points that stand for many."""

from collections.abc import Callable, Sequence

import numpy as np

from ..support.types import Floats, Ints


def systematic_sample(weights: Floats, count: int, offset: float = 0.5) -> Ints:
    """Draw indices at even steps of the cumulative weight (Madow, 1949).

    Parameters
    ----------
    weights : (n,) numbers that are not negative.
    count : the number of samples.
    offset : where in its step each sample lies, from 0 to 1.

    Returns
    -------
    indices : (count,) in rising order, each as often as its weight says.
    """
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (np.arange(count) + offset) / count * cumulative[-1])


def farthest_points(distances_from: Callable[[int], Floats], seeds: Sequence[int], count: int) -> Ints:
    """Choose points by farthest-point sampling (Gonzalez, 1985).

    Parameters
    ----------
    distances_from : gives the (n,) distances from the point of an index to all points.
    seeds : the indices that are chosen already, at least one.
    count : the number of samples, with the seeds.

    Returns
    -------
    indices : (count,) in the order of choice, the seeds first.
    """
    chosen = list(seeds)
    distance_to_chosen = np.min([distances_from(seed) for seed in seeds], axis=0)
    while len(chosen) < count:
        farthest = int(distance_to_chosen.argmax())
        chosen.append(farthest)
        np.minimum(distance_to_chosen, distances_from(farthest), out=distance_to_chosen)
    return np.array(chosen)


def douglas_peucker(times: Floats, values: Floats, tolerance: float) -> Ints:
    """Simplify curves to the few samples whose straight lines stay within a tolerance (Douglas and Peucker, 1973).

    Parameters
    ----------
    times : (t,) in rising order.
    values : (t, k) samples of k curves.
    tolerance : the largest error of any curve, in the values' units.

    Returns
    -------
    rows : the indices of the samples to keep. Values that never change keep one.
    """
    if np.abs(values - values[0]).max() <= tolerance:
        return np.zeros(1, np.int64)
    kept = np.zeros(len(times), bool)
    kept[[0, -1]] = True
    # Each round splits every segment that exceeds the tolerance, at its worst sample.
    while True:
        rows = np.flatnonzero(kept)
        segment = np.cumsum(kept) - 1
        before = rows[segment]
        after = rows[np.minimum(segment + 1, len(rows) - 1)]
        shares = (times - times[before]) / (times[after] - times[before] + (after == before))
        polylines = values[before] + shares[:, None] * (values[after] - values[before])
        errors = np.abs(values - polylines).max(axis=1)
        segment_errors = np.maximum.reduceat(errors, rows)
        splits = (errors == segment_errors[segment]) & (errors > tolerance)
        if not splits.any():
            return rows
        kept |= splits
