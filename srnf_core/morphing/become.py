"""A morph that arrives: a copy of each target runs along the source's path, and the look passes between them.

The source and the copies are *actors*. Each is exact at its own knot of the path. Away from it, it takes its
neighbour's colours, sinks under its neighbour's skin, and fades out at last.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.closest_points import Projector, SurfacePoints
from ..geometry.measures import area_normals, lengths, signed_volume, sum_rows_by_label, unit, vertex_normals
from ..mesh.model import polygons_of
from ..mesh.prepared import Prepared
from ..mesh.surface import Surface
from ..support.types import Floats
from .laying import Laying

_SINK = 0.004  # of the size
_GAPS, _SOLID_UNTIL = (0.01, 0.06), (0.85, 0.45)  # a face that ends far from the neighbour's skin fades sooner
_FACING = 0.02  # of the size: what a colour sample that faces another way counts as
_COVER = np.array([0.006, 0.014, 0.03])  # of the size: how far above a sample a garment hides it
_THICKNESS = 1.5  # of the volume over the area: half the radius of a limb
_COVER_REACH = 0.6  # of that height
_UNEVEN, _RIPPLE = 0.2, 25  # a share of the depth, and radians a size
_INWARD = 0.6  # the corner's share of the place at which its colour is read


class Swatches(NamedTuple):
    """Points on a character at rest, and its colour at each."""

    points: Floats
    colours: Floats


class Crossfade(NamedTuple):
    """How an actor looks towards one neighbour."""

    colours: Floats  # at each face corner
    solid_until: Floats  # for each face, as a share of the way to the neighbour


class Stance(NamedTuple):
    """All characters as they stand on one frame."""

    shapes: list[Floats]  # each actor's own vertices
    knots: list[Floats]  # the source's, on each of them


class _Sinking(NamedTuple):
    """How an actor goes under its neighbour's skin."""

    depth: Floats
    beneath: SurfacePoints
    neighbour: Surface

    def moves(self, shape: Floats) -> Floats:
        """For any `shape` of the neighbour."""
        normals = vertex_normals(shape[self.neighbour.originals], self.neighbour.faces)
        return -self.depth[:, None] * unit(self.beneath.sample(normals))


class Neighbour:
    """An actor at its own knot, as the others see it."""

    def __init__(self, mesh: Prepared, points: Floats, swatches: Swatches) -> None:
        surface = self._surface = mesh.surface
        self._points, self._faces = points[surface.originals], surface.faces
        self._size, self._normals = (
            np.sqrt(lengths(area_normals(self._points, self._faces)).sum()),
            vertex_normals(self._points, self._faces),
        )
        self._thickness = _THICKNESS * abs(signed_volume(self._points, self._faces)) / self._size**2
        self._projector = Projector(self._points, self._faces)
        at = Projector(surface.vertices, surface.faces)(swatches.points, candidates=3)
        places, normals = at.sample(self._points), unit(at.sample(self._normals))
        tree, seen = cKDTree(places, balanced_tree=False), np.ones(len(places), bool)
        for height in _COVER * self._size:
            apart, above = tree.query(places + height * normals, distance_upper_bound=_COVER_REACH * height)
            near = np.flatnonzero(np.isfinite(apart))
            seen[near[np.einsum("ij,ij->i", normals[near], normals[above[near]]) > 0.5]] = False
        self._colours = swatches.colours[seen]
        self._tree = cKDTree(np.hstack([places, _FACING * self._size * normals])[seen], balanced_tree=False)

    def received(self, mesh: Prepared, laid: Floats, own: Floats) -> tuple[_Sinking, Crossfade]:
        """For an actor that is `laid` on this one: what sinks it, and its look. `own` is its true shape."""
        (sizes, corners), surface = polygons_of(mesh.mesh), mesh.surface
        face = np.repeat(np.arange(len(sizes)), sizes)
        centres = sum_rows_by_label(face, laid[corners], len(sizes)) / sizes[:, None]
        under, beneath = self._projector(centres), self._projector(laid)
        offsets, normals = centres - under.sample(self._points), unit(beneath.sample(self._normals))
        proud = np.zeros(len(surface.vertices))
        heights = np.einsum("ij,ij->i", offsets, unit(under.sample(self._normals)))
        np.maximum.at(proud, surface.welded[corners], heights[face])
        # An uneven depth, so that two flat faces never coincide and the look passes over them gradually.
        uneven = 1 + _UNEVEN * np.sin(_RIPPLE * own / self._size + [1, 2, 3]).sum(axis=1)
        depth = _SINK * self._size * uneven + np.minimum(proud, self._thickness)[surface.welded]
        homes = surface.originals[surface.welded]
        keys = np.hstack(
            [_INWARD * laid[corners] + (1 - _INWARD) * centres[face], _FACING * self._size * normals[corners]]
        )
        near = self._tree.query(keys, range(1, min(3, self._tree.n) + 1), eps=1)[1]
        return _Sinking(depth[homes], beneath.take(homes), self._surface), Crossfade(
            self._colours[near].mean(axis=1), np.interp(np.maximum(heights, 0) / self._size, _GAPS, _SOLID_UNTIL)
        )


class Actor:
    """`on_source` lays it on the source, in any shape of that. The source itself has none, and is laid `ahead`."""

    def __init__(
        self, mesh: Prepared, knot: int, *, on_source: Laying | None = None, ahead: Laying | None = None
    ) -> None:
        self._mesh, self._knot, self._laying = mesh, knot, on_source or ahead
        self._on_source: Callable[[Floats], Floats] = on_source or (lambda carrier: carrier)
        self._sinkings: dict[int, _Sinking] = {}
        self.looks: dict[int, Crossfade] = {}

    def _laid(self, knot: int, stance: Stance, sink: Floats | float = 0.0) -> Floats:
        assert self._laying
        return self._laying((stance.knots if self._knot else stance.shapes)[knot], sink)

    def meet(self, knot: int, neighbour: Neighbour, stance: Stance) -> None:
        met = neighbour.received(self._mesh, self._laid(knot, stance), stance.shapes[self._knot])
        self._sinkings[knot], self.looks[knot - self._knot] = met

    def along(self, stance: Stance) -> Callable[[float, Floats], Floats]:
        """Gives its vertices for a progress, which counts knots, and for the source's path there."""
        goals: dict[int, Floats] = {
            knot: self._laid(knot, stance, own.moves(stance.shapes[knot])) for knot, own in self._sinkings.items()
        }
        goals[self._knot] = stance.shapes[self._knot]
        extras = {knot: goal - self._on_source(stance.knots[knot]) for knot, goal in goals.items()}

        def at(progress: float, carrier: Floats) -> Floats:
            return self._on_source(carrier) + sum(
                max(1 - abs(progress - knot), 0) * own for knot, own in extras.items()
            )

        return at
