"""The network that reads a body from points and normals: a transformer over patches, in numpy.

Attention fades with distance in some heads, as in ALiBi (Press and others, 2022), and each patch votes for the joints,
as in VoteNet (Qi and others, 2019). scripts/training/model.py is the same network in PyTorch, and names its layers.
Lengths are in radii of the cloud.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...support.types import Floats, Ints
from ..plan import JOINTS, KINDS, SEGMENTS
from .patches import Patches

WEIGHTS_FILE = Path(__file__).with_name("anatomy.npz")
WIDTH = 96  # features of a patch
POINT_WIDTH = 64  # features of a point
LAYERS = 5
FADES = 0.0, 0.5, 2.0, 5.0  # for each head, the fall of its attention's logits over one radius
WAVES = 1.5, 3.0, 6.0, 12.0  # radians a radius: the frequencies of the positional encoding
PATCH_SIZE = 0.2  # radii


class CloudPrediction(NamedTuple):
    """What the network makes of a cloud as a whole. Positions and directions are in the cloud's frame."""

    kinds: Floats  # (kinds,) probabilities
    upright: float  # the log odds that it stands about as a body's own axes do
    back_and_up: Floats  # (2, 3) directions
    joints: Floats  # (joints, 3)
    centres: Floats  # (patches, 3)
    features: Floats  # (patches, POINT_WIDTH)


class PointPrediction(NamedTuple):
    """What the network makes of each of n points."""

    weights: Floats  # (n, segments)
    places: Floats  # (n, 3): a direct guess, beside that which the weights and the joints give
    hanging: Floats  # (n,) from 0 to 1


class Network:
    """The body network, with the weights that are stored at `path`."""

    def __init__(self, path: Path) -> None:
        with np.load(path) as arrays:
            self._parameters = {name: np.ascontiguousarray(arrays[name].T, np.float32) for name in arrays.files}

    def predict_cloud(self, points: Floats, normals: Floats, patches: Patches) -> CloudPrediction:
        """Run the transformer on one cloud.

        Parameters
        ----------
        points, normals : (n, 3) each, at the standard size.
        patches : of those points.
        """
        points = points.astype(np.float32)
        normals = normals.astype(np.float32)
        centres = points[patches.centres]
        members = patches.members.T
        offsets = (points[members] - centres) / np.float32(PATCH_SIZE)
        shapes = self._mlp("patch", np.concatenate([offsets, normals[members]], axis=2)).max(axis=0)
        phases = (centres[..., None] * np.array(WAVES, np.float32)).reshape(len(centres), -1)
        tokens = self._linear("embed", np.hstack([shapes, centres, np.sin(phases), np.cos(phases)]))

        distances = np.sqrt(sum(np.subtract.outer(coordinate, coordinate) ** 2 for coordinate in centres.T))
        attention_bias = -np.array(FADES, np.float32)[:, None, None] * distances
        for index in range(LAYERS):
            tokens += self._self_attention(f"layers.{index}", _rms_norm(tokens), attention_bias)
            tokens += self._mlp(f"layers.{index}.think", _rms_norm(tokens))
        tokens = _rms_norm(tokens)

        # A vote is an offset from the patch's centre, and then a logit.
        votes = self._linear("votes", tokens).reshape(len(tokens), len(JOINTS), 4)
        voted_joints = centres[:, None] + PATCH_SIZE * votes[..., :3]
        joints = (_softmax(votes[..., 3:], axis=0) * voted_joints).sum(axis=0)
        summary = self._mlp("whole", tokens.mean(axis=0)).astype(float)
        kind_logits, (upright,), axes = np.split(summary, [len(KINDS), len(KINDS) + 1])
        features = self._linear("spread", tokens)
        return CloudPrediction(_softmax(kind_logits, axis=0), upright, axes.reshape(2, 3), joints, centres, features)

    def predict_points(self, cloud: CloudPrediction, points: Floats, normals: Floats, nearest: Ints) -> PointPrediction:
        """Label any points of the surface, from the features of the patches around them.

        Parameters
        ----------
        cloud : the prediction for a cloud of that surface.
        points, normals : (n, 3) each, in that cloud's frame.
        nearest : (n, k) patches that are nearest to each point.
        """
        offsets = (points - cloud.centres[nearest.T]) / PATCH_SIZE
        inputs = np.concatenate([offsets, np.broadcast_to(normals, offsets.shape)], axis=2, dtype=np.float32)
        votes = self._mlp("point", np.maximum(cloud.features[nearest.T] + self._linear("offset", inputs), 0))
        outputs = (_softmax(votes[..., :1], axis=0) * votes[..., 1:]).sum(axis=0)
        weights = _softmax(outputs[:, : len(SEGMENTS)], axis=1)
        return PointPrediction(weights, places=outputs[:, -4:-1] / 4, hanging=expit(outputs[:, -1]))

    def _linear(self, name: str, values: Floats) -> Floats:
        result = values.reshape(-1, values.shape[-1]) @ self._parameters[f"{name}.weight"]
        result += self._parameters[f"{name}.bias"]
        return result.reshape(*values.shape[:-1], -1)

    def _mlp(self, name: str, values: Floats) -> Floats:
        hidden = np.maximum(self._linear(f"{name}.0", values), 0)
        return self._linear(f"{name}.2", hidden)

    def _self_attention(self, layer: str, tokens: Floats, bias: Floats) -> Floats:
        heads = self._linear(f"{layer}.ask", tokens).reshape(len(tokens), 3, len(FADES), -1)
        queries, keys, values = heads.transpose(1, 2, 0, 3)
        logits = keys @ (queries / queries.shape[2] ** 0.5).transpose(0, 2, 1) + bias
        attended = _softmax(logits, axis=1).transpose(0, 2, 1) @ values
        return self._linear(f"{layer}.tell", attended.transpose(1, 0, 2).reshape(len(tokens), -1))


@cache
def shipped() -> Network:
    """Return the network with the weights that come with the package. It is loaded once."""
    return Network(WEIGHTS_FILE)


def _rms_norm(values: Floats) -> Floats:
    return values / np.sqrt(np.einsum("ij,ij->i", values, values) / values.shape[1] + 1e-6)[:, None]


def _softmax(logits: Floats, axis: int) -> Floats:
    # The floor keeps single precision clear of its slow denormals.
    powers = np.exp(np.maximum(logits - logits.max(axis=axis, keepdims=True), -40))
    return powers / powers.sum(axis=axis, keepdims=True)
