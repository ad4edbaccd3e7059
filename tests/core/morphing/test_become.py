"""The middle of a morph that arrives, standing and moving."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from kit import characters, measures
from kit.primitives import ball
from srnf_core.api.correspondence import match_of
from srnf_core.geometry.closest_points import surface_distances
from srnf_core.mesh.prepared import Prepared
from srnf_core.morphing.journey import Journey, Stop
from srnf_core.morphing.paths import Paths


def height_of(mesh):
    return np.ptp(mesh.vertices[:, 2])


@pytest.fixture(scope="module")
def frames(hound, bear, match):
    return srnf.morph(hound, bear, steps=4, become=True, correspondence=match)


def test_each_is_itself_at_its_own_end(hound, bear, frames):
    assert np.array_equal(frames[0][0], hound.vertices)
    assert np.ptp(frames[1][-1] - bear.vertices, axis=0).max() < 1e-9


def test_the_two_coincide_all_the_way_and_neither_crumples(hound, bear, frames):
    for source, target in zip(*frames, strict=True):
        assert np.median(surface_distances(source, target, bear.faces)) < 0.005 * height_of(hound)
    assert measures.crumple(hound, frames[0][2]) < 0.1
    assert measures.crumple(bear, frames[1][2]) < 0.1


def test_skin_that_the_match_sends_far_away_leaves_no_web(hound, bear, match):
    side = match_of(match).source_to_target
    patch = np.linalg.norm(hound.vertices - hound.vertices[hound.vertices[:, 1].argmin()], axis=1) < 0.2
    rows = np.where(patch, match.points[:, 1].argmax(), np.arange(len(patch)))
    torn = srnf.Correspondence(
        hound, bear, match_of(match)._replace(source_to_target=side._replace(points=side.points.take(rows)))
    )
    middle = srnf.morph(hound, bear, steps=2, become=True, correspondence=torn)[0][1]
    assert measures.web(hound.vertices, (hound.vertices + torn.points) / 2, hound.faces, height_of(hound)) > 5
    assert measures.web(hound.vertices, middle, hound.faces, height_of(hound)) < 0.5


def test_a_spike_without_a_partner_is_solid_and_draws_in():
    sphere = ball(4)
    rise = np.clip((sphere.vertices[:, 2] - 0.97) / 0.03, 0, 1)
    spiked = Prepared(srnf.Mesh(sphere.vertices + np.outer(1.5 * rise, [0, 0, 1]), sphere.faces))
    plain = Prepared(ball(3))
    match = match_of(srnf.register(spiked.mesh, plain.mesh, fit="in_place"))
    stop = Stop(plain, match, plain.vertices, np.zeros(3), np.eye(3))
    journey = Journey(spiked, spiked.vertices, np.zeros(3), [stop], become=True, keep_size=False)
    tops = [shapes[0][:, 2].max() for shapes in journey.frames(np.linspace(0, 1, 3), "polar")]
    haste = journey.dissolves()[0][:, 1]
    assert tops[0] > tops[1] + 0.4 > tops[2] + 0.8 and tops[2] < 1.4
    assert haste[rise > 0.5].min() > 2.5 and haste[sphere.vertices[:, 2] < 0.5].max() < 1.1


def test_characters_that_run_meet_as_they_run(hound, bear, match):
    poses = [{}, characters.POSES["Run"], characters.POSES["Wave"]]
    motions = [
        [characters.posed(kind, mesh.vertices, pose) for pose in poses]
        for kind, mesh in ((characters.HOUND, hound), (characters.BEAR, bear))
    ]
    source, target = srnf.morph(hound, bear, steps=2, become=True, correspondence=match, motions=motions)
    assert np.allclose(source[0], motions[0][0])
    assert np.ptp(target[2] - motions[1][2], axis=0).max() < 1e-9
    assert np.quantile(surface_distances(source[1], target[1], bear.faces), 0.8) < 0.015 * height_of(hound)
    assert measures.web(motions[0][1], source[1], hound.faces, height_of(hound)) < 0.2


def test_a_character_without_a_motion_takes_that_of_the_other(hound, bear, match, wave):
    _, target = srnf.morph(hound, bear, steps=1, become=True, correspondence=match, motions=([wave, wave], None))
    expected = characters.posed(characters.BEAR, bear.vertices, characters.POSES["Wave"])
    errors = [measures.pose_error(shape, expected, bear.vertices) for shape in (target[1], bear.vertices)]
    assert errors[0] < errors[1] / 2


def test_a_motion_of_the_wrong_length_is_refused(hound, bear, match):
    with pytest.raises(srnf.SrnfError, match="one frame more"):
        srnf.morph(hound, bear, steps=2, correspondence=match, motions=([hound.vertices], None))


def test_one_factor_serves_any_two_poses(hound, wave):
    run = characters.posed(characters.HOUND, hound.vertices, characters.POSES["Run"])
    (middle,) = Paths(Prepared(hound), "polar").frames(wave, run, np.array([0.5]))
    (expected,) = srnf.geodesic(srnf.Mesh(wave, hound.faces), srnf.Mesh(run, hound.faces), [0.5])
    assert np.abs(middle - expected).max() < 0.02 * height_of(hound)


def test_a_rotation_past_a_half_does_not_jump(hound):
    paths = Paths(Prepared(hound), "polar")
    for angle in (150, 170, 190, 210):
        end, expected = (
            Rotation.from_euler("z", each, degrees=True).apply(hound.vertices.copy()) for each in (angle, angle / 2)
        )
        (middle,) = paths.frames(hound.vertices, end, np.array([0.5]))
        assert np.ptp(middle - expected, axis=0).max() < 1e-3
