"""The error and the warning that users see."""

import inspect
import warnings

from .public import PACKAGE, public


@public
class SrnfError(Exception):
    """The input is bad. The message names the cause and the remedy."""


@public
class SrnfWarning(UserWarning):
    """A job finished, but its result deserves a look: a doubtful match, a skipped file."""


def warn(message: str) -> None:
    """Issue an `SrnfWarning` that points at the user's own line, however deep it arises."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith((PACKAGE, "contextlib")):
        frame = frame.f_back
        level += 1
    warnings.warn(message, SrnfWarning, stacklevel=level)
