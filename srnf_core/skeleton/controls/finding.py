"""Finding a rig's controls, and the deforming bone that each stands for. No name is read.

Each likely control is rotated a little, to see what goes with it.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...geometry.measures import lengths
from ...geometry.procrustes import quaternions_to_matrices, rotation_angles
from ...geometry.skinning import subtrees
from ...support.types import Flags, Floats, Ints
from .rig import ControlRig

_PROBE = np.eye(4)
# 8°, about an axis that is none of a bone's.
_PROBE[:3, :3] = quaternions_to_matrices(np.array([[1, 0.028, 0.0415, 0.049]]))[0]
_PROBE_ANGLE = rotation_angles(_PROBE)
_FOLLOWS = 0.15  # of the probe: a bone that misses it by less goes with the control
_STIRS = 0.02  # of the probe: a bone that rotates by more is affected by the control
_AFAR = 0.15  # of the rig's size
_PARALLEL = np.cos(np.radians(1))
_ON_A_JOINT = 0.002  # of the rig's size


class IKLimb(NamedTuple):
    """A limb that inverse kinematics bends."""

    first_bone: int
    end_bone: int
    swivels: list[int]  # the rows of the controls that say where its elbow or knee points


class Controls(NamedTuple):
    """Each array has a row for each control."""

    bones: Ints
    leaders: Ints  # the deforming bone whose transform it takes
    parents: Ints  # the row of the control that carries it, or −1
    is_placed: Flags  # whether it is put in its place too, and not only rotated
    is_solved: Flags  # whether inverse kinematics then rotates it further
    is_followed: Flags  # whether its leader goes with it, under the rig's present switches
    limbs: list[IKLimb]


@dataclass
class _Findings:
    """What the probes showed. Row a of each (b, b) array is the effect of control a on all bones."""

    carries: Flags
    stirs: Flags
    swings: Flags  # and does not only twist
    leaders: dict[int, int]
    placed: set[int]
    swivelling: set[int]


def find_controls(rig: ControlRig, leading: Ints, parents: Ints) -> Generator[None, None, Controls]:
    """Find the controls by which a rig can be posed. Yields after each probe.

    Parameters
    ----------
    rig : the rig to probe.
    leading : the deforming bones whose transforms a clip gives.
    parents : (b,) each bone's parent as the skin has it, or −1.
    """
    count = len(rig.skeleton)
    carries, stirs, swings = np.zeros((3, count, count), bool)
    findings = _Findings(carries, stirs, swings, {}, set(), set())
    descendants = subtrees(parents)
    for control in _likely_controls(rig, leading):
        followers = _probe(rig, control, leading, findings)
        _classify(rig, control, leading, followers, descendants, findings)
        yield
    return _as_controls(rig, findings, set(leading.tolist()), descendants)


def _likely_controls(rig: ControlRig, leading: Ints) -> list[int]:
    """What an animator is shown, less what lies among bones that no clip moves, such as the face's."""
    joints = rig.skeleton.joints
    deforming = np.union1d(leading, np.flatnonzero(rig.skeleton.deforms))
    to_leading = lengths(joints[:, None] - joints[leading]).min(axis=1)
    to_deforming = lengths(joints[:, None] - joints[deforming]).min(axis=1)
    is_near = to_leading < to_deforming + _ON_A_JOINT * rig.size
    descendants = subtrees(rig.skeleton.parents)
    carries_ik = descendants[:, [*rig.ik.goals, *rig.ik.poles]].any(axis=1)
    carries_much = descendants.sum(axis=1) > len(joints) / 3
    is_root = rig.skeleton.parents < 0
    return np.flatnonzero(rig.is_shown & (is_near | carries_ik | carries_much | is_root)).tolist()


def _probe(rig: ControlRig, control: int, leading: Ints, findings: _Findings) -> Flags:
    """Rotate one control, and note what it carries and stirs. Returns which of the leading bones follow it."""
    bases = rig.neutral_bases()
    bases[control] = _PROBE
    changes = rig.evaluate(bases) @ np.linalg.inv(rig.neutral)
    expected = rig.neutral[control] @ _PROBE @ np.linalg.inv(rig.neutral[control])
    findings.carries[control] = rotation_angles(changes @ np.linalg.inv(expected)) < _FOLLOWS * _PROBE_ANGLE
    findings.stirs[control] = rotation_angles(changes) > _STIRS * _PROBE_ANGLE
    findings.swings[control] = lengths((changes @ rig.neutral - rig.neutral)[:, :3, 1]) > _FOLLOWS * _PROBE_ANGLE
    # A bone that stretches to the next joint goes along, though it does not roll along.
    direction_errors = lengths(((changes - expected) @ rig.neutral)[leading, :3, 1])
    return (direction_errors < _FOLLOWS * _PROBE_ANGLE) & (rotation_angles(changes[leading]) > _PROBE_ANGLE / 2)


def _nearest(rig: ControlRig, bone: int, among: Ints, *, also_by_tail: bool = False) -> int:
    """Of two bones on one joint, that which points in the same direction."""
    joint = rig.skeleton.joints[bone]
    distances = lengths(rig.skeleton.joints[among] - joint) / rig.size
    if also_by_tail:
        distances = np.minimum(distances, lengths(rig.skeleton.tails[among] - joint) / rig.size + _ON_A_JOINT)
    alignments: Floats = rig.neutral[among, :3, 1] @ rig.neutral[bone, :3, 1]
    return int(among[(distances - 1e-4 * alignments).argmin()])


def _classify(
    rig: ControlRig, control: int, leading: Ints, followers: Flags, descendants: Flags, findings: _Findings
) -> None:
    """Give a probed control its leader, if it is of a kind that a clip should key."""
    carried = findings.carries[control]
    goals = [goal for goal in rig.ik.goals if carried[goal]]
    poles = [pole for pole in rig.ik.poles if carried[pole]]
    twin = _nearest(rig, control, leading)
    is_on_twin = lengths(rig.skeleton.joints[twin] - rig.skeleton.joints[control]) < _ON_A_JOINT * rig.size
    is_parallel = rig.skeleton.rest[control, :3, 1] @ rig.skeleton.rest[twin, :3, 1] > _PARALLEL
    is_like_twin = is_parallel and findings.swings[control, twin]
    # A hand or a foot that is switched to follow the chest does not make the chest a control of limbs.
    dragged = np.array([_nearest(rig, goal, leading) for goal in goals if not carried[rig.ik.goals[goal]]], int)
    following = leading[followers & ~descendants[np.ix_(dragged, leading)].any(axis=0)]
    moves_one_branch = np.sum(descendants[np.ix_(following, following)].sum(axis=0) == 1) == 1
    if control in rig.ik.members:
        if is_on_twin:
            findings.leaders[control] = twin
    elif not carried[control]:
        return  # a constraint holds it
    elif _is_the_root(rig, control, leading, followers, descendants):
        findings.leaders[control] = control
    elif len(goals) == 1 and not carried[rig.ik.goals[goals[0]]]:
        findings.leaders[control] = _nearest(rig, goals[0], leading)
        findings.placed.add(control)
    elif moves_one_branch:
        nearest = control if control in leading else _nearest(rig, control, following, also_by_tail=True)
        findings.leaders[control] = nearest
    elif len(poles) == 1:
        findings.leaders[control] = _nearest(rig, rig.ik.poles[poles[0]], leading)
        findings.placed.add(control)
    elif is_on_twin and not followers.any() and _is_base_of_ik(rig, control):
        findings.leaders[control] = twin
        findings.swivelling.add(control)
    elif is_on_twin and carried[rig.is_read].any() and (is_like_twin or not findings.stirs[control, leading].any()):
        findings.leaders[control] = twin  # a switch mutes it, wholly or in part, as it does an arm's FK under IK


def _is_base_of_ik(rig: ControlRig, control: int) -> bool:
    """An IK chain hangs from it and starts on its joint, so it only swings the elbow or knee about."""
    members = np.array(sorted(rig.ik.members), int)
    below = members[subtrees(rig.skeleton.parents)[control, members]]
    return bool((lengths(rig.skeleton.joints[below] - rig.skeleton.joints[control]) < _ON_A_JOINT * rig.size).any())


def _is_the_root(rig: ControlRig, control: int, leading: Ints, followers: Flags, descendants: Flags) -> bool:
    """It carries all, or carries the hips from afar. Hands and feet that are switched to no parent stay behind."""
    if rig.skeleton.parents[control] >= 0 or control in leading:
        return False
    hips = int(descendants[np.ix_(leading, leading)].sum(axis=1).argmax())
    is_afar = lengths(rig.skeleton.joints[control] - rig.skeleton.joints[leading[hips]]) > _AFAR * rig.size
    return bool(followers.all() or (followers[hips] and is_afar))


def _as_controls(rig: ControlRig, findings: _Findings, leading: set[int], descendants: Flags) -> Controls:
    leaders = findings.leaders
    members = list(rig.ik.members)
    sways = findings.stirs & ~findings.carries
    carries = findings.carries & ~findings.carries.T
    carries[:, members] = subtrees(rig.skeleton.parents)[:, members]
    np.fill_diagonal(carries, False)
    # The first control that a deforming bone leads must also bring that bone to its place.
    led = [control for control, leader in leaders.items() if leader in leading]
    placed = findings.placed | {control for control in leaders if not carries[led, control].any()}

    def is_master(control: int) -> bool:
        """One that sways several others, or holds their settings, leaves the rotation to the bone's own control."""
        has_deputy = any(carries[control, other] and leaders[other] == leaders[control] for other in leaders)
        governs = sways[control, list(leaders)].any() or rig.has_settings[control]
        return bool(has_deputy and governs and control not in placed)

    bones = np.array([control for control in leaders if not is_master(control)], int)
    return Controls(
        bones=bones,
        leaders=np.array([leaders[control] for control in bones], int),
        parents=_nearest_carriers(carries[np.ix_(bones, bones)]),
        is_placed=np.isin(bones, list(placed)) & rig.can_slide[bones],
        is_solved=np.isin(bones, members),
        is_followed=np.array([findings.carries[control, leaders[control]] for control in bones], bool),
        limbs=_ik_limbs(rig, findings, bones, descendants),
    )


def _nearest_carriers(carries: Flags) -> Ints:
    """For each control, the deepest of those that carry it, or −1."""
    if not len(carries):
        return np.empty(0, int)
    depths = 1 + carries.sum(axis=0)
    return np.where(carries.any(axis=0), (carries * depths[:, None]).argmax(axis=0), -1)


def _ik_limbs(rig: ControlRig, findings: _Findings, bones: Ints, descendants: Flags) -> list[IKLimb]:
    leaders = findings.leaders
    # The heel of a paw moves the goal of its leg too, but only by its rotation.
    placed = {control for control in findings.placed if rig.can_slide[control]}
    swivelling = {control for control in leaders if control in rig.ik.members} | placed | findings.swivelling
    starts = {leaders[control] for control in swivelling}
    ends = {leaders[control] for control in placed}
    limbs = []
    for first in starts:
        if any(descendants[other, first] for other in starts - {first}):
            continue
        for end in ends - {first}:
            if descendants[first, end]:
                in_limb = descendants[first] & ~descendants[end]
                rows = [row for row, control in enumerate(bones) if control in swivelling and in_limb[leaders[control]]]
                limbs.append(IKLimb(first, end, rows))
    return limbs
