"""Copies of one surface, and scans with parts missing."""

import warnings
from argparse import Namespace
from functools import partial

import numpy as np

import srnf_core as srnf
from kit import measures, untidy
from kit.characters import Array
from kit.faces import Face
from srnf_core.geometry.measures import vertex_areas, vertex_normals
from srnf_core.geometry.topology import components, half_edges, submesh

from ..common import in_parallel, research, show, summary


def _kept(mesh: srnf.Mesh, keep: Array) -> srnf.Mesh:
    return srnf.Mesh(mesh.vertices[keep], submesh(mesh.faces, keep)[0])


def _copies(options: Namespace) -> None:
    face = Face.scanned(options.data)
    mesh, names = face.mesh, list(face.keys)[::9]
    order, corners = np.random.default_rng(0).permutation(len(mesh.vertices)), mesh.faces.ravel()
    half = mesh.vertices[:, 0] > -1
    copies = {
        "reordered": (order, np.argsort(order)[mesh.faces]),
        "split": (corners, np.arange(len(corners)).reshape(-1, 3)),
        "cut": (np.flatnonzero(half), submesh(mesh.faces, half)[0]),
    }
    figures = []
    for label, (vertices, faces) in copies.items():
        copy = srnf.Mesh(0.5 * mesh.vertices[vertices] + [40, 0, 3], faces)
        moves = srnf.transfer(mesh, [mesh.vertices + face.keys[name] for name in names], copy) - copy.vertices
        figures.append(
            f"{label} {measures.share_missed(moves, np.array([face.keys[name][vertices] / 2 for name in names])):.2f}%"
        )
    show("the same surface elsewhere, share missed", ", ".join(figures))


def _cut_scan(options: Namespace, number: int) -> tuple[float, bool]:
    """Odd numbers keep the front only. Returns the match error, and whether there was a warning."""
    random = np.random.default_rng(number)
    first, second = random.choice(8, 2, replace=False) * 10 + random.choice(10, 2, replace=False)
    whole, other = (srnf.load(research(options, "faust") / f"tr_reg_{each:03}.ply") for each in (first, second))
    if number % 2:
        keep = vertex_normals(whole.vertices, whole.faces)[:, 2] > -0.05
    else:
        along = whole.vertices @ random.standard_normal(3)
        order = np.argsort(along)
        share = np.cumsum(vertex_areas(whole.vertices, whole.faces)[order])
        keep = along < along[order[np.searchsorted(share, 0.6 * share[-1])]]
    faces = whole.faces[keep[whole.faces].all(axis=1)]
    piece = components(half_edges(faces), len(keep))
    keep = piece == np.bincount(piece, vertex_areas(whole.vertices, faces)).argmax()
    target, numbers = untidy.shuffled(other)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        match = srnf.register(_kept(whole, keep), target)
    own = np.arange(keep.sum())[::25]
    return measures.match_error(match, own, numbers[np.flatnonzero(keep)[own]]), bool(caught)


def run(options: Namespace) -> None:
    _copies(options)
    errors, warned = np.array(in_parallel(partial(_cut_scan, options), range(100, 124))).T
    silent = (errors > 20) & (warned == 0)
    for label, half in (("40% cut away", slice(0, None, 2)), ("the front only", slice(1, None, 2))):
        show(
            f"FAUST, {label}: match error",
            f"{summary(errors[half])}; {silent[half].sum()} over 20 with no warning",
        )
