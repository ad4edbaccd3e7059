"""Morph."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...geometry.skinning import applied, blended
from ...mesh.skeleton import Skeleton
from ...support.progress import stage
from ...support.types import Floats
from ..exchange import Exchange, Shelf
from ..job import Figure, Found, Job, Pairing, key_offsets, skin_at
from .action import Acted, Bones, performer
from .auto_rig import Built

if TYPE_CHECKING:
    from ...api import morphing
    from ...mesh.prepared import Prepared

_MATCHING = 0.6  # of the progress bar
_STILL = 1e-4  # radians, or shares of an armature's size
_INFLUENCES = 4


class Paint(NamedTuple):
    """A character's colour at some points of it at rest."""

    points: Floats
    colours: Floats


class Motion(NamedTuple):
    """What an armature does, from the morph's first frame."""

    bones: Bones
    moves: Floats  # (t, b, 3, 4), from rest

    @property
    def is_lively(self) -> bool:
        travel = np.ptp(applied(self.moves, self.bones.joints), axis=0).max() / (
            np.ptp(self.bones.joints, axis=0).max() or 1
        )
        return bool(max(travel, np.ptp(self.moves[..., :3], axis=0).max()) > _STILL)


@dataclass
class Stop:
    """A character that the morph runs to."""

    figure: Figure
    drawn: Floats  # with its bones at rest, if it has a motion
    pairing: Pairing
    own_turn: Floats  # from its object's rotation to the source's
    motion: Motion | None = None


@dataclass
class Borrowed:
    """The source's motion, for a stop that has none."""

    moves: Floats
    acted: Acted | None  # on its own bones
    built: Built | None  # or on the source's, fitted inside it


@dataclass
class Role:
    """What the source, or the copy of a stop, does in a morph that arrives."""

    keys: Shelf  # a copy's offsets from the stop's figure, at the start and at each step
    place: Floats  # (4, 4): from where the stop stands to where its copy does
    looks: dict[int, tuple[Floats, Floats]]  # towards the neighbour before (−1) and after (1); see `Look`
    borrowed: Borrowed | None = None


@dataclass
class Morphed:
    keys: Shelf
    found: list[Found] = field(default_factory=list)
    roles: list[Role] = field(default_factory=list)


class _Player(NamedTuple):
    """A stop on its bones."""

    stop: morphing.Stop
    skeleton: Skeleton | None
    moves: Floats | None
    borrowed: Borrowed | None = None

    def _blended(self, frame: int) -> Floats | None:
        if self.skeleton is None or self.moves is None:
            return None
        return blended(self.skeleton.matrix(), self.moves[min(frame, len(self.moves) - 1)])

    def pose(self, frame: int) -> Floats:
        return self.stop.drawn if (moves := self._blended(frame)) is None else applied(moves, self.stop.drawn)

    def offsets(self, shape: Floats, frame: int) -> Floats:
        if (skin := self._blended(frame)) is not None:
            skin[..., 3] = applied(skin, self.stop.mesh.vertices) - self.stop.mesh.vertices
        return key_offsets(shape, self.stop.mesh, skin)


@dataclass
class Morph(Job[Morphed]):
    source: Figure
    start: Floats  # the source as it is drawn
    skins: Shelf
    stops: list[Stop]
    end: Floats | None  # in place of stops
    steps: int
    method: morphing.Method
    keep_size: bool
    paints: list[Paint]  # of the source and each stop, if the morph is to become them
    motion: Motion | None = None  # the source's, if it moves
    progress: Floats | None = None  # on each frame, if any of them moves
    in_source_rest: bool = False  # whether the source's bones will move the result, so that it must rest as they do

    def run(self, exchange: Exchange) -> Morphed:
        from ...api import morphing

        source, morphed, players = self.source.prepared(), Morphed(exchange.shelf()), []
        if self.end is not None:
            for step, shape in enumerate(morphing.along(source, self.start, self.end, self.steps, self.method)):
                morphed.keys.append(key_offsets(shape, source, skin_at(self.skins, step)))
            return morphed
        for number, stop in enumerate(self.stops):
            with stage(_MATCHING * number / len(self.stops), _MATCHING * (number + 1) / len(self.stops)):
                match, found = stop.pairing.match(exchange, source, target := stop.figure.prepared(), as_drawn=True)
                drawn = morphing.resting_as(source, target, match, stop.drawn) if self.in_source_rest else stop.drawn
                placed = morphing.Stop(target, match, drawn, stop.figure.origin, stop.own_turn)
                players.append(self._player(source, stop, placed))
            morphed.found.append(found)
        with stage(_MATCHING, 1):
            journey, frames = self._journey(source, players)
            shelves = [exchange.shelf() for _ in journey.actors]
            for step, shapes in enumerate(frames):
                if step:
                    morphed.keys.append(key_offsets(shapes[0], source, skin_at(self.skins, step - 1)))
                for shelf, player, leg, shape in zip(shelves[1:], players, journey.legs, shapes[1:], strict=False):
                    shelf.append(player.offsets(leg.place.inverse()(shape), step))
        places = [np.eye(4), *(leg.place.matrix() for leg in journey.legs)]
        for shelf, actor, place, borrowed in zip(
            shelves, journey.actors, places, [None, *(each.borrowed for each in players)], strict=False
        ):
            looks = {side: (look.colours, look.solid_until) for side, look in actor.looks.items()}
            morphed.roles.append(Role(shelf, place, looks, borrowed))
        return morphed

    def _journey(self, source: Prepared, players: list[_Player]) -> tuple[morphing.Journey, Iterator[list[Floats]]]:
        """Characters that move are met at rest, and still ones as they stand."""
        from ...api import morphing

        swatches, progress = [morphing.Swatches(*each) for each in self.paints], self.progress
        stops = [each.stop._replace(drawn=each.pose(0)) if progress is None else each.stop for each in players]
        start = self.start if progress is None else source.vertices
        journey = morphing.Journey(source, start, self.source.origin, stops, swatches, keep_size=self.keep_size)
        if progress is None:
            return journey, journey.frames(self.steps, self.method)
        leader, taken = self.stops[0].motion, None
        if self.motion is None and leader and leader.is_lively:
            with stage(0, 0):
                taken = morphing.following(
                    source, self.start, stops[0], list(map(players[0].pose, range(len(progress))))
                )

        def poses(frame: int) -> list[Floats]:
            skin = skin_at(self.skins, frame - 1) if frame else None
            own = taken[frame] if taken is not None else self.start if skin is None else source.vertices + skin[..., 3]
            return [own, *(each.pose(frame) for each in players)]

        return journey, journey.played(progress, poses)

    def _player(self, source: Prepared, own: Stop, stop: morphing.Stop) -> _Player:
        if self.motion is None or (own.motion and own.motion.is_lively):
            return _Player(stop, stop.mesh.skeleton, own.motion.moves if own.motion else None)
        from ...api import acting, rigging

        bones, moves = self.motion
        with stage(1, 1):
            if own.motion:
                cast = performer(bones, source), performer(own.motion.bones, stop.mesh)
                acted = Acted([], *acting.clips_on(cast[0], [moves], cast[1], lambda _: stop.match, acting.Style(), {}))
                return _Player(stop, stop.mesh.skeleton, acted.clips[0], Borrowed(acted.clips[0], acted, None))
            rig = rigging.rig_on(source, stop.mesh, stop.match, bones.tails, [moves], _INFLUENCES, constraints=False)
        built = Built(rig.skeleton, [], rig.tails, rig.turns[..., 0], "")
        return _Player(stop, rig.skeleton, rig.clips[0], Borrowed(rig.clips[0], None, built))
