"""An armature's curves as moves of its bones in the world, and back. A move is (3, 4), and starts from rest."""

from collections.abc import Callable, Container, Generator, Sequence
from functools import partial
from typing import Any

import numpy as np
from bpy.types import Action, Bone, Object, PoseBone
from mathutils import Euler, Matrix, Quaternion

from ....srnf_core.geometry.measures import lengths
from ....srnf_core.geometry.procrustes import quaternions_of, rotations_of
from ....srnf_core.geometry.sampling import douglas_peucker
from ....srnf_core.geometry.skinning import squared_up
from ....srnf_core.support.types import Floats
from ....srnf_core.worker.jobs.action import Bones
from .. import curves
from ..objects import bones_of
from ..reading import arrays
from ..reading.figures import moved
from ..reading.frames import keeping_the_frame, stepping
from ..rna import Versioned

_ROTATIONS = {"QUATERNION": "rotation_quaternion", "AXIS_ANGLE": "rotation_axis_angle"}
_STILL = 6e-4  # of a quaternion, a scale or the length of a bone: about a fifteenth of a degree
_SINGULAR = 1e-12  # so that a parent of no size can still be undone
_AT_REST = {"rotation_quaternion": (1, 0, 0, 0), "rotation_axis_angle": (0, 0, 1, 0), "scale": (1, 1, 1)}

Channels = dict[str, dict[str, Floats]]


def channels(owner: Object | PoseBone) -> tuple[str, str, str]:
    return "location", _ROTATIONS.get(owner.rotation_mode, "rotation_euler"), "scale"


def _bases(owner: Object | PoseBone, played: curves.Curves | None, times: Sequence[float]) -> Floats:
    """(t, 4, 4). What has no curve keeps the value that it has now, as it does in Blender."""
    tracks = []
    for name in channels(owner):
        values, path = np.tile(np.array(getattr(owner, name), float), (len(times), 1)), owner.path_from_id(name)
        for index in range(values.shape[1]):
            if played and (curve := played.find(path, index=index)) and not curve.mute:
                values[:, index] = list(map(curve.evaluate, times))
        tracks.append(values)
    places, turns, sizes = tracks
    mode: Any = owner.rotation_mode
    if mode == "AXIS_ANGLE":
        turns = np.array([Quaternion(values[1:], values[0])[:] for values in turns.tolist()])
    elif mode != "QUATERNION":
        turns = np.array([Euler(values, mode).to_quaternion()[:] for values in turns.tolist()])
    return squared_up(np.dstack([rotations_of(turns) * sizes[:, None], places]))


def _converted(bone: Bone, matrices: Floats, above: Floats | None, *, invert: bool) -> Floats:
    """From a bone's (t, 4, 4) bases to its poses under those of its parent, or back."""
    rest, parent = np.array(bone.matrix_local), bone.parent
    if bone.use_local_location and bone.use_inherit_rotation and bone.inherit_scale == "FULL":
        frames = above @ (np.linalg.inv(np.array(parent.matrix_local)) @ rest) if parent else rest
        return np.linalg.solve(frames + _SINGULAR * np.eye(4), matrices) if invert else frames @ matrices
    convert: Versioned = bone.convert_local_to_pose
    pairs = zip(matrices.tolist(), (matrices if above is None else above).tolist(), strict=True)
    if parent:
        under = partial(convert, parent_matrix_local=parent.matrix_local, invert=invert)
        return np.array([under(Matrix(own), bone.matrix_local, parent_matrix=Matrix(other)) for own, other in pairs])
    return np.array([convert(Matrix(own), bone.matrix_local, invert=invert) for own, _ in pairs])


def rests(rig: Object) -> Floats:
    """(b, 4, 4), in the armature's space."""
    return arrays.column(bones_of(rig), "matrix_local", np.float32, 16).reshape(-1, 4, 4).swapaxes(1, 2).astype(float)


def pose_reader(rig: Object) -> Callable[[], Floats]:
    """Gives the same as Blender has evaluated them."""
    order = [rig.pose.bones.find(bone.name) for bone in bones_of(rig)]

    def poses() -> Floats:
        return (
            arrays.column(arrays.evaluated(rig).pose.bones, "matrix", np.float32, 16)[order]
            .reshape(-1, 4, 4)
            .swapaxes(1, 2)
        )

    return poses


def read_moves(
    rig: Object, world: Floats, played: curves.Curves | None, times: Sequence[float]
) -> Generator[None, None, Floats]:
    """(t, b, 3, 4), before constraints. The object's own travel counts too, from its first frame."""
    placed: dict[Bone | None, Floats] = {}
    for bone in bones_of(rig):  # parents come first
        bases = _bases(rig.pose.bones[bone.name], played, times)
        placed[bone] = _converted(bone, bases, placed.get(bone.parent), invert=False)
        yield
    own = _bases(rig, played, times)
    posed = (world @ np.linalg.pinv(own[0]) @ own)[:, None] @ np.stack(list(placed.values()), axis=1)
    return (posed @ np.linalg.inv(world @ rests(rig)))[..., :3, :]


def bones_at_rest(rig: Object, world: Floats) -> Bones:
    bones = bones_of(rig)
    joints, tails = (moved(world, arrays.column(bones, name, np.float32, 3)) for name in ("head_local", "tail_local"))
    parents = np.array([bones.find(bone.parent.name) if bone.parent else -1 for bone in bones])
    has_ik = any(each.type == "IK" for bone in rig.pose.bones for each in bone.constraints)
    return Bones(rig.name, joints, tails, parents, arrays.column(bones, "use_connect", bool), has_ik)


def watch_moves(
    rig: Object, frames: Sequence[float], carrier: Object | None
) -> Generator[None, None, tuple[Floats, Floats]]:
    """Where the armature stands on the first frame, and its (t, b, 3, 4) moves as Blender plays them.

    The travel of a `carrier`, on which the target travels too, is left out.
    """
    posed, places = [], []
    with keeping_the_frame(), arrays.visible([rig]) as (shown,):
        poses = pose_reader(shown)
        for number in stepping(frames):
            above = arrays.world_matrix(carrier) if carrier else np.eye(4)
            if number == 0:
                home = above
            places.append(home @ np.linalg.pinv(above) @ arrays.world_matrix(shown))
            posed.append(places[-1] @ poses())
            yield
    return places[0], (np.array(posed) @ np.linalg.pinv(places[0] @ rests(rig)))[..., :3, :]


def carried(moves: Floats, start: Floats, world: Floats) -> Floats:
    """The moves of an armature that stands at `start`, for one that stands at `world`."""
    return (world @ np.linalg.pinv(start) @ squared_up(moves) @ start @ np.linalg.pinv(world))[..., :3, :]


def poses_for(rig: Object, world: Floats, moves: Floats) -> Floats:
    """(t, b, 4, 4), in the armature's space."""
    return np.linalg.inv(world) @ squared_up(moves) @ (world @ rests(rig))


def bases_for(rig: Object, poses: Floats) -> dict[str, Floats]:
    """For each bone, the (t, 4, 4) bases that give these poses, if nothing constrains it."""
    placed = dict[Bone | None, Floats](zip(bones_of(rig), poses.swapaxes(0, 1), strict=True))
    return {bone.name: _converted(bone, placed[bone], placed.get(bone.parent), invert=True) for bone in bones_of(rig)}


def channels_for(rig: Object, bases: dict[str, Floats]) -> Channels:
    """For each of these bones, the (t, k) values of its channels."""
    values = {}
    for name, own in bases.items():
        owner, sizes = rig.pose.bones[name], lengths(own[:, :3, :3].swapaxes(1, 2))
        sizes *= np.where(np.linalg.det(own) < 0, -1, 1)[:, None]
        turns = quaternions_of(own[:, :3, :3] / np.where(sizes, sizes, 1)[:, None])
        tracks = own[:, :3, 3], _continuous(turns, owner.rotation_mode), sizes
        values[name] = dict(zip(channels(owner), tracks, strict=True))
    return values


def local_channels(rig: Object, world: Floats, moves: Floats) -> Channels:
    return channels_for(rig, bases_for(rig, poses_for(rig, world, moves)))


def _continuous(values: Floats, mode: Any) -> Floats:
    """Quaternions in the bone's own kind of rotation, with no jump between frames."""
    values[1:] *= np.cumprod(np.where(np.einsum("ti,ti->t", values[1:], values[:-1]) < 0, -1, 1))[:, None]
    if mode == "QUATERNION":
        return values
    turns = list(map(Quaternion, values.tolist()))
    if mode == "AXIS_ANGLE":
        return np.array(
            [[turn.angle, *turn.axis[:]] if turn.angle > _STILL else _AT_REST[_ROTATIONS[mode]] for turn in turns]
        )
    angles = [turns[0].to_euler(mode)]
    for turn in turns[1:]:
        angles.append(turn.to_euler(mode, angles[-1]))
    return np.array([each[:] for each in angles])


def write_pose(rig: Object, values: Channels) -> None:
    """The first frame. All other bones rest."""
    for bone in rig.pose.bones:
        bone.matrix_basis = Matrix()
    for name, tracks in values.items():
        for channel, track in tracks.items():
            setattr(rig.pose.bones[name], channel, track[0].tolist())


def _tolerance(bone: PoseBone, channel: str) -> float:
    return _STILL * (bone.bone.length if channel == "location" else 1)


def write_curves(
    rig: Object,
    values: Channels,
    action: Action,
    slot: curves.Slot,
    times: Floats,
    only: Container[tuple[str, str]] | None,
) -> Generator[None, None, None]:
    """With as few keyframes as keep each channel within its tolerance.

    A channel that stands still gets one, or it would keep the value that another clip or NLA track left.
    """
    for name, tracks in values.items():
        bone = rig.pose.bones[name]
        for channel, track in tracks.items():
            if only is None or (name, channel) in only:
                tolerance = _tolerance(bone, channel)
                is_still = np.ptp(track, axis=0).max() <= tolerance
                kept = [0] if is_still else douglas_peucker(times, track, tolerance)
                for index, column in enumerate(track[kept].T):
                    curves.draw(
                        curves.new_curve(action, slot, bone.path_from_id(channel), index, name), times[kept], column
                    )
        yield
