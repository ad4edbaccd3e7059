"""What the operators that use the worker share: blocking in a script, responsive from a button."""

import time
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import bpy
import numpy as np

from ...srnf_core._types import Floats
from ...srnf_core.errors import SrnfError
from ...srnf_core.worker.exchange import Exchange
from .. import objects, overlay, reading
from ..objects import Object
from ..process import Worker

_SLICE = 0.04  # seconds of our own work between two redraws


@dataclass
class Task:
    """Yielded once, when the input is in the exchange; the steps go on when the worker is done."""

    job: str
    about: str
    options: dict[str, object]


Steps = Generator[Task | None, None, None]


class Sent:
    """An object whose mesh went to the worker."""

    def __init__(self, exchange: Exchange, tag: str, obj: Object, arrays: reading.Arrays, shown: Object = None) -> None:
        """`shown` is the stand-in whose transform counts, if there is one."""
        self.tag, self.linear, self._exchange = tag, reading.linear(shown or obj), exchange
        self._identity, self._fingerprint = objects.identity_of(obj), reading.fingerprint(obj)
        exchange.put_mesh(tag, obj.name, arrays.points @ self.linear.T, arrays.polygons)

    def again(self) -> Object:
        obj = objects.find_again(self._identity)
        if reading.fingerprint(obj) != self._fingerprint:
            raise SrnfError(f"'{obj.name}' was edited while the job ran. Run the job again.")
        return obj

    def offsets(self, number: int) -> Floats:
        """One of the worker's shapes, in the object's own space."""
        return self._exchange.get(f"{self.tag}.shape{number}") @ np.linalg.inv(self.linear).T.astype(np.float32)


class Run:
    """A job on its way: reading, waiting for the worker, then writing."""

    current: "Run | None" = None

    def __init__(self, operator: Any) -> None:
        self.operator, self.worker = operator, Worker()
        self._steps = operator.run(self.worker.exchange)
        self.phase = "reading"

    def advance(self, seconds: float) -> bool:
        """Whether the job is done."""
        deadline = time.monotonic() + seconds
        while not self.worker.busy and time.monotonic() < deadline:
            if self.phase == "waiting":
                self.phase = "writing"
                for warning in self.worker.warnings():
                    self.operator.report({"WARNING"}, warning)
            task = next(self._steps, False)
            if task is False:
                return True
            if isinstance(task, Task):
                self.worker.start(task.job, task.about, task.options)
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

    def execute(self, _context: Any) -> Any:
        try:
            self.act()
        except (SrnfError, OSError, MemoryError) as error:
            self.report({"ERROR"}, _problem(error))
            return {"CANCELLED"}
        return {"FINISHED"}

    def tell(self, notes: list[str]) -> None:
        for note in notes:
            self.report({"WARNING"}, note)


class Job(Reporting):
    """A subclass's `run` checks and reads, yields a Task, checks again, and only then writes."""

    def run(self, exchange: Exchange) -> Steps:
        raise NotImplementedError

    def _begin(self) -> Run:
        if Run.current:
            raise SrnfError("Another job is running. Wait for it, or press Esc to cancel it.")
        layer: Any = bpy.context.view_layer
        layer.update()
        Run.current = Run(self)
        return Run.current

    def act(self) -> None:
        run = self._begin()
        try:
            while not run.advance(np.inf):
                run.worker.wait()
        finally:
            run.close()

    def invoke(self, context: Any, _event: Any) -> Any:
        try:
            self._run = self._begin()
        except (SrnfError, OSError) as error:
            self.report({"ERROR"}, _problem(error))
            return {"CANCELLED"}
        self._timer = context.window_manager.event_timer_add(0.02, window=context.window)
        self._shown: tuple[float, str] | None = None
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: Any, event: Any) -> Any:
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

    def _show(self, context: Any, progress: tuple[float, str]) -> None:
        if progress != self._shown:
            self._shown = progress
            context.workspace.status_text_set(f"{progress[1]}: {progress[0]:.0%}. Esc cancels")
            overlay.redraw()

    def cancel(self, context: Any) -> None:
        """Blender calls this too, when it loads a file or quits."""
        self._run.close()
        context.window_manager.event_timer_remove(self._timer)
        if context.workspace:
            context.workspace.status_text_set(None)
        overlay.redraw()
