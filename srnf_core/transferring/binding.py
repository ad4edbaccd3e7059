"""A target, tied to its source for one job: where it stands, what holds it together and what stays still."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from threading import Lock

import numpy as np

from ..geometry.closest_points import SurfacePoints
from ..geometry.laplacian import weighted_sum_matrix
from ..geometry.measures import lengths, magnitude
from ..geometry.procrustes import Similarity, fit_similarity, snap_to_right_angles
from ..inversion.methods import Method, precision_for
from ..inversion.srnf_map import rotate
from ..inversion.vertex_basis import VertexBasis, apply_rows
from ..matching.match import Match
from ..mesh.followers import loose_followers
from ..mesh.prepared import Prepared
from ..mesh.surface import Surface
from ..support.threads import map_on_threads
from ..support.types import Flags, Floats, Ints
from .ground import remove_tilt
from .pieces import RigidParts, lasting_contacts, riders

_AT_REST = 1e-6  # of the size: the rounding of 32-bit positions
_NEARLY_STILL = 0.01  # of the pose's largest offset
SAME_STANCE = np.radians(15)  # a smaller tilt between two characters is their build
_STILL_AREA = 0.02  # of the area: less than this is a hinge, not a region at rest


@dataclass
class Options:
    """How poses are transferred.

    Attributes
    ----------
    method : how each pose is integrated into a surface.
    strength : a factor on the motion.
    pinned : (n_target,) flags on the vertices that must not move.
    up : (3,) the direction away from the ground, if the poses are the frames of an animation.
    align_rest : whether to bring the target's limbs into the source's rest pose first.
    additive : whether the poses are shape keys, so that the source at rest leaves the target at rest.
    skeletal : whether only bones move the source, so that what one bone carries on the target stays rigid.
    own_bones : whether the result is then brought to the nearest that the target's rig can give.
    """

    method: Method = "polar"
    strength: float = 1.0
    pinned: Flags | None = None
    up: Floats | None = None
    align_rest: bool = True
    additive: bool = False
    skeletal: bool = False
    own_bones: bool = False


def rest_pose_rotations(source: Prepared, target: Prepared, match: Match) -> Floats:
    """Return the (n_target, 3) rotation vectors that bring the target's limbs into the source's rest pose."""
    from ..character.character import Character
    from ..matching.fine.rest_pose import limb_rotation_vectors

    character = Character.of(target)
    matched = character.spreading @ match.target_to_source.points.sample(source.vertices)
    if _is_mirrored(source, target, match):
        matched = -matched
    return character.gathered(limb_rotation_vectors(character, matched))


def _is_mirrored(source: Prepared, target: Prepared, match: Match) -> bool:
    return match.reflected or (match.is_identity and source.is_mirror_image_of(target))


class Binding:
    """All that the poses of one job share. Positions are (3, n), in the target's frame.

    Parameters
    ----------
    rest, target, match : the source at rest, the target, and their match.
    poses : the source's (n_source, 3) vertices in each pose.
    options : how they are transferred.

    Attributes
    ----------
    source : the source's surface, with the seams left open that a pose parts.
    surface : the target's, without the parts that ride along. It has n vertices and m faces.
    followers : carry those parts, and any loose vertices.
    fit : from the source's frame to the target's.
    rest : the source's surface at rest.
    back : the source's vertices as points of `surface`, or None for the same mesh.
    at_matches : the sparse matrix that samples values on the source at the match of each vertex.
    matched_rest : (3, n) those matches at rest.
    pinned : (n,) flags on the vertices that never move.
    contacts : how many of the surface's links, at their end, are firm contacts.
    rigid : the parts that one bone carries, or None unless bones move both characters.
    basis : the solver on the surface's vertices.
    turns : (3, m) rotation vectors that bring the faces into the source's rest pose, or None if all are zero.
    reposed : (n,) flags on the vertices that those move, even with the source at rest.
    size : the square root of the matched area.
    always_still : (n,) flags on what an animation holds still on all its frames, or None for single poses.
    """

    def __init__(
        self, rest: Prepared, poses: Sequence[Floats], target: Prepared, match: Match, options: Options
    ) -> None:
        self.target = target
        self.options = options
        source, whole = _surfaces(rest, poses, target, match)
        self.source = source
        self.back = None
        if match.is_identity:
            surface = whole
            onto = SurfacePoints.at_vertices(surface.originals).renumbered(source.welded)
        else:
            surface = whole.without(riders(whole, match.target_to_source.unmatched))
            onto = match.target_to_source.points.take(surface.originals).renumbered(source.welded)
            self.back = match.source_to_target.points.take(source.originals).renumbered(surface.welded)
        self.followers = loose_followers(target, whole, surface)

        outside = match.target_to_source.unmatched[surface.originals] & (match.fit == "part")
        self.fit = _placement(
            onto.sample(source.vertices),
            surface,
            surface.mass * ~outside + 1e-300,
            options.up,
            mirrored=_is_mirrored(rest, target, match),
            same_faces=match.is_identity,
        )
        self.rest = self.placed(rest.vertices)
        self.at_matches = weighted_sum_matrix(onto.corners, onto.weights, len(source.vertices))
        self.matched_rest = apply_rows(self.at_matches, self.rest)
        self.pinned = outside.copy()
        if options.pinned is not None:
            self.pinned[np.delete(surface.welded, surface.loose)[np.delete(options.pinned, surface.loose)]] = True

        skin = target.skin if options.skeletal else None
        contacts: Ints = np.empty((0, 2), int)
        if not match.is_identity:
            partners = (self.fit.scale * onto.sample(pose[source.originals]) for pose in chain([rest.vertices], poses))
            contacts = lasting_contacts(surface, skin, partners)
        surface = surface.with_links(contacts)
        self.surface = surface
        self.contacts = len(contacts)
        self.rigid = RigidParts(surface, skin) if skin else None
        self.size = np.sqrt(surface.mass[~outside].sum())

        precision = precision_for(options.method, surface.vertices)
        basis = VertexBasis(surface.vertices, surface.faces, surface.links, self.pinned, len(contacts), precision)
        self.basis = basis
        self._lock = Lock()
        self._fixing = lru_cache(4)(lambda bits: basis.with_fixed(np.frombuffer(bits, bool)))

        self.turns = None
        self.reposed = np.zeros(len(surface.vertices), bool)
        rotations = rest_pose_rotations(rest, target, match)[surface.originals] if options.align_rest else np.zeros(1)
        if rotations.any():
            self.turns = np.ascontiguousarray(rotations[surface.faces].mean(axis=1).T, basis.precision)
            if not options.additive:
                self.reposed = lengths(rotations) > 0

        # An animation shares one still region: a region that came and went would jitter.
        self.always_still = None
        if options.up is not None:
            furthest = np.zeros(len(surface.vertices))
            for pose in poses:
                furthest = np.maximum(furthest, self.distance(pose))
            self.always_still = self._still(furthest)

    def placed(self, pose: Floats) -> Floats:
        """Return the source's surface in the target's frame, as (3, k), from the user's (n_source, 3) vertices."""
        offsets = np.subtract(pose.take(self.source.originals, axis=0).T, self.fit.start[:, None], order="C")
        return rotate(self.fit.scale * self.fit.rotation, offsets) + self.fit.end[:, None]

    def distance(self, pose: Floats) -> Floats:
        """Return the (n,) distances by which a pose of the source moves the match of each vertex."""
        return magnitude(apply_rows(self.at_matches, self.placed(pose) - self.rest))

    def moved(self, distance: Floats) -> Flags:
        """Return flags on the distances that are more than rounding."""
        return distance > _AT_REST * self.size

    def still_region(self, distance: Floats) -> Flags | None:
        """Return (n,) flags on the unpinned vertices that a pose holds, or None if it leaves the whole target still."""
        if self.options.strength == 0 or self.pinned.all() or not (self.moved(distance).any() or self.reposed.any()):
            return None
        still = self._still(distance) if self.always_still is None else self.always_still
        return still & ~self.pinned

    def holding(self, still: Flags) -> VertexBasis:
        """Return the basis that fixes these vertices too. Threads that ask for the same ones share one factor."""
        with self._lock:
            return self._fixing((still | self.pinned).tobytes()) if still.any() else self.basis

    def _still(self, distance: Floats) -> Flags:
        distance = distance + self.size * self.reposed
        resting = distance <= _AT_REST * self.size
        still = distance <= _NEARLY_STILL * distance.max()
        if self.surface.mass[still | resting].sum() < _STILL_AREA * self.size**2:
            return np.zeros_like(still)
        # A lone vertex where the motion changes sign is not held.
        faces = self.basis.faces
        corners = still.take(faces.T)
        on_border = (corners[0] != corners[1]) | (corners[1] != corners[2])
        still[faces[on_border]] = False
        return still | resting


def _surfaces(rest: Prepared, poses: Sequence[Floats], target: Prepared, match: Match) -> tuple[Surface, Surface]:
    """Repair both meshes. A target with the source's faces leaves the same seams open."""

    def repair(job: tuple[Prepared, Sequence[Floats]]) -> Surface:
        mesh, parting_poses = job
        return mesh.parting_in(parting_poses).in_cache_order()

    target_poses = [rest.vertices, *poses] if match.is_identity else []
    vertex_count = min(len(rest.vertices), len(target.vertices))
    source_surface, target_surface = map_on_threads(repair, [(rest, poses), (target, target_poses)], vertex_count)
    return source_surface, target_surface


def _placement(
    matched: Floats, surface: Surface, mass: Floats, up: Floats | None, *, mirrored: bool, same_faces: bool
) -> Similarity:
    """The similarity from the source's frame to the target's, fitted to the matched point of each vertex."""
    fit = fit_similarity(-matched if mirrored else matched, surface.vertices, mass)
    if mirrored:
        return fit._replace(rotation=-fit.rotation, start=-fit.start)
    if up is not None:
        return remove_tilt(fit, up)
    return fit if same_faces else fit._replace(rotation=snap_to_right_angles(fit.rotation, SAME_STANCE))
