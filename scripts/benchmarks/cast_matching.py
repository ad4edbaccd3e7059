"""Matches between the cast's characters as bare meshes, and whether the confidence tells right ones from wrong."""

import warnings
from argparse import Namespace
from functools import partial
from itertools import permutations
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy.optimize import minimize

import srnf_core as srnf
from kit import cast, measures
from kit.characters import Array
from srnf_core.api.correspondence import match_of
from srnf_core.registration import pipeline, tuning
from srnf_core.support.limits import DOUBTFUL

from .cast_arrays import stored
from .common import in_parallel, show, summary
from .pairs import Side, loaded, research_sets

_WRONG = 12  # a match error from which a limb or the whole is misplaced


class Trial(NamedTuple):
    name: str
    tuned_on: bool
    right: bool
    confidence: float
    evidence: dict[str, float]
    figures: dict[str, float]


def _registered(a: srnf.Mesh, b: srnf.Mesh) -> tuple[srnf.Correspondence, dict[str, float]]:
    with warnings.catch_warnings(), mock.patch.object(pipeline, "chance", wraps=pipeline.chance) as watched:
        warnings.simplefilter("ignore")
        return srnf.register(a, b), watched.call_args.args[0] if watched.called else {}


def _characters(options: Namespace, names: tuple[str, str]) -> Trial:
    (source, poses), (target, expected) = (stored(options, name) for name in names)
    meshes = [srnf.Mesh(each.points, each.faces) for each in (source, target)]
    match, evidence = _registered(*meshes)
    landed = match_of(match).there.onto.nearest_vertices()
    figures = {"asymmetry": measures.asymmetry(source.points, match.points, target.points)}
    right = len(poses) * len(expected) > 0 and measures.limbs_right(source, target, landed)
    if not len(poses) + len(expected):
        right = measures.legs_right(source, target, landed)
    elif len(poses) and len(expected):
        results = srnf.transfer(meshes[0], poses, meshes[1], correspondence=match, align_rest=True)
        errors = [measures.pose_error(*pair, target.points) for pair in zip(results, expected, strict=True)]
        if np.isfinite(share := measures.fingers_right(source, target, landed)):
            figures["fingers missed, percent"] = 100 - share
        across = (names[0] in cast.A_POSED) != (names[1] in cast.A_POSED)
        figures["pose error, T and A" if across else "pose error, same rest"] = float(np.mean(errors))
    return Trial(
        " to ".join(names),
        cast.is_tuned_on(*names),
        right and match.fit == "whole",
        match.confidence,
        evidence,
        figures,
    )


def _scans(number: int, pair: tuple[Side, Side]) -> Trial:
    a, b, own, true = loaded(pair)
    match, evidence = _registered(a, b)
    error = measures.match_error(match, own, true)
    return Trial(
        f"{a.name} to {b.name}", number % 2 == 0, error < _WRONG, match.confidence, evidence, {"match error": error}
    )


def _report(name: str, trials: list[Trial]) -> None:
    for half, tuned_on in (("tuned on", True), ("not tuned on", False)):
        chosen = [trial for trial in trials if trial.tuned_on == tuned_on]
        right, wrong = ([trial for trial in chosen if trial.right == kind] for kind in (True, False))
        warned = [sum(trial.confidence < DOUBTFUL for trial in group) for group in (right, wrong)]
        show(
            f"{name}, {half}", f"{len(right)} right, {warned[0]} of them warned; {len(wrong)} wrong, {warned[1]} warned"
        )
        for figure in sorted({figure for trial in chosen for figure in trial.figures}):
            show(f"  {figure}", summary([trial.figures[figure] for trial in chosen if figure in trial.figures]))
        if wrong:
            show("  wrong", ", ".join(f"{trial.name} ({trial.confidence:.2f})" for trial in wrong[:8]))


def fitted_odds(trials: list[Trial]) -> dict[str, float]:
    """Logistic regression with a slight ridge. Wrong matches are rare, so each counts four times."""
    table = np.array([[trial.evidence[name] for name in tuning.EVIDENCE] for trial in trials])
    mean, spread = table.mean(axis=0), table.std(axis=0) + 1e-9
    signs = np.array([1 if trial.right else -1 for trial in trials])

    def loss(weights: Array) -> float:
        odds = weights[0] + (table - mean) / spread @ weights[1:]
        return float(np.logaddexp(0, -signs * odds) @ (2.5 - 1.5 * signs) + 1.0 * weights[1:] @ weights[1:])

    bounds = [(0, None) if name == "symmetric and upright" else (None, 0) for name in tuning.EVIDENCE]
    prior, *weights = minimize(loss, np.zeros(1 + len(mean)), bounds=[(None, None), *bounds]).x
    return {"prior": prior - mean / spread @ weights, **dict(zip(tuning.EVIDENCE, weights / spread, strict=True))}


def run(options: Namespace) -> None:
    people, makers = cast.PEOPLE.split(), [group.split() for group in cast.ONE_MAKER]
    groups = {
        "people of different makers": [
            pair for pair in permutations(people, 2) if not any(set(pair) <= set(group) for group in makers)
        ],
        "people of one maker": [pair for group in makers for pair in permutations(group, 2)],
        "animals": [pair for group in (cast.FOUR_LEGGED, cast.DINOSAURS) for pair in permutations(group.split(), 2)],
        "people to animals, which must warn": list(
            zip(people, 2 * f"{cast.FOUR_LEGGED} {cast.DINOSAURS}".split(), strict=False)
        ),
    }
    everything = []
    for name, pairs in groups.items():
        everything += (trials := in_parallel(partial(_characters, options), pairs))
        _report(name, trials)
    sets = research_sets(options)
    sets["SHREC07"] = [pair for name in list(sets) if name.startswith("SHREC") for pair in sets.pop(name)]
    for name, scans in sets.items():
        everything += (trials := in_parallel(_scans, range(len(scans)), scans))
        _report(name, trials)
    unseen = [trial for trial in everything if not trial.tuned_on]
    right, wrong = (np.array([trial.confidence for trial in unseen if trial.right == kind]) for kind in (True, False))
    show("a right match is surer than a wrong one, not tuned on", f"{np.mean(right[:, None] > wrong):.1%} of the time")
    odds = fitted_odds([trial for trial in everything if trial.tuned_on and trial.evidence])
    show("the odds that the tuning halves give", ", ".join(f"{name} {value:.2f}" for name, value in odds.items()))
