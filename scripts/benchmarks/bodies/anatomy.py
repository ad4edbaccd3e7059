"""How well each person is read on its own, how steady a match is, and what tells a body from a thing."""

import warnings
from argparse import Namespace
from functools import partial
from itertools import permutations

import numpy as np

import srnf_core as srnf
from kit import addresses, cast, measures
from kit.characters import Array
from srnf_core.api.matching import new_match
from srnf_core.character.character import Character
from srnf_core.geometry.measures import vertex_areas
from srnf_core.matching.choice import standing_match
from srnf_core.matching.match import Match
from srnf_core.mesh.prepared import Prepared

from ..cast_arrays import stored
from ..common import in_parallel, research, show, shrec_numbers, summary, timed, turned
from ..unseen import character, makers_left_out

_THINGS = "glasses", "airplane", "ant", "octopus", "table", "hand", "pliers", "fish"


def _read(options: Namespace, rigged: bool, name: str) -> tuple[float, float, float, float]:
    """The anatomy error, that of the worst segment, the seconds, and the same in yardsticks."""
    subject = stored(options, name)[0]
    body = character(options, addresses.prepared(subject, name, rigged=rigged))
    anatomy, seconds = timed(lambda: body.anatomy)
    errors = addresses.Addresses.of(subject).errors(body.gathered(anatomy.places)[:, [0, 2]])
    return errors.mean(), errors.max(), seconds, seconds / measures.yardstick(body.mesh.mesh)


def _matched(options: Namespace, source: Prepared, target: Prepared, landmarks: Array | None = None) -> Match:
    with makers_left_out(options), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return new_match(source, target, landmarks, "auto")


def _drift(options: Namespace, names: tuple[str, str]) -> list[float]:
    """Renumbered; moved and resized; and the same with the result rounded to single precision, as a file holds it."""
    source, target = (stored(options, name)[0] for name in names)
    other, order = (
        addresses.prepared(target, names[1], rigged=False),
        np.random.default_rng(0).permutation(len(source.points)),
    )

    def landed(points: Array, faces: Array) -> Array:
        return _matched(
            options, Prepared(srnf.Mesh(points, faces, name=names[0])), other
        ).source_to_target.points.sample(target.points)

    first, numbers, moved = landed(source.points, source.faces), np.argsort(order), 1.7 * source.points + [1, 0.3, 0]
    again = (
        landed(source.points[order], np.roll(numbers[source.faces[::-1]], 1, axis=1))[numbers],
        landed(moved, source.faces),
        landed(moved.astype(np.float32), source.faces),
    )
    return [addresses.drift(source, target, first, each) for each in again]


def _is_taken_for_clothes(options: Namespace, names: tuple[str, str]) -> bool:
    """At one height, on one spot."""
    subjects = (stored(options, name)[0] for name in names)
    first, second = (Prepared(srnf.Mesh(each.points / each.height, each.faces)) for each in subjects)
    return standing_match(first, second, np.empty((0, 2), int), "auto") is not None


def _is_body(options: Namespace, number: int) -> bool:
    mesh = turned(srnf.load(research(options, "shrec") / "Meshes" / f"{number}.off"), number)
    return bool(Character(Prepared(mesh)).anatomy)


def _head_on_the_eagle(options: Namespace) -> float:
    cat, eagle = srnf.load(options.data / "cat-lion" / "cat-reference.obj"), stored(options, "eagle")[0]
    landed = _matched(options, Prepared(cat), addresses.prepared(eagle, "eagle", rigged=False)).source_to_target.points
    head = cat.vertices[:, 2] > cat.vertices[:, 2].max() - 0.12 * np.ptp(cat.vertices[:, 2])
    on_head = landed.sample(eagle.weights @ eagle.below("head")) > 0.5
    return float(np.average(on_head, weights=vertex_areas(cat.vertices, cat.faces) * head))


def run(options: Namespace) -> None:
    people, pairs = cast.PEOPLE.split(), cast.unseen_pairs()
    for way, rigged in (("shape", False), ("armature", True)):
        errors, worst, seconds, yardsticks = np.array([_read(options, rigged, name) for name in people]).T
        show(f"read from the {way}: anatomy error", summary(errors))
        show("  worst segment", summary(worst))
        show("  seconds", f"{summary(seconds)}; median {np.median(yardsticks):.1f} yardsticks")
    drifts = np.array(in_parallel(partial(_drift, options), pairs))
    for name, own in zip(("renumbered", "moved and resized", "the same, and rounded"), drifts.T, strict=True):
        show(f"drift, {name}", summary(own))
    worn = in_parallel(partial(_is_taken_for_clothes, options), permutations(people, 2))
    show("two people on one spot, taken for worn", f"{sum(worn)} of {len(worn)}")
    show("the cat's head that lands on the eagle's", f"{_head_on_the_eagle(options):.0%}")
    for name, classes in (("things", _THINGS), ("people and four-legged animals", ("human", "four-legged"))):
        bodies = in_parallel(partial(_is_body, options), shrec_numbers(*classes))
        show(f"SHREC07 {name}, taken for bodies", f"{sum(bodies)} of {len(bodies)}")
