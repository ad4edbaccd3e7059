"""Become: reading what the characters of a morph do, and putting each target's Arrival beside the source."""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np
from bpy.types import Object

from ...srnf_core.mesh.skeleton import Pose
from ...srnf_core.worker.jobs.morph import Motion, Role, Stop
from ..scene.armatures import arrival_rigs, bindings
from ..scene.armatures.arrival_rigs import Recording
from ..scene.characters import Character
from ..scene.keys.timing import Timing
from ..scene.looks import arrivals
from ..scene.objects import bones_of, scene
from ..scene.reading import arrays
from ..scene.reading.figures import Layout, have_same_faces
from ..scene.sharing import make_single_user
from .job import JobOperator, Steps

_LONGEST_CLIP = 1000  # frames past the morph, that an Arrival takes of the source's motion


class Motions(NamedTuple):
    frames: list[int]  # from the morph's first
    source: Motion | None  # None if it stands still
    targets: list[Recording | None]

    @property
    def are_lively(self) -> bool:
        return bool(self.source) or any(each and each.motion.is_lively for each in self.targets)


def motions_of(
    source: Character, targets: Sequence[Character], first: int, last: int
) -> Generator[None, None, Motions]:
    """An Arrival goes where the source's object goes, so its own object travels only if that one does not."""
    frames, others = list(range(first, last + 1)), []
    is_carried = arrival_rigs.travels(source.anchor, frames)
    for target in targets:
        rig = target.armature
        others.append((yield from arrival_rigs.record(target, frames, rig and (rig if is_carried else rig.parent))))
    own = yield from arrival_rigs.record(source, frames, source.anchor)
    if own is None or not own.motion.is_lively:
        return Motions(frames, None, others)
    if scene().frame_end > last and not all(each and each.motion.is_lively for each in others):
        frames = list(range(first, min(scene().frame_end, last + _LONGEST_CLIP) + 1))
        own = (yield from arrival_rigs.record(source, frames, source.anchor)) or own
    moves = own.motion.pose.transforms
    count = max(last - first + 1, 2 + np.flatnonzero(np.any(moves[1:] != moves[:-1], axis=(1, 2, 3))).max())
    return Motions(frames, Motion(own.motion.skeleton, Pose(moves[:count])), others)


class Arriving(NamedTuple):
    target: Character
    layout: Layout
    stop: Stop
    role: Role
    watched: Recording | None


def arrive(
    operator: JobOperator,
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
            each.target, each.layout, subdivided=not have_same_faces(source, each.target), at_rest=bool(each.watched)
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
        operator.report_warnings(make_single_user(piece))
    yield from arrivals.cast_in(source.pieces, role, controller, 0)


def _bones(
    operator: JobOperator,
    source: Character,
    own: Arriving,
    copies: list[Object],
    controller: Object,
    frames: Sequence[int],
) -> Generator[None, None, Object | None]:
    original, borrowed, place = own.target.armature, own.role.borrowed, own.role.place
    name = f"{source.name} on {own.target.name} Arrival"
    if own.watched and original:
        rig, notes = arrival_rigs.copy_of(original, None if borrowed else own.watched.basis, place, controller)
        operator.report_warnings(notes)
        for piece, copy in zip(own.target.pieces, copies, strict=True):
            bindings.tie_alike(copy, rig, piece, original)
        if borrowed and borrowed.tree is not None and (skin := own.stop.figure.skin):
            leading = np.flatnonzero(skin.weighted_bones())
            world = arrays.world_matrix(original)
            yield from arrival_rigs.play(rig, world, borrowed.pose, leading, borrowed.tree, frames, name)
        return rig
    if not (borrowed and borrowed.skeleton and borrowed.skin):
        return None
    rig, names = arrival_rigs.build(borrowed.skeleton, place, controller), borrowed.skeleton.names
    for copy, vertices in zip(copies, own.layout.split(np.arange(own.layout.starts[-1])), strict=True):
        copy.vertex_groups.clear()
        yield from bindings.tie(copy, rig, names, borrowed.skin.take(vertices))
    # Blender has an order of its own. The rig has no constraints, so each bone leads itself.
    order = np.array([names.index(bone.name) for bone in bones_of(rig)])
    pose, bones = Pose(borrowed.pose.transforms[:, order]), np.arange(len(order))
    yield from arrival_rigs.play(rig, np.array(rig.matrix_basis), pose, bones, borrowed.skeleton.parents, frames, name)
    return rig
