"""The public entry to comparing groups of shapes."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...geometry.measures import vertex_areas
from ...mesh.model import Mesh, checked_floats, checked_mesh, mesh_from_template
from ...statistics.cache import Cache
from ...statistics.groups import Design, permutation_test
from ...statistics.population import register_population
from ...statistics.specimens import Specimen, measure_specimens
from ...support.blas import one_blas_thread
from ...support.errors import SrnfError, warn
from ...support.labels import merge_spellings
from ...support.progress import stage
from ...support.types import Array, Floats, Ints
from ..arguments import checked_count, checked_meshes

__all__ = [
    "SIGNIFICANCE_LEVEL",
    "Comparison",
    "Design",
    "Specimen",
    "checked_design",
    "compare_groups",
    "compare_registered",
    "measure_specimens",
]

SIGNIFICANCE_LEVEL = 0.05  # a p-value below this is significant


class Comparison(NamedTuple):
    """How groups of shapes differ.

    Attributes
    ----------
    groups : (g,) their labels, sorted.
    p_value : of the whole shape.
    explained : the groups' share of the variance that covariates and pairs leave.
    least_p : the least p-value that this sample and this many permutations could give.
    differences : (g − 1, n, 3) from the first group to each other one, in the meshes' unit.
    vertex_p : (n,) the p-value of each vertex alone.
    corrected_p : (n,) the same, corrected for the family-wise error over all vertices.
    mean : the mean of all shapes, whose n vertices these are.
    """

    groups: Array
    p_value: float
    explained: float
    least_p: float
    differences: Floats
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
    """Test by permutation whether groups differ as whole shapes, and at which vertices of their mean.

    Parameters
    ----------
    meshes : k shapes. Those with other faces than the template are registered with it.
    labels : (k,) each shape's group. It takes two groups or more, of two shapes or more each.
    covariates : (k,) or (k, c) numbers whose effect is taken out first.
    pairs : (k,) each shape's subject. Shapes are then permuted only within a subject.
    remove_size : whether all shapes are first scaled to their mean centroid size.
    template : a mesh that gives its faces and its handedness in place of the first, and does not count as a shape.
    reflect : whether shapes of the opposite handedness are mirrored. A warning names them.
    permutations : how many are drawn.
    seed : of the random generator.
    executor : a `concurrent.futures` executor for the matches. The default is local processes.

    Returns
    -------
    A `Comparison`, with `p_value`, `explained` and `least_p` of the whole shape; the sorted `groups` and their `mean`;
    and at its n vertices the (groups − 1, n, 3) `differences`, and (n,) `vertex_p` and `corrected_p`.
    """
    meshes = checked_meshes(meshes, 3, "A comparison")
    groups, design = checked_design(labels, covariates, pairs, len(meshes))
    permutations = checked_count(permutations, "permutations")
    seed = checked_count(seed, "seed", 0, 2**63)
    if template is not None:
        template = checked_mesh(template, "template")
    with stage(0, 0.9):
        population = register_population(
            meshes, 1, executor, Cache(None), reflect=bool(reflect), template=template, remove_size=bool(remove_size)
        )
    mean = mesh_from_template(population.template, population.weighted_mean(np.ones(len(meshes)), "straight"), "mean")
    with stage(0.9, 1):
        return compare_registered(mean, population.align_with_mean(mean), groups, design, permutations, seed)


def _encode_categories(values: ArrayLike, count: int, name: str) -> tuple[Array, Ints]:
    """Return the distinct values, sorted, and each shape's index among them."""
    array = np.asarray(values)
    # Only NaN differs from itself.
    if array.shape != (count,) or any(value is None or value != value for value in array.tolist()):
        raise SrnfError(f"'{name}' does not have one value for each of the {count} shapes. Pass a flat list of them.")
    if name == "labels" and all(isinstance(value, str) for value in array.tolist()):
        array = np.array(merge_spellings(array.tolist()))
    return np.unique(array, return_inverse=True)


def checked_design(
    labels: ArrayLike, covariates: ArrayLike | None, pairs: ArrayLike | None, count: int
) -> tuple[Array, Design]:
    """Build a study's design from the user's columns, and refuse one that cannot be tested.

    Parameters
    ----------
    labels, covariates, pairs : as for `compare_groups`.
    count : the number of shapes.

    Returns
    -------
    groups : the distinct labels, sorted.
    design : in which the groups are numbered in that order.
    """
    groups, group_indices = _encode_categories(labels, count, "labels")
    if len(groups) < 2 or np.bincount(group_indices).min() < 2:
        raise SrnfError(
            f"A comparison takes two groups or more, of 2 shapes or more each. The labels give {len(groups)}."
        )

    columns = np.empty((count, 0)) if covariates is None else checked_floats(covariates, "'covariates'")
    if columns.ndim not in (1, 2) or len(columns) != count:
        raise SrnfError(f"'covariates' has shape {columns.shape}. Pass a row for each of the {count} shapes.")
    if columns.ndim == 1:
        columns = columns[:, None]

    if pairs is None:
        pairs = np.zeros(count, int)
    subjects, subject_indices = _encode_categories(pairs, count, "pairs")
    unpaired = subjects[np.bincount(subject_indices) == 1]
    if len(unpaired):
        names = ", ".join(f"'{subject}'" for subject in unpaired)
        warn(f"These subjects have one shape, and so add nothing to a paired test: {names}.")

    design = Design(group_indices, columns, subject_indices)
    design.check()
    return groups, design


def compare_registered(
    mean: Mesh, shapes: Floats, groups: Array, design: Design, permutations: int, seed: int
) -> Comparison:
    """Test groups of shapes that are already registered, and warn if no result could be significant.

    Parameters
    ----------
    mean : the shapes' mean, with n vertices.
    shapes : (k, n, 3) rigidly aligned with it.
    groups, design : as `checked_design` gives them.
    permutations : how many are drawn.
    seed : of the random generator.

    Returns
    -------
    What `compare_groups` returns.
    """
    result = permutation_test(shapes, vertex_areas(mean.vertices, mean.faces), design, permutations, seed)
    if result.least_p >= SIGNIFICANCE_LEVEL:
        cause = "The sample is too small" if design.least_p() >= SIGNIFICANCE_LEVEL else "The permutations are too few"
        warn(
            f"{cause} for any p-value to fall below {SIGNIFICANCE_LEVEL}: the least is {result.least_p:.2g}. Add more."
        )
    return Comparison(
        groups=groups,
        p_value=result.p_value,
        explained=result.explained,
        least_p=result.least_p,
        differences=result.offsets,
        vertex_p=result.vertex_p,
        corrected_p=result.corrected_p,
        mean=mean,
    )
