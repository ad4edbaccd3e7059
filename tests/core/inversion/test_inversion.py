"""The SRNF map, its derivatives and its inversion, in each basis."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from srnf_core.inversion.optimiser import invert
from srnf_core.inversion.sphere_bases import HarmonicBasis, ModalBasis
from srnf_core.inversion.srnf_map import best_rotation, differential, inner, rotate, srnf, srnf_energy_and_gradient
from srnf_core.inversion.vertex_basis import VertexBasis, mesh_srnf

NO_LINKS = np.empty((0, 2), int)


def test_one_triangle():
    triangle = np.array([[0, 0, 0], [4, 0, 0], [0, 2, 0.0]])
    assert np.allclose(mesh_srnf(triangle, np.array([[0, 1, 2]])).ravel(), [0, 0, 2])
    assert not mesh_srnf(triangle * [1, 0, 0], np.array([[0, 1, 2]])).any()


@pytest.fixture(params=["vertices", "harmonics", "modes", "both"])
def basis_and_point(request, rod, random):
    if request.param == "vertices":
        return VertexBasis(rod.vertices, rod.faces, NO_LINKS), rod.vertices.T.copy()
    harmonics = HarmonicBasis(6, 16)
    surface = harmonics.transform.analyse(harmonics.transform.grid.directions * [[[1]], [[2]], [[3]]])
    if request.param == "harmonics":
        return harmonics, surface
    modes = surface + 0.02 * random.normal(size=(5, *surface.shape))
    basis = ModalBasis(modes, 6, 16, with_harmonics=request.param == "both")
    return basis, basis.project(surface)


def test_the_adjoint_is_one(basis_and_point, random):
    basis, point = basis_and_point
    change = random.normal(size=point.shape)
    pair = tuple(random.normal(size=part.shape) for part in basis.tangents(point))
    assert inner(basis.adjoint(pair), change) == pytest.approx(sum(map(inner, pair, basis.tangents(change))))


def test_the_differential_and_the_gradient_match_finite_differences(basis_and_point, random):
    basis, point = basis_and_point
    change = random.normal(size=point.shape)
    step = 1e-7
    ahead, here, behind = (basis.tangents(point + sign * step * change) for sign in (1, 0, -1))
    assert np.allclose(differential(here, basis.tangents(change)), (srnf(ahead) - srnf(behind)) / (2 * step), atol=1e-5)
    target = 1.2 * srnf(here) + 0.01
    slope = (srnf_energy_and_gradient(ahead, target)[0] - srnf_energy_and_gradient(behind, target)[0]) / (2 * step)
    assert inner(basis.adjoint(srnf_energy_and_gradient(here, target)[1]), change) == pytest.approx(slope, rel=1e-5)


def test_inversion_reaches_an_attainable_field(basis_and_point):
    basis, point = basis_and_point
    descent = invert(basis, srnf(basis.tangents(1.4 * point)), point, iterations=100, tolerance=1e-9)
    assert descent.energies[-1] < 1e-6 * descent.energies[0]
    assert (np.diff(descent.energies) <= 0).all()


def test_the_best_rotation_is_recovered(hook):
    field = mesh_srnf(hook.vertices, hook.faces)
    rotation = Rotation.from_rotvec([1, 2, 0.5]).as_matrix()
    assert np.allclose(best_rotation(field, rotate(rotation, field)), rotation)
