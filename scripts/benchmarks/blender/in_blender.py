"""Jobs through the installed extension, beside what an artist would use instead."""

import resource
import subprocess
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import srnf_core as srnf
from kit import measures, real_files
from kit.blender.staging import add_key, add_object, coordinates, polygons, render_sheet, shown

from ..common import animals, in_blender, show, timed


def _hundred_keys(bpy: Any, data: Path) -> None:
    head, target = real_files.expressive_head(data), real_files.second_head(bpy, data, "same")
    target.modifiers.new("Other faces", "TRIANGULATE")  # so that a match is needed
    target.data = bpy.data.meshes.new_from_object(target.evaluated_get(bpy.context.evaluated_depsgraph_get()))
    target.data.flip_normals()
    rest, *keys = (coordinates(key.data) for key in head.data.shape_keys.key_blocks)
    for number, mix in enumerate(np.random.default_rng(0).random((97, 3)) ** 3):
        add_key(head, f"Mix {number}", rest + np.tensordot(mix, np.array(keys) - rest, 1))
    match = timed(bpy.ops.srnf.match, source=head.name, target=target.name)[1]
    seconds = timed(bpy.ops.srnf.transfer, source=head.name, target=target.name, what="SHAPE_KEYS")[1]
    memory = [resource.getrusage(who).ru_maxrss / 1000 for who in (resource.RUSAGE_CHILDREN, resource.RUSAGE_SELF)]
    yardsticks = seconds / 100 / measures.yardstick(srnf.Mesh(rest, polygons(head)))
    show(
        "100 keys on the head (memory: worker + Blender)",
        f"match {match:.1f} s, then {yardsticks:.2f} yardsticks a key; {memory[0]:.0f} + {memory[1]:.0f} MB",
    )


def _tiny_job(bpy: Any) -> None:
    for size in (1, 2):
        bpy.ops.mesh.primitive_cube_add(size=size)
    ours = [timed(bpy.ops.srnf.morph, source="Cube", target="Cube.001", steps=2)[1] for _ in range(9)]
    bare = [timed(subprocess.run, [sys.executable, "-c", "import numpy, scipy.sparse.linalg"])[1] for _ in range(9)]
    show(
        "a tiny job, against importing numpy and scipy",
        f"{np.median(ours):.2f} s and {np.median(bare):.2f} s: {np.median(ours) / np.median(bare):.2f} times",
    )


def _modifiers(bpy: Any, data: Path) -> None:
    """Both need the meshes to overlap, so the cat is first stretched to the lion's box."""
    cats, lions = animals(data, "cat"), animals(data, "lion")
    cat, lion = cats[0].vertices, lions[0].vertices
    scale = np.ptp(lion, axis=0) / np.ptp(cat, axis=0)
    driver, driven = (
        add_object("Cat", (cat - cat.min(axis=0)) * scale + lion.min(axis=0), cats[0].faces),
        add_object("Lion", lion, lions[0].faces),
    )
    wrap = driver.modifiers.new("Wrap", "SHRINKWRAP")
    wrap.target = driven
    show(
        "morph's last frame, Shrinkwrap",
        f"{measures.surface_gap(shown(driver), cats[0].faces, lions[0]):.3f}% of the diagonal",
    )
    driver.modifiers.remove(wrap)
    size = float(np.prod(scale) ** (1 / 3))
    shift = lion.mean(axis=0) - size * cat.mean(axis=0)
    add_key(driver, "Rest", size * cat + shift, 1)
    driven.modifiers.new("Follow", "SURFACE_DEFORM").target = driver
    with bpy.context.temp_override(object=driven):
        bpy.ops.object.surfacedeform_bind(modifier="Follow")
    errors = []
    for pose, expected in zip(cats[1:], lions[1:], strict=True):
        shown(driven)
        driver.data.shape_keys.key_blocks["Rest"].data.foreach_set("co", (size * pose.vertices + shift).ravel())
        driver.data.update()
        errors.append(measures.pose_error(shown(driven), expected.vertices, lion))
    show(
        "pose error, Surface Deform",
        f"{np.mean(errors):.2f}%" + ("" if driven.modifiers[0].is_bound else " (it did not bind)"),
    )


def _characters(bpy: Any, data: Path, out: Path) -> None:
    for names in (("fox-animations", "fox-panda"), ("bird-animations", "bird-eagle"), ("fox-animations", "fox-dog")):
        bpy.ops.wm.read_homefile(use_empty=True)
        source, target = (real_files.import_character(bpy, data, name) for name in names)
        show("bone agreement, {} to {}".format(*names), f"{real_files.bone_agreement(source, target):.1%}")
    rows: list[Any] = []
    for clip in ("Walk", "Run"):
        start, end = real_files.play(bpy, source, clip)
        bpy.ops.srnf.transfer(
            source=source.name, target=target.name, what="ANIMATION", frame_start=start, frame_end=end
        )
        for obj, colour, caption in (
            (source, (1.0, 0.62, 0.3), f"The fox's {clip}"),
            (target, (0.45, 0.68, 1.0), "On the dog"),
        ):
            rows.append(
                (
                    caption,
                    colour,
                    [(shown(obj, start + (end - start) * n // 5, world=True), polygons(obj)) for n in range(5)],
                )
            )
    render_sheet(out.resolve() / "animation.png", rows, 70)


@in_blender
def run(bpy: Any, options: Namespace) -> None:
    _tiny_job(bpy)
    _hundred_keys(bpy, options.data)
    _modifiers(bpy, options.data)
    _characters(bpy, options.data, options.out)
