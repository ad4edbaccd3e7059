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
from ..support.storage import atomic_write
from ..support.types import Array, Floats, Ints

_CLAY_COLOUR = np.array([0.85, 0.78, 0.68])
_LIGHT_DIRECTION = unit(np.array([0.3, 0.4, 0.85]))
_HALF_WIDTH = 0.52  # of a picture, in the shape's largest extent


def check_available() -> None:
    """Raise an `SrnfError` that says how to install matplotlib, if it is missing."""
    extra("matplotlib.figure", "plots")


def available() -> bool:
    """Tell whether matplotlib is installed, and warn if it is not."""
    try:
        check_available()
    except SrnfError as error:
        warn(f"No plots were drawn. {error}")
        return False
    return True


@contextmanager
def figure(path: Path, rows: int, columns: int, size: float = 2.6) -> Iterator[Any]:
    """Make a figure with a grid of axes, and save it when the block ends.

    Parameters
    ----------
    path : the file to write: a PDF or SVG if it has that extension, and otherwise a PNG.
    rows, columns : the size of the grid.
    size : the side of one cell, in inches.

    Returns
    -------
    A context manager that gives a (rows, columns) array of axes.
    """
    drawing = extra("matplotlib.figure", "plots").Figure((size * columns, size * rows), layout="constrained")
    yield drawing.subplots(rows, columns, squeeze=False)
    file_format = path.suffix[1:] if path.suffix in (".pdf", ".svg") else "png"
    with atomic_write(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the font may lack a label's letters
        drawing.savefig(file, format=file_format, dpi=110)


def broad_view(points: Floats) -> Floats:
    """Return the (3, 3) matrix for which `points @ view` shows (n, 3) points broadside, with their length upright."""
    return principal_axes(points, np.ones(len(points)))[:, [1, 0, 2]] * [1, -1, 1]


def grid_points(values: Floats) -> Floats:
    """Flatten a grid's (rows, columns, ...) values to the vertices of `Grid.faces`, which end with the two poles."""
    poles = values[[0, -1]].mean(axis=1)
    return np.concatenate([*values, poles])


def draw_mesh(axes: Any, points: Floats, faces: Ints, half_width: float, colours: Floats = _CLAY_COLOUR) -> None:
    """Draw a shaded mesh as seen along z, centred, with the far faces painted first.

    Parameters
    ----------
    axes : matplotlib's axes.
    points : (n, 3) positions.
    faces : (m, 3) triangles.
    half_width : half the side of the picture, in the unit of the points.
    colours : one RGB colour, or (m, 3) for the faces.
    """
    points = points - (points.max(axis=0) + points.min(axis=0)) / 2
    brightness = 0.3 + 0.7 * np.abs(unit(area_normals(points, faces)) @ _LIGHT_DIRECTION)
    far_to_near = np.argsort(points[faces, 2].mean(axis=1))
    face_colours = (brightness[:, None] * colours)[far_to_near]
    triangles = extra("matplotlib.collections", "plots").PolyCollection(
        points[faces[far_to_near], :2], facecolors=face_colours, antialiaseds=False, linewidths=0
    )
    axes.add_collection(triangles)
    axes.set(xlim=(-half_width, half_width), ylim=(-half_width, half_width), aspect="equal")
    axes.set_axis_off()


def _colour_scale(colour_map: str) -> Any:
    return extra("matplotlib.cm", "plots").ScalarMappable(cmap=colour_map)


def _face_colours(scale: Any, vertex_values: Floats, faces: Ints) -> Floats:
    return scale.to_rgba(vertex_values[faces].mean(axis=1))[:, :3]


def plot_modes(path: Path, strips: Sequence[Floats], faces: Ints) -> None:
    """Draw a row of shapes for each mode.

    Parameters
    ----------
    path : the picture to write.
    strips : for each mode, (5, n, 3) positions from −2σ to 2σ.
    faces : (m, 3) triangles.
    """
    mean = strips[0][2]
    view = broad_view(mean)
    half_width = _HALF_WIDTH * max(np.ptp(strip @ view, axis=1).max() for strip in strips)
    with figure(path, len(strips), 5) as grid:
        for (mode, column), axes in np.ndenumerate(grid):
            draw_mesh(axes, strips[mode][column] @ view, faces, half_width)
            axes.set_title(f"mode {mode + 1}, {column - 2:+}σ", fontsize=9)


def plot_variance(path: Path, shares: Floats) -> None:
    """Draw the (modes,) shares of the variance as bars, and their running sum as a line."""
    modes = np.arange(1, len(shares) + 1)
    with figure(path, 1, 1, 4.5) as grid:
        axes = grid[0, 0]
        axes.bar(modes, shares, label="each")
        axes.plot(modes, shares.cumsum(), "k.-", label="together")
        axes.set(xlabel="mode", ylabel="share of the variance")
        axes.legend()


def plot_scores(path: Path, scores: Floats, labels: Sequence[str]) -> None:
    """Draw each specimen as a point on the first two modes.

    Parameters
    ----------
    path : the picture to write.
    scores : (k, modes) scores, in standard deviations.
    labels : each specimen's group, which gives its colour.
    """
    points = np.pad(scores, ((0, 0), (0, 1)))[:, :2]  # there may be only one mode
    groups = sorted(set(labels))
    with figure(path, 1, 1, 4.5) as grid:
        axes = grid[0, 0]
        markers = [axes.scatter(*points[np.array(labels) == group].T) for group in groups]
        axes.set(xlabel="mode 1, in σ", ylabel="mode 2, in σ")
        if len(groups) > 1:
            legend = axes.legend(markers, [f" {group}" for group in groups])
            for text in legend.get_texts():
                text.set_parse_math(False)


def plot_difference(path: Path, points: Floats, faces: Ints, outward: Floats, p_values: Floats) -> None:
    """Draw the mean from both sides, coloured by how far the second group stands out and by how sure that is.

    Parameters
    ----------
    path : the picture to write.
    points : (n, 3) positions of the mean.
    faces : (m, 3) triangles.
    outward : (n,) differences along the normals, in the unit of the points.
    p_values : (n,) corrected p-values.
    """
    front = points @ broad_view(points)
    back = front * [-1, 1, -1]
    half_width = _HALF_WIDTH * np.ptp(front, axis=0).max()
    largest = np.abs(outward).max() + 1e-300
    rows = [
        ("outward difference", outward, "coolwarm", (-largest, largest)),
        ("corrected p", p_values, "viridis", (0, 0.1)),
    ]
    with figure(path, 2, 2, 3.6) as grid:
        for row_axes, (title, values, colour_map, limits) in zip(grid, rows, strict=True):
            scale = _colour_scale(colour_map)
            scale.set_clim(*limits)
            colours = _face_colours(scale, values, faces)
            draw_mesh(row_axes[0], front, faces, half_width, colours)
            draw_mesh(row_axes[1], back, faces, half_width, colours)
            row_axes[1].figure.colorbar(scale, ax=row_axes, label=title, shrink=0.7)


def plot_confusion(path: Path, labels: Array, predictions: Mapping[str, Sequence[str]]) -> None:
    """Draw a confusion matrix for each classifier.

    Parameters
    ----------
    path : the picture to write.
    labels : (k,) true labels.
    predictions : the k predicted labels, by the classifier's name.
    """
    classes, true_indices = np.unique(labels, return_inverse=True)
    class_count = len(classes)
    with figure(path, 1, len(predictions), 3.5 + 0.2 * class_count) as grid:
        for axes, (name, predicted) in zip(grid[0], predictions.items(), strict=True):
            counts = np.zeros((class_count, class_count), int)
            np.add.at(counts, (true_indices, np.searchsorted(classes, predicted)), 1)
            axes.imshow(counts, cmap="Blues", vmin=0, vmax=1.6 * counts.max())
            for row, column in np.argwhere(counts):
                axes.text(column, row, counts[row, column], ha="center", va="center")
            # A label with dollar signs is text, not mathematics.
            axes.set_xticks(range(class_count), classes, rotation=90, parse_math=False)
            axes.set_yticks(range(class_count), classes, parse_math=False)
            axes.set(title=name.replace("_", " "), xlabel="predicted", ylabel="true")


def plot_recovery(
    path: Path, faces: Ints, original: Floats, recovered: Floats, errors: Floats, energies: Sequence[float]
) -> None:
    """Draw a surface, the one that was recovered from its SRNF, and the fall of the energy.

    Parameters
    ----------
    path : the picture to write.
    faces : (m, 3) triangles of the grid.
    original, recovered : (rows, columns, 3) positions on the grid.
    errors : (rows, columns) distances between them, at unit area.
    energies : the energy at each step of the inversion.
    """
    original_points = grid_points(original)
    view = broad_view(original_points)
    half_width = _HALF_WIDTH * np.ptp(original_points @ view, axis=0).max()
    scale = _colour_scale("viridis")
    colours = _face_colours(scale, grid_points(errors), faces)
    with figure(path, 1, 3, 4) as grid:
        original_axes, recovered_axes, energy_axes = grid[0]
        draw_mesh(original_axes, original_points @ view, faces, half_width)
        original_axes.set_title("original")
        draw_mesh(recovered_axes, grid_points(recovered) @ view, faces, half_width, colours)
        recovered_axes.figure.colorbar(scale, ax=recovered_axes, label="error at unit area", shrink=0.7)
        recovered_axes.set_title("recovered")
        energy_axes.semilogy(energies)
        energy_axes.set_title("energy at each step")
