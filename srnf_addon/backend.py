"""The worker: a child process of Blender's own Python.

Blender's process starts no thread, leaves `sys.path` alone and never imports scipy. The worker does all
three, in a process of its own, so that a job can be cancelled at once and cannot crash Blender.
"""

import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import bpy

from ..srnf_core.support.errors import SrnfError
from ..srnf_core.worker.exchange import Exchange
from ..srnf_core.worker.job import Job, Outcome, Result

_ROOT = Path(__file__).resolve().parent.parent
_WORKER_PACKAGES = "numpy", "scipy", "threadpoolctl", "loky", "cloudpickle"  # all but numpy are the zip's wheels
_REMOVAL_ATTEMPTS = 100
_REMOVAL_INTERVAL = 0.02  # seconds
_SCIPY_REMEDY = (
    "Extensions share their wheels, so another one may have brought a SciPy that does not suit this Blender. "
    "Disable that extension, or install this one again."
)


def _search_paths() -> list[str]:
    """The child is isolated, so it must be told where the core and the wheels are."""
    paths = [str(_ROOT)]
    for name in _WORKER_PACKAGES:
        spec = importlib.util.find_spec(name)
        if spec is None or spec.origin is None:
            raise SrnfError(f"Blender cannot find {name}. Install the extension again, from the zip for this system.")
        folder = Path(spec.origin).parent
        if spec.submodule_search_locations:  # a package, and not a single module
            folder = folder.parent
        if str(folder) not in paths:
            paths.append(str(folder))
    return paths


def _worker_environment() -> dict[str, str]:
    """Isolate the worker as Blender's own Python is, but by variables in place of the flag -I.

    The processes of loky would inherit that flag, and it would hide from them the PYTHONPATH that leads to loky.
    """
    environment = dict(os.environ)
    if "-I" in bpy.app.python_args:  # type: ignore[attr-defined]
        environment = {name: value for name, value in environment.items() if not name.startswith("PYTHON")}
        environment["PYTHONNOUSERSITE"] = "1"
    environment["PYTHONSAFEPATH"] = "1"
    # Frames run side by side in threads, and BLAS threads would only fight them.
    environment.setdefault("OPENBLAS_NUM_THREADS", "1")
    return environment


class Worker:
    """The process for one job. It begins at once, and loads SciPy while Blender reads the scene."""

    def __init__(self) -> None:
        search_paths = _search_paths()
        folder = tempfile.mkdtemp(prefix="srnf-", dir=bpy.app.tempdir or None)
        self.exchange = Exchange(Path(folder))
        self._subject: str | None = None
        try:
            self._process = self._launch(search_paths)
        except OSError:
            shutil.rmtree(folder, ignore_errors=True)
            raise

    def _launch(self, search_paths: list[str]) -> subprocess.Popen[bytes]:
        script = _ROOT / "srnf_core" / "worker" / "launch.py"
        with open(self.exchange.folder / "log", "wb") as log:
            return subprocess.Popen(
                [sys.executable, str(script), str(self.exchange.folder), str(os.getpid()), *search_paths],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=_worker_environment(),
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )

    def start(self, job: Job[Result], about: str) -> None:
        """Send the worker its one job. `about` names the job's characters in error messages."""
        self._subject = about
        self.exchange.send("request", (about, job))

    @property
    def busy(self) -> bool:
        """Whether the job was started and has not yet ended."""
        return self._subject is not None and self._process.poll() is None

    def wait(self, seconds: float | None = None) -> None:
        """Block until the job ends, or for so many seconds at most."""
        if self.busy:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(seconds)

    def outcome(self) -> Outcome:
        """Return the result and the warnings of the finished job, or raise an `SrnfError` if it failed."""
        if import_error := self.exchange.receive("no scipy"):
            raise SrnfError(f"SciPy does not load ({import_error}). {_SCIPY_REMEDY}")
        outcome: Outcome | None = self.exchange.receive("outcome")
        if outcome is None:
            raise SrnfError(f"The worker for {self._subject} {self._describe_crash()} Nothing was changed.")
        if outcome.error:
            raise SrnfError(outcome.error)
        return outcome

    def _describe_crash(self) -> str:
        exit_code = self._process.returncode
        log = (self.exchange.folder / "log").read_text(errors="replace").strip()
        # Windows has no signals: there a killed process is one that stops without a word.
        if exit_code < 0 or not log:
            signal_name = signal.strsignal(-exit_code) if exit_code < 0 else None
            cause = signal_name or f"exit code {exit_code}"
            return f"was killed ({cause}), perhaps for lack of memory. Run the job again, or on a lighter mesh."
        print(log)
        last_line = log.rpartition("\n")[2]
        return f"stopped ({last_line}). Check free memory and disk space, and run the job again."

    def close(self) -> None:
        """Kill the process if it still runs, and delete the job's folder."""
        self._process.kill()
        self._process.wait()
        # On Windows, the worker's console or a virus scanner holds the log for a moment longer.
        for _ in range(_REMOVAL_ATTEMPTS):
            shutil.rmtree(self.exchange.folder, ignore_errors=True)
            if not self.exchange.folder.exists():
                return
            time.sleep(_REMOVAL_INTERVAL)
