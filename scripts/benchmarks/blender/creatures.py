"""Auto Rig on creatures and on the guests, against each one's own rig and beside skeletor."""

import warnings
from argparse import Namespace
from typing import Any

import numpy as np

import srnf_core as srnf
from kit import cast, measures
from kit.blender import fused
from kit.blender.staging import add_object
from srnf_core.geometry.measures import lengths

from ..common import in_blender, show, summary, timed

_CREATURES = "spider beetle dragon ghost hand fox goat"
_FIVE_FINGERED = "casual king swat formal witch medieval female sintel sophia valid-woman valid-man woman man"
_FIVE_FINGERED_GUESTS = "luke cristine penguin banana pumpkin"
_MOST_BONES = 80


def _subject(bpy: Any, options: Namespace, name: str) -> tuple[cast.Subject, srnf.Mesh]:
    bpy.ops.wm.read_homefile(use_empty=True)
    subject = cast.subject_of(cast.bring_in(bpy, options.data, name))
    return subject, srnf.Mesh(subject.points, subject.faces, name=name)


def _skeletor(bpy: Any, mesh: srnf.Mesh) -> srnf.Rig:
    """Its wavefront skeleton of the welded mesh, thinned to the bones allowed, with Blender's automatic weights."""
    import skeletor
    import trimesh

    welded = trimesh.Trimesh(mesh.vertices, mesh.faces)
    for step in (1, 2, 3, 5, 8, 13, 21, 34):
        nodes = skeletor.skeletonize.by_wavefront(welded, waves=1, step_size=step, progress=False).swc
        if (nodes.parent_id >= 0).sum() <= _MOST_BONES:
            break
    places = dict(zip(nodes.node_id, nodes[["x", "y", "z"]].to_numpy(), strict=True))
    links = nodes[nodes.parent_id >= 0][:_MOST_BONES]
    heads, tails = (np.array([places[node] for node in column]) for column in (links.parent_id, links.node_id))

    body = add_object("Body", np.asarray(welded.vertices), welded.faces.tolist())
    bpy.ops.object.armature_add(enter_editmode=True, location=(0, 0, 0))
    rig = bpy.context.object
    rig.data.edit_bones.remove(rig.data.edit_bones[0])
    for number, (head, tail) in enumerate(zip(heads, tails, strict=True)):
        bone = rig.data.edit_bones.new(str(number))
        bone.head, bone.tail = head, tail
    bpy.ops.object.mode_set(mode="OBJECT")
    body.select_set(True)
    bpy.ops.object.parent_set(type="ARMATURE_AUTO")

    weights = np.zeros((len(welded.vertices), len(heads)))
    for vertex in body.data.vertices:
        for member in vertex.groups:
            weights[vertex.index, int(body.vertex_groups[member.group].name)] = member.weight
    # Where Blender finds no weights, the nearest bone takes the vertex.
    bare = np.flatnonzero(weights.sum(axis=1) == 0)
    weights[bare, lengths(welded.vertices[bare, None] - (heads + tails) / 2).argmin(axis=1)] = 1
    weights = (weights / weights.sum(axis=1, keepdims=True))[welded.kdtree.query(mesh.vertices)[1]]
    return srnf.Rig(heads, np.full(len(heads), -1), weights)


def _pose_missed(bpy: Any, options: Namespace, name: str) -> tuple[float, float, float]:
    subject, mesh = _subject(bpy, options, name)
    own = srnf.Rig(subject.joints, subject.parents, subject.weights)
    made, seconds = timed(srnf.auto_rig, mesh)
    ours, peer, floor = (measures.pose_missed(own, rig, mesh) for rig in (made, _skeletor(bpy, mesh), own))
    show(f"  {name}", f"{ours:.0f}% with {len(made.names)} bones; skeletor {peer:.0f}%; its own weights {floor:.0f}%")
    if name in ("fox", "goat"):
        show("    joint error", f"{measures.animal_joint_error(subject, made):.2f}")
    return ours, peer, seconds


def _has_ten_fingers(bpy: Any, options: Namespace, name: str) -> bool:
    names = srnf.auto_rig(_subject(bpy, options, name)[1]).names
    return sum("Hand" in bone and bone.endswith("1") for bone in names) == 10


@in_blender
def run(bpy: Any, options: Namespace) -> None:
    warnings.simplefilter("ignore")
    for title, names in (("creatures", _CREATURES), ("people and mascots among the guests", cast.RIGGED_GUESTS)):
        ours, peer, seconds = zip(*(_pose_missed(bpy, options, name) for name in names.split()), strict=True)
        show(f"pose missed, {title}", f"{summary(ours)}, in {max(seconds):.1f} s at most")
        show("  skeletor with Blender's automatic weights", summary(peer))
    for title, names in (("cast", _FIVE_FINGERED), ("guests", _FIVE_FINGERED_GUESTS)):
        short = [name for name in names.split() if not _has_ten_fingers(bpy, options, name)]
        show(
            f"five-fingered {title} who get ten fingers",
            f"{len(names.split()) - len(short)} of {len(names.split())} {short}",
        )
    bpy.ops.wm.read_homefile(use_empty=True)
    show(
        "arms that are fused to the sides drag the trunk by, cm",
        f"{100 * fused.drag(*fused.heavy_man(bpy, options.data)):.1f}",
    )
