"""Expressions between makers, on realistic faces and on an anime face."""

import warnings
from argparse import Namespace
from functools import partial
from typing import NamedTuple

import numpy as np

import srnf_core as srnf
from kit import measures
from kit.faces import Face
from srnf_core.geometry.measures import lengths

from ..cast_arrays import stored_keys
from ..common import in_parallel, show, summary
from ..unseen import makers_left_out

PAIRS = {
    "head to head": """scan man-head, scan valid-man-head, man-head valid-man-head,
        valid-man-head scan, woman-head scan, valid-woman-head woman-head""",
    "body to body": """man valid-man, valid-man man, woman valid-woman,
        valid-woman woman, woman valid-man, valid-woman man""",
    "head to body": """scan man, scan valid-man, man-head valid-woman,
        valid-man-head woman, scan woman, scan valid-woman""",
}


def face_of(options: Namespace, name: str) -> Face:
    if name == "scan":
        return Face.scanned(options.data)
    if name.endswith("-head"):
        return face_of(options, name.removesuffix("-head")).head()
    arrays = np.load(options.out / "cast" / f"{name}.npz")
    return Face.of_cast(arrays["points"], arrays["faces"], stored_keys(options, name), name)


class Figures(NamedTuple):
    agreement: float
    travel: float  # of the left blink
    showing: float  # the share of the eye that it leaves open
    crumple: float  # in percent, where the blink moves the mesh by over a fifth of its most
    body: float  # the most that it moves, in percent of the height
    drift: float  # the share by which the blink changes when the target is moved


def figures(options: Namespace, pair: str) -> Figures:
    source, target = (face_of(options, name) for name in pair.split())
    # The scan's own keys of gaze leave its eyeballs still, so they are no truth.
    names, points = [name for name in source.keys if name in target.keys and "Look" not in name], target.mesh.vertices
    height, poses = np.ptp(points[:, 2]), [source.mesh.vertices + source.keys[name] for name in names]
    moved = srnf.Mesh(points + 0.006 * height, target.mesh.faces, name=target.mesh.name)
    with makers_left_out(options), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        moves, again = (srnf.transfer(source.mesh, poses, each) - each.vertices for each in (target.mesh, moved))
    blink, low = names.index("eyeBlinkLeft"), points[:, 2] < points[:, 2].max() - 0.2 * height
    lid_travel = lengths(moves[blink])
    return Figures(
        float(np.mean(list(map(target.agreement, names, moves)))),
        target.travel(names[blink], moves[blink]),
        target.eye_showing(moves[blink]),
        measures.crumple(target.mesh, points + moves[blink], lid_travel > lid_travel.max() / 5),
        100 * lengths(moves[:, low]).max() / height,
        100 * lengths(again[blink] - moves[blink]).sum() / lengths(moves[blink]).sum(),
    )


def _anime(options: Namespace) -> None:
    """Put a realistic woman's keys on an anime face that has keys of its own."""
    source, target = face_of(options, "woman"), face_of(options, "gene")
    names = [name for name in source.keys if name in target.keys]
    poses = [source.mesh.vertices + source.keys[name] for name in names]
    moves = dict(zip(names, srnf.transfer(source.mesh, poses, target.mesh) - target.mesh.vertices, strict=True))
    agreements = {name: target.agreement(name, moves[name]) for name in names}
    show(f"an anime face: agreement of all {len(names)} keys", f"{np.mean(list(agreements.values())):.2f}")
    # Her own keys of gaze move only the lids, since bones move her eyes.
    without_gaze = [value for name, value in agreements.items() if "Look" not in name]
    show(f"  of the {len(without_gaze)} that are not of gaze", f"{np.mean(without_gaze):.2f}")
    common = face_of(options, "valid-woman").keys
    show(f"  of the {len(common)} that every maker has", f"{np.mean([agreements[name] for name in common]):.2f}")
    for name in ("eyeBlinkLeft", "jawOpen"):
        show(f"  of {name}", f"{agreements[name]:.2f}")
    crumples = [
        measures.crumple(target.mesh, target.mesh.vertices + move, lengths(move) > lengths(move).max() / 5)
        for move in moves.values()
        if move.any()
    ]
    show("  crumple where a key moves, %", summary(crumples))


def run(options: Namespace) -> None:
    _anime(options)
    rows = []
    for label, pairs in PAIRS.items():
        rows += (own := in_parallel(partial(figures, options), pairs.split(",")))
        agreements = [each.agreement for each in own]
        show(f"{label}: agreement", f"mean {np.mean(agreements):.2f}, worst {min(agreements):.2f}")
        if label.endswith("body"):
            show("  the body below the shoulders moves", f"{max(each.body for each in own):.4f}% of the height")
    travels = np.array([each.travel for each in rows])
    show(
        "blinks that travel 0.8 to 1.3 of the target's own",
        f"{np.sum(abs(travels - 1.05) <= 0.25)} of {len(rows)}: {travels.round(2).tolist()}",
    )
    for name, words in (
        ("showing", "eye showing in our blink"),
        ("crumple", "crumple at the lids in our blink"),
        ("drift", "a blink's change when the target moves"),
    ):
        show(f"{words}, %", summary(getattr(each, name) for each in rows))
