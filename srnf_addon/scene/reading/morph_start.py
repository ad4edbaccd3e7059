"""The source of a morph as it is drawn: with the keys that are on, and in its pose."""

from collections.abc import Generator, Iterable, Sequence

import numpy as np
from bpy.types import Object, ShapeKey

from ....srnf_core.support.types import Floats
from ....srnf_core.worker.exchange import Exchange, Shelf
from ..characters import Character
from ..curves import is_animated
from ..keys import our_keys
from ..objects import shape_key, shape_keys
from . import arrays, skinning
from .figures import Layout, first_key


def held_keys(source: Character, but: str) -> list[tuple[Object, ShapeKey]]:
    """Return the keys that are on and stay so, `but` for the one of this name."""
    held = []
    for piece in source.pieces:
        kinds = our_keys.kinds_of(piece)
        for key in shape_keys(piece):
            is_on = key.value and not key.mute and key.name != but
            if is_on and not is_animated(key) and kinds.get(key.name) not in ("morph", "pose"):
                held.append((piece, key))
    return held


def read_ends(
    exchange: Exchange, source: Character, layout: Layout, key_name: str, frames: Sequence[float] | None
) -> Generator[None, None, tuple[Floats, Floats | None, Shelf]]:
    """Read where a morph starts, and where it ends if it runs along one of the source's keys.

    Parameters
    ----------
    exchange : makes the shelf.
    source, layout : the character, on the vertices that take keys.
    key_name : that key, or nothing.
    frames : those of the start and of each step; none for a slider, and None to leave the bones at rest.

    Returns
    -------
    The (n, 3) start in the world, the end or None, and the source's skinning on each step.
    """
    held = yield from _summed_offsets(source, layout, [(*pair, pair[1].value) for pair in held_keys(source, key_name)])
    along = np.zeros_like(held)
    if key_name:
        first_key(source, key_name)
        keys = [(piece, key, 1.0) for piece in source.pieces if (key := shape_key(piece, key_name))]
        along = yield from _summed_offsets(source, layout, keys)
    posed = exchange.shelf()
    if frames is not None:
        yield from skinning.read_skins(posed, source, layout, list(frames))
    unposed = [np.tile(np.eye(3, 4), (len(held), 1, 1))] if held.any() else []

    start = layout.figure.points
    skins = exchange.shelf()
    for number, skin in enumerate(posed or unposed):
        skin[..., 3] += np.einsum("nij,nj->ni", skin[..., :3], held)
        if number == 0:
            start = start + skin[..., 3]
            along = np.einsum("nij,nj->ni", skin[..., :3], along)
        if number > 0 or len(posed) <= 1:
            skins.append(skin)
    return start, start + along if key_name else None, skins


def _summed_offsets(
    source: Character, layout: Layout, mix: Iterable[tuple[Object, ShapeKey, float]]
) -> Generator[None, None, Floats]:
    """What some keys add to the figure, each at its value."""
    total = np.zeros_like(layout.figure.points)
    for piece, key, value in mix:
        index = source.pieces.index(piece)
        offsets = yield from arrays.shape_key_offsets(piece, key)
        layout.split(total)[index][:] += value * offsets @ layout.matrices[index][:3, :3].T
    return total
