"""A second chance for each limb: a round head or a paw settles at whatever rotation it starts from."""

import numpy as np

from ...geometry.measures import lengths, principal_axes, unit
from ...support.types import Flags, Floats
from .candidate import Candidate
from .geodesics import CoarseStandIn

_CLEAR_GAIN = 0.02  # score that a radian of twist must earn, or noise would rotate round limbs
_TWISTS = np.radians([55, -55, 110, -110, 170])
_TILT = np.radians(55)
_RADII = 0.09, 0.08, 0.08  # of the regions, in each step of a trial
_ROOT_LENGTH = 0.1  # added to a tip's prominence to give its limb's length
_LIMB_LENGTHS = 0.2, 0.5  # the shortest and the longest
_RAMP = 0.35  # share of a limb over which a twist comes in
_DIRECTION_RADIUS = 0.12  # length over which a limb's direction is measured


def untwist_limbs(candidate: Candidate) -> Candidate:
    """Return the candidate with each limb at its best twist or tilt.

    Limbs hardly affect each other, so each trial rotates all of them at once.
    """
    source = candidate.source
    limbs, ramp = _find_limbs(source)
    outward = _outward_directions(source)
    rotation_vectors = [angle * outward for angle in (0, *_TWISTS)]
    for axis in principal_axes(source.points.astype(float), source.mass).T:
        rotation_vectors += [_TILT * axis, -_TILT * axis]
    trials = [candidate.with_twist(vectors * ramp[source.centres, None]) for vectors in rotation_vectors]
    costs = _CLEAR_GAIN * np.array([lengths(vectors).max() for vectors in rotation_vectors])
    for trial in trials:
        for step, radius in enumerate(_RADII, 1):
            trial.step(radius, thin=step < len(_RADII))
    best = trials[0]
    for limb in limbs:
        scores = np.array([trial.score(limb) for trial in trials]) + costs
        best = best.with_partners_of(trials[int(scores.argmin())], limb)
    return best


def _find_limbs(coarse: CoarseStandIn) -> tuple[list[Flags], Floats]:
    """The nodes of each limb, and for each node how much of a twist it takes."""
    limb_lengths = np.clip(coarse.prominence + _ROOT_LENGTH, *_LIMB_LENGTHS)
    depths = 1 - coarse.distances[coarse.tips] / limb_lengths[:, None]
    owners = depths.argmax(axis=0)
    limbs = [(owners == tip) & (depths[tip] > 0) for tip in range(len(limb_lengths))]
    ramp = np.clip(depths.max(axis=0) / _RAMP, 0, 1)
    return [limb for limb in limbs if limb.any()], ramp


def _outward_directions(coarse: CoarseStandIn) -> Floats:
    """At each region, the direction away from the body, in which remoteness rises."""
    weights = coarse.regions(_DIRECTION_RADIUS) * coarse.mass
    weights /= weights.sum(axis=1, keepdims=True)
    rise = coarse.remoteness - (weights @ coarse.remoteness)[:, None]
    return unit((weights * rise) @ coarse.points)
