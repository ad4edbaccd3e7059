"""A template on scans whose true shape is known."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from kit import characters, measures
from kit.primitives import ball, subdivided
from kit.scans import another_person, scan_of
from srnf_core.api.wrapping import align_expression
from srnf_core.cli.main import main
from srnf_core.geometry.measures import lengths
from srnf_core.mesh.prepared import Prepared
from srnf_core.wrapping.scans import Scan
from srnf_core.wrapping.textures import fill_holes


@pytest.fixture(scope="module")
def stouter(hound):
    return characters.posed(characters.HOUND, hound.vertices, characters.POSES["Wave"]) * [1.2, 1, 0.9]


@pytest.fixture(scope="module")
def scan(hound, stouter):
    return scan_of(stouter, hound.faces, 4000, 5e-4)


def test_a_body_in_another_pose_unit_and_rotation_is_wrapped(hound, stouter, scan):
    matrix = 40 * Rotation.random(None, 1).as_matrix()
    wrapped = srnf.wrap(hound, srnf.Mesh(scan.vertices @ matrix, scan.faces))
    points = wrapped.vertices @ np.linalg.inv(matrix)
    assert np.array_equal(wrapped.faces, hound.faces)
    assert lengths(points - stouter).mean() < 0.02 * np.ptp(stouter)
    assert np.median(measures.surface_distances(points, scan.vertices, scan.faces)) < 1e-3
    assert measures.crumple(hound, points) < 0.5


def test_a_landmark_is_met_and_a_mask_keeps_its_shape(hound, stouter, scan):
    nose, top = hound.vertices[:, 1].argmin(), hound.vertices[:, 2].argmax()
    partner = lengths(scan.vertices - stouter[top]).argmin()
    mask = lengths(hound.vertices - hound.vertices[nose]) < 0.2
    mask[top] = False
    dent = np.clip(1 - lengths(scan.vertices - stouter[nose]) / 0.15, 0, 1)
    dented = srnf.Mesh(scan.vertices + np.outer(dent, [0, 0.08, 0]), scan.faces)
    free, drawn = (srnf.wrap(hound, dented, [[top, partner]], mask=flags).vertices for flags in (mask, 0 * mask))
    assert lengths(free[top] - dented.vertices[partner]) < 1e-4
    assert free[nose, 1] < drawn[nose, 1] - 0.01
    with pytest.raises(srnf.SrnfError, match="covers all"):
        srnf.wrap(hound, scan, mask=np.ones(len(mask)))


def test_a_base_and_scraps_are_left_out(hound):
    floor = hound.vertices[:, 2].min() + 0.01
    square = np.array([[-1, -1, floor], [1, -1, floor], [1, 1, floor], [-1, 1, floor]])
    parts = [(hound.vertices, hound.faces), subdivided(square, np.array([[0, 1, 2], [0, 2, 3]]), 3)]
    parts.append((0.02 * ball(1).vertices + 1, ball(1).faces))
    starts = np.cumsum([0, *(len(points) for points, _ in parts)])
    faces = np.vstack([faces + start for (_, faces), start in zip(parts, starts, strict=False)])
    cleaned = Scan(srnf.Mesh(np.vstack([points for points, _ in parts]), faces), Prepared(hound)).coarse
    assert measures.surface_distances(cleaned.vertices, hound.vertices, hound.faces).max() < 1e-6
    assert len(cleaned.vertices) > 0.9 * len(hound.vertices)


def test_a_face_with_no_skull_that_lies_any_way_round_gets_a_whole_head(data):
    neutral, identity = (srnf.load(data / "face" / f"{name}.obj") for name in ("generic_neutral_mesh", "identity000"))
    upright = 10 * np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])
    head = srnf.Mesh(neutral.vertices @ upright, neutral.faces)
    true = another_person(head.vertices, identity.vertices @ upright, 4) @ Rotation.random(None, 2).as_matrix()
    points = srnf.wrap(head, scan_of(true, head.faces[(head.faces < 9409).all(axis=1)], 15_000, 0.1)).vertices
    errors = lengths(points - true)
    eyeball = slice(21451, 22221)
    assert errors[:6706].mean() < 1.1 and errors[9409:11248].mean() < 12 and errors[17039:21451].mean() < 5
    before, after = (lengths(shape[eyeball] - shape[eyeball].mean(axis=0)) for shape in (head.vertices, points))
    assert np.ptp(after / before) < 1e-6
    assert measures.crumple(head, points) < 0.2


def test_an_expression_is_aligned_by_what_it_leaves_still(hound, wave):
    moved = 3 * wave @ Rotation.random(None, 3).as_matrix() + 7
    assert np.abs(align_expression(moved, hound.vertices) - wave).max() < 1e-3


def test_the_command_writes_the_template_on_the_scan(hound, scan, tmp_path, capsys):
    for name, mesh in (("template.obj", hound), ("scan.ply", scan)):
        srnf.save(tmp_path / name, mesh)
    assert (
        main(
            [
                "wrap",
                *(str(tmp_path / name) for name in ("template.obj", "scan.ply")),
                "--out",
                str(tmp_path / "out.obj"),
            ]
        )
        == 0
    )
    wrapped = srnf.load(tmp_path / "out.obj")
    assert np.median(measures.surface_distances(wrapped.vertices, scan.vertices, scan.faces)) < 1e-3
    assert "lies on the scan" in capsys.readouterr().out


def test_holes_in_a_texture_take_the_colours_around_them():
    pixels = np.zeros((21, 32, 4), np.float32)
    pixels[:, :8], pixels[:, 24:] = (1, 0, 0, 1), (0, 0, 1, 1)
    filled = fill_holes(pixels)
    assert np.array_equal(filled[:, :8], pixels[:, :8]) and (filled[..., 3] == 1).all()
    assert (np.diff(filled[10, :, 0]) <= 0).all() and np.allclose(filled[..., :3].sum(axis=2), 1)
