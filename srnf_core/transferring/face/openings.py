"""Eyes, laid on each other edge to edge. The flow between two reliefs is too smooth for eyes of unlike size."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...support.types import Flags, Floats
from .relief import PIXELS, Relief

_LEAST = 30  # pixels of area: a nostril has fewer
_MOST_UNLIKE = 5.0  # ratio of widths or of heights
_REACH = 4.0  # pixels, or as many halves of the opening's height, over which the skin around it follows
_IN_VIEW = 0.1  # mean of the window over an opening
_FARTHEST = 1.5  # times its own spread


class _Opening(NamedTuple):
    pixels: Flags
    centre: Floats
    spread: Floats  # along each axis of the picture


class Eye(NamedTuple):
    near: Floats  # for each of our pixels, from 1 at the opening to 0
    ratio: Floats  # our opening's spread over the other's
    other: _Opening


def _openings(relief: Relief, window: Floats) -> list[_Opening]:
    labels, count = ndimage.label(relief.pits)
    found = (labels == label for label in range(1, count + 1))
    return [
        _Opening(own, np.argwhere(own).mean(axis=0), np.argwhere(own).std(axis=0) + 1e-9)
        for own in found
        if own.sum() >= _LEAST and window[own].mean() > _IN_VIEW
    ]


def edge_to_edge(own: Relief, other: Relief, shifts: Floats, window: Floats) -> tuple[Floats, list[Eye]]:
    """The flow, corrected around each pair of openings, and those pairs."""
    grid, eyes, others = np.indices((PIXELS, PIXELS)).T, [], _openings(other, window)
    for opening in _openings(own, window) if others else ():
        landing = opening.centre + shifts[:, opening.pixels].mean(axis=1)
        misses = [np.linalg.norm(each.centre - landing) / each.spread.max() for each in others]
        partner = others[np.argmin(misses)]
        ratio = opening.spread / partner.spread
        if min(misses) < _FARTHEST and np.abs(np.log(ratio)).max() < np.log(_MOST_UNLIKE):
            away = np.maximum(ndimage.distance_transform_edt(~opening.pixels) - 1, 0)
            eyes.append(Eye(np.exp(-((away / (_REACH * max(1, opening.spread.min() / 2))) ** 2)), ratio, partner))
            shifts = shifts + eyes[-1].near * ((partner.centre + (grid - opening.centre) / ratio - grid).T - shifts)
    return shifts, eyes
