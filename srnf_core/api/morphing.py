"""The public entries to geodesics, morphs, shooting and transport on meshes."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..inversion.methods import Method, checked_method
from ..mesh.model import Mesh, checked_mesh, checked_points, label_of
from ..mesh.prepared import Prepared
from ..morphing.become import Actor, Swatches
from ..morphing.geodesic import morph_end
from ..morphing.journey import Leg, Stop, actors, frames_to, path
from ..morphing.shooting import shoot_frames, transported
from ..support.limits import check_job_size
from ..support.progress import report, stage
from ..support.types import Floats
from .arguments import checked_count, checked_times, per_vertex, prepared
from .correspondence import Correspondence
from .matching import match_for, share_of_match
from .rigs import Rigs, prepared_pair

__all__ = ["Journey", "Method", "Stop", "Swatches", "along", "geodesic", "morph", "shoot", "transport"]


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
    greys = [Swatches(each.faces, np.full(each.faces.shape, 1 / 3), 0.0 * each.faces) for each in (a, b)]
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
        self.actors: list[Actor] = actors(source, start, self.legs, swatches) if swatches else []

    def frames(self, steps: int, method: Method) -> Iterator[list[Floats]]:
        """At the start and at each step: the source's vertices, and then those of each stop that it becomes."""
        for step, frame in enumerate(path(self._start, self.legs, steps, method)):
            yield [actor.at(step / steps, frame) for actor in self.actors] or [frame]


def along(source: Prepared, start: Floats, end: Floats, steps: int, method: Method) -> Floats:
    """The steps between two shapes of one mesh."""
    start, end = (checked_points(each, source.label) for each in (start, end))
    return frames_to(source.posed(start), end, np.arange(1, steps + 1) / steps, method)


def shoot(mesh: Mesh, velocity: ArrayLike, times: ArrayLike) -> Floats:
    """(len(times), n, 3): the geodesic that leaves `mesh` with an (n, 3) velocity."""
    mesh = checked_mesh(mesh, "mesh")
    field = per_vertex(velocity, mesh, "'velocity'", (3,))
    return shoot_frames(Prepared(mesh), field, checked_times(times, label_of(mesh), len(mesh.vertices)))


def transport(a: Mesh, velocity: ArrayLike, b: Mesh, *, correspondence: Correspondence | None = None) -> Floats:
    """(n_b, 3): an (n_a, 3) velocity of `a`, carried in parallel to `b`."""
    a, b = checked_mesh(a, "source"), checked_mesh(b, "target")
    field = per_vertex(velocity, a, "'velocity'", (3,))
    target = Prepared(b)
    onto = match_for(Prepared(a), target, correspondence, None, "auto" if correspondence else "whole").back.onto
    return transported(onto.sample(a.vertices), onto.sample(field), target)
