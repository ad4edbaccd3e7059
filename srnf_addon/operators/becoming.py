"""Become: reading what the characters of a morph do, and putting each target's Arrival beside the source."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from bpy.types import Object

from ...srnf_core.worker.jobs.morph import Motion, Role, Stop
from ..scene.armatures import bindings, understudies
from ..scene.armatures.understudies import Watched
from ..scene.characters import Character
from ..scene.keys.timing import Timing
from ..scene.looks import arrivals
from ..scene.objects import bones_of, scene
from ..scene.reading import arrays
from ..scene.reading.figures import Layout, twins
from ..scene.sharing import make_single_user
from .job import Steps, Working

_LONGEST_CLIP = 1000  # frames past the morph, that an Arrival takes of the source's motion


class Motions(NamedTuple):
    frames: list[int]  # from the morph's first
    source: Motion | None  # None if it stands still
    targets: list[Watched | None]

    @property
    def are_lively(self) -> bool:
        return bool(self.source) or any(each and each.motion.is_lively for each in self.targets)


def motions_of(
    source: Character, targets: Sequence[Character], first: int, last: int
) -> Generator[None, None, Motions]:
    """An Arrival goes where the source's object goes, so its own object travels only if that one does not."""
    frames, others = list(range(first, last + 1)), []
    is_carried = understudies.travels(source.anchor, frames)
    for target in targets:
        rig = target.armature
        others.append((yield from understudies.watched(target, frames, rig and (rig if is_carried else rig.parent))))
    own = yield from understudies.watched(source, frames, source.anchor)
    if own is None or not own.motion.is_lively:
        return Motions(frames, None, others)
    if scene().frame_end > last and not all(each and each.motion.is_lively for each in others):
        frames = list(range(first, min(scene().frame_end, last + _LONGEST_CLIP) + 1))
        own = (yield from understudies.watched(source, frames, source.anchor)) or own
    bones, moves = own.motion
    count = max(last - first + 1, 2 + np.flatnonzero(np.any(moves[1:] != moves[:-1], axis=(1, 2, 3))).max())
    return Motions(frames, Motion(bones, moves[:count]), others)


class Arriving(NamedTuple):
    target: Character
    layout: Layout
    stop: Stop
    role: Role
    watched: Watched | None


def arrive(
    operator: Working,
    source: Character,
    layout: Layout,
    role: Role,
    cast: Sequence[Arriving],
    timing: Timing,
    frames: Sequence[int],
) -> Steps:
    # All is read before anything is added, since Blender sorts the whole scene anew for a reading after a change.
    drawn = [
        arrivals.drawn_meshes(
            each.target, each.layout, subdivided=not twins(source, each.target), at_rest=bool(each.watched)
        )
        for each in cast
    ]
    controller = arrivals.start(source, layout, f"{source.name} Becomes {cast[-1].target.name}", timing, len(cast))
    for knot, (own, meshes) in enumerate(zip(cast, drawn, strict=True), 1):
        copies = arrivals.copy_of(meshes, own.role.place, controller)
        if rig := (yield from _bones(operator, source, own, copies, controller, frames)):
            arrivals.put_on(rig, copies, f"{own.target.name} Arrival Bones")
        yield from arrivals.write_keys(copies, meshes, own.layout, own.role, timing, source.anchor)
        yield from arrivals.cast_in(copies, own.role, controller, knot, waits_unseen=timing.each_frame)
    for piece in source.pieces:
        operator.tell(make_single_user(piece))
    yield from arrivals.cast_in(source.pieces, role, controller, 0)


def _bones(
    operator: Working, source: Character, own: Arriving, copies: list[Object], controller: Object, frames: Sequence[int]
) -> Generator[None, None, Object | None]:
    original, borrowed, skeleton = own.target.armature, own.role.borrowed, own.stop.figure.skeleton
    if own.watched and original:
        rig, notes = understudies.copy_of(original, None if borrowed else own.watched.basis, own.role.place, controller)
        world = arrays.world_matrix(original)
        operator.tell(notes)
        for piece, copy in zip(own.target.pieces, copies, strict=True):
            bindings.tie_alike(copy, rig, piece, original)
    elif borrowed and borrowed.built and source.armature:
        rig, skeleton = (
            understudies.built_for(borrowed, source.armature, own.role.place, controller),
            borrowed.built.skeleton,
        )
        world, numbers = (
            np.array(rig.matrix_basis),
            np.array(list(map(bones_of(rig).find, bones_of(source.armature).keys()))),
        )
        borrowed = replace(borrowed, moves=borrowed.moves[:, np.argsort(numbers)])  # Blender has an order of its own
        skeleton = skeleton._replace(bones=numbers[skeleton.bones])
        for copy, vertices in zip(copies, own.layout.split(np.arange(own.layout.starts[-1])), strict=True):
            copy.vertex_groups.clear()
            yield from bindings.tie(copy, rig, skeleton.take(vertices))
    else:
        return None
    if borrowed and skeleton:
        leading = np.unique(skeleton.bones[skeleton.weights > 0]).tolist()
        yield from understudies.play(
            rig, world, borrowed, leading, frames, f"{source.name} on {own.target.name} Arrival"
        )
    return rig
