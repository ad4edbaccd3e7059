"""A race between the starts, in rounds that drop the worst."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...support.progress import listening, report
from ...support.threads import map_frames
from ...support.types import Floats, Ints
from .candidate import Candidate, chamfer_distance
from .geodesics import LIMB_PROMINENCE, CoarseStandIn
from .guess import Guess
from .limbs import untwist_limbs
from .shape import Shape
from .starts import Start, axis_starts, standing_start, tip_starts

# Weights that keep like places together. More keep a misreading too.
_TRUSTED_PLACE_WEIGHT = 0.8
_DOUBTED_PLACE_WEIGHT = 0.3
_ANATOMY_COST = 1.0  # score a height between matched places, if both are sure: more lets a misreading beat a better fit
_STANDING_BONUS = 0.05  # score: enough to settle a tie between symmetric matches, and no more
_STANDING_TRACE = 1 + 2 * np.cos(np.radians(35))  # of a rotation that is small enough to earn it
UPRIGHT_BONUS = 0.2  # score, for two shapes built square to the world; more would overrule one that lies on its back
_UPRIGHT_COSINE = 0.8
_ASYMMETRY_COST = 1.5  # score a length, between symmetric shapes: stops crossed legs, and favours rigid matches
_MAX_ASYMMETRY = 0.2  # length beyond which it costs no more
_NEARLY_SYMMETRIC = 0.09  # length of asymmetry below which the map is made symmetric
_BENDING_COST = 0.3  # score a unit of bending: more misses extreme poses
_MAX_BENDING = 0.25  # beyond which it costs no more
_LOST_LIMB_COST = 0.015  # score for a limb that ends nowhere; more forces a tail onto an ear
_NEAR_A_TIP = 0.1  # length by which a limb may miss a tip
_LOST_RAMP = 0.15  # length over which it then becomes lost
_OUT_OF_REACH = 0.12  # score: a lead that untwisting seldom makes up; more is slower
_SAME_MATCH = 0.05  # mean length between two matches that count as one


class Round(NamedTuple):
    """Some steps for all candidates, after which the worst drop out."""

    radii: tuple[float, ...]  # of the regions, in each step
    survivors: int
    thin: bool = False  # all steps run on the thinned stand-ins but the last, which is scored
    untwist: bool = False


class Effort(NamedTuple):
    """How many starts of each kind a race has, and its rounds."""

    pairings: int  # of limb tips, from which the tip starts are chosen
    tip_starts: int
    axis_starts: int
    rounds: tuple[Round, ...]
    as_they_stand: bool  # whether the shapes also start as they stand


THOROUGH = Effort(
    pairings=48,
    tip_starts=16,
    axis_starts=5,
    rounds=(
        Round((0.2, 0.16), 10, thin=True),
        Round((0.13, 0.11), 5, thin=True),
        Round((0.1, 0.09, 0.08), 2, untwist=True),  # parts near ties, which thin steps are too rough for
        Round((0.08, 0.08, 0.07, 0.07), 1),
    ),
    as_they_stand=True,
)
QUICK = Effort(24, 7, 5, (Round((0.2, 0.15), 4), Round((0.12, 0.1, 0.08), 4)), as_they_stand=False)
AS_DRAWN = Effort(0, 0, 0, (Round((0.2, 0.16, 0.13, 0.11, 0.1, 0.09), 1),), as_they_stand=True)
# Two bodies: the anatomies give a start, which runs alone if they are sure.
CHECKED = THOROUGH._replace(pairings=32, tip_starts=10, axis_starts=3, as_they_stand=False)
# Bodies that are fairly sure, but bent: a few other starts check theirs, and only the best is untwisted.
LIKELY = CHECKED._replace(
    pairings=8,
    tip_starts=5,
    axis_starts=0,
    rounds=(
        Round((0.2, 0.16, 0.13, 0.11), 3, thin=True),
        Round((0.1, 0.09, 0.08), 1, thin=True, untwist=True),
        Round((0.08, 0.07, 0.07), 1),
    ),
)
TRUSTED = Effort(0, 0, 0, (Round((0.16, 0.13, 0.11, 0.1, 0.09, 0.08, 0.08), 1),), as_they_stand=False)


class Race:
    """The search for the coarse match of one pair.

    Parameters
    ----------
    source, target : the shapes.
    landmarks : (k, 2) nodes of their coarse stand-ins.
    guesses : what their anatomies suggest, if they are bodies.
    """

    def __init__(self, source: Shape, target: Shape, landmarks: Ints, guesses: Sequence[Guess]) -> None:
        self._source = source
        self._target = target
        self._landmarks = landmarks
        self._guesses = guesses
        self._mirrors = (source.mirror, target.mirror) if source.mirror and target.mirror else None

    def run(self, effort: Effort) -> list[Candidate]:
        """Run the race, and return the last round's survivors, best first."""
        source = self._source.coarse
        target = self._target.coarse

        def enter(start: Start) -> Candidate:
            return Candidate(source, target, start, self._landmarks, thin=effort.rounds[0].thin)

        place_weight = _DOUBTED_PLACE_WEIGHT if effort.pairings else _TRUSTED_PLACE_WEIGHT
        starts = [guess.start(place_weight) for guess in self._guesses]
        starts += _choose_starts(source, target, self._landmarks, effort)
        standing = [enter(standing_start(source, target))] if effort.as_they_stand else []
        return _run_rounds([enter(start) for start in starts], standing, effort, self._score)

    def nearest_guess(self, candidate: Candidate) -> Guess | None:
        """Return the guess that a candidate agrees with most, if there is any."""
        return min(self._guesses, key=lambda guess: guess.disagreement(candidate), default=None)

    def is_symmetric(self, candidate: Candidate) -> bool:
        """Return whether both shapes are symmetric, and the candidate nearly keeps that."""
        return self._mirrors is not None and self._asymmetry(candidate) < _NEARLY_SYMMETRIC

    def is_upright(self, candidate: Candidate) -> bool:
        """Return whether both shapes are built square to the world, and the candidate keeps up pointing up."""
        are_square = self._mirrors is not None and all(mirror.is_square for mirror in self._mirrors)
        return are_square and bool(candidate.mean_rotation()[2, 2] > _UPRIGHT_COSINE)

    def _asymmetry(self, candidate: Candidate) -> float:
        """The mean distance from a node's partner to the twin of its twin's partner."""
        if not self._mirrors:
            return 0.0
        source_twins = self._source.twins(-1)
        target_twins = self._target.twins(-1)
        partners = candidate.partners()
        mirrored_partners = target_twins.nodes[partners[source_twins.nodes]]
        weights = candidate.source.mass * source_twins.trust * target_twins.trust[partners]
        return float(candidate.target.distances[partners, mirrored_partners] @ weights / (weights.sum() + 1e-9))

    def _score(self, candidate: Candidate) -> float:
        """The residuals, and what is likely before one looks.

        Less bending wins a near tie, or a fox's tail would rather become a bear's leg than shrink to a stub.
        Two bodies most likely match as their anatomies say. Other shapes that are built square to the world most
        likely stand upright, and face in one direction.
        """
        priors = bending_cost(candidate) + _LOST_LIMB_COST * count_lost_limbs(candidate)
        priors += _ASYMMETRY_COST * min(self._asymmetry(candidate), _MAX_ASYMMETRY)
        if self._guesses:
            priors += _ANATOMY_COST * min(guess.sureness * guess.disagreement(candidate) for guess in self._guesses)
        if self._guesses and self._guesses[0].anatomies:
            return candidate.score() + priors
        if np.trace(candidate.mean_rotation()) > _STANDING_TRACE:
            priors -= _STANDING_BONUS
        score = candidate.score() + priors
        return score - UPRIGHT_BONUS if self.is_upright(candidate) else score


def _choose_starts(source: CoarseStandIn, target: CoarseStandIn, landmarks: Ints, effort: Effort) -> list[Start]:
    def closest(starts: list[Start], count: int) -> list[Start]:
        return sorted(starts, key=lambda start: chamfer_distance(start, source, target))[:count]

    if not effort.pairings:
        return []
    from_tips = tip_starts(source, target, landmarks, effort.pairings)
    # The likeliest pairings always run, since unlike proportions raise the chamfer distance of a right one.
    likeliest = effort.tip_starts // 2
    return (
        from_tips[:likeliest]
        + closest(from_tips[likeliest:], effort.tip_starts - likeliest)
        + closest(axis_starts(source, target) if effort.axis_starts else [], effort.axis_starts)
    )


def quick_candidates(source: CoarseStandIn, target: CoarseStandIn) -> list[Candidate]:
    """Run a short race, and return its survivors, best first.

    They are scored by their residuals alone, so that they owe nothing to how the two stand.
    """
    no_landmarks = np.empty((0, 2), np.int64)
    starts = _choose_starts(source, target, no_landmarks, QUICK)
    return _run_rounds([Candidate(source, target, start, no_landmarks) for start in starts], [], QUICK, Candidate.score)


def _run_rounds(
    candidates: list[Candidate],
    standing: list[Candidate],
    effort: Effort,
    score: Callable[[Candidate], float],
) -> list[Candidate]:
    """The survivors, best first. The `standing` candidates never drop out of a round."""
    for number, (radii, survivors, thin, untwist) in enumerate(effort.rounds):
        report(number / len(effort.rounds), "Trying starts")
        with listening(None):
            list(map_frames(partial(_advance, radii=radii, thin=thin), candidates + standing, 1, ""))
        candidates = _first_distinct(sorted(candidates, key=score), survivors)
        if untwist:
            best = min(map(score, candidates + standing))
            candidates = [
                untwist_limbs(candidate) for candidate in candidates if score(candidate) < best + _OUT_OF_REACH
            ]
    if candidates:
        # Where both found the same match, the one that owes nothing to how the meshes stand is kept.
        standing = [candidate for candidate in standing if not _are_alike(candidates[0], candidate, _SAME_MATCH)]
    return sorted(candidates + standing, key=score)


def _advance(candidate: Candidate, radii: tuple[float, ...], thin: bool) -> None:
    for step, radius in enumerate(radii, 1):
        candidate.step(radius, thin=thin and step < len(radii))


def bending_cost(candidate: Candidate) -> float:
    """Return the score that a candidate pays for how far its regions' rotations differ from their mean."""
    bending = float(np.mean(3 - np.einsum("kij,ij->k", candidate.rotations, candidate.mean_rotation())))
    return _BENDING_COST * min(bending, _MAX_BENDING)


def count_lost_limbs(candidate: Candidate) -> float:
    """Count, softly, the limbs that end far from any tip of the other shape.

    A paw has too little area to show in the residuals.
    """
    forward = _lost_limbs_of(candidate.source, candidate.target, candidate.plan)
    backward = _lost_limbs_of(candidate.target, candidate.source, candidate.plan.T)
    return forward + backward


def _lost_limbs_of(source: CoarseStandIn, target: CoarseStandIn, plan: Floats) -> float:
    partners = plan[source.tips].argmax(axis=1)
    to_nearest_tip = target.distances[target.tips][:, partners].min(axis=0)
    lost = np.clip((to_nearest_tip - _NEAR_A_TIP) / _LOST_RAMP, 0, 1)
    return float(lost @ np.minimum(source.prominence / LIMB_PROMINENCE, 1) ** 2)


def _are_alike(first: Candidate, second: Candidate, limit: float) -> bool:
    return bool(first.target.distances[first.partners(), second.partners()] @ first.source.mass < limit)


def _first_distinct(ranked: list[Candidate], count: int) -> list[Candidate]:
    kept: list[Candidate] = []
    for candidate in ranked:
        if len(kept) < count and not any(_are_alike(candidate, better, _SAME_MATCH / 2) for better in kept):
            kept.append(candidate)
    return kept
