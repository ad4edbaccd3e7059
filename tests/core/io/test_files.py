import struct
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

import srnf_core as srnf
from kit.primitives import ball
from srnf_core.mesh.model import polygons_of
from srnf_core.support import storage

POINTS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 0.5, 1.25]])
POLYGONS = [[3, 2, 1, 0], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
PYRAMID = srnf.Mesh(POINTS, POLYGONS)
ROWS = ["{} {} {}".format(*point) for point in POINTS]
FACES = [" ".join(map(str, [len(face), *face])) for face in POLYGONS]
PLY_HEAD = (
    "ply\nformat {} 1.0\ncomment é\nelement vertex 5\nproperty float x\nproperty float y\nproperty float z\n"
    "property uchar red\nelement face 5\nproperty list uchar int vertex_indices\nend_header\n"
)
TEXTS = {
    "obj": [
        "# é",
        *(f"v {row} 0.1 0.2 0.3" for row in ROWS),
        "vt 0 0",
        *("f " + " ".join(f"{c - 5}/1/1" for c in face) for face in POLYGONS),
    ],
    "off": ["COFF", "# é", "5 5 0", *(f"{row} 255 0 0 255" for row in ROWS), *(f"{face} 9 9 9" for face in FACES)],
    "ply": [*PLY_HEAD.format("ascii").splitlines(), *(f"{row} 7" for row in ROWS), *FACES],
}
SAVED_AS = [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"), ("cp1252", "\r")]


@pytest.mark.parametrize("suffix", ["obj", "ply", "off", "stl"])
def test_a_saved_mesh_loads_the_same(tmp_path, suffix):
    srnf.save(tmp_path / f"ü ber.{suffix}", PYRAMID)
    loaded = srnf.load(tmp_path / f"ü ber.{suffix}")
    assert np.array_equal(loaded.vertices[loaded.faces], POINTS[PYRAMID.faces])
    assert suffix == "stl" or (np.array_equal(loaded.vertices, POINTS) and polygons_of(loaded).rows() == POLYGONS)


@pytest.mark.parametrize(("encoding", "line_end"), SAVED_AS)
@pytest.mark.parametrize("suffix", TEXTS)
def test_text_files_as_tools_save_them(tmp_path, suffix, encoding, line_end):
    path = tmp_path / f"MESH.{suffix.upper()}"
    path.write_bytes(line_end.join(TEXTS[suffix]).encode(encoding))
    assert np.array_equal(srnf.load(path).vertices, POINTS)
    assert srnf.load(path)._polygons.rows() == POLYGONS


@pytest.mark.parametrize(("order", "name"), [("<", "binary_little_endian"), (">", "binary_big_endian")])
def test_binary_ply(tmp_path, order, name):
    body = [struct.pack(f"{order}fffB", *point, 7) for point in POINTS]
    body += [struct.pack(f"{order}B{len(face)}i", len(face), *face) for face in POLYGONS]
    (tmp_path / "a.ply").write_bytes(PLY_HEAD.format(name).encode() + b"".join(body))
    assert np.array_equal(srnf.load(tmp_path / "a.ply").vertices, POINTS)
    assert srnf.load(tmp_path / "a.ply")._polygons.rows() == POLYGONS


def test_text_stl(tmp_path):
    facets = [
        "facet normal 0 0 0\nouter loop\n" + "".join(f"vertex {ROWS[c]}\n" for c in face) + "endloop\nendfacet\n"
        for face in PYRAMID.faces
    ]
    (tmp_path / "a.stl").write_text(f"solid a\n{''.join(facets)}endsolid a\n")
    loaded = srnf.load(tmp_path / "a.stl")
    assert np.array_equal(loaded.vertices[loaded.faces], POINTS[PYRAMID.faces])


@pytest.mark.parametrize(("encoding", "line_end"), SAVED_AS)
@pytest.mark.parametrize(
    "lines",
    [
        ["1,2", "30,4"],
        ["cät;lion", "1;2", "", "30;4;"],
        ["1\t2", "30\t4"],
        ["1  2", " 30 4"],
        ['"1","2"', "30.0,4"],
        ["Marks,,", "target,source,note", "2,1,nose", "4,30,"],
    ],
)
def test_landmark_files_as_people_save_them(tmp_path, lines, encoding, line_end):
    (tmp_path / "a.csv").write_bytes(line_end.join(lines).encode(encoding))
    assert srnf.load_landmarks(tmp_path / "a.csv").tolist() == [[1, 2], [30, 4]]


@pytest.mark.parametrize("suffix", ["obj", "ply", "off", "stl", "csv", "npz", "npy"])
def test_damaged_files_raise_nothing_but_our_error(tmp_path, suffix, random):
    path, mesh = tmp_path / f"a.{suffix}", ball(1)
    read = {
        "csv": srnf.load_landmarks,
        "npz": lambda path: srnf.Correspondence.load(path, mesh, mesh),
        "npy": lambda path: srnf.SphericalSurface.from_equiangular(path, degree=2),
    }.get(suffix, srnf.load)
    if suffix == "csv":
        path.write_text("a,b\n1,2\n3,4\n")
    elif suffix == "npz":
        srnf.register(mesh, mesh).save(path)
    elif suffix == "npy":
        np.save(path, random.normal(size=(5, 6, 3)))
    else:
        srnf.save(path, mesh)
    originals = [path.read_bytes(), *(["\n".join(TEXTS[suffix]).encode()] if suffix in TEXTS else [])]
    junk, refused = [b"-1", b"nan", b"1e999", b"9" * 25, b"\n", b" ", b"\xff\xfe", b"\0", b"list", b'"'], 0
    for _ in range(60 if suffix == "npy" else 400):
        data = bytearray(originals[random.integers(len(originals))])
        for at in random.integers(len(data), size=random.integers(1, 4)):
            data[at : at + random.choice([0, 1, 4, 10**6], p=[0.3, 0.4, 0.2, 0.1])] = junk[random.integers(len(junk))]
        path.write_bytes(data)
        refused += 1
        with suppress(srnf.SrnfError):
            read(path)
            refused -= 1
    assert refused > 10


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_huge_claims_are_refused_under_a_memory_cap(tmp_path):
    (tmp_path / "a.off").write_text("OFF\n1000000000 1 0\n0 0 0\n")
    (tmp_path / "a.ply").write_text(PLY_HEAD.format("binary_little_endian").replace("vertex 5", "vertex 1000000000"))
    (tmp_path / "a.stl").write_bytes(bytes(80) + struct.pack("<I", 10**9))
    with open(tmp_path / "a.obj", "wb") as file:
        file.truncate(3 * 2**30)
    script = f"""
import resource, pathlib, numpy as np, srnf_core as srnf
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
big = srnf.Mesh(np.random.rand(100_000, 3), [[0, 1, 2]])
jobs = [lambda path=path: srnf.load(path) for path in pathlib.Path({str(tmp_path)!r}).iterdir()]
jobs.append(lambda: srnf.geodesic(big, big, np.linspace(0, 1, 100_000)))
jobs.append(lambda: srnf.transfer(big, np.broadcast_to(big.vertices, (100_000, 100_000, 3)), big))
jobs.append(lambda: srnf.Mesh(np.broadcast_to(0.0, (10**9, 3)), [[0, 1, 2]]))
for job in jobs:
    try:
        job()
    except srnf.SrnfError as error:
        print(error)
"""
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env={"OPENBLAS_NUM_THREADS": "1"}, check=True
    )
    assert result.stdout.count("limit") == 7


def test_a_full_disk_leaves_the_old_file_and_no_other(tmp_path):
    (tmp_path / "a.obj").write_text("old")
    with pytest.raises(srnf.SrnfError, match="free space"), storage.atomic_write(tmp_path / "a.obj") as file:
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("vertices", "faces", "words"),
    [
        ([], [], "empty"),
        (POINTS, [], "no faces"),
        (POINTS * [1, 1, np.nan], POLYGONS, "NaN"),
        (POINTS, [[0, 1, 5]], "out of range"),
        (POINTS, [[0, 1, -1]], "out of range"),
        (POINTS, [[0, 1, 2.5]], "whole numbers"),
        (POINTS[:, :2], POLYGONS, "shape"),
    ],
)
def test_bad_meshes_are_named(vertices, faces, words):
    with pytest.raises(srnf.SrnfError, match=f"'Rex'.*{words}"):
        srnf.Mesh(vertices, faces, name="Rex")


def test_a_concave_polygon_is_cut_inside_itself():
    arrow = srnf.Mesh([[0, 0, 0], [2, 1, 0], [4, 0, 0], [2, 3, 0]], [[0, 1, 2, 3]])
    corners = arrow.vertices[arrow.faces]
    assert np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[:, 2].tolist() == [4, 4]


def test_a_scene_file_is_sent_to_blenders_command(tmp_path):
    (path := tmp_path / "hero.glb").write_bytes(b"glTF")
    with pytest.raises(srnf.SrnfError, match="blender -c srnf"):
        srnf.load(path)
