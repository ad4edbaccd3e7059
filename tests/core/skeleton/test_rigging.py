import numpy as np
import pytest

import srnf_core as srnf
from kit import characters
from srnf_core.geometry.measures import lengths, principal_axes
from srnf_core.geometry.skinning import applied
from srnf_core.mesh.prepared import Prepared
from srnf_core.mesh.skeleton import Skeleton
from srnf_core.mesh.skin import skin_parents
from srnf_core.skeleton.motion import following
from srnf_core.skeleton.posing import Posing
from srnf_core.skeleton.weights import _drawn_to_the_skin

BONES = characters.skeleton(characters.HOUND)
NAMES = [bone.name for bone in BONES]
JOINTS = np.array([bone.start for bone in BONES])
PARENTS = np.array([NAMES.index(bone.parent) if bone.parent else -1 for bone in BONES])


@pytest.fixture(scope="module")
def weights(hound):
    return characters.skin_weights(characters.HOUND, hound.vertices).T


def skeleton_of(weights, parents=PARENTS):
    vertex, bone = np.nonzero(weights > 1e-4)
    return Skeleton.from_rows(JOINTS, parents, np.column_stack([vertex, bone, weights[vertex, bone]]), len(weights), 8)


def test_a_larger_twin_gets_the_same_rig(hound, weights):
    joints, own = srnf.transfer_rig(
        hound, JOINTS, weights, srnf.Mesh(2 * hound.vertices + 1, hound.faces), influences=19
    )
    assert np.allclose(joints, 2 * JOINTS + 1, atol=1e-3) and np.allclose(own, weights, atol=1e-5)


def test_the_bear_gets_symmetric_joints_and_weights_that_do_not_bleed(hound, bear, match, weights):
    joints, own = srnf.transfer_rig(hound, JOINTS, weights, bear, correspondence=match)
    assert lengths(joints - [bone.start for bone in characters.skeleton(characters.BEAR)]).mean() < 0.08
    assert np.allclose(
        joints[NAMES.index("shin-back-left")], joints[NAMES.index("shin-back-right")] * [-1, 1, 1], atol=2e-3
    )
    assert np.allclose(own.sum(axis=1), 1) and np.count_nonzero(own, axis=1).max() <= 4
    left_legs = (bear.vertices[:, 0] > 0) & (bear.vertices[:, 2] < 0.35)
    assert not own[left_legs][:, ["right" in name for name in NAMES]].any()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"joints": JOINTS[:, :2]}, "'joints' has shape"),
        ({"weights": np.ones((3, 19))}, "'weights' has shape"),
        ({"joints": np.zeros((3000, 3))}, "limit"),
        ({"influences": 0}, "'influences'"),
    ],
)
def test_bad_arguments(hound, weights, change, words):
    with pytest.raises(srnf.SrnfError, match=words):
        srnf.transfer_rig(**{"source": hound, "joints": JOINTS, "weights": weights, "target": hound} | change)


def test_bones_are_recovered_from_the_skin_that_they_moved(hound, weights, wave):
    moves = following(Prepared(hound, skeleton_of(weights)), [wave + np.array([1, 2, 3])])[0]
    skinned = np.einsum("nb,bni->ni", weights, applied(moves[:, None], hound.vertices))
    assert lengths(skinned - wave - [1, 2, 3]).mean() < 0.004
    assert np.degrees(np.arccos((np.trace(moves[NAMES.index("thigh-front-left"), :, :3]) - 1) / 2)) == pytest.approx(
        95, abs=3
    )


@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
def test_held_bones_keep_their_turns_and_no_joint_parts_in_any_unit(hound, weights, unit):
    surface = Prepared(srnf.Mesh(unit * hound.vertices, hound.faces)).surface
    posing = Posing(surface, skeleton_of(weights)._replace(joints=unit * JOINTS), PARENTS, np.ones(len(surface.mass)))
    leg = np.array(["front-left" in name for name in NAMES])
    paw = weights[surface.originals, NAMES.index("paw-front-left")]
    step = unit * np.outer(weights[surface.originals][:, leg].sum(axis=1), [0, 0.05, 0])
    moves = posing.shifted(np.tile(np.eye(3, 4), (len(BONES), 1, 1)), posing.sums(step), leg)
    assert np.allclose(moves[~leg] / [1, 1, 1, unit], np.eye(3, 4))
    assert np.allclose(applied(moves, unit * JOINTS)[1:] / unit, applied(moves[PARENTS], unit * JOINTS)[1:] / unit)
    moved = applied(moves[NAMES.index("paw-front-left")], surface.vertices) - surface.vertices
    assert np.average(moved[:, 1], weights=paw) / unit == pytest.approx(0.05, abs=0.015)


def test_a_paw_that_hangs_on_no_bone_belongs_to_its_shin(hound, weights):
    parents = np.where(np.arange(len(BONES)) == NAMES.index("paw-back-left"), -1, PARENTS)
    assert np.array_equal(skin_parents(Prepared(hound).surface, skeleton_of(weights, parents)), PARENTS)


def test_weights_that_jump_on_the_source_are_smoothed_on_the_target(hound, bear, match):
    front = hound.vertices[:, 1:2] < 0
    weights = srnf.transfer_rig(
        hound, [[0, -0.4, 0.8], [0, 0.4, 0.8]], np.hstack([front, ~front]), bear, correspondence=match
    )[1]
    assert np.ptp(weights[bear.faces, 0], axis=1).max() < 0.6


def test_cloth_feels_more_of_the_skin_the_further_off_it_hangs(rod):
    surface = Prepared(rod).surface
    along = surface.vertices @ principal_axes(surface.vertices, surface.mass)[:, 0]
    nearest, size = np.column_stack([along < 0, along >= 0]).astype(float), np.ptp(along)

    def blended_share(gap):
        drawn = _drawn_to_the_skin(nearest, 0 * nearest + 0.5, surface, np.full(len(along), gap * size))
        assert np.allclose(drawn.sum(axis=1), 1)
        return np.mean(drawn.max(axis=1) < 0.95)

    assert blended_share(0) == 0 < blended_share(0.3) < blended_share(1.5)


def test_an_animals_spine_runs_inside_its_trunk_and_its_knees_point_forward(hound):
    rig = srnf.auto_rig(hound)
    at = dict(zip(rig.names, rig.joints, strict=True))
    assert all(abs(at[name][2] - JOINTS[0, 2]) < characters.HOUND.girth / 2 for name in ("Spine", "Spine2", "Neck"))
    assert at["LeftLeg"][1] < (at["LeftUpLeg"][1] + at["LeftFoot"][1]) / 2 - 0.03
