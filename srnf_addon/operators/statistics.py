"""Mean Shape, Blend, Modes and Random Variations. Each makes new objects, with the first mesh's faces."""

from collections.abc import Generator
from typing import Any

import bpy
import numpy as np
from bpy.props import CollectionProperty, FloatProperty
from mathutils import Vector

from ...srnf_core._limits import check_job_size
from ...srnf_core.errors import SrnfError
from ...srnf_core.worker.exchange import Exchange
from .. import keys, objects, options, reading
from ..objects import Object
from .job import Job, Sent, Steps, Task

_SLIDER_RANGE = 3  # standard deviations


def group_members(collection: str) -> list[Object]:
    if not collection:
        return objects.selected_meshes()
    found = bpy.data.collections.get(collection)
    return sorted((obj for obj in found.all_objects if obj.type == "MESH"), key=lambda obj: obj.name) if found else []


class GroupJob(options.Group, Job):
    def _members(self) -> list[Object]:
        if self.collection and self.collection not in bpy.data.collections:
            raise SrnfError(f"There is no collection '{self.collection}'. Check its name.")
        return group_members(self.collection)

    def _send(self, exchange: Exchange, members: list[Object]) -> Generator[None, Any, Sent]:
        """Each as it stands now. The first gives its faces to the result."""
        if len(members) < 2:
            raise SrnfError(f"This needs at least 2 meshes, and got {len(members)}. Select more, or pick a collection.")
        sent = []
        for number, obj in enumerate(map(objects.readable, members)):
            reader = reading.Reader(obj, reading.SUBDIVIDING)
            if number == 0:
                if len(reader.rest.points) != len(reader.base.points):
                    raise SrnfError(f"A modifier of '{obj.name}' changes its vertex count. Apply the modifier first.")
                self._first_points = reader.now()
            sent.append(Sent(exchange, f"member{number}", obj, reader.rest._replace(points=reader.now())))
            yield
        placed = [(obj, reading.world_matrix(obj)) for obj in members]
        self._edge = max((matrix @ Vector(corner)).x for obj, matrix in placed for corner in obj.bound_box)
        return sent[0]

    def _new_object(self, name: str, first: Sent, number: int) -> Object:
        """A copy of the first mesh in one of the worker's shapes, in a row beside the group."""
        template = first.again()
        obj: Object = bpy.data.objects.new(name, bpy.data.meshes.new_from_object(template))
        obj.data.name = name
        obj.shape_key_clear()
        obj.data.pop(keys.RECORD, None)
        points = self._first_points + first.offsets(number)
        obj.data.vertices.foreach_set("co", points.astype(np.float32).ravel())
        obj.data.update()
        across, matrix = points @ first.linear[0], reading.world_matrix(template)
        matrix[0][3] = self._edge + 0.15 * np.ptp(across) - across.min()
        self._edge = matrix[0][3] + across.max()
        obj.matrix_world = matrix
        objects.scene().collection.objects.link(obj)
        return obj

    def _blend(self, exchange: Exchange, name: str, members: list[Object], weights: list[float]) -> Steps:
        first = yield from self._send(exchange, members)
        yield Task("blend", f"'{members[0].name}' and the others", {"weights": weights, "method": self.method})
        self._new_object(name, first, 0)


class SRNF_OT_mean_shape(GroupJob, bpy.types.Operator):
    """Make the average of the meshes"""

    bl_idname = "srnf.mean_shape"
    bl_label = "Mean Shape"

    def run(self, exchange: Exchange) -> Steps:
        members = self._members()
        yield from self._blend(exchange, "Mean Shape", members, [1.0] * len(members))


class SRNF_PG_share(bpy.types.PropertyGroup):
    weight: FloatProperty(default=1)


class SRNF_OT_blend(GroupJob, bpy.types.Operator):
    """Mix the meshes by their weights"""

    bl_idname = "srnf.blend"
    bl_label = "Blend"

    shares: CollectionProperty(
        type=SRNF_PG_share, description="Names and weights, in place of the group", options={"SKIP_SAVE"}
    )

    def run(self, exchange: Exchange) -> Steps:
        members = [objects.find(share.name, "mesh") for share in self.shares] or self._members()
        weights = [share.weight for share in self.shares] or [obj.srnf_weight for obj in members]
        yield from self._blend(exchange, "Blend", members, weights)


class SRNF_OT_modes(options.Modes, GroupJob, bpy.types.Operator):
    """Make the average of the meshes, with a slider for each main way in which they differ"""

    bl_idname = "srnf.modes"
    bl_label = "Modes"

    def run(self, exchange: Exchange) -> Steps:
        members = self._members()
        first = yield from self._send(exchange, members)
        settings = {"members": len(members), "count": self.modes, "method": self.method}
        yield Task("modes", f"'{members[0].name}' and the others", settings)

        writer = keys.KeyWriter(self._new_object("Modes", first, 0), "modes", replace=False)
        for number in range(1, len(exchange.hear("shares")) + 1):
            key = writer.add(f"Mode {number}", first.offsets(number) - first.offsets(0))
            key.slider_min, key.slider_max = -_SLIDER_RANGE, _SLIDER_RANGE
            yield None


class SRNF_OT_random_variations(options.Variations, GroupJob, bpy.types.Operator):
    """Make new meshes that vary as the given ones do"""

    bl_idname = "srnf.random_variations"
    bl_label = "Random Variations"

    def run(self, exchange: Exchange) -> Steps:
        members = self._members()
        first = yield from self._send(exchange, members)
        check_job_size(f"'{members[0].name}'", self.count, len(members[0].data.vertices))
        settings = {"members": len(members), "count": self.count, "seed": self.seed, "spread": self.spread}
        yield Task("variations", f"'{members[0].name}' and the others", {**settings, "method": self.method})

        for number in range(self.count):
            self._new_object(f"Variation {number + 1}", first, number)
            yield None


CLASSES = SRNF_PG_share, SRNF_OT_mean_shape, SRNF_OT_blend, SRNF_OT_modes, SRNF_OT_random_variations
