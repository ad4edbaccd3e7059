"""One mesh's poses on another (section 3.3)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain

import numpy as np

from ..inversion.srnf_map import Tangents, best_rotation, cross, magnitude, rotate, srnf
from ..inversion.vertex_basis import VertexBasis, apply_rows
from ..mesh.followers import loose_followers
from ..mesh.geometry import Similarity, fit_similarity, lengths, mean_point, upright
from ..mesh.prepared import Prepared
from ..mesh.projection import FacePoints
from ..mesh.surface import Surface
from ..registration.match import Match
from ..support.threads import in_batches, meanwhile, side_by_side
from ..support.types import Flags, Floats
from .face_motion import FaceMotion, link_hosts, turn
from .feet import Feet
from .ground import levelled, lowest, steadied
from .methods import invert_near, precision_for
from .pieces import RigidParts, lasting_contacts, riders
from .pullback import Pullback

_AT_REST = 1e-6  # of the size: the rounding of 32-bit positions
_NEARLY_STILL = 0.01  # of the pose's largest move
SAME_STANCE = np.radians(15)  # a smaller tilt between two characters is their build
_STILL_AREA = 0.02  # less than this is a hinge, not a region at rest


@dataclass
class Options:
    method: str = "polar"
    strength: float = 1.0
    pinned: Flags | None = None
    up: Floats | None = None
    align_rest: bool = False
    additive: bool = False  # the poses are shape keys: the source at rest leaves the target at rest
    skeletal: bool = False  # only bones move the source, so what one bone carries on the target stays rigid


def transfer_poses(rest: Prepared, poses: Sequence[Floats], target: Prepared, match: Match, options: Options) -> Floats:
    """(k, n_target, 3)."""
    job = _Transfer(rest, poses, target, match, options)
    results, lifts = np.empty((len(poses), *target.vertices.shape)), np.zeros(len(poses))

    def solve(batch: Sequence[int]) -> None:
        for frame, vertices, lift in job.solve([poses[index] for index in batch]):
            results[batch[frame]], lifts[batch[frame]] = vertices, lift

    in_batches(solve, range(len(poses)), max(len(rest.vertices), len(target.vertices)), "Transferring")
    if options.up is not None:
        results += np.outer(steadied(lifts), job.fit.rotation @ options.up)[:, None]
        job.plant(poses, results)
    return results


def rest_turns(source: Prepared, target: Prepared, match: Match) -> Floats:
    """(n_target, 3) rotation vectors that bring the target's limbs into the source's rest pose."""
    from ..registration.s1_prepare.shape import Body, Shape
    from ..registration.s4_finish.rest_pose import limb_turns

    shape = Shape(Body(target))
    turns = limb_turns(shape, shape.body.spread(match.back.onto.sample(source.vertices)))
    return shape.brought_down(turns, -2)[shape.body.parts.welded]


class _Transfer:
    """All that the poses of one job share."""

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
            mirrored=match.reflected or (maps is None and rest.is_mirror_image_of(target)),
            same_faces=maps is None,
        )
        self.rest = self._placed(rest.vertices)
        self.pinned = outside.copy()
        if options.pinned is not None:
            self.pinned[np.delete(surface.welded, surface.loose)[np.delete(options.pinned, surface.loose)]] = True
        partners = (self.fit.scale * onto.sample(pose[source.originals]) for pose in chain([rest.vertices], poses))
        contacts = (
            lasting_contacts(surface, target.skeleton if options.skeletal else None, partners)
            if maps
            else np.empty((0, 2), int)
        )
        self.surface = surface = surface.linked(contacts)
        self.rigid = RigidParts(surface, target.skeleton) if target.skeleton and options.skeletal else None
        self.basis = VertexBasis(
            surface.vertices,
            surface.faces,
            surface.links,
            self.pinned,
            len(contacts),
            precision_for(options.method, surface.vertices),
        )
        turns = rest_turns(rest, target, match)[surface.originals] if options.align_rest else np.zeros(1)
        self.turns = (
            np.ascontiguousarray(turns[surface.faces].mean(axis=1).T, self.basis.precision) if turns.any() else None
        )
        self.reposed = (
            lengths(turns) > 0 if turns.any() and not options.additive else np.zeros(len(surface.vertices), bool)
        )
        rigid = self.rigid.faces if self.rigid else np.empty(0, int)
        self.pullback = Pullback(source, self.rest, surface, self.basis, onto, back, self.turns, len(contacts), rigid)
        self.matched_rest = apply_rows(self.pullback.at_matches, self.rest)
        self.size = np.sqrt(surface.mass[~outside].sum())
        self._fixing = lru_cache(4)(lambda bits: self.basis.fixing(np.frombuffer(bits, bool)))
        # An animation shares one still region: a region that came and went would jitter.
        self.always_still = None
        if options.up is not None:
            moves = np.zeros(len(surface.vertices))
            for pose in poses:
                moves = np.maximum(
                    moves, magnitude(apply_rows(self.pullback.at_matches, self._placed(pose) - self.rest))
                )
            self.always_still = self._still(moves)

    def _placed(self, pose: Floats) -> Floats:
        """(3, n): the source's repaired vertices, in the target's frame."""
        offsets = np.subtract(pose.take(self.source.originals, axis=0).T, self.fit.start[:, None], order="C")
        return rotate(self.fit.scale * self.fit.rotation, offsets) + self.fit.end[:, None]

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

    def solve(self, poses: Sequence[Floats]) -> Iterator[tuple[int, Floats, float]]:
        """For each pose: its number, the target's vertices, and the lift that would stand them on the ground."""
        posed = np.stack([self._placed(pose) for pose in poses], axis=1)
        matched = apply_rows(self.pullback.at_matches, posed)
        moves = matched - self.matched_rest[:, None]
        distances, by_still_region = magnitude(moves), defaultdict(list)
        moves *= self.options.strength
        for frame, distance in enumerate(distances):
            at_rest = distance.max() <= _AT_REST * self.size and not self.reposed.any()
            if at_rest or self.options.strength == 0 or self.pinned.all():
                yield frame, self.target.vertices, 0.0
            else:
                still = self._still(distance) if self.always_still is None else self.always_still
                by_still_region[(still & ~self.pinned).tobytes()].append(frame)
        for bits, frames in by_still_region.items():
            some = frames if len(frames) < len(poses) else slice(None)
            still, basis, start = np.frombuffer(bits, bool), self.basis, None
            if still.any():
                basis = self._fixing((still | self.pinned).tobytes())
                start = basis.rest[:, None] + moves[:, some] * (still & (distances[some] > _AT_REST * self.size))
            shapes = self._deformed(basis, start, posed[:, some], matched[:, some])
            for frame, shape in zip(frames, shapes.swapaxes(0, 1), strict=True):
                yield frame, *self._finished(shape, posed[:, frame], moves[:, frame], held=start is not None)

    def _finished(self, shape: Floats, posed: Floats, moves: Floats, *, held: bool) -> tuple[Floats, float]:
        surface, rest, lift = self.surface, self.basis.rest, 0.0
        if self.rigid and not self.pinned.any():
            self.rigid.snap(shape)
        if not (held or self.pinned.any()):
            shape = shape + mean_point((rest + moves - shape).T, surface.mass * ~self.reposed + 1e-300)[:, None]
            lift = self._lift(shape, posed)
        result = self.target.vertices + (shape - rest).take(surface.welded, axis=1).T
        if self.followers:
            result[surface.loose] = self.followers.carry(shape.T)
        if self.options.pinned is not None:
            result[self.options.pinned] = self.target.vertices[self.options.pinned]
        return result, lift

    def _deformed(self, basis: VertexBasis, start: Floats | None, posed: Floats, matched: Floats) -> Floats:
        """(3, k, n), for poses that hold the same region still."""
        with meanwhile(basis.solver):
            tangents, links, fields = self._wanted(posed, matched)
        if self.options.method == "straight":
            for frame in range(posed.shape[1]):
                fields[:, frame] = self._straight_field(
                    matched[:, frame], fields[:, frame], whole_turn=start is None and not self.pinned.any()
                )
        guesses = basis.integrate(tangents, links, start)
        del tangents
        return invert_near(basis, fields, guesses, self.options.method)

    def _wanted(self, posed: Floats, matched: Floats) -> tuple[Tangents, Floats, Floats]:
        """The tangents, the link vectors and the polar SRNF that the poses ask of the target."""
        (along, across), links, gradients = self.pullback(posed, matched)
        if self.turns is not None and self.options.additive:
            along, across = turn(-self.turns[:, None], along, across)
            links = turn(-self.turns[:, None, link_hosts(self.surface)], links)[0]
        elif self.rigid:
            for frame in range(posed.shape[1]):
                self.rigid.straighten((along[:, frame], across[:, frame]), self.pullback.own, gradients[:, :, frame])
        if self.options.strength == 1:
            return (along, across), links, srnf((along, across))
        rest_links, fields = apply_rows(self.basis.links, self.basis.rest), np.empty_like(along)
        for frame in range(posed.shape[1]):
            ends = along[:, frame], across[:, frame]
            motion = FaceMotion(self.surface, self.basis.rest_tangents, ends, (rest_links, links[:, frame]))
            own = np.s_[:, frame : frame + 1]
            (along[own], across[own]), links[own], fields[own] = motion.at(np.array([self.options.strength]))
        return (along, across), links, fields

    def _straight_field(self, matched: Floats, polar: Floats, *, whole_turn: bool) -> Floats:
        """The paper's Q(f₂) + α (Q(h₁) − Q(f₁)), with h₁ turned onto f₁ and the turn put back afterwards."""
        own, before = srnf(self.basis.rest_tangents), srnf(self.pullback.matched_tangents)
        after = srnf(self.basis.tangents(matched))
        scale = self.options.strength * self.size / np.sqrt(magnitude(cross(*self.pullback.matched_tangents)).sum())
        if not whole_turn:
            return own + scale * (after - before)
        turn = best_rotation(before, after)
        field = own + scale * (rotate(turn.T, after) - before)
        return rotate(turn if self.options.strength == 1 else best_rotation(field, polar), field)

    def plant(self, poses: Sequence[Floats], results: Floats) -> None:
        """Corrects the frames of an animation, unless a part of the target is held."""
        options, surface = self.options, self.surface
        if (
            options.up is None
            or len(poses) < 2
            or options.strength != 1
            or self.pinned.any()
            or np.any(self.always_still)
        ):
            return
        feet = Feet(surface, self.fit.rotation @ options.up)
        soles, centre = (
            self.pullback.at_matches[feet.vertices],
            surface.mass @ self.pullback.at_matches / surface.mass.sum(),
        )
        paths = np.array([[*(soles @ placed.T), placed @ centre] for placed in map(self._placed, poses)])
        travel, corrections = feet.planted(
            soles @ self.rest.T, paths[:, :-1], results[:, surface.originals[feet.vertices]], paths[:, -1]
        )
        reach = feet.reach()[surface.welded]
        for frame, shift, own in zip(results, travel, corrections, strict=True):
            frame += shift + reach @ own

    def _lift(self, shape: Floats, posed: Floats) -> float:
        """How far up the shape must go to have its soles at the height of the source's."""
        if self.options.up is None:
            return 0.0
        soles = [
            lowest(points, self.surface.mass, self.fit.rotation @ self.options.up)
            for points in (posed, self.rest, self.basis.rest, shape)
        ]
        return self.options.strength * (soles[0] - soles[1]) + soles[2] - soles[3]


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
