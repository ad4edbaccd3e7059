"""Decisions from distances alone (section 4.4). Labels are numbers from 0."""

import numpy as np

from ..support.types import Floats, Ints


def nearest_vote(distances: Floats, labels: Ints, neighbours: int) -> Ints:
    """`distances` run from each new shape to each known one. A tie goes to the class with the nearest shape."""
    nearest = labels[np.argsort(distances, axis=1, kind="stable")[:, :neighbours]]
    votes = (nearest[:, :, None] == nearest[:, None]).sum(axis=2)
    return nearest[np.arange(len(nearest)), votes.argmax(axis=1)]


class ClassGaussians:
    """A Gaussian for each class, on the principal components of its SRNFs.

    Inner products follow from distances, so the PCA needs no common registration. What the
    components leave out has one variance for all classes.
    """

    def __init__(self, distances: Floats, labels: Ints, components: int, shrinkage: float) -> None:
        self._classes = []
        spread = 0.0
        for label in np.unique(labels):
            members = np.flatnonzero(labels == label)
            squared = distances[np.ix_(members, members)] ** 2
            to_mean = squared.mean(axis=1) - squared.mean() / 2  # each member's squared distance to the class mean
            values, vectors = np.linalg.eigh((to_mean[:, None] + to_mean - squared) / 2)
            kept = np.flatnonzero(values > 1e-9 * abs(values[-1]))[::-1][:components]
            variances = values[kept] / max(len(members) - 1, 1)
            self._classes.append((label, members, to_mean, vectors[:, kept] / np.sqrt(values[kept]), variances))
            spread += to_mean.sum()
        self._noise = shrinkage * spread / max(len(labels) - len(self._classes), 1) + 1e-24

    def predict(self, distances: Floats) -> Ints:
        costs = []
        for _, members, to_mean, axes, variances in self._classes:
            squared = distances[:, members] ** 2
            own = squared.mean(axis=1) - to_mean.mean()
            scores = (own[:, None] + to_mean - squared) / 2 @ axes
            residual = np.maximum(own - (scores**2).sum(axis=1), 0)
            mahalanobis = (scores**2 / (variances + self._noise)).sum(axis=1) + residual / self._noise
            costs.append(mahalanobis + np.log1p(variances / self._noise).sum())
        return np.array([entry[0] for entry in self._classes])[np.argmin(costs, axis=0)]
