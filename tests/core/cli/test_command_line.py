import csv
import subprocess
import sys

import numpy as np
import pytest

import srnf_core as srnf
from srnf_core.cli.main import main


@pytest.fixture
def folder(tmp_path, monkeypatch, rod, hook):
    path = tmp_path / "mes données"
    path.mkdir()
    monkeypatch.chdir(path)
    srnf.save("rod.obj", rod)
    srnf.save("hook.ply", hook)
    srnf.save("fat.off", srnf.Mesh(rod.vertices * [1.2, 1.2, 1], rod.faces[::-1]))
    return path


def test_the_module_runs_and_explains_itself():
    text = subprocess.run(
        [sys.executable, "-m", "srnf_core", "--help"], capture_output=True, text=True, check=True
    ).stdout
    assert all(name in text for name in ("morph", "transfer", "match", "reconstruct", "model", "classify"))


def test_morph(folder, rod, hook, capsys):
    assert main(["morph", "rod.obj", "hook.ply", "--steps", "2", "--out", "frames"]) == 0
    assert np.allclose(srnf.load("frames/morph-001.obj").vertices, srnf.geodesic(rod, hook, [0.5])[0])
    assert main(["morph", "rod.obj", "hook.ply", "--times", "-0.5", "1", "--out", "f.npz"]) == 0
    assert np.array_equal(np.load("f.npz")["vertices"][1], hook.vertices)
    assert "%" in capsys.readouterr().err


def test_a_saved_match_serves_a_transfer(folder, capsys):
    (folder / "marks.csv").write_text("2;2\n")
    assert (
        main(["match", "rod.obj", "fat.off", "--landmarks", "marks.csv", "--out", "m.npz", "--mesh", "laid.obj"]) == 0
    )
    assert np.array_equal(srnf.load("laid.obj").vertices[2], srnf.load("fat.off").vertices[2])
    assert main(["transfer", "rod.obj", "hook.ply", "fat.off", "--match", "m.npz", "--out", "poses"]) == 0
    assert np.ptp(srnf.load("poses/fat-hook.obj").vertices[:, 0]) > 1.4
    assert main(["morph", "rod.obj", "hook.ply", "--match", "m.npz", "--out", "none"]) == 1
    assert "'hook.ply' is not the mesh" in capsys.readouterr().err and not (folder / "none").exists()


def test_an_input_is_never_overwritten(folder, capsys):
    before = (folder / "rod.obj").read_bytes()
    assert main(["transfer", "rod.obj", "hook.ply", "fat.off", "--out", "rod.obj"]) == 1
    assert "is an input" in capsys.readouterr().err and (folder / "rod.obj").read_bytes() == before


def test_reconstruct(folder):
    assert main(["reconstruct", "hook.ply", "--degree", "12", "--out", "r.npz"]) == 0
    stored = np.load("r.npz")
    assert stored["original"].shape == (24, 48, 3) and np.allclose(stored["original"], stored["recovered"], atol=5e-3)


@pytest.mark.slow
def test_model_names_and_skips_an_unreadable_mesh(folder, capsys):
    (folder / "broken.obj").write_text("v 0 0")
    for _ in range(2):
        assert main(["model", ".", "--out", "out", "--samples", "2"]) == 0
        printed = capsys.readouterr()
        assert "Skipped 'broken.obj'" in printed.err and "3 shapes" in printed.out
    assert len(srnf.ShapeModel.load("out/model.npz").deviations) == 2 and (folder / "out" / "sample-001.obj").exists()


def test_classify_reads_a_spreadsheet_and_writes_text_as_text(folder, rod, hook, capsys):
    rows = ["Label;File"]
    for number in range(6):
        srnf.save(
            f"-shape {number}.obj", srnf.Mesh((rod, hook)[number % 2].vertices * [1, 1 + number / 30, 1], rod.faces)
        )
        rows.append(f"{('=1+1', '$é^$')[number % 2]};-shape {number}.obj")
    (folder / "labels.csv").write_text("\r\n".join(rows), encoding="utf-16")
    assert main(["classify", "labels.csv", "--out", "out", "--permutations", "19"]) == 0
    assert "gaussian: 100.0%, p = " in capsys.readouterr().out
    with open("out/predictions.csv", encoding="utf-8-sig") as file:
        assert list(csv.reader(file))[1] == ["'-shape 0.obj", "'=1+1", "'=1+1", "'=1+1"]
    (folder / "labels.csv").write_text("gone.obj,a")
    assert main(["classify", "labels.csv", "--out", "out"]) == 1
    assert "'gone.obj', which is missing" in capsys.readouterr().err
