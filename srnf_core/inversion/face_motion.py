"""Each face's own rotation and stretch between two shapes, at any time between them."""

import numpy as np
from scipy.sparse import csgraph

from ..geometry.measures import cross, dot, magnitude
from ..geometry.topology import adjacency_matrix, consistent_signs
from ..mesh.surface import Surface
from ..support.blocks import map_blocks
from ..support.types import Floats, Ints
from .srnf_map import Tangents
from .tangles import Tangles

_MIN_MAGNITUDE = 0.05  # of the smaller end's |q|: extrapolation stops shrinking a face here
_MAX_LONG_ARC_COSINE = 0.8  # of half the angle: nearer to a full revolution, the axis means nothing


def face_rotations(start: Tangents, end: Tangents) -> Floats:
    """Find the rotation in the polar decomposition of each face's deformation.

    Parameters
    ----------
    start, end : two (3, m) tangent fields each, before and after the deformation.

    Returns
    -------
    quaternions : (4, m) of unit length, with the scalar first.
    """

    def rotations_in(block: slice) -> list[Floats]:
        start_block = (start[0][:, block], start[1][:, block])
        end_block = (end[0][:, block], end[1][:, block])
        return [_polar_rotations(start_block, end_block)]

    return map_blocks(rotations_in, start[0].shape[1])[0]


def _polar_rotations(start: Tangents, end: Tangents) -> Floats:
    start_axes, (a0, b0, c0) = _tangent_frame(start)
    (x_axis, y_axis, z_axis), (a1, b1, c1) = _tangent_frame(end)
    # In the two frames the map is triangular, and the angle of its rotation has a closed form.
    cosine = a1 * c0 + c1 * a0
    sine = a1 * b0 - b1 * a0
    norm = magnitude(np.array([cosine, sine]))
    cosine = cosine / norm
    sine = sine / norm
    rotated_axes = (cosine * x_axis + sine * y_axis, cosine * y_axis - sine * x_axis, z_axis)
    return _matrices_to_quaternions(np.einsum("aik,ajk->ijk", rotated_axes, start_axes))


def _tangent_frame(tangents: Tangents) -> tuple[tuple[Floats, ...], tuple[Floats, ...]]:
    """Return orthonormal axes, and the a, b and c for which the tangents are (a, 0) and (b, c) in them."""
    tangent_u, tangent_v = tangents
    length_u = magnitude(tangent_u)
    normal = cross(tangent_u, tangent_v)
    x_axis = tangent_u / length_u
    z_axis = normal / magnitude(normal)
    y_axis = cross(z_axis, x_axis)
    return (x_axis, y_axis, z_axis), (length_u, dot(tangent_v, x_axis), dot(tangent_v, y_axis))


def _matrices_to_quaternions(matrices: Floats) -> Floats:
    """Convert (3, 3, k) rotations. The rows of 4 q qᵀ are all multiples of q, and the longest is exact."""
    trace = matrices[0, 0] + matrices[1, 1] + matrices[2, 2]
    ww = 1 + trace
    xx, yy, zz = (1 + 2 * matrices[axis, axis] - trace for axis in range(3))
    wx = matrices[2, 1] - matrices[1, 2]
    wy = matrices[0, 2] - matrices[2, 0]
    wz = matrices[1, 0] - matrices[0, 1]
    xy = matrices[0, 1] + matrices[1, 0]
    xz = matrices[0, 2] + matrices[2, 0]
    yz = matrices[1, 2] + matrices[2, 1]
    rows = ((ww, wx, wy, wz), (wx, xx, xy, xz), (wy, xy, yy, yz), (wz, xz, yz, zz))
    quaternions = np.array(rows[0])
    largest_diagonal = ww
    for index in (1, 2, 3):
        diagonal = rows[index][index]
        np.copyto(quaternions, rows[index], where=diagonal > largest_diagonal)
        largest_diagonal = np.maximum(largest_diagonal, diagonal)
    return quaternions / magnitude(quaternions)


def rotation_vectors(quaternions: Floats, surface: Surface) -> Floats:
    """Convert the faces' rotations to vectors. Neighbours rotate in the same sense, or one near 180° would tear.

    Parameters
    ----------
    quaternions : (4, m) of unit length, with the scalar first.
    surface : says which faces are neighbours.

    Returns
    -------
    rotations : (3, m) axes times angles, in radians. An angle may exceed π.
    """
    quaternions = np.where(quaternions[0] < 0, -quaternions, quaternions)
    pairs = surface.neighbours
    face_count = quaternions.shape[1]
    similarity = dot(quaternions.take(pairs[:, 0], axis=1), quaternions.take(pairs[:, 1], axis=1))
    if (similarity < 0).any():
        # Signs spread along the most alike pairs, so any cut falls where the faces differ anyway.
        tree = csgraph.minimum_spanning_tree(adjacency_matrix(pairs, face_count, 2 - np.abs(similarity)))
        tree_edges = np.column_stack(tree.nonzero())
        agree = dot(quaternions[:, tree_edges[:, 0]], quaternions[:, tree_edges[:, 1]]) >= 0
        signs, patch = consistent_signs(tree_edges, agree, face_count)
        signs *= np.where(np.bincount(patch, signs * quaternions[0]) < 0, -1, 1)[patch]
        takes_long_arc = (signs < 0) & (quaternions[0] <= _MAX_LONG_ARC_COSINE)
        quaternions = np.where(takes_long_arc, -quaternions, quaternions)
    half_sine = magnitude(quaternions[1:])
    angles = 2 * np.arctan2(half_sine, quaternions[0])
    return quaternions[1:] * (angles / half_sine)


def rotate_by_vectors(rotations: Floats, *fields: Floats) -> list[Floats]:
    """Rotate vector fields point by point, by Rodrigues' formula.

    Parameters
    ----------
    rotations : (3, ...) axes times angles, in radians.
    fields : (3, ...) vectors each.

    Returns
    -------
    fields : one rotated (3, ...) array for each that was given.
    """
    angle = magnitude(rotations)
    axis = rotations / angle
    sine = np.sin(angle)
    versine = 1 - np.cos(angle)
    rotated = []
    for field in fields:
        sideways = cross(axis, field)
        rotated.append(field + sine * sideways + versine * cross(axis, sideways))
    return rotated


def link_host_faces(surface: Surface) -> Ints:
    """Return the (links,) index of the face whose rotation each of the surface's links takes."""
    return surface.incident_face[surface.links[:, 0]]


class FaceMotion:
    """The path from one set of tangents and link vectors to another, with rotation and stretch blended apart.

    Parameters
    ----------
    surface : the faces and links.
    start, end : two (3, m) tangent fields each, at the times 0 and 1.
    links : the (3, links) vectors of the links at those two times.
    """

    def __init__(self, surface: Surface, start: Tangents, end: Tangents, links: tuple[Floats, Floats]) -> None:
        start_links, end_links = links
        self._start = start
        self._start_links = start_links
        self._rotations = rotation_vectors(face_rotations(start, end), surface)
        self._tangles = Tangles(surface, self._rotations, start, end)
        self._link_faces = link_host_faces(surface)
        unrotated_u, unrotated_v = rotate_by_vectors(-self._rotations, *end)
        self._stretch = (unrotated_u - start[0], unrotated_v - start[1])
        self._link_stretch = rotate_by_vectors(-self._rotations[:, self._link_faces], end_links)[0] - start_links
        self._start_magnitudes = np.sqrt(magnitude(cross(*start)))
        self._end_magnitudes = np.sqrt(magnitude(cross(*end)))

    def at(self, times: Floats) -> tuple[Tangents, Floats, Floats]:
        """Evaluate the path at several times.

        Parameters
        ----------
        times : (k,), or (k, m) with one for each face. 0 is the start and 1 the end, and others extrapolate.

        Returns
        -------
        tangents : two (3, k, m) fields.
        links : (3, k, links) vectors.
        field : (3, k, m) polar SRNF, with |q| blended and its direction rotated.
        """
        times = np.broadcast_to(times.reshape(len(times), -1), (len(times), self._rotations.shape[1]))
        rotations = np.multiply(times, self._rotations[:, None], dtype=self._rotations.dtype)
        for frame, frame_times in enumerate(times):
            self._tangles.smooth(rotations[:, frame], frame_times)

        def evaluate(block: slice) -> tuple[Floats, Floats, Floats]:
            time = times[:, block].astype(self._rotations.dtype)
            stretched_u = self._start[0][:, None, block] + time * self._stretch[0][:, None, block]
            stretched_v = self._start[1][:, None, block] + time * self._stretch[1][:, None, block]
            tangent_u, tangent_v = rotate_by_vectors(rotations[..., block], stretched_u, stretched_v)
            at_start = self._start_magnitudes[block]
            at_end = self._end_magnitudes[block]
            blended = np.maximum((1 - time) * at_start + time * at_end, _MIN_MAGNITUDE * np.minimum(at_start, at_end))
            field = cross(tangent_u, tangent_v)
            field *= blended / magnitude(field)
            return tangent_u, tangent_v, field

        tangent_u, tangent_v, field = map_blocks(evaluate, rotations.shape[2])
        stretched_links = self._start_links[:, None] + times[:, self._link_faces] * self._link_stretch[:, None]
        links = rotate_by_vectors(rotations[..., self._link_faces], stretched_links)[0]
        return (tangent_u, tangent_v), links, field
