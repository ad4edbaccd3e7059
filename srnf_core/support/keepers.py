"""Objects that must be freed on the thread that made them.

SciPy keeps a table of SuperLU's memory for each thread, and a factor that another thread frees is lost for good
(scipy/scipy issue 15921). Frames share factors across threads that come and go, so lasting threads keep them.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any

_Tasks = SimpleQueue[Callable[[], object]]
_idle: list[_Tasks] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def _serve(tasks: _Tasks) -> None:
    while True:
        tasks.get()()


class Kept:
    """What `make` returns is `value`, and must not be held anywhere else."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._held = held = list[Any]()
        try:
            self._tasks = _idle.pop()
        except IndexError:
            self._tasks = SimpleQueue()
            threading.Thread(target=_serve, args=(self._tasks,), daemon=True).start()
        done: Future[None] = Future()

        def task() -> None:
            try:
                done.set_result(held.append(make()))
            except Exception as error:
                done.set_exception(error)

        self._tasks.put(task)
        try:
            done.result()
        finally:
            _idle.append(self._tasks)

    @property
    def value(self) -> Any:
        return self._held[0]

    def __del__(self) -> None:
        self._tasks.put(self._held.clear)
