"""Checks of the arrays and numbers that the public functions take."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..mesh.model import Mesh, checked_mesh, label_of, numbers
from ..mesh.prepared import Prepared
from ..support.errors import SrnfError
from ..support.limits import check_job_size
from ..support.types import Floats

Poses = ArrayLike | Sequence[Mesh]
_MAX_FACTOR = 1000


def checked_times(times: ArrayLike, label: str, vertices: int) -> Floats:
    values = np.atleast_1d(numbers(times, "'times'"))
    if values.ndim != 1 or (np.abs(values) > _MAX_FACTOR).any():
        raise SrnfError(f"'times' must be a flat list of numbers within ±{_MAX_FACTOR}. Pass, say, [0, 0.5, 1].")
    check_job_size(label, len(values), vertices)
    return values


def checked_factor(value: float, name: str) -> float:
    number = numbers(value, f"'{name}'")
    if number.ndim or abs(number) > _MAX_FACTOR:
        raise SrnfError(f"'{name}' must be one number within ±{_MAX_FACTOR}. Pass, say, 1.")
    return float(number)


def checked_count(value: int, name: str, least: int = 1, most: int = 10**9) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise SrnfError(f"'{name}' is {value!r}. Pass a whole number from {least} to {most:,}.")
    return int(value)


def per_vertex(values: ArrayLike, mesh: Mesh, label: str, shape: tuple[int, ...] = ()) -> Floats:
    array = numbers(values, label, copy=False)
    if array.shape != (len(mesh.vertices), *shape):
        raise SrnfError(
            f"{label} has shape {array.shape}, but {label_of(mesh)} has {len(mesh.vertices)} vertices. "
            f"Pass one of shape {(len(mesh.vertices), *shape)}, with the same vertex count and order."
        )
    return array


def checked_poses(poses: Poses, rest: Mesh, target: Mesh) -> list[Floats]:
    """Each as (n, 3). One pose may come alone."""
    if isinstance(poses, Mesh) or (isinstance(poses, np.ndarray) and poses.ndim == 2):
        poses = [poses]  # type: ignore[assignment]
    if not isinstance(poses, Sequence | np.ndarray) or isinstance(poses, str) or getattr(poses, "ndim", 1) == 0:
        raise SrnfError(f"'poses' is not a list of poses of {label_of(rest)}. Pass a (k, n, 3) array, or meshes.")
    for mesh in (rest, target):
        check_job_size(label_of(mesh), len(poses), len(mesh.vertices))
    return [
        per_vertex(pose.vertices, rest, f"The pose {pose.name or number!r}", (3,))
        if isinstance(pose, Mesh)
        else per_vertex(pose, rest, f"Pose {number}", (3,))
        for number, pose in enumerate(poses)
    ]


def checked_meshes(meshes: Sequence[Mesh], least: int, job: str) -> list[Mesh]:
    try:
        listed = list(meshes)
    except TypeError as error:
        raise SrnfError(f"{job} takes a list of meshes, not a {type(meshes).__name__}. Pass a list.") from error
    if len(listed) < least:
        raise SrnfError(f"{job} needs at least {least} shapes, and got {len(listed)}. Add more.")
    return [checked_mesh(mesh, f"shape {number}") for number, mesh in enumerate(listed)]


def prepared(mesh: object, role: str) -> Prepared:
    return Prepared(checked_mesh(mesh, role))
