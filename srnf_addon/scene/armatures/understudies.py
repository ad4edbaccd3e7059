"""The armature on which an Arrival moves: a copy of its target's, or one that takes the source's motion."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import bpy
import numpy as np
from bpy.types import Action, Armature, Object
from mathutils import Matrix

from ....srnf_core.geometry.measures import unit
from ....srnf_core.support.types import Floats
from ....srnf_core.worker.jobs.morph import Borrowed, Motion
from .. import curves
from ..characters import Character
from ..objects import home_of, make_plain, view_layer
from ..reading import arrays
from ..reading.frames import curve_times, keeping_the_frame, stepping
from . import bone_actions, bone_moves, fitting, playing
from .constraints import Refitting

_SHORTEST = 1e-5


class Watched(NamedTuple):
    motion: Motion
    basis: Floats | None  # the object's own transform on the first frame, unless its travel is left out


def travels(obj: Object, frames: Sequence[int]) -> bool:
    """Whether the object itself moves, by its keyframes or with what it hangs on."""
    with keeping_the_frame():
        places = [arrays.world_matrix(obj) for _ in stepping([frames[0], frames[len(frames) // 2], frames[-1]])]
    return not np.allclose(places, places[0], rtol=0, atol=1e-5 * np.abs(places[0]).max())


def watched(
    character: Character, frames: Sequence[int], carrier: Object | None
) -> Generator[None, None, Watched | None]:
    """What its armature does on these frames, less the travel of the `carrier`."""
    if (rig := character.armature) is None:
        return None
    world = arrays.world_matrix(rig)
    with keeping_the_frame(), arrays.visible([rig]) as (shown,):
        for action in curves.actions_of(rig):
            action.update_tag()  # Blender does not yet play a modifier that a script has added, but a copy would
        (basis,) = (np.array(arrays.evaluated(shown).matrix_basis) for _ in stepping(frames[:1]))
    start, moves = yield from bone_moves.watch_moves(rig, frames, carrier)
    motion = Motion(bone_moves.bones_at_rest(rig, world), bone_moves.carried(moves, start, world))
    return Watched(motion, None if carrier == rig else basis)


def copy_of(original: Object, basis: Floats | None, place: Floats, controller: Object) -> tuple[Object, list[str]]:
    """With copies of the actions that it plays. Also gives what could not be carried."""
    world, rig = arrays.world_matrix(original), fitting.plain_copy(original)
    home_of(controller).objects.link(rig)
    copies = {action: cast(Action, action.copy()) for action in curves.actions_of(rig)}
    for player in curves.players_of(rig):
        action, handle = copies[player.action], getattr(curves.slot_of(player), "handle", None)
        curves.play(player, action, slot := curves.slot_by_handle(action, handle))
        held = curves.curves_in(action, slot)
        for curve in [
            each for each in held or () if basis is None and "." not in each.data_path and "[" not in each.data_path
        ]:
            cast(curves.Curves, held).remove(curve)
    for action, copy in copies.items():
        make_plain(copy)
        copy.name, copy.use_fake_user = f"{action.name} Arrival", False
    _hang(rig, place @ world @ np.linalg.pinv(np.array(rig.matrix_basis) if basis is None else basis), controller)
    return rig, Refitting(rig, original, place).refit(original.parent)


def _hang(rig: Object, above: Floats, controller: Object) -> None:
    rig.parent, rig.parent_type, rig.matrix_parent_inverse = controller, "OBJECT", Matrix(above.tolist())
    view_layer().update()


def built_for(borrowed: Borrowed, source: Object, place: Floats, controller: Object) -> Object:
    """The source's bones, without its constraints."""
    assert borrowed.built
    axes = (arrays.world_matrix(source) @ bone_moves.rests(source))[:, :3, 0]
    joints, along = borrowed.built.skeleton.joints, borrowed.built.tails - borrowed.built.skeleton.joints
    tails = joints + along + _SHORTEST * unit(along + 1e-12)
    built = replace(borrowed.built, names=cast(Armature, source.data).bones.keys(), tails=tails, hinges=axes)
    rig = fitting.new_armature(built, controller, connected=False)
    _hang(rig, place, controller)
    return rig


def play(
    rig: Object, world: Floats, borrowed: Borrowed, leading: list[int], frames: Sequence[int], name: str
) -> Generator[None, None, None]:
    """`world` is where the armature stood for these moves."""
    tree = borrowed.acted.tree if borrowed.acted else bone_moves.bones_at_rest(rig, world).parents
    (values,) = (yield from playing.played(rig, world, [borrowed.moves], np.array(leading, int), tree)).clips
    times, earlier = curve_times(frames[: len(borrowed.moves)]), curves.actions_of(rig)
    action, slot = yield from bone_actions.new_action(rig, name, values, times)
    data = rig.animation_data or rig.animation_data_create()
    curves.stop_playing(rig)
    data.action_blend_type, data.action_influence = "REPLACE", 1.0
    curves.play(data, action, slot)
    bone_moves.write_pose(rig, values)
    bpy.data.batch_remove(earlier)
    cast(Armature, rig.data).pose_position = "POSE"
