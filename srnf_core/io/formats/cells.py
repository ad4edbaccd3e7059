"""What the formats with lists of cells, and with compressed arrays, share."""

import zlib

import numpy as np

from ...mesh.polygons import Polygons
from ...support.limits import MAX_FACES
from ...support.types import Ints

MAX_ARRAY_BYTES = 32 * MAX_FACES
_ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS


def cells_from_size_prefixes(values: Ints, count: int) -> Polygons:
    """Read `count` cells from a flat array in which each cell's size comes before its corners."""
    values = values.astype(np.int64)
    if count:
        stride = values[0] + 1
        if len(values) == count * stride and (values[::stride] == values[0]).all():
            return Polygons.from_rows(values.reshape(count, -1)[:, 1:])
    value_list = values.tolist()
    starts = []
    position = 0
    while position < len(value_list) and value_list[position] >= 0:
        starts.append(position)
        position += value_list[position] + 1
    if position != len(value_list) or len(starts) != count:
        raise ValueError("its cells do not add up to what its header says")
    return Polygons(values[starts], np.delete(values, starts))


def cells_from_offsets(ends: Ints, corners: Ints) -> Polygons:
    """Read cells from a flat array of their corners, and the (cells,) offsets in it at which they end."""
    sizes = np.diff(ends.astype(np.int64), prepend=0).astype(np.int64)
    if (sizes < 0).any() or sizes.sum() != len(corners):
        raise ValueError("the offsets of its cells do not fit their corners")
    return Polygons(sizes, corners)


def triangulate_strips(strips: Polygons) -> Polygons:
    """Return the triangles of triangle strips, less the degenerate ones that join two strips."""
    sizes, corners = strips
    strip_starts = np.cumsum(sizes) - sizes
    index_in_strip = np.arange(len(corners)) - np.repeat(strip_starts, sizes)
    last_corners = np.flatnonzero(index_in_strip >= 2)
    is_flipped = index_in_strip[last_corners] % 2
    faces = corners[np.column_stack([last_corners - 2 + is_flipped, last_corners - 1 - is_flipped, last_corners])]
    has_three_vertices = (faces != faces[:, [1, 2, 0]]).all(axis=1)
    return Polygons.from_rows(faces[has_three_vertices])


def concatenate_polygons(parts: list[Polygons]) -> Polygons:
    """Join any number of lists of polygons on the same vertices."""
    empty = np.empty(0, int)
    sizes = np.concatenate([empty, *(part.sizes for part in parts)])
    corners = np.concatenate([empty, *(part.corners for part in parts)])
    return Polygons(sizes, corners)


def decompress_zlib(data: bytes, max_bytes: int) -> bytes:
    """Decompress zlib or gzip data. A small file cannot unpack to more than `max_bytes`, or than the largest mesh."""
    decompressor = zlib.decompressobj(_ZLIB_OR_GZIP)
    try:
        result = decompressor.decompress(data, min(max_bytes, MAX_ARRAY_BYTES) + 1)
    except zlib.error as error:
        raise ValueError("its compressed data is damaged") from error
    if not decompressor.eof:
        raise ValueError("its compressed data is cut short, or unpacks to more than its header says or the limit")
    return result
