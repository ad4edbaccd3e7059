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

_CLEARLY_BETTER = 0.7  # ratio of two sums of squared residuals


class Prepared:
    """The user's mesh with its repaired surface, which is made when first asked for.

    Parameters
    ----------
    mesh : a checked mesh with n vertices.
    skeleton, skin : its bones at rest, and their weights at those vertices. A rigged mesh has both.

    Attributes
    ----------
    vertices, faces : the mesh's (n, 3) positions and (m, 3) triangles.
    label : what messages call it.
    understood, deformation_graph : its `Character` and its `DeformationGraph`, once a stage has asked for them.
    """

    def __init__(self, mesh: Mesh, skeleton: Skeleton | None = None, skin: SkinWeights | None = None) -> None:
        self.mesh = mesh
        self.skeleton = skeleton
        self.skin = skin
        self.vertices = mesh.vertices
        self.faces = mesh.faces
        self.label = label_of(mesh)
        self.understood: object = None
        self.deformation_graph: object = None
        self._repaired: Repair | None = None

    def _repair(self) -> Repair:
        # Python 3.11 has one lock for a cached property of all instances, and two meshes are repaired side by side.
        if self._repaired is None:
            self._repaired = Repair(self.mesh)
        return self._repaired

    @cached_property
    def surface(self) -> Surface:
        """The repaired copy, with seams welded, bad faces dropped and normals outward."""
        return self._repair().surface()

    def parting_in(self, poses: Sequence[Floats] | Floats) -> Surface:
        """Return the surface with the seams left open that one of these (n, 3) poses parts; most often `surface`."""
        return self._repair().surface(poses)

    @cached_property
    def detached(self) -> Surface:
        """The surface on which lashes that stand on the skin are parts of their own; most often `surface` itself."""
        return self._repair().surface(attach=False)

    def posed(self, vertices: Floats) -> Prepared:
        """Return the same faces on other (n, 3) positions. The rig is kept only if they are the same."""
        return self if np.array_equal(vertices, self.vertices) else Prepared(with_vertices(self.mesh, vertices))

    def mirrored(self) -> Prepared:
        """Return the mirror image, with no rig."""
        return Prepared(mirror_image(self.mesh))

    def is_numbered_like(self, other: Prepared) -> bool:
        """Return whether each vertex stands for the other mesh's vertex of the same number.

        Equal faces prove it, unless no two faces share a vertex: any two such meshes of one size have equal faces.
        """
        if not share_faces(self.mesh, other.mesh):
            return False
        is_soup = len(self.faces) >= 8 and len(self.vertices) == polygons_of(self.mesh).corners.size
        return not is_soup or len(self.parting_in([other.vertices]).vertices) < 1.5 * len(self.surface.vertices)

    @cached_property
    def volume(self) -> float:
        """The signed volume, which is below 0 if the mesh is inside out."""
        return signed_volume(self.vertices, self.faces)

    def is_mirror_image_of(self, other: Prepared) -> bool:
        """Return whether one of two meshes with the same faces is inside out, and a reflection fits it clearly best."""
        if self.volume * other.volume >= 0:
            return False

        def squared_residuals(points: Floats) -> float:
            return float(np.sum((fit_similarity(points, self.vertices)(points) - self.vertices) ** 2))

        rounding = 1e-9 * np.sum(self.vertices.var(axis=0))
        return bool(squared_residuals(-other.vertices) < _CLEARLY_BETTER * squared_residuals(other.vertices) - rounding)
