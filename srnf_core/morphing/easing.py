"""Easing curves, which give a morph's progress along its path from its time. Both run from 0 to 1."""

from collections.abc import Callable

import numpy as np

from ..support.types import Floats

_EASINGS: dict[str, Callable[[Floats], Floats]] = {
    "LINEAR": lambda t: t,
    "EASE_IN": lambda t: t**2,
    "EASE_OUT": lambda t: t * (2 - t),
    "EASE_IN_OUT": lambda t: t**2 * (3 - 2 * t),
}
_INVERSE_SAMPLES = 1001  # entries in the table by which an easing is inverted


def ease(easing: str, times: Floats) -> Floats:
    """Return the (k,) progress at (k,) times, for "LINEAR", "EASE_IN", "EASE_OUT" or "EASE_IN_OUT"."""
    return _EASINGS[easing](times)


def inverse_ease(easing: str, progress: Floats) -> Floats:
    """Return the (k,) times at which an easing reaches the (k,) values of progress."""
    times = np.linspace(0, 1, _INVERSE_SAMPLES)
    return np.interp(progress, ease(easing, times), times)


def ease_curve(easing: str, progress: Floats, values: Floats, segments: int) -> tuple[Floats, Floats]:
    """Resample a piecewise linear curve over the progress as one over the time.

    Parameters
    ----------
    easing : the easing's name.
    progress, values : (k,) points of the curve, by rising progress.
    segments : the number of equal steps from time 0 to time 1.

    Returns
    -------
    The (m,) times and values, on just the steps that cover the curve. A linear easing leaves the curve as it is.
    """
    if easing == "LINEAR":
        return progress, values
    times = np.linspace(0, 1, segments + 1)
    eased = ease(easing, times)
    first = np.searchsorted(eased, progress[0], "right") - 1
    last = np.searchsorted(eased, progress[-1])
    return times[first : last + 1], np.interp(eased[first : last + 1], progress, values)
