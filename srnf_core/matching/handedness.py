"""Telling a left specimen from a right one."""

import numpy as np

from .coarse.race import quick_candidates
from .coarse.shape import Shape

_CLEARLY_MIRRORED = 0.15  # score by which the mirror image must win to earn a warning
_CLEAR_LIMB = 0.12  # length by which the tip of a limb stands out
_FEWEST_LIMBS = 4  # of a body
REMEDY = "one may be a left and one a right. Pass reflect=True, or --reflect."


def limb_count(shape: Shape) -> int:
    """Count the tips that clearly stand out of a shape."""
    return int(np.sum(shape.coarse.prominence > _CLEAR_LIMB))


def is_limbless(shape: Shape) -> bool:
    """Return whether a shape has too few limbs to be a body."""
    return limb_count(shape) < _FEWEST_LIMBS


def fits_mirrored(source: Shape, target: Shape, *, reflect: bool) -> bool:
    """Return whether the target's mirror image fits the source better than the target does.

    Parameters
    ----------
    source, target : the shapes. A symmetric one has no hand, and never fits mirrored.
    reflect : whether the caller may use the mirror image. If not, the answer only earns a warning, so the image must
        fit far better, and shapes with limbs are passed over, since a pose can give them either hand.
    """
    if source.mirror or target.mirror:
        return False
    if not reflect and not (is_limbless(source) and is_limbless(target)):
        return False
    direct_score = quick_candidates(source.coarse, target.coarse)[0].score()
    mirrored_score = quick_candidates(source.coarse, target.coarse.mirrored())[0].score()
    margin = 0 if reflect else _CLEARLY_MIRRORED
    return direct_score - mirrored_score > margin
