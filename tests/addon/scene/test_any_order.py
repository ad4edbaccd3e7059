"""Jobs combine in any order, and a rerun leaves with the rig all that hangs on it."""

import bpy
import numpy as np
import pytest

from blender_tools import gltf_of, has_keyframe_at, in_edit_mode, in_the_bin, results_on, select
from kit import cast, measures
from kit.blender import playback
from kit.blender.staging import polygons, shown
from srnf_core import Mesh


def auto_rig(**options):
    bpy.ops.srnf.auto_rig(target="Twin", **options)
    return bpy.data.objects["Twin"].find_armature()


def dress():
    bpy.ops.srnf.transfer(source="Hound Bones", target="Twin", what="CLOTHES", pieces=[{"name": "Coat"}])


def clip():
    bpy.ops.srnf.transfer(source="Hound Bones", target="Twin", what="ACTION")


def copy_rig():
    bpy.ops.srnf.transfer(source="Hound Bones", target="Twin", what="RIG")


def weight_again():
    auto_rig(keep_bones=True)


@pytest.mark.parametrize(
    "jobs",
    [
        (dress, auto_rig, clip),
        (auto_rig, dress, clip, auto_rig),
        (auto_rig, dress, weight_again, clip),
        (dress, copy_rig),
        (auto_rig, dress, copy_rig),
        (copy_rig, dress, auto_rig, clip),
    ],
    ids=lambda jobs: " ".join(job.__name__ for job in jobs),
)
@pytest.mark.slow
def test_one_rig_moves_the_body_and_its_garment(coat, twin, jobs):
    for job in jobs:
        job()
    rig, garment = twin.find_armature(), bpy.data.objects["Coat on Twin"]
    rig.pose.bones[0].keyframe_insert("location", frame=1)
    rig.pose.bones[0].location.x += 1
    rig.pose.bones[0].keyframe_insert("location", frame=7)
    for piece in (twin, garment):
        assert [each.object for each in piece.modifiers] == [rig] and piece.parent == rig
        assert set(piece.vertex_groups.keys()) <= set(rig.data.bones.keys())
    body = Mesh(shown(twin, 7, world=True), polygons(twin))
    assert np.abs(body.vertices - shown(twin, 1, world=True)).max() > 0.5
    assert measures.surface_distances(shown(garment, 7, world=True), body.vertices, body.faces).max() < 0.06
    bpy.ops.srnf.remove_result(object="Twin", what="RIG")
    assert garment.parent == twin and not (garment.modifiers or garment.vertex_groups)
    assert results_on(twin) == [("clothes", "Coat on Twin")]


def test_auto_rig_again_keeps_clips_props_added_bones_and_the_pose(rigged, twin):
    rig = auto_rig()
    clip()
    action, rig.animation_data.action = rig.animation_data.action, None
    bpy.ops.mesh.primitive_cube_add(size=0.2)
    sword = bpy.context.object
    sword.parent, sword.parent_type, sword.parent_bone = rig, "BONE", "Head"

    def edit():
        rig.data.edit_bones["Head"].tail.z += 0.3
        rig.data.edit_bones.new("Mine").tail = 0, 0, 1

    in_edit_mode(rig, edit)
    for bone in rig.pose.bones:
        bone.matrix_basis.identity()
    held = shown(sword, world=True)
    rig.pose.bones["Tail1"].rotation_quaternion.x = 0.25
    bpy.ops.srnf.auto_rig(target=rig.name)
    assert twin.find_armature() == rig and "Mine" in rig.data.bones and ("action", action.name) in results_on(rig)
    assert rig.pose.bones["Tail1"].rotation_quaternion.x == 0.25
    assert (
        sword.parent_bone == "Head" and not sword.modifiers and np.allclose(shown(sword, world=True), held, atol=1e-4)
    )


def test_weight_again_leaves_locked_groups_and_the_modifier(twin):
    auto_rig()
    twin.vertex_groups["Head"].add([0], 0.25, "REPLACE")
    twin.vertex_groups["Head"].lock_weight = twin.modifiers[0].use_deform_preserve_volume = True
    weight_again()
    assert twin.vertex_groups["Head"].weight(0) == 0.25 and twin.modifiers[0].use_deform_preserve_volume
    assert sum(member.weight for member in twin.data.vertices[0].groups) == pytest.approx(1)


@pytest.mark.parametrize("job", ["auto_rig", "transfer"])
def test_a_rig_with_overwrite_moves_nothing_and_exports_with_one_skin(data, job, tmp_path):
    king, witch = cast.bring_in(bpy, data, "king", (2, 0, 0)), cast.bring_in(bpy, data, "witch")
    pieces, rest = cast.pieces_of(witch), cast.subject_of(witch).points
    options = {"source": king.name, "what": "RIG"} if job == "transfer" else {}
    getattr(bpy.ops.srnf, job)(target=witch.name, overwrite=True, **options)
    rig = pieces[0].find_armature()
    rig.data.pose_position = "REST"
    assert rig != witch and np.allclose(cast.drawn(pieces), rest, atol=1e-4)
    select(*rig.children_recursive, rig)
    exported = gltf_of(tmp_path / "witch", use_selection=True)
    assert [node["skin"] for node in exported["nodes"] if "mesh" in node] == [0] * len(pieces)


def test_shoes_do_not_change_how_a_mascot_is_read(data):
    man, library = cast.bring_in(bpy, data, "man", (2, 0, 0)), playback.library(bpy, data)
    banana = cast.imported(bpy, data / "guests" / "people" / "banana.glb")
    pieces, sitting = cast.pieces_of(banana), []
    for _ in range(2):
        chosen = [{"name": playback.clip(bpy, "Sitting_Idle_Loop").name}]
        bpy.ops.srnf.transfer(source=library.name, target=banana.name, what="ACTION", actions=chosen)
        sitting.append(cast.drawn(pieces, 5))
        bpy.ops.srnf.transfer(source=man.name, target=banana.name, what="CLOTHES", pieces=[{"name": "Shoes"}])
    assert np.allclose(*sitting, atol=1e-4)


def test_an_edited_clip_comes_back_with_its_rig_when_everything_was_removed(rigged, twin):
    rig = auto_rig()
    clip()
    rig.pose.bones["Head"].keyframe_insert("location", frame=50)
    name = rig.animation_data.action.name
    bpy.ops.srnf.remove_result(object="Twin Rig")
    assert in_the_bin() == ["Rig", name]
    bpy.ops.srnf.restore_result(object="Twin", name=name)
    assert twin.find_armature() == rig and has_keyframe_at(rig.animation_data.action, 50) and not in_the_bin()
