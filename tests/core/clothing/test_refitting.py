"""An outfit on another body."""

import numpy as np
import pytest

import srnf_core as srnf
from kit import measures
from srnf_core.clothing.covering import covered_vertices
from srnf_core.geometry.measures import vertex_normals
from srnf_core.geometry.topology import submesh
from srnf_core.mesh.prepared import Prepared


def band(body, gap, half_width=0.12, *, inward=False):
    """A garment around the trunk."""
    along = body.vertices[:, 1]
    kept = np.abs(along - np.median(along)) < half_width * np.ptp(along)
    points = body.vertices + gap * vertex_normals(body.vertices, body.faces)
    faces = submesh(body.faces, kept)[0]
    return srnf.Mesh(points[kept], faces[:, ::-1] if inward else faces)


def joined(meshes):
    starts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)])
    faces = [mesh.faces + start for mesh, start in zip(meshes, starts, strict=False)]
    piece = np.repeat(np.arange(len(meshes)), np.diff(starts))
    return srnf.Mesh(np.vstack([mesh.vertices for mesh in meshes]), np.vstack(faces)), piece


def test_a_lined_coat_over_a_shirt_keeps_its_layers_and_clears_the_skin(hound, bear):
    layers = [band(hound, 0.008), band(hound, 0.012, inward=True), band(hound, 0.016)]
    outfit, piece = joined(layers)
    fitted = np.vstack(srnf.transfer_clothes(hound, layers, bear))
    assert measures.layer_cuts(outfit, fitted, piece) < 2
    assert measures.crumple(outfit, fitted) < 0.1
    assert measures.sunk(fitted, bear.vertices, bear.faces).mean() < 0.01
    assert np.median(measures.surface_distances(fitted[piece == 0], bear.vertices, bear.faces)) < 0.025


@pytest.mark.slow
def test_new_clothes_go_outside_what_the_target_wears(hound, bear):
    worn = band(bear, 0.03, 0.2)
    (fitted,) = srnf.transfer_clothes(hound, [band(hound, 0.008, 0.08)], joined([bear, worn])[0])
    assert measures.sunk(fitted, worn.vertices, worn.faces).mean() < 0.02


def test_covered_skin_is_that_under_the_garment_and_not_at_its_edge(hound):
    coat = band(hound, 0.01)
    covered = covered_vertices(Prepared(hound), coat.vertices, coat.faces)
    along = np.abs(hound.vertices[:, 1] - np.median(hound.vertices[:, 1])) / np.ptp(hound.vertices[:, 1])
    assert covered[along < 0.05].mean() > 0.9
    assert not covered[along > 0.115].any()
