"""Mapping a genus-0 mesh onto the sphere, and sampling it there."""

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.closest_points import SurfacePoints
from ..geometry.measures import normalise_to_unit_area, unit, vertex_areas
from ..geometry.procrustes import nearest_rotation
from ..geometry.topology import half_edges, twin_half_edges
from ..mesh.prepared import Prepared
from ..support.errors import SrnfError
from ..support.progress import report, stage
from ..support.types import Flags, Floats, Ints
from .closing import close_to_sphere
from .collapse import Layer, collapse_layers, independent_set
from .grid import grid_of
from .harmonics import HarmonicEvaluator, harmonic_transform
from .mending import mend_defects
from .stretch import StretchEnergy, triple_products

_TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
_TRIAL_DEGREE = 34  # of the harmonics that test a map
_MAX_ATTEMPTS = 4
_TOLERANCE = 0.0075  # the mean distance from the vertices to those harmonics, at unit area
_EXTRA_MASS = 0.35  # of the area: what each further attempt adds where the harmonics fell short
_MAX_GLOBAL_SOLVE = 3000  # vertices; past this the spread is settled, and only neighbourhoods need relaxing
_SPLIT_STEP = 0.4  # of the distance at which a split vertex would flip a face
_MIN_SAMPLE_ROWS = 96


class SphereMap:
    """A one-to-one map of a genus-0 mesh onto the unit sphere. Small defects are mended and holes are capped first.

    Attributes
    ----------
    mesh : the user's mesh.
    directions : (n, 3) a unit vector for each of the user's vertices.
    sphere, faces : the mended, closed mesh on the unit sphere, as (v, 3) vertices and (m, 3) triangles.
    """

    def __init__(self, mesh: Prepared) -> None:
        self.mesh = mesh.mesh
        self._surface = mend_defects(mesh.surface, mesh.label)
        points, self.faces = close_to_sphere(self._surface, mesh.label)
        unit_area_points, _, _ = normalise_to_unit_area(points, self.faces)
        self.sphere = _embed_for_harmonics(unit_area_points, self.faces)
        if not (triple_products(self.sphere[self.faces]) > 0).all():
            raise SrnfError(f"{mesh.label} has faces too thin to map onto a sphere. Remesh it.")
        self.directions = self.sphere[self._surface.welded]
        self._nodes_by_rows: dict[int, SurfacePoints] = {}

    def coefficients(self, values: Floats, degree: int) -> Floats:
        """Expand functions on the mesh in spherical harmonics.

        Parameters
        ----------
        values : (n, k) at the user's vertices.
        degree : the highest degree.

        Returns
        -------
        (degree + 1, 2, k, degree + 1) coefficients.
        """
        vertex_values = values[self._surface.originals]
        cap_faces = self.faces[len(self._surface.faces) :]
        cap_values = []
        for centre in range(len(vertex_values), len(self.sphere)):
            rim = cap_faces[cap_faces[:, 2] == centre, 0]
            cap_values.append(vertex_values[rim].mean(axis=0))

        # Sampled finely, so that detail past the degree averages out instead of aliasing.
        rows = max(_MIN_SAMPLE_ROWS, 4 * (degree + 1))
        if rows not in self._nodes_by_rows:
            self._nodes_by_rows[rows] = _locate_grid_nodes(self.sphere, self.faces, rows)
        samples = self._nodes_by_rows[rows].sample(np.vstack([vertex_values, *cap_values]))
        return harmonic_transform(degree, rows).analyse(samples.T.reshape(-1, rows, 2 * rows))

    def at_vertices(self, coefficients: Floats) -> Floats:
        """Evaluate the harmonics of k functions at the user's vertices, as (n, k)."""
        return HarmonicEvaluator(coefficients)(self.directions.T).T


def _locate_grid_nodes(sphere: Floats, faces: Ints, rows: int) -> SurfacePoints:
    return locate_on_sphere(sphere, faces, grid_of(rows).directions.reshape(3, -1).T)


def _embed_for_harmonics(points: Floats, faces: Ints) -> Floats:
    """Embed a mesh of unit area, and give more room to thin tips, which have so little that harmonics cut them off."""
    mass = vertex_areas(points, faces)
    attempts = []
    for attempt in range(_MAX_ATTEMPTS):
        with stage(attempt / _MAX_ATTEMPTS, (attempt + 1) / _MAX_ATTEMPTS):
            sphere = embed_in_sphere(points, faces, mass)
        errors = _truncation_errors(points, faces, sphere)
        attempts.append((errors.mean(), sphere))
        if errors.mean() < _TOLERANCE:
            break
        shortfall = np.maximum(errors - _TOLERANCE, 0) * np.sqrt(mass)
        mass = mass / mass.sum() + _EXTRA_MASS * shortfall / shortfall.sum()
    _, best_sphere = min(attempts, key=lambda result: result[0])
    return best_sphere


def _truncation_errors(points: Floats, faces: Ints, sphere: Floats) -> Floats:
    """Return the distance from each vertex to the surface that the trial's harmonics give through this map."""
    rows = 3 * _TRIAL_DEGREE
    transform = harmonic_transform(_TRIAL_DEGREE, rows)
    samples = _locate_grid_nodes(sphere, faces, rows).sample(points)
    truncated = transform.synthesise(transform.analyse(samples.T.reshape(3, rows, -1)))
    distances, _ = cKDTree(truncated.reshape(3, -1).T).query(points)
    return distances


def embed_in_sphere(points: Floats, faces: Ints, mass: Floats) -> Floats:
    """Embed a mesh in the unit sphere from coarse to fine (Praun and Hoppe, 2003).

    The collapses are undone a layer at a time. Each vertex returns where it flips no face, and all then relax.

    Parameters
    ----------
    points : (n, 3) vertex positions.
    faces : (m, 3) triangles of a closed manifold of genus 0.
    mass : (n,) vertex areas. The sphere is shared out in proportion to them.

    Returns
    -------
    (n, 3) unit vectors.
    """
    *layers, tetrahedron = collapse_layers(points, faces, mass)
    orientation = np.sign(triple_products(_TETRAHEDRON[tetrahedron.faces])[0])
    sphere = _TETRAHEDRON * orientation
    random = np.random.default_rng(0)
    for index, layer in enumerate(reversed(layers)):
        report(index / len(layers), "Mapping onto the sphere")
        count = len(layer.vertices)
        is_new = np.isin(np.arange(count), layer.removed)
        sphere = _split_vertices(sphere, layer, is_new)

        energy = StretchEnergy(points[layer.vertices], layer.faces, layer.mass)
        energy.relax_vertices(sphere, is_new, sweeps=3)
        is_small = count <= _MAX_GLOBAL_SOLVE
        if is_small:
            is_finest = index == len(layers) - 1
            energy.relax_all(sphere, steps=6 if is_finest else 2)

        edges = half_edges(layer.faces)
        unrelaxed = ~is_new
        local_rounds = 1 if is_small else 3
        for _ in range(local_rounds):
            free = independent_set(edges, unrelaxed, random.permutation(count))
            if free.any():
                energy.relax_vertices(sphere, free, sweeps=1)
            unrelaxed &= ~free

    # The sphere is rotated onto the mesh, so that like meshes get like maps.
    covariance = (vertex_areas(points, faces) * points.T) @ sphere
    return sphere @ nearest_rotation(covariance).T


def _split_vertices(coarse_sphere: Floats, layer: Layer, is_new: Flags) -> Floats:
    """Undo a layer's collapses. Each new vertex leaves its target into the wedge where its two flat faces gain area."""
    sphere = np.empty((len(is_new), 3))
    sphere[~is_new] = coarse_sphere

    # There is one row for each corner at a new vertex.
    split_of_vertex = np.full(len(sphere), -1)
    split_of_vertex[layer.removed] = np.arange(len(layer.removed))
    face, corner = np.nonzero(split_of_vertex[layer.faces] >= 0)
    split = split_of_vertex[layer.faces[face, corner]]
    edge_start = layer.faces[face, (corner + 1) % 3]
    edge_end = layer.faces[face, (corner + 2) % 3]
    # A face flips when the vertex crosses the great circle through the opposite edge.
    edge_normals = unit(np.cross(sphere[edge_start], sphere[edge_end] - sphere[edge_start]))
    is_flat = (edge_start == layer.targets[split]) | (edge_end == layer.targets[split])

    origins = sphere[layer.targets]
    directions: Floats = np.zeros_like(origins)
    np.add.at(directions, split[is_flat], edge_normals[is_flat])
    directions = unit(directions)

    clearance = np.einsum("ij,ij->i", edge_normals, origins[split])
    clearance_rate = np.einsum("ij,ij->i", edge_normals, directions[split])
    is_closing = ~is_flat & (clearance_rate < 0)
    max_step = np.ones(len(origins))
    np.minimum.at(max_step, split[is_closing], -clearance[is_closing] / clearance_rate[is_closing])
    sphere[layer.removed] = unit(origins + _SPLIT_STEP * max_step[:, None] * directions)
    return sphere


def locate_on_sphere(sphere: Floats, faces: Ints, directions: Floats) -> SurfacePoints:
    """Find the spherical triangle that holds each direction, by a stochastic walk from a near one.

    Parameters
    ----------
    sphere : (n, 3) unit vectors.
    faces : (m, 3) triangles that cover the sphere once.
    directions : (k, 3) unit vectors.

    Returns
    -------
    The corners and barycentric weights of the k points.
    """
    corners = sphere[faces]
    edge_normals = np.cross(corners, corners[:, [1, 2, 0]] - corners)  # edge i runs from corner i to the next
    twins, _ = twin_half_edges(faces)
    face_across = np.empty(faces.size, np.int64)
    face_across[twins] = twins[:, ::-1] // 3

    _, face = cKDTree(unit(corners.sum(axis=1))).query(directions)
    active = np.arange(len(directions))
    random = np.random.default_rng(0)
    for _ in range(len(faces)):
        beyond_edge = np.einsum("kij,kj->ki", edge_normals[face[active]], directions[active]) < -1e-18
        is_outside = beyond_edge.any(axis=1)
        active = active[is_outside]
        if not len(active):
            break
        beyond_edge = beyond_edge[is_outside]
        # A fixed choice of edge can walk in circles.
        priorities = np.where(beyond_edge, 1 + random.random(beyond_edge.shape), 0)
        face[active] = face_across[3 * face[active] + priorities.argmax(axis=1)]

    edge_heights = np.einsum("kij,kj->ki", edge_normals[face], directions)
    weights = np.maximum(edge_heights[:, [1, 2, 0]], 1e-300)
    return SurfacePoints(faces[face], weights / weights.sum(axis=1, keepdims=True))
