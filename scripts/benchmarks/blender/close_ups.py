"""Become between the cast and the guests as imported, seen closely: five frames of the face and of a hand."""

from argparse import Namespace
from typing import Any

import numpy as np

import srnf_core as srnf
from kit import cast, measures
from kit.blender import rendering
from kit.blender.staging import shown
from kit.characters import Array

from ..common import in_blender, show, summary, timed

PAIRS = """woman valid-man, luke cristine, cristine gene, man sintel, valid-woman luke, gene sophia, king cristine,
    godette witch, penguin man, mage pumpkin"""
_FRAMES = 5, 9, 13, 17, 21
_MIDDLE = 13


def joined(pieces: list[Any], frame: int) -> srnf.Mesh:
    points = [shown(piece, frame, world=True) for piece in pieces]
    starts = np.cumsum([0, *map(len, points)])
    triangles = (np.array([triangle.vertices for triangle in piece.data.loop_triangles]) for piece in pieces)
    return srnf.Mesh(
        np.vstack(points), np.vstack([faces + start for faces, start in zip(triangles, starts, strict=False)])
    )


def close_up(bpy: Any, pieces: list[Any], chosen: Array, frames: Any, turn: float = 20) -> list[Array]:
    """The camera follows the `chosen` vertices of the source's pieces."""
    pictures = []
    for frame in frames:
        points = cast.drawn(pieces, min(frame, 24))[chosen]
        rendering.aim(bpy, points, 1.35 * float(np.ptp(points, axis=0).max()), turn)
        bpy.context.scene.camera.data.clip_start = 0.01
        pictures.append(rendering.picture(bpy, frame))
    return pictures


def becoming(bpy: Any, options: Namespace, pair: str, size: int, samples: int) -> tuple[list[Any], list[Any], float]:
    """Returns the source's pieces, their target's Arrivals, and the seconds that the morph took."""
    bpy.ops.wm.read_homefile(use_empty=True)
    source, target = (cast.standing(bpy, options.data, name) for name in pair.split())
    pieces = cast.pieces_of(source)
    names = [f"{piece.name} Arrival" for piece in cast.pieces_of(target)]
    rendering.set_up(bpy, size, samples=samples, sun=True)
    bpy.context.scene.render.use_persistent_data = True
    rendering.only(bpy, pieces)
    seconds = timed(bpy.ops.srnf.morph, source=source.name, target=target.name, become=True)[1]
    return pieces, [bpy.data.objects[name] for name in names], seconds


def _trial(bpy: Any, options: Namespace, pair: str) -> tuple[dict[str, float], list[Array]]:
    pieces, arrivals, seconds = becoming(bpy, options, pair, 160, 12)
    ends = joined(pieces, 1), joined(arrivals, 25)
    middles = [cast.drawn(actor, _MIDDLE) for actor in (pieces, arrivals)]
    rest = ends[0].vertices
    head = (rest[:, 2] > 1.52) & (np.abs(rest[:, 0]) < 0.4)
    hand = rest[:, 0] > rest[:, 0].max() - 0.16
    pictures = close_up(bpy, pieces, head, _FRAMES) + close_up(bpy, pieces, hand, _FRAMES)

    scene = bpy.context.scene
    rendering.aim(bpy, np.vstack(middles))
    scene.render.resolution_percentage = 200
    figures = {"see-through, %": rendering.see_through(rendering.picture(bpy, _MIDDLE)), "seconds": seconds}
    figures["crumple, %"] = max(map(measures.crumple, ends, middles))
    figures["web, %"] = max(
        measures.web(end.vertices, middle, end.faces, 1.8) for end, middle in zip(ends, middles, strict=True)
    )
    if pair in options.stepped:
        scene.render.resolution_percentage = 60
        rendering.aim(bpy, np.vstack([cast.drawn(pieces, frame)[head] for frame in (1, 24)]))
        frames = [rendering.picture(bpy, frame) for frame in range(1, 26)]
        figures["largest step of the head, in means"] = rendering.largest_change(frames)
    show(pair.replace(" ", " to "), ", ".join(f"{name} {value:.2f}" for name, value in figures.items()))
    return figures, pictures


@in_blender
def run(bpy: Any, options: Namespace) -> None:
    pairs = [pair.strip() for pair in PAIRS.split(",")]
    options.stepped = pairs[:3]
    trials, rows = zip(*(_trial(bpy, options, pair) for pair in pairs), strict=True)
    rendering.save_sheet(bpy, options.out / "close-ups.png", list(rows))
    for figure in trials[0]:
        show(figure, summary([trial[figure] for trial in trials if figure in trial]))
