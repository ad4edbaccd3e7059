"""Placing a large piece of a body, such as a scan of the front, on a whole one in another pose.

Its size is unknown and a cut is no limb, so every few of its tips are tried on every few of the whole's.
The whole then counts only where the piece covers it.
"""

import copy
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

from ...support.progress import report
from ...support.types import Floats, Ints
from ..coarse.candidate import SEARCH_NORMAL_WEIGHT, Candidate, squared_distances
from ..coarse.geodesics import CoarseStandIn
from ..coarse.race import UPRIGHT_BONUS, bending_cost
from ..coarse.shape import Shape
from ..coarse.starts import Start
from ..fine.nonrigid_icp import Deformation

_NEAR_TIE = 0.08  # score within which a second place for a part earns a warning
_ELSEWHERE = 0.2  # mean length from which it is another place
_SMALL_PART_COST = 1.15  # score a log of the scale: a smaller piece fits anywhere, and more stretches it over the whole
_MOST_TIPS = 6  # that are tried on either side
_MIN_AREA_SHARE = 0.25  # of the whole
_MAX_AREA_SHARE = 0.95
_STARTS = {2: 24, 3: 40}  # by the number of paired tips
_SIDE_WEIGHT = 0.1  # tells front from back
_LEANING_TRACE = 1.8  # of a rotation from which a piece begins to count as standing like the whole
_COVER_EDGE = 0.15  # share of the area over which the cover fades
_UNCOVERED_WEIGHT = 1e-3  # of the nodes beyond it
_UNLIKE_SPANS = 0.2  # logarithm of a ratio of distances between tips


class _Round(NamedTuple):
    growths: tuple[float, ...]  # factors for the further sizes that are tried
    radii: tuple[float, ...]  # of the regions, in each step
    survivors: int


# Paths on a cut surface are longer than on the whole, so the first guess of the size is mostly too small.
_ROUNDS = (
    _Round((), (0.2, 0.15), 24),
    _Round((1.15,), (0.12, 0.1, 0.09), 8),
    _Round((1.12, 0.9), (0.08,) * 5, 6),
)


class BentPlacement(NamedTuple):
    """A large piece in the pose of the whole."""

    points: Floats  # (vertices, 3) the part's working mesh, on the whole's
    area_share: float  # of the whole
    score: float
    has_rival: bool  # whether another place fits about as well


class _ScaledStart(NamedTuple):
    cost: float
    scale: float
    start: Start
    squared_gaps: Floats  # from each of the whole's nodes to the part, in the start's features


class _ScaledCandidate(NamedTuple):
    scale: float
    candidate: Candidate

    def score(self) -> float:
        candidate = self.candidate
        bonus = UPRIGHT_BONUS * np.clip(np.trace(candidate.mean_rotation()) - _LEANING_TRACE, 0, 1)
        return candidate.score() - _SMALL_PART_COST * np.log(self.scale) + bending_cost(candidate) - bonus

    def grow(self, factor: float) -> "_ScaledCandidate":
        candidate = copy.copy(self.candidate)
        candidate.source = _resize(candidate.source, factor)
        return _ScaledCandidate(self.scale * factor, candidate)

    def step(self, radius: float, whole: CoarseStandIn) -> None:
        """Take a step, and find anew what the piece covers."""
        candidate = self.candidate
        candidate.step(radius)
        part_keys = np.hstack([candidate.points, SEARCH_NORMAL_WEIGHT * candidate.normals])
        whole_keys = np.hstack([whole.points, SEARCH_NORMAL_WEIGHT * whole.normals])
        squared_gaps = squared_distances(part_keys[::2], whole_keys).min(axis=0)
        candidate.target = _restrict_mass(whole, squared_gaps, self.scale**2)


def place_by_bending(part: Shape, whole: Shape, landmarks: Ints) -> BentPlacement | None:
    """Find the size, place and pose in which a large piece fits a whole best.

    Parameters
    ----------
    part, whole : the shapes.
    landmarks : (k, 2) vertices of their working meshes.

    Returns
    -------
    The placement, or None if no tips of the two can be paired.
    """
    nodes = np.column_stack([part.nodes(landmarks[:, 0], -1), whole.nodes(landmarks[:, 1], -1)])
    entries = []
    for tip_count in _STARTS:
        for _, scale, start, squared_gaps in _scaled_starts(part.coarse, whole.coarse, tip_count):
            source = _resize(part.coarse, scale)
            target = _restrict_mass(whole.coarse, squared_gaps, scale**2)
            entries.append(_ScaledCandidate(scale, Candidate(source, target, start, nodes)))
    if not entries:
        return None
    best, *runners_up = _run_rounds(entries, whole.coarse)

    winner = best.candidate
    linear_maps = best.scale * winner.linear_maps.reshape(-1, 9).astype(float)
    deformation = Deformation(winner.points.astype(float), linear_maps, chart=np.empty((len(winner.points), 0)))
    for level in range(len(part.levels) - 1, 0, -1):
        deformation = deformation.upsample(part.levels[level], part.levels[level - 1], part.interpolations[level - 1])

    def is_rival(entry: _ScaledCandidate) -> bool:
        distance = whole.coarse.distances[winner.partners(), entry.candidate.partners()] @ part.coarse.mass
        return bool(entry.score() < best.score() + _NEAR_TIE and distance > _ELSEWHERE)

    return BentPlacement(deformation.points, best.scale**2, best.score(), any(map(is_rival, runners_up)))


def _run_rounds(entries: list[_ScaledCandidate], whole: CoarseStandIn) -> list[_ScaledCandidate]:
    """The last round's survivors, best first."""
    for number, (growths, radii, survivors) in enumerate(_ROUNDS):
        report(number / len(_ROUNDS), "Placing the part")
        resized = [
            entry.grow(factor)
            for entry, factor in product(entries, growths)
            if (entry.scale * factor) ** 2 < _MAX_AREA_SHARE
        ]
        entries = entries + resized
        for entry in entries:
            for radius in radii:
                entry.step(radius, whole)
        entries = sorted(entries, key=_ScaledCandidate.score)[:survivors]
    return entries


def _resize(coarse: CoarseStandIn, scale: float) -> CoarseStandIn:
    resized = copy.copy(coarse)
    resized.points = coarse.points * np.float32(scale)
    resized.distances = coarse.distances * np.float32(scale)
    return resized


def _restrict_mass(whole: CoarseStandIn, squared_gaps: Floats, area_share: float) -> CoarseStandIn:
    """A copy with its mass on the nodes that have the smallest gaps, up to about that share of the area."""
    order = np.argsort(squared_gaps)
    weights = np.empty_like(whole.mass)
    weights[order] = np.clip((area_share - np.cumsum(whole.mass[order])) / _COVER_EDGE + 0.5, _UNCOVERED_WEIGHT, 1)
    restricted = copy.copy(whole)
    restricted.mass = whole.mass * weights / (whole.mass @ weights)
    return restricted


def _side_features(coarse: CoarseStandIn) -> Floats:
    sides = coarse.side_coordinates(coarse.tips[:_MOST_TIPS])
    return _SIDE_WEIGHT * np.tanh(sides / (np.sqrt(sides**2 @ coarse.mass)[..., None] + 1e-20))


def _scaled_starts(part: CoarseStandIn, whole: CoarseStandIn, tip_count: int) -> list[_ScaledStart]:
    """The best starts that pair this many tips. The distances between those give the scale."""
    part_sides = _side_features(part)
    whole_sides = _side_features(whole)
    part_choices = map(np.array, combinations(range(len(part_sides)), tip_count))
    whole_choices = map(np.array, permutations(range(len(whole_sides)), tip_count))
    first, second = np.triu_indices(tip_count, 1)
    norm = np.float32(tip_count**0.5)
    starts = []
    for part_rows, whole_rows in product(part_choices, whole_choices):
        part_tips = part.tips[part_rows]
        whole_tips = whole.tips[whole_rows]
        part_spans = part.distances[part_tips[first], part_tips[second]]
        whole_spans = whole.distances[whole_tips[first], whole_tips[second]]
        scale = float(whole_spans.sum() / part_spans.sum())
        if not _MIN_AREA_SHARE < scale**2 < _MAX_AREA_SHARE:
            continue
        if np.abs(np.log(whole_spans / (scale * part_spans))).max() > _UNLIKE_SPANS:
            continue
        part_features = np.vstack([scale * part.distances[part_tips], part_sides[part_rows[first], part_rows[second]]])
        whole_features = np.vstack([whole.distances[whole_tips], whole_sides[whole_rows[first], whole_rows[second]]])
        start = Start(part_features.T / norm, whole_features.T / norm)
        squared = np.abs(squared_distances(start.source[::2], start.target))
        squared_gaps = squared.min(axis=0)
        covered_mass = _restrict_mass(whole, squared_gaps, scale**2).mass
        chamfer = np.sqrt(squared.min(axis=1)).mean() + np.sqrt(squared_gaps) @ covered_mass
        starts.append(_ScaledStart(chamfer / scale, scale, start, squared_gaps))
    return sorted(starts, key=lambda start: start.cost)[: _STARTS[tip_count]]
