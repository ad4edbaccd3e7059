"""The standard tools, on known answers."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial.transform import Rotation

from kit.primitives import ball
from srnf_core.geometry.arap import Arap, refine_rotations
from srnf_core.geometry.laplacian import HarmonicInterpolator, factorise, graph_laplacian
from srnf_core.geometry.measures import lengths, vertex_areas
from srnf_core.geometry.procrustes import (
    approximate_nearest_rotations,
    nearest_rotation,
    rigid_residuals,
    robust_rigid_fit,
)
from srnf_core.geometry.sampling import farthest_points, systematic_sample
from srnf_core.geometry.shortest_paths import all_pairs_distances
from srnf_core.geometry.sinkhorn import sinkhorn
from srnf_core.geometry.skinning import forward_kinematics, linear_blend_skinning
from srnf_core.geometry.topology import half_edges, unique_edges
from srnf_core.mesh.links import wall_links


@pytest.mark.parametrize(("count", "density"), [(1, 0), (2, 1), (60, 0.01), (60, 0.05), (200, 0.02), (40, 0.9)])
def test_all_distances_are_dijkstras_even_between_parts(count, density):
    edges = sparse.random(count, count, density, "csr", random_state=count)
    edges = edges + edges.T
    np.testing.assert_allclose(all_pairs_distances(edges), csgraph.dijkstra(edges), rtol=1e-5)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_rough_rotations_fit_as_well_as_the_svds(random, scale):
    matrices = random.normal(size=(500, 3, 3))
    matrices[:20, 1:] = 0
    matrices[20] = 0
    matrices[21] = -np.eye(3)
    matrices[22] = np.diag([1, -1, -1])
    rotations = approximate_nearest_rotations(scale * matrices)
    identities = np.broadcast_to(np.eye(3), rotations.shape)
    np.testing.assert_allclose(rotations @ rotations.transpose(0, 2, 1), identities, atol=1e-5)
    assert (np.linalg.det(rotations) > 0).all()
    shortfall = np.einsum("kij,kij->k", nearest_rotation(matrices) - rotations, matrices)
    assert shortfall.max() < 0.02
    assert np.median(shortfall) < 1e-5


def test_a_systematic_sample_has_each_number_as_often_as_its_weight():
    assert systematic_sample(np.array([1.0, 0, 3, 1]), 5).tolist() == [0, 2, 2, 2, 3]


def test_farthest_points_halve_a_line():
    line = np.arange(9.0)
    assert farthest_points(lambda index: np.abs(line - index), [0], 5).tolist() == [0, 8, 4, 2, 6]


def test_harmonic_values_along_a_chain_are_linear():
    chain = np.column_stack([np.arange(4), np.arange(1, 5)])
    known = np.array([True, False, False, False, True])
    filled = HarmonicInterpolator(graph_laplacian(chain, 5), known)(np.array([[2.0], [9], [9], [9], [6]]))
    assert np.allclose(filled[:, 0], [2, 3, 4, 5, 6])


def test_sinkhorn_meets_both_marginals(random):
    kernel = random.random((4, 6)) + 0.1
    row_marginal = np.full(4, 1 / 4)
    column_marginal = random.dirichlet(np.ones(6))
    rows, columns = sinkhorn(kernel, row_marginal, column_marginal, exponent=1, rounds=50)
    plan = rows[:, None] * kernel * columns
    assert np.allclose(plan.sum(axis=1), row_marginal)
    assert np.allclose(plan.sum(axis=0), column_marginal)


def test_a_robust_fit_ignores_a_third_that_moves_otherwise(random):
    points = random.normal(size=(2, 60, 3))
    rotations = Rotation.from_rotvec([[0.2, 0, 0.1], [0, -0.3, 0]]).as_matrix()
    targets = points @ rotations.transpose(0, 2, 1) + 1
    assert rigid_residuals(points[0], targets[0]).max() < 1e-12
    targets[:, :20] += random.normal(size=(2, 20, 3))
    assert np.allclose(robust_rigid_fit(points, targets, np.ones((2, 60)))[0], rotations, atol=1e-6)
    assert rigid_residuals(points[0], targets[0])[20:].max() > 0.05


def test_a_bent_elbow_carries_the_hand_and_half_weights_go_half_way():
    maps = np.array([np.eye(3), Rotation.from_rotvec([0, 0, np.pi / 2]).as_matrix()])
    moves = forward_kinematics(maps, np.array([[0.0, 0, 0], [1, 0, 0]]), np.array([-1, 0]))
    hands = linear_blend_skinning(np.array([[2.0, 0, 0]] * 2), np.array([[0, 1], [0.5, 0.5]]), moves)
    assert np.allclose(hands, [[1, 1, 0], [1.5, 0.5, 0]])


def test_arap_rotates_a_whole_shape_with_its_handles():
    mesh = ball(2, (1, 2, 3))
    rotation = Rotation.from_rotvec([0.4, 0.2, -0.5]).as_matrix()
    rest = mesh.vertices
    count = len(rest)
    arap = Arap(rest, unique_edges(half_edges(mesh.faces)), vertex_areas(rest, mesh.faces))
    handle_weights = 1e3 * (np.arange(count) < 6)
    solve = factorise(arap.laplacian + sparse.diags(handle_weights))
    rotations = np.repeat(np.eye(3)[..., None], count, axis=2)
    for _ in range(60):
        points = solve(handle_weights[:, None] * rest @ rotation.T + arap.forces(rotations, np.ones(count)))
        rotations = refine_rotations(rotations, arap.covariances(points))
    assert lengths(points - rest @ rotation.T).max() < 1e-3


def test_walls_are_found_only_where_two_sheets_lie_together():
    sheet = np.array([(x, y, 0.0) for x in range(3) for y in range(3)])
    pairs = wall_links(np.concatenate([sheet, sheet[:4] + np.array([0, 0, 0.1])]), 2, 0.5)
    assert sorted(map(sorted, pairs.tolist()))[::2] == [[0, 9], [1, 10], [2, 11], [3, 12]]
    assert not len(wall_links(sheet, 2, 0.5))
