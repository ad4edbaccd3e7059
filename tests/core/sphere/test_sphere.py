import numpy as np
import pytest
from scipy.io import savemat
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from kit import measures
from kit.primitives import ball, bent, capsule
from kit.untidy import holes, split_faces
from srnf_core.api.surfaces import expansion_of
from srnf_core.geometry.measures import unit
from srnf_core.inversion.rigid_search import field_harmonics
from srnf_core.inversion.srnf_map import inner
from srnf_core.matching.on_sphere import WarpEnergy
from srnf_core.sphere.grid import directions_at, grid_of
from srnf_core.sphere.harmonics import harmonic_transform, resize_harmonics

NODES = grid_of(32).directions.transpose(1, 2, 0)


def surface_of(points, degree=14):
    return srnf.SphericalSurface(points, degree=degree)


def lumpy(directions):
    x, y, z = np.moveaxis(directions, -1, 0)
    return directions * (1 + 0.3 * x * y + 0.25 * z**3 + 0.2 * x + 0.3 * y**2)[..., None]


def warp(directions):
    return (
        unit(directions + 0.2 * np.sin(1.5 * directions[..., [1, 2, 0]]))
        @ Rotation.from_rotvec([1, -2, 0.5]).as_matrix()
    )


def mean_distance(first, second):
    difference = first - second
    return np.linalg.norm(difference - difference.mean(axis=(0, 1)), axis=-1).mean()


@pytest.fixture(scope="module")
def straight():
    return surface_of(capsule(NODES))


@pytest.fixture(scope="module")
def curved():
    return surface_of(bent(capsule(NODES), 2))


def test_the_unit_sphere():
    sphere = surface_of(NODES)
    assert np.allclose(sphere.srnf(), NODES) and sphere.weights.sum() == pytest.approx(4 * np.pi)
    assert np.allclose(sphere.at([[0, 0, 2], [3, 4, 0]]), [[0, 0, 1], [0.6, 0.8, 0]])
    assert np.allclose(sphere.pyramid(3)[0].at([0, 1, 0]), [0, 1, 0])


def test_wavelet_levels_approach_the_surface(curved):
    gaps = [mean_distance(level.at(NODES), curved.points) for level in curved.pyramid(4)]
    assert gaps == sorted(gaps, reverse=True) and gaps[-1] < 1e-12


@pytest.mark.parametrize("form", [lambda mesh: (mesh,), holes, split_faces])
def test_parameterisation_flips_nothing_and_keeps_the_limbs(hound, form):
    mesh = form(hound)[0]
    assert (np.linalg.det(srnf.parameterise(mesh)[mesh.faces]) > 0).all()
    back = srnf.SphericalSurface.from_mesh(mesh).to_mesh()
    assert np.array_equal(back.faces, mesh.faces)
    assert np.percentile(np.linalg.norm(back.vertices - mesh.vertices, axis=1), 99) < 0.1


def test_what_is_no_sphere_is_refused_with_the_reason(rod):
    around, across = np.indices((80, 6)).reshape(2, -1)
    out = 1 + 0.06 * np.cos(across * np.pi / 3)
    up = 0.06 * np.sin(across * np.pi / 3)
    quads = [(around + a) % 80 * 6 + (across + b) % 6 for a, b in ((0, 0), (1, 0), (1, 1), (0, 1))]
    ring = srnf.Mesh(
        np.transpose([out * np.cos(around * np.pi / 40), out * np.sin(around * np.pi / 40), up]), np.transpose(quads)
    )
    finned = srnf.Mesh([*ball(0).vertices, [2, 2, 0]], [*ball(0).faces, [0, 1, 6]])
    two = srnf.Mesh(np.vstack([rod.vertices, rod.vertices + 5]), np.vstack([rod.faces, rod.faces + len(rod.vertices)]))
    for mesh, words in ((ring, "genus 1"), (finned, "non-manifold"), (two, "2 separate parts")):
        with pytest.raises(srnf.SrnfError, match=words):
            srnf.parameterise(mesh)


def test_equiangular_grids_in_each_layout(tmp_path):
    authors = lumpy(directions_at(np.linspace(0, np.pi, 40), np.linspace(0, 2 * np.pi, 50)[:, None]).transpose(1, 2, 0))
    centred = lumpy(
        directions_at((np.arange(30)[:, None] + 0.5) * np.pi / 30, np.arange(48) * np.pi / 24).transpose(1, 2, 0)
    )
    savemat(tmp_path / "a.mat", {"multiResM": np.array([0 * authors, authors])})
    np.save(tmp_path / "a.npy", centred)
    for grid in (tmp_path / "a.mat", tmp_path / "a.npy", authors[::-1]):
        assert np.allclose(
            srnf.SphericalSurface.from_equiangular(grid, degree=8, rows=32).points, lumpy(NODES), atol=1e-3
        )


def test_equation_1_is_blind_to_rotation_and_warping(straight, curved):
    nodes = grid_of(64).directions.transpose(1, 2, 0)
    rotation = Rotation.from_rotvec([0.3, 1, 2]).as_matrix()
    plain = [surface_of(surface.at(nodes)) for surface in (straight, curved)]
    warped = [surface_of(surface.at(warp(nodes)) @ rotation, 30) for surface in (straight, curved)]
    assert warped[0].distance(warped[1]) == pytest.approx(plain[0].distance(plain[1]), rel=1e-4)


def test_star_shaped_round_trip():
    star = surface_of(lumpy(NODES))
    assert np.allclose(srnf.invert_star_shaped(star.srnf()), star.points)
    assert srnf.invert_srnf(star.srnf(), degree=14, start="star").energies[0] < 1e-20


@pytest.mark.parametrize("multiresolution", [True, False])
def test_a_bent_cylinder_is_recovered_from_a_sphere(curved, multiresolution):
    result = srnf.invert_srnf(curved.multiresolution_srnf(3) if multiresolution else curved.srnf(), degree=14)
    assert result.converged and result.energy < 1e-6 * result.energies[0]
    assert mean_distance(result.surface.points, curved.points) < 2e-3


def test_running_out_of_iterations_is_reported(curved):
    assert not srnf.invert_srnf(curved.srnf(), degree=14, iterations=3).converged


def test_a_pca_basis_alone_with_harmonics_and_in_another_frame():
    def member(angle, width):
        return bent(capsule(NODES) * [width, 1.3, 1] + 0.2 * lumpy(NODES), angle)

    basis = srnf.PCABasis(
        [surface_of(member(angle, width)) for angle in np.linspace(0.3, 1.5, 6) for width in (0.8, 1.2)], modes=10
    )
    target = surface_of(member(1.1, 0.9))
    in_basis = srnf.invert_srnf(target.srnf(), degree=14, pca=basis, harmonics=False)
    assert mean_distance(in_basis.surface.points, target.points) < 1e-3
    other = surface_of(target.points + 0.1 * NODES[..., [1, 2, 0]] ** 3)
    alone, both = (
        srnf.invert_srnf(other.srnf(), degree=14, pca=basis, harmonics=flag).energy for flag in (False, True)
    )
    assert both < 1e-4 * alone
    first, second = Rotation.from_rotvec([[1, 2, 0], [0, -1, 2]]).as_matrix()
    rotated = surface_of(target.at(NODES @ first) @ second)
    result = srnf.invert_srnf(rotated.srnf(), degree=14, pca=basis, harmonics=False, align=True)
    assert mean_distance(result.surface.points, rotated.points) < 0.03


def test_the_warp_energys_gradient(straight, curved, random):
    energy = WarpEnergy(
        field_harmonics(expansion_of(straight).weighted_srnf(), 8),
        field_harmonics(expansion_of(curved).weighted_srnf(), 8),
        3,
        16,
    )
    point = resize_harmonics(harmonic_transform(1, 16).analyse(grid_of(16).directions), 3) + 0.02 * random.normal(
        size=(4, 2, 3, 4)
    )
    change = random.normal(size=point.shape)
    slope = (energy(point + 1e-6 * change)[0] - energy(point - 1e-6 * change)[0]) / 2e-6
    assert inner(energy(point)[1], change) == pytest.approx(slope, rel=1e-5)


def test_a_known_warp_is_recovered():
    moving = surface_of(lumpy(NODES))
    rotation = Rotation.from_rotvec([2, 0, 1]).as_matrix()
    fixed = surface_of(lumpy(warp(NODES)) @ rotation.T)
    result = fixed.register(moving)
    assert np.linalg.norm(result.warp - warp(NODES), axis=-1).mean() < 0.02
    assert np.allclose(result.rotation, rotation, atol=0.02) and result.jacobian.min() > 0
    assert result.distance < 0.03 * fixed.distance(moving)


def test_registration_improves_on_the_mesh_match(match):
    source, target = srnf.SphericalSurface.from_match(match, degree=16)
    assert source.register(target, search=False).distance < source.distance(target)


def test_geodesic_shooting_transport_and_transfer(straight, curved):
    early, half, end = straight.geodesic(curved, [0.02, 0.5, 1])
    line = (straight.srnf() + curved.srnf()) / 2
    linear = surface_of((straight.points + curved.points) / 2)
    assert np.sum((half.srnf() - line) ** 2) < 0.1 * np.sum((linear.srnf() - line) ** 2)
    assert np.allclose(end.points, curved.points)
    velocity = bent(capsule(NODES), 0.5) - capsule(NODES)
    slope = (surface_of(straight.points + 1e-6 * velocity).srnf() - straight.srnf()) / 1e-6
    assert np.abs(straight.shoot(velocity, [0.5])[0].srnf() - straight.srnf() - 0.5 * slope).mean() < 1e-3
    assert mean_distance(early.points, straight.points) < 0.02
    double = surface_of(2 * straight.points)
    assert mean_distance(straight.transport(velocity, double), velocity) < 1e-3
    assert mean_distance(double.transfer(straight, curved).points, 2 * curved.points) < 1e-6


def test_spherical_and_straight_morphs_agree(rod, hook):
    frames = [srnf.geodesic(rod, hook, [0.5], method)[0] for method in ("straight", "spherical")]
    assert measures.pose_error(*frames, rod.vertices) < 1
    assert len(ball(0).vertices) == len(srnf.parameterise(ball(0)))


def test_the_distance_of_two_spheres_is_the_difference_of_their_root_areas():
    assert surface_of(NODES).distance(surface_of(3 * NODES)) == pytest.approx(2 * np.sqrt(4 * np.pi))


def test_a_regular_octahedron_is_its_own_sphere_map():
    octahedron = ball(0)
    assert np.allclose(srnf.parameterise(octahedron), octahedron.vertices, atol=1e-3)
