"""Aligning rest poses is the default: it mends pairs that rest differently, and leaves the others as they are."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from kit import characters, measures
from kit.untidy import shuffled
from srnf_core.cli.main import main

SPREAD_LEGS = {
    f"thigh-{end}-{side}": (0, angle, 0) for end in ("front", "back") for side, angle in (("left", -50), ("right", 50))
}


@pytest.fixture(scope="module")
def sprawling(hound):
    return srnf.Mesh(characters.posed(characters.HOUND, hound.vertices, SPREAD_LEGS), hound.faces)


def assert_alignment_changes_nothing(source, poses, target, **options):
    aligned = srnf.transfer(source, poses, target, **options)
    unaligned = srnf.transfer(source, poses, target, align_rest=False, **options)
    assert np.array_equal(aligned, unaligned)
    return aligned


@pytest.mark.filterwarnings("error::srnf_core.SrnfWarning")
@pytest.mark.parametrize("method", ["polar", "straight"])
def test_limbs_that_rest_differently_are_aligned_by_default(hound, sprawling, method):
    target, numbers = shuffled(sprawling)
    match = srnf.register(hound, target)
    aligned = srnf.transfer(hound, hound, target, method, correspondence=match)[0]
    unaligned = srnf.transfer(hound, hound, target, method, correspondence=match, align_rest=False)[0]
    assert np.allclose(unaligned, target.vertices)
    error = measures.pose_error(aligned[numbers], hound.vertices, hound.vertices)
    assert error < 0.4 * measures.pose_error(sprawling.vertices, hound.vertices, hound.vertices)


def test_the_spherical_method_says_that_it_cannot_align(hound, sprawling):
    with pytest.warns(srnf.SrnfWarning, match="cannot align"):
        srnf.transfer(hound, hound, shuffled(sprawling)[0], "spherical")


def test_shape_keys_keep_the_rest_pose_of_the_target(hound, sprawling):
    assert np.allclose(srnf.transfer(hound, hound, sprawling, moved_by="keys")[0], sprawling.vertices)


@pytest.mark.parametrize("moved_by", [None, "keys", "bones"])
def test_unlike_builds_that_rest_alike_are_left_alone(hound, wave, bear, match, moved_by):
    assert_alignment_changes_nothing(hound, [wave], bear, correspondence=match, moved_by=moved_by)


@pytest.mark.parametrize("axis", ["x", "y"])
@pytest.mark.parametrize("degrees", [10, 20, 33, 58])
def test_a_tilt_of_the_whole_body_is_no_pose(hound, wave, axis, degrees):
    tilt = Rotation.from_euler(axis, degrees, degrees=True).as_matrix()
    assert_alignment_changes_nothing(hound, [wave], srnf.Mesh(hound.vertices @ tilt.T, hound.faces))


def test_a_mirror_image_rests_alike(hound, wave):
    source = srnf.Mesh(wave, hound.faces)
    target = srnf.Mesh(wave * [-1, 1, 1], hound.faces)
    match = srnf.register(source, target, reflect=True)
    assert_alignment_changes_nothing(source, [hound], target, correspondence=match)


def test_the_lion_takes_the_published_poses_either_way(cats, lions):
    results = assert_alignment_changes_nothing(
        cats[0], cats[1:], lions[0], correspondence=srnf.register(cats[0], lions[0])
    )
    errors = [
        measures.pose_error(result, lion.vertices, lions[0].vertices)
        for result, lion in zip(results, lions[1:], strict=True)
    ]
    assert np.mean(errors) < 0.9


@pytest.mark.parametrize(("flags", "align_rest"), [([], True), (["--align-rest"], True), (["--no-align-rest"], False)])
def test_the_command_line_aligns_unless_told_not_to(hound, sprawling, tmp_path, flags, align_rest):
    source, target, out = (str(tmp_path / name) for name in ("hound.obj", "sprawling.obj", "out.npz"))
    srnf.save(source, hound)
    srnf.save(target, sprawling)
    assert main(["transfer", source, source, target, "--out", out, *flags]) == 0
    stays = np.allclose(np.load(out)["vertices"][0], sprawling.vertices, atol=1e-4)
    assert stays != align_rest
