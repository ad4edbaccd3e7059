"""Export: one character as a file that an engine takes as it is."""

from collections.abc import Generator
from pathlib import Path
from typing import Any, cast

import bpy
import numpy as np
from bpy.props import BoolProperty, StringProperty
from bpy.types import Context, Event, Operator

from ...srnf_core.mesh.skeleton import Pose, Skeleton, SkinWeights
from ...srnf_core.support.errors import SrnfError
from ...srnf_core.support.limits import check_bone_count
from ...srnf_core.worker.exchange import Exchange
from ...srnf_core.worker.jobs.export import Performer, PlanExport
from ..scene import characters, curves
from ..scene.armatures import poses
from ..scene.exporting import formats
from ..scene.exporting.cast import Cast
from ..scene.exporting.stage import staged
from ..scene.exporting.takes import Take, read_takes
from ..scene.looks import melts
from ..scene.objects import key_block, scene, settings
from ..scene.reading import arrays
from ..scene.reading.figures import Reading
from ..scene.reading.left_behind import omission_warnings
from ..scene.reading.skeletons import add_skeleton
from . import options
from .job import JobOperator, OperatorStatus, Steps, quote_names, run_in_worker


class SRNF_OT_export(options.Export, JobOperator, Operator):
    """Write one character with its own clips as a .glb or .fbx file, ready for a game engine"""

    bl_idname = "srnf.export"
    bl_label = "Export"
    bl_options = set()  # noqa: RUF012

    filepath: StringProperty(name="File", description="A .glb or .fbx file", subtype="FILE_PATH")
    filter_glob: StringProperty(default="*.glb;*.fbx", options={"HIDDEN"})
    check_existing: BoolProperty(default=True, options={"HIDDEN"})

    def invoke(self, context: Context, _event: Event) -> OperatorStatus:
        source, target = characters.panel_pair()
        name = self.target or getattr(target or source, "name", "Character")
        folder = Path(self.filepath or bpy.data.filepath).parent
        self.filepath = str(folder / (bpy.path.clean_name(name) + settings().export.suffix))
        context.window_manager.fileselect_add(cast(Operator, self))
        return {"RUNNING_MODAL"}

    def draw(self, _context: Context) -> None:
        self.layout.prop(self, "names")

    def run(self, exchange: Exchange) -> Steps:
        # It always blocks, so references to Blender's data stay good while the worker runs.
        path = formats.checked_path(self.filepath)
        character = characters.find_one(self.target)
        if isinstance(character.root, bpy.types.Object):
            character = characters.Character.of(characters.source_of_arrival(character.root))
        bodies = Cast.of(character)
        self._check(bodies)
        takes = yield from read_takes(bodies)
        readings = [Reading(body, masked=True) for body in bodies.bodies]
        performers = []
        for number, reading in enumerate(readings):
            performers.append((yield from _performer(exchange, bodies, number, reading, takes)))
        holder = arrays.world_matrix(bodies.rigs[0] or character.anchor)
        job = PlanExport(performers, cast(Any, self.names.lower()), holder, scene().unit_settings.scale_length)
        plan = yield from run_in_worker(job, character)

        with staged(readings, plan, takes, character.name) as stage:
            formats.write(stage, path, is_posed=bool(plan.switches))
        clips = f"the clips {quote_names([take.name for take in takes])}" if takes else "no clip"
        self.report({"INFO"}, f"Wrote '{path}' with {clips}")

    def _check(self, bodies: Cast) -> None:
        self.report_warnings(omission_warnings(bodies.bodies[0], bones=True))
        if any(map(melts.is_melt, bodies.controller.children if bodies.controller else ())):
            raise SrnfError(
                f"'{bodies.bodies[0].name}' melts, and has another mesh on each frame, which glTF and FBX cannot hold. "
                "Use File > Export > Alembic, or remove the melt."
            )
        for piece in bodies.pieces:
            block = key_block(piece)
            if block and not block.use_relative:
                raise SrnfError(f"'{piece.name}' has absolute shape keys. Turn on Relative in its Shape Keys panel.")
            drivers = curves.drivers_of(block) if block else []
            if any(target.bone_target for driver in drivers for target in curves.targets_of(driver)):
                self.report_warnings([f"Bones drive keys of '{piece.name}'. The file's clips leave those keys still"])


def _performer(
    exchange: Exchange, bodies: Cast, number: int, reading: Reading, takes: list[Take]
) -> Generator[None, None, Performer]:
    """One of several bodies needs a bone to be hidden by, so a bare one gets one."""
    figure, rig = reading.layout.figure, bodies.rigs[number]
    if rig:
        yield from add_skeleton(reading.character, reading.layout, reading.readers)
    is_rigid = figure.skeleton is None
    if is_rigid and len(bodies.bodies) > 1:
        joints = figure.points.mean(axis=0, keepdims=True)
        tails = joints + np.array([0, 0, 0.1 * np.ptp(figure.points, axis=0).max()])
        figure.skeleton = Skeleton.from_joints(["Mesh"], np.array([-1]), joints, tails, np.eye(3)[0])
        figure.skin = SkinWeights(np.zeros((len(figure.points), 1), int), np.ones((len(figure.points), 1)), 1)
    clips = exchange.shelf()
    if figure.skeleton:
        check_bone_count(f"'{figure.name}'", len(figure.skeleton), sum(take.frame_count for take in takes))
        for take in takes:
            still = Pose.at_rest(take.frame_count, len(figure.skeleton)).transforms
            clips.append(still if is_rigid and rig else take.motions.get(number, still))
    return Performer(figure, clips, bool(rig and poses.has_overrides(rig)))


CLASSES = (SRNF_OT_export,)
