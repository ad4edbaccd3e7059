"""The network of srnf_core/character/learned/network.py, in PyTorch and on batches."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from srnf_core.character.learned.network import FADES, LAYERS, PATCH_SIZE, POINT_WIDTH, WAVES, WIDTH
from srnf_core.character.plan import JOINTS, KINDS, SEGMENTS


def _perceptron(*widths: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(*widths[:2]), nn.ReLU(inplace=True), nn.Linear(*widths[1:]))


def _normed(values: Tensor) -> Tensor:
    return values * torch.rsqrt(values.square().mean(-1, keepdim=True) + 1e-6)


def taken(values: Tensor, index: Tensor) -> Tensor:
    """Each example's own rows."""
    first = torch.arange(len(values)).view(-1, *[1] * (index.ndim - 1)) * values.shape[1]
    return values.flatten(0, 1).index_select(0, (index + first).flatten()).view(*index.shape, *values.shape[2:])


class Layer(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.ask, self.tell = nn.Linear(WIDTH, 3 * WIDTH), nn.Linear(WIDTH, WIDTH)
        self.think = _perceptron(WIDTH, 2 * WIDTH, WIDTH)

    def forward(self, state: Tensor, fading: Tensor) -> Tensor:
        queries, keys, values = self.ask(_normed(state)).unflatten(2, (3, len(FADES), -1)).permute(2, 0, 3, 1, 4)
        heard = functional.scaled_dot_product_attention(queries, keys, values, fading)
        state = state + self.tell(heard.transpose(1, 2).flatten(2))
        return state + self.think(_normed(state))


class Model(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.patch, self.embed = _perceptron(6, 32, 48), nn.Linear(48 + 3 + 6 * len(WAVES), WIDTH)
        self.layers = nn.ModuleList(Layer() for _ in range(LAYERS))
        self.votes, self.whole = nn.Linear(WIDTH, 4 * len(JOINTS)), _perceptron(WIDTH, WIDTH, len(KINDS) + 7)
        self.spread, self.offset = nn.Linear(WIDTH, POINT_WIDTH), nn.Linear(6, POINT_WIDTH)
        self.point = _perceptron(POINT_WIDTH, POINT_WIDTH, 1 + len(SEGMENTS) + 4)

    def forward(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        """The points that are `asked` get an answer each."""
        points, normals, members = batch["points"], batch["normals"], batch["members"]
        centres = taken(points, batch["centres"])
        local = torch.cat([(taken(points, members) - centres[:, :, None]) / PATCH_SIZE, taken(normals, members)], 3)
        phases = (centres[..., None] * torch.tensor(WAVES)).flatten(2)
        state = self.embed(torch.cat([self.patch(local).max(2).values, centres, phases.sin(), phases.cos()], 2))
        fading = -torch.tensor(FADES)[:, None, None] * torch.cdist(centres, centres)[:, None]
        for layer in self.layers:
            state = layer(state, fading)
        state = _normed(state)
        votes = self.votes(state).unflatten(2, (len(JOINTS), 4))
        joints = (votes[..., 3:].softmax(1) * (centres[:, :, None] + PATCH_SIZE * votes[..., :3])).sum(1)
        kinds, upright, axes = self.whole(state.mean(1)).split([len(KINDS), 1, 6], 1)

        nearest = taken(batch["nearest"], batch["asked"])
        offsets = (taken(points, batch["asked"])[:, :, None] - taken(centres, nearest)) / PATCH_SIZE
        local = torch.cat([offsets, taken(normals, batch["asked"])[:, :, None].expand_as(offsets)], 3)
        said = self.point((taken(self.spread(state), nearest) + self.offset(local)).relu())
        said = (said[..., :1].softmax(2) * said[..., 1:]).sum(2)
        return {
            "kinds": kinds,
            "upright": upright[:, 0],
            "axes": axes.unflatten(1, (2, 3)),
            "joints": joints,
            "weights": said[..., : len(SEGMENTS)],
            "places": said[..., -4:-1] / 4,
            "hanging": said[..., -1],
        }

    def save(self, path: Path) -> None:
        arrays = {name: values.numpy().astype(np.float16) for name, values in self.state_dict().items()}
        np.savez_compressed(path, allow_pickle=False, **arrays)

    def load(self, path: Path) -> "Model":
        self.load_state_dict({name: torch.from_numpy(values).float() for name, values in np.load(path).items()})
        return self
