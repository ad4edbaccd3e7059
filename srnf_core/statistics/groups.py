"""Whether groups of registered shapes differ, and where: a linear model, tested by permuting its residuals.

The residuals are those of the model without the groups (Freedman and Lane, 1983).
"""

from collections.abc import Iterator
from math import factorial, prod
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from ..geometry.topology import members
from ..support.errors import SrnfError
from ..support.progress import report
from ..support.types import Floats, Ints

_BATCH = 50
_TIED = 1 - 1e-9  # a shuffle that gives the same groups must count as reaching them


class Design(NamedTuple):
    groups: Ints  # numbered from 0
    covariates: Floats  # (k, c)
    subjects: Ints  # shapes are shuffled only within one; all are 0 where none are paired

    def indicators(self) -> Floats:
        return np.eye(self.groups.max() + 1)[self.groups, 1:]

    def bases(self) -> tuple[Floats, Floats, Floats]:
        """Orthonormal columns for the subjects, for what the covariates add, and for what the groups add to both."""
        subjects = orth(np.eye(self.subjects.max() + 1)[self.subjects])
        covariates = _beside(subjects, self.covariates - self.covariates.mean(axis=0))
        return subjects, covariates, _beside(np.hstack([subjects, covariates]), self.indicators())

    def checked(self) -> "Design":
        ranks = [basis.shape[1] for basis in self.bases()]
        if ranks[2] < self.groups.max():
            raise SrnfError(
                "The covariates or the pairs already say which group each shape is in, so the groups cannot be "
                "tested. Leave that covariate out, and pair only shapes of different groups."
            )
        if len(self.groups) <= sum(ranks):
            raise SrnfError(f"{len(self.groups)} shapes are too few for this design. Add shapes, or drop a covariate.")
        return self

    def least_p(self) -> float:
        """The share of all shuffles that give these very groups, under any names."""
        counts = np.zeros((self.subjects.max() + 1, self.groups.max() + 1), int)
        np.add.at(counts, (self.subjects, self.groups), 1)
        shuffles = prod(factorial(row.sum()) // prod(map(factorial, row)) for row in counts)
        return prod(map(factorial, np.unique(counts, axis=1, return_counts=True)[1])) / shuffles

    def shuffles(self, count: int, seed: int) -> Iterator[Ints]:
        """(b, k) orders, a batch at a time."""
        random, blocks = np.random.default_rng(seed), members(self.subjects)
        for done in range(0, count, _BATCH):
            report(done / count, "Shuffling groups")
            orders = np.empty((min(_BATCH, count - done), len(self.groups)), int)
            for block in blocks:
                orders[:, block] = random.permuted(np.tile(block, (len(orders), 1)), axis=1)
            yield orders


class Difference(NamedTuple):
    p_value: float  # of the whole shape
    explained: float  # the groups' share of the variance that the covariates and subjects leave
    least_p: float  # that this design and these shuffles could give
    offsets: Floats  # (groups − 1, n, 3): from the first group to each other one
    vertex_p: Floats
    corrected_p: Floats  # for the many vertices


def _without(basis: Floats, columns: Floats) -> Floats:
    return columns - basis @ (basis.T @ columns)


def _beside(basis: Floats, columns: Floats) -> Floats:
    """An orthonormal basis of what the columns add."""
    left = _without(basis, columns / (np.linalg.norm(columns, axis=0) + 1e-300))
    return orth(left[:, kept], 1e-8) if (kept := np.linalg.norm(left, axis=0) > 1e-8).any() else left[:, :0]


def difference(shapes: Floats, mass: Floats, design: Design, permutations: int, seed: int) -> Difference:
    """For (k, n, 3) aligned shapes: Goodall's F on the whole, weighted by `mass`, and Pillai's trace at each vertex.

    A corrected p-value is the share of shuffles whose largest statistic, anywhere, reaches the vertex's own.
    """
    count, (subjects, covariates, effect) = len(shapes), design.bases()
    nuisance = np.hstack([subjects, covariates])
    residuals = _without(nuisance, shapes.reshape(count, -1))
    weighted = residuals * np.sqrt(np.repeat(mass, 3))
    gram, local = weighted @ weighted.T, residuals.reshape(shapes.shape)
    values, axes = np.linalg.eigh(np.einsum("kni,knj->nij", local, local))
    # Each vertex is whitened by its covariance over all shapes, which no shuffle changes.
    white = np.einsum("kni,nij->knj", local, axes) / np.sqrt(np.abs(values) + 1e-9 * values.max() + 1e-300)
    totals, white = np.append((white**2).sum(axis=(0, 2)), np.trace(gram)), white.reshape(count, -1)

    def squares(basis: Floats, orders: Ints) -> Floats:
        """(b, n + 1): what the shuffled basis explains at each vertex, and last of the whole."""
        rows = basis[orders].transpose(0, 2, 1).reshape(-1, count)
        at_vertices = ((rows @ white).reshape(len(rows), len(mass), 3) ** 2).sum(axis=2)
        both = np.column_stack([at_vertices, np.einsum("ik,ik->i", rows @ gram, rows)])
        return both.reshape(len(orders), basis.shape[1], len(totals)).sum(axis=1)

    def shares(orders: Ints) -> Floats:
        return squares(effect, orders) / np.maximum(totals - squares(covariates, orders), 1e-12 * totals + 1e-300)

    own, reached, anywhere = shares(np.arange(count)[None])[0], np.ones(len(totals)), np.ones(len(mass))
    for shuffled in map(shares, design.shuffles(permutations, seed)):
        reached += (shuffled >= _TIED * own).sum(axis=0)
        anywhere += (shuffled[:, :-1].max(axis=1, keepdims=True) >= _TIED * own[:-1]).sum(axis=0)
    least = max(design.least_p(), 1 / (permutations + 1))
    reached, anywhere = (np.maximum(each / (permutations + 1), least) for each in (reached, anywhere))
    offsets = np.linalg.pinv(_without(nuisance, design.indicators())) @ residuals
    return Difference(
        float(reached[-1]), float(own[-1]), least, offsets.reshape(-1, len(mass), 3), reached[:-1], anywhere
    )
