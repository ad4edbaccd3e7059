"""Stand-ins for a mesh: clusters of its vertices, joined where they touch."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..geometry.laplacian import row_stochastic, weighted_sum_matrix
from ..geometry.measures import lengths, sum_by_label, sum_rows_by_label, vertex_areas, vertex_normals
from ..geometry.sampling import systematic_sample
from ..geometry.topology import adjacency_matrix, argmin_by_group, half_edges, unique_edges
from ..support.types import Floats, Ints

_FIRST_SEEDS = 0.6  # of the clusters; the others come from splits
_FIRST_SEEDS_IN_ONE_ROUND = 0.85  # of the clusters
_SEED_OFFSET = 0.37  # of a step of the systematic sample
_TIE_DECIMALS = 9  # distances that agree to so many decimals are a tie, which rounding must not decide


@dataclass
class StandIn:
    """A graph of n nodes that stands for a mesh.

    Attributes
    ----------
    points : (n, 3) positions.
    normals : (n, 3) means of unit normals, so short where a cluster wraps a thin limb.
    mass : (n,) areas.
    edges : (e, 2) node indices.
    faces : (m, 3) node indices, where three clusters meet. They need not form a manifold.
    """

    points: Floats
    normals: Floats
    mass: Floats
    edges: Ints
    faces: Ints

    @classmethod
    def from_mesh(cls, vertices: Floats, faces: Ints, links: Ints) -> StandIn:
        """Make the finest stand-in of a mesh.

        Parameters
        ----------
        vertices : (n, 3) positions.
        faces : (m, 3) vertex indices.
        links : (k, 2) further edges, which join the parts.

        Returns
        -------
        stand_in : with one node for each vertex.
        """
        edges = unique_edges(np.concatenate([half_edges(faces), links]))
        normals = vertex_normals(vertices, faces)
        mass = vertex_areas(vertices, faces) + 1e-30
        return cls(vertices, normals, mass, edges, faces)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def length_graph(self) -> sparse.csr_matrix:
        """The symmetric (n, n) matrix of the edges' lengths."""
        edge_lengths = lengths(self.points[self.edges[:, 0]] - self.points[self.edges[:, 1]])
        return adjacency_matrix(self.edges, len(self), edge_lengths + 1e-9)

    @cached_property
    def adjacency(self) -> sparse.csr_matrix:
        """The (n, n) adjacency matrix, in which each node is its own neighbour too."""
        return (adjacency_matrix(self.edges, len(self)) + sparse.identity(len(self))).tocsr()

    @cached_property
    def chords(self) -> sparse.csr_matrix:
        """The (n, n) distances across up to two edges, which straighten the zigzag of paths along single ones."""
        rows, columns = (self.adjacency @ self.adjacency).nonzero()
        distances = lengths(self.points[rows] - self.points[columns])
        return sparse.csr_matrix((distances + 1e-9, (rows, columns)))

    @cached_property
    def blur(self) -> sparse.csr_matrix:
        """The (n, n) matrix that averages over each node and its neighbours."""
        return row_stochastic(self.adjacency)

    @cached_property
    def surface_blur(self) -> sparse.csr_matrix:
        """The (n, n) matrix that averages over each node's faces, which leaves out the links between parts."""
        incidence = weighted_sum_matrix(self.faces, np.array(1.0), len(self))
        return row_stochastic(incidence.T @ incidence)

    def means(self, labels: Ints, values: Floats) -> Floats:
        """Average values over clusters of nodes, by area.

        Parameters
        ----------
        labels : (n,) cluster of each node.
        values : (n, d) values at the nodes.

        Returns
        -------
        means : (clusters, d).
        """
        weighted_sums = sum_rows_by_label(labels, self.mass[:, None] * values, labels.max() + 1)
        return weighted_sums / np.bincount(labels, self.mass)[:, None]

    def merge_clusters(self, labels: Ints) -> StandIn:
        """Return the coarser stand-in that has one node for each cluster of the (n,) labels."""
        faces = labels[self.faces]
        joins_three_clusters = (faces != faces[:, [1, 2, 0]]).all(axis=1)
        faces = faces[joins_three_clusters]
        points = self.means(labels, self.points)
        normals = self.means(labels, self.normals)
        return StandIn(points, normals, sum_by_label(labels, self.mass), unique_edges(labels[self.edges]), faces)

    def clusters(self, count: int, evenness: float = 1.0, rounds: int = 4) -> Ints:
        """Cluster the nodes by Lloyd's relaxation along the edges, adding seeds in each round.

        Parameters
        ----------
        count : about how many clusters to make.
        evenness : at 1 the clusters have like areas. Below it, dense regions keep more clusters.
        rounds : the number of relaxations.

        Returns
        -------
        labels : (n,) cluster of each node.
        """
        if count >= len(self):
            return np.arange(len(self))
        seed_share = _FIRST_SEEDS if rounds > 1 else _FIRST_SEEDS_IN_ONE_ROUND
        seeds = np.unique(systematic_sample(self.mass**evenness, int(count * seed_share), _SEED_OFFSET))
        for rounds_left in range(rounds, 0, -1):
            distances, labels = self._nearest_seeds(seeds)
            distances = np.round(distances, _TIE_DECIMALS)
            # The clusters that reach farthest are split, which also seeds the tips of thin limbs.
            farthest = argmin_by_group(labels, -distances)
            split_count = math.ceil((count - len(seeds)) / rounds_left)
            new_seeds = farthest[np.argsort(-distances[farthest], kind="stable")[:split_count]]
            off_centre = lengths(self.points - self.means(labels, self.points)[labels])
            central_nodes = argmin_by_group(labels, np.round(off_centre, _TIE_DECIMALS))
            seeds = np.union1d(central_nodes, new_seeds)
        return self._nearest_seeds(seeds)[1]

    def _nearest_seeds(self, seeds: Ints) -> tuple[Floats, Ints]:
        """Return each node's distance to its nearest seed, and that seed's index among the sorted seeds."""
        distances, _, sources = csgraph.dijkstra(
            self.length_graph, indices=seeds, min_only=True, return_predecessors=True
        )
        return distances, np.searchsorted(seeds, sources)

    def interpolation(self, points: Floats, labels: Ints) -> sparse.csr_matrix:
        """Build smooth weights that take values from the nodes to the points that they were clustered from.

        Parameters
        ----------
        points : (k, 3) positions.
        labels : (k,) node of each point.

        Returns
        -------
        weights : (k, n), with rows that sum to one.
        """
        weights = self.adjacency[labels]
        rows = np.repeat(np.arange(len(points)), np.diff(weights.indptr))
        offsets = points.take(rows, axis=0) - self.points.take(weights.indices, axis=0)
        degrees = np.maximum(np.diff(self.length_graph.indptr), 1)
        mean_edge_lengths = np.asarray(self.length_graph.sum(axis=1)).ravel() / degrees + 1e-9
        weights.data = (1 + (lengths(offsets) / mean_edge_lengths[labels][rows]) ** 2) ** -4
        return row_stochastic(weights)
