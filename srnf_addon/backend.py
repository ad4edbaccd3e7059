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
from pathlib import Path

import bpy

from ..srnf_core.support.errors import SrnfError
from ..srnf_core.worker.exchange import Exchange
from ..srnf_core.worker.job import Job, Outcome, Result

_TRIES = 100
_ROOT = Path(__file__).resolve().parent.parent


def _search_paths() -> list[str]:
    """The child is isolated, so it must be told where the core and the wheels are."""
    paths = [str(_ROOT)]
    for name in ("numpy", "scipy"):
        spec = importlib.util.find_spec(name)
        if spec is None or spec.origin is None:
            raise SrnfError(f"Blender cannot find {name}. Install the extension again, from the zip for this system.")
        paths.append(str(Path(spec.origin).parent.parent))
    return paths


def _scipy_remedy() -> str:
    return (
        "Extensions share their wheels, so another one may have brought a SciPy that does not suit this Blender. "
        "Disable that extension, or install this one again."
    )


class Worker:
    """Its process begins at once, and loads SciPy while Blender reads the scene."""

    def __init__(self) -> None:
        paths = _search_paths()
        self.exchange = Exchange(Path(tempfile.mkdtemp(prefix="srnf-", dir=bpy.app.tempdir or None)))
        self._about: str | None = None
        try:
            self._process = self._launch(paths)
        except OSError:
            shutil.rmtree(self.exchange.folder, ignore_errors=True)
            raise

    def _launch(self, paths: list[str]) -> subprocess.Popen[bytes]:
        script = _ROOT / "srnf_core" / "worker" / "launch.py"
        arguments = [str(script), str(self.exchange.folder), str(os.getpid()), *paths]
        # Frames run side by side in threads, and BLAS threads would only fight them.
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
        with open((self.exchange.folder / "log"), "wb") as log:
            return subprocess.Popen(
                [sys.executable, *bpy.app.python_args, *arguments],  # type: ignore[attr-defined]
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )

    def start(self, job: Job[Result], about: str) -> None:
        """A worker runs one job."""
        self._about = about
        self.exchange.tell("request", (about, job))

    @property
    def busy(self) -> bool:
        return self._about is not None and self._process.poll() is None

    def wait(self) -> None:
        if self.busy:
            self._process.wait()

    def outcome(self) -> Outcome:
        """That of the finished job. If it failed, this raises."""
        if problem := self.exchange.hear("no scipy"):
            raise SrnfError(f"SciPy does not load ({problem}). {_scipy_remedy()}")
        outcome: Outcome | None = self.exchange.hear("outcome")
        if outcome is None:
            raise SrnfError(f"The worker for {self._about} {self._fate()} Nothing was changed.")
        if outcome.error:
            raise SrnfError(outcome.error)
        return outcome

    def _fate(self) -> str:
        code = self._process.returncode
        log = (self.exchange.folder / "log").read_text(errors="replace").strip()
        # Windows has no signals: there a killed process is one that stops without a word.
        if code < 0 or not log:
            cause = (code < 0 and signal.strsignal(-code)) or f"exit code {code}"
            return f"was killed ({cause}), perhaps for lack of memory. Run the job again, or on a lighter mesh."
        print(log)
        last = log.rpartition("\n")[2]
        return f"stopped ({last}). Check free memory and disk space, and run the job again."

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        # On Windows, the worker's console or a virus scanner holds the log for a moment longer.
        for _ in range(_TRIES):
            shutil.rmtree(self.exchange.folder, ignore_errors=True)
            if not self.exchange.folder.exists():
                return
            time.sleep(0.02)
