"""What each of the stages that mend a result earns, with that stage switched off beside it."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from unittest import mock

import numpy as np

import srnf_core as srnf
from kit import cast, measures
from srnf_core.api.correspondence import match_of
from srnf_core.geometry.measures import area_normals, face_areas, lengths, vertex_normals
from srnf_core.geometry.topology import submesh

from ..cast_arrays import stored
from ..common import animals, in_parallel, show
from ..pairs import Side, loaded, research_sets

# Where each is, and what stands in for it.
_OFF: dict[str, tuple[str, object]] = {
    "untwisting": ("matching.coarse.race.untwist_limbs", lambda candidate: candidate),
    "unfolding": ("matching.fine.surface_map.SurfaceMap.unfold", lambda _: None),
    "the match's SRNF stage": ("matching.fine.surface_map.SurfaceMap.descend", lambda _: None),
    "the polar method's SRNF step": ("inversion.methods._one_step", lambda basis, fields, guesses, *_: guesses),
    "the collision guard": ("transferring.garments._MAX_PUSH", 0.0),
    "the smoothing of weights": ("skeleton.weights._smooth", lambda weights, _: weights),
}


def _without(stage: str, measure: Callable[..., list[float]], case: object) -> list[float]:
    with (
        warnings.catch_warnings(),
        mock.patch(f"srnf_core.{_OFF[stage][0]}", _OFF[stage][1]) if stage else nullcontext(),
    ):
        warnings.simplefilter("ignore")
        return measure(case)


def _match(pair: tuple[Side, Side]) -> list[float]:
    a, b, own, true = loaded(pair)
    match = srnf.register(a, b)
    normals = match_of(match).source_to_target.points.sample(vertex_normals(b.vertices, b.faces))[a.faces].sum(axis=1)
    folded = np.einsum("ij,ij->i", area_normals(match.points, a.faces), normals) < 0
    return [
        measures.match_error(match, own, true),
        100 * float(np.average(folded, weights=face_areas(a.vertices, a.faces))),
    ]


def _cat(options: Namespace, pose: int) -> list[float]:
    cats, lions = animals(options.data, "cat"), animals(options.data, "lion")
    markers = srnf.load_landmarks(options.data / "cat-lion" / "markers.csv")
    posed = srnf.transfer(cats[0], [cats[pose]], lions[0], landmarks=markers)[0]
    shapes = cats[0].vertices, cats[pose].vertices, srnf.geodesic(cats[0], cats[pose], [0.5])[0]
    first, last, middle = (face_areas(points, cats[0].faces) for points in shapes)
    uneven = np.abs(middle - (first + last) / 2).sum() / middle.sum()
    return [measures.pose_error(posed, lions[pose].vertices, lions[0].vertices), 100 * float(uneven)]


def _garment(options: Namespace, names: tuple[str, str]) -> list[float]:
    person, poses = stored(options, names[0])
    on_body, on_cloth = (person.pieces[person.piece] == name for name in ("Body", names[1]))
    body, cloth = (srnf.Mesh(person.points[own], submesh(person.faces, own)[0]) for own in (on_body, on_cloth))
    worn = zip(srnf.transfer(body, poses[:, on_body], cloth), poses[:, on_body], strict=True)
    at_rest = measures.sunk(cloth.vertices, body.vertices, body.faces)
    return [100 * float(np.mean([measures.sunk(own, skin, body.faces) & ~at_rest for own, skin in worn]))]


def _weights(options: Namespace, names: tuple[str, str]) -> list[float]:
    """How far the ends of an edge differ in weight, for each percent of the height between them, at the worst 1%."""
    source, target = (stored(options, name)[0] for name in names)
    meshes = [srnf.Mesh(each.points, each.faces) for each in (source, target)]
    weights = srnf.transfer_rig(meshes[0], srnf.Rig(source.joints, source.parents, source.weights), meshes[1]).weights
    assert weights is not None
    first, second = target.faces.T[:2]
    spans = 100 * lengths(target.points[first] - target.points[second]) / target.height
    return [float(np.quantile(np.abs(weights[first] - weights[second]).sum(axis=1) / (spans + 0.1), 0.99))]


def run(options: Namespace) -> None:
    scans = [pair for pairs in research_sets(options).values() for pair in pairs[::8]]
    trials: list[tuple[str, list[str], Callable[..., list[float]], list[object]]] = [
        ("match error, and percent folded", list(_OFF)[:3], _match, [*scans]),
        ("cat to lion, and percent of uneven area half-way", list(_OFF)[3:4], partial(_cat, options), [1, 3, 5, 7, 9]),
        ("percent sunk", list(_OFF)[4:5], partial(_garment, options), [("woman", "Dress"), ("man", "Overalls")]),
        ("steepest weights", list(_OFF)[5:], partial(_weights, options), [*cast.unseen_pairs()[::3]]),
    ]
    for figures, stages, measure, cases in trials:
        for stage in ("", *stages):
            means = np.mean(in_parallel(partial(_without, stage, measure), cases), axis=0)
            show(
                f"  without {stage}" if stage else f"{figures} ({len(cases)})",
                ", ".join(f"{each:.3f}" for each in means),
            )
