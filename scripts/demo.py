"""Install the extension into a local Blender module, and show each job on two characters."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from kit.environments import ROOT, blender_environment

_ORANGE, _BLUE, _GREEN = (0.9, 0.35, 0.08), (0.1, 0.3, 0.8), (0.15, 0.55, 0.2)
_FRAMES = 1, 7, 13, 19, 25
_SCENES = ".glb", ".gltf", ".fbx", ".blend"


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    about = "your own SOURCE TARGET: characters in glTF, FBX or .blend files, or meshes; poses of a mesh may follow"
    parser.add_argument("files", nargs="*", type=Path, help=about)
    parser.add_argument("--up", choices="yz", default="y", help="the upward axis of your mesh files (default y)")
    parser.add_argument("--out", type=Path, default=ROOT / "demo", metavar="DIR", help="for the .blend and the picture")
    parser.add_argument("--here", action="store_true", help="use this Python's bpy instead of setting one up")
    options = parser.parse_args()
    if len(options.files) == 1:
        parser.error("give a source and a target, or no files")
    if missing := [path for path in options.files if not path.is_file()]:
        parser.error(f"there is no file '{missing[0]}'")
    return options


def _mesh_file(path: Path, up: str) -> tuple[Any, Any]:
    from kit.real_files import UPRIGHT, core

    try:
        mesh = core().load(path)
    except core().SrnfError as error:
        raise RuntimeError(error) from error
    return mesh.vertices @ UPRIGHT if up == "y" else mesh.vertices, mesh.faces


def _bring_in(bpy: Any, path: Path, up: str, colour: tuple[float, ...]) -> None:
    from kit.blender.staging import add_object, paint

    kind = path.suffix.lower()
    if kind == ".blend":
        with bpy.data.libraries.load(str(path.resolve())) as (held, wanted):
            wanted.objects = held.objects
        for obj in (obj for obj in wanted.objects if obj.type not in ("CAMERA", "LIGHT")):
            bpy.context.scene.collection.objects.link(obj)
    elif kind in _SCENES:
        (bpy.ops.import_scene.fbx if kind == ".fbx" else bpy.ops.import_scene.gltf)(filepath=str(path))
    else:
        paint(add_object(path.stem, *_mesh_file(path, up)), colour)


def _generated(role: str) -> None:
    from kit import characters
    from kit.blender.staging import add_object, add_rig, key_pose, paint

    build = characters.HOUND if role == "Source" else characters.BEAR
    obj = add_object("Hound" if role == "Source" else "Bear", *characters.character(build, 0.036))
    obj.data.shade_smooth()
    paint(obj, _ORANGE if role == "Source" else _BLUE)
    if role == "Source":
        rig = add_rig(obj, build)
        for frame, pose in zip((1, 13, 25), ({}, *characters.POSES.values()), strict=True):
            key_pose(rig, pose, frame)


def _character(bpy: Any, options: argparse.Namespace, role: str) -> Any:
    """An empty over all that the file holds."""
    before, number = set(bpy.data.objects), role == "Target"
    if options.files:
        _bring_in(bpy, options.files[number], options.up, (_ORANGE, _BLUE)[number])
    else:
        _generated(role)
    new, root = set(bpy.data.objects) - before, bpy.data.objects.new(role, None)
    bpy.context.scene.collection.objects.link(root)
    widgets = {bone.custom_shape for obj in new if obj.pose for bone in obj.pose.bones}
    for obj in (obj for obj in new - widgets if obj.parent is None):
        obj.parent = root
    bpy.context.scene.frame_set(1)
    return root


def _add_poses(source: Any, options: argparse.Namespace) -> None:
    """As keys that play in turn."""
    from kit.blender.staging import add_key

    mesh = source.children[0]
    for number, path in enumerate(options.files[2:], 1):
        points = _mesh_file(path, options.up)[0]
        if mesh.type != "MESH" or len(points) != len(mesh.data.vertices):
            raise RuntimeError(
                f"The pose '{path}' has another vertex count than the source. Export it with the same vertices."
            )
        key = add_key(mesh, path.stem, points)
        for step in (-1, 0, 1):
            key.value = step == 0
            key.keyframe_insert("value", frame=1 + 24 * (number + step) / (len(options.files) - 2))


def _coat(source: Any) -> Any:
    """The skin of the generated hound's trunk and thighs, a little off its body."""
    from kit.blender.staging import add_object, coordinates, paint, polygons
    from kit.cast import pieces_of

    body = pieces_of(source)[0]
    points = coordinates(body.data.vertices) + [0.025 * vertex.normal for vertex in body.data.vertices]
    faces = [face for face in polygons(body) if (points[face, 2] > 0.42).all() and (abs(points[face, 1]) < 0.62).all()]
    used = sorted({corner for face in faces for corner in face})
    coat = add_object("Coat", points[used], [[used.index(corner) for corner in face] for face in faces])
    coat.data.shade_smooth()
    paint(coat, _GREEN)
    return coat


def _from_nothing(bpy: Any, source: Any) -> list[Any]:
    """A second bear gets a rig with no source, and plays the hound's clip on it."""
    from kit import characters
    from kit.blender import rendering
    from kit.blender.staging import add_object, paint

    bear = add_object("Bare Bear", *characters.character(characters.BEAR, 0.036), (0, 3, 0))
    bear.data.shade_smooth()
    paint(bear, _GREEN)
    bpy.ops.srnf.auto_rig(target=bear.name)
    bpy.ops.srnf.transfer(source=source.name, target=bear.name, what="ACTION", frame_start=1, frame_end=25)
    return rendering.strip(bpy, [bear], _FRAMES, turn=55)


def _play(bpy: Any, options: argparse.Namespace) -> None:
    from kit.blender import rendering
    from kit.cast import drawn, pieces_of

    source, target = _character(bpy, options, "Source"), _character(bpy, options, "Target")
    _add_poses(source, options)
    pair, span = {"source": source.name, "target": target.name}, {"frame_start": 1, "frame_end": 25}
    own, other = pieces_of(source), pieces_of(target)
    rendering.set_up(bpy, 280, sun=True)
    rigged = [any(piece.find_armature() for piece in pieces) for pieces in (own, other)]
    what = "ACTION" if rigged[1] else "RIG" if rigged[0] else "ANIMATION"
    worn = [] if options.files else [_coat(source)]
    for coat in worn:
        bpy.ops.srnf.transfer(source=source.name, target=coat.name, what="ANIMATION", frame_step=3, **span)
    rows = [rendering.strip(bpy, own + worn, _FRAMES, turn=55)]
    bpy.data.batch_remove(worn)
    bpy.ops.srnf.transfer(**pair, **span, what=what, frame_step=3)
    rows.append(rendering.strip(bpy, other, _FRAMES, turn=55))
    bpy.context.scene.frame_set(1)
    bpy.ops.srnf.morph(**pair, frame_start=31, frame_end=55, become=True, keep_size=True)
    rows.append(rendering.strip(bpy, rendering.with_arrivals(source), [frame + 30 for frame in _FRAMES], turn=55))
    rows += [] if options.files else [_from_nothing(bpy, source)]
    options.out.mkdir(parents=True, exist_ok=True)
    rendering.save_sheet(bpy, options.out / "demo.png", rows)
    rendering.only(bpy, [*rendering.with_arrivals(source), *other])
    bpy.context.scene.frame_set(1)
    width = drawn(own)[:, 0].max() - drawn(other)[:, 0].min()
    for obj in [target, *{piece.find_armature() for piece in other} - {None, *target.children_recursive}]:
        obj.location.x += 1.5 * width
    bpy.context.scene.frame_end = 55
    bpy.ops.wm.save_as_mainfile(filepath=str(options.out.resolve() / "demo.blend"), compress=True)
    print(f"Wrote {options.out / 'demo.blend'} and {options.out / 'demo.png'}. The picture's rows are:")
    print(f"1. The source's own motion{', and a coat that follows it' * bool(worn)}.")
    print(f"2. That motion on the target, transferred as {what}.")
    print("3. The source becoming the target.")
    if not options.files:
        print("4. A bare mesh that Auto Rig gave a skeleton, playing the source's clip.")


def main() -> int:
    options = _options()
    if not options.here:
        return subprocess.run([blender_environment("4.2"), __file__, "--here", *sys.argv[1:]]).returncode
    from kit.blender.installing import blender_with_extension, leave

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
