"""Copies of materials that dissolve as a morph goes on. Each keeps all of its own nodes."""

from collections.abc import Iterator

import bpy
import numpy as np
from bpy.types import ID, Material, Object

from ....srnf_core.support.types import Floats
from .. import curves
from ..objects import custom_properties, mesh_of
from ..reading import arrays
from ..rna import Versioned
from . import dissolve

_ORIGINAL = "srnf_original"
_MIXED = "srnf_mixed"
_OF_VERSION_1 = "srnf_colour_before", "srnf_colour_after", "srnf_solid_before", "srnf_solid_after"
_ATTRIBUTES = dissolve.ATTRIBUTE, dissolve.ARRIVALS, *_OF_VERSION_1


def _is_mixed(material: Material | None) -> bool:
    return material is not None and _MIXED in custom_properties(material)


def original_of(material: Material | None) -> Material | None:
    """Return the artist's material that this is a morph's copy of, or the material itself."""
    return custom_properties(material).get(_ORIGINAL) if material and _is_mixed(material) else material


def _has_nodes(material: Material) -> bool:
    return bool(material.node_tree and (bpy.app.version >= (5, 0) or material.use_nodes))


def can_mix(material: Material | None) -> bool:
    """Return whether it can dissolve. A volume with no surface cannot."""
    if not (material and _has_nodes(material)):
        return True
    outputs = filter(None, map(material.node_tree.get_output_node, dissolve.ENGINES))  # type: ignore[arg-type, attr-defined]
    return not any(output.inputs["Volume"].links and not output.inputs["Surface"].links for output in outputs)


class Mixer:
    """Dresses the pieces of one actor. Its parameters are those of `dissolve.new_group`."""

    def __init__(
        self, controller: Object, progress_path: str, knot: int, size: float, front_width: float | None
    ) -> None:
        self._progress = controller, progress_path
        self._knot = knot
        self._size = size
        self._front_width = front_width
        self._group: bpy.types.NodeTree | None = None
        self._made: dict[Material | None, Material] = {}

    def dress(self, piece: Object, values: Floats, arrivals: Floats | None) -> None:
        """Give a piece with a mesh of its own dissolving materials, and the (n, 3) and (n,) values that those read."""
        mesh = mesh_of(piece)
        # As vectors, which no exporter takes for the mesh's own vertex colours.
        attribute: Versioned = mesh.attributes.new(dissolve.ATTRIBUTE, "FLOAT_VECTOR", "POINT")
        attribute.data.foreach_set("vector", values.astype(np.float32).ravel())
        if arrivals is not None:
            attribute = mesh.attributes.new(dissolve.ARRIVALS, "FLOAT", "POINT")
            attribute.data.foreach_set("value", arrivals.astype(np.float32))
        if not piece.material_slots:
            mesh.materials.append(None)
        # Slots stay linked as they are, or FBX would drop the keys' animation.
        for slot in piece.material_slots:
            original = slot.material
            if can_mix(original):
                if original not in self._made:
                    self._made[original] = self._dissolving_copy(original)
                slot.material = self._made[original]

    def _dissolving_copy(self, original: Material | None) -> Material:
        material = original.copy() if original else bpy.data.materials.new("Plain")
        material.name = f"{original.name if original else 'Plain'} Morph"
        material.use_fake_user = False
        material[_MIXED] = True
        if original:
            material[_ORIGINAL] = original
        if not (original and _has_nodes(original)):
            _give_nodes(material)
        material.use_transparent_shadow = True
        self._group = self._group or dissolve.new_group(*self._progress, self._knot, self._size, self._front_width)
        _insert_dissolve(material.node_tree, self._group)
        self._fade_in_solid_mode(material)
        return material

    def _fade_in_solid_mode(self, material: Versioned) -> None:
        """The viewport's Solid mode reads no nodes, but only this colour."""
        alpha = material.diffuse_color[3]
        driver = curves.add_driver(material, "diffuse_color", *self._progress, index=3)
        curves.add_linear_keyframes(driver, self._knot + np.array([-1, -0.5, 0.5, 1]), [0, alpha, alpha, 0])


def _insert_dissolve(tree: Versioned, group: bpy.types.NodeTree) -> None:
    """Give each engine an output of its own, which shows what that engine showed, as far as the group lets it."""
    old_outputs = [tree.get_output_node(engine) for engine in dissolve.ENGINES]
    left = max((node.location.x for node in tree.nodes), default=0)

    def add(kind: str, column: int, row: float) -> Versioned:
        node = tree.nodes.new(f"ShaderNode{kind}")
        node.location = left + 200 * column, 300 - 200 * row
        return node

    opacities = add("Group", 0, 2)
    opacities.node_tree = group
    transparent = add("BsdfTransparent", 0, 3)
    for row, (engine, old) in enumerate(zip(dissolve.ENGINES, old_outputs, strict=True)):
        mix = add("MixShader", 1, row)
        output = add("OutputMaterial", 2, row)
        output.target = engine
        for socket in old.inputs if old else ():
            for link in socket.links:
                tree.links.new(
                    link.from_socket, mix.inputs[2] if socket.name == "Surface" else output.inputs[socket.name]
                )
        tree.links.new(opacities.outputs[engine], mix.inputs[0])
        tree.links.new(transparent.outputs[0], mix.inputs[1])
        tree.links.new(mix.outputs[0], output.inputs["Surface"])
    for old in set(filter(None, old_outputs)):
        tree.nodes.remove(old)
    output.is_active_output = True


def _give_nodes(material: Material) -> None:
    """Make nodes that look as the material did without them."""
    if bpy.app.version < (5, 0):
        material.use_nodes = True
    tree: Versioned = material.node_tree
    tree.nodes.clear()
    shader = tree.nodes.new("ShaderNodeBsdfPrincipled")
    shader.inputs["Base Color"].default_value = (*np.array(material.diffuse_color)[:3], 1)
    shader.inputs["Metallic"].default_value = material.metallic
    shader.inputs["Roughness"].default_value = material.roughness
    output = tree.nodes.new("ShaderNodeOutputMaterial")
    output.location.x = 300
    tree.links.new(shader.outputs[0], output.inputs["Surface"])


def new_material(name: str) -> Material:
    """Make a material that belongs to a morph, and goes to the bin with it."""
    material = bpy.data.materials.new(name)
    material[_MIXED] = True
    return material


def shaders_of(material: Material | None) -> list[Versioned]:
    """Return the nodes whose first input is a colour that the material shows."""
    if not (material and _has_nodes(material)):
        return []
    tree: Versioned = material.node_tree
    kinds = "BSDF_PRINCIPLED", "BSDF_DIFFUSE", "EMISSION"
    shaders = [node for node in tree.nodes if node.type in kinds and node.outputs[0].links]
    return sorted(shaders, key=lambda node: kinds.index(node.type))


def principled_of(material: Material) -> Versioned:
    """Return the material's Principled BSDF. One that has none gets new nodes."""
    if not (_has_nodes(material) and any(node.type == "BSDF_PRINCIPLED" for node in material.node_tree.nodes)):
        _give_nodes(material)
    return next(node for node in material.node_tree.nodes if node.type == "BSDF_PRINCIPLED")


def colour_image(material: Material | None) -> bpy.types.Image | None:
    """Return the image that gives a material its colour, through whatever nodes lie between."""
    sockets = [node.inputs[0] for node in shaders_of(material)]
    for socket in sockets:  # breadth first, so the list grows meanwhile
        for node in (link.from_node for link in socket.links):
            if node.type == "TEX_IMAGE" and node.image:
                return node.image  # type: ignore[no-any-return]
            sockets += node.inputs
    return None


def made_for(piece: Object) -> Iterator[ID]:
    """Yield the materials that a morph gave a piece, and its node groups."""
    modifiers = (getattr(modifier, "node_group", None) for modifier in piece.modifiers)
    yield from filter(dissolve.is_ours, filter(None, modifiers))
    for material in filter(_is_mixed, (slot.material for slot in piece.material_slots)):
        yield material
        groups = filter(None, (getattr(node, "node_tree", None) for node in material.node_tree.nodes))
        yield from filter(dissolve.is_ours, groups)


def _attributes_on(piece: Object) -> list[str]:
    return [name for name in _ATTRIBUTES if name in mesh_of(piece).attributes]


def wear_originals(piece: Object) -> None:
    """Undo `Mixer.dress`. The mesh must be the piece's alone."""
    for slot in piece.material_slots:
        slot.material = original_of(slot.material)
    for name in _attributes_on(piece):
        mesh_of(piece).attributes.remove(mesh_of(piece).attributes[name])


def wear_like(copy: Object, piece: Object) -> None:
    """Dress the piece again as its copy in the bin is, in each slot that still has the same material."""
    mesh = mesh_of(piece)
    if not piece.material_slots:
        mesh.materials.append(None)
    for stored, slot in zip(copy.material_slots, piece.material_slots, strict=False):
        if slot.material == original_of(stored.material):
            slot.material = stored.material
    for name in _attributes_on(copy):
        layer: Versioned = mesh_of(copy).attributes[name]
        field, width = ("value", 1) if layer.data_type == "FLOAT" else ("vector", 3)
        twin: Versioned = mesh.attributes.new(name, layer.data_type, layer.domain)
        twin.data.foreach_set(field, arrays.read_property(layer.data, field, np.float32, width).ravel())
