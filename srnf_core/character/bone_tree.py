"""An armature's tree, with what the skin of each bone looks like: which branch is which chain of the body."""

import numpy as np
from scipy import sparse

from ..geometry.measures import lengths
from ..geometry.skinning import subtrees
from ..support.types import Floats, Ints
from . import plan
from .anatomy import Anatomy

LIMBS = [chain for chain in plan.CHAINS if chain.endswith(("arm", "leg"))]
_CLEAR_BRANCH = 0.2  # of a chain's area: by so much must the skin that votes for a branch outweigh that against
_OFF_THE_LIMB = 0.6  # of its length: an end that is parented elsewhere lies within this


class BoneTree:
    """`seen` is the reading of the shape. Whole branches vote, so it may be wrong on much of a limb without harm."""

    def __init__(self, joints: Floats, parents: Ints, weights: sparse.csr_matrix, mass: Floats, seen: Anatomy) -> None:
        self.joints, self.seen = joints, seen
        self.area, self.votes = weights.T @ mass, weights.T @ (mass[:, None] * seen.weights)
        self.centres = weights.T @ (mass[:, None] * seen.points) / np.maximum(self.area, 1e-30)[:, None]
        self.parents, self.below = parents.copy(), subtrees(parents)

    def leads(self, chain: str) -> Floats:
        """For each bone: its subtree's votes for the chain less those against, as a share of the chain's area."""
        own = plan.segments_of(chain)
        votes = self.votes[:, own].sum(axis=1)
        # A skirt or a cape may hang on a thigh or an upper arm, and look like the trunk.
        against = self.area - votes - 0.6 * self.votes[:, 0] * (chain in LIMBS) * (votes > 0.15 * self.area)
        return self.below @ (votes - against) / (votes.sum() + 0.002)

    def roots(self) -> dict[str, int] | None:
        """The first bone of each chain that has bones. None unless four limbs have a branch each."""
        for chain in LIMBS:
            self._hang_end_on(chain)
        leads = {chain: self.leads(chain) - 1e-6 * self.below.sum(axis=0) for chain in plan.CHAINS[2:]}
        roots = {chain: int(own.argmax()) for chain, own in leads.items() if own.max() > _CLEAR_BRANCH}
        limbs = [roots.get(chain, -1) for chain in LIMBS]
        if min(limbs) < 0 or self.below[np.ix_(limbs, limbs)].sum() > len(limbs):
            return None
        roots = {chain: root for chain, root in roots.items() if chain in LIMBS or not self.below[root, limbs].any()}
        if (head := self._head(limbs)) is not None:
            roots["head"] = head
        # A limb starts where it leaves all the others, however much of it looks like the trunk.
        for chain in LIMBS:
            others = [root for other, root in roots.items() if other in (*LIMBS, "head") and other != chain]
            while (parent := self.parents[roots[chain]]) >= 0 and not self.below[parent, others].any():
                roots[chain] = int(parent)
        return roots

    def _head(self, limbs: list[int]) -> int | None:
        """The bone that moves most of the head, or the one above it that its hair, jaw or crown hangs on."""
        apart = np.asarray(~self.below[:, limbs].any(axis=1) & ~self.below[limbs].any(axis=0))
        votes = self.votes[:, plan.SEGMENT["head"]] * apart
        head = int(votes.argmax())
        if votes[head] <= 0.3 * self.area[head]:
            return None
        while (parent := self.parents[head]) >= 0 and votes[parent] > 0.6 * self.area[parent]:
            may_be_neck = self.parents[parent] < 0 or not apart[self.parents[parent]]
            if may_be_neck and votes[parent] < 0.4 * votes[head]:
                break
            head = int(parent)
        return head

    def _hang_end_on(self, limb: str) -> None:
        """Joins the pieces of a limb, such as a foot that hangs on the root for inverse kinematics."""
        reach = _OFF_THE_LIMB * lengths(self.seen.bones[plan.segments_of(limb)]).sum()
        for _ in range(3):
            leads = self.leads(limb)
            first = leads.argmax()
            apart = leads * (~self.below[first] & ~self.below[:, first])
            if apart.max() < 0.03:
                return
            stage = self.below @ self.votes[:, plan.segments_of(limb)] + 1e-30
            upper, lower = sorted((first, apart.argmax()), key=lambda top: stage[top] @ [0, 1, 2] / stage[top].sum())
            gaps = np.where(self.below[upper] & (self.area > 0), lengths(self.centres - self.joints[lower]), np.inf)
            if gaps.min() > reach:
                return
            self.parents[lower] = gaps.argmin()
            self.below = subtrees(self.parents)

    def path(self, root: int, end: int) -> list[int]:
        """From the root towards the skin of the segment `end`, and on by the most skin."""
        path, pull = [root], self.below @ (self.votes[:, end] + 0.01 * self.area)
        while (children := np.flatnonzero((self.parents == path[-1]) & (pull > 0))).size:
            path.append(int(children[pull[children].argmax()]))
        return path
