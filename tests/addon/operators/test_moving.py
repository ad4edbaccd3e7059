"""A morph between characters that move."""

import bpy
import numpy as np
import pytest

from blender_tools import addon, gap, remove_for_good, reopen, round_trip
from kit import characters, measures
from kit.blender.staging import add_rig, key_pose, shown

RANGE = {"frame_start": 3, "frame_end": 11, "become": True}


def dance(rig, name):
    for frame in range(1, 20, 6):
        key_pose(rig, characters.POSES[name] if frame % 12 == 7 else {}, frame)
    bpy.context.scene.frame_end = 19
    bpy.context.scene.frame_set(1)
    return rig


def frames(obj, numbers):
    return np.array([shown(obj, number, world=True) for number in numbers])


def largest_jerk(points):
    return np.linalg.norm(np.diff(points, 2, axis=0), axis=2).mean(axis=1).max()


def test_each_plays_its_own_clip_and_both_move_as_one_between(hound, bear, tmp_path):
    dance(add_rig(hound, characters.HOUND), "Wave"), dance(theirs := add_rig(bear, characters.BEAR), "Run")
    own, other = frames(hound, range(1, 20)), frames(bear, range(1, 20)) - [3, 0, 0]
    bpy.ops.srnf.morph(source="Hound Bones", target="Bear Bones", **RANGE)
    arrival = bpy.data.objects["Bear Arrival"]
    assert np.allclose(frames(hound, (1, 2, 3)), own[:3], atol=1e-4)
    assert np.allclose(frames(arrival, range(11, 20)), other[10:], atol=1e-4)
    source, target = frames(hound, range(4, 11)), frames(arrival, range(4, 11))
    assert max(map(gap, source, target)) < 0.04 and np.abs(source[..., 2].min(axis=1) - own[0, :, 2].min()).max() < 0.12
    assert largest_jerk(frames(hound, range(1, 11))) < 1.6 * max(largest_jerk(own), largest_jerk(other))
    bones = arrival.find_armature()
    assert bones != theirs and bones.animation_data.action != theirs.animation_data.action

    bpy.context.scene.frame_set(1)
    bpy.ops.srnf.morph(source="Hound Bones", target="Bear Bones", **RANGE)
    assert sum(obj.type == "ARMATURE" for obj in bpy.context.scene.objects) == 3
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "both.blend"))
    remove_for_good("Hound Bones")
    assert len(bpy.data.objects) == 4 and len(bpy.data.armatures) == len(bpy.data.actions) == 2

    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "both.blend"))
    key_pose(bpy.data.objects["Bear Arrival"].find_armature(), characters.POSES["Wave"], 17)
    edited = shown(bpy.data.objects["Bear Arrival"], 17, world=True)
    bpy.ops.srnf.remove_result(object="Hound Bones")
    reopen(tmp_path / "kept.blend")
    bpy.ops.srnf.restore_result(object="Hound Bones")
    assert np.allclose(shown(bpy.data.objects["Bear Arrival"], 17, world=True), edited, atol=1e-5)


@pytest.mark.parametrize("has_bones", [False, True])
def test_a_still_target_takes_the_sources_motion_and_keeps_it(hound, twin, has_bones):
    dance(add_rig(hound, characters.HOUND), "Run")
    target, own = add_rig(twin, characters.HOUND) if has_bones else twin, frames(hound, (7, 13, 19))
    bpy.ops.srnf.morph(source="Hound Bones", target=target.name, **RANGE)
    arrival = frames(bpy.data.objects["Twin Arrival"], (7, 13, 19))
    stride = measures.pose_error(own[0], own[1], own[1])
    assert max(measures.pose_error(*each, own[1]) for each in zip(arrival, own, strict=True)) < 0.4 * stride
    assert not target.animation_data


def test_a_clip_that_a_script_has_just_made_cyclic_goes_on_in_the_arrival(hound, twin):
    dance(add_rig(hound, characters.HOUND), "Wave"), dance(rig := add_rig(twin, characters.HOUND), "Run")
    running = shown(twin, 7)
    for curve in addon("scene.curves").active_curves(rig):
        curve.modifiers.new("CYCLES")
    bpy.ops.srnf.morph(source="Hound Bones", target="Twin Bones", **RANGE | {"frame_start": 20, "frame_end": 24})
    assert measures.pose_error(shown(bpy.data.objects["Twin Arrival"], 25), running, running) < 0.01


def test_a_still_source_eases_into_the_targets_motion(hound, twin):
    dance(add_rig(hound, characters.HOUND), "Run")
    rest, running = shown(twin), shown(hound, 7)
    bpy.ops.srnf.morph(source="Twin", target="Hound Bones", **RANGE | {"frame_end": 19})
    assert np.allclose(shown(twin, 3), rest, atol=1e-5)
    assert measures.pose_error(shown(twin, 7), running, rest) < 0.4 * measures.pose_error(rest, running, rest)


def test_it_exports_as_skinned_meshes_with_keys(hound, twin, tmp_path):
    dance(add_rig(hound, characters.HOUND), "Wave"), dance(add_rig(twin, characters.HOUND), "Run")
    bpy.ops.srnf.morph(source="Hound Bones", target="Twin Bones", easing="EASE_IN_OUT", **RANGE)
    shots = ("Hound", 2), ("Hound", 6), ("Twin Arrival", 6), ("Twin Arrival", 17)
    expected = [shown(bpy.data.objects[name], frame, world=True) for name, frame in shots]
    bpy.context.scene.frame_set(1)
    round_trip(tmp_path / "moving.glb")
    for (name, frame), points in zip(shots, expected, strict=True):
        obj = next(each for each in bpy.data.objects if each.type == "MESH" and each.name.split(".")[0] == name)
        assert obj.find_armature() and gap(points, shown(obj, frame, world=True)) < 2e-3, (name, frame)
