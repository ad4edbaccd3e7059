"""Files that a release wrote must open in every later one, so the fixtures are never made again."""

import numpy as np
import pytest

import srnf_core as srnf
from srnf_core.api.correspondence import match_of
from srnf_core.mesh.model import space_of


def test_match_format_1(fixtures):
    source, target = srnf.load(fixtures / "source.obj"), srnf.load(fixtures / "target.obj")
    match, expected = (
        srnf.Correspondence.load(fixtures / "match-1.npz", source, target),
        np.load(fixtures / "expected-1.npz"),
    )
    assert np.allclose(match.points, expected["points"]) and np.allclose(match.reversed().points, expected["back"])


@pytest.mark.parametrize("method", ["straight", "polar"])
def test_model_format_1(fixtures, method):
    model = srnf.ShapeModel.load(fixtures / f"model-{method}-1.npz")
    assert np.allclose(model.shape([1, -0.5]), np.load(fixtures / "expected-1.npz")[method], atol=5e-3)


def test_newer_and_damaged_files_are_refused(fixtures, tmp_path):
    arrays = dict(np.load(fixtures / "model-polar-1.npz"))
    for change, words in (
        ({"version": 5}, "newer release"),
        ({"axes": np.zeros(3)}, "damaged"),
        ({"links": [[0, 10**6]]}, "damaged"),
    ):
        np.savez(tmp_path / "m.npz", **(arrays | change))
        with pytest.raises(srnf.SrnfError, match=words):
            srnf.ShapeModel.load(tmp_path / "m.npz")
    with pytest.raises(srnf.SrnfError, match="not a saved model"):
        srnf.ShapeModel.load(fixtures / "match-1.npz")


def test_match_format_2(fixtures):
    source, target = srnf.load(fixtures / "source.obj"), srnf.load(fixtures / "target.obj")
    match = srnf.Correspondence.load(fixtures / "match-2.npz", source, target)
    assert np.allclose(match.points, np.load(fixtures / "expected-2.npz")["points"]) and match.fit == "in_place"


def test_match_format_3(fixtures):
    source = srnf.load(fixtures / "source.obj")
    target = srnf.load(fixtures / "target.obj")
    match = srnf.Correspondence.load(fixtures / "match-3.npz", source, target)
    assert match.fit == "whole" and np.array_equal(match.points[[0, 3]], target.vertices[[0, 3]])
    # Besides those two landmarks, the file holds vertex 5, and not vertex 7, whatever their confidence.
    assert match.vertex_confidence[[0, 3, 5, 7]].tolist() == [1, 1, 0.5, 0.875]
    assert np.flatnonzero(match_of(match).source_to_target.is_held()).tolist() == [0, 3, 5]
    assert np.flatnonzero(match_of(match).target_to_source.is_held()).tolist() == [0, 3]


@pytest.mark.parametrize("version", [1, 2])
def test_earlier_match_formats_hold_the_vertices_that_their_confidence_marked(fixtures, tmp_path, version):
    source = srnf.load(fixtures / "source.obj")
    target = srnf.load(fixtures / "target.obj")
    arrays = dict(np.load(fixtures / f"match-{version}.npz"))
    for name, marked in (("source", [1, 2]), ("target", [4, 6])):
        arrays[f"{name}_confidence"][:] = 0.9
        arrays[f"{name}_confidence"][marked] = 0.875, 1
    np.savez(tmp_path / "old.npz", **arrays)
    srnf.Correspondence.load(tmp_path / "old.npz", source, target).save(tmp_path / "new.npz")
    for name in ("old.npz", "new.npz"):
        match = match_of(srnf.Correspondence.load(tmp_path / name, source, target))
        assert np.flatnonzero(match.source_to_target.is_held()).tolist() == [1, 2]
        assert np.flatnonzero(match.target_to_source.is_held()).tolist() == [4, 6]
        corner_positions = target.vertices[target.faces]
        assert np.allclose(
            match.source_to_target.points.sample_corners(corner_positions),
            match.source_to_target.points.sample(target.vertices),
        )


def test_a_newer_match_and_one_that_lacks_its_held_vertices_are_refused(fixtures, tmp_path):
    meshes = srnf.load(fixtures / "source.obj"), srnf.load(fixtures / "target.obj")
    for version, words in ((4, "newer release"), (3, "damaged")):
        np.savez(tmp_path / "m.npz", **(dict(np.load(fixtures / "match-2.npz")) | {"version": version}))
        with pytest.raises(srnf.SrnfError, match=words):
            srnf.Correspondence.load(tmp_path / "m.npz", *meshes)


def test_model_format_2(fixtures):
    model = srnf.ShapeModel.load(fixtures / "model-2.npz")
    assert np.allclose(model.shape([1]), np.load(fixtures / "expected-2.npz")["shape"], atol=5e-3)


def test_model_format_3(fixtures):
    model, expected = srnf.ShapeModel.load(fixtures / "model-3.npz"), np.load(fixtures / "expected-3.npz")
    large = srnf.Mesh(7 * expected["shape"], model.mean.faces)
    assert np.allclose(model.shape([1]), expected["shape"], atol=5e-3) and space_of(model.mean) == "RAS"
    assert np.allclose(model.project(large), expected["scores"], atol=0.05)


def test_model_format_4_and_an_earlier_model_of_separate_parts(fixtures, tmp_path):
    arrays, expected = dict(np.load(fixtures / "model-4.npz")), np.load(fixtures / "expected-4.npz")["shape"]
    model = srnf.ShapeModel.load(fixtures / "model-4.npz")
    assert np.allclose(model.shape([1]), expected, atol=5e-3)
    assert model.project(srnf.Mesh(expected, model.mean.faces)) == pytest.approx([1], abs=0.05)
    without_places = {"version": 3, "features": arrays["features"][:-6], "axes": arrays["axes"][:, :-6]}
    np.savez(tmp_path / "old.npz", **arrays | without_places)
    assert np.allclose(srnf.ShapeModel.load(tmp_path / "old.npz").shape([1]), expected, atol=5e-3)
