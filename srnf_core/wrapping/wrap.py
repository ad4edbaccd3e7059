"""Wrapping: a warp that goes from stiff to supple, and then a smooth offset that ends on the scan."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from ..character.character import Character
from ..character.face.finding import Face
from ..geometry.laplacian import factorise, graph_laplacian
from ..geometry.measures import apply_matrices, area_normals, lengths, vertex_areas, vertex_normals
from ..geometry.procrustes import Similarity, fit_similarity
from ..geometry.topology import half_edges, indices_by_label, unique_edges
from ..matching.fine.face_spline import map_face_points
from ..matching.match import Match
from ..matching.warps import warp_keeping_form
from ..mesh.prepared import Prepared
from ..support.progress import report
from ..support.types import Flags, Floats, Ints
from ..warping.fitting import Fitter, Goals
from ..warping.graph import DeformationGraph, Warp
from ..warping.local_fits import LocalFits
from ..warping.samples import Samples
from .heads import face_seen_as
from .scans import Scan
from .sliding import slide_onto

# Lengths are shares of the template's size, which is the root of its shell's area.
_STIFFNESSES = 4.0, 2.0, 1.0, 0.6, 0.3, 0.15
_SUPPLE_ROUNDS = 2  # of those, which are all that a head needs after it has slid into place
_REACHES = 0.023, 0.012  # in the first and the last round: a point that is further from the scan counts less
_PROBE_REACH = 0.05  # the same from the scan's side
_FEATURES = 0.3  # the weight of the face's points
_DOUBT = 0.008  # how far off they may be
_ALIGNING_REACHES = 0.04, 0.015
_ALIGNING_ROUNDS = 5
_ALIGNING_SAMPLES = 1500
_REACHING_OUT = 1.0  # the weight of the goals from the scan's side
_NORMAL_WEIGHT = 0.025  # what a unit of difference between normals counts for in the search for those
_LANDMARK = 100.0  # a landmark's weight, in squared spacings of the nodes
_OVERHEAD = 0.5  # cosine to the normal, from which a point of the scan lies over the template
_SMOOTHING = 2.0, 0.4  # edges over which the last offsets are smooth
_LAST_REACH = 0.012
_FACE_RADIUS = 2.0  # spans: loose parts within this of the centre of a face are its eyes, lashes and teeth
_HEAD_RADIUS = 3.0  # spans: what lies within this aligns two heads
_ROUND = 0.6  # a part whose extents are this alike is a ball


class Wrapped(NamedTuple):
    """A template in a scan's shape."""

    vertices: Floats  # (n, 3)
    maps: Floats  # (n, 3, 3) what becomes of a small offset at each
    on_the_scan: Flags  # (n,) the vertices that lie on it; the others keep the template's shape
    distances: Floats  # (n,) from the scan


def wrap_template(
    template: Prepared, scan: Scan, start: Match | tuple[Face, Face], pins: tuple[Ints, Floats], is_free: Flags
) -> Wrapped:
    """Wrap a template onto a scan.

    Parameters
    ----------
    template, scan : the two, with n vertices in the template.
    start : the template's match with the coarse scan, or the faces of the two.
    pins : (k,) vertices of the template, and the (k, 3) places where they must end.
    is_free : (n,) the vertices that are not drawn to the scan.
    """
    graph = DeformationGraph.of(template)
    rides = _eyes_and_teeth(template)
    is_free = is_free | rides
    warp = _fit_warp(graph, scan, start, pins, is_free)
    warped = warp.apply(graph.vertex_weights, template.vertices)
    vertices, on_the_scan = _settle(template, warped, scan, pins, is_free)
    if rides.any():
        # What rides the warp also goes along with the skin around it.
        fits = LocalFits(graph, graph.samples.on.sample(on_the_scan.astype(float)))
        vertices[rides] += graph.vertex_weights[rides] @ fits.mean(graph.samples.on.sample(vertices - warped))
        _keep_balls_round(template, vertices, rides)
    distances = np.zeros(len(vertices))
    distances[on_the_scan] = lengths(scan.closest(vertices[on_the_scan]).places - vertices[on_the_scan])
    return Wrapped(vertices, warp.linear_part(graph.vertex_weights), on_the_scan, distances)


def _eyes_and_teeth(template: Prepared) -> Flags:
    character = Character.of(template)
    surface = character.surface
    face = character.face()
    if face is None:
        return np.zeros(len(template.vertices), bool)
    is_skin = face.skin[template.detached.welded[surface.originals]]
    is_far = lengths(face.local(template.vertices[surface.originals])) > _FACE_RADIUS
    return (np.bincount(surface.parts, is_skin | is_far) == 0)[surface.parts[surface.welded]]


def _keep_balls_round(template: Prepared, vertices: Floats, rides: Flags) -> None:
    """Give each eyeball, with its iris, the similarity that comes nearest to the warp. Changes `vertices`."""
    surface = Character.of(template).surface
    parts = [part for part in indices_by_label(surface.parts[surface.welded]) if rides[part].all()]
    extents = [np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(template.vertices[part].T)))) for part in parts]
    for part, extent in zip(parts, extents, strict=True):
        if extent[0] > _ROUND * extent[2]:
            rest = template.vertices[part]
            centre = (rest.min(axis=0) + rest.max(axis=0)) / 2
            radius = 1.02 * lengths(rest - centre).max()
            inside = [other for other in parts if (lengths(template.vertices[other] - centre) < radius).all()]
            rows = np.concatenate(inside)
            vertices[rows] = fit_similarity(rest, vertices[part])(template.vertices[rows])


def _fit_warp(
    graph: DeformationGraph, scan: Scan, start: Match | tuple[Face, Face], pins: tuple[Ints, Floats], is_free: Flags
) -> Warp:
    """Non-rigid ICP, from the first guess on. What finds no place on the scan keeps its shape, at the scan's size."""
    samples = graph.samples
    drawn = np.flatnonzero(samples.shows & ~is_free[samples.on.nearest_vertices()])
    features: Goals | None = None
    if isinstance(start, Match):
        fitter = warp_keeping_form(samples.mesh, scan.coarse, start)
    else:
        fitter, features = _start_at_the_face(graph, scan, drawn, *start)
        slide_onto(scan, fitter, drawn, features)
    vertices, places = pins
    strength = _LANDMARK * samples.spacing[samples.of_vertices[vertices]] ** 2
    landmarks = Goals(graph.vertex_weights[vertices], samples.mesh.vertices[vertices], places, strength)

    skipped = len(_STIFFNESSES) - _SUPPLE_ROUNDS if features else 0
    reaches = np.geomspace(*_REACHES, len(_STIFFNESSES)) * samples.size
    for number in range(skipped, len(_STIFFNESSES)):
        report(number / (len(_STIFFNESSES) + len(_SMOOTHING)), "Wrapping")
        points, normals = (values[drawn] for values in fitter.warped_samples())
        closest, weights = scan.correspondences(points, normals, reaches[number] * fitter.scale)
        found = np.zeros(len(samples.points))
        found[drawn] = weights
        if weights.any():
            fitter.scale = fit_similarity(samples.points[drawn], points, weights * samples.mass[drawn]).scale
        fitter.keep_form(np.clip(1 - 5 * graph.at_nodes(found), 0, 1) * graph.at_nodes(1.0 * samples.shows))
        goals = [Goals.for_samples(graph, drawn, closest.places, weights), landmarks]
        if features:  # a match has reached all of the scan already
            goals.append(_reaching_out(graph, drawn, points, normals, scan, samples.size * fitter.scale))
            goals.append(_beyond_doubt(features, fitter.warp, _DOUBT * samples.size * fitter.scale))
        fitter.step(goals, _STIFFNESSES[number], rounds=1)
    return fitter.warp


def _reaching_out(
    graph: DeformationGraph, drawn: Ints, points: Floats, normals: Floats, scan: Scan, size: float
) -> Goals:
    """Goals from the scan's side, so that an ear or a nose that the template does not reach yet draws it out."""
    probes, probe_normals = scan.probes
    keys = np.hstack([points, _NORMAL_WEIGHT * size * normals])
    probe_keys = np.hstack([probes, _NORMAL_WEIGHT * size * probe_normals])
    nearest = cKDTree(keys, balanced_tree=False).query(probe_keys, eps=0.5)[1]
    offsets = probes - points[nearest]
    # A probe that lies beside the template, and not over it, is on something that the template lacks.
    heights = np.einsum("ij,ij->i", offsets, normals[nearest])
    weights = np.clip(np.einsum("ij,ij->i", probe_normals, normals[nearest]), 0, 1)
    weights *= np.abs(heights) > _OVERHEAD * lengths(offsets)
    weights *= np.exp(-((lengths(offsets) / (_PROBE_REACH * size)) ** 2))
    rows = drawn[nearest]
    area = scan.probed_area / len(probes) * (graph.samples.size / size) ** 2
    return Goals.for_samples(graph, rows, probes, _REACHING_OUT * weights * area / graph.samples.mass[rows])


def _beyond_doubt(goals: Goals, warp: Warp, doubt: float) -> Goals:
    """The goals, as far as the warp misses them by more than the `doubt` that the face's points have."""
    points = warp.apply(goals.weights, goals.points)
    misses = goals.places - points
    shares = np.maximum(1 - doubt / (lengths(misses) + 1e-300), 0)
    return goals._replace(strength=_FEATURES * shares * goals.strength)


def _aligned(scan: Scan, samples: Samples, rows: Ints, place: Similarity) -> Similarity:
    """Improve a similarity by point-to-plane ICP (Chen and Medioni, 1992), on some rows of the samples."""
    rows = rows[:: 1 + len(rows) // _ALIGNING_SAMPLES]
    normals = samples.normals(samples.mesh.vertices)[rows]
    for reach in np.geomspace(*_ALIGNING_REACHES, _ALIGNING_ROUNDS) * samples.size * place.scale:
        points = place(samples.points[rows])
        turned = normals @ place.rotation.T
        closest, weights = scan.correspondences(points, turned, reach)
        weights = np.sqrt(weights * samples.mass[rows])
        centre = points.mean(axis=0)
        arms = points - centre
        jacobian = np.column_stack([np.cross(arms, turned), turned, np.einsum("ij,ij->i", arms, turned)])
        gaps = np.einsum("ij,ij->i", closest.places - points, turned)
        step = np.linalg.lstsq(weights[:, None] * jacobian, weights * gaps, rcond=None)[0]
        moved = centre + step[3:6] + np.exp(step[6]) * Rotation.from_rotvec(step[:3]).apply(arms)
        place = fit_similarity(samples.points[rows], moved)
    return place


def _start_at_the_face(
    graph: DeformationGraph, scan: Scan, drawn: Ints, own: Face, other: Face
) -> tuple[Fitter, Goals]:
    """The similarity between two faces, and goals that take the features of one to those of the other."""
    samples = graph.samples
    near_the_face = drawn[lengths(own.local(samples.points[drawn])) < _HEAD_RADIUS]
    place = fit_similarity(own.points, other.points)
    if len(near_the_face) > _ALIGNING_ROUNDS:
        place = _aligned(scan, samples, near_the_face, place)
    # Seen from the same side, the two faces have the same errors in their points.
    own, other = face_seen_as(samples.mesh, own, None) or own, face_seen_as(scan.coarse, own, place) or other
    matrices = np.tile(place.scale * place.rotation, (len(graph.nodes), 1, 1))
    fitter = Fitter(graph, Warp(graph.nodes, place(graph.nodes), matrices), place.scale)
    apart = lengths(samples.points[:, None] - own.points).min(axis=1) / own.span
    rows = np.flatnonzero(apart < 0.5)
    places = map_face_points(own, other, samples.points[rows])
    return fitter, Goals.for_samples(graph, rows, places, np.exp(-((apart[rows] / 0.25) ** 2)))


def _settle(
    template: Prepared, warped: Floats, scan: Scan, pins: tuple[Ints, Floats], is_free: Flags
) -> tuple[Floats, Flags]:
    """Bring each vertex of the shell onto the scan by ever finer offsets. Returns all, and which lie on the scan."""
    character = Character.of(template)
    surface = character.surface
    faces = surface.faces
    points = warped[surface.originals]
    size = float(np.sqrt(vertex_areas(points, faces) @ character.shell.shows))
    drawn = np.flatnonzero(character.shell.shows & ~is_free[surface.originals])
    laplacian = graph_laplacian(unique_edges(np.concatenate([half_edges(faces), surface.slits])), len(points))
    pinned = surface.welded[pins[0]]
    weights = np.zeros(len(points))
    for number, smoothing in enumerate(_SMOOTHING, len(_STIFFNESSES)):
        report(number / (len(_STIFFNESSES) + len(_SMOOTHING)), "Wrapping")
        normals = vertex_normals(points, faces) * character.shell.sides[:, None]
        offsets = np.zeros_like(points)
        closest, weights[drawn] = scan.correspondences(points[drawn], normals[drawn], _LAST_REACH * size)
        offsets[drawn] = closest.places - points[drawn]
        offsets[pinned] = pins[1] - points[pinned]
        weights[pinned] = 1e6
        # The small term lets the offsets fade where the scan has nothing.
        solve = factorise(sparse.diags(weights + 1e-3) + smoothing**2 * laplacian)
        points = _without_folds(points, solve(weights[:, None] * offsets), faces)
    moved = (points - warped[surface.originals])[surface.welded]
    return warped + moved, (weights > 0.5)[surface.welded]


def _without_folds(points: Floats, offsets: Floats, faces: Ints) -> Floats:
    """The moved points. Those of a face that would turn over move less."""
    before = area_normals(points, faces)
    for _ in range(6):
        after = area_normals(points + offsets, faces)
        is_folded = np.einsum("ij,ij->i", before, after) < 0.6 * lengths(before) * lengths(after)
        if not is_folded.any():
            break
        offsets[np.unique(faces[is_folded])] *= 0.5
    return points + offsets


def carry_points(template: Prepared, wrapped: Wrapped, points: Floats, weights: sparse.csr_matrix) -> Floats:
    """Move (k, 3) points inside the template, such as joints, each with the vertices that its (k, n) weights name."""
    shifts = wrapped.vertices - apply_matrices(wrapped.maps, template.vertices)
    return apply_matrices((weights @ wrapped.maps.reshape(-1, 9)).reshape(-1, 3, 3), points) + weights @ shifts
