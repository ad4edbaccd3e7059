"""Morphs and transfer on the cat and the lion."""

from argparse import Namespace
from pathlib import Path

import igl
import numpy as np

import srnf_core as srnf
from kit import measures
from kit.characters import Array
from kit.untidy import FORMS

from ..common import animals, peak_memory, show


def _whole_job(data: Path) -> None:
    cats, lion = animals(data, "cat"), animals(data, "lion")[0]
    srnf.transfer(cats[0], cats[1:], lion)
    srnf.geodesic(cats[0], lion, np.linspace(0, 1, 25))


def _arap(mesh: srnf.Mesh, handles: Array, positions: Array, start: Array) -> Array:
    data = igl.ARAPData()
    data.max_iter = 30
    igl.arap_precomputation(np.array(mesh.vertices), np.array(mesh.faces), 3, handles.astype(np.int32), data)
    return igl.arap_solve(positions, data, start)


def run(options: Namespace) -> None:
    cats, lions = animals(options.data, "cat"), animals(options.data, "lion")
    cat, lion, markers = cats[0], lions[0], srnf.load_landmarks(options.data / "cat-lion" / "markers.csv")
    ends = [srnf.Mesh(measures.aligned(pose.vertices, cat.vertices), cat.faces) for pose in cats[1:]]
    halves = {method: [srnf.geodesic(cat, end, [0.5], method)[0] for end in ends] for method in ("polar", "straight")}
    halves["ordinary shape key"] = blends = [(cat.vertices + end.vertices) / 2 for end in ends]
    halves["libigl ARAP on 55 handles"] = [_arap(cat, markers[:, 0], blend[markers[:, 0]], blend) for blend in blends]
    for name, frames in halves.items():
        areas, edges, misfits = (
            [measure(frame, cat, end) for frame, end in zip(frames, ends, strict=True)]
            for measure in (measures.area_ratio, measures.edge_error, measures.misfit)
        )
        show(
            f"half-way, {name}",
            f"area {min(areas):.3f} to {max(areas):.3f}, edges {np.mean(edges):.2f}%, misfit {np.mean(misfits):.4f}",
        )

    def error(results: Array | list[Array], expected: Array | list[Array]) -> float:
        return float(
            np.mean([measures.pose_error(*pair, lion.vertices) for pair in zip(results, expected, strict=True)])
        )

    match, published = srnf.register(cat, lion), [pose.vertices for pose in lions[1:]]
    clean = srnf.transfer(cat, cats[1:], lion, correspondence=match)
    show("pose error, no landmarks", f"{error(clean, published):.2f}%")
    show("pose error, 55 landmarks", f"{error(srnf.transfer(cat, cats[1:], lion, landmarks=markers), published):.2f}%")
    show(
        "pose error, straight",
        f"{error(srnf.transfer(cat, cats[1:], lion, 'straight', correspondence=match), published):.2f}%",
    )
    scale = np.sqrt(measures.area(lion.vertices, lion.faces) / measures.area(cat.vertices, cat.faces))
    dragged = [lion.vertices[markers[:, 1]] + scale * (end.vertices - cat.vertices)[markers[:, 0]] for end in ends]
    show(
        "pose error, libigl ARAP on 55 handles",
        f"{error([_arap(lion, markers[:, 1], goal, np.array(lion.vertices)) for goal in dragged], published):.2f}%",
    )
    show(
        "morph's last frame to the lion", f"{measures.surface_gap(match.points, cat.faces, lion):.3f}% of the diagonal"
    )
    untidy = {}
    for name, form in FORMS.items():
        mesh, place = form(lion)
        untidy[name] = error(
            srnf.transfer(cat, cats[1:], mesh)[:, place] / (1000 if name == "millimetres" else 1), clean
        )
    show("untidy lions against the clean one", ", ".join(f"{name} {value:.2f}%" for name, value in untidy.items()))
    show("memory of a cat-to-lion transfer and morph", f"{peak_memory(_whole_job, options.data)[1]:.0f} MB")
