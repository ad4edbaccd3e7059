"""A second chance for each limb: a round head or a paw settles at whatever turn it starts from."""

import numpy as np

from ...geometry.measures import lengths, principal_axes, unit
from ...support.types import Flags, Floats
from .candidate import Candidate
from .geodesics import CoarseStandIn

_CLEAR_GAIN = 0.02  # score that a radian of twist must earn, or noise would turn round limbs
_TWISTS = np.radians([55, -55, 110, -110, 170])
_TILT = np.radians(55)
_RADII = 0.09, 0.08, 0.08, 0.08
_ROOT, _SHORTEST, _LONGEST = 0.1, 0.2, 0.5  # lengths: added to a limb's own, and its limits
_RAMP = 0.35  # share of a limb over which a twist comes in
_OUTWARD = 0.12  # length over which a limb's direction is measured


def untwisted(candidate: Candidate) -> Candidate:
    """The candidate with each limb at its best twist or tilt. Limbs hardly affect each other, so all turn at once."""
    source = candidate.source
    limbs, ramp = _limbs(source)
    outward, ramp = _outward(source), ramp[source.centres, None]
    axes = principal_axes(source.points.astype(float), source.mass).T
    turns = [angle * outward for angle in (0, *_TWISTS)] + [sign * _TILT * axis for axis in axes for sign in (1, -1)]
    trials = [candidate.twisted(turn * ramp) for turn in turns]
    costs = _CLEAR_GAIN * np.array([lengths(turn).max() for turn in turns])
    for trial in trials:
        for done, radius in enumerate(_RADII, 1):
            trial.step(radius, thin=done < len(_RADII))
    best = trials[0]
    for limb in limbs:
        scores = np.array([trial.score(limb) for trial in trials]) + costs
        best = best.grafted(trials[int(scores.argmin())], limb)
    return best


def _limbs(coarse: CoarseStandIn) -> tuple[list[Flags], Floats]:
    """The nodes of each limb, and for each node how much of a twist it takes."""
    length = np.clip(coarse.prominence + _ROOT, _SHORTEST, _LONGEST)
    depth = 1 - coarse.distances[coarse.tips] / length[:, None]
    owner = depth.argmax(axis=0)
    limbs = [(owner == tip) & (depth[tip] > 0) for tip in range(len(length))]
    return [limb for limb in limbs if limb.any()], np.clip(depth.max(axis=0) / _RAMP, 0, 1)


def _outward(coarse: CoarseStandIn) -> Floats:
    """At each region, the direction away from the body."""
    bells = coarse.regions(_OUTWARD) * coarse.mass
    bells /= bells.sum(axis=1, keepdims=True)
    rise = coarse.remoteness - (bells @ coarse.remoteness)[:, None]
    return unit((bells * rise) @ coarse.points)
