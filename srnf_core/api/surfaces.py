"""The public entry to surfaces on the sphere."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.measures import normalised
from ..inversion import spherical_paths as on_sphere
from ..inversion.sphere_bases import grid_srnf
from ..inversion.srnf_map import best_rotation, squared_distance
from ..io.files import load
from ..matching.on_sphere import best_warp
from ..mesh.model import Mesh, numbers, polygons_of
from ..mesh.prepared import Prepared
from ..sphere import equiangular, shtools
from ..sphere.equiangular import SUFFIXES
from ..sphere.grid import DEFAULT_DEGREE, MAX_DEGREE, MAX_ROWS, grid_of, rows_for
from ..sphere.harmonics import Evaluator, composed, degree_of, resized, transform_of
from ..sphere.parameterisation import SphereMap
from ..sphere.wavelets import pyramid
from ..support.blas import one_blas_thread
from ..support.errors import SrnfError
from ..support.public import public
from ..support.threads import map_frames
from ..support.types import Floats, Ints, PathLike
from .arguments import checked_count, checked_factor, checked_times, prepared
from .correspondence import Correspondence


@one_blas_thread()
def parameterise(mesh: Mesh) -> Floats:
    """(n, 3): a unit vector for each vertex of a genus-0 mesh, with no triangle flipped."""
    return SphereMap(prepared(mesh, "mesh")).directions


def grid_field(values: ArrayLike, label: str) -> Floats:
    """From the user's (rows, 2 × rows, 3) to our (3, rows, 2 × rows)."""
    array = numbers(values, label)
    if array.ndim != 3 or array.shape[1:] != (2 * len(array), 3) or not 4 <= len(array) <= MAX_ROWS:
        raise SrnfError(
            f"{label} has shape {array.shape}. Pass (rows, 2 × rows, 3) values on a Gauss-Legendre grid of 4 to "
            f"{MAX_ROWS} rows; SphericalSurface.from_equiangular reads other grids."
        )
    return np.ascontiguousarray(array.transpose(2, 0, 1))


def checked_size(degree: int, rows: int | None) -> tuple[int, int]:
    degree = checked_count(degree, "degree", 1, MAX_DEGREE)
    return degree, rows_for(degree) if rows is None else checked_count(rows, "rows", max(degree + 1, 4), MAX_ROWS)


class SphericalMatch(NamedTuple):
    """`surface` is O (f₂ ∘ γ), `rotation` is O, and `warp` and `jacobian` are γ and its Jacobian at the nodes."""

    surface: SphericalSurface
    distance: float
    rotation: Floats
    warp: Floats
    jacobian: Floats


class Expansion(NamedTuple):
    """What a `SphericalSurface` holds."""

    coefficients: Floats
    rows: int
    sphere: SphereMap | None = None  # of the mesh that it came from

    def field(self) -> Floats:
        return grid_srnf(self.coefficients, self.rows)


@public
class SphericalSurface:
    """A map from the sphere to space, as harmonics up to `degree`, seen on a Gauss-Legendre grid."""

    def __init__(self, points: ArrayLike, *, degree: int = DEFAULT_DEGREE) -> None:
        """`points` are (rows, 2 × rows, 3). A degree that the grid cannot hold is lowered."""
        values = grid_field(points, "'points'")
        rows = values.shape[1]
        degree = min(checked_size(degree, None)[0], rows - 1)
        self._own = Expansion(transform_of(degree, rows).analyse(values), rows)

    @classmethod
    def _of(cls, coefficients: Floats, rows: int, sphere: SphereMap | None = None) -> SphericalSurface:
        surface = cls.__new__(cls)
        surface._own = Expansion(coefficients, rows, sphere)
        return surface

    def _like(self, coefficients: Floats) -> SphericalSurface:
        return self._of(coefficients, self._own.rows, self._own.sphere)

    @classmethod
    @one_blas_thread()
    def from_mesh(cls, mesh: Mesh, *, degree: int = DEFAULT_DEGREE, rows: int | None = None) -> SphericalSurface:
        degree, rows = checked_size(degree, rows)
        sphere = SphereMap(prepared(mesh, "mesh"))
        return cls._of(sphere.coefficients(mesh.vertices, degree), rows, sphere)

    @classmethod
    def from_match(
        cls, match: Correspondence, *, degree: int = DEFAULT_DEGREE, rows: int | None = None
    ) -> tuple[SphericalSurface, SphericalSurface]:
        """The source and the target of a mesh match, both through the source's sphere map."""
        if not isinstance(match, Correspondence):
            raise SrnfError("'match' is not a match. Pass the result of register.")
        source = cls.from_mesh(match.source, degree=degree, rows=rows)
        _, rows, sphere = expansion_of(source)
        assert sphere
        return source, cls._of(sphere.coefficients(match.points, degree), rows, sphere)

    @classmethod
    def from_equiangular(
        cls, grid: ArrayLike | PathLike, *, degree: int = DEFAULT_DEGREE, rows: int | None = None
    ) -> SphericalSurface:
        """From (h, w, 3) points at even steps of the two angles, or a .npy or .mat file of them."""
        degree, rows = checked_size(degree, rows)
        array, label = (
            (equiangular.read_array(grid), f"'{grid}'") if isinstance(grid, str | os.PathLike) else (grid, "'grid'")
        )
        fine = max(128, 2 * (degree + 1))
        return cls._of(transform_of(degree, fine).analyse(equiangular.resampled(array, fine, label)), rows)

    @classmethod
    def from_pyshtools(
        cls, coordinates: Any, *, normalization: str | None = None, csphase: int = 1
    ) -> SphericalSurface:
        """From three `SHCoeffs`, or three of their files, for x, y and z. Needs the extra `shtools`.

        The files that pyshtools writes do not hold their `normalization` and `csphase`, so pass those.
        """
        coefficients = shtools.from_shcoeffs(coordinates, normalization, csphase)
        return cls._of(coefficients, checked_size(degree_of(coefficients), None)[1])

    def to_pyshtools(self, files: Any = None) -> list[Any]:
        """Three `SHCoeffs`, also written to three `files` if given. Needs the extra `shtools`."""
        return shtools.to_shcoeffs(self._own.coefficients, files)

    def __repr__(self) -> str:
        return f"<SphericalSurface of degree {self.degree} on {self._own.rows} × {2 * self._own.rows} nodes>"

    @property
    def degree(self) -> int:
        return degree_of(self._own.coefficients)

    @property
    def points(self) -> Floats:
        """(rows, 2 × rows, 3)."""
        return transform_of(self.degree, self._own.rows).synthesise(self._own.coefficients).transpose(1, 2, 0)

    @property
    def directions(self) -> Floats:
        """(rows, 2 × rows, 3): the nodes on the unit sphere."""
        return grid_of(self._own.rows).directions.transpose(1, 2, 0).copy()

    @property
    def weights(self) -> Floats:
        """(rows, 2 × rows): each node's share of the sphere's area."""
        return np.repeat(grid_of(self._own.rows).weights, 2 * self._own.rows, axis=1)

    def at(self, directions: ArrayLike) -> Floats:
        """The surface at any (..., 3) directions."""
        array = numbers(directions, "'directions'")
        if array.shape[-1:] != (3,):
            raise SrnfError(f"'directions' has shape {array.shape}. Pass vectors of 3 numbers.")
        return np.moveaxis(Evaluator(self._own.coefficients)(np.moveaxis(array, -1, 0)), 0, -1)

    def to_mesh(self) -> Mesh:
        """On the vertices and faces of the mesh that it came from, or else on the grid's."""
        if self._own.sphere:
            return Mesh(
                self.at(self._own.sphere.directions),
                polygons_of(self._own.sphere.mesh),
                name=self._own.sphere.mesh.name,
            )
        return Mesh(np.vstack([*self.points, self.at([[0, 0, 1], [0, 0, -1]])]), grid_of(self._own.rows).faces())

    def srnf(self) -> Floats:
        """(rows, 2 × rows, 3): n / √|n|, with n per unit of the sphere's area."""
        return (self._own.field() / grid_of(self._own.rows).roots).transpose(1, 2, 0)

    def pyramid(self, levels: int = 4) -> list[SphericalSurface]:
        """Wavelet levels from coarse to fine, each on its own grid; the last is this surface."""
        coarse = pyramid(self._own.coefficients, checked_count(levels, "levels", 1, 8))[:-1]
        return [
            *(self._of(level, min(rows_for(degree_of(level)), self._own.rows), self._own.sphere) for level in coarse),
            self,
        ]

    def multiresolution_srnf(self, levels: int = 4) -> list[Floats]:
        return [level.srnf() for level in self.pyramid(levels)]

    def _velocity(self, velocity: ArrayLike, degree: int) -> Floats:
        values = grid_field(velocity, "'velocity'")
        return resized(transform_of(min(degree, values.shape[1] - 1), values.shape[1]).analyse(values), degree)

    def distance(self, other: SphericalSurface) -> float:
        """‖q₁ − O q₂‖ at the best rotation, as the two are parameterised now."""
        return float(
            np.sqrt(squared_distance(self._own.field(), grid_srnf(harmonics_of(other, self.degree), self._own.rows)))
        )

    def register(self, other: SphericalSurface, *, search: bool = True) -> SphericalMatch:
        """Bring `other` onto this surface's parameterisation. After `from_match`, pass `search=False`."""
        moving = harmonics_of(other, self.degree)
        warp = best_warp(self._own.field(), grid_srnf(moving, self._own.rows), search=search)
        warped = composed(moving, warp.directions(max(2 * self._own.rows, 24)))
        rotation = best_rotation(grid_srnf(warped, self._own.rows), self._own.field())
        surface, rows = self._like(on_sphere.turned(rotation, warped)), self._own.rows
        return SphericalMatch(
            surface, self.distance(surface), rotation, warp.directions(rows).transpose(1, 2, 0), warp.jacobians(rows)
        )

    @one_blas_thread()
    def _path(self, solve: Any, times: ArrayLike) -> list[SphericalSurface]:
        nodes = 2 * self._own.rows**2
        return [
            self._like(frame)
            for frame in map_frames(solve, checked_times(times, "the surface", nodes).tolist(), nodes, "Inverting")
        ]

    def geodesic(self, other: SphericalSurface, times: ArrayLike) -> list[SphericalSurface]:
        """To a surface that is registered with this one. Each time is solved on its own."""
        end = harmonics_of(other, self.degree)
        return self._path(
            lambda time: on_sphere.geodesic_at(self._own.coefficients, end, time, self._own.rows)[0], times
        )

    def shoot(self, velocity: ArrayLike, times: ArrayLike) -> list[SphericalSurface]:
        """The geodesic that leaves with a (rows, 2 × rows, 3) velocity."""
        harmonics = self._velocity(velocity, self.degree)
        return self._path(lambda time: on_sphere.shot(self._own.coefficients, harmonics, time, self._own.rows), times)

    def transport(self, velocity: ArrayLike, to: SphericalSurface) -> Floats:
        """A velocity of this surface, carried in parallel to a registered one."""
        own, other = self._velocity(velocity, self.degree), harmonics_of(to, self.degree)
        carried = resized(on_sphere.transported(self._own.coefficients, own, other, self._own.rows), to.degree)
        return self._of(carried, expansion_of(to).rows).points

    def transfer(self, rest: SphericalSurface, pose: SphericalSurface, *, strength: float = 1.0) -> SphericalSurface:
        """This surface, deformed as `rest` is into `pose`. All three are registered."""
        before, after, alpha = (
            harmonics_of(rest, self.degree),
            harmonics_of(pose, self.degree),
            checked_factor(strength, "strength"),
        )
        return self._like(on_sphere.transferred(before, after, self._own.coefficients, alpha, self._own.rows))


def expansion_of(surface: SphericalSurface) -> Expansion:
    if not isinstance(surface, SphericalSurface):
        raise SrnfError(f"A {type(surface).__name__} is not a SphericalSurface. Use SphericalSurface.from_mesh.")
    return surface._own


def harmonics_of(surface: SphericalSurface, degree: int) -> Floats:
    return resized(expansion_of(surface).coefficients, degree)


def surface_of(coefficients: Floats, rows: int) -> SphericalSurface:
    return SphericalSurface._of(coefficients, rows)


def sphere_and_levels(mesh: Prepared, levels: int) -> list[Floats]:
    """The mesh's vertices on a sphere of its own area, then on each wavelet level."""
    sphere, (_, centre, size) = SphereMap(mesh), normalised(mesh.vertices, mesh.faces)
    surfaces = pyramid(sphere.coefficients(mesh.vertices, DEFAULT_DEGREE), levels)
    return [
        centre + size / np.sqrt(4 * np.pi) * sphere.directions,
        *(sphere.at_vertices(surface) for surface in surfaces),
    ]


def surface_in(path: Path, degree: int, rows: int | None) -> SphericalSurface:
    """From a mesh's file, or from one that holds a grid."""
    if path.suffix.lower() in SUFFIXES:
        return SphericalSurface.from_equiangular(path, degree=degree, rows=rows)
    return SphericalSurface.from_mesh(load(path), degree=degree, rows=rows)


def grid_faces(rows: int) -> Ints:
    return grid_of(rows).faces()
