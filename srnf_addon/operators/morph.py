"""Morph: the source becomes the target, by keys on the source."""

from collections.abc import Callable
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

_EASINGS: dict[str, Callable[[Floats], Floats]] = {
    "EASE_IN": lambda t: t**2,
    "EASE_OUT": lambda t: t * (2 - t),
    "EASE_IN_OUT": lambda t: t**2 * (3 - 2 * t),
}


class SRNF_OT_morph(options.Objects, options.Morph, Job, bpy.types.Operator):
    """Turn the source into the target, with shape keys on the source"""

    bl_idname = "srnf.morph"
    bl_label = "Morph"

    def run(self, exchange: Exchange) -> Steps:
        source = objects.find(self.source, "source")
        names = [] if self.shape_key else [*(entry.name for entry in self.via if entry.name), self.target]
        targets = [objects.find(name, "target") for name in names]
        count = self.steps * max(len(targets), 1)
        self._check(source, targets, count)
        base = reading.basis(source)
        sent = Sent(exchange, "source", source, base)
        if self.shape_key:
            exchange.put("end", (yield from reading.key_shape(source, self.shape_key)) @ sent.linear.T)
        sent_targets = []
        for number, target in enumerate(targets):
            yield None
            sent_targets.append(_send_target(exchange, f"target{number}", source, base, target))
        settings = {"targets": len(targets), "steps": self.steps, "method": self.method, "keep_size": self.keep_size}
        yield Task("morph", f"'{source.name}'", settings)

        source, targets = sent.again(), [target.again() for target in sent_targets]
        self._check(source, targets, count)
        for target, sent_target in zip(targets, sent_targets, strict=True):
            Pair(source, target).receive(exchange, sent_target.tag)
        yield from self._write(source, sent, count)

    def _check(self, source: Object, targets: list[Object], count: int) -> None:
        objects.check_takes_keys(source)
        keys.check_unlocked(source, keys.ours(source, "morph"))
        check_job_size(f"'{source.name}'", count, len(source.data.vertices))
        if targets == [source]:
            raise SrnfError(
                f"'{source.name}' is both the source and the target. Pick another target, or one of its keys."
            )
        if self.control == "KEYFRAMES" and self.frame_end <= self.frame_start:
            raise SrnfError(f"The morph of '{source.name}' ends at frame {self.frame_end}. Set an end after its start.")
        if any(key.name == self.shape_key for key in keys.ours(source, "morph")):
            raise SrnfError(
                f"'{self.shape_key}' of '{source.name}' belongs to the morph that would be replaced. Rename it first."
            )

    def _write(self, source: Object, sent: Sent, count: int) -> Steps:
        writer = keys.KeyWriter(source, "morph", replace=True)
        if self.control == "SLIDER":
            source[keys.SLIDER] = float(source.get(keys.SLIDER, 0.0))
            source.id_properties_ui(keys.SLIDER).update(
                min=0.0, max=1.0, soft_min=0.0, soft_max=1.0, description="Morph"
            )
        else:
            keys.remove_slider(source)
        for number in range(1, count + 1):
            key = writer.add(f"Morph {number}", sent.offsets(number - 1))
            times, values = self._fade(count, number)
            if self.control == "SLIDER":
                curves.drive_through(key, source, keys.SLIDER_PATH, times, values)
            else:
                frames = self.frame_start + times * (self.frame_end - self.frame_start)
                curves.keyframe(key, frames, values)
                key.value = np.interp(objects.scene().frame_current, frames, values)
            yield None
        self.tell(writer.notes)

    def _fade(self, count: int, number: int) -> tuple[Floats, Floats]:
        """One key's value against the time from 0 to 1."""
        knots, values = keys.fade(np.linspace(0, 1, count + 1), number)
        if self.easing == "LINEAR":
            return knots, values
        # Straight pieces, one a frame, survive export as they are.
        pieces = 48 if self.control == "SLIDER" else min(self.frame_end - self.frame_start, 500)
        times = np.linspace(0, 1, pieces + 1)
        eased = _EASINGS[self.easing](times)
        first, last = np.searchsorted(eased, knots[0], "right") - 1, np.searchsorted(eased, knots[-1])
        return times[first : last + 1], np.interp(eased[first : last + 1], knots, values)


def _turn_of(obj: Object) -> Any:
    """The rotation alone. Of the three ways to read a mirrored matrix, that with the least turn is meant."""
    left, _, right = np.linalg.svd(reading.linear(obj))
    turn = left @ right
    return turn if np.linalg.det(turn) > 0 else max((turn * (1 - 2 * axis) for axis in np.eye(3)), key=np.trace)


def _send_target(exchange: Exchange, tag: str, source: Object, base: reading.Arrays, target: Object) -> Sent:
    reader = reading.Reader(target, reading.SUBDIVIDING if reading.same_faces(source, target) else frozenset())
    sent = Sent(exchange, tag, target, reader.rest)
    # A morph may come back to where it began.
    exchange.put(f"{tag}.shown", (base.points if target == source else reader.now()) @ sent.linear.T)
    exchange.put(f"{tag}.turn", _turn_of(source) @ _turn_of(target).T)
    if target != source:
        Pair(source, target).send(exchange, tag, base.points, reader.rest.points)
    return sent


CLASSES = (SRNF_OT_morph,)
