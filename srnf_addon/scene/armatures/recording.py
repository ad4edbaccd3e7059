"""An armature's motion, read by letting Blender play it. Deltas, slots, drivers and constraints then all count."""

import math
from collections.abc import Callable, Container, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import bpy
import numpy as np
from bpy.types import Action, Depsgraph, Object, Scene
from mathutils import Vector

from ....srnf_core.geometry.procrustes import snap_to_right_angles
from ....srnf_core.mesh.skeleton import Pose
from ....srnf_core.support.types import Floats
from .. import curves
from ..objects import bones_of, scene
from ..reading import arrays
from ..reading.frames import preserve_frame, step_through_frames
from ..reading.skeletons import rest_matrices
from . import poses

_FRAMES_AT_ONCE = 40  # between two chances for the window to redraw
_AT_REST = (0, 0, 0), (1, 0, 0, 0), (0, 0, 0), (0, 0, 1, 0), (1, 1, 1)  # for each of a bone's channels
_STILL = 1e-5  # of the armature's size, or of a unit vector
_NEAR_THE_FLOOR = 0.3  # of the armature's size
_SQUARE = np.radians(44)  # an object that starts this near a right angle was built at it


class Recording(NamedTuple):
    """An armature of b bones on each frame."""

    placements: Floats  # (frames, 4, 4) the object's world matrices
    transforms: Floats  # (frames, b, 4, 4) the bones', in the armature's space
    rest: Floats  # (b, 4, 4) the same at rest

    def pose(self, world: Floats, start: Floats | None = None) -> Pose:
        """Return the motion for a rig that rests at the (4, 4) `world`. It counts from the placement `start`.

        By default that is the first one, so the rig sets out from where it stands.
        """
        start = self.placements[0] if start is None else start
        placements = world @ np.linalg.pinv(start) @ self.placements
        return Pose((placements[:, None] @ self.transforms @ np.linalg.pinv(world @ self.rest))[..., :3, :])

    def standing_place(self) -> Floats:
        """Return the (4, 4) placement at which the rig stands upright on the floor, where it sets out.

        That is the first one, unless the object itself carries the hips' motion and so starts crouched or tilted.
        """
        place = self.placements[0].copy()
        size = float(np.ptp(self.rest[:, :3, 3] @ place[:3, :3].T, axis=0).max())
        scales = np.linalg.norm(place[:3, :3], axis=0)
        if np.ptp(self.placements[:, 2, :3] / scales, axis=0).max() > _STILL:
            axes = place[:3, :3] / scales
            upright = np.abs(axes[2]).argmax()
            tilt = Vector(axes[:, upright] * np.sign(axes[2, upright])).rotation_difference(Vector((0, 0, 1)))
            mirroring = np.sign(np.linalg.det(axes))
            place[:3, :3] = (
                mirroring * snap_to_right_angles(mirroring * np.array(tilt.to_matrix()) @ axes, _SQUARE) * scales
            )
            # The tilt has swung the origin out from under the body.
            centre = self.placements[0] @ self.transforms[0, :, :, 3].mean(axis=0)
            place[:2, 3] = centre[:2] - place[:2, :3] @ self.rest[:, :3, 3].mean(axis=0)
            place[:2, 3] *= np.linalg.norm(place[:2, 3]) > _NEAR_THE_FLOOR * size
        if np.ptp(self.placements[:, 2, 3]) > _STILL * size:
            lowest_at_rest = (self.rest[:, :3, 3] @ place[2, :3]).min()
            # A root bone goes under the floor when the object crouches.
            heights = (self.placements[:, None, 2:3] @ self.transforms)[..., 0, 3]
            lowest = np.sort(heights, axis=1)[:, min(2, heights.shape[1] - 1)].min()
            if abs(lowest) < _NEAR_THE_FLOOR * size:
                # The origin lies between the feet, or else at the hips.
                place[2, 3] = 0 if abs(lowest_at_rest) < _NEAR_THE_FLOOR * size else max(lowest, 0) - lowest_at_rest
        return place


def record_scene(rig: Object, frames: Sequence[float], carrier: Object | None) -> Generator[None, None, Recording]:
    """Play these frames of the scene. The travel of a `carrier`, on which the target travels too, is left out."""
    with preserve_frame(), arrays.visible([rig]) as (shown,):
        graph = bpy.context.evaluated_depsgraph_get()
        locate = partial(arrays.world_matrix, carrier) if carrier else None
        return (yield from _watch(shown, graph, step_through_frames(frames), locate))


def record_action(
    rig: Object, action: Action | None, slot: curves.Slot, times: Sequence[float], keyed: Container[str] | None
) -> Generator[None, None, Recording]:
    """Play one action alone on a copy, in a scene that holds nothing else, which is far quicker.

    `keyed` is what `keyed_paths` gives, and keeps other clips from showing through. With None the copy has no
    constraints and no drivers of bones, and all that the action leaves alone keeps its pose.
    """
    constraints = keyed is not None
    with arrays.working_copy(rig, ()) as copy, _empty_stage(copy) as stage:
        curves.stop_playing(copy)
        if keyed is not None:
            _reset_keyed_channels(copy, keyed)
        for bone in () if constraints else copy.pose.bones:
            for constraint in list(bone.constraints):
                bone.constraints.remove(constraint)
        for driver in () if constraints else curves.drivers_of(copy):
            copy.animation_data.drivers.remove(driver)
        if action:
            data = copy.animation_data or copy.animation_data_create()
            data.action_blend_type, data.action_influence = "REPLACE", 1
            curves.assign_action(data, action, slot)
            action.update_tag()
        with poses.posable(copy):
            stage.frame_set(math.floor(times[0]))
            graph, parent = stage.view_layers[0].depsgraph, copy.parent
            # What the armature hangs on has its own animation, which is no part of the clip.
            locate = (lambda: np.array(parent.evaluated_get(graph).matrix_world)) if parent else None
            return (yield from _watch(copy, graph, _step(stage, times), locate))


def keyed_paths() -> set[str]:
    """Return the data paths that any action of the file keys."""
    return {curve.data_path for action in bpy.data.actions for curve in curves.action_curves(action)}


def _reset_keyed_channels(rig: Object, keyed: Container[str]) -> None:
    """What any action keys may be left over from it. Importers put a clip's still channels in the pose itself."""
    for bone in rig.pose.bones:
        for channel, at_rest in zip(poses.ALL_CHANNELS, _AT_REST, strict=True):
            if bone.path_from_id(channel) in keyed:
                setattr(bone, channel, at_rest)


@contextmanager
def _empty_stage(obj: Object) -> Iterator[Scene]:
    """Whatever the object depends on is evaluated with it, and nothing of the artist's changes."""
    stage = bpy.data.scenes.new("Stage")
    try:
        stage.render.fps, stage.render.fps_base = scene().render.fps, scene().render.fps_base
        stage.collection.objects.link(obj)
        yield stage
    finally:
        bpy.data.scenes.remove(stage)


def _step(stage: Scene, times: Sequence[float]) -> Iterator[int]:
    for number, time in enumerate(times):
        stage.frame_set(math.floor(time), subframe=time % 1)
        yield number


def _watch(
    rig: Object, graph: Depsgraph, steps: Iterable[int], locate_carrier: Callable[[], Floats] | None
) -> Generator[None, None, Recording]:
    order = [rig.pose.bones.find(bone.name) for bone in bones_of(rig)]
    placements, carriers, transforms = [], [], []
    for number in steps:
        evaluated = rig.evaluated_get(graph)
        placements.append(np.array(evaluated.matrix_world))
        carriers.append(locate_carrier() if locate_carrier else np.eye(4))
        transforms.append(arrays.read_property(evaluated.pose.bones, "matrix", np.float32, 16))
        if number % _FRAMES_AT_ONCE == 0:
            yield
    matrices = np.array(transforms, float)[:, order].reshape(len(transforms), -1, 4, 4).swapaxes(2, 3)
    return Recording(carriers[0] @ np.linalg.pinv(carriers) @ np.array(placements), matrices, rest_matrices(rig))
