"""srnf model."""

from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..api.arguments import checked_count
from ..io.files import FORMATS, load, save
from ..io.formats import vtp
from ..support.progress import stage
from ..support.storage import whole_file, write_table
from ..support.types import Floats
from . import plots
from .collection import add_shared, executor_at
from .design import findings, planned
from .listing import Entry, listing, readable
from .output import protect, shape_paths, write_shapes

_PLOTTED_MODES = 4
_RESULTS = "mean.obj", "mean.vtp", "variance.csv", "scores.csv", "specimens.csv", "groups.csv"


def add_commands(commands: Any) -> None:
    about = "the mean, modes and random samples of a collection"
    parser = commands.add_parser(
        "model", help=about, description=f"Write {about}.", epilog="example: srnf model bodies --out model --samples 20"
    )
    add_shared(parser, "a folder of meshes, or a CSV that lists them")
    parser.add_argument("--modes", type=int, default=30, help="how many to keep, at most (default 30)")
    parser.add_argument(
        "--method", choices=["straight", "polar"], default="straight", help="polar suits poses (default straight)"
    )
    parser.add_argument("--samples", type=int, default=0, help="random shapes to write (default 0)")
    formats = [suffix[1:] for suffix in FORMATS]
    parser.add_argument("--format", choices=formats, default="vtk", help="of the registered meshes (default vtk)")
    parser.add_argument("--permutations", type=int, default=999, help="for the groups' p-values (default 999)")
    parser.add_argument(
        "--covariates", nargs="+", default=[], metavar="COLUMN", help="such as age and sex, to allow for"
    )
    parser.add_argument("--pairs", metavar="COLUMN", help="each shape's subject, for a paired design")
    parser.add_argument("--remove-size", action="store_true", help="give all shapes one centroid size")
    parser.add_argument("--template", type=Path, metavar="FILE", help="the mesh to register to (default: the first)")
    parser.set_defaults(run=_model)


def _model(options: Namespace) -> str:
    from ..api.statistics.comparing import Specimen, measure_specimens
    from ..api.statistics.modelling import ShapeModel, fit_study

    out, taken = options.out, [*options.covariates, *filter(None, [options.pairs])]
    table = listing(options.input, options.out, options.label, options.encoding, taken)
    samples = [
        out / f"sample-{number:03}.obj" for number in range(checked_count(options.samples, "--samples", 0, 100_000))
    ]
    inputs = [options.input, options.template, *(entry.path for entry in table.entries)]
    permutations, seed = (
        checked_count(options.permutations, "--permutations"),
        checked_count(options.seed, "--seed", 0, 2**63),
    )
    template = options.template and load(options.template)
    with stage(0, 0.1):
        listed, meshes = readable(table.entries)
    plan = planned(table._replace(entries=listed), options) if listed else ""
    registered = shape_paths(out / "registered", [entry.path.stem for entry in listed], options.format)
    protect([*(out / name for name in _RESULTS), *samples, *registered], inputs)
    with stage(0.1, 0.7), executor_at(options.scheduler) as executor:
        found = fit_study(
            meshes,
            options.modes,
            options.method,
            1,
            executor,
            out / "cache",
            reflect=options.reflect,
            template=template,
            remove_size=options.remove_size,
        )
    model = ShapeModel(*found.parts)
    mean, shares = model.mean, model.explained_variance
    model.save(out / "model.npz")
    save(out / "mean.obj", mean)
    rows = zip(
        range(1, len(shares) + 1), model.deviations.tolist(), shares.tolist(), shares.cumsum().tolist(), strict=True
    )
    write_table(out / "variance.csv", [("mode", "deviation", "share", "cumulative"), *rows])

    names, labels = [f"mode_{number + 1}" for number in range(len(shares))], [entry.label for entry in listed]
    scores, shapes = found.scores(), found.population.align_with_mean(mean)
    flagged = ([int(flag), *own] for flag, own in zip(found.population.mirrored, scores.tolist(), strict=True))
    _tabled(out / "scores.csv", listed, ["mirrored", *names], flagged)
    _tabled(
        out / "specimens.csv", listed, Specimen._fields, measured := measure_specimens(found.population, mean, shapes)
    )
    write_shapes(registered, mean, shapes)

    with stage(0.7, 0.9):
        fields = {name: np.subtract(*model.mode(number, [1, -1])) / 2 for number, name in enumerate(names)}
    lines = [
        f"Wrote a model of {len(meshes)} shapes to {out}: {len(shares)} modes hold {shares.sum():.1%} of the variance"
    ]
    if outliers := [
        f"'{entry.name}' ({own.outlier})" for entry, own in zip(listed, measured, strict=True) if own.outlier
    ]:
        lines.append(f"Outliers, which are kept in: {', '.join(outliers)}")
    with stage(0.9, 1):
        if isinstance(plan, str):
            lines += filter(None, [plan])
        else:
            result = findings(plan, mean, shapes, permutations, seed)
            lines, fields = lines + result.lines, fields | result.fields
            write_table(out / "groups.csv", result.table)
        with whole_file(out / "mean.vtp") as file:
            file.write(vtp.write(mean, fields))
        if samples:
            write_shapes(samples, mean, model.sample(len(samples), seed=options.seed))
        if plots.available():
            _plot(out, model, fields, scores, labels)
    return "\n".join(lines)


def _tabled(path: Path, listed: list[Entry], columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    named = ([entry.name, entry.label, *row] for entry, row in zip(listed, rows, strict=True))
    write_table(path, [["file", "label", *columns], *named])


def _plot(out: Path, model: Any, fields: dict[str, Floats], scores: Floats, labels: list[str]) -> None:
    plots.variance(out / "variance.png", model.explained_variance)
    strips = [model.mode(number) for number in range(min(_PLOTTED_MODES, scores.shape[1]))]
    plots.mode_strips(out / "modes.png", strips, model.mean.faces)
    plots.scores(out / "scores.png", scores, labels)
    if "difference" in fields:
        plots.difference(
            out / "difference.png",
            model.mean.vertices,
            model.mean.faces,
            fields["difference_outward"],
            fields["p_corrected"],
        )
