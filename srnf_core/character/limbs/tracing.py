"""Chains through a volume, by TEASAR (Sato and others, 2000). Lengths are at unit area.

The cell that lies furthest from the chains so far is a tip, and the deepest way from it to them is the next chain.
Where the shape is symmetric, a chain lies in the plane or gets its own mirror image for a twin.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from ...geometry.measures import lengths, mean_point, unit
from ...support.types import Flags, Floats, Ints
from ..mirror import Mirror
from .graph import Chain, arc_lengths, resample
from .volume import Volume

_SPACING = 0.012  # between the nodes of a chain
_SMOOTHING = 1.2  # nodes
_SHORTEST = 0.05  # by which a tip must stand out of the balls of the chains so far
_PLAINLY_A_LIMB = 0.13  # the same beyond the parent's radius, from which a convex shape has a chain too, as a wing has
_POINTED = 1.75  # the area within some distance of a tip, over that squared: a plane has 3.14 and a box's corner 2.36
_NO_SKIN = 0.3  # the same, below which there is only a scrap
_TIP_SCALES = 0.55, 0.75, 1.0  # those distances, as shares of the length by which the tip stands out
_MOST_TRIES = 70
_THICK = 0.75  # of the largest radius: the root lies at least so deep
_CENTRAL = 0.4  # of its radius: so near the plane of symmetry lies a cell that is in it
_IN_THE_PLANE = 0.6  # share of its cells, from which a chain lies in it
_ON_THE_SOLID = 0.85  # share of a chain's mirror image that must lie inside
_CAP = 0.55  # rise of the radius along the way from a tip, above which that is still the blunt end


def trace_chains(volume: Volume, mirror: Mirror | None, known: Sequence[Chain] = ()) -> list[Chain]:
    """Find the chains of a solid. They have no roles yet.

    Parameters
    ----------
    volume : the solid.
    mirror : its plane of symmetry, if it has one.
    known : chains that it is known to have, such as the bones of a standard skeleton.

    Returns
    -------
    The known chains, and then the new ones. A ball has none.
    """
    tracer = _Tracer(volume, mirror, known)
    if mirror and not known:
        tracer.trace(tracer.is_central, central=True)
    tracer.trace(np.ones(len(volume), bool), central=False)
    return tracer.chains


class _Tracer:
    """The chains so far, and for each cell its gap to their balls and the node of the nearest."""

    def __init__(self, volume: Volume, mirror: Mirror | None, known: Sequence[Chain]) -> None:
        self._volume = volume
        self._mirror = mirror
        self.chains: list[Chain] = []
        self.is_central = np.ones(len(volume), bool)
        if mirror:
            off_plane = np.abs(volume.centres @ mirror.normal - mirror.offset)
            self.is_central = off_plane < np.maximum(_CENTRAL * volume.radii, 1.6 * volume.pitch)

        root = self._find_root()
        self._root = self._onto_plane(volume.centres[[root]])[0]
        self._root_radius = float(volume.radii[root])
        self._towards_root = _medial_tree(volume, root, self.is_central)
        self._gaps = volume.distances_from(self._root[None], volume.radii[[root]])[0]
        self._owners = np.full((len(volume), 2), -1)  # a chain and its node
        self._is_spent = np.zeros(len(volume), bool)
        if known:
            self._gaps[:] = np.inf
        for chain in known:
            self._add(chain)

    def _find_root(self) -> int:
        volume = self._volume
        radii = volume.radii + 1e-9 if not self.is_central.any() else (volume.radii + 1e-9) * self.is_central
        thick = np.flatnonzero(radii >= _THICK * radii.max())
        off_centre = lengths(volume.centres[thick] - mean_point(volume.centres, volume.volumes))
        return int(thick[np.argmin(0.5 * off_centre - radii[thick])])

    def _onto_plane(self, points: Floats) -> Floats:
        return (points + self._mirror(points)) / 2 if self._mirror else points

    def trace(self, may_be_tip: Flags, *, central: bool) -> None:
        """Add chains until no cell among those flagged stands out."""
        for _ in range(_MOST_TRIES):
            gaps = np.where(may_be_tip & ~self._is_spent, self._gaps, 0)
            tip = int(gaps.argmax())
            if gaps[tip] < _SHORTEST:
                return
            path = self._path_from(tip)
            chain = self._chain_along(path)
            leaves_the_plane = central and self.is_central[path].mean() < _IN_THE_PLANE
            if leaves_the_plane:
                may_be_tip = may_be_tip & (lengths(self._volume.centres - self._volume.centres[tip]) > _SHORTEST)
                continue
            if self._is_a_limb(tip, chain):
                self._add_with_twin(chain, central=central)
            # A blunt end has other corners.
            radius = max(_SHORTEST, 0.6 * gaps[tip] * (chain not in self.chains))
            self._is_spent |= self._volume.distances_from(self._volume.centres[[tip]], np.zeros(1), radius)[0] < radius

    def _path_from(self, tip: int) -> Ints:
        """The cells from inside the chains so far to a tip."""
        path = [tip]
        while self._gaps[path[-1]] > 1.5 * self._volume.pitch and self._towards_root[path[-1]] >= 0:
            path.append(int(self._towards_root[path[-1]]))
        return np.array(path[::-1])

    def _chain_along(self, path: Ints) -> Chain:
        volume = self._volume
        parent, attachment = self._owners[path[0]].tolist()
        nodes = np.column_stack([volume.centres[path], volume.radii[path]])
        if parent < 0:
            nodes = np.vstack([[*self._root, self._root_radius], nodes])
        nodes = _with_square_end(resample(nodes, _SPACING))
        smooth = ndimage.gaussian_filter1d(nodes, _SMOOTHING, axis=0, mode="nearest")
        smooth[[0, -1]] = nodes[[0, -1]]
        smooth = resample(smooth, _SPACING)
        return Chain(smooth[:, :3], smooth[:, 3], parent, attachment)

    def _is_a_limb(self, tip: int, chain: Chain) -> bool:
        """A limb is long, or it is so pointed that little skin lies near its tip. The corner of a box is neither."""
        volume = self._volume
        base, radius = self._root, self._root_radius
        if chain.parent >= 0:
            parent = self.chains[chain.parent]
            base, radius = parent.points[chain.attachment], parent.radii[chain.attachment]
        # A cell that is linked by a detour has a large gap, and no length.
        free_length = min(self._gaps[tip], chain.length + lengths(chain.points[0] - base) - radius)
        is_of_the_body = chain.parent < 0 and len(self.chains) < 2
        if free_length > (0.4 * radius if is_of_the_body else radius + _PLAINLY_A_LIMB):
            return True
        if free_length < _SHORTEST:
            return False
        reach = float(1.3 * free_length + 3 * volume.pitch)
        near = np.flatnonzero(volume.distances_from(volume.centres[[tip]], np.zeros(1), reach)[0] < reach)
        distances = lengths(volume.centres[near] - volume.centres[tip])
        scales = np.maximum(np.array(_TIP_SCALES) * free_length, 0.9 * _SHORTEST)
        shares = np.clip((scales[:, None] - distances) / (2 * volume.pitch) + 0.5, 0, 1)
        pointedness = shares @ volume.areas[near] / scales**2
        return bool(_NO_SKIN < pointedness.min() < _POINTED)

    def _add_with_twin(self, chain: Chain, *, central: bool) -> None:
        number = len(self.chains)
        mirror = self._mirror
        if mirror is None:
            self._add(chain)
            return
        images = mirror(chain.points)
        is_own_image = lengths(images - chain.points) < np.maximum(chain.radii, 3 * self._volume.pitch)
        if central or is_own_image[len(images) // 2 :].all():
            self._add(replace(chain, points=self._onto_plane(chain.points), twin=number))
            return
        twin_parent = self.chains[chain.parent].twin if chain.parent >= 0 else -1
        image_cells = self._volume.cells_at(images)
        is_inside = lengths(self._volume.centres[image_cells] - images) < 3 * self._volume.pitch + chain.radii
        is_free = self._gaps[image_cells[-1]] > _SHORTEST / 2
        if is_inside.mean() < _ON_THE_SOLID or not is_free or (twin_parent < 0 <= chain.parent):
            # A twig on one side alone comes of the voxels, which are not symmetric.
            if chain.length > 3 * _SHORTEST:
                self._add(chain)
            return
        self._add(replace(chain, twin=number + 1))
        self._add(replace(chain, points=images, parent=twin_parent, twin=number))

    def _add(self, chain: Chain) -> None:
        gaps, nodes = self._volume.distances_from(chain.points, chain.radii, max(float(self._gaps.max()), 0.0))
        is_nearer = gaps < self._gaps
        self._gaps[is_nearer] = gaps[is_nearer]
        self._owners[is_nearer] = np.column_stack([np.full(len(nodes), len(self.chains)), nodes])[is_nearer]
        self.chains.append(chain)


def _medial_tree(volume: Volume, root: int, is_central: Flags) -> Ints:
    """For each cell, the next one on the way to the root that keeps deepest. Where all is flat, it keeps central."""
    steps = volume.steps.tocoo()
    tolls = (volume.radii + 0.7 * volume.pitch) ** -2 * np.where(is_central, 0.7, 1)
    costs = sparse.csr_matrix((steps.data * (tolls[steps.row] + tolls[steps.col]), (steps.row, steps.col)), steps.shape)
    return np.asarray(csgraph.dijkstra(costs, indices=root, return_predecessors=True)[1])


def _with_square_end(nodes: Floats) -> Floats:
    """The (k, 4) positions and radii, ending straight ahead. The furthest cell of a blunt end is at its rim."""
    from_tip = arc_lengths(nodes[::-1, :3])[::-1]
    last = int(np.flatnonzero(nodes[:, 3] >= _CAP * from_tip).min(initial=len(nodes) - 1))
    last = max(last, len(nodes) // 2)
    if last < 2 or last >= len(nodes) - 2:
        return nodes
    ahead = unit(nodes[last, :3] - nodes[max(last - 5, 0), :3])
    reach = max((nodes[-1, :3] - nodes[last, :3]) @ ahead, nodes[last, 3])
    return resample(np.vstack([nodes[: last + 1], [*(nodes[last, :3] + reach * ahead), 0]]), _SPACING)
