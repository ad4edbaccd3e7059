"""Remove Result and Restore give a character that works, whatever the artist did in between."""

import bpy
import numpy as np
import pytest

from blender_tools import curves_of, gap, in_the_bin, results_on, select
from kit import characters
from kit.blender.staging import add_key, add_rig, shown


def auto_rig(target="Twin", **options):
    bpy.ops.srnf.auto_rig(target=target, **options)
    return bpy.data.objects["Twin"].find_armature()


def transfer(what, target="Twin", **options):
    bpy.ops.srnf.transfer(source="Hound Bones", target=target, what=what, **options)


def dress():
    transfer("CLOTHES", pieces=[{"name": "Coat"}])


def add_empty(name):
    empty = bpy.data.objects.new(name, None)
    bpy.context.scene.collection.objects.link(empty)
    return empty


def in_the_world(obj, frame=None):
    bpy.context.view_layer.update()
    return shown(obj, frame, world=True)


def motion_of(obj):
    return np.abs(in_the_world(obj, 7) - in_the_world(obj, 1)).max()


def joints_within(mesh):
    """The joints of its rig, as shares of its bounding box."""
    points, rig = in_the_world(mesh), mesh.find_armature()
    joints = np.array([rig.matrix_world @ bone.head_local for bone in rig.data.bones])
    return (joints - points.min(axis=0)) / np.ptp(points, axis=0)


def apply_transforms(mesh):
    select(mesh)
    bpy.ops.object.transform_apply()


def move(mesh):
    mesh.location.x += 2


def move_its_parent(mesh):
    mesh.parent.location.x += 2


@pytest.mark.parametrize("edit", [apply_transforms, move, move_its_parent])
def test_a_restored_rig_stands_inside_its_body(twin, edit):
    twin.parent, twin.scale = add_empty("Holder"), (2, 2, 2)
    auto_rig()
    before = joints_within(twin)
    bpy.ops.srnf.remove_result(object="Twin")
    edit(twin)
    bpy.ops.srnf.restore_result(object="Twin")
    assert np.abs(joints_within(twin) - before).max() < 1e-3


def test_the_own_rig_comes_back_to_where_the_character_is_now(twin):
    own = add_rig(twin, characters.HOUND)
    before = joints_within(twin)
    auto_rig(own.name, overwrite=True).location.x += 5
    points = in_the_world(twin)
    bpy.ops.srnf.remove_result(object="Twin")
    assert twin.find_armature() == own
    assert gap(in_the_world(twin), points) < 1e-4
    assert np.abs(joints_within(twin) - before).max() < 1e-3


def test_a_duplicate_stays_where_it_is_when_its_rig_goes(twin):
    rig = auto_rig(add_rig(twin, characters.HOUND).name, overwrite=True)
    select(twin, rig)
    bpy.ops.object.duplicate()
    copy = bpy.data.objects["Twin.001"]
    copy.parent.location.x += 3
    points = in_the_world(copy)
    bpy.ops.srnf.remove_result(object=copy.name)
    assert copy.parent is None
    assert gap(in_the_world(copy), points) < 1e-4


def test_a_rig_in_an_excluded_collection_is_rebuilt_there(twin):
    rig, rigs = auto_rig(), bpy.data.collections.new("Rigs")
    bpy.context.scene.collection.children.link(rigs)
    rigs.objects.link(rig)
    bpy.context.scene.collection.objects.unlink(rig)
    bpy.context.view_layer.layer_collection.children["Rigs"].exclude = True
    assert auto_rig() == rig
    assert rig.users_collection == (rigs,)


def test_a_new_rig_does_not_hang_on_the_socket_of_a_prop(twin):
    own, socket = add_rig(twin, characters.HOUND), add_empty("Socket")
    socket.parent, socket.parent_type, socket.parent_bone = own, "BONE", own.data.bones[0].name
    bpy.ops.mesh.primitive_cube_add(size=0.1)
    bpy.context.object.name, bpy.context.object.parent = "Axe", socket
    assert auto_rig(own.name, overwrite=True).parent is None


def test_a_restored_garment_moves_with_a_rig_that_came_later(coat, twin):
    dress()
    bpy.ops.srnf.remove_result(object="Twin")
    auto_rig()
    transfer("ACTION")
    bpy.ops.srnf.restore_result(object="Twin", name="Coat on Twin")
    assert bpy.data.objects["Coat on Twin"].find_armature() == twin.find_armature()
    assert motion_of(bpy.data.objects["Coat on Twin"]) > 0.01


def test_a_restored_rig_moves_a_garment_that_came_later(coat, twin):
    rig = auto_rig()
    bpy.ops.srnf.remove_result(object="Twin")
    dress()
    bpy.ops.srnf.restore_result(object="Twin", name="Rig")
    assert bpy.data.objects["Coat on Twin"].find_armature() == rig
    assert bpy.data.objects["Coat on Twin"].vertex_groups


def test_clips_go_to_the_bin_and_come_back_with_the_bones_that_they_move(rigged, twin):
    transfer("RIG")
    posed = in_the_world(twin, 7)
    rig = auto_rig()
    assert results_on(rig) == [("rig", "")]
    bpy.ops.srnf.restore_result(object="Twin")
    assert gap(in_the_world(twin, 7), posed) < 1e-4


def test_older_weights_bring_their_bones_back(rigged, twin):
    rig = auto_rig()
    auto_rig(keep_bones=True)
    (weights,) = (collection.name for collection in bpy.data.collections)
    transfer("RIG")
    bpy.ops.srnf.restore_result(name=weights)
    assert set(twin.vertex_groups.keys()) <= set(rig.data.bones.keys())


def drive_a_key(mesh, rig):
    driver = add_key(mesh, "Corrective", shown(mesh) * 1.01).driver_add("value").driver
    driver.variables.new().targets[0].id = rig


def hook(mesh, rig):
    mesh.modifiers.new("Hook", "HOOK").object = rig


@pytest.mark.parametrize("use", [drive_a_key, hook])
def test_an_own_rig_that_the_character_still_reads_stays(twin, use):
    own = add_rig(twin, characters.HOUND)
    use(twin, own)
    auto_rig(own.name, overwrite=True)
    assert own.name in bpy.context.scene.objects


def test_no_exporter_finds_our_clip_on_an_own_rig_in_the_bin(rigged, twin):
    own = add_rig(twin, characters.HOUND)
    transfer("ACTION", own.name)
    action = own.animation_data.action
    transfer("RIG", own.name, overwrite=True)
    assert not any(curve.data_path.startswith("pose.") for curve in curves_of(action))


def test_a_restored_clip_follows_bones_that_were_renamed(rigged, twin):
    own = add_rig(twin, characters.HOUND)
    transfer("ACTION", own.name)
    posed = in_the_world(twin, 7)
    bpy.ops.srnf.remove_result(object=own.name)
    for bone in list(own.data.bones):
        bone.name = f'DEF "{bone.name}"'
    bpy.ops.srnf.restore_result(object=own.name)
    assert gap(in_the_world(twin, 7), posed) < 1e-4


def test_restore_from_another_scene_is_refused(twin):
    auto_rig()
    bpy.ops.srnf.remove_result(object="Twin")
    bpy.context.window.scene = bpy.data.scenes.new("Other")
    with pytest.raises(RuntimeError, match="Switch to that scene"):
        bpy.ops.srnf.restore_result(name="Rig")
    assert len(in_the_bin()) == 1
