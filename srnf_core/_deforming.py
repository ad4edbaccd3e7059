"""The public entries to geodesics, transfer, shooting and transport on meshes."""

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import Poses, checked_factor, checked_poses, checked_times, per_vertex
from ._matching import match_for
from ._progress import stage
from ._types import Floats
from .deformation.geodesic import geodesic_frames, morph_end
from .deformation.methods import SPHERICAL, check_method
from .deformation.shooting import shoot_frames, transported
from .deformation.transfer import Maps, Options, transfer_poses
from .errors import SrnfError
from .mesh.geometry import unit
from .mesh.model import Mesh, checked_mesh, numbers
from .registration.correspondence import Correspondence


def geodesic(
    a: Mesh,
    b: Mesh,
    times: ArrayLike,
    method: str = "polar",
    *,
    correspondence: Correspondence | None = None,
    landmarks: ArrayLike | None = None,
) -> Floats:
    """(len(times), n_a, 3): `a` at time 0, and `b` where it stands at time 1. Times may lie outside 0 to 1.

    `method` is "polar", which keeps the area of bent limbs, "straight", the paper's line on the
    mesh itself, or "spherical", the same line on a sphere.
    """
    a, b = checked_mesh(a, "source"), checked_mesh(b, "target")
    check_method(method, spherical=True)
    times = checked_times(times, a._label, len(a.vertices))
    share = _share_of_match(a, b, correspondence)
    with stage(0, share):
        match = match_for(a, b, correspondence, landmarks)
    with stage(share, 1):
        return frames_to(a, morph_end(a, match.points, match._ways[0].unmatched), times, method)


def frames_to(mesh: Mesh, end: Floats, times: Floats, method: str) -> Floats:
    if method == SPHERICAL:
        from .deformation.through_sphere import spherical_frames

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
) -> Floats:
    """(k, n_target, 3): `target` in each of the k poses of `rest`, where the target stands.

    `strength` is the paper's α. `mask` scales each target vertex's move, and `pin` is true for the
    vertices that stay put. `up`, the upward direction, marks the poses as frames of an animation:
    the target then stays level, with its soles at the height of the source's.
    """
    rest, target = checked_mesh(rest, "source"), checked_mesh(target, "target")
    check_method(method, spherical=True)
    shapes = checked_poses(poses, rest, target)
    options = Options(method, checked_factor(strength, "strength"), up=None if up is None else _direction(up))
    weights = None if mask is None else per_vertex(mask, target, "'mask'")
    if pin is not None:
        options.pinned = per_vertex(pin, target, "'pin'") >= 0.5
    share = _share_of_match(rest, target, correspondence)
    with stage(0, share):
        match = match_for(rest, target, correspondence, landmarks)
    there, back = match._ways
    with stage(share, 1):
        if method == SPHERICAL:
            from .deformation.through_sphere import spherical_poses

            results = spherical_poses(rest, shapes, target, back.onto, options)
        else:
            maps = None if match._is_identity else Maps(back.onto, there.onto, back.unmatched)
            results = transfer_poses(rest, shapes, target, maps, options)
    if weights is not None:
        results -= target.vertices
        results *= weights[:, None]
        results += target.vertices
    return results


def shoot(mesh: Mesh, velocity: ArrayLike, times: ArrayLike) -> Floats:
    """(len(times), n, 3): the geodesic that leaves `mesh` with an (n, 3) velocity."""
    mesh = checked_mesh(mesh, "mesh")
    field = per_vertex(velocity, mesh, "'velocity'", (3,))
    return shoot_frames(mesh, field, checked_times(times, mesh._label, len(mesh.vertices)))


def transport(a: Mesh, velocity: ArrayLike, b: Mesh, *, correspondence: Correspondence | None = None) -> Floats:
    """(n_b, 3): an (n_a, 3) velocity of `a`, carried in parallel to `b`."""
    a, b = checked_mesh(a, "source"), checked_mesh(b, "target")
    field = per_vertex(velocity, a, "'velocity'", (3,))
    onto = match_for(a, b, correspondence, None)._ways[1].onto
    return transported(onto.sample(a.vertices), onto.sample(field), b)


def _share_of_match(a: Mesh, b: Mesh, correspondence: Correspondence | None) -> float:
    """Of the progress bar."""
    return 0.6 if correspondence is None and not a._shares_faces(b) else 0.0


def _direction(up: ArrayLike) -> Floats:
    vector = numbers(up, "'up'")
    if vector.shape != (3,) or not np.any(vector):
        raise SrnfError("'up' is not a direction. Pass three numbers, such as (0, 0, 1).")
    return unit(vector)
