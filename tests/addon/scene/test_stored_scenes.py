"""A file that a release saved must open in every later one, so the fixtures are never made again."""

import bpy
import numpy as np
import pytest

from blender_tools import addon, curves_of, has_keyframe_at, in_the_bin, key_names, reopen, results_on, scene_objects
from kit.blender.staging import shown


def looks():
    found = {}
    for frame in (1, 3, 25):
        bpy.context.scene.frame_set(frame)
        meshes = (obj for obj in bpy.context.scene.objects if obj.type == "MESH" and obj.visible_get())
        found |= {(frame, obj.name): shown(obj, world=True) for obj in meshes}
    bpy.context.scene.frame_set(1)
    return found


@pytest.mark.parametrize("number", [1, 2, 3, 4, 5, 6, 7])
def test_a_file_opens_as_it_plays_without_the_extension_and_its_results_go_and_come_back(fixtures, number, tmp_path):
    path, watching = str(fixtures / f"scene-{number}.blend"), addon("scene.watching")
    watching.stop()
    try:
        bpy.ops.wm.open_mainfile(filepath=path)
        stored = looks()
    finally:
        watching.start()
    bpy.ops.wm.open_mainfile(filepath=path)
    removed = []
    for stage in ("opened", "restored"):
        now = looks()
        assert now.keys() == stored.keys(), stage
        assert all(np.allclose(now[name], stored[name], atol=1e-4) for name in now), stage
        if stage == "opened":
            for name in [name for name in ("Hound", "Twin", "Third", "Bear") if name in bpy.data.objects]:
                if results_on(bpy.data.objects[name]):
                    bpy.ops.srnf.remove_result(object=name)
                    removed.append(name)
            assert removed and not any(results_on(bpy.data.objects[name]) for name in removed)
            reopen(tmp_path / "removed.blend")
            for name in removed:
                bpy.ops.srnf.restore_result(object=name)


def test_pairs_2_and_the_records_of_a_rig_an_action_and_a_morph_that_arrives(fixtures):
    bpy.ops.wm.open_mainfile(filepath=str(fixtures / "scene-2.blend"))
    objects = bpy.data.objects
    pair = addon("scene.pairs").Pair(*addon("scene.characters").find_pair("Hound Bones", "Den"))
    assert pair.landmarks().tolist() == [[2, 2]] and pair.confidence == pytest.approx(0.75) and not pair.stale
    for name in ("Den", "Twin Bones", "Hound Bones"):
        bpy.ops.srnf.remove_result(object=name)
    bpy.ops.srnf.empty_bin()
    assert sorted(objects.keys()) == ["Bear", "Hound", "Hound Bones", "Twin", "Twin Bones"]
    assert not (objects["Bear"].vertex_groups or objects["Bear"].modifiers or key_names(objects["Hound"]))
    assert objects["Twin Bones"].animation_data.action.name == "Own" and len(bpy.data.actions) == 2
    assert objects["Hound"].material_slots[0].name == "Hound Paint" and len(bpy.data.materials) == 1


def test_a_clip_that_was_polished_and_duplicated_in_an_earlier_release_outlasts_a_rerun(fixtures, tmp_path):
    watching = addon("scene.watching")
    watching.stop()
    try:
        bpy.ops.wm.open_mainfile(filepath=str(fixtures / "scene-2.blend"))
        action = bpy.data.objects["Twin Bones"].animation_data.action
        curves_of(action)[0].keyframe_points.insert(77, 0)
        copy = action.copy()
        copy.name, copy.use_fake_user = "Mine", True
    finally:
        watching.start()
    reopen(tmp_path / "polished.blend")
    rig = bpy.data.objects["Twin Bones"]
    bpy.ops.srnf.transfer(source="Hound Bones", target=rig.name, what="ACTION")
    assert not has_keyframe_at(rig.animation_data.action, 77) and len(in_the_bin()) == 1
    bpy.ops.srnf.restore_result(object=rig.name)
    assert has_keyframe_at(rig.animation_data.action, 77) and has_keyframe_at(bpy.data.actions["Mine"], 77)


def test_own_rigs_that_were_set_aside_come_back(fixtures):
    bpy.ops.wm.open_mainfile(filepath=str(fixtures / "scene-3.blend"))
    objects, names = bpy.data.objects, ("Hound", "Third", "Twin")
    for name in names:
        bpy.ops.srnf.remove_result(object=f"{name} Bones")
    assert scene_objects() == [f"{name}{end}" for name in names for end in ("", " Bones")]
    assert all(objects[name].find_armature().animation_data.action.name == f"{name} Own" for name in names)
    assert all(set(objects[name].vertex_groups.keys()) == set(objects[name].parent.data.bones.keys()) for name in names)


def test_an_auto_rig_with_clothes_pairs_of_bones_and_a_moving_morph(fixtures):
    bpy.ops.wm.open_mainfile(filepath=str(fixtures / "scene-4.blend"))
    objects = bpy.data.objects
    chosen = addon("scene.armatures.bone_pairs").chosen(objects["Hound Bones"], objects["Bear Rig"])
    assert chosen == {objects["Bear Rig"].data.bones.find("Spine"): -1}
    assert objects["Coat on Bear Rig"].find_armature() == objects["Bear Rig"]
    assert objects["Hound Arrival"].find_armature().animation_data.action
    for name in ("Third Bones", "Bear Rig"):
        bpy.ops.srnf.remove_result(object=name)
    bpy.ops.srnf.empty_bin()
    assert sorted(objects.keys()) == ["Bear", "Coat", "Hound", "Hound Bones", "Third", "Third Bones"]
    assert len(bpy.data.actions) == 2 and not objects["Bear"].vertex_groups


def test_a_bin_with_an_own_rig_an_edited_clip_and_a_morph(fixtures):
    bpy.ops.wm.open_mainfile(filepath=str(fixtures / "scene-5.blend"))
    assert in_the_bin() == ["Morph", "Walk on Twin", "Own Rig"]
    bpy.ops.srnf.restore_result(object="Twin", name="Walk on Twin")
    assert has_keyframe_at(bpy.data.objects["Twin Rig"].animation_data.action, 50)
    bpy.ops.srnf.restore_result(object="Hound")
    assert "Twin Arrival" in scene_objects()
    bpy.ops.srnf.restore_result(object="Twin", name="Own Rig")
    assert bpy.data.objects["Twin"].find_armature().name == "Twin Bones"


@pytest.mark.parametrize("number", [6, 7], ids=["records 1", "records 2"])
def test_a_rerun_knows_the_strip_that_each_clip_came_from(fixtures, number):
    bpy.ops.wm.open_mainfile(filepath=str(fixtures / f"scene-{number}.blend"))
    bpy.ops.srnf.transfer(source="Hound Bones", target="Twin Bones", what="ACTION", actions=[{"name": "Walk"}])
    assert sorted(in_the_bin()) == ["Run on Twin Bones", "Wave on Twin Bones"]
    assert len(bpy.data.objects["Twin Bones"].animation_data.nla_tracks) == 2
