"""Which parts of a target bend with the skin, which stay rigid, and which hold together where they touch."""

from collections.abc import Iterable
from itertools import pairwise, starmap

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.measures import face_areas, lengths, sum_rows
from ..geometry.procrustes import fit_similarity, nearest_rotation
from ..geometry.topology import members
from ..inversion.srnf_map import Tangents
from ..mesh.skeleton import SkinWeights
from ..mesh.surface import Surface
from ..support.types import Flags, Floats, Ints

_LARGE = 0.035  # a part's radius, of the size: a smaller one that has no partner rides along
_WORN = 0.25  # of a part's area that touches others: a belt or long hair, but not a sword
_PARTING = 0.12  # of a pose's largest move: touching points whose partners part further lie on two limbs, or lips
_TOUCHING = 0.015  # of the size
_LIKE_WEIGHTS, _ONE_BONE = 0.6, 0.98  # a summed difference of weights, and a weight
_WHOLE_BODY = 0.7  # share of the area from which a part is never rigid
_REWEIGHTINGS, _USUAL_MISS = 5, 0.01  # rounds, and a squared difference of gradients


def riders(surface: Surface, unmatched: Flags) -> Flags:
    """The user's vertices on parts that the source lacks, less large parts that lie on the body all over."""
    if not unmatched.any():
        return unmatched
    parts, mass, count = surface.parts, surface.mass, surface.parts.max() + 1
    area = np.bincount(parts, mass)
    centres = sum_rows(parts, mass[:, None] * surface.vertices, count) / area[:, None]
    radius = np.sqrt(np.bincount(parts, mass * lengths(surface.vertices - centres[parts]) ** 2) / area)
    own = unmatched[surface.originals]
    if own.all():
        return np.zeros_like(unmatched)
    near = np.zeros(len(parts))
    near[own] = cKDTree(surface.vertices[~own], balanced_tree=False).query(surface.vertices[own])[
        0
    ] < _TOUCHING * np.sqrt(mass.sum())
    worn = (radius > _LARGE * np.sqrt(mass.sum())) & (np.bincount(parts, mass * near) > _WORN * area)
    return unmatched & ~worn[parts[surface.welded]]


def lasting_contacts(surface: Surface, skin: SkinWeights | None, matched: Iterable[Floats]) -> Ints:
    """`matched` are the partners of the surface's vertices, (n, 3) at rest and then in each pose."""
    pairs, size = surface.contacts, np.sqrt(surface.mass.sum())
    if not len(pairs):
        return pairs
    if skin:
        weights = skin.take(surface.originals).matrix()
        return pairs[np.asarray(abs(weights[pairs[:, 0]] - weights[pairs[:, 1]]).sum(axis=1)).ravel() < _LIKE_WEIGHTS]
    shapes, lasting = iter(matched), np.ones(len(pairs), bool)
    rest = next(shapes)
    before = lengths(rest[pairs[:, 0]] - rest[pairs[:, 1]])
    for points in shapes:
        parting = np.abs(lengths(points[pairs[:, 0]] - points[pairs[:, 1]]) - before)
        lasting &= parting <= _PARTING * min(size, lengths(points - rest).max()) + 1e-6 * size
    return pairs[lasting]


class RigidParts:
    """The parts that the target's own rig moves by one bone."""

    def __init__(self, surface: Surface, skin: SkinWeights) -> None:
        own = skin.take(surface.originals)
        bone, self._surface = np.where(own.weights[:, 0] > _ONE_BONE, own.bones[:, 0], -1), surface
        group = np.full(len(bone), -1)
        for part in members(surface.parts):
            if (bone[part] == bone[part[0]]).all() and surface.mass[part].sum() < _WHOLE_BODY * surface.mass.sum():
                group[part] = bone[part[0]]
        on_faces, area = group[surface.faces[:, 0]], face_areas(surface.vertices, surface.faces)
        self._vertices = [np.flatnonzero(group == bone) for bone in np.unique(group[group >= 0])]
        faces = [np.flatnonzero(on_faces == bone) for bone in np.unique(group[group >= 0])]
        self.faces = np.concatenate([np.empty(0, int), *faces])
        self._area, self._starts = area[self.faces], np.cumsum([0, *map(len, faces)])

    def straighten(self, tangents: Tangents, rest: Tangents, gradients: Floats) -> None:
        """Gives all the faces of each part the turn that most of them have. `gradients` are those at `faces`."""
        for part in starmap(slice, pairwise(self._starts)):
            faces, area = self.faces[part], self._area[part]
            own, weights = gradients[..., part].reshape(9, -1), area
            for _ in range(_REWEIGHTINGS):
                turn = nearest_rotation((own @ weights).reshape(3, 3))
                weights = area / (np.sum((own - turn.reshape(9, 1)) ** 2, axis=0) + _USUAL_MISS)
            for side in (0, 1):
                tangents[side][:, faces] = turn @ rest[side][:, faces]

    def snap(self, shape: Floats) -> None:
        """In (3, n) positions, each part gets its shape at rest again."""
        for part in self._vertices:
            rest = self._surface.vertices[part]
            shape[:, part] = fit_similarity(rest, shape[:, part].T, self._surface.mass[part]).rigid()(rest).T
