"""The capture of an animal, which has no mesh and may rest in any pose. Its mean pose stands in for its rest."""

import numpy as np

from ...character.limbs.bones import BoneSkins, bone_chains
from ...character.limbs.graph import LimbGraph
from ...character.limbs.names import is_named_head
from ...character.limbs.roles import label_chains
from ...character.plan import Kind
from ...character.templates import template_for
from ...geometry.measures import lengths, unit
from ...geometry.procrustes import fit_similarity, nearest_rotation
from ...geometry.skinning import forward_kinematics, transform_points
from ...mesh.skeleton import Pose, Skeleton
from ...support.types import Flags, Floats, Ints
from .chains import Chains
from .characterisation import ALONG_THE_SOLE, Characterisation, chains_of_graph

_FRAMES = 200  # that the mean pose is taken over, at most
_LONGEST_TIP = 0.3  # of the bone before it: markers at the ends of chains may lie anywhere
_ON_THE_FLOOR = 0.1  # quantile of the height of the lowest foot


def characterise_animal_capture(skeleton: Skeleton, parents: Ints, pose: Pose) -> Characterisation | None:
    """Characterise a bare skeleton, whose tree is `parents`, or return None unless it has legs and a level spine."""
    pose = Pose(pose.transforms[:: 1 + len(pose) // _FRAMES])
    positions = pose.joint_positions(skeleton)
    is_used = np.isin(np.arange(len(parents)), parents)
    if is_used.sum() < 3:
        return None
    # Z is up, unless the capture came in lying on its side.
    for up in np.eye(3)[[2, 1]]:
        to_mean = _mean_pose(skeleton, parents, pose, positions[:, is_used], up)
        graph = _graph_of(skeleton, parents, transform_points(to_mean, skeleton.joints), is_used)
        kind = template_for(graph) or "none"
        if kind != "person" and graph.having("leg", side=1) and graph.having("spine"):
            chains = chains_of_graph(graph, skeleton, parents, is_used, kind)
            if chains.legs:
                return _characterisation(chains, graph, kind, to_mean, positions, up)
    return None


def _mean_pose(skeleton: Skeleton, parents: Ints, pose: Pose, positions: Floats, up: Floats) -> Floats:
    """The (b, 3, 4) transforms from rest to the mean pose, which faces as on the first frame and has z up."""
    level = positions - (positions @ up)[..., None] * up
    # Two points on the vertical keep the fit from tipping the body over.
    poles = np.outer([1, -1], up) * np.ptp(level[0]) * len(level[0])
    centred = level - level.mean(axis=1, keepdims=True)
    headings = np.array(
        [fit_similarity(np.vstack([frame, poles]), np.vstack([centred[0], poles])).rotation for frame in centred]
    )
    rotations = _upright(up) @ nearest_rotation((headings[:, None] @ pose.rotations).mean(axis=0))
    return forward_kinematics(rotations, skeleton.joints, parents)


def _upright(up: Floats) -> Floats:
    """The rotation about x that takes this direction to z."""
    return np.array([[1.0, 0, 0], np.cross(up, [1, 0, 0]), up])


def _graph_of(skeleton: Skeleton, parents: Ints, joints: Floats, is_used: Flags) -> LimbGraph:
    ends = joints.copy()
    for marker in np.flatnonzero(~is_used & (parents >= 0)):
        bone = parents[marker]
        longest = _LONGEST_TIP * lengths(joints[bone] - joints[parents[bone]])
        offset = joints[marker] - joints[bone]
        ends[bone] = joints[bone] + unit(offset) * min(lengths(offset), longest)
    chains, mirror = bone_chains(joints, parents, skeleton.names, BoneSkins.of_bare(is_used, ends))
    graph = label_chains(chains, mirror, skeleton.names)
    # It may walk in any direction, and with no skin no tail tapers. Its head is the end that is higher.
    highest = graph.nodes[graph.nodes[:, 2].argmax()] - graph.nodes.mean(axis=0)
    is_named = any(map(is_named_head, skeleton.names))
    if not is_named and highest @ graph.axes[1] > 0:
        return label_chains(chains, mirror, skeleton.names, graph.axes * [[-1], [-1], [1]])
    return graph


def _characterisation(
    chains: Chains, graph: LimbGraph, kind: Kind, to_mean: Floats, positions: Floats, up: Floats
) -> Characterisation:
    limbs = chains.legs + chains.arms if kind == "four-legged" else chains.legs
    feet = [[limb.end, *chains.onward(limb.end)][-1] for limb in limbs]
    floor = float(np.quantile((positions[:, feet] @ up).min(axis=1), _ON_THE_FLOOR))
    mean_joints = transform_points(to_mean, chains.joints)
    hips = [leg.upper for leg in chains.legs]
    pelvis_height = float(np.median(positions[:, hips].mean(axis=1) @ up))
    first_pelvis = positions[0, hips].mean(axis=0)

    sole_bones = np.repeat(np.array(feet)[:, None], len(ALONG_THE_SOLE), axis=1)
    return Characterisation(
        kind=kind,
        chains=chains,
        graph=graph,
        axes=_upright(up),
        reference=graph.axes @ to_mean[..., :3],
        standing_pelvis=first_pelvis + (pelvis_height - first_pelvis @ up) * up,
        floor=floor,
        height=float(np.ptp(mean_joints[chains.used, 2])),
        soles=chains.joints[sole_bones],
        sole_bones=sole_bones,
    )
