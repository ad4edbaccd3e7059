"""Local Python environments under .venv, made on first use."""

import ctypes.util
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

# Each Blender's Python, and the numpy that it ships. The first is the oldest that the manifest names,
# with the oldest scipy that any zip holds.
BLENDERS = {
    "4.2": ("3.11", ["bpy==4.2.13", "numpy==1.24.3", "scipy==1.14.1"]),
    "4.5": ("3.11", ["bpy==4.5.18", "numpy==1.26.4"]),
    "5.2": ("3.13", ["bpy==5.2.6", "numpy==2.3.4"]),
}
EXTRAS = ["numpy", "scipy", "matplotlib", "pyshtools", "dask[distributed]", "scikit-learn"]
_LINUX_LIBRARIES = {
    "GL": "libgl1",
    "SM": "libsm6",
    "ICE": "libice6",
    "X11": "libx11-6",
    "Xext": "libxext6",
    "Xfixes": "libxfixes3",
    "Xi": "libxi6",
    "Xrender": "libxrender1",
    "xkbcommon": "libxkbcommon0",
    "Xxf86vm": "libxxf86vm1",
    "gomp": "libgomp1",
    "EGL": "libegl1",
    "EGL_mesa": "libegl-mesa0 libgl1-mesa-dri",
}


def _plumbing_requirements() -> list[str]:
    """The package's dependencies other than numpy and scipy, whose versions each environment chooses."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [requirement for requirement in project["dependencies"] if not re.match(r"(numpy|scipy)\b", requirement)]


def find_python(version: str) -> str | None:
    """Find the executable of a Python such as "3.11": this one, or one from the PATH, pyenv or Windows' launcher."""
    if sys.version.startswith(f"{version}."):
        return sys.executable
    commands = []
    if on_path := shutil.which(f"python{version}"):
        commands.append([on_path])
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for path in pyenv.glob(f"versions/{version}.*/bin/python"):
        commands.append([str(path)])
    if shutil.which("py"):
        commands.append(["py", f"-{version}"])
    for command in commands:
        result = subprocess.run([*command, "-c", "import sys; print(sys.executable)"], capture_output=True, text=True)
        if result.returncode == 0:
            return result.stdout.strip()
    return None


def environment(name: str, packages: list[str], base: str = sys.executable) -> str:
    """Set up a virtual environment, unless it already has these packages.

    Parameters
    ----------
    name : its folder under .venv.
    packages : pip's requirements. The package's dependencies other than numpy and scipy are added to them.
    base : the Python that it is made from.

    Returns
    -------
    The path of the environment's Python.
    """
    packages = [*packages, *_plumbing_requirements()]
    folder = ROOT / ".venv" / name
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / "packages.txt"
    if not stamp.exists() or stamp.read_text() != "\n".join(packages):
        print(f"Setting up {folder}", flush=True)
        subprocess.run([base, "-m", "venv", folder], check=True)
        install = [str(python), "-m", "pip", "install", "--disable-pip-version-check", "--no-compile", *packages]
        result = subprocess.run(install, capture_output=True, text=True)
        if result.returncode:
            sys.exit(f"pip could not install {' '.join(packages)}:\n{result.stderr[-3000:]}")
        stamp.write_text("\n".join(packages))
    return str(python)


def blender_environment(version: str, *more: str) -> str:
    """Set up the bpy module of a version in `BLENDERS`, with pytest and `more` packages, and return its Python."""
    python_version, packages = BLENDERS[version]
    base = find_python(python_version)
    if base is None:
        sys.exit(f"Blender {version} needs Python {python_version}. Install it, and put it on the PATH.")
    _install_system_libraries()
    return environment(f"blender-{version}", [*packages, "pytest", *more], base)


def node_environment() -> Path:
    """Set up the readers of exported files, which run under Node.js, and return their folder."""
    scripts, folder = ROOT / "scripts" / "readers", ROOT / ".venv" / "readers"
    wanted = "".join(path.read_text(encoding="utf-8") for path in sorted(scripts.glob("*.js*")))
    stamp = folder / "installed.txt"
    if not stamp.exists() or stamp.read_text(encoding="utf-8") != wanted:
        npm = shutil.which("npm") or sys.exit("The tests of Export need Node.js. Install it, and put npm on the PATH.")
        shutil.copytree(scripts, folder, dirs_exist_ok=True)
        subprocess.run([npm, "install", "--no-audit", "--no-fund", "--silent"], cwd=folder, check=True)
        stamp.write_text(wanted, encoding="utf-8")
    return folder


def _install_system_libraries() -> None:
    """Install what the bpy wheel links on Linux. Only root, as in a container, has that done unasked."""
    if sys.platform != "linux":
        return
    missing = " ".join(package for name, package in _LINUX_LIBRARIES.items() if not ctypes.util.find_library(name))
    if missing and os.geteuid() == 0 and shutil.which("apt-get"):
        print(f"Installing {missing}", flush=True)
        subprocess.run(["apt-get", "update", "-qq"], check=True)
        subprocess.run(["apt-get", "install", "-y", "-qq", *missing.split()], check=True, stdout=subprocess.DEVNULL)
    elif missing:
        print(f"Blender may need more system libraries. On Debian or Ubuntu: sudo apt-get install {missing}")
