"""An armature's curves as moves of its bones in the world, and back. A move is (3, 4), and starts from rest."""

from collections.abc import Generator, Sequence
from typing import Any

import numpy as np
from bpy.types import Action, Bone, Object, PoseBone
from mathutils import Euler, Matrix, Quaternion

from ....srnf_core.geometry.skinning import squared_up
from ....srnf_core.support.types import Floats
from .. import curves
from ..objects import bones_of

_ROTATIONS = {"QUATERNION": "rotation_quaternion", "AXIS_ANGLE": "rotation_axis_angle"}
_STILL = 1e-5


def channels(owner: Object | PoseBone) -> tuple[str, str, str]:
    return "location", _ROTATIONS.get(owner.rotation_mode, "rotation_euler"), "scale"


def _bases(owner: Object | PoseBone, played: curves.Curves | None, times: Sequence[float]) -> list[Matrix]:
    """What has no curve keeps the value that it has now, as it does in Blender."""
    tracks = []
    for name in channels(owner):
        values = np.tile(np.array(getattr(owner, name), float), (len(times), 1))
        for index in range(values.shape[1]):
            if played and (curve := played.find(owner.path_from_id(name), index=index)) and not curve.mute:
                values[:, index] = [curve.evaluate(time) for time in times]
        tracks.append(values.tolist())
    mode: Any = owner.rotation_mode

    def turn(values: list[float]) -> Quaternion | Euler:
        if mode == "AXIS_ANGLE":
            return Quaternion(values[1:], values[0])
        return Quaternion(values).normalized() if mode == "QUATERNION" else Euler(values, mode)

    return [Matrix.LocRotScale(place, turn(values), size) for place, values, size in zip(*tracks, strict=True)]


def _above(bone: Bone, placed: dict[str, list[Matrix]], frame: int) -> dict[str, Matrix]:
    parent = bone.parent
    return {"parent_matrix": placed[parent.name][frame], "parent_matrix_local": parent.matrix_local} if parent else {}


def _rests(rig: Object, world: Floats) -> Floats:
    return world @ np.array([bone.matrix_local for bone in bones_of(rig)])


def read_moves(
    rig: Object, world: Floats, played: curves.Curves | None, times: Sequence[float]
) -> Generator[None, None, Floats]:
    """(t, b, 3, 4), before constraints. The object's own travel counts too, from its first frame."""
    placed: dict[str, list[Matrix]] = {}
    for bone in bones_of(rig):  # parents come first
        placed[bone.name] = [
            bone.convert_local_to_pose(basis, bone.matrix_local, **_above(bone, placed, frame))  # type: ignore[arg-type]
            for frame, basis in enumerate(_bases(rig.pose.bones[bone.name], played, times))
        ]
        yield
    own = np.array(_bases(rig, played, times))
    posed = (world @ np.linalg.pinv(own[0]) @ own)[:, None] @ np.array(list(placed.values())).swapaxes(0, 1)
    return (posed @ np.linalg.inv(_rests(rig, world)))[..., :3, :]


def local_channels(rig: Object, world: Floats, moves: Floats) -> dict[str, dict[str, Floats]]:
    """For each bone, the (t, k) values of its channels that give these moves."""
    posed = (np.linalg.inv(world) @ squared_up(moves) @ _rests(rig, world)).swapaxes(0, 1).tolist()
    placed = {bone.name: list(map(Matrix, own)) for bone, own in zip(bones_of(rig), posed, strict=True)}
    values = {}
    for bone in bones_of(rig):
        bases = (
            bone.convert_local_to_pose(matrix, bone.matrix_local, invert=True, **_above(bone, placed, frame))  # type: ignore[arg-type]
            for frame, matrix in enumerate(placed[bone.name])
        )
        places, turns, sizes = zip(*(basis.decompose() for basis in bases), strict=True)
        owner = rig.pose.bones[bone.name]
        tracks = np.array(places), _continuous(turns, owner.rotation_mode), np.array(sizes)
        values[bone.name] = dict(zip(channels(owner), tracks, strict=True))
    return values


def _continuous(turns: Sequence[Quaternion], mode: Any) -> Floats:
    """In the bone's own kind of rotation, with no jump between frames."""
    if mode in _ROTATIONS:
        values = np.array(turns)
        values[1:] *= np.cumprod(np.where(np.einsum("ti,ti->t", values[1:], values[:-1]) < 0, -1, 1))[:, None]
        return values if mode == "QUATERNION" else np.array([[turn.angle, *turn.axis[:]] for turn in turns])
    angles = [turns[0].to_euler(mode)]
    for turn in turns[1:]:
        angles.append(turn.to_euler(mode, angles[-1]))
    return np.array(angles)


def write_pose(rig: Object, values: dict[str, dict[str, Floats]]) -> None:
    for name, tracks in values.items():
        for channel, track in tracks.items():
            setattr(rig.pose.bones[name], channel, track[0].tolist())


def write_curves(
    rig: Object, values: dict[str, dict[str, Floats]], action: Action, slot: curves.Slot, times: Floats
) -> Generator[None, None, None]:
    """A keyframe at each time, or one for a channel that never changes."""
    for name, tracks in values.items():
        bone = rig.pose.bones[name]
        for channel, track in tracks.items():
            still = np.ptp(track, axis=0).max() < _STILL * (bone.bone.length if channel == "location" else 1)
            for index, column in enumerate(track[: 1 if still else None].T):
                curves.draw(
                    curves.new_curve(action, slot, bone.path_from_id(channel), index, name),
                    times[: len(column)],
                    column,
                )
        yield
