"""The public entry to melting one shape into another, and the one place that picks its warp."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..character.character import Character
from ..geometry.procrustes import Similarity
from ..matching.as_drawn import is_plain
from ..matching.coarse.shape import Shape
from ..matching.match import Match
from ..mesh.model import Mesh, checked_points
from ..mesh.prepared import Prepared
from ..morphing.journey import Journey, Stop
from ..morphing.melting.blending import Melt, Molten, Moment, Pair
from ..morphing.melting.letters import into_box, pair_letters
from ..morphing.placement import morph_placement
from ..morphing.sweep import Front, Sweep
from ..support.blas import one_blas_thread
from ..support.limits import check_melt_size
from ..support.progress import stage
from ..support.types import Floats
from .arguments import checked_count
from .correspondence import Correspondence
from .matching import match_for
from .morphing import checked_sweep
from .rigs import Rigs, prepared_pair

__all__ = ["Melting", "Molten", "Standing", "melt", "melt_frames"]

_WARPING = 0.3  # share of the progress bar


class Standing(NamedTuple):
    """One of the two shapes of a melt."""

    mesh: Prepared  # at rest
    frames: Sequence[Floats]  # its (n, 3) vertices on each frame, or once if it stands still
    origin: Floats  # (3,) where it stands

    def on(self, frame: int) -> Floats:
        return checked_points(self.frames[min(frame, len(self.frames) - 1)], self.mesh.label)


class Melting(NamedTuple):
    """How a melt goes."""

    progress: Floats  # (frames,) from 0 to 1, with both ends
    fineness: int
    keep_size: bool = False
    sweep: Sweep | None = None
    axes: Floats = np.eye(3)  # (3, 3) the source's own, as columns
    is_guided: bool = False  # whether the artist has said what belongs to what


@one_blas_thread()
def melt(
    a: Mesh,
    b: Mesh,
    *,
    steps: int = 24,
    fineness: int = 140,
    keep_size: bool = False,
    sweep: ArrayLike | None = None,
    sweep_width: float = 0.3,
    raggedness: float = 0.3,
    correspondence: Correspondence | None = None,
    landmarks: ArrayLike | None = None,
    rigs: Rigs = None,
) -> list[Mesh]:
    """Melt one shape into another, through closed surfaces whose holes close and whose parts split and merge.

    Parameters
    ----------
    a, b : the two meshes, which may be open, layered or in several parts. Letters go to letters in their order.
    steps : the number of frames after the first.
    fineness : the voxels along the side of a square with the shape's area. A frame has about its square in vertices.
    keep_size : whether `b` is scaled to the size of `a`.
    sweep, sweep_width, raggedness : as in `morph`.
    correspondence : a match of the two meshes from `register`. By default, characters are matched now.
    landmarks : (k, 2) vertex numbers of `a` and `b` that must match.
    rigs : a `Rig` or None for each mesh, from which its anatomy is then read.

    Returns
    -------
    The `steps` + 1 meshes. The first is `a`, and the last is `b` where the melt meets it.
    """
    source, target = prepared_pair(a, b, rigs)
    steps = checked_count(steps, "steps")
    fineness = checked_count(fineness, "fineness")
    check_melt_size(source.label, steps, fineness)
    is_guided = correspondence is not None or landmarks is not None
    front = checked_sweep(sweep, sweep_width, raggedness)
    melting = Melting(np.linspace(0, 1, steps + 1), fineness, keep_size, front, is_guided=is_guided)
    place, frames = melt_frames(
        Standing(source, [source.vertices], np.zeros(3)),
        Standing(target, [target.vertices], np.zeros(3)),
        lambda: match_for(source, target, correspondence, landmarks, "auto"),
        melting,
    )
    return [a, *(Mesh(frame.vertices, frame.quads) for frame in frames), Mesh(place(target.vertices), target.faces)]


def melt_frames(
    source: Standing, target: Standing, find_match: Callable[[], Match], melting: Melting
) -> tuple[Similarity, Iterator[Molten]]:
    """Return where the melt meets the target, and its frames between the two ends.

    Characters are warped through their match, which `find_match` gives. Letters and primitives need none.
    """
    meshes = source.mesh, target.mesh
    with stage(0, _WARPING):
        if melting.is_guided or not any(is_plain(Shape(Character.of(mesh))) for mesh in meshes):
            place, moments = _through_the_match(source, target, find_match, melting)
            pairs: list[Pair] = [(np.arange(len(source.mesh.vertices)), np.arange(len(target.mesh.vertices)))]
        else:
            place, moments, pairs = _by_letters(source, target, melting)

    def frames() -> Iterator[Molten]:
        ends = source.on(0), place(target.on(len(moments) - 1))
        with stage(_WARPING, 1):
            yield from Melt(meshes, ends, pairs, melting.fineness).frames(moments[1:-1])

    return place, frames()


def _through_the_match(
    source: Standing, target: Standing, find_match: Callable[[], Match], melting: Melting
) -> tuple[Similarity, list[Moment]]:
    with stage(0, 0.5):
        match = find_match()
    moves = max(len(source.frames), len(target.frames)) > 1
    stop = Stop(target.mesh, match, target.mesh.vertices if moves else target.on(0), target.origin, np.eye(3))
    with stage(0.5, 1):
        start = source.mesh.vertices if moves else source.on(0)
        journey = Journey(source.mesh, start, source.origin, [stop], become=True, keep_size=melting.keep_size)
        if melting.sweep:
            journey.spread(melting.sweep, source.on(0))
        if moves:
            frames = journey.moving_frames(melting.progress, lambda frame: [source.on(frame), target.on(frame)])
        else:
            frames = journey.frames(melting.progress, "polar")
        moments = [
            Moment([[shape.astype(np.float32) for shape in shapes]], _shares(journey.front, time, len(start)))
            for shapes, time in zip(frames, melting.progress, strict=True)
        ]
    return journey.places[0], moments


def _by_letters(source: Standing, target: Standing, melting: Melting) -> tuple[Similarity, list[Moment], list[Pair]]:
    start, axes = source.on(0), melting.axes
    on_target = into_box(start, target.on(0), axes)
    origins = target.origin, source.origin
    place = morph_placement(
        source.mesh.posed(start), on_target, origins, np.eye(3), may_turn=False, keep_size=melting.keep_size
    )
    pairs = pair_letters((source.mesh, target.mesh), (start, target.on(0)), axes)
    front = Front(source.mesh, start, melting.sweep) if melting.sweep else None

    moments = []
    for frame, time in enumerate(melting.progress.tolist()):
        shares = _shares(front, time, len(start))
        shapes = source.on(frame), place(target.on(frame))
        on_the_way: list[Sequence[Floats]] = []
        for rows, other_rows in pairs:
            first, last, share = shapes[0][rows], shapes[1][other_rows], shares[rows].mean()
            ahead, behind = into_box(first, last, axes), into_box(last, first, axes)
            on_the_way.append((first + share * (ahead - first), behind + share * (last - behind)))
        moments.append(Moment(on_the_way, shares))
    return place, moments, pairs


def _shares(front: Front | None, time: float, count: int) -> Floats:
    return front.shares(time) if front else np.broadcast_to(time, count)
