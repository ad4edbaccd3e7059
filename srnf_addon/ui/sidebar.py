"""What all panels of the sidebar share."""

from collections.abc import Callable
from typing import TypeVar, cast

from bpy.types import Context, Key, UILayout

from ..scene import relations
from ..scene.characters import Character
from ..scene.objects import key_block, shape_keys
from ..scene.rna import Declared

FRAME_RANGE = "frame_start", "frame_end"


def fold(layout: UILayout, name: str, text: str) -> UILayout | None:
    """Draw a section that starts closed, and return its layout, or None while it is closed."""
    header, body = cast(tuple[UILayout, UILayout], layout.panel(f"srnf_{name}", default_closed=True))
    header.label(text=text)
    return body


class Sidebar:
    """Where a panel goes."""

    bl_space_type: Declared = "VIEW_3D"
    bl_region_type: Declared = "UI"
    bl_category = "SRNF"
    layout: UILayout


_Panel = TypeVar("_Panel")


def with_frozen_relations(draw: Callable[[_Panel, Context], None]) -> Callable[[_Panel, Context], None]:
    """Let a panel's `draw` list who hangs on whom only once."""

    # Blender counts the arguments of `draw`, so the wrapper spells them out.
    def wrapper(self: _Panel, context: Context) -> None:
        with relations.frozen():
            draw(self, context)

    return wrapper


def keys_to_offer(character: Character | None) -> Key | None:
    """Return the shape keys of the piece that has the most, to choose names from."""
    if not (character and character.pieces):
        return None
    return key_block(max(character.pieces, key=lambda piece: len(shape_keys(piece))))
