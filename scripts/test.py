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
from kit.environments import BLENDERS, EXTRAS, ROOT, blender_environment, environment, find_python

_TOOLS = ["pytest", "ruff==0.17.8", "mypy==2.5.0", "fake-bpy-module-4.2"]
_TIME_LIMIT = 1100


def _run(title: str, command: list[str], folder: Path = ROOT, **variables: str) -> bool:
    settings = {**os.environ, "OPENBLAS_NUM_THREADS": "1", **variables}
    try:
        result = subprocess.run(
            command, cwd=folder, env=settings, capture_output=True, text=True, errors="replace", timeout=_TIME_LIMIT
        )
    except subprocess.TimeoutExpired:
        print(f"--- {title}: no end after {_TIME_LIMIT} s", flush=True)
        return False
    print(f"--- {title}\n{result.stderr[-5000:] if result.returncode else ''}{result.stdout.strip()}", flush=True)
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


def _pytest(title: str, python: str, *arguments: str) -> bool:
    return _run(title, [python, "-m", "pytest", "-q", "-p", "no:cacheprovider", *arguments])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    about = "versions to test the add-on on (default: the oldest, and the newest whose Python is installed)"
    parser.add_argument("--blender", nargs="+", choices=list(BLENDERS), help=about)
    parser.add_argument("--quick", action="store_true", help="ruff, mypy and the quick tests, on the oldest Blender")
    options, quick = parser.parse_args(), "-m=not slow"
    versions = options.blender or ["4.2", *["5.2" if find_python("3.13") else "4.5"] * (not options.quick)]
    with ThreadPoolExecutor(2) as pool, tempfile.TemporaryDirectory() as scratch:
        pending = pool.submit(environment, "core", EXTRAS + _TOOLS)
        blenders = {version: blender_environment(version) for version in versions}
        build(this_platform(), Path(scratch))  # fetches the wheels once, before the runs that need them
        core, first = pending.result(), [quick] * options.quick
        # The slow tests run once. They try the mathematics, which does not change with the version.
        runs = [(f"add-on, on Blender {versions[0]}", blenders[versions[0]], "tests/addon", *first)]
        runs += [("core, on the newest numpy and scipy", core, "tests/core", *first)]
        later = quick if options.quick else "-m=not slow or every_blender"
        runs += [(f"add-on, on Blender {version}", blenders[version], "tests/addon", later) for version in versions[1:]]
        if "4.2" in blenders and not options.quick:
            runs += [
                (
                    "core, on the oldest numpy and scipy",
                    blenders["4.2"],
                    "tests/core",
                    "--ignore=tests/core/extras",
                    quick,
                )
            ]
        results = [*(pool.submit(_pytest, *run) for run in runs), pool.submit(_lint, core)]
        passed = all([result.result() for result in results])  # noqa: C419
    print("Everything passed." if passed else "Something failed; see above.")
    return not passed


if __name__ == "__main__":
    sys.exit(main())
