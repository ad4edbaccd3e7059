"""The meshes and labels that a folder or a table names."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..io.files import FORMAT_NAMES, is_mesh_file, load
from ..mesh.model import Mesh
from ..mesh.prepared import Prepared
from ..support.errors import SrnfError, warn
from ..support.progress import report
from ..support.storage import decode_names, read_bytes, read_table
from .output import identity

_LABEL_HEADINGS = "label", "class", "group", "category"
_INDEX_HEADINGS = "", "unnamed: 0", "...1"
_MISSING = "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL"


class Entry(NamedTuple):
    name: str
    path: Path
    label: str
    cells: tuple[str, ...] = ()  # its row of the table


class Listing(NamedTuple):
    entries: list[Entry]
    labelled_by: str  # in words
    headings: tuple[str, ...] = ()

    def column(self, wanted: str, flag: str) -> list[str]:
        """By its heading, or by its number from 1. A missing value is empty."""
        titles, width = [title.casefold() for title in self.headings], len(self.entries[0].cells)
        if not width:
            raise SrnfError(f"A folder has no column '{wanted}'. Give a CSV of files, or leave {flag} out.")
        if wanted.casefold() not in titles and not (wanted.isdecimal() and 0 < int(wanted) < width):
            known = ", ".join(f"'{title}'" for title in self.headings if title) or f"1 to {width - 1}"
            raise SrnfError(f"The table has no column '{wanted}'. Give {flag} one of {known}.")
        at = titles.index(wanted.casefold()) if wanted.casefold() in titles else int(wanted) - 1
        return [_plain(entry.cells[at]) for entry in self.entries]


def listing(source: Path, skip: Path, column: str | None, encoding: str | None, taken: Sequence[str] = ()) -> Listing:
    """In a folder, a mesh's label is its subfolder. `skip` is the output folder, which may lie inside.

    The `taken` columns of a table are covariates or subjects, and so are no labels.
    """
    if not source.is_dir():
        return _from_table(source, column, encoding, taken)
    if column:
        raise SrnfError(f"'{source}' is a folder, so it has no column '{column}'. Give a CSV, or leave --label out.")
    paths = [path for path in sorted(source.rglob("*")) if path.is_file() and not path.name.startswith(".")]
    if skip.resolve().is_relative_to(source.resolve()):
        ours = skip.resolve() / "registered" if skip.resolve() == source.resolve() else skip.resolve()
        paths = [
            path
            for path in paths
            if not path.resolve().is_relative_to(ours) and path.resolve() != skip.resolve() / "mean.vtp"
        ]
    names = [path.relative_to(source) for path in paths if is_mesh_file(path)]
    if not names:
        held = ", ".join(
            f"{count} {kind or 'with no extension'}"
            for kind, count in Counter(path.suffix.lower() for path in paths).most_common(5)
        )
        raise SrnfError(
            f"'{source}' holds no mesh that can be read, only: {held or 'nothing'}. "
            f"Convert the meshes to {FORMAT_NAMES}."
        )
    return Listing(
        [Entry(name.as_posix(), source / name, name.parts[0] if len(name.parts) > 1 else "") for name in names],
        "subfolder",
    )


def _from_table(table: Path, wanted: str | None, encoding: str | None, taken: Sequence[str]) -> Listing:
    def names_a_mesh(cell: str) -> bool:
        return is_mesh_file(_located(table.parent, cell))

    if is_mesh_file(table):
        raise SrnfError(f"'{table}' is one mesh. Give a folder of meshes, or a CSV that lists them.")
    rows = read_table(decode_names(read_bytes(table), encoding, f"'{table}'"), table, spaces=False)
    header: list[str] = []
    while rows and not any(map(names_a_mesh, rows[0])):
        header = rows.pop(0)
    column = next((at for row in rows for at, cell in enumerate(row) if names_a_mesh(cell)), None)
    if column is None:
        raise SrnfError(f"'{table}' names no {FORMAT_NAMES} file. Write a file and a label on each row.")
    if header and all(len(row) == len(header) + 1 and row[-1] for row in rows):
        header = ["", *header]  # R gives its row names no heading
    width = max(len(header), *map(len, rows)) + 1
    rows = [row + [""] * (width - len(row)) for row in rows]
    label, labelled_by = _label_column(table, header, rows, column, wanted, taken)
    found = [Entry(row[column], _located(table.parent, row[column]), _plain(row[label]), tuple(row)) for row in rows]
    if missing := [entry for entry in found if not _exists(entry.path)]:
        raise SrnfError(
            f"'{table}' lists '{missing[0].name}', which is missing. Correct it; paths start at the table's folder."
        )
    return Listing(_once_each(table, found), labelled_by, tuple(header))


def _label_column(
    table: Path, header: list[str], rows: list[list[str]], files: int, wanted: str | None, taken: Sequence[str]
) -> tuple[int, str]:
    """Its number, and its name in words. The last column is empty."""
    titles = [title.casefold() for title in header]

    def named(at: int) -> str:
        return f"'{header[at]}'" if at < len(header) and header[at] else str(at + 1)

    def is_index(at: int) -> bool:
        counts = all(row[at].isdecimal() for row in rows) and len({row[at] for row in rows}) == len(rows)
        return counts or (at == 0 and bool(titles) and titles[0] in _INDEX_HEADINGS)

    usable = [at for at in range(len(rows[0])) if at != files and any(row[at] for row in rows) and not is_index(at)]
    spoken_for = {name.casefold() for name in taken}
    usable = [at for at in usable if spoken_for.isdisjoint([str(at + 1), *titles[at : at + 1]])]
    if wanted:
        if wanted.casefold() not in titles and not (wanted.isdecimal() and 0 < int(wanted) < len(rows[0])):
            raise SrnfError(f"'{table}' has no column '{wanted}'. Give --label one of {', '.join(map(named, usable))}.")
        usable = [titles.index(wanted.casefold()) if wanted.casefold() in titles else int(wanted) - 1]
    elif plain := [titles.index(name) for name in _LABEL_HEADINGS if name in titles]:
        usable = plain
    if len(usable) > 1:
        warn(
            f"'{table}' has several columns of labels. {named(usable[0])} is used; --label picks another: "
            f"{', '.join(map(named, usable[1:]))}."
        )
    return (usable[0], f"the column {named(usable[0])}") if usable else (-1, "nothing")


def _once_each(table: Path, found: list[Entry]) -> list[Entry]:
    first: dict[object, Entry] = {}
    for entry in found:
        earlier = first.setdefault(identity(entry.path), entry)
        if earlier.label != entry.label:
            raise SrnfError(
                f"'{table}' lists '{entry.name}' twice, as '{earlier.label}' and '{entry.label}'. Remove one row."
            )
        if earlier is not entry:
            warn(f"'{table}' lists '{entry.name}' twice. It counts once.")
    return list(first.values())


def _plain(label: str) -> str:
    """Labels that look alike are one class."""
    return "" if label in _MISSING else " ".join(unicodedata.normalize("NFC", label).split())


def labelled(entries: list[Entry]) -> list[Entry]:
    if not any(entry.label for entry in entries):
        raise SrnfError(
            f"'{entries[0].name}' has no label. Put each class in a subfolder, or give a CSV of files and labels."
        )
    if unlabelled := [f"'{entry.name}'" for entry in entries if not entry.label]:
        warn(f"These have no label, or one such as NA, and are left out: {', '.join(unlabelled)}.")
    return [entry for entry in entries if entry.label]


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
            mesh.name = entry.name
        except SrnfError as error:
            warn(f"Skipped '{entry.name}': {error}")
            continue
        kept.append(entry)
        meshes.append(mesh)
    return kept, meshes
