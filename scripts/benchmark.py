"""Print each figure of docs/benchmarks.md beside its peer or yardstick."""

import argparse
import importlib
import os
import subprocess
import sys
from pathlib import Path

from kit.environments import EXTRAS, ROOT, blender_environment, environment

ON_THE_CAST = "anatomy", "cast_matching", "joints", "faces", "middles", "parts", "stages"
SECTIONS = {
    path.stem: f"benchmarks.{folder}.{path.stem}"
    for folder in ("research", "bodies", "blender")
    for path in sorted((ROOT / "scripts" / "benchmarks" / folder).glob("[!_]*.py"))
}
MODULES = {"cast_arrays": "benchmarks.cast_arrays", **SECTIONS}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("SRNF_DATA"), help="the test meshes (default: SRNF_DATA)"
    )
    parser.add_argument("--research", type=Path, help="a folder with clones of the research repositories")
    parser.add_argument("--networks", type=Path, help="the work folder of train_anatomy.py, to leave each maker out")
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "benchmarks", help="for the pictures")
    parser.add_argument("--here", action="store_true", help="run one section in this Python, and set nothing up")
    options = parser.parse_args()
    if options.data is None or set(options.sections) - set(MODULES):
        parser.error(f"set SRNF_DATA or --data, and choose among {', '.join(SECTIONS)}")
    options.out.mkdir(parents=True, exist_ok=True)
    if options.here:
        importlib.import_module(MODULES[options.sections[0]]).run(options)
        return 0
    failures = 0
    sections = options.sections or SECTIONS
    for section in ["cast_arrays"] * bool(set(sections) & set(ON_THE_CAST)) + list(sections):
        print(f"\n== {section}", flush=True)
        python = (
            blender_environment("4.2", "skeletor==1.8.0")
            if section == "cast_arrays" or ".blender." in MODULES[section]
            else environment(
                "peers", [*EXTRAS, "pyfmaps==1.3.1", "libigl==2.6.3", "meshmonk==0.3.0", "trimesh", "rtree"]
            )
        )
        paths = [
            f"--{name}={path}" for name in ("data", "research", "networks", "out") if (path := getattr(options, name))
        ]
        settings = {**os.environ, "PYTHONPATH": str(ROOT)}
        failures += subprocess.run([python, __file__, section, "--here", *paths], env=settings).returncode != 0
    return failures


if __name__ == "__main__":
    sys.exit(main())
