"""Finding a rig's controls, and the deforming bone that each stands for. No name is read.

Each likely control is moved a little on a copy of the rig, to see what goes with it.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from bpy.types import Object, PoseBone
from mathutils import Euler

from ....srnf_core.geometry.measures import lengths
from ....srnf_core.geometry.procrustes import turn_angles
from ....srnf_core.geometry.skinning import subtrees
from ....srnf_core.support.types import Flags, Ints
from ..objects import bones_of
from ..rna import Versioned
from .puppet import Puppet

_PROBE = np.array(Euler((0.06, 0.08, 0.1)).to_matrix().to_4x4())
_FOLLOWS, _STIRS = (
    0.15,
    0.02,
)  # of the probe: a bone that misses it by less goes with it; one that takes more is stirred
_ON_A_JOINT = 0.002  # of the rig's size


class Controls(NamedTuple):
    """Each array has a row for each control."""

    bones: Ints
    leaders: Ints  # the bone whose move it takes
    above: Ints  # the row of the control that turns it, or −1
    placed: Flags  # whether it is put in its place too, and not only turned
    solved: Flags  # whether inverse kinematics then turns it further
    limbs: list[tuple[int, int, list[int]]]  # each IK limb's first bone and its end, and the rows that swivel it


class _Chains(NamedTuple):
    goals: dict[int, int]  # the bones that are aimed at, each with the last of its chain
    poles: dict[int, int]  # each with the first of its chain
    members: set[int]


def _chains(rig: Object, bones: list[PoseBone]) -> _Chains:
    chains, find = _Chains({}, {}, set()), bones_of(rig).find
    for number, bone in enumerate(bones):
        own: Versioned
        for own in (each for each in bone.constraints if each.type == "IK"):
            line = [bone, *bone.parent_recursive][not own.use_tail :][: own.chain_count or None]
            chains.members.update(find(each.name) for each in line)
            if own.target == rig and own.subtarget:
                chains.goals[find(own.subtarget)] = number
            if own.pole_target == rig and own.pole_subtarget and line:
                chains.poles[find(own.pole_subtarget)] = find(line[-1].name)
    return chains


def _likely(puppet: Puppet, leading: Ints, chains: _Chains) -> list[int]:
    """What an animator is shown, less what lies among bones that no clip moves, such as the face's."""
    bones, heads = puppet.bones, puppet.heads
    shown = [
        bone.custom_shape or not (held := bone.bone.collections) or any(each.is_visible for each in held)  # type: ignore[attr-defined]
        for bone in bones
    ]
    deforming = np.union1d(leading, [number for number, bone in enumerate(bones) if bone.bone.use_deform]).astype(int)
    gaps = [lengths(heads[:, None] - heads[own]).min(axis=1) for own in (leading, deforming)]
    below = subtrees(puppet.parents)
    carries = below[:, [*chains.goals, *chains.poles]].any(axis=1) | (below.sum(axis=1) > len(bones) / 3)
    near = carries | (gaps[0] < gaps[1] + _ON_A_JOINT * puppet.size) | (puppet.parents < 0)
    return [number for number in np.flatnonzero(near).tolist() if shown[number]]


def controls_of(puppet: Puppet, leading: Ints, tree: Ints) -> Generator[None, None, Controls]:
    """`leading` are the bones whose moves count, and `tree` has each bone's parent as the skin has it."""
    chains, start, count = _chains(puppet.rig, puppet.bones), puppet.start, len(puppet.bones)
    (turned, stirred), leaders, placed = np.zeros((2, count, count), bool), dict[int, int](), set[int]()
    subtargets = {getattr(each, "subtarget", "") for bone in puppet.bones for each in bone.constraints}
    read = np.array([bone.name in subtargets for bone in puppet.bones])
    below, probe = subtrees(tree)[np.ix_(leading, leading)], turn_angles(_PROBE)

    def nearest(bone: int, among: Ints, *, by_tail: bool = False) -> int:
        """Of two on one joint, that which points the same way."""
        gaps = lengths(puppet.heads[among] - puppet.heads[bone]) / puppet.size
        if by_tail:
            gaps = np.minimum(gaps, lengths(puppet.tails[among] - puppet.heads[bone]) / puppet.size + _ON_A_JOINT)
        return int(among[(gaps - 1e-4 * start[among, :3, 1] @ start[bone, :3, 1]).argmin()])

    for control in _likely(puppet, leading, chains):
        bases = puppet.still()
        bases[control] = _PROBE
        moves = puppet.posed(bases) @ np.linalg.inv(start)
        wanted = start[control] @ _PROBE @ np.linalg.inv(start[control])
        turned[control] = turn_angles(moves @ np.linalg.inv(wanted)) < _FOLLOWS * probe
        stirred[control] = turn_angles(moves) > _STIRS * probe
        # A bone that stretches to the next joint goes along, though it does not roll along.
        misses = lengths(((moves - wanted) @ start)[leading, :3, 1])
        follows, twin = (
            (misses < _FOLLOWS * probe) & (turn_angles(moves[leading]) > probe / 2),
            nearest(control, leading),
        )
        aimed, poled = ([each for each in ends if turned[control, each]] for ends in (chains.goals, chains.poles))
        is_on_twin = lengths(puppet.heads[twin] - puppet.heads[control]) < _ON_A_JOINT * puppet.size
        if control in chains.members:
            leaders |= {control: twin} if is_on_twin else {}
        elif not turned[control, control]:
            pass  # a constraint holds it
        elif follows.all() and puppet.parents[control] < 0 and control not in leading:
            leaders[control] = control  # the root
        elif len(aimed) == 1 and not turned[control, chains.goals[aimed[0]]]:
            leaders[control] = nearest(aimed[0], leading)
            placed.add(control)
        elif np.sum(below[np.ix_(follows, follows)].sum(axis=0) == 1) == 1:
            leaders[control] = control if control in leading else nearest(control, leading[follows], by_tail=True)
        elif len(poled) == 1:
            leaders[control] = nearest(chains.poles[poled[0]], leading)
            placed.add(control)
        elif is_on_twin and turned[control, read].any() and not stirred[control, leading].any():
            leaders[control] = twin  # it counts only once a switch is thrown, as an arm's FK does under IK
        yield
    return _ordered(
        puppet, leaders, placed, turned & ~turned.T, stirred & ~turned, chains, set(leading.tolist()), subtrees(tree)
    )


def _ordered(
    puppet: Puppet,
    leaders: dict[int, int],
    placed: set[int],
    holds: Flags,
    sways: Flags,
    chains: _Chains,
    leading: set[int],
    below: Flags,
) -> Controls:
    holds[:, list(chains.members)] = subtrees(puppet.parents)[:, list(chains.members)]
    np.fill_diagonal(holds, False)

    def is_master(control: int) -> bool:
        """One that sways several others, or holds their settings, leaves the turning to the bone's own."""
        same = [each for each in leaders if holds[control, each] and leaders[each] == leaders[control]]
        rules = sways[control, list(leaders)].any() or puppet.bones[control].keys()
        return bool(same and rules and control not in placed)

    aiming = {leaders[own] for own in placed}
    swivelling = {own for own in leaders if own in chains.members or own in placed}
    # The first control that a deforming bone leads must also bring that bone to its place.
    placed |= {own for own in leaders if not any(holds[each, own] and leaders[each] in leading for each in leaders)}
    bones = np.array([control for control in leaders if not is_master(control)], int)
    holds = holds[np.ix_(bones, bones)]
    above = np.where(
        holds.any(axis=0), (holds * (1 + holds.sum(axis=0)[:, None])).argmax(axis=0) if len(bones) else 0, -1
    )
    slides = [
        own in placed and not (puppet.bones[own].bone.use_connect or all(puppet.bones[own].lock_location))
        for own in bones
    ]
    limbs = [
        (
            top,
            end,
            [
                row
                for row, own in enumerate(bones)
                if own in swivelling and below[top, leaders[own]] and not below[end, leaders[own]]
            ],
        )
        for top in {leaders[own] for own in swivelling}
        for end in aiming - {top}
        if below[top, end] and not any(below[leaders[own], top] for own in swivelling if leaders[own] != top)
    ]
    solved = np.isin(bones, list(chains.members))
    return Controls(bones, np.array([leaders[own] for own in bones], int), above, np.array(slides, bool), solved, limbs)
