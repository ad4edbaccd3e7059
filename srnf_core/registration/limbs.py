"""A second chance for each limb: a round head or a paw settles at whatever twist it starts from."""

import numpy as np

from .._types import Flags, Floats
from ..mesh.geometry import unit
from .coarse import Candidate, P
from .outline import Outline

_TWISTS = np.radians([55, -55, 110, -110, 170])
_RADII = 0.09, 0.08, 0.08, 0.08
_CLEAR_GAIN = 0.02


def untwisted(candidate: Candidate) -> Candidate:
    """The candidate with each limb at its best twist. Limbs hardly affect each other, so all turn at once."""
    source = candidate.source
    limbs, ramp = _limbs(source)
    axes = _outward(source) * ramp[source.centres, None]
    angles = np.concatenate([[0], _TWISTS])
    trials = [candidate.twisted(angle * axes) for angle in angles]
    for trial in trials:
        for radius in _RADII:
            trial.step(radius)
    best = trials[0]
    for limb in limbs:
        scores = np.array([trial.score(limb) for trial in trials]) + P.get('gain',_CLEAR_GAIN) * np.abs(angles)
        best = best.grafted(trials[int(scores.argmin())], limb)
    return best


def _limbs(outline: Outline) -> tuple[list[Flags], Floats]:
    """The nodes of each limb, and for each node how much of a twist it takes."""
    length = np.clip(outline.prominence + 0.1, 0.2, 0.5)
    depth = 1 - outline.distances[outline.tips] / length[:, None]
    owner = depth.argmax(axis=0)
    limbs = [(owner == tip) & (depth[tip] > 0) for tip in range(len(length))]
    return [limb for limb in limbs if limb.any()], np.clip(depth.max(axis=0) / 0.35, 0, 1)


def _outward(outline: Outline) -> Floats:
    """At each region, the direction away from the body."""
    bells = outline.regions(0.12) * outline.mass
    bells /= bells.sum(axis=1, keepdims=True)
    rise = outline.remoteness - (bells @ outline.remoteness)[:, None]
    return unit((bells * rise) @ outline.points)
