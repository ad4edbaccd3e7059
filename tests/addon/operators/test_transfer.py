"""Includes a test for each failure that users of similar add-ons report."""

import bpy
import numpy as np
import pytest

from blender_tools import curve_paths, key, key_names, offsets, remove_for_good, select
from kit.blender.staging import add_key, add_object, coordinates, shown


def transfer(target="Twin", **options):
    assert bpy.ops.srnf.transfer(source="Hound", target=target, **options) == {"FINISHED"}


@pytest.fixture
def rig(hound):
    """One bone that lifts the tail."""
    armature = bpy.data.objects.new("Rig", bpy.data.armatures.new("Rig"))
    bpy.context.scene.collection.objects.link(armature)
    select(armature)
    bpy.ops.object.mode_set(mode="EDIT")
    bone = armature.data.edit_bones.new("Tail")
    bone.head, bone.tail = (0, 0.75, 0.95), (0, 1.4, 0.95)
    bpy.ops.object.mode_set(mode="OBJECT")
    group = hound.vertex_groups.new(name="Tail")
    for vertex in hound.data.vertices:
        group.add([vertex.index], min(max(5 * (vertex.co.y - 0.75), 0), 1), "REPLACE")
    hound.modifiers.new("Rig", "ARMATURE").object = armature
    armature.pose.bones["Tail"].rotation_mode = "XYZ"
    armature.pose.bones["Tail"].rotation_euler.x = 1.2
    return armature


@pytest.mark.parametrize("subdivided", [False, True])
def test_a_pose_through_the_armature(hound, rig, bear, subdivided):
    if subdivided:
        hound.modifiers.new("Smooth", "SUBSURF")
    bear.modifiers.new("Smooth", "SUBSURF")
    transfer("Bear")
    rest, moves = coordinates(bear.data.vertices), offsets(bear, "Hound Pose")
    assert key(bear, "Hound Pose").value == 1 and len(bpy.data.objects) == 3 and len(bpy.data.meshes) == 2
    assert moves[rest[:, 1].argmax(), 2] > 0.15 and not moves[rest[:, 1] < 0.3].any()


@pytest.mark.slow
def test_a_mirrored_source_is_read_whole_and_a_mirrored_target_is_explained(hound_arrays, poses, bear):
    points, quads = hound_arrays
    half = add_object("Hound", np.maximum(points, [0, -9, -9]), quads[(points[quads, 0] > 0).sum(axis=1) >= 2])
    half.modifiers.new("Both Sides", "MIRROR")
    add_key(half, "Lift", coordinates(half.data.vertices) + np.outer(np.maximum(points[:, 1] - 0.8, 0), [0, 0, 1]))
    transfer("Bear", what="SHAPE_KEYS")
    assert offsets(bear, "Lift")[:, 2].max() > 0.15
    with pytest.raises(RuntimeError, match=r"Mirror modifier 'Both Sides'.*Apply"):
        bpy.ops.srnf.transfer(source="Bear", target="Hound")


@pytest.mark.slow
def test_negative_and_uneven_scale_and_a_parent(keyed, bear, bear_arrays):
    parent = bpy.data.objects.new("Parent", None)
    bpy.context.scene.collection.objects.link(parent)
    parent.rotation_euler, parent.scale = (0, 0, 0.4), (2, 2, 2)
    odd = add_object("Odd", bear_arrays[0] / [-1, 2, 0.5], bear_arrays[1])
    odd.scale, odd.parent = (-1, 2, 0.5), parent
    select(bear, odd, keyed)
    bpy.ops.srnf.transfer(source="Hound", to_selected=True, what="SHAPE_KEYS")
    assert np.linalg.norm(offsets(odd, "Wave") * [-1, 2, 0.5] - offsets(bear, "Wave"), axis=1).mean() < 0.01


def test_the_artists_data_stays_as_it_is(keyed, twin, poses):
    twin.data.uv_layers.new().data[5].uv = 0.25, 0.5
    twin.vertex_groups.new(name="Group").add([7], 0.5, "REPLACE")
    twin.data.materials.append(bpy.data.materials.new("Fur"))
    basis = coordinates(add_key(twin, "Wave", poses["Run"], 0.3).relative_key.data)
    transfer(what="SHAPE_KEYS")
    assert key_names(twin) == ["Basis", "Wave", "Wave.001", "Run"] and key(twin, "Wave").value == pytest.approx(0.3)
    assert np.allclose(coordinates(key(twin, "Wave").data), poses["Run"], atol=1e-6) and np.array_equal(
        coordinates(twin.data.vertices), basis
    )
    assert (
        twin.data.uv_layers[0].data[5].uv[1] == twin.vertex_groups[0].weight(7) == 0.5
        and twin.data.materials[0].name == "Fur"
    )
    transfer(what="SHAPE_KEYS", overwrite=True, key_names=[{"name": "Wave"}])
    assert np.array_equal(offsets(twin, "Wave"), offsets(twin, "Wave.001"))
    remove_for_good("Twin")
    assert key_names(twin) == ["Basis", "Wave"]


def test_ranges_and_values_arrive_and_nothing_explodes(keyed, twin):
    key(keyed, "Run").name = name = 'R"un\\ ' + "é" * 28
    wave, rest = key(keyed, "Wave"), shown(twin)
    wave.slider_max, wave.slider_min = 5, 2
    transfer(what="SHAPE_KEYS", key_names=[{"name": name}], sliders="LINK")
    assert key_names(twin) == ["Basis", name] and np.array_equal(shown(twin), rest)
    key(keyed, name).value = 0.5
    assert np.allclose(shown(twin), rest + 0.5 * offsets(twin, name), atol=1e-5)
    wave.value = 3
    transfer(what="SHAPE_KEYS", key_names=[{"name": "Wave"}])
    assert (key(twin, "Wave").slider_min, key(twin, "Wave").slider_max, key(twin, "Wave").value) == (2, 5, 3)


def test_curves_and_drivers_arrive(keyed, twin):
    for frame, value in ((1, 0), (9, 1), (20, 0.2)):
        key(keyed, "Wave").value = value
        key(keyed, "Wave").keyframe_insert("value", frame=frame)
    key(keyed, "Run").driver_add("value").driver.expression = "frame / 40"
    transfer(what="SHAPE_KEYS", sliders="ANIMATION")
    for frame in (3, 14):
        bpy.context.scene.frame_set(frame)
        assert all(key(twin, name).value == pytest.approx(key(keyed, name).value) != 0 for name in ("Wave", "Run"))
    remove_for_good("Twin")
    assert len(curve_paths(keyed.data.shape_keys)) == len(keyed.data.shape_keys.animation_data.drivers) == 1


@pytest.mark.slow
def test_a_dozen_keys_to_forty_characters_without_drift(hound, hound_arrays):
    points, quads = hound_arrays
    tail = np.maximum(points[:, 1] - 0.9, 0) ** 2
    for number in range(12):
        add_key(hound, f"Wag {number}", points + np.outer(tail, [np.cos(number), 0, np.sin(number)]))
    crowd = [add_object(f"Extra {number}", points * (1 + number / 40), quads) for number in range(40)]
    select(*crowd)
    bpy.ops.srnf.transfer(source="Hound", to_selected=True, what="SHAPE_KEYS")
    for number, extra in enumerate(crowd):
        assert len(key_names(extra)) == 13 and not offsets(extra, "Wag 11")[tail == 0].any()
        assert np.allclose(offsets(extra, "Wag 11"), (1 + number / 40) * offsets(hound, "Wag 11"), atol=2e-3)


@pytest.mark.slow
def test_concave_faces_three_faces_on_an_edge_and_loose_edges(keyed, bear_arrays):
    points, quads = bear_arrays
    a, b = quads[0, :2]
    extra = points[a] + np.array([[0.05, 0.05, 0.05], [0.01, 0.012, 0.01], [0.3, 0, 0], [0.35, 0, 0]])
    rough = add_object("Rough", np.vstack([points, extra]), [*quads, [a, b, len(points) + 1, len(points)]])
    rough.data.edges.add(1)
    rough.data.edges[-1].vertices = len(points) + 2, len(points) + 3
    transfer("Rough", what="SHAPE_KEYS")
    assert 0.3 < np.abs(offsets(rough, "Run")).max() < 1


def test_strength_mask_and_pin(keyed, twin):
    key(keyed, "Run").value = 1
    back = np.flatnonzero(shown(twin)[:, 1] > 0.3)
    twin.vertex_groups.new(name="Back").add(back.tolist(), 1, "REPLACE")
    for options in ({}, {"strength": 0.5}, {"mask": "Back"}, {"pin": "Back"}):
        transfer(**options)
    full, half, masked, pinned = (offsets(twin, name) for name in key_names(twin)[1:])
    assert np.linalg.norm(half) / np.linalg.norm(full) == pytest.approx(0.5, abs=0.05)
    assert np.allclose(masked[back], full[back]) and not np.delete(masked, back, axis=0).any()
    assert not pinned[back].any() and pinned.any()
    assert [block.value for block in twin.data.shape_keys.key_blocks[1:]] == [0, 0, 0, 1]
    with pytest.raises(RuntimeError, match="no vertex group 'Paws'"):
        transfer(mask="Paws")


def test_an_animation_with_root_motion(hound, rig, twin):
    twin.scale, twin.rotation_euler.z = (2, 2, 2), np.pi / 2
    for frame in (1, 8):
        hound.location.y = rig.location.y = -(frame - 1) / 7
        hound.keyframe_insert("location", frame=frame)
        rig.keyframe_insert("location", frame=frame)
    bpy.context.scene.frame_end = 8
    bpy.context.scene.frame_set(4)
    transfer(what="ANIMATION", frame_step=3)
    transfer(what="ANIMATION", frame_step=3)
    assert (
        key_names(twin) == ["Basis", "Frame 1", "Frame 4", "Frame 7", "Frame 8"]
        and bpy.context.scene.frame_current == 4
    )
    first, last = shown(twin, 1, world=True), shown(twin, 8, world=True)
    assert np.allclose(last - first, [2, 0, 0], atol=0.1) and abs(last[:, 2].min()) < 0.03


def test_cloth_is_stepped_frame_by_frame():
    for name in ("Hound", "Twin"):
        bpy.ops.mesh.primitive_grid_add()
        bpy.context.object.name = name
    source, twin = bpy.data.objects["Hound"], bpy.data.objects["Twin"]
    source.vertex_groups.new(name="Hem").add(list(range(11)), 1, "REPLACE")
    source.modifiers.new("Cloth", "CLOTH").settings.vertex_group_mass = "Hem"
    transfer(what="ANIMATION", frame_start=5, frame_end=15, frame_step=5)
    assert shown(source, 15)[:, 2].min() < -0.3
    assert np.allclose(shown(twin), shown(source), atol=0.01)


def test_an_animation_does_not_stack_on_an_earlier_pose(hound, rig, twin):
    transfer()
    posed = shown(twin)
    transfer(what="ANIMATION", frame_start=1, frame_end=2)
    assert np.allclose(shown(twin, 1), posed, atol=1e-5)


def test_a_modifier_that_renumbers_the_source_is_explained(keyed, bear):
    keyed.modifiers.new("Fewer", "DECIMATE").ratio = 0.5
    with pytest.raises(RuntimeError, match=r"'Hound' has other vertices.*'Fewer'. Turn it off"):
        transfer("Bear", what="SHAPE_KEYS")
