"""A rig with constraints, as a black box that can be posed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...mesh.skeleton import Skeleton
from ...support.types import Flags, Floats


@dataclass
class IKChains:
    """The bones that take part in a rig's inverse kinematics, by their numbers."""

    goals: dict[int, int] = field(default_factory=dict)  # each bone that is aimed at, with the last of its chain
    poles: dict[int, int] = field(default_factory=dict)  # each pole, with the first bone of its chain
    members: set[int] = field(default_factory=set)


@dataclass
class ControlRig:
    """All is in the armature's own space, and each array has a row for each bone.

    A bone's *basis* is its (4, 4) local transform, which its location, rotation and scale channels set.
    """

    skeleton: Skeleton
    evaluate: Callable[[Floats], Floats]  # from (b, 4, 4) bases to the rigid transforms that the constraints give
    ik: IKChains
    is_shown: Flags  # to an animator
    is_read: Flags  # by some constraint
    has_settings: Flags  # custom properties, such as a switch between IK and FK
    can_slide: Flags  # it is neither connected nor locked in place
    location_axes: Floats  # (b, 3, 3): from a bone's own axes to those of its location channel

    def neutral_bases(self) -> Floats:
        """The (b, 4, 4) bases of a rig that is not posed."""
        return np.tile(np.eye(4), (len(self.skeleton), 1, 1))

    @cached_property
    def neutral(self) -> Floats:
        """The (b, 4, 4) transforms of a rig that is not posed. Constraints may hold them away from the rest."""
        return self.evaluate(self.neutral_bases())

    @cached_property
    def size(self) -> float:
        return float(np.ptp([*self.skeleton.joints, *self.skeleton.tails], axis=0).max())
