"""Timing, memory, printing and the data sets."""

import multiprocessing
import os
import re
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from kit.blender.installing import blender_with_extension, leave
from srnf_core.support.blas import one_blas_thread

SHREC_CLASSES = {
    "human": 1, "glasses": 41, "airplane": 61, "ant": 81, "octopus": 121, "table": 141, "teddy": 161,
    "hand": 181, "pliers": 201, "fish": 221, "bird": 241, "armadillo": 281, "four-legged": 381,
}  # fmt: skip
_WITH_HANDLES = 5, 49, 93, 121, 133, 163, 187
_RESEARCH = {
    "remeshed": "SGA18_orientation_BCICP_dataset/Dataset",
    "faust": "Intrinsic-Symmetry-Curve-Generation-/Trilateral/Mesh/faust",
    "shrec": "Intrinsic-Symmetry-Curve-Generation-/Trilateral/Mesh/SCB/Data/watertight_shrec07",
    "smal": "DUO-FM/data/SMAL_r",
    "makehuman": "makehuman-assets",
    "hippocampi": "deformetrica_metric_learning/examples/longitudinal_atlas/landmark/3d/hippocampi/data",
    "grids": "SRNF/sample_surfaces",
}


def show(name: str, value: str) -> None:
    print(f"{name:<58} {value}", flush=True)


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


@contextmanager
def threads(count: int) -> Iterator[None]:
    os.environ["SRNF_THREADS"] = str(count)
    try:
        yield
    finally:
        del os.environ["SRNF_THREADS"]


def _with_peak(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = work(*arguments)
    return result, int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def peak_memory(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result, and the most megabytes that a fresh process held for it. Linux only."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def in_parallel(work: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
    """The processes fill the cores, so the BLAS gets no threads of its own."""
    with one_blas_thread(), ProcessPoolExecutor() as pool:
        return list(pool.map(work, *arguments))


def research(options: Namespace, name: str) -> Path:
    if options.research is None or not (options.research / _RESEARCH[name]).is_dir():
        sys.exit(f"This section needs --research, a folder that holds {_RESEARCH[name]}. See docs/benchmarks.md.")
    return options.research / _RESEARCH[name]


def shrec_numbers(*classes: str) -> list[int]:
    firsts = [SHREC_CLASSES[name] for name in classes or SHREC_CLASSES]
    return [number for first in firsts for number in range(first, first + 20, 2) if number not in _WITH_HANDLES]


def turned(mesh: srnf.Mesh, seed: int) -> srnf.Mesh:
    return srnf.Mesh(
        mesh.vertices @ Rotation.random(None, np.random.default_rng(seed)).as_matrix(), mesh.faces, name=mesh.name
    )


def animals(data: Path, name: str) -> list[srnf.Mesh]:
    """The cat or the lion, at rest and in nine poses."""
    return [
        srnf.load(data / "cat-lion" / f"{name}-{pose}.obj") for pose in ("reference", *(f"0{n}" for n in range(1, 10)))
    ]


def summary(values: Iterable[float]) -> str:
    listed = np.array(list(values))
    return f"mean {listed.mean():.2f}, median {np.median(listed):.2f}, worst {listed.max():.2f} ({len(listed)})"


def in_blender(work: Callable[[Any, Namespace], None]) -> Callable[[Namespace], None]:
    """For a section that needs the bpy module with the extension installed."""

    def run(options: Namespace) -> None:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            work(blender_with_extension(Path(folder)), options)
        leave(0)

    return run
