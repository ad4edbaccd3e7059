"""Loading and saving meshes by their file extension."""

from pathlib import Path
from types import ModuleType

from ..support.errors import SrnfError
from ..support.storage import read_bytes, whole_file
from ..support.types import PathLike
from .formats import obj, off, ply, stl
from .model import Mesh, checked_mesh

FORMATS = {".obj": obj, ".ply": ply, ".off": off, ".stl": stl}


def format_of(path: PathLike) -> ModuleType:
    if not isinstance(path, str) and not hasattr(path, "__fspath__"):
        raise SrnfError(f"A {type(path).__name__} is not a path. Pass a file's name.")
    suffix = Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise SrnfError(f"'{path}' is not an OBJ, PLY, OFF or STL file. Use one of those formats.")
    return FORMATS[suffix]


def load(path: PathLike) -> Mesh:
    """Read an OBJ, PLY, OFF or STL file, with its vertices in the file's order."""
    reader = format_of(path)
    data, name = read_bytes(path), Path(path).name
    try:
        vertices, polygons = reader.read(data, f"'{name}'")
    except (ValueError, IndexError, KeyError, OverflowError) as error:
        kind = Path(path).suffix[1:].upper()
        raise SrnfError(f"'{path}' is not a whole {kind} file ({str(error)[:120]}). Export it again.") from error
    return Mesh(vertices, polygons, name=name)


def save(path: PathLike, mesh: Mesh) -> None:
    """Write an OBJ, PLY, OFF or STL file, whole or not at all. All but STL keep vertex order and polygons."""
    data = format_of(path).write(checked_mesh(mesh, "mesh"))
    with whole_file(path) as file:
        file.write(data)
