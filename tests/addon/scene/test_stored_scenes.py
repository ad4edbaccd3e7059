"""A file that a release saved must open in every later one, so the fixtures are never made again."""

import bpy
import pytest

from blender_tools import addon, key_names


def test_pairs_2_and_the_records_of_a_rig_an_action_and_a_morph_that_arrives(fixtures):
    bpy.ops.wm.open_mainfile(filepath=str(fixtures / "scene-2.blend"))
    objects = bpy.data.objects
    pair = addon("scene.pairs").Pair(*addon("scene.characters").find_pair("Hound Bones", "Den"))
    assert pair.landmarks().tolist() == [[2, 2]] and pair.confidence == pytest.approx(0.75) and not pair.stale
    for name in ("Den", "Twin Bones", "Hound Bones"):
        bpy.ops.srnf.remove_result(object=name)
    assert sorted(objects.keys()) == ["Bear", "Hound", "Hound Bones", "Twin", "Twin Bones"]
    assert not (objects["Bear"].vertex_groups or objects["Bear"].modifiers or key_names(objects["Hound"]))
    assert objects["Twin Bones"].animation_data.action.name == "Own" and len(bpy.data.actions) == 2
    assert objects["Hound"].material_slots[0].name == "Hound Paint" and len(bpy.data.materials) == 1


def test_what_is_edited_in_a_file_of_an_earlier_release_is_kept(fixtures):
    bpy.ops.wm.open_mainfile(filepath=str(fixtures / "scene-2.blend"))
    rig = bpy.data.objects["Bear"].find_armature()
    rig.name = "Mine"
    bpy.ops.srnf.remove_result(object="Den")
    assert bpy.data.objects["Bear"].find_armature() == bpy.data.objects["Mine"]


def test_sealed_results_with_one_key_that_was_sculpted(fixtures):
    bpy.ops.wm.open_mainfile(filepath=str(fixtures / "scene-3.blend"))
    objects, names = bpy.data.objects, ("Hound", "Third", "Twin")
    for name in names:
        bpy.ops.srnf.remove_result(object=f"{name} Bones")
    assert sorted(objects.keys()) == [f"{name}{end}" for name in names for end in ("", " Bones")]
    assert all(objects[name].find_armature().animation_data.action.name == f"{name} Own" for name in names)
    assert key_names(objects["Hound"]) == ["Basis", "Morph 1"] and len(bpy.data.materials) == 3


def test_an_auto_rig_with_clothes_pairs_of_bones_and_a_moving_morph(fixtures):
    bpy.ops.wm.open_mainfile(filepath=str(fixtures / "scene-4.blend"))
    objects = bpy.data.objects
    chosen = addon("scene.armatures.bone_pairs").chosen(objects["Hound Bones"], objects["Bear Rig"])
    assert chosen == {objects["Bear Rig"].data.bones.find("Spine"): -1}
    assert objects["Coat on Bear Rig"].find_armature() == objects["Bear Rig"]
    assert objects["Hound Arrival"].find_armature().animation_data.action
    for name in ("Third Bones", "Bear Rig"):
        bpy.ops.srnf.remove_result(object=name)
    assert sorted(objects.keys()) == ["Bear", "Coat", "Hound", "Hound Bones", "Third", "Third Bones"]
    assert len(bpy.data.actions) == 2 and not objects["Bear"].vertex_groups
