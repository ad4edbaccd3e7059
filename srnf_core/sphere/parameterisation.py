"""Mapping a genus-0 mesh onto the sphere, and sampling it there."""

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.closest_points import FacePoints
from ..geometry.measures import normalised, unit, vertex_areas
from ..geometry.procrustes import nearest_rotation
from ..geometry.topology import half_edges, twin_half_edges
from ..mesh.prepared import Prepared
from ..support.errors import SrnfError
from ..support.progress import report, stage
from ..support.types import Floats, Ints
from .closing import closed_sphere
from .collapse import Layer, collapse_layers, independent
from .grid import grid_of
from .harmonics import Evaluator, transform_of
from .mending import mended
from .stretch import Stretch, volumes

_TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
_TRIAL_DEGREE, _ATTEMPTS, _GOOD_ENOUGH = 34, 4, 0.0075
_SOLVED_WHOLE = 3000  # vertices; past this the spread is settled, and only neighbourhoods need relaxing


class SphereMap:
    """A mesh on the unit sphere. `directions` has one for each of the user's vertices."""

    def __init__(self, mesh: Prepared) -> None:
        self.mesh, self._surface = mesh.mesh, mended(mesh.surface, mesh.label)
        points, self.faces = closed_sphere(self._surface, mesh.label)
        self.sphere = _spread(normalised(points, self.faces)[0], self.faces)
        if not (volumes(self.sphere[self.faces]) > 0).all():
            raise SrnfError(f"{mesh.label} has faces too thin to map onto a sphere. Remesh it.")
        self.directions = self.sphere[self._surface.welded]
        self._located: dict[int, FacePoints] = {}

    def coefficients(self, values: Floats, degree: int) -> Floats:
        """The harmonics of (n, k) values at the user's vertices."""
        own = values[self._surface.originals]
        caps = self.faces[len(self._surface.faces) :]
        centres = [own[caps[caps[:, 2] == centre, 0]].mean(axis=0) for centre in range(len(own), len(self.sphere))]
        # Sampled finely, so that detail past the degree averages out instead of aliasing.
        rows = max(96, 4 * (degree + 1))
        if rows not in self._located:
            self._located[rows] = locate(self.sphere, self.faces, grid_of(rows).directions.reshape(3, -1).T)
        samples = self._located[rows].sample(np.vstack([own, *centres]))
        return transform_of(degree, rows).analyse(samples.T.reshape(-1, rows, 2 * rows))

    def at_vertices(self, coefficients: Floats) -> Floats:
        return Evaluator(coefficients)(self.directions.T).T


def _spread(points: Floats, faces: Ints) -> Floats:
    """A thin tip has little area, and harmonics would cut it off. Where they do, it is given more room."""
    mass, rows = vertex_areas(points, faces), 3 * _TRIAL_DEGREE
    best: tuple[float, Floats] | None = None
    for attempt in range(_ATTEMPTS):
        with stage(attempt / _ATTEMPTS, (attempt + 1) / _ATTEMPTS):
            sphere = embedded(points, faces, mass)
        samples = locate(sphere, faces, grid_of(rows).directions.reshape(3, -1).T).sample(points)
        cut = transform_of(_TRIAL_DEGREE, rows).analyse(samples.T.reshape(3, rows, -1))
        lost = cKDTree(transform_of(_TRIAL_DEGREE, rows).synthesise(cut).reshape(3, -1).T).query(points)[0]
        if best is None or lost.mean() < best[0]:
            best = lost.mean(), sphere
        if lost.mean() < _GOOD_ENOUGH:
            break
        extra = np.maximum(lost - _GOOD_ENOUGH, 0) * np.sqrt(mass)
        mass = mass / mass.sum() + 0.35 * extra / extra.sum()
    assert best is not None
    return best[1]


def embedded(points: Floats, faces: Ints, mass: Floats) -> Floats:
    """The collapses undone in turn: each vertex returns where it flips nothing, and all then relax."""
    *layers, last = collapse_layers(points, faces, mass)
    sphere = _TETRAHEDRON * np.sign(volumes(_TETRAHEDRON[last.faces])[0])
    random = np.random.default_rng(0)
    for number, layer in enumerate(reversed(layers)):
        report(number / len(layers), "Mapping onto the sphere")
        count = len(layer.vertices)
        returned = np.isin(np.arange(count), layer.removed)
        coarse, sphere = sphere, np.empty((count, 3))
        sphere[~returned] = coarse
        _put_back(sphere, layer)
        stretch = Stretch(points[layer.vertices], layer.faces, layer.mass)
        stretch.relax(sphere, returned, 3)
        if count <= _SOLVED_WHOLE:
            stretch.descend(sphere, 2 if number + 1 < len(layers) else 6)
        edges, waiting = half_edges(layer.faces), ~returned
        for _ in range(3 if count > _SOLVED_WHOLE else 1):
            movers = independent(edges, waiting, random.permutation(count))
            if movers.any():
                stretch.relax(sphere, movers, 1)
            waiting &= ~movers
    # Turned to face the way the mesh does, so that like meshes get like maps.
    return sphere @ nearest_rotation((vertex_areas(points, faces) * points.T) @ sphere).T


def _put_back(sphere: Floats, layer: Layer) -> None:
    """Each returning vertex leaves its partner into the wedge where its two flat faces gain area."""
    slot = np.full(len(sphere), -1)
    slot[layer.removed] = np.arange(len(layer.removed))
    which, corner = np.nonzero(slot[layer.faces] >= 0)
    owner = slot[layer.faces[which, corner]]
    second, third = (layer.faces[which, (corner + turn) % 3] for turn in (1, 2))
    walls, start = unit(np.cross(sphere[second], sphere[third] - sphere[second])), sphere[layer.onto]
    flat = (second == layer.onto[owner]) | (third == layer.onto[owner])
    heading = np.zeros_like(start)
    np.add.at(heading, owner[flat], walls[flat])
    heading = unit(heading)
    room, speed = (np.einsum("ij,ij->i", walls, vectors[owner]) for vectors in (start, heading))
    reach, closing = np.ones(len(start)), ~flat & (speed < 0)
    np.minimum.at(reach, owner[closing], -room[closing] / speed[closing])
    sphere[layer.removed] = unit(start + 0.4 * reach[:, None] * heading)


def locate(sphere: Floats, faces: Ints, directions: Floats) -> FacePoints:
    """The triangle under each direction, by walking from a near one."""
    corners = sphere[faces]
    walls = np.cross(corners, corners[:, [1, 2, 0]] - corners)  # wall i runs from corner i to the next
    twins, across = twin_half_edges(faces)[0], np.empty(faces.size, np.int64)
    across[twins] = twins[:, ::-1] // 3
    face = cKDTree(unit(corners.sum(axis=1))).query(directions)[1]
    walking, random = np.arange(len(directions)), np.random.default_rng(0)
    for _ in range(len(faces)):
        outside = np.einsum("kij,kj->ki", walls[face[walking]], directions[walking]) < -1e-18
        walking, outside = walking[outside.any(axis=1)], outside[outside.any(axis=1)]
        if not len(walking):
            break
        # A fixed choice of wall can walk in circles.
        face[walking] = across[3 * face[walking] + (outside * (1 + random.random(outside.shape))).argmax(axis=1)]
    weights = np.maximum(np.einsum("kij,kj->ki", walls[face], directions)[:, [1, 2, 0]], 1e-300)
    return FacePoints(faces[face], weights / weights.sum(axis=1, keepdims=True))
