"""The public entry to transferring poses, and the one place that picks the route of each."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.measures import unit
from ..inversion.methods import checked_method
from ..matching.match import Match
from ..mesh.model import Mesh, checked_floats
from ..mesh.prepared import Prepared
from ..skeleton.motion import project_onto_rig
from ..skeleton.slant import stand_up
from ..support.blas import one_blas_thread
from ..support.errors import SrnfError, SrnfWarning, warn
from ..support.progress import stage
from ..support.types import Floats
from ..transferring.binding import Options
from ..transferring.deformation_transfer import transfer_poses
from ..transferring.garments import transfer_worn_poses
from .arguments import Poses, checked_factor, checked_poses, per_vertex
from .correspondence import Correspondence
from .matching import match_for, match_progress_share
from .rigs import Rigs, prepared_pair

__all__ = ["Options", "Transferred", "held_warnings", "poses_on", "stand_up", "transfer"]

Route = Literal["as a garment", "as an expression", "by deformation transfer", "on the sphere", "by its own bones"]
_REST_POSE_ANGLE = np.radians(30)  # rotation of a limb from which two rest poses clearly differ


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
    """Put a target in each of a source's poses.

    Parameters
    ----------
    rest : the source at rest, with n vertices.
    poses : (k, n, 3) positions of those vertices, or k meshes with the same vertex order. One pose may come alone.
    target : the mesh to pose, with n_target vertices. Its faces, size and place may differ from the source's.
    method : "polar" transfers each face's rotation and stretch. "straight" is the paper's sum of SRNFs, and
        "spherical" solves that sum on the target's sphere map.
    correspondence : a match from `rest` to `target`, as `register` returns it. By default a new one is made.
    landmarks : (l, 2) vertex numbers on the source and on the target, which guide a new match.
    strength : the paper's α. 0 leaves the target at rest, 1 gives the whole pose, and more exaggerates it.
    mask : (n_target,) factors on each vertex's displacement.
    pin : (n_target,) true for the vertices that stay put.
    up : (3,) upward direction, which marks the poses as frames of an animation. The target then stays level, with its
        soles at the height of the source's.
    fit : the kind of a new match, as for `register`: "auto", "whole", "part" or "in_place".
    align_rest : whether the target's limbs are first brought into the source's rest pose. Limbs that rest alike are
        left alone.
    rigs : the source's rig and the target's. Either may be None.
    moved_by : "keys" if the poses come from shape keys, which add to the target's own rest pose. "bones" if they come
        from bones, which a rigged target then follows with its own.

    Returns
    -------
    (k, n_target, 3) positions, where the target stands and in its units.
    """
    prepared_source, prepared_target = prepared_pair(rest, target, rigs)
    rest = prepared_source.mesh
    target = prepared_target.mesh
    method_name = checked_method(method, spherical=True)
    if moved_by not in (None, "keys", "bones"):
        raise SrnfError(f"'moved_by' is {moved_by!r}. Use 'keys', 'bones' or None.")
    pose_arrays = checked_poses(poses, rest, target)
    options = Options(
        method=method_name,
        strength=checked_factor(strength, "strength"),
        up=None if up is None else _checked_up(up),
        align_rest=bool(align_rest),
        additive=moved_by == "keys",
        skeletal=moved_by == "bones",
        own_bones=moved_by == "bones",
    )
    mask_weights = None if mask is None else per_vertex(mask, target, "'mask'")
    if pin is not None:
        options.pinned = per_vertex(pin, target, "'pin'") >= 0.5

    matching_share = match_progress_share(rest, target, correspondence)
    with stage(0, matching_share), held_warnings() as doubts:
        match = match_for(prepared_source, prepared_target, correspondence, landmarks, fit)
    with stage(matching_share, 1):
        results = poses_on(prepared_source, pose_arrays, prepared_target, match, options, doubts).shapes
    if mask_weights is not None:
        results -= target.vertices
        results *= mask_weights[:, None]
        results += target.vertices
    return results


class Transferred(NamedTuple):
    """The target in each of k poses, and the route that each took."""

    shapes: Floats  # (k, n_target, 3)
    routes: list[Route]


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Hold back each `SrnfWarning` of a block. The list has their messages once the block has ended."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SrnfWarning)
        yield messages
    for warning in caught:
        if issubclass(warning.category, SrnfWarning):
            messages.append(str(warning.message))
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


def poses_on(
    source: Prepared,
    poses: Sequence[Floats],
    target: Prepared,
    match: Match,
    options: Options,
    doubts: Sequence[str] = (),
) -> Transferred:
    """Pick each pose's route, and transfer it. The arguments have been checked.

    Parameters
    ----------
    source : at rest, with n vertices.
    poses : k arrays of (n, 3) positions.
    target : the mesh to pose.
    match : from the source to the target.
    options : the method, the strength and the rest.
    doubts : the warnings of the match. Expressions go by the faces, so a job of those alone does not repeat them.
    """
    expressions: dict[int, Floats] = {}
    if options.method == "polar" and not (match.fit == "in_place" or match.is_identity or options.skeletal):
        from ..transferring.face.expressions import transfer_expressions  # slow to import, and of no use to a morph

        expressions = transfer_expressions(source, poses, target, match, options)
    body_indices = [index for index in range(len(poses)) if index not in expressions]
    if not expressions or not all(np.array_equal(poses[index], source.vertices) for index in body_indices):
        for doubt in doubts:
            warn(doubt)

    if match.fit == "in_place":
        return Transferred(transfer_worn_poses(source, poses, target, match, options), ["as a garment"] * len(poses))
    if not expressions:
        shapes, route = _transfer_body_poses(source, poses, target, match, options)
        return Transferred(shapes, [route] * len(poses))

    shapes = np.empty((len(poses), *target.vertices.shape))
    routes: list[Route] = ["as an expression"] * len(poses)
    if body_indices:
        body_poses = [poses[index] for index in body_indices]
        shapes[body_indices], route = _transfer_body_poses(source, body_poses, target, match, options)
        for index in body_indices:
            routes[index] = route
    for index in list(expressions):
        shapes[index] = expressions.pop(index)  # each is freed as it is copied
    return Transferred(shapes, routes)


def _transfer_body_poses(
    source: Prepared, poses: Sequence[Floats], target: Prepared, match: Match, options: Options
) -> tuple[Floats, Route]:
    """Transfer poses that are no expressions, all by one route."""
    if options.method == "spherical":
        from ..transferring.spherical import spherical_poses

        if match.rest_gap > _REST_POSE_ANGLE and options.align_rest and not options.additive:
            warn(
                f"{source.label} and {target.label} rest in different poses: a limb is turned by "
                f"{np.degrees(match.rest_gap):.0f}°. The spherical method cannot align them. Use 'polar'."
            )
        return spherical_poses(source, poses, target, match.target_to_source.points, options), "on the sphere"

    shapes = transfer_poses(source, poses, target, match, options)
    has_bones = options.own_bones and target.skeleton and options.pinned is None and options.method == "polar"
    if has_bones and match.fit == "whole" and not match.is_identity and project_onto_rig(target, shapes):
        return shapes, "by its own bones"
    return shapes, "by deformation transfer"


def _checked_up(up: ArrayLike) -> Floats:
    vector = checked_floats(up, "'up'")
    if vector.shape != (3,) or not np.any(vector):
        raise SrnfError("'up' is not a direction. Pass three numbers, such as (0, 0, 1).")
    return unit(vector)
