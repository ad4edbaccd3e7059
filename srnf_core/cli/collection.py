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
from . import plots
from .listing import labelled, listing, readable
from .output import protect


def add_commands(commands: Any) -> None:
    about = "leave-one-out classification of a labelled collection"
    parser = commands.add_parser(
        "classify",
        help=about,
        description=f"Write the {about}.",
        epilog="example: srnf classify labels.csv --out scores",
    )
    add_shared(parser, "a folder with a subfolder for each class, or a CSV of files and labels")
    parser.add_argument("--neighbours", type=int, default=1, help="that vote (default 1)")
    parser.add_argument("--components", type=int, default=5, help="of each class's Gaussian (default 5)")
    parser.add_argument("--permutations", type=int, help="for the p-value (default 999 for two classes, else 0)")
    parser.set_defaults(run=_classify)


def add_shared(parser: ArgumentParser, source: str) -> None:
    parser.add_argument("input", type=Path, help=source)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="for the results; a run into the same folder resumes"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the random numbers (default 0)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster (needs the extra 'dask')")
    parser.add_argument("--label", metavar="COLUMN", help="the table's column of labels, by heading or number from 1")
    parser.add_argument("--encoding", help="of a table that is not UTF-8, such as cp932 or cp1251")
    parser.add_argument("--reflect", action="store_true", help="mirror the shapes of the other hand, and name them")


@contextmanager
def executor_at(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    distributed = extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise SrnfError(f"No Dask scheduler answers at '{address}'. Start one, or check the address.") from error
    with client:
        found = [*client.run(find_spec, PACKAGE).values(), client.run_on_scheduler(find_spec, PACKAGE)]
        if None in found:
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

    out, (listed, labelled_by, _) = options.out, listing(options.input, options.out, options.label, options.encoding)
    protect([out / f"{name}.csv" for name in ("distances", "predictions", "scores")], [options.input])
    with stage(0, 0.03):
        listed, meshes = readable(labelled(listed))
    names, labels = [entry.name for entry in listed], [entry.label for entry in listed]
    checked_meshes(meshes, 4, "Classification")
    check_class_sizes(labels)
    neighbours = checked_count(options.neighbours, "--neighbours", 1, len(meshes) - 1)
    classifiers = {
        "nearest_neighbour": NearestNeighbourClassifier(n_neighbors=neighbours, metric="precomputed"),
        "gaussian": GaussianClassifier(
            n_components=checked_count(options.components, "--components"), metric="precomputed"
        ),
    }
    with stage(0.03, 0.9), executor_at(options.scheduler) as executor:
        distances = distance_matrix(meshes, executor=executor, cache=out / "cache", reflect=options.reflect)
    write_table(
        out / "distances.csv",
        [["file", *names], *([name, *row] for name, row in zip(names, distances.tolist(), strict=True))],
    )
    permutations = 999 * (len(set(labels)) == 2) if options.permutations is None else options.permutations
    with stage(0.9, 1):
        scores = {
            name: leave_one_out(each, distances, labels, permutations=permutations, seed=options.seed)
            for name, each in classifiers.items()
        }
    predictions = [score.predictions.tolist() for score in scores.values()]
    write_table(out / "predictions.csv", [("file", "label", *scores), *zip(names, labels, *predictions, strict=True)])
    write_table(
        out / "scores.csv",
        [("classifier", "accuracy", "p_value"), *((name, *score[1:]) for name, score in scores.items())],
    )
    if plots.available():
        plots.confusion(out / "confusion.png", np.array(labels), dict(zip(scores, predictions, strict=True)))
    lines = [
        f"{name}: {score.accuracy:.1%}" + (f", p = {score.p_value:.3f}" if score.p_value else "")
        for name, score in scores.items()
    ]
    return "\n".join([*lines, f"Wrote the results for {len(meshes)} shapes, labelled by {labelled_by}, to {out}"])
