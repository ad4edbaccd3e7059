"""Copies of materials that pass to a neighbour's colours, and fade, as a morph goes on."""

import bpy
import numpy as np
from bpy.types import Material, Object

from ....srnf_core.support.types import Floats
from .. import curves
from ..objects import custom_properties, mesh_of
from ..reading import arrays
from ..rna import Versioned

_ORIGINAL, _MIXED = "srnf_original", "srnf_mixed"
_SIDES = {-1: "before", 1: "after"}


def original_of(material: Material | None) -> Material | None:
    return (
        custom_properties(material).get(_ORIGINAL) if material and _MIXED in custom_properties(material) else material
    )


def _has_nodes(material: Material) -> bool:
    return bool(material.node_tree and (bpy.app.version >= (5, 0) or material.use_nodes))


def _surface_inputs(material: Material) -> list[Versioned]:
    """One for each renderer that has an output of its own."""
    tree: Versioned = material.node_tree
    outputs = dict.fromkeys(filter(None, map(tree.get_output_node, ("CYCLES", "EEVEE"))))
    return [output.inputs["Surface"] for output in outputs]


def can_mix(material: Material | None) -> bool:
    return not (material and _has_nodes(material)) or any(socket.links for socket in _surface_inputs(material))


class Mixer:
    """Dresses the pieces of one actor. `progress` is the path, on `controller`, of the number that counts knots."""

    def __init__(self, controller: Object, progress: str, knot: int) -> None:
        self._controller, self._progress, self._knot = controller, progress, knot
        self._made: dict[Material | None, Material] = {}

    def dress(self, piece: Object, looks: dict[int, tuple[Floats, Floats]]) -> None:
        """The mesh must be the piece's alone. Slots stay linked as they are, or FBX would drop the keys' animation."""
        mesh = mesh_of(piece)
        for side, (colours, solid_until) in looks.items():
            # As vectors, which no exporter takes for the mesh's own vertex colours.
            painted: Versioned = mesh.attributes.new(f"srnf_colour_{_SIDES[side]}", "FLOAT_VECTOR", "CORNER")
            painted.data.foreach_set("vector", colours.astype(np.float32).ravel())
            solid: Versioned = mesh.attributes.new(f"srnf_solid_{_SIDES[side]}", "FLOAT", "FACE")
            solid.data.foreach_set("value", solid_until.astype(np.float32))
        if not piece.material_slots:
            mesh.materials.append(None)
        for slot in piece.material_slots:
            if can_mix(original := slot.material):
                if original not in self._made:
                    self._made[original] = self._mixed(original, list(looks))
                slot.material = self._made[original]

    def _mixed(self, original: Material | None, sides: list[int]) -> Material:
        material = original.copy() if original else bpy.data.materials.new("Plain")
        material.name, material.use_fake_user = f"{original.name if original else 'Plain'} Morph", False
        material[_MIXED] = True
        if original:
            material[_ORIGINAL] = original
        if not (original and _has_nodes(original)):
            _give_nodes(material)
        for socket in _surface_inputs(material):
            for side in sides if socket.links else ():
                self._mix_towards(material.node_tree, socket, side)
        return material

    def _mix_towards(self, tree: Versioned, surface: Versioned, side: int) -> None:
        corner, made = surface.node.location.copy(), list[Versioned]()

        def node(kind: str, *inputs: Versioned, **fields: Versioned) -> Versioned:
            new = tree.nodes.new(f"ShaderNode{kind}")
            new.location = corner.x - 400 + 200 * (len(made) // 3), corner.y - 650 + 350 * side - 220 * (len(made) % 3)
            made.append(new)
            for name, value in fields.items():
                setattr(new, name, value)
            for socket, value in zip(new.inputs, inputs, strict=False):
                if isinstance(value, float):
                    socket.default_value = value
                else:
                    tree.links.new(value, socket)
            return new.outputs["Fac" if kind == "Attribute" and "solid" in new.attribute_name else 0]

        away = node("Value", label=f"Towards the shape {_SIDES[side]}")
        knots = sorted([self._knot, self._knot + side])
        curves.add_linear_keyframes(
            curves.add_driver(away, "default_value", self._controller, self._progress), knots, [0, 1][::side]
        )
        colour = node("BsdfDiffuse", node("Attribute", attribute_name=f"srnf_colour_{_SIDES[side]}"))
        mixed = node("MixShader", away, surface.links[0].from_socket, colour)
        fade = node("MapRange", away, node("Attribute", attribute_name=f"srnf_solid_{_SIDES[side]}"), 1.0)
        # A half-faded layer would shade the skin just under it, so all rays but the camera's soon pass through.
        haste = node("MapRange", node("LightPath"), 0.0, 1.0, 8.0, 1.0)
        fade = node("Math", fade, haste, operation="MULTIPLY", use_clamp=True)
        tree.links.new(node("MixShader", fade, mixed, node("BsdfTransparent")), surface)


def _give_nodes(material: Material) -> None:
    """That look as a material without nodes does."""
    if bpy.app.version < (5, 0):
        material.use_nodes = True
    tree: Versioned = material.node_tree
    tree.nodes.clear()
    shader, output = tree.nodes.new("ShaderNodeBsdfPrincipled"), tree.nodes.new("ShaderNodeOutputMaterial")
    shader.inputs["Base Color"].default_value = (*np.array(material.diffuse_color)[:3], 1)
    shader.inputs["Metallic"].default_value, shader.inputs["Roughness"].default_value = (
        material.metallic,
        material.roughness,
    )
    output.location.x = 300
    tree.links.new(shader.outputs[0], output.inputs["Surface"])


def mixed_on(piece: Object) -> set[Material]:
    return {
        slot.material for slot in piece.material_slots if slot.material and _MIXED in custom_properties(slot.material)
    }


def _painted(mesh: bpy.types.Mesh) -> list[str]:
    names = (f"srnf_{kind}_{side}" for kind in ("colour", "solid") for side in _SIDES.values())
    return [name for name in names if name in mesh.attributes]


def wear_originals(piece: Object) -> None:
    """Undo `Mixer.dress`. The mesh must be the piece's alone."""
    for slot in piece.material_slots:
        slot.material = original_of(slot.material)
    for name in _painted(mesh_of(piece)):
        mesh_of(piece).attributes.remove(mesh_of(piece).attributes[name])


def wear_like(copy: Object, piece: Object) -> None:
    """Dress the piece again as its copy in the bin is, in each slot that still has the same material."""
    mesh = mesh_of(piece)
    if not piece.material_slots:
        mesh.materials.append(None)
    for stored, slot in zip(copy.material_slots, piece.material_slots, strict=False):
        if slot.material == original_of(stored.material):
            slot.material = stored.material
    for name in _painted(mesh_of(copy)):
        layer: Versioned = mesh_of(copy).attributes[name]
        field, width = ("value", 1) if layer.data_type == "FLOAT" else ("vector", 3)
        twin: Versioned = mesh.attributes.new(name, layer.data_type, layer.domain)
        twin.data.foreach_set(field, arrays.read_property(layer.data, field, np.float32, width).ravel())
