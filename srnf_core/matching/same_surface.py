"""Finding a copy of a surface, however it is numbered, cut or placed."""

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.measures import diagonal, lengths
from ..geometry.procrustes import Similarity, fit_similarity
from ..support.types import Floats

_NEIGHBOURS = 7  # points in a descriptor
_SAMPLES = 400  # points of the copy that are tried
_MOST_POINTS = 200_000  # that get a descriptor
_TOLERANCE = 2e-5  # of the diagonal: the rounding of a text file
_ROUGH = 30  # times the tolerance, before a fit
_PLAUSIBLE = 10  # times the tolerance, for three points
_NEARLY_ALL = 0.9  # share of the samples that must be inliers
_DISTINCT = 0.7  # share of the samples that must have a partner to themselves
_ALIKE = 1e-3  # distance between two descriptors
_ALIKE_SHARE = 0.1  # of the descriptors that must be so alike
_TWIN_ALIKE = 2e-3  # distance to the second nearest descriptor, which may be a mirror twin's
_RANSAC_TRIES = 200  # (Fischler and Bolles, 1981)


def align_copy(source: Floats, target: Floats) -> Similarity | None:
    """Find the transform between two sets of points, if nearly all of the fewer are among the others.

    Parameters
    ----------
    source, target : (n, 3) and (m, 3) positions, in any order.

    Returns
    -------
    The transform from the target to the source, or None.
    """
    if len(target) > len(source):
        reverse = align_copy(target, source)
        return None if reverse is None else reverse.inverse()
    if len(target) <= _NEIGHBOURS:
        return None
    tree = cKDTree(source, balanced_tree=False)
    tolerance = _TOLERANCE * diagonal(source)
    samples = target[np.linspace(0, len(target) - 1, min(_SAMPLES, len(target))).astype(int)]

    def refine(transform: Similarity) -> Similarity | None:
        distances, nearest = tree.query(transform(samples), distance_upper_bound=_ROUGH * tolerance)
        inliers = np.isfinite(distances)
        if inliers.mean() < _NEARLY_ALL:
            return None
        if len(np.unique(nearest[inliers])) < _DISTINCT * len(samples):
            return None  # shrunk to a dot, anything lies on anything
        transform = fit_similarity(samples[inliers], source[nearest[inliers]])
        distances, _ = tree.query(transform(samples), distance_upper_bound=tolerance)
        return transform if np.mean(distances < tolerance) > _NEARLY_ALL else None

    identity = Similarity(np.eye(3), 1.0, np.zeros(3), np.zeros(3))
    if refined := refine(identity):
        return refined

    keypoints = source[:: 1 + len(source) // _MOST_POINTS]
    descriptor_tree = cKDTree(_descriptors(keypoints, tree), balanced_tree=False)
    sample_descriptors = _descriptors(samples, cKDTree(target, balanced_tree=False))
    differences, partners = descriptor_tree.query(sample_descriptors, 2)
    if np.quantile(differences[:, 0], _ALIKE_SHARE) > _ALIKE:
        return None
    best_rows = np.argsort(differences[:, 0])[: max(len(samples) // 8, 4)]
    random = np.random.default_rng(0)
    for _ in range(_RANSAC_TRIES):
        rows = random.choice(best_rows, 3, replace=False)
        # On a symmetric surface a point has two partners, and only one set of them is reached by a rotation.
        columns = np.where(differences[rows, 1] < _TWIN_ALIKE, random.integers(0, 2, 3), 0)
        goals = keypoints[partners[rows, columns]]
        transform = fit_similarity(samples[rows], goals)
        is_plausible = transform.scale > 0 and lengths(transform(samples[rows]) - goals).max() < _PLAUSIBLE * tolerance
        refined = refine(transform) if is_plausible else None
        if refined is not None:
            return refined
    return None


def _descriptors(points: Floats, tree: cKDTree) -> Floats:
    """The distances to each point's nearest others, as shares of the last, which no similarity changes."""
    distances = tree.query(points, _NEIGHBOURS + 1)[0][:, 1:]
    return distances[:, :-1] / (distances[:, -1:] + 1e-300)
