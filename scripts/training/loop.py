"""Batches, the loss and the descent."""

import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor
from torch.nn import functional

from kit.characters import Array
from srnf_core.character import plan
from srnf_core.character.learned.patches import POINTS

from .checkpoints import resumed_steps
from .examples import Examples
from .model import Model, taken
from .puppet import MIRROR

BATCH, _ASKED = 16, 256
_UPRIGHT, _TURNED = np.radians(55), np.radians(75)  # between the two, nobody is asked whether it is upright
_QUARTER_TURNS = Rotation.create_group("O").as_matrix()
_LOSS_WEIGHTS = {"weights": 1, "places": 10, "joints": 6, "hanging": 0.3, "kinds": 0.15, "upright": 0.3, "axes": 0.5}


def _turns(random: np.random.Generator) -> Array:
    """Most examples stand upright or lean a little, and some lie any way."""
    lean = random.choice([2.0, 8.0, 20.0], (BATCH, 1), p=[0.5, 0.2, 0.3])
    turns = Rotation.from_rotvec(np.radians(lean * random.normal(size=(BATCH, 3)))).as_matrix()
    # Back to front is the hardest to tell, so it comes most often.
    others = np.where(random.random((BATCH, 1, 1)) < 0.35, np.diag([-1, -1, 1]), random.choice(_QUARTER_TURNS, BATCH))
    return np.where(random.random((BATCH, 1, 1)) < 0.17, others @ turns, turns)


def batch_of(sets: Sequence[Examples], random: np.random.Generator) -> dict[str, Tensor]:
    """An equal number from each set of examples: mirrored, stretched and turned."""
    rows = [(examples, random.choice(len(examples["kind"]), BATCH // len(sets))) for examples in sets]
    batch = {name: np.concatenate([examples[name][own] for examples, own in rows]) for name in sets[0]}
    batch = {
        name: values.astype(np.float32 if values.dtype.kind == "f" else np.int64) for name, values in batch.items()
    }
    flip = random.random(BATCH) < 0.5
    batch["weights"][flip] = batch["weights"][flip][..., plan.TWIN_SEGMENTS]
    batch["joints"][flip] = batch["joints"][flip][:, plan.TWIN_JOINTS]
    batch["places"][flip] *= MIRROR
    turns = _turns(random)
    stretch = np.exp(random.normal(0, 0.07, (BATCH, 1, 3))) * np.where(flip[:, None, None], MIRROR, 1)
    points, joints = (batch[name] * stretch @ turns.mT for name in ("points", "joints"))
    size = np.sqrt(np.mean(np.sum(points**2, axis=2), axis=1))[:, None, None]
    normals = batch["normals"] / stretch @ turns.mT
    normals *= np.where(random.random((BATCH, POINTS, 1)) < 0.01, -1, 1) / np.linalg.norm(
        normals, axis=2, keepdims=True
    )
    # A hand counts for nearly as much as a trunk, so points of small segments are asked about more often.
    rarity = np.einsum("bns,bs->bn", batch["weights"], (batch["weights"].sum(axis=1) + 2000.0) ** -0.7)
    batch |= {"points": points / size, "joints": joints / size, "normals": normals, "weights": batch["weights"] / 255}
    batch["asked"] = np.argpartition(random.exponential(size=rarity.shape) / (rarity + 1e-9), _ASKED)[:, :_ASKED]
    batch["axes"], batch["angle"] = turns.mT[:, 1:], Rotation.from_matrix(turns).magnitude()
    return {
        name: torch.from_numpy(np.ascontiguousarray(own, np.float32 if own.dtype.kind == "f" else None))
        for name, own in batch.items()
    }


def losses(said: dict[str, Tensor], batch: dict[str, Tensor]) -> dict[str, Tensor]:
    def mean(values: Tensor, counted: Tensor) -> Tensor:
        return (values * counted).sum() / counted.expand_as(values).sum().clamp(min=1)

    def apart(first: Tensor, second: Tensor) -> Tensor:
        return ((first - second.nan_to_num()).square().sum(-1) + 1e-5).sqrt()

    def surprise(odds: Tensor, truth: Tensor) -> Tensor:
        return functional.binary_cross_entropy_with_logits(odds, truth.float().nan_to_num(), reduction="none")

    body, upright = batch["kind"] > 0, batch["angle"] < _UPRIGHT
    read = (body & upright)[:, None]
    weights, places, hanging = (taken(batch[name], batch["asked"]) for name in ("weights", "places", "hanging"))
    return {
        "weights": mean(-(weights * said["weights"].log_softmax(2)).sum(2), read),
        "places": mean(apart(said["places"], places), read),
        "joints": mean(apart(said["joints"], batch["joints"]), read & batch["joints"][..., 0].isfinite()),
        "hanging": mean(surprise(said["hanging"], hanging), read & hanging.isfinite()),
        "kinds": functional.cross_entropy(said["kinds"], batch["kind"]),
        "upright": mean(surprise(said["upright"], body & upright), upright | (batch["angle"] > _TURNED)),
        "axes": mean(apart(said["axes"], batch["axes"]), body[:, None]),
    }


def _orthogonalised(matrices: Tensor) -> Tensor:
    """Muon's Newton-Schulz iteration (Jordan and others, 2024), in single precision, which a CPU is quick at."""
    tall = matrices.shape[-2] > matrices.shape[-1]
    own = matrices.mT if tall else matrices
    own = own / (own.norm(dim=(-2, -1), keepdim=True) + 1e-7)
    for _ in range(5):
        gram = own @ own.mT
        own = 3.4445 * own + (2.0315 * gram @ gram - 4.775 * gram) @ own
    return own.mT * (matrices.shape[-2] / matrices.shape[-1]) ** 0.5 if tall else own


def train(model: Model, sets: Sequence[Examples], steps: int, pace: float, seed: int, file: Path) -> None:
    """Muon moves the transformer's matrices, and Adam the rest. The pace falls to nothing over the last 60%."""
    random, start, recent = np.random.default_rng(seed), time.perf_counter(), defaultdict[str, float](float)
    momenta = {own: torch.zeros_like(own) for own in model.layers.parameters() if own.ndim == 2}
    adam = torch.optim.Adam([own for own in model.parameters() if own not in momenta], betas=(0.9, 0.98), fused=True)
    for step in resumed_steps(steps, file, model, adam, random, list(momenta.values())):
        rate = pace * min(step / 60, 1, (steps + 1 - step) / (0.6 * steps))
        batch = batch_of(sets, random)
        parts = losses(model(batch), batch)
        model.zero_grad()
        torch.stack([_LOSS_WEIGHTS[name] * loss for name, loss in parts.items()]).sum().backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 5.0, foreach=True)
        adam.param_groups[0]["lr"] = 0.003 * rate
        adam.step()
        with torch.no_grad():
            for own, momentum in momenta.items():
                assert own.grad is not None
                momentum.lerp_(own.grad, 0.05)
                own.mul_(1 - 0.0004 * rate).sub_(_orthogonalised(own.grad.lerp(momentum, 0.95)), alpha=0.01 * rate)
        for name, loss in parts.items():
            recent[name] += loss.item() / 200
        if step % 200 == 0:
            figures = ", ".join(f"{name} {value:.4f}" for name, value in recent.items())
            print(f"step {step} of {steps}, {time.perf_counter() - start:.0f} s: {figures}", flush=True)
            recent.clear()
    model.save(file)
