"""What the formats with lists of cells, and with compressed arrays, share."""

import zlib

import numpy as np

from ...mesh.polygons import Polygons
from ...support.limits import MAX_FACES
from ...support.types import Ints

LARGEST_ARRAY = 32 * MAX_FACES  # bytes


def counted(values: Ints, count: int) -> Polygons:
    """From a run in which each cell's size comes before its corners."""
    values = values.astype(np.int64)
    if count and len(values) == count * (values[0] + 1) and (values[:: values[0] + 1] == values[0]).all():
        return Polygons.from_rows(values.reshape(count, -1)[:, 1:])
    starts, at, listed = [], 0, values.tolist()
    while at < len(listed) and listed[at] >= 0:
        starts.append(at)
        at += listed[at] + 1
    if at != len(listed) or len(starts) != count:
        raise ValueError("its cells do not add up to what its header says")
    return Polygons(values[starts], np.delete(values, starts))


def ending_at(ends: Ints, corners: Ints) -> Polygons:
    sizes = np.diff(ends.astype(np.int64), prepend=0).astype(np.int64)
    if (sizes < 0).any() or sizes.sum() != len(corners):
        raise ValueError("the offsets of its cells do not fit their corners")
    return Polygons(sizes, corners)


def unstripped(strips: Polygons) -> Polygons:
    """The triangles of triangle strips, less the flat ones that join two strips."""
    sizes, corners = strips
    place = np.arange(len(corners)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    last = np.flatnonzero(place >= 2)
    odd = place[last] % 2
    faces = corners[np.column_stack([last - 2 + odd, last - 1 - odd, last])]
    return Polygons.from_rows(faces[(faces != faces[:, [1, 2, 0]]).all(axis=1)])


def joined(parts: list[Polygons]) -> Polygons:
    return Polygons(*map(np.concatenate, zip(Polygons(*np.empty((2, 0), int)), *parts, strict=True)))


def inflated(data: bytes, most: int = LARGEST_ARRAY) -> bytes:
    """A small file cannot unpack to more than the largest mesh."""
    unpacker = zlib.decompressobj(32 + zlib.MAX_WBITS)
    try:
        result = unpacker.decompress(data, min(most, LARGEST_ARRAY) + 1)
    except zlib.error as error:
        raise ValueError("its compressed data is damaged") from error
    if not unpacker.eof:
        raise ValueError("its compressed data is cut short, or unpacks to more than its header says or the limit")
    return result
