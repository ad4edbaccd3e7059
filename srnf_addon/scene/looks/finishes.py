"""What a character's materials look like at any point of its surface, as far as their usual nodes say."""

import numpy as np
from bpy.types import Image, Material

from ....srnf_core.mesh.polygons import triangulate
from ....srnf_core.support.types import Floats, Ints
from ..characters import Character
from ..reading import arrays
from ..reading.figures import Layout
from ..rna import Versioned
from . import materials

_NO_MATERIAL = 0.8, 0.8, 0.8, 0.5, 0, 0


class Finish:
    """The colour, the roughness, the metalness and the glow of a character, on the triangles of its figure."""

    def __init__(self, character: Character, layout: Layout) -> None:
        self._materials: list[Material | None] = []
        self._pixels: dict[Image, Floats] = {}
        numbers, uvs, colours = [], [], []
        with arrays.visible(character.pieces) as shown:
            for piece, obj in zip(character.pieces, shown, strict=True):
                mesh: Versioned = arrays.evaluated_mesh(obj)
                slots = [materials.original_of(slot.material) for slot in piece.material_slots] or [None]
                indices = arrays.read_property(mesh.polygons, "material_index", np.int32)
                numbers.append(len(self._materials) + np.minimum(indices, len(slots) - 1))
                self._materials += slots
                uvs.append(_corner_uvs(mesh))
                colours.append(_corner_colours(mesh))
        self._uvs, self._colours = np.concatenate(uvs), np.concatenate(colours)

        figure = layout.figure
        sizes, corners = figure.polygons
        polygons = np.repeat(np.arange(len(sizes)), sizes - 2)
        self._numbers = np.concatenate(numbers)[polygons]
        # A polygon and a vertex together name a corner.
        keys = np.repeat(np.arange(len(sizes)), sizes) * len(figure.points) + corners
        wanted = polygons[:, None] * len(figure.points) + triangulate(figure.points, figure.polygons)
        order = np.argsort(keys)
        self._corners = order[np.searchsorted(keys, wanted, sorter=order)]

    @property
    def solid_colour(self) -> Floats:
        """The (3,) colour that most of it has in the viewport's Solid mode."""
        material = self._materials[np.bincount(self._numbers).argmax()]
        return np.array(material.diffuse_color if material else _NO_MATERIAL)[:3]

    def at(self, faces: Ints, weights: Floats) -> Floats:
        """Return (k, 6) values, from red to glow, at points with (k,) triangles and (k, 3) barycentric weights."""
        values = np.tile(np.array(_NO_MATERIAL), (len(faces), 1))
        numbers = self._numbers[faces]
        for number in np.unique(numbers):
            if material := self._materials[number]:
                rows = numbers == number
                corners = self._corners[faces[rows]]
                uvs, colours = (
                    np.einsum("ij,ijk->ik", weights[rows], layer[corners]) for layer in (self._uvs, self._colours)
                )
                values[rows] = _Shading(uvs, colours, self._pixels).of(material)
        return values


def _corner_uvs(mesh: Versioned) -> Floats:
    layer = next((layer for layer in mesh.uv_layers if layer.active_render), None)
    return arrays.read_property(layer.uv, "vector", np.float32, 2) if layer else np.zeros((len(mesh.loops), 2))


def _corner_colours(mesh: Versioned) -> Floats:
    if not mesh.color_attributes:
        return np.ones((len(mesh.loops), 3))
    layer = mesh.color_attributes[max(mesh.color_attributes.render_color_index, 0)]
    colours = arrays.read_property(layer.data, "color", np.float32, 4)[:, :3]
    return colours[arrays.read_property(mesh.loops, "vertex_index", np.int32)] if layer.domain == "POINT" else colours


class _Shading:
    """Evaluates the nodes that importers write, at k points. Any other node gives way to its socket's own value."""

    def __init__(self, uvs: Floats, colours: Floats, pixels: dict[Image, Floats]) -> None:
        self._uvs, self._colours, self._pixels = uvs, colours, pixels

    def of(self, material: Material) -> Floats:
        values = np.tile(
            [*np.array(material.diffuse_color)[:3], material.roughness, material.metallic, 0], (len(self._uvs), 1)
        )
        shaders = materials.shaders_of(material)
        if shaders:
            inputs = shaders[0].inputs
            values[:, :3] = self._input(inputs[0])
            values[:, 5] = shaders[0].type == "EMISSION"
            for column, name in ((3, "Roughness"), (4, "Metallic")):
                if name in inputs:
                    values[:, column] = self._input(inputs[name])[:, 0]
        return values

    def _input(self, socket: Versioned) -> Floats:
        """The (k, 3) values that arrive at a socket. A number comes three times."""
        values = self._output(socket.links[0].from_socket) if socket.links else None
        own = np.atleast_1d(getattr(socket, "default_value", 1.0))[:3]
        return np.broadcast_to(own if values is None else values, self._colours.shape)

    def _output(self, socket: Versioned) -> Floats | None:
        node = socket.node
        inputs = [other for other in node.inputs if other.enabled]
        if node.type == "TEX_IMAGE" and node.image and min(node.image.size):
            return self._texels(node.image)
        if node.type in ("VERTEX_COLOR", "ATTRIBUTE"):
            return self._colours
        if node.type in ("RGB", "VALUE"):
            return np.atleast_1d(socket.default_value)[:3]
        if node.type == "REROUTE":
            return self._input(inputs[0])
        if node.type == "SEPARATE_COLOR":
            return self._input(inputs[0])[:, [list(node.outputs).index(socket)]]
        if node.type == "MATH" and node.operation == "MULTIPLY":
            return self._input(inputs[0]) * self._input(inputs[1])
        if node.type in ("MIX", "MIX_RGB"):
            share, first, second = map(self._input, inputs[:3])
            return first + share * ((first * second if node.blend_type == "MULTIPLY" else second) - first)
        if node.type == "VALTORGB":
            return np.array(node.color_ramp.evaluate(0.5))[:3]
        return None

    def _texels(self, image: Versioned) -> Floats:
        if image not in self._pixels:
            pixels = np.empty(len(image.pixels), np.float32)
            image.pixels.foreach_get(pixels)
            self._pixels[image] = pixels.reshape(image.size[1], image.size[0], -1)
        pixels = self._pixels[image]
        columns, rows = (np.floor(self._uvs * image.size[:]).astype(int) % image.size[:]).T
        texels = pixels[rows, columns, :3]
        if image.is_float or image.colorspace_settings.name != "sRGB":
            return texels
        return np.where(texels < 0.04045, texels / 12.92, ((texels + 0.055) / 1.055) ** 2.4)
