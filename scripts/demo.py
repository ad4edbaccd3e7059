"""Install the extension into a local Blender module, then morph and transfer between two characters."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from kit.environments import ROOT, blender_environment

_ORANGE, _BLUE, _GREY = (1.0, 0.62, 0.3), (0.45, 0.68, 1.0), (0.8, 0.8, 0.8)
_FRAMES = 1, 7, 13, 19, 25


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    about = "your own SOURCE TARGET [POSE ...]: OBJ, PLY, OFF or STL files, each pose with the source's vertices"
    parser.add_argument("files", nargs="*", type=Path, help=about)
    parser.add_argument("--up", choices="yz", default="y", help="the upward axis of your files (default y)")
    parser.add_argument("--out", type=Path, default=ROOT / "demo", metavar="DIR", help="for the .blend and the picture")
    parser.add_argument("--here", action="store_true", help="use this Python's bpy instead of setting one up")
    options = parser.parse_args()
    if len(options.files) == 1:
        parser.error("give a source and a target, or no files")
    return options


def _cast(options: argparse.Namespace) -> tuple[Any, Any]:
    """The source, with each pose as a key, and the target beside it."""
    import numpy as np

    from kit import characters
    from kit.staging import add_key, add_object

    if options.files:
        from bl_ext.user_default.srnf import srnf_core  # type: ignore[import-not-found]

        upright = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]]) if options.up == "y" else np.eye(3)
        try:
            meshes = [(mesh.vertices @ upright, mesh.faces) for mesh in map(srnf_core.load, options.files)]
        except srnf_core.SrnfError as error:
            raise RuntimeError(error) from error
        poses = {path.stem: points for path, (points, _) in zip(options.files[2:], meshes[2:], strict=True)}
    else:
        meshes = [characters.character(characters.HOUND, 0.036), characters.character(characters.BEAR, 0.03)]
        poses = {
            name: characters.posed(characters.HOUND, meshes[0][0], pose) for name, pose in characters.POSES.items()
        }
    source = add_object("Source", *meshes[0])
    for name, points in poses.items():
        if points.shape != meshes[0][0].shape:
            raise RuntimeError(
                f"The pose '{name}' has another vertex count than the source. Export it with the same vertices."
            )
        add_key(source, name, points)
    return source, add_object(
        "Target", *meshes[1], (0.8 * max(np.ptp(points, axis=0).max() for points, _ in meshes), 0, 0)
    )


def _play(bpy: Any, options: argparse.Namespace) -> None:
    from kit.staging import add_key, add_object, coordinates, polygons, render_sheet, shown

    source, target = _cast(options)
    rest, faces, target_faces = shown(source), polygons(source), polygons(target)
    poses = [coordinates(key.data) for key in source.data.shape_keys.key_blocks] if source.data.shape_keys else []
    bpy.ops.srnf.morph(source=source.name, target=target.name)
    morph = [shown(source, frame) for frame in _FRAMES]
    rows: list[Any] = [("Morph to another topology, with no landmarks", _ORANGE, [(points, faces) for points in morph])]
    if poses:
        names = [key.name for key in source.data.shape_keys.key_blocks[1 : len(poses)]]
        bpy.ops.srnf.transfer(
            source=source.name, target=target.name, what="SHAPE_KEYS", key_names=[{"name": name} for name in names]
        )
        taken = [coordinates(key.data) for key in target.data.shape_keys.key_blocks]
        shapes = [
            shape
            for number in (1, 2)[: len(names)]
            for shape in ((poses[number], faces), (taken[number], target_faces))
        ]
        rows.append(
            (
                "Transfer: the target at rest, then each pose of the source and of the target",
                _BLUE,
                [(taken[0], target_faces), *shapes],
            )
        )
    end = poses[1] if poses else morph[-1]
    bent = add_object("Along a key", rest, faces, -target.location)
    add_key(bent, "End", end)
    bpy.ops.srnf.morph(source=bent.name, shape_key="End")
    rows.append(("Morph along one shape key", _ORANGE, [(shown(bent, frame), faces) for frame in _FRAMES]))
    rows.append(
        (
            "The same key as Blender blends it",
            _GREY,
            [(rest + (frame - 1) / 24 * (end - rest), faces) for frame in _FRAMES],
        )
    )
    options.out.mkdir(parents=True, exist_ok=True)
    bpy.context.scene.frame_end = _FRAMES[-1]
    bpy.context.scene.frame_set(1)
    bpy.ops.wm.save_as_mainfile(filepath=str(options.out.resolve() / "demo.blend"), compress=True)
    render_sheet(options.out.resolve() / "demo.png", rows)
    print(f"Wrote {options.out / 'demo.blend'} and {options.out / 'demo.png'}")


def main() -> int:
    options = _options()
    if not options.here:
        return subprocess.run([blender_environment("4.2"), __file__, "--here", *sys.argv[1:]]).returncode
    from kit.installing import blender_with_extension, leave

    status = 0
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        try:
            _play(blender_with_extension(Path(folder)), options)
        except RuntimeError as error:
            print(error, file=sys.stderr)
            status = 1
    leave(status)


if __name__ == "__main__":
    sys.exit(main())
