"""Writing shape keys, and knowing which of a mesh's keys are ours."""

import json
from collections.abc import Container, Iterable, Sequence
from typing import Final, cast

import bpy
import numpy as np
from bpy.types import ID, Key, Object, ShapeKey

from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.limits import check_job_size
from ....srnf_core.support.types import Floats
from .. import curves, seals
from ..characters import Character
from ..curves import is_animated
from ..objects import check_takes_keys, check_version, custom, key_block, mesh_of, shape_key, shape_keys
from ..reading import arrays
from ..rna import Record
from . import key_animation, key_seals

RECORD, FORMAT_VERSION = "srnf_results", 2
SLIDER = "srnf_morph"
SLIDER_PATH = f'["{SLIDER}"]'
_SHARED = "srnf_shared_mesh"
# Keys take no custom properties, and relative keys ignore this setting. It tells ours from one
# that the artist has since given the same name.
_MARK: Final = "KEY_CATMULL_ROM"
WHOLE_SHAPES = "morph", "pose", "animation"
_LONGEST_NAME = 63  # bytes


def _record(obj: Object) -> Record:
    record = json.loads(mesh_of(obj).get(RECORD, "null")) or {
        "version": FORMAT_VERSION,
        "made_basis": False,
        "keys": {},
    }
    check_version(record, FORMAT_VERSION, obj.name)
    return {"seals": {}, **record, "version": FORMAT_VERSION}


def has_record(obj: Object) -> bool:
    return obj.type == "MESH" and RECORD in custom(mesh_of(obj))


def recorded(obj: Object) -> dict[str, str]:
    """The kind of each key that a job made, by name, whether or not it was edited since."""
    kinds = json.loads(mesh_of(obj)[RECORD]).get("keys", {}) if has_record(obj) else {}
    return (
        {key.name: kinds[key.name] for key in shape_keys(obj) if key.name in kinds and key.interpolation == _MARK}
        if kinds
        else {}
    )


def ours(obj: Object, kind: str | None = None) -> list[ShapeKey]:
    """The keys of one kind of job, or of all. A key that the artist renamed, reshaped or animated is theirs."""
    sealed, kinds = _record(obj)["seals"] if has_record(obj) else {}, recorded(obj)
    made = [key for key in shape_keys(obj) if key.name in kinds and kind in (None, kinds[key.name])]
    now = key_seals.of_keys(obj, made)
    return [key for key in made if key.name not in sealed or now[key.name].agrees_with(sealed[key.name])]


def seal(obj: Object, made: Sequence[ShapeKey]) -> None:
    record = _record(obj)
    record["seals"] |= {name: own.stored() for name, own in key_seals.of_keys(obj, made).items()}
    mesh_of(obj)[RECORD] = json.dumps(record)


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
        if replaced and any(key.lock_shape for key in shape_keys(piece)):
            check_unlocked(piece, ours(piece, replaced))
    check_job_size(f"'{character.name}'", count, sum(map(arrays.vertex_count, character.pieces)))


def make_single_user(obj: Object) -> list[str]:
    """Returns what to tell the artist."""
    shared = mesh_of(obj)
    if seals.real_users(shared) <= 1 or sum(other.data == shared for other in bpy.data.objects) <= 1:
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
            [(key.name, key.value, key.mute, arrays.key_points(key).tobytes()) for key in block.key_blocks]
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
            offsets = arrays.key_points(other) - arrays.key_points(other.relative_key)
            other.points.foreach_set("co", (arrays.basis_points(obj) + offsets).ravel())
            other.relative_key = cast(Key, other.id_data).reference_key


def _remove(obj: Object, keys: Sequence[ShapeKey]) -> None:
    _release_dependants(obj, keys)
    record, chosen = _record(obj), obj.active_shape_key
    chosen = None if chosen in keys else chosen
    for key in keys:
        record["keys"].pop(key.name, None)
        record["seals"].pop(key.name, None)
        key_animation.clear(key)
        obj.shape_key_remove(key)
    if keys and (block := key_block(obj)):
        obj.active_shape_key_index = block.key_blocks.find(chosen.name) if chosen else 0
    mesh_of(obj)[RECORD] = json.dumps(record)


def remove_idle_slider(holder: ID) -> None:
    """A morph's slider goes when nothing follows it any more, unless the artist has animated it."""
    if SLIDER not in custom(holder) or curves.driver_of(holder, SLIDER_PATH):
        return
    blocks = (block for block in (*bpy.data.shape_keys, *bpy.data.objects) if block.animation_data and block.users)
    drivers = (curve.driver for block in blocks for curve in block.animation_data.drivers)
    targets = (variable.targets[0] for driver in drivers for variable in driver.variables)
    followed = any(target.id == holder and target.data_path == SLIDER_PATH for target in targets)
    if not followed and not any(curve.data_path == SLIDER_PATH for curve in curves.all_played(holder)):
        del holder[SLIDER]


def _remove_or_disown(obj: Object, names: Container[str]) -> list[str]:
    _remove(obj, [key for key in ours(obj) if key.name in names])
    record, theirs = _record(obj), [name for name in recorded(obj) if name in names]
    left = [name for name in recorded(obj) if name not in names]
    record["keys"] = {name: record["keys"][name] for name in left}
    record["seals"] = {name: own for name, own in record["seals"].items() if name in left}
    mesh_of(obj)[RECORD] = json.dumps(record)
    return [seals.kept("shape key", name) for name in theirs[:3]]


def take_off(obj: Object, names: Container[str]) -> list[str]:
    """With the last key go our action, and the basis if we added it and nothing else needs it. Returns notes."""
    notes, record = _remove_or_disown(obj, names), _record(obj)
    if record["keys"]:
        return notes
    if block := key_block(obj):
        key_animation.hand_back(block)
        if record["made_basis"] and len(block.key_blocks) == 1:
            obj.shape_key_clear()
    obj.show_only_shape_key |= record.get("unpinned", False)
    del mesh_of(obj)[RECORD]
    return notes


class KeyWriter:
    """Adds one job's keys to a character's pieces. `notes` says what else had to change."""

    def __init__(self, character: Character, kind: str, *, replace: bool, counted: Container[ShapeKey] = ()) -> None:
        """`counted` are the keys that are on, and that the result allows for."""
        self.pieces, self._kind, self.notes = character.pieces, kind, list[str]()
        self._name = character.name
        self._opened: dict[Object, tuple[Record, Floats]] = {}
        self._before: dict[Object, list[ShapeKey]] = {}
        self._made: dict[Object, list[ShapeKey]] = {}
        for piece in self.pieces:
            replaced = [name for name, own in recorded(piece).items() if replace and own == kind]
            if replaced or (kind in WHOLE_SHAPES and "pose" in recorded(piece).values()):
                self.notes += make_single_user(piece) + _remove_or_disown(piece, replaced)
            if kind in WHOLE_SHAPES:
                for earlier in ours(piece, "pose"):
                    earlier.value = 0
                self._warn_of_others(piece, counted)

    def finish(self) -> list[str]:
        """Once the keys have their animation. Returns what to tell the artist."""
        for piece, made in self._made.items():
            seal(piece, made)
        return self.notes

    def _warn_of_others(self, piece: Object, counted: Container[ShapeKey]) -> None:
        keys = [key for key in shape_keys(piece) if key not in counted and not key.mute]
        if active := next((key for key in keys if key.value or is_animated(key)), None):
            self.notes.append(
                f"The key '{active.name}' of '{self._name}' is on or animated, and adds to the result until it is muted"
            )
        if (block := key_block(piece)) and any(track.is_solo for track in curves.tracks(block)):
            self.notes.append(f"A solo NLA track on the keys of '{piece.name}' hides new keyframes. Turn its star off")

    def _open(self, piece: Object) -> tuple[Record, Floats]:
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
            self._opened[piece] = record, arrays.basis_points(piece)
        return self._opened[piece]

    def _intact(self, piece: Object) -> list[ShapeKey]:
        """As they were before this job overwrote any."""
        if piece not in self._before:
            self._before[piece] = ours(piece)
        return self._before[piece]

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
                if key.name in record["keys"] and key not in self._intact(piece):
                    del record["keys"][key.name]  # its curve stays, and may be the artist's
                    mesh_of(piece)[RECORD] = json.dumps(record)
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
            if key.name in record["keys"]:
                self._made.setdefault(piece, []).append(key)
        return made


def fade(knots: Floats, index: int) -> tuple[Floats, Floats]:
    """The corners of the curve that is 1 at one knot and 0 at the others."""
    around = np.arange(max(index - 1, 0), min(index + 2, len(knots)))
    return knots[around], (around == index).astype(float)
