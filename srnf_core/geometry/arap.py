"""As-rigid-as-possible deformation (Sorkine and Alexa, 2007) of a graph, with a scale at each node.

Rotations are (3, 3, n), so that each entry is contiguous.
"""

import numpy as np
from scipy import sparse

from ..support.types import Floats, Ints
from .laplacian import differences
from .measures import cross, dot, lengths

_EDGE_WEIGHTS = 0.02, 10.0  # limits, so that a very long or a very short edge neither vanishes nor rules


class Arap:
    """What the local and the global step share. The caller adds its own terms to `laplacian`, and solves."""

    def __init__(self, points: Floats, edges: Ints, mass: Floats) -> None:
        difference = differences(edges, len(points))
        ends, rest = abs(difference), difference @ points
        squared = lengths(rest) ** 2 + 1e-18
        weights = np.clip(ends @ mass / (3 * squared), *_EDGE_WEIGHTS)
        self.laplacian = (difference.T @ sparse.diags(weights) @ difference).tocsc()
        # From positions to each node's covariance of its edges with those at rest; its transpose sums their forces.
        self._covariance = sparse.vstack([ends.T @ sparse.diags(weights * axis) @ difference for axis in rest.T], "csr")
        self._forces = self._covariance.T.tocsr()
        self._spread = ends.T @ (weights * squared) + 1e-30

    def covariances(self, points: Floats) -> Floats:
        """The local step: the rotation nearest to each of these (3, 3, n) is its node's."""
        return np.divide((self._covariance @ points).reshape(3, -1, 3).transpose(2, 0, 1), self._spread, order="C")

    def forces(self, rotations: Floats, scales: Floats) -> Floats:
        """The global step: the (n, 3) right-hand side."""
        return self._forces @ (rotations * (scales / 2)).transpose(1, 2, 0).reshape(-1, 3)


def orthonormal(matrices: Floats) -> Floats:
    """(3, 3, n) rotations near blends of rotations."""
    first = matrices[:, 0] + np.array([[1e-9], [0], [0]])
    first /= np.sqrt(dot(first, first))
    third = cross(first, matrices[:, 1] + np.array([[0], [1e-9], [1e-9]]))
    third /= np.sqrt(dot(third, third))
    return turned_towards(np.stack([first, cross(third, first), third], axis=1), matrices)


def turned_towards(turns: Floats, matrices: Floats) -> Floats:
    """Two steps from `turns` towards the rotations nearest to `matrices`, at a tenth of the cost of an SVD."""
    for _ in range(2):
        torque = cross(turns, matrices).sum(axis=1)
        half = (0.7 * torque / (np.abs(dot(turns, matrices).sum(axis=0)) + np.sqrt(dot(torque, torque)) / 2 + 1e-12))[
            :, None
        ]
        sideways = cross(half, turns)
        turns = turns + (sideways + cross(half, sideways)) * (2 / (1 + dot(half, half)))
    return turns
