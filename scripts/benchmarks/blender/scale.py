"""Time and the worker's memory for the jobs on characters, at their usual size and at ten times that."""

import re
import threading
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kit import cast, characters, real_files
from kit.blender.staging import add_key, add_object, add_rig, coordinates, key_pose, polygons

from ..common import in_blender, show, timed

Job = Callable[[], object]
_PAIR = {"source": "Source", "target": "Target"}


def _measured(job: Job) -> str:
    """Linux only."""
    peaks, done = [0], threading.Event()

    def watch() -> None:
        while not done.wait(0.05):
            with suppress(OSError):
                for child in " ".join(path.read_text() for path in Path("/proc/self/task").glob("*/children")).split():
                    status = Path("/proc", child, "status").read_text()
                    peaks.extend(map(int, re.findall(r"VmHWM:\s*(\d+)", status)))

    threading.Thread(target=watch, daemon=True).start()
    seconds = timed(job)[1]
    done.set()
    return f"{seconds:.1f} s and {peaks[-1] / 1000:.0f} MB"


def _rigged(bpy: Any, name: str, build: characters.Build, bones: int) -> Any:
    """Each of its bones is cut into like lengths, which share its weights."""
    obj = add_object(f"{name} Body", *characters.character(build))
    rig = add_rig(obj, build)
    rig.name, points, whole = name, coordinates(obj.data.vertices), characters.skeleton(build)
    cuts = round(bones / len(whole))
    bpy.ops.object.mode_set(mode="EDIT")
    for bone, weights in zip(whole, characters.skin_weights(build, points), strict=True):
        way = np.subtract(bone.end, bone.start)
        along = np.clip((points - bone.start) @ way / (way @ way) * cuts, 0, cuts - 1).astype(int)
        for cut in range(1, cuts):
            made, group = (
                rig.data.edit_bones.new(f"{bone.name} {cut}"),
                obj.vertex_groups.new(name=f"{bone.name} {cut}"),
            )
            made.head, made.tail = bone.start + way * cut / cuts, bone.start + way * (cut + 1) / cuts
            made.parent = rig.data.edit_bones[f"{bone.name} {cut - 1}" if cut > 1 else bone.name]
            own = np.flatnonzero((along == cut) & (weights > 0.5)).tolist()
            obj.vertex_groups[bone.name].remove(own)
            group.add(own, 1, "REPLACE")
    bpy.ops.object.mode_set(mode="OBJECT")
    return rig


def _on_bones(what: str, bpy: Any, *, bones: int = 60, frames: int = 100) -> Job:
    source = _rigged(bpy, "Source", characters.HOUND, bones)
    _rigged(bpy, "Target", characters.BEAR, bones)
    for frame, pose in zip((1, frames), characters.POSES.values(), strict=True):
        key_pose(source, pose, frame)
    return partial(bpy.ops.srnf.transfer, **_PAIR, what=what, frame_start=1, frame_end=frames, overwrite=True)


def _in_pieces(operator: str, bpy: Any, *, pieces: int, **options: Any) -> Job:
    for name, build in (("Source", characters.HOUND), ("Target", characters.BEAR)):
        root, (points, faces) = bpy.data.objects.new(name, None), characters.character(build)
        bpy.context.scene.collection.objects.link(root)
        posed = characters.posed(build, points, characters.POSES["Run"])
        for own in np.array_split(faces[np.argsort(points[faces[:, 0], 1], kind="stable")], pieces):
            used, corners = np.unique(own, return_inverse=True)
            piece = add_object(f"{name} Piece", points[used], corners.reshape(own.shape))
            piece.parent = root
            add_key(piece, "Run", posed[used], name == "Source")
    return partial(getattr(bpy.ops.srnf, operator), **_PAIR, **options)


def _with_keys(data: Path, form: str, bpy: Any, *, keys: int) -> Job:
    head = real_files.expressive_head(data)
    rest, *own = (coordinates(key.data) for key in head.data.shape_keys.key_blocks)
    for number, mix in enumerate(np.random.default_rng(0).random((keys - len(own), len(own)))):
        add_key(head, f"Mix {number}", rest + np.tensordot(mix, np.array(own) - rest, 1))
    target = (
        add_object("Mask", rest, polygons(head)[:9000]) if form == "worn" else real_files.second_head(bpy, data, form)
    )
    fit = "IN_PLACE" if form == "worn" else "AUTO"
    return partial(bpy.ops.srnf.transfer, source=head.name, target=target.name, what="SHAPE_KEYS", fit=fit)


def _one_more_landmark(bpy: Any, options: Namespace) -> tuple[float, float]:
    """The seconds of a pose, and of the same pose after a landmark is added."""
    bpy.ops.wm.read_homefile(use_empty=True)
    rigs = [cast.bring_in(bpy, options.data, name) for name in ("king", "man")]
    subjects, pair = list(map(cast.subject_of, rigs)), {"source": rigs[0].name, "target": rigs[1].name}
    cast.strike(rigs[0], subjects[0].bone_moves(cast.poses(options.data)["wave"]))
    first = timed(bpy.ops.srnf.transfer, **pair)[1]
    tips = [int(subject.points[:, 0].argmax()) for subject in subjects]
    bpy.ops.srnf.add_landmark(**pair, source_vertex=tips[0], target_vertex=tips[1])
    return first, timed(bpy.ops.srnf.transfer, **pair)[1]


@in_blender
def run(bpy: Any, options: Namespace) -> None:
    first, again = np.median([_one_more_landmark(bpy, options) for _ in range(5)], axis=0)
    show("a pose again, after one more landmark", f"{again:.1f} s after {first:.1f} s: {again / first:.2f} of the time")
    cases: list[tuple[str, Callable[..., Job], str, int]] = [
        ("a pose", partial(_in_pieces, "transfer"), "pieces", 9),
        ("Become", partial(_in_pieces, "morph", become=True), "pieces", 9),
        ("keys in place", partial(_with_keys, options.data, "worn"), "keys", 52),
        ("expressions", partial(_with_keys, options.data, "decimated"), "keys", 52),
    ]
    cases += [
        (what, partial(_on_bones, what), *size)
        for what in ("RIG", "ACTION")
        for size in (("bones", 60), ("frames", 100))
    ]
    for label, make, unit, usual in cases:
        figures = []
        for count in (usual, 10 * usual):
            bpy.ops.wm.read_homefile(use_empty=True)
            figures.append(_measured(make(bpy, **{unit: count})))
        show(f"{label}, {usual} and {10 * usual} {unit}", "; ".join(figures))
