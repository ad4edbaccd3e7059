"""The public entries to geodesics, morphs, shooting and transport on meshes."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.measures import diagonal
from ..inversion.methods import Method, checked_method
from ..matching.match import Match
from ..mesh.model import Mesh, checked_mesh, checked_points, label_of
from ..mesh.prepared import Prepared
from ..morphing.become import Actor, Stance, Swatches
from ..morphing.geodesic import morph_end
from ..morphing.journey import Leg, Stop, actors, are_unlike_bodies, frames_to, in_motion, path, swung_path
from ..morphing.moving import UP, Swinging
from ..morphing.shooting import shoot_frames, transported
from ..support.blas import one_blas_thread
from ..support.limits import check_job_size
from ..support.progress import report, stage
from ..support.types import Floats
from .arguments import checked_count, checked_times, per_vertex, prepared
from .correspondence import Correspondence
from .matching import match_for, share_of_match
from .rigs import Rigs, prepared_pair
from .transferring import Options, poses_on

__all__ = [
    "Journey",
    "Method",
    "Stop",
    "Swatches",
    "follow_stop",
    "geodesic",
    "in_rest_pose_of",
    "morph",
    "shoot",
    "steps_between",
    "transport",
]

_TRAVELS = 0.2  # of the diagonal: characters that stray less from each other play on the spot
_EASING_IN, _LONGEST_EASING = 0.2, 8  # of the frames, and in frames


@one_blas_thread()
def geodesic(
    a: Mesh,
    b: Mesh,
    times: ArrayLike,
    method: str = "polar",
    *,
    correspondence: Correspondence | None = None,
    landmarks: ArrayLike | None = None,
    fit: str = "auto",
) -> Floats:
    """(len(times), n_a, 3): `a` at time 0, and `b` where it stands at time 1. Times may lie outside 0 to 1.

    `method` is "polar", which keeps the area of bent limbs, "straight", the paper's line on the
    mesh itself, or "spherical", the same line on a sphere.
    """
    source, target = prepared(a, "source"), prepared(b, "target")
    chosen = checked_method(method, spherical=True)
    times = checked_times(times, source.label, len(a.vertices))
    share = share_of_match(a, b, correspondence)
    with stage(0, share):
        match = match_for(source, target, correspondence, landmarks, fit)
    with stage(share, 1):
        return frames_to(source, morph_end(source, b.vertices, match), times, chosen)


@one_blas_thread()
def morph(
    a: Mesh,
    b: Mesh,
    *,
    steps: int = 8,
    method: str = "polar",
    become: bool = False,
    keep_size: bool = False,
    correspondence: Correspondence | None = None,
    landmarks: ArrayLike | None = None,
    fit: str = "auto",
    rigs: Rigs = None,
) -> list[Floats]:
    """The morph that Blender plays: (steps + 1, n_a, 3) frames of `a`, and with `become` those of `b` too.

    Unlike a geodesic it stays where `a` stands, and letters and primitives are matched as they are drawn.
    """
    source, target = prepared_pair(a, b, rigs)
    chosen, steps = checked_method(method, spherical=True), checked_count(steps, "steps")
    check_job_size(source.label, steps, len(a.vertices) + len(b.vertices))
    with stage(0, share := share_of_match(a, b, correspondence)):
        match = match_for(source, target, correspondence, landmarks, fit, as_drawn=True)
    stop = Stop(target, match, target.vertices, np.zeros(3), np.eye(3))
    greys = [Swatches(each.vertices[:1], np.zeros((1, 3))) for each in (a, b)]
    with stage(share, 1):
        journey = Journey(source, source.vertices, np.zeros(3), [stop], greys if become else [], keep_size=keep_size)
        return [np.array(own) for own in zip(*journey.frames(steps, chosen), strict=True)]


class Journey:
    """`start` is the source as it is drawn. With `swatches`, for the source and each stop, it becomes the stops."""

    def __init__(
        self,
        source: Prepared,
        start: Floats,
        origin: Floats,
        stops: Sequence[Stop],
        swatches: Sequence[Swatches],
        *,
        keep_size: bool,
    ) -> None:
        self._start = source.posed(checked_points(start, source.label))
        stops = [stop._replace(drawn=checked_points(stop.drawn, stop.mesh.label)) for stop in stops]
        self.legs = [
            Leg.to(stop, source, self._start, origin, become=bool(swatches), keep_size=keep_size) for stop in stops
        ]
        report(0, "Mixing the looks" if swatches else "Morphing")
        self._source = source
        self._stance = Stance(
            [start, *(leg.place(leg.stop.drawn) for leg in self.legs)], [start, *(leg.end for leg in self.legs)]
        )
        self.actors: list[Actor] = actors(source, self._stance, self.legs, swatches) if swatches else []

    def frames(self, steps: int, method: Method) -> Iterator[list[Floats]]:
        """At the start and at each step: the source's vertices, and then those of each stop that it becomes."""
        players = [actor.along(self._stance) for actor in self.actors]
        if players and method == "polar" and all(are_unlike_bodies(self._source, leg.stop) for leg in self.legs):
            frames = swung_path(self._source, self._stance.knots, steps)
        else:
            frames = path(self._start, self.legs, steps, method)
        for step, frame in enumerate(frames):
            yield [at(step / steps, frame) for at in players] or [frame]

    def moving_frames(self, progress: Floats, poses: Callable[[int], list[Floats]]) -> Iterator[list[Floats]]:
        """The same at each `progress`, which counts stops, for characters that have these `poses` on each frame.

        A stop that travels otherwise than the source is first shifted, so that the two meet in the middle.
        """
        own = poses(len(progress) // 2)
        for number, leg in enumerate(self.legs):
            travels = (
                each.mean(axis=0) - rest.mean(axis=0)
                for each, rest in (
                    (own[0], self._start.vertices),
                    (leg.place(own[number + 1]), self._stance.shapes[number + 1]),
                )
            )
            gap = np.subtract(*travels) * [1, 1, 0]
            if np.linalg.norm(gap) > _TRAVELS * diagonal(own[0]):
                self.legs[number] = leg._replace(place=leg.place._replace(end=leg.place.end + gap))
        return in_motion(self._source, self.legs, self.actors, poses, progress)


def follow_stop(source: Prepared, start: Floats, stop: Stop, poses: Sequence[Floats]) -> Floats:
    """A source with no motion of its own takes the stop's `poses`, into which it eases from its `start`."""
    options = Options(up=UP, skeletal=True)
    shapes = poses_on(stop.mesh, poses, source, stop.match.reversed(), options).shapes
    swinging, count = Swinging(source), min(1 + int(_EASING_IN * len(shapes)), _LONGEST_EASING)
    for number, turns in enumerate(swinging.turns((start, shape) for shape in shapes[:count])):
        shapes[number] = swinging.between(start, shapes[number], turns, np.sin(np.pi / 2 * number / count) ** 2)
    return shapes


def in_rest_pose_of(source: Prepared, target: Prepared, match: Match, drawn: Floats) -> Floats:
    """The target's (n, 3) `drawn` vertices, with its limbs turned as the source's are at rest."""
    if match.fit != "whole" or match.is_identity:
        return drawn
    with stage(1, 1):
        aligned = poses_on(source, [source.vertices], target, match, Options(align_rest=True, skeletal=True)).shapes[0]
    return drawn + aligned - target.vertices


def steps_between(source: Prepared, start: Floats, end: Floats, steps: int, method: Method) -> Floats:
    """The steps between two shapes of one mesh."""
    start, end = (checked_points(each, source.label) for each in (start, end))
    return frames_to(source.posed(start), end, np.arange(1, steps + 1) / steps, method)


@one_blas_thread()
def shoot(mesh: Mesh, velocity: ArrayLike, times: ArrayLike) -> Floats:
    """(len(times), n, 3): the geodesic that leaves `mesh` with an (n, 3) velocity."""
    mesh = checked_mesh(mesh, "mesh")
    field = per_vertex(velocity, mesh, "'velocity'", (3,))
    return shoot_frames(Prepared(mesh), field, checked_times(times, label_of(mesh), len(mesh.vertices)))


@one_blas_thread()
def transport(a: Mesh, velocity: ArrayLike, b: Mesh, *, correspondence: Correspondence | None = None) -> Floats:
    """(n_b, 3): an (n_a, 3) velocity of `a`, carried in parallel to `b`."""
    a, b = checked_mesh(a, "source"), checked_mesh(b, "target")
    field = per_vertex(velocity, a, "'velocity'", (3,))
    target = Prepared(b)
    onto = match_for(Prepared(a), target, correspondence, None, "auto" if correspondence else "whole").back.onto
    return transported(onto.sample(a.vertices), onto.sample(field), target)
