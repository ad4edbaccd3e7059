"""Finished pairs on disk, so that an interrupted run resumes. They are found by the meshes' content."""

import hashlib
import io
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..mesh.model import Mesh
from ..support.errors import SrnfError
from ..support.storage import atomic_write, read_bytes
from ..support.types import Array, PathLike

# Raise this when registration or the distance changes, so that old results are not mixed with new.
_ALGORITHM_VERSION = b"4"


def mesh_key(mesh: Mesh) -> str:
    """Return a hash of the mesh's vertices and faces, under which its results are cached."""
    return hashlib.sha256(_ALGORITHM_VERSION + mesh.vertices.tobytes() + mesh.faces.tobytes()).hexdigest()[:24]


class Cache:
    """Results for pairs of keys, in a folder. With no folder it keeps nothing. A damaged file counts as missing."""

    def __init__(self, folder: PathLike | None) -> None:
        self._folder = None if folder is None else Path(folder)

    def load_distances(self) -> dict[frozenset[str], float]:
        """Return every stored distance, by the keys of its two meshes."""
        if self._folder is None:
            return {}
        distances = {}
        for path in self._folder.glob("distances-*.txt"):
            with suppress(SrnfError, ValueError):
                for line in read_bytes(path).decode().splitlines():
                    first_key, second_key, distance = line.split()
                    distances[frozenset((first_key, second_key))] = float(distance)
        return distances

    def save_distances(self, rows: list[tuple[str, str, float]]) -> None:
        """Store rows of two keys and a distance, in a new file."""
        if self._folder is None:
            return
        text = "".join(f"{first_key} {second_key} {distance!r}\n" for first_key, second_key, distance in rows).encode()
        with atomic_write(self._folder / f"distances-{hashlib.sha256(text).hexdigest()[:16]}.txt") as file:
            file.write(text)

    def load_array(self, first_key: str, second_key: str) -> Array | None:
        """Return the array that is stored for this ordered pair of keys, if there is one."""
        if self._folder is None:
            return None
        try:
            return np.load(io.BytesIO(read_bytes(self._folder / f"{first_key}-{second_key}.npy")))
        except (SrnfError, ValueError, EOFError):
            return None

    def save_array(self, first_key: str, second_key: str, array: Array) -> None:
        """Store an array of any shape for this ordered pair of keys."""
        if self._folder is None:
            return
        with atomic_write(self._folder / f"{first_key}-{second_key}.npy") as file:
            np.save(file, array)
