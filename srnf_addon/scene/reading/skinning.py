"""How a character's pose bends what a key adds. Keys act before the armature, so they must undo it."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import cast

import numpy as np
from bpy.types import Armature, Object

from ....srnf_core.geometry.measures import diagonal
from ....srnf_core.support.types import Floats
from ....srnf_core.worker.exchange import Shelf
from ..characters import Character
from ..curves import is_animated, is_keyframed
from ..objects import deformers, mesh_of, scene, shape_keys
from . import arrays
from .figures import Layout, carrying_bone, moved
from .frames import keeping_the_frame, stepping

_PROBE = 0.02  # of a piece's size: far above rounding, and small beside a bendy bone
_GLIMPSES = 12


def _rigs(character: Character) -> set[Object]:
    carriers = [] if character.alone else [carrying_bone(piece) for piece in character.pieces]
    rigs = {rig for piece in character.pieces for rig in deformers(piece)} | {each[0] for each in carriers if each}
    return {rig for rig in rigs if rig.pose and cast(Armature, rig.data).pose_position == "POSE"}


def is_played(character: Character) -> bool:
    """Whether its pose may change from frame to frame."""
    for rig in _rigs(character):
        data = rig.animation_data
        if (data and (data.action or data.nla_tracks or data.drivers)) or any(
            bone.constraints for bone in rig.pose.bones
        ):
            return True
    return False


def is_moving(character: Character, first: int, last: int) -> bool:
    """Whether its pose changes between these frames, from a few that no cycle's length falls in with."""
    if not is_played(character):
        return False
    frames = first + (last - first) * (np.arange(_GLIMPSES) * 0.618034 % 1) ** 2
    rigs, poses = list(_rigs(character)), []
    with keeping_the_frame(), arrays.visible(rigs) as shown:
        for frame in (*np.rint(frames), first + 1, last):
            scene().frame_set(int(frame))
            poses.append([np.array(bone.matrix) for rig in shown for bone in arrays.evaluated(rig).pose.bones])
    return bool(np.ptp(poses, axis=0).max(initial=0) > 1e-5 * np.abs(poses).max(initial=0))


def is_skeletal(character: Character, *, as_built: bool = False) -> bool:
    """Whether bones alone move it. If it is read `as_built`, so do keys that stand still or that drivers set."""
    keys = (key for piece in character.pieces for key in shape_keys(piece) if not key.mute)
    others = {modifier.type for piece in character.pieces for modifier in piece.modifiers} & arrays.DEFORMING - {
        "ARMATURE"
    }
    moving = (is_keyframed(key) if as_built else key.value or is_animated(key) for key in keys)
    return bool(_rigs(character)) and not others and not any(moving)


def is_posed(character: Character) -> bool:
    for rig in _rigs(character):
        pose = arrays.evaluated(rig).pose.bones
        now, rest = np.array([bone.matrix for bone in pose]), np.array([bone.bone.matrix_local for bone in pose])
        if len(pose) and (np.abs(now - rest) > 1e-5 * np.abs(rest).max(axis=(0, 1))).any():
            return True
    return False


@contextmanager
def probing(character: Character, layout: Layout) -> Iterator[Callable[[], Floats]]:
    """Gives a function for the character's skin on the current frame, as `key_offsets` takes it.

    Blender itself is asked, through copies that are shifted along each axis, so dual quaternions, masks and
    stacked armatures all count. The character's own travel is left out: its keys travel with it.
    """
    with ExitStack() as stack:
        probes = [_probes(stack, piece) for piece in character.pieces]

        def skin() -> Floats:
            home = layout.anchor @ np.linalg.pinv(arrays.world_matrix(character.anchor))
            rests = layout.split(layout.figure.points)
            return np.concatenate([_skin(home, *each) for each in zip(probes, layout.matrices, rests, strict=True)])

        yield skin


def _probes(stack: ExitStack, piece: Object) -> tuple[list[Object], float]:
    points, others = arrays.basis_points(piece), {modifier.type for modifier in piece.modifiers} - {"ARMATURE"}
    step, copies = _PROBE * (diagonal(points) if len(points) else 0) or 1.0, []
    for shift in step * np.eye(4, 3, -1):
        copies.append(stack.enter_context(arrays.working_copy(piece, others, keys=False)))
        mesh_of(copies[-1]).vertices.foreach_set("co", (points + shift).astype(np.float32).ravel())
        mesh_of(copies[-1]).update()
    return copies, step


def _skin(home: Floats, probes: tuple[list[Object], float], rest_matrix: Floats, rest: Floats) -> Floats:
    copies, step = probes
    matrix = home @ arrays.world_matrix(copies[0])
    drawn, *shifted = (moved(matrix, arrays.drawn_points(copy)) for copy in copies)
    linear = np.stack([points - drawn for points in shifted], axis=2) @ (np.linalg.inv(rest_matrix[:3, :3]) / step)
    return np.concatenate([linear, (drawn - rest)[..., None]], axis=2).astype(np.float32)


def read_skins(
    shelf: Shelf, character: Character, layout: Layout, frames: Sequence[float] = ()
) -> Generator[None, None, Shelf]:
    """None at rest, one for a pose, or one for each of `frames` where the pose is animated."""
    played = len(frames) > 0 and is_played(character)
    if played or is_posed(character):
        with keeping_the_frame(changes=played), probing(character, layout) as skin:
            for _ in stepping(frames) if played else [None]:
                shelf.append(skin())
                yield
    return shelf
