"""Classification from distances alone (section 4.4). Labels are whole numbers from 0."""

from typing import NamedTuple

import numpy as np

from ..support.types import Floats, Ints

_RANK_TOLERANCE = 1e-9  # of a class's largest eigenvalue


def nearest_neighbour_vote(distances: Floats, labels: Ints, neighbours: int) -> Ints:
    """Classify by the k nearest neighbours. A tie goes to the class with the nearest shape.

    Parameters
    ----------
    distances : (new, known) from each new shape to each known one.
    labels : (known,) the known shapes' classes.
    neighbours : how many shapes vote.

    Returns
    -------
    (new,) labels.
    """
    nearest = np.argsort(distances, axis=1, kind="stable")[:, :neighbours]
    nearest_labels = labels[nearest]
    votes = (nearest_labels[:, :, None] == nearest_labels[:, None]).sum(axis=2)
    return nearest_labels[np.arange(len(nearest)), votes.argmax(axis=1)]


class _Gaussian(NamedTuple):
    """One class of m members, with c principal components."""

    members: Ints  # (m,) indices among the known shapes
    squared_radii: Floats  # (m,) each member's squared distance to the class's mean
    projection: Floats  # (m, c) from inner products with the centred members to scores
    variances: Floats  # (c,)


def _fit_gaussian(distances: Floats, members: Ints, components: int) -> _Gaussian:
    """Find a class's principal components by classical multidimensional scaling."""
    squared = distances[np.ix_(members, members)] ** 2
    squared_radii = squared.mean(axis=1) - squared.mean() / 2
    gram = (squared_radii[:, None] + squared_radii - squared) / 2
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    significant = np.flatnonzero(eigenvalues > _RANK_TOLERANCE * abs(eigenvalues[-1]))
    kept = significant[::-1][:components]
    projection = eigenvectors[:, kept] / np.sqrt(eigenvalues[kept])
    variances = eigenvalues[kept] / max(len(members) - 1, 1)
    return _Gaussian(members, squared_radii, projection, variances)


class ClassGaussians:
    """A Gaussian for each class, on the principal components of its SRNFs.

    Inner products follow from distances, so the PCA needs no common registration. What the
    components leave out has one variance for all classes.

    Parameters
    ----------
    distances : (known, known) between the known shapes.
    labels : (known,) their classes.
    components : the most principal components that a class keeps.
    shrinkage : the variance added along every direction, as a share of the pooled variance within classes.
    """

    def __init__(self, distances: Floats, labels: Ints, components: int, shrinkage: float) -> None:
        self._labels = np.unique(labels)
        self._gaussians = [
            _fit_gaussian(distances, np.flatnonzero(labels == label), components) for label in self._labels
        ]
        scatter = sum(gaussian.squared_radii.sum() for gaussian in self._gaussians)
        degrees_of_freedom = max(len(labels) - len(self._labels), 1)
        self._noise_variance = shrinkage * scatter / degrees_of_freedom + 1e-24

    def predict(self, distances: Floats) -> Ints:
        """Return the likeliest label of each new shape, from (new, known) distances."""
        deviances = [self._deviance(gaussian, distances) for gaussian in self._gaussians]
        return self._labels[np.argmin(deviances, axis=0)]

    def _deviance(self, gaussian: _Gaussian, distances: Floats) -> Floats:
        """Return −2 log of each new shape's likelihood, less a constant that all classes share."""
        noise = self._noise_variance
        squared = distances[:, gaussian.members] ** 2
        squared_to_mean = squared.mean(axis=1) - gaussian.squared_radii.mean()
        inner_products = (squared_to_mean[:, None] + gaussian.squared_radii - squared) / 2
        scores = inner_products @ gaussian.projection
        residual = np.maximum(squared_to_mean - (scores**2).sum(axis=1), 0)
        mahalanobis = (scores**2 / (gaussian.variances + noise)).sum(axis=1) + residual / noise
        log_determinant = np.log1p(gaussian.variances / noise).sum()
        return mahalanobis + log_determinant
