"""srnf reconstruct."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..geometry.measures import lengths
from ..support.progress import stage
from ..support.storage import write_arrays
from . import plots
from .output import refuse_overwriting


def add_commands(commands: Any) -> None:
    """Add `srnf reconstruct` to argparse's subparsers."""
    about = "a surface recovered from its SRNF alone, starting from a sphere"
    example = "example: srnf reconstruct horse.obj --out horse.npz --picture horse.png"
    parser = commands.add_parser("reconstruct", help=about, description=f"Write {about}.", epilog=example)
    parser.add_argument("mesh", type=Path, help="a genus-0 mesh, or an equiangular grid in a .mat or .npy file")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE.npz", help="arrays 'original', 'recovered' and 'energies'"
    )
    parser.add_argument("--degree", type=int, default=34, help="of the spherical harmonics (default 34)")
    parser.add_argument(
        "--rows", type=int, help="of the grid, which has twice as many columns (default: to suit the degree)"
    )
    parser.add_argument(
        "--levels", type=int, default=4, help="wavelet levels; 1 uses the finest SRNF alone (default 4)"
    )
    parser.add_argument(
        "--picture", type=Path, metavar="FILE.png", help="draw both surfaces and the error (needs the extra 'plots')"
    )
    parser.set_defaults(run=_reconstruct)


def _reconstruct(options: Namespace) -> str:
    from ..api.inverting import invert_srnf
    from ..api.surfaces import grid_faces, load_spherical_surface

    refuse_overwriting([options.out, options.picture], [options.mesh])
    if options.picture:
        plots.check_available()
    with stage(0, 0.5):
        surface = load_spherical_surface(options.mesh, options.degree, options.rows)
    srnf_levels = surface.multiresolution_srnf(options.levels)
    with stage(0.5, 1):
        result = invert_srnf(srnf_levels if options.levels > 1 else srnf_levels[0], degree=options.degree)

    # An SRNF does not see translation.
    original = surface.points
    recovered = result.surface.points
    recovered = recovered + (original - recovered).mean(axis=(0, 1))
    area = np.sum(surface.weights * lengths(srnf_levels[-1]) ** 2)
    errors = lengths(recovered - original) / np.sqrt(area)

    write_arrays(options.out, {"original": original, "recovered": recovered, "energies": result.energies})
    if options.picture:
        plots.plot_recovery(options.picture, grid_faces(len(original)), original, recovered, errors, result.energies)
    state = "converged" if result.converged else "did not converge"
    energy = f"energy {result.energies[0]:.2g} to {result.energy:.2g}"
    return f"Wrote {options.out}: error {errors.mean():.2g} at unit area, {energy}, {state}"
