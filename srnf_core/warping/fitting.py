"""Fitting a warp to goals, by alternating a linear solve for the nodes with a local fit of their matrices."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..geometry.laplacian import factorise, incidence_matrix
from ..geometry.measures import apply_matrices
from ..geometry.procrustes import nearest_rotation
from ..support.types import Floats, Ints
from .graph import DeformationGraph, Warp
from .local_fits import ridge_matrices

_SMALLEST_SCALE = 0.1  # of the whole warp's
_YIELDING = 0.7  # the share of its stretch that a node keeps without resisting, so that a limb may get long and thin
_INERTIA = 0.02  # how much a node's last rotation counts, which settles it where its neighbours lie on a line


class Goals(NamedTuple):
    """Points that a warp should take to given places."""

    weights: sparse.csr_matrix  # (g, k), which tie the points to the nodes
    points: Floats  # (g, 3)
    places: Floats  # (g, 3)
    strength: Floats  # (g,) as an area

    @classmethod
    def for_samples(cls, graph: DeformationGraph, rows: Ints, places: Floats, strength: Floats) -> "Goals":
        """Return goals for some of a graph's samples. `strength` is a factor on their mass."""
        samples = graph.samples
        return cls(graph.sample_weights[rows], samples.points[rows], places, strength * samples.mass[rows])

    @classmethod
    def joined(cls, several: list["Goals"]) -> "Goals":
        """Return the goals of all these together."""
        weights, points, places, strength = zip(*several, strict=True)
        return cls(sparse.vstack(weights, "csr"), np.vstack(points), np.vstack(places), np.concatenate(strength))


class Fitter:
    """Improves a warp step by step. It keeps the space around each node as similar to itself as the goals allow.

    Parameters
    ----------
    graph : the nodes.
    start : the first guess, which should have the limbs' rotations about right.
    scale : how much larger the whole result is.

    Attributes
    ----------
    warp : the result so far.
    shrinking : (k,) from 0 to 1, how far the space around each node is drawn together.
    firmness : (k,) a factor on the stiffness at each node.
    """

    def __init__(self, graph: DeformationGraph, start: Warp, scale: float) -> None:
        self.graph = graph
        self.scale = scale
        self.shrinking: Floats = np.zeros(len(graph.nodes))
        self.firmness: Floats = np.ones(len(graph.nodes))
        self._incidence = incidence_matrix(graph.edges, len(graph.nodes))
        self._ends = abs(self._incidence)
        self._rest_edges = self._incidence @ graph.nodes
        self._spreads = self._covariances(self._rest_edges)
        self._normals = graph.samples.normals(graph.samples.mesh.vertices)
        self._rotations = self._first_rotations = nearest_rotation(start.matrices)
        self.place_nodes(start.positions + apply_matrices(start.matrices, graph.nodes - start.nodes))

    def warped_samples(self) -> tuple[Floats, Floats]:
        """Return the (m, 3) positions and outward unit normals that the graph's samples have now."""
        weights = self.graph.sample_weights
        return self.warp.apply(weights, self.graph.samples.points), self.warp.carry_normals(weights, self._normals)

    def step(self, goals: list[Goals], stiffness: float, rounds: int = 2) -> None:
        """Move towards the goals. At a `stiffness` of 1, the warp resists change over one spacing of the nodes."""
        graph = self.graph
        weights, points, places, strength = Goals.joined(goals)
        springs = self._incidence.T @ sparse.diags(stiffness * self.firmness[graph.edges].min(axis=1) * graph.overlaps)
        pulls = weights.T @ sparse.diags(strength)
        solve = factorise(pulls @ weights + springs @ self._incidence + sparse.diags(1e-9 * graph.mass))
        for _ in range(rounds):
            edge_maps = (self._ends @ self._wanted.reshape(-1, 9) / 2).reshape(-1, 3, 3)
            strains = apply_matrices(edge_maps, self._rest_edges) - self._incidence @ self.warp.positions
            misses = places - self.warp.apply(weights, points)
            self.place_nodes(self.warp.positions + solve(pulls @ misses + springs @ strains))

    def keep_form(self, shares: Floats) -> None:
        """Let the space around some nodes be as it was, only larger by `scale`. `shares` are (k,), from 0 to 1."""
        self._wanted += shares[:, None, None] * (self.scale * self._rotations - self._wanted)

    def _covariances(self, edge_vectors: Floats) -> Floats:
        """Each node's (3, 3) covariance of these vectors with its edges at rest."""
        products = edge_vectors[:, :, None] * (self.graph.overlaps[:, None] * self._rest_edges)[:, None, :]
        return (self._ends.T @ products.reshape(-1, 9)).reshape(-1, 3, 3)

    def place_nodes(self, positions: Floats) -> None:
        """Give the nodes these positions, and each the matrix that takes its neighbours nearest to theirs."""
        covariances = self._covariances(self._incidence @ positions)
        variances = np.trace(self._spreads, axis1=1, axis2=2) + 1e-300
        rotations = nearest_rotation(covariances + _INERTIA * self.scale * variances[:, None, None] * self._rotations)
        smallest = _SMALLEST_SCALE * self.scale
        scales = np.maximum(np.einsum("kij,kij->k", rotations, covariances) / variances, smallest)
        matrices = ridge_matrices(covariances, self._spreads, scales[:, None, None] * rotations)
        self.warp = Warp(self.graph.nodes, positions, matrices)
        self._rotations = rotations
        wanted = _YIELDING * matrices + (1 - _YIELDING) * scales[:, None, None] * rotations
        # What is drawn in keeps the rotation of its root, so that it shrinks without curling.
        self._wanted = wanted + self.shrinking[:, None, None] * (smallest * self._first_rotations - wanted)
