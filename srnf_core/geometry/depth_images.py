"""Depth buffers. Points are in pixels, with depth rising towards the viewer."""

import numpy as np
from scipy import ndimage

from ..support.types import Floats, Ints


def depth_image(points: Floats, faces: Ints, pixels: int) -> Floats:
    """The nearest depth at each pixel, or −inf."""
    corners = points[faces]
    low, high = (
        np.maximum(np.ceil(corners[..., :2].min(axis=1)), 0),
        np.minimum(np.floor(corners[..., :2].max(axis=1)), pixels - 1),
    )
    sides = np.maximum(high - low + 1, 0).astype(int)
    counts = sides.prod(axis=1)
    face = np.repeat(np.arange(len(faces)), counts)
    at = low[face] + np.column_stack(
        np.divmod(np.arange(len(face)) - (np.cumsum(counts) - counts)[face], sides[face, 1])
    )
    offsets = corners[face, :, :2] - at[:, None]
    following, last = np.roll(offsets, -1, axis=1), np.roll(offsets, -2, axis=1)
    weights = following[..., 0] * last[..., 1] - following[..., 1] * last[..., 0]
    weights /= weights.sum(axis=1, keepdims=True) + 1e-100
    inside, image = (weights > -1e-9).all(axis=1) & (weights.sum(axis=1) > 0.5), np.full((pixels, pixels), -np.inf)
    np.maximum.at(image, tuple(at[inside].astype(int).T), np.einsum("ij,ij->i", weights, corners[face, :, 2])[inside])
    return image


def looked_up(image: Floats, at: Floats) -> Floats:
    """(k, c) values of a (c, rows, columns) image at (k, 2) places."""
    return np.column_stack([ndimage.map_coordinates(layer, at.T, order=1, mode="nearest") for layer in image])
