"""The chance that a match is right, and where it is least so."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from ...support.types import Floats
from .. import tuning
from ..s1_prepare.shape import Shape
from ..s2_search.candidate import Candidate
from ..s2_search.race import Race, lost_limbs
from .surface_map import SurfaceMap


def evidence(race: Race, winner: Candidate, maps: Sequence[SurfaceMap]) -> dict[str, float]:
    """What the chance is read from. Stretch alone is not among it: unlike proportions explain that."""
    astray, torn = [], []
    for own, other in (maps, maps[::-1]):
        astray.append(np.average(np.minimum(own.round_trip(other), 0.1), weights=own.own.mass))
        torn.append(own.torn_share())
    return {
        "flaws": winner.score(),
        "lost limbs": min(lost_limbs(winner), 3),
        "astray": float(np.log(max(astray) + 1e-3)),
        "torn": float(np.log(max(torn) + 1e-3)),
        "symmetric and upright": float(race.is_symmetric(winner) and race.is_upright(winner)),
    }


def chance(found: dict[str, float]) -> float:
    return float(expit(tuning.PRIOR_ODDS + sum(tuning.EVIDENCE[name] * value for name, value in found.items())))


def weakest_place(shape: Shape, sure: Floats) -> str:
    """In words. `sure` is the confidence at the vertices of the working mesh."""
    coarse, body = shape.coarse, shape.body
    bells = coarse.bells(0.1) * coarse.mass
    node = (bells @ shape.coarsened(sure[:, None])[-1][:, 0] / bells.sum(axis=1)).argmin()
    points = body.working.points
    place = shape.coarsened(points)[-1][node]
    along = (place - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9) - 0.5
    ends = [f"{'+' if share > 0 else '−'}{axis}" for axis, share in zip("xyz", along, strict=True) if abs(share) > 0.2]
    spot = ", ".join(f"{value:.3g}" for value in np.round(body.centre / body.size + place, 2) * body.size)
    region = f"towards the {' and '.join(ends)} end" if ends else "in the middle"
    return f"{region} of {body.mesh.label}, around ({spot})"
