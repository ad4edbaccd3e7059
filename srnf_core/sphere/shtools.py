"""Conversion to and from pyshtools, which is an extra."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..mesh.model import checked_floats
from ..support.errors import SrnfError, warn
from ..support.extras import extra
from ..support.storage import atomic_write, read_bytes
from ..support.types import Floats, PathLike

_CONVENTION = {"normalization": "ortho", "csphase": 1}
_HEADER = b"# normalization ortho, csphase 1\n"
_NORMALIZATIONS = "4pi", "ortho", "schmidt", "unnorm"


def to_shcoeffs(coefficients: Floats, files: Any) -> list[Any]:
    """Convert a surface's harmonics to pyshtools' objects.

    Parameters
    ----------
    coefficients : (L + 1, 2, 3, L + 1).
    files : three paths to write them to as well, or None.

    Returns
    -------
    Three `SHCoeffs`, for x, y and z.
    """
    shcoeffs = extra("pyshtools", "shtools").SHCoeffs
    coordinates = [shcoeffs.from_array(array.copy(), **_CONVENTION) for array in coefficients.transpose(2, 1, 3, 0)]
    if files is not None:
        for coordinate, path in zip(coordinates, _checked_triple(files), strict=True):
            _write_file(coordinate, path)
    return coordinates


def from_shcoeffs(coordinates: Any, normalization: str | None, csphase: int) -> Floats:
    """Convert pyshtools' objects or files to a surface's harmonics.

    Parameters
    ----------
    coordinates : three `SHCoeffs` or paths, for x, y and z.
    normalization, csphase : pyshtools' convention, for files that do not have our header.

    Returns
    -------
    (L + 1, 2, 3, L + 1) coefficients, where L is the highest of the three degrees.
    """
    if normalization not in (None, *_NORMALIZATIONS) or csphase not in (1, -1):
        raise SrnfError(f"Pass a 'normalization' among {', '.join(_NORMALIZATIONS)}, and a 'csphase' of 1 or -1.")
    shcoeffs = extra("pyshtools", "shtools").SHCoeffs
    expansions = [
        item if isinstance(item, shcoeffs) else _read_file(shcoeffs, item, normalization, csphase)
        for item in _checked_triple(coordinates)
    ]
    degree = max(expansion.lmax for expansion in expansions)
    arrays = [expansion.convert(kind="real", lmax=degree, **_CONVENTION).coeffs for expansion in expansions]
    return np.ascontiguousarray(checked_floats(arrays, "The coefficients").transpose(3, 1, 0, 2))


def _checked_triple(items: Any) -> list[Any]:
    if not isinstance(items, list | tuple) or len(items) != 3:
        raise SrnfError("A surface has three sets of coefficients. Pass a list of three: for x, y and z.")
    return list(items)


def _write_file(coordinate: Any, path: PathLike) -> None:
    with tempfile.TemporaryDirectory() as folder, atomic_write(path) as file:
        draft = Path(folder, "draft.txt")
        coordinate.to_file(str(draft))
        file.write(_HEADER + draft.read_bytes())


def _read_file(shcoeffs: Any, path: PathLike, normalization: str | None, csphase: int) -> Any:
    # pyshtools gets a copy, since it would download a name that looks like an address.
    data = read_bytes(path)
    convention = {"normalization": normalization or "ortho", "csphase": csphase}
    if data.startswith(_HEADER.strip()):
        convention = _CONVENTION
    elif normalization is None:
        warn(
            f"'{path}' does not say how it is normalised, and was read as 'ortho', as to_pyshtools writes. "
            "If pyshtools wrote it with its default, the surface is 0.282 of its size: pass normalization='4pi'."
        )
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.txt")
        copy.write_bytes(data)
        try:
            return shcoeffs.from_file(str(copy), **convention)
        except (ValueError, RuntimeError, IndexError, OSError) as error:
            raise SrnfError(f"'{path}' is not a file of coefficients. Write it with to_pyshtools.") from error
