import csv
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import srnf_core as srnf
from kit.primitives import ball
from srnf_core.cli.main import main

PAGE = (Path(__file__).parents[3] / "docs" / "study.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_page_takes_a_folder_to_a_figure(tmp_path, monkeypatch, random, capsys):
    monkeypatch.chdir(tmp_path)
    sphere = ball(2)
    bump = np.exp(-8 * np.linalg.norm(sphere.vertices - [0, 0.6, 0.8], axis=1, keepdims=True) ** 2)
    for number in range(12):
        points = sphere.vertices * (1 + 0.3 * (number % 2) * bump) * random.normal([2, 1.4, 1], 0.02)
        points += random.normal(0, 0.004, points.shape)
        srnf.save(f"specimens/{('control', 'patient')[number % 2]}/{number}.vtk", srnf.Mesh(points, sphere.faces))
    for command in re.findall(r"^srnf (.*)", PAGE, re.M):
        assert main(command.split()) == 0
    assert int(re.findall(r"(\d+) of \d+ vertices differ", capsys.readouterr().out)[0]) > 0
    named = re.findall(r"^\| `(\w+/.*?)` \|", PAGE, re.M)
    assert len(named) > 4 and all(Path(name).exists() for name in named)
    assert imread("study/difference.png")[..., :3].mean() < 0.98 and len(list(Path("study/registered").iterdir())) == 12
    with open("classes/scores.csv", encoding="utf-8-sig") as file:
        assert float(next(csv.DictReader(file))["accuracy"]) == 1
