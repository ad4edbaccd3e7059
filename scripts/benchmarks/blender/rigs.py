"""Rigs and actions between the cast's people, each against the target's own rig."""

from argparse import Namespace
from collections import defaultdict
from itertools import permutations
from typing import Any

import numpy as np

from kit import cast, measures, real_files
from kit.characters import Array

from ..common import in_blender, show, summary, timed


def _by_name(source: Any, target: Any) -> bool:
    """Copies each bone's local rotation, if the two rigs have the same names for the limbs."""
    if not all(bone.name in target.pose.bones for bone in source.pose.bones if bone.children):
        return False
    target.animation_data_clear()
    for bone in target.pose.bones:
        bone.matrix_basis.identity()
        if theirs := source.pose.bones.get(bone.name):
            bone.matrix_basis = theirs.matrix_basis.to_quaternion().to_matrix().to_4x4()
    return True


def _automatic_weights(bpy: Any, rig: Any, pieces: list[Any]) -> None:
    rig.data.pose_position = "REST"
    for piece in pieces:
        piece.vertex_groups.clear()
        piece.modifiers.clear()
    for obj in bpy.context.view_layer.objects:
        obj.select_set(obj in (rig, *pieces))
    bpy.context.view_layer.objects.active = rig
    bpy.ops.object.parent_set(type="ARMATURE_AUTO", keep_transform=True)
    rig.data.pose_position = "POSE"


def _pair(bpy: Any, options: Namespace, names: tuple[str, str]) -> dict[str, float]:
    bpy.ops.wm.read_homefile(use_empty=True)
    source, target = cast.bring_in(bpy, options.data, names[0]), cast.bring_in(bpy, options.data, names[1], (3, 0, 0))
    own, poses, pieces = cast.subject_of(target), cast.poses(options.data), cast.pieces_of(target)
    cast.perform(source, list(poses.values()))
    expected = [own.skinned(own.bone_moves(pose)) for pose in poses.values()]

    def error(before: Any = None) -> float:
        errors = []
        for number, shape in enumerate(expected):
            bpy.context.scene.frame_set(1 + cast.HOLD * number)
            if before and not before():
                return np.nan
            errors.append(measures.pose_error(cast.drawn(pieces), shape, own.points))
        return float(np.mean(errors))

    last = 1 + cast.HOLD * (len(poses) - 1)
    bpy.ops.srnf.transfer(
        source=source.name, target=target.name, what="ACTION", frame_start=1, frame_end=last, frame_step=cast.HOLD
    )
    figures = {"ACTION: pose error": error(), "  rotations copied by name": error(lambda: _by_name(source, target))}
    bare = cast.without_rig(bpy, target)
    bpy.ops.srnf.transfer(source=source.name, target=bare.name, what="RIG")
    rig = pieces[0].find_armature()
    figures["RIG: pose error"] = error()
    _automatic_weights(bpy, rig, pieces)
    return figures | {"  Blender's automatic weights on those bones": error()}


def _from_nothing(bpy: Any, options: Namespace, name: str) -> dict[str, float]:
    bpy.ops.wm.read_homefile(use_empty=True)
    own, poses = cast.subject_of(rig := cast.bring_in(bpy, options.data, name)), cast.poses(options.data).values()
    pieces = cast.pieces_of(bare := cast.without_rig(bpy, rig))
    seconds, rig = timed(bpy.ops.srnf.auto_rig, target=bare.name)[1], pieces[0].find_armature()

    def error() -> float:
        made = cast.subject_of(rig, pieces)
        shapes = ([each.skinned(each.bone_moves(pose)) for each in (made, own)] for pose in poses)
        return float(np.mean([measures.pose_error(first, second, own.points) for first, second in shapes]))

    figures = {"Auto Rig: pose error": error()}
    _automatic_weights(bpy, rig, pieces)
    return figures | {"  Blender's automatic weights on its bones": error(), "  seconds": seconds}


def _animals(bpy: Any, options: Namespace, names: tuple[str, str]) -> dict[str, float]:
    """One maker's animals have the same bones, and like clips. The target's own Walk is the expected motion."""

    def walking(name: str) -> tuple[Any, tuple[int, int]]:
        rig = cast.bring_in(bpy, options.data, name)
        frames = real_files.play(bpy, cast.pieces_of(rig)[0], "AnimalArmature|Walk")
        for action in bpy.data.actions:
            action.name = f"Used {action.name}"
        return rig, frames

    bpy.ops.wm.read_homefile(use_empty=True)
    (source, (start, end)), (target, (first, last)) = map(walking, names)
    own, pieces, phases = cast.subject_of(target), cast.pieces_of(target), np.arange(4) / 4
    expected = [cast.drawn(pieces, round(first + phase * (last - first))) for phase in phases]

    def error(what: str, onto: Any) -> float:
        bpy.ops.srnf.transfer(source=source.name, target=onto.name, what=what, frame_start=start, frame_end=end)
        shapes = (cast.drawn(pieces, round(start + phase * (end - start))) for phase in phases)
        return float(np.mean([measures.pose_error(*both, own.points) for both in zip(shapes, expected, strict=True)]))

    figures = {
        "animals, standing still": float(
            np.mean([measures.pose_error(own.points, each, own.points) for each in expected])
        )
    }
    figures["animals, ACTION: pose error"] = error("ACTION", target)
    figures["animals, RIG: pose error"] = error("RIG", cast.without_rig(bpy, target))
    rig, large = pieces[0].find_armature(), own.weights.sum(axis=0) > 0.01 * len(own.points)
    misses = [
        np.linalg.norm(np.array(rig.matrix_world @ rig.data.bones[name].head_local) - joint)
        for name, joint in zip(own.bones[large].tolist(), own.joints[large], strict=True)
        if name in rig.data.bones
    ]
    return figures | {"animals, RIG: joint error": 100 * float(np.mean(misses)) / own.height}


def _walk(bpy: Any, source: Any, target: Any, frames: tuple[int, int], label: str) -> None:
    """`source` and `target` are armatures."""

    def played(pieces: list[Any]) -> Array:
        return np.array([cast.drawn(pieces, frame) for frame in range(frames[0], frames[1] + 1)])

    pieces, (theirs, own) = cast.pieces_of(target), map(cast.subject_of, (source, target))
    # A cape that hangs on a bone may reach the ground, but is no foot.
    skinned = np.array([piece.parent_type != "BONE" for piece in cast.pieces_of(source)])[theirs.piece]
    walk = theirs.points[skinned], played(cast.pieces_of(source))[:, skinned]
    planted = measures.planted_feet(*walk)
    slides = {"source": measures.foot_slide(*walk, planted)}
    for what in ("ACTION", "ANIMATION", "RIG"):
        target = cast.without_rig(bpy, target) if what == "ANIMATION" else target
        bpy.ops.srnf.transfer(
            source=source.name,
            target=target.name,
            what=what,
            frame_start=frames[0],
            frame_end=frames[1],
        )
        slides[what] = measures.foot_slide(own.points, played(pieces), planted)
        bpy.ops.srnf.remove_result(object=target.name)
    show(
        f"foot slide, {label} ({planted.mean():.0%} planted)",
        ", ".join(f"{name} {value:.2f}" for name, value in slides.items()),
    )


def _times(bpy: Any, options: Namespace) -> None:
    bpy.ops.wm.read_homefile(use_empty=True)
    source, target = cast.bring_in(bpy, options.data, "king"), cast.bring_in(bpy, options.data, "man", (3, 0, 0))
    cast.perform(source, 3 * list(cast.poses(options.data).values()), 12)
    names = {"source": source.name, "target": target.name}
    seconds = {"match": timed(bpy.ops.srnf.match, **names)[1]}
    for what in ("ANIMATION", "ACTION", "RIG"):
        seconds[what] = timed(bpy.ops.srnf.transfer, **names, what=what, frame_start=1, frame_end=100, overwrite=True)[
            1
        ]
        bpy.ops.srnf.remove_result(object=target.name)
    count = len(cast.drawn(cast.pieces_of(target)))
    show(
        f"seconds, {count:,} vertices and 100 frames",
        ", ".join(f"{name} {value:.1f}" for name, value in seconds.items()),
    )


@in_blender
def run(bpy: Any, options: Namespace) -> None:
    figures = defaultdict[str, list[float]](list)
    animals = [pair for pair in permutations(cast.FOUR_LEGGED.split(), 2) if not cast.is_tuned_on(*pair)][::2]
    for names in cast.unseen_pairs() + animals:
        for name, value in (_animals if names in animals else _pair)(bpy, options, names).items():
            figures[name] += [value] * bool(np.isfinite(value))
    for person in cast.PEOPLE.split():
        for name, value in _from_nothing(bpy, options, person).items():
            figures[name].append(value)
    for name, values in figures.items():
        show(name, summary(values) if values else "no pair has the same names")
    bpy.ops.wm.read_homefile(use_empty=True)
    fox, dog = (real_files.import_character(bpy, options.data, name) for name in ("fox-animations", "fox-dog"))
    _walk(bpy, fox.find_armature(), dog.find_armature(), real_files.play(bpy, fox, "Walk"), "the fox's Walk on the dog")
    for name in ("female", "king", "valid-man"):
        bpy.ops.wm.read_homefile(use_empty=True)
        mage = cast.bring_in(bpy, options.data, "mage")
        frames = real_files.play(bpy, cast.pieces_of(mage)[0], "Walking_A")
        _walk(bpy, mage, cast.bring_in(bpy, options.data, name, (3, 0, 0)), frames, f"the mage's walk on {name}")
    _times(bpy, options)
