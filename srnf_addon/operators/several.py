"""Mean Shape, Blend, Modes and Random Variations. Each makes new objects, with the first character's faces."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any

import bpy
import numpy as np
from bpy.props import CollectionProperty, FloatProperty
from mathutils import Matrix, Vector

from ...srnf_core.support.errors import SrnfError
from ...srnf_core.support.limits import check_job_size
from ...srnf_core.support.types import Floats
from ...srnf_core.worker.exchange import Exchange, Shelf
from ...srnf_core.worker.job import Figure, Job
from ...srnf_core.worker.jobs.several import Blend, Group, Modes, Variations
from ..scene import characters
from ..scene.characters import Character
from ..scene.keys import our_keys
from ..scene.looks import materials
from ..scene.objects import mesh_of, scene, selected
from ..scene.reading import arrays
from ..scene.reading.figures import Reading, moved
from ..scene.reading.left_behind import notes_on
from . import options
from .job import Steps, Task, Working, in_the_worker

_SLIDER_RANGE = 3  # standard deviations


def group_members(collection: str) -> list[Character]:
    if not collection:
        return characters.grouped(selected())
    found: bpy.types.Collection | None = bpy.data.collections.get(collection)
    widgets = set(found.all_objects) - set(characters.members(found)) if found else set()
    held = [obj for obj in found.all_objects if obj.type != "MESH" or obj not in widgets] if found else []
    return sorted(characters.grouped(held), key=lambda member: member.name)


class GroupJob(options.Group, Working):
    def _members(self) -> list[Character]:
        if self.collection and self.collection not in bpy.data.collections:
            raise SrnfError(f"There is no collection '{self.collection}'. Check its name.")
        return group_members(self.collection)

    def _shapes(
        self, members: list[Character], job: Callable[[Group], Job[Shelf]]
    ) -> Generator[Task | None, Any, Shelf]:
        """Each member is read as it stands now. The first gives its pieces and faces to the result."""
        if len(members) < 2:
            raise SrnfError(
                f"This needs at least 2 characters, and got {len(members)}. Select more, or pick a collection."
            )
        self.tell(notes_on(*members))
        figures: list[Figure] = []
        for member in members:
            read = Reading(member.checked(), subdivided=False, masked=True)
            if not figures:
                self._layout = read.layout
                for reader in read.readers:
                    reader.check_not_rebuilt()
            figures.append(replace(read.layout.figure, points=read.now()))
            yield None
        self._drawn, self._edge = figures[0].points, max(figure.points[:, 0].max(initial=-np.inf) for figure in figures)
        return (yield from in_the_worker(job(Group(figures, self.method)), *members))

    def _new_character(self, name: str, offsets: Floats) -> Character:
        """A copy of the first member in one of the worker's shapes, in a row beside the group."""
        layout, template, points = self._layout, self._layout.again(), self._drawn + offsets
        shift = np.eye(4)
        shift[0, 3] = self._edge + 0.15 * np.ptp(points[:, 0]) - points[:, 0].min()
        self._edge, root, pieces = shift[0, 3] + points[:, 0].max(), None, []
        if not template.alone:
            root = bpy.data.objects.new(name, None)
            root.location = (shift @ layout.anchor)[:3, 3].tolist()
            scene().collection.objects.link(root)
        for piece, matrix, own in zip(template.pieces, layout.matrices, layout.split(points), strict=True):
            obj = bpy.data.objects.new(f"{name} {piece.name}" if root else name, bpy.data.meshes.new_from_object(piece))
            mesh = mesh_of(obj)
            mesh.name = obj.name
            obj.shape_key_clear()
            for number, material in enumerate(mesh.materials):
                mesh.materials[number] = materials.original_of(material)
            mesh.vertices.foreach_set("co", moved(np.linalg.inv(matrix), own).astype(np.float32).ravel())
            mesh.update()
            obj.parent, obj.matrix_basis = root, Matrix((shift @ matrix).tolist())
            obj.location -= root.location if root else Vector()
            scene().collection.objects.link(obj)
            pieces.append(obj)
        return Character(root or pieces[0], tuple(pieces))

    def _blend(self, name: str, members: list[Character], weights: list[float]) -> Steps:
        self._new_character(name, (yield from self._shapes(members, lambda group: Blend(group, weights)))[0])


class SRNF_OT_mean_shape(GroupJob, bpy.types.Operator):
    """Make the average of the characters"""

    bl_idname = "srnf.mean_shape"
    bl_label = "Mean Shape"

    def run(self, exchange: Exchange) -> Steps:
        members = self._members()
        yield from self._blend("Mean Shape", members, [1.0] * len(members))


class SRNF_PG_share(bpy.types.PropertyGroup):
    weight: FloatProperty(default=1)


class SRNF_OT_blend(GroupJob, bpy.types.Operator):
    """Mix the characters by their weights"""

    bl_idname = "srnf.blend"
    bl_label = "Blend"

    shares: CollectionProperty(
        type=SRNF_PG_share, description="Names and weights, in place of the group", options={"SKIP_SAVE"}
    )

    def run(self, exchange: Exchange) -> Steps:
        members = [characters.find(share.name, "character") for share in self.shares] or self._members()
        weights = [share.weight for share in self.shares] or [member.anchor.srnf_weight for member in members]  # type: ignore[attr-defined]
        yield from self._blend("Blend", members, weights)


class SRNF_OT_modes(options.Modes, GroupJob, bpy.types.Operator):
    """Make the average of the characters, with a slider for each main way in which they differ"""

    bl_idname = "srnf.modes"
    bl_label = "Modes"

    def run(self, exchange: Exchange) -> Steps:
        shapes = yield from self._shapes(self._members(), lambda group: Modes(group, self.modes))
        writer = our_keys.KeyWriter(self._new_character("Modes", shapes[0]), "modes")
        for number in range(1, len(shapes)):
            for key in writer.add(f"Mode {number}", self._layout.moving(shapes[number] - shapes[0])).values():
                key.slider_min, key.slider_max = -_SLIDER_RANGE, _SLIDER_RANGE
            yield None
        writer.finish(animated=False)


class SRNF_OT_random_variations(options.Variations, GroupJob, bpy.types.Operator):
    """Make new characters that vary as the given ones do"""

    bl_idname = "srnf.random_variations"
    bl_label = "Random Variations"

    def run(self, exchange: Exchange) -> Steps:
        members = self._members()
        for first in members[:1]:
            check_job_size(f"'{first.name}'", self.count, sum(map(arrays.vertex_count, first.pieces)))
        shapes = yield from self._shapes(members, lambda group: Variations(group, self.count, self.seed, self.spread))
        for number, offsets in enumerate(shapes, 1):
            self._new_character(f"Variation {number}", offsets)
            yield None


CLASSES = SRNF_PG_share, SRNF_OT_mean_shape, SRNF_OT_blend, SRNF_OT_modes, SRNF_OT_random_variations
