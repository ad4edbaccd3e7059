"""A morph as an artist plays it: on the spot, through each stop in turn, and with Become as the stops themselves."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..geometry.measures import diagonal
from ..geometry.procrustes import Similarity
from ..inversion.methods import Method
from ..matching.match import Match
from ..mesh.model import checked_points
from ..mesh.prepared import Prepared
from ..support.progress import listening, report, stage
from ..support.types import Floats
from .ends import layered_morph_end, morph_end
from .paths import Paths, frames_to
from .placement import morph_placement

if TYPE_CHECKING:
    from .sweep import Front, Sweep

_TRAVELS = 0.2  # of the diagonal: characters that stray less from each other play on the spot


class Stop(NamedTuple):
    """A character that the morph runs to."""

    mesh: Prepared  # at rest
    match: Match  # from the source to it
    drawn: Floats  # (n, 3) its vertices as it stands
    origin: Floats  # (3,) where it stands
    object_rotation: Floats  # (3, 3) from its object's rotation to the source's


class Journey:
    """A morph from the source through one or more stops.

    Parameters
    ----------
    source : the mesh that morphs, at rest.
    start : (n, 3) its vertices as they are drawn.
    origin : (3,) where it stands.
    stops : the characters that it runs to.
    become : whether each stop makes the journey too, so that it can take over.
    keep_size : whether each stop is scaled to the source's size.

    Attributes
    ----------
    places : for each stop, the similarity from where it stands to where the morph meets it.
    front : that of its sweep, if it has one.
    """

    def __init__(
        self, source: Prepared, start: Floats, origin: Floats, stops: Sequence[Stop], *, become: bool, keep_size: bool
    ) -> None:
        self._source = source
        self._start = source.posed(checked_points(start, source.label))
        self._stops = [stop._replace(drawn=checked_points(stop.drawn, stop.mesh.label)) for stop in stops]
        self.places = [self._place(stop, origin, become=become, keep_size=keep_size) for stop in self._stops]
        report(0, "Warping")
        shapes = [place(stop.drawn) for place, stop in zip(self.places, self._stops, strict=True)]
        self.front: Front | None = None
        self._cast = None
        if become:
            from .become import Cast  # a plain morph on one topology starts sooner without it

            self._cast = Cast(source, [stop.mesh for stop in stops], [stop.match for stop in stops])
            self._stance = self._cast.stance([self._start.vertices, *shapes])
            self._knots = self._stance.knots
        else:
            ends = (layered_morph_end(source, stop.drawn, stop.match) for stop in self._stops)
            self._knots = [self._start.vertices, *(place(end) for place, end in zip(self.places, ends, strict=True))]

    def _place(self, stop: Stop, origin: Floats, *, become: bool, keep_size: bool) -> Similarity:
        as_drawn = stop.match.as_drawn or become
        return morph_placement(
            self._start,
            morph_end(self._source, stop.drawn, stop.match),
            (stop.origin, origin),
            np.eye(3) if as_drawn else stop.object_rotation,
            may_turn=not (as_drawn or stop.match.is_identity),
            keep_size=keep_size,
        )

    def spread(self, sweep: "Sweep", drawn: Floats) -> None:
        """Let the change spread from one place, where the source has the (n, 3) vertices `drawn`."""
        from .sweep import Front

        self.front = Front(self._source, drawn, sweep)
        if self._cast:
            self._cast.spread(self.front)

    def arrivals(self) -> list[Floats]:
        """Return when the sweep reaches each vertex of the source and of each stop that it becomes, if there is one."""
        return self._cast.arrivals if self._cast else []

    def dissolves(self) -> list[Floats]:
        """Return how the look of the source and of each stop comes and goes, as `Cast.dissolves` does, if they do."""
        return self._cast.dissolves(self._stance) if self._cast else []

    def frames(self, times: Floats, method: Method) -> Iterator[list[Floats]]:
        """Yield the source's vertices, and then those of each stop that it becomes, at these times of each leg."""
        for knot, stop in enumerate(self._stops):
            start = self._start.posed(self._knots[knot])
            leg_times = times[1:] if knot else times
            with stage(knot / len(self._stops), (knot + 1) / len(self._stops)):
                path = frames_to(
                    start, self._knots[knot + 1], leg_times, method, plain=stop.match.as_drawn, front=self.front
                )
            for time, shape in zip(leg_times, path, strict=True):
                yield (
                    self._cast.between(self._stance, knot, time, shape)
                    if self._cast
                    else [self._grounded(shape, knot, time)]
                )

    def _grounded(self, shape: Floats, knot: int, time: float) -> Floats:
        """Legs that grow under a body that stays would go through the floor."""
        if self.front is None or time in (0, 1):
            return shape
        from .become import on_the_floor, upward_axis

        up = upward_axis(self._source)
        shares = self.front.shares(time)[:, None]
        return shape if up is None else on_the_floor(self._source, shape, self._knots[knot : knot + 2], shares, up)

    def moving_frames(self, progress: Floats, shapes_on: Callable[[int], list[Floats]]) -> Iterator[list[Floats]]:
        """Yield what `frames` does with Become, for characters that move.

        Parameters
        ----------
        progress : (frames,) how far the morph has got on each frame, in stops.
        shapes_on : gives the vertices of the source and of each stop on a frame, where they stand by themselves.
        """
        assert self._cast
        self._meet_in_the_middle(shapes_on(len(progress) // 2))
        paths = [Paths(self._source, "polar", plain=stop.match.as_drawn) for stop in self._stops]
        for frame, reached in enumerate(progress.tolist()):
            report(frame / len(progress), "Morphing")
            source_shape, *stop_shapes = shapes_on(frame)
            placed = [place(shape) for place, shape in zip(self.places, stop_shapes, strict=True)]
            stance = self._cast.stance([source_shape, *placed])
            knot = min(int(reached), len(self._stops) - 1)
            time = reached - knot
            with listening(None):
                (path,) = paths[knot].frames(stance.knots[knot], stance.knots[knot + 1], np.array([time]), self.front)
            yield self._cast.between(stance, knot, time, path)

    def _meet_in_the_middle(self, shapes: list[Floats]) -> None:
        """Shift each stop that travels otherwise than the source, so that the two meet where they have these shapes."""
        source_travel = shapes[0].mean(axis=0) - self._start.vertices.mean(axis=0)
        for number, place in enumerate(self.places):
            stop_travel = place(shapes[number + 1]).mean(axis=0) - self._stance.shapes[number + 1].mean(axis=0)
            gap = (source_travel - stop_travel) * [1, 1, 0]
            if np.linalg.norm(gap) > _TRAVELS * diagonal(shapes[0]):
                self.places[number] = place._replace(end=place.end + gap)
