"""The public entry to comparing groups of shapes."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...geometry.measures import vertex_areas
from ...mesh.model import Mesh, checked_mesh, made_like, numbers
from ...statistics.cache import Cache
from ...statistics.groups import Design, difference
from ...statistics.population import gathered
from ...statistics.specimens import Specimen, specimens
from ...support.blas import one_blas_thread
from ...support.errors import SrnfError, warn
from ...support.progress import stage
from ...support.types import Array, Floats, Ints
from ..arguments import checked_count, checked_meshes

__all__ = ["LEVEL", "Comparison", "Design", "Specimen", "checked_design", "compare_groups", "compared", "specimens"]

LEVEL = 0.05


class Comparison(NamedTuple):
    groups: Array  # their labels, sorted
    p_value: float  # of the whole shape
    explained: float  # the groups' share of the variance that covariates and pairs leave
    least_p: float  # that the sample could give
    differences: Floats  # (groups − 1, n, 3): from the first group to each other one
    vertex_p: Floats
    corrected_p: Floats
    mean: Mesh


@one_blas_thread()
def compare_groups(
    meshes: Sequence[Mesh],
    labels: ArrayLike,
    *,
    covariates: ArrayLike | None = None,
    pairs: ArrayLike | None = None,
    remove_size: bool = False,
    template: Mesh | None = None,
    reflect: bool = False,
    permutations: int = 999,
    seed: int = 0,
    executor: Executor | None = None,
) -> Comparison:
    """Whether the groups that `labels` name differ as whole shapes, and at which vertices of their mean.

    `covariates` are (k,) or (k, c) numbers whose effect is taken out first. `pairs` names each shape's subject, and
    shapes are then shuffled only within a subject.
    """
    listed = checked_meshes(meshes, 3, "A comparison")
    groups, design = checked_design(labels, covariates, pairs, len(listed))
    permutations, seed = checked_count(permutations, "permutations"), checked_count(seed, "seed", 0, 2**63)
    with stage(0, 0.9):
        template = None if template is None else checked_mesh(template, "template")
        found = gathered(
            listed, 1, executor, Cache(None), reflect=bool(reflect), template=template, remove_size=bool(remove_size)
        )
    mean = made_like(found.template, found.mean(np.ones(len(listed)), "straight"), "mean")
    with stage(0.9, 1):
        return compared(mean, found.aligned(mean), groups, design, permutations, seed)


def _coded(values: ArrayLike, count: int, name: str) -> tuple[Array, Ints]:
    own = np.asarray(values)
    if own.shape != (count,) or any(each is None or each != each for each in own.tolist()):
        raise SrnfError(f"'{name}' does not have one value for each of the {count} shapes. Pass a flat list of them.")
    return np.unique(own, return_inverse=True)


def checked_design(
    labels: ArrayLike, covariates: ArrayLike | None, pairs: ArrayLike | None, count: int
) -> tuple[Array, Design]:
    groups, codes = _coded(labels, count, "labels")
    if len(groups) < 2 or np.bincount(codes).min() < 2:
        raise SrnfError(
            f"A comparison takes two groups or more, of 2 shapes or more each. The labels give {len(groups)}."
        )
    columns = np.empty((count, 0)) if covariates is None else numbers(covariates, "'covariates'")
    if columns.ndim not in (1, 2) or len(columns) != count:
        raise SrnfError(f"'covariates' has shape {columns.shape}. Pass a row for each of the {count} shapes.")
    names, subjects = _coded([0] * count if pairs is None else pairs, count, "pairs")
    if lone := ", ".join(f"'{name}'" for name in names[np.bincount(subjects) == 1]):
        warn(f"These subjects have one shape, and so add nothing to a paired test: {lone}.")
    return groups, Design(codes, columns[:, None] if columns.ndim == 1 else columns, subjects).checked()


def compared(mean: Mesh, shapes: Floats, groups: Array, design: Design, permutations: int, seed: int) -> Comparison:
    found = difference(shapes, vertex_areas(mean.vertices, mean.faces), design, permutations, seed)
    if found.least_p >= LEVEL:
        cause = "The sample is too small" if design.least_p() >= LEVEL else "The permutations are too few"
        warn(f"{cause} for any p-value to fall below {LEVEL}: the least is {found.least_p:.2g}. Add more.")
    return Comparison(groups, *found, mean)
