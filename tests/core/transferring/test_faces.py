"""A face as part of the anatomy: its points, and what it can and cannot do."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from kit import measures
from kit.faces import Face
from kit.primitives import ball
from kit.untidy import shuffled
from srnf_core.api.matching import match_for
from srnf_core.character.character import Character
from srnf_core.character.face.finding import FaceGuess, find_face
from srnf_core.character.face.network import CHIN, EYES, MOUTH, NOSE, shipped
from srnf_core.geometry.depth_images import depth_image
from srnf_core.geometry.measures import edge_lengths, lengths
from srnf_core.geometry.procrustes import fit_similarity
from srnf_core.geometry.topology import submesh
from srnf_core.mesh.prepared import Prepared
from srnf_core.support.errors import warn
from training.faces.labels import Head


@pytest.fixture(scope="module")
def scan(data):
    return Face.scanned(data)


@pytest.fixture(scope="module")
def scan_face(scan):
    return Character(Prepared(scan.mesh)).face()


def transfer_keys(scan, target, *names):
    """Return the target's displacements for these shape keys of the scan."""
    poses = [scan.mesh.vertices + scan.keys[name] for name in names]
    return srnf.transfer(scan.mesh, poses, target) - target.vertices


def test_a_depth_image_holds_the_nearest_plane():
    points = np.array([[0, 0, 0], [4, 0, 4], [0, 4, 0], [0, 0, 2.5], [4, 0, 2.5], [0, 4, 2.5]], float)
    image = depth_image(points, np.array([[0, 1, 2], [3, 4, 5]]), 5)
    assert np.allclose(image[:, 0], [2.5, 2.5, 2.5, 3, 4]) and image[4, 4] == -np.inf


def test_the_points_are_where_the_keys_say_from_any_side_and_a_ball_has_none(scan, scan_face):
    expected = Head.of(scan).points
    landmarks = scan_face.local(scan_face.points)
    landmarks = (landmarks - landmarks[NOSE]) / lengths(np.subtract(*landmarks[EYES].mean(axis=1)))
    assert lengths((landmarks[:12] - expected[:12])[:, :2]).max() < 0.1
    rotation = Rotation.from_euler("z", 90, degrees=True)
    rotated_mesh = srnf.Mesh(rotation.apply(scan.mesh.vertices.copy()), scan.mesh.faces)
    rotated = Character(Prepared(rotated_mesh)).face(every_side=True)
    assert lengths(rotated.points - rotation.apply(scan_face.points)).max() < 0.02 * scan_face.span
    assert Character(Prepared(ball(3))).face(every_side=True) is None


def test_a_blink_covers_the_eyeball_and_leaves_glasses_still(scan, scan_face):
    lens = ball(2, scan_face.span * np.array([0.9, 0.02, 0.25]))
    glasses = lens.vertices + scan_face.points[EYES].mean(axis=(0, 1)) + 0.3 * scan_face.span * scan_face.axes[2]
    count = len(scan.mesh.vertices)
    both = srnf.Mesh(
        np.vstack([scan.mesh.vertices, glasses]) * [1, 1, 1.15], np.vstack([scan.mesh.faces, lens.faces + count])
    )
    target, numbers = shuffled(both)
    blink, smile = transfer_keys(scan, target, "eyeBlinkLeft", "cheekSquintLeft")[:, numbers]
    assert not blink[count:].any() and not smile[count:].any() and smile.any()
    assert scan.eye_showing(blink[:count] / [1, 1, 1.15]) < 3


def test_a_mask_names_its_sealed_lips_and_painted_eyes_and_is_not_torn(scan, scan_face):
    depth = depth_image(24 * scan_face.local(scan.mesh.vertices) + [40, 48, 60], scan.mesh.faces, 96)
    depth = ndimage.gaussian_filter(ndimage.grey_closing(np.maximum(depth, 0), 3), 0.7)
    grid = np.arange(96 * 96).reshape(96, 96)
    quads = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], -1).reshape(-1, 4)
    points = np.column_stack([*np.indices((96, 96)).reshape(2, -1), depth.ravel()])
    mask = srnf.Mesh(points @ scan_face.axes, quads[(depth.ravel()[quads] > 20).all(axis=1)], name="mask")
    with pytest.warns(srnf.SrnfWarning) as caught:
        blink, jaw = transfer_keys(scan, mask, "eyeBlinkLeft", "jawOpen")
    messages = " ".join(str(warning.message) for warning in caught)
    assert "lips of 'mask' are sealed" in messages and "eyes of 'mask' have no lids" in messages
    before = edge_lengths(mask.vertices, mask.faces)
    for displacements in (blink, jaw):
        assert (edge_lengths(mask.vertices + displacements, mask.faces) / before).max() < 2.2
    mouth = lengths(points - 24 * scan_face.local(scan_face.points[MOUTH]) - [40, 48, 60]).argmin()
    assert jaw[mouth, 2] < -2


def test_the_brows_lie_where_their_keys_act_and_the_hinges_on_the_jaws_axis(scan, scan_face):
    *_, left_brow, _, left_hinge, right_hinge = scan_face.with_hinges(Prepared(scan.mesh).detached)
    points = scan.mesh.vertices
    lift = lengths(scan.keys["browOuterUpLeft"])
    assert lift[lengths(points - left_brow).argmin()] > 0.5 * lift.max()
    chin = lengths(points - scan_face.points[CHIN]) < 0.4 * scan_face.span
    jaw = fit_similarity(points[chin], (points + scan.keys["jawOpen"])[chin]).rigid()
    assert lengths(jaw(left_hinge) - left_hinge) < 0.65 * lengths(jaw(scan_face.points[CHIN]) - scan_face.points[CHIN])
    assert 1.7 < (left_hinge - right_hinge)[0] / scan_face.span < 2.5


def test_teeth_go_with_the_jaw_and_not_with_the_lips(scan, scan_face):
    surface = Prepared(scan.mesh).detached
    on_skin = scan_face.skin[surface.welded]
    in_mouth = ~on_skin & (scan_face.local(scan.mesh.vertices)[:, 1] < 0)
    skin, teeth = (
        srnf.Mesh(scan.mesh.vertices[kept], submesh(scan.mesh.faces, kept)[0]) for kept in (on_skin, in_mouth)
    )
    poses = [skin.vertices + scan.keys[name][on_skin] for name in ("jawOpen", "mouthPucker")]
    jaw, pucker = srnf.transfer(skin, poses, teeth, fit="in_place") - teeth.vertices
    assert measures.share_missed(jaw, scan.keys["jawOpen"][in_mouth]) < 30
    assert lengths(pucker).max() < 0.01 * scan_face.span


def test_expressions_do_not_warn_of_a_doubtful_match_and_a_body_pose_does(scan, monkeypatch, recwarn):
    target = srnf.Mesh(scan.mesh.vertices * [1, 1, 1.15], scan.mesh.faces)
    target = shuffled(target)[0]
    correspondence = srnf.register(scan.mesh, target, fit="whole")

    def doubtful_match(*arguments):
        warn("The match is doubtful, most of all at the feet")
        return match_for(*arguments)

    monkeypatch.setattr("srnf_core.api.transferring.match_for", doubtful_match)
    rest = scan.mesh.vertices
    srnf.transfer(scan.mesh, [rest + scan.keys["jawOpen"], rest], target, correspondence=correspondence)
    assert not recwarn.list
    with pytest.warns(srnf.SrnfWarning, match="feet"):
        srnf.transfer(scan.mesh, [1.1 * rest], target, correspondence=correspondence)


def test_no_point_of_a_face_falls_through_a_wide_eye(scan, scan_face):
    surface = Prepared(scan.mesh).detached
    points = scan_face.local(surface.vertices)
    eyes = scan_face.local(scan_face.points[EYES].mean(axis=1))
    in_eye = (lengths(points[:, None, :2] - eyes[:, :2]).min(axis=1) < 0.2) & (points[:, 2] > -1.2)
    kept = scan_face.skin & ~in_eye
    hollow = Prepared(srnf.Mesh(surface.vertices[kept], submesh(surface.faces, kept)[0])).detached
    face = find_face(shipped(), hollow, FaceGuess(scan_face.axes, scan_face.centre, scan_face.span))
    assert scan_face.local(face.points[EYES.ravel()])[:, 2].min() > -0.7


def test_a_face_that_is_seen_from_one_side_is_squared(scan, scan_face):
    axes = Rotation.from_euler("y", 10, degrees=True).as_matrix() @ scan_face.axes
    face = find_face(shipped(), Prepared(scan.mesh).detached, FaceGuess(axes, scan_face.centre, scan_face.span))
    assert face.axes[0] @ scan_face.axes[0] > np.cos(np.radians(3))
