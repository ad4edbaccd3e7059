"""Where results go."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..io.files import FORMATS, save
from ..mesh.model import Mesh, with_vertices
from ..support.errors import SrnfError
from ..support.storage import write_arrays
from ..support.types import Floats

FORMAT_CHOICES = [suffix[1:] for suffix in FORMATS]


def file_identity(path: Path) -> object:
    """Return a key in which all spellings of one file agree, also where the file system ignores case."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return os.path.abspath(path)
    if status.st_ino:
        return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def refuse_overwriting(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Raise an `SrnfError` if an output is one of the inputs. None stands for an option that was not given."""
    input_identities = {file_identity(path) for path in inputs if path}
    for path in outputs:
        if path and file_identity(path) in input_identities:
            raise SrnfError(f"'{path}' is an input, and would be overwritten. Choose another output.")


def shape_paths(out: Path, names: Sequence[str], suffix: str) -> list[Path]:
    """Choose the files for a command's shapes.

    Parameters
    ----------
    out : an .npz file for all shapes, a mesh file that is numbered if there are several, or a folder.
    names : one for each shape, for the files in a folder. They are numbered if two are alike.
    suffix : the extension of the files in a folder, without its dot.

    Returns
    -------
    A path for each shape, or the one .npz file.
    """
    is_mesh_file = out.suffix.lower() in FORMATS
    if out.suffix.lower() == ".npz" or (is_mesh_file and len(names) == 1):
        return [out]
    if is_mesh_file:
        return [out.with_stem(f"{out.stem}-{number:03}") for number in range(len(names))]
    if len({name.casefold() for name in names}) < len(names):
        names = [f"{name}-{number:03}" for number, name in enumerate(names)]
    return [out / f"{name}.{suffix}" for name in names]


def write_shapes(paths: list[Path], mesh: Mesh, shapes: Floats) -> None:
    """Write shapes of one mesh.

    Parameters
    ----------
    paths : the result of `shape_paths`.
    mesh : gives the faces, and any other data of its file.
    shapes : (k, n, 3) positions of its vertices.
    """
    if paths[0].suffix.lower() == ".npz":
        write_arrays(paths[0], {"vertices": shapes, "faces": mesh.faces})
        return
    for path, shape in zip(paths, shapes, strict=True):
        save(path, with_vertices(mesh, shape))
