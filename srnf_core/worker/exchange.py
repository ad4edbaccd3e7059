"""The private temporary folder through which Blender and the worker talk."""

import os
import pickle
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..support.public import PACKAGE
from ..support.storage import atomic_write
from ..support.types import Floats


class Shelf(Sequence[Floats]):
    """A list of arrays on disk, so that neither process holds all the frames of a job."""

    def __init__(self, folder: Path) -> None:
        self._path_prefix = str(folder / os.urandom(6).hex())
        self._count = 0

    def append(self, array: Floats) -> None:
        """Write an array of any shape to a file of its own, as the list's last item."""
        with atomic_write(f"{self._path_prefix}-{self._count}") as file:
            np.save(file, array)
        self._count += 1

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> Floats:  # type: ignore[override]
        position = range(self._count)[index]  # as in a list, this counts back from the end or raises IndexError
        return np.load(f"{self._path_prefix}-{position}")


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        """The core has another name in each of the two processes."""
        _, core, submodule = module.rpartition("srnf_core")
        if core:
            module = PACKAGE + submodule
        return super().find_class(module, name)


class Exchange:
    """One job's folder. A message is a pickle in it, which replaces any earlier message of the same name."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def shelf(self) -> Shelf:
        """Make an empty list of arrays in the folder."""
        return Shelf(self.folder)

    def send(self, name: str, value: object) -> None:
        """Write a message for the other process, which sees all of it or none."""
        with atomic_write(self.folder / name) as file:
            pickle.dump(value, file, protocol=4)

    def receive(self, name: str) -> Any:
        """Read the latest message of this name without waiting, or return None if there is none."""
        try:
            with open(self.folder / name, "rb") as file:
                return _Unpickler(file).load()
        except OSError:
            return None
