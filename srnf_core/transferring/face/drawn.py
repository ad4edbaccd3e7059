"""Drawn faces, as in anime: a smooth mask with no muscles, on which the lips, the lids and the brows move alone."""

import numpy as np
from scipy.spatial import cKDTree

from ...character.face.finding import Face
from ...character.face.network import CHIN, EYES, LIPS, MOUTH
from ...geometry.closest_points import Projector
from ...geometry.measures import lengths, mean_point, unit, vertex_normals
from ...geometry.topology import indices_by_label
from ...mesh.surface import Surface
from ...support.types import Flags, Floats, Ints
from .lips import DrawnLips
from .registration import FaceRegistration

# Lengths are in spans of the face, unless they say otherwise.
_DRAWN_EYE = 0.32  # the height of an eye from which a face is drawn; a real one has about 0.15
_LIP_REACH = 0.4  # widths of the mouth
_CHIN_REACH = 1.0  # widths of the mouth
_CHIN_SHARE = 0.7  # of the jaw's move that the chin makes, or it would be drawn out to a point
_LID_REACH = 1.4, 2.0  # radii of the eye: where the skin begins to stay behind, and where it is still
_BROW_REACH = 0.25
_ABOVE_THE_LID = 0.1  # the middle of a brow lies higher than this, and that of a lash or a crease does not
_BROW_BOX = np.array([0.6, 0.4, 0.6])  # from the brow's point, within which all of a brow lies
_MIN_BROW = 0.15  # wide: a mole is narrower
_BROW_GAINS = 0.7, 1.6  # the least and the most by which the eyes size the moves of the brows
_FLATTENING = 0.6  # the share of a move into the head that is left out
_JAW_SHARES = 0.25, 0.75  # the chin's travel over the largest: from a move of the lips alone to one of the jaw
_SWELL_SHARES = 0.2, 0.35  # of a move's square, along the normals: from a pull on the cheek to a puffed one
_STATIONS = 16  # points along the lips, and from there to the chin


def is_drawn(face: Face) -> bool:
    """Say whether a face's eyes are too tall for any skull."""
    return bool(_eye_size(face)[1] > _DRAWN_EYE)


def _eye_size(face: Face) -> Floats:
    """Return the width and the height of its eyes, in spans."""
    return np.ptp(face.local(face.points[EYES])[..., :2], axis=1).mean(axis=0) + 1e-9


def _find_loose_brows(face: Face, surface: Surface, skin: Flags) -> Ints:
    """Return the vertices of the brows that are parts of their own. `skin` is (n,), true on the face's part."""
    points = face.local(surface.vertices)
    landmarks = face.local(face.points)
    brow_points = landmarks[CHIN + 1 :]
    lid_level = landmarks[EYES[:, 1], 1].mean()
    in_box = np.abs((points[:, None] - brow_points) / _BROW_BOX).max(axis=2).min(axis=1) < 1
    brows = [np.empty(0, int)]
    for part in indices_by_label(surface.parts):
        if skin[part[0]] or not in_box[part].all():
            continue
        width, height = np.ptp(points[part, :2], axis=0)
        level = mean_point(points[part], surface.mass[part])[1]
        if level > lid_level + _ABOVE_THE_LID and width > max(height, _MIN_BROW):
            brows.append(part)
    return np.concatenate(brows)


class DrawnSource:
    """A source whose brows glide over a still forehead. Its skin is given their moves, so that a target's can follow.

    Parameters
    ----------
    face : the source's.
    surface : the source at rest, with n vertices.
    skin : (n,) true on the part that holds the face.
    brows : the vertices of its loose brows, of which there is at least one.
    """

    def __init__(self, face: Face, surface: Surface, skin: Flags, brows: Ints) -> None:
        points = face.local(surface.vertices)
        distances, nearest = cKDTree(points[brows]).query(points, distance_upper_bound=2 * _BROW_REACH)
        self._forehead = np.flatnonzero(skin & np.isfinite(distances))
        self._brows = brows[nearest[self._forehead]]
        falloff = np.exp(-((distances / _BROW_REACH) ** 2)) * (1 - _near_lids(face, points))
        self._falloff = falloff[self._forehead, None]

    @classmethod
    def find(cls, face: Face, surface: Surface, skin: Flags) -> "DrawnSource | None":
        """Return None unless the face is drawn and has loose brows."""
        brows = _find_loose_brows(face, surface, skin) if is_drawn(face) else ()
        return cls(face, surface, skin, np.asarray(brows)) if len(brows) else None

    def spread_brows(self, displacements: Floats) -> None:
        """Move the forehead with the brows, in these (n, 3) displacements and in place."""
        lag = displacements[self._brows] - displacements[self._forehead]
        displacements[self._forehead] += self._falloff * lag


class DrawnTarget:
    """A target whose cheeks and forehead stay smooth and still, while its features move.

    Parameters
    ----------
    faces : the source's and the target's.
    source, surface : the source and the target at rest. The target has n vertices.
    registration : where those lie on the source.
    is_sheet : (n,) true on the parts that lie on the skin.
    sealed : whether the lips cannot part.

    Attributes
    ----------
    brows : the vertices of its loose brows. With none, they are painted on, and the skin around them moves.
    lips : None if they are sealed.
    """

    def __init__(
        self,
        faces: tuple[Face, Face],
        source: Surface,
        surface: Surface,
        registration: FaceRegistration,
        is_sheet: Flags,
        *,
        sealed: bool,
    ) -> None:
        source_face, face = faces
        brows = _find_loose_brows(face, surface, face.skin)
        brows = brows[is_sheet[brows]]
        sides = registration.source_lip_sides, registration.lip_sides
        self.lips = None if sealed else DrawnLips(faces, (source, surface), sides)
        self._source_forward = source_face.axes[2]
        self._to_target_axes = source_face.axes.T @ face.axes
        points = face.local(surface.vertices)
        landmarks = face.local(face.points)
        left, middle, right = landmarks[LIPS]
        mouth_width = abs(left[0] - right[0]) + 1e-9
        lip_line = np.vstack([np.linspace(left, middle, _STATIONS), np.linspace(middle, right, _STATIONS)])
        chin_line = np.linspace(landmarks[MOUTH], landmarks[CHIN], _STATIONS)
        self._near_chin = _CHIN_SHARE * _near(points, chin_line, _CHIN_REACH * mouth_width)
        self._near_features = np.maximum(_near(points, lip_line, _LIP_REACH * mouth_width), _near_lids(face, points))
        if not len(brows):
            on_brows = np.exp(-(((points[:, 1] - landmarks[CHIN + 1 :, 1].mean()) / _BROW_REACH) ** 2))
            self._near_features = np.maximum(self._near_features, on_brows)
        if is_drawn(source_face):  # it moves its cheeks only where it means to
            self._near_features[points[:, 1] < landmarks[EYES, 1].mean()] = 1

        self._flattening = 0 if is_drawn(source_face) else _FLATTENING
        self._skin = face.skin
        self._rest = surface.vertices
        self._mass = surface.mass * face.skin
        self._normals = vertex_normals(surface.vertices, surface.faces)
        self._chin = np.where(face.skin, lengths(points - landmarks[CHIN]), np.inf).argmin()
        self.brows = brows
        self._brow_gain = np.clip(np.sqrt(np.prod(_eye_size(face) / _eye_size(source_face))), *_BROW_GAINS)
        if len(brows):
            is_front = face.skin & (lengths(points - landmarks[CHIN + 1 :].mean(axis=0)) < 2)
            self._project = Projector(surface.vertices, surface.faces[is_front[surface.faces].any(axis=1)])
            self._brow_heights = self._heights(surface.vertices[brows])[0]

    def restyle(self, displacements: Floats, source_displacements: Floats) -> None:
        """Turn a real skin's (n, 3) displacements into a drawn one's, in place and in the source's frame."""
        if self.lips:
            self.lips.move(displacements, source_displacements)
        displacements *= self._mask_shares(displacements @ self._to_target_axes)[:, None]
        # A real jaw swings back as it opens, and a drawn mouth stays on its mask.
        retreat = np.minimum(displacements @ self._source_forward, 0) * self._skin * self._flattening
        displacements -= np.outer(retreat, self._source_forward)

    def _mask_shares(self, displacements: Floats) -> Floats:
        """Return the (n,) shares of these (n, 3) displacements that the skin keeps. A puffed cheek stays puffed."""
        travel = lengths(displacements) * self._skin
        if not travel.any():
            return np.ones(len(travel))
        jaw_share = np.interp(travel[self._chin] / travel.max(), _JAW_SHARES, (0, 1))
        shares = np.maximum(self._near_features, jaw_share * self._near_chin)
        on_mask = self._mass * (1 - shares)
        swell = on_mask @ np.einsum("ij,ij->i", displacements, self._normals) ** 2
        swell_share = np.interp(swell / (self._mass @ travel**2 + 1e-300), _SWELL_SHARES, (0, 1))
        shares += (1 - jaw_share) * swell_share * (1 - shares)
        return np.where(self._skin, shares, 1)

    def glide(self, brow_displacements: Floats) -> Floats:
        """Size the (k, 3) displacements of `brows` by the eyes, and keep those as far over the skin as they were."""
        if not len(self.brows):
            return brow_displacements
        brow_displacements = self._brow_gain * brow_displacements
        heights, normals = self._heights(self._rest[self.brows] + brow_displacements)
        travel = lengths(brow_displacements)
        return brow_displacements + np.clip(self._brow_heights - heights, -travel, travel)[:, None] * normals

    def _heights(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the (k,) heights of points over the skin, and the (k, 3) normals under them."""
        under = self._project(points)
        normals = unit(under.sample(self._normals))
        return np.einsum("ij,ij->i", points - under.sample(self._rest), normals), normals


def _near(points: Floats, line: Floats, reach: float) -> Floats:
    """Return a Gaussian of each point's distance from a line, as both are seen from the front."""
    return np.exp(-((cKDTree(line[:, :2]).query(points[:, :2])[0] / reach) ** 2))


def _near_lids(face: Face, points: Floats) -> Floats:
    """Return 1 for those of these points, in the face's frame, that are on its lids, and 0 away from them."""
    eyes = face.local(face.points[EYES])[..., :2]
    radii = np.ptp(eyes, axis=1) / 2 + 1e-9
    distances = lengths((points[:, None, :2] - eyes.mean(axis=1)) / radii).min(axis=1)
    return np.interp(distances, _LID_REACH, (1, 0))
