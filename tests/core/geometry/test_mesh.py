"""The public `Mesh`, on known answers."""

import numpy as np
import pytest

import srnf_core as srnf

SQUARE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]


def test_polygons_become_fans_and_nothing_is_reordered():
    vertices = [*SQUARE, [0, 0, 1]]
    mesh = srnf.Mesh(vertices, [[4, 0, 1], [0, 1, 2, 3]], name="tent")
    assert mesh.vertices.tolist() == vertices
    assert mesh.faces.tolist() == [[4, 0, 1], [0, 1, 2], [0, 2, 3]]
    assert repr(mesh) == "<Mesh 'tent': 5 vertices, 3 triangles>"


def test_a_mesh_has_read_only_copies_of_its_arrays():
    vertices = np.array(SQUARE, float)
    faces = np.array([[0, 1, 2]])
    mesh = srnf.Mesh(vertices, faces)
    vertices[:] = 7
    faces[:] = 3
    assert mesh.vertices.tolist() == SQUARE
    assert mesh.faces.tolist() == [[0, 1, 2]]
    for array in (mesh.vertices, mesh.faces):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
