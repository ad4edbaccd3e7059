"""Moves of the deforming bones as values of a rig's controls, with its constraints left on."""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np
from bpy.types import Object
from mathutils import Matrix

from ....srnf_core.geometry.measures import lengths, unit
from ....srnf_core.geometry.procrustes import turn_angles
from ....srnf_core.support.types import Floats, Ints
from ..objects import bones_of
from . import bone_actions, bone_moves
from .bone_moves import Channels
from .controls import Controls, controls_of
from .puppet import Puppet, puppet_of, rigid

_TRIES, _SETTLED = 6, 4e-3  # radians, or tenths of the rig's size
_STRAIGHT = 0.1  # sine of a bend below which a limb hardly says where its elbow points
_ASTRAY = np.radians(15)  # mean miss from which a bone counts as overridden


class Played(NamedTuple):
    clips: list[Channels]
    astray: list[str]  # bones that the controls cannot bring to where they should point


def played(
    rig: Object, world: Floats, clips: Sequence[Floats], leading: Ints, tree: Ints
) -> Generator[None, None, Played]:
    """`clips` are (t, b, 3, 4) moves, of which those of the `leading` bones count. `tree` is as the skin has it."""
    names, results, misses = bones_of(rig).keys(), list[Channels](), []
    poses = (bone_moves.poses_for(rig, world, moves) for moves in clips)
    if not bone_actions.overridden(rig, set(names)):
        for own in poses:
            results.append(bone_moves.channels_for(rig, bone_moves.bases_for(rig, own)))
            yield
        return Played(results, [])
    with puppet_of(rig) as puppet:
        controls = yield from controls_of(puppet, leading, tree)
        for own in poses:
            frames, bases, reached = [], puppet.still(), puppet.start
            for pose in rigid(own):
                bases, reached = _solved(puppet, controls, pose, bases, reached)
                frames.append(bases[controls.bones])
                misses.append(np.einsum("bi,bi->b", reached[leading, :3, 1], pose[leading, :3, 1]))
                yield
            tracks = zip((names[bone] for bone in controls.bones), np.swapaxes(frames, 0, 1), strict=True)
            results.append(bone_moves.channels_for(rig, dict(tracks)))
    astray = np.arccos(np.clip(misses, -1, 1)).mean(axis=0) > _ASTRAY
    # A bone between two that are right, such as the middle of a neck, is the rig's own to place.
    right = np.isin(np.arange(len(names)), leading[~astray])
    astray &= ~(right[tree[leading]] & np.isin(leading, tree[right]) & ~np.isin(leading, controls.leaders))
    return Played(results, [names[bone] for bone in leading[astray]])


def _solved(puppet: Puppet, controls: Controls, pose: Floats, bases: Floats, reached: Floats) -> tuple[Floats, Floats]:
    """Better `bases`, and the poses that they reach. Each control makes up for what that above it will not."""
    bones, bases = controls.bones, bases.copy()
    moves = pose @ np.linalg.inv(puppet.rest)
    goals = moves[controls.leaders] @ np.where(controls.solved[:, None, None], puppet.rest[bones], puppet.start[bones])
    for number in range(_TRIES if len(bones) else 0):
        now = reached.copy()
        for bone in bones[controls.solved]:  # the pose that the solver starts from, which it hides
            above = (
                now[parent] @ np.linalg.inv(puppet.rest[parent]) if (parent := puppet.parents[bone]) >= 0 else np.eye(4)
            )
            now[bone] = above @ puppet.rest[bone] @ bases[bone]
        for top, end, rows in controls.limbs if number else ():
            goals[rows] = _swivel(reached, pose, top, end) @ goals[rows]
        errors = goals @ np.linalg.inv(now[bones])
        inherited = np.where((controls.above >= 0)[:, None, None], errors[controls.above], np.eye(4))
        steps = np.linalg.inv(inherited @ now[bones]) @ goals
        steps[:, :3, 3] *= controls.placed[:, None]
        if max(turn_angles(steps).max(), lengths(steps[:, :3, 3]).max() * 10 / puppet.size) < _SETTLED:
            break
        slides = puppet.location_axes[bones] @ bases[bones, :3, :3] @ steps[:, :3, 3:]
        bases[bones, :3, 3:] += slides
        bases[bones, :3, :3] = bases[bones, :3, :3] @ steps[:, :3, :3]
        reached = puppet.posed(bases)
    return bases, reached


def _swivel(reached: Floats, pose: Floats, top: int, end: int) -> Floats:
    """(4, 4): the turn about a limb's line that takes its elbow or knee to where it should point."""
    start, axis = pose[top, :3, 3], unit(pose[end, :3, 3] - pose[top, :3, 3])
    own, wanted = np.cross(axis, [reached[top, :3, 1], pose[top, :3, 1]])
    turn = np.array(
        Matrix.Rotation(np.arctan2(np.cross(own, wanted) @ axis, own @ wanted + _STRAIGHT**2), 4, axis.tolist())
    )
    turn[:3, 3] = start - turn[:3, :3] @ start
    return turn
