"""What passes between Slicer and us: coordinate systems and landmarks."""

import json

import numpy as np
import pytest

import srnf_core as srnf
from srnf_core.cli.main import main
from srnf_core.mesh.model import set_space, space_of

TURN = np.array([-1, -1, 1])


def fcsv(path, points, labels, system):
    head = f"# Markups fiducial file version = 4.11\n# CoordinateSystem = {system}\n"
    head += "# columns = id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID\n"
    rows = [f'1,{x},{y},{z},0,0,0,1,1,1,0,"{label}",,,2,0' for (x, y, z), label in zip(points, labels, strict=True)]
    path.write_text(head + "\n".join(rows))
    return path


def markups(path, points, labels, system):
    rows = [{"label": label, "position": point} for point, label in zip(points.tolist(), labels, strict=True)]
    path.write_text(json.dumps({"markups": [{"coordinateSystem": system, "controlPoints": rows}]}))
    return path


@pytest.mark.parametrize("suffix", ["vtk", "vtp", "obj", "ply", "stl"])
def test_results_keep_the_coordinate_system(data, tmp_path, suffix):
    source = data / "failing" / "forms" / "ras.vtk"
    mesh = srnf.load(source)
    srnf.save(tmp_path / "lps.obj", set_space(srnf.Mesh(2 * mesh.vertices * TURN, mesh.faces), "LPS"))
    assert not main(
        ["morph", str(source), str(tmp_path / "lps.obj"), "--times", "1", "--out", str(tmp_path / f"end.{suffix}")]
    )
    end = srnf.load(tmp_path / f"end.{suffix}")
    assert space_of(end) == "RAS" and np.allclose(end.vertices.max(axis=0), 2 * mesh.vertices.max(axis=0))
    assert space_of(srnf.karcher_mean([mesh, srnf.Mesh(2 * mesh.vertices, mesh.faces)])) == "RAS"


def test_points_become_vertices_by_name_in_either_system(hound, bear, tmp_path):
    bear = srnf.Mesh(bear.vertices + 5, bear.faces)
    own, other = [5, 200, 900], [70, 10, 400]
    first = fcsv(tmp_path / "a.fcsv", hound.vertices[own] * TURN, ["nose, tip", "b", "c"], 0)
    second = markups(tmp_path / "b.mrk.json", bear.vertices[other[::-1]], ["c", "b", "nose, tip"], "LPS")
    assert srnf.load_landmarks(first, target_path=second, meshes=(hound, bear)).T.tolist() == [own, other]
    with pytest.raises(srnf.SrnfError, match="file for each mesh"):
        srnf.load_landmarks(first)
    markups(second, bear.vertices[other] * TURN, "xyz", "LPS")
    with pytest.raises(srnf.SrnfError, match="turned half-way round"):
        srnf.load_landmarks(first, target_path=second, meshes=(hound, bear))
    second.write_text('{"markups": [{"controlPoints": [{"position": [1, 2]}]}]}')
    with pytest.raises(srnf.SrnfError, match="not a whole point list"):
        srnf.load_landmarks(first, target_path=second, meshes=(hound, bear))
