"""Pictures of results, by matplotlib, which is an extra."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..geometry.measures import area_normals, principal_axes, unit
from ..support.errors import SrnfError, warn
from ..support.extras import extra
from ..support.storage import whole_file
from ..support.types import Floats, Ints

_CLAY = np.array([0.85, 0.78, 0.68])
_LIGHT = unit(np.array([0.3, 0.4, 0.85]))


def check_available() -> None:
    extra("matplotlib.figure", "plots")


def available() -> bool:
    try:
        check_available()
    except SrnfError as error:
        warn(f"No plots were drawn. {error}")
        return False
    return True


@contextmanager
def figure(path: Path, rows: int, columns: int, size: float = 2.6) -> Iterator[Any]:
    """(rows, columns) axes, saved when the block ends."""
    drawing = extra("matplotlib.figure", "plots").Figure((size * columns, size * rows), layout="constrained")
    yield drawing.subplots(rows, columns, squeeze=False)
    with whole_file(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        drawing.savefig(file, format=path.suffix[1:] if path.suffix in (".pdf", ".svg") else "png", dpi=110)


def broad_view(points: Floats) -> Floats:
    """Axes that show a shape from its broadest side, its length upright."""
    return principal_axes(points, np.ones(len(points)))[:, [1, 0, 2]] * [1, -1, 1]


def draw_mesh(axes: Any, points: Floats, faces: Ints, reach: float, colours: Floats = _CLAY) -> None:
    """Seen along z, centred, with the far faces painted first."""
    points = points - (points.max(axis=0) + points.min(axis=0)) / 2
    shade = 0.3 + 0.7 * np.abs(unit(area_normals(points, faces)) @ _LIGHT)
    order = np.argsort(points[faces, 2].mean(axis=1))
    painted = (shade[:, None] * colours)[order]
    polygons = extra("matplotlib.collections", "plots").PolyCollection
    axes.add_collection(polygons(points[faces[order], :2], facecolors=painted, antialiaseds=False, linewidths=0))
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set_axis_off()


def mode_strips(path: Path, strips: Sequence[Floats], faces: Ints) -> None:
    view = broad_view(strips[0][2])
    reach = 0.52 * max(np.ptp(strip @ view, axis=1).max() for strip in strips)
    with figure(path, len(strips), 5) as axes:
        for (mode, column), each in np.ndenumerate(axes):
            draw_mesh(each, strips[mode][column] @ view, faces, reach)
            each.set_title(f"mode {mode + 1}, {column - 2:+}σ", fontsize=9)


def variance(path: Path, shares: Floats) -> None:
    with figure(path, 1, 1, 4.5) as axes:
        modes = np.arange(1, len(shares) + 1)
        axes[0, 0].bar(modes, shares, label="each")
        axes[0, 0].plot(modes, shares.cumsum(), "k.-", label="together")
        axes[0, 0].set(xlabel="mode", ylabel="share of the variance")
        axes[0, 0].legend()


def scores(path: Path, values: Floats, labels: Sequence[str]) -> None:
    points = np.pad(values, ((0, 0), (0, 1)))
    with figure(path, 1, 1, 4.5) as axes:
        groups = sorted(set(labels))
        dots = [axes[0, 0].scatter(*points[np.array(labels) == group, :2].T) for group in groups]
        axes[0, 0].set(xlabel="mode 1, in σ", ylabel="mode 2, in σ")
        for text in axes[0, 0].legend(dots, [f" {group}" for group in groups]).get_texts() if len(groups) > 1 else ():
            text.set_parse_math(False)


def difference(path: Path, points: Floats, faces: Ints, outward: Floats, p_values: Floats) -> None:
    """From both sides: how far the second group stands out, and how sure that is."""
    reach, most = 0.52 * np.ptp(points @ broad_view(points), axis=0).max(), np.abs(outward).max() + 1e-300
    rows = ("outward difference", outward, "coolwarm", (-most, most)), ("corrected p", p_values, "viridis", (0, 0.1))
    with figure(path, 2, 2, 3.6) as axes:
        for row, (title, values, colours, limits) in zip(axes, rows, strict=True):
            scale = extra("matplotlib.cm", "plots").ScalarMappable(cmap=colours)
            scale.set_clim(*limits)
            for each, side in zip(row, ([1, 1, 1], [-1, 1, -1]), strict=True):
                draw_mesh(
                    each,
                    points @ broad_view(points) * side,
                    faces,
                    reach,
                    scale.to_rgba(values[faces].mean(axis=1))[:, :3],
                )
            row[1].figure.colorbar(scale, ax=row, label=title, shrink=0.7)


def confusion(path: Path, labels: Floats, predictions: Mapping[str, Sequence[str]]) -> None:
    classes, truth = np.unique(labels, return_inverse=True)
    with figure(path, 1, len(predictions), 3.5 + 0.2 * len(classes)) as axes:
        for each, (name, guesses) in zip(axes[0], predictions.items(), strict=True):
            counts = np.zeros((len(classes),) * 2, int)
            np.add.at(counts, (truth, np.searchsorted(classes, guesses)), 1)
            each.imshow(counts, cmap="Blues", vmin=0, vmax=1.6 * counts.max())
            for row, column in np.argwhere(counts):
                each.text(column, row, counts[row, column], ha="center", va="center")
            # A label with dollar signs is text, not mathematics.
            each.set_xticks(range(len(classes)), classes, rotation=90, parse_math=False)
            each.set_yticks(range(len(classes)), classes, parse_math=False)
            each.set(title=name.replace("_", " "), xlabel="predicted", ylabel="true")


def grid_points(values: Floats) -> Floats:
    """(rows, columns, ...) values as the vertices of `Grid.faces`."""
    return np.concatenate([*values, values[[0, -1]].mean(axis=1)])


def recovery(
    path: Path, faces: Ints, original: Floats, recovered: Floats, errors: Floats, energies: Sequence[float]
) -> None:
    view = broad_view(grid_points(original))
    reach = 0.52 * np.ptp(grid_points(original) @ view, axis=0).max()
    scale = extra("matplotlib.cm", "plots").ScalarMappable(cmap="viridis")
    colours = scale.to_rgba(grid_points(errors)[faces].mean(axis=1))[:, :3]
    with figure(path, 1, 3, 4) as axes:
        draw_mesh(axes[0, 0], grid_points(original) @ view, faces, reach)
        draw_mesh(axes[0, 1], grid_points(recovered) @ view, faces, reach, colours)
        axes[0, 1].figure.colorbar(scale, ax=axes[0, 1], label="error at unit area", shrink=0.7)
        axes[0, 2].semilogy(energies)
        for each, title in zip(axes[0], ("original", "recovered", "energy at each step"), strict=True):
            each.set_title(title)
