"""A rig from nothing, and a copied rig that behaves as its source does."""

import re

import bpy
import numpy as np
import pytest
from mathutils import Quaternion

from blender_tools import addon, gap, remove_for_good, round_trip, select
from fingerprint import fingerprint
from kit import cast, measures
from kit.blender import fused, playback
from kit.blender.playback import Marks
from kit.blender.staging import add_object, shown


def bare(data, name):
    rig = cast.bring_in(bpy, data, name)
    return cast.subject_of(rig), cast.without_rig(bpy, rig)


def test_a_bare_person_gets_mixamos_bones_plays_a_capture_and_exports(data, tmp_path):
    own, witch = bare(data, "witch")
    before = fingerprint()
    bpy.ops.srnf.auto_rig(target=witch.name)
    remove_for_good(witch.name)
    assert fingerprint() == before
    bpy.ops.srnf.auto_rig(target=witch.name, influences=3)
    rig = (pieces := cast.pieces_of(witch))[0].find_armature()
    bones = rig.data.bones
    assert {"Hips", "Spine2", "LeftForeArm", "RightHandIndex1", "LeftHandThumb3", "RightToeBase"} <= set(bones.keys())
    heads = np.array([bones[cast.bone_for(role, bones.keys())].head_local for role in cast.JOINTS])
    assert np.linalg.norm(heads - own.joints[list(map(own.bone, cast.JOINTS))], axis=1).mean() < 0.025 * own.height
    assert np.allclose(
        bones["LeftHandRing2"].head_local, np.multiply(bones["RightHandRing2"].head_local, (-1, 1, 1)), atol=2e-3
    )
    assert max(len(vertex.groups) for piece in pieces for vertex in piece.data.vertices) == 3
    for name, way in (
        ("LeftForeArm", (0, -1, 0)),
        ("RightForeArm", (0, -1, 0)),
        ("LeftLeg", (0, 1, 0)),
        ("RightHandIndex2", (0, 0, -1)),
    ):
        assert (bones[name].matrix_local.to_quaternion() @ Quaternion((1, 0, 0), np.pi / 2)).to_matrix().col[1].dot(
            way
        ) > 0.8, name
    made = cast.subject_of(rig, pieces)
    for pose in cast.poses(data).values():
        assert measures.pose_error(*(each.skinned(each.bone_moves(pose)) for each in (made, own)), own.points) < 1.5
    walk = playback.capture(bpy, data / "clips" / "walk.bvh")
    bpy.ops.srnf.transfer(source=walk.name, target=witch.name, what="ACTION")
    assert playback.errors(bpy, range(1, 33, 4), Marks.of(walk), Marks.of(rig))[0].max() < 5
    expected = cast.drawn(pieces, 9)
    bpy.data.batch_remove([walk, *(each for each in bpy.data.actions if each != rig.animation_data.action)])
    bpy.context.scene.frame_end = 10
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "witch.blend"))
    for kind in ("glb", "fbx"):
        bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "witch.blend"))
        round_trip(tmp_path / f"witch.{kind}")
        assert gap(expected, cast.drawn([obj for obj in bpy.data.objects if obj.type == "MESH"], 9)) < 3e-3, kind


def test_weights_follow_a_joint_that_the_artist_has_moved(data):
    _, king = bare(data, "king")
    bpy.ops.srnf.auto_rig(target=king.name)
    rig = cast.pieces_of(king)[0].find_armature()

    def forearm():
        groups = [(piece, piece.vertex_groups.find("LeftForeArm")) for piece in cast.pieces_of(king)]
        return sum(
            each.weight
            for piece, index in groups
            for vertex in piece.data.vertices
            for each in vertex.groups
            if each.group == index
        )

    before = forearm()
    select(rig)
    bpy.ops.object.mode_set(mode="EDIT")
    rig.data.edit_bones["LeftForeArm"].head.x -= 0.08
    bpy.ops.srnf.auto_rig(target=king.name, keep_bones=True)
    assert forearm() > 1.1 * before and cast.pieces_of(king)[0].find_armature() == rig
    assert not any(group.name.startswith("Own") for piece in cast.pieces_of(king) for group in piece.vertex_groups)


def test_an_animal_gets_its_own_kind_of_skeleton_and_a_thing_is_refused(hound):
    bpy.ops.srnf.auto_rig(target="Hound")
    assert {"LeftFrontFoot", "RightUpLeg", "Tail3", "Neck1"} <= set(hound.find_armature().data.bones.keys())
    bpy.ops.mesh.primitive_uv_sphere_add()
    before = fingerprint()
    with pytest.raises(RuntimeError, match="'Sphere' has no limbs and no long body"):
        bpy.ops.srnf.auto_rig(target="Sphere")
    assert fingerprint() == before


def test_a_garment_is_bound_to_its_wearers_rig(data):
    rig = cast.bring_in(bpy, data, "woman")
    dress = bpy.data.objects["Dress"]
    cast.perform(rig, list(cast.poses(data).values()), 1)
    rest, expected = cast.subject_of(rig), shown(dress, 2, world=True)
    dress.modifiers.clear()
    dress.vertex_groups.clear()
    dress.parent = None
    before = fingerprint()
    bpy.ops.srnf.transfer(source="Body", target="Dress", what="RIG")
    assert dress.find_armature() == rig and len(bpy.data.armatures) == 1
    assert measures.pose_error(shown(dress, 2, world=True), expected, rest.points) < 1
    remove_for_good("Dress")
    assert fingerprint() == before


def _empty(name, place, parent=None):
    empty = bpy.data.objects.new(name, None)
    bpy.context.scene.collection.objects.link(empty)
    empty.parent = parent
    for frame, rise in ((1, 0), (7, 0.25)):
        empty.location = np.add(place, (0, 0, rise))
        empty.keyframe_insert("location", frame=frame)
    return empty


def _constrain(rig, bone, kind, **settings):
    constraint = rig.pose.bones[bone].constraints.new(kind)
    for name, value in settings.items():
        setattr(constraint, name, value)
    return constraint


def _layers(rig):
    data, curves = rig.animation_data, addon("scene.curves")
    strip = data.nla_tracks.new().strips.new("Half", 2, data.action)
    curves.assign_action(strip, data.action, curves.slot_of(data))
    strip.use_animated_influence, data.action = True, None
    strip.influence = 0.5
    strip.keyframe_insert("influence", frame=1)


def _repeat(rig):
    for curve in addon("scene.curves").active_curves(rig):
        curve.modifiers.new("CYCLES").mode_after = "MIRROR"


def _slide(rig, frames=((1, 0), (7, 0.3))):
    for frame, rig.pose.bones["tail"].location.z in frames:
        rig.pose.bones["tail"].keyframe_insert("location", frame=frame)


def _run_on(rig):
    _slide(rig)
    for curve in addon("scene.curves").active_curves(rig):
        if curve.data_path.endswith("location"):
            curve.extrapolation = "LINEAR"
            for point in curve.keyframe_points:
                point.interpolation = "LINEAR"


def _masked(rig):
    hound = rig.children[0]
    hound.vertex_groups.new(name="Mask").add(
        [each.index for each in hound.data.vertices if each.co.y > 0], 1, "REPLACE"
    )
    hound.modifiers[0].vertex_group, hound.modifiers[0].use_deform_preserve_volume = "Mask", True


def _envelopes(rig):
    rig.children[0].vertex_groups.clear()
    rig.children[0].modifiers[0].use_bone_envelopes = True


def _acting(rig):
    _slide(rig)
    action = rig.animation_data.action.copy()
    made = _constrain(
        rig, "tail", "ACTION", action=action, target=_empty("Dial", (0, 0, 0)), transform_channel="LOCATION_Z"
    )
    made.target_space, made.max, made.frame_start, made.frame_end = "WORLD", 0.25, 1, 7
    addon("scene.curves").assign_action(made, action, next(iter(getattr(action, "slots", ())), None))


_KINDS = {
    "stretch to": lambda rig: _constrain(rig, "tail", "STRETCH_TO", target=rig, subtarget="paw-back-left"),
    "ik to an empty": lambda rig: _constrain(
        rig, "shin-front-left", "IK", chain_count=2, target=_empty("Goal", rig.data.bones["shin-front-left"].tail_local)
    ),
    "child of": lambda rig: _constrain(rig, "tail", "CHILD_OF", target=_empty("Hook", (0.2, 0.5, 1))),
    "limit": lambda rig: (
        _slide(rig),
        _constrain(rig, "tail", "LIMIT_LOCATION", owner_space="LOCAL", use_max_z=True, max_z=0.1),
    ),
    "action": _acting,
    "cycles": _repeat,
    "extrapolation": _run_on,
    "nla": _layers,
    "travelling parent": lambda rig: setattr(rig, "parent", _empty("Cart", (0, 0, 0))),
    "mask": _masked,
    "envelopes": _envelopes,
}


@pytest.mark.parametrize("kind", _KINDS)
def test_a_copied_rig_plays_as_its_source_on_a_larger_twin(rigged, hound, hound_arrays, kind):
    _KINDS[kind](rigged)
    shown(hound, 1)
    twin = add_object("Twin", 1.5 * hound_arrays[0], hound_arrays[1], (3, 0, 0))
    shown(hound, 1 if kind == "travelling parent" else 4)
    before = fingerprint()
    bpy.ops.srnf.transfer(source=rigged.name, target="Twin", what="RIG", influences=8)
    for frame in (1, 4, 7, 9):
        misses = np.linalg.norm(shown(twin, frame, world=True) - [3, 0, 0] - 1.5 * shown(hound, world=True), axis=1)
        assert np.quantile(misses, 0.99) < 0.015, frame
    shown(hound, 1 if kind == "travelling parent" else 4)
    remove_for_good("Twin")
    assert fingerprint() == before


@pytest.mark.slow
def test_a_spider_gets_eight_legs_under_a_root_at_its_origin(data):
    spider = cast.without_rig(bpy, cast.bring_in(bpy, data, "spider"))
    bpy.ops.srnf.auto_rig(target=spider.name)
    rig = cast.pieces_of(spider)[0].find_armature()
    assert sum(bool(re.fullmatch(r"(Left|Right)Leg[A-Z]?1", name)) for name in rig.data.bones.keys()) == 8  # noqa: SIM118
    assert [bone.name for bone in rig.data.bones if bone.parent is None] == ["Root"]
    assert rig.data.bones["Root"].head_local.length < 1e-5


def auto_rigged_bones(data, name):
    _, root = bare(data, name)
    bpy.ops.srnf.auto_rig(target=root.name)
    return cast.pieces_of(root)[0].find_armature().data.bones


def test_a_dragon_has_its_head_on_its_neck_and_its_hips_between_its_hind_legs(data):
    bones = auto_rigged_bones(data, "dragon")
    assert bones["Head"].head_local.y < bones["LeftLeg1"].head_local.y < bones["Hips"].head_local.y
    assert bones["LeftLegB1"].parent.name == "Hips" and bones["LeftWing1"].parent.name.startswith("Spine")


def test_a_ghost_is_not_given_a_persons_legs(data):
    bones = auto_rigged_bones(data, "ghost")
    assert "LeftArm1" in bones and "LeftUpLeg" not in bones


def test_the_plates_on_a_beetles_legs_get_no_toes(data):
    bones = auto_rigged_bones(data, "beetle")
    knee_height = bones["LeftLeg2"].head_local.z
    assert all(bone.head_local.z < knee_height for bone in bones if "Toe" in bone.name or "Finger" in bone.name)


def test_a_dress_gets_chains_and_a_low_belly_none(data):
    assert any("Skirt" in bone.name for bone in auto_rigged_bones(data, "formal"))
    assert not any("Skirt" in bone.name for bone in auto_rigged_bones(data, "bunny"))


def test_a_lone_hand_gets_three_joints_in_each_finger_near_its_own(data):
    own, hand = bare(data, "hand")
    bpy.ops.srnf.auto_rig(target=hand.name)
    rig = cast.pieces_of(hand)[0].find_armature()
    assert len(rig.data.bones) == 22
    for finger in ("Index", "Middle", "Ring", "Pinky"):
        joint = own.joints[own.bones.tolist().index(f"{finger.lower()}-finger-phalanx-intermediate")]
        assert np.linalg.norm(joint - rig.matrix_world @ rig.data.bones[f"{finger}2"].head_local) < 0.06 * own.height


@pytest.mark.slow
def test_arms_that_are_fused_to_the_sides_leave_the_trunk_behind(data):
    assert fused.drag(*fused.heavy_man(bpy, data)) < 0.03


def test_the_artist_can_ask_for_a_creatures_rig(hound):
    bpy.ops.srnf.auto_rig(target="Hound", kind="CREATURE")
    assert {"LeftLeg1", "RightLegB1"} <= set(hound.find_armature().data.bones.keys())
