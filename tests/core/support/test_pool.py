"""The default pool of processes, as users' scripts meet it."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from srnf_core.statistics.pool import map_unordered

ROOT = Path(__file__).parents[3]
HEAD = "import multiprocessing, os, time\nfrom srnf_core.statistics.pool import LocalProcesses, map_unordered\n"


def run_script(folder, text):
    """Wait for the script and for every process that has its standard output, and return what they printed."""
    (folder / "script.py").write_text(HEAD + text)
    variables = {**os.environ, "PYTHONPATH": str(ROOT), "SRNF_THREADS": "2"}
    command = [sys.executable, folder / "script.py"]
    return subprocess.run(command, env=variables, capture_output=True, text=True, timeout=100).stdout


def test_a_script_needs_no_main_guard(tmp_path):
    script = "print(os.getpid() in dict(map_unordered(os.getpid, [(), ()], None, '')).values())"
    assert run_script(tmp_path, script) == "False\n"


def test_the_processes_end_when_their_parent_is_killed(tmp_path):
    script = """
pool = LocalProcesses(1)
print(pool.submit(abs, -3).result(), flush=True)
pool.submit(time.sleep, 200)
time.sleep(0.2)
os._exit(1)
"""
    assert run_script(tmp_path, script) == "3\n"


def test_a_daemon_process_does_the_work_itself(tmp_path):
    script = """
def squares():
    return sorted(map_unordered(pow, [(2, 2), (3, 2)], None, ""))

if __name__ == "__main__":
    with multiprocessing.Pool(1) as pool:
        print(pool.apply(squares))
"""
    assert run_script(tmp_path, script) == "[(0, 4), (1, 9)]\n"


def test_an_error_reaches_the_caller_and_ends_the_other_tasks(monkeypatch):
    monkeypatch.setenv("SRNF_THREADS", "2")
    start = time.monotonic()
    with pytest.raises(ValueError, match="non-negative"):
        list(map_unordered(time.sleep, [(200,), (-1,)], None, ""))
    assert time.monotonic() - start < 100
