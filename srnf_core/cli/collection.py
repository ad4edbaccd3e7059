"""srnf model and classify."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..api.arguments import checked_count, checked_meshes
from ..mesh.files import save
from ..support.errors import SrnfError
from ..support.extras import extra
from ..support.progress import stage
from ..support.storage import write_table
from . import plots
from .listing import entries, readable
from .output import protect, write_shapes

_PLOTTED_MODES = 4


def add_commands(commands: Any) -> None:
    about = "the mean, modes and random samples of a collection"
    parser = commands.add_parser(
        "model", help=about, description=f"Write {about}.", epilog="example: srnf model bodies --out model --samples 20"
    )
    _add_shared(parser, "a folder of meshes, or a CSV that lists them")
    parser.add_argument("--modes", type=int, default=30, help="how many to keep, at most (default 30)")
    parser.add_argument(
        "--method", choices=["straight", "polar"], default="straight", help="polar suits poses (default straight)"
    )
    parser.add_argument("--samples", type=int, default=0, help="random shapes to write (default 0)")
    parser.set_defaults(run=_model)

    about = "leave-one-out classification of a labelled collection"
    parser = commands.add_parser(
        "classify",
        help=about,
        description=f"Write the {about}.",
        epilog="example: srnf classify labels.csv --out scores",
    )
    _add_shared(parser, "a folder with a subfolder for each class, or a CSV of files and labels")
    parser.add_argument("--neighbours", type=int, default=1, help="that vote (default 1)")
    parser.add_argument("--components", type=int, default=5, help="of each class's Gaussian (default 5)")
    parser.add_argument("--permutations", type=int, help="for the p-value (default 999 for two classes, else 0)")
    parser.set_defaults(run=_classify)


def _add_shared(parser: ArgumentParser, source: str) -> None:
    parser.add_argument("input", type=Path, help=source)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="for the results; a run into the same folder resumes"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the random numbers (default 0)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster (needs the extra 'dask')")


@contextmanager
def _executor(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    distributed = extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise SrnfError(f"No Dask scheduler answers at '{address}'. Start one, or check the address.") from error
    with client:
        try:
            yield client.get_executor(pure=False)
        except distributed.KilledWorker as error:
            raise SrnfError(
                "Dask's workers keep dying on one task. Give them more memory; the run will resume."
            ) from error


def _model(options: Namespace) -> str:
    from ..api.modelling import ShapeModel

    out, listed = options.out, entries(options.input, options.out)
    samples = [
        out / f"sample-{number:03}.obj" for number in range(checked_count(options.samples, "--samples", 0, 100_000))
    ]
    protect([out / "mean.obj", out / "variance.csv", *samples], [options.input, *(entry.path for entry in listed)])
    with stage(0, 0.1):
        listed, meshes = readable(listed)
    with stage(0.1, 0.8), _executor(options.scheduler) as executor:
        model = ShapeModel.fit(
            meshes, modes=options.modes, method=options.method, executor=executor, cache=out / "cache"
        )
    model.save(out / "model.npz")
    save(out / "mean.obj", model.mean)
    shares = model.explained_variance
    rows = zip(
        range(1, len(shares) + 1), model.deviations.tolist(), shares.tolist(), shares.cumsum().tolist(), strict=True
    )
    write_table(out / "variance.csv", [("mode", "deviation", "share", "cumulative"), *rows])
    with stage(0.8, 1):
        if samples:
            write_shapes(samples, model.mean, model.sample(len(samples), seed=options.seed))
        if plots.available():
            plots.variance(out / "variance.png", shares)
            strips = [model.mode(number) for number in range(min(_PLOTTED_MODES, len(shares)))]
            plots.mode_strips(out / "modes.png", strips, model.mean.faces)
    return (
        f"Wrote a model of {len(meshes)} shapes to {out}: {len(shares)} modes hold {shares.sum():.1%} of the variance"
    )


def _classify(options: Namespace) -> str:
    from ..api.classifying import (
        GaussianClassifier,
        NearestNeighbourClassifier,
        check_class_sizes,
        distance_matrix,
        leave_one_out,
    )

    out, listed = options.out, entries(options.input, options.out)
    protect([out / f"{name}.csv" for name in ("distances", "predictions", "scores")], [options.input])
    if unlabelled := [entry.name for entry in listed if not entry.label]:
        raise SrnfError(
            f"'{unlabelled[0]}' has no label. Put each class in a subfolder, or give a CSV of files and labels."
        )
    with stage(0, 0.03):
        listed, meshes = readable(listed)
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
    with stage(0.03, 0.9), _executor(options.scheduler) as executor:
        distances = distance_matrix(meshes, executor=executor, cache=out / "cache")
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
    return "\n".join([*lines, f"Wrote the results for {len(meshes)} shapes to {out}"])
