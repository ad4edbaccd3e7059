"""The armature on which an Arrival moves: a copy of its target's, or one that takes the source's motion."""

from collections.abc import Generator, Sequence
from typing import NamedTuple, cast

import bpy
import numpy as np
from bpy.types import Action, Armature, Object
from mathutils import Matrix

from ....srnf_core.mesh.skeleton import Pose, Skeleton
from ....srnf_core.support.types import Floats, Ints
from ....srnf_core.worker.jobs.morph import Motion
from .. import curves
from ..characters import Character
from ..objects import make_plain, view_layer, visible_collection_of
from ..reading import arrays
from ..reading.frames import curve_times, preserve_frame, step_through_frames
from ..reading.skeletons import read_skeleton
from . import fitting, playing, poses
from .constraints import Refitting
from .recording import record_scene


class Recording(NamedTuple):
    """What a character's armature does during a morph."""

    motion: Motion
    basis: Floats | None  # the object's own (4, 4) transform on the first frame, unless its travel is left out


def travels(obj: Object, frames: Sequence[int]) -> bool:
    """Whether the object itself moves, by its keyframes or with what it hangs on."""
    with preserve_frame():
        worlds = [
            arrays.world_matrix(obj) for _ in step_through_frames([frames[0], frames[len(frames) // 2], frames[-1]])
        ]
    return not np.allclose(worlds, worlds[0], rtol=0, atol=1e-5 * np.abs(worlds[0]).max())


def record(
    character: Character, frames: Sequence[int], carrier: Object | None
) -> Generator[None, None, Recording | None]:
    """What its armature does on these frames, less the travel of the `carrier`. None if it has no armature."""
    rig = character.armature
    if rig is None:
        return None
    world = arrays.world_matrix(rig)
    with preserve_frame(), arrays.visible([rig]) as (shown,):
        for action in curves.actions_of(rig):
            action.update_tag()  # Blender does not yet play a modifier that a script has added, but a copy would
        next(step_through_frames(frames[:1]))
        basis = np.array(arrays.evaluated(shown).matrix_basis)
    pose = (yield from record_scene(rig, frames, carrier)).pose(world)
    return Recording(Motion(read_skeleton(rig, world), pose), None if carrier == rig else basis)


def copy_of(original: Object, basis: Floats | None, place: Floats, controller: Object) -> tuple[Object, list[str]]:
    """A copy with copies of its actions, moved by the (4, 4) `place`. Also gives what could not be carried.

    Without a `basis`, the object's own curves are left out.
    """
    world, rig = arrays.world_matrix(original), fitting.plain_copy(original)
    visible_collection_of(controller).objects.link(rig)
    copies = {action: cast(Action, action.copy()) for action in curves.actions_of(rig)}
    for player in curves.players_of(rig):
        action = copies[player.action]
        slot = curves.slot_by_handle(action, getattr(curves.slot_of(player), "handle", None))
        curves.assign_action(player, action, slot)
        fcurves: curves.Curves = curves.curves_in(action, slot)
        for curve in list(fcurves or ()):
            if basis is None and "." not in curve.data_path and "[" not in curve.data_path:
                fcurves.remove(curve)
    for action, copy in copies.items():
        make_plain(copy)
        copy.name = f"{action.name} Arrival"
        copy.use_fake_user = False
    start = np.array(rig.matrix_basis) if basis is None else basis
    _hang(rig, place @ world @ np.linalg.pinv(start), controller)
    return rig, Refitting(rig, original, place).refit(original.parent)


def _hang(rig: Object, space: Floats, controller: Object) -> None:
    rig.parent, rig.parent_type = controller, "OBJECT"
    rig.matrix_parent_inverse = Matrix(space.tolist())
    view_layer().update()


def build(skeleton: Skeleton, place: Floats, controller: Object) -> Object:
    """A new armature with these bones and no constraints, moved by the (4, 4) `place`."""
    rig = fitting.new_armature(skeleton, [controller], connected=False)
    _hang(rig, place, controller)
    return rig


def play(
    rig: Object, world: Floats, pose: Pose, leading: Ints, parents: Ints, frames: Sequence[int], name: str
) -> Generator[None, None, None]:
    """Give an Arrival's rig this pose in place of its copied actions. It stood at the (4, 4) `world` for the pose."""
    (channels,) = (yield from playing.as_channels(rig, world, [pose], leading, parents)).clips
    action, slot = yield from poses.new_action(rig, name, channels, curve_times(frames[: len(pose)]))
    copied = curves.actions_of(rig)
    curves.stop_playing(rig)
    bpy.data.batch_remove(copied)
    data = rig.animation_data or rig.animation_data_create()
    data.action_blend_type, data.action_influence = "REPLACE", 1.0
    curves.assign_action(data, action, slot)
    poses.set_first_frame(rig, channels)
    cast(Armature, rig.data).pose_position = "POSE"
