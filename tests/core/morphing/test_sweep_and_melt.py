"""A sweep's front, and the fields, surfaces and letters of a melt."""

import numpy as np
import pytest

import srnf_core as srnf
from kit import primitives
from people import Person
from srnf_core.character import plan
from srnf_core.geometry.measures import face_areas, lengths
from srnf_core.geometry.topology import components, edge_keys, half_edges
from srnf_core.mesh.prepared import Prepared
from srnf_core.morphing.melting.demons import meeting_places, sample
from srnf_core.morphing.melting.fields import Solid, signed_distance
from srnf_core.morphing.melting.letters import pair_letters
from srnf_core.morphing.melting.surface_nets import surface_nets

BALL = primitives.ball(3)


def is_closed(faces):
    """Each half-edge is there once, and so is its twin."""
    edges = half_edges(faces)
    return (
        len(np.unique(edges, axis=0)) == len(edges) and (np.unique(edge_keys(edges), return_counts=True)[1] == 2).all()
    )


def volume(mesh):
    return np.linalg.det(mesh.vertices[mesh.faces]).sum() / 6


def row_of_balls(count):
    vertices = [0.4 * BALL.vertices + [number, 0, 0] for number in range(count)]
    return srnf.Mesh(
        np.vstack(vertices), np.vstack([BALL.faces + number * len(BALL.vertices) for number in range(count)])
    )


def torus():
    around, across = np.meshgrid(
        *(np.linspace(0, 2 * np.pi, count, endpoint=False) for count in (32, 12)), indexing="ij"
    )
    radii = 1 + 0.3 * np.cos(across)
    vertices = np.dstack([radii * np.cos(around), radii * np.sin(around), 0.3 * np.sin(across)]).reshape(-1, 3)
    grid = np.arange(len(vertices)).reshape(32, 12)
    quads = np.dstack([grid, np.roll(grid, -1, 0), np.roll(grid, (-1, -1), (0, 1)), np.roll(grid, -1, 1)])
    return srnf.Mesh(vertices, quads.reshape(-1, 4))


@pytest.mark.parametrize("flaw", ["none", "inside out", "a hole", "a lining"])
def test_the_field_of_a_ball_is_the_distance_from_its_outside(flaw):
    vertices, faces = BALL.vertices, BALL.faces
    if flaw == "inside out":
        faces = faces[:, ::-1]
    elif flaw == "a hole":
        faces = faces[vertices[faces, 2].max(axis=1) < 0.97]
    elif flaw == "a lining":
        vertices, faces = np.vstack([vertices, 0.8 * vertices]), np.vstack([faces, faces + len(vertices)])
    solid = Solid(Prepared(srnf.Mesh(vertices, faces)))
    values = signed_distance(solid.with_lids(10 * vertices + 14.3), solid.faces, (30, 30, 30)).values
    errors = values - (lengths(np.indices(values.shape).transpose(1, 2, 3, 0) - 14.3) - 10)
    assert np.abs(errors).mean() < 0.2 and np.abs(errors).max() < 1.2


def test_a_sheet_gets_a_thickness():
    values = signed_distance(
        np.array([[4, 4, 6.4], [20, 4, 6.4], [4, 20, 6.4]]), np.array([[0, 1, 2]]), (25, 25, 13)
    ).values
    assert (values[5:11, 5:11].min(axis=2) < 0).all() and (values[:, :, :5] > 0).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_surface_of_any_field_is_a_closed_manifold_that_faces_outward(seed):
    mesh = srnf.Mesh(*surface_nets(np.random.default_rng(seed).normal(0.3, 1, (14, 12, 13))))
    assert is_closed(mesh.faces) and volume(mesh) > 0


def test_the_demons_bring_two_strokes_together():
    x = np.indices((40, 20, 20), np.float32)[0]
    first, second = np.abs(x - 17) - 1.5, np.abs(x - 23) - 1.5
    places = meeting_places(first, second, np.full(x.shape, 0.5, np.float32), 50)
    assert (first + second).min() > 0 and (sample(first, places[0]) + sample(second, places[1]))[20].max() < -1


def test_letters_go_to_letters_in_their_order():
    meshes = [Prepared(row_of_balls(count)) for count in (3, 5)]
    pairs = pair_letters(meshes, [mesh.vertices for mesh in meshes], np.eye(3))
    assert [[rows[0] // len(BALL.vertices) for rows in pair] for pair in pairs] == [
        [0, 0],
        [0, 1],
        [1, 2],
        [2, 3],
        [2, 4],
    ]


def test_a_hole_closes_and_the_volume_goes_evenly():
    ring = torus()
    frames = srnf.melt(ring, BALL, steps=5, fineness=50)
    assert frames[0] is ring and all(is_closed(frame.faces) for frame in frames)
    handles = [1 - (len(frame.vertices) - len(frame.faces) // 2) // 2 for frame in frames]
    assert handles[1] == 1 and handles[-2] == 0
    assert list(map(volume, frames)) == pytest.approx(np.linspace(volume(ring), volume(BALL), 6), rel=0.05)


def test_one_ball_splits_into_three():
    frames = srnf.melt(row_of_balls(1), row_of_balls(3), steps=8, fineness=30)
    assert [components(half_edges(frames[step].faces), len(frames[step].vertices)).max() for step in (1, 7)] == [0, 2]


def test_a_melt_that_is_too_large_or_too_coarse_is_refused():
    for fineness, steps, words in ((5, 8, "20 or more"), (1000, 24, "fewer frames"), (1500, 2, "voxels")):
        with pytest.raises(srnf.SrnfError, match=words):
            srnf.melt(BALL, torus(), steps=steps, fineness=fineness)


def test_a_sweep_follows_the_body_and_keeps_the_limbs_joined():
    person = Person.numbered(0)
    mesh = person.mesh
    larger = srnf.Mesh(1.5 * mesh.vertices, mesh.faces)
    wrist = person.puppet.joints[plan.JOINT["left wrist"]]
    (frames,) = srnf.morph(mesh, larger, steps=3, sweep=wrist)
    areas = face_areas(mesh.vertices, mesh.faces)
    growths = np.sqrt((face_areas(frames[1], mesh.faces) + 1e-9) / (areas + 1e-9))

    def done(segment):
        return (np.median(growths[person.puppet.weights[mesh.faces[:, 0], plan.SEGMENT[segment]] > 0.9]) - 1) / 0.5

    assert done("left forearm") > 0.6 and abs(done("right shin")) < 0.1 and abs(done("left thigh")) < 0.1
    assert np.quantile(growths, 0.999) < 1.8 and np.allclose(frames[-1], larger.vertices)
    with pytest.raises(srnf.SrnfError, match="x, y and z"):
        srnf.morph(mesh, larger, sweep=[1, 2])
