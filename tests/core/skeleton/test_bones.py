"""The types that hold bones, and kinematics on skeletons that can be worked out by hand."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from srnf_core.geometry.skinning import forward_kinematics, transform_points
from srnf_core.mesh.skeleton import Pose, Skeleton, SkinWeights
from srnf_core.skeleton.retargeting.chains import Chains, Limb
from srnf_core.skeleton.retargeting.limbs import limb_positions, two_bone_ik

X = np.array([1.0, 0, 0])
LEG = Limb(0, 1, 2)


def test_a_bones_y_points_to_its_tail_and_its_x_is_made_perpendicular():
    skeleton = Skeleton.from_joints(["shin"], [-1], [[1, 2, 3]], [[1, 2, 1]], [[2, 0, 5]])
    assert np.allclose(skeleton.rest[0], [[1, 0, 0, 1], [0, 0, 1, 2], [0, -1, 0, 3], [0, 0, 0, 1]])
    assert np.allclose(skeleton.tails, [[1, 2, 1]]) and np.allclose(skeleton.lengths, 2)
    assert len(skeleton) == 1 and skeleton.deforms.all() and not skeleton.connected.any()


@pytest.mark.parametrize(("tail", "x_axis"), [(0 * X, X), (0 * X, [0, 1, 0]), (X, X), (X, 0 * X)])
def test_a_bone_with_no_length_or_no_roll_is_still_rigid(tail, x_axis):
    skeleton = Skeleton.from_joints(["bone"], [-1], np.zeros((1, 3)), [tail], [x_axis])
    rotation = skeleton.rest[0, :3, :3]
    assert np.allclose(rotation.T @ rotation, np.eye(3)) and np.isclose(np.linalg.det(rotation), 1)
    assert np.allclose(skeleton.tails, [tail])


def test_a_vertex_keeps_its_strongest_bones():
    rows = np.array([[0, 0, 0.1], [0, 2, 0.6], [0, 1, 0.2], [2, 1, 0.5]])
    skin = SkinWeights.from_rows(rows, 3, 4, influences=2)
    assert np.allclose(skin.matrix().toarray(), [[0, 0.25, 0.75, 0], [0, 0, 0, 0], [0, 1, 0, 0]])
    assert skin.weighted_bones().tolist() == [False, True, True, False]
    assert skin.take(np.array([2])).weighted_bones().tolist() == [False, True, False, False]


def test_a_rig_without_tails_points_along_its_tree():
    hips, leg, chest, arm, neck, on_the_neck = [0, 0, 1], [1, 0, 0], [0, 0, 2], [1, 0, 2], [0, 0, 4], [0, 0, 4]
    rig = srnf.Rig([hips, leg, chest, arm, neck, on_the_neck], [-1, 0, 0, 2, 2, 4])
    assert np.allclose(rig.tails, [chest, [1.5, 0, -0.5], neck, [1.5, 0, 2], [0, 0, 5], [0, 0, 5]])
    assert np.allclose(rig.rest[3, :3, 1], X) and rig.names[3] == "Bone3"


def test_a_rig_keeps_the_tails_and_names_that_it_is_given():
    rig = srnf.Rig([[0, 0, 1]], [-1], tails=[[0, 3, 1]], names=["Root"])
    assert rig.names == ["Root"] and np.array_equal(rig.tails, [[0, 3, 1]])
    assert np.allclose(rig.rest[0], [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1], [0, 0, 0, 1]])


def test_forward_kinematics_curls_a_chain_whose_children_come_first():
    joints = np.outer([2, 1, 0], X)
    rotations = Rotation.from_rotvec(np.outer([270, 180, 90], [0, 0, 1]), degrees=True).as_matrix()
    offsets = np.array([[0, 0, 0], [0, 0, 0], [0, 0, 5.0]])
    transforms = forward_kinematics(rotations, joints, np.array([1, 2, -1]), offsets)
    assert np.allclose(transform_points(transforms, joints), [[-1, 1, 5], [0, 1, 5], [0, 0, 5]])
    assert np.allclose(transform_points(transforms[0], 3 * X), [-1, 0, 5])


def straight_leg():
    """A thigh of length 3 and a shin of length 4, which hang down from the origin."""
    joints = np.outer([0, -3, -7], [0.0, 0, 1])
    skeleton = Skeleton.from_joints(["thigh", "shin", "foot"], [-1, 0, 1], joints, joints - [0, 0, 1], X)
    return Chains(skeleton, skeleton.parents, np.ones(3, bool), head=0, arms=[], legs=[LEG])


def test_two_bone_ik_bends_a_3_4_5_triangle_about_the_hinge():
    chains, pose = straight_leg(), Pose.at_rest(1, 3)
    two_bone_ik(pose, chains, LEG, np.array([[0, 0, 2.0]]), X)
    assert np.allclose(limb_positions(pose, chains, LEG)[:, 0], [[0, 0, 0], [0, -2.4, -1.8], [0, 0, -5]])
    assert np.allclose(pose.carry(LEG.upper, chains.joints[1]), [0, -2.4, -1.8])
    assert np.allclose(pose.carry(LEG.lower, chains.joints[2]), [0, 0, -5])
    assert np.allclose(pose.rotations[0, LEG.end], np.eye(3))


def test_two_bone_ik_points_straight_at_a_target_that_is_out_of_reach():
    chains, pose = straight_leg(), Pose.at_rest(1, 3)
    two_bone_ik(pose, chains, LEG, np.array([[0, -20, 7.0]]), X)
    assert np.allclose(limb_positions(pose, chains, LEG)[:, 0], [[0, 0, 0], [0, -3, 0], [0, -7, 0]])
