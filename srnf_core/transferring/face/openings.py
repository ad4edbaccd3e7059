"""Eyes, laid on each other edge to edge. The flow between two reliefs is too smooth for eyes of unlike size."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...support.types import Flags, Floats
from .relief import PIXELS, Relief

_MIN_AREA = 30  # pixels: a nostril has fewer
_MIN_WINDOW = 0.1  # mean of the window over an opening that is in view
_MAX_RATIO = 5.0  # of the widths or of the heights of two partners
_MAX_DISTANCE = 1.5  # of the partner's largest deviation
_FALLOFF = 4.0  # pixels, or as many halves of the opening's height, over which the skin around it follows


class Opening(NamedTuple):
    """A pit in a relief. Lengths are in pixels."""

    mask: Flags  # an image
    centre: Floats  # (2,)
    deviations: Floats  # (2,) standard deviations along the picture's axes


class EyePair(NamedTuple):
    """An eye of the target, with its partner on the source."""

    falloff: Floats  # an image in the target's relief, from 1 at the opening to 0
    ratio: Floats  # (2,) the deviations of the target's opening over those of the source's
    source_opening: Opening


def align_eyes(target: Relief, source: Relief, flow: Floats, window: Floats) -> tuple[Floats, list[EyePair]]:
    """Pair the openings of two reliefs, and correct the flow so that it takes each one's edge to its partner's.

    Parameters
    ----------
    target, source : the two reliefs.
    flow : (2, PIXELS, PIXELS) from the target to the source, in pixels.
    window : an image, from 1 where the faces are compared to 0.

    Returns
    -------
    The corrected flow, and the pairs.
    """
    eyes: list[EyePair] = []
    candidates = _find_openings(source, window)
    if not candidates:
        return flow, eyes
    grid = np.indices((PIXELS, PIXELS)).T
    for opening in _find_openings(target, window):
        predicted = opening.centre + flow[:, opening.mask].mean(axis=1)
        distances = [np.linalg.norm(other.centre - predicted) / other.deviations.max() for other in candidates]
        partner = candidates[np.argmin(distances)]
        ratio = opening.deviations / partner.deviations
        if min(distances) < _MAX_DISTANCE and np.abs(np.log(ratio)).max() < np.log(_MAX_RATIO):
            from_edge = np.maximum(ndimage.distance_transform_edt(~opening.mask) - 1, 0)
            width = _FALLOFF * max(1, opening.deviations.min() / 2)
            falloff = np.exp(-((from_edge / width) ** 2))
            eye_flow = (partner.centre + (grid - opening.centre) / ratio - grid).T
            flow = flow + falloff * (eye_flow - flow)
            eyes.append(EyePair(falloff, ratio, partner))
    return flow, eyes


def _find_openings(relief: Relief, window: Floats) -> list[Opening]:
    labels, count = ndimage.label(relief.pits)
    openings = []
    for label in range(1, count + 1):
        mask = labels == label
        if mask.sum() >= _MIN_AREA and window[mask].mean() > _MIN_WINDOW:
            pixels = np.argwhere(mask)
            openings.append(Opening(mask, pixels.mean(axis=0), pixels.std(axis=0) + 1e-9))
    return openings
