"""The shell, the deformation graph, and the warp that is fitted to a match."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from kit import measures
from kit.primitives import ball
from srnf_core.api.correspondence import match_of
from srnf_core.character.face.finding import Face
from srnf_core.geometry.closest_points import surface_distances
from srnf_core.geometry.measures import lengths, vertex_normals
from srnf_core.matching.fine.face_spline import map_face_points
from srnf_core.matching.warps import warp_both_ways
from srnf_core.mesh.prepared import Prepared
from srnf_core.mesh.shell import find_shell
from srnf_core.warping.fitting import Fitter, Goals
from srnf_core.warping.graph import DeformationGraph
from srnf_core.warping.local_fits import LocalFits


def joined(*meshes):
    starts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)])
    faces = [mesh.faces + start for mesh, start in zip(meshes, starts, strict=False)]
    return srnf.Mesh(np.vstack([mesh.vertices for mesh in meshes]), np.vstack(faces))


@pytest.fixture(scope="module")
def lined(hound):
    """The hound, with a lining that faces inward just under its skin."""
    inner = hound.vertices - 0.008 * vertex_normals(hound.vertices, hound.faces)
    return joined(hound, srnf.Mesh(inner, hound.faces[:, ::-1]))


def test_the_shell_is_what_shows_and_knows_its_outer_side():
    outer, inner = ball(3), ball(3, (0.97, 0.97, 0.97))
    nested = joined(srnf.Mesh(outer.vertices, outer.faces[:, ::-1]), inner)
    shell = find_shell(nested.vertices, nested.faces)
    count = len(outer.vertices)
    assert shell.shows[:count].all() and not shell.shows[count:].any()
    assert (shell.sides[:count] == -1).all()


def test_a_warp_reproduces_a_similarity_at_any_point(hound, random):
    graph = DeformationGraph.of(Prepared(hound))
    matrix = 1.7 * Rotation.from_rotvec([0.3, 2, -1]).as_matrix()
    points = graph.samples.points
    warp = LocalFits(graph, np.ones(len(points))).fit(points, points @ matrix.T + 5)
    nearby = points + random.normal(0, 0.02, points.shape)
    weights = graph.weights_at(nearby, np.arange(len(points)))
    assert np.abs(warp.apply(weights, nearby) - (nearby @ matrix.T + 5)).max() < 1e-3


def test_two_prongs_that_nearly_touch_move_apart(rod):
    along = rod.vertices[:, 2] / np.abs(rod.vertices[:, 2]).max()
    thin = 0.25 * rod.vertices[:, :2]
    radius = 0.53 * np.ptp(thin[:, 0])
    angle = np.clip(12 * along, -np.pi / 2, np.pi / 2)
    straight = 2 * np.maximum(np.abs(along) - np.pi / 24, 0)
    arm = radius + thin[:, 0]
    hairpin = np.column_stack([arm * np.sin(angle), thin[:, 1], straight - arm * np.cos(angle)])
    graph = DeformationGraph.of(Prepared(srnf.Mesh(hairpin, rod.faces)))
    samples = graph.samples
    side = np.sign(samples.on.sample(along))
    goals = samples.points + np.outer(side * np.maximum(samples.points[:, 2], 0), [0.5, 0, 0])
    fitter = Fitter(graph, LocalFits(graph, np.ones(len(goals))).fit(samples.points, samples.points), 1.0)
    fitter.step([Goals.for_samples(graph, np.arange(len(goals)), goals, np.ones(len(goals)))], 0.3, rounds=4)
    misses = lengths(fitter.warped_samples()[0] - goals)
    assert misses[samples.points[:, 2] > 0.8].max() < 0.03


def test_a_lining_lands_with_the_skin_over_it(hound, lined, bear, match):
    landed = srnf.register(lined, bear).points
    outer, inner = np.split(landed, 2)
    size = np.ptp(bear.vertices[:, 2])
    assert lengths(inner - outer).mean() < 0.02 * size
    assert lengths(outer - match.points).mean() < 0.02 * size


def test_layers_keep_their_order_under_the_warp_and_at_the_end_of_a_plain_morph(hound, lined, bear):
    match = srnf.register(lined, bear)
    warped = warp_both_ways(Prepared(lined), Prepared(bear), match_of(match))[0].vertices
    (end,) = srnf.geodesic(lined, bear, [1], correspondence=match)
    for shape, share in ((warped, 0.98), (end, 0.8)):
        outer, inner = np.split(shape, 2)
        assert np.mean(np.sum((outer - inner) * vertex_normals(outer, hound.faces), axis=1) > 0) > share
    assert measures.crumple(lined, warped) < 0.5
    assert np.quantile(surface_distances(np.split(end, 2)[0], bear.vertices, bear.faces), 0.9) < 1e-6


def test_the_warp_meets_a_landmark(hound, bear, match):
    vertex = hound.vertices[:, 2].argmax()
    partner = np.abs(lengths(bear.vertices - match.points[vertex]) - 0.08).argmin()
    side = match_of(match).source_to_target.with_landmarks(np.array([vertex]), np.array([partner]))
    warped, _ = warp_both_ways(Prepared(hound), Prepared(bear), match_of(match)._replace(source_to_target=side))
    assert lengths(warped.vertices[vertex] - bear.vertices[partner]) < 0.005


def face_with(eye_size, mouth_width):
    eye = eye_size * np.array([[1, 0], [0, 0.4], [-1, 0], [0, -0.4]]) + [0.5, 0.5]
    rest = [[0, 0], [mouth_width, -0.5], [0, -0.5], [-mouth_width, -0.5], [0, -1.1], [0.5, 0.9], [-0.5, 0.9]]
    return Face(np.eye(3), np.pad(np.vstack([eye, eye * [-1, 1], rest]), ((0, 0), (0, 1))), np.ones(0, bool), 1.0)


def test_two_faces_meet_at_their_features_and_what_lies_behind_goes_along():
    small, large = face_with(0.2, 0.35), face_with(0.28, 0.25)
    on_the_skin = map_face_points(small, large, small.points[:13])
    behind = map_face_points(small, large, small.points[:13] - [0, 0, 0.2])
    assert np.abs(on_the_skin - large.points[:13]).max() < 0.01
    assert np.allclose(on_the_skin - behind, [0, 0, 0.2])
