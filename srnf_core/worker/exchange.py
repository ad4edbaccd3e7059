"""The folder through which Blender and the worker talk. It needs numpy alone."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from .._storage import whole_file
from .._types import Floats, Ints

Polygons = tuple[Ints, Ints]


class Exchange:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, name: str) -> Path:
        return self.folder / name

    def has(self, name: str) -> bool:
        return self.path(name).exists()

    def put(self, name: str, array: Floats) -> None:
        with whole_file(self.path(name)) as file:
            np.save(file, array)

    def get(self, name: str) -> Floats:
        return np.load(self.path(name))

    def optional(self, name: str) -> Floats | None:
        return self.get(name) if self.has(name) else None

    def put_bytes(self, name: str, data: bytes) -> None:
        with whole_file(self.path(name)) as file:
            file.write(data)

    def tell(self, name: str, value: object) -> None:
        self.put_bytes(name, json.dumps(value).encode())

    def hear(self, name: str) -> Any:
        """What was told, or None if nothing was."""
        try:
            return json.loads(self.path(name).read_bytes())
        except OSError:
            return None

    def put_mesh(self, tag: str, name: str, points: Floats, polygons: Polygons) -> None:
        self.tell(f"{tag}.name", name)
        for part, array in zip(("points", "sizes", "corners"), (points, *polygons), strict=True):
            self.put(f"{tag}.{part}", array)
