"""Progress reports, passed from deep inside a job to whoever started it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[float, str], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(fraction: float, label: str) -> None:
    listener = _listener.get()
    if listener:
        listener(fraction, label)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def stage(start: float, end: float) -> Iterator[None]:
    """Reports made inside fill only this part of the bar."""
    outer = _listener.get()
    with listening(outer and (lambda fraction, label: outer(start + fraction * (end - start), label))):
        yield
