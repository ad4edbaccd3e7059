"""Independent pieces of one job, spread over the cores."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from .progress import report

Item = TypeVar("Item")
Result = TypeVar("Result")

_MAX_THREADS = 8
_MAX_VERTICES_IN_FLIGHT = 2_500_000  # each thread holds a frame's working arrays, so memory bounds their number
_MIN_VERTICES_FOR_THREADS = 40_000
_MAX_BATCH_SIZE = 4  # frames: more leave the cache


def core_count() -> int:
    """Count the cores that this process may use. SRNF_THREADS overrides the count."""
    requested = os.environ.get("SRNF_THREADS", "")
    if requested.isdecimal() and int(requested) > 0:
        return int(requested)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _thread_count(frames: int, vertices: int) -> int:
    return max(1, min(core_count(), _MAX_THREADS, frames, _MAX_VERTICES_IN_FLIGHT // vertices))


def map_frames(work: Callable[[Item], Result], items: Sequence[Item], vertices: int, label: str) -> Iterator[Result]:
    """Call a function on each item, on several threads, and report progress.

    Parameters
    ----------
    work : takes one item.
    items : one for each frame.
    vertices : the size of the mesh, which bounds the number of threads.
    label : the text of the progress reports.

    Returns
    -------
    The results, in the order of the items.
    """
    thread_count = _thread_count(len(items), vertices)
    pool = ThreadPoolExecutor(thread_count)
    try:
        results = pool.map(work, items) if thread_count > 1 else map(work, items)
        for done, result in enumerate(results, 1):
            report(done / len(items), label)
            yield result
    finally:
        pool.shutdown(cancel_futures=True)


def run_in_batches(work: Callable[[Sequence[Item]], None], items: Sequence[Item], vertices: int, label: str) -> None:
    """Call a function on a few items at a time, on several threads, and report progress.

    A batch reads a factor once for all its frames, and its longer numpy calls leave the interpreter to other threads.

    Parameters
    ----------
    work : takes a slice of the items, and stores its results itself.
    items : one for each frame.
    vertices : the size of the mesh, which bounds the number of threads and the size of a batch.
    label : the text of the progress reports.
    """
    item_count = len(items)
    thread_count = _thread_count(item_count, vertices)
    batch_size = max(1, min(_MAX_BATCH_SIZE, _MAX_VERTICES_IN_FLIGHT // (thread_count * vertices)))
    batches_per_thread = math.ceil(item_count / (thread_count * batch_size))
    batch_count = min(item_count, thread_count * batches_per_thread)
    batches = []
    for index in range(batch_count):
        start = item_count * index // batch_count
        end = item_count * (index + 1) // batch_count
        batches.append(items[start:end])
    list(map_frames(work, batches, vertices, label))


def map_on_threads(work: Callable[[Item], Result], items: Sequence[Item], vertices: int) -> list[Result]:
    """Call a function on each of a few items, with a thread for each, and report no progress.

    Parameters
    ----------
    work : takes one item.
    items : the arguments.
    vertices : the size of the mesh. Threads pay only where the arrays are large, so a small mesh gets none.

    Returns
    -------
    The results, in the order of the items.
    """
    if core_count() == 1 or vertices < _MIN_VERTICES_FOR_THREADS:
        return [work(item) for item in items]
    with ThreadPoolExecutor(len(items)) as pool:
        return list(pool.map(work, items))


@contextmanager
def run_in_background(work: Callable[[], object]) -> Iterator[None]:
    """Run `work` on another thread during the block. With a single core it is not run at all."""
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work) if core_count() > 1 else None
        yield
        if future:
            future.result()
