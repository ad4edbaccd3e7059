"""The stiff part of a head's fit: a smooth field that slides the template along the scan until their shapes agree.

The displacement is a Gaussian process (Lüthi and others, "Gaussian Process Morphable Models", 2018). Each closest
point tells only how far the skin must move along its normal, so nothing holds a cheek back from where the nose and the
brow draw it.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from ..geometry.measures import unit
from ..support.types import Floats, Ints
from ..warping.fitting import Fitter, Goals
from .scans import Scan

# Lengths are shares of the template's size.
_SCALES = (0.25, 0.012), (0.08, 0.004), (0.03, 0.001)  # the width and the standard deviation of each part of the field
_NOISES = np.geomspace(0.02, 0.001, 7)  # the standard deviation of a closest point, in each round
_REACHES = np.geomspace(0.05, 0.012, len(_NOISES))  # a point that is further from the scan counts less
_FEATURE_NOISE = 0.01  # the standard deviation of a place that the faces' points give
_OBSERVED = 1200  # samples; the time grows with their cube
_OBSERVED_FEATURES = 50


def slide_onto(scan: Scan, fitter: Fitter, drawn: Ints, features: Goals) -> None:
    """Move the fitter's nodes by the likeliest smooth field that lays the template on the scan.

    Parameters
    ----------
    scan : where the template goes.
    fitter : holds the warp, which must have aligned the two already.
    drawn : the samples that are drawn to the scan.
    features : where the points around the eyes, the nose and the lips should go.
    """
    size = fitter.graph.samples.size * fitter.scale
    rows = _evenly(drawn, _OBSERVED)
    chosen = _evenly(np.arange(len(features.points)), _OBSERVED_FEATURES)
    nodes = fitter.warp.positions

    # A feature is three observations, one along each axis.
    feature_starts = np.repeat(fitter.warp.apply(features.weights[chosen], features.points[chosen]), 3, axis=0)
    feature_places = np.repeat(features.places[chosen], 3, axis=0)
    feature_axes = np.tile(np.eye(3), (len(chosen), 1))
    feature_variances = np.repeat(_FEATURE_NOISE**2 * features.strength.max() / features.strength[chosen], 3)

    starts = np.vstack([fitter.warped_samples()[0][rows], feature_starts])
    covariances = _covariances(starts / size, starts / size)
    node_covariances = _covariances(nodes / size, starts / size)
    for noise, reach in zip(_NOISES, _REACHES, strict=True):
        points, normals = fitter.warped_samples()
        closest, weights = scan.correspondences(points[rows], normals[rows], reach * size)
        directions = np.vstack([unit(normals[rows] + closest.normals), feature_axes]).astype(np.float32)
        observed = np.einsum("ij,ij->i", np.vstack([closest.places, feature_places]) - starts, directions)
        system = covariances * (directions @ directions.T)
        system[np.diag_indices(len(starts))] += np.r_[noise**2 / (weights + 1e-6), feature_variances]
        factor = cho_factor(system.T, overwrite_a=True, check_finite=False)
        forces = cho_solve(factor, observed.astype(np.float32), check_finite=False)[:, None] * directions
        fitter.place_nodes(nodes + node_covariances @ forces)


def _evenly(rows: Ints, count: int) -> Ints:
    return rows[np.unique(np.linspace(0, len(rows) - 1, count).astype(int))]


def _covariances(first: Floats, second: Floats) -> Floats:
    """A sum of Matérn kernels of order 5/2, in single precision."""
    distances = cdist(first, second).astype(np.float32)
    total = np.zeros_like(distances)
    for width, deviation in _SCALES:
        scaled = 2 / width * distances
        total += deviation**2 * (1 + scaled + scaled**2 / 3) * np.exp(-scaled)
    return total
