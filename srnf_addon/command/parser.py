"""The command's jobs and their options. Each option is an operator's own, with its words and its default."""

import argparse
from pathlib import Path
from typing import NamedTuple

import bpy

from ..scene.rna import Declared
from .files import OUTPUTS


class Job(NamedTuple):
    """How a job on files reaches an operator."""

    summary: str
    operator: str  # empty for a job that only exports
    options: tuple[str, ...]
    first_file: str = "SOURCE"  # empty for a job with no source
    other_files: str = "TARGET"
    fixed: tuple[tuple[str, object], ...] = ()  # arguments that the operator always gets


_KEYS = "strength", "align_rest", "fit", "method"
_MOTION = "root_motion", "contacts", "springs", "stiffness", "strength"
_MORPH = (
    "become",
    "melt",
    "fineness",
    "sweep",
    "steps",
    "frame_start",
    "frame_end",
    "easing",
    "keep_size",
    "moving",
    "fit",
)

JOBS = {
    "morph": Job("morph the source into each target", "morph", _MORPH),
    "auto-rig": Job("give bare meshes a skeleton", "auto_rig", ("kind", "influences", "overwrite"), "", "CHARACTER"),
    "action": Job("play the clips of a file or a folder on each target, rigged first if it is bare", "", (), "CLIPS"),
    "rig": Job(
        "fit the source's rig and clips into each target",
        "transfer",
        ("influences", "overwrite", "fit"),
        fixed=(("what", "RIG"), ("all_actions", True)),
    ),
    "keys": Job("put the source's shape keys on each target", "transfer", _KEYS, fixed=(("what", "SHAPE_KEYS"),)),
    "pose": Job("put the source's pose on each target, as a shape key", "transfer", _KEYS, fixed=(("what", "POSE"),)),
    "animation": Job(
        "put the source's motion on each target, as shape keys",
        "transfer",
        (*_KEYS, "frame_start", "frame_end", "frame_step"),
        fixed=(("what", "ANIMATION"),),
    ),
    "clothes": Job(
        "dress each target in some pieces of the source",
        "transfer",
        ("pieces", "replaces", "mask_skin", "ease"),
        fixed=(("what", "CLOTHES"),),
    ),
    "weights": Job(
        "bind garments that fit the source to its rig",
        "transfer",
        ("influences", "overwrite"),
        other_files="GARMENT",
        fixed=(("what", "WEIGHTS"),),
    ),
    "wrap": Job("give a clean mesh each scan's shape and look", "wrap", ("mask", "texture_size"), "TEMPLATE", "SCAN"),
    "export": Job("write characters for an engine", "", (), "", "CHARACTER"),
}
_EXAMPLES = """examples:
  blender -c srnf auto-rig hero.obj --clips clips/ --names godot --out hero.glb
  blender -c srnf morph man.glb wolf.fbx --become --out werewolf.blend
  blender -c srnf action walk.bvh characters/ --format fbx --out walking/

The status is 0 if all went well, 1 if any file failed or was refused, and 2 for a wrong job or option."""


def build_parser() -> argparse.ArgumentParser:
    """Build the parser. An operator's option that is not given is absent from the result."""
    parser = argparse.ArgumentParser(
        prog="blender -c srnf",
        description="Morph, rig, retarget, dress and export characters in glTF, FBX, BVH, OBJ and .blend files.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    commands = parser.add_subparsers(title="jobs", dest="job", required=True, metavar="JOB")
    for name, job in JOBS.items():
        command = commands.add_parser(name, help=job.summary, description=f"{job.summary.capitalize()}.")
        if job.first_file:
            command.add_argument("source", type=Path, metavar=job.first_file)
        command.add_argument("targets", type=Path, nargs="+", metavar=job.other_files, help="files, or folders of them")
        about = f"a file that ends in {', '.join(OUTPUTS)}; for several characters, a folder"
        command.add_argument("--out", type=Path, required=True, help=about)
        formats = [suffix[1:] for suffix in OUTPUTS]
        command.add_argument("--format", choices=formats, default="glb", help="of the files in a folder (default: glb)")
        command.add_argument("--fps", type=int, default=30, help="frames in a second (default: 30)")
        command.add_argument("--quiet", action="store_true", help="show no progress")
        _add_options(command, "export", ("names",))
        if job.operator:
            _add_options(command, job.operator, job.options)
        if name == "auto-rig":
            about = "files or folders whose clips the character gets"
            command.add_argument("--clips", type=Path, nargs="+", default=[], metavar="PATH", help=about)
        if name in ("auto-rig", "action"):
            _add_options(command, "transfer", _MOTION)
    return parser


def _add_options(command: argparse.ArgumentParser, operator: str, names: tuple[str, ...]) -> None:
    properties = getattr(bpy.ops.srnf, operator).get_rna_type().properties  # type: ignore[attr-defined]
    for name in names:
        prop: Declared = properties[name]
        about = prop.description[0].lower() + prop.description[1:].replace("%", "%%")
        arguments: dict[str, Declared] = {"help": about}
        if prop.type == "BOOLEAN":
            arguments = {"action": argparse.BooleanOptionalAction, "help": about + " (default: on)" * prop.default}
        elif prop.type == "COLLECTION":
            arguments |= {"nargs": "+", "metavar": "NAME"}
        elif prop.type == "ENUM":
            choices = [item.identifier.lower() for item in prop.enum_items]
            arguments = {"type": str.lower, "choices": choices, "help": f"{about} (default: {choices[0]})"}
        elif prop.type != "STRING":
            arguments = {"type": _Bounded(prop), "metavar": "N", "help": f"{about} (default: {prop.default:g})"}
        command.add_argument(f"--{name.replace('_', '-')}", default=argparse.SUPPRESS, **arguments)


class _Bounded:
    """Blender would clamp a number that is out of range, and say nothing."""

    def __init__(self, prop: Declared) -> None:
        self._type = int if prop.type == "INT" else float
        self._least, self._most = prop.hard_min, prop.hard_max
        self.__name__ = self._type.__name__

    def __call__(self, text: str) -> float:
        value: float = self._type(text)
        if not self._least <= value <= self._most:
            raise argparse.ArgumentTypeError(f"use a number from {self._least:g} to {self._most:g}")
        return value


def arguments_for(options: argparse.Namespace, operator: str, names: tuple[str, ...]) -> dict[str, object]:
    """Return those of an operator's options that were given, as the operator takes them."""
    properties = getattr(bpy.ops.srnf, operator).get_rna_type().properties  # type: ignore[attr-defined]
    arguments = {name: value for name, value in vars(options).items() if name in names}
    for name, value in arguments.items():
        if properties[name].type == "ENUM":
            identifiers = properties[name].enum_items.keys()
            arguments[name] = next(identifier for identifier in identifiers if identifier.lower() == value)
        elif properties[name].type == "COLLECTION":
            arguments[name] = [{"name": entry} for entry in value]
    return arguments


def motion_arguments(options: argparse.Namespace) -> dict[str, object]:
    """Return the options of Transfer Action that were given."""
    return arguments_for(options, "transfer", _MOTION)
