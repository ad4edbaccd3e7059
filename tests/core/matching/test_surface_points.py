"""A matched point knows its face in the user's mesh, and a match knows which vertices are held."""

import numpy as np
import pytest

import srnf_core as srnf
from kit.primitives import ball
from kit.untidy import split_faces
from srnf_core.api.correspondence import match_between, match_of
from srnf_core.api.matching import new_match
from srnf_core.geometry.closest_points import Projector, SurfacePoints
from srnf_core.matching.match import MatchSide
from srnf_core.mesh.prepared import Prepared

SQUARE = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
TRIANGLES = np.array([[0, 1, 2], [0, 2, 3]])
# The diagonal is a UV seam: the upper triangle's island lies 10 to the right.
UVS = SQUARE[TRIANGLES, :2] + np.array([[[0, 0]], [[10, 0]]])
BESIDE_THE_SEAM = np.array([[0.51, 0.49, 0.1], [0.49, 0.51, 0.1]])
EXPECTED_UVS = [[0.51, 0.49], [10.49, 0.51]]


def assert_knows_faces(points, mesh):
    assert points.faces.shape == (len(points.corners),) and points.face_weights.min() >= 0
    assert np.allclose(points.sample_corners(mesh.vertices[mesh.faces]), points.sample(mesh.vertices), atol=1e-6)


def test_projected_points_sample_their_own_side_of_a_uv_seam():
    points = Projector(SQUARE, TRIANGLES)(BESIDE_THE_SEAM)
    assert points.faces.tolist() == [0, 1]
    assert np.allclose(points.sample_corners(UVS), EXPECTED_UVS)
    assert np.allclose(points.take(np.array([1, 0])).sample_corners(UVS), EXPECTED_UVS[::-1])


def test_renumbered_points_must_find_their_faces_again():
    points = Projector(SQUARE, TRIANGLES)(BESIDE_THE_SEAM).renumbered(np.arange(4))
    with pytest.raises(ValueError, match="do not know their faces"):
        points.sample_corners(UVS)
    flipped_and_reordered = points.located_on(SQUARE, TRIANGLES[::-1, ::-1])
    assert flipped_and_reordered.faces.tolist() == [1, 0]
    assert np.allclose(flipped_and_reordered.sample_corners(UVS[::-1, ::-1]), EXPECTED_UVS)


def test_a_match_samples_uvs_of_a_mesh_that_is_split_at_the_seam_and_has_faces_that_repair_drops(tmp_path):
    target = srnf.Mesh(SQUARE[TRIANGLES.ravel()], [[0, 0, 1], [0, 1, 2], [3, 4, 5]])
    uvs = np.concatenate([np.full((1, 3, 2), np.nan), UVS])
    source = srnf.Mesh([*BESIDE_THE_SEAM * [1, 1, 0], [0.2, 0.1, 0]], [[0, 1, 2]])
    made = srnf.register(source, target, fit="in_place")
    made.save(tmp_path / "m.npz")
    for correspondence in (made, srnf.Correspondence.load(tmp_path / "m.npz", source, target)):
        match = match_of(correspondence)
        assert match.source_to_target.points.faces.tolist() == [1, 2, 1]
        assert np.allclose(match.source_to_target.points.sample_corners(uvs), [*EXPECTED_UVS, [0.2, 0.1]])
        assert_knows_faces(match.target_to_source.points, source)


def test_a_loose_vertex_gets_the_closest_point_on_a_face():
    vertices = np.vstack([SQUARE, BESIDE_THE_SEAM])
    points = SurfacePoints.at_vertices(np.array([4, 5, 3])).located_on(vertices, TRIANGLES)
    assert np.allclose(points.sample_corners(UVS), [*EXPECTED_UVS, [10, 1]])


def test_another_pose_whose_quad_is_cut_along_the_other_diagonal_gets_its_own_faces():
    dart = np.array([[0.0, 0, 0], [1, -1, 0], [0.3, 0, 0], [1, 1, 0]])
    rest = srnf.Mesh(dart, [[0, 1, 2, 3]])
    posed = srnf.Mesh(np.roll(dart, 1, axis=0), [[0, 1, 2, 3]])
    assert not np.array_equal(rest.faces, posed.faces)
    match = match_between(srnf.register(rest, rest), rest, posed)
    assert_knows_faces(match.source_to_target.points, posed)
    assert_knows_faces(match.target_to_source.points, rest)


def test_both_sides_of_a_whole_match_know_their_faces_and_hold_only_the_landmarks(hound, bear, match):
    assert not match_of(match).source_to_target.is_held().any()
    split = split_faces(bear)[0]
    partner = np.linalg.norm(split.vertices - match.points[5], axis=1).argmin()
    pinned = new_match(Prepared(hound), Prepared(split), [[5, partner]], "whole")
    assert_knows_faces(pinned.source_to_target.points, split)
    assert_knows_faces(pinned.target_to_source.points, hound)
    assert np.flatnonzero(pinned.source_to_target.is_held()).tolist() == [5]
    assert np.array_equal(pinned.target_to_source.is_held(), (split.vertices == split.vertices[partner]).all(axis=1))


def test_a_mesh_is_matched_to_itself_vertex_for_vertex():
    mesh = ball(1)
    correspondence = srnf.register(mesh, mesh)
    assert np.array_equal(correspondence.points, mesh.vertices) and correspondence.confidence == 1
    assert match_of(correspondence).source_to_target.is_held().all()
    assert_knows_faces(match_of(correspondence).target_to_source.points, mesh)


def test_no_confidence_holds_a_vertex():
    side = MatchSide(SurfacePoints.at_vertices(np.arange(3)), np.zeros(3, bool), np.array([0.875, 1, 0.5]))
    assert side.with_landmarks(np.array([2]), np.array([0])).is_held().tolist() == [False, False, True]
    assert not side.is_held().any()
