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
_BATCH = 4  # frames: more leave the cache


def core_count() -> int:
    """The cores that this process may use; SRNF_THREADS overrides it."""
    asked = os.environ.get("SRNF_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _thread_count(frames: int, vertices: int) -> int:
    return max(1, min(core_count(), 8, frames, _VERTICES_IN_FLIGHT // vertices))


def map_frames(work: Callable[[Item], Result], items: Sequence[Item], vertices: int, label: str) -> Iterator[Result]:
    """`work` on each item, in order, with progress."""
    threads = _thread_count(len(items), vertices)
    pool = ThreadPoolExecutor(threads)
    try:
        for done, result in enumerate(pool.map(work, items) if threads > 1 else map(work, items), 1):
            report(done / len(items), label)
            yield result
    finally:
        pool.shutdown(cancel_futures=True)


def in_batches(work: Callable[[Sequence[Item]], None], items: Sequence[Item], vertices: int, label: str) -> None:
    """`work` on a few items at a time, with progress.

    A batch reads a factor once for all its frames, and its longer numpy calls leave the interpreter to other threads.
    """
    threads = _thread_count(len(items), vertices)
    most = max(1, min(_BATCH, _VERTICES_IN_FLIGHT // (threads * vertices)))
    count = min(len(items), threads * -(-len(items) // (threads * most)))
    batches = [items[len(items) * i // count : len(items) * (i + 1) // count] for i in range(count)]
    list(map_frames(work, batches, vertices, label))


def side_by_side(work: Callable[[Item], Result], items: Sequence[Item], vertices: int) -> list[Result]:
    """`work` on each item, without progress. Threads pay only where the arrays are large."""
    if core_count() == 1 or vertices < _WORTH_A_THREAD:
        return [work(item) for item in items]
    with ThreadPoolExecutor(len(items)) as pool:
        return list(pool.map(work, items))


@contextmanager
def meanwhile(work: Callable[[], object]) -> Iterator[None]:
    """Does `work` beside the block if there is a core for it, and otherwise leaves it undone."""
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work) if core_count() > 1 else None
        yield
        if running:
            running.result()
