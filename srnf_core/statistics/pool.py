"""Work over a collection, through any `concurrent.futures` executor; by default, local processes."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import islice
from typing import Any

from ..support.errors import SrnfError
from ..support.progress import listening, report
from ..support.threads import core_count

_MAX_TASKS_IN_FLIGHT = 256
_ATTEMPTS = 2  # for each task
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "SRNF_THREADS"), "1")


class LocalProcesses(ThreadPoolExecutor):
    """A pool of `count` loky processes, which never re-run the user's script, so that needs no main guard.

    One thread waits for each running task, and submits it again if a killed process has broken the pool.
    """

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._process_count = count
        self._lock = threading.Lock()
        self._is_closed = False
        # Nothing is ever sent. The children see the pipe close when this process ends, even if it is killed.
        self._child_end, self._parent_end = multiprocessing.Pipe(duplex=False)
        self._processes = self._new_processes()

    def _new_processes(self) -> Any:
        from loky import ProcessPoolExecutor  # most jobs start no pool

        return ProcessPoolExecutor(
            self._process_count, initializer=_initialise_child, initargs=(self._child_end,), env=_ONE_THREAD
        )

    def submit(self, work: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        """Schedule `work(*arguments)` in one of the processes."""
        return super().submit(self._run_in_child, work, arguments)

    def _run_in_child(self, work: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        for _ in range(_ATTEMPTS):
            processes = self._processes
            with suppress(BrokenExecutor):
                return processes.submit(work, *arguments).result()
            with self._lock:
                if self._processes is processes and not self._is_closed:
                    self._processes = self._new_processes()
        raise SrnfError("A worker process died twice on one task, perhaps for lack of memory. Set SRNF_THREADS lower.")

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the processes, and drop the tasks that wait. `cancel_futures` also kills those that run."""
        with self._lock:
            self._is_closed = True
        self._processes.shutdown(kill_workers=cancel_futures)
        super().shutdown(wait, cancel_futures=True)
        self._child_end.close()
        self._parent_end.close()


def _initialise_child(pipe_from_parent: Any) -> None:
    """Leave Ctrl+C to the parent, and end when it does. Blender cancels a job by killing that parent."""

    def exit_with_parent() -> None:
        with suppress(EOFError, OSError):
            pipe_from_parent.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


def _can_start_processes() -> bool:
    # In Blender's own process the package has a name that no child could import. A daemon may have no children.
    return __name__.startswith("srnf_core.") and not multiprocessing.current_process().daemon


def map_unordered(
    work: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], executor: Executor | None, label: str
) -> Iterator[tuple[int, Any]]:
    """Call a function on each task's arguments, in parallel, and report progress.

    Parameters
    ----------
    work : a function that other processes can import.
    tasks : the arguments of each call.
    executor : runs the calls. None uses local processes, or this process if there is one core or one task.
    label : the text of the progress reports.

    Returns
    -------
    The index and the result of each task, in the order in which they finish.
    """
    if executor is not None:
        if not hasattr(executor, "submit"):
            raise SrnfError("'executor' is no concurrent.futures executor. For Dask, pass client.get_executor().")
        yield from _run_on_executor(work, tasks, executor, label)
        return
    process_count = min(len(tasks), core_count())
    if process_count <= 1 or not _can_start_processes():
        yield from _run_serially(work, tasks, label)
        return
    pool = LocalProcesses(process_count)
    is_finished = False
    try:
        yield from _run_on_executor(work, tasks, pool, label)
        is_finished = True
    finally:
        pool.shutdown(cancel_futures=not is_finished)


def _run_serially(work: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], label: str) -> Iterator[tuple[int, Any]]:
    for index, task in enumerate(tasks):
        report(index / len(tasks), label)
        with listening(None):
            result = work(*task)
        yield index, result


def _run_on_executor(
    work: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], executor: Executor, label: str
) -> Iterator[tuple[int, Any]]:
    unsubmitted = enumerate(tasks)
    running: dict[Future[Any], int] = {}
    done_count = 0
    try:
        while done_count < len(tasks):
            report(done_count / len(tasks), label)
            for index, task in islice(unsubmitted, _MAX_TASKS_IN_FLIGHT - len(running)):
                running[executor.submit(work, *task)] = index
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                done_count += 1
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()
