"""The chance that a match is right, and where it is least so."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit

from ...character import plan
from ...character.anatomy import Anatomy
from ...geometry.measures import lengths
from ...support.limits import DOUBTFUL
from ...support.types import Floats
from ..coarse.candidate import Candidate
from ..coarse.guess import WRONG_PLACE, Guess
from ..coarse.race import Race, lost_limbs
from ..coarse.shape import Shape
from .surface_map import SurfaceMap

# The log odds that a match is right. `scripts/benchmark.py cast_matching` fits them again on its tuning halves.
_ODDS = {
    "things": {
        "prior": -20.84,
        "flaws": -3.9,
        "astray": -1.28,
        "torn": -1.21,
        "lost limbs": -0.37,
        "symmetric and upright": 3.18,
    },
    "bodies": {"prior": -27.23, "flaws": -4.93, "astray": -0.7, "torn": -1.53, "missed": -1.84, "unsure": -0.99},
}
_SOME_SKIN = 0.004  # share of the area from which a segment counts
_FAR_ASTRAY = 0.1  # length beyond which a round trip is no worse
_LEAST_FLAW, _LEAST_MISS, _LEAST_DOUBT = 1e-3, 0.02, 0.05  # floors under the logarithms
_WARNED = 0.9 * DOUBTFUL  # the most that a match gets whose bodies give cause for doubt
_MISSING = 0.9  # doubt of a chain, from which the body is taken to lack it
_WEAK_SPOT, _OFF_CENTRE = 0.1, 0.2  # a length, and a share of the shape's extent


class Evidence(NamedTuple):
    """What the chance is read from. Stretch alone is not among it: unlike proportions explain that."""

    about: Literal["things", "bodies"]
    figures: dict[str, float]

    def chance(self) -> float:
        odds = _ODDS[self.about]
        return float(expit(odds["prior"] + sum(odds[name] * value for name, value in self.figures.items())))


class Verdict(NamedTuple):
    confidence: float
    doubt: str  # where the match is least sure, in words


def judged(
    shapes: tuple[Shape, Shape],
    race: Race,
    winner: Candidate,
    guess: Guess | None,
    maps: Sequence[SurfaceMap],
    *,
    guided: bool,
) -> Verdict:
    """A match is `guided` if it had landmarks."""
    ways = (maps[0], maps[1]), (maps[1], maps[0])
    astray = max(
        np.average(np.minimum(own.round_trip(other), _FAR_ASTRAY), weights=own.own.mass) for own, other in ways
    )
    figures = {
        "flaws": winner.score(),
        "astray": float(np.log(astray + _LEAST_FLAW)),
        "torn": float(np.log(max(own.torn_share() for own in maps) + _LEAST_FLAW)),
    }
    if guess is None:
        figures["lost limbs"] = min(lost_limbs(winner), 3)
        figures["symmetric and upright"] = float(race.is_symmetric(winner) and race.is_upright(winner))
        confidence, characters = Evidence("things", figures).chance(), [shape.character for shape in shapes]
        unread = " and ".join(each.mesh.label for each in characters if each.anatomy.illegible)
        # The arms of a contorted body may be swapped with no flaw in the surface.
        if unread and all(each.anatomy or each.anatomy.illegible for each in characters) and not guided:
            return Verdict(min(confidence, _WARNED), f"because the limbs of {unread} cannot be told apart")
        return Verdict(confidence, _weakest_place(shapes[0], maps[0].confidence(maps[1])))
    own, other = guess.anatomies
    misses = np.maximum(_misses(own, other, maps[0]), _misses(other, own, maps[1]))
    unsure = 1 - np.array([shape.character.certainties for shape in shapes])
    figures["missed"], figures["unsure"] = (
        float(np.log(misses.max() + _LEAST_MISS)),
        float(np.log(unsure.max() + _LEAST_DOUBT)),
    )
    confidence = Evidence("bodies", figures).chance()
    labels = [shape.character.mesh.label for shape in shapes]
    if (own.kind == "person") != (other.kind == "person"):
        kinds = f"{labels[0]} is {plan.KIND_WORDS[own.kind]} and {labels[1]} is {plan.KIND_WORDS[other.kind]}"
        return Verdict(min(confidence, _WARNED), f"because {kinds}")
    if unsure.max() > _MISSING:
        confidence = min(confidence, _WARNED)
    segment = int((misses / WRONG_PLACE + unsure.max(axis=0)).argmax())
    side = int(unsure[:, segment].argmax())
    return Verdict(confidence, f"at {plan.spoken(segment, guess.anatomies[side].kind)} of {labels[side]}")


def _misses(own: Anatomy, other: Anatomy, onto: SurfaceMap) -> Floats:
    """For each segment: the mean distance on the stick figure to its partners. A tail or a wing may have none."""
    areas = own.weights * (onto.own.mass * own.skin)[:, None]
    counted = own.has & (other.has | plan.IN_EVERY_BODY) & (areas.sum(axis=0) > _SOME_SKIN)
    return counted * (lengths(onto.sample(other.places) - own.places) @ areas) / (areas.sum(axis=0) + 1e-9)


def _weakest_place(shape: Shape, sure: Floats) -> str:
    """Of a thing, which has no names for its parts. `sure` is the confidence at the vertices of the working mesh."""
    coarse, body = shape.coarse, shape.character
    bells = coarse.bells(_WEAK_SPOT) * coarse.mass
    node = (bells @ shape.coarsened(sure[:, None])[-1][:, 0] / bells.sum(axis=1)).argmin()
    points = body.working.points
    place = shape.coarsened(points)[-1][node]
    along = (place - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9) - 0.5
    ends = [
        f"{'+' if share > 0 else '−'}{axis}"
        for axis, share in zip("xyz", along, strict=True)
        if abs(share) > _OFF_CENTRE
    ]
    spot = ", ".join(f"{value:.3g}" for value in np.round(body.centre / body.size + place, 2) * body.size)
    region = f"towards the {' and '.join(ends)} end" if ends else "in the middle"
    return f"{region} of {body.mesh.label}, around ({spot})"
