"""The object of a melt. Its mesh holds all the frames, and a Geometry Nodes modifier lets one through."""

from collections.abc import Generator, Sequence

import bpy
import numpy as np
from bpy.types import Material, Mesh, NodeTree, Object

from ....srnf_core.support.types import Array
from ....srnf_core.worker.exchange import Shelf
from .. import curves
from ..objects import visible_collection_of
from ..results import records
from ..rna import Versioned
from . import arrivals, dissolve, materials
from .finishes import Finish
from .nodes import Builder

_FRAME = "srnf_frame"
_COLOUR = "srnf_colour"
_FINISH = "srnf_finish"  # the roughness, the metalness and the glow, as a colour


def is_melt(obj: Object) -> bool:
    """Return whether `add` made it."""
    return obj.type == "MESH" and _FRAME in obj.data.attributes  # type: ignore[union-attr]


def add(
    name: str, frames: Sequence[Shelf], finishes: Sequence[Finish], controller: Object
) -> Generator[None, None, Object]:
    """Add the object under a morph's empty. Each frame has the fields of a `Molten`, in world space."""
    points, quads, looks = [], [], []
    count = 0
    for vertices, corners, shares, faces, weights in frames:
        first, last = (finish.at(*where) for finish, *where in zip(finishes, faces, weights, strict=True))
        # By the roots, or black would seem to give way to any colour at once.
        first, last = np.sqrt(np.clip([first, last], 0, 1))
        looks.append(((first + shares[:, None] * (last - first)) ** 2).astype(np.float32))
        points.append(vertices.astype(np.float32))
        quads.append(corners.astype(np.int32) + count)
        count += len(vertices)
        yield

    mesh = _new_mesh(name, np.concatenate(points), np.concatenate(quads))
    numbers = np.repeat(np.arange(1, len(frames) + 1, dtype=np.int32), list(map(len, points)))
    _add_layer(mesh, _FRAME, "INT", "value", numbers)
    for layer, values in zip((_COLOUR, _FINISH), np.split(np.concatenate(looks), 2, axis=1), strict=True):
        _add_layer(mesh, layer, "BYTE_COLOR", "color", np.pad(values, ((0, 0), (0, 1)), constant_values=1))
    mesh.materials.append(_material(name, finishes, controller))

    obj = bpy.data.objects.new(name, mesh)
    visible_collection_of(controller).objects.link(obj)
    obj.parent = controller
    records.mark_added(obj, "morph")
    modifier: Versioned = obj.modifiers.new("Melt", "NODES")
    modifier.node_group = _player(controller, len(frames) + 1)
    return obj


def _new_mesh(name: str, points: Array, quads: Array) -> Mesh:
    mesh = bpy.data.meshes.new(name)
    mesh.vertices.add(len(points))
    mesh.loops.add(quads.size)
    mesh.polygons.add(len(quads))
    mesh.vertices.foreach_set("co", points.ravel())
    mesh.loops.foreach_set("vertex_index", quads.ravel())
    mesh.polygons.foreach_set("loop_start", np.arange(0, quads.size, 4, dtype=np.int32))
    mesh.update(calc_edges=True)
    for layer in [layer.name for layer in mesh.attributes if layer.name.startswith((".select", "sharp"))]:
        mesh.attributes.remove(mesh.attributes[layer])
    return mesh


def _add_layer(mesh: Versioned, name: str, data_type: str, field: str, values: Array) -> None:
    mesh.attributes.new(name, data_type, "POINT").data.foreach_set(field, values.ravel())


def _player(controller: Object, steps: int) -> NodeTree:
    tree = dissolve.new_tree("Melt", "GeometryNodeTree")
    build = Builder(tree)
    for direction in ("INPUT", "OUTPUT"):
        tree.interface.new_socket("Geometry", in_out=direction, socket_type="NodeSocketGeometry")
    frame = build.node("Value", label="Frame of the melt").outputs[0]
    driver = curves.add_driver(frame, "default_value", controller, arrivals.PROGRESS_PATH)
    curves.add_linear_keyframes(driver, [0, 1], [0, steps])
    numbers = build.node("GeometryNodeInputNamedAttribute", _FRAME, data_type="FLOAT").outputs[0]
    is_shown = build.math("COMPARE", numbers, build.math("ROUND", frame), 0.1)
    surface = build.node("GeometryNodeSeparateGeometry", build.node("NodeGroupInput").outputs[0], is_shown).outputs[0]
    # Alembic takes only colours that lie on corners.
    colours = build.node("GeometryNodeInputNamedAttribute", _COLOUR, data_type="FLOAT_COLOR").outputs[0]
    store = build.node("GeometryNodeStoreNamedAttribute", surface, data_type="BYTE_COLOR", domain="CORNER")
    store.inputs["Name"].default_value = "Colour"
    tree.links.new(colours, store.inputs["Value"])
    build.node("NodeGroupOutput", store.outputs[0])
    return tree  # type: ignore[no-any-return]


def _material(name: str, finishes: Sequence[Finish], controller: Object) -> Material:
    material = materials.new_material(name)
    shader = materials.principled_of(material)
    tree: Versioned = material.node_tree
    build = Builder(tree)
    colour = build.node("Attribute", attribute_name=_COLOUR).outputs["Color"]
    roughness, metalness, glow = build.node(
        "SeparateXYZ", build.node("Attribute", attribute_name=_FINISH).outputs["Vector"]
    ).outputs
    for socket, values in (("Base Color", colour), ("Roughness", roughness), ("Metallic", metalness)):
        tree.links.new(values, shader.inputs[socket])
    mix = build.node("MixShader", glow, shader.outputs[0], build.node("Emission", colour).outputs[0])
    tree.links.new(mix.outputs[0], tree.get_output_node("ALL").inputs["Surface"])
    for channel, ends in enumerate(np.transpose([finish.solid_colour for finish in finishes])):
        driver = curves.add_driver(material, "diffuse_color", controller, arrivals.PROGRESS_PATH, index=channel)
        curves.add_linear_keyframes(driver, [0, 1], ends)
    return material
