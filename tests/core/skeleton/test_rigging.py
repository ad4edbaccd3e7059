import numpy as np
import pytest

import srnf_core as srnf
from kit import characters
from people import Person
from srnf_core.api.rigs import with_rig
from srnf_core.character import plan
from srnf_core.geometry.measures import lengths, principal_axes
from srnf_core.geometry.skinning import transform_points
from srnf_core.mesh.prepared import Prepared
from srnf_core.mesh.skin import skin_parents
from srnf_core.skeleton.motion import fit_pose
from srnf_core.skeleton.posing import PoseSolver
from srnf_core.skeleton.weights import _blur_by_gap

BONES = characters.skeleton(characters.HOUND)
NAMES = [bone.name for bone in BONES]
JOINTS = np.array([bone.start for bone in BONES])
TAILS = np.array([bone.end for bone in BONES])
PARENTS = np.array([NAMES.index(bone.parent) if bone.parent else -1 for bone in BONES])


@pytest.fixture(scope="module")
def weights(hound):
    return characters.skin_weights(characters.HOUND, hound.vertices).T


def rigged(mesh, weights, joints=JOINTS, parents=PARENTS):
    return with_rig(mesh, "mesh", srnf.Rig(joints, parents, weights * (weights > 1e-4)))


def test_a_larger_twin_gets_the_same_rig(hound, weights):
    rig = srnf.Rig(JOINTS, PARENTS, weights, names=NAMES)
    fitted = srnf.transfer_rig(hound, rig, srnf.Mesh(2 * hound.vertices + 1, hound.faces), influences=19)
    assert np.allclose(fitted.joints, 2 * JOINTS + 1, atol=1e-3) and np.allclose(fitted.weights, weights, atol=1e-5)
    assert np.allclose(fitted.tails, 2 * rig.tails + 1, atol=1e-3)
    assert np.allclose(fitted.rest[:, :3, :3], rig.rest[:, :3, :3], atol=1e-3)
    assert fitted.names == NAMES and np.array_equal(fitted.parents, PARENTS)


def test_the_bear_gets_symmetric_joints_and_weights_that_do_not_bleed(hound, bear, match, weights):
    fitted = srnf.transfer_rig(hound, srnf.Rig(JOINTS, PARENTS, weights), bear, correspondence=match)
    joints, own = fitted.joints, fitted.weights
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
        ({"joints": np.zeros((3000, 3)), "parents": np.full(3000, -1)}, "limit"),
        ({"joints": np.zeros((0, 3)), "parents": []}, "'joints' has shape"),
        ({"weights": None}, "has no weights"),
        ({"tails": TAILS[1:]}, "'tails' has shape"),
        ({"names": NAMES[1:]}, "'names' must have 18"),
        ({"names": ["Bone"] * 18}, "'names' must have 18"),
        ({"names": 18}, "'names' must have 18"),
        ({"influences": 0}, "'influences'"),
    ],
)
def test_bad_arguments(hound, weights, change, words):
    arguments = {"joints": JOINTS, "parents": PARENTS, "weights": weights} | change
    influences = arguments.pop("influences", 4)
    with pytest.raises(srnf.SrnfError, match=words):
        srnf.transfer_rig(hound, srnf.Rig(**arguments), hound, influences=influences)


def test_loose_joints_are_refused_with_what_to_pass(hound):
    with pytest.raises(srnf.SrnfError, match=r"Rig\(joints, parents, weights\)"):
        srnf.transfer_rig(hound, JOINTS, hound)


def test_bones_are_recovered_from_the_skin_that_they_moved(hound, weights, wave):
    moves = fit_pose(rigged(hound, weights), [wave + np.array([1, 2, 3])]).transforms[0]
    skinned = np.einsum("nb,bni->ni", weights, transform_points(moves[:, None], hound.vertices))
    assert lengths(skinned - wave - [1, 2, 3]).mean() < 0.004
    assert np.degrees(np.arccos((np.trace(moves[NAMES.index("thigh-front-left"), :, :3]) - 1) / 2)) == pytest.approx(
        95, abs=3
    )


@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
def test_held_bones_keep_their_turns_and_no_joint_parts_in_any_unit(hound, weights, unit):
    mesh = rigged(srnf.Mesh(unit * hound.vertices, hound.faces), weights, unit * JOINTS)
    surface = mesh.surface
    solver = PoseSolver(surface, mesh.skeleton, mesh.skin, PARENTS, np.ones(len(surface.mass)))
    leg = np.array(["front-left" in name for name in NAMES])
    paw = weights[surface.originals, NAMES.index("paw-front-left")]
    step = unit * np.outer(weights[surface.originals][:, leg].sum(axis=1), [0, 0.05, 0])
    moves = solver.displace(np.tile(np.eye(3, 4), (len(BONES), 1, 1)), solver.moments(step), leg)
    assert np.allclose(moves[~leg] / [1, 1, 1, unit], np.eye(3, 4))
    assert np.allclose(
        transform_points(moves, unit * JOINTS)[1:] / unit, transform_points(moves[PARENTS], unit * JOINTS)[1:] / unit
    )
    moved = transform_points(moves[NAMES.index("paw-front-left")], surface.vertices) - surface.vertices
    assert np.average(moved[:, 1], weights=paw) / unit == pytest.approx(0.05, abs=0.015)


def test_a_paw_that_hangs_on_no_bone_belongs_to_its_shin(hound, weights):
    parents = np.where(np.arange(len(BONES)) == NAMES.index("paw-back-left"), -1, PARENTS)
    mesh = rigged(hound, weights, parents=parents)
    assert np.array_equal(skin_parents(mesh.surface, mesh.skeleton, mesh.skin), PARENTS)


def test_weights_that_jump_on_the_source_are_smoothed_on_the_target(hound, bear, match):
    front = hound.vertices[:, 1:2] < 0
    rig = srnf.Rig([[0, -0.4, 0.8], [0, 0.4, 0.8]], [-1, -1], np.hstack([front, ~front]))
    weights = srnf.transfer_rig(hound, rig, bear, correspondence=match).weights
    assert np.ptp(weights[bear.faces, 0], axis=1).max() < 0.6


def test_cloth_feels_more_of_the_skin_the_further_off_it_hangs(rod):
    surface = Prepared(rod).surface
    along = surface.vertices @ principal_axes(surface.vertices, surface.mass)[:, 0]
    nearest, size = np.column_stack([along < 0, along >= 0]).astype(float), np.ptp(along)

    def blended_share(gap):
        drawn = _blur_by_gap(nearest, 0 * nearest + 0.5, surface, np.full(len(along), gap * size))
        assert np.allclose(drawn.sum(axis=1), 1)
        return np.mean(drawn.max(axis=1) < 0.95)

    assert blended_share(0) == 0 < blended_share(0.3) < blended_share(1.5)


def test_an_animals_spine_runs_along_its_back_and_its_knees_point_forward(hound):
    rig = srnf.auto_rig(hound)
    at = dict(zip(rig.names, rig.joints, strict=True))
    assert all(0 < at[name][2] - JOINTS[0, 2] < 0.8 * characters.HOUND.girth for name in ("Spine", "Spine2"))
    assert at["LeftLeg"][1] < (at["LeftUpLeg"][1] + at["LeftFoot"][1]) / 2 - 0.03


def test_auto_rig_finds_a_persons_limbs_and_orients_their_bones():
    person = Person.numbered(1)
    rig = srnf.auto_rig(person.mesh)
    height = np.ptp(person.mesh.vertices[:, 2])
    for name, joint in (("LeftForeArm", "left elbow"), ("RightHand", "right wrist"), ("LeftLeg", "left knee")):
        assert lengths(rig.joints[rig.names.index(name)] - person.puppet.joints[plan.JOINT[joint]]) < 0.03 * height
    assert np.allclose(rig.weights.sum(axis=1), 1) and np.count_nonzero(rig.weights, axis=1).max() <= 4
    thigh, shin = rig.names.index("LeftUpLeg"), rig.names.index("LeftLeg")
    assert rig.parents[shin] == thigh and np.allclose(rig.tails[thigh], rig.joints[shin])
    assert rig.rest[shin, 0, 0] > 0.95 and rig.rest[shin, 2, 1] < -0.9  # it bends about x, and points down
    assert np.allclose(rig.rest[:, :3, 3], rig.joints) and np.allclose(np.linalg.det(rig.rest), 1)
