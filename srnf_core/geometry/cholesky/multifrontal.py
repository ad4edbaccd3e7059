"""A factor in dense blocks, for a large mesh's matrix that is solved many times (the multifrontal method).

Each node of a dissection eliminates its own vertices, the pivots, and hands what that does to the vertices around
them, its rim, up to its parent. Like nodes are stacked, so numpy runs a whole stack in one call. The blocks are worked
out in double precision. Kept in single, they round a solution about as much as storing it in Blender does.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...support.threads import side_by_side
from ...support.types import Floats, Ints, Precision
from ..laplacian import Solver, factorise, row_sums
from ..topology import inverse_order
from .nested_dissection import Dissection, dissect

_LARGE = 20_000  # vertices
_SUBTREE = 9  # levels that are stacked together: their fronts fit the cache
_PADDING = 1.15  # the most that a stack's widest front exceeds its narrowest


class _Stack(NamedTuple):
    """Nodes of one level. Vertices are numbered in the order of elimination, and -1 pads."""

    members: Ints  # (k, p + r): the pivots, then the rim
    blocks: Floats  # (k, p + r, p): the pivots' inverse, over how they follow the rim


class _Update(NamedTuple):
    nodes: Ints
    rim: Ints
    matrices: Floats  # (k, r, r)


class _Elimination:
    def __init__(self, matrix: sparse.csr_matrix, dissection: Dissection, precision: Precision) -> None:
        self._order = np.argsort(-dissection.nodes, kind="stable")
        self._nodes, self._depth = dissection.nodes[self._order], dissection.depth
        self.number = inverse_order(self._order)
        self._after = np.cumsum(np.bincount(self._nodes, minlength=(2 << self._depth) + 1)[::-1])[::-1]
        self._matrix, self._precision = matrix, precision
        self.stacks: dict[tuple[int, int], _Stack] = {}
        self._eliminate(1, 2)

    def _eliminate(self, first: int, end: int) -> list[_Update]:
        """The nodes from `first` up to `end`, after all below them."""
        height = self._depth + 1 - first.bit_length()
        if height > _SUBTREE:
            halves = side_by_side(
                lambda node: self._eliminate(node, node + 1),
                [2 * first, 2 * first + 1],
                len(self._order) * (first == 1),
            )
            below = halves[0] + halves[1]
        else:
            below = self._eliminate(2 * first, 2 * end) if height else []
        return [self._reduce(*front) for front in self._fronts(first, end, below)]

    def _fronts(self, first: int, end: int, below: list[_Update]) -> list[tuple[Ints, Ints, int, Floats]]:
        """For each stack: its nodes, their pivots and rims side by side, the pivots' width, and their matrices."""
        count, low, high = len(self._order), self._after[end], self._after[first]
        entries = self._matrix[self._order[low:high]]
        rows, columns = np.repeat(np.arange(low, high), np.diff(entries.indptr)), self.number[entries.indices]
        ahead = columns >= low
        rows, columns, values = rows[ahead], columns[ahead], entries.data[ahead]
        listed = [(self._nodes[low:high], np.arange(low, high)), (self._nodes[rows], columns)]
        listed += [(np.repeat(each.nodes >> 1, (each.rim >= 0).sum(axis=1)), each.rim[each.rim >= 0]) for each in below]
        keys, where = np.unique(
            np.concatenate([(node - first) * count + at for node, at in listed]), return_inverse=True
        )
        owner, vertex = np.divmod(keys, count)
        sizes = np.bincount(owner, minlength=end - first)
        own = np.bincount(owner[vertex < high], minlength=end - first)

        stacks = _alike(sizes)
        pivot_width, width, start, row = np.empty((4, end - first), np.int64)
        filled = listed_rows = 0
        for stack in stacks:
            pivot_width[stack] = own[stack].max()
            # The last row and column take what the children's padding adds.
            width[stack] = side = own[stack].max() + (sizes - own)[stack].max() + 1
            start[stack], row[stack] = (
                filled + side**2 * np.arange(len(stack)),
                listed_rows + side * np.arange(len(stack)),
            )
            filled, listed_rows = filled + side**2 * len(stack), listed_rows + side * len(stack)
        slot = np.arange(len(keys)) - (np.cumsum(sizes) - sizes)[owner] + (vertex >= high) * (pivot_width - own)[owner]
        members, matrices = np.full(listed_rows, -1), np.zeros(filled)
        members[row[owner] + slot] = vertex

        pivot_slots, column_slots, *rim_slots = np.split(slot[where], np.cumsum([len(at) for _, at in listed])[:-1])
        rights = []
        for update, slots in zip(below, rim_slots, strict=True):
            parent = (update.nodes >> 1) - first
            places = np.repeat(width[parent, None] - 1, update.rim.shape[1], axis=1)
            places[update.rim >= 0] = slots
            lines, left = start[parent, None] + places * width[parent, None], int(np.sum(update.nodes % 2 == 0))
            # Both children of a parent add to the same entries. The left one comes first, and finds zeros.
            matrices[lines[:left, :, None] + places[:left, None]] = update.matrices[:left]
            rights.append((lines[left:], places[left:], update.matrices[left:]))
        for lines, places, added in rights:
            matrices[lines[:, :, None] + places[:, None]] += added
        node = self._nodes[rows] - first
        matrices[start[node] + pivot_slots[rows - low] * width[node] + column_slots] += values
        return [
            (
                stack + first,
                members[row[stack[0]] :][: len(stack) * side].reshape(-1, side)[:, :-1],
                int(pivot_width[stack[0]]),
                matrices[start[stack[0]] :][: len(stack) * side**2].reshape(-1, side, side)[:, :-1, :-1],
            )
            for stack, side in zip(stacks, width[[stack[0] for stack in stacks]], strict=True)
        ]

    def _reduce(self, nodes: Ints, members: Ints, width: int, matrices: Floats) -> _Update:
        node, padding = np.nonzero(members[:, :width] < 0)
        matrices[node, padding, padding] = 1
        inverse, coupling = np.linalg.inv(matrices[:, :width, :width]), matrices[:, :width, width:]
        follow = coupling.transpose(0, 2, 1) @ -inverse
        if width:
            blocks = np.concatenate([inverse, follow], axis=1, dtype=self._precision)
            self.stacks[-int(nodes[0]).bit_length(), int(nodes[0])] = _Stack(members, blocks)
        update = follow @ coupling
        update += matrices[:, width:, width:]
        return _Update(nodes, members[:, width:], update)


def _alike(sizes: Ints) -> list[Ints]:
    """The nodes in stacks of like size, each with its left children first."""
    kind = (np.log(sizes.max() + 8) - np.log(sizes + 8)) // np.log(_PADDING)
    order = np.lexsort((np.arange(len(sizes)) % 2, kind))
    return np.split(order, np.flatnonzero(np.diff(kind[order])) + 1)


class _Step(NamedTuple):
    """One stack's part in a solve."""

    pivots: slice  # rows of the solution
    rim: Ints  # (k, r) rows of the solution
    products: slice  # rows of the loads
    blocks: Floats


class FrontalFactor:
    """A solver for a symmetric positive definite matrix."""

    def __init__(self, matrix: sparse.csr_matrix, dissection: Dissection, precision: Precision) -> None:
        done, count = _Elimination(matrix, dissection, precision), matrix.shape[0]
        keys, self._precision = sorted(done.stacks), precision
        # The solution is laid out stack by stack, with a last row of zeros for the padding.
        pivots = np.concatenate(
            [members[:, : blocks.shape[2]].ravel() for members, blocks in map(done.stacks.__getitem__, keys)]
        )
        row = np.empty(count + 1, np.int64)
        row[pivots] = np.arange(len(pivots))
        row[-1] = self._rows = len(pivots)
        self._answers = row[done.number]
        # The loads are the forces, then each stack's products; those on its rim count towards later pivots.
        levels, loaded, first, self._loads = defaultdict(list), [self._answers], 0, count
        for key in keys:
            members, blocks = done.stacks.pop(key)
            rows, width = row[members], blocks.shape[2]
            own, products = slice(first, first + len(rows) * width), slice(self._loads, self._loads + rows.size)
            levels[key[0]].append(_Step(own, rows[:, width:].copy(), products, blocks))
            rows[:, :width] = self._rows
            loaded.append(rows.ravel())
            first, self._loads = own.stop, products.stop
        sums = row_sums(np.concatenate(loaded)[:, None], np.ones(1, precision), self._rows + 1).T.tocsr()
        self._levels = [(sums[steps[0].pivots.start : steps[-1].pivots.stop], steps) for steps in levels.values()]

    def __call__(self, forces: Floats) -> Floats:
        """(n, k)."""
        count, columns = forces.shape[1], -(-forces.shape[1] // 4) * 4  # BLAS is quicker on four than on three
        loads, found = (np.empty((rows, columns), self._precision) for rows in (self._loads, self._rows + 1))
        loads[: len(forces), :count], loads[: len(forces), count:], found[-1] = forces, 0, 0
        for sums, steps in self._levels:
            found[steps[0].pivots.start : steps[-1].pivots.stop] = sums @ loads
            for pivots, _, products, blocks in steps:
                shape = len(blocks), -1, columns
                np.matmul(blocks, found[pivots].reshape(shape), out=loads[products].reshape(shape))
        for _, steps in reversed(self._levels):
            for pivots, rim, products, blocks in steps:
                shape, width = (len(blocks), -1, columns), blocks.shape[2]
                followed = blocks[:, width:].transpose(0, 2, 1) @ found.take(rim, axis=0)
                np.add(followed, loads[products].reshape(shape)[:, :width], out=found[pivots].reshape(shape))
        return found.take(self._answers, axis=0)[:, :count]


def mesh_solver(matrix: sparse.csr_matrix, points: Floats, precision: Precision) -> Solver:
    """For a matrix whose rows are at `points`. SuperLU is the quicker on small meshes, and on thick hair."""
    if len(points) >= _LARGE and (dissection := dissect(matrix, points)).is_thin:
        return FrontalFactor(matrix, dissection, precision)
    return factorise(matrix)
