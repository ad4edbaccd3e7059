"""A skeleton with no mesh, as a motion capture is: its tree gives the chains, and its motion says how it stands.

The rest pose may be anything, even one in which all bones lie along one axis. Throughout, `positions` are the
(frames, b, 3) world positions of the joints.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from ...geometry.measures import lengths, unit
from ...geometry.procrustes import nearest_rotation
from ...geometry.skinning import subtrees, topological_order
from ...mesh.skeleton import Pose, Skeleton
from ...support.types import Floats, Ints
from .chains import Chains, Limb
from .characterisation import (
    ALONG_THE_SOLE,
    BACK,
    LEFT,
    SIGNS,
    UP,
    Characterisation,
    flatten_hands,
    standing_reference,
    triad,
)

_TWINS = 0.12  # share by which the lengths of a left limb and a right one may differ
_SHOULDER_WIDTH = 0.3  # of the upper arm's length: the least between two shoulders
_HIP_WIDTH = 0.15  # of the thigh's length: the least between two hips
_UNEVEN = 0.5  # cost of each unit by which a limb's two long bones differ in length
_SKIPPED = 0.1  # cost of each twist bone, as a share of the shorter long bone
_LATE_THIGH = 0.1  # the same, of each bone before the thigh: on short legs the foot may be as long as the shin
_SLACK = 4.0  # cost of each unit of length that is lost by a bend at a twist bone
_SYMMETRIC = 0.06  # of a leg's length: how far a rest pose that stands may be from its mirror image
_STRAIGHT = 0.9  # cosine of its legs to its spine, and of its spine to a world axis
_Y_UP = 0.85  # mean cosine of the spine to y, from which the capture came in lying down
_LOW = 0.03  # of a leg's length: a foot this much above its lowest counts a third as much as one on the ground
_ANKLE_HEIGHTS = 0.04, 0.16  # of a leg's length: the least and the most that an ankle lies over its sole
_ON_THE_FLOOR = -0.05, 0.3  # of a leg's length: if the lowest ankle lies between these heights, the floor is at 0
_HEIGHT = 2.1  # in lengths of a leg
_HEEL_AND_TOES = 0.05, -0.23  # of a leg's length, behind the ankle
_FOOT_DIPS = np.radians([5, 60])  # the least and the most by which a foot points down to its toes
_USUAL_FOOT_DIP = np.radians(30)

Pair = tuple[int, int]


def one_tree(skeleton: Skeleton) -> Ints:
    """Return the parents, with all other roots hung on the largest. A skeleton whose object is its hips has several."""
    roots = np.flatnonzero(skeleton.parents < 0)
    parents = skeleton.parents.copy()
    largest = roots[subtrees(parents)[roots].sum(axis=1).argmax()]
    parents[roots[roots != largest]] = largest
    return parents


def characterise_capture(skeleton: Skeleton, parents: Ints, pose: Pose) -> Characterisation | None:
    """Characterise a person's bare skeleton, or return None unless its tree has two legs, two arms and a head."""
    positions = pose.joint_positions(skeleton)
    chains = _find_chains(skeleton, parents, positions)
    if chains is None:
        return None
    if _legs_are_swapped(chains, pose, positions):
        chains = replace(chains, legs=chains.legs[::-1])
    if np.sum(_leftward(chains.legs, positions) * _leftward(chains.arms, positions)) < 0:
        chains = replace(chains, arms=chains.arms[::-1])

    rest_axes = _axes_at_rest(chains)
    if rest_axes is not None:
        axes = rest_axes
        reference = standing_reference(chains, axes)
    else:
        is_y_up = unit(positions[:, chains.head] - positions[:, chains.hips]).mean(axis=0) @ BACK > _Y_UP
        axes = np.array([LEFT, -UP, BACK]) if is_y_up else np.eye(3)
        reference = _reference_from_motion(chains, pose.rotations, positions, axes[2])

    leg_length = chains.leg_length
    ankles = [leg.end for leg in chains.legs]
    lowest_ankle = float((positions[:, ankles] @ axes[2]).min())
    ankle_heights = [share * leg_length for share in _ANKLE_HEIGHTS]
    rest_ankle = float((chains.joints[ankles] @ axes[2]).min())
    if rest_axes is not None and _is_on_the_floor(rest_ankle, leg_length):
        # A rest pose that stands on the floor shows how high its ankles are, however unusual that is.
        ankle_heights.append(rest_ankle)
    ankle_height = float(np.clip(lowest_ankle, min(ankle_heights), max(ankle_heights)))
    floor = 0.0 if _is_on_the_floor(lowest_ankle, leg_length) else lowest_ankle - ankle_height
    first_pelvis = axes @ positions[0, [leg.upper for leg in chains.legs]].mean(axis=0)
    standing_pelvis = np.array([*first_pelvis[:2], floor + ankle_height + leg_length]) @ axes

    under_ankle = np.outer(np.interp(ALONG_THE_SOLE, (0, 1), _HEEL_AND_TOES), leg_length * BACK) - ankle_height * UP
    soles = np.array([chains.joints[ankle] + under_ankle @ reference[ankle] for ankle in ankles])
    toes = [next(iter(chains.onward(ankle)), ankle) for ankle in ankles]
    sole_bones = np.column_stack([ankles, ankles, ankles, toes])
    height = _HEIGHT * leg_length
    return Characterisation("person", chains, None, axes, reference, standing_pelvis, floor, height, soles, sole_bones)


def _is_on_the_floor(ankle_height: float, leg_length: float) -> bool:
    return _ON_THE_FLOOR[0] < ankle_height / leg_length < _ON_THE_FLOOR[1]


def _leftward(limbs: list[Limb], positions: Floats) -> Floats:
    """(frames, 3) from the second limb's first joint to the first limb's."""
    return positions[:, limbs[0].upper] - positions[:, limbs[1].upper]


def _find_chains(skeleton: Skeleton, parents: Ints, positions: Floats) -> Chains | None:
    """The limbs and the head. Which side is left is still open."""
    tree = Chains(skeleton, parents, np.ones(len(skeleton), bool), head=0, arms=[], legs=[])
    branches = [[bone, *tree.onward(bone)] for bone in range(len(skeleton))]
    limb_roots = _limb_roots(tree, branches)
    if limb_roots is None:
        return None
    leg_roots, arm_roots = limb_roots
    arms = _choose_joints([branches[root] for root in arm_roots], positions, _SHOULDER_WIDTH, late_start=0)
    legs = _choose_joints([branches[root] for root in leg_roots], positions, _HIP_WIDTH, late_start=_LATE_THIGH)
    chest = parents[arm_roots[0]]
    necks = [bone for bone in np.flatnonzero(parents == chest).tolist() if bone not in (*arm_roots, *leg_roots)]
    if not (necks and arms and legs):
        return None

    spine = unit(positions[0, chest] - positions[0, parents[leg_roots[0]]])
    neck = max((branches[bone] for bone in necks), key=lambda branch: float((positions[0, branch] @ spine).max()))
    # A file's markers at the ends of its chains never rotate against their parents, and hold nothing.
    is_leaf = tree.subtrees.sum(axis=1) == 1
    has_markers = all(not is_leaf[arm.end] for arm in arms) and len(neck) > 2
    used = ~(is_leaf & has_markers)
    forks = [bone for bone in neck if np.sum(parents == bone) > 1]
    head = forks[0] if forks else [bone for bone in neck if used[bone]][-1]
    return Chains(skeleton, parents, used, head, arms, legs)


def _limb_roots(tree: Chains, branches: list[list[int]]) -> tuple[Pair, Pair] | None:
    """The first bones of the legs and of the arms: the two longest pairs of sibling branches of like length."""
    branch_lengths = np.array([tree.length(branch) for branch in branches])
    pairs: list[Pair] = []
    for fork in range(len(branches)):
        children = [bone for bone in np.flatnonzero(tree.parents == fork).tolist() if len(branches[bone]) >= 3]
        for first, second in combinations(children, 2):
            if abs(branch_lengths[first] - branch_lengths[second]) < _TWINS * branch_lengths[first]:
                pairs.append((first, second))
    pairs.sort(key=lambda pair: np.ptp(branch_lengths[list(pair)]) - branch_lengths[list(pair)].min())

    are_related = tree.subtrees | tree.subtrees.T
    for pair in pairs[1:]:
        if not are_related[np.ix_(pairs[0], pair)].any():
            # The arms hang on the fork that also carries a neck, and that lies further down the tree.
            depths = tree.subtrees.sum(axis=0)
            return (pairs[0], pair) if depths[pairs[0][0]] <= depths[pair[0]] else (pair, pairs[0])
    return None


def _choose_joints(
    branches: list[list[int]], positions: Floats, least_width: float, *, late_start: float
) -> list[Limb]:
    """On two twin branches, the three joints that give two long, like bones which stay straight in themselves."""
    count = min(map(len, branches))
    joints = positions[:, branches[0][:count]]
    twin_joints = positions[:, branches[1][:count]]
    bone_lengths = lengths(np.diff(joints[0], axis=0))

    def score(choice: tuple[int, ...]) -> float:
        first, _, last = choice
        spans = lengths(np.diff(joints[:, choice], axis=1)).min(axis=0)
        if lengths(joints[:, first] - twin_joints[:, first]).mean() < least_width * spans[0]:
            return -np.inf
        slack = bone_lengths[first:last].sum() - spans.sum()
        discount = _SKIPPED * (last - first - 2) + late_start * first
        return float(spans.min() * (1 - discount) - _UNEVEN * np.ptp(spans) - _SLACK * slack)

    best = max(combinations(range(count), 3), key=score)
    if score(best) <= 0:
        return []
    upper, lower, end = best
    return [Limb(branch[upper], branch[lower], branch[end]) for branch in branches]


def _bends(limb: Limb, positions: Floats) -> Floats:
    """The (frames, 3) axes of the limb's bend, each as long as the sine of its angle."""
    upper, lower = unit(np.diff(positions[:, limb], axis=1)).swapaxes(0, 1)
    return np.cross(upper, lower)


def _legs_are_swapped(chains: Chains, pose: Pose, positions: Floats) -> bool:
    """Whether the first leg is the right one. Knees bend about the left, and toes point ahead."""
    left = unit(_leftward(chains.legs, positions))
    votes = 0.0
    for leg in chains.legs:
        shin = unit(positions[:, leg.end] - positions[:, leg.lower])
        foot = pose.rotations[:, leg.end] @ chains.direction(leg.end)
        votes += float(np.sum((_bends(leg, positions) - np.cross(shin, foot)) * left))
    return votes < 0


def _axes_at_rest(chains: Chains) -> Floats | None:
    """The body's (3, 3) left, back and up, or None unless the rest pose stands, straight and symmetric."""
    left_joints = chains.joints[[*chains.arms[0], *chains.legs[0]]]
    right_joints = chains.joints[[*chains.arms[1], *chains.legs[1]]]
    left = unit(left_joints[3] - right_joints[3])
    spine = unit(chains.joints[chains.head] - chains.pelvis)
    mirrored = right_joints - 2 * np.outer((right_joints - chains.pelvis) @ left, left)
    is_straight = (unit(np.diff(left_joints[3:], axis=0)) @ -spine).min() > _STRAIGHT
    if lengths(mirrored - left_joints).max() > _SYMMETRIC * chains.leg_length or not is_straight:
        return None
    up = np.round(spine) if np.abs(spine).max() > _STRAIGHT else spine
    return triad(up, left, UP, LEFT)


def _reference_from_motion(chains: Chains, rotations: Floats, positions: Floats, up: Floats) -> Floats:
    """The (b, 3, 3) rotations from rest to the reference pose, from how each bone lies on average in the motion."""
    hips = unit(_leftward(chains.legs, positions))
    shoulders = unit(_leftward(chains.arms, positions))
    known = _spine_reference(chains, rotations, positions, hips, shoulders)
    for sign, arm, leg in zip(SIGNS, chains.arms, chains.legs, strict=True):
        # A limb that never bends keeps its hinge square to the trunk.
        known |= _limb_reference(
            chains, arm, rotations, _bends(arm, positions) - 1e-3 * shoulders, sign * LEFT, -sign * UP
        )
        known |= _limb_reference(chains, leg, rotations, _bends(leg, positions) + 1e-3 * hips, -UP, LEFT)
        knee_axes = rotations[:, leg.lower] @ known[leg.lower][0]
        known[leg.end] = _foot_reference(chains, leg.end, rotations, positions, knee_axes, up)

    reference = np.tile(np.eye(3), (len(chains.joints), 1, 1))
    for bone in topological_order(chains.parents).tolist():
        parent = chains.parents[bone]
        if bone in known:
            reference[bone] = known[bone]
        elif parent >= 0:
            # Its mean rotation against its parent counts as none.
            mean_local = nearest_rotation(np.einsum("tji,tjk->ik", rotations[:, parent], rotations[:, bone]))
            reference[bone] = reference[parent] @ mean_local
    flatten_hands(chains, reference)
    return reference


def _sum_at_rest(rotations: Floats, vectors: Floats) -> Floats:
    """The sum of (frames, 3) world vectors, each rotated back to rest from one bone's (frames, 3, 3) rotations."""
    return np.einsum("tji,tj->i", rotations, vectors)


def _spine_reference(
    chains: Chains, rotations: Floats, positions: Floats, hips: Floats, shoulders: Floats
) -> dict[int, Floats]:
    """The bones from the hips to the head point up. Their left goes from that of the hips to that of the shoulders."""
    spine = chains.path(chains.hips, chains.chest)
    bones = spine + chains.path(chains.chest, chains.head)[1:]
    shares = np.ones(len(bones))
    shares[: len(spine)] = np.linspace(0, 1, len(spine))
    trunk_directions = unit(positions[:, chains.head] - positions[:, chains.hips])
    reference = {}
    for step, (bone, share) in enumerate(zip(bones, shares, strict=True)):
        direction = unit(_sum_at_rest(rotations[:, bone], trunk_directions))
        if bone == chains.head:
            direction = chains.direction(bone, expected=direction)
        elif bone != chains.hips:
            to_next = chains.joints[bones[step + 1]] - chains.joints[bone]
            direction = to_next if lengths(to_next) else direction
        left = _sum_at_rest(rotations[:, bone], share * shoulders + (1 - share) * hips)
        reference[bone] = triad(direction, left, UP, LEFT)
    return reference


def _limb_reference(
    chains: Chains, limb: Limb, rotations: Floats, bends: Floats, goal: Floats, hinge_goal: Floats
) -> dict[int, Floats]:
    """The two long bones point along the goal, with the mean axis of their (frames, 3) bends along `hinge_goal`."""
    reference = {}
    for bone, child in ((limb.upper, limb.lower), (limb.lower, limb.end)):
        hinge = _sum_at_rest(rotations[:, bone], bends)
        reference[bone] = triad(chains.joints[child] - chains.joints[bone], hinge, goal, hinge_goal)
    return reference


def _foot_reference(
    chains: Chains, foot: int, rotations: Floats, positions: Floats, knee_axes: Floats, up: Floats
) -> Floats:
    """The foot points ahead, and dips as it does on the frames on which it is lowest."""
    heights = positions[:, foot] @ up
    grounded = np.exp((heights.min() - heights) / (_LOW * chains.leg_length))
    up_at_rest = unit(_sum_at_rest(rotations[:, foot], np.outer(grounded, up)))
    to_toes = chains.direction(foot)
    dip = np.arcsin(np.clip(-to_toes @ up_at_rest, -1, 1))
    if not _FOOT_DIPS[0] < dip < _FOOT_DIPS[1]:
        dip = _USUAL_FOOT_DIP
    left = _sum_at_rest(rotations[:, foot], knee_axes)
    return triad(to_toes, left, -np.cos(dip) * BACK - np.sin(dip) * UP, LEFT)
