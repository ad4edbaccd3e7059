"""The private temporary folder through which Blender and the worker talk."""

import os
import pickle
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..support.public import PACKAGE
from ..support.storage import whole_file
from ..support.types import Floats


class Shelf(Sequence[Floats]):
    """A list of arrays on disk, so that neither process holds all the frames of a job."""

    def __init__(self, folder: Path) -> None:
        self._stem, self._count = str(folder / os.urandom(6).hex()), 0

    def append(self, array: Floats) -> None:
        with whole_file(f"{self._stem}-{self._count}") as file:
            np.save(file, array)
        self._count += 1

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> Floats:  # type: ignore[override]
        return np.load(f"{self._stem}-{range(self._count)[index]}")


class _Reader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        """The core has another name in each of the two processes."""
        _, found, inside = module.rpartition("srnf_core")
        return super().find_class(PACKAGE + inside if found else module, name)


class Exchange:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def shelf(self) -> Shelf:
        return Shelf(self.folder)

    def tell(self, name: str, value: object) -> None:
        with whole_file(self.folder / name) as file:
            pickle.dump(value, file, protocol=4)

    def hear(self, name: str) -> Any:
        """What was told, or None if nothing was."""
        try:
            with open(self.folder / name, "rb") as file:
                return _Reader(file).load()
        except OSError:
            return None
