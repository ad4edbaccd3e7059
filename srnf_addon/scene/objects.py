"""Single objects: their typed data, and whether a job can use them."""

import math
from collections.abc import Iterator
from typing import cast

import bpy
from bpy.types import ID, Collection, Key, LayerCollection, Modifier, Object, Scene, ShapeKey

from ...srnf_core.support.errors import SrnfError
from .rna import Declared, Stored

_COPYING_MODIFIERS = {"MIRROR", "ARRAY", "SCREW", "SKIN"}
CONVERTIBLE = frozenset({"FONT", "CURVE", "SURFACE", "META"})  # drawn as meshes, so a morph can end on them


def scene() -> Scene:
    return cast(Scene, bpy.context.scene)


def view_layer() -> bpy.types.ViewLayer:
    return cast(bpy.types.ViewLayer, bpy.context.view_layer)


def settings() -> Declared:
    """The panel's, which Blender adds to the scene at run time."""
    return scene().srnf  # type: ignore[attr-defined]


def custom(block: bpy.types.bpy_struct) -> dict[str, Stored]:
    """The data-block itself, as the mapping of custom properties that its stub does not declare."""
    return cast(dict[str, Stored], block)


def real_users(block: ID) -> int:
    return block.users - block.use_fake_user


def make_plain(*copies: ID) -> None:
    """Our new copies are local, and have none of the records of what they were copied from."""
    for block in copies:
        if block.override_library:
            block.make_local(clear_liboverride=True)
        for name in [name for name in custom(block).keys() if name.startswith("srnf_")]:  # noqa: SIM118
            del block[name]


def copy_properties(original: Object, copy: Object) -> None:
    """All that a material can read off an object and its mesh."""
    for own, theirs in ((copy, original), (copy.data, original.data)):
        for name, value in custom(theirs).items():
            if not name.startswith("srnf_") and name not in theirs.bl_rna.properties:
                own[name] = value
    copy.color, copy.pass_index, mesh = original.color, original.pass_index, mesh_of(copy)
    if original.type == "MESH":
        mesh.use_auto_texspace = False
        mesh.texspace_location, mesh.texspace_size = (
            mesh_of(original).texspace_location,
            mesh_of(original).texspace_size,
        )


def mesh_of(obj: Object) -> bpy.types.Mesh:
    return cast(bpy.types.Mesh, obj.data)


def bones_of(rig: Object) -> bpy.types.ArmatureBones:
    return cast(bpy.types.Armature, rig.data).bones


def check_version(record: Stored, newest: int, name: str) -> None:
    if record["version"] > newest:
        raise SrnfError(f"'{name}' holds results from a newer release. Update the extension.")


def key_block(obj: Object) -> Key | None:
    return mesh_of(obj).shape_keys if obj.type == "MESH" else None


def shape_keys(obj: Object) -> list[ShapeKey]:
    """All but the basis."""
    block = key_block(obj)
    return list(block.key_blocks)[1:] if block else []


def shape_key(obj: Object, name: str) -> ShapeKey | None:
    block = key_block(obj)
    key = block.key_blocks.get(name) if block else None
    return key if block and key != block.reference_key else None


def selected() -> list[Object]:
    """The active one first."""
    objects = view_layer().objects
    return sorted((obj for obj in objects.selected if obj), key=lambda obj: (obj != objects.active, obj.name))


def home_of(obj: Object) -> Collection:
    """Where something new goes to be seen beside it: the first of its collections that is shown and rendered."""

    def shown(layer: LayerCollection) -> Iterator[Collection]:
        own = layer.collection
        if not (layer.exclude or layer.hide_viewport or own.hide_viewport or own.hide_render):
            yield own
            for child in layer.children:
                yield from shown(child)

    local = (each for each in shown(view_layer().layer_collection) if not (each.library or each.override_library))
    return next((each for each in local if each.objects.get(obj.name) == obj), scene().collection)


def ancestors(obj: Object) -> list[Object]:
    """The nearest first."""
    return [obj.parent, *ancestors(obj.parent)] if obj.parent else []


def deformers(obj: Object) -> list[Object]:
    """The armatures that deform it."""
    modifiers = [modifier for modifier in obj.modifiers if isinstance(modifier, bpy.types.ArmatureModifier)]
    rigs = [modifier.object for modifier in modifiers if modifier.object]
    return rigs + ([obj.parent] if obj.parent and obj.parent_type == "ARMATURE" else [])


def modifier_for(obj: Object, rig: Object) -> bpy.types.ArmatureModifier | None:
    return next(
        (each for each in obj.modifiers if isinstance(each, bpy.types.ArmatureModifier) and each.object == rig), None
    )


def armature_of(obj: Object) -> Object | None:
    """The one that deforms it, or else the nearest above it."""
    return next((each for each in (*deformers(obj), *ancestors(obj)) if each.type == "ARMATURE"), None)


def is_in_a_scene(obj: Object) -> bool:
    """Blender's own `users_scene` lists every object of the scene, so it is the last resort."""
    return (
        obj.visible_get()
        or any(each.objects.get(obj.name) == obj for each in bpy.data.scenes)
        or bool(obj.library and obj.users_scene)
    )


def check_readable(obj: Object) -> None:
    if getattr(obj.data, "is_editmode", False):
        raise SrnfError(f"'{obj.name}' is in Edit Mode. Switch to Object Mode first.")
    if not is_in_a_scene(obj):
        raise SrnfError(f"'{obj.name}' is in no scene. Link it to one of the scene's collections.")


def check_finite(obj: Object) -> None:
    for each in (obj, *ancestors(obj)):
        if not all(math.isfinite(value) for row in each.matrix_basis.row for value in row[:]):
            raise SrnfError(f"'{each.name}' has a NaN or an infinity in its location, rotation or scale. Set a number.")


def check_local(obj: Object) -> None:
    if any(block and (block.library or block.override_library) for block in (obj, obj.data)):
        raise SrnfError(
            f"'{obj.name}' is linked from another file, so changes to it would not be saved. "
            "Use Object > Relations > Make Local on the object and its data."
        )


def check_not_tweaked(block: Object | Key | None, name: str) -> None:
    if block and block.animation_data and block.animation_data.use_tweak_mode:
        raise SrnfError(
            f"An NLA strip of '{name}' is being tweaked. Leave tweak mode first, with Tab in the NLA editor."
        )


def check_editable(obj: Object, written: str) -> None:
    """For writing something that has a value at each of its vertices: "shape keys" or "weights"."""
    check_has_own_vertices(obj, written)
    check_local(obj)
    check_not_tweaked(key_block(obj), obj.name)


def check_has_own_vertices(obj: Object, written: str) -> None:
    if obj.type != "MESH":
        raise SrnfError(f"'{obj.name}' is not a mesh. Pick a mesh, or use Object > Convert > Mesh.")
    for modifier in obj.modifiers:
        if modifier.type in _COPYING_MODIFIERS and modifier.show_viewport:
            raise SrnfError(
                f"'{obj.name}' has {described(modifier)}, and what that adds cannot have {written} of its own. "
                f"{how_to_apply(obj, modifier)}"
            )


def described(modifier: Modifier) -> str:
    kind = "Geometry Nodes" if modifier.type == "NODES" else modifier.type.replace("_", " ").title()
    return f"the {kind} modifier '{modifier.name}'"


def how_to_apply(obj: Object, modifier: Modifier) -> str:
    if key_block(obj):
        return (
            "Blender cannot apply a modifier to a mesh with shape keys. Apply it on a copy without them, and use that."
        )
    if obj.data and obj.data.users > 1 + obj.data.use_fake_user:
        return "Apply the modifier first, which gives the object a mesh of its own."
    return "Apply the modifier first." if obj.modifiers[0] == modifier else "Apply it first, from the top of the stack."


def check_takes_keys(obj: Object) -> None:
    check_editable(obj, "shape keys")
    if (block := key_block(obj)) and not block.use_relative:
        raise SrnfError(f"'{obj.name}' has absolute shape keys. Turn on Relative in its Shape Keys panel.")
