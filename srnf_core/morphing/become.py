"""A morph that arrives: a copy of each target runs along the source's path, and the look passes between them.

The source and the copies are *actors*. Each is exact at its own knot of the path. Away from it, it takes its
neighbour's colours, sinks under its neighbour's skin, and fades out at last.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.closest_points import FacePoints, Projector
from ..geometry.measures import area_normals, lengths, signed_volume, sum_rows, unit, vertex_normals
from ..geometry.topology import best_in_groups
from ..matching.match import OneWay
from ..mesh.model import polygons_of
from ..mesh.prepared import Prepared
from ..support.types import Floats, Ints

_SINK = 0.004  # of the size
_GAPS, _SOLID_UNTIL = (0.01, 0.06), (0.85, 0.45)  # a face that ends far from the neighbour's skin fades sooner
_FACING = 0.02  # of the size: what a colour sample that faces another way counts as
_COVER = np.array([0.006, 0.014, 0.03])  # of the size: how far above a sample a garment hides it
_THICKNESS = 1.5  # of the volume over the area: half the radius of a limb
_COVER_REACH = 0.6  # of that height
_UNEVEN, _RIPPLE = 0.2, 25  # a share of the depth, and radians a size
_INWARD = 0.6  # the corner's share of the place at which its colour is read


class Swatches(NamedTuple):
    """Points on a character's triangles, and its colour at each."""

    corners: Ints
    weights: Floats
    colours: Floats


class Look(NamedTuple):
    """How an actor looks towards one neighbour."""

    colours: Floats  # at each face corner
    solid_until: Floats  # for each face, as a share of the way to the neighbour


def tucked_in(mesh: Prepared, way: OneWay) -> FacePoints:
    """The match, with each part that has no partner drawn together where it touches the rest."""
    surface, lacking = mesh.surface, way.unmatched[mesh.surface.originals]
    lacking &= (np.bincount(surface.parts, ~lacking) == 0)[surface.parts]
    if lacking.all() or not lacking.any():
        return way.onto
    apart = cKDTree(surface.vertices[~lacking]).query(surface.vertices)[0]
    roots = surface.originals[best_in_groups(surface.parts, apart)[surface.parts]]
    return way.onto.take(np.where(lacking[surface.welded], roots[surface.welded], np.arange(len(mesh.vertices))))


class Neighbour:
    """An actor at its own knot, as the others see it."""

    def __init__(self, mesh: Prepared, points: Floats, swatches: Swatches) -> None:
        surface = mesh.surface
        self._points, self._faces = points[surface.originals], surface.faces
        self._size, self._normals = (
            np.sqrt(lengths(area_normals(self._points, self._faces)).sum()),
            vertex_normals(self._points, self._faces),
        )
        self._thickness = _THICKNESS * abs(signed_volume(self._points, self._faces)) / self._size**2
        self._projector = Projector(self._points, self._faces)
        at = FacePoints(swatches.corners, swatches.weights)
        places, normals = at.sample(points), unit(at.sample(self._normals[surface.welded]))
        tree, seen = cKDTree(places, balanced_tree=False), np.ones(len(places), bool)
        for height in _COVER * self._size:
            apart, above = tree.query(places + height * normals, distance_upper_bound=_COVER_REACH * height)
            near = np.flatnonzero(np.isfinite(apart))
            seen[near[np.einsum("ij,ij->i", normals[near], normals[above[near]]) > 0.5]] = False
        self._colours = swatches.colours[seen]
        self._tree = cKDTree(np.hstack([places, _FACING * self._size * normals])[seen], balanced_tree=False)

    def received(self, mesh: Prepared, laid: Floats, own: Floats) -> tuple[Floats, Look]:
        """For an actor that is `laid` on this one: what sinks it, and its look. `own` is its true shape."""
        (sizes, corners), surface = polygons_of(mesh.mesh), mesh.surface
        face = np.repeat(np.arange(len(sizes)), sizes)
        centres = sum_rows(face, laid[corners], len(sizes)) / sizes[:, None]
        under, beneath = self._projector(centres), self._projector(laid)
        offsets, normals = centres - under.sample(self._points), unit(beneath.sample(self._normals))
        proud = np.zeros(len(surface.vertices))
        heights = np.einsum("ij,ij->i", offsets, unit(under.sample(self._normals)))
        np.maximum.at(proud, surface.welded[corners], heights[face])
        # An uneven depth, so that two flat faces never coincide and the look passes over them gradually.
        uneven = 1 + _UNEVEN * np.sin(_RIPPLE * own / self._size + [1, 2, 3]).sum(axis=1)
        depth = _SINK * self._size * uneven + np.minimum(proud, self._thickness)[surface.welded]
        sink = -(depth[:, None] * normals)[surface.originals[surface.welded]]
        keys = np.hstack(
            [_INWARD * laid[corners] + (1 - _INWARD) * centres[face], _FACING * self._size * normals[corners]]
        )
        near = self._tree.query(keys, range(1, min(3, self._tree.n) + 1), eps=1)[1]
        return sink, Look(
            self._colours[near].mean(axis=1), np.interp(np.maximum(heights, 0) / self._size, _GAPS, _SOLID_UNTIL)
        )


class Actor:
    """`onto` has its vertices on the source, whose shape at each knot is in `knots`."""

    def __init__(
        self, mesh: Prepared, exact: Floats, onto: FacePoints, knot: int, knots: list[Floats], shrunk: dict[int, Floats]
    ) -> None:
        """`shrunk` has, for some knots, what to add there before the actor sinks."""
        self._mesh, self.exact, self._onto, self._knot, self._knots = mesh, exact, onto, knot, knots
        self._extras = {**shrunk, knot: exact - onto.sample(knots[knot])}
        self.looks: dict[int, Look] = {}

    def meet(self, knot: int, neighbour: Neighbour) -> None:
        extra = self._extras.get(knot, 0 * self.exact)
        sink, self.looks[knot - self._knot] = neighbour.received(
            self._mesh, self._onto.sample(self._knots[knot]) + extra, self.exact
        )
        self._extras[knot] = extra + sink

    def at(self, progress: float, carrier: Floats) -> Floats:
        """Its vertices, where the source's path is at `carrier`. `progress` counts knots."""
        points = self._onto.sample(carrier)
        for knot, extra in self._extras.items():
            points += max(1 - abs(progress - knot), 0) * extra
        return points
