"""Registration without landmarks, on randomly turned meshes, beside pyFM's ZoomOut."""

import warnings
from argparse import Namespace
from itertools import combinations
from pathlib import Path

import numpy as np
from pyFM.functional import FunctionalMapping
from pyFM.mesh import TriMesh

import srnf_core as srnf
from kit import measures
from kit.characters import Array
from srnf_core.inversion.srnf_map import squared_distance
from srnf_core.inversion.vertex_basis import mesh_srnf
from srnf_core.mesh.geometry import normalised
from srnf_core.mesh.prepared import Prepared
from srnf_core.registration.pipeline import match_shapes
from srnf_core.registration.s1_prepare.shape import Shape

from .common import in_parallel, research, show, shrec_numbers, timed, turned

Side = tuple[Path, Array]  # a mesh, and its vertices that have a known partner
_PEER_PAIRS = 2  # ZoomOut takes up to a minute on the denser meshes


def _remeshed(folder: Path, name: str) -> Side:
    known = np.loadtxt(folder / "vtx_5k" / "corres" / f"{name}.vts", dtype=int) - 1
    return folder / "vtx_5k" / f"{name}.off", known[:: len(known) // 200]


def _shrec(folder: Path, number: int) -> Side:
    lines = (folder / "Corrs" / f"{number}.vts").read_text().splitlines()
    return folder / "Meshes" / f"{number}.off", np.array([int(line.split()[0]) for line in lines if line.strip()])


def _sets(options: Namespace) -> dict[str, list[tuple[Side, Side]]]:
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
    return sets


def _loaded(pair: tuple[Side, Side]) -> tuple[srnf.Mesh, srnf.Mesh, Array, Array]:
    (first, own), (second, true) = pair
    count = min(len(own), len(true))
    return turned(srnf.load(first), 1), turned(srnf.load(second), 2), own[:count], true[:count]


def _ours(pair: tuple[Side, Side], srnf_stage: bool = True) -> tuple[float, float, float]:
    """The match error, the SRNF distance, and the seconds."""
    a, b, own, true = _loaded(pair)
    match, seconds = timed(
        lambda: srnf.Correspondence(
            a, b, match_shapes(Shape(Prepared(a)), Shape(Prepared(b)), np.empty((0, 2), int), srnf_stage=srnf_stage)
        )
    )
    fields = [mesh_srnf(normalised(points, a.faces)[0], a.faces) for points in (a.vertices, match.points)]
    return measures.match_error(match, own, true), np.sqrt(squared_distance(*fields)), seconds


def _zoom_out(a: srnf.Mesh, b: srnf.Mesh) -> Array:
    """For each vertex of `a`, one of `b`: wave kernel signatures, the orientation term, then 30 to 100 functions."""
    model = FunctionalMapping(
        *(TriMesh(np.array(mesh.vertices), np.array(mesh.faces), area_normalize=True) for mesh in (b, a))
    )
    model.preprocess(descr_type="WKS", subsample_step=5, k_process=101, k_descr=100)
    model.fit(K=(30, 30), w_descr=1, w_lap=1e-2, w_dcomm=1e-1, w_orient=1)
    return model.get_p2p(model.zoomout_refine(nit=14, step=5))


def _peer(pair: tuple[Side, Side]) -> tuple[float, float]:
    a, b, own, true = _loaded(pair)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        landed, seconds = timed(_zoom_out, a, b)
    return float(measures.path_lengths(b, true, landed[own]).mean()), seconds


def run(options: Namespace) -> None:
    for name, pairs in _sets(options).items():
        ours, peer = (
            np.array(in_parallel(_ours, pairs)),
            np.array(in_parallel(_peer, pairs[: 10 if name == "FAUST" else _PEER_PAIRS])),
        )
        errors, shared = ours[:, 0], ours[: len(peer)].mean(axis=0)
        show(
            f"{name}, {len(pairs)} pairs",
            f"mean {errors.mean():.2f}, median {np.median(errors):.2f}, worst {errors.max():.1f}",
        )
        show(
            f"  its first {len(peer)}",
            f"ours {shared[0]:.1f} in {shared[2]:.1f} s, ZoomOut {peer[:, 0].mean():.1f} in {peer[:, 1].mean():.1f} s",
        )
        if name == "FAUST":
            without = np.mean(in_parallel(_ours, pairs[:10], [False] * 10), axis=0)
            show(
                "  those without and with the SRNF stage",
                f"distance {without[1]:.4f}, {shared[1]:.4f}; error {without[0]:.3f}, {shared[0]:.3f}",
            )
