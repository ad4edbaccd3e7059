"""From a match of two shells to the warp that takes the whole of one character onto the other."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..character.character import Character
from ..character.face.finding import Face
from ..character.plan import NEEDED
from ..geometry.laplacian import weighted_sum_matrix
from ..geometry.measures import lengths, sum_rows_by_label
from ..mesh.prepared import Prepared
from ..support.threads import map_on_threads
from ..support.types import Flags, Floats, Ints
from ..warping.fitting import Fitter, Goals
from ..warping.graph import DeformationGraph, Warp
from ..warping.local_fits import LocalFits
from ..warping.samples import Samples, sample_layers
from .fine.face_spline import map_face_points
from .fine.faces import find_matched_faces
from .match import Match, MatchSide

_FOLLOWING = 4.0, 1.5, 0.6  # stiffnesses while the warp follows the match
_CLOSING = 0.5, 0.3, 0.2  # and while it closes in on the other's shell
_MATCH_WHILE_CLOSING = 0.15  # the weight that the match keeps then
_LANDMARK = 100.0  # a landmark's weight, in squared spacings of the nodes
_MOST_LANDMARKS = 0.25  # share of the vertices: if more are certain, the match needed no search and they are none
_HANGS = 0.4  # how much a sample must hang, or belong to a tail or a wing, to be an extra
_ONE_CHAIN = 0.25  # the share of its chains that an extra's partner must have too
_STRAY = 0.1  # of the size: how far from a sample the way there and back must end for it to have no partner
_MOST_STRAYS = 0.5  # of the shell: beyond this the two ways merely disagree
_HANGS_MORE = 0.15, 0.55  # by how much a partner hangs more than the sample, while it ceases to draw that
_NORMAL_WEIGHT = 0.03  # of the size: what opposite normals count for in the search for the closest sample
_FEATURE = 0.25  # spans around a point of the face, within which the spline rules


class Anchors(NamedTuple):
    """Where the m samples of one character lie on another, and how far that can be believed."""

    matrix: sparse.csr_matrix  # (m, n_other), which takes the other's vertices to those places
    trust: Floats  # (m,) from 0 to 1
    is_lone: Flags  # (m,) whether it has no partner, so that it is drawn in


class MatchedWarp:
    """One character, warped onto another. It is fitted with both at rest, and then follows the other in any pose.

    Attributes
    ----------
    graph : that of the warped character.
    warp : the map from its space at rest to the other's.
    vertices : (n, 3) its vertices on the other at rest.
    anchors : where its samples lie on the other.
    """

    def __init__(self, graph: DeformationGraph, warp: Warp, anchors: Anchors, other_rest: Floats) -> None:
        self.graph = graph
        self.warp = warp
        self.anchors = anchors
        self.vertices = warp.apply(graph.vertex_weights, graph.samples.mesh.vertices)
        self.fits = LocalFits(graph, anchors.trust)
        self._other_rest = other_rest

    def on(self, other_shape: Floats) -> Floats:
        """Return its (n, 3) vertices, where the other character has the vertices `other_shape`."""
        if np.array_equal(other_shape, self._other_rest):
            return self.vertices
        motion = self.fits.fit(self.anchors.matrix @ self._other_rest, self.anchors.matrix @ other_shape)
        return motion.apply(self.graph.vertex_weights, self.vertices)


def warp_both_ways(source: Prepared, target: Prepared, match: Match) -> tuple[MatchedWarp, MatchedWarp]:
    """Warp the source onto the target, and the target onto the source."""
    vertex_count = len(source.vertices) + len(target.vertices)
    graphs = map_on_threads(DeformationGraph.of, (source, target), vertex_count)
    faces = None if match.as_drawn else find_matched_faces(source, target, match)
    match_sides = match.source_to_target, match.target_to_source
    anchors = [find_anchors(graphs[side].samples, graphs[1 - side].samples.mesh, match_sides[side]) for side in (0, 1)]
    for side in (0, 1):
        anchors[side] = _without_strays(anchors[side], graphs[side].samples, match_sides[1 - side])

    def fit(side: int) -> MatchedWarp:
        other = graphs[1 - side].samples
        on_lone = anchors[side].matrix @ anchors[1 - side].is_lone[other.of_vertices]
        own_anchors = anchors[side]._replace(trust=anchors[side].trust * np.clip(1 - on_lone, 0, 1))
        registration = _Registration(graphs[side], other, own_anchors, anchors[1 - side].is_lone)
        if faces:
            registration.hold_face(faces[side], faces[1 - side])
        registration.hold_landmarks(match_sides[side])
        fitter, trust = registration.run(draw_in=True)
        return MatchedWarp(graphs[side], fitter.warp, own_anchors._replace(trust=trust), other.mesh.vertices)

    there, back = map_on_threads(fit, (0, 1), vertex_count)
    return there, back


def warp_keeping_form(source: Prepared, target: Prepared, match: Match) -> Fitter:
    """Start a warp of the source onto the target, in which what has no partner keeps its form."""
    graph = DeformationGraph.of(source)
    other = sample_layers(target)
    anchors = find_anchors(graph.samples, target, match.source_to_target)
    other_is_lone = find_anchors(other, source, match.target_to_source).is_lone
    registration = _Registration(
        graph, other, _without_strays(anchors, graph.samples, match.target_to_source), other_is_lone
    )
    if faces := find_matched_faces(source, target, match):
        registration.hold_face(*faces)
    registration.hold_landmarks(match.source_to_target)
    return registration.run(draw_in=False)[0]


def find_anchors(samples: Samples, other: Prepared, side: MatchSide) -> Anchors:
    """Read a match at the samples. Only the shell is trusted, and skin is not drawn out to a hat or a skirt."""
    at_samples = weighted_sum_matrix(samples.on.corners, samples.on.weights, len(samples.mesh.vertices))
    matrix = at_samples @ weighted_sum_matrix(side.points.corners, side.points.weights, len(other.vertices))
    is_lone = at_samples @ side.unmatched > 0.01
    # Between unlike builds the whole match is stretched and so unsure, but it is still the best guide.
    confidence = at_samples @ side.confidence + 0.02
    trust = samples.shows * np.sqrt(np.minimum(confidence / np.quantile(confidence[samples.shows], 0.6), 1))
    character = Character.of(other)
    if samples.chains.any() and character.anatomy:
        partners = side.points.take(samples.on.nearest_vertices())
        chains = partners.sample(character.gathered(character.anatomy.chain_shares))
        hanging = partners.sample(character.gathered(character.anatomy.hanging))
        # Such as hair that lands on a shoulder, or a tail where the other has none.
        on_another_limb = np.minimum(samples.chains, chains).sum(axis=1) < _ONE_CHAIN
        is_lone |= on_another_limb & (samples.hanging + samples.chains @ ~NEEDED > _HANGS)
        trust *= ~(on_another_limb & (hanging + chains @ ~NEEDED > _HANGS))
        trust *= _attraction(samples.hanging, hanging)
    return Anchors(matrix, trust * ~is_lone, is_lone)


def _without_strays(anchors: Anchors, samples: Samples, way_back: MatchSide) -> Anchors:
    """What the way back never comes near has no partner either, such as a brim, an antler or a spear in the hand."""
    returned = anchors.matrix @ way_back.points.sample(samples.mesh.vertices)
    is_stray = samples.shows & (lengths(returned - samples.points) > _STRAY * samples.size)
    if samples.chains.any():  # a body's own head and limbs always have partners, however unlike
        is_stray &= samples.hanging + samples.chains @ ~NEEDED > _HANGS
    if samples.mass[is_stray].sum() > _MOST_STRAYS * samples.size**2:
        return anchors
    return Anchors(anchors.matrix, anchors.trust * ~is_stray, anchors.is_lone | is_stray)


def _attraction(hanging: Floats, partner_hanging: Floats) -> Floats:
    return np.interp(partner_hanging - hanging, _HANGS_MORE, (1, 0))


class _Registration:
    """Fits one warp: first to the match, stiffly, and then to the nearest points of the other's shell."""

    def __init__(self, graph: DeformationGraph, other: Samples, anchors: Anchors, other_is_lone: Flags) -> None:
        self._graph = graph
        self._samples = graph.samples
        self._other = other
        self._other_normals = other.normals(other.mesh.vertices)
        self._anchors = anchors
        self._matched = anchors.matrix @ other.mesh.vertices
        self._drawn = np.flatnonzero(graph.samples.shows & ~anchors.is_lone)
        self._drawing = np.flatnonzero(other.shows & ~other_is_lone)
        self._landmarks: list[Goals] = []
        self._faces: tuple[Face, Face] | None = None
        self._on_the_face: Floats = np.zeros(len(graph.samples.points))

    def hold_face(self, own: Face, other: Face) -> None:
        """Let the two faces' points place all layers of the face, whatever hair or visor the match found there."""
        self._faces = own, other
        self._on_the_face = self._samples.on_the_face
        self._face_rows = np.flatnonzero(self._on_the_face)
        points = self._samples.points[self._face_rows]
        self._face_places = map_face_points(own, other, points)
        apart = cKDTree(own.local(own.points)[:, :2]).query(own.local(points)[:, :2])[0]
        self._at_a_feature = np.exp(-((apart / _FEATURE) ** 2))

    def hold_landmarks(self, side: MatchSide) -> None:
        vertices = np.flatnonzero(side.is_certain())
        if 0 < len(vertices) < _MOST_LANDMARKS * len(side.confidence):
            places = side.points.take(vertices).sample(self._other.mesh.vertices)
            strength = _LANDMARK * self._samples.spacing[self._samples.of_vertices[vertices]] ** 2
            weights = self._graph.vertex_weights[vertices]
            self._landmarks = [Goals(weights, self._samples.mesh.vertices[vertices], places, strength)]

    def run(self, *, draw_in: bool) -> tuple[Fitter, Floats]:
        """Return the fit, and the trust that each anchor has left. With `draw_in`, what has no partner shrinks."""
        graph = self._graph
        samples = self._samples
        trust = self._anchors.trust
        start = LocalFits(graph, trust).fit(samples.points, self._matched)
        rows = np.flatnonzero(trust)
        fitter = Fitter(graph, start, self._overall_scale(rows))
        lone_share = graph.at_nodes(1.0 * self._anchors.is_lone * samples.shows) / (
            graph.at_nodes(samples.shows * 1.0) + 0.02
        )
        fitter.shrinking = draw_in * np.clip(2 * lone_share - 0.6, 0, 1) * (1 - graph.at_nodes(samples.on_the_face))

        def match_goals(strength: Floats) -> Goals:
            return Goals.for_samples(graph, rows, self._matched[rows], (strength * (1 - self._on_the_face))[rows])

        for stiffness in _FOLLOWING:
            fitter.step([match_goals(trust), *self._spline_goals(), *self._landmarks], stiffness)
            misses = lengths(fitter.warp.apply(graph.sample_weights, samples.points) - self._matched)
            trust = self._anchors.trust / (1 + (misses / (fitter.scale * samples.spacing)) ** 2)
        for stiffness in _CLOSING:
            points, normals = fitter.warped_samples()
            goals = [match_goals(_MATCH_WHILE_CLOSING * trust), *self._landmarks]
            goals += self._shell_goals(points, normals, fitter.scale)
            goals += self._face_goals(points, normals)
            fitter.step(goals, stiffness, rounds=1)
        return fitter, trust

    def _overall_scale(self, trusted: Ints) -> float:
        """The ratio of the areas that have partners, which differs from that of the sizes if one is only a part."""
        own_area = self._samples.mass[self._drawn].sum()
        other_area = self._other.mass[self._drawing].sum()
        if not (len(trusted) and other_area):
            return self._other.size / self._samples.size
        return float(np.sqrt(other_area / own_area))

    def _spline_goals(self) -> list[Goals]:
        if self._faces is None:
            return []
        strength = self._on_the_face[self._face_rows] * (0.5 + 3 * self._at_a_feature)
        return [Goals.for_samples(self._graph, self._face_rows, self._face_places, strength)]

    def _shell_goals(self, points: Floats, normals: Floats, scale: float) -> list[Goals]:
        """Draw the two shells together, by the closest samples in both directions."""
        samples = self._samples
        other = self._other
        if not (len(self._drawn) and len(self._drawing)):
            return []
        normal_weight = _NORMAL_WEIGHT * other.size
        keys = np.hstack([points, normal_weight * normals])[self._drawn]
        other_keys = np.hstack([other.points, normal_weight * self._other_normals])[self._drawing]
        forward = cKDTree(other_keys, balanced_tree=False).query(keys, eps=0.5)[1]
        backward = cKDTree(keys, balanced_tree=False).query(other_keys, eps=0.5)[1]
        own = np.concatenate([self._drawn, self._drawn[backward]])
        partner = np.concatenate([self._drawing[forward], self._drawing])

        # Along the surface, a gap within the spacing of the samples is no gap.
        pulls = other.points[partner] - points[own]
        partner_normals = self._other_normals[partner]
        along = pulls - partner_normals * np.einsum("ij,ij->i", pulls, partner_normals)[:, None]
        pulls -= along * np.minimum(1, 0.5 * other.spacing[partner] / (lengths(along) + 1e-300))[:, None]

        weights = np.concatenate([samples.mass[self._drawn], other.mass[self._drawing] / scale**2]) / 2
        weights *= np.clip(np.einsum("ij,ij->i", normals[own], partner_normals) + 0.3, 0.02, 1)
        weights /= 1 + (lengths(pulls) / (scale * samples.spacing[own])) ** 2
        weights *= _attraction(samples.hanging[own], other.hanging[partner])
        if self._faces:
            weights *= (1 - samples.on_the_face[own]) * (1 - other.on_the_face[partner])
        totals = np.bincount(own, weights, len(points))
        rows = np.flatnonzero(totals)
        mean_pulls = sum_rows_by_label(own, weights[:, None] * pulls, len(points))[rows] / totals[rows, None]
        return [Goals.for_samples(self._graph, rows, points[rows] + mean_pulls, totals[rows] / samples.mass[rows])]

    def _face_goals(self, points: Floats, normals: Floats) -> list[Goals]:
        """Hold the features where the spline has them, and move the skin to the other's nearest layer."""
        candidates = np.flatnonzero(self._other.on_the_face)
        if self._faces is None or not len(candidates):
            return self._spline_goals()
        rows = self._face_rows
        points = points[rows]
        normals = normals[rows]
        outward = self._faces[1].axes[2]
        in_plane = self._face_places + np.outer((points - self._face_places) @ outward, outward)
        held = Goals.for_samples(self._graph, rows, in_plane, self._on_the_face[rows] * (0.03 + self._at_a_feature))

        reach = _FEATURE * self._faces[1].span
        keys = np.hstack([self._other.points, reach * self._other_normals])[candidates]
        partners = candidates[cKDTree(keys).query(np.hstack([points, reach * normals]))[1]]
        offsets = self._other.points[partners] - points
        partner_normals = self._other_normals[partners]
        places = points + partner_normals * np.einsum("ij,ij->i", offsets, partner_normals)[:, None]
        agreement = np.clip(np.einsum("ij,ij->i", normals, partner_normals), 0, 1) ** 4
        strength = (self._on_the_face * self._samples.shows)[rows] * agreement / (1 + (lengths(offsets) / reach) ** 4)
        return [held, Goals.for_samples(self._graph, rows, places, strength)]
