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
from .nodes import Builder

ATTRIBUTE = "srnf_dissolve"  # at each vertex: its haste towards the neighbour before and after, and 1 on the shell
ARRIVALS = "srnf_sweep"  # at each vertex: when a sweep reaches it, from 0 to 1
ENGINES = "CYCLES", "EEVEE"  # the group has an output for each

_OURS = "srnf_dissolve"
_OVERLAPS = 1.015, 1.06  # both actors take a few of each engine's rays, so that rounding leaves no hole between them
_STRIPES = 3000.0  # across the character, and in a radian: about as fine as the pixels of a close-up
_ASKEW = (0.5547, 0.6831, 0.4750), (-0.7312, 0.1874, 0.6559)  # directions that no row of pixels follows


def is_ours(group: NodeTree) -> bool:
    """Return whether `new_tree` made it."""
    return _OURS in custom_properties(group)


def new_tree(name: str, kind: Versioned) -> Versioned:
    """Make an empty node group that belongs to a morph, and goes to the bin with it."""
    tree = bpy.data.node_groups.new(name, kind)
    tree[_OURS] = True
    return tree


def new_group(controller: Object, progress_path: str, knot: int, size: float, front_width: float | None) -> NodeTree:
    """Make the group for one actor. Its outputs are opacities.

    Parameters
    ----------
    controller, progress_path : the object and its property that says how far the morph has got, in knots.
    knot : the progress at which the actor is itself.
    size : about how large it is in the world. All actors of a morph must have the same.
    front_width : that of the morph's sweep, if it has one.
    """
    tree = new_tree("Morph Dissolve", "ShaderNodeTree")
    build = Builder(tree)
    away = build.node("Value", label="Way to the next shape").outputs[0]
    driver = curves.add_driver(away, "default_value", controller, progress_path)
    curves.add_linear_keyframes(driver, [knot - 1, knot + 1], [-1, 1])
    attribute = build.node("Attribute", attribute_name=ATTRIBUTE).outputs["Vector"]
    haste_before, haste_after, on_the_shell = build.node("SeparateXYZ", attribute).outputs
    geometry = build.node("NewGeometry").outputs
    rays = build.node("LightPath").outputs

    is_leaving = build.math("GREATER_THAN", away, 0.0)
    if front_width is not None:
        away = _behind_the_front(build, away, is_leaving, front_width)
    # Geometry that a modifier makes may lack the attribute.
    haste = build.math("MAXIMUM", build.mix(is_leaving, haste_before, haste_after), 1.0)
    presence = build.math("SUBTRACT", 1.0, build.math("ABSOLUTE", away))
    coverage = build.math("MULTIPLY", presence, haste, clamp=True)
    # Light must reach one actor through the other, which may lie just over it. So a surface soon lets light pass that
    # comes from outside to a point within it, and casts its shadow by its far side.
    faint = build.math("POWER", coverage, 4.0)
    solid = build.math("MULTIPLY", coverage, 2.0, clamp=True)
    may_block = build.math("MAXIMUM", on_the_shell, rays["Is Singular Ray"])
    # Cycles follows a ray from the lit point, and EEVEE looks from the lamp.
    far_sides = build.math("SUBTRACT", 1.0, geometry["Backfacing"]), geometry["Backfacing"]
    pixel = _pixel_position(build)
    numbers = build.math("FRACT", pixel[0]), _number_of_the_line(build, geometry, pixel, size)
    opacities = []
    for engine, number, overlap, is_far_side in zip(ENGINES, numbers, _OVERLAPS, far_sides, strict=True):
        # The actor that leaves takes the low numbers, and the one that comes takes the high ones.
        drawn = build.mix(is_leaving, build.math("SUBTRACT", 1.0, number), number)
        is_seen = build.math("LESS_THAN", drawn, build.math("MULTIPLY", coverage, overlap))
        for_light = build.mix(build.math("MULTIPLY", may_block, is_far_side), faint, solid)
        opacities.append(build.mix(rays["Is Camera Ray"], for_light, is_seen))
        tree.interface.new_socket(engine, in_out="OUTPUT", socket_type="NodeSocketFloat")
    build.node("NodeGroupOutput", *opacities)
    return tree  # type: ignore[no-any-return]


def _behind_the_front(build: Builder, away: NodeSocket, is_leaving: NodeSocket, width: float) -> NodeSocket:
    """The way to the next shape at each point of a sweep, as `morphing.sweep.local_times` gives it to the shape."""
    is_coming = build.math("SUBTRACT", 1.0, is_leaving)
    reached = build.math("MULTIPLY", build.math("ADD", away, is_coming), 1 + width)
    arrival = build.node("Attribute", attribute_name=ARRIVALS).outputs["Fac"]
    share = build.math("DIVIDE", build.math("SUBTRACT", reached, arrival), width, clamp=True)
    return build.math("SUBTRACT", share, is_coming)


def _pixel_position(build: Builder) -> list[NodeSocket]:
    """Where a camera ray crosses the picture, in pixels.

    Cycles spreads its rays evenly over each pixel, so the fraction of this makes a dissolve with little grain.
    """
    window = build.node("SeparateXYZ", build.node("TexCoord").outputs["Window"]).outputs
    position = []
    for axis in "xy":
        resolution = build.node("Value", label=f"Pixels of the render along {axis}").outputs[0]
        driver = resolution.driver_add("default_value").driver
        for name, path in (("pixels", f"render.resolution_{axis}"), ("percentage", "render.resolution_percentage")):
            variable = driver.variables.new()
            variable.name = name
            variable.type = "CONTEXT_PROP"
            variable.targets[0].context_property = "ACTIVE_SCENE"
            variable.targets[0].data_path = path
        # Blender evaluates so simple an expression itself, without Python.
        driver.expression = "floor(pixels * percentage / 100)"
        position.append(build.math("MULTIPLY", window[axis.upper()], resolution))
    return position


def _number_of_the_line(build: Builder, geometry: Versioned, pixel: list[NodeSocket], size: float) -> NodeSocket:
    """EEVEE shades the middle of a pixel and shifts the camera, so there a ray is known by its Plücker coordinates."""
    direction = geometry["Incoming"]
    moment = build.vectors("CROSS_PRODUCT", geometry["Position"], direction)
    from_moment = build.vectors("DOT_PRODUCT", moment, [_STRIPES / size * value for value in _ASKEW[0]])
    from_direction = build.vectors("DOT_PRODUCT", direction, [_STRIPES * value for value in _ASKEW[1]])
    # A shift for each pixel turns the stripes' moiré into fine grain.
    cell = build.node("CombineXYZ", *(build.math("FLOOR", coordinate) for coordinate in pixel)).outputs[0]
    shift = build.node("TexWhiteNoise", cell, noise_dimensions="2D").outputs["Value"]
    phase = build.math("MULTIPLY_ADD", shift, 2.0, build.math("ADD", from_moment, from_direction))
    return build.math("PINGPONG", phase, 1.0)
