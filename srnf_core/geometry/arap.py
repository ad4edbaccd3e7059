"""As-rigid-as-possible deformation (Sorkine and Alexa, 2007) of a graph, with a scale at each node.

Rotations are (3, 3, n), so that each entry is contiguous.
"""

import numpy as np
from scipy import sparse

from ..support.types import Floats, Ints
from .laplacian import incidence_matrix
from .measures import cross, dot, lengths

# Limits, so that a very long or a very short edge neither vanishes nor rules.
_MIN_EDGE_WEIGHT = 0.02  # area over squared length
_MAX_EDGE_WEIGHT = 10.0  # area over squared length


class Arap:
    """What the local and the global step share. The caller adds its own terms to `laplacian`, and solves.

    Parameters
    ----------
    points : (n, 3) rest positions of the nodes.
    edges : (e, 2) node indices.
    mass : (n,) area of each node.
    """

    def __init__(self, points: Floats, edges: Ints, mass: Floats) -> None:
        difference = incidence_matrix(edges, len(points))
        incidence = abs(difference)
        rest_edges = difference @ points
        squared_lengths = lengths(rest_edges) ** 2 + 1e-18
        weights = np.clip(incidence @ mass / (3 * squared_lengths), _MIN_EDGE_WEIGHT, _MAX_EDGE_WEIGHT)
        self.laplacian = (difference.T @ sparse.diags(weights) @ difference).tocsc()
        # From positions to each node's covariance of its edges with those at rest; its transpose sums their forces.
        axis_blocks = [incidence.T @ sparse.diags(weights * axis) @ difference for axis in rest_edges.T]
        self._to_covariances = sparse.vstack(axis_blocks, "csr")
        self._to_forces = self._to_covariances.T.tocsr()
        self._rest_variances = incidence.T @ (weights * squared_lengths) + 1e-30

    def covariances(self, points: Floats) -> Floats:
        """Compute the matrices of the local step.

        Parameters
        ----------
        points : (n, 3) deformed positions.

        Returns
        -------
        covariances : (3, 3, n). A node's best rotation is the one nearest to its matrix.
        """
        covariances = (self._to_covariances @ points).reshape(3, -1, 3).transpose(2, 0, 1)
        return np.divide(covariances, self._rest_variances, order="C")

    def forces(self, rotations: Floats, scales: Floats) -> Floats:
        """Compute the right-hand side of the global step.

        Parameters
        ----------
        rotations : (3, 3, n) rotation of each node.
        scales : (n,) uniform scale of each node.

        Returns
        -------
        forces : (n, 3) right-hand side for `laplacian`.
        """
        return self._to_forces @ (rotations * (scales / 2)).transpose(1, 2, 0).reshape(-1, 3)


def orthonormalise(matrices: Floats) -> Floats:
    """Return the (3, 3, n) rotations near (3, 3, n) blends of rotations, starting from Gram-Schmidt."""
    x_axis = matrices[:, 0] + np.array([[1e-9], [0], [0]])
    x_axis /= np.sqrt(dot(x_axis, x_axis))
    z_axis = cross(x_axis, matrices[:, 1] + np.array([[0], [1e-9], [1e-9]]))
    z_axis /= np.sqrt(dot(z_axis, z_axis))
    y_axis = cross(z_axis, x_axis)
    return refine_rotations(np.stack([x_axis, y_axis, z_axis], axis=1), matrices)


def refine_rotations(rotations: Floats, matrices: Floats) -> Floats:
    """Take two steps towards the rotations nearest to some matrices, at a tenth of the cost of an SVD.

    Parameters
    ----------
    rotations : (3, 3, n) estimates to start from.
    matrices : (3, 3, n) matrices whose rotations are sought.

    Returns
    -------
    rotations : (3, 3, n) better estimates.
    """
    for _ in range(2):
        torque = cross(rotations, matrices).sum(axis=1)
        alignment = np.abs(dot(rotations, matrices).sum(axis=0))
        # The step is a Gibbs vector, the axis times the tangent of half the angle, so it needs no trigonometry.
        gibbs = (0.7 * torque / (alignment + np.sqrt(dot(torque, torque)) / 2 + 1e-12))[:, None]
        sideways = cross(gibbs, rotations)
        rotations = rotations + (sideways + cross(gibbs, sideways)) * (2 / (1 + dot(gibbs, gibbs)))
    return rotations
