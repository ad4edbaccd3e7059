import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from kit import characters, measures
from kit.primitives import ball, capsule, subdivided
from kit.untidy import shuffled
from srnf_core.api.correspondence import match_of
from srnf_core.geometry.closest_points import surface_distances
from srnf_core.geometry.measures import area_normals, vertex_normals
from srnf_core.geometry.subdivision import split_long_edges
from srnf_core.mesh.model import polygons_of


def test_another_pose_place_size_and_vertex_order(hound):
    run = characters.posed(characters.HOUND, hound.vertices, characters.POSES["Run"])
    target, truth = shuffled(srnf.Mesh(40 * Rotation.from_rotvec([2, 1, 1]).apply(run) + 9, hound.faces))
    assert measures.match_error(srnf.register(hound, target), np.arange(0, len(truth), 9), truth[::9]) < 1


def test_left_goes_to_left_in_both_directions(match):
    for side in (match, match.reversed()):
        vertices = side.source.vertices
        paws = vertices[:, 2] < 0.15
        assert (np.sign(side.points[paws, :2]) == np.sign(vertices[paws, :2])).all()


def test_the_match_lies_on_faces_reaches_the_tips_and_hardly_folds(match):
    for side in (match, match.reversed()):
        points, target, faces = side.points, side.target, side.source.faces
        assert surface_distances(points, target.vertices, target.faces).max() < 1e-3
        nearest = target.vertices[measures.nearest_vertices(points, target.vertices)]
        assert np.median(np.linalg.norm(points - nearest, axis=1)) > 0.005
        assert surface_distances(target.vertices, points, faces).max() < 0.04
        normals = match_of(side).source_to_target.points.sample(vertex_normals(target.vertices, target.faces))
        assert np.mean(np.sum(area_normals(points, faces) * normals[faces].sum(axis=1), axis=1) < 0) < 0.003


def test_each_run_gives_the_same_answer(hound, bear, match):
    assert np.array_equal(srnf.register(hound, bear).points, match.points)


@pytest.mark.slow
def test_a_dense_mesh_is_matched_like_a_light_one(hound, bear, match):
    dense = srnf.register(srnf.Mesh(*subdivided(hound.vertices, hound.faces, 2)), bear)
    assert np.linalg.norm(dense.points[: len(hound.vertices)] - match.points, axis=1).mean() < 0.03


def test_landmarks_are_met_exactly_in_both_directions(hound, bear, match):
    pairs = np.column_stack([[5, 900], measures.nearest_vertices(match.points[[5, 900]] + 0.05, bear.vertices)])
    pinned = srnf.register(hound, bear, pairs)
    assert np.array_equal(pinned.points[pairs[:, 0]], bear.vertices[pairs[:, 1]])
    assert np.array_equal(pinned.reversed().points[pairs[:, 1]], hound.vertices[pairs[:, 0]])


def test_one_landmark_turns_a_match_round(rod):
    target = srnf.Mesh(capsule(ball(4).vertices), ball(4).faces)
    assert np.corrcoef(srnf.register(rod, target).points[:, 2], rod.vertices[:, 2])[0, 1] > 0.99
    turned = srnf.register(rod, target, [[rod.vertices[:, 2].argmax(), target.vertices[:, 2].argmin()]])
    assert np.corrcoef(turned.points[:, 2], rod.vertices[:, 2])[0, 1] < -0.99


@pytest.mark.parametrize(
    ("landmarks", "words"),
    [
        ([[0, 10**6]], "out of range.*'bear'"),
        ([[-1, 0]], "out of range.*'hound'"),
        ([[1, 2], [1, 3]], "contradict"),
        ([[1, 2], [5, 2]], "contradict"),
        ([1, 2, 3], "pairs"),
        ([[0.5, 1]], "whole"),
    ],
)
def test_bad_landmarks(hound, bear, landmarks, words):
    with pytest.raises(srnf.SrnfError, match=words):
        srnf.register(hound, bear, landmarks)


def test_a_poor_match_warns(hound, rod, match):
    with pytest.warns(srnf.SrnfWarning, match="landmarks"):
        poor = srnf.register(hound, rod)
    assert poor.confidence < 0.5 < 0.7 < match.confidence
    assert poor.vertex_confidence[hound.vertices[:, 2] < 0.3].mean() < 0.4


@pytest.mark.filterwarnings("ignore::srnf_core.SrnfWarning")
@pytest.mark.parametrize("faces", [[[0, 1, 2]], [[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]]])
@pytest.mark.slow
def test_the_smallest_meshes(faces):
    tiny = srnf.Mesh([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]], faces)
    assert (
        np.isfinite(srnf.geodesic(tiny, ball(1), [0.5])).all()
        and np.isfinite(srnf.geodesic(ball(1), tiny, [0.5])).all()
    )


def test_a_mesh_of_slivers_is_not_subdivided_without_end():
    needle = ball(2, (1e-4, 1e-4, 1))
    assert len(split_long_edges(50 * needle.vertices, needle.faces, 0.03)[1]) < 200_000


def test_a_saved_match_fits_moved_or_swapped_meshes_but_not_edited_ones(tmp_path, hound, bear, match):
    match.save(tmp_path / "m.npz")
    moved = srnf.Mesh(2 * bear.vertices[:, [1, 2, 0]] + 1, polygons_of(bear).rows())
    assert np.allclose(
        srnf.Correspondence.load(tmp_path / "m.npz", hound, moved).points, 2 * match.points[:, [1, 2, 0]] + 1
    )
    assert np.array_equal(srnf.Correspondence.load(tmp_path / "m.npz", bear, hound).points, match.reversed().points)
    edited = bear.vertices.copy()
    edited[3] += 0.01
    with pytest.raises(srnf.SrnfError, match=r"'sculpted'.*changed"):
        srnf.Correspondence.load(
            tmp_path / "m.npz", hound, srnf.Mesh(edited, polygons_of(bear).rows(), name="sculpted")
        )


def test_a_match_for_other_meshes_is_refused(hound, rod, match):
    with pytest.raises(srnf.SrnfError, match="does not fit 'rod'"):
        srnf.geodesic(hound, rod, [1], correspondence=match)


def test_cat_to_lion(data, cats, lions):
    markers = srnf.load_landmarks(data / "cat-lion" / "markers.csv")
    found = srnf.register(cats[0], lions[0])
    assert measures.match_error(found, *markers.T) <= 3
    assert measures.surface_gap(found.points, cats[0].faces, lions[0]) <= 0.3
    assert measures.match_error(srnf.register(cats[1], lions[3]), *markers.T) <= 3
