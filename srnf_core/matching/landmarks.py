"""Landmark pairs: reading them from a file, and checking them against the two meshes."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from ..geometry.closest_points import surface_distances
from ..geometry.measures import diagonal
from ..io.markups import Markups, is_markups, read_markups
from ..mesh.model import Mesh, checked_floats, checked_mesh, convert_space, label_of, space_of
from ..support.errors import SrnfError, warn
from ..support.storage import decode, read_bytes, read_table
from ..support.types import Ints, PathLike

_OFF_THE_SURFACE = 0.05  # of the diagonal


def load_landmarks(
    path: PathLike,
    *,
    header: bool | None = None,
    target_path: PathLike | None = None,
    meshes: Sequence[Mesh] | None = None,
) -> Ints:
    """Read landmarks from a table of vertex numbers, or from Slicer's points on two meshes.

    Parameters
    ----------
    path : a table with a pair of vertex numbers on each row, or Slicer's `.fcsv` or `.mrk.json` file for the source.
    header : whether a table's first row is a header, where that row is numbers. A header of words is recognised.
    target_path : Slicer's file for the target.
    meshes : the source and the target, on which each of Slicer's points goes to the nearest vertex. A table
        whose header has their names in the other order is swapped.

    Returns
    -------
    (k, 2) vertex numbers on the source and on the target, counted from 0.
    """
    if target_path is None and not is_markups(path):
        return _read_pairs(path, header, meshes if isinstance(meshes, Sequence) else ())
    if target_path is None or not (is_markups(path) and is_markups(target_path)):
        raise SrnfError(
            "Slicer's landmarks take an .fcsv or .mrk.json file for each mesh. "
            "Give the second as target_path, or with --target-landmarks."
        )
    if not isinstance(meshes, Sequence) or len(meshes) != 2:
        raise SrnfError("Slicer's landmarks are points in space. Pass meshes=(source, target) to find their vertices.")
    source_markups = read_markups(path)
    target_markups = read_markups(target_path)
    source_rows, target_rows = _paired_rows(source_markups, target_markups, f"'{path}' and '{target_path}'").T
    source_vertices = _nearest_vertices(source_markups, source_rows, path, checked_mesh(meshes[0], "mesh"))
    target_vertices = _nearest_vertices(target_markups, target_rows, target_path, checked_mesh(meshes[1], "mesh"))
    return np.column_stack([source_vertices, target_vertices])


def _paired_rows(first: Markups, second: Markups, label: str) -> Ints:
    """Pair the points by name where both files have the same names, and else in their order."""
    if len(first.labels) != len(second.labels):
        raise SrnfError(f"{label} have {len(first.labels)} and {len(second.labels)} points. Place the same on both.")
    by_name = sorted(set(first.labels)) == sorted(second.labels)
    pairs = []
    for row, name in enumerate(first.labels):
        partner = second.labels.index(name) if by_name else row
        if first.placed[row] and second.placed[partner]:
            pairs.append((row, partner))
    return np.array(pairs, int).reshape(-1, 2)


def _nearest_vertices(markups: Markups, rows: Ints, path: PathLike, mesh: Mesh) -> Ints:
    # A mesh that names no coordinate system is in LPS, as Slicer takes it.
    space = space_of(mesh) or "LPS"
    points = convert_space(markups.points[rows], markups.space, space)
    size = diagonal(mesh.vertices)
    gaps = surface_distances(points, mesh.vertices, mesh.faces) / size
    rotated_gaps = surface_distances(convert_space(points, "RAS", "LPS"), mesh.vertices, mesh.faces) / size
    if len(gaps) and gaps.max() > min(_OFF_THE_SURFACE, 3 * rotated_gaps.max() + _OFF_THE_SURFACE / 5):
        remedy = (
            f"The points fit it when turned half-way round, so it is not in {space}. Save the mesh from Slicer"
            if rotated_gaps.max() < _OFF_THE_SURFACE
            else "Check that the file belongs to that mesh, and has its unit"
        )
        raise SrnfError(
            f"The point '{markups.labels[rows[gaps.argmax()]]}' of '{path}' lies {gaps.max():.0%} of the size away "
            f"from {label_of(mesh)}. {remedy}."
        )
    used = np.unique(mesh.faces)
    return used[cKDTree(mesh.vertices[used]).query(points)[1]]


def _read_pairs(path: PathLike, header: bool | None, meshes: Sequence[Mesh]) -> Ints:
    rows = read_table(decode(read_bytes(path)), path)
    if len(rows) > 1 and len(rows[0]) == 3 and not rows[0][0] and all(row[0] for row in rows[1:]):
        rows = [row[1:] for row in rows]  # without the index column of pandas and R
        header = True
    rows = [[cell for cell in row if cell] for row in rows]
    if header is None and rows[:1] == [["0", "1"]]:
        warn(
            f"The first row of '{path}' is 0,1. It was read as a landmark, but pandas writes such a header too. "
            "Settle it with header=True or False, or with --header yes or no."
        )
    titles = rows.pop(0) if header and rows else []
    while rows and not any(map(_is_number, rows[0])):
        titles = rows.pop(0)
    # Notes may follow the pair. A third number would leave it unclear which two are meant.
    rows = [row if any(map(_is_number, row[2:])) else row[:2] for row in rows]
    if [cell.lower() for cell in titles[:2]] == ["target", "source"]:
        rows = [row[::-1] for row in rows]
    elif _names_the_meshes(titles[1::-1], meshes) and not _names_the_meshes(titles[:2], meshes):
        warn(f"The columns of '{path}' are headed '{titles[0]}' and '{titles[1]}', so they were swapped.")
        rows = [row[::-1] for row in rows]
    if not rows:
        raise SrnfError(f"'{path}' holds no landmarks. Write a pair of vertex numbers on each row.")
    for row in rows:
        if len(row) != 2 or not all(map(_is_number, row)):
            raise SrnfError(f"'{path}' has the row {' '.join(row)[:60]!r}. Write two vertex numbers on each row.")
    return _whole_numbers([[float(cell) for cell in row] for row in rows], f"'{path}'")


def _names_the_meshes(titles: list[str], meshes: Sequence[Mesh]) -> bool:
    """Whether each of two headings has a word of its mesh's name that the other mesh's lacks."""
    if not len(titles) == len(meshes) == 2:
        return False
    first, second = (_words(getattr(mesh, "name", "")) for mesh in meshes)
    return bool(_words(titles[0]) & (first - second) and _words(titles[1]) & (second - first))


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", text.casefold()))


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


def _whole_numbers(values: ArrayLike, label: str) -> Ints:
    pairs = checked_floats(values, label)
    if pairs.size and (pairs.ndim != 2 or pairs.shape[1] != 2 or (pairs != np.floor(pairs)).any()):
        raise SrnfError(f"{label} must hold pairs of whole vertex numbers. Pass a (k, 2) array of them.")
    return np.clip(pairs, -(2**53), 2**53).astype(np.int64).reshape(-1, 2)


def checked_landmarks(landmarks: ArrayLike | None, source: Mesh, target: Mesh) -> Ints:
    """Refuse landmarks that are not pairs of vertices of these meshes.

    Parameters
    ----------
    landmarks : what the user passed, or None.
    source, target : the meshes that the two columns refer to.

    Returns
    -------
    (k, 2) vertex numbers, where k may be 0.
    """
    pairs = _whole_numbers([] if landmarks is None else landmarks, "'landmarks'")
    for column, mesh in zip(pairs.T, (source, target), strict=True):
        outside = np.flatnonzero((column < 0) | (column >= len(mesh.vertices)))
        if len(outside):
            raise SrnfError(
                f"Landmark {outside[0] + 1} is out of range: it names vertex {column[outside[0]]} of {label_of(mesh)}, "
                f"whose vertices count from 0 to {len(mesh.vertices) - 1}. Correct or remove it."
            )
    return pairs


def check_agreement(pairs: Ints, *labels: str) -> None:
    """Refuse landmarks that pair one point with two different ones.

    Parameters
    ----------
    pairs : (k, 2) welded vertex numbers, so that the copies of a vertex along a seam count as one.
    labels : the names of the two meshes, for the message.
    """
    for side, label in enumerate(labels):
        first_use: dict[int, int] = {}
        for row, vertex in enumerate(pairs[:, side].tolist()):
            earlier = first_use.setdefault(vertex, row)
            if pairs[earlier, 1 - side] != pairs[row, 1 - side]:
                raise SrnfError(
                    f"Landmarks {earlier + 1} and {row + 1} contradict each other: they pair one point of "
                    f"{label} with two different points. Remove one of them."
                )
