"""PCA with no features-by-features matrix."""

from typing import NamedTuple

import numpy as np

from ..support.types import Floats

_OVERSAMPLING = 20  # columns of the sketch, beyond the components that are asked for
_POWER_ITERATIONS = 3
_MIN_DEVIATION = 1e-6  # of the first component's: anything less is noise
_GRAM_BLOCKS = 16  # only one block of features at a time is copied to double precision


class Components(NamedTuple):
    """The first c principal components, the largest first.

    Attributes
    ----------
    axes : (c, features) orthonormal rows.
    deviations : (c,) the standard deviation along each.
    scores : (samples, c) in standard deviations.
    """

    axes: Floats
    deviations: Floats
    scores: Floats


def principal_components(centred: Floats, count: int) -> Components:
    """Find principal components through the samples' Gram matrix.

    Where the samples are many, a randomised range finder reduces them first, so the time stays linear.

    Parameters
    ----------
    centred : (samples, features) with a mean of zero, in single or double precision.
    count : the most components to return.

    Returns
    -------
    The components that stand above the noise. The axes have the precision of `centred`.
    """
    sample_count = len(centred)
    sketch_size = count + _OVERSAMPLING
    reduced: Floats
    if sample_count > 2 * sketch_size:
        sample_basis = _randomised_range(centred, sketch_size)
        reduced = sample_basis.T.astype(centred.dtype) @ centred
    else:
        sample_basis = np.eye(sample_count)
        reduced = centred

    eigenvalues, eigenvectors = np.linalg.eigh(_gram_matrix(reduced))
    significant = np.flatnonzero(eigenvalues > _MIN_DEVIATION**2 * eigenvalues[-1])
    kept = significant[::-1][: min(count, sample_count - 1)]
    singular_values = np.sqrt(eigenvalues[kept])
    eigenvectors = eigenvectors[:, kept]
    unit_scores = sample_basis @ eigenvectors

    # Each component's largest score is made positive, so that its sign depends on the data and not on LAPACK.
    signs = np.sign(unit_scores[np.abs(unit_scores).argmax(axis=0), np.arange(len(kept))])
    return Components(
        axes=(signs * eigenvectors / singular_values).T.astype(centred.dtype) @ reduced,
        deviations=singular_values / np.sqrt(sample_count - 1),
        scores=signs * unit_scores * np.sqrt(sample_count - 1),
    )


def _randomised_range(matrix: Floats, size: int) -> Floats:
    """Return `size` orthonormal columns that nearly span the leading left singular vectors."""
    basis = np.random.default_rng(0).standard_normal((len(matrix), size))
    for _ in range(_POWER_ITERATIONS):
        basis, _ = np.linalg.qr(matrix @ (basis.T.astype(matrix.dtype) @ matrix).T)
    return basis


def _gram_matrix(rows: Floats) -> Floats:
    gram = np.zeros((len(rows), len(rows)))
    for block in np.array_split(rows, _GRAM_BLOCKS, axis=1):
        precise_block = block.astype(float)
        gram += precise_block @ precise_block.T
    return gram
