"""No job deletes: what it replaces or removes goes whole to the bin, and what the artist's data uses stays."""

import bpy
import numpy as np
import pytest

from blender_tools import (
    addon,
    curves_of,
    gltf_of,
    has_keyframe_at,
    in_edit_mode,
    in_the_bin,
    key,
    key_names,
    offsets,
    remove_for_good,
    reopen,
    results_on,
    scene_objects,
    select,
)
from fingerprint import fingerprint
from kit import characters
from kit.blender.staging import add_key, add_object, add_rig, coordinates, key_pose, paint, shown

WEAR = {"source": "Hound Bones", "what": "CLOTHES", "pieces": [{"name": "Coat"}]}


def rig_twin(target="Twin", **options):
    bpy.ops.srnf.transfer(source="Hound Bones", target=target, what="RIG", **options)
    return bpy.data.objects["Twin"].find_armature()


def act(target="Twin Bones", source="Hound Bones"):
    bpy.ops.srnf.transfer(source=source, target=target, what="ACTION")
    return addon("scene.characters").find(target, "target").armature.animation_data.action


def keys(**options):
    bpy.ops.srnf.transfer(source="Hound", target="Twin", what="SHAPE_KEYS", **options)


def become(source="Hound", **options):
    bpy.ops.srnf.morph(source=source, target="Twin", become=True, steps=1, **options)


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


JOBS = {
    "morph": lambda: bpy.ops.srnf.morph(source="Twin", target="Hound", steps=2),
    "slider": lambda: bpy.ops.srnf.morph(source="Twin", target="Hound", steps=2, control="SLIDER", become=True),
    "become": lambda: bpy.ops.srnf.morph(source="Twin Bones", target="Hound", steps=2, become=True, frame_end=7),
    "pose": lambda: bpy.ops.srnf.transfer(source="Hound", target="Twin"),
    "keys": lambda: keys(sliders="ANIMATION"),
    "animation": lambda: bpy.ops.srnf.transfer(source="Hound", target="Twin", what="ANIMATION"),
    "action": lambda: act("Twin"),
    "rig": lambda: rig_twin(overwrite=True),
    "auto rig": lambda: bpy.ops.srnf.auto_rig(target="Twin", overwrite=True),
}


def looks():
    """What the scene shows on two frames."""
    found = {}
    for frame in (4, 7):
        bpy.context.scene.frame_set(frame)
        for obj in (obj for obj in bpy.context.scene.objects if obj.type == "MESH" and obj.visible_get()):
            found[frame, obj.name] = shown(obj, world=True), [slot.name for slot in obj.material_slots], key_names(obj)
    return found


def assert_looks(expected):
    now = looks()
    assert now.keys() == expected.keys()
    for name, (points, *rest) in now.items():
        assert np.allclose(points, expected[name][0], atol=1e-4) and rest == list(expected[name][1:]), name


@pytest.mark.parametrize("job", JOBS)
def test_each_result_goes_to_the_bin_and_comes_back_after_saving(job, rigged, keyed, twin, own, tmp_path):
    paint(twin, (1, 0, 0))
    key(keyed, "Wave").value = 0.5
    key(keyed, "Wave").keyframe_insert("value", frame=1)
    bare, objects, exported = looks(), scene_objects(), gltf_of(tmp_path / "before")
    JOBS[job]()
    made, listed = looks(), results_on(twin)
    bpy.ops.srnf.remove_result(object="Twin")
    assert_looks(bare)
    assert scene_objects() == objects and not results_on(twin) and in_the_bin()
    after = gltf_of(tmp_path / "after")
    assert all(len(after[kind]) == len(exported[kind]) for kind in ("nodes", "meshes", "animations"))
    for _ in range(2):
        reopen(tmp_path / "bin.blend")
    bpy.ops.srnf.restore_result(object="Twin")
    assert_looks(made)
    assert results_on(bpy.data.objects["Twin"]) == listed and set(in_the_bin()) <= {"Own Rig"}
    remove_for_good("Twin")
    assert_looks(bare)
    assert sorted(bpy.data.objects.keys()) == objects and not bpy.data.collections
    assert not [
        block.name for block in (*bpy.data.meshes, *bpy.data.actions, *bpy.data.materials) if block.name[0] == "."
    ]


RIG_EDITS = {
    "bone": (
        lambda rig: in_edit_mode(rig, lambda: setattr(rig.data.edit_bones["tail"], "length", 2)),
        lambda rig: rig.data.bones["tail"].length == pytest.approx(2),
    ),
    "constraint": (
        lambda rig: setattr(rig.pose.bones["tail"].constraints.new("DAMPED_TRACK"), "target", rig),
        lambda rig: [each.target for each in rig.pose.bones["tail"].constraints] == [rig],
    ),
    "keyframe": (
        lambda rig: rig.pose.bones["tail"].keyframe_insert("location", frame=30),
        lambda rig: has_keyframe_at(rig.animation_data.action, 30),
    ),
    "weight": (
        lambda rig: rig.children[0].vertex_groups["tail"].add([0], 0.375, "REPLACE"),
        lambda rig: 0.375 in [member.weight for member in rig.children[0].data.vertices[0].groups],
    ),
}


@pytest.mark.parametrize("edit", RIG_EDITS)
def test_a_rig_is_rebuilt_in_place_and_restore_brings_the_edit_back(rigged, twin, edit):
    change, is_there = RIG_EDITS[edit]
    change(rig := rig_twin())
    assert rig_twin() == rig and not is_there(rig) and len(scene_objects()) == 4
    bpy.ops.srnf.restore_result(object="Twin")
    assert twin.find_armature() == rig and is_there(rig) and len(twin.modifiers) == 1
    bpy.ops.srnf.restore_result(object="Twin")
    assert not is_there(rig)


@pytest.mark.parametrize("undo", ["remove_result", "restore_result"])
def test_the_own_rig_comes_back_although_a_bone_was_renamed(rigged, twin, own, undo):
    posed = shown(twin, 1, world=True)
    rig_twin(own.name, overwrite=True)
    own.data.bones["tail"].name = "Mine"
    getattr(bpy.ops.srnf, undo)(object="Twin Bones")
    assert np.allclose(shown(twin, 1, world=True), posed) and twin.parent == own and own.visible_get()
    assert set(twin.vertex_groups.keys()) == set(own.data.bones.keys()) and len(scene_objects()) == 4


def test_a_deleted_rig_is_gone_and_its_weights_can_follow(rigged, twin):
    select(rig_twin())
    bpy.ops.object.delete()
    assert "Twin Rig" not in bpy.data.objects
    bpy.ops.srnf.remove_result(object="Twin")
    assert not (twin.vertex_groups or twin.modifiers)


def test_a_rig_comes_back_where_its_character_now_stands(rigged, twin):
    rig_twin()
    posed = shown(twin, 7, world=True)
    bpy.ops.srnf.remove_result(object="Twin Rig")
    twin.location.x += 3
    bpy.ops.srnf.restore_result(object="Twin Rig")
    assert np.allclose(shown(twin, 7, world=True), np.add(posed, (3, 0, 0)), atol=1e-4)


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


def test_a_clip_is_replaced_in_place_and_each_version_can_be_restored(rigged, own, tmp_path):
    for frame in (50, 60):
        curves_of(act())[0].keyframe_points.insert(frame, 0)
    own.animation_data.nla_tracks[0].strips[0].repeat = 3
    name = act().name
    assert name == "Hound BonesAction on Twin Bones" and in_the_bin() == [name, name]
    assert [strip.repeat for track in own.animation_data.nla_tracks for strip in track.strips] == [3]
    reopen(tmp_path / "shot.blend")
    for frame in (60, 50):
        bpy.ops.srnf.restore_result(object="Twin Bones", name=name)
        assert has_keyframe_at(action := bpy.data.objects["Twin Bones"].animation_data.action, frame)
        assert action.name == name
    remove_for_good("Twin Bones")
    assert sorted(bpy.data.actions.keys()) == ["Hound BonesAction", "Own"]
    assert bpy.data.objects["Twin Bones"].animation_data.action.name == "Own"


def test_clips_are_known_by_identity_and_not_by_name(rigged, own, hound_arrays):
    first = act()
    rigged.animation_data.action.name = "Old"
    rigged.animation_data.action = rigged.animation_data.action.copy()
    rigged.animation_data.action.name = "Hound BonesAction"
    second = act()
    own.name = "Hers"
    add_rig(add_object("Twin", *hound_arrays), characters.HOUND).name = "Twin Bones"
    act()
    bpy.ops.srnf.remove_result(object="Twin Bones")
    assert results_on(own) == [("action", first.name), ("action", second.name)] and len(in_the_bin()) == 1


def test_a_duplicate_of_a_clip_is_the_artists(rigged, own):
    copy = act().copy()
    copy.name, copy.use_fake_user = "Polished", True
    own.animation_data.action = copy
    remove_for_good("Twin Bones")
    assert own.animation_data.action == copy and curves_of(copy)[0].data_path.startswith("pose.")


def test_a_clip_in_a_track_of_ones_own_stays(rigged, own, capfd):
    action, track = act(), own.animation_data.nla_tracks.new()
    track.strips.new("Mine", 5, action)
    bpy.ops.srnf.remove_result(object="Twin Bones")
    assert (
        track.strips[0].action == action and not in_the_bin() and "stays, since the NLA track" in capfd.readouterr().out
    )


def test_one_piece_has_no_say_over_the_clips_of_its_character(rigged, keyed, twin, own):
    action, dress = act(), duplicate(twin, linked=False)
    bpy.ops.srnf.transfer(source="Hound", target=dress.name, what="SHAPE_KEYS")
    bpy.ops.srnf.remove_result(object=dress.name)
    assert own.animation_data.action == action and not key_names(dress)


def test_each_result_is_listed_and_can_go_alone(rigged, keyed, twin, own):
    bpy.context.scene.frame_set(4)
    bpy.ops.srnf.transfer(source="Hound Bones", target="Twin Bones", what="SHAPE_KEYS")
    bpy.ops.srnf.transfer(source="Hound Bones", target="Twin Bones")
    for clip in ("First", "Second"):
        rigged.animation_data.action = rigged.animation_data.action.copy()
        rigged.animation_data.action.name = clip
        act()
    first, second = (("action", f"{clip} on Twin Bones") for clip in ("First", "Second"))
    assert results_on(own) == [("pose", "Hound Bones Pose"), ("shape_keys", ""), first, second]
    bpy.ops.srnf.remove_result(object=own.name, what="SHAPE_KEYS")
    bpy.ops.srnf.remove_result(object=own.name, what="ACTION", name=second[1])
    assert results_on(own) == [("pose", "Hound Bones Pose"), first] and own.animation_data.action.name == "Own"
    with pytest.raises(RuntimeError, match=r"no such result.*POSE 'Hound Bones Pose'"):
        bpy.ops.srnf.remove_result(object=own.name, what="RIG")
    with pytest.raises(RuntimeError, match=r"has no 'Rig'. Choose among.*'Shape Keys'"):
        bpy.ops.srnf.restore_result(object=own.name, name="Rig")
    with pytest.raises(RuntimeError, match="bin of 'Hound' is empty"):
        bpy.ops.srnf.restore_result(object="Hound")
    bpy.ops.srnf.restore_result(object=own.name, name="Shape Keys")
    assert "Wave" in key_names(twin) and in_the_bin() == [second[1]]


@pytest.mark.parametrize("use", ["take", "driver"])
def test_a_key_that_the_artists_data_uses_stays(keyed, twin, use, capfd):
    key(keyed, "Run").keyframe_insert("value", frame=1)
    keyed.data.shape_keys.animation_data.action = None  # an idle take of the source's is no use of the copy
    keys()
    if use == "take":
        key(twin, "Wave").keyframe_insert("value", frame=1)
        twin.data.shape_keys.animation_data.action = None
    else:
        driver = add_key(twin, "Mine", coordinates(twin.data.vertices)).driver_add("value").driver
        target = driver.variables.new().targets[0]
        target.id, target.data_path = twin, 'data.shape_keys.key_blocks["Wave"].value'
    bpy.ops.srnf.remove_result(object="Twin")
    assert "Wave" in key_names(twin) and "Run" not in key_names(twin) and "'Wave' stays" in capfd.readouterr().out


def test_keys_twice_update_in_place_and_an_edited_one_comes_back(keyed, twin):
    keys()
    made = offsets(twin, "Wave")
    key(twin, "Wave").data.foreach_set("co", (coordinates(twin.data.vertices) - made).ravel())
    key(twin, "Run").keyframe_insert("value", frame=3)
    keys()
    assert key_names(twin) == ["Basis", "Wave", "Run"] and np.allclose(offsets(twin, "Wave"), made, atol=1e-6)
    assert has_keyframe_at(twin.data.shape_keys.animation_data.action, 3)
    bpy.ops.srnf.restore_result(object="Twin")
    assert key_names(twin) == ["Basis", "Wave", "Run"] and np.allclose(offsets(twin, "Wave"), -made, atol=1e-6)


def test_keys_come_back_after_a_transform_is_applied_or_apart_after_a_subdivision(keyed, twin, capfd):
    keys()
    made = offsets(twin, "Wave")
    bpy.ops.srnf.remove_result(object="Twin")
    select(twin)
    twin.rotation_euler.z = np.pi
    bpy.ops.object.transform_apply()
    bpy.ops.srnf.restore_result()
    assert np.allclose(offsets(twin, "Wave"), made * [-1, -1, 1], atol=1e-5)
    bpy.ops.srnf.remove_result()
    in_edit_mode(twin, lambda: (bpy.ops.mesh.select_all(action="SELECT"), bpy.ops.mesh.subdivide()))
    bpy.ops.srnf.restore_result()
    assert "Wave" in key_names(bpy.context.scene.objects["Twin.001"]) and "other vertices" in capfd.readouterr().out


def test_a_group_that_limits_a_modifier_stays_and_keeps_its_weights_under_a_new_rig(hound, capfd):
    bpy.ops.srnf.auto_rig(target="Hound")
    hound.modifiers.new("Mask", "MASK").vertex_group = "Head"
    head = shown(hound)
    bpy.ops.srnf.remove_result(object="Hound")
    assert hound.vertex_groups.keys() == ["Head"] and "'Head' stays" in capfd.readouterr().out
    bpy.ops.srnf.auto_rig(target="Hound", influences=1)
    assert np.allclose(shown(hound), head, atol=1e-5) and hound.modifiers["Mask"].vertex_group == "Own Head"


def test_a_garment_in_a_second_scene_stays_and_an_edited_one_comes_back(coat, twin, capfd):
    bpy.ops.srnf.transfer(**WEAR, target="Twin")
    first = bpy.data.objects["Coat on Twin"]
    first.modifiers.new("Sculpt", "MULTIRES")
    cape = duplicate(first, linked=False)
    bpy.ops.srnf.transfer(**WEAR, target="Twin")
    assert not bpy.context.scene.objects["Coat on Twin"].modifiers and cape.visible_get()
    bpy.ops.srnf.restore_result(object="Twin")
    assert bpy.context.scene.objects["Coat on Twin"] == first and first.parent == twin
    second = bpy.data.scenes.new("Second")
    second.collection.objects.link(first)
    bpy.ops.srnf.remove_result(object="Twin")
    assert first.name in second.objects and "the scene 'Second'" in capfd.readouterr().out


def test_an_exported_become_goes_and_an_edited_one_comes_back(hound, twin, tmp_path):
    paint(hound, (1, 0, 0))
    become()
    arrival, material = bpy.data.objects["Twin Arrival"], hound.active_material
    arrival.data.vertices[0].co.z += 0.1
    material.node_tree.nodes["Principled BSDF"].inputs["Roughness"].default_value = 0.875
    gltf_of(tmp_path / "become")
    end = shown(arrival, 25, world=True)
    bpy.ops.srnf.remove_result(object="Hound")
    assert scene_objects() == ["Hound", "Twin"] and hound.visible_get() and hound.active_material.name == "Hound Paint"
    bpy.ops.srnf.restore_result(object="Hound")
    assert np.allclose(shown(arrival, 25, world=True), end) and not hound.visible_get()
    assert hound.active_material == material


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
    assert scene_objects() == ["Hound", "Hound Becomes Twin", "Hound.001", "Twin", "Twin Arrival"]


def test_an_animated_slider_stays(hound, twin):
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=1, control="SLIDER")
    hound.keyframe_insert('["srnf_morph"]', frame=3)
    bpy.ops.srnf.remove_result(object="Hound")
    assert "srnf_morph" in hound and addon("scene.curves").played_curves(hound) and not key_names(hound)


def test_a_record_of_a_newer_release_is_refused(hound, twin):
    hound["srnf_record"] = {"version": 99}
    select(hound)
    before = fingerprint()
    for job in (lambda: become(), lambda: bpy.ops.srnf.remove_result(object="Hound")):
        with pytest.raises(RuntimeError, match="newer release"):
            job()
    assert fingerprint() == before
