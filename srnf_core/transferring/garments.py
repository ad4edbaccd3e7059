"""A source's poses on a target that lies on it: clothes keep their distance from the skin, and bridge its gaps.

The size of a body is the square root of its area.
"""

from collections.abc import Sequence

import numpy as np

from ..character.character import Character
from ..geometry.closest_points import SurfacePoints
from ..geometry.laplacian import weighted_sum_matrix
from ..geometry.measures import apply_matrices, lengths, unit, vertex_normals
from ..geometry.topology import indices_by_label
from ..matching.in_place import recover_copy_transform
from ..matching.match import Match
from ..mesh.links import wall_links
from ..mesh.prepared import Prepared
from ..mesh.surface import Surface
from ..support.threads import map_frames
from ..support.types import Flags, Floats
from .binding import Options
from .face.patch import FacePatch, local_poses
from .pullback import DeformationGradients
from .solids import solid_clusters

_WALL_GAP = 0.008  # of the size: surfaces this close are the two walls of one cloth, or layers that lie together
_WALL_NEIGHBOURS = 6  # so many vertices are near only where two walls lie together
_LASH_LENGTH = 0.052  # of the size: that of a row of lashes, with room for a size that is guessed from a face
_LASH_STANDOFF = 0.1  # of its length: a row of lashes stands further off the skin than this, and a brow less
_LASH_ROOT_HEIGHT = 0.09  # of the height of the tips: lashes hang on their vertices below this
_ROOT_SHARE = 0.2  # of a part's vertices: those nearest to the skin are its roots
_TIGHT_GAP = 0.02  # of the size: cloth this near the skin is kept out of it
_MIN_CLEARANCE = 0.3  # of a vertex's height above the skin at rest
_MAX_PUSH = 0.01  # of the size
_LARGEST_BODY = 5  # times a head's size


class GarmentBinding:
    """A surface tied to the skin: each vertex moves by the affine map of the skin under it, or by its neighbours'.

    Parameters
    ----------
    source : the skin at rest.
    surface : what lies on it, with n vertices.
    points : (n, 3) positions of those vertices as they lie on the source.
    partners : each vertex's point on the source.
    is_trusted : (n,) true where the partner counts. The maps of the other vertices are filled in smoothly.
    size : that of the body.
    garment : whether the surface has walls, and a distance to keep. A copy of the skin has neither.
    """

    def __init__(
        self,
        source: Surface,
        surface: Surface,
        points: Floats,
        partners: SurfacePoints,
        is_trusted: Flags,
        size: float,
        *,
        garment: bool,
    ) -> None:
        self._source = source
        self._size = size
        self._gradients = DeformationGradients(source, source.vertices.T)
        self._at_partners = weighted_sum_matrix(partners.corners, partners.weights, len(source.vertices))
        self._offsets = points - partners.sample(source.vertices)
        self._centred = points - points.mean(axis=0)
        distances = lengths(self._offsets)

        wall_edges = np.empty((0, 2), int)
        if garment:
            is_trusted = _trust_roots(surface, is_trusted, distances, size)
            wall_edges = wall_links(points, _WALL_NEIGHBOURS, _WALL_GAP * size)
        self._fill = surface.harmonic_fill(is_trusted, wall_edges)

        normals = unit(self._at_partners @ vertex_normals(source.vertices, source.faces))
        heights = np.einsum("ij,ij->i", self._offsets, normals)
        self._tight = np.flatnonzero(garment & (heights > 0) & (distances < _TIGHT_GAP * size))
        self._tight_normals = normals[self._tight]
        self._tight_heights = heights[self._tight]

    def __call__(self, posed: Floats) -> Floats:
        """Return the surface's (n, 3) displacements for (n_source, 3) positions of the source's surface."""
        strains = self._at_partners @ (self._gradients(np.ascontiguousarray(posed.T)) - np.eye(3).ravel())
        strains[np.abs(strains) < 1e-9] = 0
        skin_displacements = self._at_partners @ (posed - self._source.vertices)

        # Each affine map is nine entries of strain, and then a translation at the surface's centre.
        translations = skin_displacements + apply_matrices(strains, self._offsets - self._centred)
        affine_maps = self._fill(np.hstack([strains, translations]))
        displacements = affine_maps[:, 9:] + apply_matrices(affine_maps[:, :9], self._centred)

        tight = self._tight
        normals = unit(self._tight_normals + apply_matrices(strains[tight], self._tight_normals))
        heights = np.einsum("ij,ij->i", (self._offsets + displacements - skin_displacements)[tight], normals)
        pushes = np.clip(_MIN_CLEARANCE * self._tight_heights - heights, 0, _MAX_PUSH * self._size)
        displacements[tight] += pushes[:, None] * normals
        return displacements


def transfer_worn_poses(
    rest: Prepared, poses: Sequence[Floats], target: Prepared, match: Match, options: Options
) -> Floats:
    """Move a target with the skin that it lies on, or of which it is a copy.

    Parameters
    ----------
    rest : the source at rest.
    poses : k arrays of (n_source, 3) positions.
    target : the garment, or the copy.
    match : a match in place, from the source to the target.
    options : only the strength and the pinned vertices count.

    Returns
    -------
    (k, n_target, 3) positions, where the target stands.
    """
    source = rest.parting_in(poses)
    surface = target.surface
    size = np.sqrt(source.mass.sum())
    copy_to_source = recover_copy_transform(rest, target, match)
    if copy_to_source:
        points = copy_to_source(surface.vertices)
        to_target = options.strength * (copy_to_source.rotation / copy_to_source.scale)
        solids = []
    else:
        points = surface.vertices
        to_target = options.strength * np.eye(3)
        size = _body_size(rest, source, poses, size)
        solids = solid_clusters(surface, points, source, poses, size)

    partners = match.target_to_source.points.take(surface.originals).renumbered(source.welded)
    is_trusted = match.target_to_source.confidence[surface.originals] > 0.5
    binding = GarmentBinding(source, surface, points, partners, is_trusted, size, garment=not copy_to_source)
    results = np.empty((len(poses), *target.vertices.shape))

    def solve(index: int) -> None:
        posed = poses[index][source.originals]
        displacements = binding(posed)
        for solid in solids:
            displacements[solid.vertices] = solid.displacements(posed)
        results[index] = target.vertices + (displacements @ to_target)[surface.welded]

    list(map_frames(solve, range(len(poses)), max(len(rest.vertices), len(target.vertices)), "Transferring"))
    if options.pinned is not None:
        results[:, options.pinned] = target.vertices[options.pinned]
    return results


def _body_size(rest: Prepared, source: Surface, poses: Sequence[Floats], size: float) -> float:
    """Return the size of the body that the source belongs to. A head alone has a whole body's lashes and teeth."""
    if not local_poses(rest, source, poses):
        return size
    face = Character.of(rest).face(every_side=True)
    if face is None:
        return size
    body_size = FacePatch.of(face, rest, source).body_size
    return body_size if size < body_size < _LARGEST_BODY * size else size


def _trust_roots(surface: Surface, is_trusted: Flags, distances: Floats, size: float) -> Flags:
    """Hang a row of lashes, and a part with no trusted vertex, on its vertices that are nearest the skin."""
    is_trusted = is_trusted.copy()
    for part in indices_by_label(surface.parts):
        root_distance = np.quantile(distances[part], _ROOT_SHARE)
        tip_distance = distances[part].max()
        length = np.ptp(surface.vertices[part], axis=0).max()
        is_lashes = length < min(_LASH_LENGTH * size, tip_distance / _LASH_STANDOFF)
        if is_lashes:
            is_trusted[part] &= distances[part] <= max(2 * root_distance, _LASH_ROOT_HEIGHT * tip_distance)
        if not is_trusted[part].any():
            is_trusted[part] = distances[part] <= root_distance
    return is_trusted
