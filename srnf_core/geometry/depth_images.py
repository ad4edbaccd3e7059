"""Depth buffers. Points are in pixels, with depth rising towards the viewer."""

import numpy as np
from scipy import ndimage

from ..support.types import Floats, Ints


def depth_image(points: Floats, faces: Ints, pixels: int) -> Floats:
    """The nearest depth at each pixel, or −inf."""
    corners = np.ascontiguousarray(points.T)[:, faces.T]  # (axis, corner, face)
    low, high = np.ceil(corners[:2].min(axis=1)).clip(0), np.floor(corners[:2].max(axis=1)).clip(max=pixels - 1)
    along, across = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    areas, sides = along[0] * across[1] - along[1] * across[0], (high - low + 1).clip(0).astype(int)
    counts = sides[0] * sides[1] * (np.abs(areas) > 1e-100)
    face = np.repeat(np.arange(len(faces)), counts)
    at = low.take(face, 1) + np.divmod(np.arange(len(face)) - (np.cumsum(counts) - counts)[face], sides[1, face])
    first, along, across = corners[:, 0].take(face, 1), along.take(face, 1), across.take(face, 1)
    x, y = (at - first[:2]) / areas[face]
    second, third = x * across[1] - y * across[0], y * along[0] - x * along[1]
    inside = np.minimum(np.minimum(second, third), 1 - second - third) > -1e-9
    image, depths = np.full(pixels**2, -np.inf), first[2] + second * along[2] + third * across[2]
    np.maximum.at(image, (at[0] * pixels + at[1])[inside].astype(int), depths[inside])
    return image.reshape(pixels, pixels)


def looked_up(image: Floats, at: Floats) -> Floats:
    """(k, c) values of a (c, rows, columns) image at (k, 2) places."""
    return np.column_stack([ndimage.map_coordinates(layer, at.T, order=1, mode="nearest") for layer in image])
