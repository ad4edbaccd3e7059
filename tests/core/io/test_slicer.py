"""What passes between Slicer and us: coordinate systems and landmarks."""

import json

import numpy as np
import pytest

import srnf_core as srnf
from srnf_core.cli.main import main
from srnf_core.io.markups import read_markups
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


def test_what_a_file_leaves_unsaid_is_read_as_slicer_reads_it(tmp_path):
    path = fcsv(tmp_path / "a.fcsv", np.eye(3), "abc", "RAS")
    path.write_text(path.read_text().replace("# CoordinateSystem = RAS\n", ""))
    assert read_markups(path).space == "LPS"
    points = [{"label": "a", "position": [1000, 0, 500]}, {"label": "b"}, {"label": "c", "position": ""}]
    for units in ("um", ["um", "UCUM", "micrometer"]):
        (path := tmp_path / "b.mrk.json").write_text(
            json.dumps({"markups": [{"coordinateUnits": units, "controlPoints": points}]})
        )
        found = read_markups(path)
        assert found.placed == [True, False, False] and found.points[0].tolist() == [1, 0, 0.5]


def test_a_table_that_is_headed_the_other_way_round_is_swapped(hound, tmp_path):
    cat, lion = (
        srnf.Mesh(hound.vertices, hound.faces, name=name) for name in ("cat-reference.obj", "lion-reference.obj")
    )
    (path := tmp_path / "marks.csv").write_text("Lion,cat\n1,2\n3,4\n")
    assert srnf.load_landmarks(path, meshes=(lion, cat)).tolist() == [[1, 2], [3, 4]]
    with pytest.warns(srnf.SrnfWarning, match="swapped"):
        assert srnf.load_landmarks(path, meshes=(cat, lion)).tolist() == [[2, 1], [4, 3]]
