"""Landmark pairs: reading them from a file, and checking them against the two meshes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from ..geometry.closest_points import surface_distances
from ..geometry.measures import diagonal
from ..io.markups import Markups, is_markups, read_markups
from ..mesh.model import Mesh, checked_mesh, label_of, numbers, respaced, space_of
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
    """(k, 2) from a table with a pair of vertex numbers on each row, or from Slicer's points on two `meshes`.

    A header of words is recognised. Where the first row is numbers, `header` says whether it is one.
    Slicer's `.fcsv` and `.mrk.json` files are one for each mesh: `path` and `target_path`.
    """
    if target_path is None and not is_markups(path):
        return _from_table(path, header)
    if target_path is None or not (is_markups(path) and is_markups(target_path)):
        raise SrnfError(
            "Slicer's landmarks take an .fcsv or .mrk.json file for each mesh. "
            "Give the second as target_path, or with --target-landmarks."
        )
    if not isinstance(meshes, Sequence) or len(meshes) != 2:
        raise SrnfError("Slicer's landmarks are points in space. Pass meshes=(source, target) to find their vertices.")
    files = read_markups(path), read_markups(target_path)
    rows = _paired_rows(*files, f"'{path}' and '{target_path}'")
    sides = zip(files, rows.T, (path, target_path), meshes, strict=True)
    return np.column_stack([_vertices(file, own, name, checked_mesh(mesh, "mesh")) for file, own, name, mesh in sides])


def _paired_rows(first: Markups, second: Markups, label: str) -> Ints:
    """By name where both files have the same names, and else in their order."""
    if len(first.labels) != len(second.labels):
        raise SrnfError(f"{label} have {len(first.labels)} and {len(second.labels)} points. Place the same on both.")
    by_name = sorted(set(first.labels)) == sorted(second.labels)
    pairs = enumerate(map(second.labels.index, first.labels) if by_name else range(len(first.labels)))
    return np.array([(own, other) for own, other in pairs if first.placed[own] and second.placed[other]], int).reshape(
        -1, 2
    )


def _vertices(file: Markups, rows: Ints, path: PathLike, mesh: Mesh) -> Ints:
    """A mesh that names no coordinate system is in LPS, as Slicer takes it."""
    points = respaced(file.points[rows], file.space, space := space_of(mesh) or "LPS")
    gaps, turned = (
        surface_distances(each, mesh.vertices, mesh.faces) / diagonal(mesh.vertices)
        for each in (points, respaced(points, "RAS", "LPS"))
    )
    if len(gaps) and gaps.max() > min(_OFF_THE_SURFACE, 3 * turned.max() + _OFF_THE_SURFACE / 5):
        remedy = (
            f"The points fit it when turned half-way round, so it is not in {space}. Save the mesh from Slicer"
            if turned.max() < _OFF_THE_SURFACE
            else "Check that the file belongs to that mesh, and has its unit"
        )
        raise SrnfError(
            f"The point '{file.labels[rows[gaps.argmax()]]}' of '{path}' lies {gaps.max():.0%} of the size away "
            f"from {label_of(mesh)}. {remedy}."
        )
    used = np.unique(mesh.faces)
    return used[cKDTree(mesh.vertices[used]).query(points)[1]]


def _from_table(path: PathLike, header: bool | None) -> Ints:
    rows = read_table(decode(read_bytes(path)), path)
    if len(rows) > 1 and len(rows[0]) == 3 and not rows[0][0] and all(row[0] for row in rows[1:]):
        rows, header = [row[1:] for row in rows], True  # the index column of pandas and R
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
    if not rows:
        raise SrnfError(f"'{path}' holds no landmarks. Write a pair of vertex numbers on each row.")
    for row in rows:
        if len(row) != 2 or not all(map(_is_number, row)):
            raise SrnfError(f"'{path}' has the row {' '.join(row)[:60]!r}. Write two vertex numbers on each row.")
    return _whole_numbers([[float(cell) for cell in row] for row in rows], f"'{path}'")


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


def _whole_numbers(values: ArrayLike, label: str) -> Ints:
    pairs = numbers(values, label)
    if pairs.size and (pairs.ndim != 2 or pairs.shape[1] != 2 or (pairs != np.floor(pairs)).any()):
        raise SrnfError(f"{label} must hold pairs of whole vertex numbers. Pass a (k, 2) array of them.")
    return np.clip(pairs, -(2**53), 2**53).astype(np.int64).reshape(-1, 2)


def checked_landmarks(landmarks: ArrayLike | None, source: Mesh, target: Mesh) -> Ints:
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
    """`pairs` are welded numbers, so the copies of a vertex along a seam count as one."""
    for side, label in enumerate(labels):
        first_use: dict[int, int] = {}
        for row, vertex in enumerate(pairs[:, side].tolist()):
            earlier = first_use.setdefault(vertex, row)
            if pairs[earlier, 1 - side] != pairs[row, 1 - side]:
                raise SrnfError(
                    f"Landmarks {earlier + 1} and {row + 1} contradict each other: they pair one point of "
                    f"{label} with two different points. Remove one of them."
                )
