"""The public entry to wrapping a template onto a scan."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from ..character.face.finding import Face
from ..geometry.laplacian import weighted_sum_matrix
from ..geometry.measures import apply_matrices, lengths
from ..geometry.procrustes import fit_similarity
from ..matching.fine.faces import find_matched_faces
from ..matching.landmarks import checked_landmarks
from ..matching.match import Match
from ..mesh.model import Mesh, checked_mesh, label_of, with_vertices
from ..mesh.prepared import Prepared
from ..mesh.skeleton import Skeleton
from ..support.blas import one_blas_thread
from ..support.errors import SrnfError, warn
from ..support.progress import report, stage
from ..support.types import Flags, Floats, Ints
from ..wrapping.heads import face_of_a_head, search_face
from ..wrapping.scans import Scan
from ..wrapping.wrap import Wrapped, carry_points, wrap_template
from .arguments import per_vertex, prepared
from .matching import new_match, warn_if_doubtful

__all__ = ["Wrapped", "align_expression", "wrap", "wrap_onto", "wrapped_skeleton"]

_MATCHING = 0.6  # share of the progress bar
_LEAST_ON_THE_SCAN = 0.1  # share of the vertices that may be drawn, below which the result is doubtful
_ALIGNING_ROUNDS = 8
_AROUND_A_JOINT = 60  # vertices


def wrap(template: Mesh, scan: Mesh, landmarks: ArrayLike | None = None, *, mask: ArrayLike | None = None) -> Mesh:
    """Give a clean mesh the shape of a scan. What the scan lacks keeps the template's shape, at the scan's size.

    Parameters
    ----------
    template : the mesh whose vertices and faces the result has.
    scan : a mesh of the same kind of thing, in any unit and rotation. It may have noise, holes, scraps and a base.
    landmarks : (k, 2) vertex numbers of the template and the scan that must meet.
    mask : (n,) for each of the template's vertices, 1 if it is not to be drawn to the scan, and else 0.

    Returns
    -------
    The template where the scan stands, with its polygons and all else that its file had.
    """
    source = prepared(template, "template")
    is_free = np.zeros(len(source.vertices), bool) if mask is None else per_vertex(mask, template, "'mask'") > 0.5
    return with_vertices(template, wrap_onto(source, checked_mesh(scan, "scan"), landmarks, is_free).vertices)


@one_blas_thread()
def wrap_onto(template: Prepared, scan: Mesh, landmarks: ArrayLike | None, is_free: Flags) -> Wrapped:
    """Do what `wrap` does, for a prepared template and (n,) flags, and also say how well the result lies."""
    pairs = checked_landmarks(landmarks, template.mesh, scan)
    if is_free.all():
        raise SrnfError(f"The mask covers all of {template.label}. Leave out of it what should lie on the scan.")
    report(0, "Reading the scan")
    cleaned = Scan(scan, template)
    places = scan.vertices[pairs[:, 1]]
    with stage(0, _MATCHING):
        start = _first_guess(
            template, cleaned.coarse, np.column_stack([pairs[:, 0], cleaned.coarse_vertices_at(places)])
        )
    with stage(_MATCHING, 1):
        wrapped = wrap_template(template, cleaned, start, (pairs[:, 0], places), is_free)
    if wrapped.on_the_scan.sum() < _LEAST_ON_THE_SCAN * np.sum(~is_free):
        warn(f"Little of {template.label} found a place on {label_of(scan)}. Look at it, and add landmarks.")
    return wrapped


def _first_guess(template: Prepared, scan: Prepared, landmarks: Ints) -> Match | tuple[Face, Face]:
    """Two faces place a head better than a match does, since that would close a missing skull onto the face."""
    own = face_of_a_head(template)
    if own and (other := search_face(scan)):
        return own, other
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        match = new_match(template, scan, landmarks, "auto")
    if own and (faces := find_matched_faces(template, scan, match, every_side=True)):
        return faces
    warn_if_doubtful(match, template, scan)
    return match


def wrapped_skeleton(template: Prepared, wrapped: Wrapped) -> Skeleton | None:
    """Return the template's bones inside the wrapped mesh, or None if it has none."""
    skeleton = template.skeleton
    if skeleton is None:
        return None
    count = min(_AROUND_A_JOINT, len(template.vertices))
    ends = np.vstack([skeleton.joints, skeleton.tails])
    near = cKDTree(template.vertices).query(ends, range(1, count + 1))[1]
    weights = weighted_sum_matrix(near, np.full(count, 1 / count), len(template.vertices))
    joints, tails = np.split(carry_points(template, wrapped, ends, weights), 2)
    x_axes = apply_matrices(wrapped.maps[near[: len(skeleton)]].mean(axis=1), skeleton.rest[:, :3, 0])
    return Skeleton.from_joints(
        skeleton.names, skeleton.parents, joints, tails, x_axes, skeleton.connected, skeleton.deforms, skeleton.has_ik
    )


def align_expression(shape: Floats, neutral: Floats) -> Floats:
    """Lay (n, 3) positions on the same person's neutral shape, by the vertices that the expression moves least."""
    weights: Floats = np.ones(len(shape))
    for _ in range(_ALIGNING_ROUNDS):
        aligned = fit_similarity(shape, neutral, weights)(shape)
        misses = lengths(aligned - neutral)
        weights = 1 / (misses + np.quantile(misses, 0.1) + 1e-9 * np.ptp(neutral)) ** 2
    return aligned
