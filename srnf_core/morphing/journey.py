"""A morph as an artist plays it: on the spot, through each stop in turn, and with Become as the stops themselves."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..character.character import Character
from ..geometry.procrustes import Similarity, fit_similarity
from ..inversion.methods import Method
from ..matching.match import Match
from ..mesh.prepared import Prepared
from ..support.progress import report, stage
from ..support.types import Floats
from .become import Actor, Neighbour, Stance, Swatches
from .geodesic import geodesic_frames, morph_end
from .laying import Laying
from .moving import Swinging
from .placement import morph_placement

_UNTURNED = 1 + 2 * np.cos(np.radians(45))  # trace of a turn below which plain shapes go straight


class Stop(NamedTuple):
    """A character that the morph runs to."""

    mesh: Prepared
    match: Match
    drawn: Floats
    origin: Floats
    own_turn: Floats  # from its object's rotation to the source's


class Leg(NamedTuple):
    stop: Stop
    place: Similarity  # from where the stop stands to where the morph ends
    end: Floats  # the source's vertices there

    @classmethod
    def to(
        cls, stop: Stop, source: Prepared, start: Prepared, origin: Floats, *, become: bool, keep_size: bool
    ) -> "Leg":
        """`start` is the source as it is drawn."""
        end, as_drawn = morph_end(source, stop.drawn, stop.match), stop.match.as_drawn or become
        turn, may_turn = np.eye(3) if as_drawn else stop.own_turn, not (as_drawn or stop.match.is_identity)
        place = morph_placement(start, end, (stop.origin, origin), turn, may_turn=may_turn, keep_size=keep_size)
        return cls(stop, place, place(end))


def frames_to(mesh: Prepared, end: Floats, times: Floats, method: Method, *, plain: bool = False) -> Floats:
    """The one place that picks a path. A `plain` shape has no limbs to bend, so its vertices go straight."""
    if method == "spherical":
        from .spherical import spherical_frames

        return spherical_frames(mesh, end, times)
    if plain and method == "polar" and np.trace(fit_similarity(mesh.vertices, end).rotation) > _UNTURNED:
        return mesh.vertices + times[:, None, None] * (end - mesh.vertices)
    return geodesic_frames(mesh, end, times, method)


def path(start: Prepared, legs: Sequence[Leg], steps: int, method: Method) -> Iterator[Floats]:
    """The source at the start, and at each step of each leg."""
    times = np.arange(1, steps + 1) / steps
    yield start.vertices
    for number, leg in enumerate(legs):
        with stage(number / len(legs), (number + 1) / len(legs)):
            frames = frames_to(start, leg.end, times, method, plain=leg.stop.match.as_drawn)
        yield from frames
        start = start.posed(leg.end)


def are_unlike_bodies(source: Prepared, stop: Stop) -> bool:
    is_searched = stop.match.fit == "whole" and not (stop.match.as_drawn or stop.match.is_identity)
    return is_searched and all(Character.of(mesh).anatomy for mesh in (source, stop.mesh))


def swung_path(source: Prepared, knots: Sequence[Floats], steps: int) -> Iterator[Floats]:
    """As `path`, for a body that becomes another. A hat that crumples at one end leads a geodesic astray."""
    swinging = Swinging(source)
    yield knots[0]
    for start, end in pairwise(knots):
        (turns,) = swinging.turns([(start, end)])
        yield from (swinging.between(start, end, turns, step / steps) for step in range(1, steps + 1))


def actors(source: Prepared, stance: Stance, legs: Sequence[Leg], swatches: Sequence[Swatches]) -> list[Actor]:
    """The source, and a copy of each stop. `swatches` are their colours."""

    def laying(stop: Stop, *, back: bool) -> Laying:
        match, meshes = (stop.match.reversed(), (stop.mesh, source)) if back else (stop.match, (source, stop.mesh))
        return Laying(*meshes, match.source_to_target, bodies=are_unlike_bodies(source, stop))

    stops = [leg.stop for leg in legs]
    cast = [Actor(source, 0, ahead=laying(stops[0], back=False))]
    cast += [Actor(stop.mesh, knot, on_source=laying(stop, back=True)) for knot, stop in enumerate(stops, 1)]
    for knot, (mesh, own) in enumerate(zip([source, *(stop.mesh for stop in stops)], swatches, strict=True)):
        neighbour = Neighbour(mesh, stance.shapes[knot], own)
        for other in cast[max(knot - 1, 0) : knot] + cast[knot + 1 : knot + 2]:
            other.meet(knot, neighbour, stance)
    return cast


def in_motion(
    source: Prepared, legs: Sequence[Leg], cast: Sequence[Actor], poses: Callable[[int], list[Floats]], progress: Floats
) -> Iterator[list[Floats]]:
    """Each actor on each frame, for characters that move. `poses` are their own, before they are placed."""

    def stance(frame: int) -> Stance:
        own, *others = poses(frame)
        others = [leg.place(shape) for leg, shape in zip(legs, others, strict=True)]
        return Stance(
            [own, *others],
            [
                own,
                *(
                    leg.stop.match.source_to_target.points.sample(shape)
                    for leg, shape in zip(legs, others, strict=True)
                ),
            ],
        )

    swinging, numbers = Swinging(source), np.minimum(progress.astype(int), len(legs) - 1)
    for number in np.unique(numbers):
        frames = np.flatnonzero(numbers == number).tolist()
        turns = swinging.turns((each.knots[number], each.knots[number + 1]) for each in map(stance, frames))
        for frame, own in zip(frames, turns, strict=True):
            report(frame / len(progress), "Morphing")
            now = stance(frame)
            carrier = swinging.between(now.knots[number], now.knots[number + 1], own, progress[frame] - number)
            yield [actor.along(now)(progress[frame], carrier) for actor in cast]
