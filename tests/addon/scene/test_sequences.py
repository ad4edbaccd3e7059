"""Random days of an artist: jobs, edits of any property, exports, duplicates, removals, and saving and opening."""

import os
import random

import bpy
import numpy as np
import pytest

from blender_tools import addon, curves_of, gltf_of, in_edit_mode, reopen, select
from fingerprint import fingerprint
from kit import characters
from kit.blender.staging import add_key, add_object, add_rig, key_pose, paint, shown

SEQUENCES, STEPS = int(os.environ.get("SRNF_SEQUENCES", "5")), 20
JOBS = [
    ("morph", {"become": True, "moving": False}),
    ("morph", {"become": True, "control": "SLIDER"}),
    ("morph", {"become": True}),
    ("morph", {}),
    ("transfer", {"what": "POSE"}),
    ("transfer", {"what": "SHAPE_KEYS", "sliders": "ANIMATION"}),
    ("transfer", {"what": "SHAPE_KEYS", "overwrite": True}),
    ("transfer", {"what": "ANIMATION"}),
    ("transfer", {"what": "ACTION"}),
    ("transfer", {"what": "RIG", "overwrite": True}),
    ("transfer", {"what": "CLOTHES", "pieces": [{"name": "Coat"}], "source": "Giver Bones"}),
    ("transfer", {"what": "WEIGHTS", "overwrite": True}),
    ("auto_rig", {"overwrite": True}),
    ("auto_rig", {"keep_bones": True}),
]
# What a frame, another setting or the choice of what is shown sets anew, and so is no lasting edit.
PASSING = """value mute tag select active is_active hide hide_select hide_viewport hide_render show_expanded influence
    use_fake_user use_extra_user is_runtime_data use_nodes is_solo rotation_mode parent_type mode strip_time
    use_frame_range use_sync_length use_pin_to_last show_only_shape_key interpolation visible_camera visible_shadow
    visible_diffuse visible_glossy visible_transmission visible_volume_scatter instance_type id_root""".split()


def all_keys():
    meshes = (obj.data for obj in bpy.context.scene.objects if obj.type == "MESH" and obj.data.shape_keys)
    return [key for mesh in meshes for key in mesh.shape_keys.key_blocks[1:]]


def live(blocks):
    return [block for block in blocks if block.users and not addon("scene.results.bin").is_binned(block)]


def structs():
    """All in the scene that has settings."""
    found = [*all_keys(), *live(bpy.data.actions), *live(bpy.data.materials)]
    for obj in bpy.context.scene.objects:
        tracks = addon("scene.curves").tracks(obj)
        found += [
            obj,
            *obj.modifiers,
            *obj.vertex_groups,
            *tracks,
            *(strip for each in tracks for strip in each.strips),
        ]
        found += [*obj.pose.bones, *obj.data.bones, obj.data] if obj.pose else []
    return found


def settings_of(struct):
    for prop in struct.bl_rna.properties:
        is_scalar = prop.type in ("BOOLEAN", "FLOAT", "ENUM") and not getattr(prop, "is_array", False)
        is_passing = "frame" in prop.identifier or prop.identifier in ("scale", "repeat", *PASSING)
        if is_scalar and not (prop.is_readonly or prop.is_runtime or prop.is_enum_flag or is_passing):
            yield prop


def marks():
    """Each edit leaves a name, a number or a setting that nothing else has."""
    everything = structs()
    found = {struct.name for struct in everything}
    found |= {node.label for material in live(bpy.data.materials) for node in material.node_tree.nodes}
    curves = (curve for action in live(bpy.data.actions) for curve in curves_of(action))
    found |= {point.co.x for curve in curves for point in curve.keyframe_points}
    found |= {round(key.data[0].co.x - key.relative_key.data[0].co.x) for key in all_keys()}
    meshes = (obj.data for obj in bpy.context.scene.objects if obj.type == "MESH")
    found |= {member.weight for mesh in meshes for member in mesh.vertices[0].groups}
    for struct in everything:
        found |= {
            (struct.bl_rna.name, prop.identifier, getattr(struct, prop.identifier)) for prop in settings_of(struct)
        }
    return found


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
        used, corners = np.unique(faces[(np.abs(points[faces, 1]) < 0.3).all(axis=1)], return_inverse=True)
        coat = add_object("Coat", points[used] * [1.1, 1, 1.02], corners.reshape(-1, faces.shape[1]))
        coat.parent = giver.parent
        add_key(giver, "Swell", 1.05 * points).keyframe_insert("value", frame=1)
        for obj in (giver, rigged, bare):
            paint(obj, (1, 0, 0))
        self.bodies = ["Rigged", "Bare"]

    def mark(self):
        self.count += 1
        self.made.add(f"Mine {self.count}")
        return f"Mine {self.count}"

    def number(self, scale=1):
        self.count += 1
        self.made.add((100.0 + self.count) * scale)
        return (100.0 + self.count) * scale

    def pick(self, things):
        return self.random.choice(sorted(things, key=lambda each: each.name)) if things else None

    def looks(self, but):
        """Of the other bodies, but for those that the same armature moves: they are one character."""
        rig, found = bpy.data.objects[but].find_armature(), {}
        others = [bpy.data.objects[name] for name in ("Giver", *self.bodies) if name != but]
        for frame in (3, 2, 1):
            bpy.context.scene.frame_set(frame)
            for obj in (obj for obj in others if not rig or obj.find_armature() != rig or obj.name == "Giver"):
                points = shown(obj, world=True) if obj.visible_get() else 0
                found[obj.name, frame] = points, [slot.name for slot in obj.material_slots]
        return found

    def run(self, body, operator, **options):
        looks, before = self.looks(body), fingerprint()
        try:
            getattr(bpy.ops.srnf, operator)(**options)
        except RuntimeError as error:
            assert "Traceback" not in str(error)
            assert fingerprint() == before
        for name, (points, materials) in self.looks(body).items():
            if name in looks and operator != "restore_result":
                assert np.allclose(points, looks[name][0], atol=2e-4) and materials == looks[name][1], (name, options)

    def job(self):
        body, (operator, options) = self.random.choice(self.bodies), self.random.choice(JOBS)
        given = {
            "morph": {"source": body, "target": "Giver", "steps": 2, "frame_end": 3},
            "transfer": {"source": "Giver", "target": body},
            "auto_rig": {"target": body},
        }
        self.run(body, operator, **given[operator] | options)
        self.last = body, operator, given[operator] | options

    def rerun(self):
        self.run(*self.last[:2], **self.last[2])

    def remove(self):
        body = self.random.choice(self.bodies)
        self.run(body, "remove_result", object=body, what=self.random.choice(["ALL", "ALL", "RIG", "MORPH", "ACTION"]))

    def restore(self):
        body = self.random.choice(self.bodies)
        self.run(body, "restore_result", object=body)

    def overwriting(self, change):
        """The artist's own edit may replace an earlier one."""
        before = marks()
        change()
        self.made -= before - marks()

    def rename(self):
        made = [
            obj for obj in bpy.context.scene.objects if obj.name not in ("Giver", "Giver Bones", "Coat", *self.bodies)
        ]
        kind = self.random.choice([made, live(bpy.data.actions), live(bpy.data.materials), all_keys()])
        if block := self.pick(kind):
            self.overwriting(lambda: setattr(block, "name", self.mark()))

    def set_any(self):
        kinds, present = {}, marks()
        for struct in structs():
            if not struct.id_data.name.startswith(("Giver", "Coat")):
                kinds.setdefault(struct.bl_rna.name, []).append(struct)
        struct = self.pick(kinds[self.random.choice(sorted(kinds))])
        prop = self.random.choice(list(settings_of(struct)))
        value = getattr(struct, prop.identifier)
        if prop.type == "ENUM":
            value = self.random.choice(prop.enum_items.keys() or [value])
        else:
            value = not value if prop.type == "BOOLEAN" else value + self.random.uniform(-0.2, 0.2)
        try:
            self.overwriting(lambda: setattr(struct, prop.identifier, value))
        except (TypeError, AttributeError):  # a choice that this struct does not offer
            return
        self.made |= {(struct.bl_rna.name, prop.identifier, getattr(struct, prop.identifier))} - present

    def edit(self):
        objects = bpy.context.scene.objects
        kind = self.random.choice(["action", "material", "object", "bone", "key", "weight"])
        meshes = [obj for obj in objects if obj.type == "MESH" and obj.name not in ("Giver", "Coat")]
        if kind == "action" and (action := self.pick([each for each in live(bpy.data.actions) if curves_of(each)])):
            if not action.name.startswith("Giver Bones") or " on " in action.name:
                curves_of(action)[0].keyframe_points.insert(self.number(), 0)
        elif kind == "material":
            self.pick(live(bpy.data.materials)).node_tree.nodes.new("ShaderNodeRGB").label = self.mark()
        elif kind == "object":
            self.pick(meshes).modifiers.new(self.mark(), "WEIGHTED_NORMAL")
        elif kind == "weight" and (obj := self.pick([obj for obj in meshes if obj.vertex_groups])):
            self.overwriting(lambda: obj.vertex_groups[0].add([0], self.number(2**-12), "REPLACE"))
        elif kind == "bone" and (rig := self.pick([obj for obj in objects if obj.pose and obj.name != "Giver Bones"])):
            in_edit_mode(rig, lambda: setattr(rig.data.edit_bones.new(self.mark()), "tail", (0, 0, 1)))
        elif kind == "key" and (key := self.pick([key for key in all_keys() if key.id_data.user.name != "Giver"])):
            self.overwriting(lambda: setattr(key.data[0].co, "x", key.relative_key.data[0].co.x + self.number()))

    def duplicate(self):
        bpy.context.scene.frame_set(1)
        body = bpy.data.objects[self.random.choice(self.bodies)]
        rig = body.find_armature()
        select(*[rig] * (bool(rig) and self.random.random() < 0.7), body)
        bpy.ops.object.duplicate(linked=self.random.random() < 0.5)
        if bpy.context.object != body:
            self.bodies.append(bpy.context.object.name)

    def displace(self):
        if rig := self.pick([obj for obj in bpy.context.scene.objects if obj.pose and obj.name != "Giver Bones"]):
            if (data := rig.animation_data) and data.action:
                data.action.use_fake_user = True  # or Blender itself drops it
                data.action = None
            rig.pose.bones[0].keyframe_insert("location", frame=2)
            rig.animation_data.action.name = self.mark()

    def export(self):
        gltf_of(self.path)

    def save(self):
        reopen(self.path)

    def missing(self):
        """The marks that are neither in the scene nor come back when one entry of the bin is restored."""
        left, entries = self.made - marks(), addon("scene.results.bin").entries
        bpy.ops.wm.save_as_mainfile(filepath=str(self.path))
        for name in [entry.collection.name for entry in entries()]:
            if left:
                bpy.ops.wm.open_mainfile(filepath=str(self.path))
                bpy.ops.srnf.restore_result(name=name)
                left -= marks()
        return left


@pytest.mark.slow
@pytest.mark.every_blender
@pytest.mark.parametrize("seed", range(SEQUENCES))
def test_all_that_the_artist_changed_is_in_the_scene_or_comes_back_and_no_other_character_changes(seed, tmp_path):
    artist = Artist(seed, tmp_path / "day.blend")
    steps = {"job": 5, "rerun": 2.5, "remove": 2, "restore": 1, "edit": 4, "set_any": 5, "rename": 1.5}
    steps |= {"duplicate": 1, "displace": 0.5, "export": 0.5, "save": 1}
    select(bpy.data.objects["Giver"])
    day = ["job", *artist.random.choices(list(steps), list(steps.values()), k=STEPS), "remove", "save", "save"]
    for step in day:
        getattr(artist, step)()
    assert not artist.missing(), day
