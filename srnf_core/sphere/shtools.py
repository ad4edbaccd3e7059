"""To and from pyshtools, which is an extra."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..mesh.model import numbers
from ..support.errors import SrnfError, warn
from ..support.extras import extra
from ..support.storage import read_bytes, whole_file
from ..support.types import Floats

_CONVENTION = {"normalization": "ortho", "csphase": 1}


_MARK = b"# normalization ortho, csphase 1\n"
_NORMALIZATIONS = "4pi", "ortho", "schmidt", "unnorm"


def _three(items: Any) -> list[Any]:
    if not isinstance(items, list | tuple) or len(items) != 3:
        raise SrnfError("A surface has three sets of coefficients. Pass a list of three: for x, y and z.")
    return list(items)


def to_shcoeffs(coefficients: Floats, files: Any) -> list[Any]:
    make = extra("pyshtools", "shtools").SHCoeffs.from_array
    sets = [make(array.copy(), **_CONVENTION) for array in coefficients.transpose(2, 1, 3, 0)]
    for coordinate, path in zip(sets, [] if files is None else _three(files), strict=False):
        with tempfile.TemporaryDirectory() as folder, whole_file(path) as file:
            coordinate.to_file(str(Path(folder, "draft.txt")))
            file.write(_MARK + Path(folder, "draft.txt").read_bytes())
    return sets


def from_shcoeffs(coordinates: Any, normalization: str | None, csphase: int) -> Floats:
    if normalization not in (None, *_NORMALIZATIONS) or csphase not in (1, -1):
        raise SrnfError(f"Pass a 'normalization' among {', '.join(_NORMALIZATIONS)}, and a 'csphase' of 1 or -1.")
    kind = extra("pyshtools", "shtools").SHCoeffs
    sets = [
        item if isinstance(item, kind) else _read(kind, item, normalization, csphase) for item in _three(coordinates)
    ]
    degree = max(each.lmax for each in sets)
    arrays = [each.convert(kind="real", lmax=degree, **_CONVENTION).coeffs for each in sets]
    return np.ascontiguousarray(numbers(arrays, "The coefficients").transpose(3, 1, 0, 2))


def _read(kind: Any, path: Any, normalization: str | None, csphase: int) -> Any:
    # Read by us, since pyshtools would download a name that looks like an address.
    data, convention = read_bytes(path), {"normalization": normalization or "ortho", "csphase": csphase}
    if data.startswith(_MARK.strip()):
        convention = _CONVENTION
    elif normalization is None:
        warn(
            f"'{path}' does not say how it is normalised, and was read as 'ortho', as to_pyshtools writes. "
            f"If pyshtools "
            "wrote it with its default, the surface is 0.282 of its size: pass normalization='4pi'."
        )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "copy.txt").write_bytes(data)
        try:
            return kind.from_file(str(Path(folder, "copy.txt")), **convention)
        except (ValueError, RuntimeError, IndexError, OSError) as error:
            raise SrnfError(f"'{path}' is not a file of coefficients. Write it with to_pyshtools.") from error
