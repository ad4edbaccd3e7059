"""What the text formats share."""

import codecs
import re

import numpy as np

from ...mesh.model import Mesh, space_of
from ...support.storage import normalise_line_ends
from ...support.types import Floats

_CONTINUATION = re.compile(r"\\\n(?=[ \t]*[-+.\d])")  # a name may end in a backslash, so only numbers run on


def decode_keywords(data: bytes) -> str:
    """Decode a mesh file for its keywords and numbers, with plain line ends.

    Those are ASCII, so no code page needs detecting: only the width of a character matters.
    """
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    elif len(data) > 3 and (data[0] == data[2] == 0 or data[1] == data[3] == 0):
        text = data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
    return normalise_line_ends(text)


def decode_losslessly(data: bytes) -> str:
    """Decode a mesh file so that `encode_lines` gives its names back byte for byte, whatever their code page."""
    if b"\0" in data:
        return decode_keywords(data)
    return normalise_line_ends(data.decode("utf-8-sig", "surrogateescape"))


def data_lines(data: bytes) -> list[str]:
    """Return the stripped lines that hold data, less their comments. Continued lines are joined."""
    text = re.sub(r"#.*", "", decode_keywords(data))
    text = _CONTINUATION.sub(" ", text)
    return [line for line in map(str.strip, text.split("\n")) if line]


def all_lines(data: bytes) -> list[str]:
    """Return every line, with its comment, for writing again. Continued lines are joined."""
    text = re.sub(r"(?m)(#.*)\\$", r"\1", decode_losslessly(data))  # a comment does not continue
    text = _CONTINUATION.sub(" ", text)
    return text.removesuffix("\n").split("\n")


def encode_lines(lines: list[str]) -> bytes:
    """Join lines into the bytes of a file that ends with a newline."""
    return "\n".join([*lines, ""]).encode(errors="surrogateescape")


def split_words(line: str) -> list[str]:
    """Return the words of a line before its comment."""
    return line.partition("#")[0].split()


def parse_points(rows: list[str]) -> Floats:
    """Read the first three numbers of each row, as (rows, 3). Colours and normals may follow them."""
    words = []
    for row in rows:
        words += row.replace(",", ".").split(None, 3)[:3]
    if len(words) != 3 * len(rows):
        raise ValueError("a vertex has fewer than 3 coordinates")
    return np.array(words, float).reshape(-1, 3)


def format_points(points: Floats, prefix: str = "") -> list[str]:
    """Write each of (n, 3) points as a line after `prefix`, with all its digits."""
    return [f"{prefix}{x!r} {y!r} {z!r}" for x, y, z in points.tolist()]


def parse_numbers(text: bytes) -> Floats:
    """Read the numbers between white space, as a flat array of doubles."""
    # Windows writes NaN and infinity in words of its own, such as -nan(ind) and 1.#QNAN.
    text = re.sub(rb"(?i)\S*(?:nan\(|\d\.#)\S*", b"nan", text)
    return np.array(text.split(), float)


def space_note(mesh: Mesh) -> str:
    """Return the words for a header that name the mesh's coordinate system, or nothing if it has none.

    Slicer looks for these words, and without them takes a mesh for LPS.
    """
    space = space_of(mesh)
    return f"SPACE={space}" if space else ""
