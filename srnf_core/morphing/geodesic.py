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
from ..support.threads import run_in_background, run_in_batches
from ..support.types import Floats

_ROTATION_FADE_IN = 0.15, 0.3  # shares of the ends' difference that a rotation explains, over which it comes to count


def morph_end(mesh: Prepared, target: Floats, match: Match) -> Floats:
    """Return where a morph ends: at the matched positions. Parts with no counterpart ride along instead of flattening.

    Parameters
    ----------
    mesh : the source, with n vertices.
    target : (n_target, 3) positions.
    match : from the source to the target.

    Returns
    -------
    (n, 3) positions, where the target stands.
    """
    if match.reflected:  # no surface can turn into its mirror image, so the morph ends on the target's
        target = target * [-1, 1, 1] + [2 * target[:, 0].mean(), 0, 0]
    matched = match.source_to_target.points.sample(target)
    unmatched = match.source_to_target.unmatched
    if not unmatched.any():
        return matched

    surface = mesh.surface
    if match.fit != "whole" and not unmatched.all():
        # What has no partner goes with the rest, and takes up the difference smoothly.
        has_partner = ~unmatched[surface.originals]
        fit = fit_similarity(surface.vertices, matched[surface.originals], has_partner * surface.mass + 1e-300)
        carried = fit(mesh.vertices)
        residuals = (matched - carried)[surface.originals]
        return carried + surface.harmonic_fill(has_partner)(residuals)[surface.welded]

    body = surface.without(unmatched)
    followers = loose_followers(mesh, surface, body)
    end = matched.copy()
    if followers:
        end[body.loose] = followers.carry(matched[body.originals], resize=True)
    return end


def geodesic_frames(mesh: Prepared, end: Floats, times: Floats, method: str) -> Floats:
    """Solve for the shapes along the path from a mesh to other positions of its vertices.

    Parameters
    ----------
    mesh : the shape at time 0, with n vertices.
    end : (n, 3) positions at time 1.
    times : (k,) times, which may lie outside 0 to 1.
    method : "polar" blends each face's rotation and stretch, and "straight" follows the line between the two SRNFs.

    Returns
    -------
    (k, n, 3) positions. Those at 0 and 1 are the ends exactly.
    """
    surface = mesh.parting_in([end]).in_cache_order()
    fit = fit_similarity(surface.vertices, end[surface.originals], surface.mass)
    rotation = fit.rotation
    if method == "straight":
        rotation = _srnf_rotation(
            mesh_srnf(surface.vertices, surface.faces), mesh_srnf(end[surface.originals], surface.faces)
        )
    rotation_vector = Rotation.from_matrix(rotation).as_rotvec()

    # The deformation is solved with the whole body's motion taken out.
    local_ends = mesh.vertices - fit.start, (end - fit.end) @ rotation
    precision = precision_for(method, surface.vertices)
    basis = VertexBasis(local_ends[0][surface.originals], surface.faces, surface.links, precision=precision)
    end_positions = np.ascontiguousarray(local_ends[1][surface.originals].T)
    end_tangents = basis.tangents(end_positions)
    link_vectors = apply_rows(basis.links, basis.rest), apply_rows(basis.links, end_positions)
    in_betweens = np.flatnonzero((times != 0) & (times != 1)).tolist()
    factorising = run_in_background(basis.solver) if in_betweens else nullcontext()
    with factorising:
        motion = FaceMotion(surface, basis.rest_tangents, end_tangents, link_vectors)
    end_fields = (srnf(basis.rest_tangents), srnf(end_tangents)) if method == "straight" else None

    # Loose vertices, and welded ones that did not quite coincide, keep their own offsets.
    offsets = [points - points[surface.originals[surface.welded]] for points in local_ends]
    if not any(offset.any() for offset in offsets):
        offsets = []
    del end_tangents, end_positions, local_ends  # a large mesh needs the room for its frames

    frames = np.empty((len(times), *end.shape))
    frames[times == 0] = mesh.vertices
    frames[times == 1] = end

    def solve(batch: Sequence[int]) -> None:
        batch_times = times[batch]
        tangents, links, fields = motion.at(batch_times)
        if end_fields:
            blend = batch_times[:, None]
            fields = (1 - blend) * end_fields[0][:, None] + blend * end_fields[1][:, None]
        shapes = basis.integrate(tangents, links)
        del tangents
        shapes = invert_near(basis, fields, shapes, method)
        del fields
        for index, time, shape in zip(batch, batch_times, shapes.swapaxes(0, 1), strict=True):
            shape = (shape - mean_point(shape.T, surface.mass)[:, None]).take(surface.welded, axis=1)
            if offsets:
                shape += ((1 - time) * offsets[0] + time * offsets[1]).T
            rotated = rotate(Rotation.from_rotvec(time * rotation_vector).as_matrix(), shape)
            centre = (1 - time) * fit.start + time * fit.end
            frames[index] = rotated.T + centre

    run_in_batches(solve, in_betweens, len(end), "Morphing")
    return frames


def _srnf_rotation(start_field: Floats, end_field: Floats) -> Floats:
    """Return the paper's rotation O, unless it explains little of the difference: ends that were aligned stay so."""
    rotation = Rotation.from_matrix(best_rotation(start_field, end_field))
    end_field = end_field * np.sqrt(inner(start_field, start_field) / (inner(end_field, end_field) + 1e-300))
    difference = start_field - end_field
    explained = 1 - squared_distance(start_field, end_field) / (inner(difference, difference) + 1e-300)
    share = np.interp(explained, _ROTATION_FADE_IN, (0, 1))
    return Rotation.from_rotvec(share * rotation.as_rotvec()).as_matrix()
