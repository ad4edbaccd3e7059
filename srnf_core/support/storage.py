"""Reading and writing the user's files: clear errors, and whole files or none."""

import codecs
import csv
import io
import os
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from .errors import SrnfError
from .limits import MAX_FILE_BYTES
from .types import Array, PathLike

_CODE_PAGES = "cp932", "gbk", "big5", "cp949", "cp1251", "cp1252"


def read_bytes(path: PathLike) -> bytes:
    try:
        _check_size(path, os.path.getsize(path))
        return Path(path).read_bytes()
    except (OSError, ValueError) as error:
        raise SrnfError(f"Cannot read '{path}': {_reason(error)}. Check the path.") from error


def _check_size(path: PathLike, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise SrnfError(f"'{path}' holds {size:,} bytes, and the limit is {MAX_FILE_BYTES:,}. Use a smaller file.")


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


def decode(data: bytes) -> str:
    """Text in any encoding that editors and spreadsheets save, with plain line ends."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    elif len(data) > 3 and (data[0] == data[2] == 0 or data[1] == data[3] == 0):
        text = data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


@contextmanager
def whole_file(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete."""
    draft = Path(path).parent / f".srnf-{os.urandom(6).hex()}.part"
    try:
        draft.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(draft, "wb") as file:
                yield file
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        # Windows refuses to replace a file that is open, and calls that a lack of permission.
        held = isinstance(error, PermissionError) and os.path.isfile(path)
        remedy = "Another program may hold it open: close it there" if held else "Check the folder and its free space"
        raise SrnfError(f"Cannot write '{path}': {_reason(error)}. {remedy}.") from error


def decode_names(data: bytes, encoding: str | None, label: str) -> str:
    """For text whose letters matter. An old code page cannot be told from its bytes, unless it is Western."""
    if encoding:
        try:
            return decode(data.decode(encoding).encode())
        except (LookupError, ValueError) as error:
            raise SrnfError(f"{label} cannot be read as '{encoding}'. Give another --encoding.") from error
    text = decode(data)
    if b"\0" in data or data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or _decoded(data, "utf-8"):
        return text
    for cell in re.split(rb"[,;\t\r\n/]", data):
        if not cell.isascii() and not _is_western(cell.decode("cp1252", "replace")):
            guesses = [f"{name} gives '{word}'" for name in _CODE_PAGES if (word := _decoded(cell, name))]
            raise SrnfError(
                f"{label} is not UTF-8, so its letters are unclear: {', '.join(guesses)}. "
                f"Give --encoding, or save it as UTF-8."
            )
    return text


def _decoded(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return ""


def _is_western(cell: str) -> bool:
    """Accents stand among plain letters, one or two at a time."""
    runs = re.findall(r"[^\x00-\x7f]+", cell)
    plain = len(re.findall(r"[A-Za-z]", re.sub(r"\.\w{3}$", "", cell)))
    return (
        plain > 0
        and not re.search(r"(?<![A-Za-z\s])[\u0192-\u2122\ufffd](?!\s)", cell)
        and all(len(run) == 1 or (len(run) == 2 and run.isalpha() and run.islower()) for run in runs)
    )


def read_table(text: str, path: PathLike, *, spaces: bool = True) -> list[list[str]]:
    """The rows of a file with commas, semicolons, tabs or, if allowed, spaces between its cells."""
    lines = [line for line in text.split("\n") if line.strip()]
    if lines and lines[0].lower().strip('"').startswith("sep="):
        lines = lines[1:]
    lines = [line for line in lines if not line.startswith("# ")]
    delimiter = max("\t;,", key=lambda mark: sum(mark in line for line in lines))
    if spaces and not any(delimiter in line for line in lines):
        delimiter = " "
    try:
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]
    except csv.Error as error:
        raise SrnfError(f"'{path}' is not a table ({error}). Save it as CSV.") from error
    return [row for row in rows if any(row)]


def write_table(path: PathLike, rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows([_inert(cell) for cell in row] for row in rows)
    with whole_file(path) as file:
        file.write(text.getvalue().encode("utf-8-sig", "replace"))


def _inert(cell: object) -> object:
    """Spreadsheets run text that starts like a formula, unless an apostrophe leads."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_arrays(path: PathLike, arrays: Mapping[str, Any]) -> None:
    with whole_file(path) as file:
        np.savez(file, **arrays)


def write_archive(path: PathLike, kind: str, version: int, arrays: Mapping[str, Any]) -> None:
    write_arrays(path, {"format": f"srnf {kind}", "version": version, **arrays})


@contextmanager
def read_archive(path: PathLike, kind: str, newest: int) -> Iterator[dict[str, Array]]:
    """The arrays of `write_archive`. A missing or misshapen array, met inside the block, counts as damage."""
    data = read_bytes(path)
    damaged = f"'{path}' is damaged, or is not a saved {kind}. Make the {kind} again."
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(path, sum(entry.file_size for entry in archive.infolist()))
        with np.load(io.BytesIO(data), allow_pickle=False) as stored:
            arrays = dict(stored)
        label, version = str(arrays["format"]), int(arrays["version"])
    except SrnfError:
        raise
    except Exception as error:  # zipfile, zlib and numpy each have errors of their own
        raise SrnfError(damaged) from error
    if label != f"srnf {kind}":
        raise SrnfError(damaged)
    if version > newest:
        raise SrnfError(f"'{path}' has {kind} format {version}, from a newer release. Update srnf to open it.")
    try:
        yield arrays
    except (KeyError, ValueError, IndexError, TypeError, RuntimeError) as error:
        raise SrnfError(damaged) from error
