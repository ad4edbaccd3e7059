"""The public entry to transferring poses, and the one place that picks the route of each."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.measures import unit
from ..inversion.methods import checked_method
from ..matching.match import Match
from ..mesh.model import Mesh, numbers
from ..mesh.prepared import Prepared
from ..skeleton.motion import take_to_bones
from ..support.blas import one_blas_thread
from ..support.errors import SrnfError, warn
from ..support.progress import stage
from ..support.types import Floats
from ..transferring.binding import Options
from ..transferring.deformation_transfer import transfer_poses
from ..transferring.garments import worn_poses
from .arguments import Poses, checked_factor, checked_poses, per_vertex
from .correspondence import Correspondence
from .matching import match_for, share_of_match
from .rigs import Rigs, prepared_pair

__all__ = ["Options", "Transferred", "direction", "poses_on", "transfer"]

Route = Literal["as a garment", "as an expression", "by deformation transfer", "on the sphere", "by its own bones"]
_OTHER_REST = np.radians(30)  # rotation of a limb from which two rest poses clearly differ


@one_blas_thread()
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
    align_rest: bool = True,
    rigs: Rigs = None,
    moved_by: str | None = None,
) -> Floats:
    """(k, n_target, 3): `target` in each of the k poses of `rest`, where the target stands.

    `strength` is the paper's α. `mask` scales each target vertex's move, and `pin` is true for the
    vertices that stay put. `up`, the upward direction, marks the poses as frames of an animation:
    the target then stays level, with its soles at the height of the source's.
    `align_rest` first brings the target's limbs into the source's rest pose. Limbs that rest alike are left alone.
    `moved_by` says that the poses come from shape "keys", which add to the target's own rest pose, or from "bones",
    which a rigged target then follows with its own.
    """
    source, receiver = prepared_pair(rest, target, rigs)
    rest, target, chosen = source.mesh, receiver.mesh, checked_method(method, spherical=True)
    if moved_by not in (None, "keys", "bones"):
        raise SrnfError(f"'moved_by' is {moved_by!r}. Use 'keys', 'bones' or None.")
    shapes = checked_poses(poses, rest, target)
    options = Options(chosen, checked_factor(strength, "strength"), up=None if up is None else direction(up))
    options.align_rest, options.additive = bool(align_rest), moved_by == "keys"
    options.skeletal = options.own_bones = moved_by == "bones"
    weights = None if mask is None else per_vertex(mask, target, "'mask'")
    if pin is not None:
        options.pinned = per_vertex(pin, target, "'pin'") >= 0.5
    share = share_of_match(rest, target, correspondence)
    with stage(0, share):
        match = match_for(source, receiver, correspondence, landmarks, fit)
    with stage(share, 1):
        results = poses_on(source, shapes, receiver, match, options).shapes
    if weights is not None:
        results -= target.vertices
        results *= weights[:, None]
        results += target.vertices
    return results


class Transferred(NamedTuple):
    shapes: Floats  # (k, n_target, 3)
    routes: list[Route]  # of each


def poses_on(
    source: Prepared, poses: Sequence[Floats], target: Prepared, match: Match, options: Options
) -> Transferred:
    if match.fit == "in_place":
        return Transferred(worn_poses(source, poses, target, match, options), ["as a garment"] * len(poses))
    faces: dict[int, Floats] = {}
    if options.method == "polar" and not (match.is_identity or options.skeletal):
        from ..transferring.face.expressions import expressions  # slow to import, and of no use to a morph

        faces = expressions(source, poses, target, match, options)
    if not faces:
        return _whole_poses(source, poses, target, match, options)
    results = Transferred(np.empty((len(poses), *target.vertices.shape)), ["as an expression"] * len(poses))
    if others := [number for number in range(len(poses)) if number not in faces]:
        results.shapes[others], routes = _whole_poses(source, [poses[each] for each in others], target, match, options)
        for number, route in zip(others, routes, strict=True):
            results.routes[number] = route
    for number in list(faces):
        results.shapes[number] = faces.pop(number)
    return results


def _whole_poses(
    source: Prepared, poses: Sequence[Floats], target: Prepared, match: Match, options: Options
) -> Transferred:
    if options.method == "spherical":
        from ..transferring.spherical import spherical_poses

        if match.rest_gap > _OTHER_REST and options.align_rest and not options.additive:
            warn(
                f"{source.label} and {target.label} rest in different poses: a limb is turned by "
                f"{np.degrees(match.rest_gap):.0f}°. The spherical method cannot align them. Use 'polar'."
            )
        return Transferred(
            spherical_poses(source, poses, target, match.back.onto, options), ["on the sphere"] * len(poses)
        )
    shapes = transfer_poses(source, poses, target, match, options)
    has_bones = options.own_bones and target.skeleton and options.pinned is None and options.method == "polar"
    if has_bones and match.fit == "whole" and not match.is_identity and take_to_bones(target, shapes):
        return Transferred(shapes, ["by its own bones"] * len(poses))
    return Transferred(shapes, ["by deformation transfer"] * len(poses))


def direction(up: ArrayLike) -> Floats:
    vector = numbers(up, "'up'")
    if vector.shape != (3,) or not np.any(vector):
        raise SrnfError("'up' is not a direction. Pass three numbers, such as (0, 0, 1).")
    return unit(vector)
