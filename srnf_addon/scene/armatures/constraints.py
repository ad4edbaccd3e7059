"""The constraints of a fitted copy, made to act on it as they do on the original, whatever its place and size."""

from collections.abc import Iterator
from typing import cast

import numpy as np
from bpy.types import Action, DriverVariable, FCurve, Object, PoseBone
from mathutils import Matrix

from ....srnf_core.support.types import Floats
from .. import curves
from ..objects import ancestors, bones_of, view_layer, visible_collection_of
from ..reading import arrays
from ..results import records
from ..rna import Versioned

_POINTERS = "target", "pole_target", "space_object", "id"
_DISTANCES = {"STRETCH_TO": "rest_length", "LIMIT_DISTANCE": "distance"}
_LENGTHS = {
    "FLOOR": ["offset"],
    "TRANSFORM": [f"{side}_{end}_{axis}" for side in ("from", "to") for end in ("min", "max") for axis in "xyz"],
}


def _drivers(rig: Object) -> list[FCurve]:
    return curves.drivers_of(rig) + curves.drivers_of(rig.data)


def pointers_of(rig: Object) -> Iterator[tuple[Versioned, str, PoseBone | None]]:
    """Each pointer of the rig's constraints and drivers: its holder, its name, and the bone that it constrains."""
    holders: list[tuple[Versioned, PoseBone | None]] = []
    for bone in rig.pose.bones:
        for constraint in bone.constraints:
            holders += [(holder, bone) for holder in (constraint, *getattr(constraint, "targets", ()))]
    holders += [(target, None) for driver in _drivers(rig) for target in curves.targets_of(driver)]
    for holder, constrained in holders:
        yield from ((holder, name, constrained) for name in _POINTERS if getattr(holder, name, None))


def _is_animated(obj: Object) -> bool:
    return any(above.constraints or curves.played_curves(above) for above in (obj, *ancestors(obj)))


def _target_at_rest(constraint: Versioned) -> Floats:
    """The (4, 4) world transform of a constraint's target."""
    target, world = constraint.target, arrays.world_matrix(constraint.target)
    bone = bones_of(target).get(constraint.subtarget) if target.type == "ARMATURE" else None
    if bone is None:
        return world
    rest = np.array(bone.matrix_local)
    rest[:3, 3] += getattr(constraint, "head_tail", 0) * bone.length * rest[:3, 1]
    return world @ rest


def _distance_to_target(constraint: Versioned, rig: Object, world: Floats, bone: str) -> float:
    head = (world @ np.array(bones_of(rig)[bone].matrix_local))[:3, 3]
    return float(np.linalg.norm(_target_at_rest(constraint)[:3, 3] - head))


class Refitting:
    """Adapts the copy of a rig. The (4, 4) similarity `place` lays the original on it, in the world."""

    def __init__(self, rig: Object, original: Object, place: Floats) -> None:
        self._rig, self._original, self._place = rig, original, place
        self._scale = float(np.cbrt(np.linalg.det(place[:3, :3])))
        self._world, self._original_world = arrays.world_matrices([rig, original])
        self._local_place = np.linalg.inv(self._world) @ place @ self._original_world
        self._helpers: dict[Object, Object] = {}
        self._shared: set[str] = set()

    def refit(self, shared_carrier: Object | None) -> list[str]:
        """Returns what could not be carried. The travel of a `shared_carrier` moves the target already."""
        for holder, name, bone in pointers_of(self._rig):
            self._aim(holder, name, bone)
        view_layer().update()
        for bone in self._rig.pose.bones:
            originals = self._original.pose.bones[bone.name].constraints
            for constraint, original in zip(bone.constraints, originals, strict=True):
                self._resize(constraint, original, bone.name)
        carrier = self._original.parent
        if carrier and carrier != shared_carrier and _is_animated(carrier):
            self._ride(carrier)
        shared = sorted(self._shared)
        notes = [f"The new rig still follows '{name}', as the source's does. Give it one of its own" for name in shared]
        if self._original.constraints:
            notes.append(f"The constraints of the object '{self._original.name}' are left out. Add them to the new rig")
        if abs(self._scale - 1) > 0.01 and any(map(_converts_a_length, _drivers(self._rig))):
            notes.append("Drivers of the new rig work with lengths, and are not scaled to its size. Check them")
        return notes

    def _aim(self, holder: Versioned, name: str, bone: PoseBone | None) -> None:
        block = getattr(holder, name)
        if block in (self._original, self._original.data):
            setattr(holder, name, self._rig if block == self._original else self._rig.data)
        elif isinstance(block, Object) and block != self._rig and bone:
            if block.type == "EMPTY":
                setattr(holder, name, self._helper(block, bone))
            else:
                self._shared.add(block.name)

    def _helper(self, empty: Object, bone: PoseBone | None) -> Object:
        """A copy that moves as the empty does, beside the new rig. It keeps its place at the end of the `bone`."""
        if empty in self._helpers:
            return self._helpers[empty]
        copy = self._helpers[empty] = empty.copy()
        visible_collection_of(self._rig).objects.link(copy)
        copy.name = f"{empty.name} Helper"
        records.write(copy, [records.Record("rig", copy.name, added=True)])
        place = self._place.copy()
        if bone:
            original_tail = np.array([*bones_of(self._original)[bone.name].tail_local[:], 1])
            tail = np.array([*bones_of(self._rig)[bone.name].tail_local[:], 1])
            place[:, 3] += self._world @ (tail - self._local_place @ original_tail)
        wanted_space = place @ arrays.world_matrix(empty) @ np.linalg.pinv(np.array(empty.matrix_basis))
        parent = empty.parent
        if parent and parent != self._original and parent.type == "EMPTY" and _is_animated(parent):
            copy.parent = self._helper(parent, None)
        else:
            copy.parent = self._rig
            copy.parent_type = empty.parent_type if parent == self._original else "OBJECT"
        copy.matrix_parent_inverse = Matrix()
        view_layer().update()
        space = arrays.world_matrix(copy) @ np.linalg.pinv(np.array(copy.matrix_basis))
        copy.matrix_parent_inverse = Matrix((np.linalg.pinv(space) @ wanted_space).tolist())
        copy.delta_scale = np.divide(empty.delta_scale[:], self._scale).tolist()
        return copy

    def _resize(self, constraint: Versioned, original: Versioned, bone: str) -> None:
        for name in _LENGTHS.get(constraint.type, ()):
            setattr(constraint, name, self._scale * getattr(original, name))
        if constraint.type in _DISTANCES and constraint.target:
            now = _distance_to_target(constraint, self._rig, self._world, bone)
            before = _distance_to_target(original, self._original, self._original_world, bone)
            is_between_bones = constraint.target == self._rig and min(now, before) > 1e-4 * max(now, before) > 0
            name = _DISTANCES[constraint.type]
            setattr(constraint, name, (now / before if is_between_bones else self._scale) * getattr(original, name))
        elif constraint.type == "CHILD_OF" and constraint.target:
            effect = _target_at_rest(original) @ np.array(original.inverse_matrix)
            effect = self._place @ effect @ np.linalg.inv(self._local_place)
            constraint.inverse_matrix = Matrix((np.linalg.pinv(_target_at_rest(constraint)) @ effect).tolist())
        elif constraint.type == "LIMIT_LOCATION":
            shift = {"WORLD": self._place, "POSE": self._local_place}.get(constraint.owner_space, np.eye(4))[:3, 3]
            for axis, offset in zip("xyz", shift, strict=True):
                for name in (f"min_{axis}", f"max_{axis}"):
                    setattr(constraint, name, self._scale * getattr(original, name) + offset)
        elif constraint.type == "ACTION":
            self._resize_action(constraint)

    def _resize_action(self, constraint: Versioned) -> None:
        if constraint.transform_channel.startswith("LOCATION"):
            constraint.min, constraint.max = self._scale * constraint.min, self._scale * constraint.max
        if not constraint.action or abs(self._scale - 1) <= 1e-4:
            return
        action = cast(Action, constraint.action.copy())
        action.use_fake_user = False
        slot = curves.slot_by_handle(action, getattr(curves.slot_of(constraint), "handle", None))
        for curve in curves.curves_in(action, slot) or ():
            if curve.data_path.endswith("location"):
                _scale_values(curve, self._scale)
        curves.assign_action(constraint, action, slot)

    def _ride(self, carrier: Object) -> None:
        """The new rig does not hang on it, so its root bones take the travel of what the original hangs on."""
        if carrier.type == "EMPTY":
            carrier = self._helper(carrier, None)
        else:
            self._shared.add(carrier.name)
        view_layer().update()
        inverse = np.linalg.pinv(arrays.world_matrix(carrier)) @ self._world
        for bone in self._rig.pose.bones:
            if bone.parent is None:
                riding: Versioned = bone.constraints.new("CHILD_OF")
                riding.name, riding.target, riding.set_inverse_pending = "Travel", carrier, False
                riding.inverse_matrix = Matrix(inverse.tolist())
                bone.constraints.move(len(bone.constraints) - 1, 0)


def _scale_values(curve: FCurve, scale: float) -> None:
    for name in ("co", "handle_left", "handle_right"):
        points = arrays.read_property(curve.keyframe_points, name, np.float32, 2)
        points[:, 1] *= scale
        curve.keyframe_points.foreach_set(name, points.ravel())


def _converts_a_length(curve: FCurve) -> bool:
    """Whether a driver turns a length into something else, or the reverse. Only those depend on the rig's size."""

    def is_length(variable: DriverVariable) -> bool:
        first = variable.targets[0]
        is_location = variable.type == "TRANSFORMS" and first.transform_type.startswith("LOC")
        return is_location or variable.type == "LOC_DIFF" or "location" in first.data_path

    return curve.data_path.endswith("location") != any(map(is_length, curve.driver.variables))
