"""Placing a large piece of a body, such as a scan of the front, on a whole one in another pose.

Its size is unknown and a cut is no limb, so every few of its tips are tried on every few of the whole's.
The whole then counts only where the piece covers it.
"""

import copy
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from ...support.progress import report
from ...support.types import Floats, Ints
from ..coarse.candidate import SEARCH_NORMAL, Candidate, squared_distances
from ..coarse.geodesics import CoarseStandIn
from ..coarse.race import UPRIGHT_BONUS, bending_cost
from ..coarse.shape import Shape
from ..coarse.starts import Start
from ..fine.nonrigid_icp import Bent

_NEAR_TIE = 0.08  # score within which a second place for a part earns a warning
_SMALL_PART_COST = 1.15  # score a log of the scale: a smaller piece fits anywhere, and more stretches it over the whole
_TIPS, _SHARES = 6, (0.25, 0.95)  # the most tips tried, and the piece's share of the whole's area
_STARTS = {2: 24, 3: 40}  # by the number of paired tips
# Each round has the further sizes tried, the radii of its steps, and how many go on. Paths on a cut surface
# are longer than on the whole, so the first guess of the size is mostly too small.
_ROUNDS = ((), (0.2, 0.15), 24), ((1.15,), (0.12, 0.1, 0.09), 8), ((1.12, 0.9), (0.08,) * 5, 6)
_SIDE = 0.1  # weight that tells front from back
_LEANING = 1.8  # trace of a turn from which a piece begins to count as standing like the whole
_COVER_EDGE, _UNCOVERED = 0.15, 1e-3  # share of the area over which the cover fades, and the weight beyond it
_UNLIKE_SPANS = 0.2  # logarithm of a ratio of distances between tips
_ELSEWHERE = 0.2  # mean length from which another place is a rival


class Placed(NamedTuple):
    points: Floats  # the part's working mesh, on the whole's
    share: float  # of the whole's area
    score: float
    has_rival: bool  # whether another place fits about as well


class _Guess(NamedTuple):
    gap: float
    scale: float
    start: Start
    cover: Floats


def _resized(coarse: CoarseStandIn, scale: float) -> CoarseStandIn:
    other = copy.copy(coarse)
    other.points, other.distances = coarse.points * np.float32(scale), coarse.distances * np.float32(scale)
    return other


def _grown(candidate: Candidate, growth: float) -> Candidate:
    other = copy.copy(candidate)
    other.source = _resized(candidate.source, growth)
    return other


def _covered(whole: CoarseStandIn, squared: Floats, share: float) -> CoarseStandIn:
    """With its mass on the nearest nodes alone, up to about that share of the area."""
    order, other = np.argsort(squared), copy.copy(whole)
    weights = np.empty_like(whole.mass)
    weights[order] = np.clip((share - np.cumsum(whole.mass[order])) / _COVER_EDGE + 0.5, _UNCOVERED, 1)
    other.mass = whole.mass * weights / (whole.mass @ weights)
    return other


def _guesses(part: CoarseStandIn, whole: CoarseStandIn, count: int) -> list[_Guess]:
    tips, sides, found = (part.tips[:_TIPS], whole.tips[:_TIPS]), [], []
    for coarse, own in zip((part, whole), tips, strict=True):
        side = coarse.sides(own)
        sides.append(_SIDE * np.tanh(side / (np.sqrt(side**2 @ coarse.mass)[..., None] + 1e-20)))
    first, second = np.triu_indices(count, 1)
    for own in map(np.array, combinations(range(len(tips[0])), count)):
        for other in map(np.array, permutations(range(len(tips[1])), count)):
            spans = (
                part.distances[tips[0][own[first]], tips[0][own[second]]],
                whole.distances[tips[1][other[first]], tips[1][other[second]]],
            )
            scale = float(spans[1].sum() / spans[0].sum())
            if (
                not _SHARES[0] < scale**2 < _SHARES[1]
                or np.abs(np.log(spans[1] / (scale * spans[0]))).max() > _UNLIKE_SPANS
            ):
                continue
            features = (
                np.vstack([scale * part.distances[tips[0][own]], sides[0][own[first], own[second]]]).T
                / np.float32(count**0.5),
                np.vstack([whole.distances[tips[1][other]], sides[1][other[first], other[second]]]).T
                / np.float32(count**0.5),
            )
            squared = np.abs(squared_distances(features[0][::2], features[1]))
            cover = squared.min(axis=0)
            gap = np.sqrt(squared.min(axis=1)).mean() + np.sqrt(cover) @ _covered(whole, cover, scale**2).mass
            found.append(_Guess(gap / scale, scale, Start(*features), cover))
    return sorted(found, key=lambda guess: guess.gap)[: _STARTS[count]]


def bent_onto(part: Shape, whole: Shape, landmarks: Ints) -> Placed | None:
    """None if it has no place. `landmarks` are pairs on the two working meshes."""
    nodes = np.column_stack([part.nodes(landmarks[:, 0], -1), whole.nodes(landmarks[:, 1], -1)])
    field = []
    for guess in (guess for count in _STARTS for guess in _guesses(part.coarse, whole.coarse, count)):
        pair = _resized(part.coarse, guess.scale), _covered(whole.coarse, guess.cover, guess.scale**2)
        field.append((guess.scale, Candidate(*pair, guess.start, nodes)))
    if not field:
        return None

    def score(entry: tuple[float, Candidate]) -> float:
        scale, candidate = entry
        standing = UPRIGHT_BONUS * np.clip(np.trace(candidate.overall_turn()) - _LEANING, 0, 1)
        return candidate.score() - _SMALL_PART_COST * np.log(scale) + bending_cost(candidate) - standing

    for number, (growths, radii, going_on) in enumerate(_ROUNDS):
        report(number / len(_ROUNDS), "Placing the part")
        field += [
            (scale * growth, _grown(candidate, growth))
            for scale, candidate in field
            for growth in growths
            if (scale * growth) ** 2 < _SHARES[1]
        ]
        for scale, candidate in field:
            for radius in radii:
                candidate.step(radius)
                own, other = (
                    np.hstack([each.points, SEARCH_NORMAL * each.normals]) for each in (candidate, whole.coarse)
                )
                candidate.target = _covered(whole.coarse, squared_distances(own[::2], other).min(axis=0), scale**2)
        field = sorted(field, key=score)[:going_on]
    scale, winner = field[0]
    bent = Bent(
        winner.points.astype(float), scale * winner.maps.reshape(-1, 9).astype(float), np.empty((len(winner.points), 0))
    )
    for level in range(len(part.levels) - 1, 0, -1):
        bent = bent.refined(part.levels[level], part.levels[level - 1], part.interpolations[level - 1])
    rivals = (entry[1] for entry in field[1:] if score(entry) < score(field[0]) + _NEAR_TIE)
    apart = (whole.coarse.distances[winner.partners(), other.partners()] @ part.coarse.mass for other in rivals)
    return Placed(bent.points, scale**2, score(field[0]), any(each > _ELSEWHERE for each in apart))
