"""Depth buffers. Points are in pixels, with depth rising towards the viewer."""

import numpy as np
from scipy import ndimage

from ..support.types import Floats, Ints


def rasterise(points: Floats, faces: Ints, pixels: int) -> tuple[Ints, Ints, Floats]:
    """Cut triangles into fragments, one for each pixel of a square image that each covers.

    Parameters
    ----------
    points : (n, 3) row, column and depth of each vertex, in pixels.
    faces : (m, 3) vertex indices.
    pixels : the side of the image.

    Returns
    -------
    faces, pixels, depths : (k,) each fragment's face, the flat index of its pixel, and its depth.
    """
    corners = np.ascontiguousarray(points.T)[:, faces.T]  # (axis, corner, face)
    edge_u = corners[:, 1] - corners[:, 0]
    edge_v = corners[:, 2] - corners[:, 0]
    determinants = edge_u[0] * edge_v[1] - edge_u[1] * edge_v[0]

    # Each pixel of each face's bounding box is a fragment.
    box_min = np.ceil(corners[:2].min(axis=1)).clip(0)
    box_max = np.floor(corners[:2].max(axis=1)).clip(max=pixels - 1)
    box_size = (box_max - box_min + 1).clip(0).astype(int)
    fragment_counts = np.where(np.abs(determinants) > 1e-100, box_size[0] * box_size[1], 0)
    first_fragment = np.cumsum(fragment_counts) - fragment_counts
    face = np.repeat(np.arange(len(faces)), fragment_counts)
    pixel = box_min.take(face, 1) + np.divmod(np.arange(len(face)) - first_fragment[face], box_size[1, face])

    # The barycentric coordinates u and v say which fragments are inside their face, and how deep.
    origin = corners[:, 0].take(face, 1)
    edge_u = edge_u.take(face, 1)
    edge_v = edge_v.take(face, 1)
    x, y = (pixel - origin[:2]) / determinants[face]
    u = x * edge_v[1] - y * edge_v[0]
    v = y * edge_u[0] - x * edge_u[1]
    inside = np.minimum(np.minimum(u, v), 1 - u - v) > -1e-9
    depths = origin[2] + u * edge_u[2] + v * edge_v[2]
    return face[inside], (pixel[0] * pixels + pixel[1])[inside].astype(int), depths[inside]


def depth_image(points: Floats, faces: Ints, pixels: int) -> Floats:
    """Return the (pixels, pixels) nearest depths of the mesh that `rasterise` takes, with −inf where it is absent."""
    _, pixel, depths = rasterise(points, faces, pixels)
    image = np.full(pixels**2, -np.inf)
    np.maximum.at(image, pixel, depths)
    return image.reshape(pixels, pixels)


def sample_bilinear(image: Floats, positions: Floats) -> Floats:
    """Sample an image bilinearly. Beyond its border, the nearest pixel counts.

    Parameters
    ----------
    image : (channels, rows, columns) values.
    positions : (k, 2) rows and columns, in pixels.

    Returns
    -------
    samples : (k, channels) values.
    """
    samples = [ndimage.map_coordinates(channel, positions.T, order=1, mode="nearest") for channel in image]
    return np.column_stack(samples)
