"""Install the extension into a local Blender module, and show some jobs on two characters.

Each job goes through the extension's own command. If the first argument is one of its jobs, as in
`python scripts/demo.py auto-rig hero.obj --out hero.glb`, only that is run.
"""

import argparse
import importlib
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from kit.environments import ROOT, blender_environment

_ORANGE, _BLUE, _GREEN = (0.9, 0.35, 0.08), (0.1, 0.3, 0.8), (0.15, 0.55, 0.2)
_FRAMES = 1, 7, 13, 19, 25
_SCENES = ".glb", ".gltf", ".fbx", ".blend"


def _options(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    about = "your own SOURCE TARGET: characters in glTF, FBX or .blend files, or meshes; poses of a mesh may follow"
    parser.add_argument("files", nargs="*", type=Path, help=about)
    parser.add_argument("--up", choices="yz", default="y", help="the upward axis of your mesh files (default y)")
    parser.add_argument("--out", type=Path, default=ROOT / "demo", metavar="DIR", help="for the .blend and the picture")
    parser.add_argument("--here", action="store_true", help="use this Python's bpy instead of setting one up")
    options = parser.parse_args(arguments)
    if len(options.files) == 1:
        parser.error("give a source and a target, or no files")
    if missing := [path for path in options.files if not path.is_file()]:
        parser.error(f"there is no file '{missing[0]}'")
    return options


def _command(module: str) -> Any:
    return importlib.import_module(f"bl_ext.user_default.srnf.srnf_addon.command.{module}")


def _run(bpy: Any, *arguments: object) -> None:
    """Run one job, and open the .blend that is its last argument."""
    print("blender -c srnf", *arguments, flush=True)
    if _command("main").main([*map(str, arguments), "--fps=24"]):
        raise RuntimeError("The demo stops here.")
    bpy.ops.wm.open_mainfile(filepath=str(arguments[-1]))


def _mesh_file(path: Path, up: str) -> tuple[Any, Any]:
    from kit.real_files import UPRIGHT, core

    try:
        mesh = core().load(path)
    except core().SrnfError as error:
        raise RuntimeError(error) from error
    return mesh.vertices @ UPRIGHT if up == "y" else mesh.vertices, mesh.faces


def _add_poses(mesh: Any, options: argparse.Namespace) -> None:
    """As keys that play in turn."""
    from kit.blender.staging import add_key

    for number, path in enumerate(options.files[2:], 1):
        points = _mesh_file(path, options.up)[0]
        if len(points) != len(mesh.data.vertices):
            raise RuntimeError(
                f"The pose '{path}' has another vertex count than the source. Export it with the same vertices."
            )
        key = add_key(mesh, path.stem, points)
        for step in (-1, 0, 1):
            key.value = step == 0
            key.keyframe_insert("value", frame=1 + 24 * (number + step) / (len(options.files) - 2))


def _generated(*, is_source: bool) -> Any:
    from kit import characters
    from kit.blender.staging import add_object, add_rig, key_pose

    build = characters.HOUND if is_source else characters.BEAR
    obj = add_object("Hound" if is_source else "Bear", *characters.character(build, 0.036))
    obj.data.shade_smooth()
    if is_source:
        rig = add_rig(obj, build)
        for frame, pose in zip((1, 13, 25), ({}, *characters.POSES.values()), strict=True):
            key_pose(rig, pose, frame)
    return obj


def _input(bpy: Any, options: argparse.Namespace, number: int, folder: Path) -> Path:
    """The source's file or the target's. A mesh file, or a generated character, is first saved as a .blend."""
    from kit.blender.staging import add_object, paint

    path = options.files[number] if options.files else None
    if path and path.suffix.lower() in _SCENES:
        return path
    bpy.ops.wm.read_homefile(use_empty=True)
    mesh = add_object(path.stem, *_mesh_file(path, options.up)) if path else _generated(is_source=number == 0)
    paint(mesh, (_ORANGE, _BLUE)[number])
    if number == 0:
        _add_poses(mesh, options)
    saved = folder / ("Source.blend", "Target.blend")[number]
    bpy.ops.wm.save_as_mainfile(filepath=str(saved))
    return saved


def _strip(bpy: Any, root: Any) -> list[Any]:
    from kit.blender import rendering

    rendering.set_up(bpy, 280, sun=True)
    return rendering.strip(bpy, rendering.with_arrivals(root), _FRAMES, turn=55)


def _holder(bpy: Any, path: Path) -> Any:
    """The empty under which the command has put the last file of this name."""
    holders = [obj for obj in bpy.context.scene.objects if obj.type == "EMPTY" and obj.parent is None]
    return max((obj for obj in holders if obj.name.startswith(path.stem)), key=lambda obj: obj.name)


def _play(bpy: Any, options: argparse.Namespace, folder: Path) -> None:
    from kit.blender import rendering
    from kit.blender.staging import paint

    source, target = (_input(bpy, options, number, folder) for number in (0, 1))
    rigged: list[bool] = []
    for path in (target, source):
        _command("files").start_afresh(24)
        holder = _command("files").bring_in(path)
        rigged.insert(0, any(obj.type == "ARMATURE" for obj in holder.children_recursive))
    rows = [_strip(bpy, holder)]
    job = "action" if all(rigged) else "rig" if rigged[0] else "animation"
    span = ["--frame-start=1", "--frame-end=25", "--frame-step=3"] if job == "animation" else []
    options.out.mkdir(parents=True, exist_ok=True)
    _run(bpy, job, source, target, *span, "--out", options.out / "motion.blend")
    rows.append(_strip(bpy, _holder(bpy, target)))
    _run(bpy, "morph", source, target, "--become", "--keep-size", "--out", options.out / "demo.blend")
    rows.append(_strip(bpy, _holder(bpy, source)))
    if not options.files:
        _run(bpy, "auto-rig", target, "--clips", source, "--out", options.out / "rigged.blend")
        paint(bpy.data.objects["Bear"], _GREEN)
        rows.append(_strip(bpy, _holder(bpy, target)))
    rendering.save_sheet(bpy, options.out / "demo.png", rows)
    print(f"Wrote {options.out / 'demo.png'}, beside the .blend files. The picture's rows are:")
    print("1. The source's own motion.")
    print(f"2. That motion on the target, by the job '{job}'.")
    print("3. The source becoming the target.")
    if not options.files:
        print("4. A bare mesh that Auto Rig gave a skeleton, playing the source's clip.")


def main() -> int:
    arguments = [argument for argument in sys.argv[1:] if argument != "--here"]
    is_a_job = bool(arguments) and arguments[0].replace("-", "").isalpha() and not arguments[0].startswith("-")
    options = None if is_a_job else _options(arguments)
    if "--here" not in sys.argv:
        return subprocess.run([blender_environment("4.2"), __file__, "--here", *arguments]).returncode
    from kit.blender.installing import blender_with_extension, leave

    status = 0
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        bpy = blender_with_extension(Path(folder))
        try:
            if options:
                options.out = options.out.resolve()
                _play(bpy, options, Path(folder))
            else:
                status = _command("main").main(arguments)
        except Exception as error:
            if type(error).__name__ not in ("RuntimeError", "SrnfError"):
                raise
            print(error, file=sys.stderr)
            status = 1
    leave(status)


if __name__ == "__main__":
    sys.exit(main())
