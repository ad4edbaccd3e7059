"""Auto Rig: a skeleton and weights for a body that has none."""

import bpy
from bpy.types import Object, Operator

from ....srnf_core.mesh.skeleton import Skeleton
from ....srnf_core.support.errors import SrnfError
from ....srnf_core.worker.exchange import Exchange
from ....srnf_core.worker.jobs.auto_rig import AutoRig, Reweight
from ...scene import characters
from ...scene.armatures import bindings, fitting
from ...scene.characters import Character
from ...scene.objects import bones_of, real_users, view_layer
from ...scene.parenting import holding_children
from ...scene.reading import arrays
from ...scene.reading.left_behind import omission_warnings
from ...scene.reading.skeletons import read_skeleton
from ...scene.results import records
from ...scene.results.batch import Batch
from .. import options
from ..job import JobOperator, Steps, run_in_worker
from .binding import Wearer, name_rig


class SRNF_OT_auto_rig(options.AutoRig, JobOperator, Operator):
    """Give a person, an animal or any creature a skeleton and weights, with no source"""

    bl_idname = "srnf.auto_rig"
    bl_label = "Auto Rig"

    @classmethod
    def description(cls, _context: bpy.types.Context, properties: bpy.types.OperatorProperties) -> str:
        return "Make new weights for the bones as they are now" if getattr(properties, "keep_bones", False) else ""

    def run(self, exchange: Exchange) -> Steps:
        if self.keep_bones and (edited := bpy.context.edit_object) and edited.type == "ARMATURE":
            bpy.ops.object.mode_set(mode="OBJECT")
        target = characters.find_one(self.target)
        self.report_warnings(omission_warnings(target, bones=True))
        yield from self._reweight(target) if self.keep_bones else self._build(target)

    def _build(self, target: Character) -> Steps:
        wearer = yield from Wearer.read(target, overwrite=self.overwrite)
        earlier = bindings.our_rig(target)
        origin = arrays.world_matrix(earlier)[:3, 3] if earlier else fitting.origin_of(target.pieces)
        job = wearer.dressed(AutoRig(wearer.body.figure, self.influences, self.kind.lower(), origin), self.influences)
        new, garment_skin = yield from run_in_worker(job, target)

        target = wearer.again()
        batch, earlier = Batch(target.name), bindings.our_rig(target)
        rig = earlier or name_rig(fitting.new_armature(new.skeleton, target.pieces), target)
        batch.make_way(target.pieces, rig, rebuilt=bool(earlier))
        if earlier:
            _rebuild(rig, new.skeleton)
            batch.take_off_orphaned_clips(rig)
        (record,) = records.read(rig)
        record.bones = list(new.skeleton.names)
        records.put(rig, record)
        yield from wearer.bind(rig, new.skeleton.names, new.skin, garment_skin)
        view_layer().update()
        self.report_batch(batch)
        self.report({"INFO"}, new.description)

    def _reweight(self, target: Character) -> Steps:
        rig = _our_rig(target)
        wearer = yield from Wearer.read(target, overwrite=self.overwrite)
        skeleton = read_skeleton(rig, arrays.world_matrix(rig))
        if not skeleton.deforms.any():
            raise SrnfError(f"No bone of '{rig.name}' deforms. Turn on Deform in the Bone tab.")
        job = wearer.dressed(
            Reweight(wearer.body.figure, skeleton, self.influences, self.kind.lower()), self.influences
        )
        skin, garment_skin = yield from run_in_worker(job, target)

        target = wearer.again()
        rig = _our_rig(target)
        if bones_of(rig).keys() != list(skeleton.names):
            raise SrnfError(f"The bones of '{rig.name}' were edited while the job ran. Run the job again.")
        batch = Batch(target.name)
        batch.make_way(target.pieces, rig)
        yield from wearer.bind(rig, skeleton.names, skin, garment_skin)
        self.report_batch(batch)


def _rebuild(rig: Object, skeleton: Skeleton) -> None:
    """Move the standard bones to their new places. The artist's own bones and constraints stay.

    A rig that was copied from another character has no list of standard bones, and gives way altogether.
    """
    standard = records.read(rig)[0].bones or bones_of(rig).keys()
    if real_users(rig.data) > 1:
        rig.data = rig.data.copy()
    with holding_children(rig):
        fitting.build_bones(rig, skeleton)
        fitting.remove_bones(rig, set(standard) - set(skeleton.names))


def _our_rig(target: Character) -> Object:
    rig = bindings.our_rig(target)
    if rig is None:
        raise SrnfError(f"'{target.name}' has no rig that this extension made. Run Auto Rig first.")
    return rig


CLASSES = (SRNF_OT_auto_rig,)
