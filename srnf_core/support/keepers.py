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

_JOIN_TIMEOUT = 5  # seconds


class _Keeper(threading.Thread):
    """A lasting thread that runs the tasks in its queue, and owns the objects that they create."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.tasks = SimpleQueue[Callable[[], object] | None]()
        self.objects: dict[object, Any] = {}
        _keepers.append(self)
        self.start()

    def run(self) -> None:
        while task := self.tasks.get():
            task()
            del task  # it may refer to large arrays, and the wait for the next one may be long
        self.objects.clear()

    def create(self, key: object, factory: Callable[[], Any], done: Future[None]) -> None:
        try:
            self.objects[key] = factory()
        except Exception as error:
            done.set_exception(error)
        else:
            done.set_result(None)


_keepers: list[_Keeper] = []
_idle_keepers: list[_Keeper] = []


@atexit.register
def _stop_keepers() -> None:
    """SciPy raises an error when a thread ends with factors left in its table."""
    for keeper in _keepers:
        keeper.tasks.put(None)
        keeper.join(_JOIN_TIMEOUT)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle_keepers.clear)


class ThreadOwned:
    """A handle to the result of `make()`, which one lasting thread both creates and frees."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._key = object()
        try:
            self._keeper = _idle_keepers.pop()
        except IndexError:
            self._keeper = _Keeper()
        done = Future[None]()
        self._keeper.tasks.put(partial(self._keeper.create, self._key, make, done))
        try:
            done.result()
        finally:
            _idle_keepers.append(self._keeper)

    @property
    def value(self) -> Any:
        """The object itself. Do not store it anywhere else, or another thread may free it."""
        return self._keeper.objects[self._key]

    def __del__(self) -> None:
        self._keeper.tasks.put(partial(self._keeper.objects.pop, self._key, None))
