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
    """Return the current scene."""
    return cast(Scene, bpy.context.scene)


def view_layer() -> bpy.types.ViewLayer:
    """Return the current view layer."""
    return cast(bpy.types.ViewLayer, bpy.context.view_layer)


def settings() -> Declared:
    """Return `Scene.srnf`, the panel's settings, which Blender adds at run time."""
    return scene().srnf  # type: ignore[attr-defined]


def custom_properties(block: bpy.types.bpy_struct) -> dict[str, Stored]:
    """Return the data-block itself, typed as the mapping of custom properties that its stub does not declare."""
    return cast(dict[str, Stored], block)


def real_users(block: ID) -> int:
    """Count a data-block's users, without the fake one."""
    return block.users - block.use_fake_user


def make_plain(*copies: ID) -> None:
    """Make our new copies local, and strip the records of what they were copied from."""
    for block in copies:
        if block.override_library:
            block.make_local(clear_liboverride=True)
        for name in [name for name in custom_properties(block).keys() if name.startswith("srnf_")]:  # noqa: SIM118
            del block[name]


def copy_properties(original: Object, copy: Object) -> None:
    """Copy all that a material can read off an object and its mesh."""
    for source, destination in ((original, copy), (original.data, copy.data)):
        for name, value in custom_properties(source).items():
            if not name.startswith("srnf_") and name not in source.bl_rna.properties:
                destination[name] = value
    copy.color = original.color
    copy.pass_index = original.pass_index
    if original.type == "MESH":
        mesh_of(copy).use_auto_texspace = False
        mesh_of(copy).texspace_location = mesh_of(original).texspace_location
        mesh_of(copy).texspace_size = mesh_of(original).texspace_size


def mesh_of(obj: Object) -> bpy.types.Mesh:
    """Return a mesh object's data."""
    return cast(bpy.types.Mesh, obj.data)


def bones_of(rig: Object) -> bpy.types.ArmatureBones:
    """Return an armature object's rest bones."""
    return cast(bpy.types.Armature, rig.data).bones


def check_version(record: Stored, newest: int, name: str) -> None:
    """Refuse a stored record whose format is newer than `newest`."""
    if record["version"] > newest:
        raise SrnfError(f"'{name}' holds results from a newer release. Update the extension.")


def key_block(obj: Object) -> Key | None:
    """Return the data-block that has the object's shape keys, if there is one."""
    return mesh_of(obj).shape_keys if obj.type == "MESH" else None


def shape_keys(obj: Object) -> list[ShapeKey]:
    """Return the object's shape keys, without the basis."""
    block = key_block(obj)
    return list(block.key_blocks)[1:] if block else []


def shape_key(obj: Object, name: str) -> ShapeKey | None:
    """Return the shape key of this name, unless it is the basis."""
    block = key_block(obj)
    key = block.key_blocks.get(name) if block else None
    return key if block and key != block.reference_key else None


def selected() -> list[Object]:
    """Return the selected objects: the active one first, and the others by name."""
    objects = view_layer().objects
    return sorted((obj for obj in objects.selected if obj), key=lambda obj: (obj != objects.active, obj.name))


def visible_collection_of(obj: Object) -> Collection:
    """Return the object's first local collection that is shown and rendered, for something new to go beside it."""
    for collection in _shown_collections(view_layer().layer_collection):
        if not (collection.library or collection.override_library) and collection.objects.get(obj.name) == obj:
            return collection
    return scene().collection


def _shown_collections(layer: LayerCollection) -> Iterator[Collection]:
    if not (layer.exclude or layer.hide_viewport or layer.collection.hide_viewport or layer.collection.hide_render):
        yield layer.collection
        for child in layer.children:
            yield from _shown_collections(child)


def ancestors(obj: Object) -> list[Object]:
    """Return the object's parent, that one's parent, and so on."""
    return [obj.parent, *ancestors(obj.parent)] if obj.parent else []


def deforming_armatures(obj: Object) -> list[Object]:
    """Return the armatures that deform the object, through a modifier or as its parent."""
    rigs = [modifier.object for modifier in _armature_modifiers(obj) if modifier.object]
    if obj.parent and obj.parent_type == "ARMATURE":
        rigs.append(obj.parent)
    return rigs


def _armature_modifiers(obj: Object) -> list[bpy.types.ArmatureModifier]:
    return [modifier for modifier in obj.modifiers if isinstance(modifier, bpy.types.ArmatureModifier)]


def modifier_for(obj: Object, rig: Object) -> bpy.types.ArmatureModifier | None:
    """Return the object's first Armature modifier that uses this armature."""
    return next((modifier for modifier in _armature_modifiers(obj) if modifier.object == rig), None)


def armature_of(obj: Object) -> Object | None:
    """Return the armature that deforms the object, or else the nearest among its ancestors."""
    return next((other for other in (*deforming_armatures(obj), *ancestors(obj)) if other.type == "ARMATURE"), None)


def _is_in_a_scene(obj: Object) -> bool:
    """Try `users_scene` last, because it lists every object of the scene."""
    return (
        obj.visible_get()
        or any(any_scene.objects.get(obj.name) == obj for any_scene in bpy.data.scenes)
        or bool(obj.library and obj.users_scene)
    )


def check_readable(obj: Object) -> None:
    """Refuse an object that is in Edit Mode or in no scene."""
    if getattr(obj.data, "is_editmode", False):
        raise SrnfError(f"'{obj.name}' is in Edit Mode. Switch to Object Mode first.")
    if not _is_in_a_scene(obj):
        raise SrnfError(f"'{obj.name}' is in no scene. Link it to one of the scene's collections.")


def check_finite(obj: Object) -> None:
    """Refuse an object whose transform, or an ancestor's, is not finite."""
    for link in (obj, *ancestors(obj)):
        if not all(math.isfinite(value) for row in link.matrix_basis.row for value in row[:]):
            raise SrnfError(f"'{link.name}' has a NaN or an infinity in its location, rotation or scale. Set a number.")


def check_local(obj: Object) -> None:
    """Refuse an object that is linked or overridden, or whose data is."""
    if any(block and (block.library or block.override_library) for block in (obj, obj.data)):
        raise SrnfError(
            f"'{obj.name}' is linked from another file, so changes to it would not be saved. "
            "Use Object > Relations > Make Local on the object and its data."
        )


def check_not_tweaked(block: Object | Key | None, name: str) -> None:
    """Refuse a data-block that is in the NLA's tweak mode."""
    if block and block.animation_data and block.animation_data.use_tweak_mode:
        raise SrnfError(
            f"An NLA strip of '{name}' is being tweaked. Leave tweak mode first, with Tab in the NLA editor."
        )


def check_editable(obj: Object, written: str) -> None:
    """Refuse an object that cannot take what is `written` at its vertices: "shape keys" or "weights"."""
    check_has_own_vertices(obj, written)
    check_local(obj)
    check_not_tweaked(key_block(obj), obj.name)


def check_has_own_vertices(obj: Object, written: str) -> None:
    """Refuse what is no mesh, or has a modifier that adds copies of its vertices."""
    if obj.type != "MESH":
        raise SrnfError(f"'{obj.name}' is not a mesh. Pick a mesh, or use Object > Convert > Mesh.")
    for modifier in obj.modifiers:
        if modifier.type in _COPYING_MODIFIERS and modifier.show_viewport:
            raise SrnfError(
                f"'{obj.name}' has {describe_modifier(modifier)}, and what that adds cannot have {written} of its own. "
                f"{how_to_apply(obj, modifier)}"
            )


def describe_modifier(modifier: Modifier) -> str:
    """Name a modifier and its type, for a message."""
    kind = "Geometry Nodes" if modifier.type == "NODES" else modifier.type.replace("_", " ").title()
    return f"the {kind} modifier '{modifier.name}'"


def how_to_apply(obj: Object, modifier: Modifier) -> str:
    """Say how the artist can apply this modifier, for a message."""
    if key_block(obj):
        return (
            "Blender cannot apply a modifier to a mesh with shape keys. Apply it on a copy without them, and use that."
        )
    if obj.data and real_users(obj.data) > 1:
        return "Apply the modifier first, which gives the object a mesh of its own."
    return "Apply the modifier first." if obj.modifiers[0] == modifier else "Apply it first, from the top of the stack."


def check_takes_keys(obj: Object) -> None:
    """Refuse an object that cannot take relative shape keys."""
    check_editable(obj, "shape keys")
    if (block := key_block(obj)) and not block.use_relative:
        raise SrnfError(f"'{obj.name}' has absolute shape keys. Turn on Relative in its Shape Keys panel.")
