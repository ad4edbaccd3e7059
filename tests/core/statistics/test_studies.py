"""Specimens as researchers have them: left and right, rough, and with small defects."""

import numpy as np
import pytest

import srnf_core as srnf
from kit.primitives import ball
from srnf_core.geometry.measures import signed_volume
from srnf_core.sphere.stretch import volumes
from srnf_core.statistics.groups import difference


def volume(mesh):
    return signed_volume(mesh.vertices, mesh.faces)


@pytest.fixture(scope="module")
def hands(data):
    return [srnf.load(data / "failing" / "handed" / f"{name}.obj") for name in ("left", "right")]


@pytest.fixture(scope="module")
def rough(data):
    return [srnf.load(path) for path in sorted((data / "failing" / "rough").iterdir())]


def test_a_mirrored_pair_warns_and_reflect_matches_it(hands, tmp_path):
    with pytest.warns(srnf.SrnfWarning) as caught:
        assert not srnf.register(*hands).reflected
    assert any("mirror image" in str(each.message) for each in caught)
    match = srnf.register(*hands, reflect=True)
    match.save(tmp_path / "match.npz")
    assert match.confidence > 0.9 and srnf.Correspondence.load(tmp_path / "match.npz", *hands).reflected


def test_distances_with_reflect_name_the_other_hand(hands):
    meshes = [*hands, srnf.Mesh(hands[0].vertices * [1, 1.1, 1], hands[0].faces[::-1], name="long")]
    with pytest.warns(srnf.SrnfWarning, match="mirror images: 'right.obj'[.]"):
        plain = srnf.distance_matrix(meshes)
    with pytest.warns(srnf.SrnfWarning, match="Mirrored to match 'left.obj': 'right.obj'[.]"):
        blind = srnf.distance_matrix(meshes, reflect=True)
    assert blind[0, 1] < 0.75 * plain[0, 1] and blind[0, 2] == pytest.approx(plain[0, 2])


def test_a_mirrored_mesh_with_the_same_faces_gives_no_mean_inside_out(hands):
    meshes = [hands[0], srnf.Mesh(hands[0].vertices * [1, -1, 1], hands[0].faces, name="flipped")]
    with pytest.warns(srnf.SrnfWarning, match="'flipped'.*reflect=True"):
        srnf.karcher_mean(meshes)
    with pytest.warns(srnf.SrnfWarning, match="Mirrored.*'flipped'"):
        assert np.allclose(srnf.karcher_mean(meshes, reflect=True).vertices, hands[0].vertices, atol=1e-3)


@pytest.mark.filterwarnings("error::srnf_core.SrnfWarning")
def test_the_mean_of_rough_surfaces_keeps_their_volume(rough):
    means = srnf.karcher_mean(rough[:4]), srnf.ShapeModel.fit(rough[:4], method="polar").mean
    assert [volume(mean) / np.mean(list(map(volume, rough[:4]))) for mean in means] == pytest.approx([1, 1], abs=0.03)


def test_groups_differ_only_where_they_do(random):
    shapes, second = random.normal(size=(24, 300, 3)) * [1, 0.1, 5], np.arange(24) >= 12
    shapes[second, :10, 1] += 0.5
    found = difference(shapes, second, 199, 0)
    assert (found.corrected[:10] < 0.05).all() and (found.corrected[10:] > 0.05).all()
    assert 3 < np.sum(found.p_values[10:] <= 0.05) < 30 and found.mean[:10, 1].mean() == pytest.approx(0.5, abs=0.05)


def voxel_surface(filled):
    """The outer sides of the filled cubes."""
    filled, quads = np.pad(filled, 1), []
    for axis, (step, right, up) in enumerate(np.roll(np.eye(3, dtype=int), -shift, axis=0) for shift in range(3)):
        cells = np.argwhere(np.diff(filled, axis=axis))
        corners = (cells + step)[:, None] + [0 * up, right, right + up, up]
        quads.append(np.where(filled[tuple(cells.T)][:, None, None], corners, corners[:, ::-1]))
    points, faces = np.unique(np.concatenate(quads).reshape(-1, 3), axis=0, return_inverse=True)
    return srnf.Mesh(points, faces.reshape(-1, 4), name="scan")


def test_defects_of_voxel_size_are_mended_and_a_real_handle_is_not():
    x, y, z = np.indices((36, 22, 22)) - np.array([18, 11, 11])[:, None, None, None]
    filled = (x / 16.5) ** 2 + (y / 6.5) ** 2 + (z / 6.5) ** 2 < 1
    filled[1, 1, 1] = filled[18, 4, 11 + 3] = True  # a speck, and a cube that touches by an edge
    filled[[17, 17, 18, 19, 19], 11, [18, 19, 19, 19, 18]] = True  # an arch
    mesh = voxel_surface(filled)
    with pytest.warns(srnf.SrnfWarning, match="specks: 1, non-manifold vertices: \\d+, tiny handles: 1"):
        directions = srnf.parameterise(mesh)
    assert np.mean(volumes(directions[mesh.faces]) > 0) > 0.9
    with pytest.raises(srnf.SrnfError, match="genus 1"):
        srnf.parameterise(voxel_surface((np.hypot(x, y) - 7) ** 2 + z**2 < 7))


def test_a_clean_ball_is_left_alone(recwarn):
    assert np.allclose(np.linalg.norm(srnf.parameterise(ball(2)), axis=1), 1) and not recwarn
