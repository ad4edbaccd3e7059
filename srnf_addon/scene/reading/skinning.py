"""How a character's pose bends what a key adds. Keys act before the armature, so they must undo it."""

from collections.abc import Generator, Sequence
from contextlib import ExitStack
from typing import cast

import numpy as np
from bpy.types import Armature, Object

from ....srnf_core.geometry.measures import diagonal
from ....srnf_core.support.types import Floats
from ....srnf_core.worker.exchange import Shelf
from ..characters import Character
from ..curves import is_animated, is_keyframed
from ..objects import deforming_armatures, scene, shape_keys
from . import arrays
from .figures import Layout, carrying_bone, transformed
from .frames import preserve_frame, step_through_frames

_PROBE_STEP = 0.02  # of a piece's size: far above rounding, and small beside a bendy bone
_SAMPLED_FRAMES = 12  # on which a pose is compared
_GOLDEN_RATIO = 0.618034  # spreads those frames, so that no cycle's length falls in with them
_POSE_TOLERANCE = 1e-5  # of the largest entry in the bones' matrices


def _posing_rigs(character: Character) -> set[Object]:
    """Return the armatures that deform or carry a piece, unless they are in Rest Position."""
    rigs = {rig for piece in character.pieces for rig in deforming_armatures(piece)}
    if not character.is_single_mesh:
        rigs |= {rig for rig, _bone in filter(None, map(carrying_bone, character.pieces))}
    return {rig for rig in rigs if rig.pose and cast(Armature, rig.data).pose_position == "POSE"}


def _may_change_pose(rig: Object) -> bool:
    data = rig.animation_data
    has_animation = data and (data.action or data.nla_tracks or data.drivers)
    return bool(has_animation) or any(bone.constraints for bone in rig.pose.bones)


def is_moving(character: Character, first: int, last: int) -> bool:
    """Return whether the character's pose changes between these frames, judged from a few of them."""
    rigs = list(_posing_rigs(character))
    if not any(map(_may_change_pose, rigs)):
        return False
    frames = first + (last - first) * (np.arange(_SAMPLED_FRAMES) * _GOLDEN_RATIO % 1) ** 2
    poses = []
    with preserve_frame(), arrays.visible(rigs) as shown:
        for frame in (*np.rint(frames), first + 1, last):
            scene().frame_set(int(frame))
            poses.append([np.array(bone.matrix) for rig in shown for bone in arrays.evaluated(rig).pose.bones])
    return bool(np.ptp(poses, axis=0).max(initial=0) > _POSE_TOLERANCE * np.abs(poses).max(initial=0))


def is_skeletal(character: Character, *, as_built: bool = False) -> bool:
    """Return whether bones alone move the character. `as_built` allows keys that stand still or that drivers set."""
    deforming = arrays.DEFORMING - {"ARMATURE"}
    if not _posing_rigs(character) or any(arrays.modifier_types(piece) & deforming for piece in character.pieces):
        return False
    keys = [key for piece in character.pieces for key in shape_keys(piece) if not key.mute]
    return not any(is_keyframed(key) if as_built else key.value or is_animated(key) for key in keys)


def _is_posed(rig: Object) -> bool:
    bones = arrays.evaluated(rig).pose.bones
    pose = np.array([bone.matrix for bone in bones])
    rest = np.array([bone.bone.matrix_local for bone in bones])
    return len(bones) > 0 and bool((np.abs(pose - rest) > _POSE_TOLERANCE * np.abs(rest).max(axis=(0, 1))).any())


class _Probe:
    """Four copies of a piece, one in place and one shifted along each axis, for finite differences of its skinning.

    Blender itself deforms them, so dual quaternions, masks and stacked armatures all count.
    """

    def __init__(self, stack: ExitStack, piece: Object) -> None:
        points = arrays.basis_points(piece)
        size = diagonal(points) if len(points) else 0
        self._step = _PROBE_STEP * size or 1.0
        self._copies = []
        for shift in self._step * np.eye(4, 3, -1):
            copy = stack.enter_context(
                arrays.working_copy(piece, arrays.modifier_types(piece) - {"ARMATURE"}, keys=False)
            )
            arrays.set_points(copy, points + shift)
            self._copies.append(copy)

    def skin(self, undo_travel: Floats, rest_matrix: Floats, rest_points: Floats) -> Floats:
        """Return (n, 3, 4): each vertex's Jacobian and its displacement from rest, in world space."""
        to_world = undo_travel @ arrays.world_matrix(self._copies[0])
        posed, *shifted = (transformed(to_world, arrays.evaluated_points(copy)) for copy in self._copies)
        differences = np.stack([points - posed for points in shifted], axis=2)
        jacobians = differences @ (np.linalg.inv(rest_matrix[:3, :3]) / self._step)
        return np.concatenate([jacobians, (posed - rest_points)[..., None]], axis=2).astype(np.float32)


def _current_skin(character: Character, layout: Layout, probes: Sequence[_Probe]) -> Floats:
    # The character's own travel is left out, since its keys travel with it.
    undo_travel = layout.anchor @ np.linalg.pinv(arrays.world_matrix(character.anchor))
    pieces = zip(probes, layout.matrices, layout.split(layout.figure.points), strict=True)
    return np.concatenate([probe.skin(undo_travel, matrix, points) for probe, matrix, points in pieces])


def read_skins(
    shelf: Shelf, character: Character, layout: Layout, frames: Sequence[float] = ()
) -> Generator[None, None, Shelf]:
    """Append (n, 3, 4) skins for `key_offsets`: none at rest, one for a pose, or one a frame if it is animated."""
    rigs = _posing_rigs(character)
    animated = len(frames) > 0 and any(map(_may_change_pose, rigs))
    if animated or any(map(_is_posed, rigs)):
        with preserve_frame(changes=animated), ExitStack() as stack:
            probes = [_Probe(stack, piece) for piece in character.pieces]
            steps = step_through_frames(frames) if animated else range(1)
            for _ in steps:
                shelf.append(_current_skin(character, layout, probes))
                yield
    return shelf
