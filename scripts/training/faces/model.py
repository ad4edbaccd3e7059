"""The face's network in PyTorch, and its training. srnf_core/character/face/network.py runs the result."""

import time
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from kit.characters import Array
from srnf_core.character.face.network import CELL, PIXELS, POINTS, TWINS
from srnf_core.support.storage import write_arrays

from ..checkpoints import resumed_steps

_WIDTHS, _BATCH = (12, 32, 48, 64), 32


class _Layer(nn.Module):
    def __init__(self, before: int, after: int, size: int = 3, stride: int = 1) -> None:
        super().__init__()
        self.convolution, self.norm = (
            nn.Conv2d(before, after, size, stride, size // 2, bias=False),
            nn.BatchNorm2d(after),
        )

    def forward(self, values: Tensor) -> Tensor:
        return self.norm(self.convolution(values))


class FaceModel(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first, self.middle = _Layer(4, _WIDTHS[0]), _Layer(_WIDTHS[3], _WIDTHS[3])
        self.down = nn.ModuleList(_Layer(_WIDTHS[level], _WIDTHS[level + 1], stride=2) for level in range(3))
        self.level = nn.ModuleList(_Layer(width, width) for width in _WIDTHS[1:])
        self.narrow = nn.ModuleList(_Layer(_WIDTHS[level + 2], _WIDTHS[level + 1], 1) for level in range(2))
        self.up = nn.ModuleList(_Layer(width, width) for width in _WIDTHS[1:3])
        self.last = nn.Conv2d(_WIDTHS[1], len(POINTS), 1)

    def forward(self, values: Tensor) -> Tensor:
        state, kept = self.first(values).relu(), []
        for down, level in zip(self.down, self.level, strict=True):
            state = down(state).relu()
            kept.append(state := state + level(state).relu())
        state = self.middle(state + state.mean((2, 3), keepdim=True)).relu()
        for number in (1, 0):
            state = self.up[number](
                functional.interpolate(self.narrow[number](state), scale_factor=2) + kept[number]
            ).relu()
        return self.last(state)

    def save(self, file: Path) -> None:
        """With each normalisation folded into its convolution."""
        self.eval()
        layers = {
            name: nn.utils.fuse_conv_bn_eval(own.convolution, own.norm)
            for name, own in self.named_modules()
            if isinstance(own, _Layer)
        }
        arrays = {
            f"{name}.{kind}": values.detach().numpy().astype(np.float16)
            for name, layer in (layers | {"last": self.last}).items()
            for kind, values in layer.named_parameters()
        }
        write_arrays(file, arrays)


def _loss(odds: Tensor, points: Tensor) -> Tensor:
    """Each point is shared between its four cells. One that is absent or out of the picture belongs to none."""
    at, cells = ((points - (CELL - 1) / 2) / CELL).nan_to_num(-9)[..., None], torch.arange(PIXELS // CELL)
    shares = (1 - (at - cells).abs()).relu()
    truth = (shares[:, :, 0, :, None] * shares[:, :, 1, None]).flatten(2)
    logs = functional.pad(odds.flatten(2), (0, 1)).log_softmax(2)
    return -((truth * logs[..., :-1]).sum(2) + (1 - truth.sum(2)) * logs[..., -1]).mean()


def train(images: Array, points: Array, steps: int, seed: int, file: Path) -> None:
    """`images` are features in 127ths."""
    torch.manual_seed(seed)
    random, start, recent, model = np.random.default_rng(seed), time.perf_counter(), 0.0, FaceModel()
    adam = torch.optim.AdamW(model.parameters(), betas=(0.9, 0.98), weight_decay=0.05, fused=True)
    for step in resumed_steps(steps, file, model, adam, random):
        rows = random.integers(len(images), size=_BATCH)
        batch, truth = images[rows] / np.float32(127), points[rows]
        if step % 2:
            batch, truth = (
                batch[:, ::-1] * np.array([-1, 1, 1, 1], np.float32),
                (truth * [-1, 1] + [PIXELS - 1, 0])[:, TWINS],
            )
        odds = model(torch.from_numpy(batch).permute(0, 3, 1, 2))
        loss = _loss(odds, torch.from_numpy(truth.astype(np.float32)))
        adam.zero_grad()
        loss.backward()
        adam.param_groups[0]["lr"] = 0.01 * min(step / 100, 1, (steps + 1 - step) / (0.6 * steps))
        adam.step()
        recent += loss.item() / 500
        if step % 500 == 0:
            print(f"step {step} of {steps}, {time.perf_counter() - start:.0f} s: {recent:.3f}", flush=True)
            recent = 0.0
    model.save(file)
