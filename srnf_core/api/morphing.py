"""The public entries to geodesics, morphs, shooting and transport on meshes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..inversion.methods import Method, checked_method
from ..matching.match import Match
from ..mesh.model import Mesh, checked_floats, checked_mesh, checked_points, label_of
from ..mesh.prepared import Prepared
from ..morphing.ends import layered_morph_end
from ..morphing.journey import Journey, Stop
from ..morphing.paths import Paths, frames_to
from ..morphing.shooting import parallel_transport, shoot_frames
from ..morphing.sweep import Front, Sweep
from ..support.blas import one_blas_thread
from ..support.errors import SrnfError
from ..support.limits import check_job_size
from ..support.progress import stage
from ..support.types import Floats
from .arguments import checked_count, checked_factor, checked_times, per_vertex, prepared
from .correspondence import Correspondence
from .matching import match_for, match_progress_share
from .rigs import Rigs, prepared_pair
from .transferring import Options, poses_on

__all__ = [
    "Journey",
    "Method",
    "Stop",
    "Sweep",
    "checked_sweep",
    "follow_stop",
    "geodesic",
    "in_rest_pose_of",
    "morph",
    "shoot",
    "steps_between",
    "transport",
]

_UP = np.array([0.0, 0, 1])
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
        return frames_to(source, layered_morph_end(source, b.vertices, match), times, chosen)


@one_blas_thread()
def morph(
    a: Mesh,
    b: Mesh,
    *,
    steps: int = 8,
    method: str = "polar",
    become: bool = False,
    keep_size: bool = False,
    sweep: ArrayLike | None = None,
    sweep_width: float = 0.3,
    raggedness: float = 0.3,
    correspondence: Correspondence | None = None,
    landmarks: ArrayLike | None = None,
    fit: str = "auto",
    rigs: Rigs = None,
    motions: tuple[ArrayLike | None, ArrayLike | None] | None = None,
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
    sweep : (3,) a place on or near `a`, at which the change begins and from which it spreads along the body.
    sweep_width : that of the sweep's front, as a share of its whole way.
    raggedness : of that front, from 0 to 1.
    correspondence : a match of the two meshes from `register`. By default they are matched now.
    landmarks : (k, 2) vertex numbers of `a` and `b` that must match.
    fit : the kind of match, as in `register`.
    rigs : a `Rig` or None for each mesh, from which its anatomy is then read.
    motions : for characters that move during the morph, the (steps + 1, n, 3) vertices that `a` and `b` have on each
        frame by themselves, with z up. One that has None takes the other's motion.

    Returns
    -------
    A list with the (steps + 1, n_a, 3) frames of `a`, and with `become` also the (steps + 1, n_b, 3) frames of `b`.
    """
    source, target = prepared_pair(a, b, rigs)
    chosen = checked_method(method, spherical=True)
    steps = checked_count(steps, "steps")
    check_job_size(source.label, steps, len(a.vertices) + len(b.vertices))
    spreading = checked_sweep(sweep, sweep_width, raggedness)
    clips = _checked_motions(motions, (source, target), steps)
    share = match_progress_share(a, b, correspondence)
    with stage(0, share):
        match = match_for(source, target, correspondence, landmarks, fit, as_drawn=True)
    stop = Stop(target, match, target.vertices, np.zeros(3), np.eye(3))
    is_moving = any(clip is not None for clip in clips)
    with stage(share, 1):
        journey = Journey(source, source.vertices, np.zeros(3), [stop], become=become or is_moving, keep_size=keep_size)
        if spreading:
            journey.spread(spreading, source.vertices if clips[0] is None else clips[0][0])
        if is_moving:
            shapes = _share_motion(clips, source, target, match)
            frames = journey.moving_frames(np.linspace(0, 1, steps + 1), lambda frame: [clip[frame] for clip in shapes])
        else:
            frames = journey.frames(np.arange(steps + 1) / steps, chosen)
        return [np.array(actor) for actor in zip(*frames, strict=True)][: 2 if become else 1]


def checked_sweep(start: ArrayLike | None, width: float, raggedness: float) -> Sweep | None:
    """Return the sweep that these arguments of `morph` describe, if they describe one."""
    if start is None:
        return None
    sweep = Sweep(
        checked_floats(start, "'sweep'"), checked_factor(width, "sweep_width"), checked_factor(raggedness, "raggedness")
    )
    if sweep.start.shape != (3,):
        raise SrnfError(f"'sweep' has shape {sweep.start.shape}. Pass the x, y and z of the place where it begins.")
    if not (sweep.width > 0 and 0 <= sweep.raggedness <= 1):
        raise SrnfError(f"'sweep_width' is {width} and 'raggedness' is {raggedness}. Use more than 0, and 0 to 1.")
    return sweep


def _checked_motions(motions: object, meshes: tuple[Prepared, Prepared], steps: int) -> list[Floats | None]:
    if motions is None:
        return [None, None]
    if not (isinstance(motions, tuple | list) and len(motions) == 2):
        raise SrnfError(
            "'motions' is not a pair. Pass the frames of a and those of b, with None for one that has none."
        )
    clips = [None if clip is None else checked_floats(clip, "'motions'") for clip in motions]
    for clip, mesh in zip(clips, meshes, strict=True):
        wanted = steps + 1, len(mesh.vertices), 3
        if clip is not None and clip.shape != wanted:
            raise SrnfError(
                f"The motion of {mesh.label} has shape {clip.shape}. Pass {wanted}: one frame more than 'steps'."
            )
    return clips


def _share_motion(clips: list[Floats | None], source: Prepared, target: Prepared, match: Match) -> list[Floats]:
    """Both characters' frames, of which one may be missing."""
    source_clip, target_clip = clips
    if source_clip is None:
        assert target_clip is not None
        with stage(0, 0):
            stop = Stop(target, match, target.vertices, np.zeros(3), np.eye(3))
            source_clip = follow_stop(source, source.vertices, stop, list(target_clip))
    if target_clip is None:
        with stage(0, 0):
            options = Options(up=_UP, align_rest=True, skeletal=True)
            target_clip = poses_on(source, list(source_clip), target, match, options).shapes
    return [source_clip, target_clip]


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
    options = Options(up=_UP, skeletal=True)
    shapes = poses_on(stop.mesh, stop_shapes, source, stop.match.reversed(), options).shapes
    paths = Paths(source, "polar")
    easing_frames = min(1 + int(_EASING_IN * len(shapes)), _LONGEST_EASING)
    for frame in range(easing_frames):
        share = np.sin(np.pi / 2 * frame / easing_frames) ** 2
        (shapes[frame],) = paths.frames(start, shapes[frame], np.array([share]))
    return shapes


def in_rest_pose_of(source: Prepared, target: Prepared, match: Match, drawn: Floats) -> Floats:
    """Return the target's (n, 3) `drawn` vertices, with its limbs rotated as the source's are at rest."""
    if match.fit != "whole" or match.is_identity:
        return drawn
    with stage(1, 1):
        aligned = poses_on(source, [source.vertices], target, match, Options(align_rest=True, skeletal=True)).shapes[0]
    return drawn + aligned - target.vertices


def steps_between(
    source: Prepared, start: Floats, end: Floats, steps: int, method: Method, sweep: Sweep | None
) -> Floats:
    """Return the (steps, n, 3) frames after the first on the geodesic between two (n, 3) shapes of one mesh."""
    start = checked_points(start, source.label)
    end = checked_points(end, source.label)
    front = Front(source, start, sweep) if sweep else None
    return frames_to(source.posed(start), end, np.arange(1, steps + 1) / steps, method, front=front)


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
