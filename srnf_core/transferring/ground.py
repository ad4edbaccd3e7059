"""What an animation needs beyond its poses: a level frame, and feet that stay down."""

import numpy as np
from scipy.special import logsumexp

from ..geometry.procrustes import Similarity, nearest_rotation
from ..support.types import Floats

_UPRIGHT_COSINE = np.cos(np.radians(40))  # a fit that tilts by more is left as it is
_SAME_HEADING = np.radians(8)
_SOLE_SOFTNESS = 0.004  # of the size
_LOOP_TOLERANCE = 0.01  # of the lifts' range: ends this alike make a loop
_BINOMIAL_KERNEL = np.array([1, 6, 15, 20, 15, 6, 1]) / 64


def remove_tilt(fit: Similarity, up: Floats) -> Similarity:
    """Return the fit with only its rotation about the (3,) unit direction `up`.

    Unlike proportions put a tilt in the fit, which would walk the target into the ground.
    """
    if up @ fit.rotation @ up < _UPRIGHT_COSINE:
        return fit
    to_ground = np.eye(3) - np.outer(up, up)
    heading = nearest_rotation(to_ground @ fit.rotation @ to_ground + np.outer(up, up))
    if np.trace(heading) > 1 + 2 * np.cos(_SAME_HEADING):
        heading = np.eye(3)
    return fit._replace(rotation=heading)


def soft_sole_height(positions: Floats, mass: Floats, up: Floats) -> float:
    """Return the height of the soles. It is a soft minimum, so that it passes smoothly from foot to foot.

    Parameters
    ----------
    positions : (3, n) vertices.
    mass : vertex areas. Only their sum counts, which sets the softness.
    up : (3,) unit direction.
    """
    softness = _SOLE_SOFTNESS * np.sqrt(mass.sum())
    heights = np.einsum("i,ij->j", up, positions)
    return float(-softness * logsumexp(-heights / softness))


def smooth_lifts(lifts: Floats) -> Floats:
    """Average (frames,) lifts over about seven frames: a large paw that tilts must not bounce the whole body."""
    if len(lifts) < 2:
        return lifts
    loops = abs(lifts[0] - lifts[-1]) <= _LOOP_TOLERANCE * np.ptp(lifts)
    padded = np.pad(lifts[:-1], (3, 4), "wrap") if loops else np.pad(lifts, 3, "edge")
    return np.convolve(padded, _BINOMIAL_KERNEL, "valid")
