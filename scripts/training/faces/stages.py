"""From the faces that have expression keys to the networks: one from all, and one without each maker."""

from argparse import Namespace
from collections.abc import Iterable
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
from .anime import anime_portrait
from .labels import Head, Portrait
from .model import train
from .variety import example

_SEED, _PORTRAITS, _EXAMPLES, _STEPS = 0, 50, 4000, 5000
_ANIME = "anime-0", "anime-1"  # files of examples, each as large as a real head's
_NO_FACE = 7  # one portrait in so many


def head_of(data: Path, work: Path, name: str) -> Head:
    if "scan" not in name:
        options = Namespace(out=work)
        subject = stored(options, name)[0]
        return Head.of(Face.of_cast(subject.points, subject.faces, stored_keys(options, name)).head())
    face = Face.scanned(data)
    other = srnf.load(data / "face" / "identity000.obj").vertices[:, [0, 2, 1]] * [1, -1, 1]
    return Head.of(face if name == "scan" else face._replace(mesh=srnf.Mesh(other, face.mesh.faces)))


def _real_examples(data: Path, work: Path, name: str, number: int, file: Path) -> None:
    head = head_of(data, work, name)
    dice = Dice(_SEED, number)
    portraits = [head.portrait(dice, is_a_face=index % _NO_FACE > 0) for index in range(_PORTRAITS)]
    styles = [dice(0, 0.3) if dice.chance(0.3) else dice(0.5, 1) for _ in range(_EXAMPLES)]
    _store((example(portraits[index % _PORTRAITS], dice, style) for index, style in enumerate(styles)), file)


def _anime_examples(number: int, file: Path) -> None:
    dice = Dice(_SEED, 1, number)
    _store((example(anime_portrait(dice), dice, dice(0, 0.2)) for _ in range(_EXAMPLES)), file)


def _store(examples: Iterable[Portrait], file: Path) -> None:
    rows = [(np.rint(127 * features(depth)).astype(np.int8), points) for depth, points in examples]
    images, points = zip(*rows, strict=True)
    write_arrays(file, {"images": np.array(images), "points": np.array(points, np.float32)})


def _network(work: Path, without: str, file: Path) -> None:
    real = [name for maker, names in FACE_MAKERS.items() if maker != without for name in names]
    sets = [np.load(work / "faces" / f"{name}.npz") for name in (*real, *_ANIME)]
    images = np.concatenate([examples["images"] for examples in sets])
    points = np.concatenate([examples["points"] for examples in sets])
    train(images, points, _STEPS, _SEED, file)


def train_faces(data: Path, work: Path) -> None:
    names = [name for heads in FACE_MAKERS.values() for name in heads]
    real = {name: partial(_real_examples, data, work, name, number) for number, name in enumerate(names)}
    anime = {name: partial(_anime_examples, number) for number, name in enumerate(_ANIME)}
    make_missing(work / "faces", {**real, **anime})
    makers = "nobody", *reversed(FACE_MAKERS)
    make_missing(work, {f"face-without-{maker}": partial(_network, work, maker) for maker in makers})
