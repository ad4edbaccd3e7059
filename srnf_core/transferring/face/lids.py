"""Contact: a pose that shuts the source's eye shuts the target's, whatever its size."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ...geometry.depth_images import depth_image, sample_bilinear
from ...geometry.measures import lengths
from ...mesh.surface import Surface
from ...support.types import Flags, Floats
from .openings import EyePair
from .patch import FacePatch
from .relief import PIXELS

# A lid's travel on the source and on the target, in heights of the opening. A shut lid overlaps the other a little,
# so that no slit stays, and never much, which would take it down the cheek of a face with larger eyes.
_SOURCE_TRAVEL = 0, 0.8, 1.0, 1.2, 1.6
_TARGET_TRAVEL = 0, 0.8, 1.15, 1.3, 1.4
_CLEARANCE = 0.8  # pixels before an eyeball
_MAX_DEPTH = 15  # pixels behind the lids: deeper skin is no lid
_SAG = 0.12  # of a lid's travel


class Lids:
    """The lids of one of the target's eyes.

    Parameters
    ----------
    eye : its opening, paired with the source's.
    source : the source's surface at rest.
    patch : the source's face.
    pixels : (n, 2) places of the target's vertices in its own relief.

    Attributes
    ----------
    vertices : those of the target that lie around the opening.
    """

    def __init__(self, eye: EyePair, source: Surface, patch: FacePatch, pixels: Floats) -> None:
        falloff = sample_bilinear(eye.falloff[None], pixels)
        self.vertices = np.flatnonzero(falloff > 1e-3)
        self._falloff = falloff[self.vertices]
        self._ratio = eye.ratio
        self._picture_axes = patch.view.rotation[:2]

        opening = eye.source_opening
        rim_image = ndimage.binary_dilation(opening.mask, iterations=2).astype(float)
        on_rim = sample_bilinear(rim_image[None], patch.view(source.vertices)[:, :2])[:, 0] > 0.5
        self._source_rim = np.flatnonzero(patch.skin & on_rim)
        height = 4 * opening.deviations.min()  # an ellipse is four of its deviations high
        self._to_travel = self._picture_axes[opening.deviations.argmin()] * patch.view.scale / height

    def scale(self, displacements: Floats, source_displacements: Floats) -> None:
        """Scale the lids' displacements in place, to suit the size of the target's opening.

        Parameters
        ----------
        displacements : (n, 3) of the target's vertices, in the source's frame.
        source_displacements : (n_source, 3) of the source's vertices in the same pose.
        """
        travel = np.abs(source_displacements[self._source_rim] @ self._to_travel).max(initial=0) + 1e-9
        gains = self._ratio * np.interp(travel, _SOURCE_TRAVEL, _TARGET_TRAVEL) / travel
        in_picture = displacements[self.vertices] @ self._picture_axes.T
        displacements[self.vertices] += self._falloff * ((gains - 1) * in_picture) @ self._picture_axes


class Eyeballs:
    """Whatever lies behind the lids' openings. The lids stay before it, however large it is.

    Parameters
    ----------
    surface : the target, with n vertices.
    points : (n, 3) positions in its own relief, in pixels.
    skin : (n,) true on the part that holds the face.
    hidden : (n,) true on the parts that lie under the skin.
    lids : those of each eye.
    """

    def __init__(self, surface: Surface, points: Floats, skin: Flags, hidden: Flags, lids: Sequence[Lids]) -> None:
        nearby = np.concatenate([np.empty(0, int), *(eye.vertices for eye in lids)])
        eyeball_parts = surface.parts[nearby[hidden[nearby] & ~skin[nearby]]]
        on_eyeball = np.isin(surface.parts, eyeball_parts)
        depth = depth_image(points, surface.faces[on_eyeball[surface.faces[:, 0]]], PIXELS)
        self._front = ndimage.maximum_filter(np.maximum(depth, -PIXELS), 3)[None]

        gaps = points[nearby, 2] - sample_bilinear(self._front, points[nearby, :2])[:, 0]
        is_lid = skin[nearby] & (gaps > -_CLEARANCE)
        if len(nearby):
            is_lid &= points[nearby, 2] > np.median(points[nearby, 2]) - _MAX_DEPTH
        self._vertices = nearby[is_lid]
        self._points = points[self._vertices]
        self._gaps = np.minimum(gaps[is_lid], _CLEARANCE)

    def push_lids_out(self, displacements: Floats, to_pixels: Floats) -> None:
        """Add to the lids' displacements, in place, what keeps them before the eyeballs.

        Parameters
        ----------
        displacements : (n, 3) of the target's vertices, in the source's frame.
        to_pixels : (3, 3) matrix that takes rows of displacements to the relief.
        """
        offsets = displacements[self._vertices] @ to_pixels
        travel = lengths(offsets)
        points = self._points + offsets
        penetration = sample_bilinear(self._front, points[:, :2])[:, 0] + self._gaps - points[:, 2]
        # A lid that has come far hangs between its rows of vertices, and needs the more room.
        penetration += np.minimum(_SAG * travel, _CLEARANCE)
        towards_viewer = np.linalg.inv(to_pixels)[2]
        displacements[self._vertices] += np.outer(np.clip(penetration, 0, travel), towards_viewer)
