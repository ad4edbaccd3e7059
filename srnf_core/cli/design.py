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
    from ..api.statistics.comparing import Design

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,2})?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


def _as_numbers(cells: list[str], name: str) -> Floats:
    """(k, c): a column of numbers as it is, and one of words as a column for each word but the first."""
    cells = [cell.replace("\u2212", "-") for cell in cells]
    odd = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
    if len(odd) == len(cells) and 2 * len(set(cells)) <= len(cells) + 1:
        if len({cell.casefold() for cell in cells}) < len(set(cells)):
            raise SrnfError(
                f"The covariate '{name}' has one word in both capitals and small letters. Write it one way."
            )
        return (np.array(cells)[:, None] == np.unique(cells)[1:]).astype(float)
    if odd:
        raise SrnfError(f"The covariate '{name}' has '{odd[0]}'. Write plain numbers, or a few words such as F and M.")
    marked = [cell for cell in cells if not cell.lstrip("-+").isdecimal()]
    marks = {mark for cell in marked for mark in ".," if mark in cell}
    if len(marks) > 1 or (marks == {","} and len(marked) < len(cells) and all(map(_THOUSANDS.fullmatch, marked))):
        unclear = next(cell for cell in marked if "," in cell)
        raise SrnfError(
            f"The covariate '{name}' has '{unclear}', which may be thousands. Use decimal points, and no commas."
        )
    return np.array([[float(cell.replace(",", "."))] for cell in cells])


class Plan(NamedTuple):
    rows: Flags  # the shapes that take part
    groups: Array
    design: "Design"
    words: str


def planned(listed: Listing, options: Namespace) -> Plan | str:
    """Or why nothing is compared. It is checked before the long work begins."""
    from ..api.statistics.comparing import checked_design

    columns = {name: listed.column(name, "--covariates") for name in options.covariates}
    subjects = listed.column(options.pairs, "--pairs") if options.pairs else None
    labels = np.array([entry.label for entry in listed.entries])
    rows = np.all([np.array(each) != "" for each in (labels, *columns.values(), *filter(None, [subjects]))], axis=0)
    groups, sizes = np.unique(labels[rows], return_counts=True)
    if not (columns or subjects) and (len(groups) < 2 or sizes.min() < 2):
        return (
            f"No groups were compared: each takes 2 shapes, and {listed.labelled_by} gives {len(groups)} groups"
            * bool(len(groups))
        )
    if lacking := [f"'{entry.name}'" for entry, known in zip(listed.entries, rows, strict=True) if not known]:
        warn(f"These lack a label, a covariate or a subject, so they are only in the model: {', '.join(lacking)}.")
    covariates = [_as_numbers(np.array(cells)[rows].tolist(), name) for name, cells in columns.items()]
    found = checked_design(
        labels[rows],
        np.hstack(covariates) if covariates else None,
        subjects and np.array(subjects)[rows],
        int(rows.sum()),
    )
    words = f"by {listed.labelled_by}" + f", paired by '{options.pairs}'" * bool(subjects)
    return Plan(rows, *found, words + f", allowing for {', '.join(map(repr, columns))}" * bool(columns))


class Findings(NamedTuple):
    lines: list[str]
    fields: dict[str, Floats]  # at the mean's vertices
    table: list[tuple[object, ...]]


def findings(plan: Plan, mean: Mesh, shapes: Floats, permutations: int, seed: int) -> Findings:
    from ..api.statistics.comparing import SIGNIFICANCE_LEVEL, compare_registered

    found = compare_registered(mean, shapes[plan.rows], plan.groups, plan.design, permutations, seed)
    fields, differing = (
        {"p_value": found.vertex_p, "p_corrected": found.corrected_p},
        int(np.sum(found.corrected_p < SIGNIFICANCE_LEVEL)),
    )
    normals = vertex_normals(mean.vertices, mean.faces)
    for group, offsets in zip(found.groups[1:], found.differences, strict=True):
        name = "difference" if len(found.groups) == 2 else f"difference_to_{group}"
        fields |= {
            name: offsets,
            f"{name}_length": lengths(offsets),
            f"{name}_outward": np.einsum("ij,ij->i", offsets, normals),
        }
    names = [f"'{group}'" for group in found.groups]
    heading = f"From {names[0]} to {', '.join(names[1:])}, {plan.words}"
    table: list[tuple[object, ...]] = [
        ("shapes", "p_value", "explained", "least_p", "vertices_that_differ"),
        (int(plan.rows.sum()), found.p_value, found.explained, found.least_p, differing),
    ]
    if found.least_p >= SIGNIFICANCE_LEVEL:
        return Findings(
            [f"{heading}: nothing can be concluded, since p cannot fall below {found.least_p:.2g}"], fields, table
        )
    verdict = (
        "the whole shapes differ"
        if found.p_value < SIGNIFICANCE_LEVEL
        else "no difference of the whole shapes is shown"
    )
    lines = [
        f"{heading}: {verdict}, p = {found.p_value:.3g}. The groups explain {found.explained:.1%} of the variance",
        f"{differing} of {len(mean.vertices)} vertices differ at a corrected p below {SIGNIFICANCE_LEVEL}"
        if differing or found.p_value >= SIGNIFICANCE_LEVEL
        else f"The difference is spread out: no single vertex reaches a corrected p of {SIGNIFICANCE_LEVEL}",
    ]
    return Findings(lines, fields, table)
