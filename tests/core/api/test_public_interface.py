import ast
import inspect
import pickle
import tomllib
from pathlib import Path

import srnf_core as srnf

ROOT = Path(__file__).parents[3]
PACKAGES = """support geometry mesh io sphere inversion character warping matching transferring skeleton clothing
morphing wrapping statistics api worker cli"""
LAYERS = {name: number for number, name in enumerate(PACKAGES.split())}
# The front doors use these for their data and their files, and call api for all else.
OPEN_TO_THE_DOORS = "support", "geometry", "mesh", "io", "api"


def test_public_classes_name_the_package(rod):
    assert {thing.__module__ for name in srnf.__all__ if inspect.isclass(thing := getattr(srnf, name))} == {"srnf_core"}
    assert b"srnf_core.mesh.model" not in pickle.dumps(rod)


def test_the_manifest_has_the_core_version():
    assert tomllib.loads((ROOT / "blender_manifest.toml").read_text())["version"] == srnf.__version__


def test_imports_point_one_way():
    for package, layer in LAYERS.items():
        for path in (ROOT / "srnf_core" / package).rglob("*.py"):
            depth = len(path.relative_to(ROOT / "srnf_core").parts)
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.level == depth and node.module:
                    other = node.module.split(".")[0]
                    assert LAYERS[other] < layer, f"{path} imports {other}"
                    assert package not in ("cli", "worker") or other in OPEN_TO_THE_DOORS, f"{path} imports {other}"


def test_no_package_hides_a_public_name_and_none_is_crowded():
    assert not set(srnf.__all__) & set(LAYERS)
    for folder in (path.parent for top in ("core", "addon") for path in (ROOT / f"srnf_{top}").rglob("__init__.py")):
        assert len(list(folder.glob("[!_]*.py"))) <= 13, folder


def test_the_core_never_imports_blender_or_itself_by_name():
    for path in (ROOT / "srnf_core").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) and not node.level else []
            assert path.name == "launch.py" or not {name.split(".")[0] for name in names} & {"bpy", "srnf_core"}
