"""Poses of the deforming bones as values of a rig's controls, with its constraints left on."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from bpy.types import Object, PoseBone

from ....srnf_core.geometry.procrustes import nearest_rotation
from ....srnf_core.mesh.skeleton import Pose
from ....srnf_core.skeleton.controls.finding import find_controls
from ....srnf_core.skeleton.controls.rig import ControlRig, IKChains
from ....srnf_core.skeleton.controls.solving import overridden_bones, solve_controls
from ....srnf_core.support.types import Floats, Ints
from .. import curves
from ..objects import bones_of
from ..reading import arrays
from ..reading.skeletons import read_skeleton
from ..rna import Versioned
from . import poses
from .poses import Channels


class Keyable(NamedTuple):
    """Clips as the values of a rig's channels."""

    clips: list[Channels]
    overridden: list[str]  # bones that the controls cannot bring to where they should point


def as_channels(
    rig: Object, world: Floats, clips: Sequence[Pose], leading: Ints, parents: Ints
) -> Generator[None, None, Keyable]:
    """Key the bones themselves, or the controls where constraints or drivers move any bone.

    The rig stands at the (4, 4) `world`. Only the `leading` bones of each clip count. `parents` are as in the skin.
    """
    results = []
    if not poses.has_overrides(rig):
        for clip in clips:
            results.append(poses.channels_of(rig, world, clip))
            yield
        return Keyable(results, [])
    names, cosines = bones_of(rig).keys(), []
    with _control_rig(rig) as control_rig:
        controls = yield from find_controls(control_rig, leading, parents)
        for clip in clips:
            frames = []
            bases, reached = control_rig.neutral_bases(), control_rig.neutral
            for wanted in _without_scale(poses.in_armature_space(rig, world, clip)):
                bases, reached = solve_controls(control_rig, controls, wanted, bases, reached)
                frames.append(bases[controls.bones])
                cosines.append(np.einsum("bi,bi->b", reached[leading, :3, 1], wanted[leading, :3, 1]))
                yield
            tracks = zip((names[bone] for bone in controls.bones), np.swapaxes(frames, 0, 1), strict=True)
            results.append(poses.decompose(rig, dict(tracks)))
    return Keyable(results, [names[bone] for bone in overridden_bones(np.array(cosines), controls, leading, parents)])


def _without_scale(transforms: Floats) -> Floats:
    rigid = transforms.astype(float)
    rigid[..., :3, :3] = nearest_rotation(rigid[..., :3, :3])
    return rigid


@contextmanager
def _control_rig(rig: Object) -> Iterator[ControlRig]:
    """A copy of the rig that can be posed at will, to see what its constraints and drivers make of it."""
    with poses.posable(rig), arrays.working_copy(rig, ()) as copy:
        curves.stop_playing(copy)
        yield _describe(copy)


def _describe(copy: Object) -> ControlRig:
    skeleton, read_transforms = read_skeleton(copy, np.eye(4)), poses.transform_reader(copy)
    bones = [copy.pose.bones[name] for name in skeleton.names]
    pose_order = [bones_of(copy).find(bone.name) for bone in copy.pose.bones]

    def evaluate(bases: Floats) -> Floats:
        copy.pose.bones.foreach_set("matrix_basis", bases[pose_order].swapaxes(1, 2).astype(np.float32).ravel())
        copy.update_tag(refresh={"DATA"})
        return _without_scale(read_transforms())

    axes = skeleton.rest[:, :3, :3]
    parent_axes = np.where((skeleton.parents >= 0)[:, None, None], axes[skeleton.parents], np.eye(3))
    is_local = arrays.read_property(bones_of(copy), "use_local_location", bool)
    subtargets = {getattr(constraint, "subtarget", "") for bone in bones for constraint in bone.constraints}
    return ControlRig(
        skeleton,
        evaluate,
        _ik_chains(copy, bones),
        is_shown=np.array([_is_shown(bone) for bone in bones]),
        is_read=np.isin(skeleton.names, list(subtargets)),
        has_settings=np.array([bool(bone.keys()) for bone in bones]),
        can_slide=~skeleton.connected & np.array([not all(bone.lock_location) for bone in bones]),
        location_axes=np.where(is_local[:, None, None], np.eye(3), parent_axes.swapaxes(1, 2) @ axes),
    )


def _is_shown(bone: Versioned) -> bool:
    collections = bone.bone.collections
    return bool(bone.custom_shape or not collections or any(collection.is_visible for collection in collections))


def _ik_chains(rig: Object, bones: list[PoseBone]) -> IKChains:
    chains, number_of = IKChains(), bones_of(rig).find
    for number, bone in enumerate(bones):
        solvers: list[Versioned] = [constraint for constraint in bone.constraints if constraint.type == "IK"]
        for solver in solvers:
            upwards = [bone, *bone.parent_recursive] if solver.use_tail else bone.parent_recursive
            chain = upwards[: solver.chain_count or None]
            chains.members.update(number_of(member.name) for member in chain)
            if solver.target == rig and solver.subtarget:
                chains.goals[number_of(solver.subtarget)] = number
            if solver.pole_target == rig and solver.pole_subtarget and chain:
                chains.poles[number_of(solver.pole_subtarget)] = number_of(chain[-1].name)
    return chains
