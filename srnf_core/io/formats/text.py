"""What the text formats share."""

import re

import numpy as np

from ...mesh.model import Mesh, space_of
from ...support.storage import decode
from ...support.types import Floats

_RUNNING_ON = re.compile(r"\\\n(?=[ \t]*[-+.\d])")  # a name may end in a backslash, so only numbers run on


def lines_of(data: bytes) -> list[str]:
    """The lines that hold data, less their comments."""
    text = _RUNNING_ON.sub(" ", re.sub(r"#.*", "", decode(data)))
    return [line for line in map(str.strip, text.split("\n")) if line]


def verbatim(data: bytes) -> str:
    """With plain line ends. `encoded` gives names back byte for byte, whatever their code page."""
    if b"\0" in data:
        return decode(data)
    return re.sub(r"\r\n?", "\n", data.decode("utf-8-sig", "surrogateescape")).rstrip("\x1a")


def all_lines(data: bytes) -> list[str]:
    text = re.sub(r"(?m)(#.*)\\$", r"\1", verbatim(data))
    return _RUNNING_ON.sub(" ", text).removesuffix("\n").split("\n")


def words_of(line: str) -> list[str]:
    return line.partition("#")[0].split()


def points_of(rows: list[str]) -> Floats:
    """The first three numbers of each row; colours and normals may follow them."""
    words = [word for row in rows for word in row.replace(",", ".").split(None, 3)[:3]]
    if len(words) != 3 * len(rows):
        raise ValueError("a vertex has fewer than 3 coordinates")
    return np.array(words, float).reshape(-1, 3)


def point_lines(points: Floats, prefix: str = "") -> list[str]:
    return [f"{prefix}{x!r} {y!r} {z!r}" for x, y, z in points.tolist()]


def encoded(lines: list[str]) -> bytes:
    return "\n".join([*lines, ""]).encode(errors="surrogateescape")


def numbers_of(text: bytes) -> Floats:
    """Windows writes NaN and infinity in words of its own, such as -nan(ind) and 1.#QNAN."""
    return np.array(re.sub(rb"(?i)\S*(?:nan\(|\d\.#)\S*", b"nan", text).split(), float)


def space_note(mesh: Mesh) -> str:
    """Slicer looks for these words in a header, and without them takes a mesh for LPS."""
    return f"SPACE={space_of(mesh)}" if space_of(mesh) else ""
