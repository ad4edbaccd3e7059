"""Contact: a pose that shuts the source's eye shuts the target's, whatever its size."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ...geometry.depth_images import depth_image, looked_up
from ...geometry.measures import lengths
from ...mesh.surface import Surface
from ...support.types import Flags, Floats
from .openings import Eye
from .patch import Patch
from .relief import PIXELS

# A lid's travel on the source and on the target, in heights of the opening. A shut lid overlaps the other a little,
# so that no slit stays, and never much, which would take it down the cheek of a face with larger eyes.
_TRAVELS = (0, 0.8, 1.0, 1.2, 1.6), (0, 0.8, 1.15, 1.3, 1.4)
_CLEAR, _BEHIND, _SAG = 0.8, 15, 0.12  # pixels before an eyeball, and behind the lids; and a share of the travel


class Lids:
    """Those of one eye. `pixels` are the places of the target's vertices in its own relief."""

    def __init__(self, eye: Eye, source: Surface, patch: Patch, pixels: Floats) -> None:
        near, seen = looked_up(eye.near[None], pixels), patch.view(source.vertices)
        self.vertices = np.flatnonzero(near > 1e-3)
        self._near, self._ratio, self._axes = near[self.vertices], eye.ratio, patch.view.rotation[:2]
        around = looked_up(ndimage.binary_dilation(eye.other.pixels, iterations=2)[None] * 1.0, seen[:, :2])[:, 0]
        self._rim = np.flatnonzero(patch.skin & (around > 0.5))
        # An ellipse is four of its deviations high.
        self._upward = self._axes[eye.other.spread.argmin()] * patch.view.scale / (4 * eye.other.spread.min())

    def scale(self, moves: Floats, of_source: Floats) -> None:
        travel = np.abs(of_source[self._rim] @ self._upward).max(initial=0) + 1e-9
        gains = self._ratio * np.interp(travel, *_TRAVELS) / travel
        moves[self.vertices] += self._near * ((gains - 1) * (moves[self.vertices] @ self._axes.T)) @ self._axes


class Eyeballs:
    """Lids stay before whatever lies behind their opening, however large it is. Points are in the relief's pixels."""

    def __init__(self, surface: Surface, points: Floats, skin: Flags, hidden: Flags, lids: Sequence[Lids]) -> None:
        near = np.concatenate([np.empty(0, int), *(each.vertices for each in lids)])
        faces = surface.faces[
            np.isin(surface.parts, surface.parts[near[hidden[near] & ~skin[near]]])[surface.faces[:, 0]]
        ]
        self._front = ndimage.maximum_filter(np.maximum(depth_image(points, faces, PIXELS), -PIXELS), 3)[None]
        gaps = points[near, 2] - looked_up(self._front, points[near, :2])[:, 0]
        lying = (
            skin[near]
            & (gaps > -_CLEAR)
            & (points[near, 2] > np.median(points[near, 2]) - _BEHIND if len(near) else True)
        )
        self._vertices, self._points, self._gaps = near[lying], points[near[lying]], np.minimum(gaps[lying], _CLEAR)

    def clear(self, moves: Floats, to_pixels: Floats) -> None:
        """`to_pixels` takes a move there."""
        own = moves[self._vertices] @ to_pixels
        points = self._points + own
        short = looked_up(self._front, points[:, :2])[:, 0] + self._gaps - points[:, 2]
        # A lid that has come far hangs between its rows of vertices, and needs the more room.
        short += np.minimum(_SAG * lengths(own), _CLEAR)
        moves[self._vertices] += np.outer(np.clip(short, 0, lengths(own)), np.linalg.inv(to_pixels)[2])
