"""A study's steps, on real segmentations; and how often its tests find a difference where there is none."""

import warnings
from argparse import Namespace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

import srnf_core as srnf
from kit.primitives import ball
from srnf_core.geometry.measures import signed_volume

from ..common import in_parallel, research, show

_TRIALS, _SUBJECTS = 200, 16


def _is_mapped(path: Path) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            srnf.parameterise(srnf.load(path))
        except srnf.SrnfError:
            return False
    return True


def _kept_volume(paths: list[Path]) -> float:
    meshes = list(map(srnf.load, paths))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mean, *own = (signed_volume(each.vertices, each.faces) for each in (srnf.karcher_mean(meshes), *meshes))
    return float(mean / np.mean(own))


def _with_no_effect(seed: int) -> dict[str, tuple[bool, bool]]:
    """For each design, whether the whole shape differs, and whether any vertex does."""
    random, base, labels = np.random.default_rng(seed), ball(2, (1, 0.7, 0.4)), np.arange(_SUBJECTS) % 2

    def noise(count: int) -> Any:
        return 0.02 * np.sin(base.vertices @ random.normal(0, 2, (count, 3, 3)))

    ages = labels + random.normal(0, 0.7, _SUBJECTS)
    aged = noise(_SUBJECTS) + ages[:, None, None] * 2 * noise(1)
    designs: dict[str, tuple[Any, dict[str, Any]]] = {
        "two groups": (noise(_SUBJECTS), {}),
        "pairs": (noise(_SUBJECTS) + 3 * noise(_SUBJECTS // 2).repeat(2, 0), {"pairs": np.arange(_SUBJECTS) // 2}),
        "pairs and a covariate": (
            noise(_SUBJECTS) + 3 * noise(_SUBJECTS // 2).repeat(2, 0),
            {"pairs": np.arange(_SUBJECTS) // 2, "covariates": random.normal(size=_SUBJECTS)},
        ),
        "one group older, with age as a covariate": (aged, {"covariates": ages}),
        "  the same without the covariate": (aged, {}),
    }
    found = {}
    for name, (offsets, options) in designs.items():
        meshes = [srnf.Mesh(base.vertices + each, base.faces) for each in offsets]
        result = srnf.compare_groups(meshes, labels, permutations=199, seed=seed, **options)
        found[name] = result.p_value <= 0.05, result.corrected_p.min() <= 0.05
    return found


def run(options: Namespace) -> None:
    paths = sorted(research(options, "hippocampi").glob("sub-ADNI002*.vtk"))
    show("hippocampi mapped onto the sphere", f"{sum(in_parallel(_is_mapped, paths))} of {len(paths)}")
    subjects = [list(visits) for _, visits in groupby(paths, lambda path: path.name.partition("_")[0])]
    kept = in_parallel(_kept_volume, [[visits[visit] for visits in subjects] for visit in range(4)])
    show(f"the volume of the mean of {len(subjects)} people, over theirs", ", ".join(f"{each:.3f}" for each in kept))
    trials = in_parallel(_with_no_effect, range(_TRIALS))
    for name in trials[0]:
        whole, vertices = np.mean([trial[name] for trial in trials], axis=0)
        show(f"false positives, {name}", f"whole shape {whole:.1%}, any vertex {vertices:.1%}")
