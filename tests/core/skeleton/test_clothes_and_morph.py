"""Clothes and morphs between a body and its larger twin, where the answer is known."""

import numpy as np
import pytest

import srnf_core as srnf
from srnf_core.geometry.measures import lengths, vertex_normals
from srnf_core.geometry.topology import submesh

GAP = 0.015
SHIFT = np.array([3.0, 0, 0])


@pytest.fixture(scope="module")
def twin(hound):
    return srnf.Mesh(2 * hound.vertices + SHIFT, hound.faces)


def band(body, start, end):
    """Cloth around the trunk, a gap off the skin."""
    _, y, z = body.vertices.T
    faces = body.faces[((start < y) & (y < end) & (z > 0.5))[body.faces].all(axis=1)]
    covered = np.isin(np.arange(len(y)), faces)
    points = body.vertices + GAP * vertex_normals(body.vertices, body.faces)
    return srnf.Mesh(points[covered], submesh(body.faces, covered)[0])


def test_each_garment_grows_with_the_body_and_goes_to_where_it_stands(hound, twin):
    garments = [band(hound, -0.25, -0.05), band(hound, 0.05, 0.3)]
    fitted = srnf.transfer_clothes(hound, garments, twin)
    for garment, points in zip(garments, fitted, strict=True):
        assert lengths(points - (2 * garment.vertices + SHIFT)).max() < 0.1 * GAP


def test_ease_lifts_cloth_by_a_percent_of_the_height(hound):
    garment = band(hound, -0.25, 0.25)
    (points,) = srnf.transfer_clothes(hound, [garment], hound, ease=1)
    lift = np.einsum("ij,ij->i", points - garment.vertices, vertex_normals(garment.vertices, garment.faces))
    assert 0.5 < np.median(lift) / (0.01 * np.ptp(hound.vertices, axis=0).max()) < 2


def test_a_morph_to_a_larger_twin_grows_it(hound, twin):
    (frames,) = srnf.morph(hound, twin, steps=2)
    centred = frames - frames.mean(axis=1, keepdims=True)
    assert np.allclose(frames[0], hound.vertices)
    for frame, scale in zip(centred, (1, 1.5, 2), strict=True):
        assert np.allclose(frame, scale * centred[0], atol=2e-3)


def test_a_morph_that_keeps_its_size_leaves_a_twin_as_it_is(hound, twin):
    (frames,) = srnf.morph(hound, twin, steps=2, keep_size=True)
    centred = frames - frames.mean(axis=1, keepdims=True)
    assert np.allclose(centred, centred[0], atol=1e-3)


def test_a_morph_that_becomes_starts_as_the_source_and_ends_as_the_target(hound, bear, match):
    source_frames, target_frames = srnf.morph(hound, bear, steps=2, become=True, correspondence=match)
    assert source_frames.shape == (3, *hound.vertices.shape) and target_frames.shape == (3, *bear.vertices.shape)
    assert np.allclose(source_frames[0], hound.vertices, atol=1e-6)
    assert np.ptp(target_frames[-1] - bear.vertices, axis=0).max() < 1e-6
