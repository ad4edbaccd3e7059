"""Animals' clips on other rigs, and springs. The bones' names are used here to measure."""

from argparse import Namespace
from typing import Any

import numpy as np

from kit import cast
from kit.blender import playback
from kit.characters import Array

from ..common import in_blender, show, summary, timed

# The joints of a left foreleg and of a left hind leg, from the top.
_LEGS = {
    "dog": "b_LeftArm b_LeftForeArm b_LeftHand, b_LeftLegUpper b_LeftLeg b_LeftLeg1 b_LeftAnkle",
    "wolf": "FrontUpperLeg.L FrontLowerLeg.L IKFrontLeg.L, BackLeg.L BackUpperLeg.L BackLowerLeg.L IKBackLeg.L",
    "fox": "b_LeftUpperArm_09 b_LeftForeArm_010 b_LeftHand_011, "
    "b_LeftLeg01_015 b_LeftLeg02_016 b_LeftFoot01_017 b_LeftFoot02_018",
    "goat": "L_Shoulder_013 L_Front_UpperLeg_014 L_Front_LowerLeg_015, "
    "L_Hip_021 L_UpperLeg_022 L_LowerLeg_023 L_Hoof_024",
}
_RIGIFY = {
    "basic_quadruped": "front_thigh front_shin front_foot, thigh shin foot toe",
    "wolf": "front_thigh front_shin front_foot, thigh shin foot toe",
    "cat": "upper_arm forearm hand, thigh shin foot r_toe",
    "horse": "upper_arm forearm forefoot, thigh lower_leg hind_foot r_toe",
}


def _joints(bpy: Any, rig: Any, names: list[str], frames: range) -> Array:
    seen = []
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        seen.append([(rig.matrix_world @ rig.pose.bones[name].head)[:] for name in names])
    return np.array(seen)


def _limb_errors(bpy: Any, source: Any, source_chains: str, target: Any, target_chains: str, frames: range) -> str:
    """Transfer the source's clip with the default settings, and compare the segments of each chain."""
    bpy.ops.srnf.transfer(source=source.name, target=target.name, what="ACTION")
    errors = []
    for theirs, ours in zip(source_chains.split(","), target_chains.split(","), strict=True):
        joints = _joints(bpy, source, theirs.split(), frames), _joints(bpy, target, ours.split(), frames)
        segments = [(step, step + 1) for step in range(len(ours.split()) - 1)]
        errors.append(playback.angles(joints[0], segments, joints[1], segments))
    return f"{np.concatenate(errors).mean():.1f}; by segment {[each.round().astype(int).tolist() for each in errors]}"


def _captured_dog(bpy: Any, options: Namespace) -> None:
    for name in ("fox", "goat", "wolf"):
        bpy.ops.wm.read_homefile(use_empty=True)
        target = cast.bring_in(bpy, options.data, name)
        dog = playback.capture(bpy, options.data / "guests" / "dog-walk.bvh")
        frames = playback.play(dog, dog.animation_data.action)[::4]
        show(
            f"limb error, the dog's capture on the {name}",
            _limb_errors(bpy, dog, _LEGS["dog"], target, _LEGS[name], frames),
        )


def _rigify(bpy: Any, options: Namespace) -> None:
    for kind, chains in _RIGIFY.items():
        bpy.ops.wm.read_homefile(use_empty=True)
        rig, wolf = playback.rigify_animal(bpy, kind), cast.bring_in(bpy, options.data, "wolf")
        frames = playback.play(wolf, playback.clip(bpy, "AnimalArmature|Walk"))
        named = ",".join(" ".join(f"DEF-{bone}.L" for bone in chain.split()) for chain in chains.split(","))
        show(
            f"limb error, the wolf's walk on Rigify's {kind}",
            _limb_errors(bpy, wolf, _LEGS["wolf"], rig, named, frames),
        )
    bpy.ops.wm.read_homefile(use_empty=True)
    rig, bird = (
        playback.rigify_animal(bpy, "bird"),
        cast.imported(bpy, options.data / "characters" / "bird-animations.glb"),
    )
    frames = playback.play(bird, playback.clip(bpy, "Flap"))
    wings = "wing_2_L wing_4_L", "DEF-Wing.L DEF-Wing.002.L"
    show("limb error, a flap on Rigify's bird", _limb_errors(bpy, bird, wings[0], rig, wings[1], frames))


def _springs(bpy: Any, options: Namespace) -> None:
    ratios, seams = [], []
    for name in ("godette", "luke"):
        bpy.ops.wm.read_homefile(use_empty=True)
        library, target = playback.library(bpy, options.data), cast.bring_in(bpy, options.data, name, (3, 0, 0))
        frames = playback.play(library, playback.clip(bpy, "Walk_Loop"))
        names = {"source": library.name, "target": target.name, "what": "ACTION"}
        plain, sprung = (
            min(timed(bpy.ops.srnf.transfer, **names, springs=on)[1] for _ in range(2)) for on in (False, True)
        )
        joints = _joints(bpy, target, target.pose.bones.keys(), frames)
        steps = np.linalg.norm(np.diff(joints, axis=0), axis=2)
        ratios.append(sprung / plain)
        seams.append(np.linalg.norm(joints[-1] - joints[0], axis=1).max() / steps.max())
    show("the time with springs, over that without", summary(ratios))
    show("a loop's seam, over its largest step", summary(seams))


@in_blender
def run(bpy: Any, options: Namespace) -> None:
    for part in (_captured_dog, _rigify, _springs):
        part(bpy, options)
