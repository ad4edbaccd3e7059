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
PIXELS, CELL = 128, 4  # of a depth image, and of one cell of the answer
SPAN = 42.0  # pixels between the eyes, and from them to the mouth, on a face that is seen at its best
_EYE = "outer corner", "upper lid", "inner corner", "lower lid"
POINTS = (
    *(f"{side} {name}" for side in ("left", "right") for name in _EYE),
    *("nose", "left of the mouth", "mouth", "right of the mouth", "chin"),
)
EYES, NOSE, LIPS, MOUTH, CHIN = np.arange(8).reshape(2, 4), 8, np.arange(9, 12), 10, 12
TWINS = np.array([4, 5, 6, 7, 0, 1, 2, 3, 8, 11, 10, 9, 12])
_DEEPEST = 60  # pixels behind the nearest point, from which there is only background


def features(depth: Floats) -> Floats:
    """(64, 64, 4): the normal's two slopes, the fine relief, and the background."""
    floor = depth[np.isfinite(depth)].max(initial=-1e6) - _DEEPEST
    own = np.maximum(depth - floor, 0).astype(np.float32)
    slopes = np.gradient(own)
    steepness = np.sqrt(1 + slopes[0] ** 2 + slopes[1] ** 2)
    layers = np.dstack([*(slopes / steepness), np.tanh(1.5 * (own - ndimage.uniform_filter(own, 5))), own == 0])
    return (layers[::2, ::2] + layers[1::2, ::2] + layers[::2, 1::2] + layers[1::2, 1::2]) / 4


class FaceNetwork:
    def __init__(self, path: Path) -> None:
        with np.load(path) as arrays:
            self._arrays = {name: arrays[name].astype(np.float32) for name in arrays.files}

    def _layer(self, name: str, values: Floats, stride: int = 1) -> Floats:
        weights = self._arrays[f"{name}.weight"]
        if weights.shape[-1] > 1:
            values = sliding_window_view(np.pad(values, ((1, 1), (1, 1), (0, 0))), (3, 3), (0, 1))[::stride, ::stride]
        flat = values.reshape(len(values) ** 2, -1) @ weights.reshape(len(weights), -1).T + self._arrays[f"{name}.bias"]
        return flat.reshape(len(values), len(values), -1)

    def __call__(self, depth: Floats) -> tuple[Floats, Floats]:
        """The (13, 2) points in pixels, and the chance that each lies there."""
        state, kept = np.maximum(self._layer("first", features(depth)), 0), []
        for level in range(3):
            state = np.maximum(self._layer(f"down.{level}", state, 2), 0)
            kept.append(state := state + np.maximum(self._layer(f"level.{level}", state), 0))
        state = np.maximum(self._layer("middle", state + state.mean(axis=(0, 1))), 0)
        for level in (1, 0):
            state = self._layer(f"narrow.{level}", state).repeat(2, 0).repeat(2, 1) + kept[level]
            state = np.maximum(self._layer(f"up.{level}", state), 0)
        odds = self._layer("last", state).transpose(2, 0, 1).astype(float)
        top = np.maximum(odds.max(axis=(1, 2), keepdims=True), 0)
        chances = np.exp(odds - top)
        chances /= chances.sum(axis=(1, 2), keepdims=True) + np.exp(-top)
        cells = np.indices(odds.shape[1:])
        peaks = cells.reshape(2, -1).T[odds.reshape(len(odds), -1).argmax(axis=1)]
        chances *= np.abs(cells - peaks[:, :, None, None]).max(axis=1) <= 1
        total = chances.sum(axis=(1, 2)) + 1e-300
        return CELL * np.einsum("kij,aij->ka", chances, cells) / total[:, None] + (CELL - 1) / 2, total


@cache
def shipped() -> FaceNetwork:
    return FaceNetwork(WEIGHTS_FILE)
