"""What is there only for speed: the factor in dense blocks, blocks of faces, and batches of frames."""

import time

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import srnf_core as srnf
from kit.primitives import ball, bent, capsule
from srnf_core.geometry.cholesky import multifrontal as frontal
from srnf_core.geometry.cholesky.nested_dissection import dissect
from srnf_core.geometry.laplacian import graph_laplacian
from srnf_core.geometry.topology import half_edges, unique_edges
from srnf_core.inversion import vertex_basis
from srnf_core.morphing import geodesic
from srnf_core.support import blocks, threads
from srnf_core.transferring import binding, pullback


def graph_of(kind, random):
    mesh = ball(0 if kind == "tiny" else 4)
    points, edges = np.array(mesh.vertices), unique_edges(half_edges(mesh.faces))
    count = len(points)
    if kind == "far links":
        edges = np.vstack([edges, random.permutation(count)[:60].reshape(-1, 2)])
    elif kind == "a fan":
        edges = np.vstack([edges, [(0, spoke) for spoke in range(5, count, 3)]])
    elif kind == "loose parts":
        edges = edges[random.random(len(edges)) < 0.3]
    elif kind == "one place":
        points[:] = 3
    elif kind == "a chain":
        edges = np.column_stack([np.arange(count - 1), np.arange(1, count)])
    return points, (
        graph_laplacian(edges, count, random.uniform(0.1, 10, len(edges))) + 1e-3 * sparse.eye(count)
    ).tocsr()


@pytest.mark.parametrize("kind", ["tiny", "a ball", "far links", "a fan", "loose parts", "one place", "a chain"])
@pytest.mark.parametrize(("precision", "error"), [(np.float64, 1e-10), (np.float32, 2e-5)])
def test_the_frontal_factor_solves_as_superlu_does(random, monkeypatch, kind, precision, error):
    monkeypatch.setattr(frontal, "_SUBTREE", 3)
    points, matrix = graph_of(kind, random)
    solve = frontal.FrontalFactor(matrix, dissect(matrix, points), precision)
    for columns in (3, 5):
        forces = random.normal(size=(len(points), columns))
        expected = spsolve(matrix.tocsc(), forces)
        assert np.abs(solve(forces) - expected).max() < error * np.abs(expected).max()


def test_a_mesh_that_fills_a_volume_is_left_to_superlu(random):
    points, matrix = graph_of("a ball", random)
    assert dissect(matrix, points).is_thin
    assert not dissect(matrix, random.permutation(points)).is_thin


def results(rod, hook):
    stout = srnf.Mesh(rod.vertices * [1.3, 0.9, 1.1], rod.faces)
    held = rod.vertices[:, 2] < -1
    return np.concatenate(
        [
            srnf.geodesic(rod, hook, [0.3, 0.6]),
            srnf.transfer(rod, [hook], stout),
            srnf.transfer(rod, [hook], stout, pin=held, strength=0.5),
        ]
    )


def test_blocks_and_fronts_change_no_result(rod, hook, monkeypatch):
    whole = results(rod, hook)
    monkeypatch.setattr(frontal, "_LARGE", 0)
    for module in (blocks, pullback):
        monkeypatch.setattr(module, "BLOCK", 150)
    assert len(blocks.blocks(len(rod.faces))) > 2
    np.testing.assert_allclose(results(rod, hook), whole, atol=5e-5)


@pytest.mark.parametrize("cores", [1, 2, 5])
@pytest.mark.parametrize(("count", "vertices", "largest"), [(0, 10, 0), (1, 10, 1), (23, 10, 4), (7, 2_000_000, 1)])
def test_batches_hold_each_frame_once_and_fit_in_memory(monkeypatch, cores, count, vertices, largest):
    monkeypatch.setenv("SRNF_THREADS", str(cores))
    batches = []
    threads.run_in_batches(batches.append, range(count), vertices, "Testing")
    assert sorted(frame for batch in batches for frame in batch) == list(range(count))
    assert max(map(len, batches), default=0) <= largest
    assert len(batches) >= min(cores, count) and all(batches)


@pytest.mark.parametrize("options", [{}, {"strength": 0.6}, {"method": "straight"}])
def test_a_frame_does_not_depend_on_its_batch(rod, hook, monkeypatch, options):
    monkeypatch.setenv("SRNF_THREADS", "1")
    stout, height = srnf.Mesh(rod.vertices * [1.3, 0.9, 1.1], rod.faces), rod.vertices[:, 2:]
    # Two hold the same end still, one the other end, two nothing, and one is at rest.
    top, bottom = (np.maximum(side * height, 0) ** 2 * [0.3, 0, 0] for side in (1, -1))
    poses = [
        rod.vertices + top,
        hook.vertices,
        rod.vertices - top,
        rod.vertices,
        rod.vertices + bottom,
        1.2 * hook.vertices,
    ]
    times, method = [0.2, 1, 0.5, 1.3, 0, -0.1], options.get("method", "polar")
    alone = [srnf.transfer(rod, [pose], stout, **options)[0] for pose in poses]
    np.testing.assert_allclose(srnf.transfer(rod, poses, stout, **options), alone, atol=1e-5)
    alone = [srnf.geodesic(rod, hook, [each], method)[0] for each in times]
    np.testing.assert_allclose(srnf.geodesic(rod, hook, times, method), alone, atol=1e-5)


def test_threads_that_hold_one_region_still_share_its_factor(rod, monkeypatch):
    monkeypatch.setenv("SRNF_THREADS", "4")
    factors, fixing = [], vertex_basis.VertexBasis.with_fixed
    monkeypatch.setattr(vertex_basis.VertexBasis, "with_fixed", lambda *given: time.sleep(0.05) or fixing(*given))
    monkeypatch.setattr(vertex_basis, "mesh_solver", lambda *given: factors.append(1) or frontal.mesh_solver(*given))
    pose = rod.vertices + np.maximum(rod.vertices[:, 2:], 0) ** 2 * [0.3, 0, 0]
    srnf.transfer(rod, [rod.vertices, *[pose] * 7], rod)
    assert len(factors) == 1


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (4e-3, 0), (1, 1e4), (2e5, 0), (1e9, 0)])
@pytest.mark.parametrize("thinness", [1, 0.01])
def test_single_precision_holds_at_any_size_and_on_needles(monkeypatch, scale, shift, thinness):
    sphere = ball(3)
    points = capsule(sphere.vertices) * [thinness, thinness, 1]
    rod, hook = (srnf.Mesh(scale * each + shift, sphere.faces) for each in (points, bent(points, 2.5)))

    def both():
        return np.concatenate([srnf.geodesic(rod, hook, [0.5]), srnf.transfer(rod, [hook], rod, strength=0.5)])

    single = both()
    for module in (geodesic, binding):
        monkeypatch.setattr(module, "precision_for", lambda *_: np.float64)
    np.testing.assert_allclose(single, both(), rtol=0, atol=1e-3 * scale)
