"""A skeleton as chains of bones, and the turns that bring each bone into one reference pose.

That pose stands along z and faces −y, with the arms along x, the palms down and the fingers straight. The trunk, the
neck, the tail, the feet and an animal's legs stay as they rest, since posture is part of a character.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...character import plan
from ...character.character import Character
from ...geometry.measures import lengths, unit
from ...geometry.procrustes import swing
from ...geometry.skinning import from_the_roots, subtrees
from ...support.types import Flags, Floats, Ints
from ..rig import skinned_bones

LEFT, BACK, UP = np.eye(3)
SIGNS = 1, -1  # of x, on the left and on the right
_KNUCKLE = 0.33  # of the way from the wrist to a fingertip: a bone that starts before this lies in the palm
_THUMB = unit(np.array([1.0, -0.8, -0.4]))  # the left one's way in the reference pose
ALONG_THE_SOLE = np.array([0.03, 0.35, 0.7, 0.95])
_SOLE = 0.06  # of a leg's length: skin this near the lowest of a foot is its sole
_TAIL_FOLLOWS = 0.3  # cosine to the bone before, from which a last bone's tail says where it points


class Limb(NamedTuple):
    upper: int
    lower: int
    end: int


@dataclass
class Chains:
    joints: Floats
    tails: Floats
    parents: Ints  # as the skin has them
    used: Flags  # the bones that move skin; on a bare skeleton, all but markers at the ends
    head: int
    arms: list[Limb]  # left, then right
    legs: list[Limb]
    tail: int = -1  # its first bone

    def path(self, top: int, bone: int) -> list[int]:
        """From `top` down to the bone, with both."""
        return [top] if bone == top else [*self.path(top, int(self.parents[bone])), bone]

    @cached_property
    def below(self) -> Flags:
        return subtrees(self.parents)

    def fork(self, *bones: int) -> int:
        """The last bone that carries them all, or −1."""
        above = np.flatnonzero(self.below[:, bones].all(axis=1))
        return int(above[self.below[above].sum(axis=1).argmin()]) if len(above) else -1

    @cached_property
    def hips(self) -> int:
        return self.fork(self.head, *(limb.upper for limb in (*self.legs, *self.arms)))

    @cached_property
    def chest(self) -> int:
        return self.fork(self.head, *(arm.upper for arm in self.arms))

    @property
    def leg_length(self) -> float:
        return float(lengths(np.diff(self.joints[np.array(self.legs)], axis=1)).sum() / 2)

    @property
    def pelvis(self) -> Floats:
        return self.joints[[leg.upper for leg in self.legs]].mean(axis=0)

    def onward(self, bone: int) -> list[int]:
        """The used bones from its child on, by the longest way."""
        return [] if (child := int(self._next[bone])) < 0 else [child, *self.onward(child)]

    @cached_property
    def _next(self) -> Ints:
        following, reach, leads = np.full(len(self.parents), -1), np.zeros(len(self.parents)), self.below @ self.used
        for bone in from_the_roots(self.parents)[::-1]:
            parent = self.parents[bone]
            if leads[bone] and parent >= 0 and (far := reach[bone] + self._length([parent, bone])) >= reach[parent]:
                following[parent], reach[parent] = bone, far
        return following

    def _length(self, bones: list[int]) -> float:
        return float(lengths(np.diff(self.joints[bones], axis=0)).sum())

    def way(self, bone: int, otherwise: Floats) -> Floats:
        """Where a bone points: to its next joint, or along its tail. Importers often leave a last tail anywhere."""
        children = self.onward(bone)[:1] or np.flatnonzero(self.parents == bone).tolist()
        ahead = unit((self.joints[children[0]] if children else self.tails[bone]) - self.joints[bone])
        return ahead if self.onward(bone) or ahead @ otherwise > _TAIL_FOLLOWS else otherwise

    @cached_property
    def fingers(self) -> list[list[list[int]]]:
        """For each hand, each finger's bones. Of two or more fingers, the first is the thumb."""
        return [self._fingers_on(arm.end) for arm in self.arms]

    def _fingers_on(self, wrist: int) -> list[list[int]]:
        tips = np.flatnonzero(self.below[wrist] & self.used & (self.below.astype(int) @ self.used == 1))
        paths = [self.path(wrist, tip)[1:] for tip in tips.tolist() if tip != wrist]
        paths = [[bone for bone in path if len(paths) == 1 or self.below[bone, tips].sum() == 1] for path in paths]
        paths = [path for path in paths if len(path) > 1 or all(len(other) == 1 for other in paths)]
        if not paths:
            return []
        reach = max(self._length([wrist, *path]) + self._length([wrist, *path][-2:]) for path in paths)
        fingers = [[bone for bone in path if self._length(self.path(wrist, bone)) > _KNUCKLE * reach] for path in paths]
        if len(paths) == 1 or not all(fingers):
            return fingers[:1] if len(paths) == 1 and len(paths[0]) > 1 and fingers[0] else []
        thumb = paths.pop(
            number := int(lengths(self.joints[[own[0] for own in fingers]] - self.joints[wrist]).argmin())
        )
        del fingers[number]
        return [
            thumb[-3:],
            *sorted(fingers, key=lambda own: float(lengths(self.joints[own[0]] - self.joints[thumb[-3:][0]]))),
        ]


class Actor(NamedTuple):
    """Chains, with how they stand. All in the world."""

    kind: plan.Kind
    chains: Chains
    axes: Floats  # (3, 3): the left, the back and the up of its motion
    reference: Floats  # (b, 3, 3): from each bone at rest to the reference pose
    standing: Floats  # where its pelvis is when it stands at ease
    floor: float  # along its up
    height: float
    soles: Floats  # (feet, k, 3): from the heel to the toes of each foot, at rest
    sole_bones: Ints  # (feet, k)
    character: Character | None = None

    @property
    def feet(self) -> list[Limb]:
        return self.chains.legs + self.chains.arms * (self.kind == "four-legged")


def laid_along(turn: Floats, way: Floats, goal: Floats) -> Floats:
    """The `turn`, followed by the least one that brings the turned `way` to the `goal`."""
    return Rotation.from_rotvec(swing(unit(turn @ way), goal)).as_matrix() @ turn


def between_frames(way: Floats, side: Floats, goal: Floats, goal_side: Floats) -> Floats:
    """The rotation that takes `way` to `goal` exactly, and `side` as near to `goal_side` as it can."""

    def frame(first: Floats, second: Floats) -> Floats:
        third = unit(np.cross(first, second))
        return np.array([unit(first), np.cross(third, unit(first)), third])

    return frame(goal, goal_side).T @ frame(way, side)


def standing_reference(chains: Chains, axes: Floats, kind: plan.Kind = "person") -> Floats:
    """For a skeleton that rests on its feet, with its arms anywhere."""
    reference, joints = np.tile(axes, (len(chains.joints), 1, 1)), chains.joints
    for sign, arm, leg in zip(SIGNS, chains.arms, chains.legs, strict=True):
        straightened = [(arm, sign * LEFT)] * (kind in ("person", "bird")) + [(leg, -UP)] * (kind == "person")
        for limb, goal in straightened:
            for start, end in ((limb.upper, limb.lower), (limb.lower, limb.end)):
                reference[chains.below[start]] = laid_along(reference[start], joints[end] - joints[start], goal)
        reference[chains.below[leg.end]] = axes
    return with_hands(chains, reference) if kind == "person" else reference


def with_hands(chains: Chains, reference: Floats) -> Floats:
    """The knuckles say where the palm faces. A hand without them stays as it is on its forearm."""
    joints = chains.joints
    for sign, arm, fingers in zip(SIGNS, chains.arms, chains.fingers, strict=True):
        if len(fingers) > 2:
            knuckles = joints[[finger[0] for finger in fingers[1:]]]
            way, across = knuckles.mean(axis=0) - joints[arm.end], knuckles[-1] - knuckles[0]
            reference[chains.below[arm.end]] = between_frames(way, across, sign * LEFT, BACK)
        for number, finger in enumerate(fingers):
            goal = (_THUMB if number == 0 and len(fingers) > 1 else LEFT) * [sign, 1, 1]
            for bone in finger:
                way = chains.way(bone, reference[bone].T @ goal)
                reference[chains.below[bone]] = laid_along(reference[bone], way, goal)
    return reference


def rigged_actor(character: Character, tails: Floats) -> Actor | None:
    """None unless its armature was read as that of a body, with a head and three bones in each limb."""
    anatomy, skeleton = character.anatomy, character.mesh.skeleton
    if anatomy.rig is None or skeleton is None:
        return None
    first, parents = anatomy.rig
    limbs = [[first[plan.segments_of(f"{side} {limb}")] for side in plan.SIDES] for limb in ("arm", "leg")]
    if (head := int(first[plan.SEGMENT["head"]])) < 0 or np.min(limbs) < 0:
        return None
    arms, legs = ([Limb(*own.tolist()) for own in pair] for pair in limbs)
    tail = int(first[plan.SEGMENT["tail"]])
    chains = Chains(skeleton.joints, tails, parents, skinned_bones(skeleton), head, arms, legs, tail)
    if chains.hips < 0:
        return None
    axes, points, kind = anatomy.axes, character.mesh.vertices, anatomy.kind
    feet, strongest = legs + arms * (kind == "four-legged"), skeleton.bones[:, 0]
    soles, bones = (
        np.array(each)
        for each in zip(*(_sole(chains, foot.end, points @ axes.T, strongest) for foot in feet), strict=True)
    )
    reference, floor, height = (
        standing_reference(chains, axes, kind),
        float(soles[..., 2].min()),
        float(np.ptp(points @ axes[2])),
    )
    return Actor(kind, chains, axes, reference, chains.pelvis, floor, height, soles @ axes, bones, character)


def _sole(chains: Chains, ankle: int, points: Floats, strongest: Ints) -> tuple[Floats, Ints]:
    """Points under a foot, and the bone of each. All is in the body's own axes."""
    own = np.flatnonzero(chains.below[ankle, strongest])
    own = own if len(own) else np.flatnonzero(chains.below[chains.parents[ankle], strongest])
    own = own if len(own) else np.array([points[:, 2].argmin()])
    own = own[points[own, 2] < points[own, 2].min() + _SOLE * chains.leg_length]
    low, high = points[own].min(axis=0), points[own].max(axis=0)
    sole = np.array(
        [[(low[0] + high[0]) / 2, high[1] + share * (low[1] - high[1]), low[2]] for share in ALONG_THE_SOLE]
    )
    return sole, strongest[own[lengths(points[own] - sole[:, None]).argmin(axis=1)]]
