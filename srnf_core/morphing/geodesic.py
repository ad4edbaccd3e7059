"""The path between two shapes on one mesh (section 3.1)."""

from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np
from scipy.spatial.transform import Rotation

from ..geometry.measures import lengths, mean_point, unit
from ..geometry.procrustes import fit_similarity
from ..inversion.face_motion import FaceMotion
from ..inversion.methods import invert_near, precision_for
from ..inversion.srnf_map import best_rotation, inner, rotate, squared_distance, srnf
from ..inversion.vertex_basis import VertexBasis, apply_rows, mesh_srnf
from ..mesh.prepared import Prepared
from ..mesh.surface import Surface
from ..support.threads import run_in_background, run_in_batches
from ..support.types import Floats

_ROTATION_FADE_IN = 0.15, 0.3  # shares of the ends' difference that a rotation explains, over which it comes to count
_DONE_COUNTS = 0.02  # what a part that has changed counts for in placing a sweep


class Geodesics:
    """The paths between shapes of one mesh. Its Laplacian is factorised once, and serves any pose.

    Parameters
    ----------
    mesh : any shape of it, with n vertices.
    method : "polar" blends each face's rotation and stretch, and "straight" follows the line between the two SRNFs.
    parting_in : (n, 3) other shapes of it. A seam that one of them parts is left open.
    """

    def __init__(self, mesh: Prepared, method: str, parting_in: Sequence[Floats]) -> None:
        self._mesh = mesh
        self._method = method
        self._surface = surface = mesh.parting_in(parting_in).in_cache_order()
        centred = surface.vertices - mean_point(surface.vertices, surface.mass)
        self._basis = VertexBasis(centred, surface.faces, surface.links, precision=precision_for(method, centred))
        self._last_rotation: Floats = np.zeros(3)

    def frames(self, start: Floats, end: Floats, times: Floats, shares: Floats | None = None) -> Floats:
        """Solve for the shapes along one path.

        Parameters
        ----------
        start, end : (n, 3) positions at the times 0 and 1.
        times : (k,) times, which may lie outside 0 to 1.
        shares : (k, n) each vertex's own time at each of those, in a sweep. The faces are joined by one Poisson solve
            all the same, so a limb that has changed stays on a body that has not.

        Returns
        -------
        (k, n, 3) positions. Those at 0 and 1 are the ends exactly.
        """
        surface = self._surface
        basis = self._basis
        fit = fit_similarity(start[surface.originals], end[surface.originals], surface.mass)
        rotation = fit.rotation
        if self._method == "straight":
            rotation = _srnf_rotation(*(mesh_srnf(shape[surface.originals], surface.faces) for shape in (start, end)))
        rotation_vector = self._continued(Rotation.from_matrix(rotation).as_rotvec())

        # The deformation is solved with the whole body's motion taken out.
        local_ends = start - fit.start, (end - fit.end) @ rotation
        first, last = (np.ascontiguousarray(shape[surface.originals].T) for shape in local_ends)
        start_tangents = basis.rest_tangents if start is self._mesh.vertices else basis.tangents(first)
        end_tangents = basis.tangents(last)
        link_vectors = apply_rows(basis.links, first), apply_rows(basis.links, last)
        in_betweens = np.flatnonzero((times != 0) & (times != 1)).tolist()
        with run_in_background(basis.solver) if in_betweens else nullcontext():
            motion = FaceMotion(surface, start_tangents, end_tangents, link_vectors)
        end_fields = (srnf(start_tangents), srnf(end_tangents)) if self._method == "straight" else None

        # Loose vertices, and welded ones that did not quite coincide, keep their own offsets.
        offsets = [points - points[surface.originals[surface.welded]] for points in local_ends]
        if not any(offset.any() for offset in offsets):
            offsets = []
        del end_tangents, first, last, local_ends  # a large mesh needs the room for its frames

        frames = np.empty((len(times), *end.shape))
        frames[times == 0] = start
        frames[times == 1] = end

        def solve(batch: Sequence[int]) -> None:
            batch_times = times[batch]
            if shares is not None:
                batch_times = shares[batch][:, surface.originals[surface.faces]].mean(axis=2)
            tangents, links, fields = motion.at(batch_times)
            if end_fields:
                blend = batch_times.reshape(len(batch), -1)
                fields = (1 - blend) * end_fields[0][:, None] + blend * end_fields[1][:, None]
            shapes = basis.integrate(tangents, links)
            del tangents
            shapes = invert_near(basis, fields, shapes, self._method)
            del fields
            for index, shape in zip(batch, shapes.swapaxes(0, 1), strict=True):
                time = times[index] if shares is None else np.average(shares[index, surface.originals], 0, surface.mass)
                shape = (shape - mean_point(shape.T, surface.mass)[:, None]).take(surface.welded, axis=1)
                if offsets:
                    shape += ((1 - time) * offsets[0] + time * offsets[1]).T
                rotated = rotate(Rotation.from_rotvec(time * rotation_vector).as_matrix(), shape)
                centre = (1 - time) * fit.start + time * fit.end
                frames[index] = rotated.T + centre
                if shares is not None:
                    frames[index] = _held_still(frames[index], start, end, shares[index], surface)

        run_in_batches(solve, in_betweens, len(end), "Morphing")
        return frames

    def _continued(self, rotation: Floats) -> Floats:
        """The rotation vector that goes the same way round as the last path's, so that a moving morph never jumps."""
        the_long_way = rotation - 2 * np.pi * unit(rotation)
        if lengths(the_long_way - self._last_rotation) < lengths(rotation - self._last_rotation) - 1e-6:
            rotation = the_long_way
        self._last_rotation = rotation
        return rotation


def _held_still(shape: Floats, start: Floats, end: Floats, shares: Floats, surface: Surface) -> Floats:
    """Move a frame of a sweep rigidly, so that what the front has not reached stays where it was."""
    straight = start + shares[:, None] * (end - start)
    weights = surface.mass * ((1 - shares[surface.originals]) ** 2 + _DONE_COUNTS)
    return fit_similarity(shape[surface.originals], straight[surface.originals], weights)._replace(scale=1.0)(shape)


def _srnf_rotation(start_field: Floats, end_field: Floats) -> Floats:
    """Return the paper's rotation O, unless it explains little of the difference: ends that were aligned stay so."""
    rotation = Rotation.from_matrix(best_rotation(start_field, end_field))
    end_field = end_field * np.sqrt(inner(start_field, start_field) / (inner(end_field, end_field) + 1e-300))
    difference = start_field - end_field
    explained = 1 - squared_distance(start_field, end_field) / (inner(difference, difference) + 1e-300)
    share = np.interp(explained, _ROTATION_FADE_IN, (0, 1))
    return Rotation.from_rotvec(share * rotation.as_rotvec()).as_matrix()
