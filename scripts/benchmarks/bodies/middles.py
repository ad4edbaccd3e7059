"""Half-way through Become, between people of different makers: webs, and the gap between the two faces."""

import warnings
from argparse import Namespace
from functools import partial

import numpy as np

import srnf_core as srnf
from kit import measures
from kit.characters import Array
from srnf_core.geometry.measures import lengths
from srnf_core.mesh.prepared import Prepared
from training.faces.labels import Head

from ..cast_arrays import stored
from ..common import in_parallel, show, summary
from ..unseen import makers_left_out
from .faces import face_of

TUNED_ON = """woman king, witch valid-man, sintel knight, sophia man, bunny casual, mage valid-woman, valid-man woman,
    medieval sophia, knight female, man mage, swat bunny, woman sophia, valid-woman witch, formal woman"""
OTHERS = """king sintel, female medieval, casual valid-man, sintel formal, bunny man, mage swat, man valid-woman,
    woman valid-woman, valid-man man, valid-woman man"""
_WITH_KEYS = "woman", "man", "valid-woman", "valid-man"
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


def figures(options: Namespace, pair: str, frames: list[Array]) -> tuple[float, float]:
    """The larger web, and the face gap where both have keys."""
    meshes, height = (
        [person(options, name) for name in pair.split()],
        float(np.ptp(np.vstack([each[1] for each in frames])[:, 2])),
    )
    web = max(measures.web(mesh.vertices, own[1], mesh.faces, height) for mesh, own in zip(meshes, frames, strict=True))
    if not set(pair.split()) <= set(_WITH_KEYS):
        return web, np.nan
    first, second = (own[1][_lids_and_lips(options, name)] for name, own in zip(pair.split(), frames, strict=True))
    return web, float(100 * lengths(first - second).mean() / lengths(first[0] - first[1]))


def _trial(options: Namespace, pair: str) -> tuple[float, float]:
    source, target = (person(options, name) for name in pair.split())
    with makers_left_out(options), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return figures(options, pair, srnf.morph(source, target, steps=2, become=True))


def run(options: Namespace) -> None:
    for label, pairs in (("tuned on", TUNED_ON), ("other pairs", OTHERS)):
        webs, gaps = np.transpose(in_parallel(partial(_trial, options), pairs.split(",")))
        show(f"{label}: web, % of the area", summary(webs))
        show("  face gap, % of the eyes' distance", summary(gaps[np.isfinite(gaps)]))
