"""Loading and saving meshes by their file extension."""

import os
import re
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from ..mesh.model import Mesh, Space, attach_source_file, checked_mesh, set_space, source_file_of
from ..support.errors import SrnfError, warn
from ..support.storage import atomic_write, read_bytes
from ..support.types import PathLike
from .formats import freesurfer, gifti, obj, off, ply, stl, vtk, vtp

FORMATS = {".obj": obj, ".ply": ply, ".off": off, ".stl": stl, ".vtk": vtk, ".vtp": vtp, ".gii": gifti}
FORMATS |= dict.fromkeys((".pial", ".white", ".inflated", ".surf"), freesurfer)
FORMAT_NAMES = "OBJ, PLY, OFF, STL, VTK, VTP, GIFTI or FreeSurfer"
_HEADER_BYTES = 1000  # that are searched for the coordinate system
_SCENE_FORMATS = ".glb", ".gltf", ".fbx", ".bvh", ".blend"
_PARSE_ERRORS = ValueError, IndexError, KeyError, OverflowError


def _check_is_path(path: PathLike) -> None:
    if not isinstance(path, str) and not hasattr(path, "__fspath__"):
        raise SrnfError(f"A {type(path).__name__} is not a path. Pass a file's name.")


def format_of(path: PathLike, data: bytes | None = None) -> ModuleType:
    """Return the module of `formats` for a file, or raise an `SrnfError`.

    FreeSurfer's surfaces have any extension. They are known by their `data`, and a new one by its hemisphere.
    """
    _check_is_path(path)
    suffix = Path(path).suffix.lower()
    if suffix in FORMATS:
        return FORMATS[suffix]
    if data is None and Path(path).name.startswith(("lh.", "rh.")):
        return freesurfer
    if data is not None and data.startswith(freesurfer.MAGIC):
        return freesurfer
    if suffix in _SCENE_FORMATS:
        raise SrnfError(
            f"'{path}' is a scene, which Blender reads. With the extension installed, run the job as "
            "'blender -c srnf JOB FILE... --out FILE', and see 'blender -c srnf --help'."
        )
    raise SrnfError(f"'{path}' is not an {FORMAT_NAMES} file. Use one of {', '.join(FORMATS)}.")


def is_mesh_file(path: Path) -> bool:
    """Tell whether a path has a mesh's extension, or is a file that starts as FreeSurfer's surfaces do."""
    if path.suffix.lower() in FORMATS:
        return True
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(freesurfer.MAGIC)) == freesurfer.MAGIC
    return False


def _read_space(reader: ModuleType, data: bytes) -> Space:
    if reader in (freesurfer, gifti):
        return "RAS"
    header = b"SPACE=" + vtp.read_space(data) if reader is vtp else data[:_HEADER_BYTES]
    if b"SPACE=RAS" in header:
        return "RAS"
    if b"SPACE=LPS" in header:
        return "LPS"
    return ""


def _describe_damage(error: Exception) -> str:
    """Our readers say what is wrong. The errors of numpy and Python speak of buffers and literals."""
    message = str(error)
    if not isinstance(error, ValueError) or "buffer" in message or "offset must" in message:
        return "it is cut short, or a count in it is wrong"
    if message.startswith(("could not convert", "invalid literal")):
        word = message.rpartition(": ")[2].removeprefix("b")
        return f"it has {word[:40]} in place of a number"
    return message[:160]


def load(path: PathLike) -> Mesh:
    """Read a mesh from a file.

    Parameters
    ----------
    path : an OBJ, PLY, OFF, STL, VTK, VTP, GIFTI or FreeSurfer file. Its extension gives the format.

    Returns
    -------
    The mesh, named after the file. Its (n, 3) vertices are in the file's order and units, and its polygons are cut
    into (m, 3) triangles.
    """
    _check_is_path(path)
    data = read_bytes(path)
    name = Path(path).name
    reader = format_of(path, data)
    try:
        vertices, polygons = reader.read(data, f"'{name}'")
        space = _read_space(reader, data)
    except _PARSE_ERRORS as error:
        kind = "FreeSurfer" if reader is freesurfer else Path(path).suffix[1:].upper()
        raise SrnfError(f"'{path}' is not a whole {kind} file: {_describe_damage(error)}. Export it again.") from error
    mesh = set_space(Mesh(vertices, polygons, name=name), space)
    if reader.has_extra_data(data):
        return attach_source_file(mesh, data, Path(path).resolve().parent / name)
    return mesh


def save(path: PathLike, mesh: Mesh) -> None:
    """Write a mesh to a file, whole or not at all.

    Parameters
    ----------
    path : the file to write. Its extension gives the format, and missing folders are made.
    mesh : the mesh. In the format that it was loaded from, it keeps that file's other data, such as UVs and colours.
    """
    writer = format_of(path)
    data = _serialise(checked_mesh(mesh, "mesh"), writer, path)
    with atomic_write(path) as file:
        file.write(data)


def _serialise(mesh: Mesh, writer: ModuleType, path: PathLike) -> bytes:
    original = source_file_of(mesh)
    if not original:
        return writer.write(mesh)
    original_data, original_path = original
    if format_of(original_path, original_data) is not writer:
        return writer.write(mesh)
    try:
        return _relink_materials(writer.rewrite(original_data, mesh), original_path, Path(path))
    except _PARSE_ERRORS as error:
        damage = _describe_damage(error)
        warn(f"'{path}' holds the surface alone, because the rest of '{original_path}' is damaged: {damage}.")
        return writer.write(mesh)


def _relink_materials(data: bytes, original_path: Path, new_path: Path) -> bytes:
    """Materials and textures stay beside the original, so the new file needs the relative path to them."""

    def relink(line: re.Match[bytes]) -> bytes:
        keyword, name = line.groups()
        with suppress(OSError, ValueError):
            linked_file = original_path.parent / os.fsdecode(name)
            if linked_file.is_file():
                relative_path = Path(os.path.relpath(linked_file, new_path.resolve().parent))
                return keyword + os.fsencode(relative_path.as_posix())
        return line[0]

    return re.sub(rb"(?m)^(mtllib +|comment TextureFile +)([^\r\n]*\S)", relink, data)
