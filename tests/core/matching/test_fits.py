"""Which fit is chosen, and what each gives: copies, clothes, parts and plain shapes."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from kit import characters, measures
from kit.faces import Face
from kit.primitives import ball
from kit.untidy import shuffled, split_faces
from srnf_core.api.correspondence import match_of
from srnf_core.geometry.measures import lengths, vertex_normals
from srnf_core.geometry.topology import submesh
from srnf_core.matching.amending import amend_match
from srnf_core.matching.same_surface import align_copy
from srnf_core.mesh.prepared import Prepared


def cut_out(mesh, keep, offset=0.0):
    return srnf.Mesh(
        (mesh.vertices + offset * vertex_normals(mesh.vertices, mesh.faces))[keep], submesh(mesh.faces, keep)[0]
    )


@pytest.mark.parametrize("form", ["shuffled", "split", "cut"])
def test_a_copy_gets_the_same_keys_wherever_it_stands(hound, wave, form):
    forms = {
        "shuffled": shuffled(hound)[0],
        "split": split_faces(hound)[0],
        "cut": cut_out(hound, hound.vertices[:, 1] < 0.2),
    }
    mesh = forms[form]
    linear_map = 3 * Rotation.from_rotvec([1, 2, 0]).as_matrix()
    copy = srnf.Mesh(mesh.vertices @ linear_map + 9, mesh.faces)
    true = (wave - hound.vertices)[measures.nearest_vertices(mesh.vertices, hound.vertices)]
    assert measures.share_missed(srnf.transfer(hound, wave, copy)[0] - copy.vertices, true @ linear_map) < 0.1


def test_a_lattice_is_no_copy_of_a_dot():
    grid = np.indices((9, 9, 3)).reshape(3, -1).T.astype(float)
    assert align_copy(grid[grid[:, 0] != 4], grid[grid[:, 0] < grid[:, 1]] * [1, 1, 1.3]) is None


def test_a_coat_follows_the_skin_and_two_animals_on_one_spot_are_matched_whole(hound, wave, match):
    keep = (hound.vertices[:, 2] > 0.3) & (np.abs(hound.vertices[:, 1]) < 0.7)
    coat = cut_out(hound, keep, 0.02)
    true = characters.posed(characters.HOUND, coat.vertices, characters.POSES["Wave"])
    assert (srnf.register(hound, coat).fit, match.fit) == ("in_place", "whole")
    worn = srnf.transfer(hound, wave, coat)[0]
    assert measures.share_missed(worn - coat.vertices, true - coat.vertices) < 10
    assert measures.sunk(worn, wave, hound.faces).mean() < 0.01


def test_in_place_on_meshes_far_apart_and_an_unknown_fit_are_refused(hound, rod):
    with pytest.raises(srnf.SrnfError, match="far apart"):
        srnf.register(hound, srnf.Mesh(rod.vertices + 50, rod.faces), fit="in_place")
    with pytest.raises(srnf.SrnfError, match="no fit 'near'"):
        srnf.register(hound, rod, fit="near")


def test_a_head_finds_its_place_and_leaves_the_body_still(hound, bear):
    keep = hound.vertices[:, 1] < -0.72
    head = srnf.Mesh(7 * cut_out(hound, keep).vertices + 20, cut_out(hound, keep).faces)
    match = srnf.register(head, bear, fit="part")
    assert match.fit == "part" and match.points[:, 1].max() < -0.4 and np.quantile(match.points[:, 2], 0.05) > 0.6
    long_nose = head.vertices - np.outer(np.maximum(12.5 - head.vertices[:, 1], 0), [0, 1, 0])
    moves = lengths(srnf.transfer(head, long_nose, bear, correspondence=match)[0] - bear.vertices)
    assert moves.max() > 0.05 and not moves[bear.vertices[:, 1] > -0.3].any()


@pytest.mark.filterwarnings("ignore::srnf_core.SrnfWarning")
def test_a_cat_without_its_hindquarters_goes_onto_the_front_of_another_pose(cats):
    keep = cats[0].vertices[:, 2] > np.quantile(cats[0].vertices[:, 2], 0.3)
    target, numbers = shuffled(cats[1])
    match = srnf.register(cut_out(cats[0], keep), target)
    samples = np.arange(0, keep.sum(), 60)
    assert match.fit == "part" and measures.match_error(match, samples, numbers[np.flatnonzero(keep)[samples]]) < 6


def test_expressions_go_from_a_head_to_a_smaller_one(data):
    """Lids and lips stay apart, and the teeth go with the jaw."""
    face, other = Face.scanned(data), srnf.load(data / "face" / "identity000.obj")
    target, numbers = shuffled(srnf.Mesh(other.vertices @ [[0.1, 0, 0], [0, 0, 0.1], [0, -0.1, 0]], other.faces))
    names = "eyeBlinkLeft", "jawOpen"
    moves = srnf.transfer(face.mesh, [face.mesh.vertices + face.keys[name] for name in names], target) - target.vertices
    for name, offsets in zip(names, 10 * moves[:, numbers], strict=True):
        assert face.agreement(name, offsets) > 0.75 and 0.8 < face.travel(name, offsets) < 1.2


def test_a_blink_shuts_an_eye_twice_as_high(data):
    face = Face.scanned(data)
    rest, blink = face.mesh.vertices, face.keys["eyeBlinkLeft"]
    eye = (rest + blink / 2)[lengths(blink) > 0.4 * lengths(blink).max()].mean(axis=0)

    def wide_eyed(points):
        offsets = (np.column_stack([abs(points[:, 0]), points[:, 1:]]) - eye) / eye[0]
        return points + np.exp(-(offsets**2) @ [1.5, 0.5, 2.8])[:, None] * offsets * [0, 0, eye[0]]

    wide = Face(srnf.Mesh(wide_eyed(rest), face.mesh.faces), {"blink": wide_eyed(rest + blink) - wide_eyed(rest)})
    target, numbers = shuffled(wide.mesh)
    moves = (srnf.transfer(face.mesh, [rest + blink], target)[0] - target.vertices)[numbers]
    # The lid alone: the lashes of the stretched face swing further than any lid.
    lid = Prepared(face.mesh).detached
    wide.keys["blink"] *= (lid.parts == lid.parts[0])[lid.welded, None]
    assert 0.8 < wide.travel("blink", moves) < 1.3


def test_one_more_landmark_slides_the_match_or_asks_for_a_new_one(hound, bear, match):
    meshes = Prepared(hound), Prepared(bear)
    vertex = int(hound.vertices[:, 2].argmin())
    partner = int(measures.nearest_vertices(match.points[vertex] + [0, 0, 0.1], bear.vertices))
    points = amend_match(match_of(match), *meshes, np.array([[vertex, partner]])).source_to_target.points.sample(
        bear.vertices
    )
    slid = lengths(points - match.points) > 1e-9
    assert np.array_equal(points[vertex], bear.vertices[partner]) and 5 < slid.sum() < 0.1 * len(slid)
    assert amend_match(match_of(match), *meshes, np.array([[vertex, bear.vertices[:, 2].argmax()]])) is None
    assert amend_match(match_of(match)._replace(confidence=0.5), *meshes, np.array([[vertex, partner]])) is None


def test_a_ball_is_no_part_of_an_animal(hound):
    with pytest.warns(srnf.SrnfWarning):
        assert srnf.register(ball(3), hound).fit == "whole"
