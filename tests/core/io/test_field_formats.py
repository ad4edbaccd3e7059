"""The formats of morphometrics, and the quirks of their writers."""

import base64
import zlib
from contextlib import suppress

import numpy as np
import pytest

import srnf_core as srnf
from kit.primitives import ball
from srnf_core.cli.listing import listing
from srnf_core.cli.main import main
from srnf_core.geometry.measures import signed_volume
from srnf_core.io.formats.vtp import _decompress_lz4
from srnf_core.mesh.model import polygons_of


def test_every_pyramid_is_the_same_one(data):
    paths = sorted((data / "failing" / "pyramid").iterdir())
    for mesh in map(srnf.load, paths):
        assert (len(mesh.vertices), len(mesh.faces), signed_volume(mesh.vertices, mesh.faces)) == (
            5,
            6,
            pytest.approx(2),
        ), mesh
    assert len(paths) > 12


@pytest.mark.parametrize("suffix", ["vtk", "vtp", "gii", "pial"])
def test_a_saved_mesh_loads_the_same(tmp_path, hound, suffix):
    srnf.save(tmp_path / f"a.{suffix}", hound)
    loaded = srnf.load(tmp_path / f"a.{suffix}")
    assert np.allclose(loaded.vertices, hound.vertices, atol=1e-6) and np.array_equal(loaded.faces, hound.faces)
    assert suffix not in ("vtk", "vtp") or set(polygons_of(loaded).sizes) == {4}


def test_grids_of_triangles_are_read_and_volumes_are_explained(tmp_path):
    head = "# vtk DataFile Version 3.0\r\nPOINTS 9 in a title\r\nASCII\r\nDATASET UNSTRUCTURED_GRID\r\n"
    head += "POINTS 4 float\r\n0 0 0 1 0 0 0 1 0 0 0 1\r\n"
    (path := tmp_path / "a.vtk").write_text(
        head + "CELLS 2 7\n3 0 1 2\n2 0 3\nCELL_TYPES 2\n5 3\nPOINT_DATA 4\nSCALARS a float"
    )
    assert srnf.load(path).faces.tolist() == [[0, 1, 2]]
    path.write_text(head + "CELLS 1 5\n4 0 1 2 3\nCELL_TYPES 1\n10\n")
    with pytest.raises(srnf.SrnfError, match=r"volume.*extract its surface"):
        srnf.load(path)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.ply", "ply\nformat ascii 1.0\nelement face 0\nend_header\n", "no 'vertex' element"),
        ("a.off", "", "lacks the counts"),
        ("a.obj", "v 0 0 zero", "'zero' in place of a number"),
        ("a.vtp", '<!DOCTYPE a [<!ENTITY b "c">]><VTKFile/>', "entities"),
        ("a.gii", "<GIFTI/>", "POINTSET"),
    ],
)
def test_the_cause_is_named(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(srnf.SrnfError, match=words):
        srnf.load(tmp_path / name)


def test_compressed_data_cannot_unpack_past_its_header_or_the_limit(tmp_path):
    packed = zlib.compress(bytes(10**7))
    for claimed in (36, 2**31):
        header = base64.b64encode(np.array([1, claimed, 0, len(packed)], "<u4").tobytes()).decode()
        array = f'<DataArray type="Float32" format="binary">{header}{base64.b64encode(packed).decode()}</DataArray>'
        piece = f'<Piece NumberOfPoints="3"><Points>{array}</Points></Piece>'
        (tmp_path / "a.vtp").write_text(
            f'<VTKFile compressor="vtkZLibDataCompressor"><PolyData>{piece}</PolyData></VTKFile>'
        )
        with pytest.raises(srnf.SrnfError, match="unpacks to more"):
            srnf.load(tmp_path / "a.vtp")


def test_damaged_files_raise_nothing_but_our_error(data, tmp_path, random):
    for suffix in ("vtp", "gii", "pial"):
        srnf.save(tmp_path / f"ours.{suffix}", ball(0))
    junk, refused = [b"-1", b"nan", b"1e999", b"9" * 25, b"\n", b" ", b"\xff\xfe", b"\0", b"A", b'"', b"<"], 0
    for original in [
        *sorted((data / "failing").glob("pyramid/*")),
        data / "failing/forms/lz4.vtp",
        *sorted(tmp_path.iterdir()),
    ]:
        for _ in range(150):
            damaged = bytearray(original.read_bytes())
            for at in random.integers(len(damaged), size=random.integers(1, 3)):
                damaged[at : at + random.choice([0, 1, 4, 10**6], p=[0.3, 0.4, 0.2, 0.1])] = junk[
                    random.integers(len(junk))
                ]
            (path := tmp_path / f"damaged{original.suffix}").write_bytes(damaged)
            refused += 1
            with suppress(srnf.SrnfError):
                srnf.save(path, srnf.load(path))
                refused -= 1
    assert refused > 1000


def test_each_frame_keeps_its_uvs_group_and_material(data, tmp_path):
    source = tmp_path / "textured.obj"
    source.write_bytes((data / "failing" / "textured.obj").read_bytes())
    (tmp_path / "stone.mtl").write_text("newmtl stone")
    mesh = srnf.load(source)
    srnf.save(tmp_path / "tall.obj", srnf.Mesh(mesh.vertices * [1, 1, 2], mesh.faces))
    assert main(["morph", str(source), str(tmp_path / "tall.obj"), "--steps", "2", "--out", str(tmp_path / "out")]) == 0
    lines, kept = (tmp_path / "out" / "morph-002.obj").read_text().splitlines(), source.read_text().splitlines()[6:]
    assert lines[0] == "mtllib ../stone.mtl" and lines[5] == "v 0.5 0.25 6.0" and lines[6:] == kept


def test_every_form_is_that_pyramid_and_a_folder_lists_them_all(data, tmp_path):
    clean, folder = srnf.load(data / "failing" / "pyramid" / "clean.obj"), data / "failing" / "forms"
    for path in folder.iterdir():
        assert np.array_equal(srnf.load(path).vertices, clean.vertices) and np.array_equal(
            srnf.load(path).faces, clean.faces
        )
    assert len(listing(folder, tmp_path, None, None).entries) == 6
    srnf.save(tmp_path / "rh.orig", clean)
    assert np.array_equal(srnf.load(tmp_path / "rh.orig").vertices, clean.vertices)


def test_gifti_encodings_by_their_short_names(tmp_path):
    srnf.save(path := tmp_path / "a.gii", ball(0))
    path.write_text(path.read_text().replace("GZipBase64Binary", "B64GZ"))
    assert np.allclose(srnf.load(path).vertices, ball(0).vertices, atol=1e-6)
    path.write_text(path.read_text().replace("B64GZ", "Morse"))
    with pytest.raises(srnf.SrnfError, match="unknown encoding 'Morse'"):
        srnf.load(path)


def test_lz4_repeats_what_overlaps():
    block = b"\x2fab\x02\x00\x01\x50cdefg"  # LZ4 ends each block with five plain bytes
    assert _decompress_lz4(block, 99) == b"ab" * 11 + b"cdefg"
    with pytest.raises(ValueError, match="damaged"):
        _decompress_lz4(block, 20)
