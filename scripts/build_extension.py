"""Build the extension's zip, with the wheels that its jobs need on each Python that Blender uses."""

import argparse
import importlib.util
import json
import platform
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path
from typing import NamedTuple

from kit.environments import ROOT


class Platform(NamedTuple):
    """What differs between the zips."""

    wheel_tags: list[str]
    scipy_versions: dict[str, str]  # by the version of Python
    oldest_blender: str | None = None  # if it is newer than the manifest's


_SCIPY = {"3.11": "1.15.3", "3.13": "1.18.1"}
PLATFORMS = {
    "linux-x64": Platform(["manylinux2014_x86_64", "manylinux_2_28_x86_64"], _SCIPY),
    "windows-x64": Platform(["win_amd64"], _SCIPY),
    # There is no older SciPy, and this one needs the numpy of Blender 4.5.
    "windows-arm64": Platform(["win_arm64"], _SCIPY | {"3.11": "1.16.3"}, oldest_blender="4.5.0"),
    # macOS 27 refuses a library of SciPy 1.15.
    "macos-arm64": Platform(["macosx_12_0_arm64"], _SCIPY | {"3.11": "1.14.1"}),
    # No Blender with Python 3.13 runs on Intel Macs.
    "macos-x64": Platform(["macosx_11_0_x86_64"], {"3.11": "1.15.3"}),
}
# Every job limits the BLAS, and those on several characters start a pool of loky, which needs cloudpickle.
# No job reads a table or a mesh file or draws on a terminal, so charset-normalizer, lz4 and tqdm stay out.
_PURE_PYTHON_WHEELS = {"threadpoolctl": "3.8.0", "loky": "3.7.0", "cloudpickle": "3.1.3"}
_MAX_ZIP_BYTES = 200e6


def this_platform() -> str:
    """Return Blender's name for this system and processor, such as "linux-x64"."""
    system = {"win32": "windows", "darwin": "macos"}.get(sys.platform, "linux")
    processor = "arm64" if platform.machine().lower() in ("arm64", "aarch64") else "x64"
    return f"{system}-{processor}"


def _download_wheel(requirement: str, cache_name: str, python_version: str, tags: list[str]) -> Path:
    folder = ROOT / ".cache" / "wheels" / cache_name
    if not any(folder.glob("*.whl")):
        command = [sys.executable, "-m", "pip", "download", requirement, "--no-deps", "--only-binary=:all:"]
        command += [f"--python-version={python_version}", f"--dest={folder}"]
        command += [f"--platform={tag}" for tag in tags]
        result = subprocess.run(command, capture_output=True, text=True)
        if result.returncode:
            sys.exit(f"pip could not fetch {requirement} for {tags[0]}:\n{result.stderr[-2000:]}")
    return next(folder.glob("*.whl"))


def _download_wheels(name: str) -> list[Path]:
    tags, scipy_versions, _ = PLATFORMS[name]
    wheels = []
    for python_version, version in scipy_versions.items():
        wheels.append(_download_wheel(f"scipy=={version}", f"{name}-{python_version}-{version}", python_version, tags))
    for package, version in _PURE_PYTHON_WHEELS.items():
        wheels.append(_download_wheel(f"{package}=={version}", f"{package}-{version}", "3.11", ["any"]))
    return wheels


def _platform_manifest(name: str, wheels: list[Path]) -> str:
    manifest = (ROOT / "blender_manifest.toml").read_text(encoding="utf-8")
    if oldest_blender := PLATFORMS[name].oldest_blender:
        manifest = manifest.replace(tomllib.loads(manifest)["blender_version_min"], oldest_blender)
    wheel_paths = [f"./wheels/{wheel.name}" for wheel in wheels]
    added_keys = f"platforms = {json.dumps([name])}\nwheels = {json.dumps(wheel_paths)}\n"
    return manifest.replace("\n[permissions]", f"{added_keys}\n[permissions]")


def build(name: str, out: Path) -> Path:
    """Write the zip for one of the `PLATFORMS` into the folder `out`, and return its path."""
    wheels = _download_wheels(name)
    manifest = _platform_manifest(name, wheels)
    path = out / f"srnf-{tomllib.loads(manifest)['version']}-{name}.zip"
    draft = path.with_suffix(".part")
    sources = [
        ROOT / "__init__.py",
        ROOT / "LICENSE",
        *ROOT.glob("srnf_addon/**/*.py"),
        *ROOT.glob("srnf_core/**/*.py"),
        *ROOT.glob("srnf_core/**/*.npz"),
    ]
    out.mkdir(parents=True, exist_ok=True)
    try:
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            archive.writestr("blender_manifest.toml", manifest)
            for source in sorted(sources):
                archive.write(source, source.relative_to(ROOT))
            for wheel in wheels:
                archive.write(wheel, f"wheels/{wheel.name}", zipfile.ZIP_STORED)
        if draft.stat().st_size > _MAX_ZIP_BYTES:
            sys.exit(f"The zip for {name} is over {_MAX_ZIP_BYTES / 1e6:.0f} MB, more than Blender's site takes.")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return path


def _find_validator() -> Path | None:
    """Find Blender's validator of extensions, in this Python's bpy or in one that the tests set up."""
    folders: list[Path] = []
    spec = None if "bpy" in sys.modules else importlib.util.find_spec("bpy")
    if spec and spec.submodule_search_locations:
        folders += map(Path, spec.submodule_search_locations)
    folders += sorted(ROOT.glob(".venv/blender-*/[Ll]ib/**/site-packages/bpy"))
    for folder in folders:
        for path in folder.glob("*/scripts/addons_core/bl_pkg/cli/blender_ext.py"):
            return path
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--platform", choices=[*PLATFORMS, "all"], default=this_platform())
    parser.add_argument("--out", type=Path, default=ROOT / "dist", metavar="DIR")
    options = parser.parse_args()
    if options.platform not in (*PLATFORMS, "all"):
        parser.error(f"there is no build for {options.platform}; choose a --platform")
    names = list(PLATFORMS) if options.platform == "all" else [options.platform]
    validator = _find_validator()
    for name in names:
        path = build(name, options.out)
        if validator:
            subprocess.run([sys.executable, validator, "validate", path], check=True, stdout=sys.stderr)
        print(path)
    if not validator:
        print("Not validated: that needs bpy, which scripts/test.py sets up.", file=sys.stderr)


if __name__ == "__main__":
    main()
