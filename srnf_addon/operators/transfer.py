"""Transfer: the source's pose, keys or animation, as keys on each target."""

from collections.abc import Generator
from typing import Any

import bpy
import numpy as np

from ...srnf_core._limits import check_job_size
from ...srnf_core._types import Floats
from ...srnf_core.errors import SrnfError
from ...srnf_core.worker.exchange import Exchange
from .. import curves, keys, objects, options, reading
from ..objects import Object
from ..pairs import Pair
from .job import Job, Sent, Steps, Task


class SRNF_OT_transfer(options.Objects, options.Transfer, Job, bpy.types.Operator):
    """Put the source's pose, shape keys or animation on the target, as shape keys"""

    bl_idname = "srnf.transfer"
    bl_label = "Transfer"

    def run(self, exchange: Exchange) -> Steps:
        source, targets = self._objects()
        names = self._key_names(source) if self.what == "SHAPE_KEYS" else []
        frames = self._frames(source) if self.what == "ANIMATION" else np.empty(0, int)
        count = len(names) + len(frames) or 1
        self._check(targets, names, count)
        twins = all(reading.same_faces(source, target) for target in targets)
        reader = reading.Reader(source, reading.SUBDIVIDING if twins else frozenset())
        check_job_size(f"'{source.name}'", count, len(reader.rest.points))
        if len(frames):
            sent = yield from _send_animation(exchange, reader, frames)
        else:
            sent = Sent(exchange, "source", source, reader.rest)
            for number in range(count):
                pose = reader.shaped((yield from reading.key_shape(source, names[number]))) if names else reader.now()
                exchange.put(f"pose{number}", pose @ sent.linear.T)
                yield None
            if not names and np.allclose(pose, reader.rest.points, rtol=0, atol=1e-6 * np.abs(pose).max(initial=0)):
                self.tell([f"'{source.name}' stands in its rest pose, so the new key moves nothing"])
        sent_targets = []
        for number, target in enumerate(targets):
            sent_targets.append((yield from self._send_target(exchange, f"target{number}", reader, target)))
        settings = {"method": self.method, "strength": self.strength, "animation": bool(len(frames))}
        about = " and ".join(f"'{obj.name}'" for obj in (source, *targets))
        yield Task("transfer", about, {"targets": len(targets), "poses": count, **settings})

        source, targets = sent.again(), [target.again() for target in sent_targets]
        self._check(targets, names, count)
        if names and not (source.data.shape_keys and all(name in source.data.shape_keys.key_blocks for name in names)):
            raise SrnfError(f"A shape key of '{source.name}' was removed or renamed while the job ran. Run it again.")
        for target, result in zip(targets, sent_targets, strict=True):
            Pair(source, target).receive(exchange, result.tag)
            writer = keys.KeyWriter(target, self.what.lower(), replace=self.what == "ANIMATION")
            if names:
                yield from self._write_keys(writer, result, source, names)
            elif len(frames):
                yield from _write_animation(writer, result, frames)
            else:
                writer.add(f"{source.name} Pose", result.offsets(0), 1.0)
            self.tell(writer.notes)

    def _objects(self) -> tuple[Object, list[Object]]:
        if not self.to_selected:
            source, target = objects.find_pair(self.source, self.target)
            return source, [target]
        source = objects.find(self.source, "source")
        named = [objects.find(self.target, "target")] if self.target else []
        targets = [objects.readable(obj) for obj in dict.fromkeys(named + objects.selected_meshes()) if obj != source]
        if not targets:
            raise SrnfError(f"No mesh but '{source.name}' is selected. Select the meshes that should take the keys.")
        return source, targets

    def _key_names(self, source: Object) -> list[str]:
        blocks = source.data.shape_keys.key_blocks if source.data.shape_keys else []
        if len(blocks) < 2:
            raise SrnfError(f"'{source.name}' has no shape keys. Transfer its pose or animation instead.")
        return list(dict.fromkeys(entry.name for entry in self.key_names if entry.name)) or [
            key.name for key in blocks[1:]
        ]

    def _frames(self, source: Object) -> Floats:
        start, end = (
            getattr(self if self.properties.is_property_set(name) else objects.scene(), name)
            for name in ("frame_start", "frame_end")
        )
        if end < start:
            raise SrnfError(f"The range of '{source.name}' ends at frame {end}, before it starts. Set a later end.")
        return np.append(np.arange(start, end, self.frame_step), end)

    def _check(self, targets: list[Object], names: list[str], count: int) -> None:
        for target in targets:
            objects.check_takes_keys(target)
            check_job_size(f"'{target.name}'", count, len(target.data.vertices))
            replaced = keys.ours(target, "animation") if self.what == "ANIMATION" else []
            keys.check_unlocked(target, replaced + [key for name in names if (key := self._overwritten(target, name))])

    def _overwritten(self, target: Object, name: str) -> Any:
        existing = target.data.shape_keys
        key = existing.key_blocks.get(name) if existing and self.overwrite else None
        return key if key and key != existing.reference_key else None

    def _send_target(
        self, exchange: Exchange, tag: str, source: reading.Reader, target: Object
    ) -> Generator[None, Any, Sent]:
        yield
        base = reading.basis(target)
        for option in ("mask", "pin"):
            if getattr(self, option):
                exchange.put(f"{tag}.{option}", (yield from reading.group_weights(target, getattr(self, option))))
        Pair(source.obj, target).send(exchange, tag, source.rest.points, base.points)
        return Sent(exchange, tag, target, base)

    def _write_keys(self, writer: keys.KeyWriter, result: Sent, source: Object, names: list[str]) -> Steps:
        renamed = []
        replaced = [self._overwritten(writer.obj, name) for name in names]
        for number, name in enumerate(names):
            original, offsets = source.data.shape_keys.key_blocks[name], result.offsets(number)
            key = writer.overwrite(replaced[number], offsets, 0) if replaced[number] else writer.add(name, offsets)
            # Each bound is clamped by the other, so the range is opened first.
            key.slider_min, key.slider_max = -10, 10
            key.slider_min, key.slider_max = original.slider_min, original.slider_max
            key.value, key.mute = original.value, original.mute
            if self.sliders != "VALUES":
                curves.clear(key.id_data, key.path_from_id("value"))
            if self.sliders == "ANIMATION":
                curves.copy_animation(original, key)
            elif self.sliders == "LINK":
                curves.drive(key, original.id_data, original.path_from_id("value"))
            if key.name != name:
                renamed.append(f"'{key.name}'")
            yield None
        if self.sliders == "ANIMATION" and curves.tracks(source.data.shape_keys):
            writer.notes.append(
                f"The NLA strips of the keys of '{source.name}' were not copied. Use Follow Source for those"
            )
        if renamed:
            writer.notes.append(
                f"'{writer.obj.name}' had keys of the same names, so new ones are {', '.join(renamed[:5])}"
            )


def _send_animation(exchange: Exchange, reader: reading.Reader, frames: Floats) -> Generator[None, Any, Sent]:
    """The object's own travel counts too, from where it stands on the first frame."""
    scene, source = objects.scene(), reader.obj
    caches = [modifier.point_cache for modifier in source.modifiers if modifier.type in reading.SIMULATING]
    # A simulation only advances one frame at a time, from its own start.
    simulated = caches or any(modifier.type == "NODES" for modifier in source.modifiers)
    first = min([int(frames[0]), *(cache.frame_start for cache in caches)])
    numbers = {frame: number for number, frame in enumerate(frames.tolist())}
    current = scene.frame_current, scene.frame_subframe
    try:
        with reader.posed() as shown:
            for frame in range(first, int(frames[-1]) + 1) if simulated else numbers:
                scene.frame_set(frame)
                if frame in numbers:
                    matrix = np.array(reading.evaluated(shown).matrix_world)[:3]
                    if numbers[frame] == 0:
                        sent, origin = Sent(exchange, "source", source, reader.rest, shown), matrix[:, 3]
                    exchange.put(
                        f"pose{numbers[frame]}", reader.points_of(shown) @ matrix[:, :3].T + (matrix[:, 3] - origin)
                    )
                yield
    finally:
        scene.frame_set(current[0], subframe=current[1])
    return sent


def _write_animation(writer: keys.KeyWriter, result: Sent, frames: Floats) -> Steps:
    for number, frame in enumerate(frames.tolist()):
        knots, values = keys.fade(frames, number)
        key = writer.add(
            f"Frame {frame}", result.offsets(number), np.interp(objects.scene().frame_current, knots, values)
        )
        curves.keyframe(key, knots, values)
        yield None


CLASSES = (SRNF_OT_transfer,)
