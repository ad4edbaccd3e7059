"""Matches between the cast's characters, and whether the confidence tells right ones from wrong."""

import warnings
from argparse import Namespace
from functools import partial
from itertools import permutations
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy.optimize import minimize

import srnf_core as srnf
from kit import addresses, cast, measures
from kit.characters import Array
from srnf_core.api.matching import new_match
from srnf_core.matching.fine.confidence import Evidence
from srnf_core.matching.match import Match
from srnf_core.mesh.prepared import Prepared
from srnf_core.support.limits import DOUBTFUL_CONFIDENCE

from ..cast_arrays import stored
from ..common import in_parallel, show, summary
from ..pairs import Side, loaded, research_sets
from ..unseen import makers_left_out

_WRONG = 12  # a match error from which a limb or the whole is misplaced


class Trial(NamedTuple):
    name: str
    tuned_on: bool
    right: bool
    confidence: float
    evidence: Evidence | None
    figures: dict[str, float]


def _registered(a: Prepared, b: Prepared) -> tuple[Match, Evidence | None]:
    watch = mock.patch.object(Evidence, "chance", autospec=True, side_effect=Evidence.chance)
    with warnings.catch_warnings(), watch as watched:
        warnings.simplefilter("ignore")
        return new_match(a, b, None, "auto"), watched.call_args.args[0] if watched.called else None


def _characters(options: Namespace, rigged: bool, names: tuple[str, str]) -> Trial:
    (source, poses), (target, expected) = (stored(options, name) for name in names)
    a, b = (addresses.prepared(*each, rigged=rigged) for each in zip((source, target), names, strict=True))
    with makers_left_out(options):
        match, evidence = _registered(a, b)
    onto, right = match.source_to_target.points, False
    figures = {"asymmetry": measures.asymmetry(source.points, onto.sample(target.points), target.points)}
    if not len(poses) + len(expected):
        right = measures.legs_right(source, target, onto.nearest_vertices())
    elif len(poses) and len(expected):
        errors = addresses.anatomy_errors(source, target, onto)
        right, figures["anatomy error"], figures["worst segment"] = (
            errors.max() <= addresses.WRONG,
            errors.mean(),
            errors.max(),
        )
        found = srnf.Correspondence(a.mesh, b.mesh, match)
        results = srnf.transfer(a.mesh, poses, b.mesh, correspondence=found)
        misses = [measures.pose_error(*pair, target.points) for pair in zip(results, expected, strict=True)]
        if np.isfinite(share := measures.fingers_right(source, target, onto.nearest_vertices())):
            figures["fingers missed, percent"] = 100 - share
        across = (names[0] in cast.A_POSED) != (names[1] in cast.A_POSED)
        figures["pose error, T and A" if across else "pose error, same rest"] = float(np.mean(misses))
    name = " to ".join(names)
    return Trial(name, cast.is_tuned_on(*names), right and match.fit == "whole", match.confidence, evidence, figures)


def _with_a_guest(options: Namespace, names: tuple[str, str]) -> Trial:
    """Both are bare and as imported, so some face away."""
    source, target = (stored(options, name)[0] for name in names)
    a, b = (addresses.prepared(*each, rigged=False) for each in zip((source, target), names, strict=True))
    match, evidence = _registered(a, b)
    errors = addresses.anatomy_errors(source, target, match.source_to_target.points)
    is_right = bool(errors.max() <= addresses.WRONG and match.fit == "whole")
    return Trial(" to ".join(names), False, is_right, match.confidence, evidence, {"anatomy error": errors.mean()})


def guest_pairs(guests: list[str]) -> list[tuple[str, str]]:
    """Each guest goes to three of the cast, and three others go to it."""
    there = [(guest, name) for guest in guests for name in ("king", "sintel", "woman")]
    return there + [(name, guest) for guest in guests for name in ("man", "female", "valid-woman")]


def _scans(number: int, pair: tuple[Side, Side]) -> Trial:
    a, b, own, true = loaded(pair)
    match, evidence = _registered(Prepared(a), Prepared(b))
    error = measures.match_error(srnf.Correspondence(a, b, match), own, true)
    return Trial(
        f"{a.name} to {b.name}", number % 2 == 0, error < _WRONG, match.confidence, evidence, {"match error": error}
    )


def _report(name: str, trials: list[Trial]) -> None:
    right, wrong = ([trial for trial in trials if trial.right == kind] for kind in (True, False))
    warned = [sum(trial.confidence < DOUBTFUL_CONFIDENCE for trial in group) for group in (right, wrong)]
    show(name, f"{len(right)} right, {warned[0]} of them warned; {len(wrong)} wrong, {warned[1]} warned")
    for figure in sorted({figure for trial in trials for figure in trial.figures}):
        show(f"  {figure}", summary([trial.figures[figure] for trial in trials if figure in trial.figures]))
    if wrong:
        wrong.sort(key=lambda trial: -trial.confidence)
        show("  wrong", ", ".join(f"{trial.name} ({trial.confidence:.2f})" for trial in wrong[:8]))


def fitted_odds(trials: list[Trial]) -> dict[str, float]:
    """Logistic regression with a slight ridge. Wrong matches are rare, so each counts four times."""
    rows = [trial.evidence.figures for trial in trials if trial.evidence]
    table = np.array([list(row.values()) for row in rows])
    mean, spread = table.mean(axis=0), table.std(axis=0) + 1e-9
    signs = np.array([1 if trial.right else -1 for trial in trials])

    def loss(weights: Array) -> float:
        odds = weights[0] + (table - mean) / spread @ weights[1:]
        return float(np.logaddexp(0, -signs * odds) @ (2.5 - 1.5 * signs) + 1.0 * weights[1:] @ weights[1:])

    bounds = [(0, None) if name == "symmetric and upright" else (None, 0) for name in rows[0]]
    prior, *weights = minimize(loss, np.zeros(1 + len(mean)), bounds=[(None, None), *bounds]).x
    return {"prior": prior - mean / spread @ weights, **dict(zip(rows[0], weights / spread, strict=True))}


def run(options: Namespace) -> None:
    people, makers = cast.PEOPLE.split(), [group.split() for group in cast.ONE_MAKER]
    strangers = [pair for pair in permutations(people, 2) if not any(set(pair) <= set(group) for group in makers)]
    animals = [group.split() for group in (cast.FOUR_LEGGED, cast.DINOSAURS)]
    groups = {
        "bare people of different makers": strangers,
        "rigged people of different makers": strangers[::3],
        "bare people of one maker": [pair for group in makers for pair in permutations(group, 2)],
        "bare animals": [pair for group in animals for pair in permutations(group, 2)],
    }
    everything = []
    for name, pairs in groups.items():
        everything += (trials := in_parallel(partial(_characters, options, name.startswith("rigged")), pairs))
        _report(name, trials)
    guests = cast.RIGGED_GUESTS.split()
    for name, some in (("people", guests[:3]), ("mascots", guests[3:])):
        _report(f"the cast and the guests' {name}", in_parallel(partial(_with_a_guest, options), guest_pairs(some)))
    mixed = list(zip(people, 2 * (animals[0] + animals[1]), strict=False))
    _report("people to animals, which must warn", in_parallel(partial(_characters, options, False), mixed))
    sets = research_sets(options)
    sets["SHREC07"] = [pair for name in list(sets) if name.startswith("SHREC") for pair in sets.pop(name)]
    for name, scans in sets.items():
        everything += (trials := in_parallel(_scans, range(len(scans)), scans))
        _report(name, trials)
    _report(
        "the pairs that the confidence was not fitted to",
        [each._replace(figures={}) for each in everything if not each.tuned_on],
    )
    odds = fitted_odds(
        [each for each in everything if each.tuned_on and each.evidence and each.evidence.about == "bodies"]
    )
    show(
        "the odds for two bodies that the others give", ", ".join(f"{name} {value:.2f}" for name, value in odds.items())
    )
