"""The meshes and labels that a folder or a table names."""

import unicodedata
from pathlib import Path
from typing import NamedTuple

from ..mesh.files import FORMATS, load
from ..mesh.model import Mesh
from ..mesh.prepared import Prepared
from ..support.errors import SrnfError, warn
from ..support.progress import report
from ..support.storage import read_table

_LABEL_HEADINGS = "label", "class", "group", "category"


class Entry(NamedTuple):
    name: str
    path: Path
    label: str


def entries(source: Path, skip: Path) -> list[Entry]:
    """In a folder, a mesh's label is its subfolder. `skip` is the output folder, which may lie inside."""
    if not source.is_dir():
        return _from_table(source)
    paths = [path for path in sorted(source.rglob("*")) if _is_mesh(path.name) and not path.name.startswith(".")]
    if skip.resolve() != source.resolve() and skip.resolve().is_relative_to(source.resolve()):
        paths = [path for path in paths if not path.resolve().is_relative_to(skip.resolve())]
    names = [path.relative_to(source) for path in paths]
    return [Entry(name.as_posix(), source / name, name.parts[0] if len(name.parts) > 1 else "") for name in names]


def _is_mesh(name: str) -> bool:
    return Path(name).suffix.lower() in FORMATS


def _from_table(table: Path) -> list[Entry]:
    if _is_mesh(table.name):
        raise SrnfError(f"'{table}' is one mesh. Give a folder of meshes, or a CSV that lists them.")
    rows = read_table(table, spaces=False)
    header: list[str] = []
    while rows and not any(map(_is_mesh, rows[0])):
        header = [cell.lower() for cell in rows.pop(0)]
    column = next((at for row in rows for at, cell in enumerate(row) if _is_mesh(cell)), None)
    if column is None:
        raise SrnfError(f"'{table}' names no OBJ, PLY, OFF or STL file. Write a file and a label on each row.")
    label = next((header.index(name) for name in _LABEL_HEADINGS if name in header), int(column == 0))
    rows = [row + [""] * (max(column, label) + 1 - len(row)) for row in rows]
    found = [Entry(row[column], _located(table.parent, row[column]), _plain(row[label])) for row in rows]
    if missing := [entry for entry in found if not _exists(entry.path)]:
        raise SrnfError(
            f"'{table}' lists '{missing[0].name}', which is missing. Correct it; paths start at the table's folder."
        )
    return found


def _plain(label: str) -> str:
    """Labels that look alike are one class."""
    return " ".join(unicodedata.normalize("NFC", label).split())


def _located(folder: Path, name: str) -> Path:
    """Windows writes other slashes, and macOS other accents."""
    spellings = name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name)
    paths = [folder / spelling.replace("\\", "/") for spelling in spellings]
    return next(filter(_exists, paths), paths[0])


def _exists(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def readable(listed: list[Entry]) -> tuple[list[Entry], list[Mesh]]:
    """One bad mesh is named and skipped."""
    kept, meshes = [], []
    for number, entry in enumerate(listed):
        report(number / len(listed), "Reading")
        try:
            mesh = load(entry.path)
            _ = Prepared(mesh).surface
        except SrnfError as error:
            warn(f"Skipped '{entry.name}': {error}")
            continue
        kept.append(entry)
        meshes.append(mesh)
    return kept, meshes
