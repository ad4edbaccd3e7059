import tracemalloc

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from people import Person
from srnf_core.geometry.skinning import linear_blend_skinning, subtrees, transform_points
from srnf_core.geometry.subdivision import split_long_edges


@pytest.fixture(scope="module")
def person():
    return Person.numbered(0).mesh


@pytest.fixture(scope="module")
def rig(person):
    return srnf.auto_rig(person)


def arm_into_the_chest(rig, frames):
    """A clip in which the left hand swings to the middle of the trunk."""
    arm = rig.names.index("LeftArm")
    shoulder = rig.joints[arm]
    hand = rig.joints[rig.names.index("LeftHand")]
    hips = rig.joints[rig.names.index("Hips")]
    swing = Rotation.align_vectors([hips - shoulder], [hand - shoulder])[0].as_rotvec()
    rotations = Rotation.from_rotvec(np.outer(np.linspace(0, 1, frames), swing))
    transforms = np.tile(np.eye(4), (frames, 1, 1))
    transforms[:, :3, :3] = rotations.as_matrix()
    transforms[:, :3, 3] = shoulder - rotations.apply(shoulder.copy())
    clip = np.tile(np.eye(4), (frames, len(rig.joints), 1, 1))
    clip[:, subtrees(rig.parents)[arm]] = transforms[:, None]
    return clip


@pytest.mark.parametrize("with_mesh", [True, False])
@pytest.mark.parametrize("number", range(6))
def test_a_rest_clip_onto_its_own_rig_is_the_identity(number, with_mesh):
    mesh = Person.numbered(number).mesh
    rig = srnf.auto_rig(mesh)
    clip = np.tile(np.eye(4), (3, len(rig.joints), 1, 1))
    (result,) = srnf.retarget(rig, [clip], mesh, rig, source=mesh if with_mesh else None)
    assert np.allclose(result, clip, rtol=0, atol=1e-4)


@pytest.mark.parametrize("with_mesh", [True, False])
def test_a_twin_of_twice_the_size_rotates_alike_and_travels_twice_as_far(person, rig, with_mesh):
    clip = arm_into_the_chest(rig, 5)
    clip[..., 1, 3] -= np.linspace(0, 0.2, 5)[:, None]
    twin = srnf.Mesh(2 * person.vertices, person.faces)
    twin_rig = srnf.Rig(2 * rig.joints, rig.parents, rig.weights)
    source_rig = srnf.Rig(rig.joints, rig.parents, rig.weights)
    (result,) = srnf.retarget(source_rig, [clip], twin, twin_rig, source=person if with_mesh else None, contacts=False)
    clip[..., :3, 3] *= 2
    assert np.allclose(result, clip, rtol=0, atol=1e-3)


def test_transfer_action_recovers_the_bones_that_moved_a_surface(person, rig):
    clip = arm_into_the_chest(rig, 3)[:2]
    frames = [linear_blend_skinning(person.vertices, rig.weights, transforms[:, :3]) for transforms in clip]
    result = srnf.transfer_action(person, frames, person, (None, rig))
    assert result.shape == clip.shape
    errors = transform_points(result[..., :3, :], rig.joints) - transform_points(clip[..., :3, :], rig.joints)
    assert np.abs(errors).max() < 0.01 * np.ptp(person.vertices[:, 2])


def test_a_hand_stays_out_of_the_body_by_default(person, rig):
    clip = arm_into_the_chest(rig, 30)
    hand = rig.names.index("LeftHand")

    def last_position(**options):
        # With the source's mesh, the hand might lie as deep in the body as it does there.
        result = srnf.retarget(rig, [clip], person, rig, **options)[0]
        return transform_points(result[-1, hand, :3], rig.joints[hand])

    assert np.array_equal(last_position(), last_position(contacts=True))
    height = np.ptp(person.vertices[:, 2])
    assert np.linalg.norm(last_position() - last_position(contacts=False)) > 0.02 * height


@pytest.mark.slow
def test_contacts_hold_nothing_of_the_size_of_frames_times_vertices(person, rig):
    vertices, faces = person.vertices, person.faces
    while len(vertices) < 50_000:
        vertices, faces, _ = split_long_edges(vertices, faces, np.ptp(vertices[:, 2]) / np.sqrt(len(vertices)) / 2)
    dense = srnf.Mesh(vertices, faces)
    dense_rig = srnf.auto_rig(dense)
    clip = arm_into_the_chest(rig, 1000)
    tracemalloc.start()
    try:
        srnf.retarget(rig, [clip], dense, dense_rig, source=person)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * len(clip) * len(vertices)  # bytes of one number for each vertex on each frame
