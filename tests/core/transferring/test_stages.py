"""Each stage of a transfer that is easy to lose, and which route a pose takes."""

import numpy as np
import pytest

import srnf_core as srnf
from kit import characters, measures
from kit.primitives import ball
from srnf_core.api.correspondence import match_of
from srnf_core.api.transferring import Options, poses_on
from srnf_core.geometry.closest_points import SurfacePoints
from srnf_core.geometry.measures import lengths
from srnf_core.inversion import methods
from srnf_core.inversion.vertex_basis import mesh_srnf
from srnf_core.mesh.prepared import Prepared
from srnf_core.transferring.feet import foot_skate_corrections
from srnf_core.transferring.garments import GarmentBinding


def test_cloth_that_bridges_the_skin_is_pushed_out_by_a_bump_and_not_drawn_in():
    skin = Prepared(ball(3)).surface
    cloth = 1.02 * skin.vertices
    top = skin.vertices[:, 2] > 0.9
    partners = SurfacePoints.at_vertices(np.arange(len(cloth)))
    binding = GarmentBinding(skin, skin, cloth, partners, ~top, 20.0, garment=True)
    posed = skin.vertices * (1 + 0.05 * (skin.vertices[:, 2:] > 0.97))
    assert (lengths(cloth + binding(posed)) > lengths(posed)).all()


def test_the_polar_methods_srnf_step_evens_the_areas_half_way(rod, hook, monkeypatch):
    def misfit():
        shapes = rod.vertices, hook.vertices, srnf.geodesic(rod, hook, [0.5])[0]
        start, end, middle = (lengths(mesh_srnf(shape, rod.faces).T) for shape in shapes)
        return np.sum((middle - (start + end) / 2) ** 2)

    with_step = misfit()
    monkeypatch.setattr(methods, "_one_step", lambda basis, fields, guesses, *_: guesses)
    assert with_step < 0.9 * misfit()


def rig_of(build, mesh):
    bones = characters.skeleton(build)
    names = ["", *(bone.name for bone in bones)]
    parents = [names.index(bone.parent) - 1 for bone in bones]
    return srnf.Rig([bone.start for bone in bones], parents, characters.skin_weights(build, mesh.vertices).T)


def test_the_result_names_the_route_of_each_pose(hound, bear, wave, match):
    source, target = Prepared(hound), Prepared(bear)
    assert poses_on(source, [wave], target, match_of(match), Options()).routes == ["by deformation transfer"]
    in_place = match_of(srnf.register(hound, hound, fit="in_place"))
    assert poses_on(source, [wave], source, in_place, Options()).routes == ["as a garment"]


def test_an_action_moves_the_targets_own_bones_and_a_pose_by_bones_agrees(hound, bear, wave):
    rigs = rig_of(characters.HOUND, hound), rig_of(characters.BEAR, bear)
    match = srnf.register(hound, bear, rigs=rigs)
    (moves,) = srnf.transfer_action(hound, [wave], bear, rigs, correspondence=match)
    posed = np.einsum(
        "nb,bij,nj->ni", rigs[1].weights, moves[:, :3], np.column_stack([bear.vertices, np.ones(len(bear.vertices))])
    )
    (as_shape,) = srnf.transfer(hound, [wave], bear, correspondence=match, rigs=rigs, moved_by="bones")
    true = characters.posed(characters.BEAR, bear.vertices, characters.POSES["Wave"])
    assert (
        measures.pose_error(posed, true, bear.vertices) < 1
        and measures.pose_error(posed, as_shape, bear.vertices) < 0.3
    )


@pytest.mark.parametrize(
    ("parents", "words"), [([0, 1], "loop"), ([1, 0], "loop"), ([-1, 2], "whole numbers"), ([-1], "whole numbers")]
)
def test_bad_parents_are_refused(parents, words):
    with pytest.raises(srnf.SrnfError, match=words):
        srnf.Rig(np.zeros((2, 3)), parents, np.ones((4, 2)))


def test_an_action_needs_the_targets_rig(hound, bear, wave):
    with pytest.raises(srnf.SrnfError, match="'bear' has no rig"):
        srnf.transfer_action(hound, [wave], bear, (None, None))


def crouching(hound):
    """Frames in which the body sinks and sways on its four paws, and then jumps."""
    lift = np.clip(hound.vertices[:, 2:] / 0.7 - 0.25, 0, 1)
    frames = [hound.vertices + share * lift * [0.1, 0.25, -0.15] for share in np.linspace(0, 1, 6)]
    return [*frames, frames[-1] + [0, 0, 0.4]]


@pytest.mark.parametrize("strength", [1, 0.6])
def test_feet_are_planted_at_any_strength(hound, bear, match, strength, monkeypatch):
    def slide():
        frames = srnf.transfer(hound, crouching(hound), bear, correspondence=match, up=(0, 0, 1), strength=strength)
        return np.ptp(frames[:-1, bear.vertices[:, 2] < 0.03, :2], axis=0).mean()

    planted = slide()
    monkeypatch.setattr("srnf_core.transferring.deformation_transfer._Transfer.plant_feet", lambda *_: None)
    assert planted < 0.7 * slide()


def test_a_pin_says_that_it_stops_the_planting(hound, bear, match):
    with pytest.warns(srnf.SrnfWarning, match="pinned, so its feet are not planted"):
        srnf.transfer(hound, crouching(hound), bear, correspondence=match, up=(0, 0, 1), pin=bear.vertices[:, 1] > 0.9)


def test_longer_legs_scale_the_stride_and_not_the_slip():
    times = np.arange(21.0)
    pace = 0.02 * times
    slip = 0.01 * (times > 10)

    def sole(along):
        return [np.outer(along, [0, 1, 0])[:, None]]

    _, corrections = foot_skate_corrections(
        sole(pace + slip), sole(3 * pace), np.zeros((21, 3)), np.eye(3)[2], (1, 1), loops=False
    )
    assert corrections[11, 0, 1] - corrections[10, 0, 1] == pytest.approx(0.01, abs=0.004)
