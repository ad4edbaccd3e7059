"""The values of a rig's controls that bring its deforming bones into a pose, by fixed-point iteration."""

import numpy as np

from ...geometry.measures import lengths, unit
from ...geometry.procrustes import quaternions_to_matrices, rotation_angles
from ...support.types import Floats, Ints
from .finding import Controls, IKLimb
from .rig import ControlRig

_ITERATIONS = 9
_SWIVELS = 1, 2, 3, 5  # the iterations that turn elbows and knees; the others make up for what that moves
_SETTLED = 4e-3  # radians, or tenths of the rig's size
_STRAIGHT = 0.1  # sine of a bend below which a limb hardly says where its elbow points
_OVERRIDDEN = np.radians(15)  # mean error from which a bone counts as held by a constraint


def solve_controls(
    rig: ControlRig, controls: Controls, wanted: Floats, bases: Floats, reached: Floats
) -> tuple[Floats, Floats]:
    """Pose the controls for one frame. Each makes up for what the control above it will not reach.

    Parameters
    ----------
    wanted : (b, 4, 4) rigid transforms in the armature's space, of which those of the controls' leaders count.
    bases : (b, 4, 4) local transforms to start from, such as those of the frame before.
    reached : (b, 4, 4) transforms that those bases give.

    Returns
    -------
    The better `bases`, and what they reach.
    """
    bones = controls.bones
    if not len(bones):
        return bases, reached
    bases = bases.copy()
    rest = rig.skeleton.rest
    starts = np.where(controls.is_solved[:, None, None], rest[bones], rig.neutral[bones])
    # Constraints may hold a control and its leader away from their rest together.
    is_tied = controls.is_followed & ~controls.is_solved
    leaders_starts = np.where(is_tied[:, None, None], rig.neutral[controls.leaders], rest[controls.leaders])
    goals = wanted[controls.leaders] @ np.linalg.inv(leaders_starts) @ starts
    for iteration in range(_ITERATIONS):
        current = _before_ik(rig, bones[controls.is_solved], bases, reached)[bones]
        if iteration in _SWIVELS:
            for limb in controls.limbs:
                goals[limb.swivels] = _swivel(reached, wanted, limb) @ goals[limb.swivels]
        errors = goals @ np.linalg.inv(current)
        inherited = np.where((controls.parents >= 0)[:, None, None], errors[controls.parents], np.eye(4))
        steps = np.linalg.inv(inherited @ current) @ goals
        steps[~controls.is_placed, :3, 3] = 0
        is_settled = max(rotation_angles(steps).max(), lengths(steps[:, :3, 3]).max() * 10 / rig.size) < _SETTLED
        awaits_a_swivel = controls.limbs and iteration + 1 in _SWIVELS and iteration not in _SWIVELS
        if is_settled and not awaits_a_swivel:
            break
        bases[bones, :3, 3:] += rig.location_axes[bones] @ bases[bones, :3, :3] @ steps[:, :3, 3:]
        bases[bones, :3, :3] = bases[bones, :3, :3] @ steps[:, :3, :3]
        reached = rig.evaluate(bases)
    return bases, reached


def _before_ik(rig: ControlRig, solved: Ints, bases: Floats, reached: Floats) -> Floats:
    """The transforms that the IK solver starts from, which its result hides."""
    transforms = reached.copy()
    rest = rig.skeleton.rest
    for bone in solved:
        parent = rig.skeleton.parents[bone]
        inherited = transforms[parent] @ np.linalg.inv(rest[parent]) if parent >= 0 else np.eye(4)
        transforms[bone] = inherited @ rest[bone] @ bases[bone]
    return transforms


def _swivel(reached: Floats, wanted: Floats, limb: IKLimb) -> Floats:
    """The (4, 4) rotation about a limb's line that takes its elbow or knee to where it should point."""
    pivot = wanted[limb.first_bone, :3, 3]
    axis = unit(wanted[limb.end_bone, :3, 3] - pivot)
    hinge = np.cross(axis, reached[limb.first_bone, :3, 1])
    wanted_hinge = np.cross(axis, wanted[limb.first_bone, :3, 1])
    angle = np.arctan2(np.cross(hinge, wanted_hinge) @ axis, hinge @ wanted_hinge + _STRAIGHT**2)
    transform = np.eye(4)
    transform[:3, :3] = quaternions_to_matrices(np.array([[np.cos(angle / 2), *np.sin(angle / 2) * axis]]))[0]
    transform[:3, 3] = pivot - transform[:3, :3] @ pivot
    return transform


def overridden_bones(cosines: Floats, controls: Controls, leading: Ints, parents: Ints) -> Ints:
    """The leading bones that the controls cannot bring to where they should point.

    Parameters
    ----------
    cosines : (frames, leading) between each bone's reached and wanted directions.
    parents : (b,) each bone's parent as the skin has it, or −1.
    """
    is_astray = np.arccos(np.clip(cosines, -1, 1)).mean(axis=0) > _OVERRIDDEN
    is_right = np.isin(np.arange(len(parents)), leading[~is_astray])
    # A bone between two that are right, such as the middle of a neck, is the rig's own to place.
    is_between = is_right[parents[leading]] & np.isin(leading, parents[is_right])
    return leading[is_astray & ~(is_between & ~np.isin(leading, controls.leaders))]
