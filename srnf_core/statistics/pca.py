"""PCA with no features-by-features matrix."""

from typing import NamedTuple

import numpy as np

from ..support.types import Floats

_SPARE = 20
_POWER_STEPS = 3
_NOISE = 1e-6  # of the first deviation


class Components(NamedTuple):
    axes: Floats  # (k, features), orthonormal
    deviations: Floats
    scores: Floats  # (samples, k), in standard deviations


def principal_components(centred: Floats, count: int) -> Components:
    """Through the samples' Gram matrix, or a random sketch of it where they are many, so the time stays linear."""
    samples = len(centred)
    span, reduced = np.eye(samples), centred
    if samples > 2 * (count + _SPARE):
        span = np.random.default_rng(0).standard_normal((samples, count + _SPARE))
        for _ in range(_POWER_STEPS):
            span = np.linalg.qr(centred @ (span.T.astype(centred.dtype) @ centred).T)[0]
        reduced = span.T.astype(centred.dtype) @ centred
    gram = sum(block @ block.T for block in (block.astype(float) for block in np.array_split(reduced, 16, axis=1)))
    values, vectors = np.linalg.eigh(gram)
    kept = np.flatnonzero(values > _NOISE**2 * values[-1])[::-1][: min(count, samples - 1)]
    sizes, vectors = np.sqrt(values[kept]), vectors[:, kept]
    scores = span @ vectors
    # A sign that depends on the data alone, not on LAPACK.
    signs = np.sign(scores[np.abs(scores).argmax(axis=0), np.arange(len(kept))])
    axes = (signs * vectors / sizes).T.astype(centred.dtype) @ reduced
    return Components(axes, sizes / np.sqrt(samples - 1), signs * scores * np.sqrt(samples - 1))
