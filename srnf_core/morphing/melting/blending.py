"""The frames of a melt, from pairs of shapes that a coarse warp has laid on each other on each frame."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.optimize import brentq

from ...mesh.prepared import Prepared
from ...support.limits import check_voxel_count
from ...support.threads import map_frames
from ...support.types import Floats, Ints
from .demons import meeting_places, sample
from .fields import Field, Solid, signed_distance
from .surface_nets import surface_nets

_MARGIN = 6  # voxels around the two shapes, into which the blend may swell
_SMOOTHING = 0.9  # voxels, half-way
_MOST_SWELLING = 0.15  # of the fineness, in voxels

Pair = tuple[Ints, Ints]  # the vertices of the source and of the target that melt into each other, such as two letters


class Moment(NamedTuple):
    """One frame."""

    shapes: list[Sequence[Floats]]  # for each pair, where its vertices of the source and of the target are
    shares: Floats  # (n_source,) how far the melt has got at each of the source's vertices, from 0 to 1


class Molten(NamedTuple):
    """One closed surface with k vertices, and where each of those comes from."""

    vertices: Floats  # (k, 3)
    quads: Ints  # (q, 4)
    shares: Floats  # (k,) of the target
    faces: Ints  # (2, k) the nearest triangle of the source and of the target
    weights: Floats  # (2, k, 3) barycentric weights in those


class _Block(NamedTuple):
    """A box of voxels. All frames share one lattice."""

    low: Ints  # (3,)
    shape: tuple[int, ...]

    def within(self, outer: "_Block") -> tuple[slice, ...]:
        return tuple(slice(start, start + size) for start, size in zip(self.low - outer.low, self.shape, strict=True))


class _Blend(NamedTuple):
    """One pair on one frame."""

    block: _Block
    values: Floats
    shares: Floats
    fields: list[Field]  # the source's and the target's
    places: list[Floats]  # where each voxel lies in those


class Melt:
    """Blends of two meshes, whose volume goes evenly from that of one to that of the other.

    Parameters
    ----------
    meshes : the source and the target.
    ends : the (n, 3) vertices of each, where it is itself.
    pairs : what melts into what. A letter that splits is in several pairs.
    fineness : the voxels along the side of a square that has the larger one's area.
    """

    def __init__(self, meshes: Sequence[Prepared], ends: Sequence[Floats], pairs: list[Pair], fineness: int) -> None:
        self._meshes = meshes
        self._solids = [Solid(mesh) for mesh in meshes]
        self._pairs = pairs
        self._fineness = fineness
        areas = [
            solid.area * end.var(axis=0).sum() / mesh.vertices.var(axis=0).sum()
            for solid, mesh, end in zip(self._solids, meshes, ends, strict=True)
        ]
        self._pitch = float(np.sqrt(max(areas))) / fineness
        # The odd offset keeps flat sides off the voxels' centres and walls.
        self._origin = ends[0].min(axis=0) - 0.29 * self._pitch
        self._voxels = int(np.prod(self._block(ends).shape))
        self._volumes = np.array(
            [[self._volume(side, rows, ends[side][rows]) for side, rows in enumerate(pair)] for pair in pairs]
        )
        # A letter that splits counts once.
        firsts = [np.unique([pair[side][0] for pair in pairs], return_index=True)[1] for side in (0, 1)]
        self._totals = [self._volumes[rows, side].sum() for side, rows in enumerate(firsts)]

    def frames(self, moments: Sequence[Moment]) -> Iterator[Molten]:
        """Yield the surface at each moment."""
        return map_frames(self._frame, moments, self._voxels // 8, "Melting")

    def _block(self, shapes: Sequence[Floats]) -> _Block:
        places = (np.concatenate(shapes) - self._origin) / self._pitch
        low = np.floor(places.min(axis=0)) - _MARGIN
        sides = np.ceil(places.max(axis=0)) + _MARGIN + 1 - low
        check_voxel_count(self._meshes[0].label, float(np.prod(sides)), self._fineness)
        return _Block(low.astype(int), tuple(sides.astype(int).tolist()))

    def _field(self, side: int, rows: Ints, shape: Floats, block: _Block) -> Field:
        solid = self._solids[side]
        vertices = np.zeros((len(self._meshes[side].vertices), 3))
        vertices[rows] = (shape - self._origin) / self._pitch - block.low
        faces = np.flatnonzero(np.isin(solid.faces[:, 0], rows))
        field = signed_distance(solid.with_lids(vertices), solid.faces[faces], block.shape)
        return field._replace(faces=faces[field.faces])

    def _volume(self, side: int, rows: Ints, shape: Floats) -> float:
        return _volume_of(self._field(side, rows, shape, self._block([shape])).values)

    def _blend(self, number: int, moment: Moment) -> _Blend:
        shapes = moment.shapes[number]
        block = self._block(shapes)
        source, target = (self._field(side, rows, shapes[side], block) for side, rows in enumerate(self._pairs[number]))
        solid = self._solids[0]
        at_points = np.einsum("ij,ij->i", source.weights, solid.with_lids(moment.shares)[solid.faces[source.faces]])
        shares = at_points.astype(np.float32)[source.nearest]
        places = meeting_places(source.values, target.values, shares, self._fineness)
        values = (1 - shares) * sample(source.values, places[0]) + shares * sample(target.values, places[1])
        values += _molten(shares) * (ndimage.gaussian_filter(values, _SMOOTHING, truncate=2.5) - values)
        volume = np.interp(shares[source.values < 0.5].mean(), (0, 1), self._volumes[number])
        return _Blend(block, self._swollen(values, shares, float(volume)), shares, [source, target], places)

    def _frame(self, moment: Moment) -> Molten:
        blends = [self._blend(number, moment) for number in range(len(self._pairs))]
        block = self._block([shape for shapes in moment.shapes for shape in shapes])
        values = np.full(block.shape, _MARGIN, np.float32)
        shares = np.zeros_like(values)
        owners = np.zeros(block.shape, np.int16)
        for number, blend in enumerate(blends):
            box = blend.block.within(block)
            is_nearer = blend.values < values[box]
            for layer, new in ((values, blend.values), (shares, blend.shares), (owners, np.int16(number))):
                np.copyto(layer[box], new, where=is_nearer)
        if len(blends) > 1:
            values = self._swollen(values, shares, float(np.interp(shares[values < 0.5].mean(), (0, 1), self._totals)))

        vertices, quads = surface_nets(values)
        voxels = np.rint(vertices).astype(int)
        faces, weights = np.zeros((2, len(vertices)), int), np.zeros((2, len(vertices), 3))
        for number, blend in enumerate(blends):
            rows = owners[tuple(voxels.T)] == number
            last = np.array(blend.block.shape) - 1
            own = np.clip(voxels[rows] + block.low - blend.block.low, 0, last)
            for side, (field, places) in enumerate(zip(blend.fields, blend.places, strict=True)):
                met = np.clip(np.rint(places[:, own[:, 0], own[:, 1], own[:, 2]].T).astype(int), 0, last)
                points = field.nearest[tuple(met.T)]
                faces[side, rows] = self._solids[side].owners[field.faces[points]]
                weights[side, rows] = field.weights[points]
        positions = self._origin + self._pitch * (vertices + block.low)
        return Molten(positions, quads, shares[tuple(voxels.T)], faces, weights)

    def _swollen(self, values: Floats, shares: Floats, volume: float) -> Floats:
        """Offset a blend so that it has this volume. What the two shapes do not share would otherwise vanish."""
        most = _MOST_SWELLING * self._fineness
        molten = _molten(shares)
        near, weights = values[values < most], molten[values < most]

        def excess(swelling: float) -> float:
            return _volume_of(near - np.float32(swelling) * weights) - volume

        if excess(-most) >= 0 or excess(most) <= 0:
            return values
        return values - np.float32(brentq(excess, -most, most, xtol=2e-3)) * molten


def _molten(shares: Floats) -> Floats:
    """It is 1 half-way and 0 at either end, where the surface must keep its edges and its size."""
    return 4 * shares * (1 - shares)


def _volume_of(values: Floats) -> float:
    return float(np.clip(0.5 - values, 0, 1).sum(dtype=float))
