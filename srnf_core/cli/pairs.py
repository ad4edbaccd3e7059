"""srnf morph, transfer, match and wrap."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..api.arguments import checked_count, checked_poses
from ..api.correspondence import Correspondence
from ..api.matching import FITS, load_landmarks, register
from ..api.morphing import geodesic
from ..api.transferring import transfer
from ..io.files import format_of, load, save
from ..mesh.model import Mesh, convert_space, label_of, set_space, space_of, with_vertices
from ..mesh.prepared import Prepared
from ..support.errors import SrnfError
from ..support.limits import check_job_size
from ..support.progress import stage
from ..support.types import Ints
from .output import FORMAT_CHOICES, refuse_overwriting, shape_paths, write_shapes

_LANDMARKS_HELP = "a table of vertex pairs, source then target, counted from 0; or Slicer's points on the source"
_MATCH_SHARE = 0.6  # of the progress bar, in a command that goes on to use the match


def add_commands(commands: Any) -> None:
    """Add `srnf morph`, `srnf transfer`, `srnf match` and `srnf wrap` to argparse's subparsers."""
    _add_morph(commands)
    _add_transfer(commands)
    _add_match(commands)
    _add_wrap(commands)


def _add_morph(commands: Any) -> None:
    about = "the shapes between two meshes, on the first one's vertices"
    parser = commands.add_parser(
        "morph", help=about, description=f"Write {about}.", epilog="example: srnf morph cat.obj lion.obj --out frames"
    )
    parser.add_argument("source", type=Path, help="the mesh at time 0")
    parser.add_argument("target", type=Path, help="the mesh at time 1")
    timing = parser.add_mutually_exclusive_group()
    timing.add_argument(
        "--steps", type=int, default=8, help="even steps from 0 to 1; both ends are written (default 8)"
    )
    timing.add_argument("--times", type=float, nargs="+", metavar="T", help="any times, also outside 0 to 1")
    _add_deformation_options(parser)
    parser.set_defaults(run=_morph)


def _add_transfer(commands: Any) -> None:
    about = "one mesh's poses on another"
    example = "example: srnf transfer cat.obj cat-sit.obj cat-run.obj lion.obj --out poses"
    parser = commands.add_parser("transfer", help=about, description=f"Write {about}.", epilog=example)
    parser.add_argument("source", type=Path, help="the source at rest")
    parser.add_argument("poses", type=Path, nargs="+", metavar="pose", help="the source posed, with the same vertices")
    parser.add_argument("target", type=Path, help="the mesh that takes the poses")
    parser.add_argument("--strength", type=float, default=1.0, help="how much of each pose arrives (default 1)")
    _add_deformation_options(parser)
    parser.add_argument(
        "--align-rest",
        action=BooleanOptionalAction,
        default=True,
        help="first bring the limbs of the two rest poses together (default on)",
    )
    parser.set_defaults(run=_transfer)


def _add_match(commands: Any) -> None:
    about = "a match between two meshes, for --match"
    parser = commands.add_parser(
        "match", help=about, description=f"Save {about}.", epilog="example: srnf match cat.obj lion.obj --out match.npz"
    )
    parser.add_argument("source", type=Path, help="one mesh")
    parser.add_argument("target", type=Path, help="the other")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the match")
    parser.add_argument("--landmarks", type=Path, metavar="FILE", help=_LANDMARKS_HELP)
    parser.add_argument("--mesh", type=Path, metavar="FILE", help="also write the source, laid on the target")
    _add_matching_options(parser)
    parser.set_defaults(run=_match)


def _add_wrap(commands: Any) -> None:
    about = "a clean mesh in the shape of a scan"
    example = "example: srnf wrap head.obj scan.ply --out wrapped.obj"
    parser = commands.add_parser("wrap", help=about, description=f"Write {about}.", epilog=example)
    parser.add_argument("source", type=Path, metavar="template", help="the clean mesh")
    parser.add_argument("target", type=Path, metavar="scan", help="the scan, in any unit and rotation")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the template where the scan stands")
    parser.add_argument("--landmarks", type=Path, metavar="FILE", help=_LANDMARKS_HELP)
    _add_landmark_options(parser)
    parser.set_defaults(run=_wrap)


def _add_deformation_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, required=True, help="a folder, a mesh file, or a .npz with 'vertices' and 'faces'"
    )
    parser.add_argument(
        "--format", choices=FORMAT_CHOICES, default="obj", help="of the files in a folder (default obj)"
    )
    methods = "polar keeps the area of bent limbs; straight and spherical are the paper's (default polar)"
    parser.add_argument("--method", choices=["polar", "straight", "spherical"], default="polar", help=methods)
    match_source = parser.add_mutually_exclusive_group()
    match_source.add_argument("--match", type=Path, metavar="FILE", help="a match saved by 'srnf match'")
    match_source.add_argument("--landmarks", type=Path, metavar="FILE", help=_LANDMARKS_HELP)
    _add_matching_options(parser)


def _add_matching_options(parser: ArgumentParser) -> None:
    about = "all onto all, a piece onto a whole, or as they stand (default auto, which chooses)"
    parser.add_argument("--fit", choices=FITS, default="auto", help=about)
    parser.add_argument("--reflect", action="store_true", help="allow the target to be the source's mirror image")
    _add_landmark_options(parser)


def _add_landmark_options(parser: ArgumentParser) -> None:
    parser.add_argument("--header", choices=["yes", "no"], help="whether the landmarks' first row is a header")
    parser.add_argument("--target-landmarks", type=Path, metavar="FILE", help="Slicer's points on the target")


def _pair_inputs(options: Namespace) -> list[Path | None]:
    return [options.source, options.target, options.landmarks, options.target_landmarks]


def _load_pairs(options: Namespace, source: Mesh, target: Mesh) -> Ints | None:
    if options.target_landmarks and not options.landmarks:
        raise SrnfError("Only the target has landmarks. Give the source's with --landmarks.")
    if not options.landmarks:
        return None
    header = None if options.header is None else options.header == "yes"
    return load_landmarks(
        options.landmarks, header=header, target_path=options.target_landmarks, meshes=(source, target)
    )


def _load_or_find_match(options: Namespace, source: Mesh, target: Mesh) -> Correspondence:
    landmarks = _load_pairs(options, source, target)
    if getattr(options, "match", None):
        return Correspondence.load(options.match, source, target)
    with stage(0, 1 if options.command == "match" else _MATCH_SHARE):
        return register(source, target, landmarks, fit=options.fit, reflect=options.reflect)


def _describe_fit(match: Correspondence) -> str:
    description = f"the fit '{match.fit}'"
    if match.reflected:
        description += ", mirrored"
    return description


def _load_in_source_space(options: Namespace) -> tuple[Mesh, Mesh]:
    """Load both meshes, and bring the target into the source's coordinate system if both name one.

    Results are written as the source, and must reach the target where Slicer shows it.
    """
    source = load(options.source)
    target = load(options.target)
    points = convert_space(target.vertices, space_of(target), space_of(source))
    space = space_of(source) if space_of(source) and space_of(target) else space_of(target)
    return source, set_space(with_vertices(target, points), space)


def _morph(options: Namespace) -> str:
    source, target = _load_in_source_space(options)
    steps = checked_count(options.steps, "--steps", 1, 100_000)
    check_job_size(label_of(source), steps + 1, len(source.vertices))
    times = options.times or np.linspace(0, 1, steps + 1)
    names = [f"morph-{number:03}" for number in range(len(times))]
    paths = shape_paths(options.out, names, options.format)
    refuse_overwriting(paths, [*_pair_inputs(options), options.match])
    match = _load_or_find_match(options, source, target)
    with stage(_MATCH_SHARE, 1):
        frames = geodesic(source, target, times, options.method, correspondence=match, fit=options.fit)
    write_shapes(paths, source, frames)
    return f"Wrote {len(times)} frames to {options.out}, by {_describe_fit(match)}"


def _transfer(options: Namespace) -> str:
    source = load(options.source)
    target = load(options.target)
    poses = [load(path) for path in options.poses]
    names = [f"{options.target.stem}-{path.stem}" for path in options.poses]
    paths = shape_paths(options.out, names, options.format)
    refuse_overwriting(paths, [*_pair_inputs(options), options.match, *options.poses])
    checked_poses(poses, source, target)
    match = _load_or_find_match(options, source, target)
    with stage(_MATCH_SHARE, 1):
        shapes = transfer(
            source,
            poses,
            target,
            options.method,
            correspondence=match,
            strength=options.strength,
            fit=options.fit,
            align_rest=options.align_rest,
        )
    write_shapes(paths, target, shapes)
    return f"Wrote {len(poses)} poses to {options.out}, by {_describe_fit(match)}"


def _match(options: Namespace) -> str:
    refuse_overwriting([options.out, options.mesh], _pair_inputs(options))
    if options.mesh:
        format_of(options.mesh)  # refuses an unknown extension before the long work
    source, target = _load_in_source_space(options)
    match = _load_or_find_match(options, source, target)
    match.save(options.out)
    if options.mesh:
        save(options.mesh, with_vertices(match.source, match.points))
    return f"Wrote {options.out}, by {_describe_fit(match)}, with confidence {match.confidence:.2f}"


def _wrap(options: Namespace) -> str:
    from ..api.wrapping import wrap_onto  # the other commands start sooner without it

    template, scan = _load_in_source_space(options)
    format_of(options.out)
    refuse_overwriting([options.out], _pair_inputs(options))
    is_free = np.zeros(len(template.vertices), bool)
    wrapped = wrap_onto(Prepared(template), scan, _load_pairs(options, template, scan), is_free)
    write_shapes([options.out], template, wrapped.vertices[None])
    mean = wrapped.distances.sum() / max(wrapped.on_the_scan.sum(), 1)
    return (
        f"Wrote {options.out}: {wrapped.on_the_scan.mean():.0%} of it lies on the scan, {mean:.3g} from it on average"
    )
