"""The Transfer operator. It writes a pose, keys or an animation as shape keys, and hands the rest to transfers/."""

from collections.abc import Generator, Iterable, Iterator
from typing import cast

import numpy as np
from bpy.types import Object, Operator, ShapeKey

from ...srnf_core.support.errors import SrnfError
from ...srnf_core.support.limits import check_job_size
from ...srnf_core.support.types import Floats
from ...srnf_core.worker.exchange import Exchange, Shelf
from ...srnf_core.worker.jobs.transfer import Received, Receiver, Transfer
from ..scene import characters
from ..scene.characters import Character
from ..scene.curves import is_animated
from ..scene.keys import key_animation, our_keys
from ..scene.keys.builds import as_built, read_build_offsets
from ..scene.objects import scene, shape_key
from ..scene.pairs import Pair
from ..scene.reading import skinning
from ..scene.reading.figures import (
    Layout,
    Reading,
    first_key,
    have_same_faces,
    key_names,
    read_animation,
    weights_in,
)
from ..scene.reading.frames import played_frames
from ..scene.reading.left_behind import omission_warnings
from ..scene.reading.skeletons import add_skeleton
from ..scene.reading.skinning import is_skeletal
from ..scene.results.batch import Batch
from ..scene.results.listing import results_on
from ..scene.results.records import Kind, Result
from . import options
from .job import JobOperator, Steps, run_in_worker
from .transfers.action import Choices, transfer_action
from .transfers.clothes import Wishes, transfer_clothes
from .transfers.rig import transfer_rig, transfer_weights

_REST_TOLERANCE = 1e-6  # of the largest coordinate; a pose this near to rest moves nothing
_MOST_NAMES = 5  # keys that one message lists

# For each new key in turn, the (n, 3) local offsets of each piece, or None for a piece that gets no such key.
_KeyOffsets = Iterator[list[Floats | None]]


class SRNF_OT_transfer(options.Objects, options.Transfer, JobOperator, Operator):
    """Put the source's pose, shape keys, animation, rig or clothes on the target"""

    bl_idname = "srnf.transfer"
    bl_label = "Transfer"

    def run(self, exchange: Exchange) -> Steps:
        source, targets = self._find_characters()
        self.report_warnings(omission_warnings(source, *targets, bones=self.what not in options.AS_KEYS))
        if self.what in options.AS_KEYS:
            yield from self._transfer_as_keys(exchange, source, targets)
            return
        if self.what == "ACTION":
            chosen = Choices(
                _names(self.actions),
                self.all_actions,
                self.fit,
                self.root_motion,
                self.strength,
                self.contacts,
                self.springs,
                self.stiffness,
            )
            yield from transfer_action(self, exchange, source, targets, self._frames(source), chosen)
            return
        if len(targets) > 1:
            raise SrnfError(
                f"{len(targets)} characters are selected, and a rig, weights or clothes go to one at a time. "
                "Turn off To All Selected."
            )
        target = targets[0]
        if self.what == "CLOTHES":
            wishes = Wishes(
                _names(self.pieces), _names(self.replaces), self.ease, self.influences, self.sliders, self.mask_skin
            )
            yield from transfer_clothes(self, exchange, source, target, wishes)
        elif self.what == "WEIGHTS":
            yield from transfer_weights(self, source, target, influences=self.influences, overwrite=self.overwrite)
        else:
            yield from transfer_rig(
                self,
                source,
                target,
                fit=self.fit,
                influences=self.influences,
                all_actions=self.all_actions,
                overwrite=self.overwrite,
            )

    def _find_characters(self) -> tuple[Character, list[Character]]:
        source = characters.find(self.source, "source", bare=self.what == "ACTION")
        if self.to_selected:
            targets = characters.selected_beside(source, self.target)
        else:
            targets = [characters.find(self.target, "target")]
            # A garment may be a piece of the character that it takes its weights or keys from.
            worn = source.pieces if self.what == "WEIGHTS" else source.garments
            wearer = source.without(set(worn) & set(targets[0].pieces))
            if wearer.pieces:
                source = wearer
        # Springs may be added to a character's own clip.
        for target in () if self.what == "ACTION" and self.springs and targets == [source] else targets:
            characters.check_apart(source, target)
        return source, targets

    def _frames(self, source: Character) -> list[int]:
        """Return the frames of the source's clip, or else the scene's, unless the caller gives a range."""
        clip = played_frames(source.armature) if self.clip_range and source.armature else None
        start, end = clip or (scene().frame_start, scene().frame_end)
        is_given = self.properties.is_property_set
        if not (clip and is_given("clip_range")):
            start = self.frame_start if is_given("frame_start") else start
            end = self.frame_end if is_given("frame_end") else end
        if end < start:
            raise SrnfError(f"The range of '{source.name}' ends at frame {end}, before it starts. Set a later end.")
        return [*range(start, end, self.frame_step), end]

    def _key_names(self, source: Character) -> list[str]:
        if not key_names(source):
            raise SrnfError(f"'{source.name}' has no shape keys. Transfer its pose or animation instead.")
        names = _names(self.key_names) or key_names(source)
        return [first_key(source, name).name for name in names]

    def _check_targets(self, targets: list[Character], names: list[str], key_count: int) -> None:
        for target in targets:
            our_keys.check_writable(target, key_count)
            for piece, replaced in self._replaced_keys(target, names).items():
                for name in replaced:
                    if shape_key(piece, name).lock_shape:
                        raise SrnfError(f"The shape key '{name}' of '{piece.name}' is locked. Unlock it, or rename it.")

    def _keys_to_update(self, target: Character, names: list[str]) -> dict[str, str]:
        """Map the name of each source key that updates a key of the target to the name of that key."""
        earlier = our_keys.earlier_names(target, "shape_keys")
        if self.overwrite:
            return {name: name for name in names}
        return {name: earlier[name] for name in names if name in earlier}

    def _replaced_keys(self, target: Character, names: list[str]) -> dict[Object, list[str]]:
        """Return the names of the keys that each of the target's pieces has now and that the job will replace."""
        updated = self._keys_to_update(target, names).values()
        return {piece: [name for name in updated if shape_key(piece, name)] for piece in target.pieces}

    def _transfer_as_keys(self, exchange: Exchange, source: Character, targets: list[Character]) -> Steps:
        """Make a key for each of the source's keys, for each frame, or for its present pose."""
        names = self._key_names(source) if self.what == "SHAPE_KEYS" else []
        frames = self._frames(source) if self.what == "ANIMATION" else []
        key_count = len(names) or len(frames) or 1
        self._check_targets(targets, names, key_count)

        subdivided = not all(have_same_faces(source, target) for target in targets)
        poses = exchange.shelf()
        if frames:
            reading = yield from read_animation(poses, source, targets, frames, subdivided=subdivided)
        elif names:
            reading = yield from _read_keys(poses, source, names, subdivided=subdivided)
        else:
            reading = self._read_pose(poses, source, subdivided=subdivided)
        yield from add_skeleton(source, reading.layout, reading.readers)
        layouts = []
        receivers = []
        for target in targets:
            layout = yield from as_built(target, names)
            yield from add_skeleton(target, layout)
            receiver = yield from self._read_receiver(exchange, reading, target, layout, frames)
            layouts.append(layout)
            receivers.append(receiver)

        skeletal = not names and is_skeletal(source)
        job = Transfer(
            reading.layout.figure, poses, receivers, self.what, self.method, self.strength, self.align_rest, skeletal
        )
        results = yield from run_in_worker(job, source, *targets)

        source = reading.layout.again()
        targets = [layout.again() for layout in layouts]
        self._check_targets(targets, names, key_count)
        if set(names) - set(key_names(source)):
            raise SrnfError(f"A shape key of '{source.name}' was removed or renamed while the job ran. Run it again.")
        for target, layout, received in zip(targets, layouts, results, strict=True):
            self.store_match(Pair(source, target), received.found)
            yield from self._write_result(source, target, layout, received, names, frames)

    def _read_pose(self, poses: Shelf, source: Character, *, subdivided: bool) -> Reading:
        """Append the source's present pose to `poses`."""
        reading = Reading(source, subdivided=subdivided)
        rest = reading.layout.figure.points
        check_job_size(f"'{source.name}'", 1, len(rest))
        poses.append(reading.now())
        pose = poses[0]
        if np.allclose(pose, rest, rtol=0, atol=_REST_TOLERANCE * np.abs(pose).max(initial=0)):
            self.report_warnings([f"'{source.name}' stands in its rest pose, so the new key moves nothing"])
        return reading

    def _read_receiver(
        self, exchange: Exchange, source: Reading, target: Character, layout: Layout, frames: list[int]
    ) -> Generator[None, None, Receiver]:
        """Gather what the worker needs of one target."""
        skins = exchange.shelf()
        # Transferred shape keys stay in rest space, so that they play under any pose.
        if self.what != "SHAPE_KEYS":
            yield from skinning.read_skins(skins, target, layout, frames)
        pairing = Pair(source.character, target).pairing((source.layout, layout), self.fit)
        receiver = Receiver(layout.figure, pairing, skins, not target.is_single_mesh)
        if self.mask:
            receiver.mask = yield from weights_in(target, self.mask)
        if self.pin:
            receiver.pin = yield from weights_in(target, self.pin)
        return receiver

    def _write_result(
        self,
        source: Character,
        target: Character,
        layout: Layout,
        received: Received,
        names: list[str],
        frames: list[int],
    ) -> Steps:
        """Send what the new keys replace to the bin, and then write them to one target."""
        kind = cast(Kind, self.what.lower())
        batch = Batch(target.name)
        batch.keep_keys(Result(kind), self._replaced_keys(target, names))
        if frames:
            batch.take_off(results_on(target.root).only(kind))
        self.report_batch(batch)

        writer = our_keys.KeyWriter(target, kind)
        # A lone mesh gets a key that moves nothing only where the caller asked for that one.
        is_asked_for = not names or bool(_names(self.key_names))
        offsets = (layout.moving(world_offsets, always=is_asked_for) for world_offsets in received.keys)
        if names:
            originals = [first_key(source, name) for name in names]
            sliders = self.sliders
            if sliders == "AUTO":
                sliders = "ANIMATION" if received.found.fit == "in_place" else "VALUES"
            yield from self._write_keys(writer, offsets, originals, target, sliders)
            animated = sliders == "LINK" or (sliders == "ANIMATION" and any(map(is_animated, originals)))
        elif frames:
            yield from _write_animation(writer, offsets, frames)
            animated = True
        else:
            writer.add(f"{source.name} Pose", next(offsets), 1.0)
            animated = False
        self.report_warnings(writer.finish(animated=animated))
        routes = ", ".join(f"{count} {route}" for route, count in received.routes.items())
        self.report({"INFO"}, f"Shapes transferred to '{target.name}': {routes}")

    def _write_keys(
        self,
        writer: our_keys.KeyWriter,
        offsets: _KeyOffsets,
        originals: list[ShapeKey],
        target: Character,
        sliders: str,
    ) -> Steps:
        """Write a copy of each original key, and set its slider as `sliders` says."""
        updated = self._keys_to_update(target, [original.name for original in originals])
        pairs_by_piece: dict[Object, list[tuple[ShapeKey, ShapeKey]]] = {}
        for original, key_offsets in zip(originals, offsets, strict=True):
            new_keys = writer.add(original.name, key_offsets, over=updated.get(original.name, ""))
            for piece, key in new_keys.items():
                pairs_by_piece.setdefault(piece, []).append((original, key))
            yield None
        copies = {original.name: key for pairs in pairs_by_piece.values() for original, key in pairs}
        for pairs in pairs_by_piece.values():
            key_animation.copy_sliders(pairs, sliders, copies)

        if renamed := [key.name for name, key in copies.items() if key.name != name]:
            writer.notes.append(f"'{target.name}' had keys of the same names, so new ones are {_quote(renamed)}")
        if skipped := [original.name for original in originals if original.name not in copies]:
            writer.notes.append(f"No piece of '{target.name}' is moved by {_quote(skipped)}, so none got such a key")


def _names(entries: Iterable[options.SRNF_PG_name]) -> list[str]:
    """Return the distinct names in a list of the panel's, without its blank rows."""
    return list(dict.fromkeys(entry.name for entry in entries if entry.name))


def _quote(names: list[str]) -> str:
    return ", ".join(f"'{name}'" for name in names[:_MOST_NAMES])


def _read_keys(
    poses: Shelf, source: Character, names: list[str], *, subdivided: bool
) -> Generator[None, None, Reading]:
    """Append the source's shape under each named key to `poses`."""
    source_builds = yield from read_build_offsets(source, names)
    reading = Reading(source, subdivided=subdivided, builds=source_builds)
    check_job_size(f"'{source.name}'", len(names), len(reading.layout.figure.points))
    for name in names:
        poses.append((yield from reading.with_key(name)))
        yield None
    return reading


def _write_animation(writer: our_keys.KeyWriter, offsets: _KeyOffsets, frames: list[int]) -> Steps:
    """Write a key for each frame, keyframed to fade in and out in its turn."""
    for index, (frame, key_offsets) in enumerate(zip(frames, offsets, strict=True)):
        for key in writer.add(f"Frame {frame}", key_offsets).values():
            key_animation.keyframe(key, *our_keys.fade(np.array(frames), index))
        yield None


CLASSES = (SRNF_OT_transfer,)
