"""What a face cannot do, and the parts around it that no expression moves."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from ...character.face.finding import Face
from ...character.face.network import CHIN, EYES, LIPS, MOUTH
from ...geometry.measures import lengths
from ...geometry.topology import adjacency_matrix, half_edges, indices_by_label, unique_edges
from ...mesh.surface import Surface
from ...support.types import Flags, Floats

# Lengths are in spans of the face.
_NECK_FADE = 1.0, 1.7  # below the chin: where an expression begins to fade, and where it is gone
_FACE_RADII = np.array([1.25, 1.5])  # half the width and the height of what brows, lashes and a beard lie on
_LENS_GAP = 0.07  # a lens stands this far off the skin, and a lash does not
_GLASSES_BAND = 0.35  # half the height of the band that glasses lie in
_GLASSES_BRIDGE = 0.12  # half the width of their bridge
_LIP_HEIGHT = 0.12  # above and below the mouth: sealed lips are joined within a few times this
_MARGIN = 0.14  # around an eye or a mouth
_MUZZLE_HEIGHT = 0.42  # above and below sealed lips: the skin that gives
_OPEN_MOUTH = 0.1  # by which an open mouth parts the lips
_BLINK_TRAVEL = 0.5  # share of the opening that a lid travels in a blink


def expression_weights(face: Face, surface: Surface, hidden: Flags) -> Floats:
    """Say how much of an expression each vertex takes. Glasses, hair, hats and all below the neck take none.

    Parameters
    ----------
    face : the target's.
    surface : the one that it was found on, with n vertices.
    hidden : (parts,) true for those under the skin, which count as the skin does.

    Returns
    -------
    (n,) weights from 0 to 1.
    """
    points = face.local(surface.vertices)
    landmarks = face.local(face.points)
    weights = np.interp(landmarks[CHIN, 1] - points[:, 1], _NECK_FADE, (1, 0))
    on_face = (lengths(points[:, :2] / _FACE_RADII) < 1) & (points[:, 2] > -_FACE_RADII[1])
    skin_tree = cKDTree(points[face.skin & (lengths(points) < 3)])
    eye_level = landmarks[EYES, 1].mean()
    for index, part in enumerate(indices_by_label(surface.parts)):
        if face.skin[part[0]] or hidden[index]:
            continue
        mass = surface.mass[part]
        is_off_face = mass @ on_face[part] < mass.sum() / 2
        if is_off_face or _is_glasses(points[part], mass, eye_level, skin_tree):
            weights[part] = 0
    return weights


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


def _is_glasses(points: Floats, mass: Floats, eye_level: float, skin_tree: cKDTree) -> bool:
    """Say whether a part lies at the eyes' level, and either crosses the nose or stands off the skin."""
    in_band = np.abs(points[:, 1] - eye_level) < _GLASSES_BAND
    if not in_band.any():
        return False
    crosses_nose = points[:, 0].min() < -2 * _GLASSES_BRIDGE and points[:, 0].max() > 2 * _GLASSES_BRIDGE
    is_frame = crosses_nose and mass @ in_band > mass.sum() / 3
    return bool(is_frame or skin_tree.query(points)[0].min() > _LENS_GAP)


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
