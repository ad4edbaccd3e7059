"""Pairs of research meshes, with the vertices that are known to correspond."""

from argparse import Namespace
from itertools import combinations
from pathlib import Path

import numpy as np

import srnf_core as srnf
from kit.characters import Array

from .common import research, shrec_numbers, turned

Side = tuple[Path, Array]  # a mesh, and its vertices that have a known partner


def _remeshed(folder: Path, name: str) -> Side:
    known = np.loadtxt(folder / "vtx_5k" / "corres" / f"{name}.vts", dtype=int) - 1
    return folder / "vtx_5k" / f"{name}.off", known[:: len(known) // 200]


def _shrec(folder: Path, number: int) -> Side:
    lines = (folder / "Corrs" / f"{number}.vts").read_text().splitlines()
    return folder / "Meshes" / f"{number}.off", np.array([int(line.split()[0]) for line in lines if line.strip()])


def _species(path: Path) -> str:
    """From the name of a SMAL shape. Those that name none are horses."""
    words = {"lion": "cat", "cougar": "cat", "dog": "dog", "fox": "dog", "wolf": "dog", "cow": "cow", "hippo": "hippo"}
    return next((kind for word, kind in words.items() if word in path.stem.lower()), "horse")


def research_sets(options: Namespace) -> dict[str, list[tuple[Side, Side]]]:
    random, remeshed, shrec = np.random.default_rng(2026), research(options, "remeshed"), research(options, "shrec")

    def some(pairs: list, count: int) -> list:
        return [pairs[index] for index in random.choice(len(pairs), count, replace=False)]

    people = [
        (f"tr_reg_{a:03}", f"tr_reg_{b:03}")
        for a, b in combinations(range(80), 2)
        if a // 10 != b // 10 and a % 10 != b % 10
    ]
    sets = {
        "FAUST": [(_remeshed(remeshed / "FAUST", a), _remeshed(remeshed / "FAUST", b)) for a, b in some(people, 40)]
    }
    for name, count in (("TOSCA_Isometric", 40), ("TOSCA_nonIsometric", 8)):
        listed = [
            line.split() for line in (remeshed / name / "test_pairs.txt").read_text().splitlines() if line.strip()
        ]
        sets[name] = [(_remeshed(remeshed / name, a), _remeshed(remeshed / name, b)) for a, b in some(listed, count)]
    for name in ("human", "teddy", "hand", "armadillo", "four-legged"):
        sets[f"SHREC07 {name}"] = [
            (_shrec(shrec, a), _shrec(shrec, b)) for a, b in some(list(combinations(shrec_numbers(name), 2)), 8)
        ]
    smal = research(options, "smal")
    shapes = [
        (path, (np.loadtxt(smal / "corres" / f"{path.stem}.vts", dtype=int) - 1)[::19])
        for path in sorted((smal / "shapes_train").glob("*.off"))
    ]
    species = [(a, b) for a, b in combinations(shapes, 2) if _species(a[0]) != _species(b[0])]
    sets["SMAL, across species"] = [pair[:: random.choice([1, -1])] for pair in some(species, 60)]
    folder = options.data / "cat-lion"
    markers, poses = srnf.load_landmarks(folder / "markers.csv"), ["reference", *(f"0{n}" for n in range(1, 10))]
    for name, shift in (("same pose", 0), ("different poses", 3)):
        sets[f"cat to lion, {name}"] = [
            (
                (folder / f"cat-{pose}.obj", markers[:, 0]),
                (folder / f"lion-{poses[(n + shift) % 10]}.obj", markers[:, 1]),
            )
            for n, pose in enumerate(poses)
        ]
    tosca = remeshed / "TOSCA_Isometric"
    listed = [line.split() for line in (tosca / "test_pairs.txt").read_text().splitlines()]
    posed = [pair for pair in listed if pair and pair[0].startswith(("michael", "victoria", "david"))]
    sets["TOSCA people"] = [
        (_remeshed(tosca, posed[number][0]), _remeshed(tosca, posed[number][1]))
        for number in np.random.default_rng(7).permutation(len(posed))[:70]
    ]
    return sets


def loaded(pair: tuple[Side, Side]) -> tuple[srnf.Mesh, srnf.Mesh, Array, Array]:
    (first, own), (second, true) = pair
    count = min(len(own), len(true))
    return turned(srnf.load(first), 1), turned(srnf.load(second), 2), own[:count], true[:count]
