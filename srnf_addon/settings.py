"""What the panel remembers, in the scene."""

from typing import Any

import bpy
from bpy.props import BoolProperty, CollectionProperty, FloatProperty, PointerProperty

from . import options
from .pairs import SRNF_PG_pair


def _is_mesh(_: Any, obj: Any) -> bool:
    return obj.type == "MESH"


class SRNF_PG_morph(options.Morph, bpy.types.PropertyGroup):
    pass


class SRNF_PG_transfer(options.Transfer, bpy.types.PropertyGroup):
    pass


class SRNF_PG_group(options.Group, options.Modes, options.Variations, bpy.types.PropertyGroup):
    pass


class SRNF_PG_scene(options.Sphere, options.Mirror, bpy.types.PropertyGroup):
    source: PointerProperty(
        type=bpy.types.Object, name="Source", description="Morphs, or gives its poses", poll=_is_mesh
    )
    target: PointerProperty(
        type=bpy.types.Object, name="Target", description="Is morphed into, or takes the poses", poll=_is_mesh
    )
    morph: PointerProperty(type=SRNF_PG_morph)
    transfer: PointerProperty(type=SRNF_PG_transfer)
    group: PointerProperty(type=SRNF_PG_group)
    pairs: CollectionProperty(type=SRNF_PG_pair)
    show_landmarks: BoolProperty(name="Show", description="Draw the landmarks in the viewport", default=True)


CLASSES = options.SRNF_PG_name, SRNF_PG_morph, SRNF_PG_transfer, SRNF_PG_group, SRNF_PG_scene
_types: Any = bpy.types


def attach() -> None:
    _types.Scene.srnf = PointerProperty(type=SRNF_PG_scene)
    _types.Object.srnf_weight = FloatProperty(
        name="Weight", description="This mesh's share in a blend", default=1, soft_min=0, soft_max=1
    )


def detach() -> None:
    del _types.Scene.srnf, _types.Object.srnf_weight
