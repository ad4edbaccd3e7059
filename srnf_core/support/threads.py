"""Independent pieces of one job, spread over the cores."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from .progress import report

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds a frame's working arrays, so memory bounds their number on large meshes.
_VERTICES_IN_FLIGHT = 2_500_000
_WORTH_A_THREAD = 40_000


def core_count() -> int:
    """The cores that this process may use; SRNF_THREADS overrides it."""
    asked = os.environ.get("SRNF_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_frames(work: Callable[[Item], Result], items: Sequence[Item], vertices: int, label: str) -> Iterator[Result]:
    """`work` on each item, in order, with progress."""
    threads = max(1, min(core_count(), 8, len(items), _VERTICES_IN_FLIGHT // vertices))
    pool = ThreadPoolExecutor(threads)
    try:
        for done, result in enumerate(pool.map(work, items) if threads > 1 else map(work, items), 1):
            report(done / len(items), label)
            yield result
    finally:
        pool.shutdown(cancel_futures=True)


def side_by_side(work: Callable[[Item], Result], items: Sequence[Item], vertices: int) -> list[Result]:
    """`work` on each item, without progress. Threads pay only where the arrays are large."""
    if core_count() == 1 or vertices < _WORTH_A_THREAD:
        return [work(item) for item in items]
    with ThreadPoolExecutor(len(items)) as pool:
        return list(pool.map(work, items))


@contextmanager
def meanwhile(work: Callable[[], object], vertices: int) -> Iterator[None]:
    """Does `work` beside the block where a thread pays, and leaves it undone elsewhere."""
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work) if core_count() > 1 and vertices >= _WORTH_A_THREAD else None
        yield
        if running:
            running.result()
