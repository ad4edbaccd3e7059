"""Points on what can be seen of a mesh, so that inner surfaces and flipped faces mislead nobody."""

from typing import NamedTuple

import numpy as np

from ...geometry.closest_points import SurfacePoints
from ...geometry.measures import area_normals, lengths, unit
from ...geometry.sampling import systematic_sample
from ...support.types import Floats, Ints

_SAMPLES = 8000  # points over all faces, hidden ones too
_PIXEL_SIZE = 2.0  # spacings of those points: smaller pixels leave holes in a view
_MAX_PIXELS = 500  # across a view
_DEPTH_BIAS = 0.8  # pixels behind the nearest point within which another still shows
_MIN_EXPOSURE = 0.8  # sum of the cosines of the views that see a point; an open plain has 3
_FLIP_RATIO = 1.3  # a normal is flipped where the back is this many times as exposed as the front
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_PLASTIC_RATIO = 1.324717957244746  # it spreads points evenly over a square, as the golden ratio does over a line
_VIEW_AXES = unit(np.array([np.roll([0, sign, _GOLDEN_RATIO], shift) for sign in (1, -1) for shift in range(3)]))


class VisiblePoints(NamedTuple):
    """Evenly spread points, in an order of which every stretch is evenly spread too."""

    on: SurfacePoints  # where each lies on the mesh
    points: Floats  # (k, 3)
    normals: Floats  # (k, 3) towards where each is seen from


def sample_visible_points(vertices: Floats, faces: Ints) -> VisiblePoints:
    """Sample the part of a mesh that shows in depth buffers from the twelve corners of an icosahedron.

    Parameters
    ----------
    vertices : (n, 3) positions.
    faces : (m, 3) triangles, of either winding.
    """
    face_normals = area_normals(vertices, faces)
    areas = lengths(face_normals)
    order = np.argsort(np.arange(_SAMPLES) * _GOLDEN_RATIO % 1)
    sample_faces = systematic_sample(areas, _SAMPLES)[order]
    radial = np.sqrt((order + 0.5) / _PLASTIC_RATIO % 1)
    sideways = (order + 0.5) / _PLASTIC_RATIO**2 % 1
    barycentric = np.column_stack([1 - radial, radial * sideways, radial * (1 - sideways)])
    samples = SurfacePoints(faces[sample_faces], barycentric)
    points = samples.sample(vertices)
    normals = unit(face_normals[sample_faces])

    spacing = np.sqrt(areas.sum() / _SAMPLES)
    pixel_size = max(_PIXEL_SIZE * spacing, np.ptp(points, axis=0).max() / _MAX_PIXELS)
    front, back = _exposure((points - points.mean(axis=0)) / pixel_size, normals)
    exposure = np.maximum(front, back)
    visible = np.flatnonzero(exposure >= min(_MIN_EXPOSURE, np.quantile(exposure, 0.85)))
    normals = normals * np.where(back > _FLIP_RATIO * front, -1, 1)[:, None]
    return VisiblePoints(samples.take(visible), points[visible], normals[visible])


def _exposure(points: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """Say how well each point is seen from the side of its normal, and from the other. Lengths are in pixels."""
    front = np.zeros(len(points))
    back = np.zeros(len(points))
    for axis in _VIEW_AXES:
        across = unit(np.cross(axis, [0.36, 0.48, 0.8]))
        x, y, depths = np.array([across, np.cross(axis, across), axis]) @ points.T
        columns = np.floor(x - x.min() + 0.5).astype(int)
        rows = np.floor(y - y.min() + 0.5).astype(int)
        pixels = columns * (rows.max() + 1) + rows
        for sign in (1, -1):
            depth_buffer = np.full(pixels.max() + 1, -np.inf)
            np.maximum.at(depth_buffer, pixels, sign * depths)
            is_visible = sign * depths > depth_buffer[pixels] - _DEPTH_BIAS
            cosines = is_visible * (normals @ (sign * axis))
            front += np.maximum(cosines, 0)
            back -= np.minimum(cosines, 0)
    return front, back
