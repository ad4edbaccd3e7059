"""Become: reading what the characters of a morph do, and putting each target's Arrival beside the source."""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np
from bpy.types import Object

from ....srnf_core.geometry.measures import diagonal
from ....srnf_core.mesh.skeleton import Pose
from ....srnf_core.worker.jobs.morph import Morphed, Motion, Role, Stop
from ...scene.armatures import arrival_rigs, bindings
from ...scene.armatures.arrival_rigs import Recording
from ...scene.characters import Character
from ...scene.keys.timing import Timing
from ...scene.looks import arrivals
from ...scene.objects import CONVERTIBLE, bones_of, scene
from ...scene.reading import arrays
from ...scene.reading.figures import Layout, have_same_faces
from ...scene.sharing import make_single_user
from ..job import JobOperator, Steps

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
    morphed: Morphed,
    cast: Sequence[Arriving],
    timing: Timing,
    frames: Sequence[int],
    name: str,
    front_width: float,
) -> Steps:
    """Add the objects of a morph: an Arrival for each of the `cast`, and a mesh for a source that is a text."""
    # All is read before anything is added, since Blender sorts the whole scene anew for a reading after a change.
    departing = arrivals.drawn_meshes(source, layout, subdivided=True, at_rest=False) if is_text(source) else []
    arriving = [
        arrivals.drawn_meshes(
            stop.target, stop.layout, subdivided=not have_same_faces(source, stop.target), at_rest=bool(stop.watched)
        )
        for stop in cast
    ]
    controller = arrivals.start(source, layout, name, timing, max(len(cast), 1))
    size = diagonal(layout.figure.points)
    for knot, (stop, meshes) in enumerate(zip(cast, arriving, strict=True), 1):
        copies = arrivals.copy_of(meshes, stop.role.place, controller, "Arrival")
        if rig := (yield from _bones(operator, source, stop, copies, controller, frames)):
            arrivals.put_on(rig, copies, f"{stop.target.name} Arrival Bones")
        yield from arrivals.write_keys(copies, meshes, stop.layout, stop.role.keys, timing, source.anchor)
        yield from arrivals.cast_in(copies, stop.layout, stop.role, controller, knot, size, front_width)

    pieces = list(source.pieces)
    if departing:
        pieces = arrivals.copy_of(departing, np.eye(4), controller, "Mesh")
        keys = [np.zeros_like(layout.figure.points), *morphed.keys]
        yield from arrivals.write_keys(pieces, departing, layout, keys, timing, source.anchor)
        arrivals.hide_for_good(source.pieces[0], controller)
    if cast:
        for piece in pieces:
            operator.report_warnings(make_single_user(piece))
        yield from arrivals.cast_in(pieces, layout, morphed.roles[0], controller, 0, size, front_width)
        for note in arrivals.allow_layers():
            operator.report({"INFO"}, note)


def is_text(character: Character) -> bool:
    """Return whether it is a text, a curve or the like, which is drawn as a mesh but can have no keys of one."""
    return character.is_single_mesh and character.pieces[0].type in CONVERTIBLE


def _bones(
    operator: JobOperator,
    source: Character,
    arriving: Arriving,
    copies: list[Object],
    controller: Object,
    frames: Sequence[int],
) -> Generator[None, None, Object | None]:
    original, borrowed, place = arriving.target.armature, arriving.role.borrowed, arriving.role.place
    name = f"{source.name} on {arriving.target.name} Arrival"
    if arriving.watched and original:
        rig, notes = arrival_rigs.copy_of(original, None if borrowed else arriving.watched.basis, place, controller)
        operator.report_warnings(notes)
        for piece, copy in zip(arriving.target.pieces, copies, strict=True):
            bindings.tie_alike(copy, rig, piece, original)
        if borrowed and borrowed.tree is not None and (skin := arriving.stop.figure.skin):
            leading = np.flatnonzero(skin.weighted_bones())
            world = arrays.world_matrix(original)
            yield from arrival_rigs.play(rig, world, borrowed.pose, leading, borrowed.tree, frames, name)
        return rig
    if not (borrowed and borrowed.skeleton and borrowed.skin):
        return None
    rig, names = arrival_rigs.build(borrowed.skeleton, place, controller), borrowed.skeleton.names
    for copy, vertices in zip(copies, arriving.layout.split(np.arange(arriving.layout.starts[-1])), strict=True):
        copy.vertex_groups.clear()
        yield from bindings.tie(copy, rig, names, borrowed.skin.take(vertices))
    # Blender has an order of its own. The rig has no constraints, so each bone leads itself.
    order = np.array([names.index(bone.name) for bone in bones_of(rig)])
    pose, bones = Pose(borrowed.pose.transforms[:, order]), np.arange(len(order))
    yield from arrival_rigs.play(rig, np.array(rig.matrix_basis), pose, bones, borrowed.skeleton.parents, frames, name)
    return rig
