"""Clothes from one body onto another, and weights for those that fit."""

import bpy
import numpy as np
import pytest
from mathutils import Vector

from blender_tools import in_edit_mode, key, key_names, offsets, remove_for_good, reopen
from fingerprint import fingerprint
from kit import cast, characters, measures
from kit.blender.staging import add_key, add_object, add_rig, coordinates, key_pose, polygons, shown
from srnf_core import Mesh

WEAR = {"source": "Hound Bones", "target": "Bear Bones", "what": "CLOTHES", "pieces": [{"name": "Coat"}]}


def sunk(garment, body):
    return measures.sunk(
        shown(garment, world=True), shown(body, world=True), Mesh(shown(body), polygons(body)).faces
    ).mean()


def test_a_coat_is_fitted_bound_and_keyed_and_comes_off_again(coat, bear, bear_arrays, tmp_path):
    rig = add_rig(bear, characters.BEAR)
    add_key(bear, "Fat", bear_arrays[0] * [1.3, 1, 1])
    before = fingerprint()
    for _ in range(2):
        bpy.ops.srnf.transfer(**WEAR)
    (copy,) = (obj for obj in bpy.data.objects if obj.name.startswith("Coat on"))
    assert polygons(copy) == polygons(coat) and copy.data.materials[0] == coat.data.materials[0]
    assert sunk(copy, bear) == 0 and copy.find_armature() == rig and key_names(copy) == ["Basis", "Lift", "Fat"]
    assert (
        measures.surface_distances(shown(copy, world=True), shown(bear, world=True), Mesh(*bear_arrays).faces).mean()
        < 0.04
    )
    assert offsets(copy, "Lift")[:, 2].min() > 0.04
    key(bear, "Fat").value = key(copy, "Fat").value = 1
    assert sunk(copy, bear) < 0.01
    key(bear, "Fat").value = 0
    remove_for_good("Bear Bones", what="CLOTHES")
    assert fingerprint() == before

    bpy.ops.srnf.transfer(**WEAR, ease=2)
    copy = bpy.data.objects["Coat on Bear Bones"]
    key_pose(rig, characters.POSES["Wave"], 1)
    assert sunk(copy, bear) < 0.01
    copy.vertex_groups[0].add([0], 0.123, "REPLACE")
    reopen(tmp_path / "dressed.blend")
    bpy.ops.srnf.remove_result(object="Bear Bones")
    assert "Coat on Bear Bones" not in bpy.context.scene.objects
    bpy.ops.srnf.restore_result(object="Bear Bones")
    assert bpy.context.scene.objects["Coat on Bear Bones"].vertex_groups[0].weight(0) == pytest.approx(0.123)


def test_a_stranger_a_thing_and_a_linked_target_are_refused(coat, bear, tmp_path):
    bpy.data.libraries.write(
        str(tmp_path / "library.blend"), {add_object("Linked", coordinates(bear.data.vertices), polygons(bear))}
    )
    bpy.data.objects.remove(bpy.data.objects["Linked"])
    with bpy.data.libraries.load(str(tmp_path / "library.blend"), link=True) as (_, wanted):
        wanted.objects = ["Linked"]
    bpy.context.scene.collection.objects.link(wanted.objects[0])
    bpy.ops.mesh.primitive_torus_add()
    before = fingerprint()
    for change, words in (
        ({"target": "Bear", "pieces": [{"name": "Torus"}]}, "'Torus' is no visible piece of 'Hound Bones'"),
        ({"target": "Bear", "pieces": []}, "No clothes"),
        ({"target": "Torus"}, "cannot wear clothes"),
        ({"target": "Linked"}, "linked from another file"),
    ):
        with pytest.raises(RuntimeError, match=words):
            bpy.ops.srnf.transfer(**WEAR | change)
    assert fingerprint() == before


def test_weights_alone_bind_a_coat_that_hangs_under_the_rig(coat, hound, rigged):
    bpy.ops.srnf.transfer(source=rigged.name, target="Coat", what="WEIGHTS")
    bpy.context.scene.frame_set(7)
    assert coat.find_armature() == rigged and len(bpy.data.armatures) == 1 and sunk(coat, hound) < 0.01
    assert measures.surface_distances(shown(coat), shown(hound), Mesh(shown(hound), polygons(hound)).faces).max() < 0.03
    remove_for_good("Coat")
    assert not coat.modifiers and not coat.vertex_groups


def test_a_dress_goes_onto_a_dressed_king_who_has_no_skin_under_his_clothes(data):
    woman, king = cast.bring_in(bpy, data, "woman"), cast.bring_in(bpy, data, "king", (2, 0, 0))
    own, dress = cast.subject_of(king), cast.drawn([bpy.data.objects["Dress"]])
    bpy.ops.srnf.transfer(source=woman.name, target=king.name, what="CLOTHES", pieces=[{"name": "Dress"}])
    fitted = cast.drawn([bpy.data.objects["Dress on king rig"]])
    knee = cast.subject_of(woman).joints[cast.subject_of(woman).bone("shin.L"), 2]
    hem = fitted[:, 2].min() - own.joints[own.bone("shin.L"), 2]
    assert abs(hem - (dress[:, 2].min() - knee)) < 0.08 and abs(fitted[:, 0].mean() - 2) < 0.02


def test_clothes_replace_a_piece_and_mask_the_skin_until_they_are_removed(coat, twin, hound_arrays):
    rig = add_rig(twin, characters.HOUND)
    vest = add_object("Vest", shown(coat) * [1.3, 1, 1.05], polygons(coat))
    vest.parent = twin
    before = fingerprint()
    wear = WEAR | {"target": rig.name, "replaces": [{"name": "Vest"}], "mask_skin": True}
    for _ in range(2):
        bpy.ops.srnf.transfer(**wear)
    drawn = len(shown(twin))
    assert vest.hide_render and [modifier.type for modifier in twin.modifiers] == ["ARMATURE", "MASK"]
    assert 0 < len(hound_arrays[0]) - drawn < len(coat.data.vertices)
    bpy.ops.srnf.remove_result(object=rig.name)
    assert not vest.hide_render and len(shown(twin)) == len(hound_arrays[0])
    bpy.ops.srnf.restore_result(object=rig.name)
    assert vest.hide_render and len(shown(twin)) == drawn
    remove_for_good(rig.name)
    assert fingerprint() == before


def test_a_skirt_brings_its_own_bone_along_and_takes_it_away_again(data):
    woman, king = cast.bring_in(bpy, data, "woman"), cast.bring_in(bpy, data, "king", (2, 0, 0))
    dress, bones = bpy.data.objects["Dress"], king.data.bones.keys()
    points = shown(dress, world=True)
    hem = (points[:, 2] < points[:, 2].min() + 0.1) & (points[:, 1] < -0.05)

    def add_bone():
        bone = woman.data.edit_bones.new("Skirt")
        bone.head, bone.tail = (
            woman.matrix_world.inverted() @ Vector(np.add(points[hem].mean(axis=0), [0, 0, rise])) for rise in (0.2, 0)
        )
        bone.parent = woman.data.edit_bones[0]

    in_edit_mode(woman, add_bone)
    dress.vertex_groups.new(name="Skirt").add(np.flatnonzero(hem).tolist(), 1, "REPLACE")
    for _ in range(2):
        bpy.ops.srnf.transfer(source=woman.name, target=king.name, what="CLOTHES", pieces=[{"name": "Dress"}])
    for _ in range(2):
        copy = bpy.data.objects["Dress on king rig"]
        assert set(king.data.bones.keys()) == {*bones, "Skirt"} and king.data.bones["Skirt"].parent
        rest = shown(copy, world=True)
        assert np.linalg.norm(rest[hem].mean(axis=0) - king.matrix_world @ king.pose.bones["Skirt"].tail) < 0.1
        king.pose.bones["Skirt"].rotation_quaternion = 1, 0.4, 0, 0
        moved = np.linalg.norm(shown(copy, world=True) - rest, axis=1)
        assert moved[hem].mean() > 0.02 and moved[~hem].max() < 1e-5
        bpy.ops.srnf.remove_result(object=king.name)
        assert king.data.bones.keys() == bones
        bpy.ops.srnf.restore_result(object=king.name)
