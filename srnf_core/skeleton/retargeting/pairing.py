"""Which of the source's bones each of the target's follows. Chains are paired, and their bones by arc length."""

import numpy as np

from ...character.limbs.graph import LimbGraph
from ...character.limbs.pairing import have_one_build, pair_chains
from ...geometry.measures import apply_matrices, lengths, unit
from ...support.types import Flags, Floats, Ints
from .chains import Chains, Limb
from .characterisation import Characterisation

_STRAIGHT = 0.9999  # cosine between two halves of one bone
_BACKWARD = 0.1  # cosine to the body's back, from which a bone high in a foreleg is the humerus
_FURTHER_ALONG = 3.0  # what the whole length of a limb counts for, against a radian between two bones
_LONGER = 2.0  # and what it counts for that a bone is so much longer than its partner


def have_same_tree(target: Chains, source: Chains) -> bool:
    """Return whether one skeleton is a copy of the other, whatever their proportions."""
    same_limbs = (target.head, target.arms, target.legs) == (source.head, source.arms, source.legs)
    return same_limbs and np.array_equal(target.parents, source.parents)


def can_be_paired(target: Characterisation, source: Characterisation) -> bool:
    """Return whether a clip can go from bone to bone: from a person to its like, or between bodies of one build."""
    if not (target.graph and source.graph):
        return source.kind == "person" and target.walks_like_a_person
    if have_same_tree(target.chains, source.chains) or target.kind == source.kind != "none":
        return True
    return "none" in (target.kind, source.kind) and have_one_build(target.graph, source.graph)


def bone_map(target: Characterisation, source: Characterisation) -> Floats:
    """Return (b_target, b_source) weights that blend the source's rotations. A row of zeros follows its parent."""
    chains, source_chains = target.chains, source.chains
    if have_same_tree(chains, source_chains):
        return np.diag(chains.subtrees[chains.hips] * 1.0)
    weights = np.zeros((len(chains.joints), len(source_chains.joints)))
    if target.graph and not source.graph:
        _pair_spine(weights, chains, source_chains)
        for leg, partner in zip(chains.legs, source_chains.legs, strict=True):
            _pair_by_shape(weights, target, limb_path(chains, leg), source, list(partner))
        return weights
    if not (target.graph and source.graph):
        _pair_spine(weights, chains, source_chains)
        _pair_limbs(weights, chains, source_chains)
        _pair_toes_and_fingers(weights, chains, source_chains)
        weights[_holds_a_prop(target)] = 0
        return weights
    if target.kind == source.kind and chains.arms and source_chains.arms:
        _pair_spine(weights, chains, source_chains)
        for limb, partner in zip(chains.arms + chains.legs, source_chains.arms + source_chains.legs, strict=True):
            pair = _pair_forelegs if limb in chains.arms and target.kind == "four-legged" else _pair_by_shape
            pair(weights, target, limb_path(chains, limb), source, limb_path(source_chains, partner))
    else:
        _pair_bodies(weights, target.graph, source.graph)
    _pair_other_chains(weights, target, source)
    return weights


def limb_partners(target: Characterisation, source: Characterisation, weights: Floats) -> Ints:
    """Return for each of the target's legs and then arms the number of the source's that it follows, or −1."""
    source_limbs = source.chains.legs + source.chains.arms
    in_source_limb = source.chains.subtrees[[limb.upper for limb in source_limbs]]
    partners = []
    for limb in target.chains.legs + target.chains.arms:
        shares = in_source_limb @ weights[[limb.lower, limb.end]].sum(axis=0)
        partners.append(int(shares.argmax()) if shares.any() else -1)
    return np.array(partners, int)


def limb_path(chains: Chains, limb: Limb) -> list[int]:
    """Return all bones of a limb, from the first that carries nothing else to its tip."""
    others = [chains.head, *(other.upper for other in chains.arms + chains.legs if other != limb)]
    path = [bone for bone in chains.path(chains.hips, limb.end) if not chains.subtrees[bone, others].any()]
    for bone in chains.onward(limb.end):
        if np.sum(chains.parents == chains.parents[bone]) > 2:
            break  # the paw ends where its toes fan out
        path.append(bone)
    return path


def reference_directions(body: Characterisation, path: list[int]) -> Floats:
    """Return the (k, 3) spans of a path's bones in the reference pose. The last is taken to be short."""
    spans = np.diff(body.chains.joints[path], axis=0)
    last = 0.3 * lengths(spans[-1]) * body.chains.direction(path[-1]) if len(spans) else body.chains.direction(path[-1])
    return apply_matrices(body.reference[path], np.vstack([spans, last]))


def _holds_a_prop(body: Characterisation) -> Flags:
    """The fingers that a prop is weighted to. It would swing out of the hand as they close."""
    assert body.character and body.character.mesh.skin
    chains = body.chains
    carriers = np.unique(body.character.mesh.skin.bones[body.is_loose, 0])
    fingers = [finger for hand in chains.fingers for finger in hand if chains.subtrees[finger[0], carriers].any()]
    return np.isin(np.arange(len(chains.joints)), [bone for finger in fingers for bone in finger])


def _pair_forelegs(
    weights: Floats, target: Characterisation, bones: list[int], source: Characterisation, partners: list[int]
) -> None:
    """A shoulder blade follows only a shoulder blade. If it swung with the leg, the stride would grow by its length."""
    top, partner_top = _humerus(target, bones), _humerus(source, partners)
    if top is None or partner_top is None:
        top = partner_top = 0
    if top and partner_top:
        _pair_by_shape(weights, target, bones[:top], source, partners[:partner_top])
    _pair_by_shape(weights, target, bones[top:], source, partners[partner_top:])


def _humerus(body: Characterisation, path: list[int]) -> int | None:
    """The place in a foreleg's path of the first bone that runs down and back, if one in its upper half does."""
    spans = reference_directions(body, path)
    _, backward, upward = unit(spans).T
    found = np.flatnonzero((backward > _BACKWARD) & (-upward > 0.5) & (_middles(spans) < 0.5))
    return int(found[0]) if len(found) else None


def _pair_by_shape(
    weights: Floats, target: Characterisation, bones: list[int], source: Characterisation, partners: list[int]
) -> None:
    """Each bone of an animal's limb follows the one that points as it does, as far along: by dynamic time warping."""
    segments, spans = _straight_segments(target, bones)
    partner_segments, partner_spans = _straight_segments(source, partners)
    totals = lengths(unit(spans)[:, None] - unit(partner_spans))
    totals += _FURTHER_ALONG * np.abs(_middles(spans)[:, None] - _middles(partner_spans))
    # A long bone that followed a paw would lift the foot by its whole length as that curls.
    shares, partner_shares = (lengths(each) / lengths(each).sum() for each in (spans, partner_spans))
    totals += _LONGER * np.maximum(shares[:, None] - partner_shares, 0)
    for row in range(1, len(segments)):
        totals[row] += np.minimum.accumulate(totals[row - 1])
    column = len(partner_segments) - 1
    for row in reversed(range(len(segments))):
        column = int(totals[row, : column + 1].argmin())
        weights[segments[row]] = np.eye(weights.shape[1])[partner_segments[column][0]]


def _middles(spans: Floats) -> Floats:
    """How far along a chain of (k, 3) spans the middle of each lies, from 0 to 1."""
    return (np.cumsum(lengths(spans)) - lengths(spans) / 2) / (lengths(spans).sum() + 1e-300)


def _straight_segments(body: Characterisation, path: list[int]) -> tuple[list[list[int]], Floats]:
    """The bones of each rigid stretch of a limb, and its (k, 3) spans. Rigify cuts each long bone in two halves."""
    spans = reference_directions(body, path)
    bends = np.einsum("ki,ki->k", unit(spans[1:]), unit(spans[:-1])) < _STRAIGHT
    starts = np.r_[0, 1 + np.flatnonzero(bends)]
    return [segment.tolist() for segment in np.split(np.array(path), starts[1:])], np.add.reduceat(spans, starts)


def _pair_bodies(weights: Floats, graph: LimbGraph, other: LimbGraph) -> None:
    """From the tip of the tail to the head, by arc length. The root may lie anywhere on that line."""
    (bones, places), (partners, partner_places) = _body_line(graph), _body_line(other)
    for partner, hat in zip(partners, np.eye(len(partners)), strict=True):
        weights[bones, partner] = np.interp(places, partner_places, hat)


def _body_line(graph: LimbGraph) -> tuple[list[int], Floats]:
    """The bones from the tail to the head, and the middle of each, from 0 to 1. Hind legs lie at 0.5."""
    bones: list[int] = []
    spans: list[Floats] = []
    for role, order in (("tail", -1), ("spine", 1)):
        for number in graph.having(role):  # type: ignore[arg-type]
            bones += graph.chains[number].bones[::order]
            spans.append(np.stack([graph.chains[number].points[:-1], graph.chains[number].points[1:]], 1)[::order])
    ends = np.concatenate(spans)
    bone_lengths = lengths(ends[:, 1] - ends[:, 0]) + 1e-12
    places = (np.cumsum(bone_lengths) - bone_lengths / 2) / bone_lengths.sum()
    if legs := graph.having("leg"):
        at_the_hips = places[lengths(ends.mean(axis=1) - graph.chains[legs[-1]].points[0]).argmin()]
        places = np.interp(places, (0, at_the_hips, 1), (0, 0.5, 1))
    return bones, places


def _pair_other_chains(weights: Floats, target: Characterisation, source: Characterisation) -> None:
    """Legs, wings, fins, ears and jaws that have no partners yet follow those that the limb graphs give them."""
    assert target.graph and source.graph
    for number, partner in pair_chains(target.graph, source.graph).items():
        chain = target.graph.chains[number]
        bones, partners = list(chain.bones), list(source.graph.chains[partner].bones)
        if weights[bones].any():
            continue
        if chain.role == "leg" and len(bones) != len(partners):
            _pair_by_shape(weights, target, bones, source, partners)
        else:
            _pair_chains(weights, target.chains, bones, source.chains, partners)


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


def _pair_limbs(weights: Floats, target: Chains, source: Chains) -> None:
    """A person's limbs and collarbones. The bones between only twist."""
    for limb, partner in zip(target.arms + target.legs, source.arms + source.legs, strict=True):
        weights[list(limb), list(partner)] = 1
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
