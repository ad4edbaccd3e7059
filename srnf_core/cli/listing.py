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
from ..support.labels import merge_spellings
from ..support.progress import report
from ..support.storage import decode_names, read_bytes, read_table
from .output import file_identity

_LABEL_HEADINGS = "label", "class", "group", "category"
_INDEX_HEADINGS = "", "unnamed: 0", "...1"  # as pandas and R write them
_MISSING_VALUES = "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL"


class Entry(NamedTuple):
    """One mesh file of a collection."""

    name: str  # as the table writes it, or relative to the folder
    path: Path
    label: str  # empty if it has none
    cells: tuple[str, ...] = ()  # its row of the table


class Listing(NamedTuple):
    """The files of a collection, and for a table its headings."""

    entries: list[Entry]
    labelled_by: str  # where the labels come from, in words
    headings: tuple[str, ...] = ()

    def column(self, name: str, flag: str) -> list[str]:
        """Return each entry's cell in the column with this heading, or this number from 1. A missing value is empty.

        `flag` is the option that named the column, for error messages.
        """
        column_count = len(self.entries[0].cells)
        if not column_count:
            raise SrnfError(f"A folder has no column '{name}'. Give a CSV of files, or leave {flag} out.")
        index = _find_column(name, self.headings, column_count)
        if index is None:
            choices = ", ".join(f"'{heading}'" for heading in self.headings if heading) or f"1 to {column_count}"
            raise SrnfError(f"The table has no column '{name}'. Give {flag} one of {choices}.")
        return [_normalise_label(entry.cells[index]) for entry in self.entries]


def listing(
    source: Path, out: Path, label_column: str | None, encoding: str | None, other_columns: Sequence[str] = ()
) -> Listing:
    """List the mesh files of a collection, with their labels.

    Parameters
    ----------
    source : a table, or a folder in which a mesh's label is its subfolder.
    out : the output folder. It may lie inside `source`, and earlier results in it are skipped.
    label_column : the heading of the table's labels, or their column's number from 1. None chooses it.
    encoding : the table's, or None to detect it.
    other_columns : the table's covariates and subjects, which are not chosen as labels.

    Returns
    -------
    The files, each once, in the table's order or sorted by path.
    """
    if source.is_dir() and label_column:
        raise SrnfError(
            f"'{source}' is a folder, so it has no column '{label_column}'. Give a CSV, or leave --label out."
        )
    found = _list_folder(source, out) if source.is_dir() else _list_table(source, label_column, encoding, other_columns)
    labels = merge_spellings([entry.label for entry in found.entries])
    return found._replace(
        entries=[entry._replace(label=label) for entry, label in zip(found.entries, labels, strict=True)]
    )


def _list_folder(folder: Path, out: Path) -> Listing:
    paths = [path for path in sorted(folder.rglob("*")) if path.is_file() and not path.name.startswith(".")]
    out = out.resolve()
    if out.is_relative_to(folder.resolve()):
        results = out / "registered" if out == folder.resolve() else out
        paths = [path for path in paths if not path.resolve().is_relative_to(results)]
        paths = [path for path in paths if path.resolve() != out / "mean.vtp"]
    entries = []
    for path in filter(is_mesh_file, paths):
        name = path.relative_to(folder)
        subfolder = name.parts[0] if len(name.parts) > 1 else ""
        entries.append(Entry(name.as_posix(), path, subfolder))
    if not entries:
        suffix_counts = Counter(path.suffix.lower() for path in paths).most_common(5)
        contents = ", ".join(f"{count} {suffix or 'with no extension'}" for suffix, count in suffix_counts)
        raise SrnfError(
            f"'{folder}' holds no mesh that can be read, only: {contents or 'nothing'}. "
            f"Convert the meshes to {FORMAT_NAMES}."
        )
    return Listing(entries, "subfolder")


def _list_table(table: Path, label_column: str | None, encoding: str | None, other_columns: Sequence[str]) -> Listing:
    if is_mesh_file(table):
        raise SrnfError(f"'{table}' is one mesh. Give a folder of meshes, or a CSV that lists them.")
    text = decode_names(read_bytes(table), encoding, f"'{table}'")
    headings, rows, file_column = _split_header(table, read_table(text, table, spaces=False))
    if label_column:
        label_index: int | None = _named_label_column(table, label_column, headings, rows, file_column, other_columns)
    else:
        label_index = _default_label_column(table, headings, rows, file_column, other_columns)

    entries = []
    for row in rows:
        name = row[file_column]
        path = _locate(table.parent, name)
        if not _exists(path):
            raise SrnfError(
                f"'{table}' lists '{name}', which is missing. Correct it; paths start at the table's folder."
            )
        label = "" if label_index is None else _normalise_label(row[label_index])
        entries.append(Entry(name, path, label, tuple(row)))
    labelled_by = "nothing" if label_index is None else f"the column {_column_name(headings, label_index)}"
    return Listing(_drop_duplicates(table, entries), labelled_by, tuple(headings))


def _split_header(table: Path, rows: list[list[str]]) -> tuple[list[str], list[list[str]], int]:
    """Return the headings, the rows padded to one width, and the column of files.

    The data starts at the first row that names a mesh, and the row before it is the header.
    """
    first_row, file_column = _find_first_mesh(table, rows)
    headings = rows[first_row - 1] if first_row else []
    rows = rows[first_row:]
    if headings and all(len(row) == len(headings) + 1 and row[-1] for row in rows):
        headings = ["", *headings]  # R gives its row names no heading
    width = max(len(headings), *map(len, rows))
    padded_rows = [row + [""] * (width - len(row)) for row in rows]
    return headings, padded_rows, file_column


def _find_first_mesh(table: Path, rows: list[list[str]]) -> tuple[int, int]:
    for row_index, row in enumerate(rows):
        for column_index, cell in enumerate(row):
            if is_mesh_file(_locate(table.parent, cell)):
                return row_index, column_index
    raise SrnfError(f"'{table}' names no {FORMAT_NAMES} file. Write a file and a label on each row.")


def _find_column(name: str, headings: Sequence[str], column_count: int) -> int | None:
    """Find a column by its heading, in any case, or by its number from 1."""
    folded_headings = [heading.casefold() for heading in headings]
    if name.casefold() in folded_headings:
        return folded_headings.index(name.casefold())
    if name.isdecimal() and 1 <= int(name) <= column_count:
        return int(name) - 1
    return None


def _column_name(headings: list[str], index: int) -> str:
    if index < len(headings) and headings[index]:
        return f"'{headings[index]}'"
    return str(index + 1)


def _label_candidates(
    headings: list[str], rows: list[list[str]], file_column: int, other_columns: Sequence[str]
) -> list[int]:
    """List the columns that are not empty, not an index, and not in use for something else."""
    reserved_names = {name.casefold() for name in other_columns}
    candidates = []
    for index, cells in enumerate(zip(*rows, strict=True)):
        heading = headings[index].casefold() if index < len(headings) else None
        is_reserved = index == file_column or heading in reserved_names or str(index + 1) in reserved_names
        numbers_the_rows = all(cell.isdecimal() for cell in cells) and len(set(cells)) == len(cells)
        is_index = numbers_the_rows or (index == 0 and heading in _INDEX_HEADINGS)
        if any(cells) and not is_reserved and not is_index:
            candidates.append(index)
    return candidates


def _named_label_column(
    table: Path, name: str, headings: list[str], rows: list[list[str]], file_column: int, other_columns: Sequence[str]
) -> int:
    index = _find_column(name, headings, len(rows[0]))
    if index is None:
        candidates = _label_candidates(headings, rows, file_column, other_columns)
        choices = ", ".join(_column_name(headings, candidate) for candidate in candidates)
        raise SrnfError(f"'{table}' has no column '{name}'. Give --label one of {choices}.")
    return index


def _default_label_column(
    table: Path, headings: list[str], rows: list[list[str]], file_column: int, other_columns: Sequence[str]
) -> int | None:
    folded_headings = [heading.casefold() for heading in headings]
    candidates = [folded_headings.index(name) for name in _LABEL_HEADINGS if name in folded_headings]
    if not candidates:
        candidates = _label_candidates(headings, rows, file_column, other_columns)
    if len(candidates) > 1:
        used, *others = (_column_name(headings, candidate) for candidate in candidates)
        warn(f"'{table}' has several columns of labels. {used} is used; --label picks another: {', '.join(others)}.")
    return candidates[0] if candidates else None


def _drop_duplicates(table: Path, entries: list[Entry]) -> list[Entry]:
    first_entries: dict[object, Entry] = {}
    for entry in entries:
        first = first_entries.setdefault(file_identity(entry.path), entry)
        if first.label != entry.label:
            raise SrnfError(
                f"'{table}' lists '{entry.name}' twice, as '{first.label}' and '{entry.label}'. Remove one row."
            )
        if first is not entry:
            warn(f"'{table}' lists '{entry.name}' twice. It counts once.")
    return list(first_entries.values())


def _normalise_label(label: str) -> str:
    """Labels that look alike are one class."""
    if label in _MISSING_VALUES:
        return ""
    return " ".join(unicodedata.normalize("NFC", label).split())


def _locate(folder: Path, name: str) -> Path:
    """Find the file that a cell names. Windows writes other slashes, and macOS other accents."""
    spellings = name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name)
    paths = [folder / spelling.replace("\\", "/") for spelling in spellings]
    return next(filter(_exists, paths), paths[0])


def _exists(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def drop_unlabelled(entries: list[Entry]) -> list[Entry]:
    """Keep the entries that have a label, and name the others in a warning. If none has one, raise an error."""
    if not any(entry.label for entry in entries):
        raise SrnfError(
            f"'{entries[0].name}' has no label. Put each class in a subfolder, or give a CSV of files and labels."
        )
    if unlabelled := [f"'{entry.name}'" for entry in entries if not entry.label]:
        warn(f"These have no label, or one such as NA, and are left out: {', '.join(unlabelled)}.")
    return [entry for entry in entries if entry.label]


def load_entries(entries: list[Entry]) -> tuple[list[Entry], list[Mesh]]:
    """Return the entries that can be read, and their meshes. A bad mesh is named in a warning, and skipped."""
    loaded_entries = []
    meshes = []
    for number, entry in enumerate(entries):
        report(number / len(entries), "Reading")
        try:
            mesh = load(entry.path)
            _ = Prepared(mesh).surface  # raises if the mesh is beyond repair
        except SrnfError as error:
            warn(f"Skipped '{entry.name}': {error}")
            continue
        mesh.name = entry.name
        loaded_entries.append(entry)
        meshes.append(mesh)
    return loaded_entries, meshes
