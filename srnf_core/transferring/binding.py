"""A target, tied to its source for one job: where it stands, what holds it together and what stays still."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from threading import Lock

import numpy as np

from ..geometry.closest_points import FacePoints
from ..geometry.laplacian import row_sums
from ..geometry.measures import lengths, magnitude
from ..geometry.procrustes import Similarity, fit_similarity, upright
from ..inversion.methods import Method, precision_for
from ..inversion.srnf_map import rotate
from ..inversion.vertex_basis import VertexBasis, apply_rows
from ..matching.match import Match
from ..mesh.followers import loose_followers
from ..mesh.prepared import Prepared
from ..mesh.surface import Surface
from ..support.threads import side_by_side
from ..support.types import Flags, Floats
from .ground import levelled
from .pieces import RigidParts, lasting_contacts, riders

_AT_REST = 1e-6  # of the size: the rounding of 32-bit positions
_NEARLY_STILL = 0.01  # of the pose's largest move
SAME_STANCE = np.radians(15)  # a smaller tilt between two characters is their build
_STILL_AREA = 0.02  # less than this is a hinge, not a region at rest


@dataclass
class Options:
    method: Method = "polar"
    strength: float = 1.0
    pinned: Flags | None = None
    up: Floats | None = None
    align_rest: bool = True
    additive: bool = False  # the poses are shape keys: the source at rest leaves the target at rest
    skeletal: bool = False  # only bones move the source, so what one bone carries on the target stays rigid
    own_bones: bool = False  # the result is then brought to the nearest that the target's rig can give


def rest_pose_rotations(source: Prepared, target: Prepared, match: Match) -> Floats:
    """(n_target, 3) rotation vectors that bring the target's limbs into the source's rest pose."""
    from ..character.character import Character
    from ..matching.fine.rest_pose import limb_turns

    character = Character.of(target)
    matched = character.spreading @ match.back.onto.sample(source.vertices)
    if _is_mirrored(source, target, match):
        matched = -matched
    return character.gathered(limb_turns(character, matched))


def _is_mirrored(source: Prepared, target: Prepared, match: Match) -> bool:
    return match.reflected or (match.is_identity and source.is_mirror_image_of(target))


class Binding:
    """All that the poses of one job share. Positions are (3, n), in the target's frame."""

    def __init__(
        self, rest: Prepared, poses: Sequence[Floats], target: Prepared, match: Match, options: Options
    ) -> None:
        self.target, self.options, maps = target, options, None if match.is_identity else match
        source, whole = side_by_side(
            lambda job: job[0].parting_in(job[1]).in_cache_order(),
            [(rest, poses), (target, [] if maps else [rest.vertices, *poses])],
            min(len(rest.vertices), len(target.vertices)),
        )
        self.source = source
        surface = whole.without(riders(whole, maps.back.unmatched)) if maps else whole
        self.followers = loose_followers(target, whole, surface)
        onto = maps.back.onto.take(surface.originals) if maps else FacePoints.at_vertices(surface.originals)
        onto = onto.renumbered(source.welded)
        back = maps.there.onto.take(source.originals).renumbered(surface.welded) if maps else None

        outside = match.back.unmatched[surface.originals] & (match.fit == "part")
        self.fit = _placement(
            onto.sample(source.vertices),
            surface,
            surface.mass * ~outside + 1e-300,
            options.up,
            mirrored=_is_mirrored(rest, target, match),
            same_faces=maps is None,
        )
        self.rest = self.placed(rest.vertices)
        self.pinned = outside.copy()
        if options.pinned is not None:
            self.pinned[np.delete(surface.welded, surface.loose)[np.delete(options.pinned, surface.loose)]] = True
        partners = (self.fit.scale * onto.sample(pose[source.originals]) for pose in chain([rest.vertices], poses))
        contacts = (
            lasting_contacts(surface, target.skin if options.skeletal else None, partners)
            if maps
            else np.empty((0, 2), int)
        )
        self.surface = surface = surface.linked(contacts)
        self.rigid = RigidParts(surface, target.skin) if target.skin and options.skeletal else None
        self.basis = VertexBasis(
            surface.vertices,
            surface.faces,
            surface.links,
            self.pinned,
            len(contacts),
            precision_for(options.method, surface.vertices),
        )
        turns = rest_pose_rotations(rest, target, match)[surface.originals] if options.align_rest else np.zeros(1)
        # (3, m): they bring the target's faces into the source's rest pose.
        self.turns = (
            np.ascontiguousarray(turns[surface.faces].mean(axis=1).T, self.basis.precision) if turns.any() else None
        )
        self.reposed = (
            lengths(turns) > 0 if turns.any() and not options.additive else np.zeros(len(surface.vertices), bool)
        )
        self.at_matches = row_sums(onto.corners, onto.weights, len(source.vertices))
        self.back = back  # the source's vertices on the target, or None for the same mesh
        self.contacts = len(contacts)  # the last links, which are firm
        self.matched_rest = apply_rows(self.at_matches, self.rest)
        self.size = np.sqrt(surface.mass[~outside].sum())
        basis, self._lock = self.basis, Lock()
        self._fixing = lru_cache(4)(lambda bits: basis.fixing(np.frombuffer(bits, bool)))
        # An animation shares one still region: a region that came and went would jitter.
        self.always_still = None
        if options.up is not None:
            moves = np.zeros(len(surface.vertices))
            for pose in poses:
                moves = np.maximum(moves, self.distance(pose))
            self.always_still = self._still(moves)

    def placed(self, pose: Floats) -> Floats:
        """(3, n): the source's repaired vertices, in the target's frame."""
        offsets = np.subtract(pose.take(self.source.originals, axis=0).T, self.fit.start[:, None], order="C")
        return rotate(self.fit.scale * self.fit.rotation, offsets) + self.fit.end[:, None]

    def distance(self, pose: Floats) -> Floats:
        """How far the match of each vertex moves."""
        return magnitude(apply_rows(self.at_matches, self.placed(pose) - self.rest))

    def moved(self, distance: Floats) -> Flags:
        return distance > _AT_REST * self.size

    def still_region(self, distance: Floats) -> Flags | None:
        """The unpinned vertices that a pose holds, or None if it leaves the whole target as it is."""
        if self.options.strength == 0 or self.pinned.all() or not (self.moved(distance).any() or self.reposed.any()):
            return None
        return (self._still(distance) if self.always_still is None else self.always_still) & ~self.pinned

    def holding(self, still: Flags) -> VertexBasis:
        """The basis that fixes these vertices too. Threads that ask for the same ones share one factor."""
        with self._lock:
            return self._fixing((still | self.pinned).tobytes()) if still.any() else self.basis

    def _still(self, moves: Floats) -> Flags:
        moves = moves + self.size * self.reposed
        resting = moves <= _AT_REST * self.size
        still = moves <= _NEARLY_STILL * moves.max()
        if self.surface.mass[still | resting].sum() < _STILL_AREA * self.size**2:
            return np.zeros_like(still)
        # A lone vertex where the motion changes sign is not held.
        faces = self.basis.faces
        corners = still.take(faces.T)
        still[faces[(corners[0] != corners[1]) | (corners[1] != corners[2])]] = False
        return still | resting


def _placement(
    matched: Floats, surface: Surface, mass: Floats, up: Floats | None, *, mirrored: bool, same_faces: bool
) -> Similarity:
    """The source's frame to the target's."""
    fit = fit_similarity(-matched if mirrored else matched, surface.vertices, mass)
    if mirrored:
        return fit._replace(rotation=-fit.rotation, start=-fit.start)
    if up is not None:
        return levelled(fit, up)
    return fit if same_faces else fit._replace(rotation=upright(fit.rotation, SAME_STANCE))
