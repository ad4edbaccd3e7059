"""Animators' own scenes: what jobs must leave alone, and what they must carry over."""

import bpy
import numpy as np
import pytest

from blender_tools import addon, key, offsets, remove_for_good, select
from fingerprint import fingerprint
from kit import characters
from kit.blender.staging import add_key, add_object, add_rig, coordinates, key_pose, paint, shown


def to_nla(block, start):
    data = block.animation_data
    strip = data.nla_tracks.new().strips.new("Strip", start, data.action)
    data.action = None
    return strip


@pytest.fixture
def busy(rigged, keyed, twin, hound_arrays):
    """Two rigged and keyed characters with NLA, a driver and unkeyed changes; a bare one on a shared mesh."""
    own, bare = add_rig(twin, characters.HOUND), add_object("Bare", hound_arrays[0] * 0.8, hound_arrays[1], (4, 0, 0))
    bpy.context.scene.collection.objects.link(bare.copy())
    key_pose(own, characters.POSES["Wave"], 2)
    to_nla(own, 1)
    key_pose(own, {}, 1)
    for obj in (keyed, twin):
        paint(obj, (1, 0, 0))
        obj.keyframe_insert("scale", frame=10)
    add_key(twin, "Own", coordinates(twin.data.vertices) * 1.01)
    for block in (key(keyed, "Wave"), key(twin, "Own")):
        block.keyframe_insert("value", frame=1)
        block.keyframe_insert("value", frame=10)
    key(keyed, "Run").driver_add("value").driver.expression = "frame / 100"
    lamp = bpy.data.objects.new("Lamp", bpy.data.lights.new("Lamp", "POINT"))
    bpy.context.scene.collection.objects.link(lamp)
    lamp.keyframe_insert("location", frame=1)
    bpy.context.scene.frame_set(3)
    lamp.location.z, key(keyed, "Wave").value, rigged.pose.bones["tail"].rotation_quaternion.x = 5, 0.3, 0.2
    select(lamp, rigged)
    bpy.ops.object.mode_set(mode="POSE")
    bpy.context.view_layer.update()


PAIR, RANGE = {"source": "Hound Bones", "target": "Twin Bones"}, {"frame_start": 1, "frame_end": 3}
GROUP = {"collection": "Group"}
JOBS = {
    "morph": ("morph", {**PAIR, "steps": 2, "frame_end": 50}, "Hound Bones"),
    "become": ("morph", {**PAIR, "steps": 2, "become": True, "control": "SLIDER"}, "Hound Bones"),
    "become, shared": ("morph", {"source": "Bare", "target": "Twin", "steps": 1, "become": True}, "Bare"),
    "pose": ("transfer", PAIR, "Twin Bones"),
    "keys": ("transfer", {**PAIR, "what": "SHAPE_KEYS", "sliders": "ANIMATION"}, "Twin Bones"),
    "animation": ("transfer", {**PAIR, **RANGE, "what": "ANIMATION"}, "Twin Bones"),
    "action": ("transfer", {**PAIR, **RANGE, "what": "ACTION"}, "Twin Bones"),
    "rig": ("transfer", {**PAIR, "target": "Bare", "what": "RIG", "all_actions": True}, "Bare"),
    "sphere": ("sphere_map", {"source": "Bare", "levels": 1}, "Bare"),
    "match": ("match", PAIR, None),
    **{name: (name, GROUP, None) for name in ("mean_shape", "blend", "modes", "random_variations")},
}


@pytest.mark.parametrize("name", JOBS)
def test_a_job_that_fails_or_is_cancelled_or_removed_leaves_the_scene_as_it_was(busy, name, monkeypatch):
    group = bpy.data.collections.new("Group")
    for member in ("Hound", "Twin"):
        group.objects.link(bpy.data.objects[member])
    (operator, options, holder), before = JOBS[name], fingerprint()
    run, worker, running = getattr(bpy.ops.srnf, operator), addon("backend").Worker, addon("operators.job").Run
    start, advance = worker.start, running.advance
    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="The worker"):
        patch.setattr(worker, "start", lambda self, *arguments: (self._process.kill(), start(self, *arguments)))
        run(**options)
    assert fingerprint() == before
    with monkeypatch.context() as patch:
        patch.setattr(running, "advance", lambda self, _: advance(self, 0.002) or True)  # Esc, while it reads
        run(**options)
    assert fingerprint() == before
    if holder or operator == "match":
        run(**options)
        assert fingerprint() != before
        remove_for_good(holder) if holder else bpy.ops.srnf.hide_match(**PAIR)
        assert fingerprint() == before


def test_strips_samples_modifiers_and_correctives_arrive(keyed, twin, poses):
    keys, curves = keyed.data.shape_keys, addon("scene.curves")
    for frame, value in ((1, 0), (9, 1)):
        key(keyed, "Wave").value = value
        key(keyed, "Wave").keyframe_insert("value", frame=frame)
    strip = to_nla(keys, 5)
    strip.scale, strip.blend_in = 2, 3
    for frame, value in ((1, 0), (5, 0.6)):
        key(keyed, "Run").value = value
        key(keyed, "Run").keyframe_insert("value", frame=frame)
    curves.active_curves(keys)[0].convert_to_samples(1, 6)
    curves.add_envelope_points(
        curves.active_curves(keys)[0].modifiers.new("ENVELOPE"), [(3, -0.5, 0.9), (12.5, -1.2, 0.7)]
    )
    driver = add_key(keyed, "Fix", poses["Run"]).driver_add("value").driver
    driver.type, target = "AVERAGE", driver.variables.new().targets[0]
    target.id_type, target.id, target.data_path = "KEY", keys, 'key_blocks["Wave"].value'
    bpy.ops.srnf.transfer(source="Hound", target="Twin", what="SHAPE_KEYS", sliders="ANIMATION")
    points = curves.active_curves(twin.data.shape_keys)[0].modifiers[0].control_points
    assert np.allclose([(each.frame, each.min, each.max) for each in points], [(3, -0.5, 0.9), (12.5, -1.2, 0.7)])
    for frame in (1, 3, 6, 12, 20, 30):
        bpy.context.scene.frame_set(frame)
        assert [each.value for each in twin.data.shape_keys.key_blocks[1:]] == pytest.approx(
            [each.value for each in keys.key_blocks[1:]], abs=1e-4
        )
    assert twin.data.shape_keys.animation_data.drivers[0].driver.variables[0].targets[0].id == twin.data.shape_keys


def test_a_step_plays_every_frame_of_a_simulation(hound, twin):
    select(hound)
    bpy.ops.rigidbody.object_add()
    bpy.ops.srnf.transfer(source="Hound", target="Twin", what="ANIMATION", frame_start=1, frame_end=13, frame_step=6)
    assert offsets(twin, "Frame 13")[:, 2].mean() == pytest.approx(-9.81 * 0.5**2 / 2, rel=0.15)


def test_time_stretching(rigged, twin):
    bpy.context.scene.render.frame_map_new = 200
    bpy.ops.srnf.transfer(
        source=rigged.name, target="Twin", what="ANIMATION", frame_start=2, frame_end=14, frame_step=6
    )
    assert np.allclose(shown(twin, 8) - coordinates(twin.data.vertices), offsets(twin, "Frame 8"), atol=1e-5)
    assert np.ptp(offsets(twin, "Frame 8")[:, 2]) > 0.3


def test_tweak_mode_is_named_where_it_would_take_the_keyframes(keyed, twin):
    key(keyed, "Wave").keyframe_insert("value", frame=1)
    strip, data = to_nla(keyed.data.shape_keys, 1), keyed.data.shape_keys.animation_data
    data.nla_tracks.active, strip.select = data.nla_tracks[0], True
    data.use_tweak_mode = True
    with pytest.raises(RuntimeError, match="Leave tweak mode"):
        bpy.ops.srnf.morph(source="Hound", target="Twin")
    bpy.ops.srnf.transfer(source="Hound", target="Twin", what="SHAPE_KEYS", sliders="ANIMATION")
    assert len(twin.data.shape_keys.animation_data.nla_tracks) == 1
