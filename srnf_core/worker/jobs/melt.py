"""Melt: a closed surface for each frame between two characters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ...support.types import Floats
from ..exchange import Exchange, Shelf
from ..job import Figure, Found, Job, Pairing

if TYPE_CHECKING:
    from ...api.matching import Match


class Side(NamedTuple):
    """The source or the target."""

    figure: Figure
    frames: Shelf  # its (n, 3) vertices on each frame, or once if it stands still


@dataclass
class Melted:
    """The frames between the two ends."""

    place: Floats  # (4, 4) from where the target stands to where the melt meets it
    frames: list[Shelf]  # each has the fields of a `Molten`
    found: list[Found]  # the match, if one was needed


@dataclass
class Melt(Job[Melted]):
    """Melt the source into the target."""

    source: Side
    target: Side
    pairing: Pairing
    progress: Floats  # (frames,) from 0 to 1
    fineness: int
    keep_size: bool
    sweep: tuple[Floats, float, float] | None  # the fields of a `Sweep`
    axes: Floats  # (3, 3) the source's own

    def run(self, exchange: Exchange) -> Melted:
        from ...api import melting, morphing

        source, target = (
            melting.Standing(side.figure.prepared(), side.frames, side.figure.origin)
            for side in (self.source, self.target)
        )
        matches = []

        def find_match() -> Match:
            match, found = self.pairing.match(exchange, source.mesh, target.mesh)
            matches.append(found)
            return match

        sweep = morphing.Sweep(*self.sweep) if self.sweep else None
        is_guided = len(self.pairing.landmarks) > 0
        settings = melting.Melting(self.progress, self.fineness, self.keep_size, sweep, self.axes, is_guided)
        place, frames = melting.melt_frames(source, target, find_match, settings)
        shelves = []
        for frame in frames:
            shelves.append(exchange.shelf())
            for field in frame:
                shelves[-1].append(field)  # type: ignore[arg-type]
        return Melted(place.matrix(), shelves, matches)
