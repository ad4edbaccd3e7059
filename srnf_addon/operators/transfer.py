"""Transfer: the source's pose, keys or animation, as keys on each target."""

from collections.abc import Iterable, Iterator
from typing import cast

import numpy as np
from bpy.types import Object, Operator, ShapeKey

from ...srnf_core.support.errors import SrnfError
from ...srnf_core.support.limits import check_job_size
from ...srnf_core.support.types import Floats
from ...srnf_core.worker.exchange import Exchange
from ...srnf_core.worker.jobs.transfer import Receiver, Transfer
from ..scene import characters
from ..scene.characters import Character
from ..scene.curves import is_animated
from ..scene.keys import key_animation, our_keys
from ..scene.keys.builds import as_built, builds
from ..scene.objects import scene, selected, shape_key
from ..scene.pairs import Pair
from ..scene.reading import skinning
from ..scene.reading.figures import (
    Layout,
    Reading,
    add_skeleton,
    first_key,
    key_names,
    read_animation,
    twins,
    weights_in,
)
from ..scene.reading.frames import played_frames
from ..scene.reading.left_behind import notes_on
from ..scene.reading.skinning import is_skeletal
from ..scene.results.batch import Batch
from ..scene.results.listing import results_on
from ..scene.results.records import Kind, Result
from . import options
from .job import Steps, Working, in_the_worker
from .transfers.action import Choices, transfer_action
from .transfers.clothes import transfer_clothes
from .transfers.rig import transfer_rig, transfer_weights


class SRNF_OT_transfer(options.Objects, options.Transfer, Working, Operator):
    """Put the source's pose, shape keys, animation, rig or clothes on the target"""

    bl_idname = "srnf.transfer"
    bl_label = "Transfer"

    def run(self, exchange: Exchange) -> Steps:
        source, targets = self._characters()
        self.tell(notes_on(source, *targets, bones=self.what not in options.AS_KEYS))
        if self.what in options.AS_KEYS:
            yield from self._as_keys(exchange, source, targets)
            return
        if self.what == "ACTION":
            chosen = Choices(
                _names(self.actions), self.all_actions, self.fit, self.root_motion, self.strength, self.contacts
            )
            yield from transfer_action(self, exchange, source, targets, self._frames(source), chosen)
            return
        if len(targets) > 1:
            raise SrnfError(
                f"{len(targets)} characters are selected, and a rig, weights or clothes go to one at a time. "
                "Turn off To All Selected."
            )
        if self.what == "CLOTHES":
            yield from transfer_clothes(
                self, exchange, source, targets[0], _names(self.pieces), self.ease, self.influences, self.sliders
            )
        elif self.what == "WEIGHTS":
            yield from transfer_weights(self, source, targets[0], influences=self.influences, overwrite=self.overwrite)
        else:
            more = {name: getattr(self, name) for name in ("fit", "influences", "all_actions", "overwrite")}
            yield from transfer_rig(self, source, targets[0], **more)

    def _characters(self) -> tuple[Character, list[Character]]:
        source = characters.find(self.source, "source", bare=self.what == "ACTION")
        if not self.to_selected:
            target = characters.find(self.target, "target")
            # A garment may be a piece of the character that it takes its weights or keys from.
            worn = source.pieces if self.what == "WEIGHTS" else source.garments
            if (wearer := source.without(set(worn) & set(target.pieces))).pieces:
                source = wearer
            characters.check_apart(source, target)
            return source, [target]
        named = [characters.find(self.target, "target")] if self.target else []
        taken = {piece for each in (source, *named) for piece in each.pieces}
        others = characters.grouped(selected(), apart_from=source)
        targets = [
            each.checked()
            for each in named + [each for each in others if not taken & set(each.pieces)]
            if each != source
        ]
        if not targets:
            raise SrnfError(f"No mesh but '{source.name}' is selected. Select the meshes that should take the keys.")
        for target in targets:
            characters.check_apart(source, target)
        return source, targets

    def _frames(self, source: Character) -> list[int]:
        """The range of the source's clip, or else the scene's. Frames that the caller gives go first."""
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

    def _check(self, targets: list[Character], names: list[str], count: int) -> None:
        for target in targets:
            our_keys.check_writable(target, count)
            for piece, taken in self._replaced(target, names).items():
                if locked := next((name for name in taken if shape_key(piece, name).lock_shape), None):
                    raise SrnfError(f"The shape key '{locked}' of '{piece.name}' is locked. Unlock it, or rename it.")

    def _in_place(self, target: Character, names: list[str]) -> dict[str, str]:
        """For each of the source's keys that updates one of the target's, the name of that."""
        earlier = our_keys.earlier_names(target, "shape_keys")
        return {name: name if self.overwrite else earlier[name] for name in names if self.overwrite or name in earlier}

    def _replaced(self, target: Character, names: list[str]) -> dict[Object, list[str]]:
        updated = self._in_place(target, names).values()
        return {piece: [name for name in updated if shape_key(piece, name)] for piece in target.pieces}

    def _as_keys(self, exchange: Exchange, source: Character, targets: list[Character]) -> Steps:
        names = self._key_names(source) if self.what == "SHAPE_KEYS" else []
        frames = self._frames(source) if self.what == "ANIMATION" else []
        count = len(names) + len(frames) or 1
        self._check(targets, names, count)
        subdivided, poses = not all(twins(source, target) for target in targets), exchange.shelf()
        if frames:
            read = yield from read_animation(poses, source, targets, frames, subdivided=subdivided)
        else:
            read = Reading(source, subdivided=subdivided, builds=(yield from builds(source, names)) if names else ())
            check_job_size(f"'{source.name}'", count, len(read.layout.figure.points))
            for name in names:
                poses.append((yield from read.with_key(name)))
                yield None
            if not names:
                poses.append(read.now())
                if np.allclose(
                    poses[0], read.layout.figure.points, rtol=0, atol=1e-6 * np.abs(poses[0]).max(initial=0)
                ):
                    self.tell([f"'{source.name}' stands in its rest pose, so the new key moves nothing"])
        yield from add_skeleton(source, read.layout, read.readers)
        layouts, receivers = list[Layout](), []
        for target in targets:
            layouts.append(layout := (yield from as_built(target, names)))
            yield from add_skeleton(target, layout)
            # Transferred shape keys stay in rest space, so that they play under any pose.
            skins = (
                exchange.shelf()
                if names
                else (yield from skinning.read_skins(exchange.shelf(), target, layout, frames))
            )
            receivers.append(
                Receiver(
                    layout.figure,
                    Pair(source, target).pairing((read.layout, layout), self.fit),
                    skins,
                    not target.alone,
                )
            )
            for option in ("mask", "pin"):
                if getattr(self, option):
                    setattr(receivers[-1], option, (yield from weights_in(target, getattr(self, option))))
        job = Transfer(
            read.layout.figure,
            poses,
            receivers,
            self.what,
            self.method,
            self.strength,
            self.align_rest,
            not names and is_skeletal(source),
        )
        results = yield from in_the_worker(job, source, *targets)

        source, targets = read.layout.again(), [layout.again() for layout in layouts]
        self._check(targets, names, count)
        if set(names) - set(key_names(source)):
            raise SrnfError(f"A shape key of '{source.name}' was removed or renamed while the job ran. Run it again.")
        for target, layout, received in zip(targets, layouts, results, strict=True):
            self.keep(Pair(source, target), received.found)
            batch, kind = Batch(target.name), cast(Kind, self.what.lower())
            batch.keep_keys(Result(kind), self._replaced(target, names))
            if frames:
                batch.take_off(results_on(target.root).only(kind))
            self.tell_of(batch)
            writer = our_keys.KeyWriter(target, kind)
            automatic = "ANIMATION" if received.found.fit == "in_place" else "VALUES"
            sliders = automatic if self.sliders == "AUTO" else self.sliders
            originals = [first_key(source, name) for name in names]
            # A lone mesh gets a key that moves nothing only where the caller asked for that one.
            offsets = (
                layout.moving(own, always=not names or any(entry.name for entry in self.key_names))
                for own in received.keys
            )
            if names:
                yield from self._write_keys(writer, offsets, originals, target, sliders)
            elif frames:
                yield from _write_animation(writer, offsets, frames)
            else:
                writer.add(f"{source.name} Pose", next(offsets), 1.0)
            is_copied = sliders == "ANIMATION" and any(map(is_animated, originals))
            self.tell(writer.finish(animated=bool(frames) or is_copied or (bool(names) and sliders == "LINK")))
            routes = ", ".join(f"{count} {route}" for route, count in received.routes.items())
            self.report({"INFO"}, f"Shapes transferred to '{target.name}': {routes}")

    def _write_keys(
        self,
        writer: our_keys.KeyWriter,
        offsets: Iterator[list[Floats | None]],
        originals: list[ShapeKey],
        target: Character,
        sliders: str,
    ) -> Steps:
        in_place = self._in_place(target, [original.name for original in originals])
        copies: dict[Object, list[tuple[ShapeKey, ShapeKey]]] = {}
        for original, own in zip(originals, offsets, strict=True):
            for piece, key in writer.add(original.name, own, over=in_place.get(original.name, "")).items():
                copies.setdefault(piece, []).append((original, key))
            yield None
        made = {original.name: key for pairs in copies.values() for original, key in pairs}
        for pairs in copies.values():
            key_animation.play_like(pairs, sliders, made)
        if renamed := [f"'{key.name}'" for name, key in made.items() if key.name != name]:
            writer.notes.append(f"'{target.name}' had keys of the same names, so new ones are {', '.join(renamed[:5])}")
        if idle := [f"'{original.name}'" for original in originals if original.name not in made]:
            writer.notes.append(
                f"No piece of '{target.name}' is moved by {', '.join(idle[:5])}, so none got such a key"
            )


def _names(entries: Iterable[options.SRNF_PG_name]) -> list[str]:
    return list(dict.fromkeys(entry.name for entry in entries if entry.name))


def _write_animation(writer: our_keys.KeyWriter, offsets: Iterator[list[Floats | None]], frames: list[int]) -> Steps:
    for number, (frame, own) in enumerate(zip(frames, offsets, strict=True)):
        for key in writer.add(f"Frame {frame}", own).values():
            key_animation.keyframe(key, *our_keys.fade(np.array(frames), number))
        yield None


CLASSES = (SRNF_OT_transfer,)
