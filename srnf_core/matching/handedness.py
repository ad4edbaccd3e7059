"""Telling a left specimen from a right one."""

import numpy as np

from .coarse.geodesics import CoarseStandIn
from .coarse.race import quick_candidates
from .coarse.shape import Shape

_CLEARLY_MIRRORED = 0.15  # score by which the mirror image must win to earn a warning
_CLEAR_LIMB, _FEWEST_LIMBS = 0.12, 4  # length by which a tip stands out, and how many a body has
REMEDY = "one may be a left and one a right. Pass reflect=True, or --reflect."


def limb_count(shape: Shape) -> int:
    return int(np.sum(shape.coarse.prominence > _CLEAR_LIMB))


def is_limbless(shape: Shape) -> bool:
    return limb_count(shape) < _FEWEST_LIMBS


def fits_mirrored(source: Shape, target: Shape, *, reflect: bool) -> bool:
    """Whether the target's mirror image fits better; unless we may `reflect`, whether it fits far better.

    A symmetric shape has no hand, and a pose can give one with limbs either, so those earn no warning.
    """
    if source.mirror or target.mirror or not (reflect or (is_limbless(source) and is_limbless(target))):
        return False
    return mirror_lead(source.coarse, target.coarse) > (0 if reflect else _CLEARLY_MIRRORED)


def mirror_lead(source: CoarseStandIn, target: CoarseStandIn) -> float:
    return quick_candidates(source, target)[0].score() - quick_candidates(source, target.mirrored())[0].score()
