"""The Laplacian-of-Gaussian wavelet pyramid (section 2.1.3)."""

import numpy as np

from ..support.types import Floats
from .harmonics import degree_of, laplacian_eigenvalues, resize_harmonics

_DECAY = 2.0  # a level's Gaussian has fallen to exp(−2) at the level's own degree


def level_degrees(degree: int, levels: int) -> list[int]:
    """Return the degree of each level from coarse to fine. Each is half the next, and the last is `degree`."""
    return [max(int(np.ceil(degree / 2**halvings)), 1) for halvings in reversed(range(levels))]


def smooth_harmonics(coefficients: Floats, degree: int) -> Floats:
    """Low-pass filter a surface: sum all its wavelet responses that are coarser than a scale.

    The wavelet at scale t has the spectrum t λ exp(−t λ), the Laplacian of a Gaussian. Summed over
    dt / t from a scale upward, these leave the Gaussian exp(−t λ).

    Parameters
    ----------
    coefficients : (L + 1, 2, k, L + 1) harmonics.
    degree : the degree that sets the scale.

    Returns
    -------
    (degree + 1, 2, k, degree + 1) harmonics.
    """
    spectrum = laplacian_eigenvalues(degree)
    # Degree 1, whose eigenvalue is 2, passes whole, so that a sphere keeps its size.
    gaussian = np.exp(-_DECAY * np.maximum(spectrum - 2, 0) / spectrum[-1])
    return resize_harmonics(coefficients, degree) * gaussian


def wavelet_pyramid(coefficients: Floats, levels: int) -> list[Floats]:
    """Smooth a surface to several scales. The difference of two neighbouring levels is one octave of wavelets.

    Parameters
    ----------
    coefficients : (L + 1, 2, k, L + 1) harmonics.
    levels : the number of levels.

    Returns
    -------
    The harmonics of each level, from coarse to fine. The last is the surface itself.
    """
    coarse_degrees = level_degrees(degree_of(coefficients), levels)[:-1]
    coarse_levels = [smooth_harmonics(coefficients, degree) for degree in coarse_degrees]
    return [*coarse_levels, coefficients]
