"""From the faces that have expression keys to the networks: one from all, and one without each maker."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np

import srnf_core as srnf
from benchmarks.cast_arrays import stored, stored_keys
from kit.faces import Face
from srnf_core.character.face.network import features
from srnf_core.support.storage import write_arrays

from ..puppet import Dice
from ..sources import FACE_MAKERS
from ..stages import make_missing
from .labels import Head
from .model import train
from .variety import example

_SEED, _PORTRAITS, _EXAMPLES, _STEPS = 0, 50, 4000, 4000
_NO_FACE = 7  # one portrait in so many


def head_of(data: Path, work: Path, name: str) -> Head:
    if "scan" not in name:
        options = Namespace(out=work)
        subject = stored(options, name)[0]
        return Head.of(Face.of_cast(subject.points, subject.faces, stored_keys(options, name)).head())
    face = Face.scanned(data)
    other = srnf.load(data / "face" / "identity000.obj").vertices[:, [0, 2, 1]] * [1, -1, 1]
    return Head.of(face if name == "scan" else face._replace(mesh=srnf.Mesh(other, face.mesh.faces)))


def _examples(data: Path, work: Path, name: str, number: int, file: Path) -> None:
    head, dice = head_of(data, work, name), Dice(_SEED, number)
    portraits = [head.portrait(dice, is_a_face=each % _NO_FACE > 0) for each in range(_PORTRAITS)]
    made = (example(portraits[each % _PORTRAITS], dice) for each in range(_EXAMPLES))
    images, points = zip(*((np.rint(127 * features(depth)).astype(np.int8), own) for depth, own in made), strict=True)
    write_arrays(file, {"images": np.array(images), "points": np.array(points, np.float32)})


def _network(work: Path, without: str, file: Path) -> None:
    sets = [
        np.load(work / "faces" / f"{name}.npz")
        for maker, names in FACE_MAKERS.items()
        if maker != without
        for name in names
    ]
    images, points = (np.concatenate([each[name] for each in sets]) for name in ("images", "points"))
    train(images, points, _STEPS, _SEED, file)


def train_faces(data: Path, work: Path) -> None:
    names = [name for own in FACE_MAKERS.values() for name in own]
    make_missing(
        work / "faces", {name: partial(_examples, data, work, name, number) for number, name in enumerate(names)}
    )
    make_missing(
        work,
        {f"face-without-{maker}": partial(_network, work, maker) for maker in ("nobody", *list(FACE_MAKERS)[::-1])},
    )
