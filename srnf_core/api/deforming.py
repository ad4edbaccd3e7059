"""The public entries to geodesics, transfer, shooting and transport on meshes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..deformation.binding import Options
from ..deformation.close_up import expressions
from ..deformation.geodesic import geodesic_frames, morph_end
from ..deformation.methods import SPHERICAL, check_method
from ..deformation.shooting import shoot_frames, transported
from ..deformation.transfer import transfer_poses
from ..deformation.worn import worn_poses
from ..mesh.geometry import unit
from ..mesh.model import Mesh, checked_mesh, label_of, numbers, share_faces
from ..mesh.prepared import Prepared
from ..registration.match import Match
from ..support.errors import SrnfError, warn
from ..support.progress import stage
from ..support.types import Floats
from .arguments import Poses, checked_factor, checked_poses, checked_times, per_vertex, prepared
from .correspondence import Correspondence
from .matching import match_for

_OTHER_REST = np.radians(30)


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
    check_method(method, spherical=True)
    times = checked_times(times, source.label, len(a.vertices))
    share = _share_of_match(a, b, correspondence)
    with stage(0, share):
        match = match_for(source, target, correspondence, landmarks, fit)
    with stage(share, 1):
        return frames_to(source, morph_end(source, b.vertices, match), times, method)


def frames_to(mesh: Prepared, end: Floats, times: Floats, method: str) -> Floats:
    if method == SPHERICAL:
        from ..deformation.through_sphere import spherical_frames

        return spherical_frames(mesh, end, times)
    return geodesic_frames(mesh, end, times, method)


def transfer(
    rest: Mesh,
    poses: Poses,
    target: Mesh,
    method: str = "polar",
    *,
    correspondence: Correspondence | None = None,
    landmarks: ArrayLike | None = None,
    strength: float = 1.0,
    mask: ArrayLike | None = None,
    pin: ArrayLike | None = None,
    up: ArrayLike | None = None,
    fit: str = "auto",
    align_rest: bool = False,
) -> Floats:
    """(k, n_target, 3): `target` in each of the k poses of `rest`, where the target stands.

    `strength` is the paper's α. `mask` scales each target vertex's move, and `pin` is true for the
    vertices that stay put. `up`, the upward direction, marks the poses as frames of an animation:
    the target then stays level, with its soles at the height of the source's.
    `align_rest` first brings the limbs of the two rest poses together.
    """
    rest, target = checked_mesh(rest, "source"), checked_mesh(target, "target")
    check_method(method, spherical=True)
    shapes = checked_poses(poses, rest, target)
    options = Options(method, checked_factor(strength, "strength"), up=None if up is None else _direction(up))
    options.align_rest = bool(align_rest)
    weights = None if mask is None else per_vertex(mask, target, "'mask'")
    if pin is not None:
        options.pinned = per_vertex(pin, target, "'pin'") >= 0.5
    source, receiver = Prepared(rest), Prepared(target)
    share = _share_of_match(rest, target, correspondence)
    with stage(0, share):
        match = match_for(source, receiver, correspondence, landmarks, fit)
    with stage(share, 1):
        results = poses_on(source, shapes, receiver, match, options)
    if weights is not None:
        results -= target.vertices
        results *= weights[:, None]
        results += target.vertices
    return results


def poses_on(source: Prepared, poses: Sequence[Floats], target: Prepared, match: Match, options: Options) -> Floats:
    if match.fit == "in_place":
        return worn_poses(source, poses, target, match, options)
    faces = expressions(source, poses, target, match, options)
    if not faces:
        return _whole_poses(source, poses, target, match, options)
    results = np.empty((len(poses), *target.vertices.shape))
    if others := [number for number in range(len(poses)) if number not in faces]:
        results[others] = _whole_poses(source, [poses[number] for number in others], target, match, options)
    for number in list(faces):
        results[number] = faces.pop(number)
    return results


def _whole_poses(source: Prepared, poses: Sequence[Floats], target: Prepared, match: Match, options: Options) -> Floats:
    if match.rest_gap > _OTHER_REST and not (options.align_rest or options.additive):
        warn(
            f"{source.label} and {target.label} rest in different poses: a limb is turned by "
            f"{np.degrees(match.rest_gap):.0f}°. Turn on Align Rest Poses (align_rest), or the result will overshoot."
        )
    if options.method == SPHERICAL:
        from ..deformation.through_sphere import spherical_poses

        return spherical_poses(source, poses, target, match.back.onto, options)
    return transfer_poses(source, poses, target, match, options)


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


def _share_of_match(a: Mesh, b: Mesh, correspondence: Correspondence | None) -> float:
    """Of the progress bar."""
    return 0.6 if correspondence is None and not share_faces(a, b) else 0.0


def _direction(up: ArrayLike) -> Floats:
    vector = numbers(up, "'up'")
    if vector.shape != (3,) or not np.any(vector):
        raise SrnfError("'up' is not a direction. Pass three numbers, such as (0, 0, 1).")
    return unit(vector)
