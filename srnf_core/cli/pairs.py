"""srnf morph, transfer and match."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..api.arguments import checked_count, checked_poses
from ..api.correspondence import Correspondence
from ..api.matching import FITS, load_landmarks, register
from ..api.morphing import geodesic
from ..api.transferring import transfer
from ..io.files import FORMATS, format_of, load, save
from ..mesh.model import Mesh, convert_space, label_of, set_space, space_of, with_vertices
from ..support.errors import SrnfError
from ..support.limits import check_job_size
from ..support.progress import stage
from .output import protect, shape_paths, write_shapes

_LANDMARKS = "a table of vertex pairs, source then target, counted from 0; or Slicer's points on the source"


def add_commands(commands: Any) -> None:
    about = "the shapes between two meshes, on the first one's vertices"
    parser = commands.add_parser(
        "morph", help=about, description=f"Write {about}.", epilog="example: srnf morph cat.obj lion.obj --out frames"
    )
    parser.add_argument("source", type=Path, help="the mesh at time 0")
    parser.add_argument("target", type=Path, help="the mesh at time 1")
    when = parser.add_mutually_exclusive_group()
    when.add_argument("--steps", type=int, default=8, help="even steps from 0 to 1; both ends are written (default 8)")
    when.add_argument("--times", type=float, nargs="+", metavar="T", help="any times, also outside 0 to 1")
    _add_shared(parser)
    parser.set_defaults(run=_morph)

    about = "one mesh's poses on another"
    example = "example: srnf transfer cat.obj cat-sit.obj cat-run.obj lion.obj --out poses"
    parser = commands.add_parser("transfer", help=about, description=f"Write {about}.", epilog=example)
    parser.add_argument("source", type=Path, help="the source at rest")
    parser.add_argument("poses", type=Path, nargs="+", metavar="pose", help="the source posed, with the same vertices")
    parser.add_argument("target", type=Path, help="the mesh that takes the poses")
    parser.add_argument("--strength", type=float, default=1.0, help="how much of each pose arrives (default 1)")
    _add_shared(parser)
    parser.add_argument(
        "--align-rest",
        action=BooleanOptionalAction,
        default=True,
        help="first bring the limbs of the two rest poses together (default on)",
    )
    parser.set_defaults(run=_transfer)

    about = "a match between two meshes, for --match"
    parser = commands.add_parser(
        "match", help=about, description=f"Save {about}.", epilog="example: srnf match cat.obj lion.obj --out match.npz"
    )
    parser.add_argument("source", type=Path, help="one mesh")
    parser.add_argument("target", type=Path, help="the other")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the match")
    parser.add_argument("--landmarks", type=Path, metavar="FILE", help=_LANDMARKS)
    parser.add_argument("--mesh", type=Path, metavar="FILE", help="also write the source, laid on the target")
    _add_fit(parser)
    parser.set_defaults(run=_match)


def _add_shared(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, required=True, help="a folder, a mesh file, or a .npz with 'vertices' and 'faces'"
    )
    parser.add_argument(
        "--format",
        choices=[suffix[1:] for suffix in FORMATS],
        default="obj",
        help="of the files in a folder (default obj)",
    )
    methods = "polar keeps the area of bent limbs; straight and spherical are the paper's (default polar)"
    parser.add_argument("--method", choices=["polar", "straight", "spherical"], default="polar", help=methods)
    how = parser.add_mutually_exclusive_group()
    how.add_argument("--match", type=Path, metavar="FILE", help="a match saved by 'srnf match'")
    how.add_argument("--landmarks", type=Path, metavar="FILE", help=_LANDMARKS)
    _add_fit(parser)


def _add_fit(parser: ArgumentParser) -> None:
    about = "all onto all, a piece onto a whole, or as they stand (default auto, which chooses)"
    parser.add_argument("--fit", choices=FITS, default="auto", help=about)
    parser.add_argument("--reflect", action="store_true", help="allow the target to be the source's mirror image")
    parser.add_argument("--header", choices=["yes", "no"], help="whether the landmarks' first row is a header")
    parser.add_argument("--target-landmarks", type=Path, metavar="FILE", help="Slicer's points on the target")


def _matched(options: Namespace, source: Mesh, target: Mesh) -> Correspondence:
    if options.target_landmarks and not options.landmarks:
        raise SrnfError("Only the target has landmarks. Give the source's with --landmarks.")
    if getattr(options, "match", None):
        return Correspondence.load(options.match, source, target)
    landmarks = options.landmarks and load_landmarks(
        options.landmarks,
        header=options.header and options.header == "yes",
        target_path=options.target_landmarks,
        meshes=(source, target),
    )
    with stage(0, 1 if options.command == "match" else 0.6):
        return register(source, target, landmarks, fit=options.fit, reflect=options.reflect)


def _how(match: Correspondence) -> str:
    return f"the fit '{match.fit}'" + ", mirrored" * match.reflected


def _in_one_space(options: Namespace) -> tuple[Mesh, Mesh]:
    """For results that are written as the source, and must reach the target where Slicer shows it."""
    source, target = load(options.source), load(options.target)
    points = convert_space(target.vertices, space_of(target), space_of(source))
    return source, set_space(with_vertices(target, points), space_of(target) and (space_of(source) or space_of(target)))


def _morph(options: Namespace) -> str:
    source, target = _in_one_space(options)
    check_job_size(label_of(source), checked_count(options.steps, "--steps", 1, 100_000) + 1, len(source.vertices))
    times = options.times or np.linspace(0, 1, options.steps + 1)
    paths = shape_paths(options.out, [f"morph-{number:03}" for number in range(len(times))], options.format)
    protect(paths, [options.source, options.target, options.landmarks, options.target_landmarks, options.match])
    match = _matched(options, source, target)
    with stage(0.6, 1):
        write_shapes(
            paths, source, geodesic(source, target, times, options.method, correspondence=match, fit=options.fit)
        )
    return f"Wrote {len(times)} frames to {options.out}, by {_how(match)}"


def _transfer(options: Namespace) -> str:
    source, target, poses = load(options.source), load(options.target), [load(path) for path in options.poses]
    paths = shape_paths(options.out, [f"{options.target.stem}-{path.stem}" for path in options.poses], options.format)
    protect(
        paths,
        [options.source, options.target, options.landmarks, options.target_landmarks, options.match, *options.poses],
    )
    checked_poses(poses, source, target)
    match, chosen = (
        _matched(options, source, target),
        {name: getattr(options, name) for name in ("strength", "fit", "align_rest")},
    )
    with stage(0.6, 1):
        shapes = transfer(source, poses, target, options.method, correspondence=match, **chosen)
    write_shapes(paths, target, shapes)
    return f"Wrote {len(poses)} poses to {options.out}, by {_how(match)}"


def _match(options: Namespace) -> str:
    protect([options.out, options.mesh], [options.source, options.target, options.landmarks, options.target_landmarks])
    if options.mesh:
        format_of(options.mesh)
    match = _matched(options, *_in_one_space(options))
    match.save(options.out)
    if options.mesh:
        save(options.mesh, with_vertices(match.source, match.points))
    return f"Wrote {options.out}, by {_how(match)}, with confidence {match.confidence:.2f}"
