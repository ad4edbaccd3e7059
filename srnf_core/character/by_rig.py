"""Reading a body from its armature: the bones' tree gives the chains, their heads the joints, their weights the skin.

Names only help to choose among the bones of a chain.
"""

from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from ..geometry.measures import lengths, mean_point, unit
from ..support.types import Flags, Floats, Ints
from . import plan
from .anatomy import Anatomy, RigReading
from .bone_tree import LIMBS, BoneTree
from .limbs.bones import Bones
from .limbs.names import is_named_head, named_segment
from .plan import CHAINS, JOINT, SEGMENT

# The costs of a choice of joints. A miss of the place that the shape suggests costs its share of the chain's length.
_NO_BONE = np.inf, 1.0, 0.5  # a first, second or third joint where no bone is
_UNEVEN = 0.5  # a logarithm of the ratio of a person's two long bones
_PASSED_BEND = 0.5  # a radian by which the path bends at a bone that is taken for a twist bone
_LATE_START = 0.15  # each bone before a limb's first joint, but for a collarbone
_NAMED = 0.4  # taken off for the first bone that has the name of a segment
_NAMED_HEAD = 0.3  # share of the skin that the shape takes for the head, which a bone of that name must carry
_PAST_A_FORK = 0.3  # a joint beyond where the fingers or toes part
_WHOLE_HAND = 0.6  # share of the hand's skin beyond the forearm, which the hand's own bone carries at least
_TO_THE_END = 0.8  # of the way from a limb's second joint to its tip: where the third usually lies


def read_rig(bones: Bones, mass: Floats, seen: Anatomy) -> Anatomy | None:
    """None unless the bones have a branch for each of four limbs. `mass` is the working mesh's."""
    joints, parents, names, weights = bones
    tree = BoneTree(joints, parents, weights, mass, seen)
    if (roots := tree.roots()) is None:
        return None
    segment_of, found, unjointed = np.zeros(len(joints), int), seen.joints.copy(), list[int]()
    first = np.full(len(plan.SEGMENTS), -1)
    for chain, root in sorted(roots.items(), key=lambda each: -tree.below[each[1]].sum()):
        segments = plan.segments_of(chain)
        path = tree.path(root, segments[-1])
        if chain == "head":
            root = _named_head(tree, root, names)
            path = [root]
            _place_neck(tree, segment_of, root, [roots[limb] for limb in LIMBS])
        starts = _jointed(tree, path, chain, names)
        if chain.endswith("arm") and (fingers := _fingers_on_the_forearm(tree, path, starts, segments[2])).size:
            path = path[: path.index(tree.parents[fingers[0]]) + 1]
            starts = *starts[:2], -1
            found[plan.STARTS[segments[2]]] = joints[fingers].mean(axis=0)
        for segment, bone in zip(segments, starts, strict=True):
            first[segment] = bone
            if bone < 0:
                unjointed.append(segment)
            else:
                found[plan.STARTS[segment]], segment_of[tree.below[bone]] = joints[bone], segment
        _place_side_bones(tree, segment_of, segments, found, path)
    own = (weights @ np.eye(len(plan.SEGMENTS), dtype=np.float32)[segment_of]).astype(np.float32)
    for segment in sorted(unjointed):
        _part_at_joint(own, seen.points, found, segment)
    # What has no bones of its own, such as a stiff tail, and what no bone moves, stay as the shape says.
    boneless = plan.IN_CHAIN[:, [CHAINS.index(chain) for chain in CHAINS[1:] if chain not in roots]].any(axis=1)
    shares = seen.weights * (boneless & seen.has & (mass @ seen.weights > 0.01))
    own = own * (1 - shares.sum(axis=1, keepdims=True)) + shares
    own += np.maximum(1 - own.sum(axis=1, keepdims=True), 0) * seen.weights
    anatomy = replace(
        seen, joints=found, weights=own, certainty=np.ones(len(own), np.float32), rig=RigReading(first, tree.parents)
    )
    return replace(anatomy, joints=_with_ends(anatomy, mass))


def _named_head(tree: BoneTree, found: int, names: tuple[str, ...]) -> int:
    """The bone that the shape takes for the head, or the first one near it that is called so."""
    areas = tree.below @ tree.area
    is_named = np.array([is_named_head(name) for name in names])
    candidates = np.flatnonzero(is_named & tree.below[found] & (areas > _NAMED_HEAD * areas[found]))
    if not len(candidates):
        return found
    head = int(candidates[areas[candidates].argmax()])
    while tree.parents[head] >= 0 and is_named[tree.parents[head]]:
        head = int(tree.parents[head])
    return head


def _jointed(tree: BoneTree, path: list[int], chain: str, names: tuple[str, ...]) -> tuple[int, ...]:
    """The bone at which each segment of the chain starts, or −1."""
    segments, steps, heads = plan.segments_of(chain), np.arange(len(path)), tree.joints[path]
    expected, length = tree.seen.joints[plan.STARTS[segments]], lengths(tree.seen.bones[segments]).sum() + 1e-9
    spots = np.concatenate([np.broadcast_to(heads, (len(segments), *heads.shape)), expected[:, None]], axis=1)
    # Of two bones on one joint, the first is taken.
    costs = lengths(spots - expected[:, None]) / length + 0.02 * np.arange(len(path) + 1)
    costs[:, -1] = _NO_BONE[: len(segments)]
    is_limb, is_person = chain in LIMBS, tree.seen.kind == "person"
    ways, bends = unit(np.diff(heads, axis=0)), np.zeros(len(path))
    bends[1:-1] = lengths(np.diff(ways, axis=0)) * (is_limb and is_person)
    if is_limb:
        costs[0, :-1] += _LATE_START * np.maximum(steps - chain.endswith("arm"), 0)
        skinned_children = np.bincount(tree.parents[tree.below @ tree.area > 0] + 1, minlength=len(tree.parents) + 1)[
            1:
        ]
        forks = np.flatnonzero(skinned_children[path] > 2)
        costs[:, :-1] += _PAST_A_FORK * (steps > (forks[-1] if len(forks) else len(path)))
    if is_limb and is_person:
        named = [named_segment(names[bone]) for bone in path]
        for segment in {0, 1, 2}.intersection(named):
            costs[segment, named.index(segment)] -= _NAMED
    nearest = [[*np.argsort(own[:-1])[:5].tolist(), len(path)] for own in costs]

    def cost(choice: tuple[int, ...]) -> float:
        real, rows = [step for step in choice if step < len(path)], np.arange(len(choice))
        if not real or real != sorted(set(real)):
            return np.inf
        total = costs[rows, choice].sum() + _PASSED_BEND * (bends[real[0] : real[-1] + 1].sum() - bends[real].sum())
        sides = lengths(np.diff(spots[rows, choice], axis=0)) + 1e-9
        if is_limb and choice[2] == len(path):
            sides[1] = _TO_THE_END * lengths(tree.seen.joints[plan.ENDS[segments[2]]] - spots[1, choice[1]]) + 1e-9
        return total + _UNEVEN * (1 if is_person else 0.3) * abs(np.log(sides[0] / sides[1])) if is_limb else total

    return tuple([*path, -1][step] for step in min(product(*nearest), key=cost))


def _fingers_on_the_forearm(tree: BoneTree, path: list[int], starts: tuple[int, ...], hand: int) -> Ints:
    """The first bones of fingers that have no hand's bone above them. What was taken for that bone is one of theirs."""
    _, forearm, wrist = starts
    if min(forearm, wrist) >= 0:
        votes = tree.below @ tree.votes[:, hand]
        is_of_the_hand = votes > 0.5 * (tree.below @ tree.area)
        for fork in path[path.index(forearm) : path.index(wrist)]:
            fingers = np.flatnonzero((tree.parents == fork) & is_of_the_hand)
            if len(fingers) > 2 and votes[fingers].max() < _WHOLE_HAND * votes[fingers].sum():
                return fingers
    return np.empty(0, int)


def _place_neck(tree: BoneTree, segment_of: Ints, head: int, limbs: list[int]) -> None:
    """The bones between the shoulders and the head. Some rigs hang the ears there."""
    spine = tree.below[:, head] & ~tree.below[:, limbs].any(axis=1)
    neck = tree.below[spine].any(axis=0)
    segment_of[neck] = SEGMENT["neck"]
    segment_of[neck & ~spine & (tree.votes[:, SEGMENT["head"]] > 0.5 * tree.area)] = SEGMENT["head"]


def _place_side_bones(tree: BoneTree, segment_of: Ints, segments: Ints, joints: Floats, path: list[int]) -> None:
    """A bone beside the path whose skin lies past the next joint belongs there, as palms on a forearm do."""
    beside: Flags = np.isin(np.arange(len(segment_of)), path, invert=True) & (tree.area > 0)
    for upper, lower in pairwise(segments):
        start, end = joints[plan.STARTS[upper]], joints[plan.STARTS[lower]]
        segment_of[beside & (segment_of == upper) & ((tree.centres - end) @ (end - start) > 0)] = lower


def _part_at_joint(weights: Floats, points: Floats, joints: Floats, segment: int) -> None:
    """Gives a segment with no bone of its own the skin of its parent that lies past its joint."""
    parent = plan.PARENTS[segment]
    start, end = joints[plan.STARTS[parent]], joints[plan.STARTS[segment]]
    past = np.clip((points - end) @ (end - start) / (0.2 * np.sum((end - start) ** 2) + 1e-30) + 0.5, 0, 1)
    weights[:, segment] += past * weights[:, parent]
    weights[:, parent] *= 1 - past


def _with_ends(anatomy: Anatomy, mass: Floats) -> Floats:
    """The joints, with those that no bone marks: the middles of the trunk, and where the skin of each chain ends."""
    joints, points = anatomy.joints.copy(), anatomy.points
    for middle, pair in (("hips", "hip"), ("chest", "shoulder")):
        joints[JOINT[middle]] = (joints[JOINT[f"left {pair}"]] + joints[JOINT[f"right {pair}"]]) / 2
    for number in np.flatnonzero(anatomy.has & np.isin(plan.ENDS, plan.STARTS, invert=True)):
        name, start, own = plan.SEGMENTS[number].name, joints[plan.STARTS[number]], anatomy.weights[:, number] > 0.5
        if name == "head" and (bare := own & (anatomy.hanging < 0.5)).sum() > 2:
            own = bare
        way = mean_point(points[own], mass[own]) - start
        if name == "head" and anatomy.kind == "person":
            way = anatomy.axes[2]
        elif name.endswith("foot"):
            way = -anatomy.axes[2]
        joints[plan.ENDS[number]] = start + unit(way) * max(((points[own] - start) @ unit(way)).max(), 1e-3)
    return joints
