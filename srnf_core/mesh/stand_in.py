"""Stand-ins for a mesh: clusters of its vertices, joined where they touch."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..geometry.laplacian import averaging, row_sums
from ..geometry.measures import lengths, sum_rows, sums, vertex_areas, vertex_normals
from ..geometry.sampling import systematic_sample
from ..geometry.topology import best_in_groups, graph, half_edges, unique_edges
from ..support.types import Floats, Ints


@dataclass
class StandIn:
    points: Floats
    normals: Floats  # means of unit normals, so short where a cluster wraps a thin limb
    mass: Floats
    edges: Ints
    faces: Ints  # where three clusters meet; they need not form a manifold

    @classmethod
    def of_mesh(cls, vertices: Floats, faces: Ints, links: Ints) -> StandIn:
        edges = unique_edges(np.concatenate([half_edges(faces), links]))
        return cls(vertices, vertex_normals(vertices, faces), vertex_areas(vertices, faces) + 1e-30, edges, faces)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def paths(self) -> sparse.csr_matrix:
        """The edges, weighted by length."""
        return graph(
            self.edges, len(self), lengths(self.points[self.edges[:, 0]] - self.points[self.edges[:, 1]]) + 1e-9
        )

    @cached_property
    def around(self) -> sparse.csr_matrix:
        """Which nodes are neighbours; each is its own."""
        return (graph(self.edges, len(self)) + sparse.identity(len(self))).tocsr()

    @cached_property
    def blur(self) -> sparse.csr_matrix:
        return averaging(self.around)

    @cached_property
    def surface_blur(self) -> sparse.csr_matrix:
        """The mean over each node's faces, which leaves out the links between parts."""
        corners = row_sums(self.faces, np.array(1.0), len(self))
        return averaging(corners.T @ corners)

    def means(self, labels: Ints, values: Floats) -> Floats:
        return sum_rows(labels, self.mass[:, None] * values, labels.max() + 1) / np.bincount(labels, self.mass)[:, None]

    def merged(self, labels: Ints) -> StandIn:
        faces = labels[self.faces]
        faces = faces[(faces != faces[:, [1, 2, 0]]).all(axis=1)]
        points, normals = self.means(labels, self.points), self.means(labels, self.normals)
        return StandIn(points, normals, sums(labels, self.mass), unique_edges(labels[self.edges]), faces)

    def clusters(self, count: int, evenness: float = 1.0, rounds: int = 4) -> Ints:
        """A label for each node. Below an `evenness` of 1, dense regions keep more clusters."""
        if count >= len(self):
            return np.arange(len(self))
        first = int(count * (0.6 if rounds > 1 else 0.85))
        seeds = np.unique(systematic_sample(self.mass**evenness, first, 0.37))
        for left in range(rounds, 0, -1):
            distance, labels = self._nearest_seeds(seeds)
            # The clusters that reach farthest are split, which also seeds the tips of thin limbs.
            far = best_in_groups(labels, -np.round(distance, 9))
            far = far[np.argsort(-np.round(distance[far], 9), kind="stable")[: -(-(count - len(seeds)) // left)]]
            off_centre = lengths(self.points - self.means(labels, self.points)[labels])
            seeds = np.union1d(best_in_groups(labels, np.round(off_centre, 9)), far)
        return self._nearest_seeds(seeds)[1]

    def _nearest_seeds(self, seeds: Ints) -> tuple[Floats, Ints]:
        distance, _, source = csgraph.dijkstra(self.paths, indices=seeds, min_only=True, return_predecessors=True)
        return distance, np.searchsorted(seeds, source)

    def interpolation(self, points: Floats, labels: Ints) -> sparse.csr_matrix:
        """Smooth weights that take values from the clusters to the `points` that they were made from."""
        weights = self.around[labels]
        rows = np.repeat(np.arange(len(points)), np.diff(weights.indptr))
        offsets = points.take(rows, axis=0) - self.points.take(weights.indices, axis=0)
        spacing = np.asarray(self.paths.sum(axis=1)).ravel() / np.maximum(np.diff(self.paths.indptr), 1) + 1e-9
        weights.data = (1 + (lengths(offsets) / spacing[labels][rows]) ** 2) ** -4
        return averaging(weights)

    @cached_property
    def chords(self) -> sparse.csr_matrix:
        """Lengths across up to two edges, which straighten the zigzag of paths along single ones."""
        rows, columns = (self.around @ self.around).nonzero()
        return sparse.csr_matrix((lengths(self.points[rows] - self.points[columns]) + 1e-9, (rows, columns)))
