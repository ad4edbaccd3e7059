"""Morph."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...mesh.model import checked_points
from ...support.progress import stage
from ...support.types import Floats
from ..exchange import Exchange, Shelf
from ..job import Figure, Found, Job, Pairing, key_offsets, skin_at

if TYPE_CHECKING:
    from ...mesh.prepared import Prepared


@dataclass
class Stop:
    """A character that the morph runs to."""

    figure: Figure
    drawn: Floats
    pairing: Pairing
    own_turn: Floats  # from its object's rotation to the source's


@dataclass
class Morphed:
    keys: Shelf
    found: list[Found]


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

    def run(self, exchange: Exchange) -> Morphed:
        from ...api.deforming import frames_to

        source, morphed, legs = self.source.prepared(), Morphed(exchange.shelf(), []), max(len(self.stops), 1)
        start = drawn = source.posed(checked_points(self.start, source.label))
        for leg in range(legs):
            with stage(leg / legs, (leg + 1) / legs):
                with stage(0, 0.6):
                    end = (
                        self.end
                        if self.end is not None
                        else self._end(exchange, source, drawn, self.stops[leg], morphed)
                    )
                with stage(0.6 if self.stops else 0, 1):
                    frames = frames_to(
                        start, checked_points(end, source.label), np.arange(1, self.steps + 1) / self.steps, self.method
                    )
            for frame in frames:
                morphed.keys.append(key_offsets(frame, source, skin_at(self.skins, len(morphed.keys))))
            start = source.posed(end)
        return morphed

    def _end(self, exchange: Exchange, source: Prepared, start: Prepared, stop: Stop, morphed: Morphed) -> Floats:
        from ...deformation.geodesic import morph_end
        from ...deformation.placement import placed_on

        target = stop.figure.prepared()
        match, found = stop.pairing.match(exchange, source, target, as_drawn=True)
        morphed.found.append(found)
        end = morph_end(source, checked_points(stop.drawn, target.label), match)
        origins = stop.figure.origin, self.source.origin
        return placed_on(start, end, origins, stop.own_turn, may_turn=not match.is_identity, keep_size=self.keep_size)(
            end
        )
