"""Clips on other makers' rigs, on animals and on control rigs, however the source holds them."""

import bpy
import numpy as np
import pytest
from mathutils import Matrix

from blender_tools import addon, in_edit_mode
from kit import cast
from kit.blender import playback, readers
from kit.blender.falls import Watched, faults
from kit.blender.playback import Marks

pytestmark = pytest.mark.slow


def send(source, target, clip=None, **more):
    """Both play the clip afterwards. Returns some of its frames."""
    frames = playback.play(source, bpy.data.actions[clip] if clip else source.animation_data.action)
    bpy.ops.srnf.transfer(source=source.name, target=target.name, what="ACTION", **more)
    return frames[::4]


def heads(rig, names, frames):
    seen = []
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        seen.append([(rig.matrix_world @ rig.pose.bones[name].head)[:] for name in names])
    return np.array(seen)


def limb_errors(source, source_bones, target, target_bones, frames):
    pairs = np.column_stack([np.arange(len(source_bones) - 1), np.arange(1, len(source_bones))])
    return playback.angles(heads(source, source_bones, frames), pairs, heads(target, target_bones, frames), pairs)


@pytest.mark.parametrize("name", ["pumpkin", "mage"])
def test_a_fallen_body_is_whole_and_lies_on_the_floor(library, data, name, capfd):
    target = cast.bring_in(bpy, data, name, (3, 0, 0))
    watched = Watched(library), Watched(target)
    playback.number_bones(target)
    found = faults(bpy, send(library, target, "Death01"), *watched)
    assert found.tear < 20 and found.floor_depth < 3 and "Warning" not in capfd.readouterr().out


def test_torn_skin_is_warned_of_by_its_bone(library, data, capfd):
    target = cast.bring_in(bpy, data, "valid-man")
    body = max(cast.pieces_of(target), key=lambda piece: len(piece.data.vertices))
    hand = body.vertex_groups["LeftHand"]
    on_the_foot = max(body.data.vertices, key=lambda vertex: -(body.matrix_world @ vertex.co).z)
    for group in body.vertex_groups:
        group.remove([on_the_foot.index])
    hand.add([on_the_foot.index], 1, "REPLACE")
    send(library, target, "Punch_Cross")
    assert "at the bone 'Left" in capfd.readouterr().out


@pytest.mark.parametrize("numbered", [False, True])
def test_each_finger_follows_its_own_though_each_has_an_end_bone(library, data, numbered):
    target = cast.bring_in(bpy, data, "woman")

    def add_ends():
        for bone in [bone for bone in target.data.edit_bones if "_03_" in bone.name and "spine" not in bone.name]:
            end = target.data.edit_bones.new(bone.name.replace("_03_", "_04_"))
            end.head, end.tail, end.parent = bone.tail, bone.tail + bone.vector, bone

    in_edit_mode(target, add_ends)
    for piece in cast.pieces_of(target):
        for group in [group for group in piece.vertex_groups if "_03_" in group.name and "spine" not in group.name]:
            members = [
                vertex.index for vertex in piece.data.vertices if group.index in [g.group for g in vertex.groups]
            ]
            piece.vertex_groups.new(name=group.name.replace("_03_", "_04_")).add(members[::3], 0.3, "ADD")
    watched, marks = (Watched(library), Watched(target)), (Marks.of(library), Marks.of(target))
    if numbered:
        playback.number_bones(target)
    frames = send(library, target, "Punch_Cross", contacts=False)
    assert faults(bpy, frames, *watched).palm_error < 15 and playback.errors(bpy, frames, *marks)[1].mean() < 6


def test_a_dogs_capture_walks_a_fox(data):
    fox, dog = cast.bring_in(bpy, data, "fox"), playback.capture(bpy, data / "guests" / "dog-walk.bvh")
    names = ["b_LeftArm", "b_LeftForeArm", "b_LeftHand"], ["b_LeftUpperArm_09", "b_LeftForeArm_010", "b_LeftHand_011"]
    numbers = [dog.pose.bones.find(name) for name in names[0]]
    playback.number_bones(dog)
    frames = send(dog, fox)
    assert limb_errors(dog, [dog.pose.bones[number].name for number in numbers], fox, names[1], frames).max() < 8
    with pytest.raises(RuntimeError, match="do not read as a person"):
        send(dog, cast.bring_in(bpy, data, "king"))


def test_a_dragon_walks_on_its_legs(data):
    wolf, dragon = (cast.bring_in(bpy, data, name) for name in ("wolf", "dragon"))
    send(wolf, dragon, playback.clip(bpy, "AnimalArmature|Walk").name)
    pairs = bpy.context.scene.srnf.bone_pairings[0].pairs
    assert pairs["arm3_L_076"].source.startswith("Front") and pairs["leg2_L_0107"].source.startswith("Back")
    assert not any(pair.source for pair in pairs if pair.name.startswith("wing"))


@pytest.mark.parametrize("kind", ["wolf", "horse"])
def test_rigifys_quadrupeds_play_through_their_controls(data, kind, capfd):
    rig, wolf = playback.rigify_animal(bpy, kind), cast.bring_in(bpy, data, "wolf")
    frames = send(wolf, rig, playback.clip(bpy, "AnimalArmature|Walk").name, contacts=False)
    pairs = bpy.context.scene.srnf.bone_pairings[0].pairs
    lower = next(pair.name for pair in pairs if pair.source == "FrontLowerLeg.L")
    directions = []
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        theirs = wolf.matrix_world.to_3x3() @ (
            wolf.pose.bones["IKFrontLeg.L"].head - wolf.pose.bones["FrontLowerLeg.L"].head
        )
        directions.append(np.degrees(theirs.angle(rig.pose.bones[lower].vector)))
    assert not any(pair.source == "FrontUpperLeg.L" and "shoulder" in pair.name for pair in pairs)
    # One rig's tail is parented from its tip inwards.
    tail = sorted((pair.source, pair.name) for pair in pairs if pair.source.startswith("Tail"))
    assert len(tail) > 2 and (np.diff([rig.data.bones[name].head_local.y for _, name in tail]) > 0).all()
    assert np.mean(directions) < 10 and "override" not in capfd.readouterr().out


def test_a_rigify_human_plays_with_its_switches_anywhere(library, data, capfd):
    rig = playback.rigified(bpy, cast.bring_in(bpy, data, "man"), basic=True)
    marks = Marks.of(library), Marks.of(rig, [bone.name * bone.name.startswith("DEF-") for bone in rig.pose.bones])
    for switch, value in (("IK_parent", 0), ("IK_parent", 4), ("IK_FK", 0.5)):
        for bone in (bone for bone in rig.pose.bones if switch in bone):
            bone[switch] = value
        rig.update_tag()
        assert playback.errors(bpy, send(library, rig, "Walk_Loop", contacts=False), *marks)[0].max() < 7, switch
    assert "override" not in capfd.readouterr().out


def test_a_rig_from_rigify_leaves_the_target_unmoved_at_rest(data):
    rig = playback.rigified(bpy, cast.bring_in(bpy, data, "man"), basic=True)
    target = cast.without_rig(bpy, cast.bring_in(bpy, data, "king", (3, 0, 0)))
    pieces = cast.pieces_of(target)
    before = cast.drawn(pieces)
    bpy.ops.srnf.transfer(source=rig.name, target=target.name, what="RIG")
    assert np.linalg.norm(cast.drawn(pieces) - before, axis=1).max() < 0.005 * np.ptp(before[:, 2])


def _move_the_hips_onto_the_object(rig, frames):
    """The same motion, with the hips at rest in the armature."""
    hips = rig.pose.bones["DEF-hips"]
    placements = []
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        placements.append(rig.matrix_world @ hips.matrix @ hips.bone.matrix_local.inverted())
    fcurves = addon("scene.curves").active_curves(rig)
    for curve in [curve for curve in fcurves if '"root"' in curve.data_path or '"DEF-hips"' in curve.data_path]:
        fcurves.remove(curve)
    hips.matrix_basis = rig.pose.bones["root"].matrix_basis = Matrix()
    rig.rotation_mode = "QUATERNION"
    for frame, placement in zip(frames, placements, strict=True):
        rig.matrix_world = placement
        rig.keyframe_insert("location", frame=frame)
        rig.keyframe_insert("rotation_quaternion", frame=frame)


@pytest.mark.every_blender
def test_motion_on_the_object_is_read_as_on_the_hips(library, data):
    target, names = cast.bring_in(bpy, data, "female", (3, 0, 0)), ["pelvis", "head", "hand_l", "foot_r"]
    frames = send(library, target, "Roll_RM")
    expected = heads(target, names, frames)
    _move_the_hips_onto_the_object(library, playback.play(library, bpy.data.actions["Roll_RM"]))
    bpy.context.scene.frame_set(12)
    send(library, target, "Roll_RM", actions=[{"name": "Roll_RM"}])
    assert np.abs(heads(target, names, frames) - expected).max() < 0.03

    def remove_the_hips():
        for name in ("root", "DEF-hips"):
            library.data.edit_bones.remove(library.data.edit_bones[name])

    bpy.data.batch_remove(cast.pieces_of(library))
    in_edit_mode(library, remove_the_hips)
    send(library, target, "Roll_RM")
    assert np.abs(heads(target, names, frames) - expected).mean() < 0.08


def test_deltas_scales_and_empty_curves_play_as_in_blender(library, data):
    twin = playback.library(bpy, data, (3, 0, 0))
    twin.animation_data_clear()
    frames = playback.play(library, bpy.data.actions["Punch_Cross"])
    fcurves, fist = addon("scene.curves").active_curves(library), library.pose.bones["DEF-hand.R"]
    for curve in [curve for curve in fcurves if curve.data_path == fist.path_from_id("scale")]:
        fcurves.remove(curve)
    fist.scale = 2, 2, 2
    fist.keyframe_insert("scale", frame=frames[0])
    fcurves.find(library.pose.bones["DEF-head"].path_from_id("rotation_quaternion")).keyframe_points.clear()
    for frame, y in ((frames[0], 0), (frames[-1], -2)):
        library.delta_location.y = y
        library.keyframe_insert("delta_location", frame=frame)
    send(library, twin, actions=[{"name": "Punch_Cross"}], contacts=False)
    names = ["DEF-head", "DEF-f_middle.03.R"]
    assert np.allclose(heads(twin, names, frames[::5]) - [3, 0, 0], heads(library, names, frames[::5]), atol=0.02)
    assert np.allclose(twin.pose.bones["DEF-hand.R"].scale, 2, atol=0.01)


@pytest.mark.every_blender
def test_each_strip_and_each_slot_is_a_clip(library, data):
    target, walk = cast.bring_in(bpy, data, "king"), bpy.data.actions["Walk_Loop"]
    curves = addon("scene.curves")
    for name, span in (("Left step", (0, 12)), ("Right step", (12, 24))):
        strip = library.animation_data.nla_tracks.new().strips.new(name, 0, walk)
        strip.name, strip.action_frame_start, strip.action_frame_end = name, *span
    for _ in range(2):
        bpy.ops.srnf.transfer(source=library.name, target=target.name, what="ACTION", actions=[{"name": walk.name}])
    tracks = {track.name: track.strips[0].action for track in target.animation_data.nla_tracks}
    assert tracks["Right step on king rig"].frame_range[:] == (12, 24) and "Left step on king rig" in tracks
    if hasattr(walk, "slots"):
        punch = bpy.data.actions["Punch_Cross"]
        slot = punch.slots.new("OBJECT", "Second")
        bag = punch.layers[0].strips[0].channelbag(slot, ensure=True)
        for curve in curves.curves_in(walk, walk.slots[0]):
            curves.copy_curve(curve, bag.fcurves.new(curve.data_path, index=curve.array_index))
        bpy.ops.srnf.transfer(source=library.name, target=target.name, what="ACTION", actions=[{"name": punch.name}])
        assert sum(track.name.startswith("Punch_Cross") for track in target.animation_data.nla_tracks) == 2
        # Exporters find an armature's actions by one name of a slot.
        assert len({strip.action_slot.name_display for strip in curves.strips_of(target)}) == 1


def test_hair_follows_through_on_a_characters_own_clip(library, data, tmp_path):
    godette = cast.bring_in(bpy, data, "godette")
    frames = send(library, godette, "Walk_Loop")
    ribbon = godette.pose.bones["HairBall_L"]

    def swing():
        angles = []
        for frame in frames:
            bpy.context.scene.frame_set(frame)
            angles.append(ribbon.matrix_basis.to_quaternion().angle)
        return np.degrees(np.ptp(angles)), heads(godette, ["hand.l_Armature", "head_Armature"], frames)

    still, before = swing()
    send(godette, godette, springs=True)
    moved, after = swing()
    assert still < 0.1 and 1 < moved < 60 and np.allclose(before, after, atol=2e-3)

    # A rerun replaces those springs, and one piece in both of the panel's fields stands for the whole character.
    panel = bpy.context.scene.srnf
    panel.source = panel.target = cast.pieces_of(godette)[0]
    bpy.ops.srnf.transfer(what="ACTION", springs=True, stiffness=1)
    assert 0.1 < swing()[0] < 0.8 * moved
    assert godette.animation_data.action.name == "Walk_Loop on godette rig with Springs"
    bpy.ops.srnf.export(target=godette.name, filepath=str(tmp_path / "godette.glb"))
    assert list(readers.read(tmp_path / "godette.glb")["clips"]) == ["Walk_Loop"]

    panel.bone_pairings[-1].pairs["HairBall_L"].use = False
    send(godette, godette, springs=True)
    assert swing()[0] < 0.1
    with pytest.raises(RuntimeError, match="both the source and the target"):
        send(godette, godette)


def test_a_bone_that_is_called_head_is_the_head(data):
    cow, stag = cast.bring_in(bpy, data, "cow"), cast.bring_in(bpy, data, "stag")
    send(cow, stag, playback.clip(bpy, "AnimalArmature|Walk").name)
    assert bpy.context.scene.srnf.bone_pairings[0].pairs["Head"].source == "Head"


_TILT = Matrix.Rotation(0.5, 4, "X")


def lean(pieces):
    """The angle of the line from the middle of the drawn feet to the top of the head, in radians."""
    points = cast.drawn(pieces, 1)
    feet = points[points[:, 2] < points[:, 2].min() + 0.3 * np.ptp(points[:, 2])]
    _, back, up = points[points[:, 2].argmax()] - (feet.min(axis=0) + feet.max(axis=0)) / 2
    return np.arctan2(-back, up)


def bind_at_a_slant(rig):
    for obj in (rig, *cast.pieces_of(rig)):
        obj.data.transform(obj.matrix_world.inverted() @ _TILT @ obj.matrix_world)


def test_a_clip_tilts_with_the_targets_object(library, data):
    target = cast.bring_in(bpy, data, "female")
    target.matrix_world = _TILT @ target.matrix_world
    send(library, target, "Walk_Loop")
    assert lean(cast.pieces_of(target)) == pytest.approx(0.5 + lean(cast.pieces_of(library)), abs=0.15)


@pytest.mark.parametrize("what", ["ACTION", "ANIMATION"])
def test_a_target_that_rests_at_a_slant_moves_upright(library, data, what):
    target = cast.bring_in(bpy, data, "female")
    bind_at_a_slant(target)
    playback.play(library, bpy.data.actions["Walk_Loop"])
    bpy.ops.srnf.transfer(source=library.name, target=target.name, what=what)
    assert lean(cast.pieces_of(target)) == pytest.approx(lean(cast.pieces_of(library)), abs=0.15)


@pytest.mark.parametrize("what", ["ACTION", "ANIMATION", "RIG"])
def test_the_clip_of_a_source_that_rests_at_a_slant_arrives_upright(library, data, what):
    source = cast.bring_in(bpy, data, "female")
    bind_at_a_slant(source)
    send(library, source, "Walk_Loop")
    target = cast.bring_in(bpy, data, "king")
    pieces = cast.pieces_of(target)
    bpy.ops.srnf.transfer(source=source.name, target=target.name, what=what, overwrite=True)
    assert lean(pieces) == pytest.approx(lean(cast.pieces_of(source)), abs=0.15)
