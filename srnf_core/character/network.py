"""The network that reads a body from points and normals: a transformer over patches, in numpy.

Attention fades with distance in some heads, as in ALiBi (Press and others, 2022), and each patch votes for the joints,
as in VoteNet (Qi and others, 2019). scripts/training/model.py is the same network in PyTorch.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..support.types import Floats, Ints
from .patches import Patches
from .plan import JOINTS, KINDS, SEGMENTS

WEIGHTS_FILE = Path(__file__).with_name("anatomy.npz")
WIDTH, LAYERS, POINT_WIDTH = 96, 5, 64
FADES = 0.0, 0.5, 2.0, 5.0  # of each head's attention, a radius of the cloud
WAVES = 1.5, 3.0, 6.0, 12.0  # radians a radius, of the waves that spell a position
PATCH_SIZE = 0.2  # radii


class Overall(NamedTuple):
    """What the network makes of a cloud as a whole. Positions are the cloud's."""

    kinds: Floats  # the chance of each kind
    upright: float  # the log odds that it stands about as a body's own axes do
    back_and_up: Floats  # (2, 3)
    joints: Floats
    centres: Floats
    features: Floats  # of each patch


class Pointwise(NamedTuple):
    weights: Floats  # (n, segments)
    places: Floats  # a direct guess, beside that which the weights and the joints give
    hanging: Floats


class Network:
    def __init__(self, path: Path) -> None:
        with np.load(path) as arrays:
            self._arrays = {name: np.ascontiguousarray(arrays[name].T, np.float32) for name in arrays.files}

    def _linear(self, name: str, values: Floats) -> Floats:
        result = values.reshape(-1, values.shape[-1]) @ self._arrays[f"{name}.weight"]
        result += self._arrays[f"{name}.bias"]
        return result.reshape(*values.shape[:-1], -1)

    def _perceptron(self, name: str, values: Floats) -> Floats:
        return self._linear(f"{name}.2", np.maximum(self._linear(f"{name}.0", values), 0))

    def overall(self, points: Floats, normals: Floats, patches: Patches) -> Overall:
        points, normals = points.astype(np.float32), normals.astype(np.float32)
        centres, members = points[patches.centres], patches.members.T
        local = np.concatenate([(points[members] - centres) / np.float32(PATCH_SIZE), normals[members]], axis=2)
        phases = (centres[..., None] * np.array(WAVES, np.float32)).reshape(len(centres), -1)
        shape = self._perceptron("patch", local).max(axis=0)
        state = self._linear("embed", np.hstack([shape, centres, np.sin(phases), np.cos(phases)]))
        apart = np.sqrt(sum(np.subtract.outer(column, column) ** 2 for column in centres.T))
        fading = -np.array(FADES, np.float32)[:, None, None] * apart
        for layer in (f"layers.{number}" for number in range(LAYERS)):
            heads = self._linear(f"{layer}.ask", _normed(state)).reshape(len(state), 3, len(FADES), -1)
            queries, keys, values = heads.transpose(1, 2, 0, 3)
            attention = _softmax(keys @ (queries / queries.shape[2] ** 0.5).transpose(0, 2, 1) + fading, axis=1)
            heard = (attention.transpose(0, 2, 1) @ values).transpose(1, 0, 2).reshape(len(state), -1)
            state += self._linear(f"{layer}.tell", heard)
            state += self._perceptron(f"{layer}.think", _normed(state))
        state = _normed(state)
        votes = self._linear("votes", state).reshape(len(state), len(JOINTS), 4)
        joints = (_softmax(votes[..., 3:], axis=0) * (centres[:, None] + PATCH_SIZE * votes[..., :3])).sum(axis=0)
        whole = self._perceptron("whole", state.mean(axis=0)).astype(float)
        kinds, (upright,), axes = np.split(whole, [len(KINDS), len(KINDS) + 1])
        return Overall(_softmax(kinds, 0), upright, axes.reshape(2, 3), joints, centres, self._linear("spread", state))

    def pointwise(self, overall: Overall, points: Floats, normals: Floats, nearest: Ints) -> Pointwise:
        """`nearest` has each point's nearest patches."""
        offsets = (points - overall.centres[nearest.T]) / PATCH_SIZE
        local = np.concatenate([offsets, np.broadcast_to(normals, offsets.shape)], axis=2, dtype=np.float32)
        said = self._perceptron("point", np.maximum(overall.features[nearest.T] + self._linear("offset", local), 0))
        said = (_softmax(said[..., :1], axis=0) * said[..., 1:]).sum(axis=0)
        return Pointwise(_softmax(said[:, : len(SEGMENTS)], axis=1), said[:, -4:-1] / 4, expit(said[:, -1]))


@cache
def shipped() -> Network:
    return Network(WEIGHTS_FILE)


def _normed(values: Floats) -> Floats:
    return values / np.sqrt(np.einsum("ij,ij->i", values, values) / values.shape[1] + 1e-6)[:, None]


def _softmax(values: Floats, axis: int) -> Floats:
    # The floor keeps single precision clear of its slow denormals.
    powers = np.exp(np.maximum(values - values.max(axis=axis, keepdims=True), -40))
    return powers / powers.sum(axis=axis, keepdims=True)
