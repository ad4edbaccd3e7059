"""Blender's glTF and FBX exporters, with the settings that engines want."""

from pathlib import Path

import bpy
from bpy.types import Image, Material

from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.storage import draft_of
from ..looks import materials
from ..rna import Versioned
from .stage import Stage, play_tracks

ADD_ONS = {".glb": ("io_scene_gltf2", "glTF 2.0 format"), ".fbx": ("io_scene_fbx", "FBX format")}


def checked_path(filepath: str) -> Path:
    """Return the absolute path of a file that can be exported, or raise an `SrnfError`."""
    path = Path(bpy.path.abspath(filepath)).absolute()
    if path.suffix.lower() not in ADD_ONS:
        raise SrnfError(f"'{filepath}' is neither a .glb nor an .fbx file. End its name in one of those.")
    if not path.parent.is_dir():
        raise SrnfError(f"There is no folder '{path.parent}'. Make it, or choose another.")
    if path.is_dir():
        raise SrnfError(f"'{path}' is a folder. Name a file.")
    module, title = ADD_ONS[path.suffix.lower()]
    if module not in bpy.context.preferences.addons:
        raise SrnfError(f"Blender's add-on '{title}' is off. Turn it on in the Preferences.")
    return path


def write(stage: Stage, path: Path, *, is_posed: bool) -> None:
    """Export the stage. One that `is_posed` has its nodes as they stand, so that only one of its bodies shows."""
    with draft_of(path) as draft:
        try:
            (_write_gltf if draft.suffix == ".glb" else _write_fbx)(stage, draft, is_posed)
        except RuntimeError as error:
            reason = str(error).strip().rpartition("\n")[2]
            raise SrnfError(f"Blender's exporter could not write '{path}': {reason}") from error


def _write_gltf(_stage: Stage, path: Path, is_posed: bool) -> None:
    exporter: Versioned = bpy.ops.export_scene.gltf
    has_slots = "export_merge_animation" in exporter.get_rna_type().properties
    exporter(
        filepath=str(path),
        export_format="GLB",
        use_active_scene=True,
        export_animation_mode="ACTIONS",
        export_anim_single_armature=False,
        export_force_sampling=False,
        export_rest_position_armature=not is_posed,
        export_current_frame=True,
        **({"export_merge_animation": "NLA_TRACK"} if has_slots else {}),
    )


def _write_fbx(stage: Stage, path: Path, is_posed: bool) -> None:
    _simplify_materials(stage, path.parent)
    play_tracks(stage, from_the_start=is_posed)
    # Unreal takes an armature of any other name for one more bone.
    if stage.top.type == "ARMATURE":
        stage.take_name(stage.top, "Armature")
    bpy.ops.export_scene.fbx(
        filepath=str(path),
        apply_scale_options="FBX_SCALE_ALL",
        use_mesh_modifiers=False,
        mesh_smooth_type="FACE",
        add_leaf_bones=False,
        bake_anim_use_all_actions=False,
        bake_anim_simplify_factor=0,
        path_mode="COPY",
        embed_textures=True,
    )


def _simplify_materials(stage: Stage, folder: Path) -> None:
    """FBX knows only an image that is linked straight to a Principled BSDF, and tells images apart by their paths."""
    copies: dict[Material, Material] = {}
    files: dict[Image, Image] = {}
    for slot in (slot for piece in stage.pieces for slot in piece.material_slots if slot.material):
        original = slot.material
        if original not in copies:
            copies[original] = copy = original.copy()
            stage.take_name(copy, original.name)
            colours = materials.colour_image(copy)
            shader = materials.principled_of(copy)
            tree: Versioned = copy.node_tree
            if colours:
                texture = tree.nodes.new("ShaderNodeTexImage")
                texture.image = colours
                tree.links.new(texture.outputs["Color"], shader.inputs["Base Color"])
            for node in (node for node in tree.nodes if node.type == "TEX_IMAGE" and node.image):
                if node.image not in files:
                    files[node.image] = _as_file(node.image, folder / str(len(files)))
                node.image = files[node.image]
        slot.material = copies[original]


def _as_file(image: Versioned, folder: Path) -> Image:
    """An image that lives only in the .blend, as a new one that has a file."""
    if not (image.packed_file or image.source == "GENERATED"):
        return image  # type: ignore[no-any-return]
    folder.mkdir()
    data = image.packed_file.data if image.packed_file else b""
    is_jpeg = data.startswith(b"\xff\xd8")
    path = folder / f"{bpy.path.clean_name(image.name)}_{folder.name}.{'jpg' if is_jpeg else 'png'}"
    if is_jpeg or data.startswith(b"\x89PNG"):
        path.write_bytes(data)
    else:
        copy = bpy.data.images.new("Staged", image.size[0], image.size[1], alpha=True)
        copy.pixels = image.pixels[:]
        copy.save(filepath=str(path))
    return bpy.data.images.load(str(path))
