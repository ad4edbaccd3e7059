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
_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label"
_UNPLACED = [0.0, 0.0, 0.0]


class Markups(NamedTuple):
    labels: list[str]
    points: Floats
    placed: list[bool]  # a landmark that a specimen lacks keeps its row
    space: Space


def is_markups(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".fcsv", ".json")


def read_markups(path: PathLike) -> Markups:
    text = decode(read_bytes(path))
    try:
        rows, system = _from_table(text) if Path(path).suffix.lower() == ".fcsv" else _from_json(json.loads(text))
        points = np.array([_UNPLACED if point is None else point for _, point in rows], float).reshape(len(rows), 3)
    except (ValueError, KeyError, IndexError, TypeError, AttributeError, RecursionError, csv.Error) as error:
        raise SrnfError(
            f"'{path}' is not a whole point list of Slicer's ({str(error)[:80]}). Save it again."
        ) from error
    if system.upper() not in _SPACES:
        raise SrnfError(f"'{path}' has the coordinate system '{system}'. Save it in LPS or RAS.")
    if not rows:
        raise SrnfError(f"'{path}' holds no landmarks. Place some, and save it again.")
    labels, placed = [label for label, _ in rows], [point is not None for _, point in rows]
    return Markups(labels, checked_floats(points, f"'{path}'"), placed, _SPACES[system.upper()])


def _from_table(text: str) -> tuple[list[tuple[str, Any]], str]:
    """A spreadsheet may have put quotes around the header's lines, and commas after them."""
    lines = [line for line in text.split("\n") if line.strip(', \t"')]
    header = {
        found[1].lower(): found[2].strip(', \t"') for line in lines if (found := re.match(r'"?#\s*(\w+)\s*=(.*)', line))
    }
    columns, rows = [name.strip(' "') for name in header.get("columns", _COLUMNS).split(",")], list[tuple[str, Any]]()
    for cells in csv.reader(line for line in lines if not line.lstrip('"').startswith("#")):
        row = dict(zip(columns, map(str.strip, cells), strict=False))
        point = [row[axis] for axis in "xyz"]
        # Slicer adds two columns without a heading, of which the first is 2 for a point that is placed.
        is_placed = (
            any(point) and cells[len(columns) :][:1] not in (["0"], ["1"], ["3"]) if "desc" in row else any(point)
        )
        rows.append((row.get("label", ""), point if is_placed else None))
    return rows, header.get("coordinatesystem", "RAS")


def _from_json(document: Any) -> tuple[list[tuple[str, Any]], str]:
    systems = {markup.get("coordinateSystem", "LPS") for markup in document["markups"]}
    rows = [
        (str(each.get("label", "")), each["position"] if each.get("positionStatus", "defined") == "defined" else None)
        for markup in document["markups"]
        for each in markup.get("controlPoints", ())
    ]
    return rows, " and ".join(sorted(systems)) or "LPS"
