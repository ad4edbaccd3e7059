"""Work over a collection, through any `concurrent.futures` executor; by default, local processes."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import islice
from typing import Any

from ..support.errors import SrnfError
from ..support.progress import listening, report
from ..support.threads import core_count

_IN_FLIGHT = 256
_TRIES = 2
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "SRNF_THREADS"), "1")
_CHILD = """
import os, pickle, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
try:
    while True:
        work, arguments = pickle.load(sys.stdin.buffer)
        try:
            outcome = work(*arguments), None
        except Exception as error:
            outcome = None, error
        pickle.dump(outcome, answers)
        answers.flush()
except (EOFError, OSError, pickle.UnpicklingError):
    os._exit(0)
"""


class LocalProcesses(ThreadPoolExecutor):
    """Each thread feeds a process of its own.

    Unlike ProcessPoolExecutor it never re-runs the user's script, so that needs no main guard, and
    a killed process costs one retry instead of the pool.
    """

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._children: dict[int, subprocess.Popen[bytes]] = {}
        self._closing = False

    def submit(self, work: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        return super().submit(self._in_child, work, arguments)

    def _in_child(self, work: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        thread = threading.get_ident()
        for _ in range(_TRIES):
            if self._closing:
                break
            if thread not in self._children:
                command, pipe = [sys.executable, "-c", _CHILD, *sys.path], subprocess.PIPE
                flags = getattr(subprocess, "CREATE_NO_WINDOW", 0)
                self._children[thread] = subprocess.Popen(
                    command, stdin=pipe, stdout=pipe, env=os.environ | _ONE_THREAD, creationflags=flags
                )
            child: Any = self._children[thread]
            try:
                pickle.dump((work, arguments), child.stdin)
                child.stdin.flush()
                result, error = pickle.load(child.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                _end(self._children.pop(thread))
                continue
            if error:
                raise error
            return result
        raise SrnfError("A worker process died twice on one task, perhaps for lack of memory. Set SRNF_THREADS lower.")

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closing = True
        for child in list(self._children.values()):
            child.kill()
        super().shutdown(wait, cancel_futures=True)
        for child in self._children.values():
            _end(child)


def _end(child: subprocess.Popen[bytes]) -> None:
    child.kill()
    with suppress(OSError, ValueError):
        child.communicate()


def each_result(
    work: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], executor: Executor | None, label: str
) -> Iterator[tuple[int, Any]]:
    """Each task's number and result, as they finish."""
    if executor is not None and not hasattr(executor, "submit"):
        raise SrnfError("'executor' is no concurrent.futures executor. For Dask, pass client.get_executor().")
    # Inside Blender the package has a name that no child could import.
    if executor is None and (min(len(tasks), core_count()) <= 1 or not __name__.startswith("srnf_core.")):
        for number, task in enumerate(tasks):
            report(number / len(tasks), label)
            with listening(None):
                result = work(*task)
            yield number, result
        return
    pool = executor or LocalProcesses(min(len(tasks), core_count()))
    waiting, running, done = enumerate(tasks), dict[Future[Any], int](), 0
    try:
        while done < len(tasks):
            report(done / len(tasks), label)
            running.update(
                {pool.submit(work, *task): number for number, task in islice(waiting, _IN_FLIGHT - len(running))}
            )
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                done += 1
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()
        if executor is None:
            pool.shutdown()
