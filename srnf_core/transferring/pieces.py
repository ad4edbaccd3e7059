"""Which parts of a target bend with the skin, which stay rigid, and which hold together where they touch."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.measures import face_areas, lengths, sum_rows_by_label
from ..geometry.procrustes import fit_similarity, nearest_rotation
from ..geometry.topology import indices_by_label
from ..inversion.srnf_map import Tangents
from ..mesh.skeleton import SkinWeights
from ..mesh.surface import Surface
from ..support.types import Flags, Floats, Ints

_LARGE = 0.035  # a part's radius, of the size: a smaller one that has no partner rides along
_WORN = 0.25  # of a part's area that touches others: a belt or long hair, but not a sword
_PARTING = 0.12  # of a pose's largest offset: touching points whose partners part further lie on two limbs, or lips
_TOUCHING = 0.015  # of the size
_LIKE_WEIGHTS = 0.6  # summed difference of weights, up to which two touching points move together
_ONE_BONE = 0.98  # weight from which a vertex has one bone alone
_WHOLE_BODY = 0.7  # share of the area from which a part is never rigid
_REWEIGHTINGS = 5  # rounds of iteratively reweighted least squares
_USUAL_RESIDUAL = 0.01  # squared difference between a face's gradient and its part's rotation


def riders(surface: Surface, unmatched: Flags) -> Flags:
    """Find the parts that ride along rigidly: those that the source lacks, less large ones that lie on the body.

    Parameters
    ----------
    surface : the repaired target.
    unmatched : (n,) flags on the user's vertices that have no partner.

    Returns
    -------
    (n,) flags on the user's vertices.
    """
    if not unmatched.any():
        return unmatched
    loose = unmatched[surface.originals]
    if loose.all():
        return np.zeros_like(unmatched)
    parts = surface.parts
    mass = surface.mass
    size = np.sqrt(mass.sum())
    areas = np.bincount(parts, mass)
    centres = sum_rows_by_label(parts, mass[:, None] * surface.vertices, parts.max() + 1) / areas[:, None]
    radii = np.sqrt(np.bincount(parts, mass * lengths(surface.vertices - centres[parts]) ** 2) / areas)
    distances, _ = cKDTree(surface.vertices[~loose], balanced_tree=False).query(surface.vertices[loose])
    touches = np.zeros(len(parts))
    touches[loose] = distances < _TOUCHING * size
    is_worn = (radii > _LARGE * size) & (np.bincount(parts, mass * touches) > _WORN * areas)
    return unmatched & ~is_worn[parts[surface.welded]]


def lasting_contacts(surface: Surface, skin: SkinWeights | None, partners: Iterable[Floats]) -> Ints:
    """Find the contacts between the surface's parts that hold in every pose.

    Parameters
    ----------
    surface : the repaired target, with n vertices.
    skin : the weights of the user's vertices. If it is given it decides, and `partners` is not read.
    partners : the (n, 3) matched points on the source, at rest and then in each pose.

    Returns
    -------
    (k, 2) vertices of the surface.
    """
    pairs = surface.contacts
    if not len(pairs):
        return pairs
    first, second = pairs.T
    if skin:
        weights = skin.take(surface.originals).matrix()
        differences = np.asarray(abs(weights[first] - weights[second]).sum(axis=1)).ravel()
        return pairs[differences < _LIKE_WEIGHTS]

    size = np.sqrt(surface.mass.sum())
    poses = iter(partners)
    rest = next(poses)
    rest_gaps = lengths(rest[first] - rest[second])
    lasts = np.ones(len(pairs), bool)
    for pose in poses:
        parting = np.abs(lengths(pose[first] - pose[second]) - rest_gaps)
        lasts &= parting <= _PARTING * min(size, lengths(pose - rest).max()) + 1e-6 * size
    return pairs[lasts]


class RigidParts:
    """The parts that the target's own rig moves by one bone. All those on one bone form a group that moves as one.

    Parameters
    ----------
    surface : the repaired target.
    skin : the weights of the user's vertices.

    Attributes
    ----------
    faces : (k,) the faces of those parts, group by group.
    """

    def __init__(self, surface: Surface, skin: SkinWeights) -> None:
        self._surface = surface
        skin = skin.take(surface.originals)
        sole_bones = np.where(skin.weights[:, 0] > _ONE_BONE, skin.bones[:, 0], -1)
        vertex_groups = np.full(len(sole_bones), -1)
        for part in indices_by_label(surface.parts):
            bone = sole_bones[part[0]]
            if (sole_bones[part] == bone).all() and surface.mass[part].sum() < _WHOLE_BODY * surface.mass.sum():
                vertex_groups[part] = bone
        face_groups = vertex_groups[surface.faces[:, 0]]
        bones = np.unique(vertex_groups[vertex_groups >= 0])
        self._vertices = [np.flatnonzero(vertex_groups == bone) for bone in bones]
        faces = [np.flatnonzero(face_groups == bone) for bone in bones]
        self.faces = np.concatenate([np.empty(0, int), *faces])
        self._areas = face_areas(surface.vertices, surface.faces)[self.faces]
        self._starts = np.cumsum([0, *map(len, faces)])

    def straighten(self, tangents: Tangents, rest: Tangents, gradients: Floats) -> None:
        """Give all the faces of each group the rotation that most of them have.

        Parameters
        ----------
        tangents : the two (3, m) tangents of each of the surface's faces, which are changed in place.
        rest : the same at rest.
        gradients : (3, 3, k) the deformation gradients at `faces`.
        """
        for start, end in pairwise(self._starts):
            faces = self.faces[start:end]
            areas = self._areas[start:end]
            entries = gradients[..., start:end].reshape(9, -1)
            weights = areas
            for _ in range(_REWEIGHTINGS):
                rotation = nearest_rotation((entries @ weights).reshape(3, 3))
                weights = areas / (np.sum((entries - rotation.reshape(9, 1)) ** 2, axis=0) + _USUAL_RESIDUAL)
            for side in (0, 1):
                tangents[side][:, faces] = rotation @ rest[side][:, faces]

    def snap(self, shape: Floats) -> None:
        """Give each group its shape at rest again, in place in (3, n) positions."""
        for vertices in self._vertices:
            rest = self._surface.vertices[vertices]
            placement = fit_similarity(rest, shape[:, vertices].T, self._surface.mass[vertices]).rigid()
            shape[:, vertices] = placement(rest).T
