"""Morph: the source becomes the target, by keys on the source."""

import math
from collections.abc import Generator

import bpy
import numpy as np
from bpy.types import Operator

from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.limits import check_key_count
from ....srnf_core.support.types import Floats
from ....srnf_core.worker.exchange import Exchange, Shelf
from ....srnf_core.worker.job import Pairing
from ....srnf_core.worker.jobs.morph import Morph, Stop
from ...scene import characters
from ...scene.characters import Character
from ...scene.keys import our_keys
from ...scene.keys.timing import Timing
from ...scene.looks import materials
from ...scene.objects import bones_of, check_finite, check_local, scene
from ...scene.pairs import Pair
from ...scene.reading import arrays, skinning
from ...scene.reading.figures import Layout, Reading, have_same_faces
from ...scene.reading.frames import preserve_frame, step_through_frames
from ...scene.reading.left_behind import omission_warnings
from ...scene.reading.morph_start import held_keys, read_ends
from ...scene.reading.skeletons import add_skeleton
from ...scene.results.batch import Batch, check_removable
from ...scene.results.listing import results_on
from .. import options
from ..job import JobOperator, Steps, run_in_worker
from . import melting
from .becoming import Arriving, Motions, arrive, is_text, motions_of

_KEYS_IN_A_FRONT = 1.8


class SRNF_OT_morph(options.Objects, options.Morph, options.Outcome, JobOperator, Operator):
    """Turn the source into the target, with shape keys on the source"""

    bl_idname = "srnf.morph"
    bl_label = "Morph"

    def run(self, exchange: Exchange) -> Steps:
        source = characters.find(self.source, "source")
        names = [] if self.shape_key else [*(entry.name for entry in self.via if entry.name), self.target]
        targets = [characters.find(name, "target") for name in names]
        frames = None if self.control == "SLIDER" else (self.frame_start, self.frame_end)
        timing = Timing(self.steps * max(len(targets), 1), self.easing, frames)
        if self.melt:
            yield from self._melt(exchange, source, targets, timing)
            return
        if self.sweep:
            # Keys are blended in straight lines, so the front may not pass a place between two of them.
            self.steps = max(self.steps, math.ceil(_KEYS_IN_A_FRONT * (1 + 1 / self.sweep_width)))
            timing = timing._replace(count=self.steps * max(len(targets), 1))
        self._check(source, targets, timing)
        self.report_warnings(omission_warnings(source, *targets))
        motions = yield from self._read_motions(source, targets, timing)
        if motions.are_lively:
            timing = timing.on_each_frame()
            self._check(source, targets, timing)
        job, layout, layouts = yield from self._read(exchange, source, targets, timing, motions)
        bones = _bone_names(source, *targets)
        morphed = yield from run_in_worker(job, source)

        source = layout.again()
        targets = [target_layout.again() for target_layout in layouts]
        self._check(source, targets, timing)
        if motions.frames and _bone_names(source, *targets) != bones:
            raise SrnfError(
                f"The bones of '{source.name}' or of its target were edited while the job ran. Run it again."
            )
        for target, found in zip(targets, morphed.found, strict=True):
            self.store_match(Pair(source, target), found)
        batch = Batch(source.name)
        batch.take_off(results_on(source.root).only("morph"))
        self.report_batch(batch)
        timing.prepare(source)
        if not is_text(source):
            yield from self._write_keys(source, layout, morphed.keys, timing)
        if job.become:
            self._report_materials([source, *targets])
        if job.become or is_text(source):
            cast = list(map(Arriving, targets, layouts, job.stops, morphed.roles[1:], motions.targets))
            name = f"{source.name} Becomes {targets[-1].name}"
            yield from arrive(self, source, layout, morphed, cast, timing, motions.frames, name, self.sweep_width)

    def _melt(self, exchange: Exchange, source: Character, targets: list[Character], timing: Timing) -> Steps:
        if len(targets) != 1:
            raise SrnfError(f"'{source.name}' can melt only into one target. Clear Along Key and Through.")
        self._check_timing(source, timing)
        self.report_warnings(omission_warnings(source, *targets))
        yield from melting.melt(
            self,
            exchange,
            source,
            targets[0],
            timing.on_each_frame() if timing.frames else timing._replace(count=melting.SLIDER_STEPS),
            fineness=self.fineness,
            fit=self.fit,
            keep_size=self.keep_size,
            moving=self.moving,
            sweep=self._read_sweep(source, timing),
        )

    def _read_sweep(self, source: Character, timing: Timing) -> tuple[Floats, float, float] | None:
        """Its object counts where it lies against the source on the morph's first frame."""
        if not self.sweep:
            return None
        start: bpy.types.Object | None = bpy.data.objects.get(self.sweep)
        if start is None:
            raise SrnfError(f"There is no object '{self.sweep}' to sweep from. Put an empty where the change begins.")
        check_finite(start)
        anchor = arrays.world_matrix(source.anchor)
        with preserve_frame(changes=bool(timing.frames)):
            for _ in step_through_frames(timing.key_frames()[:1]):
                pass
            place = anchor @ np.linalg.pinv(arrays.world_matrix(source.anchor)) @ arrays.world_matrix(start)
        return place[:3, 3], self.sweep_width, self.raggedness

    def _read_motions(
        self, source: Character, targets: list[Character], timing: Timing
    ) -> Generator[None, None, Motions]:
        """What the characters' armatures do, if the morph is to pass from one's motion to the other's."""
        standing = Motions([], None, [None] * len(targets))
        if not (self.moving and self.become and targets):
            return standing
        if timing.frames is None:
            if any(skinning.is_moving(target, scene().frame_start, scene().frame_end) for target in targets):
                self.report_warnings(["A slider has no frames, so the morph ends on the target as it stands now"])
            return standing
        cast = source, *targets
        if any(skinning.is_moving(character, *timing.frames) for character in cast):
            self._check(source, targets, timing.on_each_frame())
        if not any(character.armature for character in cast):
            return standing
        return (yield from motions_of(source, targets, *timing.frames))

    def _read(
        self, exchange: Exchange, source: Character, targets: list[Character], timing: Timing, motions: Motions
    ) -> Generator[None, None, tuple[Morph, Layout, list[Layout]]]:
        """The job, with the layouts of the source and of each target."""
        first, last = timing.frames or (scene().frame_start, scene().frame_end)
        # Keys that act under a clip must be made at rest, or the skin would leave its bones when the clip goes on.
        at_rest = self.moving and bool(targets) and not self.become
        at_rest = at_rest and skinning.is_moving(source, first, max(last, scene().frame_end))
        layout = Reading(source, masked=True).layout if is_text(source) else Layout.of_bases(source)
        key_frames = None if at_rest or is_text(source) else timing.key_frames()
        start, end, skins = yield from read_ends(exchange, source, layout, self.shape_key, key_frames)
        if targets:
            yield from add_skeleton(source, layout)

        stops, layouts = [], []
        for number, target in enumerate(targets):
            reading = Reading(target, subdivided=not have_same_faces(source, target), masked=True)
            yield from add_skeleton(target, reading.layout, reading.readers)
            if reading.layout.figure.skeleton is None:
                motions.targets[number] = None
            recording = motions.targets[number]
            if target == source:  # a morph may come back to where it began
                drawn = layout.figure.points if recording else start
                pairing = Pairing()
            else:
                drawn = reading.unposed() if recording or at_rest else reading.now()
                pairing = Pair(source, target).pairing((layout, reading.layout), self.fit)
            rotation = _rotation_of(layout) @ _rotation_of(reading.layout).T
            stops.append(Stop(reading.layout.figure, drawn, pairing, rotation, recording.motion if recording else None))
            layouts.append(reading.layout)

        become = bool(self.become and targets)
        job = Morph(layout.figure, start, skins, stops, end, self.steps, self.method, self.keep_size, become)
        job.in_source_rest = at_rest
        job.sweep = self._read_sweep(source, timing)
        if timing.each_frame:
            job.motion = motions.source if layout.figure.skeleton else None
            job.progress = len(stops) * timing.progress()
        return job, layout, layouts

    def _write_keys(self, source: Character, layout: Layout, keys: Shelf, timing: Timing) -> Steps:
        writer = our_keys.KeyWriter(source, "morph", counted=[key for _, key in held_keys(source, self.shape_key)])
        for number, offsets in enumerate(keys, 1):
            for key in writer.add(f"Morph {number}", layout.moving(offsets)).values():
                timing.play(key, number, source.anchor)
            yield None
        self.report_warnings(writer.finish(animated=True))

    def _report_materials(self, cast: list[Character]) -> None:
        used = [slot.material for character in cast for piece in character.pieces for slot in piece.material_slots]
        for name in sorted({material.name for material in used if not materials.can_mix(material)}):
            self.report_warnings(
                [f"The material '{name}' has no surface shader to mix, so it appears and goes at once"]
            )

    def _check(self, source: Character, targets: list[Character], timing: Timing) -> None:
        if is_text(source):
            check_local(source.pieces[0])
            check_key_count(f"'{source.name}'", timing.count)
        else:
            our_keys.check_writable(source, timing.count)
        check_removable(results_on(source.root).only("morph"))
        for target in targets:
            if target != source or len(targets) == 1:
                characters.check_apart(source, target)
        self._check_timing(source, timing)
        if any(our_keys.kinds_of(piece).get(self.shape_key) == "morph" for piece in source.pieces):
            raise SrnfError(
                f"'{self.shape_key}' of '{source.name}' belongs to the morph that would be replaced. Rename it first."
            )

    def _check_timing(self, source: Character, timing: Timing) -> None:
        if timing.frames and self.frame_end <= self.frame_start:
            raise SrnfError(f"The morph of '{source.name}' ends at frame {self.frame_end}. Set an end after its start.")
        if not timing.frames and (source.anchor.library or source.anchor.override_library):
            raise SrnfError(
                f"'{source.name}' is linked, so it cannot hold the slider. Make it local, or use Keyframes."
            )


def _bone_names(*cast: Character) -> list[list[str]]:
    return [bones_of(character.armature).keys() for character in cast if character.armature]


def _rotation_of(layout: Layout) -> Floats:
    """The rotation alone. Of the three ways to read a mirrored matrix, that with the least rotation is meant."""
    left, _, right = np.linalg.svd(layout.anchor[:3, :3])
    rotation = left @ right
    if np.linalg.det(rotation) > 0:
        return rotation
    return max((rotation * (1 - 2 * axis) for axis in np.eye(3)), key=np.trace)


CLASSES = (SRNF_OT_morph,)
