"""Chains that follow through, and the order of fingers."""

import numpy as np
import pytest

import srnf_core as srnf
from kit import creatures
from srnf_core.geometry.measures import lengths
from srnf_core.geometry.procrustes import rotation_angles
from srnf_core.skeleton.retargeting.fingers import order_fingers


def swaying(rig, scale, frame_rate, seconds=1.0):
    """A loop in which the whole body goes to and fro."""
    clip = np.tile(np.eye(4), (round(seconds * frame_rate) + 1, len(rig.joints), 1, 1))
    clip[..., 1, 3] = 0.2 * scale * np.sin(np.linspace(0, 2 * np.pi, len(clip)))[:, None]
    return clip


def swings(scale=1.0, frame_rate=24, stiffness=0.5):
    """The (frames, b) angles of the toy's bones, and the (frames, b, 3) places of their tails."""
    toy = creatures.toy()
    mesh = srnf.Mesh(scale * toy.mesh.vertices, toy.mesh.faces)
    rig = srnf.Rig(scale * toy.rig.joints, toy.rig.parents, toy.rig.weights)
    clips = [swaying(rig, scale, frame_rate)]
    (clip,) = srnf.retarget(
        rig, clips, mesh, rig, source=mesh, springs=True, stiffness=stiffness, frame_rate=frame_rate
    )
    return rotation_angles(clip), np.einsum("tbij,bj->tbi", clip[..., :3, :3], rig.tails) + clip[..., :3, 3]


def test_only_the_ears_swing_and_the_loop_still_loops():
    angles, tails = swings()
    is_swinging = angles.max(axis=0) > np.radians(1)
    assert is_swinging.sum() >= 2 and (creatures.toy().rig.joints[is_swinging, 2] > 1.2).all()
    assert lengths(tails[-1] - tails[0]).max() < 1e-6 and swings(stiffness=1)[0].max() < angles.max() / 2


@pytest.mark.parametrize(("scale", "frame_rate"), [(100, 24), (0.01, 24), (1, 8), (1, 240)])
def test_springs_swing_alike_at_any_size_and_frame_rate(scale, frame_rate):
    assert swings(scale, frame_rate)[0].max() == pytest.approx(swings()[0].max(), rel=0.45)


@pytest.mark.parametrize("seed", range(5))
def test_numbered_fingers_are_ordered_from_the_thumb(seed):
    steps = np.arange(3)[:, None]
    thumb = [0.03, -0.03, -0.01] + steps * [0.02, -0.02, -0.01]
    others = [[0.09, -0.03 + 0.02 * number, 0] + steps * [0.03, 0, -0.005] for number in range(4)]
    fingers = np.arange(15).reshape(5, 3).tolist()
    shuffled = [fingers[number] for number in np.random.default_rng(seed).permutation(5)]
    assert (
        order_fingers(shuffled, np.zeros(3), np.vstack([thumb, *others]), [str(bone) for bone in range(15)]) == fingers
    )
