"""The stretch of a map from a mesh to the sphere, and two solvers that lower it and flip no triangle.

A triangle's energy is D ((a / s)² + ε): D is the map's Dirichlet energy, a the area that the
triangle should have and s the area that it has. That is the stretch of the inverse map, from the sphere
(Praun and Hoppe, 2003), which forbids the crushed limbs of a conformal map.
"""

import numpy as np
from scipy import sparse

from ..geometry.laplacian import factorise
from ..geometry.measures import lengths, sum_by_label, sum_rows_by_label, unit
from ..support.types import Flags, Floats, Ints

_NEXT = [1, 2, 0]  # for each corner of a triangle, the next one
_PREVIOUS = [2, 0, 1]
_CONFORMAL_WEIGHT = 0.02  # ε above
_SLIVER_PADDING = 0.03  # of a triangle's mean squared edge, added to each, so that slivers ask nothing extreme
_LOCAL_STEP_SIZES = 1.5, 0.5, 0.1  # of the Newton step, tried in this order
_GLOBAL_STEP_SIZES = 1.5 * 0.5 ** np.arange(12)
_LOCAL_DAMPING = 1e-12  # of the Hessian's diagonal
_GLOBAL_DAMPING = 1e-6


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("...i,...i->...", left, right)


def _opposite_edges(corners: Floats) -> Floats:
    return corners[:, _NEXT] - corners[:, _PREVIOUS]


def _tangent_frames(directions: Floats) -> Floats:
    """Return two orthonormal tangents at each of n points of the unit sphere, as (n, 2, 3)."""
    least_aligned_axis = np.eye(3)[np.abs(directions).argmin(axis=1)]
    first = unit(np.cross(directions, least_aligned_axis))
    return np.stack([first, np.cross(directions, first)], axis=1)


def triple_products(corners: Floats) -> Floats:
    """Return the triple product of each triangle's corners.

    Parameters
    ----------
    corners : (m, 3, 3) triangles on the unit sphere.

    Returns
    -------
    (m,) about twice each triangle's area, and negative where it is flipped.
    """
    return _dot(corners[:, 0], np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))


class StretchEnergy:
    """The stretch of one mesh's maps to the unit sphere.

    Parameters
    ----------
    points : (n, 3) vertex positions, which give each triangle the shape that it should have.
    faces : (m, 3) triangles.
    mass : (n,) vertex areas, which give each triangle its share of the sphere.
    """

    def __init__(self, points: Floats, faces: Ints, mass: Floats) -> None:
        self._faces = faces
        squared_edges = lengths(_opposite_edges(points[faces])) ** 2
        squared_edges += _SLIVER_PADDING * squared_edges.mean(axis=1, keepdims=True) + 1e-12 * squared_edges.mean()
        # By the law of cosines, b² + c² − a² is four times the area times the cotangent opposite a.
        numerators = squared_edges.sum(axis=1, keepdims=True) - 2 * squared_edges
        self._cotangents = numerators / np.sqrt(_dot(numerators, squared_edges))[:, None]

        mass_per_corner = mass / np.bincount(faces.ravel())
        face_mass = mass_per_corner[faces].sum(axis=1)
        self._target_double_areas = 8 * np.pi * face_mass / face_mass.sum()

    def _face_energies(self, corners: Floats, face_indices: Ints | slice = slice(None)) -> Floats:
        """Return the energy of each of these faces, which is infinite for a flipped one."""
        edges = _opposite_edges(corners)
        double_areas = triple_products(corners)
        dirichlet = _dot(self._cotangents[face_indices], _dot(edges, edges))
        compression = (self._target_double_areas[face_indices] / np.maximum(double_areas, 1e-100)) ** 2
        return np.where(double_areas > 0, dirichlet * (compression + _CONFORMAL_WEIGHT), np.inf)

    def _derivatives(self, corners: Floats, face_indices: Ints | slice = slice(None)) -> tuple[Floats, Floats, Floats]:
        """Return the gradient and the two positive parts of the Hessian, for each of these f faces.

        Returns
        -------
        gradients : (f, 3, 3) at each corner.
        stiffness : (f, 3) of a spring on the edge opposite each corner.
        area_factors : (f, 3, 3) a vector whose outer product with itself is the second part.
        """
        edges = _opposite_edges(corners)
        double_areas = triple_products(corners)
        cotangents = self._cotangents[face_indices]
        compression = (self._target_double_areas[face_indices] / double_areas) ** 2
        pressure = (_dot(cotangents, _dot(edges, edges)) * compression)[:, None, None]
        stiffness = 2 * cotangents * (compression + _CONFORMAL_WEIGHT)[:, None]
        log_area_gradients = np.cross(corners[:, _NEXT], corners[:, _PREVIOUS]) / double_areas[:, None, None]
        spring_forces = stiffness[..., None] * edges
        gradients = spring_forces[:, _PREVIOUS] - spring_forces[:, _NEXT] - 2 * pressure * log_area_gradients
        return gradients, stiffness, np.sqrt(4 * pressure) * log_area_gradients

    def relax_vertices(self, sphere: Floats, free: Flags, sweeps: int) -> None:
        """Take Newton steps for single vertices, each with a line search of its own.

        Parameters
        ----------
        sphere : (n, 3) unit vectors, changed in place.
        free : (n,) the vertices that move, of which no two may be neighbours.
        sweeps : the number of steps.
        """
        # There is one row for each face at a free vertex. Its owner is that vertex's index among the free ones.
        face, corner = np.nonzero(free[self._faces])
        vertices, owner = np.unique(self._faces[face, corner], return_inverse=True)
        count = len(vertices)
        rows = np.arange(len(face))
        corners = sphere[self._faces[face]]
        for _ in range(sweeps):
            gradients, stiffness, area_factors = self._derivatives(corners, face)
            frames = _tangent_frames(sphere[vertices])
            gradients = np.einsum("kij,kj->ki", frames[owner], gradients[rows, corner])
            area_factors = np.einsum("kij,kj->ki", frames[owner], area_factors[rows, corner])
            corner_stiffness = stiffness.sum(axis=1) - stiffness[rows, corner]
            blocks = corner_stiffness[:, None, None] * np.eye(2) + area_factors[:, :, None] * area_factors[:, None]
            hessians = sum_rows_by_label(owner, blocks.reshape(-1, 4), count).reshape(-1, 2, 2)
            hessians *= 1 + _LOCAL_DAMPING * np.eye(2)
            solutions = np.linalg.solve(hessians, sum_rows_by_label(owner, gradients, count)[..., None])[..., 0]
            newton_steps = -np.einsum("kij,ki->kj", frames, solutions)

            energies = np.bincount(owner, self._face_energies(corners, face))
            searching = np.ones(count, bool)
            for step_size in _LOCAL_STEP_SIZES:
                active = np.flatnonzero(searching[owner])
                trial_points = unit(sphere[vertices] + step_size * newton_steps)
                trial_corners = corners[active]
                trial_corners[np.arange(len(active)), corner[active]] = trial_points[owner[active]]
                trial_energies = np.bincount(owner[active], self._face_energies(trial_corners, face[active]), count)
                accepted = searching & (trial_energies < energies)
                sphere[vertices[accepted]] = trial_points[accepted]
                searching &= ~accepted
            corners[rows, corner] = sphere[vertices[owner]]

    def relax_all(self, sphere: Floats, steps: int) -> None:
        """Take Newton steps for all vertices at once, with a backtracking line search.

        Parameters
        ----------
        sphere : (n, 3) unit vectors, changed in place.
        steps : the number of steps.
        """
        faces = self._faces
        # Each vertex has two unknowns, along its tangents, so each face gives a 6 × 6 block.
        unknowns = (2 * faces[:, :, None] + np.arange(2)).reshape(-1, 6)
        rows = np.repeat(unknowns, 6, axis=1).ravel()
        columns = np.tile(unknowns, 6).ravel()
        incidence = np.eye(3)[_NEXT] - np.eye(3)[_PREVIOUS]
        for _ in range(steps):
            gradients, stiffness, area_factors = self._derivatives(sphere[faces])
            frames = _tangent_frames(sphere)
            corner_frames = frames[faces]
            gradients = np.einsum("fcij,fcj->fci", corner_frames, gradients).reshape(-1, 6)
            area_factors = np.einsum("fcij,fcj->fci", corner_frames, area_factors).reshape(-1, 6)

            laplacians = np.einsum("fe,ea,eb->fab", stiffness, incidence, incidence)
            tangents = corner_frames.reshape(-1, 6, 3)
            spring_blocks = laplacians.repeat(2, axis=1).repeat(2, axis=2) * (tangents @ tangents.transpose(0, 2, 1))
            blocks = spring_blocks + area_factors[:, :, None] * area_factors[:, None]
            blocks *= 1 + _GLOBAL_DAMPING * np.eye(6)
            hessian = sparse.csc_matrix((blocks.ravel(), (rows, columns)))
            solution = factorise(hessian)(sum_by_label(unknowns.ravel(), gradients.ravel()))
            newton_step = -np.einsum("kij,ki->kj", frames, solution.reshape(-1, 2))

            energy = self._face_energies(sphere[faces]).sum()
            for step_size in _GLOBAL_STEP_SIZES:
                trial = unit(sphere + step_size * newton_step)
                if self._face_energies(trial[faces]).sum() < energy:
                    sphere[:] = trial
                    break
