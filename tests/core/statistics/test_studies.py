"""Specimens as researchers have them: left and right, rough, and with small defects."""

import numpy as np
import pytest

import srnf_core as srnf
from kit.primitives import ball
from kit.segmentations import hippocampus, voxel_surface
from srnf_core.geometry.manifolds import handle_loops
from srnf_core.geometry.measures import signed_volume
from srnf_core.sphere.stretch import triple_products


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
    assert any("mirror image" in str(warning.message) for warning in caught)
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


def test_defects_of_voxel_size_are_mended_and_a_real_handle_is_not():
    x, y, z = np.indices((36, 22, 22)) - np.array([18, 11, 11])[:, None, None, None]
    filled = (x / 16.5) ** 2 + (y / 6.5) ** 2 + (z / 6.5) ** 2 < 1
    filled[1, 1, 1] = filled[18, 4, 11 + 3] = True  # a speck, and a cube that touches by an edge
    filled[[17, 17, 18, 19, 19], 11, [18, 19, 19, 19, 18]] = True  # an arch
    mesh = voxel_surface(filled)
    with pytest.warns(srnf.SrnfWarning, match="specks: 1, non-manifold vertices: \\d+, tiny handles: 1"):
        directions = srnf.parameterise(mesh)
    assert np.mean(triple_products(directions[mesh.faces]) > 0) > 0.9
    with pytest.raises(srnf.SrnfError, match="genus 1"):
        srnf.parameterise(voxel_surface((np.hypot(x, y) - 7) ** 2 + z**2 < 7))


def test_a_clean_ball_is_left_alone(recwarn):
    assert np.allclose(np.linalg.norm(srnf.parameterise(ball(2)), axis=1), 1) and not recwarn


@pytest.mark.filterwarnings("ignore::srnf_core.SrnfWarning")
def test_thin_coarse_specimens_are_mapped_and_their_mean_keeps_their_volume():
    meshes = [voxel_surface(*hippocampus(number)) for number in (1, 2, 5)]
    assert np.mean(triple_products(srnf.parameterise(meshes[2])[meshes[2].faces]) > 0) > 0.9
    assert volume(srnf.karcher_mean(meshes, rounds=1)) == pytest.approx(np.mean(list(map(volume, meshes))), rel=0.03)


def test_a_tunnel_is_cut_and_an_island_is_joined():
    filled = np.zeros((30, 14, 3), bool)
    filled[:24] = True
    filled[25:29, 2:10] = True
    filled[10:12, 6:8] = False
    mesh = voxel_surface(filled)
    with pytest.warns(srnf.SrnfWarning, match="islands: 1, tiny handles: 1.*lost 0.00%"):
        directions = srnf.parameterise(mesh)
    assert np.mean(triple_products(directions[mesh.faces]) > 0) > 0.95


def test_the_shortest_loop_of_a_frame_goes_around_its_bar():
    filled = np.ones((7, 7, 1), bool)
    filled[1:-1, 1:-1] = False
    frame = voxel_surface(filled)
    assert min(map(len, handle_loops(frame.vertices, frame.faces, 100))) == 4
    assert not list(handle_loops(frame.vertices, frame.faces, 3.9))


@pytest.mark.parametrize("position", [0, 7])
def test_a_turned_numbering_is_named_and_is_no_mode(data, position):
    *meshes, turned = map(srnf.load, sorted((data / "failing" / "turned").iterdir()))
    usual = srnf.ShapeModel.fit(meshes).deviations[0]
    meshes.insert(position, turned)
    with pytest.warns(srnf.SrnfWarning, match="matched afresh: '8.obj'[.]"):
        assert srnf.ShapeModel.fit(meshes).deviations[0] < 1.3 * usual
    with pytest.warns(srnf.SrnfWarning, match="matched afresh"):
        distances = srnf.distance_matrix(meshes)
    assert distances[position].max() < 3 * distances[1, 2:7].max()


@pytest.mark.filterwarnings("error")
def test_one_pose_among_like_shapes_keeps_its_numbering(rod, hook):
    rods = [srnf.Mesh(rod.vertices * [1, 1, 1 + step / 50], rod.faces) for step in range(4)]
    assert srnf.ShapeModel.fit([*rods, hook]).explained_variance[0] > 0.9


def test_a_template_gives_its_faces_and_is_no_specimen_and_size_can_be_removed(tmp_path):
    shapes = [ball(2, (size, 0.7 * size, flat * size)) for size, flat in ((1, 0.4), (2, 0.4), (3, 0.5))]
    kept = srnf.ShapeModel.fit(shapes, template=ball(2, (1, 0.7, 0.3)))
    assert np.allclose(kept.deviations, srnf.ShapeModel.fit(shapes).deviations, rtol=0.01)
    assert len(srnf.ShapeModel.fit(shapes, template=ball(3, (1, 0.7, 0.45))).mean.vertices) == len(ball(3).vertices)
    srnf.ShapeModel.fit(shapes, remove_size=True).save(tmp_path / "model.npz")
    model = srnf.ShapeModel.load(tmp_path / "model.npz")
    assert len(model.deviations) == 1 and np.allclose(model.project(shapes[0]), model.project(shapes[1]))


def two_bones(gap):
    long, flat = ball(2, (0.5, 0.6, 1.4)), ball(2, (0.9, 0.7, 0.4))
    vertices = np.vstack([long.vertices + np.array([0, 0.2, 1.9 + gap]), flat.vertices])
    return srnf.Mesh(vertices, np.vstack([long.faces, flat.faces + len(long.vertices)]))


@pytest.mark.parametrize(("method", "renumbered"), [("straight", False), ("polar", False), ("straight", True)])
def test_the_gap_between_two_bones_is_the_first_mode(method, renumbered):
    gaps = np.linspace(0, 0.5, 6)
    meshes = [two_bones(gap) for gap in gaps]
    if renumbered:
        orders = [np.random.default_rng(seed).permutation(len(meshes[0].vertices)) for seed in range(6)]
        meshes = [
            srnf.Mesh(mesh.vertices[order], np.argsort(order)[mesh.faces])
            for mesh, order in zip(meshes, orders, strict=True)
        ]
    model = srnf.ShapeModel.fit(meshes, method=method)
    heights = np.ptp(model.mode(0, [-1, 1])[..., 2], axis=1)
    assert model.explained_variance[0] > 0.9 and np.ptp(heights) == pytest.approx(2 * gaps.std(ddof=1), rel=0.1)


def test_labels_that_differ_in_their_capitals_are_one_group():
    meshes = [two_bones(gap) for gap in (0, 0.01, 0.02, 0.3, 0.31)]
    with pytest.warns(srnf.SrnfWarning, match="'control' and 'Control'"):
        result = srnf.compare_groups(meshes, ["control", "Control", "control", "case", "case"], permutations=9)
    assert result.groups.tolist() == ["case", "control"]
