"""The constraints of a fitted copy, made to act on it as they do on the original, whatever its place and size."""

from typing import cast

import bpy
import numpy as np
from bpy.types import Action, Object, PoseBone
from mathutils import Matrix

from ....srnf_core.support.types import Floats
from .. import curves
from ..objects import ancestors, bones_of, home_of, view_layer
from ..reading import arrays
from ..results import records
from ..rna import Versioned

POINTERS = "target", "pole_target", "space_object", "id"
_DISTANCES = {"STRETCH_TO": "rest_length", "LIMIT_DISTANCE": "distance"}
_LENGTHS = {
    "FLOOR": ["offset"],
    "TRANSFORM": [f"{way}_{end}_{axis}" for way in ("from", "to") for end in ("min", "max") for axis in "xyz"],
}


def _matrix(values: Floats) -> Matrix:
    return Matrix(values.tolist())


def _is_moving(obj: Object) -> bool:
    return any(each.constraints or curves.all_played(each) for each in (obj, *ancestors(obj)))


class Refitting:
    """`place` (4, 4) lays the original on the copy, in the world."""

    def __init__(self, rig: Object, original: Object, place: Floats) -> None:
        self._rig, self._original, self._place = rig, original, place
        self._scale = float(np.cbrt(np.linalg.det(place[:3, :3])))
        self._world, self._before = arrays.world_matrices([rig, original])
        self._inward = np.linalg.inv(self._world) @ place @ self._before
        self.helpers: dict[Object, Object] = {}
        self._shared: set[str] = set()

    def refit(self, shared_carrier: Object | None) -> list[str]:
        """Returns what could not be carried. The travel of a `shared_carrier` moves the target already."""
        for bone in self._rig.pose.bones:
            for constraint in bone.constraints:
                for holder in (constraint, *getattr(constraint, "targets", ())):
                    self._aim(holder, bone)
        drivers = curves.drivers_of(self._rig) + curves.drivers_of(self._rig.data)
        for target in (target for driver in drivers for target in curves.targets_of(driver)):
            self._aim(target, None)
        view_layer().update()
        for bone in self._rig.pose.bones:
            for own, theirs in zip(bone.constraints, self._original.pose.bones[bone.name].constraints, strict=True):
                self._resize(own, theirs, bone.name)
        if (carrier := self._original.parent) and carrier != shared_carrier and _is_moving(carrier):
            self._ride(carrier)
        notes = [
            f"The new rig still follows '{name}', as the source's does. Give it one of its own"
            for name in sorted(self._shared)
        ]
        if self._original.constraints:
            notes.append(f"The constraints of the object '{self._original.name}' are left out. Add them to the new rig")
        if abs(self._scale - 1) > 0.01 and any(map(_reads_a_length, drivers)):
            notes.append("Drivers of the new rig work with lengths, and are not scaled to its size. Check them")
        return notes

    def _aim(self, holder: Versioned, bone: PoseBone | None) -> None:
        for name in POINTERS:
            block = getattr(holder, name, None)
            if block in (self._original, self._original.data):
                setattr(holder, name, self._rig if block == self._original else self._rig.data)
            elif isinstance(block, Object) and block != self._rig and bone:
                if block.type == "EMPTY":
                    setattr(holder, name, self._helper(block, bone))
                else:
                    self._shared.add(block.name)

    def _helper(self, empty: Object, bone: PoseBone | None) -> Object:
        """A copy that moves as the empty does, beside the new rig. It keeps its place at the end of the `bone`."""
        if empty in self.helpers:
            return self.helpers[empty]
        copy = self.helpers[empty] = empty.copy()
        home_of(self._rig).objects.link(copy)
        copy.name, place = f"{empty.name} Helper", self._place.copy()
        records.write(copy, [records.Record("rig", copy.name, added=True)])
        if bone:
            theirs, ours = (
                np.array([*bones_of(rig)[bone.name].tail_local[:], 1]) for rig in (self._original, self._rig)
            )
            place[:, 3] += self._world @ (ours - self._inward @ theirs)
        wanted = place @ arrays.world_matrix(empty) @ np.linalg.pinv(np.array(empty.matrix_basis))
        parent = empty.parent
        if parent and parent != self._original and parent.type == "EMPTY" and _is_moving(parent):
            copy.parent = self._helper(parent, None)
        else:
            copy.parent, copy.parent_type = self._rig, empty.parent_type if parent == self._original else "OBJECT"
        copy.matrix_parent_inverse = Matrix()
        view_layer().update()
        above = arrays.world_matrix(copy) @ np.linalg.pinv(np.array(copy.matrix_basis))
        copy.matrix_parent_inverse = _matrix(np.linalg.pinv(above) @ wanted)
        copy.delta_scale = np.divide(empty.delta_scale[:], self._scale).tolist()
        return copy

    def _at_rest(self, constraint: Versioned) -> Floats:
        """Its target, in the world."""
        target, world = constraint.target, arrays.world_matrix(constraint.target)
        bone = bones_of(target).get(constraint.subtarget) if target.type == "ARMATURE" else None
        if bone is None:
            return world
        rest = np.array(bone.matrix_local)
        rest[:3, 3] += getattr(constraint, "head_tail", 0) * bone.length * rest[:3, 1]
        return world @ rest

    def _resize(self, own: Versioned, theirs: Versioned, bone: str) -> None:
        for name in _LENGTHS.get(own.type, ()):
            setattr(own, name, self._scale * getattr(theirs, name))
        if own.type in _DISTANCES and own.target:
            spans = [
                np.linalg.norm(self._at_rest(each)[:3, 3] - (world @ np.array(bones_of(rig)[bone].matrix_local))[:3, 3])
                for each, rig, world in ((own, self._rig, self._world), (theirs, self._original, self._before))
            ]
            is_on_a_bone = own.target == self._rig and min(spans) > 1e-4 * max(spans) > 0
            ratio = spans[0] / spans[1] if is_on_a_bone else self._scale
            setattr(own, _DISTANCES[own.type], ratio * getattr(theirs, _DISTANCES[own.type]))
        elif own.type == "CHILD_OF" and own.target:
            effect = self._at_rest(theirs) @ np.array(theirs.inverse_matrix)
            own.inverse_matrix = _matrix(
                np.linalg.pinv(self._at_rest(own)) @ self._place @ effect @ np.linalg.inv(self._inward)
            )
        elif own.type == "LIMIT_LOCATION":
            shift = {"WORLD": self._place, "POSE": self._inward}.get(own.owner_space, np.eye(4))[:3, 3]
            for end in ("min", "max"):
                for axis, offset in zip("xyz", shift, strict=True):
                    setattr(own, f"{end}_{axis}", self._scale * getattr(theirs, f"{end}_{axis}") + offset)
        elif own.type == "ACTION":
            self._resize_action(own)

    def _resize_action(self, own: Versioned) -> None:
        if own.transform_channel.startswith("LOCATION"):
            own.min, own.max = self._scale * own.min, self._scale * own.max
        if own.action and abs(self._scale - 1) > 1e-4:
            action = cast(Action, own.action.copy())
            slot = curves.slot_by_handle(action, getattr(curves.slot_of(own), "handle", None))
            for curve in (
                curve for curve in curves.curves_in(action, slot) or () if curve.data_path.endswith("location")
            ):
                for name in ("co", "handle_left", "handle_right"):
                    values = arrays.column(curve.keyframe_points, name, np.float32, 2) * np.array(
                        [1, self._scale], np.float32
                    )
                    curve.keyframe_points.foreach_set(name, values.ravel())
            curves.play(own, action, slot)
            action.use_fake_user = False

    def _ride(self, carrier: Object) -> None:
        """The new rig does not hang on it, so its root bones take the travel of what the original hangs on."""
        if carrier.type != "EMPTY":
            self._shared.add(carrier.name)
        helper = self._helper(carrier, None) if carrier.type == "EMPTY" else carrier
        view_layer().update()
        for bone in (bone for bone in self._rig.pose.bones if bone.parent is None):
            riding: Versioned = bone.constraints.new("CHILD_OF")
            riding.name, riding.target, riding.set_inverse_pending = "Travel", helper, False
            riding.inverse_matrix = _matrix(np.linalg.pinv(arrays.world_matrix(helper)) @ self._world)
            bone.constraints.move(len(bone.constraints) - 1, 0)


def _reads_a_length(curve: bpy.types.FCurve) -> bool:
    def is_length(variable: bpy.types.DriverVariable) -> bool:
        first = variable.targets[0]
        is_place = variable.type == "TRANSFORMS" and first.transform_type.startswith("LOC")
        return is_place or variable.type == "LOC_DIFF" or "location" in first.data_path

    return curve.data_path.endswith("location") != any(map(is_length, curve.driver.variables))
