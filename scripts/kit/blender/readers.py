"""What other makers' readers find in an exported file: Khronos's validator and three.js, under Node."""

import json
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from kit.characters import Array
from kit.environments import ROOT

_Z_UP = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])


@cache
def _installed() -> Path:
    """The folder of the script and its packages, which npm fetches on first use."""
    scripts, folder = ROOT / "scripts" / "readers", ROOT / ".venv" / "readers"
    wanted = (scripts / "package.json").read_text()
    stamp = folder / "installed.json"
    shutil.copytree(scripts, folder, dirs_exist_ok=True)
    if not stamp.exists() or stamp.read_text() != wanted:
        npm = shutil.which("npm") or sys.exit("The readers need Node.js. Install it, and put npm on the PATH.")
        subprocess.run([npm, "install", "--no-audit", "--no-fund", "--silent"], cwd=folder, check=True)
        stamp.write_text(wanted)
    return folder


def read(path: Path, fps: float = 24) -> dict[str, Any]:
    """Return what `readers/read.js` finds, with positions as arrays in metres and with z up."""
    result = subprocess.run(["node", _installed() / "read.js", path, str(fps)], capture_output=True, text=True)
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


def _residuals(points: Array, others: Array) -> Array:
    points, others = points - points.mean(axis=0), others - others.mean(axis=0)
    left, _, right = np.linalg.svd(points.T @ others)
    return np.linalg.norm(points @ left @ right - others, axis=1)
