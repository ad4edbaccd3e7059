"""Mean Shape, Blend, Modes and Random Variations. Each makes new objects, with the first character's faces."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any

import bpy
import numpy as np
from bpy.props import CollectionProperty, FloatProperty
from bpy.types import Object
from mathutils import Matrix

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
from ..scene.reading.figures import Reading, transformed
from ..scene.reading.left_behind import omission_warnings
from . import options
from .job import JobOperator, Steps, Task, run_in_worker

_SLIDER_RANGE = 3  # standard deviations
_GAP = 0.15  # of a new character's width, between it and its neighbour in the row


def group_members(collection_name: str) -> list[Character]:
    """Return the characters of a collection in the order of their names, or with no name the selected ones."""
    if not collection_name:
        return characters.group_into_characters(selected())
    collection: bpy.types.Collection | None = bpy.data.collections.get(collection_name)
    if collection is None:
        return []
    meshes = set(characters.members(collection))  # these leave out the shapes of bones
    objects = [obj for obj in collection.all_objects if obj.type != "MESH" or obj in meshes]
    return sorted(characters.group_into_characters(objects), key=lambda member: member.name)


def _copy_piece(piece: Object, name: str, local_points: Floats) -> Object:
    """Make an unlinked copy of a piece, with no shape keys and with its vertices at the (n, 3) points."""
    copy = bpy.data.objects.new(name, bpy.data.meshes.new_from_object(piece))
    mesh = mesh_of(copy)
    mesh.name = copy.name
    copy.shape_key_clear()
    for slot, material in enumerate(mesh.materials):
        mesh.materials[slot] = materials.original_of(material)
    mesh.vertices.foreach_set("co", local_points.astype(np.float32).ravel())
    mesh.update()
    return copy


class GroupJob(options.Group, JobOperator):
    """A mixin for the operators that make new characters from a group."""

    def _members(self) -> list[Character]:
        if self.collection and self.collection not in bpy.data.collections:
            raise SrnfError(f"There is no collection '{self.collection}'. Check its name.")
        return group_members(self.collection)

    def _compute_shapes(
        self, members: list[Character], make_job: Callable[[Group], Job[Shelf]]
    ) -> Generator[Task | None, Any, Shelf]:
        """Run a job on the members as they stand now, and return its shapes as (n, 3) world offsets from the first."""
        if len(members) < 2:
            raise SrnfError(
                f"This needs at least 2 characters, and got {len(members)}. Select more, or pick a collection."
            )
        self.report_warnings(omission_warnings(*members))
        figures: list[Figure] = []
        for member in members:
            reading = Reading(member.checked(), subdivided=False, masked=True)
            if not figures:  # the first member gives its pieces and faces to the results
                self._template_layout = reading.layout
                for reader in reading.readers:
                    reader.check_not_rebuilt()
            figures.append(replace(reading.layout.figure, points=reading.now()))
            yield None
        self._template_points = figures[0].points
        self._row_end_x = max(figure.points[:, 0].max(initial=-np.inf) for figure in figures)
        job = make_job(Group(figures, self.method))
        return (yield from run_in_worker(job, *members))

    def _new_character(self, name: str, offsets: Floats) -> Character:
        """Add a copy of the first member in one of the worker's shapes, in a row beside the group."""
        layout = self._template_layout
        template = layout.again()
        points = self._template_points + offsets
        placement = self._next_place_in_row(points[:, 0])
        root = None
        if not template.is_single_mesh:
            root = bpy.data.objects.new(name, None)
            root.location = (placement @ layout.anchor)[:3, 3].tolist()
            scene().collection.objects.link(root)
        copies = []
        for piece, matrix, piece_points in zip(template.pieces, layout.matrices, layout.split(points), strict=True):
            local_points = transformed(np.linalg.inv(matrix), piece_points)
            copy = _copy_piece(piece, f"{name} {piece.name}" if root else name, local_points)
            copy.matrix_basis = Matrix((placement @ matrix).tolist())
            if root:
                copy.parent = root
                copy.location -= root.location
            scene().collection.objects.link(copy)
            copies.append(copy)
        return Character(root or copies[0], tuple(copies))

    def _next_place_in_row(self, xs: Floats) -> Floats:
        """Lengthen the row by a shape with these world X coordinates, and return its (4, 4) translation."""
        translation = np.eye(4)
        translation[0, 3] = self._row_end_x + _GAP * np.ptp(xs) - xs.min()
        self._row_end_x = translation[0, 3] + xs.max()
        return translation

    def _blend(self, name: str, members: list[Character], weights: list[float]) -> Steps:
        shapes = yield from self._compute_shapes(members, lambda group: Blend(group, weights))
        self._new_character(name, shapes[0])


class SRNF_OT_mean_shape(GroupJob, bpy.types.Operator):
    """Make the average of the characters"""

    bl_idname = "srnf.mean_shape"
    bl_label = "Mean Shape"

    def run(self, exchange: Exchange) -> Steps:
        members = self._members()
        yield from self._blend("Mean Shape", members, [1.0] * len(members))


class SRNF_PG_share(bpy.types.PropertyGroup):
    """A character's name and its weight in a blend."""

    weight: FloatProperty(default=1)


class SRNF_OT_blend(GroupJob, bpy.types.Operator):
    """Mix the characters by their weights"""

    bl_idname = "srnf.blend"
    bl_label = "Blend"

    shares: CollectionProperty(
        type=SRNF_PG_share, description="Names and weights, in place of the group", options={"SKIP_SAVE"}
    )

    def run(self, exchange: Exchange) -> Steps:
        if self.shares:
            members = [characters.find(share.name, "character") for share in self.shares]
            weights = [share.weight for share in self.shares]
        else:
            members = self._members()
            weights = [member.anchor.srnf_weight for member in members]  # type: ignore[attr-defined]
        yield from self._blend("Blend", members, weights)


class SRNF_OT_modes(options.Modes, GroupJob, bpy.types.Operator):
    """Make the average of the characters, with a slider for each main way in which they differ"""

    bl_idname = "srnf.modes"
    bl_label = "Modes"

    def run(self, exchange: Exchange) -> Steps:
        shapes = yield from self._compute_shapes(self._members(), lambda group: Modes(group, self.modes))
        mean = shapes[0]
        writer = our_keys.KeyWriter(self._new_character("Modes", mean), "modes")
        for number in range(1, len(shapes)):
            offsets = self._template_layout.moving(shapes[number] - mean)
            for key in writer.add(f"Mode {number}", offsets).values():
                key.slider_min, key.slider_max = -_SLIDER_RANGE, _SLIDER_RANGE
            yield None
        writer.finish(animated=False)


class SRNF_OT_random_variations(options.Variations, GroupJob, bpy.types.Operator):
    """Make new characters that vary as the given ones do"""

    bl_idname = "srnf.random_variations"
    bl_label = "Random Variations"

    def run(self, exchange: Exchange) -> Steps:
        members = self._members()
        if members:
            template = members[0]
            check_job_size(f"'{template.name}'", self.count, sum(map(arrays.vertex_count, template.pieces)))
        shapes = yield from self._compute_shapes(
            members, lambda group: Variations(group, self.count, self.seed, self.spread)
        )
        for number, offsets in enumerate(shapes, 1):
            self._new_character(f"Variation {number}", offsets)
            yield None


CLASSES = SRNF_PG_share, SRNF_OT_mean_shape, SRNF_OT_blend, SRNF_OT_modes, SRNF_OT_random_variations
