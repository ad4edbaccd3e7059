"""With no option set, each job gives the right result, and the same from the panel as from a script."""

import bpy
import numpy as np
import pytest

from blender_tools import key, key_names, state
from kit import cast, characters, measures
from kit.blender import playback
from kit.blender.staging import add_key, add_object, add_rig, coordinates, key_pose, shown

WEAR = {"source": "Hound Bones", "target": "Twin", "what": "CLOTHES", "pieces": [{"name": "Coat"}]}


@pytest.mark.parametrize("job", ["morph", "transfer", "auto_rig"])
def test_the_panel_has_the_operators_defaults(job):
    panel = getattr(bpy.context.scene.srnf, job)
    for option in getattr(bpy.ops.srnf, job).get_rna_type().properties:
        if hasattr(option, "default") and hasattr(panel, option.identifier):
            assert getattr(panel, option.identifier) == option.default, option.identifier


def test_a_pose_suits_another_rest_pose(data):
    female, woman = cast.bring_in(bpy, data, "female"), cast.bring_in(bpy, data, "woman", (2, 0, 0))
    pose, own = cast.poses(data)["wave"], cast.subject_of(woman)
    cast.strike(female, cast.subject_of(female).bone_moves(pose))
    bpy.ops.srnf.transfer(source=female.name, target=woman.name)
    assert measures.pose_error(cast.drawn(cast.pieces_of(woman)), own.skinned(own.bone_moves(pose)), own.points) < 2


def test_a_clip_keeps_its_range_unless_frames_are_given(rigged, twin):
    own = add_rig(twin, characters.HOUND)
    key_pose(rigged, {}, 400)
    for options, expected in (({}, (1, 400)), ({"frame_end": 5}, (1, 5)), ({"clip_range": False}, (1, 250))):
        bpy.ops.srnf.transfer(source=rigged.name, target=own.name, what="ACTION", **options)
        assert own.animation_data.action.frame_range[:] == expected


def test_a_clip_plays_alike_after_another_and_over_a_track(rigged, twin):
    own = add_rig(twin, characters.HOUND)
    bpy.ops.srnf.transfer(source=rigged.name, target=own.name, what="ACTION")
    walk, alone = own.animation_data.action, shown(twin, 4)
    own.animation_data.action = None
    for bone in own.pose.bones:
        bone.location.x, bone.scale.y = 1, 2
        bone.keyframe_insert("location"), bone.keyframe_insert("scale")
    own.animation_data.nla_tracks.new().strips.new("Under", 1, own.animation_data.action)
    playback.play(own, walk)
    assert np.allclose(shown(twin, 4), alone, atol=1e-5)


@pytest.mark.parametrize("name", ["female", "woman"])
def test_a_morph_of_keys_alone_walks_on(data, name):
    library, target = playback.library(bpy, data), cast.bring_in(bpy, data, name, (2, 0, 0))
    playback.play(library, playback.clip(bpy, "Walk_Loop"))
    pieces = cast.pieces_of(library)
    heights = [cast.subject_of(rig).height for rig in (library, target)]
    walking = [cast.drawn(pieces, frame) for frame in (12, 20, 28)]
    bpy.ops.srnf.morph(source=library.name, target=target.name, frame_end=9)
    for frame, before in zip((12, 20, 28), walking, strict=True):
        assert np.quantile(np.linalg.norm(cast.drawn(pieces, frame) - before, axis=1), 0.95) < 0.2 + abs(
            heights[0] - heights[1]
        )


def test_a_garment_from_a_mirrored_source_faces_outward(coat, rigged, twin):
    rigged.scale.x = -1
    bpy.ops.srnf.transfer(**WEAR)
    copy = bpy.data.objects["Coat on Twin"]
    points, normals = coordinates(copy.data.vertices), np.array([vertex.normal for vertex in copy.data.vertices])
    assert (
        copy.matrix_world.determinant() > 0
        and np.mean(np.sum(normals * (points - points.mean(axis=0)), axis=1) > 0) > 0.75
    )
    assert key_names(copy) == ["Basis", "Lift"]


def test_a_garment_follows_a_keyframed_key_of_its_wearer(coat, twin):
    fat = add_key(twin, "Fat", coordinates(twin.data.vertices) * [1.3, 1, 1])
    for frame, fat.value in ((1, 0), (9, 1)):
        fat.keyframe_insert("value", frame=frame)
    bpy.ops.srnf.transfer(**WEAR)
    bpy.context.scene.frame_set(9)
    assert key(bpy.data.objects["Coat on Twin"], "Fat").value == 1
    bpy.context.scene.frame_set(1)
    assert key(bpy.data.objects["Coat on Twin"], "Fat").value == 0


@pytest.mark.parametrize("renders", [True, False])
def test_a_hidden_piece_takes_part_if_it_renders(coat, rigged, twin, renders):
    coat.hide_viewport, coat.hide_render = True, not renders
    bpy.ops.srnf.morph(source=rigged.name, target="Twin", steps=1)
    assert ("Morph 1" in key_names(coat)) == renders


@pytest.mark.slow
def test_a_long_action_on_a_dense_mesh_runs(rigged):
    dense = add_object("Dense", *characters.character(characters.HOUND, 0.0105))
    own = add_rig(dense, characters.HOUND)
    key_pose(rigged, {}, 5000)
    assert 5000 * len(dense.data.vertices) > 250_000_000
    bpy.ops.srnf.transfer(source=rigged.name, target=own.name, what="ACTION")
    assert own.animation_data.action.frame_range[1] == 5000


def test_a_moving_become_that_is_too_long_is_refused_before_it_is_read(rigged, twin):
    visited = []
    bpy.app.handlers.frame_change_post.append(watch := lambda *_: visited.append(1))
    try:
        with pytest.raises(RuntimeError, match="limit"):
            bpy.ops.srnf.morph(source=rigged.name, target="Twin", become=True, frame_end=100_000)
    finally:
        bpy.app.handlers.frame_change_post.remove(watch)
    assert len(visited) < 50


@pytest.mark.parametrize("job", [{"what": "POSE"}, {"what": "RIG"}, {"what": "ACTION"}, {}])
def test_a_location_that_is_no_number_is_named(rigged, twin, job):
    rigged.location.x = float("nan")
    before = state()
    with pytest.raises(RuntimeError, match="'Hound Bones' has a NaN"):
        (bpy.ops.srnf.transfer if job else bpy.ops.srnf.morph)(source=rigged.name, target="Twin", **job)
    assert state() == before
