"""Progress reports, passed from deep inside a job to whoever started it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[float, str], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(fraction: float, label: str) -> None:
    """Tell the listener, if there is one, that the current stage is done to a fraction between 0 and 1."""
    listener = _listener.get()
    if listener:
        listener(fraction, label)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send the reports that are made inside the block to `listener`. None silences them."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def stage(start: float, end: float) -> Iterator[None]:
    """Map the reports that are made inside the block to the range from `start` to `end` of the enclosing stage."""
    outer_listener = _listener.get()

    def report_rescaled(fraction: float, label: str) -> None:
        if outer_listener:
            outer_listener(start + fraction * (end - start), label)

    with listening(report_rescaled):
        yield
