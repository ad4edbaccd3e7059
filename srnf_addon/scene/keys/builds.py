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
    """Neither a keyframed key nor a pose, a morph or an animation of ours is part of it."""
    block = key_block(piece)
    if block is None or not block.use_relative:
        return []
    ours = our_keys.kinds_of(piece)
    return [
        key
        for key in shape_keys(piece)
        if key.value
        and not key.mute
        and key.name not in without
        and not curves.is_keyframed(key)
        and ours.get(key.name, "shape_keys") in ("shape_keys", "modes")
    ]


def builds(character: Character, without: Container[str] = ()) -> Generator[None, None, list[Floats | None]]:
    """What those keys add to each piece, in its own space."""
    added: list[Floats | None] = []
    for piece in character.pieces:
        moves = []
        for key in build_keys(piece, without):
            moves.append(key.value * (yield from arrays.key_moves(piece, key)))
        added.append(np.sum(moves, axis=0) if moves else None)
    return added


def as_built(character: Character, without: Container[str] = ()) -> Generator[None, None, Layout]:
    """On the vertices that take keys and weights."""
    return Layout.of_bases(character, (yield from builds(character, without)))
