"""Morph."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...mesh.geometry import fit_similarity
from ...mesh.model import checked_points
from ...support.progress import report, stage
from ...support.types import Floats, Ints
from ..exchange import Exchange, Shelf
from ..job import Figure, Found, Job, Pairing, key_offsets, skin_at

if TYPE_CHECKING:
    from ...deformation.become import Actor
    from ...mesh.geometry import Similarity
    from ...mesh.prepared import Prepared
    from ...registration.match import Match


_UNTURNED = 1 + 2 * np.cos(np.radians(45))


class Paint(NamedTuple):
    """A character's colour at points that each blend three of its vertices."""

    corners: Ints
    weights: Floats
    colours: Floats


@dataclass
class Stop:
    """A character that the morph runs to."""

    figure: Figure
    drawn: Floats
    pairing: Pairing
    own_turn: Floats  # from its object's rotation to the source's


@dataclass
class Role:
    """What the source, or the copy of a stop, does in a morph that arrives."""

    keys: Shelf  # a copy's offsets from its true shape, at the start and at each step
    place: Floats  # (4, 4): from where the stop stands to where its copy does
    looks: dict[int, tuple[Floats, Floats]]  # towards the neighbour before (−1) and after (1); see `Look`


@dataclass
class Morphed:
    keys: Shelf
    found: list[Found] = field(default_factory=list)
    roles: list[Role] = field(default_factory=list)


class _Leg(NamedTuple):
    target: Prepared
    match: Match
    place: Similarity
    end: Floats


@dataclass
class Morph(Job[Morphed]):
    source: Figure
    start: Floats  # the source as it is drawn
    skins: Shelf
    stops: list[Stop]
    end: Floats | None  # in place of stops
    steps: int
    method: str
    keep_size: bool
    paints: list[Paint]  # of the source and each stop, if the morph is to become them

    def run(self, exchange: Exchange) -> Morphed:
        source, morphed, legs = self.source.prepared(), Morphed(exchange.shelf()), list[_Leg]()
        drawn, share = source.posed(checked_points(self.start, source.label)), 0.6 * bool(self.stops)
        for number, stop in enumerate(self.stops):
            with stage(share * number / len(self.stops), share * (number + 1) / len(self.stops)):
                legs.append(self._leg(exchange, source, drawn, stop, morphed))
        ends = [leg.end for leg in legs] if self.end is None else [checked_points(self.end, source.label)]
        actors = self._actors(source, legs) if self.paints else []
        for actor, place in zip(actors, [np.eye(4), *(leg.place.matrix() for leg in legs)], strict=False):
            morphed.roles.append(Role(exchange.shelf(), place, {side: (*look,) for side, look in actor.looks.items()}))  # type: ignore[misc]
        with stage(share, 1):
            for step, frame in enumerate(self._path(drawn, ends, [leg.match.as_drawn for leg in legs] or [False])):
                shapes = [actor.at(step / self.steps, frame) for actor in actors] or [frame]
                if step:
                    morphed.keys.append(key_offsets(shapes[0], source, skin_at(self.skins, step - 1)))
                for role, actor, shape in zip(morphed.roles[1:], actors[1:], shapes[1:], strict=True):
                    role.keys.append((shape - actor.exact).astype(np.float32))
        return morphed

    def _path(self, start: Prepared, ends: list[Floats], plain: list[bool]) -> Iterator[Floats]:
        """Plain shapes have no limbs to bend, so by the natural method each vertex goes straight, unless all turn."""
        from ...api.deforming import frames_to

        times = np.arange(1, self.steps + 1) / self.steps
        yield start.vertices
        for number, end in enumerate(ends):
            with stage(number / len(ends), (number + 1) / len(ends)):
                if (
                    plain[number]
                    and self.method == "polar"
                    and np.trace(fit_similarity(start.vertices, end).rotation) > _UNTURNED
                ):
                    frames = start.vertices + times[:, None, None] * (end - start.vertices)
                else:
                    frames = frames_to(start, end, times, self.method)
            yield from frames
            start = start.posed(end)

    def _leg(self, exchange: Exchange, source: Prepared, start: Prepared, stop: Stop, morphed: Morphed) -> _Leg:
        from ...deformation.geodesic import morph_end
        from ...deformation.placement import placed_on

        target = stop.figure.prepared()
        match, found = stop.pairing.match(exchange, source, target, as_drawn=True)
        morphed.found.append(found)
        end = morph_end(source, checked_points(stop.drawn, target.label), match)
        as_drawn = match.as_drawn or bool(self.paints)
        place = placed_on(
            start,
            end,
            (stop.figure.origin, self.source.origin),
            np.eye(3) if as_drawn else stop.own_turn,
            may_turn=not (as_drawn or match.is_identity),
            keep_size=self.keep_size,
        )
        return _Leg(target, match, place, place(end))

    def _actors(self, source: Prepared, legs: list[_Leg]) -> list[Actor]:
        from ...deformation.become import Actor, Neighbour, Swatches, tucked_in
        from ...mesh.projection import FacePoints

        report(0.6, "Mixing the looks")
        knots, meshes = [self.start, *(leg.end for leg in legs)], [source, *(leg.target for leg in legs)]
        exact = [leg.place(stop.drawn) for leg, stop in zip(legs, self.stops, strict=True)]
        shrunk = {1: tucked_in(source, legs[0].match.there).sample(exact[0]) - knots[1]}
        actors = [Actor(source, self.start, FacePoints.at_vertices(np.arange(len(self.start))), 0, knots, shrunk)]
        for knot, (leg, shape) in enumerate(zip(legs, exact, strict=True), 1):
            actors.append(Actor(leg.target, shape, tucked_in(leg.target, leg.match.back), knot, knots, {}))
        for knot, (mesh, actor, paint) in enumerate(zip(meshes, actors, self.paints, strict=True)):
            neighbour = Neighbour(mesh, actor.exact, Swatches(FacePoints(paint.corners, paint.weights), paint.colours))
            for other in actors[max(knot - 1, 0) : knot] + actors[knot + 1 : knot + 2]:
                other.meet(knot, neighbour)
        return actors
