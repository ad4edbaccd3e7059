"""Random days of an artist: jobs, edits, renames, duplicates, removals, and saving and opening."""

import os
import random
from contextlib import suppress

import bpy
import numpy as np
import pytest

from blender_tools import addon, reopen, select
from fingerprint import fingerprint
from kit import characters
from kit.blender.staging import add_key, add_object, add_rig, key_pose, paint, shown

SEQUENCES, STEPS = int(os.environ.get("SRNF_SEQUENCES", "6")), 16
JOBS = [
    {"become": True},
    {"become": True, "control": "SLIDER"},
    {"become": True, "moving": True},
    {"become": False},
    {"what": "POSE"},
    {"what": "SHAPE_KEYS", "sliders": "ANIMATION"},
    {"what": "ANIMATION"},
    {"what": "ACTION"},
    {"what": "RIG"},
    {"what": "RIG", "overwrite": True},
]


def all_curves(action):
    curves = addon("scene.curves")
    return [each for slot in getattr(action, "slots", [None]) for each in curves.curves_in(action, slot) or ()]


def all_keys():
    meshes = (obj.data for obj in bpy.context.scene.objects if obj.type == "MESH" and obj.data.shape_keys)
    return [key for mesh in meshes for key in mesh.shape_keys.key_blocks[1:]]


def armatures(obj):
    return {each.object for each in obj.modifiers if each.type == "ARMATURE"} - {None}


def marks():
    """Each edit leaves a name or a number that nothing else has."""
    objects = bpy.context.scene.objects
    actions, materials = ([each for each in kind if each.users] for kind in (bpy.data.actions, bpy.data.materials))
    found = {each.name for each in (*objects, *actions, *materials, *all_keys())}
    found |= {each.name for obj in objects for each in (*obj.modifiers, *(obj.pose.bones if obj.pose else ()))}
    found |= {node.label for material in materials for node in material.node_tree.nodes}
    found |= {point.co.x for action in actions for curve in all_curves(action) for point in curve.keyframe_points}
    return found | {key.data[0].co.x for key in all_keys()}


class Artist:
    def __init__(self, seed, path):
        self.random, self.path, self.made, self.count = random.Random(seed), path, {"Own Walk"}, 0
        points, faces = characters.character(characters.HOUND, 0.09)
        giver, rigged, bare = (
            add_object(name, points * [1 + 0.1 * n, 1, 1], faces, (3 * n, 0, 0))
            for n, name in enumerate(("Giver", "Rigged", "Bare"))
        )
        for obj in (giver, rigged):
            rig = add_rig(obj, characters.HOUND)
            for frame, pose in ((1, {}), (3, characters.POSES["Wave" if obj == giver else "Run"])):
                key_pose(rig, pose, frame)
        rig.animation_data.action.name = "Own Walk"
        add_key(giver, "Swell", 1.05 * points).keyframe_insert("value", frame=1)
        for obj in (giver, rigged, bare):
            paint(obj, (1, 0, 0))
        self.bodies = ["Rigged", "Bare"]

    def mark(self):
        self.count += 1
        self.made.add(f"Mine {self.count}")
        return f"Mine {self.count}"

    def number(self):
        self.count += 1
        self.made.add(100.0 + self.count)
        return 100.0 + self.count

    def pick(self, things):
        return self.random.choice(sorted(things, key=lambda each: each.name)) if things else None

    def looks(self, but):
        """Of the other bodies, but for those that the same armature moves: they are one character."""
        own, found = bpy.data.objects[but], {}
        for obj in (bpy.data.objects[name] for name in ("Giver", *self.bodies) if name != but):
            for frame in (1, 2, 3):
                points = shown(obj, frame, world=True) if obj.visible_get() else 0
                bpy.context.scene.frame_set(frame)
                one_rig = self.through_bones and armatures(obj) & armatures(own)
                if not one_rig:
                    found[obj.name, frame] = (
                        np.round(points if obj.visible_get() else 0, 4),
                        [(slot.name, len(slot.material.node_tree.nodes)) for slot in obj.material_slots],
                    )
                bpy.context.scene.frame_set(1)
        return found

    def job(self, removal=False):
        body, options = self.random.choice(self.bodies), self.random.choice(JOBS)
        self.through_bones = options.get("what") == "ACTION" or removal
        looks, before, frames = self.looks(body), fingerprint(), {"frame_start": 1, "frame_end": 3}
        try:
            if removal:
                bpy.ops.srnf.remove_result(object=body, what=self.random.choice(["ALL", "ALL", "ALL", "RIG", "MORPH"]))
            elif "become" in options:
                bpy.ops.srnf.morph(source=body, target="Giver", steps=2, **frames, **options)
            else:
                bpy.ops.srnf.transfer(source="Giver", target=body, **frames, **options)
        except RuntimeError as error:
            assert "Traceback" not in str(error)
            assert fingerprint() == before
        for name, (points, materials) in self.looks(body).items():
            if name in looks:
                assert np.allclose(points, looks[name][0], atol=2e-4) and materials == looks[name][1], (name, options)

    def remove(self):
        self.job(removal=True)

    def rename(self):
        made = [obj for obj in bpy.context.scene.objects if obj.name not in ("Giver", *self.bodies)]
        kind = self.random.choice([made, bpy.data.actions[:], bpy.data.materials[:], all_keys()])
        if block := self.pick([each for each in kind if getattr(each, "users", 1)]):
            self.made.discard(block.name)
            block.name = self.mark()

    def edit(self):
        objects = bpy.context.scene.objects
        kind = self.random.choice(["action", "material", "object", "bone", "key"])
        if kind == "action" and (
            action := self.pick([each for each in bpy.data.actions if each.users and all_curves(each)])
        ):
            all_curves(action)[0].keyframe_points.insert(self.number(), 0)
        elif kind == "material" and (material := self.pick([each for each in bpy.data.materials if each.users])):
            material.node_tree.nodes.new("ShaderNodeRGB").label = self.mark()
        elif kind == "object" and (
            obj := self.pick([obj for obj in objects if "Arrival" in obj.name and obj.type == "MESH"])
        ):
            obj.modifiers.new(self.mark(), "WEIGHTED_NORMAL")
        elif kind == "bone":
            select(rig := self.pick([obj for obj in objects if obj.pose and obj.name != "Giver Bones"]))
            bpy.ops.object.mode_set(mode="EDIT")
            rig.data.edit_bones.new(self.mark()).tail = 0, 0, 1
            bpy.ops.object.mode_set(mode="OBJECT")
        elif kind == "key" and (key := self.pick([key for key in all_keys() if key.id_data.user.name != "Giver"])):
            self.made.discard(key.data[0].co.x)
            key.data[0].co.x = self.number()

    def duplicate(self):
        bpy.context.scene.frame_set(1)
        body = bpy.data.objects[self.random.choice(self.bodies)]
        rig = body.find_armature()
        select(*[rig] * (bool(rig) and self.random.random() < 0.7), body)
        bpy.ops.object.duplicate(linked=self.random.random() < 0.5)
        if bpy.context.object != body:
            self.bodies.append(bpy.context.object.name)
            self.made |= {obj.name for obj in bpy.context.selected_objects}

    def displace(self):
        rig = self.pick([obj for obj in bpy.context.scene.objects if obj.pose and obj.name != "Giver Bones"])
        with suppress(AttributeError):
            # Blender drops an action of the artist's that they displace themselves, unless they keep it.
            rig.animation_data.action.use_fake_user |= "srnf_action" not in rig.animation_data.action
            rig.animation_data.action = None
        key_pose(rig, characters.POSES["Run"], 2)
        rig.animation_data.action.name = self.mark()

    def save(self):
        reopen(self.path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(SEQUENCES))
def test_nothing_that_the_artist_made_is_lost_and_no_other_character_changes(seed, tmp_path):
    artist, done = Artist(seed, tmp_path / "day.blend"), []
    steps = {"job": 6, "remove": 2, "edit": 4, "rename": 2, "duplicate": 1.5, "displace": 0.5, "save": 1.5}
    select(bpy.data.objects["Giver"])
    for step in ["job", *artist.random.choices(list(steps), list(steps.values()), k=STEPS), "remove", "save", "save"]:
        done.append(step)
        getattr(artist, step)()
        assert not artist.made - marks(), done
