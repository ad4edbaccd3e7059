"""Transfer as bones."""

import bpy
import numpy as np
import pytest

from blender_tools import gap, remove_for_good, reopen, round_trip
from fingerprint import fingerprint
from kit import cast, characters, measures, real_files
from kit.blender.staging import add_rig, shown


def error(obj, frame, name, points, build=characters.BEAR):
    return measures.pose_error(
        shown(obj, frame, world=True), characters.posed(build, points, characters.POSES[name]), points
    )


@pytest.mark.parametrize("kind", ["glb", "fbx"])
def test_the_rig_plays_at_once_and_survives_export(rigged, twin, tmp_path, kind):
    bpy.ops.srnf.transfer(source=rigged.name, target="Twin", what="RIG")
    expected = [shown(twin, frame, world=True) for frame in (1, 4, 7)]
    assert np.abs(expected[2] - expected[0]).max() > 0.5
    bpy.context.scene.frame_end = 7
    bpy.data.batch_remove([rigged, bpy.data.objects["Hound"], rigged.animation_data.action])
    round_trip(tmp_path / f"rig.{kind}")
    (back,) = (obj for obj in bpy.data.objects if obj.type == "MESH")
    assert "shin-front-left" in back.vertex_groups and back.find_armature()
    assert (
        max(gap(points, shown(back, frame, world=True)) for frame, points in zip((1, 4, 7), expected, strict=True))
        < 2e-3
    )


def test_the_bear_gets_the_hounds_bones_collections_constraints_and_actions(rigged, bear, bear_arrays):
    rigged.data.collections.new("Legs").assign(rigged.data.bones["thigh-back-left"])
    constraint = rigged.pose.bones["ear-left"].constraints.new("COPY_ROTATION")
    constraint.target, constraint.subtarget, constraint.influence = rigged, "ear-right", 0
    spare = rigged.animation_data.action.copy()
    spare.name = "Spare"
    bpy.ops.srnf.transfer(source=rigged.name, target="Bear", what="RIG", all_actions=True)
    rig = bear.find_armature()
    assert [(bone.name, bone.parent and bone.parent.name) for bone in rig.data.bones] == [
        (bone.name, bone.parent and bone.parent.name) for bone in rigged.data.bones
    ]
    assert rig.data.collections["Legs"].bones.keys() == ["thigh-back-left"]
    assert (
        rig.pose.bones["ear-left"].constraints[0].target == rig and "Spare on Bear Rig" in rig.animation_data.nla_tracks
    )
    heads = {bone.name: np.array(rig.matrix_world @ bone.head_local - bear.location) for bone in rig.data.bones}
    assert (
        np.mean([np.linalg.norm(heads[bone.name] - bone.start) for bone in characters.skeleton(characters.BEAR)]) < 0.08
    )
    assert np.allclose(heads["paw-back-left"], heads["paw-back-right"] * [-1, 1, 1], atol=2e-3)
    weights = [[member.weight for member in vertex.groups] for vertex in bear.data.vertices]
    assert max(map(len, weights)) <= 4 and np.allclose(list(map(sum, weights)), 1)
    assert error(bear, 4, "Wave", bear_arrays[0]) < 1.5 and error(bear, 7, "Run", bear_arrays[0]) < 1.5


def test_an_ik_rig_keeps_its_feet_on_its_own_targets(rigged, twin):
    bpy.ops.object.mode_set(mode="EDIT")
    goal, paw = rigged.data.edit_bones.new("goal"), rigged.data.edit_bones["paw-front-left"]
    goal.head, goal.tail, goal.use_deform = paw.head, paw.tail, False
    bpy.ops.object.mode_set(mode="OBJECT")
    constraint = rigged.pose.bones["shin-front-left"].constraints.new("IK")
    constraint.target, constraint.subtarget, constraint.chain_count = rigged, "goal", 2
    rigged.animation_data_clear()
    rigged.pose.bones["goal"].location.z = -0.2
    bpy.ops.srnf.transfer(source=rigged.name, target="Twin", what="RIG")
    bones = twin.find_armature().pose.bones
    assert (bones["goal"].head - bones["goal"].bone.head_local).length == pytest.approx(0.2, abs=0.03)
    assert (bones["paw-front-left"].head - bones["goal"].head).length < 0.01


def test_each_mode_names_the_other_and_an_own_rig_goes_to_the_bin_only_when_asked(rigged, twin):
    with pytest.raises(RuntimeError, match=r"'Twin' has no armature.*Action"):
        bpy.ops.srnf.transfer(source="Twin", target=rigged.name, what="RIG")
    with pytest.raises(RuntimeError, match=r"'Twin' has no armature.*Rig"):
        bpy.ops.srnf.transfer(source=rigged.name, target="Twin", what="ACTION")
    own = add_rig(twin, characters.HOUND)
    before = fingerprint()
    with pytest.raises(RuntimeError, match=r"rig of its own.*Overwrite"):
        bpy.ops.srnf.transfer(source=rigged.name, target=own.name, what="RIG")
    for _ in range(2):
        bpy.ops.srnf.transfer(source=rigged.name, target=own.name, what="RIG", overwrite=True)
    assert len(twin.modifiers) == 1 and twin.parent == twin.find_armature() != own
    assert own.name not in bpy.context.scene.objects
    remove_for_good(own.name)
    assert fingerprint() == before


def test_shape_keys_drive_a_linked_rig_with_an_override(keyed, bear, bear_arrays, tmp_path, capfd):
    held, rig = bpy.data.collections.new("Cast"), add_rig(bear, characters.BEAR)
    rig.pose.bones["tail"].rotation_mode = "ZXY"
    held_ear = rig.pose.bones["ear-left"].constraints.new("LIMIT_ROTATION")
    held_ear.owner_space, held_ear.use_limit_x, held_ear.max_x, held_ear.min_x = "LOCAL", True, 0.5, 0.5
    for obj in (rig, bear):
        held.objects.link(obj)
    bpy.data.libraries.write(str(tmp_path / "library.blend"), {held})
    bpy.data.batch_remove([rig, bear, held])
    with bpy.data.libraries.load(str(tmp_path / "library.blend"), link=True) as (_, wanted):
        wanted.collections = ["Cast"]
    wanted.collections[0].override_hierarchy_create(bpy.context.scene, bpy.context.view_layer, do_fully_editable=True)
    keyed.data.shape_keys.key_blocks["Wave"].value = 1
    bpy.ops.srnf.transfer(source="Hound", target="Bear Bones", what="ACTION", frame_start=3, frame_end=3)
    assert "override the new keyframes of 'ear-left'" in capfd.readouterr().out
    reopen(tmp_path / "shot.blend")
    assert error(bpy.context.scene.objects["Bear"], 3, "Wave", bear_arrays[0]) < 1


def test_planted_feet_stay_planted_on_other_legs(data):
    """The king squats."""
    king, female = cast.bring_in(bpy, data, "king"), cast.bring_in(bpy, data, "female", (2, 0, 0))
    frames = range(1, 9)
    poses = [
        {
            role: [angle * frame / 8, 0, 0]
            for side in "LR"
            for role, angle in ((f"thigh.{side}", -60), (f"shin.{side}", 75), (f"foot.{side}", -15))
        }
        for frame in range(8)
    ]
    cast.perform(king, poses, 1, standing=True)
    rest, pieces = cast.subject_of(female).points, cast.pieces_of(female)
    soles = rest[:, 2] < rest[:, 2].min() + 0.01 * np.ptp(rest[:, 2])
    for what in ("ACTION", "ANIMATION", "RIG"):
        bpy.ops.srnf.transfer(
            source=king.name, target=female.name, what=what, frame_start=1, frame_end=8, overwrite=True
        )
        played = np.array([cast.drawn(pieces, frame) for frame in frames])
        assert np.ptp(played[:, soles].mean(axis=1), axis=0).max() < 0.01 * np.ptp(rest[:, 2]), what
        assert np.ptp(played[..., 2].max(axis=1)) > 0.08 * np.ptp(rest[:, 2])
        remove_for_good(female.name)


def test_a_looping_walk_still_loops(data):
    mage, king = cast.bring_in(bpy, data, "mage"), cast.bring_in(bpy, data, "king", (3, 0, 0))
    start, end = real_files.play(bpy, cast.pieces_of(mage)[0], "Walking_A")
    pieces = cast.pieces_of(king)
    for what in ("ACTION", "RIG"):
        bpy.ops.srnf.transfer(
            source=mage.name, target=king.name, what=what, frame_start=start, frame_end=end, overwrite=True
        )
        first, middle, last = (cast.drawn(pieces, frame) for frame in (start, end // 2, end))
        assert np.abs(last - first).max() < 0.002 and np.abs(middle - first).max() > 0.2, what
