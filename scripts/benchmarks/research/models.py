"""Means and shape models."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np

import srnf_core as srnf
from kit import characters, measures
from srnf_core.cli import plots
from srnf_core.geometry.subdivision import split_long_edges
from srnf_core.sphere.collapse import collapse_layers

from ..common import in_parallel, peak_memory, research, show, timed


def _left_out(bodies: list[srnf.Mesh], number: int) -> float:
    model, body = srnf.ShapeModel.fit(bodies[:number] + bodies[number + 1 :], modes=10), bodies[number]
    return measures.pose_error(model.shape(model.project(body)), body.vertices, body.vertices)


def _remeshed(mesh: srnf.Mesh, number: int) -> srnf.Mesh:
    """Long edges split, then short ones collapsed, by other amounts for each body."""
    longest = np.quantile(measures.edge_lengths(mesh.vertices, mesh.faces), 0.6 + number / 80)
    points, faces, _ = split_long_edges(mesh.vertices, mesh.faces, longest)
    layer = collapse_layers(points, faces, np.zeros(len(points)))[3 + number % 3]
    return srnf.Mesh(points[layer.vertices], layer.faces)


def _picture(path: Path, model: srnf.ShapeModel) -> None:
    """The mean, three modes at ±2σ, and 20 samples."""
    shapes = [
        model.mean.vertices,
        *(shape for number in range(3) for shape in model.mode(number, [-2, 2])),
        *model.sample(20),
    ]
    view = plots.broad_view(shapes[0])
    with plots.figure(path, 3, 9, 1.9) as axes:
        for each, shape in zip(axes.flat, shapes, strict=True):
            plots.draw_mesh(each, shape @ view, model.mean.faces, 0.6 * np.ptp(shapes[0] @ view, axis=0).max())


def _many(count: int) -> float:
    base, random = srnf.Mesh(*characters.character(characters.HOUND, 0.0235)), np.random.default_rng(0)
    points = base.vertices
    meshes = [srnf.Mesh(points + 0.03 * np.sin(points @ random.normal(0, 2, (3, 3))), base.faces) for _ in range(count)]
    return timed(srnf.ShapeModel.fit, meshes)[1]


def run(options: Namespace) -> None:
    stored = np.load(options.data / "bodies" / "bodies.npz")
    bodies = [srnf.Mesh(points, stored["quads"]) for points in stored["vertices"]]
    errors = in_parallel(partial(_left_out, bodies), range(len(bodies)))
    show("a left-out body from 10 modes", f"mean {np.mean(errors):.2f}%, worst {max(errors):.2f}%")
    _picture(options.out / "bodies.png", srnf.ShapeModel.fit(bodies))
    _picture(
        options.out / "bodies-remeshed.png", srnf.ShapeModel.fit([_remeshed(body, n) for n, body in enumerate(bodies)])
    )
    for person in (0, 3):
        poses = [srnf.load(research(options, "faust") / f"tr_reg_0{person}{pose}.ply") for pose in range(10)]
        own = np.mean([measures.area(pose.vertices, pose.faces) for pose in poses])
        areas = {
            method: measures.area(srnf.karcher_mean(poses, method=method).vertices, poses[0].faces) / own
            for method in ("polar", "straight")
        }
        show(
            f"area of the mean of FAUST person {person}",
            ", ".join(f"{method} {area:.3f}" for method, area in areas.items()),
        )
    for count in (250, 500, 1000):
        seconds, memory = peak_memory(_many, count)
        show(f"a model of {count} shapes of 10,000 vertices", f"{seconds:.1f} s, {memory:.0f} MB")
