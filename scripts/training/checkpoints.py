"""A descent that goes on where it was interrupted."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch

_EVERY = 100  # steps between two checkpoints


def resumed_steps(
    steps: int,
    file: Path,
    model: torch.nn.Module,
    optimiser: torch.optim.Optimizer,
    random: np.random.Generator,
    buffers: Sequence[torch.Tensor] = (),
) -> Iterator[int]:
    """Count the steps from 1, or on from the checkpoint beside `file`, from which all else is restored in place.

    The checkpoint is deleted after the last step.
    """
    checkpoint = file.with_suffix(".checkpoint")
    done = 0
    if checkpoint.exists():
        state = torch.load(checkpoint)
        done = state["step"]
        model.load_state_dict(state["model"])
        optimiser.load_state_dict(state["optimiser"])
        random.bit_generator.state = state["random"]
        for buffer, stored in zip(buffers, state["buffers"], strict=True):
            buffer.copy_(stored)
    for step in range(done + 1, steps + 1):
        yield step
        if step % _EVERY == 0:
            state = {
                "step": step,
                "model": model.state_dict(),
                "optimiser": optimiser.state_dict(),
                "random": random.bit_generator.state,
                "buffers": list(buffers),
            }
            draft = file.with_suffix(".writing")
            torch.save(state, draft)
            draft.replace(checkpoint)
    checkpoint.unlink(missing_ok=True)
