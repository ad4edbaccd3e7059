"""The worker: a child process of Blender's own Python."""

import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import bpy

from ..srnf_core.errors import SrnfError
from ..srnf_core.worker.exchange import Exchange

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


class Worker:
    def __init__(self) -> None:
        self.exchange = Exchange(Path(tempfile.mkdtemp(prefix="srnf-", dir=bpy.app.tempdir or None)))
        self._process: subprocess.Popen[bytes] | None = None
        self._about = ""

    def start(self, job: str, about: str, options: dict[str, object]) -> None:
        self._about = about
        self.exchange.tell("request", {"job": job, "about": about, "options": options})
        script = _ROOT / "srnf_core" / "worker" / "launch.py"
        arguments = [str(script), str(self.exchange.folder), str(os.getpid()), *_search_paths()]
        # Frames run side by side in threads, and BLAS threads would only fight them.
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
        with open(self.exchange.path("log"), "wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, *bpy.app.python_args, *arguments],  # type: ignore[attr-defined]
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )

    @property
    def busy(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def wait(self) -> None:
        if self._process:
            self._process.wait()

    def warnings(self) -> list[str]:
        """Those of the finished job. If it failed, this raises."""
        outcome = self.exchange.hear("outcome")
        if outcome is None:
            raise SrnfError(f"The worker for {self._about} {self._fate()} Nothing was changed.")
        if "error" in outcome:
            raise SrnfError(outcome["error"])
        return outcome["warnings"]

    def _fate(self) -> str:
        code = self._process.returncode if self._process else 0
        if code < 0:
            cause = signal.strsignal(-code) or f"signal {-code}"
            return f"was killed ({cause}), perhaps for lack of memory. Run the job again, or on a lighter mesh."
        log = self.exchange.path("log").read_text(errors="replace").strip()
        print(log)
        last = log.rpartition("\n")[2] or f"exit code {code}"
        return f"stopped ({last}). Check free memory and disk space, and run the job again."

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
        shutil.rmtree(self.exchange.folder, ignore_errors=True)
