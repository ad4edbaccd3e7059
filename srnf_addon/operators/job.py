"""What the operators that use the worker share: blocking in a script, responsive from a button."""

import time
from collections.abc import Generator, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from bpy.types import Context, Event, Operator

from ...srnf_core.support.errors import SrnfError
from ...srnf_core.worker.exchange import Exchange
from ...srnf_core.worker.job import Found, Job
from ..backend import Worker
from ..scene import relations, viewport
from ..scene.characters import Character
from ..scene.objects import view_layer
from ..scene.pairs import FIT_WORDS, Pair
from ..scene.reading.frames import UnkeyedValues
from ..scene.results import upgrading
from ..scene.results.batch import Batch

_SLICE = 0.04  # seconds of our own work between two redraws


Result = TypeVar("Result")
Returned = Any  # the set of flags that Blender takes from an operator


class Task(NamedTuple):
    job: Job[Any]
    about: str


Steps = Generator[Task | None, Any, None]


def in_the_worker(job: Job[Result], *about: Character) -> Generator[Task, Any, Result]:
    """The steps go on when the worker is done. No reference to Blender's data may be kept across it."""
    return (yield Task(job, " and ".join(f"'{character.name}'" for character in about[:3])))


class Run:
    """A job on its way: reading, waiting for the worker, then writing."""

    current: "Run | None" = None

    def __init__(self, operator: "Working") -> None:
        self.operator, self.worker = operator, Worker()
        self._steps = operator.run(self.worker.exchange)
        self._unkeyed: UnkeyedValues | None = None
        self.phase = "reading"

    def advance(self, seconds: float) -> bool:
        """Whether the job is done."""
        deadline = time.monotonic() + seconds
        while not self.worker.busy and time.monotonic() < deadline:
            result = None
            if self.phase == "waiting":
                self.phase, outcome = "writing", self.worker.outcome()
                self.operator.tell(outcome.warnings)
                result, self._unkeyed = outcome.result, UnkeyedValues()
            try:
                task = self._steps.send(result)
            except StopIteration:
                if self._unkeyed:
                    self._unkeyed.restore()
                return True
            if task:
                self.worker.start(*task)
                self.phase = "waiting"
        return False

    def progress(self) -> tuple[float, str]:
        if self.phase == "writing":
            return 1.0, "Writing the result"
        fraction, label = self.worker.exchange.hear("progress") or (0.0, "Starting")
        return fraction, label

    def close(self) -> None:
        self.worker.close()
        self._steps.close()
        relations.forget()
        if Run.current is self:
            Run.current = None


def stop_running_job() -> None:
    if Run.current:
        Run.current.close()


def _problem(error: Exception) -> str:
    if isinstance(error, OSError):
        return f"The job cannot use the temporary folder: {error}. Free some disk space."
    return (
        "Blender ran out of memory. Use fewer frames or a lighter mesh."
        if isinstance(error, MemoryError)
        else str(error)
    )


class Reporting:
    """An operator whose `act` may raise SrnfError."""

    bl_options: Any = {"UNDO"}  # noqa: RUF012
    report: Any

    def act(self) -> None:
        raise NotImplementedError

    def execute(self, _context: Context) -> Returned:
        try:
            relations.forget()
            self.act()
        except (SrnfError, OSError, MemoryError) as error:
            self.report({"ERROR"}, _problem(error))
            return {"CANCELLED"}
        return {"FINISHED"}

    def tell(self, notes: Iterable[str]) -> None:
        for note in dict.fromkeys(notes):
            self.report({"WARNING"}, note)

    def tell_of(self, batch: Batch) -> None:
        """Say what went to the bin, and what stayed because the artist's data uses it."""
        self.tell(batch.notes())
        if binned := batch.binned():
            self.report({"INFO"}, f"In the bin now: {some_of(binned)}")


class Working(Reporting):
    """A subclass's `run` checks and reads, waits `in_the_worker`, checks again, and only then writes."""

    def run(self, exchange: Exchange) -> Steps:
        raise NotImplementedError

    def keep(self, pair: Pair, found: Found) -> None:
        pair.keep(found)
        if found.fit != "whole":
            self.report({"INFO"}, f"'{pair.source.name}' and '{pair.target.name}' are matched {FIT_WORDS[found.fit]}")

    def _begin(self) -> Run:
        if Run.current:
            raise SrnfError("Another job is running. Wait for it, or press Esc to cancel it.")
        view_layer().update()
        upgrading.upgrade()  # what was appended from an older file
        Run.current = Run(self)
        return Run.current

    def act(self) -> None:
        run = self._begin()
        try:
            while not run.advance(np.inf):
                run.worker.wait()
        finally:
            run.close()

    def invoke(self, context: Context, _event: Event) -> Returned:
        try:
            self._run = self._begin()
        except (SrnfError, OSError) as error:
            self.report({"ERROR"}, _problem(error))
            return {"CANCELLED"}
        self._timer = context.window_manager.event_timer_add(0.02, window=context.window)
        self._shown: tuple[float, str] | None = None
        context.window_manager.modal_handler_add(cast(Operator, self))
        return {"RUNNING_MODAL"}

    def modal(self, context: Context, event: Event) -> Returned:
        run = self._run
        if run is not Run.current or (event.type == "ESC" and event.value == "PRESS" and run.phase != "writing"):
            self.cancel(context)
            self.report({"INFO"}, "Cancelled. Nothing was changed")
            return {"CANCELLED"}
        if event.type == "TIMER":
            try:
                done = run.advance(_SLICE)
            except Exception as error:
                self.cancel(context)
                if not isinstance(error, SrnfError | OSError | MemoryError):
                    raise
                self.report({"ERROR"}, _problem(error))
                return {"CANCELLED"}
            if done:
                self.cancel(context)
                return {"FINISHED"}
            self._show(context, run.progress())
        # While objects are read or written, input that could delete them is held back.
        return {"PASS_THROUGH"} if run.phase == "waiting" else {"RUNNING_MODAL"}

    def _show(self, context: Context, progress: tuple[float, str]) -> None:
        if progress != self._shown:
            self._shown = progress
            context.workspace.status_text_set(f"{progress[1]}: {progress[0]:.0%}. Esc cancels")
            viewport.redraw()

    def cancel(self, context: Context) -> None:
        """Blender calls this too, when it loads a file or quits."""
        self._run.close()
        context.window_manager.event_timer_remove(self._timer)
        if context.workspace:
            context.workspace.status_text_set(None)
        viewport.redraw()


def some_of(names: Sequence[str], most: int = 8) -> str:
    """For a message: the first few in quotes, and how many more there are."""
    return ", ".join(f"'{name}'" for name in names[:most]) + f" and {len(names) - most} more" * (len(names) > most)
