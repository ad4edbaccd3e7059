"""The node group that says where an actor of a morph is opaque.

Fading two layered solids by their alpha would show teeth through lips. So each ray draws one number, which is the same
at every surface along it, and sees either one character or the other, whole. A pixel's rays average to a dissolve of
two pictures, in which every texture is as sharp as it ever was.
"""

import bpy
from bpy.types import NodeSocket, NodeTree, Object

from .. import curves
from ..objects import custom_properties
from ..rna import Versioned

ATTRIBUTE = "srnf_dissolve"  # at each vertex: its haste towards the neighbour before and after, and 1 on the shell
ENGINES = "CYCLES", "EEVEE"  # the group has an output for each

_OURS = "srnf_dissolve"
_OVERLAP = 1.015  # both actors take a few of the rays, so that rounding leaves no hole between them


class _Builder:
    """Adds nodes to a tree, in columns from left to right."""

    def __init__(self, tree: Versioned) -> None:
        self.tree = tree

    def node(self, kind: str, *inputs: object, **settings: object) -> Versioned:
        count = len(self.tree.nodes)
        node = self.tree.nodes.new(kind if kind.startswith("Node") else f"ShaderNode{kind}")
        node.location = 220 * (count // 4), -260 * (count % 4)
        for name, value in settings.items():
            setattr(node, name, value)
        for socket, value in zip(node.inputs, inputs, strict=False):
            if isinstance(value, NodeSocket):
                self.tree.links.new(value, socket)
            else:
                socket.default_value = value
        return node

    def math(self, operation: str, *inputs: object, clamp: bool = False) -> NodeSocket:
        return self.node("Math", *inputs, operation=operation, use_clamp=clamp).outputs[0]  # type: ignore[no-any-return]

    def mix(self, share: NodeSocket, first: NodeSocket, second: NodeSocket) -> NodeSocket:
        return self.math("MULTIPLY_ADD", self.math("SUBTRACT", second, first), share, first)


def is_ours(group: NodeTree) -> bool:
    """Return whether `new_group` made it."""
    return _OURS in custom_properties(group)


def new_group(controller: Object, progress_path: str, knot: int) -> NodeTree:
    """Make the group for one actor. Its outputs are opacities.

    Parameters
    ----------
    controller, progress_path : the object and its property that says how far the morph has got, in knots.
    knot : the progress at which the actor is itself.
    """
    tree: Versioned = bpy.data.node_groups.new("Morph Dissolve", "ShaderNodeTree")  # type: ignore[arg-type]
    tree[_OURS] = True
    build = _Builder(tree)
    away = build.node("Value", label="Way to the next shape").outputs[0]
    driver = curves.add_driver(away, "default_value", controller, progress_path)
    curves.add_linear_keyframes(driver, [knot - 1, knot + 1], [-1, 1])
    attribute = build.node("Attribute", attribute_name=ATTRIBUTE).outputs["Vector"]
    haste_before, haste_after, on_the_shell = build.node("SeparateXYZ", attribute).outputs
    geometry = build.node("NewGeometry").outputs
    rays = build.node("LightPath").outputs

    is_leaving = build.math("GREATER_THAN", away, 0.0)
    # Geometry that a modifier makes may lack the attribute.
    haste = build.math("MAXIMUM", build.mix(is_leaving, haste_before, haste_after), 1.0)
    presence = build.math("SUBTRACT", 1.0, build.math("ABSOLUTE", away))
    coverage = build.math("MULTIPLY", presence, haste, clamp=True)
    # The actor that leaves takes the low numbers, and the one that comes takes the high ones.
    number = _ray_number(build)
    number = build.mix(is_leaving, build.math("SUBTRACT", 1.0, number), number)
    is_seen = build.math("LESS_THAN", number, build.math("MULTIPLY", coverage, _OVERLAP))

    # Light must reach one actor through the other, which may lie just over it. So a surface soon lets light pass that
    # comes from outside to a point within it, and casts its shadow by its far side.
    faint = build.math("POWER", coverage, 4.0)
    solid = build.math("MULTIPLY", coverage, 2.0, clamp=True)
    may_block = build.math("MAXIMUM", on_the_shell, rays["Is Singular Ray"])
    # Cycles follows a ray from the lit point, and EEVEE looks from the lamp.
    far_sides = build.math("SUBTRACT", 1.0, geometry["Backfacing"]), geometry["Backfacing"]
    opacities = []
    for engine, is_far_side in zip(ENGINES, far_sides, strict=True):
        tree.interface.new_socket(engine, in_out="OUTPUT", socket_type="NodeSocketFloat")
        for_light = build.mix(build.math("MULTIPLY", may_block, is_far_side), faint, solid)
        opacities.append(build.mix(rays["Is Camera Ray"], for_light, is_seen))
    build.node("NodeGroupOutput", *opacities)
    return tree  # type: ignore[no-any-return]


def _ray_number(build: _Builder) -> NodeSocket:
    """Where a camera ray crosses its pixel, from 0 to 1. Renderers spread that evenly, so the dissolve has no grain."""
    width = build.node("Value", label="Width of the render in pixels").outputs[0]
    driver = curves.add_driver(width, "default_value", bpy.context.scene, "").driver
    driver.variables.remove(driver.variables[0])
    for name, path in (("width", "render.resolution_x"), ("percentage", "render.resolution_percentage")):
        variable = driver.variables.new()
        variable.name = name
        variable.type = "CONTEXT_PROP"
        variable.targets[0].context_property = "ACTIVE_SCENE"
        variable.targets[0].data_path = path
    # Blender evaluates so simple an expression itself, without Python.
    driver.type = "SCRIPTED"
    driver.expression = "floor(width * percentage / 100)"
    across = build.node("SeparateXYZ", build.node("TexCoord").outputs["Window"]).outputs["X"]
    return build.math("FRACT", build.math("MULTIPLY", across, width))
