"""A skeleton with no mesh, as a motion capture is: its tree gives the chains, and its motion says how it stands.

The rest pose may be anything, even one in which all bones lie along one axis.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from ...geometry.measures import lengths, unit
from ...geometry.procrustes import nearest_rotation
from ...geometry.skinning import applied, from_the_roots, subtrees
from ...support.types import Floats, Ints
from .chains import (
    ALONG_THE_SOLE,
    BACK,
    LEFT,
    SIGNS,
    UP,
    Actor,
    Chains,
    Limb,
    between_frames,
    standing_reference,
    with_hands,
)

_TWINS = 0.12  # share by which the lengths of a left limb and a right one may differ
_WIDTHS = 0.3, 0.15  # of the upper bone's length: the least between two shoulders, and between two hips
_UNEVEN, _SKIPPED, _BENT = 0.5, 0.1, 4.0  # costs: of unequal bones, of each twist bone, and of a bend at one
_SYMMETRIC, _STRAIGHT = 0.06, 0.9  # of a leg's length, and a cosine: a rest pose within these stands
_Y_UP = 0.85  # mean cosine of the spine to y, from which the capture came in lying down
_LOW = 0.03  # of a leg's length: a foot this much above its lowest counts a third as much as one on the ground
_ANKLES = 0.04, 0.16  # of a leg's length: the least and the most that an ankle lies over its sole
_ON_THE_FLOOR = -0.05, 0.3  # of a leg's length: if the lowest ankle lies between these heights, the floor is at 0
_HEIGHT = 2.1  # in lengths of a leg
_HEEL_AND_TOES = 0.05, -0.23  # of a leg's length, behind the ankle
_FOOT_DIP = np.radians([5, 30, 60])  # the least, the usual and the most by which a foot points down to its toes


def captured_person(joints: Floats, tails: Floats, parents: Ints, moves: Floats) -> Actor | None:
    """None unless the tree has two legs, two arms and a head. `moves` are (t, b, 3, 4)."""
    paths = applied(moves, joints)
    if (chains := _chains(joints, tails, parents, paths)) is None:
        return None
    if _faces_backwards(chains, moves, paths):
        chains = replace(chains, legs=chains.legs[::-1])
    hips, shoulders = (
        np.subtract(*paths[:, [limb.upper for limb in pair]].swapaxes(0, 1)) for pair in (chains.legs, chains.arms)
    )
    if np.sum(hips * shoulders) < 0:
        chains = replace(chains, arms=chains.arms[::-1])
    if (axes := _axes_at_rest(chains)) is not None:
        reference = standing_reference(chains, axes)
    else:
        lies = unit(paths[:, chains.head] - paths[:, chains.hips]).mean(axis=0) @ BACK > _Y_UP
        axes = np.array([LEFT, -UP, BACK]) if lies else np.eye(3)
        reference = _reference_in_motion(chains, moves[..., :3], paths, axes[2])
    leg, lowest = chains.leg_length, float((paths[:, [each.end for each in chains.legs]] @ axes[2]).min())
    ankle = float(np.clip(lowest, *np.multiply(_ANKLES, leg)))
    floor = 0.0 if _ON_THE_FLOOR[0] < lowest / leg < _ON_THE_FLOOR[1] else lowest - ankle
    start = axes @ paths[0, [each.upper for each in chains.legs]].mean(axis=0)
    offsets = np.outer(np.interp(ALONG_THE_SOLE, (0, 1), _HEEL_AND_TOES), leg * BACK) - ankle * UP
    soles = np.array([joints[each.end] + offsets @ reference[each.end] for each in chains.legs])
    bones = np.array([[each.end] * 3 + (chains.onward(each.end) or [each.end])[:1] for each in chains.legs])
    standing = np.array([*start[:2], floor + ankle + leg]) @ axes
    return Actor("person", chains, axes, reference, standing, floor, _HEIGHT * leg, soles, bones)


def _chains(joints: Floats, tails: Floats, parents: Ints, paths: Floats) -> Chains | None:
    below, everything = subtrees(parents), np.ones(len(parents), bool)
    tree = Chains(joints, tails, parents, everything, 0, [], [])
    ways = [[bone, *tree.onward(bone)] for bone in range(len(parents))]
    reach = np.array([lengths(np.diff(joints[way], axis=0)).sum() for way in ways])
    siblings = (
        pair for fork in range(len(parents)) for pair in combinations(np.flatnonzero(parents == fork).tolist(), 2)
    )
    pairs = [
        pair
        for pair in siblings
        if min(len(ways[each]) for each in pair) >= 3 and np.ptp(reach[[*pair]]) < _TWINS * reach[pair[0]]
    ]
    pairs.sort(key=lambda pair: np.ptp(reach[[*pair]]) - reach[[*pair]].min())
    apart = [pair for pair in pairs[1:] if not (below[np.ix_(pairs[0], pair)] | below[np.ix_(pair, pairs[0])].T).any()]
    if not apart:
        return None
    # The arms hang on the fork that also carries a neck, and that lies further down the tree.
    legs, arms = sorted((pairs[0], apart[0]), key=lambda pair: int(below[:, pair[0]].sum()))
    limbs = [
        _jointed([ways[each] for each in pair], paths, width) for pair, width in zip((arms, legs), _WIDTHS, strict=True)
    ]
    necks = [bone for bone in np.flatnonzero(parents == parents[arms[0]]).tolist() if bone not in (*arms, *legs)]
    if not (necks and limbs[0] and limbs[1]):
        return None
    spine = unit(paths[0, parents[arms[0]]] - paths[0, parents[legs[0]]])
    neck = max((ways[bone] for bone in necks), key=lambda way: float((paths[0, way] @ spine).max()))
    # A file's markers at the ends of its chains never turn against their parents, and hold nothing.
    is_leaf = below.sum(axis=1) == 1
    has_markers = all(not is_leaf[limb.end] for limb in limbs[0]) and len(neck) > 2
    used = ~(is_leaf & has_markers)
    forks = [bone for bone in neck if np.sum(parents == bone) > 1]
    head = forks[0] if forks else [bone for bone in neck if used[bone]][-1]
    return Chains(joints, tails, parents, used, head, limbs[0], limbs[1])


def _jointed(ways: list[list[int]], paths: Floats, width: float) -> list[Limb]:
    """The three joints that give two long, like bones which stay straight in themselves."""
    count = min(map(len, ways))
    own, twin = (paths[:, way[:count]] for way in ways)
    steps = lengths(np.diff(own[0], axis=0))

    def score(choice: tuple[int, ...]) -> float:
        spans = lengths(np.diff(own[:, choice], axis=1)).min(axis=0)
        if lengths(own[:, choice[0]] - twin[:, choice[0]]).mean() < width * spans[0]:
            return -np.inf
        slack, skipped = steps[choice[0] : choice[2]].sum() - spans.sum(), choice[2] - choice[0] - 2
        return float(spans.min() * (1 - _SKIPPED * skipped) - _UNEVEN * np.ptp(spans) - _BENT * slack)

    best = max(combinations(range(count), 3), key=score)
    return [Limb(*(way[step] for step in best)) for way in ways] if score(best) > 0 else []


def _hinges(limb: Limb, paths: Floats) -> Floats:
    """(t, 3): the axis of its bend, as long as the sine of that."""
    upper, lower = unit(np.diff(paths[:, limb], axis=1)).swapaxes(0, 1)
    return np.cross(upper, lower)


def _faces_backwards(chains: Chains, moves: Floats, paths: Floats) -> bool:
    """Whether the first leg is the right one. Knees bend about the left, and toes point ahead."""
    left = unit(paths[:, chains.legs[0].upper] - paths[:, chains.legs[1].upper])
    votes = 0.0
    for leg in chains.legs:
        shin = unit(paths[:, leg.end] - paths[:, leg.lower])
        foot = moves[:, leg.end, :, :3] @ chains.way(leg.end, unit(chains.tails[leg.end] - chains.joints[leg.end]))
        votes += float(np.sum((_hinges(leg, paths) - np.cross(shin, foot)) * left))
    return bool(votes < 0)


def _axes_at_rest(chains: Chains) -> Floats | None:
    """None unless the rest pose stands, straight and the same on both sides."""
    lefts, rights = (chains.joints[[*arm, *leg]] for arm, leg in zip(chains.arms, chains.legs, strict=True))
    left, spine = unit(lefts[3] - rights[3]), unit(chains.joints[chains.head] - chains.pelvis)
    mirrored = rights - 2 * np.outer((rights - chains.pelvis) @ left, left)
    is_straight = (unit(np.diff(lefts[3:], axis=0)) @ -spine).min() > _STRAIGHT
    if lengths(mirrored - lefts).max() > _SYMMETRIC * chains.leg_length or not is_straight:
        return None
    up = np.round(spine) if np.abs(spine).max() > _STRAIGHT else spine
    return between_frames(up, left, UP, LEFT)


def _reference_in_motion(chains: Chains, turns: Floats, paths: Floats, up: Floats) -> Floats:
    joints, found = chains.joints, dict[int, Floats]()

    def mean_in(bone: int, vectors: Floats) -> Floats:
        """Of (t, 3) vectors in the world, as the bone at rest has them."""
        return np.einsum("tji,tj->i", turns[:, bone], vectors)

    hips, shoulders = (unit(paths[:, pair[0].upper] - paths[:, pair[1].upper]) for pair in (chains.legs, chains.arms))
    spine, neck = chains.path(chains.hips, chains.chest), chains.path(chains.chest, chains.head)
    for bone, above, share in zip(
        [*spine, *neck[1:]],
        [*spine[1:], *neck[1:], -1],
        [*np.linspace(0, 1, len(spine)), *[1] * len(neck)],
        strict=False,
    ):
        trunk = unit(mean_in(bone, unit(paths[:, chains.head] - paths[:, chains.hips])))
        way = joints[above] - joints[bone] if above >= 0 and bone != chains.hips else trunk
        way = chains.way(bone, trunk) if above < 0 else way if lengths(way) else trunk
        found[bone] = between_frames(way, mean_in(bone, share * shoulders + (1 - share) * hips), UP, LEFT)
    for sign, arm, leg in zip(SIGNS, chains.arms, chains.legs, strict=True):
        # A limb that never bends keeps its hinge square to the trunk.
        for limb, goal, hinge, plain in ((arm, sign * LEFT, -sign * UP, -shoulders), (leg, -UP, LEFT, hips)):
            axes = _hinges(limb, paths) + 1e-3 * plain
            for start, end in ((limb.upper, limb.lower), (limb.lower, limb.end)):
                found[start] = between_frames(joints[end] - joints[start], mean_in(start, axes), goal, hinge)
        heights = paths[:, leg.end] @ up
        grounded = np.exp((heights.min() - heights) / (_LOW * chains.leg_length))
        side, level = (
            mean_in(leg.end, turns[:, leg.lower] @ found[leg.lower][0]),
            unit(mean_in(leg.end, np.outer(grounded, up))),
        )
        toes = chains.way(leg.end, unit(chains.tails[leg.end] - joints[leg.end]))
        dip = np.arcsin(np.clip(-toes @ level, -1, 1))
        dip = dip if _FOOT_DIP[0] < dip < _FOOT_DIP[2] else _FOOT_DIP[1]
        found[leg.end] = between_frames(toes, side, -np.cos(dip) * BACK - np.sin(dip) * UP, LEFT)
    reference = np.tile(np.eye(3), (len(joints), 1, 1))
    for bone in from_the_roots(chains.parents).tolist():
        if bone in found:
            reference[bone] = found[bone]
        elif (parent := chains.parents[bone]) >= 0:  # its usual turn against its parent counts as none
            reference[bone] = reference[parent] @ nearest_rotation(
                np.einsum("tji,tjk->ik", turns[:, parent], turns[:, bone])
            )
    return with_hands(chains, reference)
