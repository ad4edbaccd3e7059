"""Finished pairs on disk, so that an interrupted run resumes. They are found by the meshes' content."""

import hashlib
import io
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..mesh.model import Mesh
from ..support.errors import SrnfError
from ..support.storage import read_bytes, whole_file
from ..support.types import Floats, PathLike

# Raise this when registration or the distance changes, so that old results are not mixed with new.
_RECIPE = b"4"


def digest(mesh: Mesh) -> str:
    return hashlib.sha256(_RECIPE + mesh.vertices.tobytes() + mesh.faces.tobytes()).hexdigest()[:24]


class Cache:
    """With no folder it keeps nothing."""

    def __init__(self, folder: PathLike | None) -> None:
        self._folder = None if folder is None else Path(folder)

    def distances(self) -> dict[frozenset[str], float]:
        known = {}
        for path in self._folder.glob("distances-*.txt") if self._folder else ():
            with suppress(SrnfError, ValueError):
                for first, second, value in map(str.split, read_bytes(path).decode().splitlines()):
                    known[frozenset((first, second))] = float(value)
        return known

    def add_distances(self, rows: list[tuple[str, str, float]]) -> None:
        if self._folder:
            text = "".join(f"{first} {second} {value!r}\n" for first, second, value in rows).encode()
            with whole_file(self._folder / f"distances-{hashlib.sha256(text).hexdigest()[:16]}.txt") as file:
                file.write(text)

    def points(self, first: str, second: str) -> Floats | None:
        if self._folder:
            with suppress(SrnfError, ValueError, EOFError):
                return np.load(io.BytesIO(read_bytes(self._folder / f"{first}-{second}.npy")))
        return None

    def add_points(self, first: str, second: str, points: Floats) -> None:
        if self._folder:
            with whole_file(self._folder / f"{first}-{second}.npy") as file:
                np.save(file, points)
