"""What the panel remembers, in the scene."""

import bpy
from bpy.props import BoolProperty, CollectionProperty, EnumProperty, FloatProperty, PointerProperty
from bpy.types import Collection, Object

from ..operators import options
from ..scene.armatures.bone_pairs import SRNF_PG_bone_pairing
from ..scene.characters import PICKABLE
from ..scene.pairs import SRNF_PG_pair
from ..scene.results.bin import is_binned
from ..scene.rna import Declared


def _is_pickable(_: object, obj: Object) -> bool:
    return obj.type in PICKABLE and not is_binned(obj)


class SRNF_PG_morph(options.Morph, bpy.types.PropertyGroup):
    mode: EnumProperty(
        name="Result",
        items=[
            ("KEYS", "Shape Keys", "The source takes the target's shape, and keeps its own colours and detail"),
            ("BECOME", "Become", "The last frame is the target itself, with its own detail and materials"),
            ("MELT", "Melt", "One solid on every frame, for letters, logos and shapes with other holes"),
        ],
    )


class SRNF_PG_transfer(options.Transfer, bpy.types.PropertyGroup):
    pass


class SRNF_PG_auto_rig(options.AutoRig, bpy.types.PropertyGroup):
    pass


class SRNF_PG_wrap(options.Wrap, bpy.types.PropertyGroup):
    pass


class SRNF_PG_export(options.Export, bpy.types.PropertyGroup):
    suffix: EnumProperty(name="Format", items=[(".glb", "glTF", "A .glb file"), (".fbx", "FBX", "An .fbx file")])


class SRNF_PG_group(options.Group, options.Modes, options.Variations, bpy.types.PropertyGroup):
    pass


class SRNF_PG_scene(options.Sphere, options.Mirror, bpy.types.PropertyGroup):
    """All that the extension stores in a scene, as `Scene.srnf`."""

    source: PointerProperty(
        type=bpy.types.Object, name="Source", description="Morphs, or gives its poses", poll=_is_pickable
    )
    target: PointerProperty(
        type=bpy.types.Object, name="Target", description="Is morphed into, or takes the poses", poll=_is_pickable
    )
    source_collection: PointerProperty(type=Collection, name="Source", description="A collection as the source")
    target_collection: PointerProperty(type=Collection, name="Target", description="A collection as the target")
    whole_characters: BoolProperty(
        name="Whole Characters",
        description="A click on a piece picks its whole character. Turn it off for single meshes",
        default=True,
    )
    morph: PointerProperty(type=SRNF_PG_morph)
    transfer: PointerProperty(type=SRNF_PG_transfer)
    auto_rig: PointerProperty(type=SRNF_PG_auto_rig)
    wrap: PointerProperty(type=SRNF_PG_wrap)
    export: PointerProperty(type=SRNF_PG_export)
    group: PointerProperty(type=SRNF_PG_group)
    pairs: CollectionProperty(type=SRNF_PG_pair)
    bone_pairings: CollectionProperty(type=SRNF_PG_bone_pairing)
    show_landmarks: BoolProperty(name="Show", description="Draw the landmarks in the viewport", default=True)


CLASSES = (
    options.SRNF_PG_name,
    SRNF_PG_morph,
    SRNF_PG_transfer,
    SRNF_PG_auto_rig,
    SRNF_PG_wrap,
    SRNF_PG_export,
    SRNF_PG_group,
    SRNF_PG_scene,
)
_types: Declared = bpy.types


def attach() -> None:
    """Add the extension's properties to Blender's scenes and objects."""
    _types.Scene.srnf = PointerProperty(type=SRNF_PG_scene)
    _types.Object.srnf_weight = FloatProperty(
        name="Weight", description="This character's share in a blend", default=1, soft_min=0, soft_max=1
    )
    _types.Object.srnf_left_out = BoolProperty(name="Left Out", description="Leave this piece out of its character")


def detach() -> None:
    """Remove the properties that `attach` added."""
    del _types.Scene.srnf, _types.Object.srnf_weight, _types.Object.srnf_left_out
