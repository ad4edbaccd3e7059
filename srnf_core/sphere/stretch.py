"""The stretch of a map from a mesh to the sphere, and two ways to lower it that flip no triangle.

A triangle's energy is D ((a / s)² + ε): D is the map's Dirichlet energy, a the area that the
triangle deserves and s the area that it has. That is the stretch of the way back from the sphere
(Praun and Hoppe, 2003), which forbids the crushed limbs of a conformal map.
"""

import numpy as np
from scipy import sparse

from ..geometry.laplacian import factorise
from ..geometry.measures import lengths, sum_rows, sums, unit
from ..support.types import Flags, Floats, Ints

_NEXT, _LAST = [1, 2, 0], [2, 0, 1]
_SHAPE_TERM = 0.02
_FATTEN = 0.03  # of a triangle's mean squared edge, added to each, so that slivers ask nothing extreme


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("...i,...i->...", left, right)


def volumes(corners: Floats) -> Floats:
    """For (m, 3, 3) corners on the sphere: twice the area, and negative where flipped."""
    return _dot(corners[:, 0], np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))


class Stretch:
    def __init__(self, points: Floats, faces: Ints, mass: Floats) -> None:
        self.faces = faces
        corners = points[faces]
        squared = lengths(corners[:, _NEXT] - corners[:, _LAST]) ** 2  # of the edge opposite each corner
        squared += _FATTEN * squared.mean(axis=1, keepdims=True) + 1e-12 * squared.mean()
        doubled = squared.sum(axis=1, keepdims=True) - 2 * squared
        self._cotangents = doubled / np.sqrt(_dot(doubled, squared))[:, None]
        deserved = (mass / np.bincount(faces.ravel()))[faces].sum(axis=1)
        self._deserved = 8 * np.pi * deserved / deserved.sum()

    def _energies(self, corners: Floats, which: Ints | slice) -> Floats:
        edges, volume = corners[:, _NEXT] - corners[:, _LAST], volumes(corners)
        dirichlet = _dot(self._cotangents[which], _dot(edges, edges))
        return np.where(
            volume > 0, dirichlet * ((self._deserved[which] / np.maximum(volume, 1e-100)) ** 2 + _SHAPE_TERM), np.inf
        )

    def _derivatives(self, corners: Floats, which: Ints | slice) -> tuple[Floats, Floats, Floats]:
        """The gradient at each corner, and the Hessian's two positive parts: edge weights, and a vector to square."""
        edges, volume = corners[:, _NEXT] - corners[:, _LAST], volumes(corners)
        cotangents, squeeze = self._cotangents[which], (self._deserved[which] / volume) ** 2
        pressure = (_dot(cotangents, _dot(edges, edges)) * squeeze)[:, None, None]
        springs = 2 * cotangents * (squeeze + _SHAPE_TERM)[:, None]
        growth = np.cross(corners[:, _NEXT], corners[:, _LAST]) / volume[:, None, None]
        pulls = springs[..., None] * edges
        return pulls[:, _LAST] - pulls[:, _NEXT] - 2 * pressure * growth, springs, np.sqrt(4 * pressure) * growth

    def relax(self, sphere: Floats, movers: Flags, sweeps: int) -> None:
        """Newton steps for vertices of which no two are neighbours, each with a line search of its own."""
        which, corner = np.nonzero(movers[self.faces])
        vertices, owner = np.unique(self.faces[which, corner], return_inverse=True)
        count, rows, corners = len(vertices), np.arange(len(which)), sphere[self.faces[which]]
        for _ in range(sweeps):
            gradient, springs, growth = self._derivatives(corners, which)
            axes = _tangent_axes(sphere[vertices])
            gradient, growth = (np.einsum("kij,kj->ki", axes[owner], part[rows, corner]) for part in (gradient, growth))
            stiffness = (springs.sum(axis=1) - springs[rows, corner])[:, None, None] * np.eye(2)
            hessian = sum_rows(owner, (stiffness + growth[:, :, None] * growth[:, None]).reshape(-1, 4), count).reshape(
                -1, 2, 2
            )
            hessian *= 1 + 1e-12 * np.eye(2)
            step = -np.einsum(
                "kij,ki->kj", axes, np.linalg.solve(hessian, sum_rows(owner, gradient, count)[..., None])[..., 0]
            )
            before, searching = np.bincount(owner, self._energies(corners, which)), np.ones(count, bool)
            for length in (1.5, 0.5, 0.1):
                at = np.flatnonzero(searching[owner])
                moved, trial = unit(sphere[vertices] + length * step), corners[at]
                trial[np.arange(len(at)), corner[at]] = moved[owner[at]]
                better = searching & (np.bincount(owner[at], self._energies(trial, which[at]), count) < before)
                sphere[vertices[better]] = moved[better]
                searching &= ~better
            corners[rows, corner] = sphere[vertices[owner]]

    def descend(self, sphere: Floats, steps: int) -> None:
        """Newton steps for all vertices at once."""
        faces, everything = self.faces, slice(None)
        unknowns = (2 * faces[:, :, None] + np.arange(2)).reshape(-1, 6)
        rows, columns = np.repeat(unknowns, 6, axis=1).ravel(), np.tile(unknowns, 6).ravel()
        opposite = np.eye(3)[_NEXT] - np.eye(3)[_LAST]
        for _ in range(steps):
            gradient, springs, growth = self._derivatives(sphere[faces], everything)
            axes = _tangent_axes(sphere)
            local = axes[faces]
            gradient, growth = (np.einsum("fcij,fcj->fci", local, part).reshape(-1, 6) for part in (gradient, growth))
            coupling = np.einsum("fe,ea,eb->fab", springs, opposite, opposite).repeat(2, axis=1).repeat(2, axis=2)
            local = local.reshape(-1, 6, 3)
            blocks = coupling * (local @ local.transpose(0, 2, 1)) + growth[:, :, None] * growth[:, None]
            hessian = sparse.csc_matrix(((blocks * (1 + 1e-6 * np.eye(6))).ravel(), (rows, columns)))
            step = -np.einsum(
                "kij,ki->kj", axes, factorise(hessian)(sums(unknowns.ravel(), gradient.ravel())).reshape(-1, 2)
            )
            before = self._energies(sphere[faces], everything).sum()
            for length in 1.5 * 0.5 ** np.arange(12):
                moved = unit(sphere + length * step)
                if self._energies(moved[faces], everything).sum() < before:
                    sphere[:] = moved
                    break


def _tangent_axes(directions: Floats) -> Floats:
    """(n, 2, 3)."""
    first = unit(np.cross(directions, np.eye(3)[np.abs(directions).argmin(axis=1)]))
    return np.stack([first, np.cross(directions, first)], axis=1)
