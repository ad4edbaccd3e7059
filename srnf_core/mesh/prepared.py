"""A mesh, prepared once for a job and handed down to each of its stages."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..support.types import Floats
from .model import Mesh, label_of, with_vertices
from .repair import Repair
from .skeleton import Skeleton
from .surface import Surface


class Prepared:
    """The user's mesh with its repaired surface, which is made when first asked for."""

    def __init__(self, mesh: Mesh, skeleton: Skeleton | None = None) -> None:
        self.skeleton = skeleton
        self.mesh, self.vertices, self.faces, self.label = mesh, mesh.vertices, mesh.faces, label_of(mesh)

    @cached_property
    def _repair(self) -> Repair:
        return Repair(self.mesh)

    @cached_property
    def surface(self) -> Surface:
        return self._repair.surface()

    def parting_in(self, poses: Sequence[Floats] | Floats) -> Surface:
        """The surface with the seams left open that one of these poses parts; most often `surface` itself."""
        return self._repair.surface(poses)

    @cached_property
    def detached(self) -> Surface:
        """The surface on which lashes that stand on the skin are parts of their own; most often `surface` itself."""
        return self._repair.surface(attach=False)

    def posed(self, vertices: Floats) -> Prepared:
        """The same faces on other positions."""
        return self if np.array_equal(vertices, self.vertices) else Prepared(with_vertices(self.mesh, vertices))
