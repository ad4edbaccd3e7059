"""MakeHuman's outfits from one body onto another, against its maker's own fit."""

import warnings
from argparse import Namespace
from functools import partial

import numpy as np

import srnf_core as srnf
from kit import cast, makehuman, measures
from srnf_core.geometry.closest_points import Projector
from srnf_core.geometry.measures import area_normals, lengths, unit
from srnf_core.geometry.procrustes import fit_similarity

from ..common import in_parallel, research, show, summary, timed

_WOMAN, _MAN = "caucasian female-young averagemuscle-averageweight", "african male-young maxmuscle-averageweight"
_HEAVY, _CHILD = "asian male-old minmuscle-maxweight", "asian female-child averagemuscle-averageweight"
_OLD = "caucasian female-old minmuscle-maxweight"
# The outfit, the source's build, the target's, and the target's topology.
TUNED_ON = (
    ("clothes/female_elegantsuit01 clothes/shoes01 hair/long01", _WOMAN, _HEAVY, "proxymeshes/male_generic"),
    ("clothes/male_worksuit01 clothes/shoes02 clothes/fedora01", _MAN, _OLD, "proxymeshes/female_generic"),
    ("clothes/male_casualsuit01 clothes/shoes03 hair/short01", _HEAVY, _CHILD, ""),
    ("clothes/female_sportsuit01 clothes/shoes01 hair/bob01", _WOMAN, _MAN, "proxymeshes/male1591"),
)
UNSEEN = (
    ("clothes/female_casualsuit01 clothes/shoes05 hair/ponytail01", _WOMAN, _MAN, "proxymeshes/male_muscle_13290"),
    ("clothes/female_casualsuit02 clothes/shoes06 hair/bob02", _OLD, _CHILD, "proxymeshes/female_generic"),
    ("clothes/male_casualsuit02 clothes/shoes05 hair/short02", _MAN, _WOMAN, "proxymeshes/female_muscle_13442"),
    ("clothes/male_casualsuit03 clothes/shoes06 hair/afro01", _CHILD, _HEAVY, "proxymeshes/male1591"),
    ("clothes/male_casualsuit04 clothes/shoes05 hair/short03", _HEAVY, _WOMAN, ""),
    ("clothes/male_casualsuit05 clothes/shoes06 hair/short04", _MAN, _OLD, "proxymeshes/proxy741"),
)


def _carried_rigidly(body: srnf.Mesh, morphed: srnf.Mesh, points: np.ndarray) -> np.ndarray:
    """The baseline, as Surface Deform works: each vertex keeps its place over its nearest face."""
    faces, weights = Projector(body.vertices, body.faces).locate(points, None, None, 12)
    before, after = (np.einsum("nk,nki->ni", weights, each.vertices[body.faces[faces]]) for each in (body, morphed))
    normals = [unit(area_normals(each.vertices, body.faces))[faces] for each in (body, morphed)]
    scale = fit_similarity(body.vertices, morphed.vertices).scale
    return after + scale * np.einsum("ni,ni->n", points - before, normals[0])[:, None] * normals[1]


def _sunk_in_poses(options: Namespace, body: srnf.Mesh, garments: list[srnf.Mesh]) -> float:
    """In percent. The body gets an Auto Rig, and the garments its weights."""
    rig, none = srnf.auto_rig(body), np.empty(0)
    assert rig.weights is not None
    wearer = cast.Subject(
        body.vertices, body.faces, none, none, rig.weights, rig.joints, rig.parents, np.array(rig.names)
    )
    weights = [np.asarray(srnf.transfer_rig(body, rig, garment, fit="in_place").weights) for garment in garments]
    cloth = wearer._replace(points=np.vstack([each.vertices for each in garments]), weights=np.vstack(weights))
    moves = map(wearer.bone_moves, cast.poses(options.data).values())
    return 100 * float(
        np.mean([measures.sunk(cloth.skinned(each), wearer.skinned(each), body.faces) for each in moves])
    )


def trial(options: Namespace, case: tuple[str, str, str, str]) -> list[float]:
    """The fit error and the share sunk, ours and then the baseline's; and the seconds past the match."""
    clones = research(options, "makehuman").parent
    shapes = [makehuman.shape(clones, build) for build in case[1:3]]
    body, target = makehuman.fitted(clones, "", shapes[0]), makehuman.fitted(clones, case[3], shapes[1])
    worn, true = ([makehuman.fitted(clones, asset, shape) for asset in case[0].split()] for shape in shapes)
    before, expected = (np.vstack([each.vertices for each in meshes]) for meshes in (worn, true))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ours, seconds = timed(srnf.transfer_clothes, body, worn, target)
        match, matching = timed(srnf.register, body, target, fit="whole")
    figures = []
    for points in (np.vstack(ours), _carried_rigidly(body, srnf.Mesh(match.points, body.faces), before)):
        sunk = (
            measures.sunk(points, target.vertices, target.faces).mean()
            - measures.sunk(before, body.vertices, body.faces).mean()
        )
        figures += [100 * lengths(points - expected).mean() / np.ptp(target.vertices[:, 2]), 100 * sunk]
    cloth = [srnf.Mesh(points, each.faces) for points, each in zip(ours, worn, strict=True)]
    return [
        *figures,
        _sunk_in_poses(options, target, cloth) - 100 * measures.sunk(before, body.vertices, body.faces).mean(),
        seconds - matching,
    ]


def run(options: Namespace) -> None:
    names = (
        "fit error",
        "sunk",
        "  over the morph's faces: fit error",
        "  sunk",
        "sunk in the three poses",
        "seconds past the match",
    )
    for label, cases in (("tuned on", TUNED_ON), ("not tuned on", UNSEEN)):
        for name, values in zip(names, np.transpose(in_parallel(partial(trial, options), cases)), strict=True):
            show(f"{label}: {name}", summary(values))
