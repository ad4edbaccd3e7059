"""Checks of the arrays and numbers that the public functions take.

Each returns its argument in the form that the mathematics wants, or raises an `SrnfError` that says what to pass.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..mesh.model import Mesh, checked_floats, checked_mesh, label_of
from ..mesh.prepared import Prepared
from ..support.errors import SrnfError
from ..support.limits import check_job_size
from ..support.types import Floats

Poses = ArrayLike | Sequence[Mesh]
_MAX_FACTOR = 1000  # the largest size of a time or a strength


def checked_times(times: ArrayLike, label: str, vertices: int) -> Floats:
    """Return times as a (k,) array, if k shapes fit in one job.

    Parameters
    ----------
    times : one number, or a flat list of them.
    label : the mesh's name in an error.
    vertices : the mesh's vertex count.
    """
    values = np.atleast_1d(checked_floats(times, "'times'"))
    if values.ndim != 1 or (np.abs(values) > _MAX_FACTOR).any():
        raise SrnfError(f"'times' must be a flat list of numbers within ±{_MAX_FACTOR}. Pass, say, [0, 0.5, 1].")
    check_job_size(label, len(values), vertices)
    return values


def checked_factor(value: float, name: str) -> float:
    """Return one finite number of moderate size. An error calls the argument by `name`."""
    number = checked_floats(value, f"'{name}'")
    if number.ndim or abs(number) > _MAX_FACTOR:
        raise SrnfError(f"'{name}' must be one number within ±{_MAX_FACTOR}. Pass, say, 1.")
    return float(number)


def checked_count(value: int, name: str, least: int = 1, most: int = 10**9) -> int:
    """Return a whole number. A boolean or a float is refused.

    Parameters
    ----------
    value : the argument.
    name : what an error calls it.
    least, most : its limits, which it may equal.
    """
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise SrnfError(f"'{name}' is {value!r}. Pass a whole number from {least} to {most:,}.")
    return int(value)


def per_vertex(values: ArrayLike, mesh: Mesh, label: str, shape: tuple[int, ...] = ()) -> Floats:
    """Return an (n, *shape) array of finite numbers, which may share the caller's memory.

    Parameters
    ----------
    values : the argument.
    mesh : the one for whose n vertices they are.
    label : the argument's name at the start of an error's sentence.
    shape : that of one vertex's value.
    """
    array = checked_floats(values, label, copy=False)
    if array.shape != (len(mesh.vertices), *shape):
        raise SrnfError(
            f"{label} has shape {array.shape}, but {label_of(mesh)} has {len(mesh.vertices)} vertices. "
            f"Pass one of shape {(len(mesh.vertices), *shape)}, with the same vertex count and order."
        )
    return array


def checked_poses(poses: Poses, rest: Mesh, target: Mesh) -> list[Floats]:
    """Return each pose as (n, 3) positions, if that many poses of both meshes fit in one job.

    Parameters
    ----------
    poses : a (k, n, 3) array, or a list of arrays or meshes. One pose may come alone.
    rest : the mesh that they are poses of, with n vertices.
    target : the mesh that will take them.
    """
    if isinstance(poses, Mesh) or (isinstance(poses, np.ndarray) and poses.ndim == 2):
        poses = [poses]  # type: ignore[assignment]
    if not isinstance(poses, Sequence | np.ndarray) or isinstance(poses, str) or getattr(poses, "ndim", 1) == 0:
        raise SrnfError(f"'poses' is not a list of poses of {label_of(rest)}. Pass a (k, n, 3) array, or meshes.")
    for mesh in (rest, target):
        check_job_size(label_of(mesh), len(poses), len(mesh.vertices))
    arrays = []
    for index, pose in enumerate(poses):
        if isinstance(pose, Mesh):
            arrays.append(per_vertex(pose.vertices, rest, f"The pose {pose.name or index!r}", (3,)))
        else:
            arrays.append(per_vertex(pose, rest, f"Pose {index}", (3,)))
    return arrays


def checked_meshes(meshes: Sequence[Mesh], least: int, job: str) -> list[Mesh]:
    """Return a list of valid meshes.

    Parameters
    ----------
    meshes : the argument.
    least : how many the job needs.
    job : the job's name at the start of an error's sentence.
    """
    try:
        listed = list(meshes)
    except TypeError as error:
        raise SrnfError(f"{job} takes a list of meshes, not a {type(meshes).__name__}. Pass a list.") from error
    if len(listed) < least:
        raise SrnfError(f"{job} needs at least {least} shapes, and got {len(listed)}. Add more.")
    return [checked_mesh(mesh, f"shape {index}") for index, mesh in enumerate(listed)]


def prepared(mesh: object, role: str) -> Prepared:
    """Check a mesh and prepare it for one job. An error calls it by its `role`, such as "source"."""
    return Prepared(checked_mesh(mesh, role))
