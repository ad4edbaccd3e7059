"""Run as a script by Blender's isolated Python: launch.py JOB_FOLDER PARENT_PID SEARCH_PATH...

This is the only place that changes `sys.path`, and it starts the first thread. Both happen in the
worker's own process, never in Blender's: an isolated Python sees neither the extension nor its
wheels unless it is told where they are, and the thread ends the worker when Blender ends.
"""

import importlib
import os
import pickle
import shutil
import sys
import threading
import time

_POLL_INTERVAL = 0.2  # seconds
_WINDOWS_SYNCHRONIZE = 0x00100000
_WINDOWS_INFINITE = 0xFFFFFFFF


def _wait_for_exit(parent_pid: int) -> None:
    if sys.platform == "win32":
        import ctypes

        kernel = ctypes.windll.kernel32
        kernel.OpenProcess.restype = ctypes.c_void_p
        handle = kernel.OpenProcess(_WINDOWS_SYNCHRONIZE, False, parent_pid)
        kernel.WaitForSingleObject(ctypes.c_void_p(handle), _WINDOWS_INFINITE)
    else:
        while os.getppid() == parent_pid:
            time.sleep(_POLL_INTERVAL)


def _exit_with_parent(parent_pid: int, folder: str) -> None:
    _wait_for_exit(parent_pid)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _launch(folder: str, parent_pid: str, *search_paths: str) -> None:
    threading.Thread(target=_exit_with_parent, args=(int(parent_pid), folder), daemon=True).start()
    # This script's own folder is no place to import from.
    script_folder = os.path.dirname(os.path.abspath(__file__))
    default_paths = [path for path in sys.path if path != script_folder]
    sys.path[:] = [*search_paths, *default_paths]
    # The processes of a pool import loky before they are handed `sys.path`.
    os.environ["PYTHONPATH"] = os.pathsep.join(search_paths)
    try:
        import scipy.sparse.linalg  # noqa: F401
    except (ImportError, ValueError, AttributeError) as error:
        with open(os.path.join(folder, "no scipy"), "wb") as file:
            pickle.dump(str(error), file)
        return
    importlib.import_module("srnf_core.worker.main").main(folder)


if __name__ == "__main__":
    _launch(*sys.argv[1:])
    sys.stderr.flush()
    os._exit(0)  # tearing scipy down would only keep the artist waiting
