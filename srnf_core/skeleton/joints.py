"""The source's joints inside the target. A joint is a weighted mean of the skin around it."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..character import plan
from ..character.character import SURE, Character
from ..geometry.closest_points import segment_distances
from ..geometry.measures import lengths, mean_point, unit, vertex_normals
from ..geometry.procrustes import Similarity, fit_similarity, upright
from ..geometry.sampling import systematic_sample
from ..geometry.skinning import subtrees
from ..matching.in_place import copy_place
from ..matching.match import Match
from ..mesh.prepared import Prepared
from ..support.types import Flags, Floats
from ..transferring.binding import SAME_STANCE
from .building.joints import limb_joints

_SAMPLES = 4000  # from each side
_SOFT = 0.02  # of the size: skin nearer than this counts no more, so that a joint under the skin sees around itself
_RIDGE = 0.3  # of the skin's spread: less follows the match's noise, and more ignores a change of build
_UNLIKE = 0.003, 0.02  # of the size: the mean gap below which two bodies are one, and from which they differ
_OWN_SAY = 0.6  # the share of the way that a joint then goes to where the target's own anatomy has it
_TWINS = 0.003  # of the size
_LEAST_FACING, _SAME_PLANE = 0.01, 0.9  # cosines


class Skin(NamedTuple):
    """Matched points of two surfaces, spread over both."""

    source: Floats
    normals: Floats  # the source's
    target: Floats
    mass: Floats

    @classmethod
    def of(cls, source: Prepared, target: Prepared, match: Match) -> "Skin":
        normals = vertex_normals(source.surface.vertices, source.surface.faces)[source.surface.welded]
        chosen, masses = [], []
        for mesh, way in ((source, match.there), (target, match.back)):
            surface = mesh.surface
            picks = systematic_sample(surface.mass * np.where(way.unmatched[surface.originals], 1e-9, 1), _SAMPLES)
            vertices, counts = np.unique(picks, return_counts=True)
            chosen.append(surface.originals[vertices])
            masses.append(counts / _SAMPLES)
        there, back = match.there.onto.take(chosen[0]), match.back.onto.take(chosen[1])
        return cls(
            np.vstack([source.vertices[chosen[0]], back.sample(source.vertices)]),
            np.vstack([normals[chosen[0]], unit(back.sample(normals))]),
            np.vstack([there.sample(target.vertices), target.vertices[chosen[1]]]),
            np.concatenate(masses),
        )

    def carried(self, point: Floats, soft: float) -> Floats:
        """By the skin that is seen from inside there: the other leg faces the joint, and does not count."""
        offsets = self.source - point
        facing = np.maximum(np.einsum("ij,ij->i", unit(offsets), self.normals), _LEAST_FACING)
        weights = self.mass * facing / (1 + (lengths(offsets) / soft) ** 2) ** 3
        weights /= weights.sum()
        fit = fit_similarity(self.source, self.target, weights)
        before, left = self.source - fit.start, self.target - fit(self.source)
        spread = (weights * before.T) @ before
        shear = np.linalg.solve(
            spread + (_RIDGE * np.trace(spread) / 3 + 1e-300) * np.eye(3), (weights * before.T) @ left
        )
        return fit(point) + (point - fit.start) @ shear


def carried_joints(
    joints: Floats, skinned: Flags, source: Prepared, target: Prepared, match: Match
) -> tuple[Floats, Similarity]:
    """The target's joints, and what lays the source on the target as a whole. `skinned` bones move some skin."""
    if match.fit == "in_place":
        # A garment's rig stays where the body's is. That of a copy goes to where the copy stands.
        place = (copy_place(source, target, match) or Similarity(np.eye(3), 1.0, np.zeros(3), np.zeros(3))).inverse()
        return place(joints), place
    skin, size = Skin.of(source, target, match), np.sqrt(source.surface.mass.sum())
    place = fit_similarity(skin.source, skin.target, skin.mass)
    place = place._replace(rotation=upright(place.rotation, 2 * SAME_STANCE))
    carried = np.empty_like(joints)
    carried[skinned] = [skin.carried(joint, _SOFT * size) for joint in joints[skinned]]
    # A pole or a root lies outside the skin, and keeps its place among the joints near it.
    for bone in np.flatnonzero(~skinned):
        offsets = joints[bone] - joints[skinned]
        nearness = (lengths(offsets) / size + 1e-6) ** -4
        carried[bone] = mean_point(carried[skinned] + place.scale * offsets @ place.rotation.T, nearness)
    unlike = np.average(lengths(place(skin.source) - skin.target), weights=skin.mass) / (place.scale * size)
    if match.fit == "whole" and unlike > _UNLIKE[0]:
        carried += np.interp(unlike, _UNLIKE, (0, _OWN_SAY)) * _towards_its_own(carried, source, target)
    mirrors = [Character.of(mesh).standing_mirror for mesh in (source, target)]
    if mirrors[0] and mirrors[1] and abs(mirrors[1].normal @ place.rotation @ mirrors[0].normal) > _SAME_PLANE:
        apart, twin = cKDTree(joints).query(mirrors[0](joints))
        paired = apart < _TWINS * size
        carried[paired] = (carried + mirrors[1](carried[twin]))[paired] / 2
    return carried, place


def _towards_its_own(carried: Floats, source: Prepared, target: Prepared) -> Floats:
    """Moves that take the joints of a person's limbs to those that the target would get with no source."""
    theirs, body, moves = Character.of(source).anatomy, Character(Prepared(target.mesh)), np.zeros_like(carried)
    if theirs.rig is None or not theirs.kind == body.anatomy.kind == "person" or body.sureness < SURE:
        return moves
    below = subtrees(theirs.rig.parents)
    for chain in (f"{side} {limb}" for side in plan.SIDES for limb in ("arm", "leg")):
        if (bones := theirs.rig.first[plan.segments_of(chain)]).min() < 0:
            continue
        own = limb_joints(body, chain)[:3] * body.size + body.centre - carried[bones]
        own[2] *= chain.endswith("arm")  # makers disagree on where an ankle is
        # Twist bones go with the joints that they lie between, and a control with the joint that it lies on.
        spans = segment_distances(carried, carried[bones[:2]], carried[bones[1:]]).min(axis=1)
        apart = lengths(carried[:, None] - carried[bones]) + 1e-12
        on_it = (below[bones[0]] & ~below[bones[2]]) | (spans < _TWINS * body.size)
        nearness = apart[on_it] ** -2
        moves[on_it] = nearness @ own / nearness.sum(axis=1, keepdims=True)
    return moves
