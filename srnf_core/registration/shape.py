"""All the work on one mesh that does not depend on what it is matched with."""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._types import Floats, Ints
from ..mesh.geometry import normalised
from ..mesh.model import Mesh
from ..mesh.repair import repair
from ..mesh.subdivision import split_long_edges
from .accessories import body_vertices
from .outline import Outline
from .proxy import Proxy

_LONGEST_EDGE = 0.032  # at unit area: a low-poly mesh is cut to about 3,000 vertices
_FINE, _MIDDLE, _COARSE = 6000, 1800, 640


class Shape:
    """A mesh's body at unit area, as a working mesh and as ever coarser stand-ins."""

    def __init__(self, mesh: Mesh, outline_nodes: int = _COARSE) -> None:
        self.mesh = mesh
        self.surface = repair(mesh, attach=False)
        self.in_body = body_vertices(self.surface)
        self.body = body = self.surface.subset(self.in_body)
        vertices, self.centre, self.size = normalised(body.vertices, body.faces)
        vertices, faces, self.body_face = split_long_edges(vertices, body.faces, _LONGEST_EDGE)
        self.levels = [Proxy.of_mesh(vertices, faces, body.links)]
        self.labels: list[Ints] = []  # for each level's nodes, their cluster on the next
        if len(vertices) > 1.4 * _FINE:
            self._coarsen(self.levels[0].clusters(_FINE, evenness=0.6, rounds=2 if len(vertices) < 50_000 else 1))
        for count in (_MIDDLE, outline_nodes):
            self._coarsen(self.levels[-1].clusters(count))
        self.outline = Outline(self.levels[-1])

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
        charts = [self.outline.chart]
        for interpolation in self.interpolations[::-1]:
            charts.insert(0, interpolation @ charts[0])
        return charts

    def nodes(self, vertices: Ints, level: int) -> Ints:
        """The nodes of a level that hold these vertices of the working mesh."""
        for labels in self.labels[: level % len(self.levels)]:
            vertices = labels[vertices]
        return np.asarray(vertices)
