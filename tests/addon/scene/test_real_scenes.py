"""Scenes with hidden collections, modifier stacks and pieces that are no meshes."""

import bpy
import numpy as np
import pytest

from blender_tools import addon, offsets
from kit import characters
from kit.blender.staging import add_key, add_object, add_rig


def test_a_mask_on_the_body_does_not_change_the_keys_of_its_clothes(hound, hound_arrays):
    points, faces = hound_arrays
    normals = np.array([vertex.normal for vertex in hound.data.vertices])
    covered = np.abs(points[:, 1]) < 0.3
    used, corners = np.unique(faces[covered[faces].all(axis=1)], return_inverse=True)
    coat = add_object("Coat", (points + 0.01 * normals)[used], corners.reshape(-1, 3))
    add_key(hound, "Belly", points + 0.08 * normals * np.exp(-((points[:, 1:2] / 0.15) ** 2)))
    bpy.ops.srnf.transfer(source="Hound", target="Coat", what="SHAPE_KEYS")
    unmasked = offsets(coat, "Belly")
    hound.vertex_groups.new(name="Seen").add(np.flatnonzero(~covered).tolist(), 1, "REPLACE")
    hound.modifiers.new("Mask", "MASK").vertex_group = "Seen"
    bpy.ops.srnf.transfer(source="Hound", target="Coat", what="SHAPE_KEYS")
    assert np.abs(offsets(coat, "Belly")).max() > 0.05 and np.allclose(offsets(coat, "Belly"), unmasked)


@pytest.mark.parametrize("switch", ["hide_viewport", "hide_render", "exclude"])
def test_become_ends_in_sight_when_the_first_collection_is_hidden(hound, twin, switch):
    scene = bpy.context.scene
    scene.collection.objects.unlink(hound)
    for name in ("Hidden", "Shown"):
        scene.collection.children.link(held := bpy.data.collections.new(name))
        held.objects.link(hound)
    layer = bpy.context.view_layer.layer_collection.children["Hidden"]
    setattr(layer if switch == "exclude" else layer.collection, switch, True)
    bpy.ops.srnf.morph(source="Hound", target="Twin", become=True, steps=1)
    assert [each.name for each in bpy.data.objects["Twin Arrival"].users_collection] == ["Shown"]


def test_what_no_job_carries_is_named(rigged, hound, twin, capfd):
    bpy.ops.curve.primitive_bezier_circle_add()
    bpy.context.object.parent, bpy.context.object.data.bevel_depth, bpy.context.object.name = rigged, 0.1, "Collar"
    fur = bpy.data.objects.new("Fur", bpy.data.hair_curves.new("Fur"))
    bpy.context.scene.collection.objects.link(fur)
    fur.parent = hound
    tree = bpy.data.node_groups.new("Studs", "GeometryNodeTree")
    for way in ("INPUT", "OUTPUT"):
        tree.interface.new_socket("Geometry", in_out=way, socket_type="NodeSocketGeometry")
    kinds = "NodeGroupInput GeometryNodeGeometryToInstance GeometryNodeJoinGeometry NodeGroupOutput"
    start, instance, join, end = map(tree.nodes.new, kinds.split())
    for first, second in ((start, instance), (start, join), (instance, join), (join, end)):
        tree.links.new(first.outputs[0], second.inputs[0])
    hound.modifiers.new("Studs", "NODES").node_group = tree
    second = rigged.copy()
    second.name = "Second"
    bpy.context.scene.collection.objects.link(second)
    hound.modifiers.new("More", "ARMATURE").object = second
    bpy.ops.srnf.transfer(source=rigged.name, target="Twin", what="RIG")
    said = capfd.readouterr().out
    assert all(
        words in said for words in ("curve 'Collar'", "hair 'Fur'", "instances of 'Hound'", "armature, 'Second'")
    )


def test_a_message_names_the_modifier_at_fault_and_a_remedy_that_works(rigged, hound, twin):
    bpy.context.scene.frame_set(7)
    hound.modifiers.new("Thin", "DECIMATE").ratio = 0.5
    hound.modifiers.new("Cut", "TRIANGULATE")
    with pytest.raises(RuntimeError, match=r"Decimate modifier 'Thin'. Move it above 'Armature'"):
        bpy.ops.srnf.transfer(source="Hound", target="Twin")
    hound.modifiers.move(1, 0)
    assert bpy.ops.srnf.transfer(source="Hound", target="Twin") == {"FINISHED"}
    twin.modifiers.new("Half", "MIRROR")
    with pytest.raises(RuntimeError, match=r"Mirror modifier 'Half'.*weights.*cannot apply.*shape keys"):
        bpy.ops.srnf.transfer(source="Hound", target="Twin", what="RIG")


def test_a_redraw_knows_of_new_pieces_and_does_not_ask_the_scene_again_for_a_move(hound, twin):
    rig, relations = add_rig(hound, characters.HOUND), addon("scene.relations").relations
    members = addon("scene.characters").members
    assert members(rig) == [hound]
    known, twin.location.x = relations(), 2
    bpy.context.view_layer.update()
    assert relations() is known
    twin.parent = rig
    bpy.context.view_layer.update()
    assert members(rig) == [hound, twin]
