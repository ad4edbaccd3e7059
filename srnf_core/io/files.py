"""Loading and saving meshes by their file extension."""

import os
import re
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from ..mesh.model import Mesh, Space, attach_source_file, checked_mesh, set_space, source_file_of
from ..support.errors import SrnfError, warn
from ..support.storage import read_bytes, whole_file
from ..support.types import PathLike
from .formats import freesurfer, gifti, obj, off, ply, stl, vtk, vtp

FORMATS = {".obj": obj, ".ply": ply, ".off": off, ".stl": stl, ".vtk": vtk, ".vtp": vtp, ".gii": gifti}
FORMATS |= dict.fromkeys((".pial", ".white", ".inflated", ".surf"), freesurfer)
FORMAT_NAMES = "OBJ, PLY, OFF, STL, VTK, VTP, GIFTI or FreeSurfer"
_HEADER = 1000  # bytes


def _check_is_path(path: PathLike) -> None:
    if not isinstance(path, str) and not hasattr(path, "__fspath__"):
        raise SrnfError(f"A {type(path).__name__} is not a path. Pass a file's name.")


def format_of(path: PathLike, data: bytes | None = None) -> ModuleType:
    """FreeSurfer's surfaces have any ending. They are known by their `data`, and a new one by its hemisphere."""
    _check_is_path(path)
    if known := FORMATS.get(Path(path).suffix.lower()):
        return known
    if Path(path).name.startswith(("lh.", "rh.")) if data is None else data.startswith(freesurfer.MAGIC):
        return freesurfer
    raise SrnfError(f"'{path}' is not an {FORMAT_NAMES} file. Use one of {', '.join(FORMATS)}.")


def is_mesh_file(path: Path) -> bool:
    with suppress(OSError, ValueError):
        if path.suffix.lower() not in FORMATS and path.is_file():
            with path.open("rb") as file:
                return file.read(len(freesurfer.MAGIC)) == freesurfer.MAGIC
    return path.suffix.lower() in FORMATS


def _space(reader: ModuleType, data: bytes) -> Space:
    if reader in (freesurfer, gifti):
        return "RAS"
    header = b"SPACE=" + vtp.stored_space(data) if reader is vtp else data[:_HEADER]
    return "RAS" if b"SPACE=RAS" in header else "LPS" if b"SPACE=LPS" in header else ""


def _cause(error: Exception) -> str:
    """Our readers say what is wrong. The errors of numpy and Python speak of buffers and literals."""
    text = str(error)
    if not isinstance(error, ValueError) or "buffer" in text or "offset must" in text:
        return "it is cut short, or a count in it is wrong"
    if text.startswith(("could not convert", "invalid literal")):
        return f"it has {text.rpartition(': ')[2].removeprefix('b')[:40]} in place of a number"
    return text[:160]


def load(path: PathLike) -> Mesh:
    """Read a mesh, with its vertices in the file's order. The extension gives the format."""
    _check_is_path(path)
    data, name = read_bytes(path), Path(path).name
    reader = format_of(path, data)
    try:
        vertices, polygons = reader.read(data, f"'{name}'")
        space = _space(reader, data)
    except (ValueError, IndexError, KeyError, OverflowError) as error:
        kind = "FreeSurfer" if reader is freesurfer else Path(path).suffix[1:].upper()
        raise SrnfError(f"'{path}' is not a whole {kind} file: {_cause(error)}. Export it again.") from error
    mesh = set_space(Mesh(vertices, polygons, name=name), space)
    return attach_source_file(mesh, data, Path(path).resolve().parent / name) if reader.is_dressed(data) else mesh


def save(path: PathLike, mesh: Mesh) -> None:
    """Write a mesh, whole or not at all. In the format that it was loaded from, it keeps that file's other data."""
    writer, dressing = format_of(path), source_file_of(mesh := checked_mesh(mesh, "mesh"))
    if dressing and format_of(dressing[1], dressing[0]) is writer:
        try:
            data = _relinked(writer.rewrite(dressing[0], mesh), dressing[1], Path(path))
        except (ValueError, IndexError, KeyError, OverflowError) as error:
            warn(f"'{path}' holds the surface alone, because the rest of '{dressing[1]}' is damaged: {_cause(error)}.")
            data = writer.write(mesh)
    else:
        data = writer.write(mesh)
    with whole_file(path) as file:
        file.write(data)


def _relinked(data: bytes, original: Path, path: Path) -> bytes:
    """Materials and textures stay beside the original, so the new file needs the way there."""

    def seen_from_there(line: re.Match[bytes]) -> bytes:
        with suppress(OSError, ValueError):
            if (linked := original.parent / os.fsdecode(line[2])).is_file():
                return line[1] + os.fsencode(Path(os.path.relpath(linked, path.resolve().parent)).as_posix())
        return line[0]

    return re.sub(rb"(?m)^(mtllib +|comment TextureFile +)([^\r\n]*\S)", seen_from_there, data)
