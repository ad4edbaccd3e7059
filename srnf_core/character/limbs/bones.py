"""The limb graph of an armature, with or without a skin."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ...geometry.measures import diagonal, lengths, outer_products, unit
from ...geometry.skinning import subtrees, topological_order
from ...mesh.stand_in import StandIn
from ...support.types import Flags, Floats, Ints
from ..mirror import Mirror
from .graph import Chain
from .names import is_named_head

_IN_THE_MIDDLE = 0.025  # of the skeleton's diagonal: a branch whose centre lies so near the plane of symmetry is in it
_ALIKE = 0.35  # of a chain's length: how far it may lie from its twin's mirror image
_LIKE_LENGTHS = 0.15  # share by which two branches may differ in length, and still be twins
_MOST_SISTERS = 16  # branches of one bone that are compared
_SYMMETRIC = 0.06  # of the diagonal: the median distance of a joint from the mirror image of any, in a symmetric rig


class Bones(NamedTuple):
    """An armature of b bones in a character's own frame."""

    joints: Floats  # (b, 3)
    parents: Ints  # (b,) as the skin has them
    names: tuple[str, ...]
    weights: sparse.csr_matrix  # (n, b) at the vertices of the working mesh


class BoneSkins(NamedTuple):
    """What each of b bones moves."""

    used: Flags  # (b,) whether it moves anything
    ends: Floats  # (b, 3) where it ends, if no bone follows it
    radii: Floats  # (b,) the mean distance of its skin
    normal_moments: Floats  # (b, 3, 3) as in `Chain`

    @classmethod
    def of(cls, joints: Floats, weights: sparse.csr_matrix, mesh: StandIn) -> "BoneSkins":
        """Measure the skin of each bone, from (b, 3) joints and the mesh's (n, b) weights."""
        by_area = (sparse.diags(mesh.mass) @ weights).T.tocsr()
        areas = np.asarray(by_area.sum(axis=1)) + 1e-300
        centres = by_area @ mesh.points / areas
        directions = unit(centres - joints)
        products = outer_products(mesh.points, mesh.points)
        spreads = (by_area @ products / areas).reshape(-1, 3, 3) - centres[:, :, None] * centres[:, None]
        along = np.einsum("bi,bij,bj->b", directions, spreads, directions)
        radii = np.sqrt(np.abs(np.trace(spreads, axis1=1, axis2=2) - along))
        moments = (by_area @ outer_products(mesh.normals, mesh.normals)).reshape(-1, 3, 3)
        return cls(areas[:, 0] > 1e-12, centres + 1.5 * np.sqrt(np.abs(along))[:, None] * directions, radii, moments)

    @classmethod
    def of_bare(cls, used: Flags, ends: Floats) -> "BoneSkins":
        """For a skeleton with no mesh."""
        return cls(used, ends, np.zeros(len(ends)), np.zeros((len(ends), 3, 3)))


def bone_chains(
    joints: Floats, parents: Ints, names: tuple[str, ...], skins: BoneSkins
) -> tuple[list[Chain], Mirror | None]:
    """Cut a tree of b bones into chains, and pair those. They have no roles yet.

    Parameters
    ----------
    joints, parents, names : (b, 3) positions, (b,) parents or −1, and b names.
    skins : what the bones move. A branch that moves nothing is left out.

    Returns
    -------
    The chains, and the skeleton's plane of symmetry if it has one.
    """
    tree = _Tree(joints, parents, names, skins)
    chains: list[Chain] = []
    waiting = [(tree.root, -1, -1)]
    for first, parent, attachment in waiting:
        bones = tree.path_from(first)
        for node, bone in enumerate(bones):
            is_at_the_root = not chains and tree.is_in_the_hips(bones, node)
            for child in tree.children[bone]:
                if child not in bones:
                    waiting.append((child, -1, -1) if is_at_the_root else (child, len(chains), node))
        points = np.vstack([joints[bones], skins.ends[bones[-1]]])
        radii = skins.radii[[*bones, bones[-1]]]
        moments = skins.normal_moments[bones].sum(axis=0)
        chains.append(Chain(points, radii, parent, attachment, bones=tuple(bones), normal_moments=moments))
    return _with_twins(chains, tree) if tree.mirror else chains, tree.mirror


class _Tree:
    """The bones that lead to some skin."""

    def __init__(self, joints: Floats, parents: Ints, names: tuple[str, ...], skins: BoneSkins) -> None:
        self._joints = joints
        self._names = names
        below = subtrees(parents) & skins.used
        leads_to_skin = below.any(axis=1)
        self.children = [np.flatnonzero((parents == bone) & leads_to_skin).tolist() for bone in range(len(parents))]
        self.root = int(np.argmax(below.sum(axis=1) * (parents < 0)))
        while not skins.used[self.root] and len(self.children[self.root]) == 1:
            self.root = self.children[self.root][0]

        self._reaches = lengths(skins.ends - joints) * skins.used
        for bone in topological_order(parents)[::-1]:
            if self.children[bone]:
                children = self.children[bone]
                self._reaches[bone] = (self._reaches[children] + lengths(joints[children] - joints[bone])).max()
        self._bulk = below @ (np.trace(skins.normal_moments, axis1=1, axis2=2) + 1e-9)
        self._holds_a_head = below @ np.array([is_named_head(name) for name in names])

        used = below[self.root]
        self._size = diagonal(np.vstack([joints[used], skins.ends[used]]))
        self.mirror = self._find_mirror(joints[used])
        self.is_central = np.zeros(len(joints), bool)
        if self.mirror:
            self.is_central = self._find_central(self.mirror, below, skins.ends)

    def _find_central(self, mirror: Mirror, below: Flags, ends: Floats) -> Flags:
        """Flag the bones in the plane of symmetry. Row a of the (b, b) `below` has the used bones of a's branch."""
        tolerance = _IN_THE_MIDDLE * self._size
        joint_offsets = self._joints @ mirror.normal - mirror.offset
        bone_offsets = (self._joints + ends) / 2 @ mirror.normal - mirror.offset
        branch_offsets = below @ bone_offsets / np.maximum(below.sum(axis=1), 1)

        # A prop on one hand draws the centre of the whole chest aside, which still spans the plane.
        leftmost = (below * bone_offsets).max(axis=1)
        rightmost = (below * bone_offsets).min(axis=1)
        spans_the_plane = leftmost * rightmost < -((4 * tolerance) ** 2)
        is_central = (np.abs(branch_offsets) < tolerance) | spans_the_plane
        is_central &= np.abs(joint_offsets) < 2 * tolerance

        # Two thighs may lie close together.
        for children in self.children:
            for first, second in combinations(children[:_MOST_SISTERS], 2):
                are_alike = abs(self._reaches[first] - self._reaches[second]) < _LIKE_LENGTHS * self._reaches[first]
                gap = abs(branch_offsets[first] - branch_offsets[second])
                lie_opposite = abs(branch_offsets[first] + branch_offsets[second]) < 0.2 * gap
                if are_alike and lie_opposite and gap > 0.2 * tolerance:
                    is_central[[first, second]] = False
        is_central[self.root] = True
        return is_central

    def _find_mirror(self, points: Floats) -> Mirror | None:
        """The best plane among those that lie between two sister branches of like length."""
        tree = cKDTree(points)
        best, least = None, _SYMMETRIC * self._size
        for children in self.children:
            longest = sorted(children, key=lambda child: -self._reaches[child])[:_MOST_SISTERS]
            for first, second in combinations(longest, 2):
                reaches = self._reaches[[first, second]]
                if np.ptp(reaches) > _LIKE_LENGTHS * reaches.max() or reaches.max() < 0.1 * self._size:
                    continue
                ends = [self._first_joint_apart(bone, other) for bone, other in ((first, second), (second, first))]
                normal = unit(ends[0] - ends[1])
                mirror = Mirror(normal, float((ends[0] + ends[1]) @ normal / 2))
                residual = float(np.quantile(tree.query(mirror(points))[0], 0.7))
                if normal.any() and residual < least:
                    best, least = mirror, residual
        if best is None and np.ptp(points[:, 0]) < _IN_THE_MIDDLE * self._size:
            return Mirror(np.eye(3)[0], float(points[:, 0].mean()))
        return best

    def _first_joint_apart(self, bone: int, other: int) -> Floats:
        """Two collarbones may start at one point."""
        while lengths(self._joints[bone] - self._joints[other]) < 0.02 * self._size:
            if not (self.children[bone] and self.children[other]):
                break
            bone, other = (max(self.children[end], key=self._reaches.__getitem__) for end in (bone, other))
        return self._joints[bone]

    def path_from(self, bone: int) -> list[int]:
        """A chain in the middle stays there, and follows the bulk of the body. Any other runs as far as it can."""
        path = [bone]
        while children := [
            child for child in self.children[bone] if self.is_central[child] or not self.is_central[bone]
        ]:
            if self.is_central[bone]:
                bone = max(children, key=lambda child: (bool(self._holds_a_head[child]), self._bulk[child]))
            else:
                bone = max(
                    children,
                    key=lambda child: self._reaches[child] + lengths(self._joints[child] - self._joints[path[-1]]),
                )
            path.append(bone)
        return path

    def is_in_the_hips(self, spine: list[int], node: int) -> bool:
        """Whether this node of the first chain is the first that has a branch, or lies before that."""
        return all(len(self.children[bone]) == 1 for bone in spine[:node]) and node <= len(spine) // 2


def _with_twins(chains: list[Chain], tree: _Tree) -> list[Chain]:
    assert tree.mirror
    twins = [number if tree.is_central[chain.bones[0]] else -1 for number, chain in enumerate(chains)]
    ends = np.array([[chain.points[0], chain.points[-2], chain.points.mean(axis=0)] for chain in chains])
    images = tree.mirror(ends.reshape(-1, 3)).reshape(ends.shape)
    sizes = np.array([chain.length for chain in chains]) + 1e-300
    costs = lengths(ends[:, None] - images).mean(axis=2) / np.minimum(sizes[:, None], sizes)
    costs[np.tril_indices(len(chains))] = np.inf
    for flat in np.argsort(costs, axis=None)[: np.sum(costs < _ALIKE)]:
        first, second = divmod(int(flat), len(chains))
        if twins[first] < 0 and twins[second] < 0:
            twins[first], twins[second] = second, first
    return [replace(chain, twin=twin) for chain, twin in zip(chains, twins, strict=True)]
