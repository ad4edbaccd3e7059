import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from kit import characters, measures
from kit.primitives import ball, bent, subdivided
from kit.untidy import FORMS
from srnf_core.inversion.vertex_basis import mesh_srnf


@pytest.fixture(scope="module")
def waving_bear(hound, wave, bear, match):
    return srnf.transfer(hound, [wave], bear, correspondence=match)[0]


@pytest.mark.parametrize("method", ["polar", "straight", "spherical"])
def test_a_mesh_takes_its_own_pose_and_rests_at_rest(rod, hook, method):
    rest, posed = srnf.transfer(rod, [rod, hook], rod, method)
    assert np.allclose(rest, rod.vertices, atol=1e-6)
    assert measures.pose_error(posed, hook.vertices, rod.vertices) < (0.2 if method == "spherical" else 0.05)


def test_straight_is_the_sum_in_the_paper(rod):
    pose = rod.vertices * [1.2, 1, 1]
    target = rod.vertices * [1, 1.15, 0.9]
    target *= np.sqrt(measures.area(rod.vertices, rod.faces) / measures.area(target, rod.faces))
    result = srnf.transfer(rod, [pose], srnf.Mesh(target, rod.faces), "straight", strength=0.7)[0]
    f1, h1, f2, h2 = (mesh_srnf(points, rod.faces) for points in (rod.vertices, pose, target, result))
    assert np.linalg.norm(h2 - f2 - 0.7 * (h1 - f1)) < 0.05 * np.linalg.norm(h1 - f1)


def test_the_pose_arrives_on_other_faces(bear, waving_bear):
    expected = characters.posed(characters.BEAR, bear.vertices, characters.POSES["Wave"])
    error_at_rest = measures.pose_error(bear.vertices, expected, bear.vertices)
    assert measures.pose_error(waving_bear, expected, bear.vertices) < 0.35 * error_at_rest


def test_place_rotation_and_size_do_not_matter(hound, wave, bear, waving_bear):
    first, second = Rotation.from_rotvec([[2, 0.3, 1], [-1, 2, 0.5]])
    source = srnf.Mesh(50 * first.apply(hound.vertices.copy()) + 7, hound.faces)
    target = srnf.Mesh(0.1 * second.apply(bear.vertices.copy()) - 3, bear.faces)
    result = srnf.transfer(source, [50 * first.apply(wave) + 7], target)[0]
    residuals = np.abs(second.inv().apply(10 * (result + 3)) - waving_bear)
    assert residuals.mean() < 0.003 and residuals.max() < 0.04


def test_strength_rotates_limbs_in_proportion(rod, hook):
    result = srnf.transfer(rod, [hook], rod, strength=0.4)[0]
    assert measures.pose_error(result, bent(rod.vertices, 1), rod.vertices) < 0.3


def test_mask_and_pin(hound, wave, bear, match, waving_bear):
    front = bear.vertices[:, 1] < 0
    masked = srnf.transfer(hound, [wave], bear, correspondence=match, mask=0.5 * front)[0]
    assert np.allclose(masked - bear.vertices, 0.5 * front[:, None] * (waving_bear - bear.vertices))
    feet = bear.vertices[:, 2] < 0.1
    pinned = srnf.transfer(hound, [wave], bear, correspondence=match, pin=feet)[0]
    assert np.array_equal(pinned[feet], bear.vertices[feet]) and np.abs(pinned - bear.vertices).max() > 0.2


def test_what_is_still_stays_still_so_keys_add_up(hound, bear, match):
    tail, nose = (np.outer(np.maximum(side * hound.vertices[:, 1] - 0.9, 0) ** 2, [0, 0, 1]) for side in (1, -1))
    poses = hound.vertices + np.array([tail, nose, tail + nose])
    displacements = srnf.transfer(hound, poses, bear, correspondence=match) - bear.vertices
    assert not displacements[:, np.abs(bear.vertices[:, 1]) < 0.4].any()
    assert np.abs(displacements[0] + displacements[1] - displacements[2]).max() < 0.03 * np.abs(displacements[2]).max()


def test_an_animation_travels_at_the_targets_scale_on_the_ground(hound, wave, bear):
    giant = srnf.Mesh(3 * bear.vertices, bear.faces)
    frames = srnf.transfer(hound, [wave + np.array([0, -step, 0]) for step in range(3)], giant, up=(0, 0, 1))
    assert np.allclose(np.diff(frames.mean(axis=1), axis=0), [0, -3, 0], atol=0.35)
    assert np.abs(frames[..., 2].min(axis=1) - giant.vertices[:, 2].min()).max() < 0.06


def test_eyes_that_the_source_lacks_ride_on_the_head(hound, wave, bear, waving_bear):
    eye = ball(2)
    spot = int(measures.nearest_vertices([0.2, -0.95, 1.2], bear.vertices))
    points = np.vstack([bear.vertices, 0.04 * eye.vertices + bear.vertices[spot]])
    target = srnf.Mesh(points, np.vstack([bear.faces, eye.faces + len(bear.vertices)]))
    result = srnf.transfer(hound, [wave], target)[0]
    moved = result[len(bear.vertices) :]
    assert measures.pose_error(moved, 0.04 * eye.vertices, eye.vertices) < 1e-6
    assert np.linalg.norm(moved.mean(axis=0) - result[spot]) < 0.02


def test_lips_that_touch_can_part(rod):
    points = rod.vertices.copy()
    first, second = measures.nearest_vertices([[0.4, 0, 0.5], [0.4, 0, -0.5]], rod.vertices)
    points[[first, second]] = [0.6, 0, 0]
    result = srnf.transfer(srnf.Mesh(points, rod.faces), [rod], srnf.Mesh(2 * points, rod.faces))[0]
    assert np.linalg.norm(result[first] - result[second]) > 1


def test_a_coarse_source_leaves_no_stair_steps_on_a_fine_target(rod, hook):
    fine = srnf.Mesh(*subdivided(rod.vertices, rod.faces, 2))
    result = srnf.transfer(rod, [hook], fine, landmarks=[[n, n] for n in range(6)])[0]
    expected = measures.edge_lengths(bent(fine.vertices, 2.5), fine.faces)
    assert np.abs(measures.edge_lengths(result, fine.faces) / expected - 1).max() < 0.25


def test_a_pose_with_another_vertex_count_is_named(rod, hound):
    with pytest.raises(srnf.SrnfError, match=r"'hound'.*'rod' has 258 vertices"):
        srnf.transfer(rod, [hound], rod)


@pytest.fixture(scope="module")
def posed_lions(cats, lions):
    return srnf.transfer(cats[0], cats[1:], lions[0])


def test_the_cats_poses_on_the_lion(lions, posed_lions):
    errors = [
        measures.pose_error(result, pose.vertices, lions[0].vertices)
        for result, pose in zip(posed_lions, lions[1:], strict=True)
    ]
    assert np.mean(errors) <= 1.0


@pytest.mark.parametrize("form", FORMS)
def test_an_untidy_lion_poses_like_the_clean_one(cats, lions, posed_lions, form):
    untidy, clean = FORMS[form](lions[0])
    results = srnf.transfer(cats[0], cats[1:], untidy)[:, clean] / (1000 if form == "millimetres" else 1)
    errors = [measures.pose_error(*pair, lions[0].vertices) for pair in zip(results, posed_lions, strict=True)]
    assert np.mean(errors) <= 0.5
