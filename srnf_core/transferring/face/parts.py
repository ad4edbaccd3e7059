"""What each loose part of a head is, and what a face cannot do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from ...character.face.finding import Face
from ...character.face.network import CHIN, EYES, LIPS, MOUTH, NOSE
from ...geometry.closest_points import surface_distances
from ...geometry.measures import lengths, mean_point
from ...geometry.topology import adjacency_matrix, half_edges, indices_by_label, unique_edges
from ...mesh.surface import Surface
from ...support.types import Flags, Floats

# Lengths are in spans of the face.
_NECK_FADE = 1.0, 1.7  # below the chin: where an expression begins to fade, and where it is gone
_FACE_RADII = np.array([1.25, 1.5])  # half the width and the height of what brows, lashes and a beard lie on
_FLOATING_GAP = 0.07  # a lens or a lock of hair stands this far off the skin, and a lash does not
_HAIRLINE = 0.35  # above the brows: what reaches higher grows on the scalp
_EAR_DEPTH = 0.7  # behind the eyes: what lies wholly further back is on the ears or the neck
_NAPE_DEPTH = 1.6  # behind the eyes: what reaches further back goes around the head or the neck
_THROAT = 0.25  # below the chin: what lies wholly lower is worn
_BEARD_WIDTH = 0.8  # to either side of the mouth
_EYE_REACH = np.array([0.45, 0.45, 0.6])  # from an eye's middle to that of its parts, and in depth to their front
_MOUTH_REACH = np.array([0.8, 0.7, 1.1])  # from the mouth to the sides, the middle and the front of teeth or a tongue
_GLASSES_BAND = 0.35  # half the height of the band that glasses lie in
_GLASSES_BRIDGE = 0.12  # half the width of their bridge
_LIP_HEIGHT = 0.12  # above and below the mouth: sealed lips are joined within a few times this
_MARGIN = 0.14  # around an eye or a mouth
_MUZZLE_HEIGHT = 0.42  # above and below sealed lips: the skin that gives
_OPEN_MOUTH = 0.1  # by which an open mouth parts the lips
_BLINK_TRAVEL = 0.5  # share of the opening that a lid travels in a blink


class PartRoles(NamedTuple):
    """Flags on the parts of a head, each as (parts,). Hair, glasses, earrings and collars have none, and stay still."""

    on_skin: Flags  # the skin itself, and what lies on it: brows, lashes and a beard
    in_eye: Flags
    in_mouth: Flags

    @classmethod
    def of(cls, face: Face, surface: Surface, hidden: Flags) -> "PartRoles":
        """Tell the parts by where they lie among the face's points.

        Parameters
        ----------
        face : the target's.
        surface : the one that it was found on.
        hidden : (parts,) true for those that the skin covers from the front, as it also does hair on the nape.
        """
        points = face.local(surface.vertices)
        landmarks = face.local(face.points)
        is_near = face.skin & (lengths(points) < 3)
        skin_faces = surface.faces[is_near[surface.faces].any(axis=1)]
        roles = cls(*np.zeros((3, len(hidden)), bool))
        may_float = np.zeros(len(hidden), bool)
        for index, part in enumerate(indices_by_label(surface.parts)):
            part_points = points[part]
            mass = surface.mass[part]
            if face.skin[part[0]]:
                roles.on_skin[index] = True
            elif hidden[index] and _is_in_eye(part_points, mass, landmarks):
                roles.in_eye[index] = True
            elif hidden[index] and _is_in_mouth(part_points, mass, landmarks):
                roles.in_mouth[index] = True
            elif _is_within_face(part_points, mass, landmarks) and not _is_frame(part_points, mass, landmarks):
                roles.on_skin[index] = True
                may_float[index] = not _is_beard(part_points, landmarks)

        doubtful = np.flatnonzero(may_float[surface.parts])
        if len(doubtful):
            touches = surface_distances(points[doubtful], points, skin_faces) < _FLOATING_GAP
            roles.on_skin[may_float & (np.bincount(surface.parts[doubtful], touches, len(hidden)) == 0)] = False
        return roles

    def weights(self, face: Face, surface: Surface) -> Floats:
        """Say how much of an expression each of the surface's n vertices takes, as (n,) weights from 0 to 1."""
        below_chin = face.local(face.points[CHIN])[1] - face.local(surface.vertices)[:, 1]
        moves = self.on_skin | self.in_eye | self.in_mouth
        return moves[surface.parts] * np.interp(below_chin, _NECK_FADE, (1, 0))


def has_sealed_lips(face: Face, surface: Surface) -> bool:
    """Say whether the shortest path over the skin from one lip to the other goes straight across the mouth."""
    is_near = face.skin & (lengths(surface.vertices - face.points[MOUTH]) < face.span)
    edges = unique_edges(half_edges(surface.faces[is_near[surface.faces].any(axis=1)]))
    costs = lengths(surface.vertices[edges[:, 0]] - surface.vertices[edges[:, 1]]) + 1e-12 * face.span
    upper, lower = _lip_vertices(face, surface)
    path_length = csgraph.dijkstra(adjacency_matrix(edges, len(is_near), costs), indices=upper)[lower]
    return bool(path_length <= 2 * lengths(surface.vertices[upper] - surface.vertices[lower]))


def opens_mouth(face: Face, surface: Surface, poses: Sequence[Floats]) -> bool:
    """Say whether any of these (n, 3) poses of the user's mesh parts the lips of the face on its surface."""
    upper, lower = _rises(face, surface, poses, _lip_vertices(face, surface)).T
    return bool((upper - lower > _OPEN_MOUTH * face.span).any())


def shuts_eye(face: Face, surface: Surface, poses: Sequence[Floats]) -> bool:
    """Say whether any of these (n, 3) poses of the user's mesh shuts an eye of the face on its surface."""
    upper_lids = face.points[EYES[:, 1]]
    lower_lids = face.points[EYES[:, 3]]
    drops = -_rises(face, surface, poses, _nearest_skin(face, surface, upper_lids))
    return bool((drops > _BLINK_TRAVEL * lengths(upper_lids - lower_lids)).any())


class SealedFeatures:
    """Sealed lips go together, and painted eyes go with the skin around them. Both would otherwise be torn.

    Parameters
    ----------
    face : the target's.
    surface : the one that it was found on, with n vertices.
    lips : whether the lips are sealed.
    eyes : whether the eyes are painted on.
    """

    def __init__(self, face: Face, surface: Surface, *, lips: bool, eyes: bool) -> None:
        points = face.local(surface.vertices)
        landmarks = face.local(face.points)
        on_front = face.skin & (points[:, 2] > -_FACE_RADII[1] / 2)
        is_filled = np.zeros(len(points), bool)
        if eyes:
            for eye in landmarks[EYES]:
                radii = np.ptp(eye, axis=0)[:2] / 2 + _MARGIN
                is_filled |= on_front & (lengths((points - eye.mean(axis=0))[:, :2] / radii) < 1)

        self._seam = np.empty(0, int)
        self._seam_sides = np.empty((2, 0), int)  # the skin above and below each vertex of the seam
        if lips:
            across = points[:, 0] - landmarks[MOUTH, 0]
            up = points[:, 1] - landmarks[MOUTH, 1]
            half_width = np.ptp(landmarks[LIPS, 0]) / 2 + _MARGIN
            on_muzzle = on_front & (np.hypot(across / half_width, up / _MUZZLE_HEIGHT) < 1)
            self._seam = np.flatnonzero(on_muzzle & (np.abs(up) < _LIP_HEIGHT))
            side_levels = landmarks[MOUTH, 1] + np.array([1.5, -1.5]) * _LIP_HEIGHT
            side_points = points[self._seam] * [1, 0, 1] + np.outer(side_levels, [0, 1, 0])[:, None]
            front = np.flatnonzero(on_front)
            self._seam_sides = front[cKDTree(points[front]).query(side_points)[1]]
            is_filled |= on_muzzle
            is_filled[self._seam] = False
        self._fill = surface.harmonic_fill(~is_filled, linked=False)

    def __call__(self, displacements: Floats) -> Floats:
        """Return the (n, 3) displacements, smoothed over the sealed features. The argument is changed too."""
        displacements[self._seam] = displacements[self._seam_sides].mean(axis=0)
        return self._fill(displacements)


def _is_in_eye(points: Floats, mass: Floats, landmarks: Floats) -> bool:
    front = np.r_[mean_point(points, mass)[:2], points[:, 2].max()]
    return bool((np.abs(front - landmarks[EYES].mean(axis=1)) < _EYE_REACH).all(axis=1).any())


def _is_in_mouth(points: Floats, mass: Floats, landmarks: Floats) -> bool:
    offsets = points - landmarks[MOUTH]
    extents = np.abs(offsets[:, 0]).max(), abs(mean_point(offsets, mass)[1]), -offsets[:, 2].max()
    return bool((extents < _MOUTH_REACH).all() and points[:, 1].max() > landmarks[CHIN, 1])


def _is_within_face(points: Floats, mass: Floats, landmarks: Floats) -> bool:
    """Say whether a part lies mostly over the face, and belongs to neither the scalp, the ears nor the neck."""
    is_over_face = lengths(points[:, :2] / _FACE_RADII) < 1
    top = points[:, 1].max()
    depths = landmarks[EYES, 2].mean() - points[:, 2]
    is_level = landmarks[CHIN, 1] - _THROAT < top < landmarks[:, 1].max() + _HAIRLINE
    is_in_front = depths.min() < _EAR_DEPTH and depths.max() < _NAPE_DEPTH
    return bool(mass @ is_over_face > mass.sum() / 2 and is_level and is_in_front)


def _is_frame(points: Floats, mass: Floats, landmarks: Floats) -> bool:
    """Say whether a part crosses the nose at the eyes' level, as glasses do."""
    in_band = np.abs(points[:, 1] - landmarks[EYES, 1].mean()) < _GLASSES_BAND
    crosses_nose = points[:, 0].min() < -2 * _GLASSES_BRIDGE and points[:, 0].max() > 2 * _GLASSES_BRIDGE
    return bool(crosses_nose and mass @ in_band > mass.sum() / 3)


def _is_beard(points: Floats, landmarks: Floats) -> bool:
    """Say whether a part lies under the nose and around the mouth, where the outer tufts of a beard touch no skin."""
    return bool(points[:, 1].max() < landmarks[NOSE, 1] and np.abs(points[:, 0]).min() < _BEARD_WIDTH)


def _nearest_skin(face: Face, surface: Surface, points: Floats) -> list[int]:
    skin = np.flatnonzero(face.skin)
    return skin[lengths(surface.vertices[skin, None] - points).argmin(axis=0)].tolist()


def _lip_vertices(face: Face, surface: Surface) -> list[int]:
    """Return one vertex on the upper lip and one on the lower."""
    offsets = np.outer([_LIP_HEIGHT, -_LIP_HEIGHT], face.span * face.axes[1])
    return _nearest_skin(face, surface, face.points[MOUTH] + offsets)


def _rises(face: Face, surface: Surface, poses: Sequence[Floats], vertices: list[int]) -> Floats:
    """Return how far each pose moves each of these vertices up the face, as (poses, vertices)."""
    posed = np.array([pose[surface.originals[vertices]] for pose in poses])
    return (posed - surface.vertices[vertices]) @ face.axes[1]
