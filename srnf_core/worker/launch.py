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


def _wait_for_exit(parent: int) -> None:
    if sys.platform == "win32":
        import ctypes

        kernel = ctypes.windll.kernel32
        kernel.OpenProcess.restype = ctypes.c_void_p
        synchronise, forever = 0x00100000, 0xFFFFFFFF
        kernel.WaitForSingleObject(ctypes.c_void_p(kernel.OpenProcess(synchronise, False, parent)), forever)
    else:
        while os.getppid() == parent:
            time.sleep(0.2)


def _end_with(parent: int, folder: str) -> None:
    _wait_for_exit(parent)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _launch(folder: str, parent: str, *paths: str) -> None:
    threading.Thread(target=_end_with, args=(int(parent), folder), daemon=True).start()
    # This script's own folder is no place to import from.
    sys.path[:] = [*paths, *(path for path in sys.path if path != os.path.dirname(os.path.abspath(__file__)))]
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
