"""Reading and writing the user's files: clear errors, and whole files or none."""

import csv
import io
import os
import re
import shutil
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from .errors import SrnfError, warn
from .limits import MAX_FILE_BYTES
from .types import Array, PathLike

# The encodings that tables are saved in, each with a bonus that is taken off charset-normalizer's mess ratio.
# The ratio alone cannot judge a few short words: it takes "aîné" in UTF-8 for Korean, and "Été" in cp1252 for Russian.
_ENCODING_BONUSES = {
    "utf_16": 10.0,  # only with its byte-order mark
    "utf_8": 2.0,  # other text is rarely valid UTF-8, but for UTF-16, whose NULs have a ratio of about 4
    "cp1252": 0.4,
    "cp1251": 0.0,
    "cp932": 0.0,
    "gbk": 0.0,
    "big5": 0.0,
    "cp949": 0.0,
    "mac_roman": -0.1,
    "utf_16_le": -0.5,  # these make Chinese of almost any bytes
    "utf_16_be": -0.5,
}
_MAX_MESS = 3.0  # mess ratio


def read_bytes(path: PathLike) -> bytes:
    """Read a whole file. One that is missing, unreadable or too large raises an `SrnfError`."""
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


@contextmanager
def draft_of(path: PathLike) -> Iterator[Path]:
    """Give a path of the same name to write to. Only if the block ends well does that file take the place of `path`."""
    final = Path(path)
    folder = final.parent / f".srnf-{os.urandom(6).hex()}"
    try:
        folder.mkdir(parents=True)
        try:
            draft = folder / (final.stem + final.suffix.lower())
            yield draft
            os.replace(draft, path)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        # Windows refuses to replace a file that is open, and calls that a lack of permission.
        if isinstance(error, PermissionError) and os.path.isfile(path):
            remedy = "Another program may hold it open: close it there"
        else:
            remedy = "Check the folder and its free space"
        raise SrnfError(f"Cannot write '{path}': {_reason(error)}. {remedy}.") from error


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a binary file for writing, which takes the place of `path` only once it is complete."""
    with draft_of(path) as draft, open(draft, "wb") as file:
        yield file


def normalise_line_ends(text: str) -> str:
    """Turn the line ends of Windows and old Macs into newlines, and drop the end-of-file mark of DOS."""
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _detect_encoding(data: bytes, label: str) -> str:
    from charset_normalizer import from_bytes  # Blender imports this module, and has no charset-normalizer

    matches = from_bytes(data, threshold=_MAX_MESS, cp_isolation=list(_ENCODING_BONUSES))
    if not matches:
        raise SrnfError(f"{label} is not text in a known encoding. Save it as CSV in UTF-8.")
    scores = {}
    for match in matches:
        for encoding in match.could_be_from_charset:  # all that give the same text
            scores[encoding] = match.chaos - _ENCODING_BONUSES[encoding]
    return min(scores, key=scores.__getitem__)


def _decode_as(data: bytes, encoding: str) -> str:
    return normalise_line_ends(data.decode(encoding).removeprefix("\ufeff"))


def decode(data: bytes) -> str:
    """Decode a table of numbers, in any encoding that editors and spreadsheets save, with plain line ends."""
    return _decode_as(data, _detect_encoding(data, "The table"))


def decode_names(data: bytes, encoding: str | None, label: str) -> str:
    """Decode a table whose letters matter. An old code page can only be guessed, so a warning shows the guess.

    Parameters
    ----------
    data : the file's bytes.
    encoding : the name of a Python codec, or None to detect it.
    label : the file's name in messages.

    Returns
    -------
    The text, with plain line ends.
    """
    codec = encoding or _detect_encoding(data, label)
    try:
        text = _decode_as(data, codec)
    except (LookupError, ValueError) as error:
        raise SrnfError(f"{label} cannot be read as '{codec}'. Give another --encoding.") from error
    if not encoding and not codec.startswith("utf") and not text.isascii():
        example = next(cell for cell in re.split(r"[,;\t\n]", text) if not cell.isascii())
        warn(
            f"{label} is not UTF-8. It was read as {codec}, which gives '{example}'. "
            "If that is wrong, give --encoding, or save it as UTF-8."
        )
    return text


def read_table(text: str, path: PathLike, *, spaces: bool = True) -> list[list[str]]:
    """Split a table that has commas, semicolons or tabs between its cells.

    Parameters
    ----------
    text : the decoded file.
    path : the file's name in messages.
    spaces : whether spaces separate the cells of a table that has no other delimiter.

    Returns
    -------
    The stripped cells of each row. Empty rows, comments and Excel's "sep=" line are left out.
    """
    lines = [line for line in text.split("\n") if line.strip()]
    if lines and lines[0].lower().strip('"').startswith("sep="):
        lines = lines[1:]
    lines = [line for line in lines if not line.startswith("# ")]
    delimiter = max("\t;,", key=lambda candidate: sum(candidate in line for line in lines))
    if spaces and not any(delimiter in line for line in lines):
        delimiter = " "
    rows = []
    try:
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            rows.append([cell.strip() for cell in row])
    except csv.Error as error:
        raise SrnfError(f"'{path}' is not a table ({error}). Save it as CSV.") from error
    return [row for row in rows if any(row)]


def write_table(path: PathLike, rows: Iterable[Sequence[object]]) -> None:
    """Write rows as a CSV file, in the UTF-8 that spreadsheets recognise."""
    text = io.StringIO()
    writer = csv.writer(text)
    for row in rows:
        writer.writerow([_escape_formula(cell) for cell in row])
    with atomic_write(path) as file:
        file.write(text.getvalue().encode("utf-8-sig", "replace"))


def _escape_formula(cell: object) -> object:
    """Spreadsheets run text that starts like a formula, unless an apostrophe leads."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell


def write_arrays(path: PathLike, arrays: Mapping[str, Any]) -> None:
    """Write named arrays as an uncompressed .npz file."""
    with atomic_write(path) as file:
        np.savez(file, **arrays)


def write_archive(path: PathLike, kind: str, version: int, arrays: Mapping[str, Any]) -> None:
    """Write one of our stored formats: an .npz file that names its kind and version.

    Parameters
    ----------
    path : the file to write.
    kind : what it holds, such as "match" or "model".
    version : the version of that kind's format.
    arrays : the contents, by name.
    """
    write_arrays(path, {"format": f"srnf {kind}", "version": version, **arrays})


@contextmanager
def read_archive(path: PathLike, kind: str, newest: int) -> Iterator[dict[str, Array]]:
    """Read a file of `write_archive`. A missing or misshapen array, met inside the block, counts as damage.

    Parameters
    ----------
    path : the file to read.
    kind : what it must hold, such as "match" or "model".
    newest : the newest version of that kind's format that this release reads.

    Returns
    -------
    A context manager that gives the arrays by name, among them "version".
    """
    data = read_bytes(path)
    damaged = f"'{path}' is damaged, or is not a saved {kind}. Make the {kind} again."
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(path, sum(entry.file_size for entry in archive.infolist()))
        with np.load(io.BytesIO(data), allow_pickle=False) as stored:
            arrays = dict(stored)
        stored_format = str(arrays["format"])
        version = int(arrays["version"])
    except SrnfError:
        raise
    except Exception as error:  # zipfile, zlib and numpy each have errors of their own
        raise SrnfError(damaged) from error
    if stored_format != f"srnf {kind}":
        raise SrnfError(damaged)
    if version > newest:
        raise SrnfError(f"'{path}' has {kind} format {version}, from a newer release. Update srnf to open it.")
    try:
        yield arrays
    except (KeyError, ValueError, IndexError, TypeError, RuntimeError) as error:
        raise SrnfError(damaged) from error
