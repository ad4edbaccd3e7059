"""A character's bones, as arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..support.types import Floats, Ints

if TYPE_CHECKING:
    from scipy import sparse


class Skeleton(NamedTuple):
    joints: Floats  # (b, 3): where each bone turns, at rest
    parents: Ints  # −1 for a root
    bones: Ints  # (n, k): the bones that move each vertex, strongest first
    weights: Floats  # (n, k): their shares, which sum to 1, or to 0 where nothing moves the vertex

    def take(self, vertices: Ints) -> Skeleton:
        return self._replace(bones=self.bones[vertices], weights=self.weights[vertices])

    def matrix(self) -> sparse.csr_matrix:
        """(n, b) weights."""
        from ..geometry.laplacian import row_sums

        return row_sums(self.bones, self.weights.astype(float), len(self.joints))

    @classmethod
    def from_matrix(cls, joints: Floats, parents: Ints, weights: sparse.spmatrix, most: int) -> Skeleton:
        table = weights.tocoo()
        rows = np.column_stack([table.row, table.col, table.data])
        return cls.from_rows(joints, parents, rows[table.data > 0], weights.shape[0], most)

    @classmethod
    def from_rows(cls, joints: Floats, parents: Ints, rows: Floats, count: int, most: int) -> Skeleton:
        """From rows of a vertex, a bone and a weight. Each vertex keeps its `most` strongest bones."""
        rows = rows[np.lexsort((-rows[:, 2], rows[:, 0]))]
        vertex = rows[:, 0].astype(int)
        rank = np.arange(len(rows)) - np.searchsorted(vertex, vertex)
        kept, width = rank < most, min(most, rank.max(initial=0) + 1)
        bones, weights = np.zeros((count, width), np.int32), np.zeros((count, width), np.float32)
        bones[vertex[kept], rank[kept]], weights[vertex[kept], rank[kept]] = rows[kept, 1], rows[kept, 2]
        return cls(joints, parents, bones, weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-30))
