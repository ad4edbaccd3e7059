"""What an animation needs beyond its poses: a level frame, and feet that stay down."""

import numpy as np
from scipy.special import logsumexp

from ..geometry.procrustes import Similarity, nearest_rotation
from ..support.types import Floats

_UPRIGHT = np.cos(np.radians(40))
_SAME_HEADING = np.radians(8)
_SOLE = 0.004  # of the size: the lowest point is taken softly, so that it passes smoothly from foot to foot
_SAME_LIFT = 0.01  # of their range: ends this alike make a loop


def levelled(fit: Similarity, up: Floats) -> Similarity:
    """Without the tilt that unlike proportions put in the fit, which would walk the target into the ground."""
    if up @ fit.rotation @ up < _UPRIGHT:
        return fit
    flat = np.eye(3) - np.outer(up, up)
    heading = nearest_rotation(flat @ fit.rotation @ flat + np.outer(up, up))
    return fit._replace(rotation=np.eye(3) if np.trace(heading) > 1 + 2 * np.cos(_SAME_HEADING) else heading)


def lowest(positions: Floats, mass: Floats, up: Floats) -> float:
    """The height of the soles of (3, n) positions."""
    softness = _SOLE * np.sqrt(mass.sum())
    heights = np.einsum("i,ij->j", up, positions)
    return float(-softness * logsumexp(-heights / softness))


def steadied(lifts: Floats) -> Floats:
    """Averaged over about seven frames: a large paw that tilts must not bounce the whole body."""
    bell = np.array([1, 6, 15, 20, 15, 6, 1]) / 64
    if len(lifts) < 2:
        return lifts
    loops = abs(lifts[0] - lifts[-1]) <= _SAME_LIFT * np.ptp(lifts)
    padded = np.pad(lifts[:-1], (3, 4), "wrap") if loops else np.pad(lifts, 3, "edge")
    return np.convolve(padded, bell, "valid")
