"""A result is ours only while it is as we left it, on the object that we made it for."""

import bpy
import numpy as np
import pytest

from blender_tools import addon, key, key_names, reopen, select
from fingerprint import fingerprint
from kit import characters
from kit.blender.staging import add_rig, key_pose, paint, shown


def actions():
    return sorted(bpy.data.actions.keys())


def rig_twin(target="Twin", **options):
    bpy.ops.srnf.transfer(source="Hound Bones", target=target, what="RIG", **options)
    return bpy.data.objects["Twin"].modifiers[0].object


def act(target="Twin Bones"):
    bpy.ops.srnf.transfer(source="Hound Bones", target=target, what="ACTION", frame_start=1, frame_end=4)


def become(source="Hound"):
    bpy.ops.srnf.morph(source=source, target="Twin", become=True, steps=1)


def in_edit_mode(obj, work=lambda: None):
    select(obj)
    bpy.ops.object.mode_set(mode="EDIT")
    work()
    bpy.ops.object.mode_set(mode="OBJECT")


def duplicate(*chosen, linked):
    select(*chosen)
    bpy.ops.object.duplicate(linked=linked)
    return bpy.context.object


@pytest.fixture
def own(twin):
    rig = add_rig(twin, characters.HOUND)
    key_pose(rig, characters.POSES["Run"], 1)
    rig.animation_data.action.name = "Own"
    return rig


RIG_EDITS = {
    "name": lambda rig: setattr(rig, "name", "Mine"),
    "bone": lambda rig: in_edit_mode(rig, lambda: setattr(rig.data.edit_bones["tail"], "roll", 1)),
    "constraint": lambda rig: rig.pose.bones["tail"].constraints.new("LIMIT_ROTATION"),
    "keyframe": lambda rig: rig.pose.bones["tail"].keyframe_insert("location", frame=30),
    "weight": lambda rig: bpy.data.objects["Twin"].vertex_groups["tail"].add([0], 0.4, "REPLACE"),
}


@pytest.mark.parametrize("edit", RIG_EDITS)
def test_an_edited_rig_outlasts_a_rerun_and_a_removal(rigged, twin, edit, capfd):
    RIG_EDITS[edit](first := rig_twin())
    posed = shown(twin, 4)
    assert rig_twin() != first and f"'{first.name}' was edited" in capfd.readouterr().out
    bpy.ops.srnf.remove_result(object="Twin")
    assert twin.find_armature() == first and np.allclose(shown(twin, 4), posed) and len(bpy.data.armatures) == 2


def test_looking_posing_and_saving_are_no_edits(rigged, twin, tmp_path):
    select(twin)
    before = fingerprint()
    rig = rig_twin()
    for obj in (rig, twin):
        in_edit_mode(obj)
    rig.pose.bones["tail"].location.x = 1
    bpy.context.scene.frame_set(5)
    reopen(tmp_path / "rig.blend")
    bpy.ops.srnf.remove_result(object="Twin")
    assert all(fingerprint()[kind] == before[kind] for kind in ("objects", "actions", "armatures"))


@pytest.mark.parametrize("renamed", ["bone", "group", "modifier"])
def test_the_own_rig_comes_back_whatever_was_renamed(rigged, twin, own, renamed):
    posed = shown(twin, 1)
    rig_twin(own.name, overwrite=True)
    things = {"bone": own.data.bones["tail"], "group": twin.vertex_groups["Own tail"], "modifier": twin.modifiers[1]}
    things[renamed].name = "Mine"
    bpy.ops.srnf.remove_result(object=own.name)
    assert np.allclose(shown(twin, 1), posed) and set(twin.vertex_groups.keys()) == set(own.data.bones.keys())


def test_a_deleted_rig_is_gone_and_its_weights_can_follow(rigged, twin):
    select(rig_twin())
    bpy.ops.object.delete()
    assert "Twin Rig" not in bpy.data.objects
    bpy.ops.srnf.remove_result(object="Twin")
    assert not (twin.vertex_groups or twin.modifiers) and len(bpy.data.actions) == 1


@pytest.mark.parametrize("how", ["override", "excluded"])
def test_a_rig_from_an_override_or_an_excluded_collection(rigged, hound, twin, how, tmp_path):
    held, scene = bpy.data.collections.new("Cast"), bpy.context.scene
    for obj in (rigged, hound):
        held.objects.link(obj)
        scene.collection.objects.unlink(obj)
    if how == "override":
        bpy.data.libraries.write(str(tmp_path / "library.blend"), {held})
        bpy.data.batch_remove([rigged, hound, held])
        with bpy.data.libraries.load(str(tmp_path / "library.blend"), link=True) as (_, wanted):
            wanted.collections = ["Cast"]
        wanted.collections[0].override_hierarchy_create(scene, bpy.context.view_layer, do_fully_editable=True)
    else:
        scene.collection.children.link(held)
        bpy.context.view_layer.layer_collection.children["Cast"].exclude = True
    bpy.ops.srnf.transfer(source="Hound", target="Twin", what="RIG")
    reopen(tmp_path / "shot.blend")
    rig = bpy.data.objects["Twin"].find_armature()
    assert not (rig.library or rig.override_library or rig.data.library)
    assert np.abs(shown(bpy.data.objects["Twin"], 7) - shown(bpy.data.objects["Twin"], 1)).max() > 0.5


def test_displaced_actions_outlast_saving_and_a_rerun_replaces_its_own(rigged, own, tmp_path):
    for _ in range(2):
        act()
    ours = own.animation_data.action.name
    assert actions() == sorted(["Own", "Hound BonesAction", ours]) and "." not in ours
    own.animation_data.action = None
    for _ in range(2):
        reopen(tmp_path / "shot.blend")
    assert {"Own", ours} < set(actions())
    bpy.ops.srnf.remove_result(object="Twin Bones")
    assert actions() == ["Hound BonesAction", "Own"]


def test_each_result_is_listed_and_can_go_alone(rigged, keyed, twin, own):
    bpy.context.scene.frame_set(4)
    bpy.ops.srnf.transfer(source="Hound Bones", target="Twin Bones", what="SHAPE_KEYS")
    bpy.ops.srnf.transfer(source="Hound Bones", target="Twin Bones")
    for clip in ("First", "Second"):
        rigged.animation_data.action.name = clip
        act()
    first, second = (("action", f"{clip} on Twin Bones") for clip in ("First", "Second"))
    listed = addon("scene.results").results_on
    assert listed(own) == [("pose", "Hound Bones Pose"), ("shape_keys", ""), first, second]
    bpy.ops.srnf.remove_result(object=own.name, what="SHAPE_KEYS")
    bpy.ops.srnf.remove_result(object=own.name, what="ACTION", name=second[1])
    assert listed(own) == [("pose", "Hound Bones Pose"), first] and own.animation_data.action.name == "Own"
    with pytest.raises(RuntimeError, match=r"no such result.*POSE 'Hound Bones Pose'"):
        bpy.ops.srnf.remove_result(object=own.name, what="RIG")


def test_a_sculpted_key_is_kept_and_an_edit_of_the_basis_is_no_sculpting(hound, twin, capfd):
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=3)
    in_edit_mode(hound, lambda: bpy.ops.transform.resize(value=(1, 1, 1.3)))
    hound.rotation_euler.x = 1
    bpy.ops.object.transform_apply()
    key(hound, "Morph 2").data[7].co.x += 0.02
    bpy.ops.srnf.remove_result(object="Hound")
    assert key_names(hound) == ["Basis", "Morph 2"] and "'Morph 2' was edited" in capfd.readouterr().out


def test_an_edited_arrival_and_material_are_kept(hound, twin, capfd):
    paint(hound, (1, 0, 0))
    become()
    arrival, material = bpy.data.objects["Twin Arrival"], hound.active_material
    arrival.data.vertices[0].co.z += 0.1
    material.node_tree.nodes["Principled BSDF"].inputs["Roughness"].default_value = 0.9
    end = shown(arrival, 25, world=True)
    bpy.context.scene.frame_set(1)
    bpy.ops.srnf.remove_result(object="Hound")
    assert capfd.readouterr().out.count("is yours") == 2
    assert np.allclose(shown(arrival, 25, world=True), end) and hound.visible_get()
    assert hound.active_material == material and not material.node_tree.animation_data.drivers
    assert "Hound Paint" in bpy.data.materials


@pytest.mark.parametrize("linked", [False, True])
def test_work_on_a_duplicate_leaves_the_original_alone(hound, twin, linked):
    paint(hound, (1, 0, 0))
    become()
    middle = shown(hound, 13)
    bpy.context.scene.frame_set(1)
    copy = duplicate(hound, linked=linked)
    become(copy.name)
    bpy.ops.srnf.remove_result(object=copy.name)
    assert not key_names(copy) and copy.active_material.name == "Hound Paint"
    assert np.allclose(shown(hound, 13), middle) and hound.active_material.name == "Hound Paint Morph"
    assert sorted(bpy.data.objects.keys()) == ["Hound", "Hound Becomes Twin", "Hound.001", "Twin", "Twin Arrival"]


def test_a_duplicate_of_a_piece_has_no_say_over_the_action(rigged, twin, own):
    act()
    with pytest.raises(RuntimeError, match="no result"):
        bpy.ops.srnf.remove_result(object=duplicate(twin, linked=False).name)
    bpy.ops.srnf.remove_result(object="Twin")
    assert own.animation_data.action.name == "Own"


def test_an_animated_slider_stays(hound, twin):
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=1, control="SLIDER")
    hound.keyframe_insert('["srnf_morph"]', frame=3)
    bpy.ops.srnf.remove_result(object="Hound")
    assert "srnf_morph" in hound and addon("scene.curves").all_played(hound) and not key_names(hound)
