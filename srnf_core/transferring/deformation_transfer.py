"""Deformation transfer (Sumner and Popović, 2004), followed by the SRNF step of section 3.3.

Inside, positions are (3, n) in the target's frame, and a batch of k poses is (3, k, n).
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import nullcontext

import numpy as np

from ..geometry.measures import cross, magnitude, mean_point
from ..inversion.face_motion import FaceMotion, link_host_faces, rotate_by_vectors
from ..inversion.methods import invert_near
from ..inversion.srnf_map import Tangents, best_rotation, rotate, srnf
from ..inversion.vertex_basis import VertexBasis, apply_rows
from ..matching.match import Match
from ..mesh.prepared import Prepared
from ..support.errors import warn
from ..support.threads import run_in_background, run_in_batches
from ..support.types import Floats
from .binding import Binding, Options
from .feet import Feet
from .ground import smooth_lifts, soft_sole_height
from .pullback import Pullback


def transfer_poses(rest: Prepared, poses: Sequence[Floats], target: Prepared, match: Match, options: Options) -> Floats:
    """Deform each face of the target as the source deforms around its match.

    Parameters
    ----------
    rest : the source at rest.
    poses : k arrays of (n_source, 3) positions.
    target : the mesh to pose.
    match : from the source to the target.
    options : the method, the strength and the rest. With an `up`, the poses are the frames of an animation.

    Returns
    -------
    (k, n_target, 3) positions, where the target stands.
    """
    binding = Binding(rest, poses, target, match, options)
    results = np.empty((len(poses), *target.vertices.shape))
    lifts = np.zeros(len(poses))

    def solve(batch: Sequence[int]) -> None:
        for frame, vertices, lift in transfer.solve([poses[index] for index in batch]):
            results[batch[frame]] = vertices
            lifts[batch[frame]] = lift

    # The first pose's matrix is factorised while the pullback is built.
    first_still = binding.still_region(binding.distance(poses[0])) if len(poses) else None
    factorising = nullcontext() if first_still is None else run_in_background(binding.holding(first_still).solver)
    with factorising:
        transfer = _Transfer(binding)
        run_in_batches(solve, range(len(poses)), max(len(rest.vertices), len(target.vertices)), "Transferring")
    if options.up is not None:
        results += np.outer(smooth_lifts(lifts), binding.fit.rotation @ options.up)[:, None]
        transfer.plant_feet(poses, results)
    return results


class _Transfer:
    """The solver for the poses of one binding."""

    def __init__(self, binding: Binding) -> None:
        self.binding = binding
        self.pullback = Pullback(binding)

    def solve(self, poses: Sequence[Floats]) -> Iterator[tuple[int, Floats, float]]:
        """Yield each pose's index, the target's vertices, and the lift that would stand them on the ground."""
        binding = self.binding
        posed = np.stack([binding.placed(pose) for pose in poses], axis=1)
        matched = apply_rows(binding.at_matches, posed)
        displacements = matched - binding.matched_rest[:, None]
        distances = magnitude(displacements)
        displacements *= binding.options.strength

        # Poses that hold the same region still share a factorisation.
        frames_by_region = defaultdict(list)
        for frame, distance in enumerate(distances):
            still = binding.still_region(distance)
            if still is None:
                yield frame, binding.target.vertices, 0.0
            else:
                frames_by_region[still.tobytes()].append(frame)

        for region, frames in frames_by_region.items():
            still = np.frombuffer(region, bool)
            group = frames if len(frames) < len(poses) else slice(None)
            basis = binding.holding(still)
            fixed_positions = None
            if still.any():
                follows_match = still & binding.moved(distances[group])
                fixed_positions = basis.rest[:, None] + displacements[:, group] * follows_match
            # Contiguous, or each block of faces would copy them again.
            group_posed = np.ascontiguousarray(posed[:, group])
            group_matched = np.ascontiguousarray(matched[:, group])
            shapes = self._deform(basis, fixed_positions, group_posed, group_matched)
            is_anchored = fixed_positions is not None
            for frame, shape in zip(frames, shapes.swapaxes(0, 1), strict=True):
                vertices, lift = self._finish(shape, posed[:, frame], displacements[:, frame], is_anchored=is_anchored)
                yield frame, vertices, lift

    def _finish(
        self, shape: Floats, posed: Floats, displacements: Floats, *, is_anchored: bool
    ) -> tuple[Floats, float]:
        """Place one solved shape, and return it as the user's (n_target, 3) vertices with its lift."""
        binding = self.binding
        surface = binding.surface
        rest = binding.basis.rest
        if binding.rigid and not binding.pinned.any():
            binding.rigid.snap(shape)

        lift = 0.0
        if not (is_anchored or binding.pinned.any()):
            # Nothing fixes the translation, so the shape travels as its matches do on average.
            weights = surface.mass * ~binding.reposed + 1e-300
            shape = shape + mean_point((rest + displacements - shape).T, weights)[:, None]
            lift = self._lift(shape, posed)

        vertices = binding.target.vertices + (shape - rest).take(surface.welded, axis=1).T
        if binding.followers:
            vertices[surface.loose] = binding.followers.carry(shape.T)
        pinned = binding.options.pinned
        if pinned is not None:
            vertices[pinned] = binding.target.vertices[pinned]
        return vertices, lift

    def _deform(self, basis: VertexBasis, fixed_positions: Floats | None, posed: Floats, matched: Floats) -> Floats:
        """Solve for the target's (3, k, n) positions in poses that hold the same region still."""
        binding = self.binding
        tangents, links, fields = self._goals(posed, matched)
        if binding.options.method == "straight":
            may_rotate = fixed_positions is None and not binding.pinned.any()
            for frame in range(posed.shape[1]):
                fields[:, frame] = self._straight_field(matched[:, frame], fields[:, frame], may_rotate=may_rotate)
        guesses = basis.integrate(tangents, links, fixed_positions)
        del tangents  # a large mesh needs the room
        return invert_near(basis, fields, guesses, binding.options.method)

    def _goals(self, posed: Floats, matched: Floats) -> tuple[Tangents, Floats, Floats]:
        """Return the tangents, the link vectors and the polar SRNF that the poses ask of the target."""
        binding = self.binding
        frames = range(posed.shape[1])
        (along, across), links, gradients = self.pullback(posed, matched)
        if binding.turns is not None and binding.options.additive:
            # A shape key adds to the target's own rest pose, so the alignment of the limbs is undone.
            along, across = rotate_by_vectors(-binding.turns[:, None], along, across)
            links = rotate_by_vectors(-binding.turns[:, None, link_host_faces(binding.surface)], links)[0]
        elif binding.rigid:
            for frame in frames:
                tangents = along[:, frame], across[:, frame]
                binding.rigid.straighten(tangents, self.pullback.aligned_tangents, gradients[:, :, frame])
        if binding.options.strength == 1:
            return (along, across), links, srnf((along, across))

        # Any other strength is that time on the polar path from rest to the pose.
        times = np.array([binding.options.strength])
        rest_links = apply_rows(binding.basis.links, binding.basis.rest)
        fields = np.empty_like(along)
        for frame in frames:
            tangents = along[:, frame], across[:, frame]
            motion = FaceMotion(binding.surface, binding.basis.rest_tangents, tangents, (rest_links, links[:, frame]))
            column = np.s_[:, frame : frame + 1]
            (along[column], across[column]), links[column], fields[column] = motion.at(times)
        return (along, across), links, fields

    def _straight_field(self, matched: Floats, polar_field: Floats, *, may_rotate: bool) -> Floats:
        """Return the paper's Q(f₂) + α (Q(h₁) − Q(f₁)), with h₁ rotated onto f₁ and that rotation put back afterwards.

        Where the rest poses are aligned, f₂ is the target with its limbs in the source's rest pose.
        """
        binding = self.binding
        strength = binding.options.strength
        target_field = srnf(binding.basis.rest_tangents)
        if binding.reposed.any():
            target_field = target_field + strength * (srnf(self.pullback.aligned_tangents) - target_field)
        rest_field = srnf(self.pullback.matched_tangents)
        posed_field = srnf(binding.basis.tangents(matched))
        matched_size = np.sqrt(magnitude(cross(*self.pullback.matched_tangents)).sum())
        scale = strength * binding.size / matched_size
        if not may_rotate:
            return target_field + scale * (posed_field - rest_field)

        rotation = best_rotation(rest_field, posed_field)
        field = target_field + scale * (rotate(rotation.T, posed_field) - rest_field)
        if strength != 1:
            rotation = best_rotation(field, polar_field)
        return rotate(rotation, field)

    def plant_feet(self, poses: Sequence[Floats], results: Floats) -> None:
        """Correct the (k, n_target, 3) frames of an animation in place, so that planted feet do not slide."""
        binding = self.binding
        options = binding.options
        surface = binding.surface
        if options.up is None or len(poses) < 2 or options.strength <= 0:
            return
        if np.any(binding.always_still):  # that region anchors the target already
            return
        if binding.pinned.any():
            if options.pinned is not None:
                label = binding.target.label
                warn(f"A part of {label} is pinned, so its feet are not planted. Unpin it if they slide.")
            return

        feet = Feet(surface, binding.fit.rotation @ options.up)
        at_soles = binding.at_matches[feet.vertices]
        at_centre = surface.mass @ binding.at_matches / surface.mass.sum()
        sole_paths = np.empty((len(poses), len(feet.vertices), 3))
        centre_path = np.empty((len(poses), 3))
        for frame, pose in enumerate(poses):
            posed = binding.rest + options.strength * (binding.placed(pose) - binding.rest)
            sole_paths[frame] = at_soles @ posed.T
            centre_path[frame] = posed @ at_centre

        target_paths = results[:, surface.originals[feet.vertices]]
        travel, corrections = feet.skate_corrections(at_soles @ binding.rest.T, sole_paths, target_paths, centre_path)
        influence = feet.influence_weights()[surface.welded]
        for vertices, translation, foot_corrections in zip(results, travel, corrections, strict=True):
            vertices += translation + influence @ foot_corrections

    def _lift(self, shape: Floats, posed: Floats) -> float:
        """Return how far up the shape must go to have its soles at the height of the source's."""
        binding = self.binding
        if binding.options.up is None:
            return 0.0
        up = binding.fit.rotation @ binding.options.up
        mass = binding.surface.mass
        source_rise = soft_sole_height(posed, mass, up) - soft_sole_height(binding.rest, mass, up)
        return (
            binding.options.strength * source_rise
            + soft_sole_height(binding.basis.rest, mass, up)
            - soft_sole_height(shape, mass, up)
        )
