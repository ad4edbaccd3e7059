"""The network that finds a face's points in a depth image: a small U-Net (Ronneberger and others, 2015), in numpy.

An image's first axis runs to the face's left, and its second one up. scripts/training/faces/model.py trains it.
"""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ...support.types import Floats

WEIGHTS_FILE = Path(__file__).with_name("face.npz")
PIXELS = 128  # across a depth image
CELL = 4  # pixels across one cell of a heat map
SPAN = 42.0  # pixels between the eyes, and from them to the mouth, on a face that is seen at its best
_MAX_DEPTH = 60  # pixels behind the nearest point, from which there is only background

_EYE_POINTS = "outer corner", "upper lid", "inner corner", "lower lid"
POINTS = (
    *(f"{side} {name}" for side in ("left", "right") for name in _EYE_POINTS),
    *("nose", "left of the mouth", "mouth", "right of the mouth", "chin"),
)
# Indices into POINTS.
EYES = np.arange(8).reshape(2, 4)
NOSE = 8
LIPS = np.arange(9, 12)
MOUTH = 10
CHIN = 12
TWINS = np.array([4, 5, 6, 7, 0, 1, 2, 3, 8, 11, 10, 9, 12])  # each point's mirror image


def features(depth: Floats) -> Floats:
    """Turn a depth image into the network's input.

    Parameters
    ----------
    depth : (128, 128) in pixels, rising towards the viewer, with −inf on the background.

    Returns
    -------
    (64, 64, 4) channels: the normal's two slopes, the fine relief, and the background.
    """
    floor = depth[np.isfinite(depth)].max(initial=-1e6) - _MAX_DEPTH
    heights = np.maximum(depth - floor, 0).astype(np.float32)
    slopes = np.gradient(heights)
    normal_lengths = np.sqrt(1 + slopes[0] ** 2 + slopes[1] ** 2)
    relief = np.tanh(1.5 * (heights - ndimage.uniform_filter(heights, 5)))
    channels = np.dstack([*(slopes / normal_lengths), relief, heights == 0])
    return (channels[::2, ::2] + channels[1::2, ::2] + channels[::2, 1::2] + channels[1::2, 1::2]) / 4


class FaceNetwork:
    """The face network, with the weights that are stored at `path`."""

    def __init__(self, path: Path) -> None:
        with np.load(path) as arrays:
            self._parameters = {name: arrays[name].astype(np.float32) for name in arrays.files}

    def __call__(self, depth: Floats) -> tuple[Floats, Floats]:
        """Find the face's points in a (128, 128) depth image.

        Returns
        -------
        pixels : (13, 2) positions of the points.
        probabilities : (13,) that each lies there.
        """
        state = _relu(self._convolve("first", features(depth)))
        skips = []
        for level in range(3):
            state = _relu(self._convolve(f"down.{level}", state, stride=2))
            state = state + _relu(self._convolve(f"level.{level}", state))
            skips.append(state)
        state = _relu(self._convolve("middle", state + state.mean(axis=(0, 1))))
        for level in (1, 0):
            upsampled = self._convolve(f"narrow.{level}", state).repeat(2, 0).repeat(2, 1)
            state = _relu(self._convolve(f"up.{level}", upsampled + skips[level]))
        return _soft_argmax(self._convolve("last", state).transpose(2, 0, 1).astype(float))

    def _convolve(self, name: str, image: Floats, stride: int = 1) -> Floats:
        kernels = self._parameters[f"{name}.weight"]
        if kernels.shape[-1] > 1:
            padded = np.pad(image, ((1, 1), (1, 1), (0, 0)))
            image = sliding_window_view(padded, (3, 3), (0, 1))[::stride, ::stride]
        width = len(image)
        rows = image.reshape(width**2, -1) @ kernels.reshape(len(kernels), -1).T + self._parameters[f"{name}.bias"]
        return rows.reshape(width, width, -1)


@cache
def shipped() -> FaceNetwork:
    """Return the network with the weights that come with the package. It is loaded once."""
    return FaceNetwork(WEIGHTS_FILE)


def _relu(values: Floats) -> Floats:
    return np.maximum(values, 0)


def _soft_argmax(logits: Floats) -> tuple[Floats, Floats]:
    """Return the centroid in pixels of the nine cells around each heat map's peak, and their summed probability."""
    # The softmax has one more outcome, with a logit of 0: the point is not in the image.
    largest = np.maximum(logits.max(axis=(1, 2), keepdims=True), 0)
    heat = np.exp(logits - largest)
    heat /= heat.sum(axis=(1, 2), keepdims=True) + np.exp(-largest)

    cells = np.indices(logits.shape[1:])
    peaks = cells.reshape(2, -1).T[logits.reshape(len(logits), -1).argmax(axis=1)]
    heat *= np.abs(cells - peaks[:, :, None, None]).max(axis=1) <= 1
    probabilities = heat.sum(axis=(1, 2)) + 1e-300
    pixels = CELL * np.einsum("kij,aij->ka", heat, cells) / probabilities[:, None] + (CELL - 1) / 2
    return pixels, probabilities
