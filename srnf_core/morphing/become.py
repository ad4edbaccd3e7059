"""A morph that arrives: the source and each stop are warped onto each other, and run along one path together.

They are the *actors*. Each is itself at its own *knot* of the path, and has its neighbour's form at the next.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..character.character import Character
from ..geometry.laplacian import factorise, graph_laplacian
from ..geometry.measures import lengths
from ..geometry.topology import half_edges, unique_edges
from ..matching.match import Match
from ..matching.warps import MatchedWarp, warp_both_ways
from ..mesh.prepared import Prepared
from ..support.errors import SrnfError
from ..support.types import Floats
from ..transferring.ground import soft_sole_height
from ..warping.local_fits import LocalFits
from ..warping.samples import Samples
from .sweep import Front, local_times

_STANDS_OUT = 0.005, 0.016  # of the size: heights above the neighbour, over which a surface comes to stay solid
_MOST_HASTE = 3.0  # what stands out is solid for all but a third of the way
_BLUR = 0.012  # of the size


class Stance(NamedTuple):
    """All actors as they stand on one frame."""

    shapes: list[Floats]  # each actor's own vertices
    knots: list[Floats]  # the source's, warped onto each of them


class _Meeting(NamedTuple):
    """The source and one stop, warped onto each other. Meshes with the same faces need no warp, and have None."""

    source_on_stop: MatchedWarp | None
    stop_on_source: MatchedWarp | None


class Cast:
    """The source, which is actor 0, and the stops that it becomes.

    Parameters
    ----------
    source : the mesh at rest.
    stops, matches : the other meshes at rest, and the source's match with each.
    """

    def __init__(self, source: Prepared, stops: Sequence[Prepared], matches: Sequence[Match]) -> None:
        self._meshes = [source, *stops]
        self._meetings = [_meet(source, stop, match) for stop, match in zip(stops, matches, strict=True)]
        self._up = upward_axis(source) if any(meeting.source_on_stop for meeting in self._meetings) else None
        self.arrivals: list[Floats] = []  # of a sweep, at each actor's vertices
        self._width = 1.0
        self._own_fits: LocalFits | None = None
        if warp := self._meetings[0].source_on_stop:
            self._own_fits = LocalFits(warp.graph, 1.0 * warp.graph.samples.shows * ~warp.anchors.is_lone)

    def spread(self, front: Front) -> None:
        """Let each actor change as the source's front passes over it."""
        self._width = front.width
        self.arrivals = [front.arrivals]
        for warp in (meeting.stop_on_source for meeting in self._meetings):
            self.arrivals.append(front.arrivals_on(warp.graph.samples, warp.vertices) if warp else front.arrivals)

    def _shares(self, actor: int, time: float) -> Floats:
        """How far each of an actor's vertices has got from one knot to the next, as (n, 1), or (1, 1) for all."""
        return local_times(self.arrivals[actor], self._width, time)[:, None] if self.arrivals else np.array([[time]])

    def stance(self, shapes: list[Floats]) -> Stance:
        """Return the stance in which each actor has these vertices of its own."""
        knots = [shapes[0]]
        for meeting, shape in zip(self._meetings, shapes[1:], strict=True):
            knots.append(meeting.source_on_stop.on(shape) if meeting.source_on_stop else shape)
        return Stance(shapes, knots)

    def at_knot(self, actor: int, knot: int, stance: Stance) -> Floats:
        """Return an actor's vertices in the form that the morph has at a knot."""
        if actor == knot:
            return stance.shapes[actor]
        warp = self._meetings[actor - 1].stop_on_source if actor else None
        return warp.on(stance.knots[knot]) if warp else stance.knots[knot]

    def between(self, stance: Stance, knot: int, time: float, path: Floats) -> list[Floats]:
        """Return each actor's vertices on the way from a knot to the next.

        Parameters
        ----------
        stance : the actors on this frame.
        knot, time : the knot behind, and the share of the way from it.
        path : (n, 3) the source's vertices on the path there. Each actor follows them by its own warp, which keeps
            its layers in their order.
        """
        ends = stance.knots[knot], stance.knots[knot + 1]
        if self._up is not None and 0 < time < 1:
            path = on_the_floor(self._meshes[0], path, ends, self._shares(0, time), self._up)
        shapes = []
        for actor in range(len(self._meshes)):
            if actor in (knot, knot + 1) and 0 < time < 1:
                shapes.append(self._follow(actor, stance, knot, time, path))
            elif actor == 0:
                shapes.append(path)
            else:
                # An actor that is out of sight waits in the form in which it comes or goes.
                shapes.append(self.at_knot(actor, int(np.clip(knot + round(time), actor - 1, actor + 1)), stance))
        return shapes

    def _follow(self, actor: int, stance: Stance, knot: int, time: float, path: Floats) -> Floats:
        """Carry both of the actor's ends to the path, rigidly at each node, and blend them there."""
        meeting = self._meetings[max(actor - 1, 0)]
        warp = meeting.stop_on_source if actor else meeting.source_on_stop
        if warp is None:
            return path
        fits = warp.fits if actor else self._own_fits
        assert fits

        def anchors(shape: Floats) -> Floats:
            return warp.anchors.matrix @ shape if actor else warp.graph.samples.on.sample(shape)

        blended = np.zeros_like(stance.shapes[actor])
        shares = self._shares(actor, time)
        for end, share in ((knot, 1 - shares), (knot + 1, shares)):
            motion = fits.fit(anchors(stance.knots[end]), anchors(path), rigid=True)
            blended += share * motion.apply(warp.graph.vertex_weights, self.at_knot(actor, end, stance))
        return blended

    def dissolves(self, stance: Stance) -> list[Floats]:
        """Return how each actor's look comes and goes, as (n, 3) values at its vertices.

        The first two are its haste towards the neighbour before and after it. Where that is 1 the two surfaces
        coincide, and one dissolves evenly into the other. What stands out of the neighbour has more, and is solid
        that much sooner. The third is 1 on the shell and 0 under it.
        """
        values: list[Floats] = [np.ones((len(mesh.vertices), 3)) for mesh in self._meshes]
        for knot in range(len(self._meetings)):
            for actor, neighbour, column in ((knot, knot + 1, 1), (knot + 1, knot, 0)):
                values[actor][:, column] = self._haste(actor, neighbour, stance)
        for mesh, actor_values in zip(self._meshes, values, strict=True):
            character = Character.of(mesh)
            actor_values[:, 2] = character.shell.shows[character.surface.welded]
        return values

    def _haste(self, actor: int, neighbour: int, stance: Stance) -> Floats | float:
        own = self._samples(actor)
        other = self._samples(neighbour)
        if own is None or other is None:
            return 1.0
        heights = [
            _heights(own, self.at_knot(actor, knot, stance), other, self.at_knot(neighbour, knot, stance))
            for knot in (actor, neighbour)
        ]
        half_way = (heights[0] + heights[1]) / 2 * _closeness_of_view(own)
        stands_out = _blurred(own.mesh, np.interp(half_way, _STANDS_OUT, (0, 1)))
        return np.interp(stands_out, (0.1, 0.7), (1, _MOST_HASTE))

    def _samples(self, actor: int) -> Samples | None:
        """A stop with the source's faces has the source's samples."""
        warps = [self._meetings[actor - 1].stop_on_source] if actor else []
        warps += [meeting.source_on_stop for meeting in self._meetings]
        return next((warp.graph.samples for warp in warps if warp), None)


def _meet(source: Prepared, stop: Prepared, match: Match) -> _Meeting:
    if match.reflected:
        raise SrnfError(f"{source.label} cannot become its mirror image. Match it to {stop.label} without 'reflect'.")
    return _Meeting(None, None) if match.is_identity else _Meeting(*warp_both_ways(source, stop, match))


def upward_axis(mesh: Prepared) -> Floats | None:
    """The world's axis along which a body stands, or None for a thing that is no body."""
    anatomy = Character.of(mesh).anatomy
    if not anatomy:
        return None
    axis = np.abs(anatomy.axes[2]).argmax()
    return np.eye(3)[axis] * np.sign(anatomy.axes[2, axis])


def on_the_floor(mesh: Prepared, path: Floats, ends: Sequence[Floats], shares: Floats, up: Floats) -> Floats:
    """Lift a frame to where the soles are between two ends. A geodesic keeps the centre on a line, not the feet.

    `shares` are how far the vertices have got, as (n, 1), or (1, 1) for all.
    """
    surface = mesh.surface
    heights = [soft_sole_height(shape[surface.originals].T, surface.mass, up) for shape in (*ends, path)]
    time = np.broadcast_to(shares[:, 0], len(path))[(ends[0] @ up).argmin()]
    return path + np.dot(heights, [1 - time, time, -1]) * up


def _heights(own: Samples, shape: Floats, other: Samples, other_shape: Floats) -> Floats:
    """How far each vertex of the surface, or a large face at it, stands out of the other's shell, in sizes."""
    shell = np.flatnonzero(other.shows)
    shell_points = other.on.sample(other_shape)[shell]
    normals = other.normals(other_shape)[shell]
    scale = np.sqrt(shell_points.var(axis=0).sum() / other.points[shell].var(axis=0).sum())

    points = np.vstack([shape, own.on.sample(shape)])
    nearest = cKDTree(shell_points).query(points, range(1, min(3, len(shell)) + 1), eps=0.3)[1]
    offsets = points[:, None] - shell_points[nearest]
    above = np.einsum("ikj,ikj->ik", offsets, normals[nearest])
    # Past the edge of a sheet there is no surface to be above.
    beside = np.sqrt(np.maximum(lengths(offsets) ** 2 - above**2, 0)) - scale * other.spacing[shell][nearest]
    heights = np.maximum(np.maximum(above, beside), 0).mean(axis=1) / (scale * other.size)

    at_vertices, at_samples = np.split(heights, [len(shape)])
    surface = Character.of(own.mesh).surface
    highest = np.zeros(len(surface.vertices))
    np.maximum.at(highest, surface.welded, at_vertices)
    np.maximum.at(highest, surface.welded[own.on.nearest_vertices()], at_samples)
    return highest


def _closeness_of_view(samples: Samples) -> Floats:
    """A ghost shows sooner on fingers and in the hair around a face. The face itself must always dissolve."""
    character = Character.of(samples.mesh)
    originals = character.surface.originals
    closeness = samples.spacing.max() / samples.spacing[samples.of_vertices[originals]]
    if face := character.face():
        is_feature = face.skin[samples.mesh.detached.welded[originals]] | ~character.in_body
        on_the_face = is_feature * samples.on_the_face[samples.of_vertices[originals]]
        closeness += on_the_face * (0.5 - closeness)
    return closeness


def _blurred(mesh: Prepared, values: Floats) -> Floats:
    """Values on a character's surface, spread along each part so that it dissolves without blotches."""
    surface = Character.of(mesh).surface
    laplacian = graph_laplacian(unique_edges(half_edges(surface.faces)), len(values))
    mass = surface.mass + 1e-12
    return factorise(sparse.diags(mass) + _BLUR**2 * laplacian)(mass * values)[surface.welded]
