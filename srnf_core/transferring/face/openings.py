"""Eyes, laid on each other edge to edge. The flow between two reliefs is too smooth for eyes of unlike size."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...geometry.depth_images import sample_bilinear
from ...support.types import Flags, Floats
from .relief import PIXELS, Relief

_MIN_AREA = 30  # pixels: a nostril has fewer
_MIN_WINDOW = 0.1  # mean of the window over an opening that is in view
_MAX_RATIO = 5.0  # of the widths or of the heights of two partners
_MAX_DISTANCE = 1.5  # of the partner's largest deviation
_FALLOFF = 4.0  # pixels, or as many halves of the opening's height, over which the skin around it follows
_GROWTH = 3  # pixels
_RIM_BLUR = 1.2  # pixels along a lid, which take the steps out of its edge


class Opening(NamedTuple):
    """A pit in a relief. Lengths are in pixels."""

    mask: Flags  # an image
    centre: Floats  # (2,)
    deviations: Floats  # (2,) standard deviations along the picture's axes
    lid_depth: Floats  # an image of the skin's depth, in which the opening has that of its nearest lid

    def rim(self, stations: int) -> Floats:
        """Return the edges of the upper and the lower lid from corner to corner, as (2, stations, 3) pixels."""
        columns = np.flatnonzero(self.mask.any(axis=1))
        upper = PIXELS - 0.5 - self.mask[columns, ::-1].argmax(axis=1)
        lower = self.mask[columns].argmax(axis=1) - 0.5
        across = columns[0] + np.ptp(columns) * (1 - np.cos(np.linspace(0, np.pi, stations))) / 2  # dense where steep
        edges = []
        for heights in ndimage.gaussian_filter1d([upper, lower], _RIM_BLUR, mode="nearest"):
            places = np.column_stack([across, np.interp(across, columns, heights)])
            depths = sample_bilinear(self.lid_depth[None], places)[:, 0]
            edges.append(np.column_stack([places, ndimage.gaussian_filter1d(depths, _RIM_BLUR, mode="nearest")]))
        return np.array(edges)


class EyePair(NamedTuple):
    """An eye of the target, with its partner on the source."""

    opening: Opening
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
    for opening in _find_openings(target, window):
        predicted = opening.centre + flow[:, opening.mask].mean(axis=1)
        distances = [np.linalg.norm(other.centre - predicted) / other.deviations.max() for other in candidates]
        partner = candidates[np.argmin(distances)]
        ratio = opening.deviations / partner.deviations
        if min(distances) < _MAX_DISTANCE and np.abs(np.log(ratio)).max() < np.log(_MAX_RATIO):
            from_edge, nearest = ndimage.distance_transform_edt(~opening.mask, return_indices=True)
            width = _FALLOFF * max(1, opening.deviations.min() / 2)
            falloff = np.exp(-((np.maximum(from_edge - 1, 0) / width) ** 2))
            # The skin around keeps its distance from the edge, so a large eye does not swallow its brow.
            eye_flow = (partner.centre + (nearest.T - opening.centre) / ratio - nearest.T).T
            flow = flow + falloff * (eye_flow - flow)
            eyes.append(EyePair(opening, ratio, partner))
    return flow, eyes


def _find_openings(relief: Relief, window: Floats) -> list[Opening]:
    # Water drains from a slanted eye at its deepest corner, so the pit is grown over the whole hollow.
    hollows = ndimage.binary_dilation(relief.pits, iterations=_GROWTH, mask=relief.openings > 0.5)
    labels, count = ndimage.label(hollows)
    is_gap = ndimage.binary_dilation(hollows) | ~np.isfinite(relief.raw)
    lid_depth = relief.raw[tuple(ndimage.distance_transform_edt(is_gap, return_distances=False, return_indices=True))]
    openings = []
    for label in range(1, count + 1):
        mask = labels == label
        if mask.sum() >= _MIN_AREA and window[mask].mean() > _MIN_WINDOW:
            pixels = np.argwhere(mask)
            openings.append(Opening(mask, pixels.mean(axis=0), pixels.std(axis=0) + 1e-9, lid_depth))
    return openings
