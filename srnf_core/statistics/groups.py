"""Where two groups of registered shapes differ."""

from typing import NamedTuple

import numpy as np

from ..support.progress import report
from ..support.types import Flags, Floats

_BATCH = 50


class Difference(NamedTuple):
    mean: Floats  # (n, 3): from the first group's mean to the second's
    p_values: Floats
    corrected: Floats  # for the many vertices


def difference(shapes: Floats, second: Flags, permutations: int, seed: int) -> Difference:
    """Hotelling's T² at each vertex of (k, n, 3) aligned shapes, against shuffled groups.

    A corrected p-value is the share of shuffles whose largest T², anywhere, reaches the vertex's own.
    """
    centred = shapes - shapes.mean(axis=0)
    values, axes = np.linalg.eigh(np.einsum("kni,knj->nij", centred, centred))
    # Whitened by the covariance of all, which no shuffle changes, a squared mean ranks as T² does.
    white = (np.einsum("kni,nij->knj", centred, axes) / np.sqrt(np.abs(values) + 1e-9 * values.max() + 1e-300)).reshape(
        len(shapes), -1
    )

    def statistics(groups: Flags) -> Floats:
        return ((groups @ white).reshape(len(groups), -1, 3) ** 2).sum(axis=2)

    own, random, reached = (
        statistics(second[None])[0] * (1 - 1e-9),
        np.random.default_rng(seed),
        np.ones((2, shapes.shape[1])),
    )
    for done in range(0, permutations, _BATCH):
        report(done / permutations, "Shuffling groups")
        shuffled = statistics(random.permuted(np.tile(second, (min(_BATCH, permutations - done), 1)), axis=1))
        reached += [(shuffled >= own).sum(axis=0), (shuffled.max(axis=1, keepdims=True) >= own).sum(axis=0)]
    return Difference(shapes[second].mean(axis=0) - shapes[~second].mean(axis=0), *reached / (permutations + 1))
