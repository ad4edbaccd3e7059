"""What other makers' readers find in an exported file: Khronos's validator and three.js, under Node."""

import json
import subprocess
from pathlib import Path
from typing import Any

import numpy as np

from kit.characters import Array
from kit.environments import node_environment

_Z_UP = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])


def read(path: Path, fps: float = 24) -> dict[str, Any]:
    """Return what `readers/read.js` finds, with positions as arrays in metres and with z up."""
    result = subprocess.run(["node", node_environment() / "read.js", path, str(fps)], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-1500:]
    found: dict[str, Any] = json.loads(result.stdout)
    for shot in (found["rest"], *found["clips"].values()):
        for name in ("joints", "boxes")[not found["bones"] :]:
            shot[name] = np.array(shot[name]) @ _Z_UP
    return found


def joint_error(bpy: Any, rig: Any, action: Any, found: dict[str, Any], clip: str, names: dict[str, str]) -> float:
    """Return the farthest that a joint of a clip lies from Blender's, in % of the height.

    The file's character stands at the origin, so the two are laid on each other by one rigid transform for all frames.
    `names` gives the rig's name for each of the file's bones that is compared.
    """
    from kit.blender import playback

    # Blender would show what the clip before left in the channels that this one lacks.
    keyed = {curve.data_path for other in bpy.data.actions for curve in _curves(other)}
    for bone in rig.pose.bones:
        for channel, at_rest in (("location", (0, 0, 0)), ("rotation_quaternion", (1, 0, 0, 0)), ("scale", (1, 1, 1))):
            if bone.path_from_id(channel) in keyed:
                setattr(bone, channel, at_rest)
    playback.play(rig, action)
    start, end = action.frame_range
    expected = []
    for frame in found["clips"][clip]["frames"]:
        time = min(start + frame, end)
        bpy.context.scene.frame_set(int(time // 1), subframe=time % 1)
        expected.append([(rig.matrix_world @ rig.pose.bones[name].head)[:] for name in names.values()])
    played = found["clips"][clip]["joints"][:, [found["bones"].index(name) for name in names]]
    height = np.ptp(found["rest"]["boxes"][..., 2])
    return float(100 * _residuals(played.reshape(-1, 3), np.reshape(expected, (-1, 3))).max() / height)


def _curves(action: Any) -> list[Any]:
    if not hasattr(action, "layers"):
        return list(action.fcurves)
    return [curve for layer in action.layers for bag in layer.strips[0].channelbags for curve in bag.fcurves]


def _residuals(points: Array, others: Array) -> Array:
    points, others = points - points.mean(axis=0), others - others.mean(axis=0)
    left, _, right = np.linalg.svd(points.T @ others)
    return np.linalg.norm(points @ left @ right - others, axis=1)
