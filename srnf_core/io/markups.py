"""The landmark files of 3D Slicer, which hold named points in space."""

import csv
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..mesh.model import Space, checked_floats
from ..support.errors import SrnfError
from ..support.storage import decode, read_bytes
from ..support.types import Floats, PathLike

_SPACES: dict[str, Space] = {"0": "RAS", "RAS": "RAS", "1": "LPS", "LPS": "LPS"}
_DEFAULT_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label"
_MILLIMETRES = {"nm": 1e-6, "um": 1e-3, "\u00b5m": 1e-3, "\u03bcm": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1000.0}
_UNPLACED_POSITION = [0.0, 0.0, 0.0]
_UNPLACED_STATUSES = "0", "1", "3"  # a point that is placed has 2


class Markups(NamedTuple):
    """The landmarks of one file."""

    labels: list[str]
    points: Floats  # (k, 3) positions in `space`, in millimetres
    placed: list[bool]  # a landmark that a specimen lacks keeps its row
    space: Space


class _ControlPoint(NamedTuple):
    label: str
    position: Any  # three numbers or their texts, or None if the point is not placed


def is_markups(path: PathLike) -> bool:
    """Tell whether a path has the extension of one of Slicer's landmark files."""
    return Path(path).suffix.lower() in (".fcsv", ".json")


def read_markups(path: PathLike) -> Markups:
    """Read the landmarks of an .fcsv or .mrk.json file, in the file's own coordinate system."""
    text = decode(read_bytes(path))
    parse = _parse_fcsv if Path(path).suffix.lower() == ".fcsv" else _parse_json
    try:
        control_points, system = parse(text)
        positions = [_UNPLACED_POSITION if point.position is None else point.position for point in control_points]
        points = np.array(positions, float).reshape(len(positions), 3)
    except (ValueError, KeyError, IndexError, TypeError, AttributeError, RecursionError, csv.Error) as error:
        raise SrnfError(
            f"'{path}' is not a whole point list of Slicer's ({str(error)[:80]}). Save it again."
        ) from error
    if system.upper() not in _SPACES:
        raise SrnfError(f"'{path}' has the coordinate system '{system}'. Save it in LPS or RAS.")
    if not control_points:
        raise SrnfError(f"'{path}' holds no landmarks. Place some, and save it again.")
    labels = [point.label for point in control_points]
    placed = [point.position is not None for point in control_points]
    return Markups(labels, checked_floats(points, f"'{path}'"), placed, _SPACES[system.upper()])


def _parse_fcsv(text: str) -> tuple[list[_ControlPoint], str]:
    """Return the points and the name of their coordinate system."""
    # A spreadsheet may have put quotes around the header's lines, and commas after them.
    lines = [line for line in text.split("\n") if line.strip(', \t"')]
    header = {}
    for line in lines:
        if setting := re.match(r'"?#\s*(\w+)\s*=(.*)', line):
            header[setting[1].lower()] = setting[2].strip(', \t"')
    columns = [name.strip(' "') for name in header.get("columns", _DEFAULT_COLUMNS).split(",")]
    data_lines = [line for line in lines if not line.lstrip('"').startswith("#")]

    control_points = []
    for cells in csv.reader(data_lines):
        row = dict(zip(columns, map(str.strip, cells), strict=False))
        position = [row[axis] for axis in "xyz"]
        # Slicer adds two columns without a heading, of which the first is the point's status.
        has_status = "desc" in row and len(cells) > len(columns)
        is_unplaced = not any(position) or (has_status and cells[len(columns)] in _UNPLACED_STATUSES)
        control_points.append(_ControlPoint(row.get("label", ""), None if is_unplaced else position))
    # Slicer reads a file with no version as one of Slicer 3, which knew only RAS.
    has_version = any("file version" in line for line in lines if line not in data_lines)
    return control_points, header.get("coordinatesystem", "LPS" if has_version else "RAS")


def _parse_json(text: str) -> tuple[list[_ControlPoint], str]:
    """Return the points and the name of their coordinate system."""
    systems = set()
    control_points = []
    for markup in json.loads(text)["markups"]:
        systems.add(markup.get("coordinateSystem", "LPS"))
        units = markup.get("coordinateUnits", "mm")
        unit = units if isinstance(units, str) else units[0]  # a code of UCUM, with its scheme and its meaning
        if unit not in _MILLIMETRES:
            raise ValueError(f"its unit '{unit}' is unknown")
        for point in markup.get("controlPoints", ()):
            is_placed = point.get("positionStatus", "defined") == "defined" and point.get("position")
            position = _MILLIMETRES[unit] * np.array(point["position"], float) if is_placed else None
            control_points.append(_ControlPoint(str(point.get("label", "")), position))
    return control_points, " and ".join(sorted(systems)) or "LPS"
