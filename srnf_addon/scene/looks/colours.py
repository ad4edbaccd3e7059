"""A character's colours, as Cycles bakes them under an even white sky. Any material counts as Blender shows it."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import cast

import bmesh
import bpy
import numpy as np
from bpy.types import ID, Mesh, Object, Scene
from mathutils import Matrix

from ....srnf_core.geometry.measures import face_areas
from ....srnf_core.support.types import Floats
from ....srnf_core.worker.jobs.morph import Paint
from ..characters import Character
from ..objects import copy_properties, mesh_of
from ..reading import arrays
from ..reading.figures import Layout, transformed
from ..rna import Versioned
from .materials import original_of

_SAMPLES, _RAYS = 8000, 2  # triangles of a character, and rays at each corner
_HALVINGS = 7
_APART = 5  # pieces. Each bake has a fixed cost, so the smaller ones share an object
_PLAIN = 0.8  # what Blender draws with no material
_SOLID = 0.5  # the alpha below which a sample shows nothing
_BAKED = "srnf_baked"


def can_bake() -> bool:
    return "cycles" in bpy.context.preferences.addons


@contextmanager
def _studio() -> Iterator[tuple[Scene, list[ID]]]:
    """A scene of our own, and a list for whatever must go with it."""
    scene: Versioned = bpy.data.scenes.new("Colours")
    scene.world = bpy.data.worlds.new("Sky")
    made: list[ID] = [scene, scene.world]
    try:
        scene.world.color, scene.render.film_transparent = (1, 1, 1), True
        if scene.world.node_tree:
            scene.world.node_tree.nodes.clear()
            sky, output = (
                scene.world.node_tree.nodes.new(f"ShaderNode{kind}") for kind in ("Background", "OutputWorld")
            )
            sky.inputs[0].default_value = 1, 1, 1, 1
            scene.world.node_tree.links.new(sky.outputs[0], output.inputs[0])
        if can_bake():
            scene.render.engine, scene.cycles.samples, scene.cycles.use_denoising = "CYCLES", _RAYS, False
            scene.world.cycles.sampling_method, scene.cycles.use_adaptive_sampling = "NONE", False
        yield scene, made
    finally:
        bpy.data.batch_remove(made)


def paint_of(
    character: Character, layout: Layout, readers: Sequence[arrays.Reader] = ()
) -> Generator[None, None, Paint]:
    """`readers` are those that it was read by."""
    with _studio() as (scene, made):
        meshes, areas = list[Mesh](), []
        for number, (piece, points) in enumerate(
            zip(character.pieces, layout.split(layout.figure.points), strict=True)
        ):
            drawn = bool(readers) and (readers[number].rebuilt or piece.type != "MESH")
            with readers[number].posed() if drawn else nullcontext(piece) as shown:
                mesh = bpy.data.meshes.new_from_object(arrays.evaluated(shown) if drawn else piece)
            made.append(mesh)
            mesh.vertices.foreach_set(
                "co", transformed(np.linalg.inv(layout.matrices[number]), points).astype(np.float32).ravel()
            )
            meshes.append(mesh)
            areas.append(face_areas(points, arrays.read_property(mesh.loop_triangles, "vertices", np.int32, 3)).sum())
        longest, order = 2 * np.sqrt(sum(areas) / _SAMPLES), np.argsort(areas)[::-1].tolist()
        groups, parts = [[number] for number in order[:_APART]] + [order[_APART:]] * (len(order) > _APART), []
        for group in groups:
            first, matrix = character.pieces[group[0]], layout.matrices[group[0]]
            made.append(obj := bpy.data.objects.new("Colours", meshes[group[0]]))
            copy_properties(first, obj)
            obj.matrix_basis = Matrix(matrix.tolist())
            _fill(obj, [(character.pieces[each], meshes[each], layout.matrices[each]) for each in group], longest)
            centres, colours = _baked(scene, obj)
            parts.append((transformed(matrix, centres), colours))
            yield
    return Paint(*map(np.concatenate, zip(*parts, strict=True)))


def _fill(obj: Object, pieces: Sequence[tuple[Object, Mesh, Floats]], longest: float) -> None:
    """Its mesh becomes all of these, in triangles that are small enough to show a texture."""
    built, inward, materials = bmesh.new(), np.linalg.inv(pieces[0][2]), list[bpy.types.Material | None]()
    try:
        for piece, mesh, matrix in pieces:
            own = [original_of(slot.material) for slot in piece.material_slots] or [None]
            materials += [each for each in dict.fromkeys(own) if each not in materials]
            slots = np.minimum(arrays.read_property(mesh.polygons, "material_index", np.int32), len(own) - 1)
            mesh.polygons.foreach_set("material_index", np.array(list(map(materials.index, own)), np.int32)[slots])
            mesh.transform(Matrix((inward @ matrix).tolist()))
            built.from_mesh(mesh)
        longest /= np.cbrt(abs(np.linalg.det(pieces[0][2])))
        bmesh.ops.triangulate(built, faces=built.faces[:])
        for _ in range(_HALVINGS):
            if len(built.faces) > 2 * _SAMPLES or not (
                edges := [each for each in built.edges if each.calc_length() > longest]
            ):
                break
            bmesh.ops.subdivide_edges(built, edges=edges, cuts=1)
            bmesh.ops.triangulate(built, faces=[face for face in built.faces if len(face.verts) > 3])
        mesh_of(obj).materials.clear()
        for material in materials:
            mesh_of(obj).materials.append(material)
        built.to_mesh(mesh_of(obj))
    finally:
        built.free()


def _baked(scene: Scene, obj: Object) -> tuple[Floats, Floats]:
    """The centre and the colour of each triangle that shows."""
    mesh = mesh_of(obj)
    centres = arrays.read_property(mesh.polygons, "center", np.float32, 3)
    if not (can_bake() and len(centres) and any(mesh.materials)):
        plain = [each.diffuse_color[:3] if each else (_PLAIN,) * 3 for each in mesh.materials]  # type: ignore[index]
        return centres, np.array(plain, np.float32)[arrays.read_property(mesh.polygons, "material_index", np.int32)]
    colours, rendered = mesh.color_attributes, mesh.color_attributes.default_color_name
    colours.active_color_name = colours.new(_BAKED, "FLOAT_COLOR", "CORNER").name
    colours.default_color_name = rendered
    obj.visible_diffuse = obj.visible_glossy = obj.visible_shadow = obj.visible_transmission = False
    scene.collection.objects.link(obj)
    layer = scene.view_layers[0]
    with bpy.context.temp_override(
        scene=scene, view_layer=layer, active_object=obj, object=obj, selected_objects=[obj]
    ):
        bpy.ops.object.bake(type="COMBINED", target="VERTEX_COLORS")
    scene.collection.objects.unlink(obj)
    baked = (
        arrays.read_property(cast(Versioned, colours[_BAKED]).data, "color", np.float32, 4)
        .reshape(-1, 3, 4)
        .mean(axis=1)
    )
    shows = baked[:, 3] >= min(_SOLID, baked[:, 3].max())
    return centres[shows], np.nan_to_num(baked[shows, :3] / np.maximum(baked[shows, 3:], 1e-3))
