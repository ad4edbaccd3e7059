"""Sweeps and melts as Blender plays them."""

import bpy
import numpy as np
import pytest

from blender_tools import remove_for_good, reopen, round_trip, select
from fingerprint import fingerprint
from kit.blender import rendering
from kit.blender.staging import add_letters, add_object, coordinates, paint, shown

RED, BLUE = (1, 0, 0), (0, 0, 1)


def empty_at(place):
    empty = bpy.data.objects.new("Bite", None)
    bpy.context.scene.collection.objects.link(empty)
    empty.location = place
    return empty


@pytest.mark.parametrize("control", ["KEYFRAMES", "SLIDER"])
def test_a_sweep_changes_shape_and_look_together(hound, twin, control):
    rest = coordinates(hound.data.vertices)
    paint(hound, RED)
    paint(twin, BLUE)
    empty_at(rest[rest[:, 1].argmin()])  # the nose
    bpy.ops.srnf.morph(source="Hound", target="Twin", become=True, sweep="Bite", control=control)
    if control == "SLIDER":
        hound["srnf_morph"] = 0.5
        hound.update_tag()
    middle = shown(hound, 13)
    is_front, is_back = rest[:, 1] < np.quantile(rest[:, 1], 0.15), rest[:, 1] > np.quantile(rest[:, 1], 0.85)
    widths = [np.ptp(middle[rows, 0]) / np.ptp(rest[rows, 0]) for rows in (is_front, is_back)]
    assert widths == pytest.approx([1.2, 1], abs=0.03)

    rendering.set_up(bpy, 48, samples=4)
    twin.hide_render = True
    rendering.aim(bpy, middle, turn=90)
    pixels = rendering.picture(bpy)
    for columns, channel in ((slice(0, 12), 2), (slice(36, 48), 0)):
        drawn = pixels[:, columns][pixels[:, columns, 3] > 0.9]
        assert drawn[:, channel].mean() > 3 * drawn[:, 2 - channel].mean()
    assert rendering.see_through(pixels) < 5


def visible():
    return [obj.name for obj in bpy.context.scene.objects if obj.type in ("MESH", "FONT") and obj.visible_camera]


def test_a_word_melts_into_another_and_plays_from_the_file_and_from_alembic(tmp_path):
    curve = bpy.data.curves.new("Word", "FONT")
    curve.body, curve.extrude = "O", 0.1
    word, other = bpy.data.objects.new("Word", curve), add_letters("II")
    bpy.context.scene.collection.objects.link(word)
    word.rotation_euler.x, other.location.z = np.pi / 2, 5
    paint(word, RED)
    paint(other, BLUE)
    select(word)
    before = fingerprint()
    options = {"source": "Word", "target": "II", "melt": True, "fineness": 40, "frame_end": 5}
    with pytest.raises(RuntimeError, match="lower fineness"):
        bpy.ops.srnf.morph(**options | {"fineness": 5000})
    for _ in range(2):
        bpy.ops.srnf.morph(**options)
    remove_for_good("Word")
    select(word)
    assert fingerprint() == before and not bpy.data.node_groups

    bpy.ops.srnf.morph(**options)
    with pytest.raises(RuntimeError, match="Alembic"):
        bpy.ops.srnf.export(target="Word", filepath=str(tmp_path / "melt.glb"))
    bpy.data.objects.remove(other)
    reopen(tmp_path / "melt.blend")
    for frame, name in (
        (0, "Word"),
        (1, "Word"),
        (2, "Word Melt"),
        (4, "Word Melt"),
        (5, "II Arrival"),
        (9, "II Arrival"),
    ):
        bpy.context.scene.frame_set(frame)
        assert visible() == [name]
    shapes = [shown(bpy.data.objects["Word Melt"], frame, world=True) for frame in (2, 3)]
    rendering.set_up(bpy, 32, samples=2)
    rendering.aim(bpy, shapes[1], turn=0)
    pixels = rendering.picture(bpy, 3)
    red, green, blue, _ = pixels[pixels[..., 3] > 0.9].mean(axis=0)
    assert red == pytest.approx(blue, 0.1) and red > 1.5 * green

    bpy.context.scene.frame_end = 5
    round_trip(tmp_path / "melt.abc")
    played = next(obj for obj in bpy.data.objects if obj.name.startswith("Word_Melt"))
    assert [len(shown(played, frame)) for frame in (2, 3)] == list(map(len, shapes))


def test_a_melt_keeps_up_with_a_character_that_moves(hound, rigged, hound_arrays):
    add_object("Twin", hound_arrays[0], hound_arrays[1], (0, 4, 0))
    expected = shown(hound, 4, world=True)
    bpy.ops.srnf.morph(source=rigged.name, target="Twin", melt=True, fineness=40, frame_start=3, frame_end=13)
    molten = shown(next(obj for obj in bpy.data.objects if obj.name.endswith(" Melt")), 4, world=True)
    gaps = np.linalg.norm(expected[::20, None] - molten, axis=2).min(axis=1)
    assert gaps.max() < 0.06 * np.ptp(expected, axis=0).max()
