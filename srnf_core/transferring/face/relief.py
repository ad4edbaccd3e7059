"""Two patches of skin, seen from the front as reliefs, and the smooth shift that lays one on the other.

At this scale lids and lips are plain to see, though the stand-ins of a whole body pass over them.
Points are in pixels, with depth rising towards the viewer.
"""

from itertools import product

import numpy as np
from scipy import ndimage, sparse

from ...geometry.depth_images import depth_image, looked_up
from ...geometry.laplacian import factorise, row_sums
from ...support.types import Flags, Floats, Ints

PIXELS = 160
MIDDLE = (PIXELS - 1) / 2
_LEVELS = (17, 2.2, 0.6), (33, 1.2, 0.15), (54, 0.7, 0.1)  # knots a side, blur in pixels, stiffness
_CROSS = ndimage.generate_binary_structure(2, 1)
_STEPS = 4
_DEEPEST = 0.7  # of the picture's width
_PIT, _CRACK, _FURROW = 31, 11, 5  # widths in pixels
_FURROW_DEPTH = 1.5  # pixels
_FURROWS, _HOLES = 0.8, 1.2  # weights, against 1 for slopes
_BACKGROUND = 0.9  # share of the wider blur that is taken out
_FAINT, _OUTLIER = 0.01, 0.05  # a pixel's weight, and the squared miss from which it counts less
_MEMBRANE, _PLATE, _ANCHOR = 0.1, 0.05, 1e-4  # weights of the flow's smoothness


def _pits(depth: Floats) -> Flags:
    """Where water would stand: the openings of the eyes, of any size."""
    level = np.pad(np.full_like(depth[1:-1, 1:-1], depth.max()), 1, constant_values=depth.min())
    while not np.array_equal(lower := np.maximum(ndimage.minimum_filter(level, footprint=_CROSS), depth), level):
        level = lower
    return level > depth + 2


class Relief:
    """`features` are the slopes, and the furrows and holes where lips meet and lids part."""

    def __init__(self, points: Floats, faces: Ints) -> None:
        self.raw = depth_image(points, faces, PIXELS)
        drawn = np.isfinite(self.raw)
        depth = np.maximum(self.raw, self.raw[drawn].max(initial=0) - _DEEPEST * PIXELS)
        self.pits = _pits(depth)
        self.depth = np.where(self.pits, ndimage.grey_closing(depth, _PIT), ndimage.grey_closing(depth, _CRACK))
        drawn |= self.pits
        self.inside = ndimage.binary_erosion(ndimage.binary_closing(drawn, iterations=5), iterations=2)
        slopes = np.array(np.gradient(ndimage.gaussian_filter(self.depth, 1)))
        slopes /= np.sqrt(1 + (slopes**2).sum(axis=0))
        furrows = np.clip(ndimage.grey_closing(depth, _FURROW) - depth, 0, _FURROW_DEPTH) / _FURROW_DEPTH
        self.openings = holes = np.clip(self.depth - depth - 2, 0, 2) / 2
        self.features = np.array([*slopes, _FURROWS * furrows, _HOLES * holes])

    def blurred(self, blur: float) -> Floats:
        """Thin furrows keep their weight, and the broad curve of the skull loses some."""
        features = ndimage.gaussian_filter(self.features, (0, blur, blur)) - _BACKGROUND * ndimage.gaussian_filter(
            self.features, (0, 9, 9)
        )
        features[2:] *= np.sqrt(max(blur, 1))
        return features


def flow(own: Relief, other: Relief, weights: Floats, start: Floats) -> Floats:
    """(2, rows, columns): from each of `own`'s pixels to the like place of `other`. `start` is a guess, as (k, 2)."""
    pixels = np.indices((PIXELS, PIXELS)).reshape(2, -1).T.astype(float)
    shifts = start.copy()
    for knots, blur, stiffness in _LEVELS:
        used = np.flatnonzero((weights.ravel() > _FAINT) & ((pixels % max(1, int(blur))) == 0).all(axis=1))
        spread, bending = _spreading(pixels, knots), stiffness * _bending(knots)
        gather, share = spread[used], weights.ravel()[used] * max(1, int(blur)) ** 2
        scatter = gather.T.tocsr()
        ours, theirs = own.blurred(blur).reshape(4, -1).T[used], other.blurred(blur)
        layers, added = np.concatenate([theirs, *np.gradient(theirs, axis=(1, 2))]), np.zeros((2, knots**2))
        for _ in range(_STEPS):
            values, *slopes = np.hsplit(looked_up(layers, pixels[used] + shifts[used] + gather @ added.T), 3)
            misses = ours - values
            trust = share / np.sqrt(1 + (misses**2).sum(axis=1) / _OUTLIER)
            rows, both, columns = (
                scatter @ gather.multiply((trust * (slopes[i] * slopes[j]).sum(axis=1))[:, None]).tocsr()
                for i, j in ((0, 0), (0, 1), (1, 1))
            )
            forces = [
                scatter @ (trust * (slope * misses).sum(axis=1)) - bending @ own_added
                for slope, own_added in zip(slopes, added, strict=True)
            ]
            added += factorise(sparse.bmat([[rows + bending, both], [both, columns + bending]]))(
                np.concatenate(forces)
            ).reshape(2, -1)
        shifts += spread @ added.T
    return shifts.T.reshape(2, PIXELS, PIXELS)


def _spreading(pixels: Floats, knots: int) -> sparse.csr_matrix:
    """Bilinear weights from a square grid of knots."""
    cells, within = np.divmod(pixels * (knots - 1) / PIXELS, 1)
    steps = np.array(list(product((0, 1), repeat=2)))
    weights = np.abs(1 - steps - within[:, None]).prod(axis=2)
    return row_sums((cells.astype(int)[:, None] + steps) @ [knots, 1], weights, knots**2)


def _bending(knots: int) -> sparse.csr_matrix:
    step, same = sparse.csr_matrix(np.diff(np.eye(knots), axis=0)), sparse.identity(knots)
    membrane = sparse.kron(step.T @ step, same) + sparse.kron(same, step.T @ step)
    return _MEMBRANE * membrane + _PLATE * membrane @ membrane + _ANCHOR * sparse.identity(knots**2)
