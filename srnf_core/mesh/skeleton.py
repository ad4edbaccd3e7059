"""The three types that hold bones: a skeleton at rest, the weights that bind a skin to it, and its pose on each frame.

Blender's own process builds and reads them, so this module imports only numpy.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..geometry.skinning import transform_points
from ..support.types import Flags, Floats, Ints

if TYPE_CHECKING:
    from scipy import sparse

_PARALLEL = 1e-6  # sine of the angle to its bone, below which an x axis says nothing about the roll


@dataclass(frozen=True, eq=False)
class Skeleton:
    """A tree of b bones at rest, in world space. A parent need not come before its children.

    Attributes
    ----------
    names : the name of each bone. Where they mean something they are evidence, and nothing needs them.
    parents : (b,) the parent of each bone, or −1 for a root.
    rest : (b, 4, 4) rigid transforms from each bone's space to the world. As in Blender, the origin is at the bone's
        head and y runs along it. It bends about x.
    lengths : (b,) the distance from each head to its tail.
    connected : (b,) marks the bones whose head cannot leave their parent's tail.
    deforms : (b,) marks the bones that may have weights.
    has_ik : whether inverse kinematics drives some of the bones.
    frame : (3, 3) the world directions of its object's axes, as rows, if it has an object.
    """

    names: tuple[str, ...]
    parents: Ints
    rest: Floats
    lengths: Floats
    connected: Flags
    deforms: Flags
    has_ik: bool = False
    frame: Floats | None = None

    @classmethod
    def from_joints(
        cls,
        names: Sequence[str],
        parents: Ints,
        joints: Floats,
        tails: Floats,
        x_axes: Floats,
        connected: Flags | None = None,
        deforms: Flags | None = None,
        has_ik: bool = False,
    ) -> Skeleton:
        """Build a skeleton from the two ends of each bone.

        Parameters
        ----------
        names, parents, has_ik : as in the class.
        joints, tails : (b, 3) world positions. A bone of no length points along the world's y.
        x_axes : (b, 3) or (3,) world directions, which are made perpendicular to the bones. One that is zero, or that
            lies along its bone, gives way to a world axis.
        connected : (b,) flags. By default no bone is connected.
        deforms : (b,) flags. By default all bones deform.
        """
        count = len(names)
        offsets = np.subtract(tails, joints, dtype=float).reshape(count, 3)
        lengths = np.linalg.norm(offsets, axis=1)
        y_axes = np.tile([0.0, 1, 0], (count, 1))
        np.divide(offsets, lengths[:, None], out=y_axes, where=lengths[:, None] > 0)
        x_axes = _perpendicular_axes(np.broadcast_to(x_axes, (count, 3)), y_axes)

        rest = np.tile(np.eye(4), (count, 1, 1))
        rest[:, :3, 0] = x_axes
        rest[:, :3, 1] = y_axes
        rest[:, :3, 2] = np.cross(x_axes, y_axes)
        rest[:, :3, 3] = joints
        connected = np.zeros(count, bool) if connected is None else np.asarray(connected, bool)
        deforms = np.ones(count, bool) if deforms is None else np.asarray(deforms, bool)
        return cls(tuple(names), np.asarray(parents, np.int64), rest, lengths, connected, deforms, has_ik)

    def __len__(self) -> int:
        return len(self.parents)

    @property
    def joints(self) -> Floats:
        """The (b, 3) world positions of the heads, about which the bones rotate."""
        return self.rest[:, :3, 3].copy()

    @property
    def tails(self) -> Floats:
        """The (b, 3) world positions of the far ends."""
        return self.rest[:, :3, 3] + self.lengths[:, None] * self.rest[:, :3, 1]

    def scaled(self, scale: float, translation: Floats) -> Skeleton:
        """Return the skeleton scaled about the world's origin by a positive factor, and then translated."""
        rest = self.rest.copy()
        rest[:, :3, 3] = self.joints * scale + translation
        return replace(self, rest=rest, lengths=self.lengths * scale)


def _perpendicular_axes(preferred: Floats, directions: Floats) -> Floats:
    """Unit vectors at right angles to the (b, 3) unit directions, and as near to the preferred ones as can be."""
    sines = np.linalg.norm(np.cross(preferred, directions), axis=1)
    is_usable = sines > _PARALLEL * np.linalg.norm(preferred, axis=1)
    world_axes = np.eye(3)[np.abs(directions).argmin(axis=1)]
    axes = np.where(is_usable[:, None], preferred, world_axes)
    axes = axes - directions * np.einsum("bi,bi->b", axes, directions)[:, None]
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class SkinWeights:
    """The k bones that move each of n vertices in linear blend skinning.

    Attributes
    ----------
    bones : (n, k) indices into a skeleton, with the strongest first.
    weights : (n, k) their weights. A row sums to 1, or to 0 where no bone moves the vertex.
    bone_count : the number of bones in the skeleton.
    """

    bones: Ints
    weights: Floats
    bone_count: int

    @classmethod
    def from_rows(cls, rows: Floats, vertex_count: int, bone_count: int, influences: int) -> SkinWeights:
        """Keep the strongest bones of each vertex, and normalise their weights.

        Parameters
        ----------
        rows : (m, 3), each with a vertex, a bone and a weight.
        vertex_count, bone_count : the sizes of the mesh and the skeleton.
        influences : the most bones that a vertex keeps.
        """
        rows = rows[np.lexsort((-rows[:, 2], rows[:, 0]))]
        vertices = rows[:, 0].astype(int)
        ranks = np.arange(len(rows)) - np.searchsorted(vertices, vertices)
        kept = ranks < influences
        width = min(influences, ranks.max(initial=0) + 1)
        bones = np.zeros((vertex_count, width), np.int32)
        weights = np.zeros((vertex_count, width), np.float32)
        bones[vertices[kept], ranks[kept]] = rows[kept, 1]
        weights[vertices[kept], ranks[kept]] = rows[kept, 2]
        return cls(bones, weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-30), bone_count)

    @classmethod
    def from_matrix(cls, matrix: sparse.spmatrix, influences: int) -> SkinWeights:
        """Keep the strongest bones of each vertex of a sparse (n, b) matrix, and normalise their weights."""
        entries = matrix.tocoo()
        rows = np.column_stack([entries.row, entries.col, entries.data])
        vertex_count, bone_count = matrix.shape
        return cls.from_rows(rows[entries.data > 0], vertex_count, bone_count, influences)

    def take(self, vertices: Ints) -> SkinWeights:
        """Return the weights of these vertices, in their order."""
        return SkinWeights(self.bones[vertices], self.weights[vertices], self.bone_count)

    def matrix(self) -> sparse.csr_matrix:
        """Return the weights as a sparse (n, b) matrix. This loads scipy."""
        from ..geometry.laplacian import weighted_sum_matrix

        return weighted_sum_matrix(self.bones, self.weights.astype(float), self.bone_count)

    def weighted_bones(self) -> Flags:
        """Return (b,) flags that mark the bones which move some vertex."""
        return np.bincount(self.bones.ravel(), self.weights.ravel(), self.bone_count) > 0


@dataclass(frozen=True, eq=False)
class Pose:
    """Where the bones of a skeleton are on each frame of a clip. A still pose has one frame.

    Attributes
    ----------
    transforms : (frames, b, 3, 4) skinning matrices. Each takes a world position at rest to where its bone carries it,
        so the rest pose is the identity.
    """

    transforms: Floats

    @classmethod
    def at_rest(cls, frame_count: int, bone_count: int) -> Pose:
        """Return the rest pose on each frame."""
        return cls(np.tile(np.eye(3, 4), (frame_count, bone_count, 1, 1)))

    def __len__(self) -> int:
        return len(self.transforms)

    @property
    def rotations(self) -> Floats:
        """A view of the (frames, b, 3, 3) linear parts. They also hold any scale that the bones have."""
        return self.transforms[..., :3]

    def carry(self, bones: int | Sequence[int] | Ints, points: Floats) -> Floats:
        """Return where bones carry points, as (frames, ..., 3), from bones of shape (...) and (..., 3) rest points."""
        return transform_points(self.transforms[:, bones], points)

    def joint_positions(self, skeleton: Skeleton) -> Floats:
        """Return the (frames, b, 3) world positions of the skeleton's joints."""
        return transform_points(self.transforms, skeleton.joints)

    def translate(self, bones: Flags, offsets: Floats) -> None:
        """Move the bones that (b,) flags mark by (frames, 3) world offsets, in place."""
        self.transforms[..., 3][:, bones] += offsets[:, None]

    def rotate(self, bones: Flags, rotations: Floats, pivots: Floats) -> None:
        """Rotate the marked bones in place, by (frames, 3, 3) world rotations about (frames, 3) world positions."""
        transforms = self.transforms[:, bones]
        transforms[..., 3] -= pivots[:, None]
        transforms = rotations[:, None] @ transforms
        transforms[..., 3] += pivots[:, None]
        self.transforms[:, bones] = transforms
