"""A source's poses on a target that lies on it: clothes keep their distance from the skin, and bridge its gaps."""

from collections.abc import Sequence

import numpy as np

from ..character.character import Character
from ..geometry.closest_points import FacePoints
from ..geometry.laplacian import row_sums
from ..geometry.measures import lengths, mapped, unit, vertex_normals
from ..geometry.topology import members
from ..matching.in_place import copy_place
from ..matching.match import Match
from ..mesh.links import walls
from ..mesh.prepared import Prepared
from ..mesh.surface import Surface
from ..support.threads import map_frames
from ..support.types import Flags, Floats
from .binding import Options
from .face.patch import Patch, local_poses
from .pullback import Gradients
from .solids import solid_clusters

_WALLS = 0.008  # of the size: surfaces this close are the two walls of one cloth, or layers that lie together
_LASH = 0.052  # of the size: the length of a row of lashes, with room for a size that is guessed from a face
_STANDING_OFF = 0.1  # of its length: a row of lashes stands further off the skin than this, and a brow less
_ROOT = 0.09  # of the height of the tips: lashes hang on their vertices below this
_LEAST_GAP = 0.3  # of its height above the skin at rest
_WALL_NEIGHBOUR = 6  # so many are near only where two walls lie together
_HUGGING, _MOST_PUSH = 0.02, 0.01  # of the size
_LARGEST_BODY = 5  # times a head's size
_ROOTS = 0.2  # share of a part that is nearest to the skin


class Wearing:
    """Each vertex moves by the affine map of the skin under it, or by a blend of its neighbours'.

    `points` are the surface's vertices as they lie on the source, and `onto` has their partners, of which
    some have our `trust`. Only a `garment` has walls and a distance to keep.
    """

    def __init__(
        self,
        source: Surface,
        surface: Surface,
        points: Floats,
        onto: FacePoints,
        trust: Flags,
        size: float,
        *,
        garment: bool,
    ) -> None:
        self._source, self._size, self._gradients = source, size, Gradients(source, source.vertices.T)
        self._offsets, self._centred = points - onto.sample(source.vertices), points - points.mean(axis=0)
        self._at_matches = row_sums(onto.corners, onto.weights, len(source.vertices))
        normals, pairs = unit(self._at_matches @ vertex_normals(source.vertices, source.faces)), np.empty((0, 2), int)
        height = np.einsum("ij,ij->i", self._offsets, normals)
        if garment:
            trust = _rooted(surface, trust, lengths(self._offsets), size)
            pairs = walls(points, _WALL_NEIGHBOUR, _WALLS * size)
        self._fill = surface.filling(trust, pairs)
        self._hugging = np.flatnonzero(garment & (height > 0) & (lengths(self._offsets) < _HUGGING * size))
        self._normals, self._height = normals[self._hugging], height[self._hugging]

    def __call__(self, posed: Floats) -> Floats:
        """The moves, for a pose of the source's surface."""
        strain = self._at_matches @ (self._gradients(np.ascontiguousarray(posed.T)) - np.eye(3).ravel())
        strain[np.abs(strain) < 1e-9] = 0
        skin, hugging = self._at_matches @ (posed - self._source.vertices), self._hugging
        maps = self._fill(np.hstack([strain, skin + mapped(strain, self._offsets - self._centred)]))
        moves = maps[:, 9:] + mapped(maps[:, :9], self._centred)
        outward = unit(self._normals + mapped(strain[hugging], self._normals))
        gap = np.einsum("ij,ij->i", (self._offsets + moves - skin)[hugging], outward)
        moves[hugging] += np.clip(_LEAST_GAP * self._height - gap, 0, _MOST_PUSH * self._size)[:, None] * outward
        return moves


def worn_poses(rest: Prepared, poses: Sequence[Floats], target: Prepared, match: Match, options: Options) -> Floats:
    """(k, n_target, 3)."""
    source, surface, place = rest.parting_in(poses), target.surface, copy_place(rest, target, match)
    onto, size = match.back.onto.take(surface.originals).renumbered(source.welded), np.sqrt(source.mass.sum())
    points = place(surface.vertices) if place else surface.vertices
    homeward = options.strength * (place.rotation / place.scale if place else np.eye(3))
    face = Character.of(rest).face(every_side=True) if not place and local_poses(rest, source, poses) else None
    patch = face and Patch.of(face, rest, source)
    if patch and size < patch.size < _LARGEST_BODY * size:  # a head alone has the lashes and teeth of a whole body
        size = patch.size
    wearing = Wearing(
        source, surface, points, onto, match.back.confidence[surface.originals] > 0.5, size, garment=not place
    )
    solids = [] if place else solid_clusters(surface, points, source, poses, size)
    results = np.empty((len(poses), *target.vertices.shape))

    def solve(index: int) -> None:
        moves = wearing(posed := poses[index][source.originals])
        for solid in solids:
            moves[solid.vertices] = solid.moves(posed)
        results[index] = target.vertices + (moves @ homeward)[surface.welded]

    list(map_frames(solve, range(len(poses)), max(len(rest.vertices), len(target.vertices)), "Transferring"))
    if options.pinned is not None:
        results[:, options.pinned] = target.vertices[options.pinned]
    return results


def _rooted(surface: Surface, trust: Flags, distance: Floats, size: float) -> Flags:
    """A part with no trusted vertex hangs on those nearest the skin, and so does a row of lashes."""
    trust = trust.copy()
    for part in members(surface.parts):
        roots, length = np.quantile(distance[part], _ROOTS), np.ptp(surface.vertices[part], axis=0).max()
        if length < min(_LASH * size, distance[part].max() / _STANDING_OFF):
            trust[part] &= distance[part] <= max(2 * roots, _ROOT * distance[part].max())
        if not trust[part].any():
            trust[part] = distance[part] <= roots
    return trust
