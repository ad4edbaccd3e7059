"""Turning a skeleton's bones so that its skin comes nearest to a surface."""

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from ..mesh.geometry import lengths, mean_point, nearest_rotation
from ..mesh.skeleton import Skeleton, from_the_roots, subtrees
from ..mesh.surface import Surface
from ..support.types import Flags, Floats, Ints

_NOISE = 0.012  # of the size: a bone with less skin around it than this turns with its parent
_OWN_TURN = 0.06  # of the size: how far a bone's skin may stray before it gives up a radian of its own turn
_STEPS = 3


def applied(moves: Floats, points: Floats) -> Floats:
    return np.einsum("...ij,...j->...i", moves[..., :3], points) + moves[..., 3]


def chained(turns: Floats, joints: Floats, parents: Ints, shifts: Floats) -> Floats:
    """(..., b, 3, 4) moves from turns in the world. Each joint goes with its parent, and then by its shift."""
    moves = np.concatenate([turns, np.zeros((*turns.shape[:-1], 1))], axis=-1)
    for bone in from_the_roots(parents):
        joint = joints[bone] if parents[bone] < 0 else applied(moves[..., parents[bone], :, :], joints[bone])
        moves[..., bone, :, 3] = joint + shifts[..., bone, :] - turns[..., bone, :, :] @ joints[bone]
    return moves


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
        self._gram = (self._gather @ self._basis).toarray()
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
        return self._fitted(self.rough(shape), self.sums(shape - self._centre).T, self.moving)

    def shifted(self, moves: Floats, sums: Floats, free: Flags) -> Floats:
        """The `free` bones turned so that the skin moves on by a field, of which `sums` are given."""
        skin = self._centred(moves).transpose(1, 0, 2).reshape(3, -1) @ self._gram
        return self._fitted(moves, skin + sums.T, free & self.moving)

    def _fitted(self, start: Floats, goal: Floats, free: Flags) -> Floats:
        """Gauss-Newton on the distance to the surface, and on each bone's turn away from `start`."""
        moves, bones = self._centred(start), np.flatnonzero(free)
        below, roots = self._below[bones], self._below[free & (self.parents < 0)]
        slides = np.kron(roots, [0, 0, 0, 1.0])
        hold = (self._mass + 1e-6 * self._size**2) * (_OWN_TURN * self._size) ** 2
        for _ in range(_STEPS):
            joints = applied(moves[bones], self._joints[bones])
            arms = (moves - joints[:, None, :, None] * [0, 0, 0, 1]) * below[..., None, None]
            arms = arms.transpose(0, 2, 1, 3).reshape(3 * len(bones), -1)
            left = goal - moves.transpose(1, 0, 2).reshape(3, -1) @ self._gram
            pulled = arms @ self._gram
            pairs = (pulled @ arms.T).reshape(len(bones), 3, len(bones), 3)
            stiffness = np.kron(np.einsum("aibi->ab", pairs) + (below * hold) @ below.T, np.eye(3))
            stiffness -= pairs.transpose(0, 3, 2, 1).reshape(stiffness.shape)
            levers = (pulled @ slides.T).reshape(len(bones), 3, len(roots)).transpose(0, 2, 1)
            mixed = np.cross(levers[:, :, None], np.eye(3)).transpose(0, 3, 1, 2).reshape(len(stiffness), -1)
            torque = (arms @ left.T).reshape(-1, 3, 3)
            away = Rotation.from_matrix(
                nearest_rotation(start[..., :3] @ moves[..., :3].transpose(0, 2, 1))
            ).as_rotvec()
            torque = (torque - torque.transpose(0, 2, 1))[:, [1, 2, 0], [2, 0, 1]] + (below * hold) @ away
            system = np.block([[stiffness, mixed], [mixed.T, np.kron(slides @ self._gram @ slides.T, np.eye(3))]])
            step = np.linalg.solve(system, np.concatenate([torque.ravel(), (slides @ left.T).ravel()])).reshape(-1, 3)
            moves = self._turned(moves, bones, joints, step[: len(bones)])
            moves[..., 3] += roots.T @ step[len(bones) :]
        return self._centred(moves, -1)

    def _turned(self, moves: Floats, bones: Ints, joints: Floats, steps: Floats) -> Floats:
        """Each bone, with all below it, about its joint."""
        turns = Rotation.from_rotvec(steps * np.minimum(1, 0.5 / (lengths(steps) + 1e-30))[:, None]).as_matrix()
        for index in np.argsort(-self._below.sum(axis=0)[bones], kind="stable"):
            below = self._below[bones[index]]
            moves[below] = turns[index] @ moves[below]
            moves[below, :, 3] += joints[index] - turns[index] @ joints[index]
        return moves
