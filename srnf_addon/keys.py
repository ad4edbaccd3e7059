"""Writing shape keys, and knowing which of an object's keys are ours."""

import json
from typing import Any

import numpy as np

from ..srnf_core._types import Floats
from ..srnf_core.errors import SrnfError
from . import curves, reading
from .objects import Object

RECORD, FORMAT_VERSION = "srnf_results", 1
SLIDER = "srnf_morph"
SLIDER_PATH = f'["{SLIDER}"]'
# Keys take no custom properties, and relative keys ignore this setting. It tells ours from one
# that the artist has since given the same name.
_MARK = "KEY_CATMULL_ROM"
_WHOLE_SHAPES = "morph", "pose", "animation"


def _record(obj: Object) -> dict[str, Any]:
    record = json.loads(obj.data.get(RECORD, "null")) or {"version": FORMAT_VERSION, "made_basis": False, "keys": {}}
    if record["version"] > FORMAT_VERSION:
        raise SrnfError(f"'{obj.name}' holds results from a newer release. Update the extension.")
    return record


def ours(obj: Object, kind: str | None = None) -> list[Any]:
    """The keys of one kind of job, or of all. A key that the artist renamed is theirs."""
    kinds, blocks = _record(obj)["keys"], obj.data.shape_keys.key_blocks if obj.data.shape_keys else []
    return [
        key for key in blocks if key.name in kinds and key.interpolation == _MARK and kind in (None, kinds[key.name])
    ]


def check_unlocked(obj: Object, keys: list[Any]) -> None:
    for key in keys:
        if key.lock_shape:
            raise SrnfError(
                f"The shape key '{key.name}' of '{obj.name}' is locked. Unlock it, or rename it to keep it."
            )


def make_single_user(obj: Object) -> list[str]:
    """Returns what to tell the artist."""
    if obj.data.users - obj.data.use_fake_user <= 1:
        return []
    obj.data = obj.data.copy()
    return [f"'{obj.name}' shared its mesh with other objects, and now has its own copy"]


def _release_dependants(obj: Object, keys: list[Any]) -> None:
    """Keys relative to these become relative to the basis, and go on doing what they did."""
    for other in obj.data.shape_keys.key_blocks if keys else ():
        if other.relative_key in keys and other not in keys:
            offsets = reading.key_points(other) - reading.key_points(other.relative_key)
            other.points.foreach_set("co", (reading.basis_points(obj) + offsets).ravel())
            other.relative_key = obj.data.shape_keys.reference_key


def remove(obj: Object, keys: list[Any]) -> None:
    _release_dependants(obj, keys)
    record = _record(obj)
    for key in keys:
        record["keys"].pop(key.name, None)
        curves.clear(obj.data.shape_keys, key.path_from_id("value"))
        obj.shape_key_remove(key)
    obj.data[RECORD] = json.dumps(record)


def remove_slider(obj: Object) -> None:
    if SLIDER in obj:
        curves.clear(obj, SLIDER_PATH)
        del obj[SLIDER]


def remove_all(obj: Object) -> None:
    """Our keys, curves and drivers, and the basis if we added it and nothing else needs it."""
    curves.unshare(obj.data.shape_keys)
    remove(obj, ours(obj))
    remove_slider(obj)
    curves.drop_empty_action(obj.data.shape_keys)
    if _record(obj)["made_basis"] and len(obj.data.shape_keys.key_blocks) == 1:
        obj.shape_key_clear()
    del obj.data[RECORD]


def _interference(obj: Object) -> list[str]:
    """What would change how a new result looks."""
    notes, rig, blocks = [], obj.find_armature(), obj.data.shape_keys.key_blocks
    if active := [key.name for key in blocks[1:] if not key.mute and (key.value or curves.is_animated(key))]:
        notes.append(
            f"The key '{active[0]}' of '{obj.name}' is on or animated, and adds to the result until it is muted"
        )
    if (
        rig
        and rig.data.pose_position == "POSE"
        and any(not np.allclose(bone.matrix_basis, np.eye(4), atol=1e-3) for bone in rig.pose.bones)
    ):
        notes.append(f"The armature '{rig.name}' is posed, and bends the result again. Set it to Rest Position")
    if any(track.is_solo for track in curves.tracks(obj.data.shape_keys)):
        notes.append(f"A solo NLA track on the keys of '{obj.name}' hides new keyframes. Turn its star off")
    return notes


class KeyWriter:
    """Adds one job's keys to an object. `notes` says what else had to change."""

    def __init__(self, obj: Object, kind: str, *, replace: bool) -> None:
        self.obj, self._kind = obj, kind
        self.notes = make_single_user(obj)
        if obj.show_only_shape_key:
            obj.show_only_shape_key = False
            self.notes.append(f"'{obj.name}' had a pinned shape key that would hide the result, and is now unpinned")
        made_basis = not obj.data.shape_keys
        if made_basis:
            obj.shape_key_add(name="Basis", from_mix=False)
        curves.unshare(obj.data.shape_keys)
        remove(obj, ours(obj, kind) if replace else [])
        self._record = _record(obj)
        self._record["made_basis"] |= made_basis
        self._basis = reading.basis_points(obj)
        if kind in _WHOLE_SHAPES:
            for earlier in ours(obj, "pose"):
                earlier.value = 0
            self.notes += _interference(obj)

    def add(self, name: str, offsets: Floats, value: float = 0.0) -> Any:
        key = self.obj.shape_key_add(name=name, from_mix=False)
        key.interpolation = _MARK
        self._record["keys"][key.name] = self._kind
        self.obj.data[RECORD] = json.dumps(self._record)
        curves.clear(key.id_data, key.path_from_id("value"))
        return self._fill(key, offsets, value)

    def overwrite(self, key: Any, offsets: Floats, value: float) -> Any:
        """Only the shape is replaced: the key's curve, driver and vertex group stay."""
        _release_dependants(self.obj, [key])
        return self._fill(key, offsets, value)

    def _fill(self, key: Any, offsets: Floats, value: float) -> Any:
        key.points.foreach_set("co", (self._basis + offsets).astype(np.float32).ravel())
        key.relative_key, key.value = key.id_data.reference_key, value
        self.obj.data.update()
        return key


def fade(knots: Floats, index: int) -> tuple[Floats, Floats]:
    """The corners of the curve that is 1 at one knot and 0 at the others."""
    around = np.arange(max(index - 1, 0), min(index + 2, len(knots)))
    return knots[around], (around == index).astype(float)
