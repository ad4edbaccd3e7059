"""Parameterisation and inversion on the sphere, and the paper's figures made again."""

import time
from argparse import Namespace
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

import srnf_core as srnf
from kit import characters
from kit.characters import Array
from kit.primitives import bent, capsule
from srnf_core.api.surfaces import expansion_of
from srnf_core.cli import plots
from srnf_core.geometry.measures import lengths, normalise_to_unit_area
from srnf_core.inversion.from_sphere import initial_sphere
from srnf_core.inversion.optimiser import invert
from srnf_core.inversion.sphere_bases import HarmonicBasis
from srnf_core.inversion.srnf_map import srnf_energy_and_gradient
from srnf_core.sphere.equiangular import read_equiangular, resample_equiangular
from srnf_core.sphere.grid import grid_of
from srnf_core.sphere.harmonics import harmonic_transform, resize_harmonics
from srnf_core.sphere.parameterisation import locate_on_sphere
from srnf_core.sphere.stretch import triple_products

from ..common import in_parallel, peak_memory, research, show, shrec_numbers, timed

_GRIDS = "ant", "armadello", "cow", "horse1", "horse2", "human", "octopus", "teddy"


def _size(surface: srnf.SphericalSurface) -> float:
    return float(np.sqrt(np.sum(surface.weights * lengths(surface.srnf()) ** 2)))


def _apart(first: Array, second: Array) -> float:
    return float(lengths(first - second - (first - second).mean(axis=(0, 1))).mean())


def _recovered(path: Path) -> list[float]:
    """Flipped triangles, the mesh's distance to the grid, the two errors, the energy's fall, and the seconds."""
    flipped = lost = 0.0
    if path.suffix == ".off":
        mesh = srnf.load(path)
        mesh = srnf.Mesh(normalise_to_unit_area(mesh.vertices, mesh.faces)[0], mesh.faces)
        surface = srnf.SphericalSurface.from_mesh(mesh)
        mapped = expansion_of(surface).sphere
        assert mapped
        sphere, nodes = mapped.directions, surface.directions
        flipped = float(np.sum(triple_products(sphere[mesh.faces]) <= 0))
        lost = cKDTree(surface.points.reshape(-1, 3)).query(mesh.vertices)[0].mean()
        uncut = locate_on_sphere(sphere, mesh.faces, nodes.reshape(-1, 3)).sample(mesh.vertices).reshape(nodes.shape)
    else:
        surface = srnf.SphericalSurface.from_equiangular(path)
        uncut = resample_equiangular(read_equiangular(path), 64, path.name).transpose(1, 2, 0)
    result, seconds = timed(srnf.invert_srnf, surface.multiresolution_srnf())
    errors = [_apart(result.surface.points, points) / _size(surface) for points in (surface.points, uncut)]
    return [flipped, lost, *errors, np.log10(result.energies[0] / result.energy), seconds]


def _against_dense_descent(path: Path, degree: int = 12, seconds: float = 40) -> str:
    """The paper's way: each basis function's tangents in a table, and steps down the gradient."""
    surface = srnf.SphericalSurface.from_equiangular(path, degree=degree, rows=32)
    field, transform = expansion_of(surface).weighted_srnf(), harmonic_transform(degree, 32)
    units = np.eye(2 * (degree + 1) ** 2).reshape(-1, degree + 1, 2, 1, degree + 1)
    table = np.array([np.ravel(transform.tangents(unit)) for unit in units])
    used, start = table.any(axis=1), resize_harmonics(initial_sphere(field), degree)
    table, point = table[used], start.transpose(2, 0, 1, 3).reshape(3, -1)[:, used]

    def energy_and_gradient(weights: Array) -> tuple[float, Array]:
        south, east = np.moveaxis((weights @ table).reshape(3, 2, *field.shape[1:]), 1, 0)
        energy, pull = srnf_energy_and_gradient((south, east), field)
        return energy, np.stack(pull, axis=1).reshape(3, -1) @ table.T

    (energy, gradient), step, began = energy_and_gradient(point), 1e-3, time.perf_counter()
    reached = []
    while time.perf_counter() - began < seconds:
        trial = energy_and_gradient(point - step * gradient)
        if trial[0] < energy:
            point, (energy, gradient), step = point - step * gradient, trial, 1.1 * step
            reached.append((energy, time.perf_counter() - began))
        else:
            step /= 2
    # Its time counts only until it came within 5% of its last energy, so a stall does not flatter us.
    goal, theirs = next(entry for entry in reached if entry[0] <= 1.05 * energy)
    limits = {"iterations": 5000, "tolerance": 0, "relative_floor": goal / np.sum(field**2)}
    result, ours = timed(invert, HarmonicBasis(degree, 32), field, start, **limits)
    return f"{theirs:.1f} s to {goal:.2g}; ours {ours:.3f} s to {result.energies[-1]:.2g}: {theirs / ours:.0f} times"


def _table_1(path: Path, rows: int) -> str:
    """The modes come from 120 smooth random deformations of the surface."""
    surface, random = srnf.SphericalSurface.from_equiangular(path, rows=rows), np.random.default_rng(0)
    points = surface.points / _size(surface)
    family = [
        srnf.SphericalSurface(points + 0.03 * np.sin(points @ random.normal(0, 4, (3, 3)) + random.normal(size=3)))
        for _ in range(121)
    ]
    basis, wanted = srnf.PCABasis(family[1:]), family[0]
    harmonic, slow = timed(srnf.invert_srnf, wanted.multiresolution_srnf())
    modal, fast = timed(srnf.invert_srnf, wanted.srnf(), pca=basis, harmonics=False)
    errors = [_apart(result.surface.points, wanted.points) for result in (harmonic, modal)]
    return f"harmonics {slow:.1f} s (error {errors[0]:.0e}), 100 modes {fast:.2f} s (error {errors[1]:.0e})"


def _figures(out: Path) -> None:
    nodes, faces, times = grid_of(40).directions.transpose(1, 2, 0), grid_of(40).faces(), np.linspace(0, 1, 7)
    straight, curved = (
        srnf.SphericalSurface(points, degree=20) for points in (capsule(nodes), bent(capsule(nodes), np.pi))
    )
    size, weights = _size(straight), straight.weights[..., None]
    paths = {
        "linear": [srnf.SphericalSurface((1 - t) * straight.points + t * curved.points, degree=20) for t in times],
        "SRNF inversion": straight.geodesic(curved, times),
    }
    with plots.figure(out / "cylinder.png", 2, 8, 1.6) as axes:
        chart = axes[0, 0].figure.add_subplot(axes[0, 0].get_gridspec()[:, 7])
        for row, (name, path) in zip(axes, paths.items(), strict=True):
            energies = [
                np.sum(weights * (frame.srnf() - (1 - t) * straight.srnf() - t * curved.srnf()) ** 2) / size**2
                for t, frame in zip(times, path, strict=True)
            ]
            for each, frame in zip(row, path, strict=False):
                plots.draw_mesh(each, plots.grid_points(frame.points)[:, [0, 2, 1]], faces, 2.1)
            row[7].remove()
            row[0].set_title(name, fontsize=9)
            chart.semilogy(times[1:-1], energies[1:-1], ".-", label=name)
            show(f"cylinder's energy half-way, {name}", f"{energies[3]:.1e}")
        chart.set_title("energy", fontsize=9)
        chart.legend(fontsize=6)
    hound = srnf.SphericalSurface.from_mesh(
        srnf.Mesh(*characters.character(characters.Build(legs=1.3, neck=0.7, tail=1.1), 0.028))
    )
    sphere = srnf.SphericalSurface(hound.directions * _size(hound) / np.sqrt(4 * np.pi))
    results = {
        "original": hound,
        "one resolution": srnf.invert_srnf(hound.srnf(), start=sphere).surface,
        "one, along the line": srnf.invert_srnf(hound.srnf()).surface,
        "four resolutions": srnf.invert_srnf(hound.multiresolution_srnf()).surface,
    }
    view = np.array([[0.57, 0.82, 0], [0, 0, 1], [0.82, -0.57, 0]]).T
    with plots.figure(out / "resolutions.png", 1, 4, 3) as axes:
        for each, (name, surface) in zip(axes[0], results.items(), strict=True):
            plots.draw_mesh(each, plots.grid_points(surface.points) @ view, grid_of(64).faces(), 1.5)
            each.set_title(
                name
                if surface is hound
                else f"{name}: error {_apart(surface.points, hound.points) / _size(hound):.0e}",
                fontsize=10,
            )


def run(options: Namespace) -> None:
    _figures(options.out)
    grids = [research(options, "grids") / f"{name}.mat" for name in _GRIDS]
    show("dense gradient descent at degree 12", _against_dense_descent(grids[2]))
    for rows in (48, 96):
        text, memory = peak_memory(_table_1, grids[5], rows)
        show(f"{rows} × {2 * rows} nodes", f"{text}, {memory:.0f} MB")
    meshes = [research(options, "shrec") / "Meshes" / f"{number}.off" for number in shrec_numbers()]
    for name, paths in (("the authors' grids", grids), (f"{len(meshes)} SHREC07 shapes", meshes)):
        flipped, lost, errors, uncut, fall, seconds = np.array(in_parallel(_recovered, paths)).T
        if paths is meshes:
            show(
                f"{name}, parameterised",
                f"{flipped.sum():.0f} flipped; distance to the grid: mean {lost.mean():.4f}, worst {lost.max():.4f}",
            )
        quartiles = (
            f"median {np.median(errors):.1e}, upper quartile {np.percentile(errors, 75):.1e}, worst {errors.max():.1e}"
        )
        show(f"{name}, recovered", f"{quartiles}; {np.sum(errors > 8e-4)} over 8e-4; median {np.median(seconds):.1f} s")
        show(
            "  against the uncut surface; fall of energy",
            f"median {np.median(uncut):.4f}; median {np.median(fall):.1f} orders, least {fall.min():.1f}",
        )
