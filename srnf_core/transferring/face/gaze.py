"""Flat eyes, as a cartoon has them. Rotated like a ball they would cut the skin, so they slide behind the lids."""

import numpy as np
from scipy import ndimage

from ...geometry.closest_points import Projector, SurfacePoints
from ...geometry.depth_images import depth_image, sample_bilinear
from ...geometry.measures import lengths, mean_point, principal_axes
from ...mesh.surface import Surface
from ...support.types import Flags, Floats, Ints
from .openings import EyePair, Opening
from .patch import FacePatch
from .relief import PIXELS

_FLATNESS = 0.3  # least over greatest standard deviation: that of a hemisphere is 0.5
_WHOLE_EYE = 0.8  # share of the opening that an eyeball or a white covers
_IRIS = 0.15  # share of the opening that an iris covers, and a pupil or a highlight does not
_MAX_STRETCH = 0.25  # of a white's radius: how much further its middle may slide than its edge
_CLEARANCE = 1.0  # pixels behind the skin, and before the white


class FlatEye:
    """The sheets of one eye, which slide as far across their opening as the source's pupil goes across its own.

    Parameters
    ----------
    eye : the opening, paired with the source's.
    surface : the target, with n vertices.
    pixels : (n, 3) positions in its own relief.
    vertices : (k,) those of the eye's parts.
    pupil : one point on the source, or None if that has no eyeball.
    """

    def __init__(
        self, eye: EyePair, surface: Surface, pixels: Floats, vertices: Ints, pupil: SurfacePoints | None
    ) -> None:
        self.vertices = vertices
        self._pupil = pupil
        self._gain = eye.ratio[0]
        self._points = pixels[vertices]
        mask = eye.opening.mask
        parts = surface.parts[vertices]
        labels = np.unique(parts)
        depths = np.array([_draw_part(surface, pixels, label) for label in labels])
        covers = np.isfinite(depths[:, mask]).mean(axis=1)
        is_white = covers > _WHOLE_EYE
        has_iris = (covers[~is_white] > _IRIS).any()

        # A white under a separate iris stays. One with the iris painted on slides, but its edge must not show.
        self._slides = ~(has_iris & np.isin(parts, labels[is_white]))
        self._margin = np.inf
        self._max_slide = np.inf
        self._centrality = np.ones(len(vertices))
        if is_white.any() and not has_iris:
            inset = ndimage.distance_transform_edt(np.isfinite(depths).any(axis=0))
            self._margin = max(inset[mask].min() - 1, 0)
            self._max_slide = self._margin + _MAX_STRETCH * inset.max()
            box = self._points[:, :2]
            radii = lengths((2 * box - box.min(axis=0) - box.max(axis=0)) / np.ptp(box, axis=0))
            self._centrality = np.maximum(1 - radii**2, 0)

        floor = depths[is_white & has_iris].max(axis=0, initial=-PIXELS)
        ceiling = ndimage.gaussian_filter(eye.opening.lid_depth, 1) + ndimage.distance_transform_edt(mask)
        self._bounds = np.array([floor, ceiling])
        floors, ceilings = sample_bilinear(self._bounds, self._points[:, :2]).T
        self._floor_gaps = np.minimum(self._points[:, 2] - floors, _CLEARANCE)
        self._ceiling_gaps = np.minimum(ceilings - self._points[:, 2], _CLEARANCE)
        self._normal = principal_axes(self._points, surface.mass[vertices])[:, 2]

    def displacements(self, source_displacements: Floats, to_pixels: Floats) -> Floats:
        """Return the (k, 3) displacements of `vertices`, in the source's frame.

        Parameters
        ----------
        source_displacements : (n_source, 3) of the source's vertices.
        to_pixels : (3, 3) matrix that takes rows of displacements to the relief.
        """
        if self._pupil is None:
            return np.zeros_like(self._points)
        slide = self._gain * (self._pupil.sample(source_displacements)[0] @ to_pixels) * [1, 1, 0]
        if not slide.any():
            return np.zeros_like(self._points)
        slide -= (slide @ self._normal) * self._normal
        edge_share, middle_share = np.minimum(np.array([self._margin, self._max_slide]) / (lengths(slide) + 1e-30), 1)
        points = self._points + np.outer(edge_share + (middle_share - edge_share) * self._centrality, slide)
        floors, ceilings = sample_bilinear(self._bounds, points[:, :2]).T
        points[:, 2] = np.clip(points[:, 2], floors + self._floor_gaps, ceilings - self._ceiling_gaps)
        return (self._slides[:, None] * (points - self._points)) @ np.linalg.inv(to_pixels)


def find_flat_eyes(
    eyes: list[EyePair], surface: Surface, pixels: Floats, in_eye: Flags, source: Surface, patch: FacePatch
) -> list[FlatEye]:
    """Find those of the target's eyes that are sheets, and no balls.

    Parameters
    ----------
    eyes : the target's openings, paired with the source's.
    surface : the target, with n vertices.
    pixels : (n, 3) positions in its own relief.
    in_eye : (parts,) true for those that lie in either eye.
    source : the source's surface at rest.
    patch : the source's face.
    """
    flat_eyes = []
    for eye in eyes:
        in_opening = sample_bilinear(eye.opening.mask[None].astype(float), pixels[:, :2])[:, 0] > 0
        is_member = in_eye & (np.bincount(surface.parts, in_opening) > 0)
        vertices = np.flatnonzero(is_member[surface.parts])
        if len(vertices) and _is_flat(pixels[vertices], surface.mass[vertices]):
            flat_eyes.append(FlatEye(eye, surface, pixels, vertices, _find_pupil(eye.source_opening, source, patch)))
    return flat_eyes


def _is_flat(points: Floats, mass: Floats) -> bool:
    offsets = (points - mean_point(points, mass)) @ principal_axes(points, mass)
    deviations = np.sqrt(mean_point(offsets**2, mass))
    return bool(deviations[2] < _FLATNESS * deviations[0])


def _draw_part(surface: Surface, pixels: Floats, label: int) -> Floats:
    return depth_image(pixels, surface.faces[surface.parts[surface.faces[:, 0]] == label], PIXELS)


def _find_pupil(opening: Opening, source: Surface, patch: FacePatch) -> SurfacePoints | None:
    """Return the middle of the source's opening, on its iris or else on the nearest part that fills it."""
    pixels = patch.view(source.vertices)
    row, column = np.round(opening.centre).astype(int)
    middle = np.array([[row, column, opening.lid_depth[row, column]]])
    is_near = ~patch.skin & (lengths(pixels - middle) < 2 * opening.deviations.max())
    candidates = []
    for label in np.unique(source.parts[is_near]):
        depth = _draw_part(source, pixels, label)
        if np.isfinite(depth[row, column]):
            cover = min(np.isfinite(depth[opening.mask]).mean(), _WHOLE_EYE)
            is_iris = _IRIS < cover < _WHOLE_EYE and depth[row, column] < middle[0, 2]
            candidates.append((is_iris, cover, depth[row, column], label))
    if not candidates:
        return None
    label = max(candidates)[-1]
    return Projector(pixels, source.faces[source.parts[source.faces[:, 0]] == label])(middle)
