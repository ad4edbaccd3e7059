"""The deformation graph of Sumner, Schmid and Pauly (2007): nodes whose affine maps are blended to move any point."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..geometry.laplacian import row_stochastic, weighted_sum_matrix
from ..geometry.measures import apply_matrices, lengths, unit
from ..geometry.topology import adjacency_matrix
from ..mesh.prepared import Prepared
from ..support.types import Floats, Ints
from .samples import Samples, sample_layers

# Lengths are in spacings of the nodes.
_APART = 0.95  # the least distance between two nodes that are neighbours along the body
_RADIUS = 2.1  # in space, at which a node's weight ends
_DETOUR = 2.4, 3.6  # along the body, over which it ends
_NODES_AT_ONCE = 256
_POINTS_AT_ONCE = 50_000


class Warp(NamedTuple):
    """An affine map at each node. A point x near node k goes to `positions[k] + matrices[k] @ (x - nodes[k])`."""

    nodes: Floats  # (k, 3)
    positions: Floats  # (k, 3)
    matrices: Floats  # (k, 3, 3)

    def apply(self, weights: sparse.csr_matrix, points: Floats) -> Floats:
        """Move (n, 3) points, which the (n, k) weights tie to the nodes."""
        shifts = self.positions - np.einsum("kij,kj->ki", self.matrices, self.nodes)
        return np.einsum("nij,nj->ni", self.linear_part(weights), points) + weights @ shifts

    def carry_normals(self, weights: sparse.csr_matrix, normals: Floats) -> Floats:
        """Return what becomes of (n, 3) unit normals at the points that the weights tie to the nodes."""
        columns = self.linear_part(weights).transpose(2, 0, 1)
        cofactors = np.stack([np.cross(columns[axis - 2], columns[axis - 1]) for axis in range(3)], axis=2)
        return unit(apply_matrices(cofactors, normals))

    def linear_part(self, weights: sparse.csr_matrix) -> Floats:
        """The (n, 3, 3) blended matrices, which carry small offsets such as those of shape keys."""
        return (weights @ self.matrices.reshape(-1, 9)).reshape(-1, 3, 3)


class DeformationGraph:
    """Nodes on a character, and the weights that tie its samples and its vertices to them.

    A weight depends only on the point's place in space, so all layers move alike and keep their order. But it ends
    where the way along the body is long, so two fingers or two thighs move apart.

    Attributes
    ----------
    nodes, spacing, mass : (k, 3) positions, (k,) distances between them, and (k,) the area that each moves.
    sample_weights, vertex_weights : (m, k) and (n, k) sparse matrices, whose rows sum to 1.
    edges, overlaps : (e, 2) pairs of nodes, and (e,) the area that each pair shares.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self.node_samples, self._owners = _spread_nodes(samples)
        self.nodes = samples.points[self.node_samples]
        self.spacing = samples.spacing[self.node_samples]
        self._gates = _gates(samples, self.node_samples)
        self.sample_weights = self.weights_at(samples.points, np.arange(len(samples.points)))
        self.vertex_weights = self.weights_at(samples.mesh.vertices, samples.of_vertices)

        overlaps = self.sample_weights.T @ sparse.diags(samples.mass) @ self.sample_weights
        bridges = self._owners[samples.edges]
        overlaps += adjacency_matrix(bridges, len(self.nodes), 0.01 * samples.mass[samples.edges].min(axis=1))
        overlaps = sparse.triu(overlaps, 1).tocoo()
        self.edges = np.column_stack([overlaps.row, overlaps.col])
        self.overlaps = overlaps.data
        self.mass = self.sample_weights.T @ samples.mass

    @staticmethod
    def of(mesh: Prepared) -> "DeformationGraph":
        """Return the mesh's graph, which is the same one for each stage of a job."""
        if not isinstance(mesh.deformation_graph, DeformationGraph):
            mesh.deformation_graph = DeformationGraph(sample_layers(mesh))
        return mesh.deformation_graph

    def weights_at(self, points: Floats, beside: Ints) -> sparse.csr_matrix:
        """The (n, k) weights of any (n, 3) points, each of which goes with the sample that it is `beside`."""
        starts = range(0, max(len(points), 1), _POINTS_AT_ONCE)
        blocks = [slice(start, start + _POINTS_AT_ONCE) for start in starts]
        return sparse.vstack([self._weights(points[block], beside[block]) for block in blocks], "csr")

    def _weights(self, points: Floats, beside: Ints) -> sparse.csr_matrix:
        weights = self._gates[beside]
        offsets = np.repeat(points, np.diff(weights.indptr), axis=0) - self.nodes[weights.indices]
        squared = np.einsum("ij,ij->i", offsets, offsets) / (_RADIUS * self.spacing[weights.indices]) ** 2
        weights.data *= np.maximum(1 - squared, 0) ** 3
        # A stray point that no node reaches still has one to go with.
        last_resort = weighted_sum_matrix(self._owners[beside, None], np.array([1e-9]), len(self.nodes))
        return row_stochastic(weights + last_resort)

    def at_nodes(self, values: Floats) -> Floats:
        """The mean of one value of the samples around each node."""
        return self.sample_weights.T @ (self.samples.mass * values) / self.mass


def _spread_nodes(samples: Samples) -> tuple[Ints, Ints]:
    """Poisson disk sampling along the body. Returns the nodes' samples, and for each sample a node that is near."""
    count = len(samples.points)
    adjacency = adjacency_matrix(samples.edges, count) + sparse.identity(count)
    near = (adjacency @ adjacency).tocsr()
    rows = np.repeat(np.arange(count), np.diff(near.indptr))
    near.data = lengths(samples.points[rows] - samples.points[near.indices]) < _APART * samples.spacing[rows]
    near.eliminate_zeros()
    nodes: list[int] = []
    owners = np.full(count, -1)
    for sample in np.argsort(~samples.shows, kind="stable").tolist():
        if owners[sample] < 0:
            owners[near.indices[near.indptr[sample] : near.indptr[sample + 1]]] = len(nodes)
            nodes.append(sample)
    return np.array(nodes), owners


def _gates(samples: Samples, nodes: Ints) -> sparse.csr_matrix:
    """(samples, nodes): 1 where the way along the body is short, falling smoothly to 0 where it is a detour."""
    points, edges = samples.points, samples.edges
    steps = lengths(points[edges[:, 0]] - points[edges[:, 1]]) + 1e-9 * samples.size
    paths = adjacency_matrix(edges, len(points), steps)
    blocks = []
    order = np.argsort(samples.spacing[nodes], kind="stable")
    for block in np.array_split(nodes[order], 1 + len(nodes) // _NODES_AT_ONCE):
        spacing = samples.spacing[block]
        distances = csgraph.dijkstra(paths, indices=block, limit=_DETOUR[1] * spacing.max())
        node, sample = np.nonzero(distances < _DETOUR[1] * spacing[:, None])
        in_reach = lengths(points[sample] - points[block[node]]) < (_RADIUS + 0.6) * spacing[node]
        node, sample = node[in_reach], sample[in_reach]
        share = np.interp(distances[node, sample] / spacing[node], _DETOUR, (1, 0))
        blocks.append(sparse.csr_matrix((share**2 * (3 - 2 * share), (node, sample)), distances.shape))
    return sparse.vstack(blocks, "csr")[np.argsort(order)].T.tocsr()
