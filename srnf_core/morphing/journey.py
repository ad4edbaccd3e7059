"""A morph as an artist plays it: on the spot, through each stop in turn, and with Become as the stops themselves."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..geometry.closest_points import FacePoints
from ..geometry.procrustes import Similarity, fit_similarity
from ..inversion.methods import Method
from ..matching.match import Match
from ..mesh.prepared import Prepared
from ..support.progress import stage
from ..support.types import Floats
from .become import Actor, Neighbour, Swatches, tucked_in
from .geodesic import geodesic_frames, morph_end
from .placement import placed_on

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
        place = placed_on(start, end, (stop.origin, origin), turn, may_turn=may_turn, keep_size=keep_size)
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


def actors(source: Prepared, start: Floats, legs: Sequence[Leg], swatches: Sequence[Swatches]) -> list[Actor]:
    """The source, and a copy of each stop. `swatches` are their colours."""
    knots, meshes = [start, *(leg.end for leg in legs)], [source, *(leg.stop.mesh for leg in legs)]
    exact = [leg.place(leg.stop.drawn) for leg in legs]
    shrunk = {1: tucked_in(source, legs[0].stop.match.there).sample(exact[0]) - knots[1]}
    cast = [Actor(source, start, FacePoints.at_vertices(np.arange(len(start))), 0, knots, shrunk)]
    for knot, (stop, shape) in enumerate(zip((leg.stop for leg in legs), exact, strict=True), 1):
        cast.append(Actor(stop.mesh, shape, tucked_in(stop.mesh, stop.match.back), knot, knots, {}))
    for knot, (mesh, actor, own) in enumerate(zip(meshes, cast, swatches, strict=True)):
        neighbour = Neighbour(mesh, actor.exact, own)
        for other in cast[max(knot - 1, 0) : knot] + cast[knot + 1 : knot + 2]:
            other.meet(knot, neighbour)
    return cast
