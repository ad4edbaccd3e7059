"""srnf model."""

from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..api.arguments import checked_count
from ..io.files import load, save
from ..io.formats import vtp
from ..support.progress import stage
from ..support.storage import atomic_write, write_table
from ..support.types import Floats
from . import plots
from .collection import add_collection_options, dask_executor
from .design import Plan, plan_comparison, run_comparison
from .listing import Entry, listing, load_entries
from .output import FORMAT_CHOICES, refuse_overwriting, shape_paths, write_shapes

if TYPE_CHECKING:
    from ..api.statistics.modelling import ShapeModel

_PLOTTED_MODES = 4
_RESULT_FILES = "mean.obj", "mean.vtp", "variance.csv", "scores.csv", "specimens.csv", "groups.csv"


def add_commands(commands: Any) -> None:
    """Add `srnf model` to argparse's subparsers."""
    about = "the mean, modes and random samples of a collection"
    parser = commands.add_parser(
        "model", help=about, description=f"Write {about}.", epilog="example: srnf model bodies --out model --samples 20"
    )
    add_collection_options(parser, "a folder of meshes, or a CSV that lists them")
    parser.add_argument("--modes", type=int, default=30, help="how many to keep, at most (default 30)")
    parser.add_argument(
        "--method", choices=["straight", "polar"], default="straight", help="polar suits poses (default straight)"
    )
    parser.add_argument("--samples", type=int, default=0, help="random shapes to write (default 0)")
    parser.add_argument(
        "--format", choices=FORMAT_CHOICES, default="vtk", help="of the registered meshes (default vtk)"
    )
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

    out = options.out
    design_columns = list(options.covariates)
    if options.pairs:
        design_columns.append(options.pairs)
    collection = listing(options.input, out, options.label, options.encoding, design_columns)
    sample_count = checked_count(options.samples, "--samples", 0, 100_000)
    permutations = checked_count(options.permutations, "--permutations")
    seed = checked_count(options.seed, "--seed", 0, 2**63)
    template = load(options.template) if options.template else None
    with stage(0, 0.1):
        entries, meshes = load_entries(collection.entries)
    plan = plan_comparison(collection._replace(entries=entries), options) if entries else ""

    result_paths = [out / name for name in _RESULT_FILES]
    sample_paths = [out / f"sample-{number:03}.obj" for number in range(sample_count)]
    registered_paths = shape_paths(out / "registered", [entry.path.stem for entry in entries], options.format)
    input_paths = [options.input, options.template, *(entry.path for entry in collection.entries)]
    refuse_overwriting([*result_paths, *sample_paths, *registered_paths], input_paths)

    rounds = 1
    with stage(0.1, 0.7), dask_executor(options.scheduler) as executor:
        fitted = fit_study(
            meshes,
            options.modes,
            options.method,
            rounds,
            executor,
            out / "cache",
            reflect=options.reflect,
            template=template,
            remove_size=options.remove_size,
        )
    model = ShapeModel(*fitted.parts)
    mean = model.mean
    _write_model(out, model)

    mode_names = [f"mode_{number + 1}" for number in range(len(model.deviations))]
    scores = fitted.scores()
    shapes = fitted.population.align_with_mean(mean)
    mirrored = fitted.population.mirrored
    score_rows = [[int(is_mirrored), *row] for is_mirrored, row in zip(mirrored, scores.tolist(), strict=True)]
    _write_entry_table(out / "scores.csv", entries, ["mirrored", *mode_names], score_rows)
    measurements = measure_specimens(fitted.population, mean, shapes)
    _write_entry_table(out / "specimens.csv", entries, Specimen._fields, measurements)
    write_shapes(registered_paths, mean, shapes)

    explained = f"{len(mode_names)} modes hold {model.explained_variance.sum():.1%} of the variance"
    lines = [f"Wrote a model of {len(meshes)} shapes to {out}: {explained}"]
    outliers = []
    for entry, specimen in zip(entries, measurements, strict=True):
        if specimen.outlier:
            outliers.append(f"'{entry.name}' ({specimen.outlier})")
    if outliers:
        lines.append(f"Outliers, which are kept in: {', '.join(outliers)}")

    with stage(0.7, 0.9):
        fields = {name: _mode_displacement(model, number) for number, name in enumerate(mode_names)}
    with stage(0.9, 1):
        if isinstance(plan, Plan):
            findings = run_comparison(plan, mean, shapes, permutations, seed)
            lines += findings.lines
            fields |= findings.fields
            write_table(out / "groups.csv", findings.table)
        elif plan:
            lines.append(plan)
        with atomic_write(out / "mean.vtp") as file:
            file.write(vtp.write(mean, fields))
        if sample_count:
            write_shapes(sample_paths, mean, model.sample(sample_count, seed=seed))
        if plots.available():
            _plot_results(out, model, fields, scores, [entry.label for entry in entries])
    return "\n".join(lines)


def _write_model(out: Path, model: "ShapeModel") -> None:
    model.save(out / "model.npz")
    save(out / "mean.obj", model.mean)
    shares = model.explained_variance
    mode_numbers = range(1, len(shares) + 1)
    rows = zip(mode_numbers, model.deviations.tolist(), shares.tolist(), shares.cumsum().tolist(), strict=True)
    write_table(out / "variance.csv", [("mode", "deviation", "share", "cumulative"), *rows])


def _mode_displacement(model: "ShapeModel", mode: int) -> Floats:
    """Return the (n, 3) displacement for one standard deviation along a mode, by a central difference."""
    above, below = model.mode(mode, [1, -1])
    return (above - below) / 2


def _write_entry_table(
    path: Path, entries: list[Entry], headings: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write one row for each entry, after its file and its label."""
    named_rows = [[entry.name, entry.label, *row] for entry, row in zip(entries, rows, strict=True)]
    write_table(path, [["file", "label", *headings], *named_rows])


def _plot_results(out: Path, model: "ShapeModel", fields: dict[str, Floats], scores: Floats, labels: list[str]) -> None:
    mean = model.mean
    plots.plot_variance(out / "variance.png", model.explained_variance)
    strips = [model.mode(number) for number in range(min(_PLOTTED_MODES, scores.shape[1]))]
    plots.plot_modes(out / "modes.png", strips, mean.faces)
    plots.plot_scores(out / "scores.png", scores, labels)
    if "difference" in fields:
        outward = fields["difference_outward"]
        plots.plot_difference(out / "difference.png", mean.vertices, mean.faces, outward, fields["p_corrected"])
