"""srnf classify, and what it shares with srnf model."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ..api.arguments import checked_count, checked_meshes
from ..support.errors import SrnfError
from ..support.extras import extra
from ..support.progress import stage
from ..support.public import PACKAGE
from ..support.storage import write_table
from ..support.types import Floats
from . import plots
from .listing import drop_unlabelled, listing, load_entries
from .output import refuse_overwriting

_CONNECT_TIMEOUT = 10  # seconds
_TWO_CLASS_PERMUTATIONS = 999


def add_commands(commands: Any) -> None:
    """Add `srnf classify` to argparse's subparsers."""
    about = "leave-one-out classification of a labelled collection"
    parser = commands.add_parser(
        "classify",
        help=about,
        description=f"Write the {about}.",
        epilog="example: srnf classify labels.csv --out scores",
    )
    add_collection_options(parser, "a folder with a subfolder for each class, or a CSV of files and labels")
    parser.add_argument("--neighbours", type=int, default=1, help="that vote (default 1)")
    parser.add_argument("--components", type=int, default=5, help="of each class's Gaussian (default 5)")
    parser.add_argument("--permutations", type=int, help="for the p-value (default 999 for two classes, else 0)")
    parser.set_defaults(run=_classify)


def add_collection_options(parser: ArgumentParser, input_help: str) -> None:
    """Add the options that all commands on a collection have."""
    parser.add_argument("input", type=Path, help=input_help)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="for the results; a run into the same folder resumes"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the random numbers (default 0)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster (needs the extra 'dask')")
    parser.add_argument("--label", metavar="COLUMN", help="the table's column of labels, by heading or number from 1")
    parser.add_argument("--encoding", help="of the table, such as cp932 or cp1251 (default: detected)")
    parser.add_argument("--reflect", action="store_true", help="mirror the shapes of the other hand, and name them")


@contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    """Give the executor of the Dask scheduler at an address during the block. With no address, give None."""
    if address is None:
        yield None
        return
    distributed = extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT)
    except (OSError, ValueError) as error:
        raise SrnfError(f"No Dask scheduler answers at '{address}'. Start one, or check the address.") from error
    with client:
        worker_specs = client.run(find_spec, PACKAGE).values()
        scheduler_spec = client.run_on_scheduler(find_spec, PACKAGE)
        if None in worker_specs or scheduler_spec is None:
            raise SrnfError(
                f"The Dask cluster at '{address}' lacks srnf. Install it on the scheduler and on every worker."
            )
        try:
            yield client.get_executor(pure=False)
        except distributed.KilledWorker as error:
            raise SrnfError(
                "Dask's workers keep dying on one task. Give them more memory; the run will resume."
            ) from error


def _classify(options: Namespace) -> str:
    from ..api.statistics.classifying import (
        GaussianClassifier,
        NearestNeighbourClassifier,
        check_class_sizes,
        distance_matrix,
        leave_one_out,
    )

    out = options.out
    collection = listing(options.input, out, options.label, options.encoding)
    refuse_overwriting([out / "distances.csv", out / "predictions.csv", out / "scores.csv"], [options.input])
    with stage(0, 0.03):
        entries, meshes = load_entries(drop_unlabelled(collection.entries))
    names = [entry.name for entry in entries]
    labels = [entry.label for entry in entries]
    checked_meshes(meshes, 4, "Classification")
    check_class_sizes(labels)
    neighbours = checked_count(options.neighbours, "--neighbours", 1, len(meshes) - 1)
    components = checked_count(options.components, "--components")
    classifiers = {
        "nearest_neighbour": NearestNeighbourClassifier(n_neighbors=neighbours, metric="precomputed"),
        "gaussian": GaussianClassifier(n_components=components, metric="precomputed"),
    }

    with stage(0.03, 0.9), dask_executor(options.scheduler) as executor:
        distances = distance_matrix(meshes, executor=executor, cache=out / "cache", reflect=options.reflect)
    _write_distances(out / "distances.csv", names, distances)

    permutations = options.permutations
    if permutations is None:
        permutations = _TWO_CLASS_PERMUTATIONS if len(set(labels)) == 2 else 0
    scores = {}
    with stage(0.9, 1):
        for name, classifier in classifiers.items():
            scores[name] = leave_one_out(classifier, distances, labels, permutations=permutations, seed=options.seed)

    predictions = {name: score.predictions.tolist() for name, score in scores.items()}
    prediction_rows = zip(names, labels, *predictions.values(), strict=True)
    write_table(out / "predictions.csv", [("file", "label", *predictions), *prediction_rows])
    score_rows = [(name, score.accuracy, score.p_value) for name, score in scores.items()]
    write_table(out / "scores.csv", [("classifier", "accuracy", "p_value"), *score_rows])
    if plots.available():
        plots.plot_confusion(out / "confusion.png", np.array(labels), predictions)

    lines = []
    for name, score in scores.items():
        significance = f", p = {score.p_value:.3f}" if score.p_value else ""
        lines.append(f"{name}: {score.accuracy:.1%}{significance}")
    lines.append(f"Wrote the results for {len(meshes)} shapes, labelled by {collection.labelled_by}, to {out}")
    return "\n".join(lines)


def _write_distances(path: Path, names: list[str], distances: Floats) -> None:
    rows = [[name, *row] for name, row in zip(names, distances.tolist(), strict=True)]
    write_table(path, [["file", *names], *rows])
