"""Set up local environments, then run ruff, mypy and all tests."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from build_extension import build, this_platform
from kit.environments import BLENDERS, EXTRAS, ROOT, blender_environment, environment, find_python, node_environment

_TOOLS = ["pytest", "ruff==0.17.8", "mypy==2.5.0", "fake-bpy-module-4.2"]
_TIME_LIMIT = 1500  # seconds for each command
_QUICK_TESTS = "-m=not slow"
# The extras are not installed beside the oldest numpy, and the add-on's tests already run the other packages on it.
_NOT_ON_THE_OLDEST = "extras", "character", "clothing", "matching", "morphing", "skeleton", "transferring", "wrapping"


def _run(title: str, command: list[str], folder: Path = ROOT, **variables: str) -> bool:
    """Run a command, print its output under a title, and return whether it passed."""
    variables = {**os.environ, "OPENBLAS_NUM_THREADS": "1", **variables}
    try:
        result = subprocess.run(
            command, cwd=folder, env=variables, capture_output=True, text=True, errors="replace", timeout=_TIME_LIMIT
        )
    except subprocess.TimeoutExpired:
        print(f"--- {title}: no end after {_TIME_LIMIT} s", flush=True)
        return False
    errors = result.stderr[-5000:] if result.returncode else ""
    print(f"--- {title}\n{errors}{result.stdout.strip()}", flush=True)
    return result.returncode == 0


def _lint(python: str) -> bool:
    # The add-on imports the core relatively, so mypy must see the tree as the package that Blender makes of it.
    with tempfile.TemporaryDirectory() as folder:
        for name in ("srnf_addon", "srnf_core"):
            shutil.copytree(ROOT / name, Path(folder, "srnf", name))
        shutil.copy(ROOT / "__init__.py", Path(folder, "srnf"))
        mypy = [python, "-m", "mypy", f"--config-file={ROOT / 'pyproject.toml'}", f"--cache-dir={ROOT / '.mypy_cache'}"]
        results = [
            _run("ruff", [python, "-m", "ruff", "check"]),
            _run("ruff format", [python, "-m", "ruff", "format", "--check"]),
            _run("mypy on the extension", [*mypy, "srnf"], Path(folder)),
            _run("mypy on the scripts", [*mypy, "scripts"], MYPYPATH="scripts"),
        ]
    return all(results)


def _pytest(title: str, python: str, arguments: list[str]) -> bool:
    return _run(title, [python, "-m", "pytest", "-q", "-p", "no:cacheprovider", *arguments])


def _default_versions(quick: bool) -> list[str]:
    if quick:
        return ["4.2"]
    return ["4.2", "5.2" if find_python("3.13") else "4.5"]


def _plan_runs(core_python: str, blender_pythons: dict[str, str], quick: bool) -> list[tuple[str, str, list[str]]]:
    """List the title, the Python and the arguments of each run of pytest."""
    # The slow tests run once. They try the mathematics, which does not change with the version.
    first_selection = [_QUICK_TESTS] if quick else []
    later_selection = _QUICK_TESTS if quick else "-m=not slow or every_blender"
    first_version, *later_versions = blender_pythons
    runs = [
        (f"add-on, on Blender {first_version}", blender_pythons[first_version], ["tests/addon", *first_selection]),
        ("core, on the newest numpy and scipy", core_python, ["tests/core", *first_selection]),
    ]
    for version in later_versions:
        runs.append((f"add-on, on Blender {version}", blender_pythons[version], ["tests/addon", later_selection]))
    if "4.2" in blender_pythons and not quick:
        arguments = ["tests/core", *(f"--ignore=tests/core/{name}" for name in _NOT_ON_THE_OLDEST), _QUICK_TESTS]
        runs.append(("core, on the oldest numpy and scipy", blender_pythons["4.2"], arguments))
    return runs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--blender",
        nargs="+",
        choices=list(BLENDERS),
        help="versions to test the add-on on (default: the oldest, and the newest whose Python is installed)",
    )
    parser.add_argument("--quick", action="store_true", help="ruff, mypy and the quick tests, on the oldest Blender")
    options = parser.parse_args()
    versions = options.blender or _default_versions(options.quick)
    with ThreadPoolExecutor(2) as pool, tempfile.TemporaryDirectory() as scratch:
        core_setup = pool.submit(environment, "core", EXTRAS + _TOOLS)
        blender_pythons = {version: blender_environment(version) for version in versions}
        build(this_platform(), Path(scratch))  # fetches the wheels once, before the runs that need them
        node_environment()
        core_python = core_setup.result()
        futures = [pool.submit(_pytest, *run) for run in _plan_runs(core_python, blender_pythons, options.quick)]
        futures.append(pool.submit(_lint, core_python))
        results = [future.result() for future in futures]
    passed = all(results)
    print("Everything passed." if passed else "Something failed; see above.")
    return not passed


if __name__ == "__main__":
    sys.exit(main())
