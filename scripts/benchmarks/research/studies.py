"""A study's steps, on made-up segmentations; and how often its tests find a difference where there is none."""

import warnings
from argparse import Namespace
from typing import Any

import numpy as np

import srnf_core as srnf
from kit.primitives import ball
from kit.segmentations import hippocampus, voxel_surface
from srnf_core.geometry.measures import signed_volume

from ..common import in_parallel, show

_SPECIMENS, _TRIALS, _SUBJECTS = 48, 200, 16


def _is_mapped(number: int) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            srnf.parameterise(voxel_surface(*hippocampus(number)))
        except srnf.SrnfError:
            return False
    return True


def _kept_volume(first: int) -> float:
    meshes = [voxel_surface(*hippocampus(number)) for number in range(first, first + 8)]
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
        "one group older, with age as a covariate": (aged, {"covariates": ages}),
        "  the same without the covariate": (aged, {}),
    }
    found = {}
    for name, (offsets, options) in designs.items():
        meshes = [srnf.Mesh(base.vertices + each, base.faces) for each in offsets]
        result = srnf.compare_groups(meshes, labels, permutations=199, seed=seed, **options)
        found[name] = result.p_value <= 0.05, result.corrected_p.min() <= 0.05
    return found


def run(_: Namespace) -> None:
    show("segmentations mapped onto the sphere", f"{sum(in_parallel(_is_mapped, range(_SPECIMENS)))} of {_SPECIMENS}")
    kept = in_parallel(_kept_volume, range(100, 132, 8))
    show("the volume of the mean of 8, over theirs", ", ".join(f"{each:.3f}" for each in kept))
    trials = in_parallel(_with_no_effect, range(_TRIALS))
    for name in trials[0]:
        whole, vertices = np.mean([trial[name] for trial in trials], axis=0)
        show(f"false positives, {name}", f"whole shape {whole:.1%}, any vertex {vertices:.1%}")
