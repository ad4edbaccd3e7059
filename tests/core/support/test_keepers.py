import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from srnf_core.support.keepers import ThreadOwned


def test_what_one_thread_asks_for_and_another_drops_is_freed_where_it_was_made():
    threads, freed = [], threading.Event()

    class Factor:
        def __init__(self):
            threads.append(threading.get_ident())

        def __del__(self):
            threads.append(threading.get_ident())
            freed.set()

    with ThreadPoolExecutor(1) as pool:
        kept = pool.submit(ThreadOwned, Factor).result()
    del kept
    assert freed.wait(10) and threads[0] == threads[1]


def test_an_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        ThreadOwned(lambda: 1 / 0)
