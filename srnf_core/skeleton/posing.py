"""Turning a skeleton's bones so that its skin comes nearest to a surface."""

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from ..geometry.laplacian import factorise
from ..geometry.measures import lengths, mean_point
from ..geometry.procrustes import nearest_rotation
from ..geometry.skinning import applied, chained, squared_up, subtrees
from ..mesh.skeleton import Skeleton
from ..mesh.surface import Surface
from ..support.types import Flags, Floats, Ints

_NOISE = 0.012  # of the size: a bone with less skin around it than this turns with its parent
_OWN_TURN = 0.06  # of the size: how far a bone's skin may stray before it gives up a radian of its own turn
_STEPS = 3
_HINGE = 1e3  # against the whole skin: how firmly a joint stays on its parent during a step
# (6, 3, 4): a twist is a mix of these small moves, which turn about each axis and slide along each.
_TWISTS = np.zeros((6, 3, 4))
_TWISTS[:3, :, :3], _TWISTS[3:, :, 3] = np.cross(np.eye(3), np.eye(3)[:, None]), np.eye(3)
_TWIST_PAIRS = np.einsum("kia,lib->abkl", _TWISTS, _TWISTS).reshape(16, 36)


class Posing:
    """The skin is linear in the moves, so a surface enters by a few sums, and the fit never touches a vertex."""

    def __init__(self, surface: Surface, skeleton: Skeleton, parents: Ints, importance: Floats) -> None:
        weights, self.parents, self._size = (
            skeleton.take(surface.originals).matrix(),
            parents,
            np.sqrt(surface.mass.sum()),
        )
        self._centre = mean_point(surface.vertices, surface.mass)
        self._joints, self._below = skeleton.joints - self._centre, subtrees(parents)
        self._points = np.column_stack([surface.vertices - self._centre, np.ones(len(importance))])
        columns = [sparse.diags(column) @ weights for column in self._points.T]
        self._basis = sparse.hstack(columns).tocsc()[:, np.arange(4 * len(parents)).reshape(4, -1).T.ravel()].tocsr()
        self._gather = (sparse.diags(surface.mass * importance) @ self._basis).T.tocsr()
        self._gram = (self._gather @ self._basis).tobsr((4, 4))
        self._own = (sparse.diags(surface.mass) @ weights.power(3)).T.tocsr()
        self._mass = surface.mass @ weights
        self.moving: Flags = self._below @ self._mass > 0
        self.moving &= (self._mass > 0) @ self._below.astype(int) > 0

    def sums(self, field: Floats) -> Floats:
        """(4b, k) of (n, k) values on the surface."""
        return self._gather @ field

    def rough(self, shape: Floats) -> Floats:
        """(b, 3, 4): each bone turned as its own skin is."""
        mass = np.asarray(self._own.sum(axis=1)).ravel() + 1e-12 * self._size**2
        sums = (self._own @ ((shape - self._centre)[:, :, None] * self._points[:, None]).reshape(-1, 12)).reshape(
            -1, 3, 4
        )
        start, end = self._own @ self._points[:, :3] / mass[:, None], sums[..., 3] / mass[:, None]
        evidence = sums[..., :3] / mass[:, None, None] - end[:, :, None] * start[:, None]
        turns, depth = np.tile(np.eye(3), (len(mass), 1, 1)), self._below.sum(axis=0)
        for level in np.unique(depth):
            bones = np.flatnonzero((depth == level) & self.moving)
            above = turns[self.parents[bones]] * (self.parents[bones] >= 0)[:, None, None]
            turns[bones] = nearest_rotation(evidence[bones] + (_NOISE * self._size) ** 2 * above)
            for bone in np.flatnonzero((depth == level) & ~self.moving & (self.parents >= 0)):
                turns[bone] = turns[self.parents[bone]]
        shifts = end + np.einsum("bij,bj->bi", turns, self._joints - start) - self._joints
        return chained(
            turns, self._joints + self._centre, self.parents, shifts * (self.moving & (self.parents < 0))[:, None]
        )

    def _centred(self, moves: Floats, sign: int = 1) -> Floats:
        moves = moves.copy()
        moves[..., 3] += sign * (moves[..., :3] @ self._centre - self._centre)
        return moves

    def to_shape(self, shape: Floats) -> Floats:
        return self._fitted(self.rough(shape), self.sums(shape - self._centre), self.moving)

    def shifted(self, moves: Floats, sums: Floats, free: Flags) -> Floats:
        """The `free` bones turned so that the skin moves on by a field, of which `sums` are given."""
        return self._fitted(moves, self._skin_sums(self._centred(moves)) + sums, free & self.moving)

    def _skin_sums(self, moves: Floats) -> Floats:
        return self._gram @ moves.transpose(0, 2, 1).reshape(-1, 3)

    def _fitted(self, start: Floats, goal: Floats, free: Flags) -> Floats:
        """Gauss-Newton on the distance to the surface, and on each bone's turn away from `start`."""
        moves, hung = self._centred(start), (self.parents >= 0)[:, None]
        for _ in range(_STEPS):
            joints = applied(moves, self._joints)
            away = Rotation.from_matrix(nearest_rotation(start[..., :3] @ moves[..., :3].transpose(0, 2, 1)))
            twists = self._twists(moves, goal, away.as_rotvec(), self._hinges(joints / self._size, free))
            steps = (twists[:, :3] - twists[self.parents, :3] * hung) * free[:, None]
            turns = Rotation.from_rotvec(steps * np.minimum(1, 0.5 / (lengths(steps) + 1e-30))[:, None]).as_matrix()
            slides = (np.cross(twists[:, :3], joints) + self._size * twists[:, 3:]) * (free[:, None] & ~hung)
            shifts = joints + slides - np.einsum("bij,bj->bi", turns, joints)
            moves = _inherited(np.dstack([turns, shifts]), self.parents) @ squared_up(moves)
        return self._centred(moves, -1)

    def _twists(self, moves: Floats, goal: Floats, away: Floats, hinges: Floats) -> Floats:
        """(b, 6), in the world and at unit size. A bone meets only those that share its skin or its joint."""
        gram, size = self._gram, self._size
        posed = squared_up(moves / size)
        rows = np.repeat(np.arange(len(moves)), np.diff(gram.indptr))
        moments = posed[rows] @ gram.data @ posed[gram.indices].transpose(0, 2, 1) / size**2
        blocks = (moments.reshape(-1, 16) @ _TWIST_PAIRS).reshape(-1, 6, 6)
        hold = np.outer(self._mass / size**2 + 1e-6, [_OWN_TURN**2] * 3 + [0] * 3)
        left = posed @ (goal - self._skin_sums(moves)).reshape(-1, 4, 3) / size**3
        force = np.einsum("kia,bai->bk", _TWISTS, left) + hold * np.tile(away, 2)
        bones, below = np.arange(len(moves)), np.flatnonzero(self.parents >= 0)
        above, tie = self.parents[below], hinges[below]
        stiffness = _assembled(
            np.concatenate([blocks, hinges + hold[:, None] * np.eye(6), tie, -tie, -tie]),
            np.concatenate([rows, bones, above, above, below]),
            np.concatenate([gram.indices, bones, above, below, above]),
            len(moves),
        )
        return factorise(stiffness)(force.ravel()).reshape(-1, 6)

    def _hinges(self, joints: Floats, free: Flags) -> Floats:
        """(b, 6, 6): the stiffness against a joint's gap to its parent, and against the turn of a bone that is held."""
        gaps = np.tile(np.eye(6), (len(joints), 1, 1))
        gaps[:, 3:, :3] = np.einsum("kij,bj->bik", _TWISTS[:3, :, :3], joints)
        gaps *= np.column_stack([~free, (self.parents >= 0) | ~free]).repeat(3, axis=1)[..., None]
        return _HINGE * gaps.transpose(0, 2, 1) @ gaps


def _assembled(blocks: Floats, rows: Ints, columns: Ints, count: int) -> sparse.csc_matrix:
    """The sum of (k, 6, 6) blocks, each at a row and a column of `count` bones."""
    down, across = np.indices((6, 6)).reshape(2, -1)
    places = (6 * rows[:, None] + down).ravel(), (6 * columns[:, None] + across).ravel()
    return sparse.csc_matrix((blocks.ravel(), places), (6 * count,) * 2)


def _inherited(moves: Floats, parents: Ints) -> Floats:
    """Each bone's move, followed by those of all above it. Each round doubles the generations that are counted."""
    moves, above = squared_up(moves), parents.copy()
    while (hung := above >= 0).any():
        moves[hung], above[hung] = moves[above[hung]] @ moves[hung], above[above[hung]]
    return moves[:, :3]
