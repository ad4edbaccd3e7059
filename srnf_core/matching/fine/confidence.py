"""The chance that a match is right, and where it is least so."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit

from ...character import plan
from ...character.anatomy import Anatomy
from ...geometry.measures import lengths
from ...support.limits import DOUBTFUL_CONFIDENCE
from ...support.types import Floats
from ..coarse.candidate import Candidate
from ..coarse.guess import WRONG_PLACE, Guess
from ..coarse.race import Race, count_lost_limbs
from ..coarse.shape import Shape
from .surface_map import SurfaceMap

# The log odds that a match is right. `scripts/benchmark.py cast_matching` fits them again on its tuning halves.
_LOG_ODDS = {
    "things": {
        "prior": -20.84,
        "score": -3.9,
        "round trip": -1.28,
        "torn": -1.21,
        "lost limbs": -0.37,
        "symmetric and upright": 3.18,
    },
    "bodies": {
        "prior": -27.23,
        "score": -4.93,
        "round trip": -0.7,
        "torn": -1.53,
        "segment error": -1.84,
        "uncertainty": -0.99,
    },
}
_SOME_SKIN = 0.004  # share of the area from which a segment counts
_MAX_ROUND_TRIP = 0.1  # length beyond which a round trip is no worse
# Floors under the logarithms.
_RESIDUAL_FLOOR = 1e-3
_SEGMENT_ERROR_FLOOR = 0.02
_UNCERTAINTY_FLOOR = 0.05
_WARNED = 0.9 * DOUBTFUL_CONFIDENCE  # the most that a match gets whose bodies give cause for doubt
_MISSING_CHAIN = 0.9  # uncertainty of a chain, from which the body is taken to lack it
_ON_THE_OTHER_SIDE = 0.7  # heights from a segment to its partners: either the match or a reading has swapped two limbs
_WEAK_SPOT_RADIUS = 0.1  # length
_OFF_CENTRE = 0.2  # share of the shape's extent


class Evidence(NamedTuple):
    """The inputs of the logistic model. Stretch alone is not among them: unlike proportions explain that."""

    about: Literal["things", "bodies"]
    figures: dict[str, float]

    def chance(self) -> float:
        """Return the chance that the match is right, from 0 to 1."""
        coefficients = _LOG_ODDS[self.about]
        log_odds = coefficients["prior"] + sum(coefficients[name] * value for name, value in self.figures.items())
        return float(expit(log_odds))


class Verdict(NamedTuple):
    """How far a match can be trusted."""

    confidence: float  # from 0 to 1
    doubt: str  # where the match is least sure, in words


def judge_match(
    shapes: tuple[Shape, Shape],
    race: Race,
    winner: Candidate,
    guess: Guess | None,
    maps: Sequence[SurfaceMap],
    *,
    has_landmarks: bool,
) -> Verdict:
    """Estimate the chance that a whole match is right, and say where it is weakest.

    Parameters
    ----------
    shapes : the source and the target.
    race, winner : the coarse search, and its best candidate.
    guess : the reading of the anatomies that the winner follows, if there is one.
    maps : the finished maps from the source to the target, and back.
    has_landmarks : whether the user guided the match.
    """
    forward, backward = maps
    round_trip = max(_mean_round_trip(forward, backward), _mean_round_trip(backward, forward))
    torn_share = max(forward.torn_share(), backward.torn_share())
    figures = {
        "score": winner.score(),
        "round trip": float(np.log(round_trip + _RESIDUAL_FLOOR)),
        "torn": float(np.log(torn_share + _RESIDUAL_FLOOR)),
    }
    if guess and guess.anatomies:
        return _judge_bodies(shapes, guess.anatomies, maps, figures)

    figures["lost limbs"] = min(count_lost_limbs(winner), 3)
    figures["symmetric and upright"] = float(race.is_symmetric(winner) and race.is_upright(winner))
    confidence = Evidence("things", figures).chance()
    characters = [shape.character for shape in shapes]
    illegible = [character.mesh.label for character in characters if character.anatomy.illegible]
    are_bodies = all(character.anatomy or character.anatomy.illegible for character in characters)
    # The arms of a contorted body may be swapped with no flaw in the surface.
    if illegible and are_bodies and not has_landmarks:
        doubt = f"because the limbs of {' and '.join(illegible)} cannot be told apart"
        return Verdict(min(confidence, _WARNED), doubt)
    return Verdict(confidence, _describe_weakest_spot(shapes[0], forward.confidence(backward)))


def _mean_round_trip(surface_map: SurfaceMap, reverse: SurfaceMap) -> float:
    errors = np.minimum(surface_map.round_trip(reverse), _MAX_ROUND_TRIP)
    return float(np.average(errors, weights=surface_map.source.mass))


def _judge_bodies(
    shapes: tuple[Shape, Shape],
    anatomies: tuple[Anatomy, Anatomy],
    maps: Sequence[SurfaceMap],
    figures: dict[str, float],
) -> Verdict:
    source, target = anatomies
    errors = np.maximum(_segment_errors(source, target, maps[0]), _segment_errors(target, source, maps[1]))
    uncertainties = 1 - np.array([shape.character.certainties for shape in shapes])
    figures = figures | {
        "segment error": float(np.log(errors.max() + _SEGMENT_ERROR_FLOOR)),
        "uncertainty": float(np.log(uncertainties.max() + _UNCERTAINTY_FLOOR)),
    }
    confidence = Evidence("bodies", figures).chance()
    labels = [shape.character.mesh.label for shape in shapes]
    if (source.kind == "person") != (target.kind == "person"):
        kinds = f"{labels[0]} is {plan.KIND_WORDS[source.kind]} and {labels[1]} is {plan.KIND_WORDS[target.kind]}"
        return Verdict(min(confidence, _WARNED), f"because {kinds}")
    if uncertainties.max() > _MISSING_CHAIN or errors.max() > _ON_THE_OTHER_SIDE:
        confidence = min(confidence, _WARNED)
    segment = int((errors / WRONG_PLACE + uncertainties.max(axis=0)).argmax())
    side = int(uncertainties[:, segment].argmax())
    return Verdict(confidence, f"at {plan.spoken(segment, anatomies[side].kind)} of {labels[side]}")


def _segment_errors(source: Anatomy, target: Anatomy, surface_map: SurfaceMap) -> Floats:
    """For each segment: the mean distance on the stick figure to its partners. A tail or a wing may have none."""
    areas = source.weights * (surface_map.source.mass * source.skin)[:, None]
    counts = source.has & (target.has | plan.IN_EVERY_BODY) & (areas.sum(axis=0) > _SOME_SKIN)
    distances = lengths(surface_map.sample(target.places) - source.places)
    return np.where(counts, distances @ areas / (areas.sum(axis=0) + 1e-9), 0)


def _describe_weakest_spot(shape: Shape, confidence: Floats) -> str:
    """Say in coordinates where the working mesh's `confidence` is lowest, since a thing has no names for its parts."""
    character = shape.character
    blur = shape.coarse.gaussian_weights(_WEAK_SPOT_RADIUS) * shape.coarse.mass
    node_confidence = shape.downsample(confidence[:, None])[-1][:, 0]
    node = (blur @ node_confidence / blur.sum(axis=1)).argmin()
    points = character.working.points
    position = shape.downsample(points)[-1][node]
    offsets = (position - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9) - 0.5
    ends = []
    for axis, offset in zip("xyz", offsets, strict=True):
        if abs(offset) > _OFF_CENTRE:
            ends.append(f"+{axis}" if offset > 0 else f"−{axis}")
    region = f"towards the {' and '.join(ends)} end" if ends else "in the middle"
    world_position = np.round(character.centre / character.size + position, 2) * character.size
    coordinates = ", ".join(f"{value:.3g}" for value in world_position)
    return f"{region} of {character.mesh.label}, around ({coordinates})"
