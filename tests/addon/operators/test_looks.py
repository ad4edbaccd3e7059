"""Become's dissolve, whatever the material."""

import bpy
import numpy as np
import pytest

from kit.blender import rendering
from kit.blender.staging import add_key, coordinates, paint, shown

GREEN = 0, 0.6, 0, 1


def node(tree, kind, **values):
    made = tree.nodes.new(f"ShaderNode{kind}")
    for name, value in values.items():
        socket = made.inputs[int(name[1:]) if name[0] == "_" else name]
        if isinstance(value, bpy.types.Node):
            tree.links.new(value.outputs[0], socket)
        else:
            socket.default_value = value
    return made


def mixed_shaders(tree, _):
    return node(tree, "MixShader", _0=0.0, _1=node(tree, "BsdfDiffuse", Color=GREEN), _2=node(tree, "BsdfDiffuse"))


def emission(tree, _):
    return node(tree, "BsdfPrincipled", **{"Base Color": (0, 0, 0, 1), "Emission Color": GREEN, "Emission Strength": 1})


def turned_hue(tree, _):
    return node(tree, "BsdfDiffuse", Color=node(tree, "HueSaturation", Hue=0.5 + 1 / 3, Color=(0.6, 0, 0, 1)))


def muted(tree, _):
    (inverted := node(tree, "Invert", Color=GREEN, _1=node(tree, "MixRGB", _1=GREEN, _2=GREEN))).mute = True
    return node(tree, "BsdfDiffuse", Color=inverted)


def group(tree, _):
    inner = bpy.data.node_groups.new("Green", "ShaderNodeTree")
    inner.interface.new_socket("Shader", in_out="OUTPUT", socket_type="NodeSocketShader")
    inner.links.new(node(inner, "BsdfDiffuse", Color=GREEN).outputs[0], inner.nodes.new("NodeGroupOutput").inputs[0])
    (made := node(tree, "Group")).node_tree = inner
    return made


def udim(tree, obj):
    for number, colour in ((1001, (1, 0, 0, 1)), (1002, GREEN)):
        tile = bpy.data.images.new("Tile", 2, 2, float_buffer=True, is_data=True)
        tile.pixels, tile.file_format = colour * 4, "OPEN_EXR"
        tile.save(filepath=f"{bpy.app.tempdir}tile.{number}.exr")
    image = bpy.data.images.load(f"{bpy.app.tempdir}tile.1001.exr")
    image.source = "TILED"
    image.tiles.get(1002) or image.tiles.new(1002)
    image.colorspace_settings.name = "Non-Color"
    for corner in obj.data.uv_layers[0].uv:
        corner.vector = 1.5, 0.5
    (made := node(tree, "TexImage")).image = image
    return node(tree, "BsdfDiffuse", Color=made)


def own_property(tree, obj):
    obj["tint"], made = [0.0, 0.6, 0.0], node(tree, "Attribute")
    made.attribute_type, made.attribute_name = "OBJECT", "tint"
    return node(tree, "BsdfDiffuse", Color=made)


def metal(tree, _):
    return node(tree, "BsdfPrincipled", **{"Base Color": GREEN, "Metallic": 1})


def generated(tree, _):
    return node(tree, "BsdfDiffuse", Color=node(tree, "TexChecker", Color1=GREEN, Color2=(0.6, 0, 0, 1), Scale=3))


def pair(kind):
    bpy.ops.mesh.primitive_uv_sphere_add(segments=12, ring_count=8)
    tree = paint(ball := bpy.context.object, (1, 0, 1)).node_tree
    tree.links.new(kind(tree, ball).outputs[0], tree.nodes["Material Output"].inputs[0])
    (source := bpy.data.objects.new("Source", ball.data.copy())).data.materials.clear()
    bpy.context.scene.collection.objects.link(source)
    return source, ball


def middle_of(source, target, samples=16):
    rendering.set_up(bpy, 24, samples=samples)
    rendering.aim(bpy, shown(source))
    rendering.only(bpy, [source])
    bpy.ops.srnf.morph(source=source.name, target=target.name, become=True, steps=2)
    return rendering.picture(bpy, 13)


def linear(pixels):
    return ((pixels[..., :3] + 0.055) / 1.055) ** 2.4


@pytest.mark.parametrize("kind", [mixed_shaders, emission, turned_hue, muted, group, udim, own_property, metal])
def test_half_way_any_material_gives_half_of_its_look(kind):
    source, ball = pair(kind)
    tree = paint(source, (0, 0, 0)).node_tree
    tree.links.new(node(tree, "Emission", Color=(0.6, 0, 0, 1)).outputs[0], tree.nodes["Material Output"].inputs[0])
    middle = middle_of(source, ball)[8:16, 8:16]
    assert np.allclose(linear(middle).mean(axis=(0, 1)), (0.3, 0.3, 0), atol=0.07)
    assert middle[..., 3].min() == 1


def test_an_inner_layer_never_shows_through():
    source, ball = pair(emission)
    for obj in (source, ball):
        obj.parent = bpy.data.objects.new(f"{obj.name} Root", None)
        bpy.context.scene.collection.objects.link(obj.parent)
        bpy.ops.mesh.primitive_uv_sphere_add(segments=12, ring_count=8, radius=0.9)
        tree = paint(bpy.context.object, (0, 0, 0)).node_tree
        tree.links.new(node(tree, "Emission", Color=(0, 0, 1, 1)).outputs[0], tree.nodes["Material Output"].inputs[0])
        bpy.context.object.parent, bpy.context.object.name = obj.parent, f"{obj.name} Teeth"
    source.data.materials.append(ball.active_material)
    rendering.set_up(bpy, 24, samples=16)
    rendering.aim(bpy, shown(source))
    rendering.only(bpy, source.parent.children)
    bpy.ops.srnf.morph(source=source.parent.name, target=ball.parent.name, become=True, steps=2)
    assert linear(rendering.picture(bpy, 13))[8:16, 8:16, 2].max() < 0.08


def test_each_engine_keeps_the_shader_of_its_own_output():
    source, ball = pair(metal)
    ball.active_material.node_tree.nodes["Material Output"].target = "EEVEE"
    bpy.ops.srnf.morph(source=source.name, target=ball.name, become=True, steps=1)
    tree = bpy.data.objects["Sphere Arrival"].active_material.node_tree
    mixes = [tree.get_output_node(engine).inputs["Surface"].links[0].from_node for engine in ("EEVEE", "CYCLES")]
    assert mixes[0].inputs[2].links[0].from_node.inputs["Metallic"].default_value == 1
    assert not mixes[1].inputs[2].links


def test_solid_mode_shows_only_one_of_the_two_at_each_end():
    source, ball = pair(metal)
    bpy.ops.srnf.morph(source=source.name, target=ball.name, become=True, steps=1)
    for frame, expected in ((1, [1, 0]), (13, [1, 1]), (25, [0, 1])):
        bpy.context.scene.frame_set(frame)
        actors = source, bpy.data.objects["Sphere Arrival"]
        alphas = [obj.active_material.diffuse_color[3] * obj.visible_get() for obj in actors]
        assert alphas == pytest.approx(expected)


@pytest.mark.parametrize("kind", [own_property, generated])
def test_the_last_frame_is_the_target_as_it_renders(kind):
    source, ball = pair(kind)
    add_key(ball, "Lean", coordinates(ball.data.vertices) ** 3 + [0, 0, 0.3], 1)
    ball.modifiers.new("Thick", "DISPLACE").show_viewport = False
    rendering.set_up(bpy, 48, samples=4)
    rendering.aim(bpy, 1.6 * shown(source))
    rendering.only(bpy, [ball])
    expected = rendering.picture(bpy)
    rendering.only(bpy, [source])
    bpy.ops.srnf.morph(source="Source", target=ball.name, become=True, steps=1)
    assert rendering.wrong_pixels(expected, rendering.picture(bpy, 25)) < 1
