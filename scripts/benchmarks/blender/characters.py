"""Poses between whole characters, as they are imported."""

import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from kit import cast, measures

from ..common import in_blender, show, summary


def _poses(bpy: Any, options: Namespace, names: tuple[str, str]) -> tuple[float, float, float]:
    """The pose error, the opened seam, and how far a pose of the target's own shifts the result."""
    bpy.ops.wm.read_homefile(use_empty=True)
    source, target = cast.bring_in(bpy, options.data, names[0]), cast.bring_in(bpy, options.data, names[1], (3, 0, 0))
    theirs, own, pieces, poses = (
        cast.subject_of(source),
        cast.subject_of(target),
        cast.pieces_of(target),
        cast.poses(options.data),
    )
    target.data.pose_position, results = "REST", []
    for pose in poses.values():
        cast.strike(source, theirs.bone_moves(pose))
        bpy.ops.srnf.transfer(source=source.name, target=target.name)
        results.append(cast.drawn(pieces))
    errors = [
        measures.pose_error(result, own.skinned(own.bone_moves(pose)), own.points)
        for result, pose in zip(results, poses.values(), strict=True)
    ]
    target.data.pose_position = "POSE"
    cast.strike(target, own.bone_moves(poses["walk"]))
    bpy.ops.srnf.transfer(source=source.name, target=target.name)
    return (
        float(np.mean(errors)),
        measures.opened_seam(own, np.array(results)),
        measures.pose_error(cast.drawn(pieces), results[-1], own.points),
    )


def _survives_gltf(bpy: Any, options: Namespace, names: tuple[str, str]) -> bool:
    """The first is the source of a morph, and then the target of the second's pose."""
    bpy.ops.wm.read_homefile(use_empty=True)
    first, second = (cast.bring_in(bpy, options.data, name) for name in names)
    bpy.ops.srnf.morph(source=first.name, target=second.name, steps=1)
    bpy.ops.srnf.transfer(source=second.name, target=first.name)

    def moves(pieces: list[Any]) -> list[float]:
        ours = {name: own for name, own in cast.key_moves(pieces).items() if name == "Morph 1" or name.endswith("Pose")}
        return [float(np.linalg.norm(ours[name], axis=1).max()) for name in sorted(ours)]

    first.data.pose_position = "REST"
    bpy.context.view_layer.update()
    before = moves(cast.pieces_of(first))
    for obj in bpy.context.view_layer.objects:
        obj.select_set(obj in (first, first.parent, *cast.pieces_of(first)))
    with tempfile.TemporaryDirectory() as folder:
        bpy.ops.export_scene.gltf(
            filepath=str(Path(folder, "out.glb")), use_selection=True, export_animations=False, export_materials="NONE"
        )
        bpy.ops.wm.read_homefile(use_empty=True)
        bpy.ops.import_scene.gltf(filepath=str(Path(folder, "out.glb")), disable_bone_shape=True, loglevel=50)
    after = moves([obj for obj in bpy.data.objects if obj.type == "MESH"])
    return len(before) == len(after) > 0 and bool(np.allclose(before, after, rtol=0.01))


@in_blender
def run(bpy: Any, options: Namespace) -> None:
    pairs = cast.unseen_pairs()
    errors, seams, shifts = np.array([_poses(bpy, options, names) for names in pairs]).T
    across = np.array([(first in cast.A_POSED) != (second in cast.A_POSED) for first, second in pairs])
    show("pose error, the same rest pose", summary(errors[~across]))
    show("pose error, T and A", summary(errors[across]))
    show("opened seam", summary(seams))
    show("a pose on a posed target, from the unposed case", summary(shifts))
    groups = [group.split() for group in (cast.PEOPLE, cast.FOUR_LEGGED, cast.DINOSAURS)]
    rings = [(name, group[number - 1]) for group in groups for number, name in enumerate(group)]
    failed = [names[0] for names in rings if not _survives_gltf(bpy, options, names)]
    show(
        "as source and as target, with keys that survive glTF",
        f"{len(rings) - len(failed)} of {len(rings)} {' '.join(failed)}",
    )
