"""From nothing to the networks: made-up bodies first, and then real characters beside them."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import torch

from srnf_core.character.learned.network import Network
from srnf_core.support.storage import write_arrays

from .examples import Examples, joined, made_up, made_up_examples, mascot_or_decoy, real_examples
from .loop import train
from .model import Model
from .sources import LEFT_OUT, Source, puppets

_SEED = 0
_ORDINARY_FILES, _MASCOT_FILES, _FILE_SIZE = 36, 6, 1000
_MADE_UP_FILES = _ORDINARY_FILES + _MASCOT_FILES
_REAL_EXAMPLES = {"person": 420, "four-legged": 170, "two-legged": 130, "bird": 200}  # of a maker's only character
_FIRST_STEPS, _LATER_STEPS, _LATER_PACE = 13_000, 2600, 0.5


def train_all(characters: Sequence[Source], work: Path) -> None:
    make_missing(work / "made-up", {f"{n:02}": partial(_made_up, n) for n in range(_MADE_UP_FILES)})
    make_missing(work, {"made-up-only": partial(_first_network, work)})
    # A maker with many characters counts for more than one with few, and not in proportion.
    alike = Counter((each.maker, each.kind) for each in characters)
    counts = [round(_REAL_EXAMPLES[each.kind] / alike[each.maker, each.kind] ** 0.5) for each in characters]
    real = {each.name: partial(_real, work, each, n, counts[n]) for n, each in enumerate(characters)}
    make_missing(work / "real", real)
    kept = {group: [each for each in characters if each.maker not in makers] for group, makers in LEFT_OUT.items()}
    make_missing(work, {f"without-{group}": partial(_later_network, work, own) for group, own in kept.items()})


def make_missing(folder: Path, makers: Mapping[str, Callable[[Path], None]]) -> None:
    """The files that are missing, two at a time. One that was interrupted keeps its draft's name."""
    folder.mkdir(parents=True, exist_ok=True)
    missing = [name for name in makers if not (folder / f"{name}.npz").exists()]
    with ProcessPoolExecutor(2, get_context("spawn"), _on_one_thread) as pool:
        for name, job in [(name, pool.submit(makers[name], folder / f"{name}.draft.npz")) for name in missing]:
            job.result()
            (folder / f"{name}.draft.npz").rename(folder / f"{name}.npz")


def _on_one_thread() -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)


def _made_up(number: int, file: Path) -> None:
    make = made_up if number < _ORDINARY_FILES else mascot_or_decoy
    write_arrays(file, made_up_examples(make, _SEED, range(_FILE_SIZE * number, _FILE_SIZE * (number + 1))))


def _real(work: Path, source: Source, number: int, count: int, file: Path) -> None:
    bodies = puppets(source, work, Network(work / "made-up-only.npz"))
    write_arrays(file, real_examples(_SEED, bodies, range(_FILE_SIZE * number, _FILE_SIZE * number + count)))


def _read(files: Sequence[Path]) -> Examples:
    return joined([np.load(file) for file in files])


def _all_made_up(work: Path) -> Examples:
    return _read([work / "made-up" / f"{number:02}.npz" for number in range(_MADE_UP_FILES)])


def _first_network(work: Path, file: Path) -> None:
    torch.manual_seed(_SEED)
    train(Model(), [_all_made_up(work)], _FIRST_STEPS, 1, _SEED, file)


def _later_network(work: Path, characters: Sequence[Source], file: Path) -> None:
    real = _read([work / "real" / f"{each.name}.npz" for each in characters])
    train(
        Model().load(work / "made-up-only.npz"), [_all_made_up(work), real], _LATER_STEPS, _LATER_PACE, _SEED + 1, file
    )
