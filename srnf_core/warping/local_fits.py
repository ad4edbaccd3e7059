"""The warp that follows a moving surface, by one small Procrustes problem at each node."""

import numpy as np
from scipy import sparse

from ..geometry.laplacian import factorise, graph_laplacian
from ..geometry.procrustes import nearest_rotation
from ..support.types import Floats
from .graph import DeformationGraph, Warp

_SHARING = 0.05  # how much a node that has trusted samples listens to its neighbours
_RIDGE = 0.08  # of the spread of a node's points: across a flat surface its matrix stays a similarity


def ridge_matrices(covariances: Floats, spreads: Floats, similarities: Floats) -> Floats:
    """Solve for the linear maps that best take some points to others, and are similarities where those say nothing.

    Parameters
    ----------
    covariances : (k, 3, 3) of the moved points with the points at rest.
    spreads : (k, 3, 3) covariances of the points at rest.
    similarities : (k, 3, 3) what the maps are drawn to.
    """
    ridge = _RIDGE * np.trace(spreads, axis1=1, axis2=2)[:, None, None] + 1e-300
    return (covariances + ridge * similarities) @ np.linalg.inv(spreads + ridge * np.eye(3))


class LocalFits:
    """Fits between two placements of a graph's samples, one for each node.

    A node that has no trusted sample, as in a lining or in hair that has no partner, uses the samples of the nodes
    that it hangs from.

    Parameters
    ----------
    graph : the nodes and their m samples.
    trust : (m,) how much each sample counts, from 0 to 1.
    """

    def __init__(self, graph: DeformationGraph, trust: Floats) -> None:
        self._sums = (graph.sample_weights.T @ sparse.diags(graph.samples.mass * (trust + 1e-6))).tocsr()
        totals = np.asarray(self._sums.sum(axis=1)).ravel()
        laplacian = graph_laplacian(graph.edges, len(totals), graph.overlaps)
        self._share_out = factorise(sparse.diags(totals) + _SHARING * laplacian)

    def mean(self, values: Floats) -> Floats:
        """Return the (k, d) weighted means of the samples' (m, d) values."""
        return self._share_out(self._sums @ values)

    def fit(self, start: Floats, end: Floats, *, rigid: bool = False) -> Warp:
        """Return the affine maps, or the `rigid` motions, that best take (m, 3) places of the samples to others."""
        origin = start.mean(axis=0)
        destination = end.mean(axis=0)
        both = np.hstack([end - destination, start - origin])
        means = self.mean(both)
        products = (both[:, :, None] * both[:, None, 3:]).reshape(-1, 18)
        moments = self.mean(products).reshape(-1, 6, 3) - means[:, :, None] * means[:, None, 3:]
        covariances, spreads = moments[:, :3], moments[:, 3:]
        # Samples that all land on one point or line leave the rotation open, so the whole body's rotation settles it.
        overall = both[:, :3].T @ both[:, 3:] / len(both)
        matrices = nearest_rotation(covariances + 1e-6 * overall)
        if not rigid:
            spreads = spreads + 1e-6 * both[:, 3:].var(axis=0).sum() * np.eye(3)
            scales = np.einsum("kij,kij->k", matrices, covariances) / np.trace(spreads, axis1=1, axis2=2)
            matrices = ridge_matrices(covariances, spreads, scales[:, None, None] * matrices)
        return Warp(means[:, 3:] + origin, means[:, :3] + destination, matrices)
