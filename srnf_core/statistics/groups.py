"""Whether groups of registered shapes differ, and where: a linear model, tested by permutation.

What is permuted is the groups' regressor, less what the covariates explain of it (Dekker, Krackhardt and Snijders,
2007). Permuting the shapes' residuals finds far too little in a small paired study with a covariate.
"""

from collections.abc import Iterator
from math import factorial, prod
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from ..geometry.topology import indices_by_label
from ..support.errors import SrnfError
from ..support.progress import report
from ..support.types import Floats, Ints

_BATCH_SIZE = 50  # permutations
_TIE_FACTOR = 1 - 1e-9  # of the observed statistic: a permutation that gives the same groups must reach it
_RANK_TOLERANCE = 1e-8  # of a column's length


class Design(NamedTuple):
    """The design of a study of k shapes.

    Attributes
    ----------
    groups : (k,) each shape's group, numbered from 0.
    covariates : (k, c) numbers whose effect is taken out first.
    subjects : (k,) numbered from 0. Shapes are permuted only within a subject, so all are 0 where none are paired.
    """

    groups: Ints
    covariates: Floats
    subjects: Ints

    def group_indicators(self) -> Floats:
        """Return the (k, groups − 1) dummy variables, with the first group as the baseline."""
        return np.eye(self.groups.max() + 1)[self.groups, 1:]

    def orthonormal_bases(self) -> tuple[Floats, Floats, Floats]:
        """Return (k, rank) bases for the subjects, for what the covariates add, and for what the groups add to both."""
        subject_basis = orth(np.eye(self.subjects.max() + 1)[self.subjects])
        covariate_basis = _extend_basis(subject_basis, self.covariates - self.covariates.mean(axis=0))
        group_basis = _extend_basis(np.hstack([subject_basis, covariate_basis]), self.group_indicators())
        return subject_basis, covariate_basis, group_basis

    def check(self) -> None:
        """Refuse a design in which the groups are confounded, or which leaves no degree of freedom."""
        subject_rank, covariate_rank, group_rank = (basis.shape[1] for basis in self.orthonormal_bases())
        if group_rank < self.groups.max():
            raise SrnfError(
                "The covariates or the pairs already say which group each shape is in, so the groups cannot be "
                "tested. Leave that covariate out, and pair only shapes of different groups."
            )
        if len(self.groups) <= subject_rank + covariate_rank + group_rank:
            raise SrnfError(f"{len(self.groups)} shapes are too few for this design. Add shapes, or drop a covariate.")

    def least_p(self) -> float:
        """Return the least possible p-value: the share of all permutations that give these groups, under any names."""
        counts = np.zeros((self.subjects.max() + 1, self.groups.max() + 1), int)
        np.add.at(counts, (self.subjects, self.groups), 1)
        labellings = prod(_multinomial(subject_counts) for subject_counts in counts)
        # Groups that have the same count in every subject can swap names.
        _, interchangeable = np.unique(counts, axis=1, return_counts=True)
        renamings = prod(factorial(size) for size in interchangeable)
        return renamings / labellings

    def permutation_batches(self, count: int, seed: int) -> Iterator[Ints]:
        """Yield `count` random permutations of the shapes within subjects, in batches of (b, k)."""
        random = np.random.default_rng(seed)
        blocks = indices_by_label(self.subjects)
        for start in range(0, count, _BATCH_SIZE):
            report(start / count, "Shuffling groups")
            batch_size = min(_BATCH_SIZE, count - start)
            orders = np.empty((batch_size, len(self.groups)), int)
            for block in blocks:
                orders[:, block] = random.permuted(np.tile(block, (batch_size, 1)), axis=1)
            yield orders


class GroupDifference(NamedTuple):
    """The result of a permutation test on n vertices.

    Attributes
    ----------
    p_value : of the whole shape.
    explained : the groups' share of the variance that the covariates and subjects leave.
    least_p : the least p-value that this design and this many permutations could give.
    offsets : (groups − 1, n, 3) from the first group to each other one, in the shapes' unit.
    vertex_p : (n,) the p-value of each vertex alone.
    corrected_p : (n,) the same, corrected for the family-wise error over all vertices.
    """

    p_value: float
    explained: float
    least_p: float
    offsets: Floats
    vertex_p: Floats
    corrected_p: Floats


def _multinomial(counts: Ints) -> int:
    return factorial(counts.sum()) // prod(factorial(count) for count in counts)


def _project_out(basis: Floats, columns: Floats) -> Floats:
    return columns - basis @ (basis.T @ columns)


def _extend_basis(basis: Floats, columns: Floats) -> Floats:
    """Return an orthonormal basis of what the columns add to the span of `basis`."""
    remainder = _project_out(basis, columns / (np.linalg.norm(columns, axis=0) + 1e-300))
    is_independent = np.linalg.norm(remainder, axis=0) > _RANK_TOLERANCE
    if not is_independent.any():
        return remainder[:, :0]
    return orth(remainder[:, is_independent], _RANK_TOLERANCE)


def _whiten_vertices(residuals: Floats) -> Floats:
    """Whiten (k, n, 3) residuals by each vertex's covariance over all shapes, which no permutation changes."""
    eigenvalues, eigenvectors = np.linalg.eigh(np.einsum("kni,knj->nij", residuals, residuals))
    deviations = np.sqrt(np.abs(eigenvalues) + 1e-9 * eigenvalues.max() + 1e-300)
    return np.einsum("kni,nij->knj", residuals, eigenvectors) / deviations


class _SumsOfSquares:
    """Sums of squares of (k, n, 3) residuals. Each has n + 1 entries: one for each vertex, and the whole shape last."""

    def __init__(self, residuals: Floats, mass: Floats) -> None:
        count = len(residuals)
        weighted = residuals.reshape(count, -1) * np.sqrt(np.repeat(mass, 3))
        self._gram = weighted @ weighted.T
        whitened = _whiten_vertices(residuals)
        self._total = np.append((whitened**2).sum(axis=(0, 2)), np.trace(self._gram))
        self._whitened = whitened.reshape(count, -1)

    def partial_r_squared(self, group_basis: Floats, nuisance_basis: Floats, orders: Ints) -> Floats:
        """Return the groups' share of what the covariates leave under each of (b, k) permutations, as (b, n + 1)."""
        count, rank = group_basis.shape
        vertex_count = len(self._total) - 1
        bases, strengths, _ = np.linalg.svd(_project_out(nuisance_basis, group_basis[orders]), full_matrices=False)
        regressors = (bases * (strengths > _RANK_TOLERANCE)[:, None]).transpose(0, 2, 1).reshape(-1, count)
        at_vertices = ((regressors @ self._whitened).reshape(len(regressors), vertex_count, 3) ** 2).sum(axis=2)
        whole_shape = np.einsum("ik,ik->i", regressors @ self._gram, regressors)
        squares = np.column_stack([at_vertices, whole_shape])
        return squares.reshape(len(orders), rank, vertex_count + 1).sum(axis=1) / (self._total + 1e-300)


def permutation_test(shapes: Floats, mass: Floats, design: Design, permutations: int, seed: int) -> GroupDifference:
    """Test the groups by Goodall's F on the whole shape, and by Pillai's trace at each vertex.

    A corrected p-value is the share of permutations whose largest statistic, anywhere, reaches the vertex's own.

    Parameters
    ----------
    shapes : (k, n, 3) registered and aligned vertices.
    mass : (n,) vertex areas, which weight the whole shape's statistic.
    design : the groups, covariates and subjects of the k shapes.
    permutations : how many are drawn.
    seed : of the random generator.

    Returns
    -------
    The p-values, and the differences between the groups' means.
    """
    count, vertex_count, _ = shapes.shape
    subject_basis, covariate_basis, group_basis = design.orthonormal_bases()
    nuisance_basis = np.hstack([subject_basis, covariate_basis])
    residuals = _project_out(nuisance_basis, shapes.reshape(count, -1))
    squares = _SumsOfSquares(residuals.reshape(shapes.shape), mass)

    identity = np.arange(count)[None]
    observed = squares.partial_r_squared(group_basis, nuisance_basis, identity)[0]
    thresholds = _TIE_FACTOR * observed
    # The counts start at 1, for the observed order itself.
    exceedances = np.ones(vertex_count + 1)
    maximum_exceedances = np.ones(vertex_count)
    for orders in design.permutation_batches(permutations, seed):
        statistics = squares.partial_r_squared(group_basis, nuisance_basis, orders)
        exceedances += (statistics >= thresholds).sum(axis=0)
        maxima = statistics[:, :-1].max(axis=1, keepdims=True)
        maximum_exceedances += (maxima >= thresholds[:-1]).sum(axis=0)

    least_p = max(design.least_p(), 1 / (permutations + 1))
    p_values = np.maximum(exceedances / (permutations + 1), least_p)
    offsets = np.linalg.pinv(_project_out(nuisance_basis, design.group_indicators())) @ residuals
    return GroupDifference(
        p_value=float(p_values[-1]),
        explained=float(observed[-1]),
        least_p=least_p,
        offsets=offsets.reshape(-1, vertex_count, 3),
        vertex_p=p_values[:-1],
        corrected_p=np.maximum(maximum_exceedances / (permutations + 1), least_p),
    )
