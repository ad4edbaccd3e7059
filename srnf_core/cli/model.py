"""srnf model."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..api.arguments import checked_count
from ..io.files import FORMATS, save
from ..io.formats import vtp
from ..mesh.model import Mesh
from ..support.errors import warn
from ..support.progress import stage
from ..support.storage import whole_file, write_table
from ..support.types import Floats
from . import plots
from .collection import add_shared, executor_at
from .listing import listing, readable
from .output import protect, shape_paths, write_shapes

_PLOTTED_MODES = 4
_RESULTS = "mean.obj", "mean.vtp", "variance.csv", "scores.csv"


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
    parser.add_argument("--permutations", type=int, default=999, help="for two groups' p-values (default 999)")
    parser.set_defaults(run=_model)


def _model(options: Namespace) -> str:
    from ..api.modelling import ShapeModel, study

    out, (listed, labelled_by) = options.out, listing(options.input, options.out, options.label, options.encoding)
    samples = [
        out / f"sample-{number:03}.obj" for number in range(checked_count(options.samples, "--samples", 0, 100_000))
    ]
    inputs, permutations = (
        [options.input, *(entry.path for entry in listed)],
        checked_count(options.permutations, "--permutations"),
    )
    with stage(0, 0.1):
        listed, meshes = readable(listed)
    registered = shape_paths(out / "registered", [entry.path.stem for entry in listed], options.format)
    protect([*(out / name for name in _RESULTS), *samples, *registered], inputs)
    with stage(0.1, 0.7), executor_at(options.scheduler) as executor:
        found = study(meshes, options.modes, options.method, 1, executor, out / "cache", reflect=options.reflect)
    model = ShapeModel(*found.parts)
    mean, shares = model.mean, model.explained_variance
    model.save(out / "model.npz")
    save(out / "mean.obj", mean)
    rows = zip(
        range(1, len(shares) + 1), model.deviations.tolist(), shares.tolist(), shares.cumsum().tolist(), strict=True
    )
    write_table(out / "variance.csv", [("mode", "deviation", "share", "cumulative"), *rows])

    names, labels = [f"mode_{number + 1}" for number in range(len(shares))], [entry.label for entry in listed]
    scores = found.scores()
    table = (
        [entry.name, entry.label, int(flag), *own]
        for entry, flag, own in zip(listed, found.mirrored, scores.tolist(), strict=True)
    )
    write_table(out / "scores.csv", [["file", "label", "mirrored", *names], *table])
    shapes = found.registered(mean)
    write_shapes(registered, mean, shapes)

    with stage(0.7, 0.9):
        fields = {name: np.subtract(*model.mode(number, [1, -1])) / 2 for number, name in enumerate(names)}
    lines = [
        f"Wrote a model of {len(meshes)} shapes to {out}: {len(shares)} modes hold {shares.sum():.1%} of the variance"
    ]
    with stage(0.9, 1):
        lines += _compared(fields, mean, shapes, np.array(labels), labelled_by, permutations, options.seed)
        with whole_file(out / "mean.vtp") as file:
            file.write(vtp.write(mean, fields))
        if samples:
            write_shapes(samples, mean, model.sample(len(samples), seed=options.seed))
        if plots.available():
            _plot(out, model, fields, scores, labels)
    return "\n".join(lines)


def _compared(
    fields: dict[str, Floats],
    mean: Mesh,
    shapes: Floats,
    labels: Floats,
    labelled_by: str,
    permutations: int,
    seed: int,
) -> list[str]:
    """Adds the difference between two groups to `fields`, and says what was found."""
    from ..api.modelling import group_fields

    groups, sizes = np.unique(labels[labels != ""], return_counts=True)
    if len(groups) != 2 or sizes.min() < 2:
        return [
            f"No groups were compared: that takes two, of 2 shapes or more, and {labelled_by} gives {len(groups)}"
        ] * bool(len(groups))
    if not (known := labels != "").all():
        warn(f"{np.sum(~known)} shapes have no label. They are in the model, but in neither group.")
    fields |= group_fields(mean, shapes[known], labels[known] == groups[1], permutations, seed)
    count = (
        f"{np.sum(fields['p_corrected'] < 0.05)} of {len(mean.vertices)} vertices differ at a corrected p below 0.05"
    )
    return [f"From '{groups[0]}' to '{groups[1]}', by {labelled_by}: {count}"]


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
