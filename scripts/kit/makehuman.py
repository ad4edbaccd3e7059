"""MakeHuman's bodies, and its own fit of each garment to them, from clones of mpfb2 and makehuman-assets."""

import gzip
from functools import cache
from pathlib import Path

import numpy as np

import srnf_core as srnf
from kit.characters import Array
from srnf_core.geometry.topology import submesh

_SKIN = 13_380  # vertices; the others are helpers that clothes are fitted to
_UPRIGHT = 0.1 * np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])  # from decimetres with y up


@cache
def _base(clones: Path) -> srnf.Mesh:
    return srnf.load(clones / "mpfb2/src/mpfb/data/3dobjs/base.obj")


def shape(clones: Path, build: str) -> Array:
    """A build is such as "caucasian female-young averagemuscle-maxweight"."""
    race, age, body = build.split()
    points = _base(clones).vertices.copy()
    for name in (f"{race}-{age}", f"universal-{age}-{body}"):
        lines = gzip.decompress((clones / f"mpfb2/src/mpfb/data/targets/macrodetails/{name}.target.gz").read_bytes())
        rows = np.array([line.split() for line in lines.decode().splitlines() if line[:1].isdigit()], float).reshape(
            -1, 4
        )
        points[rows[:, 0].astype(int)] += rows[:, 1:]
    return points


def fitted(clones: Path, asset: str, points: Array) -> srnf.Mesh:
    """An asset such as "clothes/shoes01" on a shape; or with no name the skin itself. In metres, with z up."""
    if not asset:
        skin = np.arange(len(points)) < _SKIN
        return srnf.Mesh(points[skin] @ _UPRIGHT, submesh(_base(clones).faces, skin)[0], name="body")
    folder = clones / "makehuman-assets/base" / asset
    words = [
        line.split()
        for line in min([*folder.glob("*.mhclo"), *folder.glob("*.proxy")]).read_text().splitlines()
        if line.strip()
    ]
    fields, rows = {line[0]: line[1:] for line in words}, []
    for line in words[[line[0] for line in words].index("verts") + 1 :]:
        if line[0] == "delete_verts":
            break
        if line[0].isdigit():
            rows.append(line if len(line) == 9 else [*line[:1] * 3, "1", *"00000"])
    table, scales = np.array(rows, float), [fields.get(f"{axis}_scale") for axis in "xyz"]
    scale = [
        abs(points[int(own[0]), axis] - points[int(own[1]), axis]) / float(own[2]) if own else 1
        for axis, own in enumerate(scales)
    ]
    vertices = np.einsum("nk,nki->ni", table[:, 3:6], points[table[:, :3].astype(int)]) + table[:, 6:] * scale
    return srnf.Mesh(vertices @ _UPRIGHT, srnf.load(folder / fields["obj_file"][0]).faces, name=folder.name)
