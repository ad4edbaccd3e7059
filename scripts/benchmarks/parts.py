"""Copies of one surface, expressions between makers, and scans with parts missing."""

import warnings
from argparse import Namespace
from functools import partial

import numpy as np

import srnf_core as srnf
from kit import measures, untidy
from kit.characters import Array
from kit.faces import Face
from srnf_core.geometry.measures import lengths, vertex_areas, vertex_normals
from srnf_core.geometry.topology import components, half_edges, submesh

from .cast_arrays import stored, stored_keys
from .common import in_parallel, research, show, summary

# The scanned head, the woman and valid-woman were tuned on.
_FACES = {
    "head to head": ["scan man-head", "scan valid-man-head", "man-head valid-man-head", "valid-man-head scan"],
    "body to body": ["man valid-man", "valid-man man", "woman valid-man", "valid-woman man"],
    "head to body": ["scan man", "scan valid-man", "man-head valid-man", "valid-man-head man"],
}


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


def _face(options: Namespace, name: str) -> Face:
    if name == "scan":
        return Face.scanned(options.data)
    if name.endswith("-head"):
        return _face(options, name.removesuffix("-head")).head()
    subject = stored(options, name)[0]
    return Face.of_cast(subject.points, subject.faces, stored_keys(options, name))


def _expressions(options: Namespace, pair: str) -> tuple[float, list[float], float]:
    """The agreement, each blink's travel, and the most that the body moves, in percent of the height."""
    source, target = (_face(options, name) for name in pair.split())
    names, points = [name for name in source.keys if name in target.keys], target.mesh.vertices
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        moves = (
            srnf.transfer(source.mesh, [source.mesh.vertices + source.keys[name] for name in names], target.mesh)
            - points
        )
    height, blinks = (
        np.ptp(points[:, 2]),
        [target.travel(name, own) for name, own in zip(names, moves, strict=True) if "Blink" in name],
    )
    low = points[:, 2] < points[:, 2].max() - 0.2 * height
    return (
        float(np.mean(list(map(target.agreement, names, moves)))),
        blinks,
        100 * lengths(moves[:, low]).max() / height,
    )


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
    blinks = []
    for label, pairs in _FACES.items():
        agreements, travels, bodies = zip(*in_parallel(partial(_expressions, options), pairs), strict=True)
        blinks += [travel for pair in travels for travel in pair]
        show(f"expressions, {label}: agreement", f"{np.mean(agreements):.2f} ({np.round(agreements, 2).tolist()})")
        if label.endswith("body"):
            show("  the body below the shoulders moves", f"{max(bodies):.4f}% of the height")
    show(
        "blinks that travel 0.8 to 1.3 of the target's own",
        f"{sum(0.8 <= each <= 1.3 for each in blinks)} of {len(blinks)}: {np.round(blinks[::2], 2).tolist()}",
    )
    errors, warned = np.array(in_parallel(partial(_cut_scan, options), range(100, 124))).T
    silent = (errors > 20) & (warned == 0)
    for label, half in (("40% cut away", slice(0, None, 2)), ("the front only", slice(1, None, 2))):
        show(
            f"FAUST, {label}: match error",
            f"{summary(errors[half])}; {silent[half].sum()} over 20 with no warning",
        )
