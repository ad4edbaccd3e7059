"""Which of the source's bones each of the target's follows. Chains are paired, and their bones by arc length."""

import numpy as np

from ...geometry.measures import lengths, unit
from ...geometry.skinning import topological_order
from ...support.types import Floats
from .chains import Chains
from .characterisation import Characterisation

_SAME_DIRECTION = 0.8  # cosine from which two side bones, such as ears or jaws, are alike


def have_same_tree(target: Chains, source: Chains) -> bool:
    """Return whether one skeleton is a copy of the other, whatever their proportions."""
    same_limbs = (target.head, target.arms, target.legs) == (source.head, source.arms, source.legs)
    return same_limbs and np.array_equal(target.parents, source.parents)


def bone_map(target: Characterisation, source: Characterisation) -> Floats:
    """Return (b_target, b_source) weights that blend the source's rotations. A row of zeros follows its parent."""
    if have_same_tree(target.chains, source.chains):
        return np.diag(target.chains.subtrees[target.chains.hips] * 1.0)
    weights = np.zeros((len(target.chains.joints), len(source.chains.joints)))
    _pair_spine(weights, target.chains, source.chains)
    _pair_limbs(weights, target.chains, source.chains, with_inner_bones=target.kind != "person")
    if target.kind == "person":
        _pair_toes_and_fingers(weights, target.chains, source.chains)
    else:
        _pair_side_bones(weights, target, source)
    return weights


def _pair_chains(weights: Floats, target: Chains, bones: list[int], source: Chains, partners: list[int]) -> None:
    """The ends go to the ends, and the bones between by their arc length, unless both chains have as many."""
    positions = _arc_lengths(target, bones)
    partner_positions = _arc_lengths(source, partners)
    weights[bones] = 0
    for partner, hat in zip(partners, np.eye(len(partners)), strict=True):
        weights[bones, partner] = hat if len(bones) == len(partners) else np.interp(positions, partner_positions, hat)


def _arc_lengths(chains: Chains, bones: list[int]) -> Floats:
    """From 0 at the first joint to 1 at the last."""
    distances = np.cumsum([0, *lengths(np.diff(chains.joints[bones], axis=0)) + 1e-12])
    return distances / max(distances[-1], 1e-300)


def _pair_spine(weights: Floats, target: Chains, source: Chains) -> None:
    """The neck, the trunk, the head and the tail."""
    _pair_chains(
        weights, target, target.path(target.chest, target.head), source, source.path(source.chest, source.head)
    )
    _pair_chains(
        weights, target, target.path(target.hips, target.chest), source, source.path(source.hips, source.chest)
    )
    weights[target.head] = 0
    weights[target.head, source.head] = 1
    if target.tail >= 0 and source.tail >= 0:
        target_tail = [target.tail, *target.onward(target.tail)]
        source_tail = [source.tail, *source.onward(source.tail)]
        _pair_chains(weights, target, target_tail, source, source_tail)


def _pair_limbs(weights: Floats, target: Chains, source: Chains, *, with_inner_bones: bool) -> None:
    """The limbs and the collarbones. A person's inner bones only twist, but an animal's leg may bend at them."""
    for limb, partner in zip(target.arms + target.legs, source.arms + source.legs, strict=True):
        weights[list(limb), list(partner)] = 1
        if with_inner_bones:
            for step in (0, 1):
                bones = target.path(limb[step], limb[step + 1])[:-1]
                partners = source.path(partner[step], partner[step + 1])[:-1]
                _pair_chains(weights, target, bones, source, partners)
    shoulders = [arm.upper for arm in target.arms]
    for arm, partner in zip(target.arms, source.arms, strict=True):
        collars = target.path(target.chest, arm.upper)[1:-1]
        partner_collars = source.path(source.chest, partner.upper)[1:-1]
        if collars and partner_collars and not target.subtrees[collars[-1], shoulders].all():
            weights[collars[-1], partner_collars[-1]] = 1


def _pair_toes_and_fingers(weights: Floats, target: Chains, source: Chains) -> None:
    for leg, partner in zip(target.legs, source.legs, strict=True):
        toes = target.onward(leg.end)
        partner_toes = source.onward(partner.end)
        if toes and partner_toes:
            weights[toes[0], partner_toes[0]] = 1
    for fingers, partners in zip(target.fingers, source.fingers, strict=True):
        for finger, partner_finger in _finger_pairs(fingers, partners):
            for step, bone in enumerate(finger):
                weights[bone, partner_finger[min(step, len(partner_finger) - 1)]] = 1


def _finger_pairs(fingers: list[list[int]], partners: list[list[int]]) -> list[tuple[list[int], list[int]]]:
    """A hand with fewer fingers follows the nearest ones, and a mitten the middle one. A short thumb lacks its root."""
    if not (fingers and partners):
        return []
    pairs = []
    if len(fingers) > 1 and len(partners) > 1:
        thumb = fingers[0]
        pairs.append((thumb, partners[0][-len(thumb) :]))
    if len(fingers) > 1:
        fingers = fingers[1:]
    if len(partners) > 1:
        partners = partners[1:]
    last = len(partners) - 1
    places = np.linspace(0, last, len(fingers)) if len(fingers) > 1 else [last // 2]
    return pairs + [(finger, partners[round(place)]) for finger, place in zip(fingers, places, strict=True)]


def _pair_side_bones(weights: Floats, target: Characterisation, source: Characterisation) -> None:
    """An ear, a jaw, a toe or a wing follows the free bone that leaves its parent's partner in the same direction."""
    cosines = _directions_from_parents(target) @ _directions_from_parents(source).T
    is_free = (source.chains.subtrees @ source.chains.used) & ~weights.any(axis=0)
    moves_skin = target.chains.subtrees @ target.chains.used
    for bone in topological_order(target.chains.parents):
        parent = target.chains.parents[bone]
        if moves_skin[bone] and parent >= 0 and weights[parent].any() and not weights[bone].any():
            scores = cosines[bone] * (is_free & (source.chains.parents == weights[parent].argmax()))
            weights[bone, scores.argmax()] = scores.max() > _SAME_DIRECTION


def _directions_from_parents(body: Characterisation) -> Floats:
    """(b, 3) in the reference pose."""
    joints = body.chains.joints
    return unit(np.einsum("bij,bj->bi", body.reference, joints - joints[body.chains.parents]))
