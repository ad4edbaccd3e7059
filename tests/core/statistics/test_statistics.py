import os
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from kit import measures
from kit.primitives import ball, bent, capsule, subdivided
from srnf_core.mesh.model import with_vertices
from srnf_core.statistics.pca import principal_components
from srnf_core.statistics.pool import LocalProcesses


@pytest.fixture(scope="module")
def rods(rod):
    return [
        srnf.Mesh(bent(rod.vertices * [width, 1.4, 1], angle), rod.faces)
        for angle in (0.4, 0.8, 1.2, 1.6)
        for width in (0.8, 1, 1.2)
    ]


@pytest.fixture(scope="module")
def distances(two_kinds):
    return srnf.distance_matrix(two_kinds[0])


@pytest.mark.parametrize("samples", [12, 300])
def test_pca_agrees_with_the_svd(random, samples):
    table = random.normal(size=(samples, 200)) * 0.7 ** np.arange(200)
    table -= table.mean(axis=0)
    axes, deviations, scores = principal_components(table, 5)
    _, values, vectors = np.linalg.svd(table, full_matrices=False)
    assert np.allclose(deviations, values[:5] / np.sqrt(samples - 1))
    assert np.allclose(np.abs(axes @ vectors[:5].T), np.eye(5), atol=1e-6)
    assert np.allclose(scores * deviations, table @ axes.T)


@pytest.mark.parametrize("method", ["straight", "polar"])
def test_the_mean_ignores_position_and_rotation(hook, method):
    moved = srnf.Mesh(3 * Rotation.from_rotvec([2, 1, 0]).apply(hook.vertices.copy()) + 4, hook.faces)
    assert (
        measures.pose_error(srnf.karcher_mean([hook, moved], method=method).vertices, 2 * hook.vertices, hook.vertices)
        < 1e-4
    )


def test_a_polar_blend_bends_by_its_weights(rod, hook):
    assert (
        measures.pose_error(srnf.blend([rod, hook], [3, 1]).vertices, bent(rod.vertices, 2.5 / 4), rod.vertices) < 0.3
    )


@pytest.mark.slow
def test_the_mean_of_other_topologies():
    mean = srnf.karcher_mean([ball(3, (1, 1.5, 2)), ball(4, (1, 1.5, 3))])
    assert np.allclose(np.ptp(mean.vertices, axis=0), [2, 3, 5], rtol=0.04)


@pytest.mark.parametrize("method", ["straight", "polar"])
def test_a_model_rebuilds_samples_and_saves(rods, method, tmp_path):
    model = srnf.ShapeModel.fit(rods[:4] + rods[5:], method=method)
    assert model.explained_variance[:2].sum() > 0.98 and model.explained_variance.sum() == pytest.approx(1, abs=1e-3)
    assert measures.pose_error(model.shape(model.project(rods[4])[:5]), rods[4].vertices, rods[4].vertices) < 0.1
    assert model.project(with_vertices(model.mean, model.mode(0, [1.5])[0]))[0] == pytest.approx(1.5, abs=0.05)
    samples = model.sample(6, seed=3, limit=0.5)
    assert max(abs(model.project(with_vertices(model.mean, sample))[0]) for sample in samples) < 0.52
    model.save(tmp_path / "m.npz")
    assert np.allclose(srnf.ShapeModel.load(tmp_path / "m.npz").sample(6, seed=3, limit=0.5), samples)
    assert not np.allclose(model.sample(6, seed=4, limit=0.5), samples)


def test_random_characters_vary_in_build_and_pose(rod):
    fine = ball(4)
    bodies = [srnf.Mesh(capsule(fine.vertices) * [width, 1.4, 1], fine.faces) for width in (0.7, 1, 1.2)]
    poses = [srnf.Mesh(bent(rod.vertices * [1, 1.4, 1], angle), rod.faces) for angle in (0.01, 1, 2)]
    characters = srnf.random_characters(srnf.ShapeModel.fit(bodies), srnf.ShapeModel.fit(poses, method="polar"), 6)
    assert characters.shape == (6, *fine.vertices.shape)
    assert np.std([measures.area(points, fine.faces) for points in characters]) > 0.1
    assert np.std(np.linalg.norm(characters[:, 2] - characters[:, 5], axis=1)) > 0.05


def test_a_left_out_body_is_rebuilt_from_ten_modes(data):
    stored = np.load(data / "bodies" / "bodies.npz")
    bodies = [srnf.Mesh(points, stored["quads"]) for points in stored["vertices"]]
    model = srnf.ShapeModel.fit(bodies[1:], modes=10)
    assert measures.pose_error(model.shape(model.project(bodies[0])), bodies[0].vertices, bodies[0].vertices) <= 0.5


@pytest.mark.slow
def test_distances_are_blind_to_position_rotation_size_and_meshing(hound, bear, rod):
    points, faces = subdivided(hound.vertices, hound.faces)
    twin = srnf.Mesh(9 * Rotation.from_rotvec([1, 2, 3]).apply(points) + 5, faces)
    matrix = srnf.distance_matrix([hound, twin, bear, rod])
    assert np.array_equal(matrix, matrix.T) and not matrix.diagonal().any()
    assert matrix[0, 1] < 0.5 * matrix[0, 2] and matrix[0, 2] < 0.7 * matrix[0, 3]
    assert np.allclose(matrix[0, 2:], matrix[1, 2:], rtol=0.15)


@pytest.mark.slow
def test_an_interrupted_run_resumes(two_kinds, distances, tmp_path):
    class Counting(ThreadPoolExecutor):
        pairs = 0

        def submit(self, work, *arguments):
            self.pairs += len(arguments[1]) if len(arguments) == 2 else 0
            return super().submit(work, *arguments)

    srnf.distance_matrix(two_kinds[0][:6], cache=tmp_path)
    with Counting(1) as executor:
        assert np.allclose(srnf.distance_matrix(two_kinds[0], executor=executor, cache=tmp_path), distances, atol=1e-4)
    assert executor.pairs == 28 - 15


def test_local_processes_outlive_a_killed_one():
    with LocalProcesses(1) as pool:
        first = pool.submit(os.getpid).result()
        os.kill(first, signal.SIGTERM)
        assert pool.submit(os.getpid).result() != first
        with pytest.raises(srnf.SrnfError, match="died twice"):
            pool.submit(os._exit, 1).result()


@pytest.mark.parametrize("kind", [srnf.NearestNeighbourClassifier, srnf.GaussianClassifier])
@pytest.mark.slow
def test_classifiers_on_meshes_and_on_distances(two_kinds, distances, kind):
    meshes, labels = two_kinds
    assert kind().fit(meshes[2:6], labels[2:6]).predict([meshes[0], meshes[7]]).tolist() == ["rod", "plate"]
    scores = srnf.leave_one_out(kind(metric="precomputed"), distances, labels, permutations=199)
    assert scores.accuracy == 1 and scores.p_value < 0.08


@pytest.mark.parametrize("kind", [srnf.NearestNeighbourClassifier, srnf.GaussianClassifier])
def test_the_left_out_label_cannot_reach_its_prediction(kind, random):
    points = random.normal(size=(30, 50))
    labels = np.arange(30) % 2
    scores = srnf.leave_one_out(kind(metric="precomputed"), cdist(points, points), labels)
    assert scores.accuracy < 0.75
    labels[4] = 1 - labels[4]
    assert (
        srnf.leave_one_out(kind(metric="precomputed"), cdist(points, points), labels).predictions[4]
        == scores.predictions[4]
    )


def test_the_gaussian_classifier_follows_a_classs_own_direction():
    known = np.array([[x, 0] for x in (-6, -3, 0, 3, 6)] + [[10, 3], [10, 3.2], [10.2, 3]])
    labels = ["line"] * 5 + ["spot"] * 3
    new = cdist([[9.5, 0]], known)
    assert srnf.NearestNeighbourClassifier(metric="precomputed").fit(cdist(known, known), labels).predict(new) == [
        "spot"
    ]
    assert srnf.GaussianClassifier(metric="precomputed").fit(cdist(known, known), labels).predict(new) == ["line"]


def test_too_little_to_go_on(rod, hook):
    for job, words in (
        (lambda: srnf.ShapeModel.fit([rod]), "at least 2"),
        (lambda: srnf.ShapeModel.fit([rod, rod]), "all alike"),
        (lambda: srnf.blend([rod, hook], [1, -1]), "sum above 0"),
        (lambda: srnf.leave_one_out(srnf.GaussianClassifier(), [rod, rod, hook], list("aab")), "'b' has one shape"),
        (lambda: srnf.ShapeModel.load("missing.npz"), "Cannot read"),
    ):
        with pytest.raises(srnf.SrnfError, match=words):
            job()


def test_the_distance_from_a_cube_to_a_box_follows_from_their_sides():
    corners = np.indices((2, 2, 2)).reshape(3, -1).T
    quads = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
    matrix = srnf.distance_matrix([srnf.Mesh(corners * size, quads) for size in ([1, 1, 1], [1, 1, 2])])
    # At unit area, a side's SRNF is its normal times the root of its share of the area.
    box_shares = np.array([2, 2, 2, 2, 1, 1]) / 10
    distance = np.linalg.norm(np.sqrt(box_shares) - np.sqrt(1 / 6))
    assert np.allclose(matrix, [[0, distance], [distance, 0]])


def test_leaving_one_out_on_a_line_misses_only_the_stray_point():
    points = np.array([[0], [1], [2], [10], [11], [4]])
    classifier = srnf.NearestNeighbourClassifier(metric="precomputed")
    result = srnf.leave_one_out(classifier, cdist(points, points), list("aaabbb"))
    assert result.predictions.tolist() == list("aaabba")
    assert result.accuracy == 5 / 6
    assert result.p_value is None


def test_more_neighbours_outvote_the_nearest():
    points = np.array([[0], [1], [2], [10], [11], [4]])
    labels = list("aaabbb")
    queries = cdist([[3.5], [12]], points)
    classifier = srnf.NearestNeighbourClassifier(metric="precomputed")
    assert classifier.fit(cdist(points, points), labels).score(queries, ["a", "b"]) == 0.5
    classifier.set_params(n_neighbors=3)
    assert classifier.fit(cdist(points, points), labels).score(queries, ["a", "b"]) == 1
