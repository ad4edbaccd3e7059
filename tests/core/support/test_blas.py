import re

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import srnf_core as srnf
from srnf_core.support.blas import one_blas_thread
from srnf_core.support.progress import listening


def blas_thread_counts():
    """Other packages, such as pyshtools, may load a BLAS of their own, which no job uses."""
    libraries = [library for library in threadpool_info() if library["user_api"] == "blas"]
    return {library["num_threads"] for library in libraries if re.search(r"(num|sci)py", library["filepath"])}


def test_a_job_has_one_blas_thread_and_gives_the_callers_back(rod, hook):
    if not blas_thread_counts():
        pytest.skip("numpy and scipy bring no BLAS here")
    during = set()
    with threadpool_limits(2, "blas"):
        with listening(lambda *_: during.update(blas_thread_counts())):
            srnf.geodesic(rod, hook, [0.5])
        assert during == {1}
        assert blas_thread_counts() == {2}


def test_the_limit_lasts_until_the_last_of_two_overlapping_jobs_ends():
    first = one_blas_thread()
    second = one_blas_thread()
    with threadpool_limits(2, "blas"):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = blas_thread_counts()
        second.__exit__(None, None, None)
        assert during <= {1}
        assert blas_thread_counts() <= {2}
