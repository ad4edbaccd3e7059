"""Clips on rigs that lack arms or the bone of a hand or a foot, or that rest at a slant."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from kit import creatures
from people import Person
from srnf_core.api.rigs import with_rig
from srnf_core.character.character import Character
from srnf_core.geometry.skinning import homogeneous, linear_blend_skinning, subtrees
from srnf_core.mesh.prepared import Prepared
from srnf_core.skeleton.engines.game_rig import Actor, game_rig
from srnf_core.skeleton.slant import stand_up


@pytest.fixture(scope="module")
def person():
    people = (Person.numbered(number).mesh for number in range(20))
    return next(mesh for mesh in people if len(Character(Prepared(mesh)).hands) == 2)


@pytest.fixture(scope="module")
def rig(person):
    return srnf.auto_rig(person)


def about(pivot, rotvec):
    rotation = Rotation.from_rotvec(rotvec).as_matrix()
    return homogeneous(np.column_stack([rotation, pivot - rotation @ pivot]))


def posed(rig, **rotvecs):
    """A clip of one frame. Children are named before their parents."""
    transforms = np.tile(np.eye(4), (len(rig.joints), 1, 1))
    for name, rotvec in rotvecs.items():
        bone = rig.names.index(name)
        moved = subtrees(rig.parents)[bone]
        transforms[moved] = about(rig.joints[bone], rotvec) @ transforms[moved]
    return transforms[None]


def skinned(mesh, rig, clip):
    return linear_blend_skinning(mesh.vertices, rig.weights, clip[0, :, :3])


def without(rig, is_dropped):
    """The skin and the children of a dropped bone go to its parent. The rest have only numbers."""
    heirs = np.arange(len(rig.joints))
    while is_dropped[heirs].any():
        heirs = np.where(is_dropped[heirs], rig.parents[heirs], heirs)
    numbers = np.append((np.cumsum(~is_dropped) - 1)[heirs], -1)
    weights = rig.weights @ np.eye(numbers.max() + 1)[numbers[:-1]]
    return srnf.Rig(rig.joints[~is_dropped], numbers[rig.parents[~is_dropped]], weights)


def with_fingers_on_the_forearms(rig):
    """Each finger gets a bone that starts at the wrist, and the palm is shared among those."""
    joints, parents, weights = list(rig.joints), list(rig.parents), list(rig.weights.T.copy())
    hands = [rig.names.index(f"{side}Hand") for side in ("Left", "Right")]
    for hand in hands:
        fingers = np.flatnonzero(rig.parents == hand)
        for finger in fingers:
            parents[finger] = len(joints)
            joints.append(rig.joints[hand])
            parents.append(rig.parents[hand])
            weights.append(weights[hand] / len(fingers))
        weights[hand] *= 0
    whole = srnf.Rig(np.array(joints), np.array(parents), np.transpose(weights))
    return without(whole, np.isin(np.arange(len(joints)), hands))


def without_feet(rig):
    feet = [rig.names.index(f"{side}Foot") for side in ("Left", "Right")]
    return without(rig, subtrees(rig.parents)[feet].any(axis=0))


def test_fingers_that_hang_on_the_forearm_take_and_give_the_turn_of_the_wrist(person, rig):
    clip = posed(rig, LeftHand=[0, 0.8, 0], RightForeArm=[0, 0, 0.7])
    expected = skinned(person, rig, clip)
    height = np.ptp(person.vertices[:, 2])
    odd_rig = with_fingers_on_the_forearms(rig)

    (there,) = srnf.retarget(rig, [clip], person, odd_rig, source=person, contacts=False)
    assert there.shape[1] == len(odd_rig.joints)
    assert np.abs(skinned(person, odd_rig, there) - expected).max() < 0.015 * height
    (back,) = srnf.retarget(odd_rig, [there], person, rig, source=person, contacts=False)
    assert np.abs(skinned(person, rig, back) - expected).max() < 0.015 * height


def test_legs_with_no_foot_bones_take_a_capture_and_stay_on_the_floor(person, rig):
    clip = posed(rig, LeftLeg=[1.2, 0, 0], LeftUpLeg=[-1.2, 0, 0])
    odd_rig = without_feet(rig)
    (result,) = srnf.retarget(rig, [clip], person, odd_rig)
    points = skinned(person, odd_rig, result)
    height = np.ptp(person.vertices[:, 2])
    assert np.abs(points - skinned(person, rig, clip)).max() < 0.05 * height
    assert abs(points[:, 2].min() - person.vertices[:, 2].min()) < 0.01 * height


def test_an_engines_humanoid_gets_the_missing_bones_and_a_plain_export_does_not(person, rig):
    odd_rig = with_fingers_on_the_forearms(rig)
    actor = Actor(with_rig(person, "person", odd_rig), [], False)
    skeleton = game_rig([actor], "godot", np.eye(4), 1.0).skeleton
    assert np.sum(skeleton.parents == skeleton.names.index("LeftHand")) > 2
    assert len(game_rig([actor], "as_is", np.eye(4), 1.0).skeleton) == len(skeleton) - 2


def slanted(person, rig, *, with_its_object=False):
    slant = about(rig.joints[rig.names.index("Hips")], [-0.6, 0, 0.2])[:3]
    vertices, joints = (points @ slant[:, :3].T + slant[:, 3] for points in (person.vertices, rig.joints))
    rigged = with_rig(srnf.Mesh(vertices, person.faces), "person", srnf.Rig(joints, rig.parents, rig.weights))
    rigged.skeleton = replace(rigged.skeleton, frame=slant[:, :3].T if with_its_object else np.eye(3))
    return rigged


def test_a_person_who_rests_at_a_slant_is_stood_up(person, rig):
    errors = stand_up(slanted(person, rig)).mesh.vertices - person.vertices
    assert np.abs(errors).max() < 0.04 * np.ptp(person.vertices[:, 2])


def test_a_person_who_is_tilted_with_its_object_keeps_the_tilt(person, rig):
    rigged = slanted(person, rig, with_its_object=True)
    assert stand_up(rigged).mesh is rigged


def test_the_sides_in_bones_names_say_which_way_an_ambiguous_body_faces():
    mesh = Person.numbered(2).mesh
    rig = srnf.auto_rig(mesh)
    vertices = mesh.vertices.copy()
    vertices[vertices[:, 2] < 0.12 * vertices[:, 2].max(), 1] *= -1  # its heels are now longer than its toes
    ambiguous = srnf.Mesh(vertices, mesh.faces)
    assert Character(Prepared(ambiguous)).anatomy.axes[1, 1] < -0.9
    assert Character(with_rig(ambiguous, "person", rig)).anatomy.axes[1, 1] > 0.9


def walker():
    """A robot with no arms, whose knees are bent at rest."""
    robot = creatures.Creature()
    robot.limb(np.outer([1.0, 1.3, 1.6, 1.9], [0, 0, 1]), [[0.45, 0.5]], -1, left=False, side=np.eye(3)[0])
    robot.limb([[0.5, 0, 1.1], [0.55, -0.35, 0.65], [0.55, 0.05, 0.12], [0.55, -0.35, 0.08]], 0.11, 0)
    return robot


@pytest.mark.parametrize("with_mesh", [True, False])
def test_a_persons_clip_plays_on_a_robot_with_no_arms(person, rig, with_mesh):
    robot = walker()
    clip = posed(rig, LeftLeg=[1.2, 0, 0], LeftUpLeg=[-1.2, 0, 0])
    (result,) = srnf.retarget(rig, [clip], robot.mesh, robot.rig, source=person if with_mesh else None)
    points = skinned(robot.mesh, robot.rig, result)
    sides, floor = robot.mesh.vertices[:, 0], robot.mesh.vertices[:, 2].min()
    assert points[sides > 0, 2].min() > floor + 0.2
    assert abs(points[sides < 0, 2].min() - floor) < 0.04
