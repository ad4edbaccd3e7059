import pytest

import srnf_core as srnf
from srnf_core.support.blas import libraries
from srnf_core.support.progress import listening


def test_a_job_has_one_blas_thread_and_gives_the_callers_back(rod, hook):
    if not libraries():
        pytest.skip("numpy and scipy bring no OpenBLAS here")
    before, during = [each.get_threads() for each in libraries()], set()
    try:
        for each in libraries():
            each.set_threads(2)
        with listening(lambda *_: during.update(each.get_threads() for each in libraries())):
            srnf.geodesic(rod, hook, [0.5])
        assert during == {1} and {each.get_threads() for each in libraries()} == {2}
    finally:
        for each, count in zip(libraries(), before, strict=True):
            each.set_threads(count)
