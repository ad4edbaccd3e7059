"""Reading a character's colours from its materials, without rendering."""

from collections.abc import Generator, Sequence
from contextlib import nullcontext

import bpy
import numpy as np
from bpy.types import Image, Material, Object
from mathutils import Matrix

from ....srnf_core.geometry.measures import face_areas
from ....srnf_core.support.types import Floats, Ints
from ....srnf_core.worker.jobs.morph import Paint
from ..characters import Character
from ..objects import mesh_of
from ..reading import arrays
from ..reading.figures import Layout, moved
from ..rna import Versioned
from .materials import original_of, surface_input

_SAMPLES = 20_000
_PLAIN = 0.8  # what Blender draws with no material
_LARGEST_IMAGE = 512


class _UnreadableError(Exception):
    pass


def paint_of(
    character: Character, layout: Layout, unread: set[str], readers: Sequence[arrays.Reader] = ()
) -> Generator[None, None, Paint]:
    """Adds to `unread` the materials whose viewport colour had to stand in. `readers` are those it was read by."""
    parts, images = [], dict[Image, Floats]()
    for number, (piece, points) in enumerate(zip(character.pieces, layout.split(layout.figure.points), strict=True)):
        drawn = bool(readers) and (readers[number].rebuilt or piece.type != "MESH")
        with readers[number].posed() if drawn else nullcontext(piece) as shown:
            mesh = arrays.drawn_mesh(shown) if drawn else mesh_of(piece)
            # A piece of few vertices may be large and textured. Many such pieces share a fixed allowance.
            share = max(len(points) / layout.starts[-1], min(0.3, 2 / len(character.pieces)))
            parts.append(_painted(piece, mesh, points, share, images, unread))
        parts[-1].corners[:] += layout.starts[number]
        yield
    return Paint(*map(np.concatenate, zip(*parts, strict=True)))


def _painted(
    obj: Object, mesh: bpy.types.Mesh, points: Floats, share: float, images: dict[Image, Floats], unread: set[str]
) -> Paint:
    triangles, random = mesh.loop_triangles, np.random.default_rng(0)
    corners, loops = (arrays.column(triangles, name, np.int32, 3) for name in ("vertices", "loops"))
    area = face_areas(points, corners) + 1e-30
    chosen = np.repeat(np.arange(len(area)), np.ceil(area / area.sum() * _SAMPLES * share).astype(int))
    weights, colours = random.dirichlet(np.ones(3), len(chosen)), np.full((len(chosen), 3), _PLAIN, np.float32)
    slots = np.minimum(arrays.column(triangles, "material_index", np.int32)[chosen], len(obj.material_slots) - 1)
    for number, slot in enumerate(obj.material_slots):
        if (material := original_of(slot.material)) and (own := slots == number).any():
            samples = _Samples(mesh, corners[chosen[own]], loops[chosen[own]], weights[own], images)
            try:
                colours[own] = samples.colour(material)
            except _UnreadableError:
                colours[own] = np.array(material.diffuse_color)[:3]
                unread.add(material.name)
    return Paint(corners[chosen], weights, colours)


class _Samples:
    """Evaluates the common shader nodes at some points of a mesh."""

    def __init__(
        self, mesh: bpy.types.Mesh, corners: Ints, loops: Ints, weights: Floats, images: dict[Image, Floats]
    ) -> None:
        self._mesh, self._corners, self._loops, self._weights, self._images = mesh, corners, loops, weights, images

    def colour(self, material: Material) -> Floats:
        socket = surface_input(material)
        return self._value(socket) if socket else np.array(material.diffuse_color)[:3]

    def _value(self, socket: Versioned) -> Floats:
        if not socket.links:
            return np.resize(np.array(getattr(socket, "default_value", 0.0), float), 3)
        node = socket.links[0].from_node
        inputs = [each for each in node.inputs if each.enabled]
        if node.type == "REROUTE" or node.type.startswith("BSDF") or node.type in ("EMISSION", "BACKGROUND"):
            return self._value(inputs[0])
        if node.type in ("RGB", "VALUE"):
            return np.resize(np.array(node.outputs[0].default_value), 3)
        if node.type == "MIX_SHADER":
            return self._value(
                max(
                    inputs[::-1][:2],
                    key=lambda each: any(link.from_node.type != "BSDF_TRANSPARENT" for link in each.links),
                )
            )
        if node.type in ("MIX", "MIX_RGB") and node.blend_type in ("MIX", "MULTIPLY"):
            share, first, second = map(self._value, inputs[:3])
            return first + share * ((first * second if node.blend_type == "MULTIPLY" else second) - first)
        if node.type in ("VERTEX_COLOR", "ATTRIBUTE"):
            return self._attribute(getattr(node, "layer_name", "") or getattr(node, "attribute_name", ""))
        if node.type == "UVMAP" or (node.type == "TEX_COORD" and socket.links[0].from_socket.name == "UV"):
            return self._uvs(getattr(node, "uv_map", ""))
        if node.type == "MAPPING" and node.vector_type == "POINT":
            place, turn, size = (each.default_value for each in inputs[1:4])
            return moved(np.array(Matrix.LocRotScale(place, turn, size)), self._value(inputs[0]))
        if node.type == "TEX_IMAGE" and node.image and socket.links[0].from_socket.name == "Color":
            pixels, uvs = self._pixels(node.image), self._value(inputs[0]) if inputs[0].links else self._uvs("")
            return pixels[tuple((np.nan_to_num(uvs[..., 1::-1]) % 1 * 0.999999 * pixels.shape[:2]).astype(int).T)]
        raise _UnreadableError

    def _uvs(self, name: str) -> Floats:
        layers = self._mesh.uv_layers
        layer = layers.get(name) or next((each for each in layers if each.active_render), None)
        if layer is None:
            return np.zeros((len(self._loops), 3))
        uvs = np.einsum("nk,nki->ni", self._weights, arrays.column(layer.uv, "vector", np.float32, 2)[self._loops])
        return np.pad(uvs, ((0, 0), (0, 1)))

    def _attribute(self, name: str) -> Floats:
        colours = self._mesh.color_attributes
        layer: Versioned = colours.get(name or colours.default_color_name)
        if layer is None:
            raise _UnreadableError
        at = self._corners if layer.domain == "POINT" else self._loops
        return np.einsum("nk,nki->ni", self._weights, arrays.column(layer.data, "color", np.float32, 4)[at, :3])

    def _pixels(self, image: Versioned) -> Floats:
        if image not in self._images:
            width, height = image.size
            if not width * height:
                raise _UnreadableError
            values = np.empty(width * height * image.channels, np.float32)
            image.pixels.foreach_get(values)
            step = 1 + max(width, height) // (_LARGEST_IMAGE + 1)
            pixels = values.reshape(height, width, -1)[
                step // 2 % height :: step, step // 2 % width :: step, np.arange(3) % image.channels
            ]
            if not image.is_float and image.colorspace_settings.name == "sRGB":
                pixels = np.where(pixels < 0.04045, pixels / 12.92, ((pixels + 0.055) / 1.055) ** 2.4)
            self._images[image] = pixels
        return self._images[image]
