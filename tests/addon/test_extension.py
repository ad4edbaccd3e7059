import json
import re
import runpy
import shutil
import subprocess
import sys
import threading
import time
import tomllib
import zipfile
from pathlib import Path

import addon_utils
import bpy
import numpy as np
import pytest

from blender_tools import addon, curve_paths, gap, in_the_bin, key, key_names, offsets, state
from kit.blender.staging import add_object, coordinates, polygons, shown
from kit.environments import BLENDERS

ROOT = Path(__file__).parents[2]


def test_the_zip_passes_the_validator_and_the_policy_check(built_zip):
    checker = next(Path(bpy.utils.resource_path("LOCAL")).glob("scripts/addons_core/bl_pkg/cli/blender_ext.py"))
    subprocess.run([sys.executable, checker, "validate", built_zip], check=True)
    addon_utils._extensions_warnings_get._is_first = True
    assert addon_utils._extensions_warnings_get() == {}


def test_the_zip_holds_the_wheels_that_the_worker_needs_and_no_others(built_zip):
    with zipfile.ZipFile(built_zip) as archive:
        bundled = {Path(name).name.split("-")[0] for name in archive.namelist() if name.endswith(".whl")}
    assert bundled == set(addon("backend")._WORKER_PACKAGES) - {"numpy"}


@pytest.mark.slow
def test_a_pool_in_the_worker_runs_on_the_zips_wheels_alone(hound, twin, bear, tmp_path, monkeypatch):
    """Blender's own Python has none of the packages that the tests' environment has."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    (tmp_path / "numpy").mkdir()
    for path in Path(np.__file__).parents[1].glob("numpy*"):
        shutil.copytree(path, tmp_path / "numpy" / path.name, ignore=shutil.ignore_patterns("tests"))
    paths = [str(addon("backend")._ROOT), str(wheels_folder()), str(tmp_path / "numpy")]
    monkeypatch.setattr(addon("backend"), "_search_paths", lambda: paths)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "bare" / Path(sys.executable).relative_to(sys.prefix)))
    monkeypatch.setenv("SRNF_THREADS", "2")
    add_object("Cub", coordinates(bear.data.vertices) * 0.8, polygons(bear)[::-1])
    bpy.ops.srnf.blend(shares=[{"name": name, "weight": 1} for name in ("Hound", "Bear", "Cub")])
    assert len(bpy.data.objects) == 5


def wheels_folder():
    """Where Blender unpacks the wheels of all extensions."""
    return next(Path(bpy.utils.user_resource("EXTENSIONS"), ".local").rglob("site-packages"))


def shape_gap(points, name):
    """How far points lie from an object's rest shape when both are centred, as a share of its size."""
    rest = coordinates(bpy.data.objects[name].data.vertices)
    centred = [shape - (shape.min(axis=0) + shape.max(axis=0)) / 2 for shape in (points, rest)]
    return gap(*centred) / np.ptp(rest, axis=0).max()


def check_export():
    data = Path("result.glb").read_bytes()
    gltf = json.loads(data[20 : 20 + int.from_bytes(data[12:16], "little")])
    played = {obj: obj.animation_data.action for obj in bpy.data.objects if obj.type == "ARMATURE"}
    [target] = [obj for obj, action in played.items() if action.name.endswith(f" on {obj.name}")]
    [skin] = gltf["skins"]
    inner_bones = {bone.name for bone in target.data.bones if bone.children}
    assert {gltf["nodes"][joint]["name"] for joint in skin["joints"]} >= inner_bones
    assert any("mesh" in node and "skin" in node for node in gltf["nodes"])
    assert len(gltf["animations"]) == 1

    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.import_scene.gltf(filepath=str(Path("result.glb").resolve()), disable_bone_shape=True)
    mesh = next(obj for obj in bpy.data.objects if obj.type == "MESH")
    shapes = [shown(mesh, int(frame), world=True) for frame in np.linspace(*bpy.data.actions[0].frame_range, 5)]
    assert np.ptp(shapes, axis=0).max() > 0.01 * np.ptp(shapes[0], axis=0).max()


def check_become():
    bpy.ops.wm.open_mainfile(filepath=str(Path("morph.blend").resolve()))
    assert key_names(bpy.data.objects["Hound"])[-8:] == [f"Morph {number}" for number in range(1, 9)]
    actors = bpy.data.objects["Hound"], bpy.data.objects["Bear Arrival"]
    bpy.context.scene.frame_set(1)
    assert [actor.visible_camera for actor in actors] == [True, False]
    bpy.context.scene.frame_set(25)
    assert [actor.visible_camera for actor in actors] == [False, True]
    assert shape_gap(shown(actors[1]), "Bear") < 1e-4


def check_sweep_and_melt():
    assert len(key_names(bpy.data.objects["Hound"])) > 9
    [melt] = [obj for obj in bpy.context.scene.objects if obj.name.endswith(" Melt")]
    assert len(shown(melt, 5)) > 100


def check_slider_and_key_morphs():
    hound = bpy.data.objects["Hound"]
    twin = bpy.data.objects["Twin"]
    assert key_names(twin) == ["Basis", *(f"Morph {number}" for number in range(1, 17))]
    twin.update_tag()
    bpy.context.view_layer.update()
    assert [block.name for block in twin.data.shape_keys.key_blocks[1:] if block.value > 1e-4] == ["Morph 12"]
    assert shape_gap(coordinates(key(twin, "Morph 16").data), "Bear") < 0.02
    assert np.allclose(offsets(hound, "Morph 8"), offsets(hound, "Run"), atol=1e-4)


def check_transfers():
    bear = bpy.data.objects["Bear"]
    assert key_names(bear) == ["Basis", "Frame 1", "Frame 5", "Frame 9"]
    assert len(curve_paths(bear.data.shape_keys)) == 3
    assert all(np.abs(offsets(bear, name)).max() > 0.05 for name in key_names(bear)[1:])
    assert len(in_the_bin()) == 2 and "Animation" not in in_the_bin()


def check_rigs():
    for name in ("Twin", "Bear"):
        assert bpy.data.objects[name].find_armature().name == f"{name} Rig"
        assert all(vertex.groups for vertex in bpy.data.objects[name].data.vertices)
    rig = bpy.data.objects["Bear Rig"]
    assert rig.animation_data.action
    bpy.context.scene.frame_set(1)
    head = rig.pose.bones["Head"]
    rotation = (head.matrix @ head.bone.matrix_local.inverted()).to_quaternion()
    assert rotation.angle == pytest.approx(2 * np.arctan(0.2), abs=0.1)


def check_landmarks():
    noses = {}
    colours = {}
    for name in ("Hound", "Bear"):
        mesh = bpy.data.objects[name].data
        noses[name] = coordinates(mesh.vertices)[:, 1].argmin()
        colours[name] = np.array([item.color[:3] for item in mesh.color_attributes["SRNF Match"].data])
        assert np.ptp(colours[name], axis=0).min() > 0.3
    assert np.allclose(colours["Hound"][noses["Hound"]], colours["Bear"][noses["Bear"]], atol=0.02)
    [pair] = bpy.context.scene.srnf.pairs
    assert len(pair.landmarks) == 1 and pair.match


def check_blend():
    [blend] = [obj for obj in bpy.context.scene.objects if obj.name not in ("Hound", "Bear", "Twin")]
    size = np.ptp(coordinates(blend.data.vertices), axis=0)
    hound_size = np.ptp(coordinates(bpy.data.objects["Hound"].data.vertices), axis=0)
    assert size / hound_size == pytest.approx([1.15, 1, 1], abs=0.02)  # Twin is 1.2 times as wide


MANUAL_SCRIPTS = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "scripting.md").read_text(encoding="utf-8"), re.S)
# One for each script, in the page's order.
MANUAL_CHECKS = [
    check_export,
    check_become,
    check_sweep_and_melt,
    check_slider_and_key_morphs,
    check_transfers,
    check_rigs,
    check_landmarks,
    check_blend,
]


@pytest.mark.parametrize(
    ("script", "check"),
    list(zip(MANUAL_SCRIPTS, MANUAL_CHECKS, strict=True)),
    ids=[check.__name__ for check in MANUAL_CHECKS],
)
@pytest.mark.slow
def test_the_manuals_scripts_make_what_it_says(script, check, keyed, bear, twin, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if check is check_transfers:
        key(keyed, "Wave").value = 1  # the pose
    if check is check_export:
        characters = request.getfixturevalue("data") / "characters"
        shutil.copy(characters / "fox-animations.glb", "source.glb")
        shutil.copy(characters / "fox-dog.glb", "target.glb")
    Path("script.py").write_text(script, encoding="utf-8")
    runpy.run_path("script.py")
    check()


def refused(words, job="morph", **options):
    before = state()
    with pytest.raises(RuntimeError, match=words):
        getattr(bpy.ops.srnf, job)(**{"source": "Hound", "target": "Bear", **options})
    assert state() == before and not list(Path(bpy.app.tempdir).glob("srnf-*"))


@pytest.mark.parametrize("job", ["morph", "transfer", "match"])
def test_bad_objects_are_named_and_nothing_changes(job, hound, bear):
    bpy.context.scene.collection.objects.link(bpy.data.objects.new("Lamp", bpy.data.lights.new("Lamp", "SUN")))
    add_object("Void", [], [])
    add_object("Dots", np.eye(3), [])
    refused("no object 'Nobody'", job, target="Nobody")
    refused("'Lamp' is not a mesh", job, target="Lamp")
    refused("'Void' is empty", job, target="Void")
    refused("'Dots' has no faces", job, target="Dots")
    refused("'Hound' is both", job, target="Hound")
    bear.scale.x = 0
    refused("'Bear' has a scale of zero", job)
    bear.scale.x, bear.data.vertices[3].co.x = 1, float("nan")
    refused("'Bear' has a NaN", job)
    bpy.context.view_layer.objects.active = hound
    bpy.ops.object.mode_set(mode="EDIT")
    refused("'Hound' is in Edit Mode", job)


def test_a_linked_mesh_gives_but_cannot_take(keyed, twin, tmp_path):
    bpy.data.libraries.write(str(tmp_path / "library.blend"), {keyed})
    bpy.data.objects.remove(keyed)
    with bpy.data.libraries.load(str(tmp_path / "library.blend"), link=True) as (_, wanted):
        wanted.objects = ["Hound"]
    bpy.context.scene.collection.objects.link(wanted.objects[0])
    refused("'Hound' is linked.*Make Local", target="Twin")
    bpy.ops.srnf.transfer(source="Hound", target="Twin", what="SHAPE_KEYS")
    assert key_names(twin) == ["Basis", "Wave", "Run"]


def after_start(monkeypatch, action):
    worker = addon("backend").Worker
    start = worker.start
    monkeypatch.setattr(worker, "start", lambda self, *arguments: (start(self, *arguments), action(self)))


def before_start(monkeypatch, action):
    worker = addon("backend").Worker
    start = worker.start
    monkeypatch.setattr(worker, "start", lambda self, *arguments: (action(self), start(self, *arguments)))


def test_a_killed_worker(hound, bear, monkeypatch):
    before_start(monkeypatch, lambda worker: worker._process.kill())
    refused("'Hound' was killed.*again")


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
@pytest.mark.parametrize(
    ("limit", "size", "words"), [("RLIMIT_AS", 2**30, "memory"), ("RLIMIT_FSIZE", 10_000, "free space")]
)
def test_a_worker_out_of_memory_or_disk(twin, hound, monkeypatch, limit, size, words):
    import resource

    before_start(
        monkeypatch, lambda worker: resource.prlimit(worker._process.pid, getattr(resource, limit), (size, size))
    )
    bpy.ops.mesh.primitive_grid_add(x_subdivisions=250, y_subdivisions=250)
    bpy.ops.object.duplicate()
    refused(words, source="Grid", target="Grid.001", steps=1000 if limit == "RLIMIT_AS" else 1)


def test_a_job_that_is_refused_while_it_reads_leaves_no_process(hound, monkeypatch):
    worker, made = addon("backend").Worker, []
    make = worker.__init__
    monkeypatch.setattr(worker, "__init__", lambda self: (made.append(self), make(self))[1])
    refused("Nobody", target="Nobody")
    assert [(worker._process.poll() is None, worker.exchange.folder.exists()) for worker in made] == [(False, False)]


def test_a_second_job_is_refused_while_one_runs(hound, twin, monkeypatch):
    def second(_):
        with pytest.raises(RuntimeError, match="Another job"):
            bpy.ops.srnf.morph(source="Twin", target="Hound")

    after_start(monkeypatch, second)
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=2)
    assert len(key_names(hound)) == 3 and not key_names(twin)


@pytest.mark.parametrize(("change", "words"), [("delete", "deleted"), ("edit", "edited"), ("mode", "Edit Mode")])
def test_an_object_that_changes_during_the_job(hound, twin, monkeypatch, change, words):
    bpy.context.view_layer.objects.active = twin
    actions = {
        "delete": lambda _: bpy.data.objects.remove(twin),
        "edit": lambda _: twin.data.vertices[0].co.zero(),
        "mode": lambda _: bpy.ops.object.mode_set(mode="EDIT"),
    }
    after_start(monkeypatch, actions[change])
    with pytest.raises(RuntimeError, match=f"'Twin'.*{words}"):
        bpy.ops.srnf.morph(source="Hound", target="Twin")
    assert not key_names(hound)


def test_a_foreign_scipy_is_explained(hound, twin, tmp_path, monkeypatch):
    (tmp_path / "scipy.py").write_text("raise ImportError('built for another numpy')")
    paths = addon("backend")._search_paths()
    monkeypatch.setattr(addon("backend"), "_search_paths", lambda: [str(tmp_path), *paths])
    refused("another one may have brought", target="Twin")


def test_the_worker_ends_when_its_parent_does(tmp_path):
    job = tmp_path / "job"
    job.mkdir()  # no request ever comes
    paths = addon("backend")._search_paths()
    command = [sys.executable, f"{paths[0]}/srnf_core/worker/launch.py", str(job)]
    parent = (
        f"import os, subprocess, time; subprocess.Popen({command!r} + [str(os.getpid())] + {paths!r}); time.sleep(1)"
    )
    subprocess.run(
        [sys.executable, "-c", parent], stdout=subprocess.PIPE, timeout=60, check=True
    )  # waits for the child's pipe too
    time.sleep(0.1)
    assert not job.exists()


def test_blenders_own_process_starts_no_thread_and_keeps_its_path(hound, twin, around_registration):
    (path_before, threads_before), (path_after, threads_after) = around_registration
    # Blender itself adds the folder of the wheels.
    assert [path for path in path_after if Path(path) != wheels_folder()] == path_before
    assert threads_after <= threads_before

    before_job = list(sys.path), threading.active_count()
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=1, become=True)
    assert (sys.path, threading.active_count()) == before_job
    assert not [path for path in sys.path if Path(path).is_relative_to(addon("backend")._ROOT)]
    loaded = [module for name, module in sys.modules.items() if name.startswith("bl_ext.user_default.srnf")]
    imported = {line for module in loaded for line in Path(module.__file__).read_text(encoding="utf-8").splitlines()}
    assert not [
        line for line in imported if re.match(r"(from|import) (scipy|threading|concurrent|threadpoolctl|loky)", line)
    ]


def test_the_oldest_blender_that_is_tested_is_the_manifests():
    oldest = tomllib.loads((ROOT / "blender_manifest.toml").read_text())["blender_version_min"]
    assert BLENDERS["4.2"][1][0] == f"bpy=={oldest}"
