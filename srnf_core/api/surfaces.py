"""The public entry to surfaces on the sphere."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.measures import normalise_to_unit_area
from ..inversion import spherical_paths
from ..inversion.sphere_bases import grid_srnf
from ..inversion.srnf_map import best_rotation, squared_distance
from ..io.files import load
from ..matching.on_sphere import best_warp
from ..mesh.model import Mesh, checked_floats, polygons_of
from ..mesh.prepared import Prepared
from ..sphere import equiangular, shtools
from ..sphere.grid import DEFAULT_DEGREE, MAX_DEGREE, MAX_ROWS, grid_of, rows_for
from ..sphere.harmonics import (
    HarmonicEvaluator,
    degree_of,
    harmonic_transform,
    reparameterise_harmonics,
    resize_harmonics,
)
from ..sphere.parameterisation import SphereMap
from ..sphere.wavelets import wavelet_pyramid
from ..support.blas import one_blas_thread
from ..support.errors import SrnfError
from ..support.public import public
from ..support.threads import map_frames
from ..support.types import Floats, Ints, PathLike
from .arguments import checked_count, checked_factor, checked_times, prepared
from .correspondence import Correspondence

_MIN_ROWS = 4
_MIN_RESAMPLING_ROWS = 128  # of the grid on which an equiangular one is analysed
_MIN_WARP_ROWS = 24  # of the grid on which a reparameterised surface is analysed
_MAX_LEVELS = 8


@one_blas_thread()
def parameterise(mesh: Mesh) -> Floats:
    """Map a mesh onto the unit sphere, with no triangle flipped.

    Parameters
    ----------
    mesh : one surface of genus 0, with n vertices. Small holes are closed, and specks and tiny handles are mended.

    Returns
    -------
    (n, 3) a unit vector for each vertex.
    """
    return SphereMap(prepared(mesh, "mesh")).directions


def checked_grid_field(values: ArrayLike, label: str) -> Floats:
    """Check the user's values on a Gauss-Legendre grid, and put their components first.

    Parameters
    ----------
    values : (rows, 2 × rows, 3).
    label : their name in error messages.

    Returns
    -------
    (3, rows, 2 × rows).
    """
    array = checked_floats(values, label)
    if array.ndim != 3 or array.shape[1:] != (2 * len(array), 3) or not _MIN_ROWS <= len(array) <= MAX_ROWS:
        raise SrnfError(
            f"{label} has shape {array.shape}. Pass (rows, 2 × rows, 3) values on a Gauss-Legendre grid of {_MIN_ROWS} "
            f"to {MAX_ROWS} rows; SphericalSurface.from_equiangular reads other grids."
        )
    return np.ascontiguousarray(array.transpose(2, 0, 1))


def checked_degree(degree: int) -> int:
    """Refuse a degree of harmonics that is no whole number within the limits."""
    return checked_count(degree, "degree", 1, MAX_DEGREE)


def _checked_rows(rows: int | None, degree: int) -> int:
    """Return the user's number of rows if it can hold the degree, or by default enough for the SRNF."""
    if rows is None:
        return rows_for(degree)
    return checked_count(rows, "rows", max(degree + 1, _MIN_ROWS), MAX_ROWS)


class SphericalMatch(NamedTuple):
    """The rotation O and the reparameterisation γ that bring a surface f₂ closest to another.

    Attributes
    ----------
    surface : O (f₂ ∘ γ).
    distance : the SRNF distance that is left, in the surfaces' unit of length.
    rotation : (3, 3) O.
    warp : (rows, 2 × rows, 3) γ at the nodes, as unit vectors.
    jacobian : (rows, 2 × rows) the ratio by which γ changes area at the nodes.
    """

    surface: SphericalSurface
    distance: float
    rotation: Floats
    warp: Floats
    jacobian: Floats


class Expansion(NamedTuple):
    """What a `SphericalSurface` holds.

    Attributes
    ----------
    coefficients : (degree + 1, 2, 3, degree + 1) the harmonics of x, y and z.
    rows : of its Gauss-Legendre grid.
    sphere : the sphere map of the mesh that it came from, if there is one.
    """

    coefficients: Floats
    rows: int
    sphere: SphereMap | None = None

    def weighted_srnf(self) -> Floats:
        """Return the SRNF as (3, rows, 2 × rows), times the root of each node's area."""
        return grid_srnf(self.coefficients, self.rows)


@public
class SphericalSurface:
    """A map from the sphere to space, stored as spherical harmonics and seen on a Gauss-Legendre grid.

    Parameters
    ----------
    points : (rows, 2 × rows, 3) the surface at the grid's nodes: colatitude, then longitude.
    degree : the highest degree of the harmonics. One that the grid cannot hold is lowered.
    """

    def __init__(self, points: ArrayLike, *, degree: int = DEFAULT_DEGREE) -> None:
        values = checked_grid_field(points, "'points'")
        rows = values.shape[1]
        degree = min(checked_degree(degree), rows - 1)
        self._expansion = Expansion(harmonic_transform(degree, rows).analyse(values), rows)

    @classmethod
    def _from_harmonics(cls, coefficients: Floats, rows: int, sphere: SphereMap | None = None) -> SphericalSurface:
        surface = cls.__new__(cls)
        surface._expansion = Expansion(coefficients, rows, sphere)
        return surface

    def _with_harmonics(self, coefficients: Floats) -> SphericalSurface:
        """Return another surface on the same grid and the same mesh."""
        return self._from_harmonics(coefficients, self._rows, self._expansion.sphere)

    @property
    def _coefficients(self) -> Floats:
        return self._expansion.coefficients

    @property
    def _rows(self) -> int:
        return self._expansion.rows

    @classmethod
    @one_blas_thread()
    def from_mesh(cls, mesh: Mesh, *, degree: int = DEFAULT_DEGREE, rows: int | None = None) -> SphericalSurface:
        """Map a mesh onto the sphere, and expand it in harmonics there.

        Parameters
        ----------
        mesh : one surface of genus 0, as for `parameterise`.
        degree : the highest degree of the harmonics.
        rows : of the grid, more than `degree`. The default is enough to integrate the SRNF.

        Returns
        -------
        The surface, which `to_mesh` puts back on the mesh's vertices.
        """
        degree = checked_degree(degree)
        rows = _checked_rows(rows, degree)
        sphere = SphereMap(prepared(mesh, "mesh"))
        return cls._from_harmonics(sphere.coefficients(mesh.vertices, degree), rows, sphere)

    @classmethod
    def from_match(
        cls, match: Correspondence, *, degree: int = DEFAULT_DEGREE, rows: int | None = None
    ) -> tuple[SphericalSurface, SphericalSurface]:
        """Expand both meshes of a match through the source's sphere map, so that the two are registered.

        Parameters
        ----------
        match : the result of `register`, whose source has genus 0.
        degree : the highest degree of the harmonics.
        rows : of the grid, more than `degree`. The default is enough to integrate the SRNF.

        Returns
        -------
        The source and the target.
        """
        if not isinstance(match, Correspondence):
            raise SrnfError("'match' is not a match. Pass the result of register.")
        source = cls.from_mesh(match.source, degree=degree, rows=rows)
        sphere = source._expansion.sphere
        assert sphere is not None
        return source, source._with_harmonics(sphere.coefficients(match.points, degree))

    @classmethod
    def from_equiangular(
        cls, grid: ArrayLike | PathLike, *, degree: int = DEFAULT_DEGREE, rows: int | None = None
    ) -> SphericalSurface:
        """Expand a surface that is given at even steps of colatitude and longitude.

        Parameters
        ----------
        grid : (h, w, 3) points, or a .npy or .mat file of them. Either axis may be the longitude.
        degree : the highest degree of the harmonics.
        rows : of the Gauss-Legendre grid, more than `degree`. The default is enough to integrate the SRNF.

        Returns
        -------
        The surface, with its normals outward.
        """
        degree = checked_degree(degree)
        rows = _checked_rows(rows, degree)
        fine_rows = max(_MIN_RESAMPLING_ROWS, 2 * (degree + 1))
        if isinstance(grid, str | os.PathLike):
            points = equiangular.resample_equiangular(equiangular.read_equiangular(grid), fine_rows, f"'{grid}'")
        else:
            points = equiangular.resample_equiangular(grid, fine_rows, "'grid'")
        return cls._from_harmonics(harmonic_transform(degree, fine_rows).analyse(points), rows)

    @classmethod
    def from_pyshtools(
        cls, coordinates: Any, *, normalization: str | None = None, csphase: int = 1
    ) -> SphericalSurface:
        """Read a surface from pyshtools' coefficients. This needs the extra `shtools`.

        Parameters
        ----------
        coordinates : three `SHCoeffs`, or three of their files, for x, y and z.
        normalization : "4pi", "ortho", "schmidt" or "unnorm". The files that pyshtools writes do not hold it.
        csphase : −1 if such files include the Condon-Shortley phase, and otherwise 1.

        Returns
        -------
        The surface, with the highest of the three degrees.
        """
        coefficients = shtools.from_shcoeffs(coordinates, normalization, csphase)
        degree = checked_degree(degree_of(coefficients))
        return cls._from_harmonics(coefficients, rows_for(degree))

    def to_pyshtools(self, files: Any = None) -> list[Any]:
        """Convert the surface to pyshtools' coefficients. This needs the extra `shtools`.

        Parameters
        ----------
        files : three paths to write them to as well.

        Returns
        -------
        Three `SHCoeffs` for x, y and z, orthonormal and without the Condon-Shortley phase.
        """
        return shtools.to_shcoeffs(self._coefficients, files)

    def __repr__(self) -> str:
        return f"<SphericalSurface of degree {self.degree} on {self._rows} × {2 * self._rows} nodes>"

    @property
    def degree(self) -> int:
        """The highest degree of the harmonics."""
        return degree_of(self._coefficients)

    @property
    def points(self) -> Floats:
        """The surface at the grid's nodes, as (rows, 2 × rows, 3)."""
        return harmonic_transform(self.degree, self._rows).synthesise(self._coefficients).transpose(1, 2, 0)

    @property
    def directions(self) -> Floats:
        """The grid's nodes on the unit sphere, as (rows, 2 × rows, 3)."""
        return grid_of(self._rows).directions.transpose(1, 2, 0).copy()

    @property
    def weights(self) -> Floats:
        """Each node's area on the unit sphere, as (rows, 2 × rows). They sum to 4π."""
        return np.repeat(grid_of(self._rows).weights, 2 * self._rows, axis=1)

    def at(self, directions: ArrayLike) -> Floats:
        """Evaluate the surface anywhere on the sphere.

        Parameters
        ----------
        directions : (..., 3) vectors of any length.

        Returns
        -------
        (..., 3) points.
        """
        directions = checked_floats(directions, "'directions'")
        if directions.shape[-1:] != (3,):
            raise SrnfError(f"'directions' has shape {directions.shape}. Pass vectors of 3 numbers.")
        points = HarmonicEvaluator(self._coefficients)(np.moveaxis(directions, -1, 0))
        return np.moveaxis(points, 0, -1)

    def to_mesh(self) -> Mesh:
        """Sample the surface as a mesh.

        Returns
        -------
        A mesh with the faces of the one that the surface came from, or else on the grid's nodes and the two poles.
        """
        sphere = self._expansion.sphere
        if sphere is not None:
            return Mesh(self.at(sphere.directions), polygons_of(sphere.mesh), name=sphere.mesh.name)
        poles = self.at([[0, 0, 1], [0, 0, -1]])
        return Mesh(np.vstack([*self.points, poles]), grid_faces(self._rows))

    def srnf(self) -> Floats:
        """Compute the square-root normal field.

        Returns
        -------
        (rows, 2 × rows, 3) n / √|n|, where the normal n is as long as the area per unit of the sphere's area.
        """
        return (self._expansion.weighted_srnf() / grid_of(self._rows).sqrt_weights).transpose(1, 2, 0)

    def pyramid(self, levels: int = 4) -> list[SphericalSurface]:
        """Smooth the surface to the levels of a wavelet pyramid (section 2.1.3).

        Parameters
        ----------
        levels : their number, from 1 to 8. Each has half the degree of the next.

        Returns
        -------
        The levels from coarse to fine, each on its own grid. The last is this surface.
        """
        levels = checked_count(levels, "levels", 1, _MAX_LEVELS)
        surfaces = []
        for coefficients in wavelet_pyramid(self._coefficients, levels)[:-1]:
            rows = min(rows_for(degree_of(coefficients)), self._rows)
            surfaces.append(self._from_harmonics(coefficients, rows, self._expansion.sphere))
        return [*surfaces, self]

    def multiresolution_srnf(self, levels: int = 4) -> list[Floats]:
        """Compute the SRNF of each level of the wavelet pyramid, as `invert_srnf` takes them.

        Parameters
        ----------
        levels : their number, from 1 to 8.

        Returns
        -------
        The SRNFs from coarse to fine, each (rows, 2 × rows, 3) on its own grid.
        """
        return [level.srnf() for level in self.pyramid(levels)]

    def distance(self, other: SphericalSurface) -> float:
        """Measure the SRNF distance to another surface, as the two are parameterised now.

        Parameters
        ----------
        other : a surface, which is taken at this one's degree and on this one's grid.

        Returns
        -------
        ‖q₁ − O q₂‖ at the best rotation O, in the surfaces' unit of length.
        """
        other_srnf = grid_srnf(harmonics_of(other, self.degree), self._rows)
        return float(np.sqrt(squared_distance(self._expansion.weighted_srnf(), other_srnf)))

    def register(self, other: SphericalSurface, *, search: bool = True) -> SphericalMatch:
        """Rotate and reparameterise another surface so that its SRNF is closest to this one's (equation 1).

        Parameters
        ----------
        other : the surface that is changed.
        search : whether to search over rigid reparameterisations first. After `from_match`, pass False.

        Returns
        -------
        The registered `surface` and its `distance`, the (3, 3) `rotation`, and the reparameterisation at the nodes:
        its (rows, 2 × rows, 3) `warp` and its (rows, 2 × rows) `jacobian`.
        """
        rows = self._rows
        fixed_srnf = self._expansion.weighted_srnf()
        moving = harmonics_of(other, self.degree)
        warp = best_warp(fixed_srnf, grid_srnf(moving, rows), search=search)
        warped = reparameterise_harmonics(moving, warp.directions(max(2 * rows, _MIN_WARP_ROWS)))
        rotation = best_rotation(grid_srnf(warped, rows), fixed_srnf)
        surface = self._with_harmonics(spherical_paths.rotate_harmonics(rotation, warped))
        return SphericalMatch(
            surface=surface,
            distance=self.distance(surface),
            rotation=rotation,
            warp=warp.directions(rows).transpose(1, 2, 0),
            jacobian=warp.jacobians(rows),
        )

    def geodesic(self, other: SphericalSurface, times: ArrayLike) -> list[SphericalSurface]:
        """Follow the straight line in SRNF space to another surface (section 3.1).

        Parameters
        ----------
        other : a surface that is registered with this one.
        times : (t,) where 0 is this surface and 1 the other. Each is solved on its own.

        Returns
        -------
        A surface for each time.
        """
        end = harmonics_of(other, self.degree)

        def harmonics_at(time: float) -> Floats:
            coefficients, _ = spherical_paths.geodesic_at(self._coefficients, end, time, self._rows)
            return coefficients

        return self._solve_path(harmonics_at, times)

    def shoot(self, velocity: ArrayLike, times: ArrayLike) -> list[SphericalSurface]:
        """Follow the geodesic that leaves this surface with a given velocity (section 3.2).

        Parameters
        ----------
        velocity : (rows, 2 × rows, 3) on a Gauss-Legendre grid, in lengths per unit of time.
        times : (t,) where 0 is this surface.

        Returns
        -------
        A surface for each time.
        """
        velocity_harmonics = self._velocity_harmonics(velocity)

        def harmonics_at(time: float) -> Floats:
            return spherical_paths.shoot_harmonics(self._coefficients, velocity_harmonics, time, self._rows)

        return self._solve_path(harmonics_at, times)

    def transport(self, velocity: ArrayLike, to: SphericalSurface) -> Floats:
        """Carry a velocity of this surface to another by parallel transport (section 3.3).

        Parameters
        ----------
        velocity : (rows, 2 × rows, 3) on a Gauss-Legendre grid.
        to : a surface that is registered with this one.

        Returns
        -------
        (rows, 2 × rows, 3) the velocity there, on the grid of `to`.
        """
        velocity_harmonics = self._velocity_harmonics(velocity)
        destination = harmonics_of(to, self.degree)
        result = spherical_paths.transport_harmonics(self._coefficients, velocity_harmonics, destination, self._rows)
        return self._from_harmonics(resize_harmonics(result, to.degree), to._rows).points

    def transfer(self, rest: SphericalSurface, pose: SphericalSurface, *, strength: float = 1.0) -> SphericalSurface:
        """Deform this surface as another is deformed (section 3.3).

        Parameters
        ----------
        rest, pose : the other surface before and after. Both are registered with this one.
        strength : the factor on the deformation, where 0 leaves this surface as it is.

        Returns
        -------
        The deformed surface.
        """
        rest_harmonics = harmonics_of(rest, self.degree)
        pose_harmonics = harmonics_of(pose, self.degree)
        strength = checked_factor(strength, "strength")
        result = spherical_paths.transfer_harmonics(
            rest_harmonics, pose_harmonics, self._coefficients, strength, self._rows
        )
        return self._with_harmonics(result)

    def _velocity_harmonics(self, velocity: ArrayLike) -> Floats:
        """Expand the user's velocity, on a grid of any size, at this surface's degree."""
        values = checked_grid_field(velocity, "'velocity'")
        rows = values.shape[1]
        coefficients = harmonic_transform(min(self.degree, rows - 1), rows).analyse(values)
        return resize_harmonics(coefficients, self.degree)

    @one_blas_thread()
    def _solve_path(self, harmonics_at: Callable[[float], Floats], times: ArrayLike) -> list[SphericalSurface]:
        node_count = 2 * self._rows**2
        times = checked_times(times, "the surface", node_count)
        frames = map_frames(harmonics_at, times.tolist(), node_count, "Inverting")
        return [self._with_harmonics(coefficients) for coefficients in frames]


def expansion_of(surface: SphericalSurface) -> Expansion:
    """Return what a surface holds, and refuse anything that is no `SphericalSurface`."""
    if not isinstance(surface, SphericalSurface):
        raise SrnfError(f"A {type(surface).__name__} is not a SphericalSurface. Use SphericalSurface.from_mesh.")
    return surface._expansion


def harmonics_of(surface: SphericalSurface, degree: int) -> Floats:
    """Return a copy of a surface's coefficients, truncated or padded to (degree + 1, 2, 3, degree + 1)."""
    return resize_harmonics(expansion_of(surface).coefficients, degree)


def surface_from_harmonics(coefficients: Floats, rows: int) -> SphericalSurface:
    """Make a surface from (degree + 1, 2, 3, degree + 1) coefficients, on a grid of this many rows."""
    return SphericalSurface._from_harmonics(coefficients, rows)


def sphere_and_levels(mesh: Prepared, levels: int) -> list[Floats]:
    """Show a mesh's sphere map and its wavelet pyramid on its own vertices.

    Parameters
    ----------
    mesh : one surface of genus 0, with n vertices.
    levels : the number of wavelet levels.

    Returns
    -------
    Arrays of (n, 3): first a sphere with the mesh's centre and area, then each level from coarse to fine.
    """
    sphere = SphereMap(mesh)
    _, centre, root_area = normalise_to_unit_area(mesh.vertices, mesh.faces)
    radius = root_area / np.sqrt(4 * np.pi)
    pyramid = wavelet_pyramid(sphere.coefficients(mesh.vertices, DEFAULT_DEGREE), levels)
    level_vertices = [sphere.at_vertices(coefficients) for coefficients in pyramid]
    return [centre + radius * sphere.directions, *level_vertices]


def load_spherical_surface(path: Path, degree: int, rows: int | None) -> SphericalSurface:
    """Read a surface from a file.

    Parameters
    ----------
    path : a mesh's file, or a .npy or .mat file of an equiangular grid.
    degree, rows : as for `SphericalSurface.from_mesh`.
    """
    if path.suffix.lower() in equiangular.SUFFIXES:
        return SphericalSurface.from_equiangular(path, degree=degree, rows=rows)
    return SphericalSurface.from_mesh(load(path), degree=degree, rows=rows)


def grid_faces(rows: int) -> Ints:
    """Return (m, 3) outward triangles on a grid's flattened nodes, which the north and the south pole follow."""
    return grid_of(rows).faces()
