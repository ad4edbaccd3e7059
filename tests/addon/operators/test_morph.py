import addon_utils
import bpy
import numpy as np
import pytest

from blender_tools import curve_paths, gap, key, key_names, remove_for_good, reopen, round_trip, select, state
from kit.blender.staging import add_key, add_object, coordinates, shown


def test_it_plays_where_the_source_stands_and_ends_as_the_target(hound, bear):
    hound.location, bear.rotation_euler.z, bear.scale = (-2, 1, 0), 2, (1.5, 1.5, 1.5)
    rest = shown(hound)
    select(hound, bear)
    assert bpy.ops.srnf.morph(steps=4, frame_start=10, frame_end=30) == {"FINISHED"}
    assert key_names(hound) == ["Basis", "Morph 1", "Morph 2", "Morph 3", "Morph 4"] and not key_names(bear)
    assert np.allclose(shown(hound, 10), rest) and np.allclose(shown(hound, 1), rest)
    assert np.allclose(shown(hound, 20), coordinates(key(hound, "Morph 2").data), atol=1e-6)
    assert np.allclose(shown(hound, 12), 0.6 * rest + 0.4 * coordinates(key(hound, "Morph 1").data), atol=1e-5)
    assert gap(shown(hound, 40), 1.5 * shown(bear)) < 0.04


@pytest.mark.slow
def test_a_target_modelled_elsewhere_at_another_size(hound, bear_arrays):
    add_object("Far", 100 * bear_arrays[0] * [-1, -1, 1] + [900, 0, 0], bear_arrays[1])
    bpy.ops.srnf.morph(source="Hound", target="Far", steps=1, keep_size=True)
    assert np.linalg.norm(shown(hound, 25) - shown(hound, 1), axis=1).mean() < 0.2


def test_running_again_and_removing_touch_only_our_keys(hound, twin, poses):
    own = add_key(hound, "Morph 2", poses["Wave"])
    own.keyframe_insert("value", frame=3)
    hound.keyframe_insert("location", frame=3)
    before = state()
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=5)
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=2)
    assert key_names(hound) == ["Basis", "Morph 2", "Morph 1", "Morph 2.001"]
    assert len(curve_paths(hound.data.shape_keys)) == 3
    remove_for_good("Hound")
    assert state() == before and curve_paths(hound.data.shape_keys) == ['key_blocks["Morph 2"].value']
    assert curve_paths(hound) == ["location"] * 3


@pytest.mark.parametrize("control", ["KEYFRAMES", "SLIDER"])
def test_remove_result_leaves_no_trace(hound, twin, control):
    before = state()
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=2, control=control)
    remove_for_good("Hound")
    assert state() == before and "srnf_morph" not in hound


def test_a_key_that_the_artist_renamed_or_made_anew_is_theirs(hound, twin):
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=2)
    key(hound, "Morph 1").name = "Keep"
    hound.shape_key_remove(key(hound, "Morph 2"))
    hound.shape_key_add(name="Morph 2")
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=1)
    assert key_names(hound) == ["Basis", "Keep", "Morph 2", "Morph 1"]


def test_along_a_key_limbs_keep_their_length(keyed, poses):
    bpy.ops.srnf.morph(source="Hound", shape_key="Wave", steps=2)
    rest, half = shown(keyed, 1), shown(keyed, 13)
    assert np.allclose(shown(keyed, 25), poses["Wave"], atol=1e-5)
    paw, elbow = (np.linalg.norm(rest - [0.21, -0.5, height], axis=1).argmin() for height in (0, 0.35))
    ours, linear, true = (
        np.linalg.norm(points[paw] - points[elbow]) for points in (half, (rest + poses["Wave"]) / 2, rest)
    )
    assert abs(ours - true) < 0.3 * abs(linear - true)


@pytest.mark.slow
def test_through_several_and_back(hound, twin, bear):
    bpy.ops.srnf.morph(source="Hound", via=[{"name": "Twin"}, {"name": "Bear"}], target="Hound", steps=2, frame_end=31)
    assert np.allclose(shown(hound, 11), shown(twin), atol=1e-5)
    assert gap(shown(hound, 21), shown(bear)) < 0.03
    assert np.allclose(shown(hound, 31), shown(hound, 1), atol=1e-5)


def test_easing(hound, twin):
    bpy.ops.srnf.morph(source="Hound", target="Twin", easing="EASE_IN")
    widths = np.array([np.ptp(shown(hound, frame)[:, 0]) for frame in range(1, 26)])
    assert np.allclose((widths - widths[0]) / (widths[-1] - widths[0]), np.linspace(0, 1, 25) ** 2, atol=0.02)


def test_the_slider_works_after_reopening_without_the_add_on(hound, twin, tmp_path):
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=4, control="SLIDER")
    addon_utils.disable("bl_ext.user_default.srnf")
    try:
        reopen(tmp_path / "slider.blend")
        hound = bpy.data.objects["Hound"]
        for value, name in ((0.0, "Basis"), (0.5, "Morph 2"), (1.0, "Morph 4")):
            hound["srnf_morph"] = value
            hound.update_tag()
            assert np.allclose(shown(hound), coordinates(key(hound, name).data), atol=1e-5)
        assert all(curve.driver.type != "SCRIPTED" for curve in hound.data.shape_keys.animation_data.drivers)
    finally:
        addon_utils.enable("bl_ext.user_default.srnf")


@pytest.mark.parametrize("kind", ["glb", "fbx"])
def test_the_morph_survives_export(keyed, tmp_path, kind):
    bpy.ops.srnf.morph(source="Hound", shape_key="Run", steps=3, frame_start=0, frame_end=24)
    expected, path = [shown(keyed, frame, world=True) for frame in (0, 12, 24)], tmp_path / f"morph.{kind}"
    bpy.context.scene.frame_start, bpy.context.scene.frame_end = 0, 24
    bpy.context.scene.frame_set(0)
    round_trip(path)
    for frame, points in zip((0, 12, 24), expected, strict=True):
        assert gap(points, shown(bpy.data.objects["Hound"], frame, world=True)) < 1e-3


def test_a_shared_mesh_and_its_animation_stay_the_others(keyed, twin):
    key(keyed, "Wave").keyframe_insert("value", frame=1)
    other = keyed.copy()
    bpy.context.scene.collection.objects.link(other)
    keyed.show_only_shape_key = True
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=2)
    assert key_names(other) == ["Basis", "Wave", "Run"] and len(curve_paths(other.data.shape_keys)) == 1
    assert np.allclose(shown(keyed, 25), shown(twin), atol=1e-5)


def test_a_locked_key_stays_and_no_longer_plays(hound, twin):
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=1)
    key(hound, "Morph 1").lock_shape = True
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=1)
    assert key_names(hound) == ["Basis", "Morph 1", "Morph 1.001"] and np.allclose(
        shown(hound, 25), shown(twin), atol=1e-5
    )


def test_the_target_is_read_as_it_is_drawn(hound):
    bpy.ops.mesh.primitive_cube_add()
    cube = bpy.context.object
    cube.modifiers.new("Smooth", "SUBSURF").levels = 3
    cube.hide_viewport = True
    bpy.ops.mesh.primitive_ico_sphere_add(subdivisions=3, radius=2)
    ball = bpy.context.object
    bpy.ops.srnf.morph(source=ball.name, target="Cube", steps=1)
    assert np.allclose(np.linalg.norm(shown(ball, 25), axis=1), 0.85, atol=0.03)


def test_a_hidden_target_keeps_its_scale_after_reopening(hound, twin, tmp_path):
    twin.scale, twin.hide_viewport = (1, 1, 1.3), True
    reopen(tmp_path / "hidden.blend")
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=1)
    start, end = (np.ptp(shown(bpy.data.objects["Hound"], frame)[:, 2]) for frame in (1, 25))
    assert end == pytest.approx(1.3 * start)


@pytest.mark.slow
def test_a_mirrored_target_stays_upright(hound, bear):
    bear.scale.x = -1
    bpy.ops.srnf.morph(source="Hound", target="Bear", steps=1)
    assert np.linalg.norm(shown(hound, 25) - shown(hound, 1), axis=1).mean() < 0.2


def test_a_key_relative_to_ours_keeps_its_effect(hound, twin):
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=1)
    add_key(hound, "Fix", coordinates(key(hound, "Morph 1").data) + 0.01).relative_key = key(hound, "Morph 1")
    remove_for_good("Hound")
    key(hound, "Fix").value = 1
    assert np.allclose(shown(hound) - coordinates(hound.data.vertices), 0.01, atol=1e-6)


def test_keys_that_play_a_linked_action(keyed, twin, tmp_path):
    key(keyed, "Wave").keyframe_insert("value", frame=1)
    animation = keyed.data.shape_keys.animation_data
    bpy.data.libraries.write(str(tmp_path / "library.blend"), {animation.action})
    with bpy.data.libraries.load(str(tmp_path / "library.blend"), link=True) as (offered, wanted):
        wanted.actions = offered.actions
    animation.action = wanted.actions[0]
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=1)
    reopen(tmp_path / "scene.blend")
    assert np.allclose(shown(bpy.data.objects["Hound"], 25), shown(bpy.data.objects["Twin"]), atol=1e-5)
