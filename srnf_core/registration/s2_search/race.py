"""A race between the starts, in rounds that drop the worst."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...mesh.geometry import nearest_rotation
from ...support.progress import report
from ...support.types import Ints
from .. import tuning
from ..s1_prepare.coarse import CoarseStandIn
from ..s1_prepare.shape import Shape
from .candidate import Candidate, gap
from .guess import Guess
from .limbs import untwisted
from .starts import Start, axis_starts, standing_start, tip_starts

_SAME_WAY_UP = 1 + 2 * np.cos(np.radians(35))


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

        hold = tuning.DOUBTED_PLACES if effort.pairings else tuning.TRUSTED_PLACES
        field = [guess.start(hold) for guess in self._guesses] + _starts(source, target, self._landmarks, effort)
        standing = [standing_start(source, target)] if effort.as_they_stand else []
        return _survivors(entered(field), entered(standing), effort, self._score)

    def nearest_guess(self, candidate: Candidate) -> Guess | None:
        return min(self._guesses, key=lambda guess: guess.disagreement(candidate), default=None)

    def is_symmetric(self, candidate: Candidate) -> bool:
        return self._mirrors is not None and self.asymmetry(candidate) < tuning.NEARLY_SYMMETRIC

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
        turn = nearest_rotation(candidate.turns.mean(axis=0))
        bending = float(np.mean(3 - np.einsum("kij,ij->k", candidate.turns, turn)))
        priors = tuning.BENDING_COST * min(bending, tuning.MUCH_BENDING) + tuning.LOST_LIMB_COST * lost_limbs(candidate)
        priors += tuning.ASYMMETRY_COST * min(self.asymmetry(candidate), 0.2)
        if self._guesses:
            sureness = min(shape.character.sureness for shape in self._shapes)
            priors += tuning.ANATOMY_COST * sureness * min(guess.disagreement(candidate) for guess in self._guesses)
            return candidate.score() + priors
        if np.trace(turn) > _SAME_WAY_UP:
            priors -= tuning.STANDING_BONUS
        return candidate.score() + priors - tuning.UPRIGHT_BONUS * self.is_upright(candidate)

    def is_upright(self, candidate: Candidate) -> bool:
        """Whether two shapes that are built square to the world keep their way up."""
        turn = nearest_rotation(candidate.turns.mean(axis=0))
        square = self._mirrors is not None and all(mirror.is_square for mirror in self._mirrors)
        return square and bool(turn[2, 2] > 0.8)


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
            field = [untwisted(candidate) for candidate in field if score(candidate) < best + tuning.OUT_OF_REACH]
    # Where both found the same match, the one that owes nothing to how the meshes stand is kept.
    return sorted(field + [each for each in standing if not (field and _alike(field[0], each))], key=score)


def lost_limbs(candidate: Candidate) -> float:
    """How many limbs end far from any tip of the other shape. A paw has too little area to show in the flaws."""
    lost = 0.0
    for own, other, plan in (
        (candidate.source, candidate.target, candidate.plan),
        (candidate.target, candidate.source, candidate.plan.T),
    ):
        astray = other.distances[other.tips][:, plan[own.tips].argmax(axis=1)].min(axis=0)
        lost += float(np.clip((astray - 0.1) / 0.15, 0, 1) @ np.minimum(own.prominence / tuning.LIMB, 1) ** 2)
    return lost


def _alike(first: Candidate, second: Candidate, limit: float = tuning.SAME_MATCH) -> bool:
    return bool(first.target.distances[first.partners(), second.partners()] @ first.source.mass < limit)


def _distinct(ranked: list[Candidate], count: int) -> list[Candidate]:
    kept: list[Candidate] = []
    for candidate in ranked:
        if len(kept) < count and not any(_alike(candidate, other, tuning.SAME_MATCH / 2) for other in kept):
            kept.append(candidate)
    return kept
