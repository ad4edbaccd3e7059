"""Which of a hand's chains is which finger."""

from collections.abc import Sequence

import numpy as np

from ...character.limbs.names import named_finger
from ...geometry.measures import lengths, principal_axes, unit
from ...support.types import Floats

_PLAINLY_NOT = 3.0  # times the misfit with the best thumb, from which a finger that is named a thumb is none


def order_fingers(fingers: list[list[int]], wrist: Floats, joints: Floats, names: Sequence[str]) -> list[list[int]]:
    """Return two or more fingers from the thumb to the little one, by their names unless the joints contradict those.

    Parameters
    ----------
    fingers : the bones of each, from the wrist on.
    wrist, joints : (3,) and (b, 3) positions at rest.
    names : of all b bones.
    """
    # Metacarpals and markers at the tips come and go, but every finger has a joint two before its last.
    lines = np.array([joints[[finger[max(len(finger) - 3, 0)], finger[-1]]] for finger in fingers]) - wrist
    lines /= lengths(lines).max() + 1e-300
    misfits = np.array([_misfit(np.delete(lines, thumb, axis=0)) for thumb in range(len(fingers))])
    misfits += 0.3 * lengths(lines).mean(axis=1)  # the thumb lies nearest to the wrist
    misfits -= misfits.min() - 0.05

    numbers = [named_finger(names[bone] for bone in finger) for finger in fingers]
    named = sorted((number, row) for row, number in enumerate(numbers) if number is not None)
    are_all_named = len({number for number, _ in named}) == len(fingers)
    if are_all_named and (named[0][0] > 0 or misfits[named[0][1]] < _PLAINLY_NOT * misfits.min() + 0.15):
        return [fingers[row] for _, row in named]

    thumb = int(misfits.argmin())
    others = [row for row in range(len(fingers)) if row != thumb]
    knuckles = lines[others, 0]
    ahead = unit(knuckles.mean(axis=0))
    across = principal_axes(knuckles - np.outer(knuckles @ ahead, ahead), np.ones(len(others)))[:, 0]
    across *= np.sign((knuckles.mean(axis=0) - lines[thumb].mean(axis=0)) @ across)
    return [fingers[thumb], *(fingers[others[rank]] for rank in np.argsort(knuckles @ across))]


def _misfit(lines: Floats) -> float:
    """How far (k, 2, 3) fingers are from running side by side, with their knuckles in a row."""
    knuckles = lines[:, 0] - lines[:, 0].mean(axis=0)
    directions = unit(lines[:, 1] - lines[:, 0])
    off_the_row = np.linalg.svd(knuckles, compute_uv=False)[1:].sum() / np.sqrt(len(lines))
    return float(
        2 * off_the_row + lengths(lines[:, 0]).std() + 0.5 * lengths(directions - directions.mean(axis=0)).mean()
    )
