"""Rough first guesses at a match. Each is a pair of feature arrays, in which matched nodes lie close."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...geometry.measures import principal_axes
from ...geometry.sampling import farthest_points
from ...support.types import Floats, Ints
from .geodesics import LIMB_PROMINENCE, CoarseStandIn

_NORMAL_WEIGHT = 0.08  # more tells front from back, and suffers from a change of pose
_SIDE_WEIGHT = 0.09  # the same, for starts from tips
_LIMB_WEIGHT = 0.38  # keeps paired limbs together; more keeps a wrong pairing too
_DISTANCE_WEIGHT = 0.25  # of the distances to the tips
_CUBE_ROTATIONS = Rotation.create_group("O").as_matrix()
_THINNEST = 0.01  # length along an axis
_USUAL_SPREAD = 0.15  # length along an axis
_MOST_LANDMARKS = 12

# The search for pairings of tips.
_BEAM = 400  # pairings kept at each step: more find unlikely ones, in proportionate time
_SHORT = 0.1  # length below which two distances are not compared as a ratio
_PROFILE_COST = 0.12  # for unlike limbs
_NEIGHBOUR_COST = 2.5  # for unlike neighbours
_TIP_REWARD = 0.06  # for each paired tip
_PROMINENCE_REWARD = 1.2  # for each length of its limb
_LONG_LIMB = 0.2  # length beyond which a limb earns no more


class Start(NamedTuple):
    """Features of the nodes of two coarse stand-ins."""

    source: Floats  # (n, d)
    target: Floats  # (m, d)
    limbs: tuple[Floats, Floats] | None = None  # further features, which keep paired limbs together for good

    def take(self, source_nodes: Ints, target_nodes: Ints) -> "Start":
        """Return the features of some nodes of either side."""
        limbs = None if self.limbs is None else (self.limbs[0][source_nodes], self.limbs[1][target_nodes])
        return Start(self.source[source_nodes], self.target[target_nodes], limbs)


def _axis_features(coarse: CoarseStandIn, axes: Floats) -> Floats:
    """Positions and normals along `axes`, with the proportions partly evened out."""
    points = coarse.points @ axes
    normals = coarse.normals @ axes
    spread = np.sqrt(coarse.mass @ points**2) + _THINNEST
    return np.hstack([points * np.sqrt(_USUAL_SPREAD / spread), _NORMAL_WEIGHT * normals]).astype(np.float32)


def standing_start(source: CoarseStandIn, target: CoarseStandIn) -> Start:
    """Return the start that overlays the two as they stand."""
    return Start(_axis_features(source, np.eye(3)), _axis_features(target, np.eye(3)))


def axis_starts(source: CoarseStandIn, target: CoarseStandIn) -> list[Start]:
    """Return a start for each of the 24 rotations that align the principal axes."""
    source_axes = principal_axes(source.points.astype(float), source.mass)
    target_axes = principal_axes(target.points.astype(float), target.mass)
    target_features = _axis_features(target, target_axes)
    return [Start(_axis_features(source, source_axes @ rotation), target_features) for rotation in _CUBE_ROTATIONS]


class _Keypoints:
    """The landmarks and then the tips of one stand-in, with the coordinates that any choice of them spans."""

    def __init__(self, coarse: CoarseStandIn, landmarks: Ints) -> None:
        self._coarse = coarse
        self._nodes = np.concatenate([landmarks, coarse.tips])
        self._sides = coarse.side_coordinates(self._nodes)
        self._potentials = coarse.greens_functions(self._nodes)

    def limb_coordinates(self, chosen: Ints) -> Floats:
        return self._coarse.limb_coordinates(self._nodes[chosen], self._potentials[:, chosen])

    def features(self, chosen: Ints) -> Floats:
        """Each node's distances to the chosen keypoints, and its side of each pair of them."""
        mass = self._coarse.mass
        distances = self._coarse.distances[self._nodes[chosen]]
        distances = distances - (distances @ mass)[:, None]
        distances *= _DISTANCE_WEIGHT / np.sqrt(len(chosen) * distances**2 @ mass + 1e-12)[:, None]
        first, second = np.triu_indices(len(chosen), 1)
        sides = self._sides[chosen[first], chosen[second]]
        sides *= _SIDE_WEIGHT / np.sqrt((sides**2 @ mass).sum() + 1e-20)
        return np.vstack([distances, sides]).T


def tip_starts(source: CoarseStandIn, target: CoarseStandIn, landmarks: Ints, count: int) -> list[Start]:
    """Return one start for each of the likeliest pairings of limb tips, the likeliest first.

    Parameters
    ----------
    source, target : the stand-ins.
    landmarks : (k, 2) nodes, which are paired in every start.
    count : the most pairings to use.
    """
    landmarks = _farthest_landmarks(source, landmarks)
    source_keypoints = _Keypoints(source, landmarks[:, 0])
    target_keypoints = _Keypoints(target, landmarks[:, 1])
    landmark_rows = np.arange(len(landmarks))
    starts = []
    for pairing in _drop_redundant(_search_pairings(source, target, landmarks), source, target, count):
        source_tips = np.flatnonzero(pairing >= 0)
        target_tips = pairing[source_tips]
        source_rows = np.concatenate([landmark_rows, len(landmarks) + source_tips])
        target_rows = np.concatenate([landmark_rows, len(landmarks) + target_tips])
        if len(source_rows) < 2:
            continue
        prominence = np.minimum(source.prominence[source_tips], target.prominence[target_tips])
        tip_weights = np.minimum(prominence / LIMB_PROMINENCE, 1) ** 2
        weights = (_LIMB_WEIGHT * np.concatenate([np.ones(len(landmarks)), tip_weights])).astype(np.float32)
        source_limbs = weights * source_keypoints.limb_coordinates(source_rows)
        target_limbs = weights * target_keypoints.limb_coordinates(target_rows)
        source_features = np.hstack([source_keypoints.features(source_rows), source_limbs])
        target_features = np.hstack([target_keypoints.features(target_rows), target_limbs])
        starts.append(Start(source_features, target_features, (source_limbs, target_limbs)))
    return starts


def _drop_redundant(pairings: Ints, source: CoarseStandIn, target: CoarseStandIn, count: int) -> list[Ints]:
    """The first `count` pairings, without those that merely leave a pair of whole limbs out of a better one."""
    kept = pairings[:1]
    for pairing in pairings[1:]:
        are_limbs = np.minimum(source.prominence, target.prominence[kept]) > LIMB_PROMINENCE
        agrees = (kept == pairing) | ((pairing < 0) & are_limbs)
        if not agrees.all(axis=1).any():
            kept = np.vstack([kept, pairing])
            if len(kept) == count:
                break
    return list(kept)


def _farthest_landmarks(source: CoarseStandIn, landmarks: Ints) -> Ints:
    if len(landmarks) <= _MOST_LANDMARKS:
        return landmarks
    distances = source.distances[np.ix_(landmarks[:, 0], landmarks[:, 0])]
    return landmarks[farthest_points(distances.__getitem__, [0], _MOST_LANDMARKS)]


def _relative_difference(first: Floats, second: Floats) -> Floats:
    return np.abs(first - second) / (first + second + _SHORT)


def _unary_costs(source: CoarseStandIn, target: CoarseStandIn, landmarks: Ints) -> Floats:
    """(source tips, target tips): the cost of pairing two tips, whatever the others do."""
    profile_differences = source.area_profiles(source.tips)[:, None] - target.area_profiles(target.tips)
    costs = _PROFILE_COST * np.abs(profile_differences).mean(axis=2)
    if len(landmarks):
        source_distances = source.distances[np.ix_(source.tips, landmarks[:, 0])]
        target_distances = target.distances[np.ix_(target.tips, landmarks[:, 1])]
        differences = _relative_difference(source_distances[:, None], target_distances)
        costs += differences.mean(axis=2) + differences.max(axis=2)
    # Pairing two tips earns what leaving them out would cost: more for a leg than for an ear.
    source_rewards = _TIP_REWARD + _PROMINENCE_REWARD * np.minimum(source.prominence, _LONG_LIMB)
    target_rewards = _TIP_REWARD + _PROMINENCE_REWARD * np.minimum(target.prominence, _LONG_LIMB)
    costs -= source_rewards[:, None] + target_rewards
    costs += 0.5 * _relative_difference(source.remoteness[source.tips, None], target.remoteness[target.tips])
    return costs


def _root_distances(coarse: CoarseStandIn) -> Floats:
    """The distances between tips less each limb's own length, which say which limbs grow beside each other."""
    tips = coarse.tips
    return coarse.distances[np.ix_(tips, tips)] - coarse.remoteness[tips] - coarse.remoteness[tips, None]


def _search_pairings(source: CoarseStandIn, target: CoarseStandIn, landmarks: Ints) -> Ints:
    """(pairings, source tips): each source tip's target tip or −1, best first, by a beam search."""
    unary = _unary_costs(source, target, landmarks)
    source_count, target_count = unary.shape
    differences = np.abs(_root_distances(source)[..., None, None] - _root_distances(target))
    pairwise = differences * _NEIGHBOUR_COST / min(source_count, target_count)
    beam = np.empty((1, 0), np.int64)
    costs = np.zeros(1)
    for tip in range(source_count):
        added = np.zeros((len(beam), target_count + 1))  # column 0 leaves the tip unpaired
        added[:, 1:] = unary[tip]
        for earlier_tip, partners in enumerate(beam.T):
            rows = np.flatnonzero(partners >= 0)
            added[rows, 1:] += pairwise[earlier_tip, tip, partners[rows]]
            added[rows, partners[rows] + 1] = np.inf
        totals = (costs[:, None] + added).ravel()
        best = np.argsort(totals, kind="stable")[: min(_BEAM, int(np.isfinite(totals).sum()))]
        parents, columns = np.divmod(best, target_count + 1)
        beam = np.column_stack([beam[parents], columns - 1])
        costs = totals[best]
    return beam
