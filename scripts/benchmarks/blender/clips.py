"""The clip library on the people of every maker, from bone to bone."""

from argparse import Namespace
from collections import defaultdict
from typing import Any

import numpy as np

from kit import cast
from kit.blender import playback
from kit.blender.falls import Watched, faults
from kit.blender.playback import Marks

from ..common import in_blender, show, summary, timed

_CLIPS = "Walk_Loop", "Punch_Cross", "Dance_Loop", "Roll_RM", "Sword_Attack"
_PISTOL = "Pistol_Aim_Neutral", "Pistol_Aim_Down", "Pistol_Idle_Loop", "Pistol_Reload", "Pistol_Shoot"
_CLOSE = "Idle_Loop", "Walk_Loop", "Jog_Fwd_Loop", "Punch_Cross", "Sitting_Idle_Loop", "Dance_Loop", "Pistol_Idle_Loop"
_FALLS = "Walk_Loop", "Roll", "Death01", "Sitting_Idle_Loop"
_CAPTURES = "punch.fbx", "walk.bvh", "jog-folded.bvh"


def _scene(bpy: Any, options: Namespace, name: str) -> tuple[Any, Any]:
    if not (saved := options.out / "library.blend").exists():  # it opens much quicker than it imports
        bpy.ops.wm.read_homefile(use_empty=True)
        playback.library(bpy, options.data)
        bpy.ops.wm.save_as_mainfile(filepath=str(saved))
    bpy.ops.wm.open_mainfile(filepath=str(saved))
    return bpy.data.objects["library rig"], cast.bring_in(bpy, options.data, name, (3, 0, 0))


def _falls(bpy: Any, options: Namespace, names: str = f"{cast.PEOPLE} {cast.RIGGED_GUESTS}") -> None:
    rows = {}
    for name in names.split():
        source, target = _scene(bpy, options, name)
        if name in cast.FACING_AWAY:
            # So that its palms can be held against the source's.
            next(
                obj for obj in bpy.data.objects if not obj.parent and target in (obj, *obj.children_recursive)
            ).delta_rotation_quaternion = 0, 0, 0, 1
        watched = Watched(source), Watched(target)
        playback.number_bones(target)
        pairs = _send(bpy, source, target, _FALLS)
        rows[name] = np.fmax.reduce([faults(bpy, _playing(source, target, pair, 4), *watched) for pair in pairs])
        show(f"  {name}", "tear {:.0f}, floor depth {:.1f}, palm error {:.0f}".format(*rows[name]))
    for label, values in zip(("tear", "floor depth", "palm error"), np.transpose(list(rows.values())), strict=True):
        show(f"each rig's worst {label}", summary(values[np.isfinite(values)]))


def _send(bpy: Any, source: Any, target: Any, clips: tuple[str, ...], **more: Any) -> list[tuple[Any, Any]]:
    """Each clip with its copy."""
    own = [playback.clip(bpy, f"{name}_Rig") for name in clips]
    bpy.ops.srnf.transfer(
        source=source.name, target=target.name, what="ACTION", actions=[{"name": each.name} for each in own], **more
    )
    return [(each, bpy.data.actions[f"{each.name} on {target.name}"]) for each in own]


def _playing(source: Any, target: Any, pair: tuple[Any, Any], step: int = 3) -> range:
    playback.play(target, pair[1])
    return playback.play(source, pair[0])[::step]


def _by_table(bpy: Any, frames: range, source: Marks, target: Marks) -> Any:
    """The baseline: each bone of a hand-written table takes its partner's turn in the world, from rest."""
    errors = []
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        for own, other in zip(source.limbs, target.limbs, strict=True):
            first, second = (source.rig.pose.bones[int(at)] for at in own)
            move = (
                source.rig.matrix_world @ first.matrix @ (source.rig.matrix_world @ first.bone.matrix_local).inverted()
            )
            start, end = (target.rig.matrix_world @ target.rig.pose.bones[int(at)].bone.head_local for at in other)
            errors.append(
                (move.to_3x3() @ (end - start)).angle(source.rig.matrix_world.to_3x3() @ (second.head - first.head))
            )
    return np.degrees(np.reshape(errors, (-1, 8)).mean(axis=0))


def _people(bpy: Any, options: Namespace) -> None:
    figures, worst = defaultdict[str, list[float]](list), (0.0, "")
    for name in cast.PEOPLE.split():
        source, target = _scene(bpy, options, name)
        marks, heights = (
            (Marks.of(source), Marks.of(target)),
            [cast.subject_of(each).height for each in (source, target)],
        )
        playback.number_bones(target)
        for pair in _send(bpy, source, target, _CLIPS, contacts=False):
            limbs, fingers = playback.errors(bpy, frames := _playing(source, target, pair), *marks)
            figures["limb error"].append(limbs.mean())
            figures["  worst segment"].append(limbs.max())
            figures["  world rotations through a bone table"].append((table := _by_table(bpy, frames, *marks)).mean())
            figures["    worst segment"].append(table.max())
            figures["finger error"] += [fingers.mean()] if len(fingers) else []
            worst = max(worst, (limbs.max(), f"{pair[0].name} on {name}"))
        for contacts in (False, True):
            for pair in _send(bpy, source, target, _PISTOL, contacts=contacts):
                joints = playback.watched(bpy, _playing(source, target, pair), *marks)
                theirs, ours = (own.wrists(at) / height for own, at, height in zip(marks, joints, heights, strict=True))
                figures[f"grip with{'out' * (not contacts)} contacts"].append(100 * float(np.abs(ours - theirs).mean()))
    for name, values in figures.items():
        show(name, summary(values))
    show("the worst segment is in", worst[1])


def _captures(bpy: Any, options: Namespace) -> None:
    figures = defaultdict[str, list[float]](list)
    for name in ("king", "knight", "female", "valid-man", "man"):
        bpy.ops.wm.read_homefile(use_empty=True)
        target = Marks.of(cast.bring_in(bpy, options.data, name, (3, 0, 0)))
        rigs = [playback.capture(bpy, options.data / "clips" / file) for file in _CAPTURES]
        for file, rig in zip(_CAPTURES, rigs, strict=True):
            source = Marks.of(rig, rigs[1].pose.bones.keys() if "folded" in file else None)
            bpy.ops.srnf.transfer(source=rig.name, target=target.rig.name, what="ACTION", contacts=False)
            figures[file].append(
                playback.errors(bpy, playback.play(rig, rig.animation_data.action), source, target)[0].mean()
            )
    for name, values in figures.items():
        show(f"limb error, {name}", summary(values))


def _heavy(rig: Any) -> None:
    """Twice as deep and half as wide again, around the belly."""
    subject = cast.subject_of(rig)
    hips, trunk = (
        subject.joints[subject.bone("spine")],
        1 - subject.weights @ (subject.below("arm.L") | subject.below("arm.R")),
    )
    bell = trunk * np.exp(-(((subject.points[:, 2] - hips[2]) / (0.17 * subject.height)) ** 2))
    grown = bell[:, None] * (subject.points - hips) * [0.6, 1.0, 0]
    for number, piece in enumerate(cast.pieces_of(rig)):
        piece.shape_key_clear()
        own = grown[subject.piece == number] @ np.linalg.inv(np.array(piece.matrix_world)[:3, :3]).T
        for vertex, offset in zip(piece.data.vertices, own, strict=True):
            vertex.co = np.add(vertex.co, offset)


def _penetration(bpy: Any, options: Namespace) -> None:
    for name in ("knight", "mage", "man"):
        source, target = _scene(bpy, options, name)
        if name == "man":
            _heavy(target)
        subjects, marks, shares, jerks = [cast.subject_of(each) for each in (source, target)], Marks.of(target), [], []
        for contacts in (False, True):
            for pair in _send(bpy, source, target, _CLOSE, contacts=contacts):
                frames = _playing(source, target, pair, 8)
                theirs, ours = (
                    playback.penetration(bpy, frames, *each) for each in zip((source, target), subjects, strict=True)
                )
                shares.append(max(ours - theirs, 0))
                (joints,) = playback.watched(bpy, _playing(source, target, pair, 1), marks)
                jerks.append(np.linalg.norm(np.diff(joints[:, marks.limbs[:4, 1]], 2, axis=0), axis=2).mean())
        (before, after), (plain, solved) = (np.reshape(each, (2, -1)).mean(axis=1) for each in (shares, jerks))
        label = "a heavy man" if name == "man" else f"the {name}"
        show(
            f"penetration, {label}",
            f"{before:.1f} without contacts, {after:.1f} with; acceleration × {solved / plain:.2f}",
        )


def _rigify(bpy: Any, options: Namespace) -> None:
    source, target = _scene(bpy, options, "man")
    rig = playback.rigified(bpy, target)
    marks = Marks.of(source), Marks.of(rig, [name * name.startswith("DEF-") for name in rig.pose.bones.keys()])  # noqa: SIM118
    pairs, seconds = timed(_send, bpy, source, rig, ("Jog_Fwd_Loop", "Punch_Cross", "Roll_RM"), contacts=False)
    for mode, value in (("IK", 0.0), ("FK", 1.0)):
        for bone in (bone for bone in rig.pose.bones if "IK_FK" in bone):
            bone["IK_FK"] = value
        rig.update_tag()
        limbs, fingers = map(
            np.concatenate,
            zip(*(playback.errors(bpy, _playing(source, rig, pair), *marks) for pair in pairs), strict=True),
        )
        show(f"Rigify, by {mode}", f"limb error {summary(limbs)}; finger error {fingers.mean():.1f}")
    show("  seconds for the three clips", f"{seconds:.1f}")


def _times(bpy: Any, options: Namespace) -> None:
    source, target = _scene(bpy, options, "female")
    one = min(timed(_send, bpy, source, target, ("Walk_Loop",), contacts=False)[1] for _ in range(2))
    names = {"source": source.name, "target": target.name, "what": "ACTION", "all_actions": True}
    every, solved = (timed(bpy.ops.srnf.transfer, **names, contacts=contacts)[1] for contacts in (False, True))
    show("seconds", f"one clip {one:.1f}, all 46 {every:.1f} ({every / one:.1f} times), and with contacts {solved:.1f}")


@in_blender
def run(bpy: Any, options: Namespace) -> None:
    for part in (_people, _falls, _captures, _penetration, _rigify, _times):
        part(bpy, options)
