"""A morph that arrives."""

import addon_utils
import bpy
import numpy as np
import pytest

import srnf_core as srnf
from blender_tools import gap, reopen, round_trip, scene_objects
from kit import cast, measures
from kit.blender import rendering
from kit.blender.staging import add_letters, coordinates, paint, polygons, shown


def primitive(kind, colour=None, **options):
    getattr(bpy.ops.mesh, f"primitive_{kind}_add")(**options)
    if colour:
        paint(bpy.context.object, colour)
    return bpy.context.object


def alone(obj):
    rendering.only(bpy, [obj])
    return rendering.picture(bpy)


def checkered(obj):
    image, tree = bpy.data.images.new("Checks", 2, 2), paint(obj, (1, 1, 1)).node_tree
    image.pixels = [0, 0, 1, 1, 0, 0.5, 1, 1] * 2
    image.pack()
    node = tree.nodes.new("ShaderNodeTexImage")
    node.image, node.interpolation = image, "Closest"
    tree.links.new(node.outputs["Color"], tree.nodes["Principled BSDF"].inputs["Base Color"])


def test_a_cube_becomes_a_textured_suzanne_without_the_extension(tmp_path):
    monkey, cube = primitive("monkey", rotation=(0, 0, 0.6)), primitive("cube", (1, 0, 0))
    checkered(monkey)
    rendering.set_up(bpy, 48, samples=4)
    rendering.aim(bpy, shown(cube))
    last, first = alone(monkey), alone(cube)
    bpy.ops.srnf.morph(source="Cube", target="Suzanne", become=True, frame_end=9)
    addon_utils.disable("bl_ext.user_default.srnf")
    try:
        reopen(tmp_path / "become.blend")
        pictures = [rendering.picture(bpy, frame) for frame in range(1, 10)]
    finally:
        addon_utils.enable("bl_ext.user_default.srnf")
    assert rendering.wrong_pixels(first, pictures[0]) < 1 and rendering.wrong_pixels(last, pictures[-1]) < 1
    reds = [np.average(each[..., 0], weights=each[..., 3]) for each in pictures]
    assert rendering.largest_change(pictures) < 2.5 and (np.diff(reds) < 0).all()
    assert min(each[24, 24, 3] for each in pictures) == 1


@pytest.mark.slow
def test_one_slider_passes_through_each_stop():
    primitive("torus", (0, 1, 0))
    primitive("cone")
    ball = primitive("ico_sphere", (1, 0, 0))
    bpy.ops.srnf.morph(source=ball.name, via=[{"name": "Torus"}], target="Cone", become=True, control="SLIDER", steps=2)
    actors = [ball, bpy.data.objects["Torus Arrival"], bpy.data.objects["Cone Arrival"]]
    for value, name, actor in zip((0, 0.5, 1), ("Icosphere", "Torus", "Cone"), actors, strict=True):
        ball["srnf_morph"] = value
        ball.update_tag()
        bpy.context.view_layer.update()
        assert [each.visible_camera for each in actors] == [each == actor for each in actors]
        assert ball.visible_get() == (value == 0)
        assert np.allclose(shown(actor, world=True), shown(bpy.data.objects[name], world=True), atol=1e-5)
    bpy.ops.srnf.morph(source=ball.name, target="Cone", steps=2)
    assert scene_objects() == ["Cone", "Icosphere", "Torus"] and not ball.hide_viewport


@pytest.mark.parametrize("become", [False, True])
def test_a_text_is_a_source_and_stays_a_text(become):
    cube = primitive("cube", size=0.6)
    bpy.ops.object.text_add()
    text = bpy.context.object
    text.data.body, text.data.extrude = "I", 0.1
    bpy.context.view_layer.update()
    start = coordinates(text.to_mesh().vertices)
    bpy.ops.srnf.morph(source=text.name, target=cube.name, become=become, steps=2)
    for _ in range(2):
        mesh = bpy.data.objects["Text Mesh"]
        assert gap(shown(mesh, 1, world=True), start) < 1e-5 and not text.visible_get()
        assert np.ptp(shown(mesh, 24, world=True)[:, 2]) > 0.5  # from the text's 0.2 nearly to the cube's 0.6
        bpy.ops.srnf.remove_result(object=text.name)
        assert scene_objects() == ["Cube", "Text"] and text.visible_get() and text.data.body == "I"
        bpy.ops.srnf.restore_result(object=text.name)


def test_a_material_that_cannot_be_mixed_is_named(hound, twin, capfd):
    tree = paint(twin, (0, 0, 1)).node_tree
    tree.links.remove(tree.links[0])
    tree.links.new(
        tree.nodes.new("ShaderNodeVolumePrincipled").outputs[0], tree.nodes["Material Output"].inputs["Volume"]
    )
    bpy.ops.srnf.morph(source="Hound", target="Twin", become=True, steps=2)
    assert "'Twin Paint' has no surface shader" in capfd.readouterr().out
    assert np.allclose(shown(bpy.data.objects["Twin Arrival"], 25, world=True), shown(twin), atol=1e-5)


@pytest.mark.parametrize("kind", ["glb", "fbx", "abc"])
def test_the_shapes_survive_export(hound, twin, tmp_path, kind):
    bpy.ops.srnf.morph(source="Hound", target="Twin", become=True, steps=2, frame_start=0, frame_end=8)
    bpy.context.scene.frame_start, bpy.context.scene.frame_end = 0, 8
    expected = {
        (name, frame): shown(bpy.data.objects[name], frame, world=True)
        for name, frames in (("Hound", (0, 4)), ("Twin Arrival", (4, 8)))
        for frame in frames
    }
    bpy.context.scene.frame_set(0)
    round_trip(tmp_path / f"become.{kind}")
    objects = {obj.name.replace("_", " "): obj for obj in bpy.data.objects}
    for (name, frame), points in expected.items():
        assert gap(points, shown(objects[name], frame, world=True)) < 1e-3, (name, frame)


@pytest.mark.slow
@pytest.mark.parametrize("letters", ["UJ", "ZK", "LT"])
def test_a_letter_ends_as_the_other_is_drawn_without_a_tumble(letters):
    first, second = (add_letters(letter, 0.025) for letter in letters)
    bpy.ops.srnf.morph(source=first.name, target=second.name, steps=1)
    assert measures.astray(*(srnf.Mesh(shown(obj, 25, world=True), polygons(obj)) for obj in (first, second))) < 5
    start, end = (shown(first, frame, world=True) for frame in (1, 25))
    assert all(np.corrcoef(start[:, axis], end[:, axis])[0, 1] > 0.3 for axis in (1, 2))


def test_legs_that_stand_apart_share_no_skin(data):
    king, witch = (cast.bring_in(bpy, data, name) for name in ("king", "witch"))
    rest = cast.subject_of(king)
    cast.strike(witch, cast.subject_of(witch).bone_moves(cast.poses(data)["wave"]))
    bpy.ops.srnf.morph(source=king.name, target=witch.name, steps=1)
    calves = rest.faces[(rest.points[rest.faces, 2] < 0.25 * rest.height).all(axis=1)]
    assert np.ptp(cast.drawn(cast.pieces_of(king), 25)[calves], axis=1).max() < 0.12 * rest.height


def test_a_tail_without_a_partner_shrinks_to_its_root(data):
    wolf, stag = (cast.bring_in(bpy, data, name) for name in ("wolf", "stag"))
    rest = cast.subject_of(wolf).points
    bpy.ops.srnf.morph(source=wolf.name, target=stag.name, steps=1, moving=False)
    tail, end = rest[:, 1] > rest[:, 1].max() - 0.2 * np.ptp(rest[:, 1]), cast.drawn(cast.pieces_of(wolf), 25)
    assert end[tail, 1].min() > end[:, 1].max() - 0.15 * np.ptp(end[:, 1])


def test_a_click_on_the_arrival_picks_its_hidden_source(hound, twin):
    bpy.ops.srnf.morph(source="Hound", target="Twin", become=True, steps=1)
    bpy.context.scene.frame_set(25)
    for obj in (bpy.data.objects["Twin Arrival"], twin):
        obj.select_set(True)
    bpy.context.view_layer.objects.active = twin
    bpy.ops.srnf.morph(steps=2)
    assert hound.visible_get() and len(hound.data.shape_keys.key_blocks) == 3
