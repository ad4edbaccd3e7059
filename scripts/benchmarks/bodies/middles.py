"""Half-way through Become, between people of different makers: crumple, webs, and the gap between the two faces."""

import warnings
from argparse import Namespace
from functools import partial

import numpy as np

import srnf_core as srnf
from kit import cast, measures
from kit.characters import Array
from srnf_core.geometry.measures import lengths
from srnf_core.mesh.prepared import Prepared
from training.faces.labels import Head

from ..cast_arrays import stored, stored_keys
from ..common import in_parallel, show, summary
from ..unseen import makers_left_out
from .faces import face_of

TUNED_ON = """woman king, witch valid-man, sintel knight, sophia man, bunny casual, mage valid-woman, valid-man woman,
    medieval sophia, knight female, man mage, swat bunny, woman sophia, valid-woman witch, formal woman"""
OTHERS = """king sintel, female medieval, casual valid-man, sintel formal, bunny man, mage swat, man valid-woman,
    woman valid-woman, valid-man man, valid-woman man"""
_WITH_KEYS = "woman", "man", "valid-woman", "valid-man"
_STRIDE = 0  # of the three poses
_LIDS_AND_LIPS = [1, 5, 9, 10, 11]


def person(options: Namespace, name: str) -> srnf.Mesh:
    """Of unit height."""
    subject = stored(options, name)[0]
    return srnf.Mesh(subject.points / subject.height, subject.faces, name=name)


def _lids_and_lips(options: Namespace, name: str) -> Array:
    """Vertices of the skin, found from the person's own keys."""
    face = face_of(options, name)
    head, surface = Head.of(face), Prepared(face.mesh).detached
    skin = np.unique(head.faces[head.parts == head.skin])
    return surface.originals[skin[lengths(head.vertices[skin, None] - head.points[_LIDS_AND_LIPS]).argmin(axis=0)]]


def _at_lips_and_lids(options: Namespace, name: str) -> Array:
    """The vertices that a blink or a pucker moves by over a fifth of its most."""
    keys = stored_keys(options, name)
    moves = [lengths(keys[key]) for key in ("eyeBlinkLeft", "eyeBlinkRight", "mouthPucker")]
    return np.any([move > move.max() / 5 for move in moves], axis=0)


def _web(meshes: list[srnf.Mesh], middles: list[Array]) -> float:
    height = float(np.ptp(np.vstack(middles)[:, 2]))
    return max(
        measures.web(mesh.vertices, middle, mesh.faces, height) for mesh, middle in zip(meshes, middles, strict=True)
    )


def _trial(options: Namespace, pair: str) -> dict[str, float]:
    names = pair.split()
    meshes = [person(options, name) for name in names]
    striding = [stored(options, name)[1][_STRIDE] / stored(options, name)[0].height for name in names]
    with makers_left_out(options), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        morph = partial(srnf.morph, *meshes, steps=2, become=True, correspondence=srnf.register(meshes[0], meshes[1]))
        middles = [frames[1] for frames in morph()]
        moving = [frames[1] for frames in morph(motions=([striding[0]] * 3, [striding[1]] * 3))]
    figures = {
        "crumple, % of the edges": max(map(measures.crumple, meshes, middles)),
        "web, % of the area": _web(meshes, middles),
        "web in a stride": _web(
            [srnf.Mesh(pose, mesh.faces) for pose, mesh in zip(striding, meshes, strict=True)], moving
        ),
    }
    for name, mesh, middle in zip(names, meshes, middles, strict=True):
        if name in cast.A_POSED:
            figures["crumple at lips and lids"] = measures.crumple(mesh, middle, _at_lips_and_lids(options, name))
    if set(names) <= set(_WITH_KEYS):
        first, second = (middle[_lids_and_lips(options, name)] for name, middle in zip(names, middles, strict=True))
        gap = lengths(first - second).mean() / lengths(first[0] - first[1])
        figures["face gap, % of the eyes' distance"] = float(100 * gap)
    return figures


def run(options: Namespace) -> None:
    for label, pairs in (("tuned on", TUNED_ON), ("other pairs", OTHERS)):
        trials = in_parallel(partial(_trial, options), pairs.split(","))
        show(label, f"{len(trials)} pairs")
        for figure in sorted({figure for trial in trials for figure in trial}):
            show(f"  {figure}", summary([trial[figure] for trial in trials if figure in trial]))
