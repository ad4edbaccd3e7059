"""Export and the command, judged by readers that are not ours."""

import bpy
import numpy as np
import pytest
from mathutils import Quaternion

from blender_tools import addon, select
from fingerprint import fingerprint
from kit import cast
from kit.blender import playback, readers
from kit.blender.staging import add_object, coordinates, polygons

FORMATS = pytest.mark.parametrize("suffix", [".glb", ".fbx"])


def exported(name, path, **options):
    bpy.ops.srnf.export(target=name, filepath=str(path), **options)
    found = readers.read(path)
    assert not found["errors"] and found.get("skins", 1) == bool(found["bones"]) + (path.suffix == ".fbx") * (
        not found["bones"]
    )
    assert found["parents"].count(-1) == bool(found["bones"])
    return found


def sizes(boxes):
    """The longest side of each mesh's box."""
    return np.abs(np.diff(boxes, axis=-2)).max(axis=(-1, -2))


@pytest.mark.slow
@pytest.mark.every_blender
def test_a_guest_arrives_upright_in_metres_with_its_own_clips_alone(library, data, tmp_path):
    rig = cast.bring_in(bpy, data, "godette", (3, 1, 0))  # she faces away
    clips = ["Walk_Loop", "Roll_RM"]
    actions = [{"name": name} for name in clips]
    bpy.ops.srnf.transfer(source=library.name, target=rig.name, what="ACTION", actions=actions, root_motion="HIPS")
    select(rig)
    before = fingerprint()
    files = [exported(rig.name, tmp_path / f"hero{suffix}", names="GODOT") for suffix in (".glb", ".fbx")]
    assert fingerprint() == before and {path.name for path in tmp_path.iterdir()} == {"hero.glb", "hero.fbx"}
    names = {"Head": "head_Armature", "LeftHand": "hand.l_Armature", "RightHand": "hand.r_Armature"}
    for found in files:
        assert sorted(found["clips"]) == sorted(clips) and found["textures"] >= 3
        at_rest = dict(zip(found["bones"], found["rest"]["joints"], strict=True))
        assert at_rest["LeftHand"][0] > 0.3 and at_rest["LeftToes"][1] < at_rest["LeftFoot"][1]
        assert np.allclose(at_rest["Root"], 0, atol=1e-5) and found["rest"]["boxes"][..., 2].max() == pytest.approx(
            1.5, 0.02
        )
        travels = {name: np.ptp(clip["joints"][:, 0], axis=0).max() for name, clip in found["clips"].items()}
        assert travels["Roll_RM"] > 1 and travels["Walk_Loop"] < 1e-5
        for clip in clips:
            action = bpy.data.actions[f"{clip} on {rig.name}"]
            assert readers.joint_error(bpy, rig, action, found, clip, names) < 0.1


@pytest.mark.slow
def test_numbered_bones_get_each_engines_names_and_mixamos_axes(data, tmp_path):
    rig = cast.bring_in(bpy, data, "man")
    mannequin = set(rig.data.bones.keys()) - {"Root"}  # MakeHuman's game rig has Unreal's names
    playback.number_bones(rig)
    assert set(exported(rig.name, tmp_path / "unreal.glb", names="UNREAL")["bones"]) == mannequin | {"root"}

    found = exported(rig.name, tmp_path / "mixamo.glb", names="MIXAMO")
    joints = {
        name.removeprefix("mixamorig:"): joint
        for name, joint in zip(found["bones"], found["rest"]["joints"], strict=True)
    }
    assert joints["LeftHand"][2] == pytest.approx(joints["LeftArm"][2], abs=1e-3)  # he was built in an A pose
    # The local rotations of Mixamo's T pose, as x, y, z and w.
    rotations = dict(zip(joints, found["rotations"], strict=True))
    for name, expected in (
        ("Hips", (0, 0, 0, 1)),
        ("LeftShoulder", (0.5, 0.5, -0.5, 0.5)),
        ("RightUpLeg", (0, 0, 1, 0)),
        ("LeftFoot", (0.46, 0, 0, 0.887)),
    ):
        assert abs(np.dot(rotations[name], expected)) > 0.999, name


@pytest.mark.slow
def test_a_control_rig_gives_its_deforming_bones_in_one_tree(library, data, tmp_path):
    rig = playback.rigified(bpy, cast.bring_in(bpy, data, "man"), basic=True)
    bpy.ops.srnf.transfer(source=library.name, target=rig.name, what="ACTION", contacts=False)
    found = exported(rig.name, tmp_path / "man.glb")
    assert all(name.startswith("DEF-") for name in found["bones"][1:]) and list(found["clips"]) == ["Punch_Cross"]
    names = {name: name for name in found["bones"][1:]}
    assert readers.joint_error(bpy, rig, rig.animation_data.action, found, "Punch_Cross", names) < 0.1


@FORMATS
@pytest.mark.parametrize("control", ["KEYFRAMES", "SLIDER"])
def test_a_morph_arrives_as_animated_keys(hound, twin, tmp_path, suffix, control):
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=2, control=control)
    bpy.context.scene.frame_set(25)
    found = exported("Hound", tmp_path / f"morph{suffix}")
    widths = np.ptp(found["clips"]["Morph"]["boxes"][:, 0, :, 0], axis=1) / np.ptp(found["rest"]["boxes"][0, :, 0])
    assert widths[[0, 2, 4]] == pytest.approx([1, 1.1, 1.2], abs=0.01)


@FORMATS
def test_become_shows_one_body_at_a_time(hound, rigged, twin, tmp_path, suffix):
    bpy.ops.srnf.morph(source=rigged.name, target="Twin", become=True, frame_end=7)
    found = exported(rigged.name, tmp_path / f"become{suffix}")
    order = np.argsort(found["meshes"])
    is_shown = sizes(found["clips"]["Morph"]["boxes"])[:, order] > 0.01
    assert is_shown[0].tolist() == [True, False] and is_shown[-1].tolist() == [False, True]
    assert (is_shown.sum(axis=1) == 1).all() and (sizes(found["rest"]["boxes"])[order] > 0.01).tolist() == [True, False]


def test_modifiers_mirroring_and_a_prop_arrive_as_they_are_drawn(keyed, rigged, tmp_path):
    keyed.modifiers.new("Subdivision", "SUBSURF")
    sword = add_object("Head", np.eye(3), [[0, 1, 2]])
    sword.parent, sword.parent_type, sword.parent_bone = rigged, "BONE", rigged.data.bones[0].name
    rigged.scale, rigged.rotation_mode = (-2, 2, 2), "QUATERNION"
    rigged.rotation_quaternion = Quaternion((0, 0, 1), 0.7)
    found = exported(rigged.name, tmp_path / "hound.glb")
    assert sorted(map(len, found["keys"])) == [0, 2]
    body = found["rest"]["boxes"][np.argmax(list(map(len, found["keys"])))]
    assert np.ptp(body, axis=0) == pytest.approx(2 * np.ptp(coordinates(keyed.data.vertices), axis=0), rel=0.05)


def test_a_file_that_cannot_be_written_is_refused_and_the_old_one_stays(hound, tmp_path, monkeypatch):
    for path, words in (("a.obj", "neither"), ("none/a.glb", "no folder")):
        with pytest.raises(RuntimeError, match=words):
            bpy.ops.srnf.export(target="Hound", filepath=str(tmp_path / path))

    def fail(_stage, path, _is_posed):
        path.write_text("half")
        raise RuntimeError("The disk is full")

    (path := tmp_path / "a.glb").write_text("old")
    monkeypatch.setattr(addon("scene.exporting.formats"), "_write_gltf", fail)
    select(hound)
    before = fingerprint()
    with pytest.raises(RuntimeError, match="disk is full"):
        bpy.ops.srnf.export(target="Hound", filepath=str(path))
    assert fingerprint() == before and [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def command(*arguments):
    return addon("command.main").main(list(map(str, arguments)))


@pytest.mark.slow
@pytest.mark.every_blender
def test_one_line_rigs_a_folder_gives_it_clips_and_names_the_bad_file(data, tmp_path, capfd):
    (people := tmp_path / "people").mkdir()
    (clips := tmp_path / "clips").mkdir()
    cast.without_rig(bpy, cast.bring_in(bpy, data, "king"))
    bpy.ops.wm.obj_export(filepath=str(people / "kíng.obj"))
    (people / "broken.glb").write_bytes(b"glTF and no more")
    (clips / "Walk_Loop.bvh").symlink_to(data / "clips" / "walk.bvh")
    (clips / "Punch.fbx").symlink_to(data / "clips" / "punch.fbx")
    assert command("auto-rig", people, "--clips", clips, "--names", "godot", "--out", tmp_path / "out") == 1
    assert "broken.glb" in capfd.readouterr().err and [path.name for path in (tmp_path / "out").iterdir()] == [
        "kíng.glb"
    ]
    found = readers.read(tmp_path / "out" / "kíng.glb", 30)
    assert sorted(found["clips"]) == ["Punch", "Walk_Loop"] and "LeftUpperArm" in found["bones"] and not found["errors"]


def test_the_command_morphs_two_files_and_refuses_what_is_wrong(hound, tmp_path, capfd):
    points, faces = coordinates(hound.data.vertices), polygons(hound)
    for name, scale in (("a", 1), ("b", 1.3)):
        bpy.ops.wm.read_homefile(use_empty=True)
        add_object(name, scale * points, faces)
        bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / f"{name}.blend"))
    a, b, out = (tmp_path / name for name in ("a.blend", "b.blend", "out.glb"))
    assert command("morph", a, b, "--steps", 2, "--out", out) == 0
    first, last = sizes(readers.read(out, 30)["clips"]["Morph"]["boxes"])[[0, -1], 0]
    assert last / first == pytest.approx(1.3, 0.01)
    assert command("--help") == command("morph", "--help") == 0
    assert command("morph", a, b, "--steps", 0, "--out", out) == command("fly") == 2
    assert command("morph", a, b, "--out", a) == 1 and "one of the inputs" in capfd.readouterr().err
    assert command("morph", a, b, "--melt", "--out", out) == 1 and "Importing" not in capfd.readouterr().err


@pytest.mark.parametrize("suffix", ["obj", "ply", "stl"])
def test_the_command_reads_a_mesh_file_as_blender_writes_it(hound, tmp_path, suffix):
    size = np.ptp(coordinates(hound.data.vertices), axis=0)
    getattr(bpy.ops.wm, f"{suffix}_export")(filepath=str(path := tmp_path / f"hound.{suffix}"))
    assert command("export", path, "--out", tmp_path / "out.glb") == 0
    assert np.ptp(readers.read(tmp_path / "out.glb")["rest"]["boxes"][0], axis=0) == pytest.approx(size, abs=1e-3)
