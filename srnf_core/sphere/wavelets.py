"""The Laplacian-of-Gaussian wavelet pyramid (section 2.1.3)."""

import numpy as np

from ..support.types import Floats
from .harmonics import degree_of, eigenvalues, resized

_FADED = 2.0  # a level's Gaussian has fallen to exp(−2) at the level's own degree


def level_degrees(degree: int, levels: int) -> list[int]:
    """Coarse to fine, each half the next."""
    return [max(int(np.ceil(degree / 2**halvings)), 1) for halvings in reversed(range(levels))]


def smoothed(coefficients: Floats, degree: int) -> Floats:
    """The sum of all wavelet responses coarser than a scale.

    The wavelet at scale t has the spectrum t λ exp(−t λ), the Laplacian of a Gaussian. Summed over
    dt / t from a scale upward, these leave the Gaussian exp(−t λ).
    """
    spectrum = eigenvalues(degree)
    gaussian = np.exp(-_FADED * np.maximum(spectrum - 2, 0) / spectrum[-1])  # a sphere keeps its size
    return resized(coefficients, degree) * gaussian


def pyramid(coefficients: Floats, levels: int) -> list[Floats]:
    """The last level is the surface itself; the difference of two levels is one octave of wavelets."""
    return [
        *(smoothed(coefficients, degree) for degree in level_degrees(degree_of(coefficients), levels)[:-1]),
        coefficients,
    ]
