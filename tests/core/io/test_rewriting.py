"""A result in its input's format is that file, with new positions and normals."""

import numpy as np
import pytest

import srnf_core as srnf
from srnf_core.mesh.model import with_vertices

FLAT, UPRIGHT = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]]), np.array([[0.0, 0, 0], [2, 0, 0], [0, 0, 2]])


def text(rows, after=""):
    return "".join(" ".join(map(repr, row)) + after + "\n" for row in (np.asarray(rows) + 0.0).tolist())


def obj(points, normal):
    vertices = "".join(f"v {line} 1 0 0\n" for line in text(points).splitlines())
    normals = 3 * f"vn {text([normal])}"
    return f"# a note\n{vertices}vt 0 0\n{normals}usemtl 石\nf 1/1/1 2/1/2 3/1/3\n".encode("cp932")


def off(points, normal):
    return f"CNOFF\n3 1 0\n{text([[*point, *normal] for point in points], ' 9 8 7 255')}3 0 1 2 5 5 5\n".encode()


def ply_head(kind):
    floats = "".join(f"property float {name}\n" for name in "x y z nx ny nz".split())
    faces = "element face 1\nproperty list uchar int vertex_indices\n"
    return f"ply\nformat {kind} 1.0\ncomment Me\nelement vertex 3\n{floats}property uchar red\n{faces}end_header\n"


def ply(points, normal):
    return (ply_head("ascii") + text([[*point, *normal] for point in points], " 200") + "3 0 1 2\n").encode()


def binary_ply(points, normal):
    rows = b"".join(np.array([*point, *normal], ">f4").tobytes() + b"\xc8" for point in points)
    return ply_head("binary_big_endian").encode() + rows + b"\3" + np.arange(3, dtype=">i4").tobytes()


def vtk(points, normal):
    return (
        f"# vtk DataFile Version 3.0\nx\nASCII\nDATASET POLYDATA\nPOINTS 3 double\n{text(points)}"
        "POLYGONS 1 4\n3 0 1 2\n"
        f"CELL_DATA 1\nNORMALS n double\n{text([normal])}"
        "POINT_DATA 3\nSCALARS depth float\nLOOKUP_TABLE default\n1 2 3\n"
        f"NORMALS n double\n{text(3 * [normal])}"
    ).encode()


def vtp(points, normal):
    def vectors(name, rows):
        opening = f'<DataArray type="Float64" Name="{name}" NumberOfComponents="3" format="ascii">'
        return f"{opening}{text(rows).strip()}</DataArray>"

    def numbers(name, values):
        return f'<DataArray type="Int32" Name="{name}">{values}</DataArray>'

    return (
        "<?xml version='1.0' encoding='utf-8'?>\n"
        '<VTKFile><PolyData><Piece NumberOfPoints="3" NumberOfPolys="1"><PointData Normals="n">'
        f"{numbers('depth', '1 2 3')}{vectors('n', 3 * [normal])}</PointData>"
        f"<Points>{vectors('Points', points)}</Points>"
        f"<Polys>{numbers('connectivity', '0 1 2')}{numbers('offsets', 3)}</Polys></Piece></PolyData></VTKFile>\n"
    ).encode()


def stl(points, normal):
    return b"COLOR=".ljust(80) + b"\1\0\0\0" + np.array([normal, *points], "<f4").tobytes() + b"\x1f\x80"


def pial(points, normal):
    arrays = np.array([3, 1], ">i4"), points.astype(">f4"), np.arange(3, dtype=">i4")
    return b"\xff\xff\xfeme\n\n" + b"".join(array.tobytes() for array in arrays) + b"cras = 1 2 3\n"


@pytest.mark.parametrize("file", [obj, off, ply, binary_ply, vtk, vtp, stl, pial])
def test_only_positions_and_normals_change(file, tmp_path):
    first, second = (tmp_path / f"{name}.{file.__name__.removeprefix('binary_')}" for name in "ab")
    first.write_bytes(file(FLAT, [0, 0, 1]))
    srnf.save(second, with_vertices(srnf.load(first), UPRIGHT))
    assert second.read_bytes() == file(UPRIGHT, [0, -1, 0])


def test_a_gifti_keeps_what_it_says_of_itself(tmp_path):
    srnf.save(path := tmp_path / "a.gii", srnf.Mesh(FLAT, [[0, 1, 2]]))
    note = "<MetaData><MD><Name>Side</Name><Value>Left</Value></MD></MetaData>"
    path.write_text(path.read_text().replace("<Data>", note + "<Data>", 1))
    srnf.save(path, with_vertices(srnf.load(path), UPRIGHT))
    assert note in path.read_text() and np.array_equal(srnf.load(path).vertices, UPRIGHT)


def test_hard_edges_stay_hard_and_smooth_ones_smooth(tmp_path):
    head = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nvn 0 0 1\nvn 0 1 0\nf 1//1 2//1 3//1\n"
    for last, count in (("f 1//-1 4//-1 2//-1", 6), ("f 1//-2 4//-2 2//-2", 4)):
        (path := tmp_path / "a.obj").write_text(head + last)
        srnf.save(path, srnf.load(path))
        assert path.read_text().count("vn ") == count
