"""A race between the starts, in rounds that drop the worst."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...support.progress import report
from ...support.types import Ints
from .candidate import Candidate, gap
from .geodesics import LIMB, CoarseStandIn
from .guess import Guess
from .limbs import untwisted
from .shape import Shape
from .starts import Start, axis_starts, standing_start, tip_starts

_TRUSTED_PLACES, _DOUBTED_PLACES = 0.8, 0.3  # weights that keep like places together; more keep a misreading too
_ANATOMY_COST = (
    1.0  # score a height between matched places, if both are sure: more lets a misreading overrule a better fit
)
_STANDING_BONUS = 0.05  # score: enough to settle a tie between symmetric matches, and no more
UPRIGHT_BONUS = 0.2  # score, for two shapes built square to the world; more would overrule one that lies on its back
_ASYMMETRY_COST = 1.5  # score a length, between symmetric shapes: stops crossed legs, and favours rigid matches
_NEARLY_SYMMETRIC = 0.09  # length of asymmetry below which the map is made symmetric
_BENDING_COST, _MUCH_BENDING = 0.3, 0.25  # score a unit of bending, and its cap: more misses extreme poses
_LOST_LIMB_COST = 0.015  # score for a limb that ends nowhere; more forces a tail onto an ear
_OUT_OF_REACH = 0.12  # score: a lead that untwisting seldom makes up; more is slower
_SAME_MATCH = 0.05  # mean length between two matches that count as one
_SAME_WAY_UP = 1 + 2 * np.cos(np.radians(35))
_MUCH_ASYMMETRY = 0.2  # length beyond which it costs no more
_STILL_UP = 0.8  # cosine
_NEAR_A_TIP, _LOSING = 0.1, 0.15  # lengths: that a limb may miss by, and over which it then becomes lost


class Round(NamedTuple):
    radii: tuple[float, ...]  # of the regions, in each step
    going_on: int
    thin: bool = False  # all steps run on the thinned stand-ins but the last, which is scored
    untwist: bool = False


class Effort(NamedTuple):
    pairings: int
    tip_starts: int
    axis_starts: int
    rounds: tuple[Round, ...]
    as_they_stand: bool


# The third round parts near ties, which thin steps are too rough for.
_ROUNDS = (
    Round((0.2, 0.16), 10, thin=True),
    Round((0.13, 0.11), 5, thin=True),
    Round((0.1, 0.09, 0.08), 2, untwist=True),
)
THOROUGH = Effort(48, 16, 5, (*_ROUNDS, Round((0.08, 0.08, 0.07, 0.07), 1)), as_they_stand=True)
QUICK = Effort(24, 7, 5, (Round((0.2, 0.15), 4), Round((0.12, 0.1, 0.08), 4)), as_they_stand=False)
AS_DRAWN = Effort(0, 0, 0, (Round((0.2, 0.16, 0.13, 0.11, 0.1, 0.09), 1),), as_they_stand=True)
# Two bodies: the anatomies give a start, which runs alone if they are sure.
CHECKED = THOROUGH._replace(pairings=32, tip_starts=10, axis_starts=3, as_they_stand=False)
TRUSTED = Effort(0, 0, 0, (Round((0.16, 0.13, 0.11, 0.1, 0.09, 0.08, 0.08), 1),), as_they_stand=False)


class Race:
    """The search for one pair. `landmarks` are pairs of the coarse stand-ins' nodes."""

    def __init__(self, source: Shape, target: Shape, landmarks: Ints, guesses: Sequence[Guess]) -> None:
        self._shapes, self._landmarks, self._guesses = (source, target), landmarks, guesses
        self._mirrors = (source.mirror, target.mirror) if source.mirror and target.mirror else None

    def run(self, effort: Effort) -> list[Candidate]:
        """The last round's survivors, best first."""
        source, target = (shape.coarse for shape in self._shapes)

        def entered(starts: list[Start]) -> list[Candidate]:
            return [Candidate(source, target, start, self._landmarks, thin=effort.rounds[0].thin) for start in starts]

        hold = _DOUBTED_PLACES if effort.pairings else _TRUSTED_PLACES
        field = [guess.start(hold) for guess in self._guesses] + _starts(source, target, self._landmarks, effort)
        standing = [standing_start(source, target)] if effort.as_they_stand else []
        return _survivors(entered(field), entered(standing), effort, self._score)

    def nearest_guess(self, candidate: Candidate) -> Guess | None:
        return min(self._guesses, key=lambda guess: guess.disagreement(candidate), default=None)

    def is_symmetric(self, candidate: Candidate) -> bool:
        return self._mirrors is not None and self.asymmetry(candidate) < _NEARLY_SYMMETRIC

    def asymmetry(self, candidate: Candidate) -> float:
        """The mean distance from a node's partner to the twin of its twin's partner."""
        if not self._mirrors:
            return 0.0
        own, other = (shape.twins(-1) for shape in self._shapes)
        partner = candidate.partners()
        weights = candidate.source.mass * own.trust * other.trust[partner]
        return float(
            candidate.target.distances[partner, other.nodes[partner[own.nodes]]] @ weights / (weights.sum() + 1e-9)
        )

    def _score(self, candidate: Candidate) -> float:
        """The flaws, and what is likely before one looks.

        Less bending wins a near tie, or a fox's tail would rather become a bear's leg than shrink to a stub.
        Two bodies most likely match as their anatomies say. Other shapes that are built square to the world most
        likely stand upright, and face one way.
        """
        turn = candidate.overall_turn()
        priors = bending_cost(candidate) + _LOST_LIMB_COST * lost_limbs(candidate)
        priors += _ASYMMETRY_COST * min(self.asymmetry(candidate), _MUCH_ASYMMETRY)
        if self._guesses:
            sureness = min(shape.character.sureness for shape in self._shapes)
            priors += _ANATOMY_COST * sureness * min(guess.disagreement(candidate) for guess in self._guesses)
            return candidate.score() + priors
        if np.trace(turn) > _SAME_WAY_UP:
            priors -= _STANDING_BONUS
        return candidate.score() + priors - UPRIGHT_BONUS * self.is_upright(candidate)

    def is_upright(self, candidate: Candidate) -> bool:
        """Whether two shapes that are built square to the world keep their way up."""
        turn = candidate.overall_turn()
        square = self._mirrors is not None and all(mirror.is_square for mirror in self._mirrors)
        return square and bool(turn[2, 2] > _STILL_UP)


def _starts(source: CoarseStandIn, target: CoarseStandIn, landmarks: Ints, effort: Effort) -> list[Start]:
    def closest(starts: list[Start], count: int) -> list[Start]:
        return sorted(starts, key=lambda start: gap(start, source, target))[:count]

    if not effort.pairings:
        return []
    starts = tip_starts(source, target, landmarks, effort.pairings)
    # The likeliest pairings always run, since unlike proportions widen the gap of a right one.
    sure = effort.tip_starts // 2
    return (
        starts[:sure]
        + closest(starts[sure:], effort.tip_starts - sure)
        + closest(axis_starts(source, target), effort.axis_starts)
    )


def quick_candidates(source: CoarseStandIn, target: CoarseStandIn) -> list[Candidate]:
    """By their flaws alone, so that they owe nothing to how the two stand."""
    none = np.empty((0, 2), np.int64)
    return _survivors(
        [Candidate(source, target, start, none) for start in _starts(source, target, none, QUICK)],
        [],
        QUICK,
        Candidate.score,
    )


def _survivors(
    field: list[Candidate],
    standing: list[Candidate],
    effort: Effort,
    score: Callable[[Candidate], float],
) -> list[Candidate]:
    for number, (radii, going_on, thin, untwist) in enumerate(effort.rounds):
        report(number / len(effort.rounds), "Trying starts")
        for candidate in field + standing:
            for done, radius in enumerate(radii, 1):
                candidate.step(radius, thin=thin and done < len(radii))
        field = _distinct(sorted(field, key=score), going_on)
        if untwist:
            best = min(map(score, field + standing))
            field = [untwisted(candidate) for candidate in field if score(candidate) < best + _OUT_OF_REACH]
    # Where both found the same match, the one that owes nothing to how the meshes stand is kept.
    return sorted(field + [each for each in standing if not (field and _alike(field[0], each))], key=score)


def bending_cost(candidate: Candidate) -> float:
    bending = float(np.mean(3 - np.einsum("kij,ij->k", candidate.turns, candidate.overall_turn())))
    return _BENDING_COST * min(bending, _MUCH_BENDING)


def lost_limbs(candidate: Candidate) -> float:
    """How many limbs end far from any tip of the other shape. A paw has too little area to show in the flaws."""
    lost = 0.0
    for own, other, plan in (
        (candidate.source, candidate.target, candidate.plan),
        (candidate.target, candidate.source, candidate.plan.T),
    ):
        astray = other.distances[other.tips][:, plan[own.tips].argmax(axis=1)].min(axis=0)
        lost += float(np.clip((astray - _NEAR_A_TIP) / _LOSING, 0, 1) @ np.minimum(own.prominence / LIMB, 1) ** 2)
    return lost


def _alike(first: Candidate, second: Candidate, limit: float = _SAME_MATCH) -> bool:
    return bool(first.target.distances[first.partners(), second.partners()] @ first.source.mass < limit)


def _distinct(ranked: list[Candidate], count: int) -> list[Candidate]:
    kept: list[Candidate] = []
    for candidate in ranked:
        if len(kept) < count and not any(_alike(candidate, other, _SAME_MATCH / 2) for other in kept):
            kept.append(candidate)
    return kept
