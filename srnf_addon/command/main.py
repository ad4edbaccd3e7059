"""The entry point. Each character is done in an empty file of its own, so one that fails does not stop the rest."""

import sys
from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path

import bpy
from bpy.types import Object

from ...srnf_core.support.errors import SrnfError
from ...srnf_core.support.printing import printable
from ...srnf_core.support.progress import listening
from ..scene import curves, relations
from ..scene.characters import Character
from ..scene.objects import key_block, scene
from ..scene.results import records
from ..scene.rna import Declared
from . import files
from .parser import JOBS, arguments_for, build_parser, motion_arguments

_FOR_ENGINES = ".glb", ".fbx"
_handles: list[object] = []


def start() -> None:
    """Offer the command to Blender."""
    _handles.append(bpy.utils.register_cli_command("srnf", main))


def stop() -> None:
    """Withdraw the command."""
    while _handles:
        bpy.utils.unregister_cli_command(_handles.pop())


def main(arguments: Sequence[str]) -> int:
    """Run one job on each of its files, and return 0 if all went well, 1 if not, or 2 for a wrong job or option."""
    try:
        options = build_parser().parse_args(arguments)
    except SystemExit as stopped:
        return int(stopped.code or 0)
    try:
        outputs = _outputs(options)
    except SrnfError as error:
        _say(f"error: {error}")
        return 1

    failed = []
    for number, (path, output) in enumerate(outputs.items(), 1):
        progress = None if options.quiet else _Progress(f"[{number}/{len(outputs)}] {path.name}")
        try:
            with listening(progress):
                skipped = _run(options, path, output)
        except (SrnfError, RuntimeError) as error:  # the second is how an operator's error reaches a script
            _say(f"error: {path}: {_reason(error)}")
            failed.append(path)
            continue
        failed += skipped
        print(printable(f"Wrote {output}"), flush=True)
    if failed and len(outputs) > 1:
        _say(f"error: These files failed: {', '.join(map(str, dict.fromkeys(failed)))}")
    return int(bool(failed))


def _say(text: str) -> None:
    print(printable(f"srnf: {text}"), file=sys.stderr, flush=True)


def _reason(error: Exception) -> str:
    return str(error).strip().removeprefix("Error: ")


class _Progress:
    """A line for each stage of a job, since Blender prints between them."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._last: tuple[int, str] | None = None
        self(0, "Importing")

    def __call__(self, fraction: float, label: str) -> None:
        if (state := (int(4 * fraction), label)) != self._last:
            self._last = state
            _say(f"{self._subject}: {label}, {fraction:.0%}")


def _outputs(options: Namespace) -> dict[Path, Path]:
    """Where each character goes. All that can be wrong with that is refused before any work is done."""
    targets = list(dict.fromkeys(files.listed(options.targets)))
    out: Path = options.out.absolute()
    if not 1 <= options.fps <= 1000:
        raise SrnfError(f"--fps is {options.fps}. Use 1 to 1000.")
    sources = [options.source] if "source" in options else []
    if missing := [path for path in (*sources, *getattr(options, "clips", ())) if not path.exists()]:
        raise SrnfError(f"There is no file '{missing[0]}'. Check its name.")
    if out.suffix.lower() in files.OUTPUTS and not out.is_dir():
        if len(targets) > 1:
            raise SrnfError(f"{len(targets)} characters cannot all go to '{options.out}'. Name a folder after --out.")
        outputs = {targets[0]: out}
    elif out.suffix and not out.is_dir():
        raise SrnfError(f"'{options.out}' cannot be written. End its name in {', '.join(files.OUTPUTS)}.")
    else:
        stems = [path.stem.lower() for path in targets]
        names = [path.stem + path.suffix.replace(".", "-") * (stems.count(path.stem.lower()) > 1) for path in targets]
        outputs = {path: out / f"{name}.{options.format}" for path, name in zip(targets, names, strict=True)}
        if len(set(outputs.values())) < len(outputs):
            raise SrnfError("Two of the characters' files have the same name. Rename one, or run them apart.")
    is_for_an_engine = next(iter(outputs.values())).suffix.lower() in _FOR_ENGINES
    if is_for_an_engine and getattr(options, "melt", False):
        raise SrnfError("A melt has another mesh on each frame, which glTF and FBX cannot hold. Write .abc or .blend.")
    if not is_for_an_engine and getattr(options, "names", "as_is") != "as_is":
        raise SrnfError("--names renames the bones of a .glb or .fbx file. Write one of those, or leave it out.")
    inputs = {path.resolve() for path in files.listed([*sources, *targets, *getattr(options, "clips", ())])}
    if overwritten := [path for path in outputs.values() if path.resolve() in inputs]:
        raise SrnfError(f"'{overwritten[0]}' is one of the inputs. Choose another place for --out.")
    try:
        next(iter(outputs.values())).parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SrnfError(f"'{options.out}' cannot be written: {error.strerror}. Choose another place.") from error
    return outputs


def _run(options: Namespace, path: Path, output: Path) -> list[Path]:
    """Do the job on one character, and write the result. Returns the files of clips that had to be left out."""
    job = JOBS[options.job]
    operators: Declared = bpy.ops.srnf  # type: ignore[attr-defined]
    files.start_afresh(options.fps)
    has_source = job.first_file and options.job != "action"
    source = files.bring_in(options.source) if has_source else None
    result = target = files.bring_in(path)
    if source and options.job == "morph":
        _stand_aside(target, source)

    if job.operator:
        arguments = arguments_for(options, job.operator, job.options) | dict(job.fixed)
        if options.job == "clothes" and "pieces" not in arguments:
            names = ", ".join(f"'{piece.name}'" for piece in Character.of(source).pieces)
            raise SrnfError(f"Name the garments after --pieces. The source has {names}.")
        getattr(operators, job.operator)(target=target.name, **({"source": source.name} if source else {}), **arguments)
    if source and options.job in ("morph", "weights"):
        result = source
        if options.job == "weights":
            target.parent = source
    elif options.job == "wrap":
        wrapped = [obj for obj in scene().objects if records.find(obj, "wrap", added=True)]
        result = next(obj for obj in wrapped if obj.parent not in wrapped)

    clips = files.listed([options.source] if options.job == "action" else getattr(options, "clips", []))
    if clips and Character.of(target).armature is None:
        operators.auto_rig(target=target.name)
    skipped = [clip for clip in clips if not _add_clips(options, clip, target)]
    if clips and skipped == clips:
        raise SrnfError("It got none of the clips.")

    if output.suffix.lower() in _FOR_ENGINES:
        operators.export(target=result.name, filepath=str(output), **arguments_for(options, "export", ("names",)))
    else:
        if source and source != result:
            _hide([source, *source.children_recursive])
        if output.suffix.lower() == ".abc":
            _leave_alone(result)
        files.save_scene(output)
    return skipped


def _stand_aside(target: Object, source: Object) -> None:
    """Two files share an origin, and the target would hide the morph."""
    widths = [piece.dimensions.length for root in (source, target) for piece in Character.of(root).pieces]
    target.location.x += 2 * max(widths, default=0)
    relations.forget()


def _add_clips(options: Namespace, path: Path, target: Object) -> bool:
    """Give the target all the clips of one file, and return whether that worked."""
    objects, actions = set(bpy.data.objects), set(bpy.data.actions)
    try:
        source = files.bring_in(path)
        relations.forget()
        # Other files' actions may fit the same bones, so they are chosen by name.
        of_bones = [action for action in bpy.data.actions if action not in actions and files.moves_bones(action)]
        if not of_bones:
            raise SrnfError("It has no clip of an armature.")
        bpy.ops.srnf.transfer(  # type: ignore[attr-defined]
            source=source.name,
            target=target.name,
            what="ACTION",
            actions=[{"name": action.name} for action in of_bones],
            **motion_arguments(options),
        )
    except (SrnfError, RuntimeError) as error:
        _say(f"error: {path}: {_reason(error)}")
        return False
    finally:
        _hide(set(bpy.data.objects) - objects)
    return True


def _hide(objects: Iterable[Object]) -> None:
    """What only gave something stays in a .blend, out of sight."""
    for obj in objects:
        obj.hide_viewport = obj.hide_render = True


def _leave_alone(result: Object) -> None:
    """Alembic takes the whole scene over its range, so cut both down to the result."""
    relations.forget()
    kept = {result, *relations.relations().under(result)}
    spans = [curves.played_range(block) for obj in kept for block in (obj, key_block(obj)) if block]
    ends = [round(end) for span in spans if span for end in span] or [1]
    scene().frame_start, scene().frame_end = min(ends), max(ends)
    for obj in set(scene().objects) - kept:
        for collection in obj.users_collection:
            collection.objects.unlink(obj)
