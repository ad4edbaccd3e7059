"""Action from bone to bone: any clip on any rig."""

import bpy
import numpy as np
import pytest
from mathutils import Matrix

from blender_tools import addon, key, reopen, select
from fingerprint import fingerprint
from kit import cast
from kit.blender import playback
from kit.blender.playback import Marks
from kit.blender.staging import add_key, shown

pytestmark = pytest.mark.every_blender


def send(source, target, clip, **more):
    """Both then play it. Returns its frames."""
    bpy.ops.srnf.transfer(source=source.name, target=target.name, what="ACTION", actions=[{"name": clip}], **more)
    return playback.play(source, bpy.data.actions[clip])


def place(rig, bone, frame):
    bpy.context.scene.frame_set(frame)
    return np.array(rig.matrix_world @ rig.pose.bones[bone].head)


def edit(rig, change):
    select(rig)
    bpy.ops.object.mode_set(mode="EDIT")
    change(rig.data.edit_bones)
    bpy.ops.object.mode_set(mode="OBJECT")


def test_limbs_and_fingers_point_as_the_sources_do_on_numbered_bones_in_another_rest_pose(library, data):
    man = cast.bring_in(bpy, data, "man", (2, 0, 0))
    marks = Marks.of(library), Marks.of(man)
    playback.number_bones(man)
    limbs, fingers = playback.errors(bpy, send(library, man, "Punch_Cross"), *marks)
    assert limbs.max() < 4 and len(fingers) == 20 and fingers.max() < 4
    played = addon("scene.curves").active_curves(man)
    assert all(len(curve.keyframe_points) == 1 for curve in played if curve.data_path.endswith("scale"))
    assert sum(len(curve.keyframe_points) - 1 for curve in played) < 4000


def test_an_identical_copy_gets_every_bone_and_the_library_goes_to_a_crowd(library, data, tmp_path):
    select(library, *cast.pieces_of(library))
    bpy.ops.object.duplicate()
    copy, king = next(obj for obj in bpy.context.selected_objects if obj.pose), cast.bring_in(bpy, data, "king")
    for rig in (copy, king):
        rig.animation_data_clear()
    kept = {strip.action for track in library.animation_data.nla_tracks for strip in track.strips}
    bpy.data.batch_remove(set(bpy.data.actions) - kept)
    names = [action.name for action in kept]
    bpy.data.actions["Walk_Loop"].use_frame_range = bpy.data.actions["Walk_Loop"].use_cyclic = True
    bpy.data.actions["Walk_Loop"].frame_end = 32
    select(*cast.pieces_of(copy), *cast.pieces_of(king))
    bpy.ops.srnf.transfer(source=library.name, what="ACTION", all_actions=True, to_selected=True)
    for name in names:
        own, made = bpy.data.actions[name], bpy.data.actions[f"{name} on {copy.name}"]
        assert made.frame_range == own.frame_range and made.use_cyclic == own.use_cyclic
        playback.play(copy, made)
        for frame in playback.play(library, own)[::4]:
            bpy.context.scene.frame_set(frame)
            turns = (a.matrix.inverted() @ b.matrix for a, b in zip(library.pose.bones, copy.pose.bones, strict=True))
            assert max(np.degrees(2 * np.arccos(min(abs(each.to_quaternion().w), 1))) for each in turns) < 1
    select(king, *cast.pieces_of(king))
    bpy.ops.export_scene.gltf(filepath=str(tmp_path / "king.glb"), use_selection=True)
    bpy.ops.wm.read_homefile(use_empty=True)
    cast.imported(bpy, tmp_path / "king.glb")
    assert all(any(each.name.startswith(f"{name} on king rig") for each in bpy.data.actions) for name in names)


@pytest.mark.parametrize("file", ["punch.fbx", "walk.bvh", "jog-folded.bvh"])
def test_a_skeleton_with_no_mesh_is_a_source(data, file):
    king, rig = cast.bring_in(bpy, data, "king"), playback.capture(bpy, data / "clips" / file)
    named = playback.capture(bpy, data / "clips" / "walk.bvh") if "folded" in file else rig
    bpy.ops.srnf.transfer(source=rig.name, target=king.name, what="ACTION", contacts=False)
    frames = playback.play(rig, rig.animation_data.action)
    assert playback.errors(bpy, frames, Marks.of(rig, named.pose.bones.keys()), Marks.of(king))[0].max() < 4
    shapes = np.array([cast.drawn(cast.pieces_of(king), frame) for frame in frames[::3]])
    assert abs(shapes[..., 2].min()) < 0.06 and shapes[..., 2].max() > 1.5


def test_a_bare_skeleton_that_is_no_person_is_refused(rigged, data):
    king = cast.bring_in(bpy, data, "king")
    bpy.data.objects.remove(bpy.data.objects["Hound"])
    edit(rigged, lambda bones: [bones.remove(bone) for bone in list(bones) if "front" in bone.name])
    before = fingerprint()
    with pytest.raises(RuntimeError, match=r"do not read as a person's.*Give it a mesh"):
        bpy.ops.srnf.transfer(source=rigged.name, target=king.name, what="ACTION")
    assert fingerprint() == before


def test_travel_goes_where_it_is_asked_for_also_under_connected_hips(library, data):
    knight = cast.bring_in(bpy, data, "knight")

    def travels(**more):
        frames = send(library, knight, "Roll_RM", **more)
        return [
            np.linalg.norm(place(knight, bone, frames[-1]) - place(knight, bone, frames[0]))
            for bone in ("root", "hips")
        ]

    root, hips = travels()
    assert 1.5 < root < 3 and hips == pytest.approx(root, abs=0.3)
    assert travels(root_motion="HIPS") == pytest.approx([0, hips], abs=0.01)
    assert max(travels(root_motion="IN_PLACE")) < 0.3

    def connect(bones):
        bones["root"].tail, bones["hips"].use_connect = bones["hips"].head, True

    edit(knight, connect)
    assert travels()[1] == pytest.approx(hips, abs=0.01)


def test_contacts_keep_the_grip_and_take_the_arms_out_of_the_body(library, data):
    mage = cast.bring_in(bpy, data, "mage", (2, 0, 0))
    marks, subjects = (Marks.of(library), Marks.of(mage)), [cast.subject_of(each) for each in (library, mage)]

    def figures(contacts):
        joints = playback.watched(bpy, send(library, mage, "Pistol_Reload", contacts=contacts), *marks)
        theirs, ours = (own.wrists(at) / each.height for own, at, each in zip(marks, joints, subjects, strict=True))
        frames = send(library, mage, "Walk_Loop", contacts=contacts)
        (joints,) = playback.watched(bpy, frames, marks[1])
        shake = np.linalg.norm(np.diff(joints[:, marks[1].limbs[1, 1]], 2, axis=0), axis=1).max()
        return np.abs(ours - theirs).mean(), playback.penetration(bpy, frames[::12], mage, subjects[1]), shake

    (grip, sunk, shake), kept = figures(False), figures(True)
    assert kept[0] < 0.025 < grip and kept[1] < sunk / 5 and kept[2] < 2 * shake


def test_a_changed_pair_is_saved_and_serves_another_character_on_that_skeleton(library, data, tmp_path):
    female = cast.bring_in(bpy, data, "female")
    select(library, female)
    bpy.ops.srnf.pair_bones()
    pairs = bpy.context.scene.srnf.bone_pairings[0].pairs
    assert pairs["lowerarm_l"].source == "DEF-forearm.L" and pairs["index_02_r"].source == "DEF-f_index.02.R"
    pairs["lowerarm_l"].use, pairs["upperarm_r"].source = False, "DEF-thigh.R"
    reopen(tmp_path / "shot.blend")
    library, other = bpy.data.objects["library rig"], cast.bring_in(bpy, data, "female", (2, 0, 0))
    bpy.context.scene.frame_set(send(library, other, "Punch_Cross", contacts=False)[8])
    bones, theirs = other.pose.bones, library.pose.bones
    assert np.allclose(bones["lowerarm_l"].matrix_basis, np.eye(4), atol=1e-3)
    assert (bones["lowerarm_r"].head - bones["upperarm_r"].head).angle(
        theirs["DEF-shin.R"].head - theirs["DEF-thigh.R"].head
    ) < 0.02
    bpy.context.scene.srnf.bone_pairings[0].pairs["head"].source = "gone"
    with pytest.raises(RuntimeError, match="'head' is paired with 'gone'"):
        send(library, other, "Punch_Cross")


def test_a_rigify_rig_plays_through_its_controls_by_ik_and_by_fk(library, data, capfd):
    rig = playback.rigified(bpy, cast.bring_in(bpy, data, "man"), basic=True)
    marks = Marks.of(library), Marks.of(rig, [bone.name * bone.name.startswith("DEF-") for bone in rig.pose.bones])
    muted = [each.mute for bone in rig.pose.bones for each in bone.constraints]
    frames = send(library, rig, "Walk_Loop")
    keyed = {curve.data_path.split('"')[1] for curve in addon("scene.curves").active_curves(rig)}
    assert {"hand_ik.L", "forearm_fk.L", "torso"} <= keyed and not any(name[3:4] == "-" for name in keyed)
    assert muted == [each.mute for bone in rig.pose.bones for each in bone.constraints]
    assert "override" not in capfd.readouterr().out
    for value in (0.0, 1.0):
        for bone in (bone for bone in rig.pose.bones if "IK_FK" in bone):
            bone["IK_FK"] = value
        rig.update_tag()
        assert playback.errors(bpy, frames, *marks)[0].max() < 6


def test_a_hand_made_rig_plays_through_its_ik_targets(library, data):
    female = cast.bring_in(bpy, data, "female")
    marks, limbs = Marks.of(library), (("calf_l", "foot_l", -0.5), ("lowerarm_r", "hand_r", 0.5))

    def add_targets(bones):
        for middle, end, behind in limbs:
            for name, head in (
                (f"goal {end}", bones[end].head),
                (f"pole {end}", Matrix.Translation((0, behind, 0)) @ bones[middle].head),
            ):
                bone = bones.new(name)
                bone.head, bone.tail, bone.parent, bone.use_deform = (
                    head,
                    np.add(head, (0, 0, 0.1)),
                    bones["root"],
                    False,
                )
            bones[middle].tail = bones[end].head

    edit(female, add_targets)
    for middle, end, _ in limbs:
        chain = female.pose.bones[middle].constraints.new("IK")
        chain.target, chain.subtarget, chain.chain_count = female, f"goal {end}", 2
        chain.pole_target, chain.pole_subtarget = female, f"pole {end}"

        def miss(angle, chain=chain, bone=female.pose.bones[middle]):
            chain.pole_angle = angle
            bpy.context.view_layer.update()
            return (bone.matrix.col[0] - bone.bone.matrix_local.col[0]).length

        female.animation_data_clear()
        chain.pole_angle = min(np.radians(np.arange(-180, 180, 3)), key=miss)
    assert playback.errors(bpy, send(library, female, "Punch_Cross"), marks, Marks.of(female))[0].max() < 8


def test_an_animal_keeps_the_posture_of_its_own_neck(data):
    wolf, stag = cast.bring_in(bpy, data, "wolf"), cast.bring_in(bpy, data, "stag")
    cast.strike(wolf, np.tile(np.eye(4), (len(wolf.data.bones), 1, 1)))
    rest = cast.subject_of(stag)
    bpy.ops.srnf.transfer(source=wolf.name, target=stag.name, what="ACTION", frame_start=1, frame_end=2)
    above_the_legs = rest.points[:, 2] > 0.6 * rest.height
    offsets = (cast.drawn(cast.pieces_of(stag), 1) - rest.points)[above_the_legs]
    assert np.ptp(offsets, axis=0).max() < 0.01 * rest.height and np.abs(offsets).max() < 0.03 * rest.height


@pytest.mark.parametrize("mixing", ["solo", "influence", "add"])
def test_copied_keys_play_as_blender_mixes_the_sources(hound, twin, poses, mixing):
    wave = add_key(hound, "Wave", poses["Wave"])
    for number, values in enumerate(((0.1, 0.5), (0.4, 0.2))):
        for frame, wave.value in zip((1, 9), values, strict=True):
            wave.keyframe_insert("value", frame=frame)
        data = hound.data.shape_keys.animation_data
        if number == 0:
            addon("scene.curves").assign_action(
                data.nla_tracks.new().strips.new("Under", 1, data.action),
                data.action,
                getattr(data, "action_slot", None),
            )
            data.action = None
    data.nla_tracks[0].is_solo = mixing == "solo"
    data.action_influence, data.action_blend_type = (
        1 - 0.5 * (mixing == "influence"),
        "ADD" if mixing == "add" else "REPLACE",
    )
    bpy.ops.srnf.transfer(source="Hound", target="Twin", what="SHAPE_KEYS", sliders="ANIMATION")
    for frame in (1, 4, 9):
        shown(twin, frame)
        assert key(twin, "Wave").value == pytest.approx(wave.value, abs=2e-3)
