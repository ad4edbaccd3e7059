"""A `Pose` in the world as an armature's curves.

A bone's *basis* is the (4, 4) local transform that its location, rotation and scale channels set.
"""

from collections.abc import Callable, Container, Generator, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, cast

import numpy as np
from bpy.types import Action, Armature, Bone, Object, PoseBone
from mathutils import Matrix, Quaternion

from ....srnf_core.geometry.measures import lengths
from ....srnf_core.geometry.procrustes import matrices_to_quaternions
from ....srnf_core.geometry.sampling import douglas_peucker
from ....srnf_core.geometry.skinning import homogeneous
from ....srnf_core.mesh.skeleton import Pose
from ....srnf_core.support.types import Floats
from .. import curves
from ..objects import bones_of
from ..reading import arrays
from ..reading.skeletons import rest_matrices
from ..rna import Versioned

ALL_CHANNELS = "location", "rotation_quaternion", "rotation_euler", "rotation_axis_angle", "scale"
_ROTATION_CHANNELS = {"QUATERNION": "rotation_quaternion", "AXIS_ANGLE": "rotation_axis_angle"}
_TOLERANCE = 6e-4  # of a quaternion, a scale or the length of a bone: about a fifteenth of a degree
_SINGULAR = 1e-12  # so that a parent of no size can still be inverted

Channels = dict[str, dict[str, Floats]]  # for each bone and each of its channels, the (frames, k) values


def _channels_in_use(owner: PoseBone) -> tuple[str, str, str]:
    return "location", _ROTATION_CHANNELS.get(owner.rotation_mode, "rotation_euler"), "scale"


def has_overrides(rig: Object) -> bool:
    """Whether a constraint or a driver moves any bone, whatever its keyframes say."""
    driven = {driver.data_path for driver in curves.drivers_of(rig) if not driver.mute}
    for bone in rig.pose.bones:
        if any(constraint.enabled and constraint.influence > 0 for constraint in bone.constraints):
            return True
        if any(bone.path_from_id(channel) in driven for channel in ALL_CHANNELS):
            return True
    return False


def _bases(bone: Bone, matrices: Floats, parent_matrices: Floats | None) -> Floats:
    """From a bone's (frames, 4, 4) transforms in the armature's space to its bases."""
    rest, parent = np.array(bone.matrix_local), bone.parent
    if bone.use_local_location and bone.use_inherit_rotation and bone.inherit_scale == "FULL":
        unposed = parent_matrices @ (np.linalg.inv(np.array(parent.matrix_local)) @ rest) if parent else rest
        return np.linalg.solve(unposed + _SINGULAR * np.eye(4), matrices)
    convert: Versioned = partial(bone.convert_local_to_pose, matrix_local=bone.matrix_local, invert=True)
    if parent_matrices is None:
        return np.array([convert(Matrix(matrix)) for matrix in matrices.tolist()])
    convert = partial(convert, parent_matrix_local=parent.matrix_local)
    frames = zip(matrices.tolist(), parent_matrices.tolist(), strict=True)
    return np.array([convert(Matrix(matrix), parent_matrix=Matrix(above)) for matrix, above in frames])


def transform_reader(rig: Object) -> Callable[[], Floats]:
    """A function for the bones' (b, 4, 4) transforms in the armature's space, as Blender has evaluated them."""
    order = [rig.pose.bones.find(bone.name) for bone in bones_of(rig)]

    def read() -> Floats:
        columns = arrays.read_property(arrays.evaluated(rig).pose.bones, "matrix", np.float32, 16)
        return columns[order].reshape(-1, 4, 4).swapaxes(1, 2)

    return read


@contextmanager
def posable(rig: Object) -> Iterator[None]:
    """Let a rig that is held in its rest position be posed for a while."""
    data = cast(Armature, rig.data)
    is_held_at_rest = data.pose_position == "REST" and not data.library
    try:
        if is_held_at_rest:
            data.pose_position = "POSE"
        yield
    finally:
        if is_held_at_rest:
            data.pose_position = "REST"


def in_armature_space(rig: Object, world: Floats, pose: Pose) -> Floats:
    """The bones' (frames, b, 4, 4) transforms in a rig that stands at the (4, 4) `world`."""
    return np.linalg.inv(world) @ homogeneous(pose.transforms) @ (world @ rest_matrices(rig))


def channels_of(rig: Object, world: Floats, pose: Pose) -> Channels:
    """The values that give this pose, if nothing constrains the bones."""
    by_bone = in_armature_space(rig, world, pose).swapaxes(0, 1)
    transforms = dict[Bone | None, Floats](zip(bones_of(rig), by_bone, strict=True))
    bases = {}
    for bone in bones_of(rig):
        bases[bone.name] = _bases(bone, transforms[bone], transforms.get(bone.parent))
    return decompose(rig, bases)


def decompose(rig: Object, bases: dict[str, Floats]) -> Channels:
    """The location, rotation and scale of each of these bones' (frames, 4, 4) bases."""
    if not bases:
        return {}
    matrices = np.array(list(bases.values()))
    scales = lengths(matrices[..., :3, :3].swapaxes(2, 3))
    scales[np.linalg.det(matrices) < 0] *= -1
    rotations = matrices[..., :3, :3] / np.where(scales, scales, 1)[..., None, :]
    quaternions = matrices_to_quaternions(rotations.reshape(-1, 3, 3)).reshape(len(bases), -1, 4)
    channels = {}
    for number, name in enumerate(bases):
        bone = rig.pose.bones[name]
        values = matrices[number, :, :3, 3], _continuous(quaternions[number], bone.rotation_mode), scales[number]
        channels[name] = dict(zip(_channels_in_use(bone), values, strict=True))
    return channels


def _continuous(quaternions: Floats, mode: Any) -> Floats:
    """The (frames, 4) quaternions in the bone's own kind of rotation, with no jump between frames."""
    flips = np.einsum("ti,ti->t", quaternions[1:], quaternions[:-1]) < 0
    quaternions[1:] *= np.cumprod(np.where(flips, -1, 1))[:, None]
    if mode == "QUATERNION":
        return quaternions
    rotations = [Quaternion(values) for values in quaternions.tolist()]
    if mode == "AXIS_ANGLE":
        axis_angles = np.array([[rotation.angle, *rotation.axis[:]] for rotation in rotations])
        axis_angles[axis_angles[:, 0] <= _TOLERANCE] = 0, 0, 1, 0
        return axis_angles
    eulers = [rotations[0].to_euler(mode)]
    for rotation in rotations[1:]:
        eulers.append(rotation.to_euler(mode, eulers[-1]))
    return np.array([euler[:] for euler in eulers])


def set_first_frame(rig: Object, channels: Channels) -> None:
    """Pose the rig as on the first frame of these values. All other bones rest."""
    for bone in rig.pose.bones:
        bone.matrix_basis = Matrix()
    for name, tracks in channels.items():
        for channel, track in tracks.items():
            setattr(rig.pose.bones[name], channel, track[0].tolist())


def new_action(
    rig: Object,
    name: str,
    channels: Channels,
    times: Floats,
    only: Container[tuple[str, str]] | None = None,
    tolerance: float = _TOLERANCE,
) -> Generator[None, None, tuple[Action, curves.Slot]]:
    """An action with as few keyframes as keep each channel within its tolerance. `only` names bones and channels.

    A channel that stands still gets one keyframe, or it would keep the value that another clip or NLA track left.
    """
    action, slot, _ = curves.new_action(name, rig)
    action.use_frame_range = True
    action.frame_end, action.frame_start = times[-1], times[0]
    for bone_name, tracks in channels.items():
        bone = rig.pose.bones[bone_name]
        for channel, track in tracks.items():
            if only is not None and (bone_name, channel) not in only:
                continue
            allowed = tolerance * (bone.bone.length if channel == "location" else 1)
            is_still = np.ptp(track, axis=0).max() <= allowed
            kept = [0] if is_still else douglas_peucker(times, track, allowed)
            path, kept_times = bone.path_from_id(channel), times[kept]
            for index, values in enumerate(track[kept].T):
                curves.add_linear_keyframes(curves.new_curve(action, slot, path, index, bone_name), kept_times, values)
        yield
    return action, slot
