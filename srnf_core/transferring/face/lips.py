"""The mouth: which skin belongs to which lip, and how large its moves are."""

import numpy as np

from ...character.face.finding import Face
from ...character.face.network import EYES, LIPS, MOUTH, NOSE
from ...geometry.measures import lengths
from ...mesh.surface import Surface
from ...support.types import Flags, Floats

# Lengths are in spans of the face.
_LIP_HEIGHT = 0.1  # above and below the line of the mouth, within which its points cannot tell the lips apart
_MOUTH_RADIUS = 1.3  # it holds the whole cavity
_CORNER_MARGIN = 0.1
_SIZE_RATIOS = 0.4, 1.6  # of two mouths' widths: beyond these, the points are more likely wrong


def lip_sides(face: Face, surface: Surface, skin: Flags, is_visible: Flags) -> Floats:
    """Tell the lips apart by a harmonic function on the skin, which jumps across the mouth however thin that is.

    Parameters
    ----------
    face : the one on this surface.
    surface : with n vertices.
    skin : (n,) true on the part that holds the face.
    is_visible : (n,) true for what shows from the front.

    Returns
    -------
    (n,) values from 1 on the upper lip and the palate to −1 on the lower lip and the mouth's floor. They are 0 away
    from the mouth.
    """
    points = face.local(surface.vertices)
    lips = face.local(face.points[LIPS])
    lips = lips[lips[:, 0].argsort()]
    heights = (points[:, 1] - np.interp(points[:, 0], lips[:, 0], lips[:, 1])) / _LIP_HEIGHT
    is_near = skin & (lengths(points - lips[1]) < _MOUTH_RADIUS)
    is_known = ~is_near | (is_visible & (np.abs(heights) > 1))
    sides = surface.harmonic_fill(is_known, linked=False)(np.sign(heights)[:, None])[:, 0]
    is_between_corners = np.abs(points[:, 0] - lips[1, 0]) < np.ptp(lips[:, 0]) / 2 + _CORNER_MARGIN
    return sides * (is_near & (is_between_corners | ~is_visible))


def mouth_gains(source: Face, target: Face, points: Floats) -> Floats:
    """Size the moves of the lips and the jaw by the mouth's width, where the face's span would size them otherwise.

    Parameters
    ----------
    source, target : the two faces.
    points : (n, 3) positions on the target.

    Returns
    -------
    (n,) factors, which pass from the ratio of the mouths under the nose to 1 at the eyes.
    """
    ratio = np.clip(_mouth_width(target) / _mouth_width(source), *_SIZE_RATIOS)
    levels = target.local(target.points)[:, 1]
    eye_level = levels[EYES].mean()
    nose_level = np.clip(levels[NOSE], levels[MOUTH], eye_level)
    return np.interp(target.local(points)[:, 1], (nose_level, eye_level), (ratio, 1))


def _mouth_width(face: Face) -> float:
    """Return the distance between the mouth's corners, in spans."""
    return float(np.ptp(face.local(face.points[LIPS])[:, 0])) + 1e-9
