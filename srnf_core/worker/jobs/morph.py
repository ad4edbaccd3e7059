"""Morph: shape keys that take the source through one or more stops, and with Become the keys of their copies too."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...geometry.measures import vertex_normals
from ...geometry.skinning import blend_transforms, transform_points
from ...mesh.skeleton import Pose, Skeleton, SkinWeights
from ...support.progress import stage
from ...support.types import Floats, Ints
from ..exchange import Exchange, Shelf
from ..job import Figure, Found, Job, Pairing, key_offsets, skinning_at

if TYPE_CHECKING:
    from ...api import morphing
    from ...mesh.prepared import Prepared

_MATCHING = 0.6  # share of the progress bar
_STILL = 1e-4  # radians, or shares of an armature's size
_HAIR = 5e-5  # of the size
_INFLUENCES = 4  # bones at each vertex of a stop that gets a copy of the source's rig


class Motion(NamedTuple):
    """What an armature does, from the morph's first frame."""

    skeleton: Skeleton
    pose: Pose

    @property
    def is_lively(self) -> bool:
        """Whether any bone moves from one frame to another."""
        size = np.ptp(self.skeleton.joints, axis=0).max() or 1
        travel = np.ptp(self.pose.joint_positions(self.skeleton), axis=0).max() / size
        rotation = np.ptp(self.pose.rotations, axis=0).max()
        return bool(max(travel, rotation) > _STILL)


@dataclass
class Stop:
    """A character that the morph runs to."""

    figure: Figure
    drawn: Floats  # (n, 3) as it is drawn; with its bones at rest, if it has a motion
    pairing: Pairing
    object_rotation: Floats  # (3, 3) from its object's rotation to the source's
    motion: Motion | None = None


@dataclass
class Borrowed:
    """The source's motion, for a stop that has none.

    On the stop's own bones it has `tree` alone. On a copy of the source's bones it has `skeleton` and `skin`.
    """

    pose: Pose
    tree: Ints | None = None  # (b,) the parents of the stop's bones, as its skin has them
    skeleton: Skeleton | None = None  # the source's, fitted inside the stop
    skin: SkinWeights | None = None


@dataclass
class Role:
    """What the source, or the copy of a stop, does in a morph that arrives."""

    keys: Shelf  # a copy's offsets from the stop's figure, at the start and at each step
    place: Floats  # (4, 4) from where the stop stands to where its copy does
    dissolve: Floats  # (n, 3) how its look comes and goes; see `Cast.dissolves`
    borrowed: Borrowed | None = None
    arrivals: Floats | None = None  # (n,) when a sweep reaches each vertex, from 0 to 1


@dataclass
class Morphed:
    """The keys of a morph."""

    keys: Shelf  # the source's (n, 3) offsets at each step
    found: list[Found] = field(default_factory=list)  # the match of each stop
    roles: list[Role] = field(default_factory=list)  # of the source and each stop, if the morph becomes them


class _PosedStop(NamedTuple):
    """A matched stop, and the bones that move it if any do."""

    stop: morphing.Stop
    skin: SkinWeights | None
    pose: Pose | None
    borrowed: Borrowed | None = None

    def shape(self, frame: int) -> Floats:
        """Its (n, 3) vertices on a frame."""
        transforms = self._vertex_transforms(frame)
        return self.stop.drawn if transforms is None else transform_points(transforms, self.stop.drawn)

    def key_offsets(self, shape: Floats, frame: int) -> Floats:
        """What a key must add for it to have this shape on a frame."""
        mesh = self.stop.mesh
        skinning = self._vertex_transforms(frame)
        if skinning is not None:
            skinning[..., 3] = transform_points(skinning, mesh.vertices) - mesh.vertices
        return key_offsets(shape, mesh, skinning)

    def _vertex_transforms(self, frame: int) -> Floats | None:
        if self.skin is None or self.pose is None:
            return None
        return blend_transforms(self.skin.matrix(), self.pose.transforms[min(frame, len(self.pose) - 1)])


@dataclass
class Morph(Job[Morphed]):
    """Morph the source through its stops, or to another shape of its own."""

    source: Figure
    start: Floats  # (n, 3) the source as it is drawn
    skins: Shelf  # the source's `skinning` on each frame; see `key_offsets`
    stops: list[Stop]
    end: Floats | None  # (n, 3) in place of stops
    steps: int
    method: morphing.Method
    keep_size: bool
    become: bool
    motion: Motion | None = None  # the source's, if it moves
    progress: Floats | None = None  # (frames,) in stops, if any of the characters moves
    in_source_rest: bool = False  # whether the source's bones will move the result, so that it must rest as they do
    sweep: tuple[Floats, float, float] | None = None  # the fields of a `Sweep`

    def run(self, exchange: Exchange) -> Morphed:
        source = self.source.prepared()
        morphed = Morphed(exchange.shelf())
        if self.end is not None:
            from ...api.morphing import Sweep, steps_between

            sweep = Sweep(*self.sweep) if self.sweep else None
            for step, shape in enumerate(steps_between(source, self.start, self.end, self.steps, self.method, sweep)):
                morphed.keys.append(key_offsets(shape, source, skinning_at(self.skins, step)))
            return morphed

        posed_stops = []
        for number, stop in enumerate(self.stops):
            with stage(_MATCHING * number / len(self.stops), _MATCHING * (number + 1) / len(self.stops)):
                matched, found = self._match(exchange, source, stop)
                posed_stops.append(self._pose(source, matched, stop.motion))
            morphed.found.append(found)

        with stage(_MATCHING, 1):
            journey, frames = self._plan(source, posed_stops)
            if self.sweep:
                from ...api.morphing import Sweep

                journey.spread(Sweep(*self.sweep), self.start)
            dissolves = journey.dissolves()
            meshes = [source, *(posed.stop.mesh for posed in posed_stops)]
            shelves = [exchange.shelf() for _ in dissolves]
            for step, shapes in enumerate(frames):
                source_shape, *stop_shapes = self._set_apart(meshes, shapes, step)
                if step:
                    morphed.keys.append(key_offsets(source_shape, source, skinning_at(self.skins, step - 1)))
                for number, shape in enumerate(stop_shapes):
                    at_home = journey.places[number].inverse()(shape)
                    shelves[number + 1].append(posed_stops[number].key_offsets(at_home, step))

        places = [np.eye(4), *(place.matrix() for place in journey.places)]
        borrowed = [None, *(stop.borrowed for stop in posed_stops)]
        for number, (dissolve, arrivals) in enumerate(zip_longest(dissolves, journey.arrivals())):
            morphed.roles.append(Role(shelves[number], places[number], dissolve, borrowed[number], arrivals))
        return morphed

    def _set_apart(self, meshes: list[Prepared], shapes: list[Floats], step: int) -> list[Floats]:
        """Cycles misses the second of two faces that coincide exactly, so actors pass each other by a hair."""
        if not self.become:
            return shapes
        progress = step / self.steps if self.progress is None else self.progress[step]
        hair = _HAIR * np.ptp(self.source.points, axis=0).max()
        lifted = []
        for knot, (mesh, shape) in enumerate(zip(meshes, shapes, strict=True)):
            surface = mesh.surface
            normals = vertex_normals(shape[surface.originals], surface.faces)[surface.welded]
            lifted.append(shape + np.clip(progress - knot, -1, 1) * hair * normals)
        return lifted

    def _match(self, exchange: Exchange, source: Prepared, stop: Stop) -> tuple[morphing.Stop, Found]:
        from ...api import morphing

        target = stop.figure.prepared()
        match, found = stop.pairing.match(exchange, source, target, as_drawn=True)
        drawn = morphing.in_rest_pose_of(source, target, match, stop.drawn) if self.in_source_rest else stop.drawn
        return morphing.Stop(target, match, drawn, stop.figure.origin, stop.object_rotation), found

    def _pose(self, source: Prepared, stop: morphing.Stop, stop_motion: Motion | None) -> _PosedStop:
        """A stop plays its own motion if it has one. Else it borrows the source's, and if it is bare the bones too."""
        if self.motion is None or (stop_motion and stop_motion.is_lively):
            return _PosedStop(stop, stop.mesh.skin, stop_motion.pose if stop_motion else None)
        from ...api import acting, rigging

        clips = [self.motion.pose]
        with stage(1, 1):
            if stop_motion:
                (pose,), tree, *_ = acting.retarget_clips(
                    source, clips, stop.mesh, lambda _: stop.match, acting.Style(), {}
                )
                return _PosedStop(stop, stop.mesh.skin, pose, Borrowed(pose, tree))
            rig, (pose,) = rigging.fit_rig_and_clips(
                source, stop.mesh, stop.match, clips, _INFLUENCES, has_constraints=False
            )
        # The copy has no constraints, so its bones must be free to slide, and any of them may carry skin.
        all_bones = np.ones(len(rig.skeleton), bool)
        skeleton = replace(rig.skeleton, connected=~all_bones, deforms=all_bones, has_ik=False)
        return _PosedStop(stop, rig.skin, pose, Borrowed(pose, None, skeleton, rig.skin))

    def _plan(self, source: Prepared, posed_stops: list[_PosedStop]) -> tuple[morphing.Journey, Iterator[list[Floats]]]:
        """The journey and its frames. Characters that move are met at rest, and still ones as they stand."""
        from ...api import morphing

        origin = self.source.origin
        if self.progress is None:
            stops = [posed.stop._replace(drawn=posed.shape(0)) for posed in posed_stops]
            journey = morphing.Journey(source, self.start, origin, stops, become=self.become, keep_size=self.keep_size)
            return journey, journey.frames(np.arange(self.steps + 1) / self.steps, self.method)

        stops = [posed.stop for posed in posed_stops]
        journey = morphing.Journey(source, source.vertices, origin, stops, become=self.become, keep_size=self.keep_size)
        lead_motion = self.stops[0].motion
        borrowed_shapes = None
        if self.motion is None and lead_motion and lead_motion.is_lively:
            lead_shapes = [posed_stops[0].shape(frame) for frame in range(len(self.progress))]
            with stage(0, 0):
                borrowed_shapes = morphing.follow_stop(source, self.start, stops[0], lead_shapes)

        def shapes_on(frame: int) -> list[Floats]:
            source_shape = self._source_shape(source, frame) if borrowed_shapes is None else borrowed_shapes[frame]
            return [source_shape, *(posed.shape(frame) for posed in posed_stops)]

        return journey, journey.moving_frames(self.progress, shapes_on)

    def _source_shape(self, source: Prepared, frame: int) -> Floats:
        skinning = skinning_at(self.skins, frame - 1) if frame else None
        return self.start if skinning is None else source.vertices + skinning[..., 3]
