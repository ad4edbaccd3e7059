"""Which of the source's bones each of the target's follows. Chains are paired, and their bones by the way along."""

import numpy as np

from ...geometry.measures import lengths, unit
from ...geometry.skinning import from_the_roots
from ...support.types import Floats
from .chains import Actor, Chains

_SAME_WAY = 0.8  # cosine from which two side bones, such as ears or jaws, are alike


def is_one_skeleton(own: Chains, other: Chains) -> bool:
    same_limbs = (own.head, own.arms, own.legs) == (other.head, other.arms, other.legs)
    return same_limbs and np.array_equal(own.parents, other.parents)


def shares_of(target: Actor, source: Actor) -> Floats:
    """(b, source's b): whose turn each of the target's bones takes. A row of zeros follows its parent."""
    own, other = target.chains, source.chains
    if is_one_skeleton(own, other):
        return np.diag(own.below[own.hips] * 1.0)
    shares = np.zeros((len(own.joints), len(other.joints)))

    def along(bones: list[int], partners: list[int]) -> None:
        """The ends go to the ends, and the bones between by their share of the way."""
        at, there = _way_along(own, bones), _way_along(other, partners)
        shares[bones] = 0
        for number, partner in enumerate(partners):
            column = np.arange(len(partners)) == number
            shares[bones, partner] = column if len(bones) == len(partners) else np.interp(at, there, column)

    along(own.path(own.chest, own.head), other.path(other.chest, other.head))
    along(own.path(own.hips, own.chest), other.path(other.hips, other.chest))
    shares[own.head] = np.arange(len(other.joints)) == other.head
    if own.tail >= 0 and other.tail >= 0:
        along([own.tail, *own.onward(own.tail)], [other.tail, *other.onward(other.tail)])
    for limb, partner in zip((*own.arms, *own.legs), (*other.arms, *other.legs), strict=True):
        shares[[*limb], [*partner]] = 1
        for step in () if target.kind == "person" else (0, 1):
            along(own.path(*limb[step : step + 2])[:-1], other.path(*partner[step : step + 2])[:-1])
    for arm, partner in zip(own.arms, other.arms, strict=True):
        collars = own.path(own.chest, arm.upper)[1:-1], other.path(other.chest, partner.upper)[1:-1]
        if all(collars) and not own.below[collars[0][-1], [each.upper for each in own.arms]].all():
            shares[collars[0][-1], collars[1][-1]] = 1
    if target.kind != "person":
        _pair_side_bones(shares, target, source)
        return shares
    for leg, partner in zip(own.legs, other.legs, strict=True):
        if (toes := own.onward(leg.end)) and (partner_toes := other.onward(partner.end)):
            shares[toes[0], partner_toes[0]] = 1
    for fingers, partners in zip(own.fingers, other.fingers, strict=True):
        for finger, partner_bones in _paired_fingers(fingers, partners):
            shares[finger, [partner_bones[min(step, len(partner_bones) - 1)] for step in range(len(finger))]] = 1
    return shares


def _way_along(chains: Chains, bones: list[int]) -> Floats:
    way = np.cumsum([0, *lengths(np.diff(chains.joints[bones], axis=0)) + 1e-12])
    return way / max(way[-1], 1e-300)


def _paired_fingers(fingers: list[list[int]], partners: list[list[int]]) -> list[tuple[list[int], list[int]]]:
    """A hand with fewer fingers follows the nearest ones, and a mitten the middle one. A short thumb lacks its root."""
    if not (fingers and partners):
        return []
    pairs = [(fingers[0], partners[0][-len(fingers[0]) :])] if len(fingers) > 1 and len(partners) > 1 else []
    fingers, partners = fingers[len(fingers) > 1 :], partners[len(partners) > 1 :]
    places = np.linspace(0, len(partners) - 1, len(fingers)) if len(fingers) > 1 else [(len(partners) - 1) // 2]
    return pairs + [(finger, partners[round(place)]) for finger, place in zip(fingers, places, strict=True)]


def _pair_side_bones(shares: Floats, target: Actor, source: Actor) -> None:
    """An ear, a jaw, a toe or a wing follows the free bone that leaves its parent's partner the same way."""

    def ways(actor: Actor) -> Floats:
        chains = actor.chains
        return unit(np.einsum("bij,bj->bi", actor.reference, chains.joints - chains.joints[chains.parents]))

    own, other, alike = target.chains, source.chains, ways(target) @ ways(source).T
    free = (other.below @ other.used) & ~shares.any(axis=0)
    for bone in from_the_roots(own.parents)[(own.below @ own.used)[from_the_roots(own.parents)]]:
        if (parent := own.parents[bone]) >= 0 and shares[parent].any() and not shares[bone].any():
            scores = alike[bone] * (free & (other.parents == shares[parent].argmax()))
            shares[bone, scores.argmax()] = scores.max() > _SAME_WAY
