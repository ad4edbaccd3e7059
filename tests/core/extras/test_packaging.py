import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import srnf_core as srnf

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize("origin", ["wheel", "git"])
@pytest.mark.slow
def test_the_core_installs_and_runs_outside_the_checkout(tmp_path, rod, hook, origin):
    def run(*command, **more):
        result = subprocess.run([*map(str, command)], cwd=tmp_path, capture_output=True, text=True, **more)
        assert result.returncode == 0, result.stderr

    copy, pip = tmp_path / "copy", (sys.executable, "-m", "pip")
    shutil.copytree(ROOT / "srnf_core", copy / "srnf_core", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", "__init__.py"):
        shutil.copy(ROOT / name, copy)
    if origin == "git":
        for verb in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
            run("git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.invalid", *verb)
        package = f"git+{copy.as_uri()}"
    else:
        run(*pip, "wheel", "--no-deps", copy)
        package = next(tmp_path.glob("*.whl"))
    run(*pip, "install", "--no-deps", "--target", "site", package)
    shutil.rmtree(copy, ignore_errors=True)
    for mesh in (rod, hook):
        srnf.save(tmp_path / f"{mesh.name}.obj", mesh)
    command, settings = tmp_path / "site" / "bin" / "srnf", {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    run(command, "morph", "rod.obj", "hook.obj", "--out", "frames", env=settings)
    run(command, "transfer", "rod.obj", "hook.obj", "rod.obj", "--out", "posed.obj", env=settings)
    assert len(list((tmp_path / "frames").iterdir())) == 9
    assert abs(srnf.load(tmp_path / "posed.obj").vertices - hook.vertices).max() < 0.01


def test_a_morph_on_one_topology_loads_neither_the_search_nor_the_splines_of_faces():
    code = """
import sys, numpy, srnf_core as srnf
points, faces = numpy.eye(4, 3), [[0, 1, 2], [3, 1, 0], [3, 2, 1], [3, 0, 2]]
srnf.morph(srnf.Mesh(points, faces), srnf.Mesh(points * [1, 2, 3], faces), steps=2)
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "srnf_core.morphing.geodesic" in loaded
    assert not {"srnf_core.matching.whole", "scipy.interpolate", "scipy.optimize"} & set(loaded)


def test_only_the_plumbing_imports_more_than_numpy_and_scipy():
    importers = set()
    for path in (ROOT / "srnf_core").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            modules = []
            if isinstance(node, ast.Import):
                modules = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules = [node.module]
            for module in modules:
                package = module.partition(".")[0]
                if package not in (*sys.stdlib_module_names, "numpy", "scipy", "sklearn"):
                    importers.add((package, path.relative_to(ROOT / "srnf_core").as_posix()))
    assert importers == {
        ("charset_normalizer", "support/storage.py"),
        ("loky", "statistics/pool.py"),
        ("lz4", "io/formats/vtp.py"),
        ("threadpoolctl", "support/blas.py"),
        ("tqdm", "cli/main.py"),
    }


def test_the_jobs_load_no_package_that_the_extension_lacks():
    code = """
import sys, srnf_core as srnf, srnf_core.worker.main
for name in srnf.__all__:
    getattr(srnf, name)
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"lz4", "tqdm", "loky"} & set(loaded)
    assert "charset_normalizer" not in loaded or "numpy.f2py" in loaded  # f2py takes it if it is there
