"""The shape keys that jobs write: adding them, taking them off and putting them back."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from typing import Final, cast

import numpy as np
from bpy.types import ID, Key, Object, ShapeKey

from ....srnf_core.support.limits import check_job_size, check_key_count
from ....srnf_core.support.types import Floats
from .. import curves
from ..characters import Character
from ..objects import check_takes_keys, custom_properties, key_block, mesh_of, shape_key, shape_keys
from ..reading import arrays
from ..relations import relations
from ..results import records, usage
from ..results.records import Kind, Record, Result, Share
from ..rna import Versioned
from ..sharing import make_single_user
from . import key_animation

SLIDER = "srnf_morph"
SLIDER_PATH = f'["{SLIDER}"]'
WHOLE_SHAPES = "morph", "pose", "animation"
# Keys take no custom properties, and relative keys ignore this setting. It tells ours from one
# that the artist has since given the same name.
MARK: Final = "KEY_CATMULL_ROM"
_LONGEST_NAME = 63  # bytes


def keys_of(piece: Object, record: Record) -> list[ShapeKey]:
    """Those of the record's keys that the piece still has."""
    return [key for key in shape_keys(piece) if key.name in record.keys and key.interpolation == MARK]


def kinds_of(piece: Object) -> dict[str, Kind]:
    """The kind of job that made each of our keys, by name."""
    return {key.name: record.kind for record in records.read(piece) for key in keys_of(piece, record)}


def _record_of(piece: Object, result: Result) -> Record:
    found = (record for record in records.read(piece) if not record.added and Share(piece, record).result == result)
    return next(found, Record(*result))


def record_for(piece: Object, result: Result, names: Iterable[str]) -> Record:
    """The record that describes just these keys, which need not be ours."""
    record = _record_of(piece, result)
    return replace(record, keys={name: record.keys.get(name, name) for name in names}, before={})


def earlier_names(character: Character, kind: Kind) -> dict[str, str]:
    """For each name that an earlier job of this kind wanted, the name that its key got."""
    found = ((piece, _record_of(piece, Result(kind))) for piece in character.pieces)
    return {record.keys[key.name]: key.name for piece, record in found for key in keys_of(piece, record)}


def check_writable(character: Character, count: int) -> None:
    for piece in character.pieces:
        check_takes_keys(piece)
    check_job_size(f"'{character.name}'", count, sum(map(arrays.vertex_count, character.pieces)))
    check_key_count(f"'{character.name}'", count)


def keys_in_use(shares: Sequence[Share[Object]]) -> dict[ShapeKey, str]:
    """The keys of a result that the artist has locked, animated or read in a driver, each with what uses it."""
    ours = {key for share in shares for key in keys_of(share.block, share.record)}
    in_use = {key: user for key, user in usage.driver_readers(ours).items() if key in ours} if ours else {}
    for share in shares:
        keys, record = keys_of(share.block, share.record), share.record
        in_use |= {key: "its lock" for key in keys if key.lock_shape}
        for key, action in usage.takes_with(keys) if keys else ():
            if key_animation.is_artists_take(action, cast(Key, key.id_data), record):
                in_use[key] = f"the action '{action.name}'"
    return in_use


def has_any_to_take_off(share: Share[Object], in_use: Container[ShapeKey]) -> bool:
    is_playing = share.record.animated and share.record.kind in WHOLE_SHAPES
    is_dressed = "hiding" in share.record.before
    return is_playing or is_dressed or any(key not in in_use for key in keys_of(share.block, share.record))


def _release_dependants(piece: Object, keys: Container[ShapeKey]) -> None:
    """Keys relative to these become relative to the basis, and go on doing what they did."""
    for other in shape_keys(piece):
        if other.relative_key in keys and other not in keys:
            offsets = arrays.key_points(other) - arrays.key_points(other.relative_key)
            other.points.foreach_set("co", (arrays.basis_points(piece) + offsets).ravel())
            other.relative_key = cast(Key, other.id_data).reference_key


def remove_keys(piece: Object, keys: Sequence[ShapeKey]) -> None:
    _release_dependants(piece, keys)
    active = None if piece.active_shape_key in keys else piece.active_shape_key
    for key in keys:
        key_animation.clear(key)
        piece.shape_key_remove(key)
    piece.active_shape_key_index = key_block(piece).key_blocks.find(active.name) if active else 0


def take_off(piece: Object, record: Record, in_use: Container[ShapeKey]) -> None:
    """Remove the record's keys. One that is in use stays, and stops playing its part in a morph or an animation."""
    keys = keys_of(piece, record)
    staying = [key for key in keys if key in in_use]
    for key in staying if record.animated and record.kind in WHOLE_SHAPES else ():
        key_animation.clear(key)
        key.value = 0
    records.drop(piece, record)
    if staying:
        wanted = {key.name: record.keys[key.name] for key in staying}
        before = {name: value for name, value in record.before.items() if name in ("had_no_keys", "was_pinned")}
        records.put(piece, replace(record, keys=wanted, animated=record.kind not in WHOLE_SHAPES, before=before))
    if block := key_block(piece):
        remove_keys(piece, [key for key in keys if key not in in_use])
        key_animation.restore_artists_action(block)
    if not kinds_of(piece):
        if record.before.get("had_no_keys") and not shape_keys(piece):
            piece.shape_key_clear()
        piece.show_only_shape_key |= bool(record.before.get("was_pinned"))


def _open(piece: Object, result: Result) -> Record:
    """Make the piece ready for keys. Returns its record of this result, with how the piece was before any."""
    record = _record_of(piece, result)
    for name in ("had_no_keys", "was_pinned"):
        if any(other.before.get(name) for other in records.read(piece)):
            record.before[name] = True
    if piece.show_only_shape_key:
        piece.show_only_shape_key = False
        record.before["was_pinned"] = True
    if not key_block(piece):
        piece.shape_key_add(name="Basis", from_mix=False)
        record.before["had_no_keys"] = True
    return record


def _shape(piece: Object, name: str, offsets: Floats | float) -> ShapeKey:
    """Give the key of this name these offsets, and make it if there is none. Its curves and settings stay."""
    if key := shape_key(piece, name):
        _release_dependants(piece, [key])
    else:
        key = piece.shape_key_add(name=name, from_mix=False)
        key.interpolation = MARK
        key_animation.clear(key)
    key.points.foreach_set("co", (arrays.basis_points(piece) + offsets).astype(np.float32).ravel())
    key.relative_key = cast(Key, key.id_data).reference_key
    mesh_of(piece).update()
    return key


def put_back(copy: Object, piece: Object, stored: Record) -> None:
    """Give the piece the keys of its copy in the bin, with their settings and animation."""
    if not shape_keys(copy):
        return
    record, pairs = _open(piece, Share(copy, stored).result), []
    # The artist may have applied a rotation or a scale since, which turns the offsets too.
    then, now = (points - points.mean(axis=0) for points in map(arrays.basis_points, (copy, piece)))
    change = np.linalg.lstsq(then, now - then, rcond=1e-4)[0]
    linear = np.eye(3) + (change if np.allclose(then + then @ change, now, atol=1e-4 * np.ptp(now)) else 0)
    for original in shape_keys(copy):
        offsets = arrays.key_points(original) - arrays.key_points(original.relative_key)
        key = _shape(piece, original.name, offsets @ linear)
        key_animation.clear(key)
        curves.copy_fields(original, key, skip=("relative_key", "name"))
        pairs.append((original, key))
    key_animation.copy_animation(pairs)
    for driver in curves.drivers_of(key_block(piece)):
        for target in curves.targets_of(driver):
            if target.id and target.data_path == SLIDER_PATH:
                add_slider(target.id)
    record.keys |= stored.keys
    records.put(piece, replace(record, animated=stored.animated, foreign_takes=stored.foreign_takes))


def add_slider(holder: ID) -> None:
    holder[SLIDER] = float(holder.get(SLIDER, 0.0))
    slider: Versioned = holder.id_properties_ui(SLIDER)
    slider.update(min=0.0, max=1.0, soft_min=0.0, soft_max=1.0, description="Morph")
    holder.update_tag()  # a driver that once misses the property stays off


def remove_idle_slider(holder: ID) -> None:
    """A morph's slider goes when nothing follows it any more, unless the artist has animated it."""
    if SLIDER not in custom_properties(holder) or curves.driver_of(holder, SLIDER_PATH):
        return
    blocks = (block for obj in relations().in_a_scene for block in (obj, key_block(obj)) if block)
    targets = (each for block in blocks for driver in curves.drivers_of(block) for each in curves.targets_of(driver))
    is_followed = any(target.id == holder and target.data_path == SLIDER_PATH for target in targets)
    if not is_followed and not any(curve.data_path == SLIDER_PATH for curve in curves.played_curves(holder)):
        del holder[SLIDER]


class KeyWriter:
    """Adds one job's keys to a character's pieces. A piece that gets no key is left as it is."""

    def __init__(self, character: Character, kind: Kind, counted: Container[ShapeKey] = ()) -> None:
        """`counted` are the keys that are on, and that the result allows for."""
        self.notes: list[str] = []
        self._character, self._kind = character, kind
        self._records: dict[Object, Record] = {}
        for piece in character.pieces if kind in WHOLE_SHAPES else ():
            for name in [name for name, made_by in kinds_of(piece).items() if made_by == "pose"]:
                self.notes += make_single_user(piece)
                key_block(piece).key_blocks[name].value = 0
            self._warn_of_others(piece, counted)

    def _warn_of_others(self, piece: Object, counted: Container[ShapeKey]) -> None:
        keys = [key for key in shape_keys(piece) if key not in counted and not key.mute]
        if active := next((key for key in keys if key.value or curves.is_animated(key)), None):
            self.notes.append(
                f"The key '{active.name}' of '{self._character.name}' is on or animated, "
                "and adds to the result until it is muted"
            )
        if (block := key_block(piece)) and any(track.is_solo for track in curves.tracks(block)):
            self.notes.append(f"A solo NLA track on the keys of '{piece.name}' hides new keyframes. Turn its star off")

    def free_name(self, name: str) -> str:
        """One that no piece uses yet, so that the key has the same name on all."""
        blocks = [block.key_blocks for piece in self._character.pieces if (block := key_block(piece))]
        free, number = name, 0
        while len(free.encode()) > _LONGEST_NAME or any(free in block for block in blocks):
            number += 1
            free = f"{name.encode()[: _LONGEST_NAME - 5].decode(errors='ignore')}.{number:03}"
        return free

    def add(
        self, wanted: str, offsets: Sequence[Floats | None], value: float = 0.0, *, over: str = ""
    ) -> dict[Object, ShapeKey]:
        """Write a key on each piece that has offsets. Keys that are named `over` are reshaped in place."""
        name, made = over or self.free_name(wanted), {}
        for piece, piece_offsets in zip(self._character.pieces, offsets, strict=True):
            if piece_offsets is None and not shape_key(piece, name):
                continue
            if piece not in self._records:
                self.notes += make_single_user(piece)
                if piece.show_only_shape_key:
                    self.notes.append(f"'{piece.name}' had a pinned shape key that would hide the result. It is off")
                self._records[piece] = _open(piece, Result(self._kind, name if self._kind == "pose" else ""))
            key = made[piece] = _shape(piece, name, 0.0 if piece_offsets is None else piece_offsets)
            key.value = value
            self._records[piece].keys[key.name] = wanted
        return made

    def finish(self, *, animated: bool) -> list[str]:
        """Write the records, once the keys have their animation. Returns what to tell the artist."""
        for piece, record in self._records.items():
            keys, played = keys_of(piece, record), curves.actions_of(key_block(piece))
            idle_takes = {action.name for _, action in usage.takes_with(keys) if action not in played}
            if not records.find(piece, record.kind) or record.kind == "pose":
                record.foreign_takes = sorted(idle_takes)
            record.animated = animated
            if keys:
                records.put(piece, record)
        return self.notes


def fade(knots: Floats, index: int) -> tuple[Floats, Floats]:
    """The corners of the curve that is 1 at one knot and 0 at the others."""
    around = np.arange(max(index - 1, 0), min(index + 2, len(knots)))
    return knots[around], (around == index).astype(float)
