"""Garments on another body. The whole outfit moves by one warp, so it keeps its details and the order of its layers.

The warp first follows the match of the two bodies. It is then pushed out of the target, and drawn in where the cloth
was tight.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..character.character import Character
from ..geometry.closest_points import Projector
from ..geometry.measures import apply_matrices, lengths, sum_by_label, sum_rows_by_label, unit
from ..geometry.procrustes import Similarity, fit_similarity
from ..matching.match import Match
from ..mesh.prepared import Prepared
from ..support.progress import report
from ..support.types import Flags, Floats, Ints
from ..warping.fitting import Fitter, Goals
from ..warping.graph import DeformationGraph
from ..warping.local_fits import LocalFits
from ..warping.samples import Samples, sample_layers
from .obstacles import Obstacle, on_head_or_hands

# Lengths are shares of the body's size, which is about three quarters of a person's height.
_NODES_APART = 0.021
_TIGHT = 0.02  # the gap at which cloth is held half as firmly as on the skin
_LOOSE = 0.003  # how firmly the loosest cloth is held, against 1 for tight
_STAND_IN_HOLD = 0.15  # and a garment that had no skin under it, whose tightness is unknown
_STAND_IN_GAP = 0.008
_CLEARANCE = 0.0025  # the least gap
_KEPT_GAP = 0.6  # the share of its own gap that cloth keeps at least
_SUNK = -0.004  # cloth that lies deeper than this on the source is meant to
_LINING = -0.03  # the depth under a garment's outside to which there is cloth that must clear the skin
_DEEPEST = 0.06  # no point is pushed further at once
_POKING = 0.035  # nor is cloth drawn further out over skin that shows through it
_ALONG_THE_SKIN = 0.5  # cosine between cloth and skin, below which it is a cap that closes a sleeve or a collar
_AGAINST = -0.2  # cosine to the cloth's outward direction, below which a surface is another limb's
_SAME_SIDE = 0.5  # cosine to that direction, from which skin may show through the cloth
_SQUARELY = 0.9  # cosine to it of the way from soft cloth to such skin
_OTHER_SEGMENT = 0.5  # by which skin is more on the head or a hand than cloth that it does not push
_FOLLOWING = 30.0, 20.0, 15.0  # stiffnesses while the warp follows the match
_CLEARING = 12.0, 8.0, 5.0, 3.0, 1.5, 0.8, 0.5, 0.3, 0.2, 0.2  # and while it makes way for the target
_SETTLING = 4  # of those rounds
_SETTLED_HOLD = 0.5
_SMALL = 0.1  # the radius of gyration below which a part, such as a shoe or a hat, keeps its form
_SOLID = 8.0  # times the stiffness of cloth
_PUSH = 6.0  # the weight of a contact, against 1 for tight cloth


class Refitted(NamedTuple):
    """An outfit on the target."""

    points: Floats  # (n, 3) the garments' vertices
    maps: Floats  # (n, 3, 3) what becomes of a small offset at each
    place: Similarity  # from the source as a whole to the target


def refit(
    body: Prepared, garments: Prepared, stands_in: Flags, target: Prepared, match: Match, whole: Prepared, ease: float
) -> Refitted:
    """Fit garments from one body onto another.

    Parameters
    ----------
    body : the source's skin.
    garments : all garments as one mesh of n vertices, where they lie on that.
    stands_in : (n,) the vertices of garments that have no skin under them, and so are a part of `body` too.
    target, match : the other skin, and the match of `body` with it.
    whole : the other character with all that it wears, which the garments must clear.
    ease : what to add to every gap, as a share of the size.
    """
    wearer = Obstacle(body, with_extras=True)
    landed = match.source_to_target.points.sample(target.vertices)
    place = fit_similarity(body.surface.vertices, landed[body.surface.originals], body.surface.mass)
    graph = DeformationGraph(sample_layers(garments, _NODES_APART * wearer.size))
    tailor = _Tailor(graph, wearer, stands_in, ease, place.scale)
    tailor.follow(landed, match.source_to_target.unmatched)
    obstacle = Obstacle(whole)
    tailor.clear(obstacle)
    warp = tailor.fitter.warp
    return Refitted(warp.apply(graph.vertex_weights, garments.vertices), warp.linear_part(graph.vertex_weights), place)


def _is_solid(samples: Samples, size: float) -> Flags:
    """Which samples are on small parts. Gloves are not among them, because their fingers must follow the target's."""
    character = Character.of(samples.mesh)
    surface = character.surface
    piece = surface.parts[surface.welded[samples.on.nearest_vertices()]]
    areas = sum_by_label(piece, samples.mass) + 1e-300
    centres = sum_rows_by_label(piece, samples.mass[:, None] * samples.points, len(areas)) / areas[:, None]
    radii = np.sqrt(sum_by_label(piece, samples.mass * lengths(samples.points - centres[piece]) ** 2) / areas)
    on_an_arm = samples.on.sample(character.gathered(character.anatomy.share("arm"))) > 0.5
    return (radii < _SMALL * size)[piece] & ~on_an_arm


class _Tailor:
    """Fits the warp of an outfit. Its arrays have a row for each of the outfit's samples."""

    fitter: Fitter

    def __init__(self, graph: DeformationGraph, wearer: Obstacle, stands_in: Flags, ease: float, scale: float) -> None:
        samples = graph.samples
        self._graph = graph
        self._scale = scale
        self._size = scale * wearer.size
        self._all = np.arange(len(samples.points))
        self._footing = footing = wearer.footing(samples.points)
        self._stands_in = stands_in[samples.on.nearest_vertices()]
        self._lift = (ease + _STAND_IN_GAP * self._stands_in) * self._size

        heights = footing.heights / wearer.size
        tightness = (0.1 + 0.9 * footing.is_over) / (1 + (footing.distances / (_TIGHT * wearer.size)) ** 2)
        self._hold: Floats = np.where(self._stands_in, _STAND_IN_HOLD * (heights > -1e-3), tightness**2) + _LOOSE
        self._gaps = self._size * np.maximum(np.minimum(_KEPT_GAP * heights, _TIGHT) + ease, _CLEARANCE)
        # Makers let skin poke through where they mask it, and a lining lies under the outside that stands for the skin.
        facing = np.einsum("ij,ij->i", samples.normals(samples.mesh.vertices), footing.normals)
        along_the_skin = np.where(self._stands_in, np.abs(facing), facing) > _ALONG_THE_SKIN
        self._must_clear = np.flatnonzero((heights > _SUNK) | (along_the_skin & (heights > _LINING)))
        # A collar would creep up a chin that pushed it, and a cuff would swallow a hand.
        self._may_cover = samples.on.sample(on_head_or_hands(Character.of(samples.mesh))) + _OTHER_SEGMENT
        self._is_solid = _is_solid(samples, wearer.size)

    def follow(self, landed: Floats, unmatched: Flags) -> None:
        """Carry the cloth with the skin under it, which lands at these positions."""
        graph = self._graph
        footing = self._footing
        places = footing.under.sample(landed)
        self._hold *= 1 - 0.99 * footing.under.sample(unmatched.astype(float))
        start = LocalFits(graph, self._hold).fit(footing.places, places)
        self.fitter = Fitter(graph, start, self._scale)
        self.fitter.firmness[self._is_solid[graph.node_samples]] = _SOLID
        hold = self._hold
        for stiffness in _FOLLOWING:
            # A gap keeps its width, whatever the skin under it does.
            offsets = graph.samples.points - footing.places
            turned = unit(apply_matrices(self.fitter.warp.linear_part(graph.sample_weights), offsets))
            self._goals: Floats = (
                places + self._scale * footing.distances[:, None] * turned + self._lift[:, None] * self._outward()
            )
            self.fitter.step([Goals.for_samples(graph, self._all, self._goals, hold)], stiffness)
            hold = self._hold / (1 + (lengths(self._points() - self._goals) / (_TIGHT * self._size)) ** 2)
        self._hold = hold

    def clear(self, obstacle: Obstacle) -> None:
        """Push the cloth out of the target, and draw it out over what shows through it."""
        graph = self._graph
        probes = obstacle.probes()
        rows = self._must_clear
        # As in the method of multipliers, a contact goes on pushing by what it has had to make up so far.
        pressure = np.zeros(len(rows))
        for number, stiffness in enumerate(_CLEARING):
            report(number / len(_CLEARING), "Fitting the clothes")
            points = self._points()
            outward = self._outward()
            footing = obstacle.footing(points[rows])
            is_own = np.einsum("ij,ij->i", footing.normals, outward[rows]) > _AGAINST
            applies = footing.is_over & is_own & (footing.distances < _DEEPEST * self._size)
            applies &= footing.under.sample(obstacle.on_head_or_hands) < self._may_cover[rows]
            pushes = np.maximum(self._gaps[rows] - footing.heights + pressure, 0) * applies
            pressure = np.minimum(pushes, _CLEARANCE * self._size)
            touching = np.flatnonzero(pushes)
            pushed = points[rows[touching]] + pushes[touching, None] * footing.normals[touching]
            if number >= len(_CLEARING) - _SETTLING:
                # In the last rounds nothing draws the cloth in, so that it cannot spring back into the skin.
                self._goals = points.copy()
                self._hold = np.maximum(self._hold, _SETTLED_HOLD)
            # Cloth that something holds off the skin is no longer drawn to that.
            self._goals[rows[touching]] = pushed
            goals = [
                Goals.for_samples(graph, self._all, self._goals, self._hold),
                Goals.for_samples(graph, rows[touching], pushed, np.full(len(touching), _PUSH)),
                self._covering(probes, outward),
            ]
            self.fitter.step(goals, stiffness, rounds=1)

    def _points(self) -> Floats:
        return self.fitter.warp.apply(self._graph.sample_weights, self._graph.samples.points)

    def _outward(self) -> Floats:
        """The direction away from the skin."""
        return self.fitter.warp.carry_normals(self._graph.sample_weights, self._footing.normals)

    def _covering(self, probes: tuple[Floats, Floats, Floats], outward: Floats) -> Goals:
        """Goals for the cloth through which a toe or a button shows, although none of its samples lies inside that."""
        graph = self._graph
        samples = graph.samples
        mesh = samples.mesh
        vertices = self.fitter.warp.apply(graph.vertex_weights, mesh.vertices)
        is_outside = np.isin(samples.of_vertices, self._must_clear)
        faces: Ints = mesh.faces[is_outside[mesh.faces].all(axis=1)]
        points, normals, extremities = probes
        reach = _POKING * self._size
        near = np.flatnonzero(
            np.isfinite(cKDTree(self._points()).query(points, distance_upper_bound=reach, eps=0.5)[0])
        )
        if not (len(faces) and len(near)):
            return Goals.for_samples(graph, self._all[:0], points[:0], np.zeros(0))
        nearest = Projector(vertices, faces)(points[near], candidates=3)
        beside = samples.of_vertices[nearest.nearest_vertices()]
        offsets = points[near] - nearest.sample(vertices)
        heights = np.einsum("ij,ij->i", offsets, outward[beside])
        is_same_side = np.einsum("ij,ij->i", normals[near], outward[beside]) > _SAME_SIDE
        is_same_side &= extremities[near] < self._may_cover[beside]
        clearance = _CLEARANCE * self._size
        # Skin that leaves cloth at a hem lies beside it, and must not drag it along.
        squarely = np.where(self._is_solid[beside], _SAME_SIDE, _SQUARELY)
        shows = np.flatnonzero(is_same_side & (heights > -clearance) & (np.abs(heights) > squarely * lengths(offsets)))
        rest = nearest.take(shows).sample(mesh.vertices)
        places = (points[near] - offsets + (heights[:, None] + 2 * clearance) * outward[beside])[shows]
        sharing = np.bincount(beside[shows], minlength=len(self._all))[beside[shows]]
        return Goals(
            graph.weights_at(rest, beside[shows]), rest, places, 2 * _PUSH * samples.mass[beside[shows]] / sharing
        )
