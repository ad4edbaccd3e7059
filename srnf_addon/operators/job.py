"""What the operators that use the worker share: blocking in a script, responsive from a button."""

import time
from collections.abc import Generator, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from bpy.types import Context, Event, Operator

from ...srnf_core.support import progress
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

_TIME_SLICE = 0.04  # seconds of our own work between two redraws
_POLL_INTERVAL = 0.02  # seconds between two ticks of the modal timer
_REPORT_INTERVAL = 0.5  # seconds between two reports of progress from a job that blocks
_REPORTED_ERRORS = (SrnfError, OSError, MemoryError)  # the artist can mend these; any other is a bug

Result = TypeVar("Result")
OperatorStatus = Any  # the set of flags that Blender takes from an operator


class Task(NamedTuple):
    """A job for the worker, and the names of its characters for messages."""

    job: Job[Any]
    about: str


# An operator's work. It yields None where Blender may redraw, and a Task to wait for the worker's result.
Steps = Generator[Task | None, Any, None]


def run_in_worker(job: Job[Result], *about: Character) -> Generator[Task, Any, Result]:
    """Run a job on some characters in the worker, and return its result through `yield from`.

    No reference to Blender's data may be kept across this call, since the artist can edit or undo meanwhile.
    """
    names = " and ".join(f"'{character.name}'" for character in about[:3])
    return (yield Task(job, names))


class Run:
    """One run of an operator's steps, whose `phase` is "reading", "waiting" for the worker, or "writing" the result."""

    current: "Run | None" = None

    def __init__(self, operator: "JobOperator") -> None:
        self.operator = operator
        self.worker = Worker()
        self._steps = operator.run(self.worker.exchange)
        self._unkeyed: UnkeyedValues | None = None
        self.phase = "reading"

    def advance(self, seconds: float) -> bool:
        """Run steps for about `seconds` or until the worker is busy, and return whether the job is done."""
        deadline = time.monotonic() + seconds
        while not self.worker.busy and time.monotonic() < deadline:
            result = None
            if self.phase == "waiting":
                outcome = self.worker.outcome()
                self.phase = "writing"
                self.operator.report_warnings(outcome.warnings)
                self._unkeyed = UnkeyedValues()
                result = outcome.result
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
        """Return the fraction that is done, from 0 to 1, and the name of the present stage."""
        if self.phase == "writing":
            return 1.0, "Writing the result"
        fraction, label = self.worker.exchange.receive("progress") or (0.0, "Starting")
        return fraction, label

    def close(self) -> None:
        """End the worker and the steps, whether or not they are done."""
        self.worker.close()
        self._steps.close()
        relations.forget()
        if Run.current is self:
            Run.current = None


def stop_running_job() -> None:
    """Cancel the job that is running, if there is one."""
    if Run.current:
        Run.current.close()


def _error_message(error: Exception) -> str:
    if isinstance(error, OSError):
        return f"The job cannot use the temporary folder: {error}. Free some disk space."
    if isinstance(error, MemoryError):
        return "Blender ran out of memory. Use fewer frames or a lighter mesh."
    return str(error)


class ReportingOperator:
    """A mixin for operators, which reports an SrnfError from `act` as an error in Blender."""

    bl_options: Any = {"UNDO"}  # noqa: RUF012
    report: Any

    def act(self) -> None:
        """Do all of the operator's work."""
        raise NotImplementedError

    def execute(self, _context: Context) -> OperatorStatus:
        try:
            relations.forget()
            self.act()
        except _REPORTED_ERRORS as error:
            self.report({"ERROR"}, _error_message(error))
            return {"CANCELLED"}
        return {"FINISHED"}

    def report_warnings(self, notes: Iterable[str]) -> None:
        """Report each distinct note as a warning."""
        for note in dict.fromkeys(notes):
            self.report({"WARNING"}, note)

    def report_batch(self, batch: Batch) -> None:
        """Say what went to the bin, and what stayed because the artist's data uses it."""
        self.report_warnings(batch.notes())
        if binned := batch.binned():
            self.report({"INFO"}, f"In the bin now: {quote_names(binned)}")


class JobOperator(ReportingOperator):
    """A mixin for operators that use the worker. `execute` blocks until the end, and `invoke` runs modally."""

    def run(self, exchange: Exchange) -> Steps:
        """Check and read the scene, wait for the worker, check again, and only then write."""
        raise NotImplementedError

    def store_match(self, pair: Pair, found: Found) -> None:
        """Store the worker's match for the pair, and report a fit that is not whole."""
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
                run.worker.wait(_REPORT_INTERVAL)
                progress.report(*run.progress())
        finally:
            run.close()

    def invoke(self, context: Context, _event: Event) -> OperatorStatus:
        try:
            self._run = self._begin()
        except (SrnfError, OSError) as error:
            self.report({"ERROR"}, _error_message(error))
            return {"CANCELLED"}
        self._timer = context.window_manager.event_timer_add(_POLL_INTERVAL, window=context.window)
        self._shown_progress: tuple[float, str] | None = None
        context.window_manager.modal_handler_add(cast(Operator, self))
        return {"RUNNING_MODAL"}

    def modal(self, context: Context, event: Event) -> OperatorStatus:
        run = self._run
        pressed_escape = event.type == "ESC" and event.value == "PRESS"
        if run is not Run.current or (pressed_escape and run.phase != "writing"):
            self.cancel(context)
            self.report({"INFO"}, "Cancelled. Nothing was changed")
            return {"CANCELLED"}
        if event.type == "TIMER":
            try:
                done = run.advance(_TIME_SLICE)
            except Exception as error:
                self.cancel(context)
                if not isinstance(error, _REPORTED_ERRORS):
                    raise
                self.report({"ERROR"}, _error_message(error))
                return {"CANCELLED"}
            if done:
                self.cancel(context)
                return {"FINISHED"}
            self._show_progress(context, run.progress())
        # While objects are read or written, input that could delete them is held back.
        return {"PASS_THROUGH"} if run.phase == "waiting" else {"RUNNING_MODAL"}

    def _show_progress(self, context: Context, state: tuple[float, str]) -> None:
        if state != self._shown_progress:
            self._shown_progress = state
            fraction, label = state
            context.workspace.status_text_set(f"{label}: {fraction:.0%}. Esc cancels")
            viewport.redraw()

    def cancel(self, context: Context) -> None:
        """End the modal run. Blender calls this too, when it loads a file or quits."""
        self._run.close()
        context.window_manager.event_timer_remove(self._timer)
        if context.workspace:
            context.workspace.status_text_set(None)
        viewport.redraw()


def quote_names(names: Sequence[str], most: int = 8) -> str:
    """List the first few names in quotes for a message, and say how many more there are."""
    listed = ", ".join(f"'{name}'" for name in names[:most])
    if len(names) > most:
        return f"{listed} and {len(names) - most} more"
    return listed
