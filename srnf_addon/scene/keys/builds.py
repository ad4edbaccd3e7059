"""A character's build: its basis with the keys that stand still at some value, as MakeHuman and Daz leave them."""

from collections.abc import Container, Generator

import numpy as np
from bpy.types import Object, ShapeKey

from ....srnf_core.support.types import Floats
from .. import curves
from ..characters import Character
from ..objects import key_block, shape_keys
from ..reading import arrays
from ..reading.figures import Layout
from . import our_keys


def build_keys(piece: Object, without: Container[str] = ()) -> list[ShapeKey]:
    """Return the keys of a piece's build, which are neither keyframed nor a pose, morph or animation of ours."""
    block = key_block(piece)
    if block is None or not block.use_relative:
        return []
    our_kinds = our_keys.kinds_of(piece)
    return [
        key
        for key in shape_keys(piece)
        if key.value
        and not key.mute
        and key.name not in without
        and not curves.is_keyframed(key)
        and our_kinds.get(key.name, "shape_keys") in ("shape_keys", "modes")
    ]


def read_build_offsets(
    character: Character, without: Container[str] = ()
) -> Generator[None, None, list[Floats | None]]:
    """Return the (n, 3) local offsets that the build adds to each piece, or None where it adds none."""
    piece_offsets: list[Floats | None] = []
    for piece in character.pieces:
        key_offsets = []
        for key in build_keys(piece, without):
            key_offsets.append(key.value * (yield from arrays.shape_key_offsets(piece, key)))
        piece_offsets.append(np.sum(key_offsets, axis=0) if key_offsets else None)
    return piece_offsets


def as_built(character: Character, without: Container[str] = ()) -> Generator[None, None, Layout]:
    """Lay the character out in its build, on the vertices that take keys and weights."""
    return Layout.of_bases(character, (yield from read_build_offsets(character, without)))
