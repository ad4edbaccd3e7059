"""Transfer, as an action: whatever moves the source moves the target's own bones."""

from typing import cast

import numpy as np
from bpy.types import Armature, Object

from ...srnf_core.support.errors import SrnfError
from ...srnf_core.support.limits import check_bone_count, check_job_size
from ...srnf_core.worker.exchange import Exchange
from ...srnf_core.worker.jobs.action import TransferAction
from ..scene import curves
from ..scene.armatures import bone_actions
from ..scene.characters import Character
from ..scene.objects import bones_of, check_not_tweaked
from ..scene.pairs import Pair
from ..scene.reading import arrays
from ..scene.reading.figures import Reading, add_skeleton, read_animation, twins
from ..scene.reading.frames import curve_times
from ..scene.reading.skinning import is_skeletal
from .job import Steps, Working, in_the_worker


def _armature(source: Character, target: Character) -> Object:
    rig = target.armature
    if rig is None:
        raise SrnfError(
            f"'{target.name}' has no armature to animate. Transfer the source's Rig instead, or its Animation."
        )
    if rig == source.armature:
        raise SrnfError(f"'{rig.name}' moves both the source and the target. Pick a target with a rig of its own.")
    if rig.library or (rig.override_library and rig.override_library.is_system_override):
        raise SrnfError(
            f"'{rig.name}' is linked, so an action on it would not be saved. Use Object > Library Override > Make."
        )
    check_not_tweaked(rig, rig.name)
    return rig


def transfer_action(
    operator: Working,
    exchange: Exchange,
    source: Character,
    target: Character,
    frames: list[int],
    *,
    fit: str,
    strength: float,
) -> Steps:
    rig, poses, own = _armature(source, target), exchange.shelf(), Reading(target, subdivided=False)
    names, world = bones_of(rig).keys(), arrays.world_matrix(rig)
    check_bone_count(f"'{target.name}'", len(names), len(frames))
    check_job_size(f"'{target.name}'", len(frames), len(own.layout.figure.points))
    yield from add_skeleton(target, own.layout, own.readers)
    if (skeleton := own.layout.figure.skeleton) is None:
        raise SrnfError(
            f"No bone of '{rig.name}' has weights on '{target.name}'. Give it weights, or transfer the source's Rig."
        )
    read = yield from read_animation(poses, source, [target], frames, subdivided=not twins(source, target))
    yield from add_skeleton(source, read.layout, read.readers)
    pairing = Pair(source, target).pairing((read.layout, own.layout), fit)
    job = TransferAction(read.layout.figure, poses, own.layout.figure, pairing, strength, is_skeletal(source))
    acted = yield from in_the_worker(job, source, target)

    source, target = read.layout.again(), own.layout.again()
    if bones_of(rig := _armature(source, target)).keys() != names:
        raise SrnfError(f"The bones of '{target.name}' were edited while the job ran. Run the job again.")
    operator.keep(Pair(source, target), acted.found)
    played = source.armature and source.armature.animation_data and source.armature.animation_data.action
    name = f"{played.name if played else source.name} on {target.name}"
    action, slot = yield from bone_actions.new_action(rig, name, world, acted.moves, curve_times(frames))
    operator.tell(bone_actions.take_over(rig, action, slot, name, [piece.name for piece in target.pieces]))
    operator.tell(_obstacles(rig, {names[bone] for bone in np.unique(skeleton.bones[skeleton.weights > 0])}))


def _obstacles(rig: Object, skinned: set[str]) -> list[str]:
    notes = []
    moving = skinned | {each.name for name in skinned for each in rig.pose.bones[name].parent_recursive}
    if held := bone_actions.overridden(rig, moving):
        listed = ", ".join(f"'{name}'" for name in held[:8]) + f" and {len(held) - 8} more" * (len(held) > 8)
        notes.append(
            f"Constraints or drivers override the new keyframes of {listed} in '{rig.name}'. "
            "Mute them, or set their influence to 0, to see the action"
        )
    if cast(Armature, rig.data).pose_position == "REST":
        notes.append(f"'{rig.name}' is held in its rest position. Switch it to Pose Position to see the action")
    if any(track.is_solo for track in curves.tracks(rig)):
        notes.append(f"A solo NLA track of '{rig.name}' hides the action. Turn its star off")
    return notes
