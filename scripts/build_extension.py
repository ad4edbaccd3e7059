"""Build the extension's zip, with scipy for each Python that Blender uses."""

import argparse
import importlib.util
import json
import platform
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

from kit.environments import ROOT

_SCIPY = {"3.11": "1.15.3", "3.13": "1.18.1"}
# The wheels' platform tags, and the scipy for each Python.
PLATFORMS = {
    "linux-x64": (["manylinux2014_x86_64", "manylinux_2_28_x86_64"], _SCIPY),
    "windows-x64": (["win_amd64"], _SCIPY),
    "windows-arm64": (["win_arm64"], _SCIPY | {"3.11": "1.16.3"}),  # there is none older; it needs Blender 4.5
    "macos-arm64": (["macosx_12_0_arm64"], _SCIPY | {"3.11": "1.14.1"}),  # macOS 27 refuses a library of 1.15
    "macos-x64": (["macosx_11_0_x86_64"], {"3.11": "1.15.3"}),  # no Blender with 3.13 runs on Intel Macs
}
_OLDEST_BLENDER = {"windows-arm64": "4.5.0"}
_LARGEST_ZIP = 200e6


def this_platform() -> str:
    system = {"win32": "windows", "darwin": "macos"}.get(sys.platform, "linux")
    return f"{system}-{'arm64' if platform.machine().lower() in ('arm64', 'aarch64') else 'x64'}"


def _wheel(name: str, python: str) -> Path:
    folder = ROOT / ".cache" / "wheels" / f"{name}-{python}-{PLATFORMS[name][1][python]}"
    if not any(folder.glob("*.whl")):
        command = [
            sys.executable,
            "-m",
            "pip",
            "download",
            f"scipy=={PLATFORMS[name][1][python]}",
            "--no-deps",
            "--only-binary=:all:",
        ]
        command += [
            f"--python-version={python}",
            f"--dest={folder}",
            *(f"--platform={tag}" for tag in PLATFORMS[name][0]),
        ]
        result = subprocess.run(command, capture_output=True, text=True)
        if result.returncode:
            sys.exit(f"pip could not fetch scipy for {name}:\n{result.stderr[-2000:]}")
    return next(folder.glob("*.whl"))


def build(name: str, out: Path) -> Path:
    wheels = [_wheel(name, python) for python in PLATFORMS[name][1]]
    manifest = (ROOT / "blender_manifest.toml").read_text(encoding="utf-8")
    if name in _OLDEST_BLENDER:
        manifest = manifest.replace(tomllib.loads(manifest)["blender_version_min"], _OLDEST_BLENDER[name])
    added = f"platforms = {json.dumps([name])}\nwheels = {json.dumps([f'./wheels/{wheel.name}' for wheel in wheels])}\n"
    path = out / f"srnf-{tomllib.loads(manifest)['version']}-{name}.zip"
    draft = path.with_suffix(".part")
    sources = [
        ROOT / "__init__.py",
        ROOT / "LICENSE",
        *ROOT.glob("srnf_addon/**/*.py"),
        *ROOT.glob("srnf_core/**/*.py"),
        *sorted((ROOT / "srnf_core").rglob("*.npz")),
    ]
    out.mkdir(parents=True, exist_ok=True)
    try:
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            archive.writestr("blender_manifest.toml", manifest.replace("\n[permissions]", f"{added}\n[permissions]"))
            for source in sorted(sources):
                archive.write(source, source.relative_to(ROOT))
            for wheel in wheels:
                archive.write(wheel, f"wheels/{wheel.name}", zipfile.ZIP_STORED)
        if draft.stat().st_size > _LARGEST_ZIP:
            sys.exit(f"The zip for {name} is over {_LARGEST_ZIP / 1e6:.0f} MB, more than Blender's site takes.")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return path


def validator() -> Path | None:
    """Blender's own, from this Python's bpy or from one that the tests set up."""
    spec = None if "bpy" in sys.modules else importlib.util.find_spec("bpy")
    folders = [Path(folder) for folder in (spec.submodule_search_locations or [])] if spec else []
    folders += sorted(ROOT.glob(".venv/blender-*/[Ll]ib/**/site-packages/bpy"))
    return next(
        (path for folder in folders for path in folder.glob("*/scripts/addons_core/bl_pkg/cli/blender_ext.py")), None
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--platform", choices=[*PLATFORMS, "all"], default=this_platform())
    parser.add_argument("--out", type=Path, default=ROOT / "dist", metavar="DIR")
    options, checker = parser.parse_args(), validator()
    if options.platform not in (*PLATFORMS, "all"):
        parser.error(f"there is no build for {options.platform}; choose a --platform")
    for name in PLATFORMS if options.platform == "all" else [options.platform]:
        path = build(name, options.out)
        if checker:
            subprocess.run([sys.executable, checker, "validate", path], check=True, stdout=sys.stderr)
        print(path)
    if not checker:
        print("Not validated: that needs bpy, which scripts/test.py sets up.", file=sys.stderr)


if __name__ == "__main__":
    main()
