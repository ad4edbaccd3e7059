"""The search's quick ways, against the plain ones."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import csgraph

from srnf_core.mesh.geometry import nearest_rotation
from srnf_core.mesh.paths import all_distances
from srnf_core.registration.s2_search.rotations import rough_rotations


@pytest.mark.parametrize(("count", "density"), [(1, 0), (2, 1), (60, 0.01), (60, 0.05), (200, 0.02), (40, 0.9)])
def test_all_distances_are_dijkstras_even_between_parts(count, density):
    edges = sparse.random(count, count, density, "csr", random_state=count)
    edges = edges + edges.T
    np.testing.assert_allclose(all_distances(edges), csgraph.dijkstra(edges), rtol=1e-5)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_rough_rotations_fit_as_well_as_the_svds(random, scale):
    matrices = random.normal(size=(500, 3, 3))
    matrices[:20, 1:], matrices[20], matrices[21], matrices[22] = 0, 0, -np.eye(3), np.diag([1, -1, -1])
    found = rough_rotations(scale * matrices)
    np.testing.assert_allclose(found @ found.transpose(0, 2, 1), np.broadcast_to(np.eye(3), found.shape), atol=1e-5)
    assert (np.linalg.det(found) > 0).all()
    shortfall = np.einsum("kij,kij->k", nearest_rotation(matrices) - found, matrices)
    assert shortfall.max() < 0.02
    assert np.median(shortfall) < 1e-5
