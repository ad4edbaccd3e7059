"""Morph: the source becomes the target, by keys on the source."""

from collections.abc import Generator

import numpy as np
from bpy.types import Object, Operator, ShapeKey

from ...srnf_core.support.errors import SrnfError
from ...srnf_core.support.types import Floats
from ...srnf_core.worker.exchange import Exchange, Shelf
from ...srnf_core.worker.job import Pairing
from ...srnf_core.worker.jobs.morph import Morph, Stop
from ..scene import characters
from ..scene.characters import Character
from ..scene.curves import is_animated
from ..scene.keys import our_keys
from ..scene.keys.timing import Timing
from ..scene.looks import colours, materials
from ..scene.objects import bones_of, scene, shape_key, shape_keys
from ..scene.pairs import Pair
from ..scene.reading import arrays, skinning
from ..scene.reading.figures import Layout, Reading, first_key, have_same_faces
from ..scene.reading.left_behind import omission_warnings
from ..scene.reading.skeletons import add_skeleton
from ..scene.results.batch import Batch, check_removable
from ..scene.results.listing import results_on
from . import options
from .becoming import Arriving, Motions, arrive, motions_of
from .job import JobOperator, Steps, run_in_worker


class SRNF_OT_morph(options.Objects, options.Morph, options.Become, JobOperator, Operator):
    """Turn the source into the target, with shape keys on the source"""

    bl_idname = "srnf.morph"
    bl_label = "Morph"

    def run(self, exchange: Exchange) -> Steps:
        source = characters.find(self.source, "source")
        names = [] if self.shape_key else [*(entry.name for entry in self.via if entry.name), self.target]
        targets = [characters.find(name, "target") for name in names]
        timing = Timing(
            self.steps * max(len(targets), 1),
            self.easing,
            None if self.control == "SLIDER" else (self.frame_start, self.frame_end),
        )
        self._check(source, targets, timing)
        self.report_warnings(omission_warnings(source, *targets))
        layout, skins, motions = Layout.of_bases(source), exchange.shelf(), Motions([], None, [None] * len(targets))
        first, last = timing.frames or (scene().frame_start, scene().frame_end)
        if self.moving and self.become and targets and timing.frames:
            if any(skinning.is_moving(each, first, last) for each in (source, *targets)):
                self._check(source, targets, timing.on_each_frame())
        elif self.moving and self.become and any(skinning.is_moving(each, first, last) for each in targets):
            self.report_warnings(["A slider has no frames, so the morph ends on the target as it stands now"])
        if self._passes_motion_on(source, targets, timing):
            motions = yield from motions_of(source, targets, self.frame_start, self.frame_end)
        if motions.are_lively:
            timing = timing.on_each_frame()
            self._check(source, targets, timing)
        # Keys that act under a clip must be made at rest, or the skin would leave its bones when the clip goes on.
        at_rest = self.moving and bool(targets) and not self.become
        at_rest = at_rest and skinning.is_moving(source, first, max(last, scene().frame_end))
        start, end = yield from self._ends(exchange, source, layout, timing, skins, at_rest=at_rest)
        stops, layouts, paints = [], [], []
        if self.become and targets:
            paints.append((yield from colours.paint_of(source, layout)))
        if targets:
            yield from add_skeleton(source, layout)
        for number, target in enumerate(targets):
            read = Reading(target, subdivided=not have_same_faces(source, target), masked=True)
            yield from add_skeleton(target, read.layout, read.readers)
            watched = motions.targets[number] = motions.targets[number] if read.layout.figure.skeleton else None
            if target == source:  # a morph may come back to where it began
                drawn, pairing = layout.figure.points if watched else start, Pairing()
            else:
                drawn, pairing = (
                    read.unposed() if watched or at_rest else read.now(),
                    Pair(source, target).pairing((layout, read.layout), self.fit),
                )
            turn = _turn_of(layout) @ _turn_of(read.layout).T
            stops.append(Stop(read.layout.figure, drawn, pairing, turn, watched.motion if watched else None))
            layouts.append(read.layout)
            if paints:
                paints.append((yield from colours.paint_of(target, read.layout, read.readers)))
        job = Morph(layout.figure, start, skins, stops, end, self.steps, self.method, self.keep_size, paints)
        job.in_source_rest = at_rest
        if timing.each_frame:
            job.motion, job.progress = (
                motions.source if layout.figure.skeleton else None,
                len(stops) * timing.progress(),
            )
        bones = _bone_names(source, *targets)
        morphed = yield from run_in_worker(job, source)

        source, targets = layout.again(), [each.again() for each in layouts]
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
        writer = our_keys.KeyWriter(source, "morph", counted=[key for _, key in self._held_keys(source)])
        timing.prepare(source)
        for number, offsets in enumerate(morphed.keys, 1):
            for key in writer.add(f"Morph {number}", layout.moving(offsets)).values():
                timing.play(key, number, source.anchor)
            yield None
        self.report_warnings(writer.finish(animated=True))
        if morphed.roles:
            self._tell_of_materials([source, *targets])
            cast = list(map(Arriving, targets, layouts, stops, morphed.roles[1:], motions.targets))
            yield from arrive(self, source, layout, morphed.roles[0], cast, timing, motions.frames)

    def _passes_motion_on(self, source: Character, targets: list[Character], timing: Timing) -> bool:
        """Whether the morph passes from one character's motion to the other's."""
        has_bones = any(each.armature for each in (source, *targets))
        return bool(self.moving and self.become and timing.frames and targets and has_bones)

    def _tell_of_materials(self, cast: list[Character]) -> None:
        used = [slot.material for character in cast for piece in character.pieces for slot in piece.material_slots]
        unmixed = {material.name for material in used if material and not materials.can_mix(material)}
        self.report_warnings(
            f"The material '{name}' has no surface shader to mix, so it appears and goes at once"
            for name in sorted(unmixed)
        )
        if any(used) and not colours.can_bake():
            self.report_warnings(
                ["The Cycles add-on is off, so viewport colours stand in while the looks mix. Turn it on"]
            )

    def _check(self, source: Character, targets: list[Character], timing: Timing) -> None:
        our_keys.check_writable(source, timing.count)
        check_removable(results_on(source.root).only("morph"))
        for target in targets:
            if target != source or len(targets) == 1:
                characters.check_apart(source, target)
        if timing.frames and self.frame_end <= self.frame_start:
            raise SrnfError(f"The morph of '{source.name}' ends at frame {self.frame_end}. Set an end after its start.")
        if not timing.frames and (source.anchor.library or source.anchor.override_library):
            raise SrnfError(
                f"'{source.name}' is linked, so it cannot hold the slider. Make it local, or use Keyframes."
            )
        if any(our_keys.kinds_of(piece).get(self.shape_key) == "morph" for piece in source.pieces):
            raise SrnfError(
                f"'{self.shape_key}' of '{source.name}' belongs to the morph that would be replaced. Rename it first."
            )

    def _held_keys(self, source: Character) -> list[tuple[Object, ShapeKey]]:
        """The keys that are on and stay so. They are part of how the source is drawn."""
        held = []
        for piece in source.pieces:
            on = (key for key in shape_keys(piece) if key.value and not key.mute and key.name != self.shape_key)
            kinds = our_keys.kinds_of(piece)
            held += [
                (piece, key) for key in on if not is_animated(key) and kinds.get(key.name) not in ("morph", "pose")
            ]
        return held

    def _ends(
        self, exchange: Exchange, source: Character, layout: Layout, timing: Timing, skins: Shelf, *, at_rest: bool
    ) -> Generator[None, None, tuple[Floats, Floats | None]]:
        """The source as it is drawn at the start, and with the key that it runs along. Fills `skins` for each step."""
        held = yield from _moves(source, layout, [(piece, key, key.value) for piece, key in self._held_keys(source)])
        along = None
        if self.shape_key:
            first_key(source, self.shape_key)
            along = yield from _moves(
                source,
                layout,
                [(piece, key, 1) for piece in source.pieces if (key := shape_key(piece, self.shape_key))],
            )
        posed = exchange.shelf()
        if not at_rest:
            yield from skinning.read_skins(posed, source, layout, timing.key_frames())
        start = layout.figure.points
        for number, skin in enumerate(posed or ([np.tile(np.eye(3, 4), (len(held), 1, 1))] if held.any() else [])):
            skin[..., 3] += np.einsum("nij,nj->ni", skin[..., :3], held)
            if number == 0:
                start, along = (
                    start + skin[..., 3],
                    None if along is None else np.einsum("nij,nj->ni", skin[..., :3], along),
                )
            if number > 0 or len(posed) <= 1:
                skins.append(skin)
        return start, None if along is None else start + along


def _moves(
    source: Character, layout: Layout, mix: list[tuple[Object, ShapeKey, float]]
) -> Generator[None, None, Floats]:
    """What some keys add to the figure, each at its value."""
    total = np.zeros_like(layout.figure.points)
    for piece, key, value in mix:
        index = source.pieces.index(piece)
        layout.split(total)[index][:] += (
            value * (yield from arrays.shape_key_offsets(piece, key)) @ layout.matrices[index][:3, :3].T
        )
    return total


def _bone_names(*cast: Character) -> list[list[str]]:
    return [bones_of(each.armature).keys() for each in cast if each.armature]


def _turn_of(layout: Layout) -> Floats:
    """The rotation alone. Of the three ways to read a mirrored matrix, that with the least turn is meant."""
    left, _, right = np.linalg.svd(layout.anchor[:3, :3])
    turn = left @ right
    return turn if np.linalg.det(turn) > 0 else max((turn * (1 - 2 * axis) for axis in np.eye(3)), key=np.trace)


CLASSES = (SRNF_OT_morph,)
