"""Posing a skeleton so that its skin comes nearest to a surface: inverse kinematics on all vertices at once."""

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from ..geometry.laplacian import factorise
from ..geometry.measures import lengths, mean_point
from ..geometry.procrustes import nearest_rotation
from ..geometry.skinning import forward_kinematics, homogeneous, subtrees, transform_points
from ..mesh.skeleton import Skeleton, SkinWeights
from ..mesh.surface import Surface
from ..support.types import Flags, Floats, Ints

_NOISE = 0.012  # of the size: a bone with less skin around it than this rotates with its parent
_DAMPING = 0.06  # of the size: how far a bone's skin may stray before the bone gives up a radian of its first rotation
_STEPS = 3  # of Gauss-Newton
_LONGEST_STEP = 0.5  # radians
_JOINT_STIFFNESS = 1e3  # against 1 for the whole skin: how firmly a joint stays on its parent during a step

# The (6, 3, 4) generators of se(3): a rotation about each axis, and a translation along each. A twist mixes them.
_GENERATORS = np.zeros((6, 3, 4))
_GENERATORS[:3, :, :3] = np.cross(np.eye(3), np.eye(3)[:, None])
_GENERATORS[3:, :, 3] = np.eye(3)
_GENERATOR_PRODUCTS = np.einsum("kia,lib->abkl", _GENERATORS, _GENERATORS).reshape(16, 36)


class PoseSolver:
    """Finds the (b, 3, 4) transforms of one frame, by least squares on the skin.

    The skin is linear in the transforms, so a surface enters by its 4b *moments*, and the iterations never touch a
    vertex. Inside, positions are relative to the surface's centre.

    Parameters
    ----------
    surface : the repaired mesh at rest, with n vertices.
    skeleton, skin : its bones, and their weights at the user's vertices.
    parents : (b,) the tree that is kept whole, which may differ from the skeleton's own.
    importance : (n,) factors on the vertices' areas.

    Attributes
    ----------
    movable : (b,) flags on the bones that have skin, or that lie between two that do. The others follow their parents.
    """

    def __init__(
        self, surface: Surface, skeleton: Skeleton, skin: SkinWeights, parents: Ints, importance: Floats
    ) -> None:
        weights = skin.take(surface.originals).matrix()
        self._parents = parents
        self._in_subtree = subtrees(parents)
        self._size = np.sqrt(surface.mass.sum())
        self._centre = mean_point(surface.vertices, surface.mass)
        self._joints = skeleton.joints - self._centre
        self._points = np.column_stack([surface.vertices - self._centre, np.ones(len(importance))])

        # The (n, 4b) matrix of linear blend skinning, with the four columns of each bone together.
        by_coordinate = sparse.hstack([sparse.diags(coordinate) @ weights for coordinate in self._points.T])
        by_bone = np.arange(4 * len(parents)).reshape(4, -1).T.ravel()
        skinning = by_coordinate.tocsc()[:, by_bone].tocsr()
        self._to_moments = (sparse.diags(surface.mass * importance) @ skinning).T.tocsr()
        self._gram = (self._to_moments @ skinning).tobsr((4, 4))
        # Cubed weights pick out the skin that a bone moves alone.
        self._rigid_mass = (sparse.diags(surface.mass) @ weights.power(3)).T.tocsr()
        self._bone_mass = surface.mass @ weights
        has_skin_below = self._in_subtree @ self._bone_mass > 0
        has_skin_above = (self._bone_mass > 0) @ self._in_subtree.astype(int) > 0
        self.movable: Flags = has_skin_below & has_skin_above

    def moments(self, field: Floats) -> Floats:
        """Return the (4b, k) moments of (n, k) values on the surface."""
        return self._to_moments @ field

    def fit(self, shape: Floats) -> Floats:
        """Return the (b, 3, 4) transforms that bring the skin nearest to (n, 3) world positions."""
        return self._gauss_newton(self._initial_guess(shape), self.moments(shape - self._centre), self.movable)

    def displace(self, transforms: Floats, moments: Floats, free: Flags) -> Floats:
        """Rotate some bones so that the posed skin moves on by a field.

        Parameters
        ----------
        transforms : (b, 3, 4) the pose to start from.
        moments : (4b, 3) those of the field of world offsets.
        free : (b,) flags on the bones that may rotate against their parents.

        Returns
        -------
        (b, 3, 4) transforms.
        """
        goal = self._skin_moments(self._recentre(transforms)) + moments
        return self._gauss_newton(transforms, goal, free & self.movable)

    def _initial_guess(self, shape: Floats) -> Floats:
        """Rotate each bone as its own skin is rotated, by orthogonal Procrustes."""
        parents = self._parents
        mass = np.asarray(self._rigid_mass.sum(axis=1)).ravel() + 1e-12 * self._size**2
        products = (shape - self._centre)[:, :, None] * self._points[:, None]
        sums = (self._rigid_mass @ products.reshape(-1, 12)).reshape(-1, 3, 4)
        rest_centres = self._rigid_mass @ self._points[:, :3] / mass[:, None]
        posed_centres = sums[..., 3] / mass[:, None]
        covariances = sums[..., :3] / mass[:, None, None] - posed_centres[:, :, None] * rest_centres[:, None]

        rotations = np.tile(np.eye(3), (len(mass), 1, 1))
        depths = self._in_subtree.sum(axis=0)
        for depth in np.unique(depths):
            bones = np.flatnonzero((depths == depth) & self.movable)
            priors = rotations[parents[bones]] * (parents[bones] >= 0)[:, None, None]
            rotations[bones] = nearest_rotation(covariances[bones] + (_NOISE * self._size) ** 2 * priors)
            followers = np.flatnonzero((depths == depth) & ~self.movable & (parents >= 0))
            rotations[followers] = rotations[parents[followers]]

        offsets = posed_centres + np.einsum("bij,bj->bi", rotations, self._joints - rest_centres) - self._joints
        offsets *= (self.movable & (parents < 0))[:, None]
        return forward_kinematics(rotations, self._joints + self._centre, parents, offsets)

    def _recentre(self, transforms: Floats, sign: int = 1) -> Floats:
        """The same transforms about the surface's centre, or with a sign of −1 about the world's origin again."""
        transforms = transforms.copy()
        transforms[..., 3] += sign * (transforms[..., :3] @ self._centre - self._centre)
        return transforms

    def _skin_moments(self, transforms: Floats) -> Floats:
        return self._gram @ transforms.transpose(0, 2, 1).reshape(-1, 3)

    def _gauss_newton(self, start: Floats, goal: Floats, free: Flags) -> Floats:
        """Minimise the distance to the surface whose moments are `goal`, and each bone's rotation from `start`."""
        transforms = self._recentre(start)
        has_parent = (self._parents >= 0)[:, None]
        for _ in range(_STEPS):
            joints = transform_points(transforms, self._joints)
            to_start = Rotation.from_matrix(nearest_rotation(start[..., :3] @ transforms[..., :3].transpose(0, 2, 1)))
            constraints = self._constraint_hessians(joints / self._size, free)
            twists = self._solve_twists(transforms, goal, to_start.as_rotvec(), constraints)

            # The constraints are soft, so only the rotations against the parents and the roots' travel are taken.
            steps = (twists[:, :3] - twists[self._parents, :3] * has_parent) * free[:, None]
            steps = steps * np.minimum(1, _LONGEST_STEP / (lengths(steps) + 1e-30))[:, None]
            rotations = Rotation.from_rotvec(steps).as_matrix()
            travel = (np.cross(twists[:, :3], joints) + self._size * twists[:, 3:]) * (free[:, None] & ~has_parent)
            translations = joints + travel - np.einsum("bij,bj->bi", rotations, joints)
            update = _compose_with_ancestors(np.dstack([rotations, translations]), self._parents)
            transforms = update @ homogeneous(transforms)
        return self._recentre(transforms, -1)

    def _solve_twists(self, transforms: Floats, goal: Floats, to_start: Floats, constraints: Floats) -> Floats:
        """One step, as (b, 6) world twists at unit size. A bone meets only those that share its skin or its joint."""
        gram = self._gram
        size = self._size
        bones = np.arange(len(transforms))
        scaled = homogeneous(transforms / size)
        rows = np.repeat(bones, np.diff(gram.indptr))
        second_moments = scaled[rows] @ gram.data @ scaled[gram.indices].transpose(0, 2, 1) / size**2
        skin_blocks = (second_moments.reshape(-1, 16) @ _GENERATOR_PRODUCTS).reshape(-1, 6, 6)
        damping = np.outer(self._bone_mass / size**2 + 1e-6, [_DAMPING**2] * 3 + [0] * 3)
        residuals = scaled @ (goal - self._skin_moments(transforms)).reshape(-1, 4, 3) / size**3
        descent = np.einsum("kia,bai->bk", _GENERATORS, residuals) + damping * np.tile(to_start, 2)

        children = np.flatnonzero(self._parents >= 0)
        parents = self._parents[children]
        ties = constraints[children]
        hessian = _block_matrix(
            np.concatenate([skin_blocks, constraints + damping[:, None] * np.eye(6), ties, -ties, -ties]),
            np.concatenate([rows, bones, parents, parents, children]),
            np.concatenate([gram.indices, bones, parents, children, parents]),
            len(bones),
        )
        return factorise(hessian)(descent.ravel()).reshape(-1, 6)

    def _constraint_hessians(self, joints: Floats, free: Flags) -> Floats:
        """(b, 6, 6) penalties on a joint's gap to its parent, and on the rotation of a bone that is not free."""
        jacobians = np.tile(np.eye(6), (len(joints), 1, 1))
        jacobians[:, 3:, :3] = np.einsum("kij,bj->bik", _GENERATORS[:3, :, :3], joints)
        is_attached = (self._parents >= 0) | ~free
        jacobians *= np.column_stack([~free, is_attached]).repeat(3, axis=1)[..., None]
        return _JOINT_STIFFNESS * jacobians.transpose(0, 2, 1) @ jacobians


def _block_matrix(blocks: Floats, rows: Ints, columns: Ints, count: int) -> sparse.csc_matrix:
    """The sum of (k, 6, 6) blocks, each at a row and a column of `count` bones."""
    block_rows, block_columns = np.indices((6, 6)).reshape(2, -1)
    entry_rows = (6 * rows[:, None] + block_rows).ravel()
    entry_columns = (6 * columns[:, None] + block_columns).ravel()
    return sparse.csc_matrix((blocks.ravel(), (entry_rows, entry_columns)), (6 * count, 6 * count))


def _compose_with_ancestors(transforms: Floats, parents: Ints) -> Floats:
    """Each bone's transform, followed by those of all above it. Each round doubles the generations that count."""
    matrices = homogeneous(transforms)
    ancestors = parents.copy()
    while (has_ancestor := ancestors >= 0).any():
        matrices[has_ancestor] = matrices[ancestors[has_ancestor]] @ matrices[has_ancestor]
        ancestors[has_ancestor] = ancestors[ancestors[has_ancestor]]
    return matrices[:, :3]
