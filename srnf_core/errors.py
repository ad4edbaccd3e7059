"""The error and the warning that users see."""


class SrnfError(Exception):
    """Bad input. The message names the cause and the remedy."""


class SrnfWarning(UserWarning):
    """A job finished, but its result deserves a look: a doubtful match, a skipped file."""
