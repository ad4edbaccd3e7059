"""A study's groups, covariates and pairs, from the columns of its table; and what their comparison says."""

import re
from argparse import Namespace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..geometry.measures import lengths, vertex_normals
from ..mesh.model import Mesh
from ..support.errors import SrnfError, warn
from ..support.types import Array, Flags, Floats
from .listing import Listing

if TYPE_CHECKING:
    from ..api.statistics.comparing import Comparison, Design

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,2})?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


class Plan(NamedTuple):
    """A comparison of groups, checked and ready to run."""

    included: Flags  # (k,): the shapes that take part
    groups: Array  # their labels, sorted
    design: "Design"
    description: str


class Findings(NamedTuple):
    """What a comparison of groups prints and writes."""

    lines: list[str]
    fields: dict[str, Floats]  # (n,) or (n, 3) values at the mean's vertices
    table: list[tuple[object, ...]]


def _covariate_columns(cells: list[str], name: str) -> Floats:
    """Turn one covariate's k cells into (k, c) columns of the design matrix."""
    cells = [cell.replace("\u2212", "-") for cell in cells]
    words = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
    has_few_levels = 2 * len(set(cells)) <= len(cells) + 1
    if len(words) == len(cells) and has_few_levels:
        return _dummy_columns(cells, name)
    if words:
        raise SrnfError(
            f"The covariate '{name}' has '{words[0]}'. Write plain numbers, or a few words such as F and M."
        )
    return _numeric_column(cells, name)


def _dummy_columns(cells: list[str], name: str) -> Floats:
    """Make an indicator column for each word but the first."""
    if len({cell.casefold() for cell in cells}) < len(set(cells)):
        raise SrnfError(f"The covariate '{name}' has one word in both capitals and small letters. Write it one way.")
    return (np.array(cells)[:, None] == np.unique(cells)[1:]).astype(float)


def _numeric_column(cells: list[str], name: str) -> Floats:
    """Read numbers with decimal points or decimal commas, unless a comma may separate thousands."""
    non_integers = [cell for cell in cells if not cell.lstrip("-+").isdecimal()]
    with_comma = [cell for cell in non_integers if "," in cell]
    has_point = any("." in cell for cell in non_integers)
    may_be_thousands = len(non_integers) < len(cells) and all(map(_MAYBE_THOUSANDS.fullmatch, non_integers))
    if with_comma and (has_point or may_be_thousands):
        raise SrnfError(
            f"The covariate '{name}' has '{with_comma[0]}', which may be thousands. Use decimal points, and no commas."
        )
    return np.array([[float(cell.replace(",", "."))] for cell in cells])


def plan_comparison(listing: Listing, options: Namespace) -> Plan | str:
    """Check a study's design before the long work begins.

    Returns the plan, or a sentence that says why nothing is compared. That is empty if there are no labels.
    """
    from ..api.statistics.comparing import checked_design

    covariates = {name: np.array(listing.column(name, "--covariates")) for name in options.covariates}
    subjects = np.array(listing.column(options.pairs, "--pairs")) if options.pairs else None
    labels = np.array([entry.label for entry in listing.entries])
    included = labels != ""
    for cells in covariates.values():
        included &= cells != ""
    if subjects is not None:
        included &= subjects != ""

    groups, group_sizes = np.unique(labels[included], return_counts=True)
    if not covariates and subjects is None:
        if len(groups) == 0:
            return ""
        if len(groups) < 2 or group_sizes.min() < 2:
            return f"No groups were compared: each takes 2 shapes, and {listing.labelled_by} gives {len(groups)} groups"
    if not included.all():
        names = ", ".join(f"'{listing.entries[index].name}'" for index in np.flatnonzero(~included))
        warn(f"These lack a label, a covariate or a subject, so they are only in the model: {names}.")

    columns = [_covariate_columns(cells[included].tolist(), name) for name, cells in covariates.items()]
    groups, design = checked_design(
        labels[included],
        np.hstack(columns) if columns else None,
        None if subjects is None else subjects[included],
        int(included.sum()),
    )
    description = f"by {listing.labelled_by}"
    if subjects is not None:
        description += f", paired by '{options.pairs}'"
    if covariates:
        description += f", allowing for {', '.join(map(repr, covariates))}"
    return Plan(included, groups, design, description)


def run_comparison(plan: Plan, mean: Mesh, shapes: Floats, permutations: int, seed: int) -> Findings:
    """Test whether the groups differ, as whole shapes and at each vertex.

    Parameters
    ----------
    plan : the result of `plan_comparison`.
    mean : the mean shape, with n vertices.
    shapes : (k, n, 3) positions of all specimens, aligned to the mean.
    permutations : the number of shuffles for the p-values.
    seed : the seed of those shuffles.

    Returns
    -------
    The lines to print, the fields for mean.vtp, and the rows of groups.csv.
    """
    from ..api.statistics.comparing import SIGNIFICANCE_LEVEL, compare_registered

    comparison = compare_registered(mean, shapes[plan.included], plan.groups, plan.design, permutations, seed)
    significant_count = int(np.sum(comparison.corrected_p < SIGNIFICANCE_LEVEL))
    table: list[tuple[object, ...]] = [
        ("shapes", "p_value", "explained", "least_p", "vertices_that_differ"),
        (int(plan.included.sum()), comparison.p_value, comparison.explained, comparison.least_p, significant_count),
    ]
    lines = _summarise(comparison, plan.description, significant_count, SIGNIFICANCE_LEVEL)
    return Findings(lines, _vertex_fields(comparison, mean), table)


def _vertex_fields(comparison: "Comparison", mean: Mesh) -> dict[str, Floats]:
    fields = {"p_value": comparison.vertex_p, "p_corrected": comparison.corrected_p}
    normals = vertex_normals(mean.vertices, mean.faces)
    for group, offsets in zip(comparison.groups[1:], comparison.differences, strict=True):
        name = "difference" if len(comparison.groups) == 2 else f"difference_to_{group}"
        fields[name] = offsets
        fields[f"{name}_length"] = lengths(offsets)
        fields[f"{name}_outward"] = np.einsum("ij,ij->i", offsets, normals)
    return fields


def _summarise(comparison: "Comparison", description: str, significant_count: int, level: float) -> list[str]:
    first_group, *other_groups = (f"'{group}'" for group in comparison.groups)
    heading = f"From {first_group} to {', '.join(other_groups)}, {description}"
    if comparison.least_p >= level:
        return [f"{heading}: nothing can be concluded, since p cannot fall below {comparison.least_p:.2g}"]
    shapes_differ = comparison.p_value < level
    verdict = "the whole shapes differ" if shapes_differ else "no difference of the whole shapes is shown"
    whole_shape = (
        f"{heading}: {verdict}, p = {comparison.p_value:.3g}. "
        f"The groups explain {comparison.explained:.1%} of the variance"
    )
    if shapes_differ and not significant_count:
        vertices = f"The difference is spread out: no single vertex reaches a corrected p of {level}"
    else:
        vertex_count = len(comparison.corrected_p)
        vertices = f"{significant_count} of {vertex_count} vertices differ at a corrected p below {level}"
    return [whole_shape, vertices]
