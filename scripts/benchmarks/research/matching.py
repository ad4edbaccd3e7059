"""Registration without landmarks, on randomly turned meshes, beside pyFM's ZoomOut."""

import warnings
from argparse import Namespace

import numpy as np
from pyFM.functional import FunctionalMapping
from pyFM.mesh import TriMesh

import srnf_core as srnf
from kit import measures
from kit.characters import Array

from ..common import in_parallel, show, summary, timed
from ..pairs import Side, loaded, research_sets

_PEER_PAIRS = 2  # ZoomOut takes up to a minute on the denser meshes
_TIMED_PAIRS = 6
_FLIPPED = 10  # match error from which a map has swapped limbs, or front and back


def _ours(pair: tuple[Side, Side]) -> tuple[float, float]:
    """The match error, and the seconds."""
    a, b, own, true = loaded(pair)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        match, seconds = timed(srnf.register, a, b, fit="whole")
    return measures.match_error(match, own, true), seconds


def _zoom_out(a: srnf.Mesh, b: srnf.Mesh) -> Array:
    """For each vertex of `a`, one of `b`: wave kernel signatures, the orientation term, then 30 to 100 functions."""
    model = FunctionalMapping(
        *(TriMesh(np.array(mesh.vertices), np.array(mesh.faces), area_normalize=True) for mesh in (b, a))
    )
    model.preprocess(descr_type="WKS", subsample_step=5, k_process=101, k_descr=100)
    model.fit(K=(30, 30), w_descr=1, w_lap=1e-2, w_dcomm=1e-1, w_orient=1)
    return model.get_p2p(model.zoomout_refine(nit=14, step=5))


def _peer(pair: tuple[Side, Side]) -> tuple[float, float]:
    a, b, own, true = loaded(pair)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        landed, seconds = timed(_zoom_out, a, b)
    return float(measures.path_lengths(b, true, landed[own]).mean()), seconds


def run(options: Namespace) -> None:
    for name, pairs in research_sets(options).items():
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
            f"ours {shared[0]:.1f} in {shared[1]:.1f} s, ZoomOut {peer[:, 0].mean():.1f} in {peer[:, 1].mean():.1f} s",
        )
        if name == "FAUST":
            # One at a time, as a user runs them, with all cores and no limit on the BLAS.
            shares = np.array([_ours(pair)[1] / _peer(pair)[1] for pair in pairs[:_TIMED_PAIRS]])
            right = peer[:, 0] < _FLIPPED
            show("  our time over ZoomOut's", f"{summary(shares)}, least {shares.min():.2f}")
            show("  ZoomOut's errors", ", ".join(f"{each:.1f}" for each in np.sort(peer[:, 0])))
            show(f"  on the {right.sum()} below {_FLIPPED}", f"{peer[right, 0].mean():.1f}")
