"""Melt: the source gives way to one closed surface on each frame, and that to the target's Arrival."""

from collections.abc import Generator, Sequence

import numpy as np

from ....srnf_core.support.limits import check_job_size, check_melt_size
from ....srnf_core.support.types import Floats
from ....srnf_core.worker.exchange import Exchange, Shelf
from ....srnf_core.worker.jobs.melt import Melt, Melted, Side
from ...scene import characters
from ...scene.armatures import arrival_rigs, bindings
from ...scene.characters import Character
from ...scene.keys.timing import Timing
from ...scene.looks import arrivals, melts
from ...scene.looks.finishes import Finish
from ...scene.objects import check_local
from ...scene.pairs import Pair
from ...scene.reading import arrays, skinning
from ...scene.reading.figures import Layout, Reading, transformed
from ...scene.reading.frames import preserve_frame, step_through_frames
from ...scene.reading.skeletons import add_skeleton
from ...scene.results.batch import Batch, check_removable
from ...scene.results.listing import results_on
from ..job import JobOperator, Steps, run_in_worker

SLIDER_STEPS = 24


def melt(
    operator: JobOperator,
    exchange: Exchange,
    source: Character,
    target: Character,
    timing: Timing,
    *,
    fineness: int,
    fit: str,
    keep_size: bool,
    moving: bool,
    sweep: tuple[Floats, float, float] | None,
) -> Steps:
    """Melt the source into the target. The `timing` has a step for each frame."""
    _check(source, target)
    check_melt_size(f"'{source.name}'", timing.count, fineness)
    frames = timing.key_frames()
    sides, layouts, moves = [], [], []
    for character, end in ((source, 0), (target, -1)):
        reading = Reading(character, masked=True)
        yield from add_skeleton(character, reading.layout, reading.readers)
        moves.append(bool(moving and timing.frames and skinning.is_moving(character, *timing.frames)))
        shapes = yield from _read_shapes(exchange, reading, frames if moves[-1] or not frames else [frames[end]])
        sides.append(Side(reading.layout.figure, shapes))
        layouts.append(reading.layout)
    pairing = Pair(source, target).pairing((layouts[0], layouts[1]), fit)
    left, _, right = np.linalg.svd(layouts[0].anchor[:3, :3])
    job = Melt(sides[0], sides[1], pairing, timing.progress(), fineness, keep_size, sweep, left @ right)
    melted = yield from run_in_worker(job, source, target)

    source, target = (layout.again() for layout in layouts)
    _check(source, target)
    for found in melted.found:
        operator.store_match(Pair(source, target), found)
    batch = Batch(source.name)
    batch.take_off(results_on(source.root).only("morph"))
    operator.report_batch(batch)
    timing.prepare(source)
    yield from _write(operator, source, target, layouts, melted, timing, target_moves=moves[1])


def _check(source: Character, target: Character) -> None:
    characters.check_apart(source, target)
    for piece in source.pieces:
        check_local(piece)
    check_removable(results_on(source.root).only("morph"))


def _read_shapes(exchange: Exchange, reading: Reading, frames: Sequence[float]) -> Generator[None, None, Shelf]:
    """As it is drawn on these frames, or else now. Its object's own travel is left out, since the melt goes along."""
    shapes, character = exchange.shelf(), reading.character
    check_job_size(f"'{character.name}'", len(frames), len(reading.layout.figure.points))
    with preserve_frame(changes=bool(frames)), reading.watching() as drawn:
        for _ in step_through_frames(frames) if frames else [0]:
            travel = arrays.world_matrix(character.anchor)
            shapes.append(transformed(reading.layout.anchor @ np.linalg.pinv(travel), drawn()))
            yield
    return shapes


def _write(
    operator: JobOperator,
    source: Character,
    target: Character,
    layouts: list[Layout],
    melted: Melted,
    timing: Timing,
    *,
    target_moves: bool,
) -> Steps:
    finishes = [Finish(character, layout) for character, layout in zip((source, target), layouts, strict=True)]
    with preserve_frame(changes=bool(timing.frames)):
        for _ in step_through_frames(timing.key_frames()[-1:]):
            pass
        drawn = arrivals.drawn_meshes(target, layouts[1], subdivided=True, at_rest=target_moves)
        back = np.eye(4) if target_moves else layouts[1].anchor @ np.linalg.pinv(arrays.world_matrix(target.anchor))
    drawn = [piece.as_it_is_drawn(back) for piece in drawn]

    # The easing is in the frames themselves.
    name = f"{source.name} Melts into {target.name}"
    controller = arrivals.start(source, layouts[0], name, timing._replace(easing="LINEAR"), 1)
    half_a_step = 0.5 / timing.count
    copies = arrivals.copy_of(drawn, melted.place, controller, "Arrival")
    if target_moves and (original := target.armature):
        rig, notes = arrival_rigs.copy_of(original, None, melted.place, controller)
        operator.report_warnings(notes)
        for piece, copy in zip(target.pieces, copies, strict=True):
            bindings.tie_alike(copy, rig, piece, original)
        arrivals.put_on(rig, copies, f"{target.name} Arrival Bones")
    for copy in copies:
        arrivals.show_between(copy, controller, 1 - half_a_step, 2)
    for piece in source.pieces:
        arrivals.show_between(piece, controller, -1, half_a_step)
    if melted.frames:
        molten = yield from melts.add(f"{source.name} Melt", melted.frames, finishes, controller)
        arrivals.show_between(molten, controller, half_a_step, 1 - half_a_step)
