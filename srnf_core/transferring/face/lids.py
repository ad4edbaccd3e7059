"""Contact: a pose that shuts the source's eye shuts the target's, whatever its size."""

import numpy as np
from scipy import ndimage

from ...mesh.surface import Surface
from ...support.types import Floats
from .openings import Eye
from .patch import Patch
from .relief import looked_up

# A lid's travel on the source and on the target, in heights of the opening. A shut lid overlaps the other a little,
# so that no slit stays, and never much, which would take it down the cheek of a face with larger eyes.
_TRAVELS = (0, 0.8, 1.0, 1.2, 1.6), (0, 0.8, 1.15, 1.3, 1.4)


class Lids:
    """Those of one eye. `pixels` are the places of the target's vertices in its own relief."""

    def __init__(self, eye: Eye, source: Surface, patch: Patch, pixels: Floats) -> None:
        near, seen = looked_up(eye.near[None], pixels), patch.view(source.vertices)
        self._vertices = np.flatnonzero(near > 1e-3)
        self._near, self._ratio, self._axes = near[self._vertices], eye.ratio, patch.view.rotation[:2]
        around = looked_up(ndimage.binary_dilation(eye.other.pixels, iterations=2)[None] * 1.0, seen[:, :2])[:, 0]
        self._rim = np.flatnonzero(patch.skin & (around > 0.5))
        # An ellipse is four of its deviations high.
        self._upward = self._axes[eye.other.spread.argmin()] * patch.view.scale / (4 * eye.other.spread.min())

    def scale(self, moves: Floats, of_source: Floats) -> None:
        travel = np.abs(of_source[self._rim] @ self._upward).max(initial=0) + 1e-9
        gains = self._ratio * np.interp(travel, *_TRAVELS) / travel
        moves[self._vertices] += self._near * ((gains - 1) * (moves[self._vertices] @ self._axes.T)) @ self._axes
