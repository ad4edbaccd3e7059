"""A scan's colours and finer shape, baked by Cycles to the UVs of a mesh that is wrapped onto it."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import bmesh
import bpy
import numpy as np
from bpy.types import ID, Image, Material, Mesh, Object, Scene
from mathutils import Matrix, Vector

from ....srnf_core.support.types import Flags, Floats, Ints
from ....srnf_core.wrapping.textures import fill_holes
from ..objects import mesh_of
from ..reading import arrays
from ..reading.figures import transformed
from ..rna import Versioned
from . import materials

_ON_THE_SCAN = 0.05  # share of its corners, from which an island of faces is baked
_REACH = 0.012  # of the mesh's size: how far on either side of it the scan is sought
_MARGIN = 1 / 128  # of the image's width
_FLAT = 0.5, 0.5, 1.0, 1.0


class _Island(NamedTuple):
    """The faces of one material within one square of the UV plane. They get images of their own."""

    slot: int
    tile: tuple[int, int]
    faces: Ints
    baked: Ints  # those of them that touch the scan


def can_bake() -> bool:
    """Return whether the Cycles add-on is on."""
    return "cycles" in bpy.context.preferences.addons


def bake_scan(
    copy: Object, points: Floats, on_the_scan: Flags, scan: Sequence[Object], size: int
) -> Generator[None, None, None]:
    """Give a wrapped piece materials with the scan's colours and a normal map, in packed images.

    Parameters
    ----------
    copy : the piece, with UVs and a mesh of its own.
    points, on_the_scan : (n, 3) its vertices in the world, and (n,) which of them lie on the scan.
    scan : the scan's pieces.
    size : the width of each image, in pixels.
    """
    islands = _islands(mesh_of(copy), on_the_scan)
    if not islands:
        return
    with _studio() as (studio, temporary):
        sources = [_stand_in(piece, temporary) for piece in scan]
        receiver = _receiver(copy, points, islands, temporary)
        for obj in (*sources, receiver):
            studio.collection.objects.link(obj)
        kinds = {"Normal": "NORMAL"}
        if used := [material for source in sources for material in mesh_of(source).materials if material]:
            kinds["Colour"] = "EMIT" if all(map(_is_unlit, used)) else "DIFFUSE"
        images: list[dict[str, Image]] = [{} for _ in islands]
        for name, kind in kinds.items():
            for island_images, material in zip(images, mesh_of(receiver).materials, strict=True):
                island_images[name] = _new_image(f"{copy.name} {name}", size, is_data=kind == "NORMAL")
                material.node_tree.nodes.active.image = island_images[name]  # type: ignore[attr-defined]
            _bake(studio, sources, receiver, kind, size, _REACH * float(np.ptp(points, axis=0).max()))
            yield
    for island, island_images in zip(islands, images, strict=True):
        _finish(island_images)
        _wear(copy, island, island_images)


@contextmanager
def _studio() -> Iterator[tuple[Scene, list[ID]]]:
    """A scene of our own, and a list for whatever must be deleted with it."""
    scene: Versioned = bpy.data.scenes.new("Baking")
    temporary: list[ID] = [scene]
    try:
        scene.render.engine = "CYCLES"
        scene.cycles.samples = 1
        scene.cycles.use_denoising = False
        yield scene, temporary
    finally:
        bpy.data.batch_remove(temporary)


def _rendered_uvs(mesh: Mesh) -> Versioned:
    return next(layer for layer in mesh.uv_layers if layer.active_render)


def _islands(mesh: Mesh, on_the_scan: Flags) -> list[_Island]:
    starts = arrays.read_property(mesh.polygons, "loop_start", np.int32)
    sizes = arrays.read_property(mesh.polygons, "loop_total", np.int32)
    uvs = arrays.read_property(_rendered_uvs(mesh).uv, "vector", np.float32, 2)
    tiles = np.floor(np.add.reduceat(uvs, starts) / sizes[:, None]).astype(int)
    shares = (
        np.add.reduceat(1.0 * on_the_scan[arrays.read_property(mesh.loops, "vertex_index", np.int32)], starts) / sizes
    )
    slots = arrays.read_property(mesh.polygons, "material_index", np.int32)
    keys, labels = np.unique(np.column_stack([slots, tiles]), axis=0, return_inverse=True)
    islands = []
    for number, (slot, u, v) in enumerate(keys.tolist()):
        faces = np.flatnonzero(labels == number)
        if shares[faces].mean() > _ON_THE_SCAN:
            islands.append(_Island(slot, (u, v), faces, faces[shares[faces] > 0]))
    return islands


def _stand_in(piece: Object, temporary: list[ID]) -> Object:
    """A scan's piece as it is drawn. One with vertex colours and no material gets one that shows them."""
    with arrays.visible([piece]) as (shown,):
        evaluated = arrays.evaluated(shown)
        graph = bpy.context.evaluated_depsgraph_get()
        mesh = bpy.data.meshes.new_from_object(evaluated, preserve_all_data_layers=True, depsgraph=graph)
        world = evaluated.matrix_world.copy()
    obj = bpy.data.objects.new("Scan", mesh)
    obj.matrix_basis = world
    temporary += [obj, mesh]
    for number, slot in enumerate(piece.material_slots[: len(mesh.materials)]):
        mesh.materials[number] = materials.original_of(slot.material)
    if mesh.color_attributes and not any(mesh.materials):
        material = bpy.data.materials.new("Vertex Colours")
        temporary.append(material)
        shader = materials.principled_of(material)
        shader.id_data.links.new(
            shader.id_data.nodes.new("ShaderNodeVertexColor").outputs[0], shader.inputs["Base Color"]
        )
        mesh.materials.clear()
        mesh.materials.append(material)
    return obj


def _is_unlit(material: Material) -> bool:
    """Photogrammetry often comes as pure emission."""
    kinds = {node.type for node in material.node_tree.nodes} if material.node_tree else set()
    return "EMISSION" in kinds and not kinds & {"BSDF_PRINCIPLED", "BSDF_DIFFUSE"}


def _receiver(copy: Object, points: Floats, islands: list[_Island], temporary: list[ID]) -> Object:
    """The islands alone, in the world, each with a material of its own and its UVs in the unit square."""
    mesh = bpy.data.meshes.new("Receiver")
    obj = bpy.data.objects.new("Receiver", mesh)
    obj.matrix_basis = Matrix(arrays.world_matrix(copy).tolist())
    temporary += [obj, mesh]
    local = transformed(np.linalg.inv(np.array(obj.matrix_basis)), points)
    editable = bmesh.new()
    editable.from_mesh(mesh_of(copy))
    for vertex, point in zip(editable.verts, local.tolist(), strict=True):
        vertex.co = point
    faces = list(editable.faces)
    uvs = editable.loops.layers.uv.get(_rendered_uvs(mesh_of(copy)).name)
    unused = set(faces)
    for number, island in enumerate(islands):
        material = bpy.data.materials.new("Receiver")
        temporary.append(material)
        nodes = materials.principled_of(material).id_data.nodes
        nodes.active = nodes.new("ShaderNodeTexImage")
        mesh.materials.append(material)
        for face in (faces[index] for index in island.baked):
            face.material_index = number
            unused.remove(face)
            for loop in face.loops:
                loop[uvs].uv -= Vector(island.tile)
    bmesh.ops.delete(editable, geom=list(unused), context="FACES")
    editable.to_mesh(mesh)
    mesh.uv_layers.active = mesh.uv_layers[_rendered_uvs(mesh_of(copy)).name]
    editable.free()
    return obj


def _new_image(name: str, size: int, *, is_data: bool) -> Image:
    image: Versioned = bpy.data.images.new(name, size, size, alpha=not is_data, is_data=is_data)
    image.generated_color = _FLAT if is_data else (0, 0, 0, 0)
    return image  # type: ignore[no-any-return]


def _bake(studio: Scene, sources: list[Object], receiver: Object, kind: str, size: int, reach: float) -> None:
    scale = float(np.cbrt(abs(receiver.matrix_basis.determinant())))
    selection = [*sources, receiver]
    context = {"scene": studio, "view_layer": studio.view_layers[0], "active_object": receiver, "object": receiver}
    with bpy.context.temp_override(**context, selected_objects=selection):  # type: ignore[arg-type]
        bpy.ops.object.bake(
            type=kind,  # type: ignore[arg-type]
            pass_filter={"COLOR"},
            use_selected_to_active=True,
            cage_extrusion=reach / scale,
            max_ray_distance=2 * reach,
            margin=max(int(_MARGIN * size), 2),
            margin_type="EXTEND",
            use_clear=False,
        )


def _finish(images: dict[str, Image]) -> None:
    """Give what the scan lacks the colours around it, and pack the images."""
    if colour := images.get("Colour"):
        pixels = np.empty((*colour.size, 4), np.float32)  # type: ignore[misc]
        colour.pixels.foreach_get(pixels.ravel())  # type: ignore[attr-defined]
        colour.pixels.foreach_set(fill_holes(pixels).ravel())  # type: ignore[attr-defined]
    for image in images.values():
        image.pack()


def _wear(copy: Object, island: _Island, images: dict[str, Image]) -> None:
    """Give an island a copy of its material, which shows the images."""
    mesh = mesh_of(copy)
    original = copy.material_slots[island.slot].material if island.slot < len(copy.material_slots) else None
    material = original.copy() if original else bpy.data.materials.new("Scan")
    material.name = f"{original.name if original else copy.name} Scanned"
    shader = materials.principled_of(material)
    tree = shader.id_data
    for row, (name, image) in enumerate(images.items()):
        texture = tree.nodes.new("ShaderNodeTexImage")
        texture.image = image
        texture.location = shader.location.x - 550, shader.location.y - 300 * (1 - row)
        output = texture.outputs["Color"]
        if name == "Normal":
            normal_map = tree.nodes.new("ShaderNodeNormalMap")
            normal_map.location = shader.location.x - 220, texture.location.y
            tree.links.new(output, normal_map.inputs["Color"])
            output = normal_map.outputs[0]
        tree.links.new(output, shader.inputs["Normal" if name == "Normal" else "Base Color"])
    if not mesh.materials:
        mesh.materials.append(None)
    mesh.materials.append(material)
    slots = arrays.read_property(mesh.polygons, "material_index", np.int32)
    slots[island.faces] = len(mesh.materials) - 1
    mesh.polygons.foreach_set("material_index", slots.astype(np.int32))
