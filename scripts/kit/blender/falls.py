"""The measures of a clip that an animator sees at once: torn skin, the floor and the palms."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kit import cast
from kit.addresses import is_prop
from kit.characters import Array

from . import playback

_TOUCHING = 0.02  # of the height: a source whose lowest hundredth is below this touches the floor


class Faults(NamedTuple):
    """The worst of each over a clip."""

    tear: float  # % of the height
    floor_depth: float  # % of the height
    palm_error: float  # the mean, in degrees, or NaN without named fingers


class Watched:
    """A rigged character, measured at rest. Its bones' names are read now, and may then be changed."""

    def __init__(self, rig: Any) -> None:
        self.rig = rig
        subject = cast.subject_of(rig)
        self.is_body = ~is_prop(subject)  # the floor does not hold a prop up
        points = subject.points[self.is_body]
        self.floor, self.height = points[:, 2].min(), np.ptp(points[:, 2])
        self._edges = subject.faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        self._rest_lengths = self._lengths(subject.points)
        names = [name.removeprefix("mixamorig:") for name in rig.pose.bones.keys()]  # noqa: SIM118
        fingers = playback.finger_bones(names)
        self._palms = []
        if all(fingers[f"{finger} {side}"] for finger in ("index", "pinky") for side in "LR"):
            self._palms = [
                [cast.bone_for(f"hand.{side}", names), fingers[f"index {side}"][0], fingers[f"pinky {side}"][0]]
                for side in "LR"
            ]

    def _lengths(self, points: Array) -> Array:
        return np.linalg.norm(points[self._edges[:, 0]] - points[self._edges[:, 1]], axis=1)

    def now(self) -> tuple[float, float, Array]:
        """Return its tear and the height of its lowest hundredth, as shares of its height, and its palms' normals."""
        points = cast.drawn(cast.pieces_of(self.rig))
        bones = self.rig.pose.bones
        joints = np.array([[(self.rig.matrix_world @ bones[bone].head)[:] for bone in palm] for palm in self._palms])
        normals = (
            np.cross(joints[:, 1] - joints[:, 0], joints[:, 2] - joints[:, 0]) if self._palms else np.zeros((2, 3))
        )
        tear = (self._lengths(points) - self._rest_lengths).max() / self.height
        lowest = (np.quantile(points[self.is_body, 2], 0.01) - self.floor) / self.height
        return tear, lowest, normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30)


def faults(bpy: Any, frames: Sequence[int], source: Watched, target: Watched) -> Faults:
    """Measure the clip that both play."""
    tears, depths, palms = [], [0.0], []
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        (_, source_lowest, source_palms), (tear, lowest, target_palms) = source.now(), target.now()
        tears.append(tear)
        if source_lowest < _TOUCHING:
            depths.append(abs(lowest))
        if target_palms.any():
            palms.append(np.degrees(np.arccos(np.clip(np.sum(source_palms * target_palms, axis=1), -1, 1))).max())
    return Faults(100 * max(tears), 100 * max(depths), float(np.mean(palms)) if palms else np.nan)
