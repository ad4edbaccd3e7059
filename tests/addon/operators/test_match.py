import bpy
import numpy as np
import pytest

from blender_tools import addon, key, remove_for_good, reopen
from kit import cast
from kit.blender.staging import coordinates, shown

PAIR = {"source": "Hound", "target": "Bear"}


def pair(source="Hound", target="Bear"):
    return addon("scene.pairs").Pair(
        *(addon("scene.characters").Character.of(bpy.data.objects[name]) for name in (source, target))
    )


def status():
    bpy.context.view_layer.update()
    return addon("ui.panels").match_status(pair())["text"]


def colours(obj):
    return np.array([entry.color for entry in obj.data.color_attributes["SRNF Match"].data])


def extreme(obj, direction):
    return int((coordinates(obj.data.vertices) @ direction).argmax())


def test_both_meshes_show_the_same_colours_until_hidden(hound, bear):
    hound.data.color_attributes.active_color = hound.data.color_attributes.new("Paint", "BYTE_COLOR", "CORNER")
    bpy.ops.srnf.match(**PAIR)
    for direction in ([0, 1, 0], [0, -1, 0], [1, 1, -3]):
        assert np.allclose(
            colours(hound)[extreme(hound, direction)], colours(bear)[extreme(bear, direction)], atol=0.15
        )
    assert colours(bear)[:, :3].std(axis=0).min() > 0.1
    bpy.ops.srnf.hide_match(**PAIR)
    assert hound.data.color_attributes.keys() == ["Paint"] == [hound.data.color_attributes.active_color_name]
    assert not bear.data.color_attributes and status().startswith("Matched")


def test_the_colours_stay_out_of_renders_and_the_panel_works_in_edit_mode(hound, bear):
    bpy.ops.srnf.match(**PAIR)
    assert not bear.data.color_attributes.default_color_name
    bpy.context.view_layer.objects.active = bear
    bpy.ops.object.mode_set(mode="EDIT")
    assert "stale" in status()


@pytest.mark.slow
def test_doubtful_regions_are_red(hound):
    bpy.ops.mesh.primitive_ico_sphere_add(subdivisions=3)
    bpy.context.object.name = "Bear"
    bpy.ops.srnf.match(**PAIR)
    assert (colours(hound)[:, :3] == [1, 0, 0]).all(axis=1).mean() > 0.1 and status().startswith("Doubtful")


def test_landmarks_are_mirrored_met_and_removed(hound, bear):
    paws = [extreme(obj, [1, -1, -3]) for obj in (hound, bear)]
    bpy.ops.srnf.add_landmark(**PAIR, source_vertex=paws[0], target_vertex=paws[1], mirror=True)
    landmarks = pair().landmarks()
    assert np.array_equal(pair("Bear", "Hound").landmarks(), landmarks[:, ::-1])
    assert np.allclose(shown(bear)[landmarks[1, 1]], shown(bear)[paws[1]] * [-1, 1, 1], atol=0.03)
    for options, words in (
        ({"source_vertex": paws[0]}, "already holds landmark 1"),
        ({"target_vertex": 10**6}, "'Bear' has no vertex"),
    ):
        with pytest.raises(RuntimeError, match=words):
            bpy.ops.srnf.add_landmark(**PAIR, **options)
    bpy.ops.srnf.morph(**PAIR, steps=1)
    assert np.allclose(
        coordinates(key(hound, "Morph 1").data)[landmarks[:, 0]], shown(bear)[landmarks[:, 1]], atol=1e-6
    )
    bpy.ops.srnf.remove_landmark(**PAIR, number=1)
    assert np.array_equal(pair().landmarks(), landmarks[1:]) and status().startswith("Stale")


@pytest.mark.slow
def test_the_match_is_kept_reused_and_goes_stale(keyed, bear, tmp_path):
    assert status() == "Not matched yet"
    bpy.ops.srnf.match(**PAIR)
    bpy.context.scene.srnf.pairs[0].confidence = 0.75  # a new match would overwrite this
    reopen(tmp_path / "kept.blend")
    bpy.data.objects["Bear"].rotation_euler.z = 1
    bpy.ops.srnf.transfer(**PAIR, what="SHAPE_KEYS")
    bpy.ops.srnf.morph(source="Bear", target="Hound", steps=1)
    assert status() == "Matched, confidence 75%"
    key(bpy.data.objects["Bear"], "Basis").data[0].co.x += 0.01
    assert status().startswith("Stale")
    bpy.ops.srnf.match(**PAIR)
    assert status().startswith("Matched") and pair().confidence != 0.75


def test_a_landmark_keeps_its_place_when_vertices_are_renumbered(hound, bear):
    bpy.ops.srnf.add_landmark(**PAIR, source_vertex=3, target_vertex=extreme(bear, [0, 1, 0]))
    bear.modifiers.new("Fewer", "DECIMATE").ratio = 0.5
    bear.data = bpy.data.meshes.new_from_object(bear.evaluated_get(bpy.context.evaluated_depsgraph_get()))
    points = coordinates(bear.data.vertices)
    assert points[pair().landmarks()[0, 1], 1] > points[:, 1].max() - 0.05


def test_a_deleted_object_is_not_kept_in_the_file_by_its_landmarks(hound, bear, tmp_path):
    bpy.ops.srnf.add_landmark(**PAIR)
    bpy.context.scene.collection.objects.unlink(bear)
    reopen(tmp_path / "kept.blend")
    assert bpy.data.objects.keys() == ["Hound"]


def test_scene_format_1(fixtures):
    """The file is from the first release, and is never made again."""
    bpy.ops.wm.open_mainfile(filepath=str(fixtures / "scene-1.blend"))
    assert pair().landmarks().tolist() == [[2, 2]] and status().startswith("Matched")
    stored = bpy.context.scene.srnf.pairs[0].match
    bpy.ops.srnf.morph(**PAIR, steps=3)
    assert bpy.context.scene.srnf.pairs[0].match == stored
    assert len(bpy.data.objects["Hound"].data.shape_keys.key_blocks) == 4
    remove_for_good("Hound")
    assert bpy.data.objects["Hound"].data.shape_keys is None


def test_show_anatomy_paints_each_side_alike_on_both_and_names_the_bodies(hound, bear, capfd):
    bpy.ops.srnf.match(source="Hound", target="Bear", anatomy=True)
    assert "'Bear' is a four-legged animal" in capfd.readouterr().out and not bpy.context.scene.srnf.pairs
    for obj in (hound, bear):
        points = np.array([vertex.co for vertex in obj.data.vertices])
        colours = np.array([each.color for each in obj.data.color_attributes["SRNF Match"].data])
        paws = points[:, 2] < 0.2
        assert (colours[paws, :3].argmax(axis=1) == np.where(points[paws, 0] > 0, 1, 2)).all()


def test_moving_a_character_does_not_move_its_match(data):
    king, witch = (cast.bring_in(bpy, data, name) for name in ("king", "witch"))
    ends = []
    for place in ((0, 0, 0), (1.1, 0.3, 0)):
        king.location = place
        bpy.context.scene.srnf.pairs.clear()
        bpy.ops.srnf.morph(source=king.name, target=witch.name, steps=1)
        ends.append(cast.drawn(cast.pieces_of(king), 25) - place)
    assert np.linalg.norm(ends[1] - ends[0], axis=1).mean() < 1e-4
