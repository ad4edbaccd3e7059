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
from ..morphing.shooting import parallel_transport, shoot_frames
from ..support.blas import one_blas_thread
from ..support.limits import check_job_size
from ..support.progress import report, stage
from ..support.types import Floats
from .arguments import checked_count, checked_times, per_vertex, prepared
from .correspondence import Correspondence
from .matching import match_for, match_progress_share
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
_EASING_IN = 0.2  # of the frames
_LONGEST_EASING = 8  # frames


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
    """Follow the geodesic from `a` at time 0 to `b`, where that stands, at time 1.

    Parameters
    ----------
    a, b : the two meshes. They may have different vertices and faces.
    times : the times to sample, which may lie outside 0 to 1.
    method : "polar", which keeps the area of bent limbs; "straight", the paper's line between SRNFs on the mesh
        itself; or "spherical", the same line on a sphere.
    correspondence : a match of the two meshes from `register`. By default they are matched now.
    landmarks : (k, 2) vertex numbers of `a` and `b` that must match.
    fit : the kind of match, as in `register`.

    Returns
    -------
    (len(times), n_a, 3) positions of the vertices of `a`.
    """
    source = prepared(a, "source")
    target = prepared(b, "target")
    chosen = checked_method(method, spherical=True)
    times = checked_times(times, source.label, len(a.vertices))
    share = match_progress_share(a, b, correspondence)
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
    """Make the morph that Blender plays.

    Unlike a geodesic it stays where `a` stands, and letters and primitives are matched as they are drawn.

    Parameters
    ----------
    a, b : the two meshes. They may have different vertices and faces.
    steps : the number of frames after the first.
    method : "polar", "straight" or "spherical", as in `geodesic`.
    become : whether `b` makes the same journey, so that it can take over from `a` on the way.
    keep_size : whether `b` is scaled to the size of `a`.
    correspondence : a match of the two meshes from `register`. By default they are matched now.
    landmarks : (k, 2) vertex numbers of `a` and `b` that must match.
    fit : the kind of match, as in `register`.
    rigs : a `Rig` or None for each mesh, from which its anatomy is then read.

    Returns
    -------
    A list with the (steps + 1, n_a, 3) frames of `a`, and with `become` also the (steps + 1, n_b, 3) frames of `b`.
    """
    source, target = prepared_pair(a, b, rigs)
    chosen = checked_method(method, spherical=True)
    steps = checked_count(steps, "steps")
    check_job_size(source.label, steps, len(a.vertices) + len(b.vertices))
    share = match_progress_share(a, b, correspondence)
    with stage(0, share):
        match = match_for(source, target, correspondence, landmarks, fit, as_drawn=True)
    stop = Stop(target, match, target.vertices, np.zeros(3), np.eye(3))
    colourless = [Swatches(mesh.vertices[:1], np.zeros((1, 3))) for mesh in (a, b)] if become else []
    with stage(share, 1):
        journey = Journey(source, source.vertices, np.zeros(3), [stop], colourless, keep_size=keep_size)
        return [np.array(frames) for frames in zip(*journey.frames(steps, chosen), strict=True)]


class Journey:
    """A morph from the source through one or more stops.

    Parameters
    ----------
    source : the mesh that morphs, at rest.
    start : (n, 3) its vertices as they are drawn.
    origin : (3,) where it stands.
    stops : the characters that it runs to, each with its match.
    swatches : the colours of the source and of each stop if it is to become them, and else none.
    keep_size : whether each stop is scaled to the source's size.

    Attributes
    ----------
    legs : the stretch of the journey that ends at each stop.
    actors : the meshes of the source and of each stop if it becomes them, and else none.
    """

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
        become = bool(swatches)
        self._source = source
        self._start = source.posed(checked_points(start, source.label))
        stops = [stop._replace(drawn=checked_points(stop.drawn, stop.mesh.label)) for stop in stops]
        self.legs = [Leg.to(stop, source, self._start, origin, become=become, keep_size=keep_size) for stop in stops]
        report(0, "Mixing the looks" if become else "Morphing")
        shapes = [start, *(leg.place(leg.stop.drawn) for leg in self.legs)]
        knots = [start, *(leg.end for leg in self.legs)]
        self._stance = Stance(shapes, knots)
        self.actors: list[Actor] = actors(source, self._stance, self.legs, swatches) if become else []

    def frames(self, steps: int, method: Method) -> Iterator[list[Floats]]:
        """Yield, at the start and at each step, the source's vertices and then those of each stop that it becomes."""
        samplers = [actor.along(self._stance) for actor in self.actors]
        if samplers and method == "polar" and all(are_unlike_bodies(self._source, leg.stop) for leg in self.legs):
            frames = swung_path(self._source, self._stance.knots, steps)
        else:
            frames = path(self._start, self.legs, steps, method)
        for step, frame in enumerate(frames):
            yield [sample(step / steps, frame) for sample in samplers] or [frame]

    def moving_frames(self, progress: Floats, shapes_on: Callable[[int], list[Floats]]) -> Iterator[list[Floats]]:
        """Yield what `frames` does, for characters that move.

        A stop that travels otherwise than the source is first shifted, so that the two meet in the middle.

        Parameters
        ----------
        progress : (frames,) how far the morph has got on each frame, in stops.
        shapes_on : gives the vertices of the source and of each stop on a frame, where they stand by themselves.
        """
        source_shape, *stop_shapes = shapes_on(len(progress) // 2)
        source_travel = source_shape.mean(axis=0) - self._start.vertices.mean(axis=0)
        for number, leg in enumerate(self.legs):
            stop_travel = leg.place(stop_shapes[number]).mean(axis=0) - self._stance.shapes[number + 1].mean(axis=0)
            gap = (source_travel - stop_travel) * [1, 1, 0]
            if np.linalg.norm(gap) > _TRAVELS * diagonal(source_shape):
                self.legs[number] = leg._replace(place=leg.place._replace(end=leg.place.end + gap))
        return in_motion(self._source, self.legs, self.actors, shapes_on, progress)


def follow_stop(source: Prepared, start: Floats, stop: Stop, stop_shapes: Sequence[Floats]) -> Floats:
    """Give a source with no motion of its own that of a stop.

    Parameters
    ----------
    source : the mesh at rest.
    start : (n, 3) its vertices as they are drawn, from which it eases into the motion.
    stop, stop_shapes : the stop, and its vertices on each frame.

    Returns
    -------
    (frames, n, 3) positions.
    """
    options = Options(up=UP, skeletal=True)
    shapes = poses_on(stop.mesh, stop_shapes, source, stop.match.reversed(), options).shapes
    swinging = Swinging(source)
    easing_frames = min(1 + int(_EASING_IN * len(shapes)), _LONGEST_EASING)
    for frame, rotations in enumerate(swinging.turns((start, shape) for shape in shapes[:easing_frames])):
        share = np.sin(np.pi / 2 * frame / easing_frames) ** 2
        shapes[frame] = swinging.between(start, shapes[frame], rotations, share)
    return shapes


def in_rest_pose_of(source: Prepared, target: Prepared, match: Match, drawn: Floats) -> Floats:
    """Return the target's (n, 3) `drawn` vertices, with its limbs rotated as the source's are at rest."""
    if match.fit != "whole" or match.is_identity:
        return drawn
    with stage(1, 1):
        aligned = poses_on(source, [source.vertices], target, match, Options(align_rest=True, skeletal=True)).shapes[0]
    return drawn + aligned - target.vertices


def steps_between(source: Prepared, start: Floats, end: Floats, steps: int, method: Method) -> Floats:
    """Return the (steps, n, 3) frames after the first on the geodesic between two (n, 3) shapes of one mesh."""
    start = checked_points(start, source.label)
    end = checked_points(end, source.label)
    return frames_to(source.posed(start), end, np.arange(1, steps + 1) / steps, method)


@one_blas_thread()
def shoot(mesh: Mesh, velocity: ArrayLike, times: ArrayLike) -> Floats:
    """Follow the straight geodesic that leaves a mesh with a given velocity.

    Parameters
    ----------
    mesh : the shape at time 0, with n vertices.
    velocity : (n, 3) that of each vertex, in the mesh's units for each unit of time.
    times : the times to sample.

    Returns
    -------
    (len(times), n, 3) positions.
    """
    mesh = checked_mesh(mesh, "mesh")
    field = per_vertex(velocity, mesh, "'velocity'", (3,))
    return shoot_frames(Prepared(mesh), field, checked_times(times, label_of(mesh), len(mesh.vertices)))


@one_blas_thread()
def transport(a: Mesh, velocity: ArrayLike, b: Mesh, *, correspondence: Correspondence | None = None) -> Floats:
    """Carry a velocity from one shape to another, by parallel transport.

    Parameters
    ----------
    a : the shape that has the velocity.
    velocity : (n_a, 3) that of each of its vertices.
    b : the shape to carry it to.
    correspondence : a match of the two meshes from `register`. By default they are matched now, as wholes.

    Returns
    -------
    (n_b, 3) the velocity of each vertex of `b`.
    """
    a = checked_mesh(a, "source")
    b = checked_mesh(b, "target")
    field = per_vertex(velocity, a, "'velocity'", (3,))
    target = Prepared(b)
    onto = match_for(
        Prepared(a), target, correspondence, None, "auto" if correspondence else "whole"
    ).target_to_source.points
    return parallel_transport(onto.sample(a.vertices), onto.sample(field), target)
