import bpy
import numpy as np
import pytest

import srnf_core as srnf
from blender_tools import offsets
from kit import cast, measures, real_files
from kit.blender.staging import coordinates, shown
from srnf_core.api.correspondence import match_of

CHARACTERS = (
    "bird-animations bird-eagle fox-animations fox-dog fox-panda human-male human-zombie model-dragon model-spider"
)


def edge_lengths(obj, points):
    edges = np.array([edge.vertices for edge in obj.data.edges])
    return np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)


@pytest.mark.parametrize("name", CHARACTERS.split())
def test_each_character_serves_as_a_target(data, name):
    source = real_files.import_character(bpy, data, "human-zombie" if "human" in name else "fox-animations")
    target = real_files.import_character(bpy, data, name)
    for bone in source.find_armature().pose.bones:
        bone.rotation_quaternion = 1, 0.06, 0, 0
    if source.find_armature().animation_data:
        source.find_armature().animation_data_clear()
    bpy.ops.srnf.transfer(source=source.name, target=target.name)
    rest, moves = coordinates(target.data.vertices), offsets(target, target.data.shape_keys.key_blocks[-1].name)
    assert np.linalg.norm(moves, axis=1).mean() > 0.01 * np.ptp(rest)
    assert np.median(np.abs(np.log(edge_lengths(target, rest + moves) / edge_lengths(target, rest)))) < 0.1
    _, first, spot = np.unique(rest, axis=0, return_index=True, return_inverse=True)
    assert np.abs(moves - moves[first][spot.ravel()]).max() < 1e-3 * np.ptp(rest)  # the seams


@pytest.mark.parametrize(
    "names", [("fox-animations", "fox-dog"), ("fox-animations", "fox-panda"), ("bird-animations", "bird-eagle")]
)
def test_bone_agreement(data, names):
    assert real_files.bone_agreement(*(real_files.import_character(bpy, data, name) for name in names)) >= 0.85


@pytest.mark.parametrize("clip", ["Walk", "Run"])
def test_the_foxs_clips_play_on_the_dog(data, clip):
    fox, dog = (real_files.import_character(bpy, data, name) for name in ("fox-animations", "fox-dog"))
    (start, end), floor = real_files.play(bpy, fox, clip), shown(dog, world=True)[:, 2].min()
    bpy.ops.srnf.transfer(source=fox.name, target=dog.name, what="ANIMATION", frame_start=start, frame_end=end)
    theirs, ours = (np.array([shown(obj, frame, world=True) for frame in range(start, end + 1)]) for obj in (fox, dog))
    soles = [frames[..., 2].min(axis=1) for frames in (theirs, ours)]
    planted = soles[0] < 0.02 * np.ptp(theirs[0, :, 2])
    assert planted.any() and np.abs(soles[1][planted] - floor).max() < 0.05 * np.ptp(ours[0, :, 2])
    jerks = [
        np.abs(np.diff(frames, 2, axis=0)).mean() / np.abs(np.diff(frames, axis=0)).mean() for frames in (theirs, ours)
    ]
    assert jerks[1] < 1.2 * jerks[0]


@pytest.mark.parametrize("form", ["same", "decimated"])
def test_expressions_go_to_the_second_head(data, form):
    from scipy.spatial import cKDTree

    head, target = real_files.expressive_head(data), real_files.second_head(bpy, data, form)
    bpy.ops.srnf.transfer(source=head.name, target=target.name, what="SHAPE_KEYS")
    rest, twin = coordinates(target.data.vertices), coordinates(real_files.second_head(bpy, data, "same").data.vertices)
    nearest, back = (
        cKDTree(twin).query(rest)[1],
        rest[:, 1] > np.percentile(rest[:, 1], 100) - 0.25 * np.ptp(rest[:, 1]),
    )
    for name in real_files.EXPRESSIONS:
        ours, theirs = offsets(target, name), offsets(head, name)[nearest]
        moving = (
            np.linalg.norm(theirs, axis=1) > 0.3 * np.linalg.norm(theirs, axis=1).max()
        )  # lid and lashes, or jaw and teeth
        misses = np.linalg.norm(ours - theirs, axis=1)[moving] / np.linalg.norm(theirs[moving], axis=1)
        assert np.median(misses) < (0.2 if "Blink" in name else 0.15)  # a lid travels as far as its own eye needs
        assert np.linalg.norm(ours[back], axis=1).max() < 1e-3 * np.linalg.norm(np.ptp(rest, axis=0))
        steps = [
            np.percentile(edge_lengths(target, moves) / (edge_lengths(target, rest) + 1e-3), 99)
            for moves in (ours, theirs)
        ]
        assert steps[0] < 1.2 * steps[1]


def test_fingers_go_to_fingers(data):
    source, target = (cast.subject_of(cast.bring_in(bpy, data, name)) for name in ("casual", "female"))
    match = srnf.register(*(srnf.Mesh(each.points, each.faces) for each in (source, target)))
    assert measures.fingers_right(source, target, match_of(match).source_to_target.points.nearest_vertices()) > 65


def test_the_tips_of_lashes_come_down_with_their_lid(data):
    source, target = (cast.bring_in(bpy, data, name) for name in ("valid-woman", "woman"))
    lashes, name = bpy.data.objects["Lashes"], "h_expressions.LeyeClose_h"
    true = np.linalg.norm(cast.key_moves([lashes])["eyeBlinkLeft"], axis=1)
    bpy.ops.srnf.transfer(source=source.name, target=target.name, what="SHAPE_KEYS")
    drops = -cast.key_moves([lashes])[name][true > 0.8 * true.max(), 2]
    assert drops.min() > 0.5 * drops.max() > 0.003
