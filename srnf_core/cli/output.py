"""Where results go."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..io.files import FORMATS, save
from ..mesh.model import Mesh, with_vertices
from ..support.errors import SrnfError
from ..support.storage import write_arrays
from ..support.types import Floats


def identity(path: Path) -> object:
    """Two spellings of one file agree in this, also where the file system ignores case."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return os.path.abspath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(os.path.realpath(path))


def protect(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    taken = {identity(path) for path in inputs if path}
    for path in outputs:
        if path and identity(path) in taken:
            raise SrnfError(f"'{path}' is an input, and would be overwritten. Choose another output.")


def shape_paths(out: Path, names: Sequence[str], suffix: str) -> list[Path]:
    """One .npz, one mesh file or a numbered run of them, or a folder of files with these names."""
    if out.suffix.lower() == ".npz" or (out.suffix.lower() in FORMATS and len(names) == 1):
        return [out]
    if out.suffix.lower() in FORMATS:
        return [out.with_stem(f"{out.stem}-{number:03}") for number in range(len(names))]
    if len({name.casefold() for name in names}) < len(names):
        names = [f"{name}-{number:03}" for number, name in enumerate(names)]
    return [out / f"{name}.{suffix}" for name in names]


def write_shapes(paths: list[Path], mesh: Mesh, shapes: Floats) -> None:
    if paths[0].suffix.lower() == ".npz":
        write_arrays(paths[0], {"vertices": shapes, "faces": mesh.faces})
        return
    for path, shape in zip(paths, shapes, strict=True):
        save(path, with_vertices(mesh, shape))
