"""What is known of a body, however it was found out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..geometry.measures import unit
from ..support.types import Flags, Floats, Ints
from . import plan
from .plan import JOINT, Kind

_HANGING_COUNTS = 0.03  # against 1 for bare skin
_SLIGHT = 0.03  # share of the area below which a tail or a wing may be doubtful without harm
_STUMP = 0.4  # of the area of its twin: a smaller limb may be missing


class RigReading(NamedTuple):
    first: Ints  # the bone at which each segment starts, or −1
    parents: Ints  # with each limb joined up

    @property
    def main_bones(self) -> Ints:
        """The bones at which the head and the segments of the four limbs start."""
        bones = self.first[plan.IN_EVERY_BODY]
        return bones[bones >= 0]

    def limbs(self, limb: str) -> Ints:
        """Return the (2, 3) upper, lower and end bones of the left and the right "arm" or "leg". −1 is none."""
        return np.array([self.first[plan.segments_of(f"{side} {limb}")] for side in plan.SIDES])


@dataclass(frozen=True)
class Anatomy:
    """Positions are in the character's own frame, and rows are the vertices of its working mesh."""

    kind: Kind
    axes: Floats  # (3, 3): the body's left, back and up
    joints: Floats  # those of a segment that it lacks mean nothing
    weights: Floats  # (n, segments)
    points: Floats
    hanging: Floats  # 1 on hair, hats, capes, skirts and antlers
    certainty: Floats  # from 0 to 1
    rig: RigReading | None = None
    illegible: bool = False  # it is empty, though the shape looks like a body

    @classmethod
    def empty(cls, points: Floats, *, illegible: bool = False) -> Anatomy:
        """Of a creature of no standard kind, of a thing that is no body, or of a body that cannot be read."""
        nothing = np.zeros(len(points), np.float32)
        weights = np.broadcast_to(np.float32(0), (len(points), len(plan.SEGMENTS)))
        return cls("none", np.eye(3), np.zeros((len(JOINT), 3)), weights, points, nothing, nothing, illegible=illegible)

    def __bool__(self) -> bool:
        return self.kind != "none"

    @property
    def from_rig(self) -> bool:
        return self.rig is not None

    @cached_property
    def places(self) -> Floats:
        """(n, 3) on the stick figure."""
        return plan.places(self.points, self.weights, self.joints)

    @cached_property
    def has(self) -> Flags:
        """For each segment."""
        return (self.weights > 0.5).sum(axis=0) > 2

    @property
    def chain_shares(self) -> Floats:
        """(n, chains): each vertex's share in the trunk, the head, the tail and each limb."""
        return self.weights @ plan.IN_CHAIN

    def share(self, *words: str) -> Floats:
        """Return each vertex's (n,) share in some chains or segments, such as "leg" or "hand", of both sides."""
        chosen = [segment.chain.split()[-1] in words or segment.name.split()[-1] in words for segment in plan.SEGMENTS]
        return self.weights @ np.array(chosen, np.float32)

    def chain_certainties(self, mass: Floats) -> Floats:
        """Return each chain's mean certainty, by the (n,) areas. That of one that it hardly has, nor needs, is 1."""
        shares = self.chain_shares * mass[:, None]
        areas = shares.sum(axis=0)
        wholeness = np.minimum(areas / (_STUMP * areas[plan.TWIN_CHAINS] + 1e-9), 1) ** 2
        return np.where((areas > _SLIGHT) | plan.NEEDED, wholeness * (self.certainty @ shares) / (areas + 1e-3), 1)

    @property
    def skin(self) -> Floats:
        """How much each vertex counts as the body itself. What hangs counts a little, since a skirt may hide all."""
        return _HANGING_COUNTS + 1 - self.hanging

    @property
    def bones(self) -> Floats:
        """(segments, 3): from the first joint of each to its last."""
        return self.joints[plan.ENDS] - self.joints[plan.STARTS]

    def with_sides_swapped(self, *limbs: str) -> Anatomy:
        """With left taken for right on the "arm", the "leg" or the "wing"."""
        swapped = np.array([segment.chain.split()[-1] in limbs for segment in plan.SEGMENTS])
        segments, joints = np.where(swapped, plan.TWIN_SEGMENTS, np.arange(len(swapped))), np.arange(len(JOINT))
        own = np.union1d(plan.STARTS[swapped], plan.ENDS[swapped])
        joints[own] = plan.TWIN_JOINTS[own]
        return replace(self, joints=self.joints[joints], weights=self.weights[:, segments])

    def leftward(self) -> Floats:
        """(2, 3): across the hips, and across the shoulders."""
        across = [
            self.joints[JOINT[f"left {name}"]] - self.joints[JOINT[f"right {name}"]] for name in ("hip", "shoulder")
        ]
        return unit(np.array(across))
