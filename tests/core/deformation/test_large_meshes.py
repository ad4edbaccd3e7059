"""What only large meshes use: the factor in dense blocks, and work on a block of faces at a time."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import srnf_core as srnf
from kit.primitives import ball, bent, capsule
from srnf_core.deformation import geodesic, pullback, transfer
from srnf_core.mesh import frontal
from srnf_core.mesh.dissection import dissect
from srnf_core.mesh.operators import graph_laplacian
from srnf_core.mesh.topology import half_edges, unique_edges
from srnf_core.support import blocks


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


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (4e-3, 0), (1, 1e4), (2e5, 0), (1e9, 0)])
@pytest.mark.parametrize("thinness", [1, 0.01])
def test_single_precision_holds_at_any_size_and_on_needles(monkeypatch, scale, shift, thinness):
    sphere = ball(3)
    points = capsule(sphere.vertices) * [thinness, thinness, 1]
    rod, hook = (srnf.Mesh(scale * each + shift, sphere.faces) for each in (points, bent(points, 2.5)))

    def both():
        return np.concatenate([srnf.geodesic(rod, hook, [0.5]), srnf.transfer(rod, [hook], rod, strength=0.5)])

    single = both()
    for module in (geodesic, transfer):
        monkeypatch.setattr(module, "precision_for", lambda *_: np.float64)
    np.testing.assert_allclose(single, both(), rtol=0, atol=1e-3 * scale)
