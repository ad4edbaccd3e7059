"""Moves for the target's bones: from the source's bones, or from a moving surface."""

from collections.abc import Sequence

import numpy as np

from ..geometry.measures import lengths
from ..geometry.procrustes import rigid_misses
from ..geometry.skinning import applied, chained, skinned, subtrees
from ..matching.match import Match
from ..mesh.prepared import Prepared
from ..mesh.skeleton import Skeleton
from ..mesh.skin import skin_parents
from ..mesh.surface import Surface
from ..support.threads import map_frames
from ..support.types import Floats
from ..transferring.feet import Feet
from .posing import Posing
from .rig import CarriedRig, skinned_bones

UP = np.array([0.0, 0, 1])
_FOLLOWS = 0.45  # of a pose's own change of shape: a rig that misses more lacks the bones for it
_SOLES = 3.0  # times the whole skin: how much the feet count when they must stay planted
_TRIED = 8  # shapes
_STANDING = 0.9  # cosine
_LEGS, _ON_A_LEG = 0.1, 0.05  # of the height; and of a bone's skin


def _importance(surface: Surface, reach: Floats) -> Floats:
    soles = reach.max(axis=1) == 1
    return 1 + soles * _SOLES * surface.mass.sum() / surface.mass[soles].sum()


def following(target: Prepared, shapes: Sequence[Floats] | Floats) -> Floats:
    """(t, b, 3, 4): the moves of the target's own bones that bring its skin nearest to each shape."""
    surface, skeleton = target.surface, target.skeleton
    assert skeleton
    importance = _importance(surface, Feet(surface, UP).reach()) if len(shapes) > 1 else np.ones(len(surface.mass))
    posing = Posing(surface, skeleton, skin_parents(surface, skeleton), importance)
    frames = map_frames(
        lambda frame: posing.to_shape(shapes[frame][surface.originals]),
        range(len(shapes)),
        len(importance),
        "Posing the bones",
    )
    return np.array(list(frames))


def take_to_bones(target: Prepared, shapes: Floats) -> bool:
    """Each shape becomes the nearest that the target's own rig gives, unless that rig cannot follow. Says which.

    Its joints then bend where they were built to, and pieces with like weights stay together.
    """
    assert target.skeleton
    moves, weights, surface = following(target, shapes), target.skeleton.matrix(), target.surface

    def posed(frame: int) -> Floats:
        return skinned(target.vertices, weights, moves[frame])

    tried = range(0, len(shapes), 1 + len(shapes) // _TRIED)
    misses = [
        np.average(lengths(posed(frame) - shapes[frame])[surface.originals], weights=surface.mass) for frame in tried
    ]
    travel = max(rigid_misses(target.vertices, shapes[frame]).mean() for frame in tried)
    follows = bool(target.skeleton.weights[:, 0].all() and max(misses) < _FOLLOWS * travel)
    for frame in range(len(shapes)) if follows else ():
        shapes[frame] = posed(frame)
    return follows


class RigMotion:
    """From the source's moves to those of its rig in the target. Bones keep their turns in the world.

    `poses` are the turns between the two rest poses. A rig with `constraints` keeps its own hierarchy,
    and its IK plants the feet.
    """

    def __init__(
        self, source: Prepared, target: Prepared, match: Match, rig: CarriedRig, poses: Floats, *, constraints: bool
    ) -> None:
        assert source.skeleton
        self._source, self._rig, self._back = source, rig, poses.transpose(0, 2, 1)
        own, joints, surface = source.skeleton, rig.skeleton.joints, target.surface
        self._own, self._parents = own, own.parents if constraints else skin_parents(source.surface, own)
        has_skin = skinned_bones(own)
        self._hips = int(np.argmax(subtrees(self._parents) @ has_skin * has_skin))
        self._stands = match.fit == "whole" and (rig.place.rotation @ UP) @ UP > _STANDING
        legs = [
            (at[self._hips] @ UP - (mesh.vertices @ UP).min()) for at, mesh in ((own.joints, source), (joints, target))
        ]
        on_legs = self._stands and min(legs[0] * rig.place.scale, legs[1]) > _LEGS * np.ptp(target.vertices @ UP)
        self._scale = legs[1] / legs[0] if on_legs else rig.place.scale
        # A hand's IK target must start where the hand does, once the arm is in the source's rest pose.
        self._starts = np.zeros_like(joints)
        rest = chained(self._back, joints, self._parents, self._starts)
        nearest = np.flatnonzero(has_skin)[lengths(own.joints[:, None] - own.joints[has_skin]).argmin(axis=1)]
        controls = ~(subtrees(own.parents) @ has_skin) & (
            (own.parents < 0) | (subtrees(own.parents) @ has_skin)[own.parents]
        )
        self._starts[controls] = (applied(rest[nearest], joints) - applied(rest, joints))[controls] * constraints
        self._feet = Feet(surface, UP) if self._stands and not constraints else None
        if self._feet:
            reach = self._feet.reach()
            self._posing = Posing(surface, rig.skeleton, self._parents, _importance(surface, reach))
            self._sums = self._posing.sums(reach)
            skin = rig.skeleton.take(surface.originals).matrix()
            self._legs = surface.mass * reach.sum(axis=1) @ skin > _ON_A_LEG * (surface.mass @ skin)
            self._legs |= self._parents < 0
            soles = surface.originals[self._feet.vertices]
            self._soles, self._partners = (
                (rig.skeleton.take(soles), target.vertices[soles]),
                match.back.onto.take(soles),
            )

    def __call__(self, moves: Floats) -> Floats:
        """Both are (t, b, 3, 4)."""
        own, turn = self._own, self._rig.place.rotation
        above = np.where((self._parents >= 0)[:, None], applied(moves[:, self._parents], own.joints), own.joints)
        shifts = self._scale * (applied(moves, own.joints) - above) @ turn.T + self._starts
        result = chained(turn @ moves[..., :3] @ turn.T @ self._back, self._rig.skeleton.joints, self._parents, shifts)
        return self._planted(moves, result, self._feet) if self._feet and len(moves) > 1 else result

    def _planted(self, moves: Floats, result: Floats, feet: Feet) -> Floats:
        corners, frame = self._partners.corners.ravel(), self._scale * self._rig.place.rotation.T
        theirs = _skinned(moves, self._own.take(corners), self._source.vertices[corners])
        theirs = np.einsum("kc,tkci->tki", self._partners.weights, theirs.reshape(len(moves), -1, 3, 3))
        hips = applied(moves[:, self._hips], self._own.joints[self._hips])
        travel, corrections = feet.planted(
            self._partners.sample(self._source.vertices) @ frame,
            theirs @ frame,
            _skinned(result, *self._soles),
            hips @ frame,
            float(np.ptp(self._source.vertices @ frame @ UP)),
        )
        result[..., 3] += travel[:, None] * self._posing.moving[:, None]
        return np.array(
            [
                self._posing.shifted(own, self._sums @ feet_moves, self._legs)
                for own, feet_moves in zip(result, corrections, strict=True)
            ]
        )


def _skinned(moves: Floats, skeleton: Skeleton, points: Floats) -> Floats:
    weights = skeleton.matrix()
    return np.array([skinned(points, weights, own) for own in moves])
