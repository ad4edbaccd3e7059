"""A morph that starts at one place and spreads along the body, so that each vertex has a time of its own."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from ..geometry.measures import lengths, unit
from ..geometry.topology import adjacency_matrix
from ..mesh.prepared import Prepared
from ..support.types import Floats
from ..warping.graph import DeformationGraph
from ..warping.samples import Samples

_RAGGED = 0.06  # of the whole way: the spread of the front at a raggedness of 1
_WAVELENGTHS = 0.1, 0.3  # of the size
_WAVES = 12
_OTHER_LIMB = 0.1  # of the size: how much farther a sample counts for being on another limb


class Sweep(NamedTuple):
    """Where a change begins, and what its front is like."""

    start: Floats  # (3,) in the world
    width: float  # as a share of the whole way
    raggedness: float  # from 0 to 1


def local_times(arrivals: Floats, width: float, time: float) -> Floats:
    """Return how far each point has changed, from 0 to 1, if the front reaches it at these shares of its way."""
    return np.clip((time * (1 + width) - arrivals) / width, 0, 1)


class Front:
    """When a sweep reaches each place in and around a character. The way leads through the body, not through the air.

    Parameters
    ----------
    mesh : the character at rest.
    drawn : (n, 3) its vertices as it stands when the sweep begins.

    Attributes
    ----------
    arrivals : (n,) from 0 to 1, at its vertices.
    """

    def __init__(self, mesh: Prepared, drawn: Floats, sweep: Sweep) -> None:
        self.width = sweep.width
        self._raggedness = sweep.raggedness
        self._graph = graph = DeformationGraph.of(mesh)
        samples = graph.samples
        steps = lengths(samples.points[samples.edges[:, 0]] - samples.points[samples.edges[:, 1]])
        paths = adjacency_matrix(samples.edges, len(samples.points), steps + 1e-9 * samples.size)
        distances = csgraph.dijkstra(paths, indices=lengths(samples.on.sample(drawn) - sweep.start).argmin())
        is_reached = np.isfinite(distances)
        at_nodes = graph.at_nodes(np.where(is_reached, distances, distances[is_reached].max()))
        self._at_nodes = (at_nodes - at_nodes.min()) / (np.ptp(at_nodes) + 1e-300)
        self.arrivals = self._roughened(graph.vertex_weights @ self._at_nodes, mesh.vertices)

    def shares(self, time: float) -> Floats:
        """Return how far each of the n vertices has changed at a time from 0 to 1."""
        return local_times(self.arrivals, self.width, time)

    def arrivals_on(self, other: Samples, warped: Floats) -> Floats:
        """Return the arrivals at the vertices of another character, which has the (k, 3) `warped` ones on this."""
        own = self._graph.samples
        weight = _OTHER_LIMB * own.size * bool(own.chains.any() and other.chains.any())
        tree = cKDTree(np.hstack([own.points, weight * own.chains]))
        beside = tree.query(np.hstack([warped, weight * other.chains[other.of_vertices]]))[1]
        return self._roughened(self._graph.weights_at(warped, beside) @ self._at_nodes, warped)

    def _roughened(self, arrivals: Floats, points: Floats) -> Floats:
        """The noise is a sum of waves in space, so all layers have the same."""
        random = np.random.default_rng(0)
        samples = self._graph.samples
        wavelengths = samples.size * np.geomspace(*_WAVELENGTHS, _WAVES)
        waves = unit(random.normal(size=(_WAVES, 3))) * (2 * np.pi / wavelengths)[:, None]
        phases = (points - samples.points.mean(axis=0)) @ waves.T + random.uniform(0, 2 * np.pi, _WAVES)
        noise = np.sin(phases).sum(axis=1) / np.sqrt(_WAVES / 2)
        return np.clip(arrivals + _RAGGED * self._raggedness * noise, 0, 1)
