"""A mesh, prepared once for a job and handed down to each of its stages."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..geometry.measures import signed_volume
from ..geometry.procrustes import fit_similarity
from ..support.types import Floats
from .model import Mesh, label_of, mirror_image, polygons_of, share_faces, with_vertices
from .repair import Repair
from .skeleton import Skeleton, SkinWeights
from .surface import Surface


class Prepared:
    """The user's mesh with its repaired surface, which is made when first asked for."""

    def __init__(self, mesh: Mesh, skeleton: Skeleton | None = None, skin: SkinWeights | None = None) -> None:
        self.skeleton = skeleton
        self.skin = skin
        self.mesh, self.vertices, self.faces, self.label = mesh, mesh.vertices, mesh.faces, label_of(mesh)
        self._repaired: Repair | None = None
        self.understood: object = None  # its Character, once a stage has asked for that

    def _repair(self) -> Repair:
        # Python 3.11 has one lock for a cached property of all instances, and two meshes are repaired side by side.
        if self._repaired is None:
            self._repaired = Repair(self.mesh)
        return self._repaired

    @cached_property
    def surface(self) -> Surface:
        return self._repair().surface()

    def parting_in(self, poses: Sequence[Floats] | Floats) -> Surface:
        """The surface with the seams left open that one of these poses parts; most often `surface` itself."""
        return self._repair().surface(poses)

    @cached_property
    def detached(self) -> Surface:
        """The surface on which lashes that stand on the skin are parts of their own; most often `surface` itself."""
        return self._repair().surface(attach=False)

    def posed(self, vertices: Floats) -> Prepared:
        """The same faces on other positions."""
        return self if np.array_equal(vertices, self.vertices) else Prepared(with_vertices(self.mesh, vertices))

    def mirrored(self) -> Prepared:
        return Prepared(mirror_image(self.mesh))

    def is_numbered_like(self, other: Prepared) -> bool:
        """Equal faces prove it, unless each is loose: any two such meshes of one size have equal faces."""
        if not share_faces(self.mesh, other.mesh):
            return False
        if len(self.faces) < 8 or len(self.vertices) != polygons_of(self.mesh).corners.size:
            return True
        return len(self.parting_in([other.vertices]).vertices) < 1.5 * len(self.surface.vertices)

    @cached_property
    def volume(self) -> float:
        """Below 0 if it is inside out."""
        return signed_volume(self.vertices, self.faces)

    def is_mirror_image_of(self, other: Prepared) -> bool:
        """For meshes with the same faces: one is inside out, and a reflection fits it clearly better than a turn."""
        if self.volume * other.volume >= 0:
            return False
        images = other.vertices, -other.vertices
        turned, reflected = (
            np.sum((fit_similarity(image, self.vertices)(image) - self.vertices) ** 2) for image in images
        )
        return bool(reflected < 0.7 * turned - 1e-9 * np.sum(self.vertices.var(axis=0)))
