"""Deformation transfer (Sumner and Popović, 2004), followed by the SRNF step of section 3.3."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import nullcontext

import numpy as np

from ..geometry.measures import cross, magnitude, mean_point
from ..inversion.face_motion import FaceMotion, link_hosts, turn
from ..inversion.methods import invert_near
from ..inversion.srnf_map import Tangents, best_rotation, rotate, srnf
from ..inversion.vertex_basis import VertexBasis, apply_rows
from ..matching.match import Match
from ..mesh.prepared import Prepared
from ..support.errors import warn
from ..support.threads import in_batches, meanwhile
from ..support.types import Floats
from .binding import Binding, Options
from .feet import Feet
from .ground import lowest, steadied
from .pullback import Pullback


def transfer_poses(rest: Prepared, poses: Sequence[Floats], target: Prepared, match: Match, options: Options) -> Floats:
    """(k, n_target, 3)."""
    bound = Binding(rest, poses, target, match, options)
    results, lifts = np.empty((len(poses), *target.vertices.shape)), np.zeros(len(poses))

    def solve(batch: Sequence[int]) -> None:
        for frame, vertices, lift in job.solve([poses[index] for index in batch]):
            results[batch[frame]], lifts[batch[frame]] = vertices, lift

    first = bound.still_region(bound.distance(poses[0])) if len(poses) else None
    with nullcontext() if first is None else meanwhile(bound.holding(first).solver):
        job = _Transfer(bound)
        in_batches(solve, range(len(poses)), max(len(rest.vertices), len(target.vertices)), "Transferring")
    if options.up is not None:
        results += np.outer(steadied(lifts), bound.fit.rotation @ options.up)[:, None]
        job.plant(poses, results)
    return results


class _Transfer:
    def __init__(self, bound: Binding) -> None:
        self.bound, self.pullback = bound, Pullback(bound)

    def solve(self, poses: Sequence[Floats]) -> Iterator[tuple[int, Floats, float]]:
        """For each pose: its number, the target's vertices, and the lift that would stand them on the ground."""
        bound = self.bound
        posed = np.stack([bound.placed(pose) for pose in poses], axis=1)
        matched = apply_rows(bound.at_matches, posed)
        moves = matched - bound.matched_rest[:, None]
        distances, by_still_region = magnitude(moves), defaultdict(list)
        moves *= bound.options.strength
        for frame, still in enumerate(map(bound.still_region, distances)):
            if still is None:
                yield frame, bound.target.vertices, 0.0
            else:
                by_still_region[still.tobytes()].append(frame)
        for bits, frames in by_still_region.items():
            still, some = np.frombuffer(bits, bool), frames if len(frames) < len(poses) else slice(None)
            basis, start = bound.holding(still), None
            if still.any():
                start = basis.rest[:, None] + moves[:, some] * (still & bound.moved(distances[some]))
            # Contiguous, or each block of faces would copy them again.
            own, own_matched = (np.ascontiguousarray(each[:, some]) for each in (posed, matched))
            shapes = self._deformed(basis, start, own, own_matched)
            for frame, shape in zip(frames, shapes.swapaxes(0, 1), strict=True):
                yield frame, *self._finished(shape, posed[:, frame], moves[:, frame], held=start is not None)

    def _finished(self, shape: Floats, posed: Floats, moves: Floats, *, held: bool) -> tuple[Floats, float]:
        bound = self.bound
        surface, rest, lift = bound.surface, bound.basis.rest, 0.0
        if bound.rigid and not bound.pinned.any():
            bound.rigid.snap(shape)
        if not (held or bound.pinned.any()):
            shape = shape + mean_point((rest + moves - shape).T, surface.mass * ~bound.reposed + 1e-300)[:, None]
            lift = self._lift(shape, posed)
        result = bound.target.vertices + (shape - rest).take(surface.welded, axis=1).T
        if bound.followers:
            result[surface.loose] = bound.followers.carry(shape.T)
        if bound.options.pinned is not None:
            result[bound.options.pinned] = bound.target.vertices[bound.options.pinned]
        return result, lift

    def _deformed(self, basis: VertexBasis, start: Floats | None, posed: Floats, matched: Floats) -> Floats:
        """(3, k, n), for poses that hold the same region still."""
        bound = self.bound
        tangents, links, fields = self._wanted(posed, matched)
        if bound.options.method == "straight":
            for frame in range(posed.shape[1]):
                fields[:, frame] = self._straight_field(
                    matched[:, frame], fields[:, frame], whole_turn=start is None and not bound.pinned.any()
                )
        guesses = basis.integrate(tangents, links, start)
        del tangents
        return invert_near(basis, fields, guesses, bound.options.method)

    def _wanted(self, posed: Floats, matched: Floats) -> tuple[Tangents, Floats, Floats]:
        """The tangents, the link vectors and the polar SRNF that the poses ask of the target."""
        bound = self.bound
        (along, across), links, gradients = self.pullback(posed, matched)
        if bound.turns is not None and bound.options.additive:
            along, across = turn(-bound.turns[:, None], along, across)
            links = turn(-bound.turns[:, None, link_hosts(bound.surface)], links)[0]
        elif bound.rigid:
            for frame in range(posed.shape[1]):
                bound.rigid.straighten((along[:, frame], across[:, frame]), self.pullback.own, gradients[:, :, frame])
        if bound.options.strength == 1:
            return (along, across), links, srnf((along, across))
        rest_links, fields = apply_rows(bound.basis.links, bound.basis.rest), np.empty_like(along)
        for frame in range(posed.shape[1]):
            ends = along[:, frame], across[:, frame]
            motion = FaceMotion(bound.surface, bound.basis.rest_tangents, ends, (rest_links, links[:, frame]))
            own = np.s_[:, frame : frame + 1]
            (along[own], across[own]), links[own], fields[own] = motion.at(np.array([bound.options.strength]))
        return (along, across), links, fields

    def _straight_field(self, matched: Floats, polar: Floats, *, whole_turn: bool) -> Floats:
        """The paper's Q(f₂) + α (Q(h₁) − Q(f₁)), with h₁ turned onto f₁ and the turn put back afterwards.

        Where the rest poses are aligned, f₂ is the target with its limbs in the source's rest pose.
        """
        bound = self.bound
        own, before = srnf(bound.basis.rest_tangents), srnf(self.pullback.matched_tangents)
        if bound.reposed.any():
            own = own + bound.options.strength * (srnf(self.pullback.own) - own)
        after = srnf(bound.basis.tangents(matched))
        scale = bound.options.strength * bound.size / np.sqrt(magnitude(cross(*self.pullback.matched_tangents)).sum())
        if not whole_turn:
            return own + scale * (after - before)
        turn = best_rotation(before, after)
        field = own + scale * (rotate(turn.T, after) - before)
        return rotate(turn if bound.options.strength == 1 else best_rotation(field, polar), field)

    def plant(self, poses: Sequence[Floats], results: Floats) -> None:
        """Corrects the frames of an animation. A region that the source holds still anchors the target already."""
        bound = self.bound
        options, surface = bound.options, bound.surface
        if options.up is None or len(poses) < 2 or options.strength <= 0 or np.any(bound.always_still):
            return
        if bound.pinned.any():
            if options.pinned is not None:
                warn(f"A part of {bound.target.label} is pinned, so its feet are not planted. Unpin it if they slide.")
            return
        feet = Feet(surface, bound.fit.rotation @ options.up)
        soles, centre = (
            bound.at_matches[feet.vertices],
            surface.mass @ bound.at_matches / surface.mass.sum(),
        )
        weakened = (bound.rest + options.strength * (bound.placed(pose) - bound.rest) for pose in poses)
        paths = np.array([[*(soles @ placed.T), placed @ centre] for placed in weakened])
        travel, corrections = feet.planted(
            soles @ bound.rest.T, paths[:, :-1], results[:, surface.originals[feet.vertices]], paths[:, -1]
        )
        reach = feet.reach()[surface.welded]
        for frame, shift, own in zip(results, travel, corrections, strict=True):
            frame += shift + reach @ own

    def _lift(self, shape: Floats, posed: Floats) -> float:
        """How far up the shape must go to have its soles at the height of the source's."""
        bound = self.bound
        if bound.options.up is None:
            return 0.0
        soles = [
            lowest(points, bound.surface.mass, bound.fit.rotation @ bound.options.up)
            for points in (posed, bound.rest, bound.basis.rest, shape)
        ]
        return bound.options.strength * (soles[0] - soles[1]) + soles[2] - soles[3]
