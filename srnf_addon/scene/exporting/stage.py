"""A clean copy of a character in a scene of its own, which is all that an exporter gets to see."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import cast

import bpy
import numpy as np
from bpy.types import ID, Mesh, NlaTrack, Object
from mathutils import Matrix

from ....srnf_core.geometry.measures import unit
from ....srnf_core.geometry.skinning import transform_points
from ....srnf_core.mesh.skeleton import Pose, SkinWeights
from ....srnf_core.support.types import Floats
from ....srnf_core.worker.jobs.export import Planned
from .. import curves, relations
from ..armatures import bindings, fitting, poses
from ..looks import materials
from ..objects import bones_of, make_plain, mesh_of, scene, shape_keys
from ..reading import arrays
from ..reading.figures import Reading, run_to_end, transformed
from ..reading.frames import preserve_frame
from ..rna import Versioned
from .takes import Take, resting_values

_HIDDEN = 1e-4  # the scale of a body that is not shown; at zero, FBX could not tell its rotation
_TOLERANCE = 3e-5  # of a quaternion or a bone's length
_GAP = 10  # frames between two takes on the stage's timeline
_KINDS_OF_DATA = "objects", "meshes", "shape_keys", "armatures", "actions", "materials", "images", "scenes"


class Stage:
    """The copy. Its takes lie one after another on NLA tracks, which have their names.

    Attributes
    ----------
    top : the armature, or an empty if there are no bones.
    pieces : the meshes under it.
    """

    def __init__(self, cleanup: ExitStack) -> None:
        self.cleanup = cleanup
        self.top: Object
        self.pieces: list[Object] = []

    def take_name(self, block: ID, name: str) -> None:
        """Give a block of the stage a name, which whatever has it now gets back afterwards."""
        kind = {"OBJECT": "objects", "MESH": "meshes", "ARMATURE": "armatures", "MATERIAL": "materials"}[block.id_type]
        if (owner := getattr(bpy.data, kind).get((name, None))) and owner != block:
            owner.name = "Lent"
            self.cleanup.callback(setattr, owner, "name", name)
        block.name = name
        self.cleanup.callback(setattr, block, "name", "Staged")

    @property
    def tracks(self) -> list[NlaTrack]:
        blocks = [self.top, *filter(None, (mesh_of(piece).shape_keys for piece in self.pieces))]
        return [track for block in blocks for track in curves.tracks(block)]


@contextmanager
def staged(readings: Sequence[Reading], plan: Planned, takes: Sequence[Take], name: str) -> Iterator[Stage]:
    """Make the stage the current scene for a while. All that is added to the file meanwhile is removed again."""
    before = {block for kind in _KINDS_OF_DATA for block in getattr(bpy.data, kind)}
    home = scene()
    window = bpy.context.window or bpy.context.window_manager.windows[0]
    home_layer = window.view_layer
    with preserve_frame(), ExitStack() as cleanup:
        cleanup.callback(relations.forget)
        cleanup.callback(_remove_all_but, before)
        stage = Stage(cleanup)
        originals = [piece for reading in readings for piece in reading.character.pieces]
        resting = [resting_values(piece) for piece in originals]
        skins = []
        for number, reading in enumerate(readings):
            ranges = reading.layout.split(np.arange(reading.layout.starts[-1]))
            for reader, matrix, vertices in zip(reading.readers, reading.layout.matrices, ranges, strict=True):
                skins.append(plan.skins[number].take(vertices) if plan.skeleton else None)
                stage.pieces.append(_copy_piece(reader, matrix, plan, skins[-1]))

        set_apart = bpy.data.scenes.new(name)
        set_apart.render.fps, set_apart.render.fps_base = home.render.fps, home.render.fps_base
        cleanup.callback(setattr, window, "view_layer", home_layer)
        cleanup.callback(setattr, window, "scene", home)
        window.scene = set_apart
        cleanup.enter_context(bpy.context.temp_override(window=window))
        _assemble(stage, plan, skins, name)
        for copy, original_name in zip(stage.pieces, [piece.name for piece in originals], strict=True):
            # Godot would rename a bone that has the name of a mesh.
            is_taken = original_name == name or (plan.skeleton and original_name in plan.skeleton.names)
            for block in (copy, cast(ID, copy.data)):
                stage.take_name(block, f"{original_name} Mesh" if is_taken else original_name)
        _animate(stage, plan, takes, resting)
        yield stage


def _remove_all_but(kept: set[ID]) -> None:
    bpy.data.batch_remove([block for kind in _KINDS_OF_DATA for block in getattr(bpy.data, kind) if block not in kept])


def _copy_piece(reader: arrays.Reader, world: Floats, plan: Planned, skin: SkinWeights | None) -> Object:
    """The piece at rest in the file's space, with its modifiers applied to each of its keys too."""
    piece = reader.obj
    mesh = reader.rest_mesh()
    make_plain(mesh)
    for name in [layer.name for layer in mesh.attributes if layer.name.lower().startswith("srnf")]:
        mesh.attributes.remove(mesh.attributes[name])
    copy = bpy.data.objects.new("Staged", mesh)
    copy.shape_key_clear()
    copy.vertex_groups.clear()
    for number, slot in enumerate(piece.material_slots[: len(mesh.materials)]):
        mesh.materials[number] = materials.original_of(slot.material)

    transforms = plan.place[:3] if skin is None else np.einsum("nk,nkij->nij", skin.weights, plan.to_rest[skin.bones])
    arrays.set_points(copy, reader.rest.points)
    mesh.transform(Matrix(world.tolist()))
    if np.linalg.det(world) < 0:
        mesh.flip_normals()
    _deform(mesh, transformed(world, reader.rest.points), transforms)
    if shape_keys(piece):
        copy.shape_key_add(name="Basis", from_mix=False)
    for original in shape_keys(piece):
        shape = reader.shaped(reader.base.points + run_to_end(arrays.shape_key_offsets(piece, original)))
        key = copy.shape_key_add(name=original.name, from_mix=False)
        key.slider_min, key.slider_max = -10, 10
        key.points.foreach_set("co", transform_points(transforms, transformed(world, shape)).astype(np.float32).ravel())
    return copy


def _deform(mesh: Mesh, points: Floats, transforms: Floats) -> None:
    """Move a mesh from its (n, 3) points by one (3, 4) transform or by one for each, with its custom normals."""
    normals = arrays.read_property(mesh.corner_normals, "vector", np.float32, 3) if mesh.has_custom_normals else None
    mesh.vertices.foreach_set("co", transform_points(transforms, points).astype(np.float32).ravel())
    mesh.update()
    if normals is not None:
        corners = arrays.read_property(mesh.loops, "vertex_index", np.int32)
        linear = np.broadcast_to(transforms[..., :3], (len(points), 3, 3))[corners]
        mesh.normals_split_custom_set(unit(np.einsum("cij,cj->ci", linear, normals)).tolist())


def _assemble(stage: Stage, plan: Planned, skins: Sequence[SkinWeights | None], name: str) -> None:
    stage.top = bpy.data.objects.new("Staged", bpy.data.armatures.new("Staged") if plan.skeleton else None)
    for obj in (stage.top, *stage.pieces):
        scene().collection.objects.link(obj)
    for block in filter(None, (stage.top, stage.top.data)):
        stage.take_name(block, name)
    if plan.skeleton:
        fitting.build_bones(stage.top, plan.skeleton, connected=False)
    for piece, skin in zip(stage.pieces, skins, strict=True):
        piece.parent = stage.top
        if plan.skeleton and skin:
            run_to_end(bindings.tie(piece, stage.top, plan.skeleton.names, skin))


def _animate(stage: Stage, plan: Planned, takes: Sequence[Take], resting: Sequence[Floats]) -> None:
    """Every take keys all that any take moves, or an engine would play it differently after another."""
    keyed = {number for take in takes for number, values in take.keys.items() if (values != resting[number]).any()}
    start = 0
    for number, take in enumerate(takes):
        times = np.arange(take.frame_count, dtype=float)
        if plan.skeleton:
            _add_strip(stage.top, take.name, start, *_bone_action(stage.top, plan, number, take))
        for index in keyed:
            values = take.keys.get(index, np.tile(resting[index], (take.frame_count, 1)))
            is_still = not np.ptp(values, axis=0).any()
            kept = [0, -1] if is_still else slice(None)
            block = mesh_of(stage.pieces[index]).shape_keys
            _add_strip(block, take.name, start, *_key_action(stage.pieces[index], times[kept], values[kept]))
        start += take.frame_count + _GAP
    for piece, values in zip(stage.pieces, resting, strict=True):
        for key, value in zip(shape_keys(piece), values, strict=True):
            key.value = value


def _bone_action(rig: Object, plan: Planned, number: int, take: Take) -> tuple[bpy.types.Action, curves.Slot]:
    assert plan.skeleton
    pose = plan.clips[number]
    order = [plan.skeleton.names.index(bone.name) for bone in bones_of(rig)]
    channels = poses.channels_of(rig, np.eye(4), Pose(pose.transforms[:, order]))
    shown = np.zeros(take.frame_count) if take.shown is None else take.shown
    switches = [plan.skeleton.names[bone] for bone in plan.switches]
    for body, name in enumerate(switches):
        channels[name]["scale"] = np.outer(np.where(shown == body, 1, _HIDDEN), np.ones(3))
    times = np.arange(take.frame_count, dtype=float)
    action, slot = run_to_end(poses.new_action(rig, "Staged", channels, times, tolerance=_TOLERANCE))
    paths = {rig.pose.bones[name].path_from_id("scale") for name in switches}
    for curve in curves.curves_in(action, slot) or ():
        for point in curve.keyframe_points if curve.data_path in paths else ():
            point.interpolation = "CONSTANT"
        if len(curve.keyframe_points) == 1:  # or a take in which nothing moves would have no length
            curve.keyframe_points.insert(times[-1], curve.keyframe_points[0].co[1]).interpolation = "LINEAR"
    if switches and number == 0:
        poses.set_first_frame(rig, channels)
    return action, slot


def _key_action(piece: Object, times: Floats, values: Floats) -> tuple[bpy.types.Action, curves.Slot]:
    action, slot, fcurves = curves.new_action("Staged", mesh_of(piece).shape_keys)
    for key, column in zip(shape_keys(piece), values.T, strict=True):
        curves.add_linear_keyframes(fcurves.new(key.path_from_id("value")), times, column)
    return action, slot


def _add_strip(block: Versioned, name: str, start: int, action: bpy.types.Action, slot: curves.Slot) -> None:
    track = (block.animation_data or block.animation_data_create()).nla_tracks.new()
    track.name, track.mute = name, True
    strip = track.strips.new(name, start, action)
    curves.assign_action(strip, action, slot)
    strip.name, strip.extrapolation = name, "NOTHING"


def play_tracks(stage: Stage, *, from_the_start: bool) -> None:
    """Let the takes play in turn, each with a strip on the top object. Outside them the keys keep their values."""
    for piece in stage.pieces:
        block = mesh_of(piece).shape_keys
        if block and (tracks := curves.tracks(block)):
            values = np.array([[key.value for key in shape_keys(piece)]])
            # Before the first strip, Blender would set every key that a strip has to 0.
            _add_strip(block, "Resting", -2 * _GAP, *_key_action(piece, np.array([0.0, _GAP]), values[[0, 0]]))
            for track in tracks if stage.top.type == "EMPTY" and not curves.tracks(stage.top) else ():
                (strip,) = track.strips
                action, slot, fcurves = curves.new_action("Staged", stage.top)
                curves.add_linear_keyframes(fcurves.new("location"), strip.action.frame_range[:], [0, 0])
                _add_strip(stage.top, track.name, int(strip.frame_start), action, slot)
    for track in stage.tracks:
        track.mute = False
    scene().frame_set(0 if from_the_start else -_GAP - 1)
