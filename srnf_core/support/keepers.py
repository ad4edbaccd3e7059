"""Objects that must be freed on the thread that made them.

SciPy keeps a table of SuperLU's memory for each thread, and a factor that another thread frees is lost for good
(scipy/scipy issue 15921). Frames share factors across threads that come and go, so lasting threads keep them.
"""

import atexit
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from typing import Any


class _Keeper(threading.Thread):
    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.tasks, self.held = SimpleQueue[Callable[[], object] | None](), dict[object, Any]()
        _keepers.append(self)
        self.start()

    def run(self) -> None:
        while task := self.tasks.get():
            task()
            del task
        self.held.clear()

    def make(self, key: object, make: Callable[[], Any], done: Future[None]) -> None:
        try:
            self.held[key] = make()
        except Exception as error:
            done.set_exception(error)
        else:
            done.set_result(None)


_keepers: list[_Keeper] = []
_idle: list[_Keeper] = []


@atexit.register
def _stop() -> None:
    """SciPy raises an error when a thread ends with factors left in its table."""
    for keeper in _keepers:
        keeper.tasks.put(None)
        keeper.join(5)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


class Kept:
    """What `make` returns is `value`, and must not be held anywhere else."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._key, done = object(), Future[None]()
        try:
            self._keeper = _idle.pop()
        except IndexError:
            self._keeper = _Keeper()
        self._keeper.tasks.put(partial(self._keeper.make, self._key, make, done))
        try:
            done.result()
        finally:
            _idle.append(self._keeper)

    @property
    def value(self) -> Any:
        return self._keeper.held[self._key]

    def __del__(self) -> None:
        self._keeper.tasks.put(partial(self._keeper.held.pop, self._key, None))
