"""One mesh, ready to be matched."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ...mesh.geometry import normalised
from ...mesh.parts import body_vertices
from ...mesh.prepared import Prepared
from ...mesh.projection import FacePoints, closest_in_triangles
from ...mesh.subdivision import split_long_edges
from ...support.types import Floats, Ints
from .. import tuning
from .coarse import CoarseStandIn
from .hand import Hand, hand_at
from .head import Neck, neck_of
from .limb import Limb
from .mirror import Mirror, Twins, mirrors
from .stand_in import StandIn


class Body:
    """A mesh without its small parts, at unit area and with no long edge."""

    def __init__(self, mesh: Prepared) -> None:
        self.mesh, self.surface = mesh, mesh.detached
        self.in_body = body_vertices(self.surface)
        self.parts = parts = self.surface.subset(self.in_body)
        vertices, self.centre, self.size = normalised(parts.vertices, parts.faces)
        vertices, faces, self.face_of = split_long_edges(vertices, parts.faces, tuning.LONGEST_EDGE)
        self.working = StandIn.of_mesh(vertices, faces, parts.links)

    @cached_property
    def mirrors(self) -> list[Mirror]:
        return mirrors(self.working)

    @property
    def standing_mirror(self) -> Mirror | None:
        """Its best plane of symmetry, where the user's mesh stands."""
        return next(
            (Mirror(normal, offset * self.size + self.centre @ normal) for normal, offset in self.mirrors), None
        )

    @cached_property
    def neck(self) -> Neck | None:
        return (
            next((neck for mirror in self.mirrors if (neck := neck_of(self.working, mirror))), None)
            if len(self.mirrors) < 3
            else None
        )

    def on_parts(self, faces: Ints, points: Floats) -> FacePoints:
        """Points on these faces of the working mesh, as points of `parts`."""
        corners = self.parts.faces[self.face_of[faces]]
        return FacePoints(corners, closest_in_triangles(points, *self.working.points[corners.T])[0])

    def spread(self, values: Floats) -> Floats:
        """Values at the user's vertices, at those of the working mesh."""
        face = np.empty(len(self.working), np.int64)
        face[self.working.faces.ravel()] = np.repeat(np.arange(len(self.working.faces)), 3)
        return self.on_parts(face, self.working.points).sample(values[self.parts.originals])


class Shape:
    """A body as a working mesh and as ever coarser stand-ins. With `even_head`, its head has the common size."""

    def __init__(self, body: Body, coarse_nodes: int = tuning.COARSE_NODES, *, even_head: bool = False) -> None:
        self.body, self.levels, self.mirror = body, [body.working], body.mirrors[0] if body.mirrors else None
        self.head = np.zeros(len(body.working))
        if even_head and body.neck:
            self.head = body.neck.headness(body.working.points)
            vertices, centre, size = normalised(body.neck.evened(body.working), body.working.faces)
            self.levels = [StandIn.of_mesh(vertices, body.working.faces, body.parts.links)]
            self.mirror = self.mirror and Mirror(
                self.mirror.normal, (self.mirror.offset - centre @ self.mirror.normal) / size
            )
        vertices = self.levels[0].points
        self._twins: dict[int, Twins] = {}
        self.labels: list[Ints] = []  # for each level's nodes, their cluster on the next
        if len(vertices) > 1.4 * tuning.FINE_NODES:
            self._coarsen(
                self.levels[0].clusters(tuning.FINE_NODES, evenness=0.6, rounds=2 if len(vertices) < 50_000 else 1)
            )
        for count in (tuning.MIDDLE_NODES, coarse_nodes):
            self._coarsen(self.levels[-1].clusters(count))
        self.coarse = CoarseStandIn(self.levels[-1])

    def _coarsen(self, labels: Ints) -> None:
        self.labels.append(labels)
        self.levels.append(self.levels[-1].merged(labels))

    @cached_property
    def interpolations(self) -> list[sparse.csr_matrix]:
        """For each level but the coarsest, the matrix that brings values from the next."""
        steps = zip(self.levels, self.levels[1:], self.labels, strict=False)
        return [coarse.interpolation(fine.points, labels) for fine, coarse, labels in steps]

    @cached_property
    def charts(self) -> list[Floats]:
        """For each level, coordinates in which distance is roughly that along the surface."""
        charts = [self.coarse.chart]
        for interpolation in self.interpolations[::-1]:
            charts.insert(0, interpolation @ charts[0])
        return charts

    def nodes(self, vertices: Ints, level: int) -> Ints:
        """The nodes of a level that hold these vertices of the working mesh."""
        for labels in self.labels[: level % len(self.levels)]:
            vertices = labels[vertices]
        return np.asarray(vertices)

    def brought_down(self, values: Floats, level: int) -> Floats:
        """Values of a stand-in, on the working mesh."""
        for interpolation in self.interpolations[: level % len(self.levels)][::-1]:
            values = interpolation @ values
        return values

    @cached_property
    def arms(self) -> Floats:
        """On an upright figure, from 0 on the trunk to 1 at the fingertips, however short and thick its arms are."""
        level = self.levels[-2]
        if not (self.head.any() and self.mirror):
            return self.head
        side = (level.points @ self.mirror.normal - self.mirror.offset) * (
            self.coarsened(self.head[:, None])[-2][:, 0] < 0.1
        )
        return self.brought_down(
            np.maximum(*(Limb.at(level, int(tip)).reach for tip in (side.argmin(), side.argmax()))), -2
        )

    @cached_property
    def hands(self) -> list[Hand]:
        level, found = self.levels[0], list[Hand]()
        nodes = self.nodes(np.arange(len(level)), -1)
        for tip in self.coarse.tips[self.coarse.prominence > tuning.LIMB]:
            own = np.flatnonzero(nodes == tip)
            if not any(own[0] in hand.vertices for hand in found) and (hand := hand_at(level, int(own[0]))):
                found.append(hand)
        return found

    def coarsened(self, values: Floats) -> list[Floats]:
        """(n, k) values of the working mesh, on every level."""
        means = [values]
        for level, labels in zip(self.levels, self.labels, strict=False):
            means.append(level.means(labels, means[-1]))
        return means

    def twins(self, level: int) -> Twins:
        assert self.mirror
        if (level := level % len(self.levels)) not in self._twins:
            self._twins[level] = Twins.of(self.levels[level], self.mirror)
        return self._twins[level]
