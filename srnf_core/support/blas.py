"""The BLAS on one thread while a job runs. Our own threads use the cores, and its idle ones spin against them."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from threading import Lock

import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which the controller finds only once it is loaded)
from threadpoolctl import ThreadpoolController

_controller = ThreadpoolController()
_lock = Lock()
_limit = ExitStack()
_running_jobs = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit the BLAS to one thread, in a block or a decorated function.

    The limit is the whole process's, and jobs may overlap, so the caller's setting comes back when the last job ends.
    """
    global _running_jobs
    with _lock:
        if _running_jobs == 0:
            _limit.enter_context(_controller.limit(limits=1, user_api="blas"))
        _running_jobs += 1
    try:
        yield
    finally:
        with _lock:
            _running_jobs -= 1
            if _running_jobs == 0:
                _limit.close()
