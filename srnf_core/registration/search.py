"""A race between the starts, in rounds that drop the worst."""

from typing import NamedTuple

import numpy as np

from .._progress import report
from .._types import Ints
from ..mesh.geometry import nearest_rotation
from .coarse import Candidate, gap
from .limbs import untwisted
from .outline import Outline
from .starts import LIMB, Start, axis_starts, standing_start, tip_starts

_STANDING_BONUS = 0.05  # enough to settle a tie between symmetric matches, and no more
_SAME_WAY_UP = 1 + 2 * np.cos(np.radians(35))
_BENDING_COST, _MUCH_BENDING = 0.3, 0.25
_LOST_LIMB_COST = 0.015
_OUT_OF_REACH = 0.12  # a lead that untwisting seldom makes up
_SAME_MATCH = 0.05


class Round(NamedTuple):
    radii: tuple[float, ...]  # of the regions, in each step
    going_on: int
    untwist: bool = False


class Effort(NamedTuple):
    pairings: int
    tip_starts: int
    axis_starts: int
    rounds: tuple[Round, ...]
    as_they_stand: bool


_ROUNDS = Round((0.2, 0.16), 10), Round((0.13, 0.11), 5), Round((0.1, 0.09, 0.08), 2, untwist=True)
THOROUGH = Effort(48, 16, 5, (*_ROUNDS, Round((0.08, 0.08, 0.07, 0.07), 1)), as_they_stand=True)
QUICK = Effort(24, 7, 5, (Round((0.2, 0.15), 4), Round((0.12, 0.1, 0.08), 4)), as_they_stand=False)


def best_candidates(source: Outline, target: Outline, landmarks: Ints, effort: Effort) -> list[Candidate]:
    """The last round's survivors, best first. `landmarks` are pairs of the outlines' nodes."""

    def closest(starts: list[Start], count: int) -> list[Start]:
        return sorted(starts, key=lambda start: gap(start, source, target))[:count]

    starts = tip_starts(source, target, landmarks, effort.pairings)
    # The likeliest pairings always run, since unlike proportions widen the gap of a right one.
    sure = effort.tip_starts // 2
    starts = starts[:sure] + closest(starts[sure:], effort.tip_starts - sure)
    starts += closest(axis_starts(source, target), effort.axis_starts)
    field = [Candidate(source, target, start, landmarks) for start in starts]
    standing = [Candidate(source, target, standing_start(source, target), landmarks)] if effort.as_they_stand else []
    score = _score_with_priors if effort.as_they_stand else Candidate.score
    for number, (radii, going_on, untwist) in enumerate(effort.rounds):
        report(number / len(effort.rounds), "Trying starts")
        for candidate in field + standing:
            for radius in radii:
                candidate.step(radius)
        field = _distinct(sorted(field, key=score), going_on)
        if untwist:
            field = [untwisted(candidate) for candidate in field if score(candidate) < score(field[0]) + _OUT_OF_REACH]
    # Where both found the same match, the one that owes nothing to how the meshes stand is kept.
    return sorted(field + [candidate for candidate in standing if not _alike(field[0], candidate)], key=score)


def _score_with_priors(candidate: Candidate) -> float:
    """Where the flaws nearly tie, less bending wins, and then standing the same way.

    Without the first, a fox's tail would rather become a bear's leg than shrink to a stub.
    """
    turn = nearest_rotation(candidate.turns.mean(axis=0))
    bending = float(np.mean(3 - np.einsum("kij,ij->k", candidate.turns, turn)))
    priors = _BENDING_COST * min(bending, _MUCH_BENDING) - _STANDING_BONUS * (np.trace(turn) > _SAME_WAY_UP)
    return candidate.score() + _LOST_LIMB_COST * _lost_limbs(candidate) + priors


def _lost_limbs(candidate: Candidate) -> float:
    """How many limbs end far from any tip of the other shape. A paw has too little area to show in the flaws."""
    lost = 0.0
    for own, other, plan in (
        (candidate.source, candidate.target, candidate.plan),
        (candidate.target, candidate.source, candidate.plan.T),
    ):
        astray = other.distances[other.tips][:, plan[own.tips].argmax(axis=1)].min(axis=0)
        lost += float(np.clip((astray - 0.1) / 0.15, 0, 1) @ np.minimum(own.prominence / LIMB, 1) ** 2)
    return lost


def _alike(first: Candidate, second: Candidate, limit: float = _SAME_MATCH) -> bool:
    return bool(first.target.distances[first.partners(), second.partners()] @ first.source.mass < limit)


def _distinct(ranked: list[Candidate], count: int) -> list[Candidate]:
    kept: list[Candidate] = []
    for candidate in ranked:
        if len(kept) < count and not any(_alike(candidate, other, _SAME_MATCH / 2) for other in kept):
            kept.append(candidate)
    return kept
