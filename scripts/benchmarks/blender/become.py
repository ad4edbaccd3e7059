"""Morphs that arrive, as Cycles renders them, and morphs between letters."""

from argparse import Namespace
from typing import Any

import numpy as np

import srnf_core as srnf
from kit import cast, measures
from kit.blender import rendering
from kit.blender.staging import add_letters, paint, polygons, shown

from ..common import in_blender, show, timed

PAIRS = (
    "wolf stag",
    "knight mage",
    "sophia bunny",
    "king valid-woman",
    "cube monkey",
    "uv_sphere torus",
    "uv_sphere SRNF",
)
MOVING = "king sintel", "man mage", "female valid-man"
LETTERS = "LT", "VN", "UJ", "ZK", "IY"


def _bring(bpy: Any, options: Namespace, name: str, colour: tuple[float, float, float]) -> tuple[Any, list[Any]]:
    if name.isupper():
        obj = add_letters(name)
    elif f"primitive_{name}_add" in dir(bpy.ops.mesh):
        getattr(bpy.ops.mesh, f"primitive_{name}_add")()
        obj = bpy.context.object
    else:
        rig = cast.bring_in(bpy, options.data, name)
        rig.data.pose_position = "REST"
        for above in [rig.parent or rig] if name.startswith("valid") else []:
            above.scale *= 0.01
        return rig, cast.pieces_of(rig)
    paint(obj, colour)
    return obj, [obj]


def arriving(bpy: Any, options: Namespace, pair: str, frames: range = range(1, 26)) -> list[Any]:
    bpy.ops.wm.read_homefile(use_empty=True)
    (source, own), (target, other) = map(
        _bring, [bpy] * 2, [options] * 2, pair.split(), [(0.8, 0.3, 0.1), (0.1, 0.3, 0.8)]
    )
    rendering.set_up(bpy)
    rendering.aim(bpy, cast.drawn(own + other))
    ends: list[Any] = []
    for pieces in (other, own):
        rendering.only(bpy, pieces)
        ends.insert(0, rendering.picture(bpy))
    seconds = []
    for become in (False, True):
        bpy.context.scene.srnf.pairs.clear()
        seconds.append(
            timed(bpy.ops.srnf.morph, source=source.name, target=target.name, become=become, moving=False)[1]
        )
    pictures = [rendering.picture(bpy, frame) for frame in frames]
    copies = [obj for obj in bpy.data.objects if obj.type == "MESH" and obj.name.endswith(" Arrival")]
    camera = bpy.context.scene.camera
    camera.location = np.add(camera.location, cast.drawn(copies).min(axis=0) - cast.drawn(other).min(axis=0))
    wrong = [rendering.wrong_pixels(*both) for both in zip(ends, (pictures[0], rendering.picture(bpy)), strict=True)]
    figures = (
        f"wrong pixels {wrong[0]:.1f}% and {wrong[1]:.1f}%, largest change {rendering.largest_change(pictures):.2f}"
    )
    show(pair.replace(" ", " to "), f"{figures}, {seconds[1] / seconds[0]:.2f} times the time")
    return pictures


def moving(bpy: Any, options: Namespace, pair: str) -> None:
    """Each character plays a clip of its own, and the morph lasts from frame 8 to 20."""
    bpy.ops.wm.read_homefile(use_empty=True)
    source, target = (cast.bring_in(bpy, options.data, name) for name in pair.split())
    poses = list(cast.poses(options.data).values())
    for rig, order in ((source, 1), (target, -1)):
        cast.perform(rig, poses[::order] * 2, 6)
    pieces, frames = [cast.pieces_of(rig) for rig in (source, target)], ((2, 5, 8), (20, 23, 27))
    expected = [[cast.drawn(own, frame) for frame in shots] for own, shots in zip(pieces, frames, strict=True)]
    bpy.context.scene.frame_set(1)
    names = {"source": source.name, "target": target.name, "frame_start": 8, "frame_end": 20}
    seconds = timed(bpy.ops.srnf.morph, **names, become=True)[1]
    pieces[1] = [bpy.data.objects[f"{piece.name} Arrival"] for piece in pieces[1]]
    before, after = (
        max(measures.pose_error(cast.drawn(own, frame), true, true) for frame, true in zip(shots, shapes, strict=True))
        for own, shots, shapes in zip(pieces, frames, expected, strict=True)
    )
    show(
        f"moving, {pair.replace(' ', ' to ')}", f"pose error {before:.3f} before and {after:.3f} after, {seconds:.1f} s"
    )


def letters(bpy: Any, pair: str) -> float:
    bpy.ops.wm.read_homefile(use_empty=True)
    source, target = (add_letters(letter, voxel=0.02) for letter in pair)
    bpy.ops.srnf.morph(source=source.name, target=target.name, steps=1)
    return measures.astray(*(srnf.Mesh(shown(obj, 25, world=True), polygons(obj)) for obj in (source, target)))


@in_blender
def run(bpy: Any, options: Namespace) -> None:
    for pair in PAIRS:
        pictures = arriving(bpy, options, pair)
        rendering.save_sheet(
            bpy, options.out / f"become {pair}.png", [list(row) for row in np.array_split(pictures, 3)]
        )
    for pair in MOVING:
        moving(bpy, options, pair)
    show(
        "surface astray, without Become",
        ", ".join(f"{' to '.join(pair)} {letters(bpy, pair):.1f}%" for pair in LETTERS),
    )
