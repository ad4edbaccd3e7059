"""Everything in a Blender file that a job could disturb, as plain values."""

import bpy
import numpy as np

from blender_tools import addon
from kit.blender.staging import coordinates

KINDS = "objects meshes shape_keys actions armatures materials node_groups images collections curves".split()


def animation(block):
    curves, data = addon("scene.curves"), getattr(block, "animation_data", None)
    return data and (
        data.action and data.action.name,
        getattr(curves.slot_of(data), "identifier", None),
        (data.action_blend_type, data.action_influence, data.use_tweak_mode),
        [
            (
                track.name,
                track.mute,
                [(strip.action.name, strip.frame_start, strip.frame_end) for strip in track.strips],
            )
            for track in data.nla_tracks
        ],
        [
            (
                driver.data_path,
                driver.driver.expression,
                [each.targets[0].data_path for each in driver.driver.variables],
            )
            for driver in data.drivers
        ],
    )


def of_object(obj):
    return {
        "place": (np.round(obj.matrix_basis, 5).tolist(), obj.parent and obj.parent.name, obj.parent_bone),
        "state": (
            obj.mode,
            obj.select_get(),
            obj.hide_viewport,
            obj.hide_render,
            obj.data and obj.data.name,
            sorted(obj.keys()),
        ),
        "modifiers": [
            (each.name, each.show_viewport, getattr(each, "object", None) and each.object.name)
            for each in obj.modifiers
        ],
        "groups": obj.vertex_groups.keys(),
        "slots": [(slot.link, slot.name) for slot in obj.material_slots],
        "pose": obj.pose
        and (obj.data.pose_position, [np.round(bone.matrix_basis, 5).tolist() for bone in obj.pose.bones]),
        "animation": animation(obj),
    }


def of_mesh(mesh):
    keys = mesh.shape_keys
    return {
        "points": hash(coordinates(mesh.vertices).tobytes()),
        "weights": hash(
            tuple(frozenset((each.group, each.weight) for each in vertex.groups) for vertex in mesh.vertices)
        ),
        "data": (
            sorted(each.name for each in mesh.attributes if each.name[0] != "."),
            sorted(mesh.keys()),
            len(mesh.materials),
        ),
        "keys": keys
        and [(key.name, round(key.value, 5), hash(coordinates(key.data).tobytes())) for key in keys.key_blocks],
        "animation": animation(keys),
    }


def fingerprint():
    curves, scene = addon("scene.curves"), bpy.context.scene
    found = {kind: sorted(getattr(bpy.data, kind).keys()) for kind in KINDS}
    found["scene"] = scene.frame_current, scene.frame_start, scene.frame_end, bpy.context.mode, bpy.context.object.name
    for blocks, describe in ((bpy.data.objects, of_object), (bpy.data.meshes, of_mesh)):
        found |= {
            (describe.__name__, block.name, name): value for block in blocks for name, value in describe(block).items()
        }
    for action in bpy.data.actions:
        slots = getattr(action, "slots", [None])
        found["action", action.name] = action.users, [curves.summary(curves.curves_in(action, slot)) for slot in slots]
    for material in bpy.data.materials:
        found["material", material.name] = (
            material.users,
            material.node_tree.nodes.keys(),
            animation(material.node_tree),
        )
    return found
