import re
import runpy
import shutil
import subprocess
import sys
import threading
import time
import tomllib
from pathlib import Path

import addon_utils
import bpy
import numpy as np
import pytest

from blender_tools import addon, key_names, state
from kit.blender.staging import add_object
from kit.environments import BLENDERS

ROOT = Path(__file__).parents[2]


def test_the_zip_passes_the_validator_and_the_policy_check(built_zip):
    checker = next(Path(bpy.utils.resource_path("LOCAL")).glob("scripts/addons_core/bl_pkg/cli/blender_ext.py"))
    subprocess.run([sys.executable, checker, "validate", built_zip], check=True)
    addon_utils._extensions_warnings_get._is_first = True
    assert addon_utils._extensions_warnings_get() == {}


@pytest.mark.parametrize(
    "script", re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "scripting.md").read_text(encoding="utf-8"), re.S)
)
@pytest.mark.slow
def test_the_manuals_scripts_run(script, keyed, bear, twin, tmp_path, monkeypatch, request):
    keyed.data.shape_keys.key_blocks["Wave"].value = 1
    monkeypatch.chdir(tmp_path)
    Path("script.py").write_text(script, encoding="utf-8")
    for role, name in (("source", "fox-animations"), ("target", "fox-dog")) if "source.glb" in script else ():
        shutil.copy(request.getfixturevalue("data") / "characters" / f"{name}.glb", f"{role}.glb")
    before = state()
    runpy.run_path("script.py")
    assert state() != before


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
    assert [(each._process.poll() is None, each.exchange.folder.exists()) for each in made] == [(False, False)]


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


def test_blenders_own_process_starts_no_thread_and_keeps_its_path(hound, twin):
    before = list(sys.path), threading.active_count()
    bpy.ops.srnf.morph(source="Hound", target="Twin", steps=1, become=True)
    assert (sys.path, threading.active_count()) == before
    loaded = [module for name, module in sys.modules.items() if name.startswith("bl_ext.user_default.srnf")]
    imported = {line for module in loaded for line in Path(module.__file__).read_text(encoding="utf-8").splitlines()}
    assert not [line for line in imported if re.match(r"(from|import) (scipy|threading|concurrent)", line)]


def test_the_oldest_blender_that_is_tested_is_the_manifests():
    oldest = tomllib.loads((ROOT / "blender_manifest.toml").read_text())["blender_version_min"]
    assert BLENDERS["4.2"][1][0] == f"bpy=={oldest}"
