"""Whole characters, as they are imported."""

import bpy
import numpy as np
import pytest

from blender_tools import addon, key, key_names, offsets, remove_for_good, reopen, select, state
from kit import cast, measures
from kit.blender.staging import add_key, add_object, coordinates, shown


def halves(name, points, quads, place=(0, 0, 0)):
    """An empty in centimetres, over a front and a back piece."""
    root = bpy.data.objects.new(name, None)
    bpy.context.scene.collection.objects.link(root)
    root.location, root.scale = place, (0.01,) * 3
    front = points[quads, 1].mean(axis=1) < 0
    for side, chosen, stretch in (("A", front, 1), ("B", ~front, 2)):
        used, faces = np.unique(quads[chosen], return_inverse=True)
        piece = add_object(f"{name} {side}", 100 * points[used] / stretch, faces.reshape(-1, 4))
        piece.parent, piece.scale, piece["used"] = root, (stretch,) * 3, used.tolist()
    bpy.context.view_layer.update()
    return root


@pytest.fixture
def pair(hound_arrays, poses):
    points, quads = hound_arrays
    source, target = halves("Dog", points, quads), halves("Pup", points * [1.2, 1, 1], quads, (3, 0, 0))
    wag = points + np.outer(np.maximum(points[:, 1] - 0.9, 0) ** 2, [1, 0, 0])
    for piece in source.children:
        add_key(piece, "Run", 100 * poses["Run"][list(piece["used"])] / piece.scale.x)
    add_key(source.children[1], "Wag", 50 * wag[list(source.children[1]["used"])])
    return source, target


def test_keys_of_one_name_are_one_key_and_go_only_where_they_move(pair, poses):
    front, back = pair[1].children
    add_key(front, "Run", coordinates(front.data.vertices))
    before = state()
    bpy.ops.srnf.transfer(source="Dog", target="Pup", what="SHAPE_KEYS")
    assert key_names(front) == ["Basis", "Run", "Run.001"] and key_names(back) == ["Basis", "Run.001", "Wag"]
    ends = np.zeros_like(poses["Run"])
    for piece in (front, back):
        key(piece, "Run.001").value = 1
        ends[list(piece["used"])] = shown(piece, world=True)
    assert np.allclose(ends[list(front["used"])], shown(front, world=True), atol=1e-5)  # the seam
    assert measures.pose_error(ends, poses["Run"] * [1.2, 1, 1], ends) < 0.5
    remove_for_good("Pup")
    assert state() == before


def test_one_slider_moves_all_pieces_of_a_collection(pair):
    held = bpy.data.collections.new("Kennel")
    bpy.context.scene.collection.children.link(held)
    for piece in pair[0].children:
        held.objects.link(piece)
    bpy.ops.srnf.morph(source="Kennel", target="Pup", steps=2, control="SLIDER")
    pair[0]["srnf_morph"] = 1.0
    pair[0].update_tag()
    ends = cast.drawn(pair[0].children) + np.array([3, 0, 0])
    assert np.allclose(ends, cast.drawn(pair[1].children), atol=1e-4)
    remove_for_good("Kennel")
    assert "srnf_morph" not in pair[0]


def test_a_click_picks_the_whole_character_unless_that_is_turned_off(pair):
    select(pair[0].children[0], pair[1].children[1])
    panel_pair = addon("scene.characters").panel_pair
    assert [each.name for each in panel_pair()] == ["Dog", "Pup"]
    bpy.context.scene.srnf.whole_characters = False
    assert [each.name for each in panel_pair()] == ["Dog A", "Pup B"]
    bpy.context.scene.srnf.whole_characters = True
    pair[1].children[0].srnf_left_out = True
    assert panel_pair()[1].pieces == pair[1].children[1:]
    select(*pair[0].children)
    assert [each.name for each in panel_pair()] == ["Dog A", "Dog B"]


def test_bad_characters_are_named_before_any_work(pair, monkeypatch):
    def refused(words, **names):
        before = state()
        with pytest.raises(RuntimeError, match=words):
            bpy.ops.srnf.transfer(**{"source": "Dog", "target": "Pup", "what": "SHAPE_KEYS", **names})
        assert state() == before

    bpy.data.collections.new("Nothing")
    refused("'Nothing' is empty", target="Nothing")
    refused("'Dog' is both", target="Dog")
    refused("'Dog A' is both", target="Dog A")
    mirror = pair[1].children[1].modifiers.new("Other Side", "MIRROR")
    refused("'Pup B' has the Mirror modifier.*Apply")
    pair[1].children[1].modifiers.remove(mirror)
    worker = addon("backend").Worker
    start = worker.start
    monkeypatch.setattr(worker, "start", lambda *all: (start(*all), bpy.data.objects.remove(pair[1].children[1])))
    with pytest.raises(RuntimeError, match="'Pup B' was deleted"):
        bpy.ops.srnf.transfer(source="Dog", target="Pup", what="SHAPE_KEYS")
    assert not key_names(pair[1].children[0])


def test_landmarks_follow_their_piece_and_the_match_is_kept(pair, tmp_path):
    names, vertex = {"source": "Dog", "target": "Pup"}, len(pair[0].children[0].data.vertices) + 5
    bpy.ops.srnf.add_landmark(**names, source_vertex=vertex, target_vertex=vertex + 1)
    bpy.ops.srnf.match(**names)
    assert all("SRNF Match" in piece.data.color_attributes for root in pair for piece in root.children)
    reopen(tmp_path / "kept.blend")
    stored = addon("scene.pairs").Pair(*addon("scene.characters").find_pair("Pup", "Dog"))
    assert [(spot.piece.name, spot.vertex) for spot in stored.landmark_vertices()[0]] == [("Pup B", 6), ("Dog B", 5)]
    assert stored.confidence > 0.5 and not stored.stale


def test_a_blend_of_characters_is_a_character(pair):
    bpy.ops.srnf.blend(shares=[{"name": "Dog", "weight": 1}, {"name": "Pup", "weight": 1}])
    mix = bpy.data.objects["Blend"].children
    widths = [np.ptp(cast.drawn(pieces)[:, 0]) for pieces in (mix, pair[0].children)]
    assert len(mix) == 2 and widths[0] == pytest.approx(1.1 * widths[1], rel=0.02)


def posed(data, rig, name):
    subject = cast.subject_of(rig)
    moves = subject.bone_moves(cast.poses(data)[name])
    cast.strike(rig, moves)
    return subject, subject.skinned(moves)


def test_the_whole_witch_takes_the_kings_pose_in_any_pose_of_her_own(data):
    king, witch = cast.bring_in(bpy, data, "king"), cast.bring_in(bpy, data, "witch", (2, 0, 0))
    posed(data, king, "walk")
    subject, expected = posed(data, witch, "walk")
    cast.strike(witch, subject.bone_moves({}) * 0 + np.eye(4))
    bpy.ops.srnf.transfer(source=king.name, target=witch.name)
    plain = cast.drawn(cast.pieces_of(witch))
    assert measures.pose_error(plain, expected, subject.points) < 1.5
    assert measures.opened_seam(subject, plain[None]) < 1
    posed(data, witch, "sit")
    bpy.ops.srnf.transfer(source=king.name, target=witch.name)
    assert np.abs(cast.drawn(cast.pieces_of(witch)) - plain).max() < 0.002 * subject.height


@pytest.mark.slow
def test_an_animated_source_starts_as_drawn_and_ends_on_the_target_with_its_helmet_rigid(data):
    knight, mage = cast.bring_in(bpy, data, "knight"), cast.bring_in(bpy, data, "mage")
    pieces, start = cast.pieces_of(knight), cast.drawn(cast.pieces_of(knight), 1)
    bpy.ops.srnf.morph(source=knight.name, target=mage.name, steps=2, moving=False)
    assert np.allclose(cast.drawn(pieces, 1), start, atol=1e-5)
    end = cast.drawn(pieces, 25)
    bpy.context.scene.frame_set(1)
    knight.data.pose_position = "REST"
    bpy.ops.srnf.morph(source=knight.name, target=mage.name, steps=2, moving=False)
    assert np.abs(cast.drawn(pieces, 25) - end).max() < 0.005
    remove_for_good(knight.name)
    posed(data, mage, "wave")
    bpy.ops.srnf.transfer(source=mage.name, target=knight.name)
    helmet = bpy.data.objects["Knight_Helmet"]
    rest = coordinates(helmet.data.vertices)
    assert measures.pose_error(rest + offsets(helmet, "mage rig Pose"), rest, rest) < 0.01
    unposed = cast.drawn(pieces)
    knight.data.pose_position = "POSE"
    bpy.ops.srnf.transfer(source=mage.name, target=knight.name)
    assert np.abs(cast.drawn(pieces) - unposed).max() < 1e-3
