import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster

import srnf_core as srnf
from srnf_core.cli.main import main


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50)
    with cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def local(two_kinds):
    return srnf.distance_matrix(two_kinds[0])


@pytest.mark.slow
def test_the_command_gets_the_same_numbers_from_a_cluster(client, two_kinds, local, tmp_path):
    for number, (mesh, label) in enumerate(zip(*two_kinds, strict=True)):
        srnf.save(tmp_path / "in" / f"{number // 4}-{label}" / f"{number}.obj", mesh)
    assert (
        main(
            [
                "classify",
                str(tmp_path / "in"),
                "--out",
                str(tmp_path),
                "--scheduler",
                client.scheduler.address,
                "--permutations",
                "0",
            ]
        )
        == 0
    )
    table = np.loadtxt(tmp_path / "distances.csv", delimiter=",", skiprows=1, usecols=range(1, 9), encoding="utf-8-sig")
    assert np.allclose(table, local, atol=1e-6)
    assert (tmp_path / "confusion.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_killed_worker_loses_nothing(client, two_kinds, local):
    pids, killed = client.run(os.getpid), []

    def kill_a_busy_worker():
        for _ in range(3000):
            if busy := [
                address for address, tasks in client.processing().items() if any("_tile" in str(task) for task in tasks)
            ]:
                os.kill(pids[busy[0]], signal.SIGKILL)
                return killed.append(busy[0])
            time.sleep(0.01)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    matrix = srnf.distance_matrix(two_kinds[0], executor=client.get_executor(pure=False))
    killer.join()
    assert killed and np.allclose(matrix, local, atol=1e-6)


@pytest.mark.slow
def test_a_worker_without_the_package_is_named(two_kinds, tmp_path, capsys):
    for number, mesh in enumerate(two_kinds[0][:3]):
        srnf.save(tmp_path / "in" / f"{number}.obj", mesh)
    own_port = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, host="127.0.0.1", scheduler_kwargs=own_port, silence_logs=50) as cluster:
        address, options = cluster.scheduler_address, ["--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        worker = subprocess.Popen([sys.executable, "-Im", "dask", "worker", address, *options], cwd=tmp_path)
        try:
            cluster.wait_for_workers(1, timeout=120)
            status = main(["model", str(tmp_path / "in"), "--out", str(tmp_path / "out"), "--scheduler", address])
        finally:
            worker.kill()
            worker.wait()
    assert status != 0 and "lacks srnf. Install it" in capsys.readouterr().err
