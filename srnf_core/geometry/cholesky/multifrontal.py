"""A factor in dense blocks, for a large mesh's matrix that is solved many times (the multifrontal method).

Each node of a dissection eliminates its own vertices, the pivots, and hands what that does to the vertices around
them, its boundary, up to its parent. The pivots and the boundary together are the node's front. Like nodes are stacked,
so numpy runs a whole stack in one call. The blocks are worked out in double precision. Kept in single, they round a
solution about as much as storing it in Blender does.

Below, a stack has k nodes, with p pivots and b boundary vertices each. Vertices are numbered in the order of
elimination, and -1 pads.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...support.threads import map_on_threads
from ...support.types import Floats, Ints, Precision
from ..laplacian import Solver, factorise, weighted_sum_matrix
from ..topology import inverse_permutation
from .nested_dissection import Dissection, dissect

_LARGE = 20_000  # vertices
_SUBTREE = 9  # levels that are stacked together: their fronts fit the cache
_MAX_WIDTH_RATIO = 1.15  # of a stack's widest front to its narrowest


class _Fronts(NamedTuple):
    """The frontal matrices of a stack, before elimination."""

    nodes: Ints  # (k,)
    vertices: Ints  # (k, p + b): the pivots, then the boundary
    pivot_width: int  # p
    matrices: Floats  # (k, p + b, p + b)


class _Stack(NamedTuple):
    """A stack's part of the factor."""

    vertices: Ints  # (k, p + b): the pivots, then the boundary
    blocks: Floats  # (k, p + b, p): the pivots' inverse, over how they follow the boundary


class _Update(NamedTuple):
    """The Schur complements that a stack hands to its parents."""

    nodes: Ints  # (k,)
    boundary: Ints  # (k, b)
    matrices: Floats  # (k, b, b)


class _FrontLayout:
    """Where the fronts of one level lie in two flat arrays, one of vertices and one of matrix entries."""

    def __init__(self, front_sizes: Ints, pivot_counts: Ints) -> None:
        self.stacks = _stack_by_size(front_sizes)
        self.pivot_width, self.width, self.entry_start, self.vertex_start = np.empty((4, len(front_sizes)), np.int64)
        self.entry_count = 0
        self.vertex_count = 0
        boundary_sizes = front_sizes - pivot_counts
        for stack in self.stacks:
            pivot_width = pivot_counts[stack].max()
            # The last row and column take what the children's padding adds.
            width = pivot_width + boundary_sizes[stack].max() + 1
            self.pivot_width[stack] = pivot_width
            self.width[stack] = width
            self.entry_start[stack] = self.entry_count + width**2 * np.arange(len(stack))
            self.vertex_start[stack] = self.vertex_count + width * np.arange(len(stack))
            self.entry_count += width**2 * len(stack)
            self.vertex_count += width * len(stack)

    def split(self, first_node: int, vertices: Ints, entries: Floats) -> list[_Fronts]:
        """Return views of the flat arrays for each stack, without the last row and column."""
        fronts = []
        for stack in self.stacks:
            head = stack[0]
            width = self.width[head]
            stack_vertices = vertices[self.vertex_start[head] :][: len(stack) * width].reshape(-1, width)
            matrices = entries[self.entry_start[head] :][: len(stack) * width**2].reshape(-1, width, width)
            pivot_width = int(self.pivot_width[head])
            fronts.append(_Fronts(stack + first_node, stack_vertices[:, :-1], pivot_width, matrices[:, :-1, :-1]))
        return fronts


def _stack_by_size(front_sizes: Ints) -> list[Ints]:
    """Group the nodes into stacks of like size, each with its left children first."""
    size_class = (np.log(front_sizes.max() + 8) - np.log(front_sizes + 8)) // np.log(_MAX_WIDTH_RATIO)
    order = np.lexsort((np.arange(len(front_sizes)) % 2, size_class))
    return np.split(order, np.flatnonzero(np.diff(size_class[order])) + 1)


def _extend_add(
    entries: Floats, layout: _FrontLayout, first_node: int, updates: list[_Update], boundary_slots: list[Ints]
) -> None:
    """Add the children's updates into their parents' fronts, which are still zero."""
    right_children = []
    for update, slots in zip(updates, boundary_slots, strict=True):
        parent = (update.nodes >> 1) - first_node
        columns = np.repeat(layout.width[parent, None] - 1, update.boundary.shape[1], axis=1)
        columns[update.boundary >= 0] = slots
        row_starts = layout.entry_start[parent, None] + columns * layout.width[parent, None]
        # Both children of a parent add to the same entries. The left one comes first, and finds zeros.
        left_count = int(np.sum(update.nodes % 2 == 0))
        entries[row_starts[:left_count, :, None] + columns[:left_count, None]] = update.matrices[:left_count]
        right_children.append((row_starts[left_count:], columns[left_count:], update.matrices[left_count:]))
    for row_starts, columns, matrices in right_children:
        entries[row_starts[:, :, None] + columns[:, None]] += matrices


class _Elimination:
    """The numerical factorisation. The keys of `stacks` sort from the leaves to the root."""

    def __init__(self, matrix: sparse.csr_matrix, dissection: Dissection, precision: Precision) -> None:
        self._matrix = matrix
        self._precision = precision
        self._depth = dissection.depth
        self._order = np.argsort(-dissection.nodes, kind="stable")
        self._node_of_vertex = dissection.nodes[self._order]
        # Higher nodes are eliminated first, so node i has the pivots from entry i + 1 up to entry i.
        node_sizes = np.bincount(self._node_of_vertex, minlength=(2 << self._depth) + 1)
        self._pivots_end = np.cumsum(node_sizes[::-1])[::-1]
        self.rank = inverse_permutation(self._order)
        self.stacks: dict[tuple[int, int], _Stack] = {}
        self._eliminate_subtrees(1, 2)

    def _eliminate_subtrees(self, first_node: int, end_node: int) -> list[_Update]:
        """Eliminate a range of nodes of one level, after all below them."""
        height = self._depth + 1 - first_node.bit_length()
        if height > _SUBTREE:
            # Only the root's two halves get a thread each.
            work_size = len(self._order) if first_node == 1 else 0
            children = [2 * first_node, 2 * first_node + 1]
            left, right = map_on_threads(lambda node: self._eliminate_subtrees(node, node + 1), children, work_size)
            updates = left + right
        elif height > 0:
            updates = self._eliminate_subtrees(2 * first_node, 2 * end_node)
        else:
            updates = []
        return [self._eliminate_pivots(fronts) for fronts in self._assemble(first_node, end_node, updates)]

    def _pivot_rows(self, first_pivot: int, end_pivot: int) -> tuple[Ints, Ints, Floats]:
        """Return the rows, columns and values of these pivots' entries, less the columns that are eliminated."""
        submatrix = self._matrix[self._order[first_pivot:end_pivot]]
        rows = np.repeat(np.arange(first_pivot, end_pivot), np.diff(submatrix.indptr))
        columns = self.rank[submatrix.indices]
        remaining = columns >= first_pivot
        return rows[remaining], columns[remaining], submatrix.data[remaining]

    def _assemble(self, first_node: int, end_node: int, updates: list[_Update]) -> list[_Fronts]:
        """Build the frontal matrices of a range of nodes from the matrix and from their children's updates."""
        count = len(self._order)
        first_pivot = self._pivots_end[end_node]
        end_pivot = self._pivots_end[first_node]
        pivots = np.arange(first_pivot, end_pivot)
        rows, columns, values = self._pivot_rows(first_pivot, end_pivot)

        # A front holds its node's pivots, their neighbours, and its children's boundaries.
        memberships = [(self._node_of_vertex[pivots], pivots), (self._node_of_vertex[rows], columns)]
        for update in updates:
            is_real = update.boundary >= 0
            parents = np.repeat(update.nodes >> 1, is_real.sum(axis=1))
            memberships.append((parents, update.boundary[is_real]))
        keys = np.concatenate([(nodes - first_node) * count + vertices for nodes, vertices in memberships])
        keys, key_index = np.unique(keys, return_inverse=True)
        front, vertex = np.divmod(keys, count)
        is_pivot = vertex < end_pivot
        front_sizes = np.bincount(front, minlength=end_node - first_node)
        pivot_counts = np.bincount(front[is_pivot], minlength=end_node - first_node)
        layout = _FrontLayout(front_sizes, pivot_counts)

        # A vertex's slot is its row in its front. The boundary starts after the padding of the pivots.
        slots = np.arange(len(keys)) - (np.cumsum(front_sizes) - front_sizes)[front]
        slots += np.where(is_pivot, 0, (layout.pivot_width - pivot_counts)[front])
        front_vertices = np.full(layout.vertex_count, -1)
        front_vertices[layout.vertex_start[front] + slots] = vertex
        membership_ends = np.cumsum([len(vertices) for _, vertices in memberships])
        pivot_slots, column_slots, *boundary_slots = np.split(slots[key_index], membership_ends[:-1])

        entries = np.zeros(layout.entry_count)
        _extend_add(entries, layout, first_node, updates, boundary_slots)
        row_front = self._node_of_vertex[rows] - first_node
        row_starts = layout.entry_start[row_front] + pivot_slots[rows - first_pivot] * layout.width[row_front]
        entries[row_starts + column_slots] += values
        return layout.split(first_node, front_vertices, entries)

    def _eliminate_pivots(self, fronts: _Fronts) -> _Update:
        """Store a stack's part of the factor, and return its Schur complements."""
        nodes, vertices, width, matrices = fronts
        padded_front, padded_slot = np.nonzero(vertices[:, :width] < 0)
        matrices[padded_front, padded_slot, padded_slot] = 1
        inverse = np.linalg.inv(matrices[:, :width, :width])
        coupling = matrices[:, :width, width:]
        multipliers = coupling.transpose(0, 2, 1) @ -inverse
        if width:
            blocks = np.concatenate([inverse, multipliers], axis=1, dtype=self._precision)
            head = int(nodes[0])
            self.stacks[-head.bit_length(), head] = _Stack(vertices, blocks)
        schur_complements = multipliers @ coupling
        schur_complements += matrices[:, width:, width:]
        return _Update(nodes, vertices[:, width:], schur_complements)


class _Step(NamedTuple):
    """One stack's part in a solve."""

    pivots: slice  # rows of the solution
    boundary: Ints  # (k, b) rows of the solution
    products: slice  # rows of the loads
    blocks: Floats  # (k, p + b, p)


def _pivots_of_level(steps: list[_Step]) -> slice:
    return slice(steps[0].pivots.start, steps[-1].pivots.stop)


class FrontalFactor:
    """A solver for a symmetric positive definite matrix.

    Parameters
    ----------
    matrix : (n, n) matrix.
    dissection : the separator tree of its rows.
    precision : the type in which the factor is kept and applied.
    """

    def __init__(self, matrix: sparse.csr_matrix, dissection: Dissection, precision: Precision) -> None:
        self._precision = precision
        count = matrix.shape[0]
        elimination = _Elimination(matrix, dissection, precision)
        stacks = elimination.stacks
        keys = sorted(stacks)

        # The solution is laid out stack by stack, with a last row of zeros for the padding.
        pivots = np.concatenate([stacks[key].vertices[:, : stacks[key].blocks.shape[2]].ravel() for key in keys])
        self._zero_row = len(pivots)
        solution_row = np.empty(count + 1, np.int64)
        solution_row[pivots] = np.arange(len(pivots))
        solution_row[-1] = self._zero_row
        self._row_of_vertex = solution_row[elimination.rank]

        # The loads are the right-hand side, then each stack's products. Those on its boundary add to later pivots.
        steps_by_level = defaultdict(list)
        load_destinations = [self._row_of_vertex]
        pivot_count = 0
        self._load_count = count
        for key in keys:
            vertices, blocks = stacks.pop(key)
            rows = solution_row[vertices]
            width = blocks.shape[2]
            pivot_rows = slice(pivot_count, pivot_count + len(rows) * width)
            product_rows = slice(self._load_count, self._load_count + rows.size)
            steps_by_level[key[0]].append(_Step(pivot_rows, rows[:, width:].copy(), product_rows, blocks))
            rows[:, :width] = self._zero_row
            load_destinations.append(rows.ravel())
            pivot_count = pivot_rows.stop
            self._load_count = product_rows.stop
        destinations = np.concatenate(load_destinations)[:, None]
        sum_loads = weighted_sum_matrix(destinations, np.ones(1, precision), self._zero_row + 1).T.tocsr()
        self._levels = [(sum_loads[_pivots_of_level(steps)], steps) for steps in steps_by_level.values()]

    def __call__(self, right_hand_side: Floats) -> Floats:
        """Return the (n, k) solutions for (n, k) right-hand sides."""
        count, column_count = right_hand_side.shape
        padded_columns = -(-column_count // 4) * 4  # BLAS is quicker on four than on three
        loads = np.empty((self._load_count, padded_columns), self._precision)
        loads[:count, :column_count] = right_hand_side
        loads[:count, column_count:] = 0
        solution = np.empty((self._zero_row + 1, padded_columns), self._precision)
        solution[self._zero_row] = 0

        # Forward substitution, from the leaves to the root.
        for sum_loads, steps in self._levels:
            solution[_pivots_of_level(steps)] = sum_loads @ loads
            for pivots, _, products, blocks in steps:
                shape = (len(blocks), -1, padded_columns)
                np.matmul(blocks, solution[pivots].reshape(shape), out=loads[products].reshape(shape))
        # Back substitution, from the root to the leaves.
        for _, steps in reversed(self._levels):
            for pivots, boundary, products, blocks in steps:
                shape = (len(blocks), -1, padded_columns)
                width = blocks.shape[2]
                from_boundary = blocks[:, width:].transpose(0, 2, 1) @ solution.take(boundary, axis=0)
                np.add(from_boundary, loads[products].reshape(shape)[:, :width], out=solution[pivots].reshape(shape))
        return solution.take(self._row_of_vertex, axis=0)[:, :column_count]


def mesh_solver(matrix: sparse.csr_matrix, points: Floats, precision: Precision) -> Solver:
    """Factorise a mesh's matrix by the quicker method. That is SuperLU on small meshes, and on thick hair.

    Parameters
    ----------
    matrix : (n, n) symmetric positive definite matrix.
    points : (n, 3) positions of its rows.
    precision : the type in which a multifrontal factor is kept.

    Returns
    -------
    solver : gives the (n, k) solutions for (n, k) right-hand sides.
    """
    if len(points) >= _LARGE:
        dissection = dissect(matrix, points)
        if dissection.is_thin:
            return FrontalFactor(matrix, dissection, precision)
    return factorise(matrix)
