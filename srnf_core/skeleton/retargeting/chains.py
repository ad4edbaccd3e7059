"""A skeleton as the chains of a body: a spine, a neck, four limbs, fingers and a tail."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...geometry.measures import diagonal, lengths, unit
from ...geometry.skinning import subtrees, topological_order
from ...mesh.skeleton import Skeleton
from ...support.types import Flags, Floats, Ints
from .fingers import order_fingers

_KNUCKLE = 0.33  # of the distance from the wrist to a fingertip: a bone that starts before this lies in the palm
_LEGLESS = 0.3  # of the skeleton's diagonal
_TAIL_FOLLOWS = 0.3  # cosine to the bone before, from which a last bone's tail says where it points


class Limb(NamedTuple):
    """The three bones of an arm or a leg, such as the thigh, the shin and the foot. Twist bones may lie between."""

    upper: int
    lower: int
    end: int


@dataclass
class Chains:
    """Which of a skeleton's b bones are which part of a body.

    Attributes
    ----------
    skeleton : the bones at rest.
    parents : (b,) the tree as the skin has it, which may differ from the skeleton's own.
    used : (b,) flags on the bones that move skin. On a bare skeleton they are all but the markers at the ends.
    head : the head's bone.
    arms, legs : the left limb, and then the right. A creature has no arms here, and any number of such pairs of legs.
    tail : the first bone of an animal's tail, or −1.
    root : the bone that carries a creature's whole body, or −1 for a standard body, whose limbs tell that.
    """

    skeleton: Skeleton
    parents: Ints
    used: Flags
    head: int
    arms: list[Limb]
    legs: list[Limb]
    tail: int = -1
    root: int = -1

    @cached_property
    def joints(self) -> Floats:
        """The skeleton's (b, 3) joints."""
        return self.skeleton.joints

    @cached_property
    def subtrees(self) -> Flags:
        """(b, b) flags, in which row a marks bone a and all its descendants."""
        return subtrees(self.parents)

    @cached_property
    def hips(self) -> int:
        """The last bone that carries the head and all four limbs, or −1."""
        if self.root >= 0:
            return self.root
        return self._common_ancestor(self.head, *(limb.upper for limb in (*self.legs, *self.arms)))

    @cached_property
    def chest(self) -> int:
        """The last bone that carries the head and both arms, or −1."""
        return self._common_ancestor(self.head, *(arm.upper for arm in self.arms))

    @property
    def leg_length(self) -> float:
        """The mean length of the legs, from hip to knee to ankle. With none, it is to the body's scale."""
        if not self.legs:
            return _LEGLESS * diagonal(self.joints[self.used])
        return float(lengths(np.diff(self.joints[np.array(self.legs)], axis=1)).sum() / len(self.legs))

    @property
    def pelvis(self) -> Floats:
        """The world position between the hip joints, or else that of the root, at rest."""
        return self.joints[[leg.upper for leg in self.legs] or [self.hips]].mean(axis=0)

    def with_all_skin_on_the_body(self) -> "Chains":
        """Return the chains with every used bone under the hips, as a Biped's pelvis must be."""
        is_ancestor = self.subtrees[:, self.hips] & ~self.subtrees[self.hips]
        is_left_behind = self.used & ~self.subtrees[self.hips]
        if not is_left_behind.any():
            return self
        parents = self.parents.copy()
        parents[self.hips] = -1
        # A branch beside the hips goes along whole.
        has_moved = is_left_behind & ~(self.subtrees[is_left_behind & ~is_ancestor].sum(axis=0) > 1)
        parents[has_moved] = self.hips
        return replace(self, parents=parents, root=self.hips)

    def path(self, ancestor: int, bone: int) -> list[int]:
        """Return the bones from an ancestor down to a bone, with both."""
        return [bone] if bone == ancestor else [*self.path(ancestor, int(self.parents[bone])), bone]

    def between(self, ancestor: int, bone: int) -> Flags:
        """Return (b,) flags on the subtree of an ancestor, less that of a bone."""
        return self.subtrees[ancestor] & ~self.subtrees[bone]

    def onward(self, bone: int) -> list[int]:
        """Return the longest chain of used bones that starts at one of the bone's children."""
        child = int(self._main_children[bone])
        return [] if child < 0 else [child, *self.onward(child)]

    def length(self, bones: list[int]) -> float:
        """Return the length of the line through the joints of these bones."""
        return float(lengths(np.diff(self.joints[bones], axis=0)).sum())

    def direction(self, bone: int, expected: Floats | None = None) -> Floats:
        """Return the world direction in which a bone points at rest: to its next joint, or else to its tail.

        Importers often leave a last tail anywhere, so the `expected` unit vector stands in for one that is far from it.
        """
        onward = self.onward(bone)
        if onward:
            return unit(self.joints[onward[0]] - self.joints[bone])
        to_tail = unit(self.skeleton.tails[bone] - self.joints[bone])
        if expected is None:
            expected = to_tail
        markers = np.flatnonzero(self.parents == bone)
        direction = unit(self.joints[markers[0]] - self.joints[bone]) if len(markers) else to_tail
        return direction if direction @ expected > _TAIL_FOLLOWS else expected

    @cached_property
    def fingers(self) -> list[list[list[int]]]:
        """For each hand, the bones of each finger. Of two or more fingers, the first is the thumb."""
        return [self._fingers_on(arm.end) for arm in self.arms]

    def _common_ancestor(self, *bones: int) -> int:
        ancestors = np.flatnonzero(self.subtrees[:, bones].all(axis=1))
        return int(ancestors[self.subtrees[ancestors].sum(axis=1).argmin()]) if len(ancestors) else -1

    @cached_property
    def _main_children(self) -> Ints:
        """For each bone, the child that starts its longest chain to a used bone, or −1."""
        children = np.full(len(self.parents), -1)
        longest = np.zeros(len(self.parents))
        leads_to_used = self.subtrees @ self.used
        for bone in topological_order(self.parents)[::-1]:
            parent = self.parents[bone]
            if parent < 0 or not leads_to_used[bone]:
                continue
            length = longest[bone] + self.length([parent, bone])
            if length >= longest[parent]:
                children[parent] = bone
                longest[parent] = length
        return children

    def _fingers_on(self, wrist: int) -> list[list[int]]:
        paths = self._paths_to_fingertips(wrist)
        if not paths:
            return []
        # The last bone of a finger is taken to be as long as the one before it.
        hand_length = max(self.length([wrist, *path]) + self.length([wrist, *path][-2:]) for path in paths)

        def past_the_palm(path: list[int]) -> list[int]:
            return [bone for bone in path if self.length(self.path(wrist, bone)) > _KNUCKLE * hand_length]

        if len(paths) == 1:
            return [past_the_palm(paths[0])] if len(paths[0]) > 1 else []
        thumb, *others = order_fingers(paths, self.joints[wrist], self.joints, self.skeleton.names)
        fingers = [past_the_palm(path) for path in others]
        # A fourth bone at the end of every finger is a marker, whatever skin has strayed to it.
        has_markers = len(thumb) == 4 and all(len(finger) == 4 for finger in fingers)
        return [thumb[:3] if has_markers else thumb[-3:], *(finger[:3] for finger in fingers)] if all(fingers) else []

    def _paths_to_fingertips(self, wrist: int) -> list[list[int]]:
        """The bones that lead to one used tip alone. Lone bones are dropped, unless the hand has no others."""
        is_last_used = self.used & (self.subtrees.astype(int) @ self.used == 1)
        tips = np.flatnonzero(self.subtrees[wrist] & is_last_used)
        leads_to_one_tip = self.subtrees[:, tips].sum(axis=1) == 1
        paths = []
        for tip in tips[tips != wrist].tolist():
            paths.append([bone for bone in self.path(wrist, tip)[1:] if leads_to_one_tip[bone]])
        return [path for path in paths if len(path) > 1] or paths
