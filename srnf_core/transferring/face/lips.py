"""The mouth: which skin belongs to which lip, how large its moves are, and how far its lips part."""

import numpy as np
from scipy.special import softmax

from ...character.face.finding import Face
from ...character.face.network import EYES, LIPS, MOUTH, NOSE
from ...geometry.closest_points import Projector, SurfacePoints
from ...geometry.measures import lengths
from ...mesh.surface import Surface
from ...support.types import Flags, Floats

# Lengths are in spans of the face.
_LIP_HEIGHT = 0.1  # above and below the line of the mouth, within which its points cannot tell the lips apart
_MOUTH_RADIUS = 1.3  # it holds the whole cavity
_CORNER_MARGIN = 0.1
_SIZE_RATIOS = 0.4, 1.6  # of two mouths' widths: beyond these, the points are more likely wrong

_STATIONS = 11  # points along a lip's edge
_INSET = 0.93  # of the width that they span, since a corner that was found may lie on the cheek
_ON_ONE_LIP = 0.05  # of `lip_sides`: skin with this much follows one lip alone
_EDGE_BLUR = 0.3  # half widths of the mouth
_EDGE_REACH = 0.7  # half widths of the mouth, over which the skin follows a lip's edge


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


class DrawnLips:
    """A mouth that is a slit in a smooth mask. Each edge is a smooth curve that moves as the source's lip does.

    Parameters
    ----------
    faces, surfaces : the source's and the target's, with n_source and n vertices.
    sides : the `lip_sides` of both.

    Attributes
    ----------
    edge : the vertices that mostly follow those curves.
    """

    def __init__(
        self, faces: tuple[Face, Face], surfaces: tuple[Surface, Surface], sides: tuple[Floats, Floats]
    ) -> None:
        self._source_edges = _lip_edges(faces[0], surfaces[0], sides[0])
        face = faces[1]
        line = _lip_line(face)
        points = face.local(surfaces[1].vertices)
        self._vertices = np.flatnonzero(face.skin & (lengths(points - line.mean(axis=0)) < _MOUTH_RADIUS))
        points = points[self._vertices]
        half_width = _mouth_width(face) / 2
        across = (points[:, 0] - line[:, 0].mean()) / (half_width + _CORNER_MARGIN / 2)
        heights = points[:, 1] - np.interp(points[:, 0], line[::-1, 0], line[::-1, 1])
        distances = np.hypot(np.maximum(np.abs(across) - 1, 0) * half_width, heights)
        self._falloff = np.exp(-((distances / (_EDGE_REACH * half_width)) ** 2))[:, None]
        self.edge = self._vertices[self._falloff[:, 0] > 0.5]
        # Each column is the share of one station. Its blur keeps the edges smooth.
        stations = np.linspace(1, -1, _STATIONS) * half_width / (half_width + _CORNER_MARGIN / 2)
        along = softmax(-(((across[:, None] - stations) / _EDGE_BLUR) ** 2), axis=1)
        # The lips meet at the corners, whatever the source's do.
        side = np.clip(sides[1][self._vertices] / _ON_ONE_LIP, -1, 1)
        on_lower_lip = (np.maximum(1 - across**4, 0) * (1 - side) / 2)[:, None]
        self._weights = np.hstack([(1 - on_lower_lip) * along, on_lower_lip * along])

    def move(self, displacements: Floats, source_displacements: Floats) -> None:
        """Set the (n, 3) displacements around the mouth in place. Both arguments are in the source's frame."""
        if self._source_edges is not None:
            moves = self._weights @ self._source_edges.sample(source_displacements)
            displacements[self._vertices] += self._falloff * (moves - displacements[self._vertices])


def _lip_line(face: Face) -> Floats:
    """Return (stations, 3) points from one corner of the mouth to the other, on a parabola in the face's frame."""
    left, middle, right = face.local(face.points[LIPS])
    across = _INSET * np.linspace(-1, 1, _STATIONS)[:, None]
    return middle + across * (right - left) / 2 + across**2 * ((left + right) / 2 - middle)


def _lip_edges(face: Face, surface: Surface, sides: Floats) -> SurfacePoints | None:
    """Return the points of the upper and then the lower lip that are nearest to the mouth's line, if it has both."""
    points = face.local(surface.vertices)
    edges = []
    for sign in (1, -1):
        lip = surface.faces[(sign * sides[surface.faces] > 0).all(axis=1)]
        if not len(lip):
            return None
        edges.append(Projector(points, lip)(_lip_line(face)))
    return SurfacePoints(*map(np.concatenate, zip(*edges, strict=True)))


def _mouth_width(face: Face) -> float:
    """Return the distance between the mouth's corners, in spans."""
    return float(np.ptp(face.local(face.points[LIPS])[:, 0])) + 1e-9
