"""Auto Rig: a skeleton and weights for a body that has none."""

import bpy
import numpy as np
from bpy.types import Object, Operator

from ...srnf_core.support.errors import SrnfError
from ...srnf_core.worker.exchange import Exchange
from ...srnf_core.worker.jobs.auto_rig import AutoRig, Reweight
from ..scene import characters, seals
from ..scene.armatures import bindings, bone_moves, fitting
from ..scene.characters import Character
from ..scene.keys import our_keys
from ..scene.keys.builds import as_built
from ..scene.objects import bones_of, check_editable, custom, view_layer
from ..scene.reading import arrays
from ..scene.reading.left_behind import notes_on
from . import options
from .job import Steps, Working, in_the_worker
from .transfers.rig import bind_all, make_way


class SRNF_OT_auto_rig(options.AutoRig, Working, Operator):
    """Give a person or an animal a skeleton and weights, with no source"""

    bl_idname = "srnf.auto_rig"
    bl_label = "Auto Rig"

    @classmethod
    def description(cls, _context: bpy.types.Context, properties: bpy.types.OperatorProperties) -> str:
        return "Make new weights for the bones as they are now" if getattr(properties, "keep_bones", False) else ""

    def run(self, exchange: Exchange) -> Steps:
        if self.keep_bones and (edited := bpy.context.edit_object) and edited.type == "ARMATURE":
            bpy.ops.object.mode_set(mode="OBJECT")
        target = characters.find_one(self.target, whole=self.whole_characters)
        self.tell(notes_on(target, bones=True))
        yield from self._reweight(target) if self.keep_bones else self._build(target)

    def _build(self, target: Character) -> Steps:
        bindings.check_riggable(target, set(), overwrite=self.overwrite)
        layout = yield from as_built(target)
        built = yield from in_the_worker(AutoRig(layout.figure, self.influences), target)

        bindings.check_riggable(target := layout.again(), set(built.names), overwrite=self.overwrite)
        rig = fitting.new_armature(built, target.pieces[0])
        make_way(self, target, rig)
        numbers = np.array([bones_of(rig).find(name) for name in built.names])  # Blender has an order of its own
        yield from bind_all(self, target, layout, rig, built.skeleton._replace(bones=numbers[built.skeleton.bones]))
        view_layer().update()
        seals.seal(rig)
        self.report({"INFO"}, built.words)

    def _reweight(self, target: Character) -> Steps:
        rig, layout = _our_rig(target), (yield from as_built(target))
        names, deforming = (
            bones_of(rig).keys(),
            [number for number, bone in enumerate(bones_of(rig)) if bone.use_deform],
        )
        if not deforming:
            raise SrnfError(f"No bone of '{rig.name}' deforms. Turn on Deform in the Bone tab.")
        bones = bone_moves.bones_at_rest(rig, arrays.world_matrix(rig))
        skeleton = yield from in_the_worker(Reweight(layout.figure, bones, deforming, self.influences), target)

        if bones_of(rig := _our_rig(target := layout.again())).keys() != names:
            raise SrnfError(f"The bones of '{rig.name}' were edited while the job ran. Run the job again.")
        for piece in target.pieces:
            self.tell(our_keys.make_single_user(piece))
        self.tell(bindings.unbind([piece for piece in target.pieces if bindings.record_of(piece)])[1])
        yield from bind_all(self, target, layout, rig, skeleton)


def _our_rig(target: Character) -> Object:
    for piece in target.pieces:
        check_editable(piece, "weights")
    rig = target.armature
    if (
        rig is None
        or not any(bindings.record_of(piece) and bindings.rig_of(piece) == rig for piece in target.pieces)
        or bindings.TOKEN not in custom(rig)
    ):
        raise SrnfError(f"'{target.name}' has no rig that this extension made. Run Auto Rig first.")
    return rig


CLASSES = (SRNF_OT_auto_rig,)
