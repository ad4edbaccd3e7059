"""Writing shape keys, and knowing which of a mesh's keys are ours."""

import json
from collections.abc import Container, Iterable, Sequence
from typing import Any, cast

import bpy
import numpy as np
from bpy.types import ID, Key, Object, ShapeKey

from ...srnf_core.support.errors import SrnfError
from ...srnf_core.support.limits import check_job_size
from ...srnf_core.support.types import Floats
from . import curves, key_animation, reading
from .characters import Character
from .curves import is_animated
from .objects import check_takes_keys, check_version, custom, key_block, mesh_of, shape_key, shape_keys

RECORD, FORMAT_VERSION = "srnf_results", 1
SLIDER = "srnf_morph"
SLIDER_PATH = f'["{SLIDER}"]'
_SHARED = "srnf_shared_mesh"
# Keys take no custom properties, and relative keys ignore this setting. It tells ours from one
# that the artist has since given the same name.
_MARK: Any = "KEY_CATMULL_ROM"
_WHOLE_SHAPES = "morph", "pose", "animation"
_LONGEST_NAME = 63  # bytes


def _record(obj: Object) -> dict[str, Any]:
    record = json.loads(mesh_of(obj).get(RECORD, "null")) or {
        "version": FORMAT_VERSION,
        "made_basis": False,
        "keys": {},
    }
    check_version(record, FORMAT_VERSION, obj.name)
    return record


def ours(obj: Object, kind: str | None = None) -> list[ShapeKey]:
    """The keys of one kind of job, or of all. A key that the artist renamed is theirs."""
    kinds = _record(obj)["keys"] if obj.type == "MESH" else {}
    return [
        key
        for key in shape_keys(obj)
        if key.name in kinds and key.interpolation == _MARK and kind in (None, kinds[key.name])
    ]


def check_unlocked(obj: Object, keys: Iterable[ShapeKey]) -> None:
    for key in keys:
        if key.lock_shape:
            raise SrnfError(
                f"The shape key '{key.name}' of '{obj.name}' is locked. Unlock it, or rename it to keep it."
            )


def check_writable(character: Character, count: int, replaced: str = "") -> None:
    """`replaced` is the kind of earlier keys that the new ones replace."""
    for piece in character.pieces:
        check_takes_keys(piece)
        check_unlocked(piece, ours(piece, replaced) if replaced else [])
    check_job_size(f"'{character.name}'", count, sum(map(reading.vertex_count, character.pieces)))


def make_single_user(obj: Object) -> list[str]:
    """Returns what to tell the artist."""
    shared = mesh_of(obj)
    if sum(other.data == shared for other in bpy.data.objects) <= 1:
        return []
    obj.data = shared.copy()
    mesh_of(obj)[_SHARED] = shared
    return [f"'{obj.name}' shared its mesh with other objects, and now has its own copy"]


def share_again(obj: Object) -> None:
    """Undoes `make_single_user` once our results are gone, unless the two meshes have come to differ."""
    own = mesh_of(obj)
    shared = own.pop(_SHARED, None)

    def keys_of(mesh: bpy.types.Mesh) -> list[object]:
        block = mesh.shape_keys
        keys = (
            [(key.name, key.value, key.mute, reading.key_points(key).tobytes()) for key in block.key_blocks]
            if block
            else []
        )
        return [*keys, *(curves.summary(curves.all_played(block)) if block else ()), *mesh.materials, *mesh.keys()]

    if shared and own.users == 1 and own.unit_test_compare(mesh=shared) == "Same" and keys_of(own) == keys_of(shared):
        obj.data = shared
        bpy.data.meshes.remove(own)


def _release_dependants(obj: Object, keys: Sequence[ShapeKey]) -> None:
    """Keys relative to these become relative to the basis, and go on doing what they did."""
    for other in shape_keys(obj) if keys else ():
        if other.relative_key in keys and other not in keys:
            offsets = reading.key_points(other) - reading.key_points(other.relative_key)
            other.points.foreach_set("co", (reading.basis_points(obj) + offsets).ravel())
            other.relative_key = cast(Key, other.id_data).reference_key


def remove(obj: Object, keys: Sequence[ShapeKey]) -> None:
    _release_dependants(obj, keys)
    record, chosen = _record(obj), obj.active_shape_key
    chosen = None if chosen in keys else chosen
    for key in keys:
        record["keys"].pop(key.name, None)
        key_animation.clear(key)
        obj.shape_key_remove(key)
    if keys and (block := key_block(obj)):
        obj.active_shape_key_index = block.key_blocks.find(chosen.name) if chosen else 0
    mesh_of(obj)[RECORD] = json.dumps(record)


def remove_idle_slider(holder: ID) -> None:
    """A morph's slider goes when no key follows it any more."""
    drivers = (
        driver for block in bpy.data.shape_keys if block.animation_data for driver in block.animation_data.drivers
    )
    targets = (variable.targets[0] for driver in drivers for variable in driver.driver.variables)
    if SLIDER in custom(holder) and not any(
        target.id == holder and target.data_path == SLIDER_PATH for target in targets
    ):
        if (held := curves.active(holder)) is not None and (curve := held.find(SLIDER_PATH)):
            held.remove(curve)
        holder.driver_remove(SLIDER_PATH)
        del holder[SLIDER]


def remove_all(obj: Object) -> None:
    """Our keys, curves and drivers, and the basis if we added it and nothing else needs it."""
    remove(obj, ours(obj))
    record = _record(obj)
    if block := key_block(obj):
        key_animation.hand_back(block)
        if record["made_basis"] and len(block.key_blocks) == 1:
            obj.shape_key_clear()
    obj.show_only_shape_key |= record.get("unpinned", False)
    del mesh_of(obj)[RECORD]


class KeyWriter:
    """Adds one job's keys to a character's pieces. `notes` says what else had to change."""

    def __init__(self, character: Character, kind: str, *, replace: bool, counted: Container[ShapeKey] = ()) -> None:
        """`counted` are the keys that are on, and that the result allows for."""
        self.pieces, self._kind, self.notes = character.pieces, kind, list[str]()
        self._name = character.name
        self._opened: dict[Object, tuple[dict[str, Any], Floats]] = {}
        for piece in self.pieces:
            if kind in _WHOLE_SHAPES:
                self._warn_of_others(piece, kind if replace else "", counted)
            if (replace and ours(piece, kind)) or (kind in _WHOLE_SHAPES and ours(piece, "pose")):
                self.notes += make_single_user(piece)
                remove(piece, ours(piece, kind) if replace else [])
                for earlier in ours(piece, "pose") if kind in _WHOLE_SHAPES else ():
                    earlier.value = 0

    def _warn_of_others(self, piece: Object, replaced: str, counted: Container[ShapeKey]) -> None:
        silenced = ours(piece, "pose") + ours(piece, replaced)
        keys = [key for key in shape_keys(piece) if key not in silenced and key not in counted and not key.mute]
        if active := next((key for key in keys if key.value or is_animated(key)), None):
            self.notes.append(
                f"The key '{active.name}' of '{self._name}' is on or animated, and adds to the result until it is muted"
            )
        if (block := key_block(piece)) and any(track.is_solo for track in curves.tracks(block)):
            self.notes.append(f"A solo NLA track on the keys of '{piece.name}' hides new keyframes. Turn its star off")

    def _open(self, piece: Object) -> tuple[dict[str, Any], Floats]:
        """A piece that gets no key is left as it is."""
        if piece not in self._opened:
            self.notes += make_single_user(piece)
            record = _record(piece)
            if piece.show_only_shape_key:
                piece.show_only_shape_key, record["unpinned"] = False, True
                self.notes.append(
                    f"'{piece.name}' had a pinned shape key that would hide the result, and is now unpinned"
                )
            if not key_block(piece):
                piece.shape_key_add(name="Basis", from_mix=False)
                record["made_basis"] = True
            self._opened[piece] = record, reading.basis_points(piece)
        return self._opened[piece]

    def free_name(self, name: str) -> str:
        """One that no piece uses yet, so that the key has the same name on all."""
        blocks, free, number = [block.key_blocks for piece in self.pieces if (block := key_block(piece))], name, 0
        while len(free.encode()) > _LONGEST_NAME or any(free in block for block in blocks):
            number += 1
            free = f"{name.encode()[: _LONGEST_NAME - 5].decode(errors='ignore')}.{number:03}"
        return free

    def add(
        self, name: str, offsets: Sequence[Floats | None], value: float = 0.0, *, overwrite: bool = False
    ) -> dict[Object, ShapeKey]:
        """Overwriting replaces only a key's shape: its curve, driver and vertex group stay."""
        name, made = name if overwrite else self.free_name(name), {}
        for piece, own in zip(self.pieces, offsets, strict=True):
            if own is None and not (overwrite and shape_key(piece, name)):
                continue
            record, basis = self._open(piece)
            if key := shape_key(piece, name):
                _release_dependants(piece, [key])
            else:
                key = piece.shape_key_add(name=name, from_mix=False)
                key.interpolation, record["keys"][key.name] = _MARK, self._kind
                mesh_of(piece)[RECORD] = json.dumps(record)
                key_animation.clear(key)
            key.points.foreach_set("co", (basis if own is None else basis + own).astype(np.float32).ravel())
            key.relative_key, key.value = cast(Key, key.id_data).reference_key, value
            mesh_of(piece).update()
            made[piece] = key
        return made


def fade(knots: Floats, index: int) -> tuple[Floats, Floats]:
    """The corners of the curve that is 1 at one knot and 0 at the others."""
    around = np.arange(max(index - 1, 0), min(index + 2, len(knots)))
    return knots[around], (around == index).astype(float)
