"""Each face's own turn and stretch between two shapes, at any fraction of the way."""

import numpy as np
from scipy.sparse import csgraph

from ..geometry.measures import cross, dot, magnitude
from ..geometry.topology import agreeing_signs, graph
from ..mesh.surface import Surface
from ..support.blocks import by_blocks
from ..support.types import Floats, Ints
from .srnf_map import Tangents
from .tangles import Tangles

_THINNEST = 0.05  # of |q|: extrapolation stops shrinking a face here


def face_rotations(start: Tangents, end: Tangents) -> Floats:
    """(4, m) quaternions, scalar first: the rotation in each face's polar decomposition."""

    def rotations(block: slice) -> list[Floats]:
        return [_polar_rotations(*((along[:, block], across[:, block]) for along, across in (start, end)))]

    return by_blocks(rotations, start[0].shape[1])[0]


def _polar_rotations(start: Tangents, end: Tangents) -> Floats:
    (x0, y0, z0), (a0, b0, c0) = _frame(start)
    (x1, y1, z1), (a1, b1, c1) = _frame(end)
    # In the two frames the map is triangular, and the angle of its rotation has a closed form.
    cosine, sine = a1 * c0 + c1 * a0, a1 * b0 - b1 * a0
    size = magnitude(np.array([cosine, sine]))
    cosine, sine = cosine / size, sine / size
    images = cosine * x1 + sine * y1, cosine * y1 - sine * x1, z1
    return _quaternions(np.einsum("aik,ajk->ijk", images, (x0, y0, z0)))


def _frame(tangents: Tangents) -> tuple[tuple[Floats, ...], tuple[Floats, ...]]:
    """Orthonormal axes, and the tangents in them: (a, 0) and (b, c)."""
    along, across = tangents
    length, normal = magnitude(along), cross(along, across)
    x, z = along / length, normal / magnitude(normal)
    y = cross(z, x)
    return (x, y, z), (length, dot(across, x), dot(across, y))


def _quaternions(m: Floats) -> Floats:
    """From (3, 3, k) rotations. The rows below are all multiples of the answer; the longest is exact."""
    trace = m[0, 0] + m[1, 1] + m[2, 2]
    x, y, z = m[2, 1] - m[1, 2], m[0, 2] - m[2, 0], m[1, 0] - m[0, 1]
    xy, xz, yz = m[0, 1] + m[1, 0], m[0, 2] + m[2, 0], m[1, 2] + m[2, 1]
    own = [1 + trace, *(1 + 2 * m[i, i] - trace for i in range(3))]
    rows = ((own[0], x, y, z), (x, own[1], xy, xz), (y, xy, own[2], yz), (z, xz, yz, own[3]))
    quaternions, longest = np.array(rows[0]), own[0]
    for row, length in zip(rows[1:], own[1:], strict=True):
        np.copyto(quaternions, row, where=length > longest)
        longest = np.maximum(longest, length)
    return quaternions / magnitude(quaternions)


def rotation_vectors(quaternions: Floats, surface: Surface) -> Floats:
    """(3, m) axes times angles. Neighbours turn the same way round, or a turn near 180° would tear."""
    quaternions = np.where(quaternions[0] < 0, -quaternions, quaternions)
    pairs, count = surface.neighbours, quaternions.shape[1]
    likeness = dot(quaternions.take(pairs[:, 0], axis=1), quaternions.take(pairs[:, 1], axis=1))
    if (likeness < 0).any():
        # Signs spread along the most alike pairs, so any cut falls where the faces differ anyway.
        tree = np.column_stack(csgraph.minimum_spanning_tree(graph(pairs, count, 2 - np.abs(likeness))).nonzero())
        sign, patch = agreeing_signs(tree, dot(quaternions[:, tree[:, 0]], quaternions[:, tree[:, 1]]) >= 0, count)
        sign *= np.where(np.bincount(patch, sign * quaternions[0]) < 0, -1, 1)[patch]
        # Near a whole turn the axis means nothing, so those faces take the short way.
        quaternions = np.where((sign < 0) & (quaternions[0] <= 0.8), -quaternions, quaternions)
    sine = magnitude(quaternions[1:])
    return quaternions[1:] * (2 * np.arctan2(sine, quaternions[0]) / sine)


def turn(rotations: Floats, *fields: Floats) -> list[Floats]:
    """Each field, turned point by point by (3, m) rotation vectors (Rodrigues' formula)."""
    angle = magnitude(rotations)
    axis, sine, versine = rotations / angle, np.sin(angle), 1 - np.cos(angle)
    sideways = [cross(axis, field) for field in fields]
    return [field + sine * side + versine * cross(axis, side) for field, side in zip(fields, sideways, strict=True)]


def link_hosts(surface: Surface) -> Ints:
    """The face whose turn each link takes."""
    return surface.face_at[surface.links[:, 0]]


class FaceMotion:
    """The way from one set of tangents and link vectors to another."""

    def __init__(self, surface: Surface, start: Tangents, end: Tangents, links: tuple[Floats, Floats]) -> None:
        self.rotations = rotation_vectors(face_rotations(start, end), surface)
        self._tangles = Tangles(surface, self.rotations, start, end)
        self._hosts = link_hosts(surface)
        self._start, self._start_links = start, links[0]
        along, across = turn(-self.rotations, *end)
        self._stretch = along - start[0], across - start[1]
        self._link_stretch = turn(-self.rotations[:, self._hosts], links[1])[0] - links[0]
        self._sizes = [np.sqrt(magnitude(cross(*tangents))) for tangents in (start, end)]

    def at(self, times: Floats) -> tuple[Tangents, Floats, Floats]:
        """(3, k, m) tangents, link vectors and the polar SRNF: |q| blended, its direction turned."""
        time = times[:, None].astype(self.rotations.dtype)
        rotations = time * self.rotations[:, None]
        for frame, each in enumerate(times.tolist()):
            self._tangles.smooth(rotations[:, frame], each)

        def moved(block: slice) -> tuple[Floats, Floats, Floats]:
            stretched = (self._start[i][:, None, block] + time * self._stretch[i][:, None, block] for i in (0, 1))
            along, across = turn(rotations[..., block], *stretched)
            first, last = (size[block] for size in self._sizes)
            normal = cross(along, across)
            normal *= np.maximum((1 - time) * first + time * last, _THINNEST * np.minimum(first, last)) / magnitude(
                normal
            )
            return along, across, normal

        along, across, field = by_blocks(moved, rotations.shape[2])
        links = self._start_links[:, None] + times[:, None] * self._link_stretch[:, None]
        return (along, across), turn(rotations[..., self._hosts], links)[0], field
