import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from kit import measures
from kit.primitives import ball, bent
from kit.untidy import split_faces
from srnf_core.api.correspondence import match_of
from srnf_core.geometry.measures import face_areas, vertex_areas
from srnf_core.inversion.vertex_basis import mesh_srnf
from srnf_core.mesh.model import with_vertices


@pytest.mark.parametrize("method", ["polar", "straight", "spherical"])
def test_both_ends_are_exact_and_the_path_is_continuous_there(rod, hook, method):
    start, early, late, end = srnf.geodesic(rod, hook, [0, 1e-3, 1 - 1e-3, 1], method)
    assert np.array_equal(start, rod.vertices) and np.array_equal(end, hook.vertices)
    assert np.abs(early - start).max() < 0.02 and np.abs(late - end).max() < 0.02


@pytest.mark.parametrize("method", ["polar", "straight"])
def test_a_rigid_motion_is_interpolated_as_one(hook, method):
    centre = np.average(hook.vertices, 0, vertex_areas(hook.vertices, hook.faces))

    def moved(time):
        return Rotation.from_rotvec([0, 0, 3 * time]).apply(hook.vertices - centre) + centre + 5 * time

    frames = srnf.geodesic(hook, srnf.Mesh(moved(1), hook.faces), [0.3, -0.5], method)
    assert np.allclose(frames, [moved(0.3), moved(-0.5)], atol=1e-6)


def test_spheres_grow_linearly():
    small, large = ball(2), ball(2, (3, 3, 3))
    assert np.allclose(srnf.geodesic(small, large, [0.5, 2]), [2 * small.vertices, 5 * small.vertices], atol=1e-6)


@pytest.mark.parametrize("time", [0.5, 1.3, -0.4])
def test_polar_bends_a_rod_in_proportion(rod, hook, time):
    assert measures.pose_error(srnf.geodesic(rod, hook, [time])[0], bent(rod.vertices, 2.5 * time), rod.vertices) < 0.3


def test_seams_stay_shut(rod, hook):
    split = split_faces(rod)[0]
    frame = srnf.geodesic(split, split_faces(hook)[0], [0.5])[0]
    assert len(np.unique(frame, axis=0)) == len(rod.vertices)


def test_cat_half_way_to_each_pose(cats):
    rest = cats[0]
    edges = []
    misfits = []
    for pose in cats[1:]:
        pose = srnf.Mesh(measures.aligned(pose.vertices, rest.vertices), pose.faces)
        polar, straight = (srnf.geodesic(rest, pose, [0.5], method)[0] for method in ("polar", "straight"))
        assert measures.area_ratio(polar, rest, pose) == pytest.approx(1, abs=0.03)
        edges.append(measures.edge_error(polar, rest, pose))
        misfits.append(
            [measures.misfit(frame, rest, pose) for frame in (straight, (rest.vertices + pose.vertices) / 2)]
        )
    assert np.mean(edges) <= 2
    assert 10 * np.sum(misfits, axis=0)[0] <= np.sum(misfits, axis=0)[1]


def test_a_morph_to_other_faces_ends_on_the_target(hound, bear, match):
    half, end = srnf.geodesic(hound, bear, [0.5, 1], correspondence=match)
    assert measures.surface_gap(end, hound.faces, bear) < 0.15
    assert measures.area_ratio(half, hound, with_vertices(hound, end)) == pytest.approx(1, abs=0.04)


def test_shooting_follows_the_straight_geodesic_that_it_starts_along(rod):
    end = srnf.Mesh(bent(rod.vertices, 0.6), rod.faces)
    early, half = srnf.geodesic(rod, end, [0.02, 0.5], "straight")
    shot = srnf.shoot(rod, (early - rod.vertices) / 0.02, [0, 0.5])
    assert np.allclose(shot[0], rod.vertices)
    assert measures.pose_error(shot[1], half, rod.vertices) < 0.2


def test_transport_keeps_the_velocity_of_the_srnf(rod):
    other = srnf.Mesh(rod.vertices * [1.3, 1.2, 0.9], rod.faces)
    velocity = bent(rod.vertices, 0.5) - rod.vertices

    def change(mesh, field):
        return mesh_srnf(mesh.vertices + 1e-5 * field, mesh.faces) - mesh_srnf(mesh.vertices, mesh.faces)

    wanted = change(rod, velocity)
    residual = np.linalg.norm(change(other, srnf.transport(rod, velocity, other)) - wanted)
    untransported_residual = np.linalg.norm(change(other, velocity) - wanted)
    assert residual < 0.3 * untransported_residual


@pytest.mark.parametrize(
    ("arguments", "words"), [(([np.nan],), "NaN"), (([[0, 1]],), "flat list"), (([0], "linear"), "no method")]
)
def test_bad_arguments(rod, arguments, words):
    with pytest.raises(srnf.SrnfError, match=words):
        srnf.geodesic(rod, rod, *arguments)


@pytest.mark.parametrize("order", [1, -1])
def test_a_tail_that_twists_by_half_a_turn_does_not_pinch(data, order):
    ends = [srnf.load(data / "cat-lion" / f"cat-{pose}.obj") for pose in ("reference", "08")][::order]
    middle, late = srnf.geodesic(*ends, [0.5, 0.9999])
    areas = np.mean([face_areas(end.vertices, end.faces) for end in ends], axis=0)
    assert areas[face_areas(middle, ends[0].faces) < areas / 2].sum() < 0.004 * areas.sum()
    assert np.allclose(late, ends[1].vertices, atol=1e-3)


def test_a_morph_stays_on_the_spot_and_with_become_ends_as_the_target_itself(hound, bear, match):
    far = srnf.Mesh(bear.vertices + np.array([50, 0, 0]), bear.faces)
    frames, arrival = srnf.morph(
        hound, far, steps=2, become=True, correspondence=srnf.Correspondence(hound, far, match_of(match))
    )
    assert np.array_equal(frames[0], hound.vertices) and len(frames) == len(arrival) == 3
    assert np.ptp(arrival[-1] - far.vertices, axis=0).max() < 1e-9 and np.abs(arrival[-1][:, 0]).max() < 1
