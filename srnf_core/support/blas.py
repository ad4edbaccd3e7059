"""OpenBLAS on one thread while a job runs. Our own threads use the cores, and its idle ones spin against them."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import product
from pathlib import Path
from threading import Lock
from typing import NamedTuple


class _Library(NamedTuple):
    get_threads: Callable[[], int]
    set_threads: Callable[[int], object]


_lock = Lock()
_jobs: list[object] = []
_before: list[int] = []


@cache
def libraries() -> list[_Library]:
    """Those that the wheels of numpy and scipy bring. Any other BLAS is left as it is."""
    found = []
    for name in ("numpy", "scipy"):
        folder = Path(__import__(name).__file__ or "").parent
        for path in (*folder.parent.glob(f"{name}.libs/*openblas*"), *folder.glob(".*libs/*openblas*")):
            for prefix, suffix in product(("", "scipy_"), ("", "64_")):
                with suppress(OSError, AttributeError):
                    library = ctypes.CDLL(str(path))
                    names = (f"{prefix}openblas_{verb}_num_threads{suffix}" for verb in ("get", "set"))
                    found.append(_Library(*(getattr(library, each) for each in names)))
    return found


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The caller's own setting comes back when the last job ends."""
    with _lock:
        if not _jobs:
            _before[:] = [library.get_threads() for library in libraries()]
            for library in libraries():
                library.set_threads(1)
        _jobs.append(None)
    try:
        yield
    finally:
        with _lock:
            _jobs.pop()
            for library, count in zip(libraries(), _before, strict=True) if not _jobs else ():
                library.set_threads(count)
