"""Morph."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...support.progress import stage
from ...support.types import Floats, Ints
from ..exchange import Exchange, Shelf
from ..job import Figure, Found, Job, Pairing, key_offsets, skin_at

if TYPE_CHECKING:
    from ...api.morphing import Method

_MATCHING = 0.6  # of the progress bar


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


@dataclass
class Morph(Job[Morphed]):
    source: Figure
    start: Floats  # the source as it is drawn
    skins: Shelf
    stops: list[Stop]
    end: Floats | None  # in place of stops
    steps: int
    method: Method
    keep_size: bool
    paints: list[Paint]  # of the source and each stop, if the morph is to become them

    def run(self, exchange: Exchange) -> Morphed:
        from ...api import morphing

        source, morphed, stops = self.source.prepared(), Morphed(exchange.shelf()), []
        if self.end is not None:
            for step, shape in enumerate(morphing.along(source, self.start, self.end, self.steps, self.method)):
                morphed.keys.append(key_offsets(shape, source, skin_at(self.skins, step)))
            return morphed
        for number, stop in enumerate(self.stops):
            with stage(_MATCHING * number / len(self.stops), _MATCHING * (number + 1) / len(self.stops)):
                match, found = stop.pairing.match(exchange, source, target := stop.figure.prepared(), as_drawn=True)
            stops.append(morphing.Stop(target, match, stop.drawn, stop.figure.origin, stop.own_turn))
            morphed.found.append(found)
        swatches = [morphing.Swatches(*each) for each in self.paints]
        with stage(_MATCHING, 1):
            journey = morphing.Journey(
                source, self.start, self.source.origin, stops, swatches, keep_size=self.keep_size
            )
            for actor, place in zip(
                journey.actors, [np.eye(4), *(leg.place.matrix() for leg in journey.legs)], strict=False
            ):
                looks = {side: (look.colours, look.solid_until) for side, look in actor.looks.items()}
                morphed.roles.append(Role(exchange.shelf(), place, looks))
            for step, shapes in enumerate(journey.frames(self.steps, self.method)):
                if step:
                    morphed.keys.append(key_offsets(shapes[0], source, skin_at(self.skins, step - 1)))
                for role, actor, shape in zip(morphed.roles[1:], journey.actors[1:], shapes[1:], strict=True):
                    role.keys.append((shape - actor.exact).astype(np.float32))
        return morphed
