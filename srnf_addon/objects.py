"""Finding the artist's objects, and checking that a job can use them."""

from typing import Any

import bpy

from ..srnf_core.errors import SrnfError

# Blender's stubs know nothing of an add-on's properties, nor that an object's data is a mesh.
Object = Any

_COPYING_MODIFIERS = {"MIRROR", "ARRAY", "SCREW", "SKIN"}


def scene() -> Any:
    return bpy.context.scene


def selected_meshes() -> list[Object]:
    """The active one first."""
    layer: Any = bpy.context.view_layer
    chosen = [obj for obj in layer.objects.selected if obj and obj.type == "MESH"]
    return sorted(chosen, key=lambda obj: (obj != layer.objects.active, obj.name))


def panel_pair() -> tuple[Object | None, Object | None]:
    """The panel's source and target. The selection fills the empty ones: the last mesh picked is the target."""
    source, target = (obj if obj and obj.users_scene else None for obj in (scene().srnf.source, scene().srnf.target))
    spare = [obj for obj in selected_meshes() if obj not in (source, target)]
    if target is None and len(spare) > (source is None):
        target = spare.pop(0)
    return source or (spare[0] if spare else None), target


def find(name: str, role: str) -> Object:
    """The named object, or with no name the panel's "source" or "target"."""
    obj = bpy.data.objects.get(name) if name else panel_pair()[role == "target"]
    if obj is None:
        if name:
            raise SrnfError(f"There is no object '{name}'. Check the name of the {role}.")
        raise SrnfError(f"There is no {role}. Select two meshes, or pick one in the panel.")
    return readable(obj)


def find_pair(source_name: str, target_name: str) -> tuple[Object, Object]:
    source, target = find(source_name, "source"), find(target_name, "target")
    if source == target:
        raise SrnfError(f"'{source.name}' is both the source and the target. Pick two different meshes.")
    return source, target


def find_again(identity: tuple[int, str]) -> Object:
    """Undo kills references and names change, so an object is looked up anew after a wait."""
    for obj in bpy.data.objects:
        if obj.session_uid == identity[0] and obj.users_scene:
            return readable(obj)
    raise SrnfError(f"'{identity[1]}' was deleted while the job ran. Undo that, and run the job again.")


def identity_of(obj: Object) -> tuple[int, str]:
    return obj.session_uid, obj.name


def readable(obj: Object) -> Object:
    if obj.type != "MESH":
        raise SrnfError(f"'{obj.name}' is not a mesh. Pick a mesh, or use Object > Convert > Mesh.")
    if obj.data.is_editmode:
        raise SrnfError(f"'{obj.name}' is in Edit Mode. Switch to Object Mode first.")
    if not obj.users_scene:
        raise SrnfError(f"'{obj.name}' is in no scene. Link it to one of the scene's collections.")
    return obj


def is_linked(obj: Object) -> bool:
    return any(block.library or block.override_library for block in (obj, obj.data))


def check_local(obj: Object) -> None:
    if is_linked(obj):
        raise SrnfError(
            f"'{obj.name}' is linked from another file, so changes to it would not be saved. "
            "Use Object > Relations > Make Local on the object and its data."
        )


def check_takes_keys(obj: Object) -> None:
    check_local(obj)
    if obj.data.shape_keys and not obj.data.shape_keys.use_relative:
        raise SrnfError(f"'{obj.name}' has absolute shape keys. Turn on Relative in its Shape Keys panel.")
    for modifier in obj.modifiers:
        if modifier.type in _COPYING_MODIFIERS and modifier.show_viewport:
            raise SrnfError(
                f"'{obj.name}' has the {modifier.type.title()} modifier '{modifier.name}', and shape keys "
                "cannot move what that adds. Apply the modifier first."
            )
