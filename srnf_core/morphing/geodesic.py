"""The path between two shapes on one mesh (section 3.1)."""

from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np
from scipy.spatial.transform import Rotation

from ..geometry.measures import mean_point
from ..geometry.procrustes import fit_similarity
from ..inversion.face_motion import FaceMotion
from ..inversion.methods import invert_near, precision_for
from ..inversion.srnf_map import best_rotation, inner, rotate, squared_distance, srnf
from ..inversion.vertex_basis import VertexBasis, apply_rows, mesh_srnf
from ..matching.match import Match
from ..mesh.followers import loose_followers
from ..mesh.prepared import Prepared
from ..support.threads import in_batches, meanwhile
from ..support.types import Floats

_TURN_COUNTS = 0.15, 0.3


def morph_end(mesh: Prepared, target: Floats, match: Match) -> Floats:
    """The matched positions, except that parts with no counterpart ride along instead of flattening."""
    if match.reflected:  # no surface can turn into its mirror image, so the morph ends on the target's
        target = target * [-1, 1, 1] + [2 * target[:, 0].mean(), 0, 0]
    matched, unmatched = match.there.onto.sample(target), match.there.unmatched
    if not unmatched.any():
        return matched
    whole = mesh.surface
    if match.fit != "whole" and not unmatched.all():
        # What has no partner goes with the rest, and takes up the difference smoothly.
        known = ~unmatched[whole.originals]
        carried = fit_similarity(whole.vertices, matched[whole.originals], known * whole.mass + 1e-300)(mesh.vertices)
        return carried + whole.filling(known)((matched - carried)[whole.originals])[whole.welded]
    body = whole.without(unmatched)
    end, followers = matched.copy(), loose_followers(mesh, whole, body)
    if followers:
        end[body.loose] = followers.carry(matched[body.originals], resize=True)
    return end


def _straight_turn(first: Floats, last: Floats) -> Floats:
    """The paper's rotation O, unless it explains little of the difference: ends that were aligned stay as they are."""
    turn, last = best_rotation(first, last), last * np.sqrt(inner(first, first) / (inner(last, last) + 1e-300))
    explained = 1 - squared_distance(first, last) / (inner(first - last, first - last) + 1e-300)
    return Rotation.from_rotvec(
        np.interp(explained, _TURN_COUNTS, (0, 1)) * Rotation.from_matrix(turn).as_rotvec()
    ).as_matrix()


def geodesic_frames(mesh: Prepared, end: Floats, times: Floats, method: str) -> Floats:
    """(len(times), n, 3): `mesh` at 0, the positions `end` at 1."""
    surface = mesh.parting_in([end]).in_cache_order()
    faces, mass = surface.faces, surface.mass
    fit = fit_similarity(surface.vertices, end[surface.originals], mass)
    whole_turn = fit.rotation
    if method == "straight":
        whole_turn = _straight_turn(mesh_srnf(surface.vertices, faces), mesh_srnf(end[surface.originals], faces))
    # The deformation is solved with the whole body's motion taken out.
    ends = mesh.vertices - fit.start, (end - fit.end) @ whole_turn
    basis = VertexBasis(
        ends[0][surface.originals], faces, surface.links, precision=precision_for(method, surface.vertices)
    )
    last = np.ascontiguousarray(ends[1][surface.originals].T)
    tangents = basis.rest_tangents, basis.tangents(last)
    links = apply_rows(basis.links, basis.rest), apply_rows(basis.links, last)
    between = np.flatnonzero((times != 0) & (times != 1)).tolist()
    with meanwhile(basis.solver) if between else nullcontext():
        motion = FaceMotion(surface, *tangents, links)
    line = [srnf(pair) for pair in tangents] if method == "straight" else []
    # Loose vertices, and welded ones that did not quite coincide, keep their own offsets.
    offsets = [points - points[surface.originals[surface.welded]] for points in ends]
    offsets = offsets if any(offset.any() for offset in offsets) else []
    del tangents, last, ends  # a large mesh needs the room for its frames
    turn_vector = Rotation.from_matrix(whole_turn).as_rotvec()
    frames = np.empty((len(times), *end.shape))
    frames[times == 0], frames[times == 1] = mesh.vertices, end

    def solve(batch: Sequence[int]) -> None:
        now = times[batch]
        guess_tangents, links, fields = motion.at(now)
        if line:
            fields = (1 - now[:, None]) * line[0][:, None] + now[:, None] * line[1][:, None]
        shapes = basis.integrate(guess_tangents, links)
        del guess_tangents
        shapes = invert_near(basis, fields, shapes, method)
        del fields
        for index, time, shape in zip(batch, now, shapes.swapaxes(0, 1), strict=True):
            shape = (shape - mean_point(shape.T, mass)[:, None]).take(surface.welded, axis=1)
            if offsets:
                shape += ((1 - time) * offsets[0] + time * offsets[1]).T
            turned = rotate(Rotation.from_rotvec(time * turn_vector).as_matrix(), shape)
            frames[index] = turned.T + ((1 - time) * fit.start + time * fit.end)

    in_batches(solve, between, len(end), "Morphing")
    return frames
