"""Make the manual's pictures, from characters whose licences allow that."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from kit.environments import ROOT, blender_environment

# The dressed people come without materials.
_SKIN, _DARK, _BLUE, _RED = (0.62, 0.38, 0.27), (0.06, 0.035, 0.02), (0.1, 0.25, 0.7), (0.7, 0.12, 0.08)
_COLOURS = {"Body": _SKIN, "Dress": _BLUE, "Overalls": _BLUE, "Tongue": (0.5, 0.12, 0.12)}
_COLOURS |= dict.fromkeys(("Hair", "Brows", "Lashes", "Shoes"), _DARK)


def _colour_in(bpy: Any) -> None:
    from kit.blender.staging import paint, shown

    def repaint(obj: Any, colour: tuple[float, ...], chosen: Any) -> None:
        material = obj.active_material or paint(obj, (0.9, 0.9, 0.9))
        paint(obj, colour)
        obj.data.materials.append(material)
        obj.data.polygons.foreach_set(
            "material_index", [int(not chosen[[*face.vertices]].all()) for face in obj.data.polygons]
        )

    for obj in bpy.data.objects:
        if obj.type == "MESH" and (colour := _COLOURS.get(obj.name.partition(".")[0])):
            paint(obj, colour)
    for eyes in (obj for obj in bpy.data.objects if obj.name.startswith("Eyes") and len(obj.material_slots) < 2):
        points = shown(eyes, world=True)
        repaint(eyes, _DARK, points[:, 1] < points[:, 1].min() + 0.004)
    if dress := bpy.data.objects.get("Dress"):
        # The file's body shows through the dress at rest, where its maker would have masked it.
        points, top = shown(body := bpy.data.objects["Body"], world=True), shown(dress, world=True)[:, 2].max()
        repaint(body, _BLUE, (abs(points[:, 2] / top - 0.8) < 0.13) & (abs(abs(points[:, 0]) - 0.11) < 0.07))


def _two(bpy: Any, options: argparse.Namespace, names: str, size: int) -> tuple[Any, Any]:
    from kit import cast
    from kit.blender import rendering

    bpy.ops.wm.read_homefile(use_empty=True)
    first, second = (
        cast.bring_in(bpy, options.data, name, (4 * number, 0, 0)) for number, name in enumerate(names.split())
    )
    _colour_in(bpy)
    rendering.set_up(bpy, size, samples=16, sun=True)
    return first, second


def _run(bpy: Any, options: argparse.Namespace, rig: Any) -> None:
    """Plays the rig's own running clip over and over, or else the library's."""
    from kit.blender import playback

    if rig.animation_data:
        own = (strip.action for track in rig.animation_data.nla_tracks for strip in track.strips)
        running = (each for each in own if "Gallop" in each.name or "Running" in each.name)
        playback.play(rig, min(running, key=lambda each: len(each.name)))
    else:
        playback.play(source := playback.library(bpy, options.data), playback.clip(bpy, "Jog_Fwd_Loop"))
        bpy.ops.srnf.transfer(source=source.name, target=rig.name, what="ACTION")
    for curve in rig.animation_data.action.fcurves:
        curve.modifiers.new("CYCLES")


def become(bpy: Any, options: argparse.Namespace) -> None:
    import numpy as np
    from PIL import Image

    from kit import cast
    from kit.blender import rendering

    strips, span = [], {"frame_start": 12, "frame_end": 36, "easing": "EASE_IN_OUT"}
    for names, turn in (("wolf stag", 60), ("mage king", 40), ("wolf king", 60)):
        source, target = _two(bpy, options, names, 220)
        for rig in (source, target):
            _run(bpy, options, rig)
        bpy.ops.srnf.morph(source=source.name, target=target.name, become=True, keep_size=True, **span)
        arrivals = [obj for obj in bpy.data.objects if obj.type == "MESH" and obj.name.endswith(" Arrival")]
        strips.append(rendering.strip(bpy, cast.pieces_of(source) + arrivals, range(1, 49, 2), turn))
    rendering.save_sheet(
        bpy, options.out / "become.jpg", [[own[frame] for frame in (4, 10, 12, 14, 20)] for own in strips[:2]]
    )
    frames = [
        Image.fromarray((255 * np.hstack(list(map(rendering.on_white, row)))).astype(np.uint8))
        for row in zip(*strips, strict=True)
    ]
    frames[0].save(
        options.out / "become.webp", save_all=True, append_images=frames[1:], duration=83, loop=0, quality=70
    )


def close_up(bpy: Any, options: argparse.Namespace) -> None:
    """A face and a hand through Become, between textured people of two makers."""
    from benchmarks.blender import close_ups
    from kit import cast
    from kit.blender import rendering

    pieces, _, _ = close_ups.becoming(bpy, options, "valid-woman sintel", 280, 32)
    rest = cast.drawn(pieces, 1)
    parts = rest[:, 2] > 1.52, rest[:, 0] > rest[:, 0].max() - 0.2
    rows = [close_ups.close_up(bpy, pieces, chosen, (1, 9, 13, 17, 25)) for chosen in parts]
    rendering.save_sheet(bpy, options.out / "close-up.jpg", rows)


def sweep(bpy: Any, options: argparse.Namespace) -> None:
    """A change that starts at one hand."""
    from kit import cast
    from kit.blender import rendering

    source, target = _two(bpy, options, "king witch", 280)
    points = cast.drawn(cast.pieces_of(source))
    start = bpy.data.objects.new("Start", None)
    start.location = points[points[:, 0].argmax()]
    bpy.context.scene.collection.objects.link(start)
    bpy.ops.srnf.morph(source=source.name, target=target.name, become=True, sweep=start.name)
    bpy.context.scene.cycles.use_denoising = True
    row = rendering.strip(bpy, rendering.with_arrivals(source), (1, 9, 12, 15, 25), turn=15)
    rendering.save_sheet(bpy, options.out / "sweep.jpg", [row])


def melt(bpy: Any, options: argparse.Namespace) -> None:
    """Each melt, and under it a blend of the same two fields with no warp."""
    import numpy as np

    from benchmarks.blender import melts
    from kit.blender import rendering
    from kit.blender.staging import add_object, paint

    rows, frames = [], (1, 7, 13, 19, 25)
    for pair, margin in (("CAT MOUSE", 95), ("torus monkey", 30)):
        bpy.ops.wm.read_homefile(use_empty=True)
        source, target = shapes = [melts.add_shape(bpy, name) for name in pair.split()]
        for shape, colour in zip(shapes, (_RED, _BLUE), strict=True):
            paint(shape, colour)
        ends = [melts.mesh_of(bpy, shape, 1) for shape in shapes]
        bpy.ops.srnf.morph(source=source.name, target=target.name, melt=True)
        target.hide_render = True
        rendering.set_up(bpy, 280, samples=16, sun=True)
        rendering.aim(bpy, np.vstack([mesh.vertices for mesh in ends]), turn=15)
        rows.append([rendering.picture(bpy, frame)[margin:-margin] for frame in frames])

        source.hide_render = True
        rows.append([])
        for frame in frames:
            mesh = melts.unwarped(ends, (frame - 1) / 24)
            blends = [add_object("Blend", mesh.vertices, mesh.faces)] if mesh else []
            for blend in blends:
                paint(blend, (0.4, 0.4, 0.4))
                blend.data.shade_smooth()
            rendering.only(bpy, blends)
            rows[-1].append(rendering.picture(bpy, 13)[margin:-margin])
    rendering.save_sheet(bpy, options.out / "melt.jpg", rows)


def _drawn_bones(rig: Any) -> Any:
    """A mesh with a spindle for each bone but the root."""
    import numpy as np

    from kit.blender.staging import add_object, paint

    bones = [bone for bone in rig.data.bones if bone.parent]
    width = 0.014 * max(rig.dimensions)
    points = []
    for bone in bones:
        waist = [(x * width, 0.2 * bone.length, z * width) for x, z in ((1, 0), (0, 1), (-1, 0), (0, -1))]
        matrix = np.array(rig.matrix_world @ bone.matrix_local)
        points.append(np.array([*waist, (0, 0, 0), (0, bone.length, 0)]) @ matrix[:3, :3].T + matrix[:3, 3])
    spindle = np.array([(corner, (corner + 1) % 4, tip) for corner in range(4) for tip in (4, 5)])
    obj = add_object("Bones", np.vstack(points), np.vstack([spindle + 6 * number for number in range(len(bones))]))
    paint(obj, (0.9, 0.2, 0.02))
    return obj


def creatures(bpy: Any, options: argparse.Namespace) -> None:
    """Bare creatures with the bones that Auto Rig gives them, and with each of those bones bent."""
    from kit import cast
    from kit.blender import rendering
    from kit.blender.staging import paint

    columns = []
    for name in ("spider", "beetle", "dragon", "ghost", "hand"):
        bpy.ops.wm.read_homefile(use_empty=True)
        root = cast.without_rig(bpy, cast.bring_in(bpy, options.data, name))
        pieces = cast.pieces_of(root)
        if name == "spider":  # its file has no texture
            paint(pieces[0], _DARK)
        bpy.ops.srnf.auto_rig(target=root.name)
        rig = pieces[0].find_armature()
        rendering.set_up(bpy, 280, samples=24, sun=True)
        for bone in rig.pose.bones:
            bone.rotation_quaternion = 1, 0.1 * bone.name[-1].isdigit(), 0, 0
        bent = rendering.strip(bpy, pieces, (1,), turn=50)
        rig.data.pose_position = "REST"
        for piece in pieces:
            paint(piece, (0.5, 0.55, 0.6)).node_tree.nodes["Principled BSDF"].inputs["Alpha"].default_value = 0.2
        bpy.context.scene.cycles.transparent_max_bounces = 64
        columns.append(rendering.strip(bpy, [*pieces, _drawn_bones(rig)], (1,), turn=50) + bent)
    rendering.save_sheet(bpy, options.out / "creatures.jpg", [list(row) for row in zip(*columns, strict=True)])


def wrap(bpy: Any, options: argparse.Namespace) -> None:
    """ICT's head on a real scan, with the scan's colours and its own keys."""
    import numpy as np

    from kit.blender import rendering
    from kit.blender.staging import add_key, coordinates, shown

    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.import_scene.gltf(filepath=str(options.data / "guests" / "head-scan.glb"), loglevel=50)
    scan = next(obj for obj in bpy.data.objects if obj.type == "MESH")
    bpy.ops.wm.obj_import(filepath=str(options.data / "face" / "generic_neutral_mesh.obj"))
    template, expressions = bpy.context.object, np.load(options.data / "face" / "expressions.npz")
    names = "eyeBlink_L", "eyeBlink_R", "jawOpen"
    for name in names:
        add_key(template, name, coordinates(template.data.vertices) + expressions[name])
    for material in template.data.materials:
        shader = material.node_tree.nodes["Principled BSDF"]
        shader.inputs["Alpha"].default_value = not material.name.startswith(("M_Eye", "M_Lacrimal"))
        colours = {"M_Iris": _DARK, "M_Gums": _COLOURS["Tongue"]}
        shader.inputs["Base Color"].default_value = (*colours.get(material.name[:6], (0.7, 0.7, 0.7)), 1)
    # The file has no textures, so the cornea takes the colour of the iris behind it.
    slots = template.data.materials
    for face in template.data.polygons:
        name = slots[face.material_index].name
        if name.startswith("M_Sclera") and face.normal.z > 0.8:
            face.material_index = slots.find(name.replace("Sclera", "Iris"))
    bpy.ops.srnf.wrap(source=template.name, target=scan.name, texture_size=1024)
    copy = bpy.data.objects[f"{template.name} on {scan.name}"]
    copy.data.shade_smooth()
    rendering.set_up(bpy, 380, samples=16, sun=True)
    bpy.context.scene.cycles.use_denoising = True
    rendering.aim(bpy, shown(copy, world=True)[:9409], turn=35)
    pictures = []
    for obj, keys in ((scan, ()), (copy, ()), (copy, names[:2]), (copy, names[2:])):
        rendering.only(bpy, [obj])
        for key in copy.data.shape_keys.key_blocks:
            key.value = key.name in keys
        pictures.append(rendering.picture(bpy))
    rendering.save_sheet(bpy, options.out / "wrap.jpg", [pictures])


def poses(bpy: Any, options: argparse.Namespace) -> None:
    """The king's poses on the witch."""
    from kit import cast
    from kit.blender import rendering

    source, target = _two(bpy, options, "king witch", 200)
    cast.perform(source, list(cast.poses(options.data).values()), 1)
    span = {"frame_start": 1, "frame_end": 3}
    bpy.ops.srnf.transfer(source=source.name, target=target.name, what="ANIMATION", **span)
    rows = [rendering.strip(bpy, cast.pieces_of(own), (1, 2, 3)) for own in (source, target)]
    rendering.save_sheet(bpy, options.out / "pose.jpg", [[each for both in zip(*rows, strict=True) for each in both]])


def rig(bpy: Any, options: argparse.Namespace) -> None:
    """Bare meshes get a rig from nothing, and play a clip on it."""
    from kit import cast
    from kit.blender import playback, rendering

    bpy.ops.wm.read_homefile(use_empty=True)
    source, names = playback.library(bpy, options.data), ("king", "mage", "female", "woman", "man")
    bare = [cast.without_rig(bpy, cast.bring_in(bpy, options.data, name)) for name in names]
    _colour_in(bpy)
    rendering.set_up(bpy, 200, samples=16, sun=True)
    playback.play(source, playback.clip(bpy, "Jog_Fwd_Loop"))
    columns = []
    for root in bare:
        before = rendering.strip(bpy, pieces := cast.pieces_of(root), (0,))
        bpy.ops.srnf.auto_rig(target=root.name)
        bpy.ops.srnf.transfer(source=source.name, target=pieces[0].find_armature().name, what="ACTION")
        columns.append(before + rendering.strip(bpy, pieces, (4,), turn=50))
    rendering.save_sheet(bpy, options.out / "rig.jpg", [list(row) for row in zip(*columns, strict=True)])


def action(bpy: Any, options: argparse.Namespace) -> None:
    """One clip on six unlike characters, each on its own rig."""
    from kit import cast
    from kit.blender import playback, rendering

    bpy.ops.wm.read_homefile(use_empty=True)
    source, names = playback.library(bpy, options.data), ("king", "witch", "knight", "mage", "female", "man")
    rigs = [cast.bring_in(bpy, options.data, name, (4 + 4 * number, 0, 0)) for number, name in enumerate(names)]
    _colour_in(bpy)
    rendering.set_up(bpy, 200, samples=16, sun=True)
    playback.play(source, playback.clip(bpy, "Punch_Cross"))
    for obj in bpy.context.view_layer.objects:
        obj.select_set(obj in rigs)
    bpy.ops.srnf.transfer(source=source.name, what="ACTION", to_selected=True, contacts=True)
    columns = [rendering.strip(bpy, cast.pieces_of(rig), (0, 8), turn=40) for rig in (source, *rigs)]
    rendering.save_sheet(bpy, options.out / "action.jpg", [list(row) for row in zip(*columns, strict=True)])


def anatomy(bpy: Any, options: argparse.Namespace) -> None:
    """Read from the shapes alone."""
    from kit import cast
    from kit.blender import rendering
    from kit.blender.staging import paint

    row = []
    for names in ("witch mage", "woman stag", "trex king"):
        pair = [cast.without_rig(bpy, rig) for rig in _two(bpy, options, names, 230)]
        bpy.ops.srnf.match(source=pair[0].name, target=pair[1].name, anatomy=True)
        for pieces in map(cast.pieces_of, pair):
            for piece in pieces:
                tree = paint(piece, _SKIN).node_tree
                colours = tree.nodes.new("ShaderNodeVertexColor")
                colours.layer_name = "SRNF Match"
                tree.links.new(colours.outputs[0], tree.nodes["Principled BSDF"].inputs["Base Color"])
            row += rendering.strip(bpy, pieces, (1,))
    rendering.save_sheet(bpy, options.out / "anatomy.jpg", [row])


def clothes(bpy: Any, options: argparse.Namespace) -> None:
    """The dress and the overalls on other bodies, standing and walking."""
    from kit import cast
    from kit.blender import rendering
    from kit.blender.staging import paint

    columns, walk = [], cast.poses(options.data)["walk"]
    for wearer, garment in (("woman", "Dress"), ("man", "Overalls")):
        for name in ("king", "knight", "man" if wearer == "woman" else "female"):
            source, target = _two(bpy, options, f"{wearer} {name}", 240)
            bpy.ops.srnf.transfer(source=source.name, target=target.name, what="CLOTHES", pieces=[{"name": garment}])
            paint(bpy.data.objects[f"{garment} on {target.name}"], _RED)
            cast.perform(target, [{}, walk], 1)
            columns.append([each[:, 25:-25] for each in rendering.strip(bpy, cast.pieces_of(target), (1, 2), turn=40)])
    rendering.save_sheet(bpy, options.out / "clothes.jpg", [list(row) for row in zip(*columns, strict=True)])


def _with_large_eyes(pieces: list[Any]) -> None:
    import numpy as np

    from kit.blender.staging import coordinates

    balls = coordinates(next(piece for piece in pieces if piece.name.startswith("Eyes")).data.vertices)
    for piece in pieces:
        piece.shape_key_clear()
        points = coordinates(piece.data.vertices)
        offsets = np.array([points - balls[sign * balls[:, 0] > 0].mean(axis=0) for sign in (1, -1)])
        near = np.exp(-np.sum(offsets**2, axis=2, keepdims=True) / 0.03**2)
        piece.data.vertices.foreach_set("co", (points + np.sum(near * offsets, axis=0) * [0.5, 0.2, 1.3]).ravel())


def faces(bpy: Any, options: argparse.Namespace) -> None:
    """The woman's keys on five other faces. The last has no lips and no lids."""
    import numpy as np

    from kit import cast
    from kit.blender import rendering
    from kit.blender.staging import add_object, paint

    (source, man), names = _two(bpy, options, "woman man", 170), ("eyeBlinkLeft", "jawOpen", "mouthSmileLeft")
    bodies, targets = np.load(options.data / "bodies" / "bodies.npz"), [man]
    for number in (0, 20):
        points = 0.1 * bodies["vertices"][number][:, [0, 2, 1]] * [1, -1, 1] + [4 + 4 * len(targets), 0, 0]
        paint(body := add_object(f"Bare {number}", points, bodies["quads"].tolist()), _SKIN)
        body.data.shade_smooth()
        targets.append(body)
    targets += [cast.bring_in(bpy, options.data, name, (x, 0, 0)) for name, x in (("man", 16), ("casual", 20))]
    _with_large_eyes(cast.pieces_of(targets[-2]))
    _colour_in(bpy)
    columns: list[list[Any]] = []
    for target in (source, *targets):
        pieces = [target] if target.type == "MESH" else cast.pieces_of(target)
        if target != source:
            for piece in pieces:
                piece.shape_key_clear()
            keys = [{"name": name} for name in names]
            bpy.ops.srnf.transfer(source=source.name, target=target.name, what="SHAPE_KEYS", key_names=keys)
        points = cast.drawn(pieces)
        head = points[points[:, 2] > points[:, 2].max() - 0.25]
        nose = head[np.argmin(head[:, 1] + 0.15 * head[:, 2] + abs(head[:, 0] - head[:, 0].mean()))]
        rendering.aim(bpy, nose + np.outer([-0.1, 0.1], [1, 1, 1]) + [0, 0.05, 0], width=0.24, turn=15)
        columns.append([])
        for name in names:
            for key in (key for piece in pieces if piece.data.shape_keys for key in piece.data.shape_keys.key_blocks):
                key.value = key.name == name
            columns[-1].append(rendering.picture(bpy))
    rendering.save_sheet(bpy, options.out / "faces.jpg", [list(row) for row in zip(*columns, strict=True)])


def main() -> int:
    functions = become, close_up, sweep, melt, wrap, poses, rig, creatures, action, anatomy, clothes, faces
    makers = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", nargs="*", metavar="NAME", help=f"any of {', '.join(makers)} (default: all)")
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("SRNF_DATA"), help="the test meshes (default: SRNF_DATA)"
    )
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "images", metavar="DIR")
    parser.add_argument(
        "--here", action="store_true", help="use this Python's bpy and Pillow instead of setting them up"
    )
    options = parser.parse_args()
    if options.data is None or set(options.pictures) - set(makers):
        parser.error(f"set SRNF_DATA or --data, and choose among {', '.join(makers)}")
    if not options.here:
        python = blender_environment("4.2", "pillow")
        return subprocess.run(
            [python, __file__, "--here", *sys.argv[1:]], env={**os.environ, "PYTHONPATH": str(ROOT)}
        ).returncode
    from kit.blender.installing import blender_with_extension, leave

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        bpy = blender_with_extension(Path(folder))
        for name in options.pictures or makers:
            makers[name](bpy, options)
    leave(0)


if __name__ == "__main__":
    sys.exit(main())
