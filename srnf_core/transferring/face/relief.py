"""Two patches of skin, seen from the front as reliefs, and the optical flow that lays one on the other.

At this scale lids and lips are plain to see, though the stand-ins of a whole body pass over them.
Points are in pixels, with depth rising towards the viewer. An image is (PIXELS, PIXELS).
"""

from itertools import product

import numpy as np
from scipy import ndimage, sparse

from ...geometry.depth_images import depth_image, sample_bilinear
from ...geometry.laplacian import factorise, weighted_sum_matrix
from ...support.types import Flags, Floats, Ints

PIXELS = 160
MIDDLE = (PIXELS - 1) / 2

# The relief
_MAX_DEPTH = 0.7  # of the picture's width
_PIT_WIDTH = 31  # pixels
_CRACK_WIDTH = 11  # pixels
_FURROW_WIDTH = 5  # pixels
_FURROW_DEPTH = 1.5  # pixels
_FURROW_WEIGHT = 0.8  # against 1 for slopes
_HOLE_WEIGHT = 1.2  # against 1 for slopes
_BACKGROUND_BLUR = 9  # pixels
_BACKGROUND_SHARE = 0.9  # of that wider blur, which is taken out
_FOUR_NEIGHBOURS = ndimage.generate_binary_structure(2, 1)

# The flow
_LEVELS = (17, 2.2, 0.6), (33, 1.2, 0.15), (54, 0.7, 0.1)  # knots a side, blur in pixels, stiffness
_STEPS = 4  # of Gauss-Newton, on each level
_MIN_WEIGHT = 0.01  # of a pixel that is compared
_OUTLIER = 0.05  # squared residual from which a pixel counts less
_MEMBRANE_WEIGHT = 0.1  # on the flow's first differences
_PLATE_WEIGHT = 0.05  # on its second differences
_ANCHOR_WEIGHT = 1e-4  # on its size


class Relief:
    """A face's depth image, and the features by which it is compared.

    Parameters
    ----------
    points : (n, 3) vertices, in pixels.
    faces : (m, 3) triangles to draw.

    Attributes
    ----------
    raw : the depth as drawn, which is −inf on the background.
    depth : the depth with its pits and cracks closed.
    pits : true where water would stand, as in the openings of the eyes.
    inside : true well within the outline.
    openings : from 0 to 1, how plainly a pixel lies in a hole that was closed.
    features : (4, PIXELS, PIXELS). They are the two slopes, and the furrows and holes where lips meet and lids part.
    """

    def __init__(self, points: Floats, faces: Ints) -> None:
        self.raw = depth_image(points, faces, PIXELS)
        is_drawn = np.isfinite(self.raw)
        depth = np.maximum(self.raw, self.raw[is_drawn].max(initial=0) - _MAX_DEPTH * PIXELS)
        self.pits = _find_pits(depth)
        self.depth = np.where(
            self.pits, ndimage.grey_closing(depth, _PIT_WIDTH), ndimage.grey_closing(depth, _CRACK_WIDTH)
        )
        silhouette = ndimage.binary_closing(is_drawn | self.pits, iterations=5)
        self.inside = ndimage.binary_erosion(silhouette, iterations=2)
        self.openings = np.clip(self.depth - depth - 2, 0, 2) / 2

        slopes = np.array(np.gradient(ndimage.gaussian_filter(self.depth, 1)))
        slopes /= np.sqrt(1 + (slopes**2).sum(axis=0))
        furrows = np.clip(ndimage.grey_closing(depth, _FURROW_WIDTH) - depth, 0, _FURROW_DEPTH) / _FURROW_DEPTH
        self.features = np.array([*slopes, _FURROW_WEIGHT * furrows, _HOLE_WEIGHT * self.openings])

    def band_pass(self, blur: float) -> Floats:
        """Blur the features by so many pixels. Thin furrows keep their weight, and the skull's curve loses some."""
        background = ndimage.gaussian_filter(self.features, (0, _BACKGROUND_BLUR, _BACKGROUND_BLUR))
        features = ndimage.gaussian_filter(self.features, (0, blur, blur)) - _BACKGROUND_SHARE * background
        features[2:] *= np.sqrt(max(blur, 1))
        return features


def optical_flow(target: Relief, source: Relief, weights: Floats, guess: Floats) -> Floats:
    """Find the smooth flow from each of the target's pixels to the like place on the source, from coarse to fine.

    Parameters
    ----------
    target, source : the two reliefs.
    weights : an image that says how much each of the target's pixels counts.
    guess : (PIXELS², 2) flow to start from, in pixels.

    Returns
    -------
    (2, PIXELS, PIXELS) flow, in pixels.
    """
    pixels = np.indices((PIXELS, PIXELS)).reshape(2, -1).T.astype(float)
    flow = guess.copy()
    for knots, blur, stiffness in _LEVELS:
        spacing = max(1, int(blur))
        samples = np.flatnonzero((weights.ravel() > _MIN_WEIGHT) & (pixels % spacing == 0).all(axis=1))
        sample_weights = weights.ravel()[samples] * spacing**2
        interpolation = _bilinear_weights(pixels, knots)
        gather = interpolation[samples]
        scatter = gather.T.tocsr()
        smoothness = stiffness * _smoothness_matrix(knots)
        target_features = target.band_pass(blur).reshape(4, -1).T[samples]
        source_features = source.band_pass(blur)
        source_layers = np.concatenate([source_features, *np.gradient(source_features, axis=(1, 2))])

        knot_flow = np.zeros((2, knots**2))
        for _ in range(_STEPS):
            positions = pixels[samples] + flow[samples] + gather @ knot_flow.T
            values, slopes_x, slopes_y = np.hsplit(sample_bilinear(source_layers, positions), 3)
            residuals = target_features - values
            robust_weights = sample_weights / np.sqrt(1 + (residuals**2).sum(axis=1) / _OUTLIER)
            xx = scatter @ gather.multiply(_weighted_dots(robust_weights, slopes_x, slopes_x)[:, None]).tocsr()
            xy = scatter @ gather.multiply(_weighted_dots(robust_weights, slopes_x, slopes_y)[:, None]).tocsr()
            yy = scatter @ gather.multiply(_weighted_dots(robust_weights, slopes_y, slopes_y)[:, None]).tocsr()
            hessian = sparse.bmat([[xx + smoothness, xy], [xy, yy + smoothness]])
            descent_x = scatter @ _weighted_dots(robust_weights, slopes_x, residuals) - smoothness @ knot_flow[0]
            descent_y = scatter @ _weighted_dots(robust_weights, slopes_y, residuals) - smoothness @ knot_flow[1]
            knot_flow += factorise(hessian)(np.concatenate([descent_x, descent_y])).reshape(2, -1)
        flow += interpolation @ knot_flow.T
    return flow.T.reshape(2, PIXELS, PIXELS)


def _find_pits(depth: Floats) -> Flags:
    """Find where water would stand, by morphological reconstruction: the openings of the eyes, of any size."""
    water = np.pad(np.full_like(depth[1:-1, 1:-1], depth.max()), 1, constant_values=depth.min())
    while True:
        drained = np.maximum(ndimage.minimum_filter(water, footprint=_FOUR_NEIGHBOURS), depth)
        if np.array_equal(drained, water):
            return water > depth + 2
        water = drained


def _weighted_dots(weights: Floats, first: Floats, second: Floats) -> Floats:
    return weights * (first * second).sum(axis=1)


def _bilinear_weights(pixels: Floats, knots: int) -> sparse.csr_matrix:
    """Return the matrix that interpolates from a square grid of knots to these pixels."""
    cells, fractions = np.divmod(pixels * (knots - 1) / PIXELS, 1)
    corners = np.array(list(product((0, 1), repeat=2)))
    weights = np.abs(1 - corners - fractions[:, None]).prod(axis=2)
    return weighted_sum_matrix((cells.astype(int)[:, None] + corners) @ [knots, 1], weights, knots**2)


def _smoothness_matrix(knots: int) -> sparse.csr_matrix:
    difference = sparse.csr_matrix(np.diff(np.eye(knots), axis=0))
    line = difference.T @ difference
    identity = sparse.identity(knots)
    laplacian = sparse.kron(line, identity) + sparse.kron(identity, line)
    return (
        _MEMBRANE_WEIGHT * laplacian
        + _PLATE_WEIGHT * laplacian @ laplacian
        + _ANCHOR_WEIGHT * sparse.identity(knots**2)
    )
