"""Train the networks that read a body and a face, and more without each group of makers, for the benchmarks.

Each stage keeps its result in the work folder, and is skipped if that is there. docs/anatomy.md describes them.
"""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

from kit.environments import ROOT, blender_environment, environment


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clones", type=Path, required=True, help="a folder with clones of the three repositories")
    parser.add_argument("--data", type=Path, default=os.environ.get("SRNF_DATA"), help="default: SRNF_DATA")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "anatomy", help="for examples and networks")
    parser.add_argument("--ship", action="store_true", help="replace the product's networks with the result")
    parser.add_argument("--here", choices=("import", "train"), help="run this half in this Python")
    options = parser.parse_args()
    if options.data is None:
        parser.error("set SRNF_DATA or --data")
    if options.here:
        from training import sources

        characters = list(sources.sources(options.data, options.clones))
        if missing := [each.path for each in characters if not each.path.is_file()]:
            parser.error(f"{missing[0]} is missing; docs/anatomy.md lists the repositories to clone")
        if options.here == "import":
            from benchmarks import cast_arrays

            sources.store_all(characters, options.work)
            cast_arrays.run(argparse.Namespace(data=options.data, out=options.work))
        else:
            from training.faces.stages import train_faces
            from training.stages import train_all

            train_all(characters, options.work)
            train_faces(options.data, options.work)
        return 0
    paths = [f"--{name}={getattr(options, name)}" for name in ("clones", "data", "work")]
    settings = {**os.environ, "PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    for half, python in (
        ("import", blender_environment("4.2")),
        ("train", environment("training", ["numpy", "scipy", "torch==2.13.0"])),
    ):
        if code := subprocess.run([python, __file__, f"--here={half}", *paths], env=settings).returncode:
            return code
    if options.ship:
        shutil.copy(options.work / "without-nobody.npz", ROOT / "srnf_core" / "character" / "learned" / "anatomy.npz")
        shutil.copy(options.work / "face-without-nobody.npz", ROOT / "srnf_core" / "character" / "face" / "face.npz")
    return 0


if __name__ == "__main__":
    sys.exit(main())
