"""Rough first guesses at a match. Each is a pair of feature arrays, in which matched nodes lie close."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...geometry.measures import principal_axes
from ...geometry.sampling import farthest_points
from ...support.types import Floats, Ints
from .geodesics import LIMB, CoarseStandIn

_BEAM = 400  # pairings of tips kept at each step: more find unlikely ones, in proportionate time
_START_NORMAL, _START_SIDES = 0.08, 0.09  # weights: more tell front from back, and suffer from a change of pose
_START_LIMBS = 0.38  # weight that keeps paired limbs together; more keeps a wrong pairing too
_CUBE_TURNS = Rotation.create_group("O").as_matrix()
_MOST_LANDMARKS = 12
_THINNEST, _USUAL_SPREAD = 0.01, 0.15  # lengths along an axis
_START_DISTANCES = 0.25  # weight of the distances to the tips
_SHORT = 0.1  # length below which two distances are not compared as a ratio
_PROFILE_COST, _NEIGHBOUR_COST = 0.12, 2.5  # of a pairing: for unlike limbs, and for unlike neighbours
_TIP_WORTH, _LENGTH_WORTH, _LONG_LIMB = 0.06, 1.2, 0.2  # what a paired tip earns, and each length of it up to the last


class Start(NamedTuple):
    source: Floats
    target: Floats
    limbs: tuple[Floats, Floats] | None = None  # further features, which keep paired limbs together for good

    def at(self, own: Ints, other: Ints) -> "Start":
        return Start(self.source[own], self.target[other], self.limbs and (self.limbs[0][own], self.limbs[1][other]))


def _overlay(coarse: CoarseStandIn, axes: Floats) -> Floats:
    """Positions and normals along `axes`, with the proportions evened out part of the way."""
    points, normals = coarse.points @ axes, coarse.normals @ axes
    spread = np.sqrt(coarse.mass @ points**2) + _THINNEST
    return np.hstack([points * np.sqrt(_USUAL_SPREAD / spread), _START_NORMAL * normals]).astype(np.float32)


def standing_start(source: CoarseStandIn, target: CoarseStandIn) -> Start:
    """The two laid over each other as they stand."""
    return Start(_overlay(source, np.eye(3)), _overlay(target, np.eye(3)))


def axis_starts(source: CoarseStandIn, target: CoarseStandIn) -> list[Start]:
    """The 24 ways to lay the axes of inertia on each other."""
    own, other = (principal_axes(coarse.points.astype(float), coarse.mass) for coarse in (source, target))
    fixed = _overlay(target, other)
    return [Start(_overlay(source, own @ turn), fixed) for turn in _CUBE_TURNS]


def tip_starts(source: CoarseStandIn, target: CoarseStandIn, landmarks: Ints, count: int) -> list[Start]:
    """One start for each of the likeliest pairings of limb tips. `landmarks` are pairs of nodes."""
    landmarks = _spread_out(source, landmarks)
    nodes = [np.concatenate([landmarks[:, side], coarse.tips]) for side, coarse in enumerate((source, target))]
    sides = source.sides(nodes[0]), target.sides(nodes[1])
    greens = source.greens(nodes[0]), target.greens(nodes[1])
    known, starts = np.arange(len(landmarks)), []
    for pairing in _varied(_pairings(source, target, landmarks), source, target, count):
        paired = np.flatnonzero(pairing >= 0)
        own, other = (np.concatenate([known, len(known) + tips]) for tips in (paired, pairing[paired]))
        if len(own) > 1:
            clear = np.minimum(source.prominence[paired], target.prominence[pairing[paired]]) / LIMB
            weight = (_START_LIMBS * np.concatenate([np.ones(len(known)), np.minimum(clear, 1) ** 2])).astype(
                np.float32
            )
            limbs = (
                weight * source.limb_coordinates(nodes[0][own], greens[0][:, own]),
                weight * target.limb_coordinates(nodes[1][other], greens[1][:, other]),
            )
            features = _features(source, nodes[0], sides[0], own), _features(target, nodes[1], sides[1], other)
            starts.append(Start(np.hstack([features[0], limbs[0]]), np.hstack([features[1], limbs[1]]), limbs))
    return starts


def _varied(pairings: Ints, source: CoarseStandIn, target: CoarseStandIn, count: int) -> list[Ints]:
    """Without those that merely leave a pair of whole limbs out of a better one."""
    kept = pairings[:1]
    for pairing in pairings[1:]:
        limbs = np.minimum(source.prominence, target.prominence[kept]) > LIMB
        if not ((kept == pairing) | ((pairing < 0) & limbs)).all(axis=1).any():
            kept = np.vstack([kept, pairing])
            if len(kept) == count:
                break
    return list(kept)


def _spread_out(source: CoarseStandIn, landmarks: Ints) -> Ints:
    """The few landmarks that lie farthest apart."""
    if len(landmarks) <= _MOST_LANDMARKS:
        return landmarks
    between = source.distances[np.ix_(landmarks[:, 0], landmarks[:, 0])]
    return landmarks[farthest_points(between.__getitem__, [0], _MOST_LANDMARKS)]


def _features(coarse: CoarseStandIn, nodes: Ints, sides: Floats, chosen: Ints) -> Floats:
    distances = coarse.distances[nodes[chosen]]
    distances = distances - (distances @ coarse.mass)[:, None]
    distances *= _START_DISTANCES / np.sqrt(len(chosen) * distances**2 @ coarse.mass + 1e-12)[:, None]
    first, second = np.triu_indices(len(chosen), 1)
    side = sides[chosen[first], chosen[second]]
    side *= _START_SIDES / np.sqrt((side**2 @ coarse.mass).sum() + 1e-20)
    return np.vstack([distances, side]).T


def _without_limbs(coarse: CoarseStandIn) -> Floats:
    tips = coarse.tips
    return coarse.distances[np.ix_(tips, tips)] - coarse.remoteness[tips] - coarse.remoteness[tips, None]


def _pairings(source: CoarseStandIn, target: CoarseStandIn, landmarks: Ints) -> Ints:
    """For each source tip its target tip or −1, best first, by a beam search on the distances between them."""

    def mismatch(own: Floats, other: Floats) -> Floats:
        return np.abs(own - other) / (own + other + _SHORT)

    tips, others = source.tips, target.tips
    alone = _PROFILE_COST * np.abs(source.profiles(tips)[:, None] - target.profiles(others)).mean(axis=2)
    if len(landmarks):
        own, other = source.distances[np.ix_(tips, landmarks[:, 0])], target.distances[np.ix_(others, landmarks[:, 1])]
        misses = mismatch(own[:, None], other)
        alone += misses.mean(axis=2) + misses.max(axis=2)
    # Pairing two tips earns what leaving them out would cost: more for a leg than for an ear.
    worth = [_TIP_WORTH + _LENGTH_WORTH * np.minimum(coarse.prominence, _LONG_LIMB) for coarse in (source, target)]
    alone -= worth[0][:, None] + worth[1]
    # With each limb's own length taken out, the distances say which limbs grow beside each other.
    between = (
        np.abs(_without_limbs(source)[..., None, None] - _without_limbs(target))
        * _NEIGHBOUR_COST
        / min(len(tips), len(others))
    )
    alone += 0.5 * mismatch(source.remoteness[tips, None], target.remoteness[others])
    beam, costs = np.empty((1, 0), np.int64), np.zeros(1)
    for tip in range(len(tips)):
        added = np.zeros((len(beam), len(others) + 1))
        added[:, 1:] = alone[tip]
        for earlier, partner in enumerate(beam.T):
            used = np.flatnonzero(partner >= 0)
            added[used, 1:] += between[earlier, tip, partner[used]]
            added[used, partner[used] + 1] = np.inf
        total = (costs[:, None] + added).ravel()
        best = np.argsort(total, kind="stable")[: min(_BEAM, int(np.isfinite(total).sum()))]
        parent, choice = np.divmod(best, len(others) + 1)
        beam, costs = np.column_stack([beam[parent], choice - 1]), total[best]
    return beam
