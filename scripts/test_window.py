"""Run the window test in a Blender program, which needs a display."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from build_extension import build, this_platform
from kit.environments import ROOT

_DATA = ["cast/poses.json", "cast/people/king.glb", "cast/people/witch.glb", "cast/dressed/woman.glb", "clips/walk.bvh"]
_DATA += "clips/library.glb", "guests/people/godette.glb", "guests/people/penguin.glb"
_DRIVER = """
import os, runpy, sys, traceback, bpy
script = runpy.run_path("steps.py")["steps"](lambda name: bpy.ops.screen.screenshot(filepath=f"{name}.png"))

def tick():
    try:
        return next(script)
    except StopIteration:
        status = 0
    except Exception:
        traceback.print_exc()
        status = 1
    sys.stdout.flush()
    os._exit(status)

bpy.app.timers.register(tick, first_interval=2, persistent=True)
"""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--blender", default="blender", metavar="PROGRAM", help="the Blender to run (default: on the PATH)"
    )
    parser.add_argument("--runner", metavar="PROGRAM", help="a program that is called as: window ZIP FOLDER steps.py")
    parser.add_argument(
        "--out", type=Path, default=ROOT / "build" / "window", metavar="DIR", help="for the screenshots"
    )
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    shutil.copy(ROOT / "tests" / "window" / "steps.py", options.out)
    shutil.copytree(ROOT / "scripts" / "kit", options.out / "kit", dirs_exist_ok=True)
    for name in _DATA if os.environ.get("SRNF_DATA") else ():
        (options.out / "data" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(Path(os.environ["SRNF_DATA"], name), options.out / "data" / name)
    with tempfile.TemporaryDirectory() as folder:
        archive = build(this_platform(), Path(folder))
        if options.runner:
            return subprocess.run([options.runner, "window", archive, options.out, "steps.py"]).returncode
        if not shutil.which(options.blender):
            sys.exit(f"There is no program '{options.blender}'. Give the path of Blender with --blender.")
        settings = {**os.environ, "BLENDER_USER_RESOURCES": folder}
        subprocess.run(
            [options.blender, "--command", "extension", "install-file", "-r", "user_default", "-e", archive],
            env=settings,
            check=True,
        )
        command = [options.blender, "--enable-event-simulate", "--python-expr", _DRIVER]
        return subprocess.run(command, cwd=options.out, env=settings).returncode


if __name__ == "__main__":
    sys.exit(main())
