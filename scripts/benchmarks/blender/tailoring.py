"""Lined outfits and shoes on strangers, as imported. The pictures show each from both sides, and in a stride."""

from argparse import Namespace
from typing import Any

import numpy as np

import srnf_core as srnf
from kit import cast, measures
from kit.blender import rendering
from kit.blender.staging import paint
from kit.characters import Array
from srnf_core.clothing.obstacles import Obstacle
from srnf_core.mesh.prepared import Prepared
from srnf_core.mesh.shell import find_shell

from ..common import in_blender, show, timed
from .close_ups import joined

_SUIT = "char:jacket char:jacket_buttons char:shirt char:pants"
_BLOUSE = "char:shirt char:buttons char:pants"
# The source, its garments, the target, and the target's pieces that they replace.
CASES = (
    ("luke", _SUIT, "woman", "Dress"),
    ("luke", _SUIT, "man", "Overalls"),
    ("cristine", _BLOUSE, "man", "Overalls"),
    ("man", "Overalls", "luke", ""),
    ("man", "Shoes", "luke", ""),
    ("man", "Shoes", "banana", ""),
    ("luke", "char:shoes char:shoelaces", "woman", "Shoes"),
)


def _forefoot_outside(wearer: srnf.Mesh, shoes: srnf.Mesh) -> float:
    """In percent: the vertices in the front third of the feet that still show."""
    feet = wearer.vertices[:, 2] < 0.04
    front = wearer.vertices[feet, 1].min()
    forefoot = feet & (wearer.vertices[:, 1] < front + np.ptp(wearer.vertices[feet, 1]) / 3)
    low = wearer.faces[(wearer.vertices[wearer.faces, 2] < 0.3).any(axis=1)]
    shell = find_shell(np.vstack([wearer.vertices, shoes.vertices]), np.vstack([low, shoes.faces + len(feet)]))
    return float(100 * shell.shows[: len(feet)][forefoot].mean())


def _trial(bpy: Any, options: Namespace, names: tuple[str, str, str, str]) -> list[Array]:
    bpy.ops.wm.read_homefile(use_empty=True)
    source, target = (cast.standing(bpy, options.data, name) for name in names[::2])
    garments, replaced = ([{"name": name} for name in listed.split()] for listed in names[1::2])
    originals = [bpy.data.objects[garment["name"]] for garment in garments]
    outfit = joined(originals, 1)
    arguments = {"source": source.name, "target": target.name, "pieces": garments, "replaces": replaced}
    seconds = timed(bpy.ops.srnf.transfer, what="CLOTHES", **arguments)[1]
    copies = [bpy.data.objects[f"{piece.name} on {target.name}"] for piece in originals]
    staying = [piece for piece in cast.pieces_of(target) if piece not in copies]
    wearer, fitted = joined(staying, 1), joined(copies, 1)

    piece = np.repeat(np.arange(len(copies)), [len(copy.data.vertices) for copy in copies])
    footing = Obstacle(Prepared(wearer)).footing(fitted.vertices)
    figures = f"crumple {measures.crumple(outfit, fitted.vertices):.2f}%, "
    figures += f"layer cuts {measures.layer_cuts(outfit, fitted.vertices, piece):.1f}%, "
    figures += f"under the skin {100 * np.mean(footing.is_over & (footing.heights < -0.001)):.1f}%, "
    if "shoes" in names[1].lower():
        figures += f"forefoot outside {_forefoot_outside(wearer, fitted):.1f}%, "
    show(f"{names[0]}'s {names[1].split()[0]} on {names[2]}", f"{figures}{seconds:.1f} s")

    for copy in copies:
        if not copy.active_material:
            paint(copy, (0.1, 0.25, 0.7))
    rendering.set_up(bpy, 240, samples=6, sun=True)
    shown = [*staying, *copies]
    pictures = [rendering.strip(bpy, shown, [1], turn)[0] for turn in (15, 195)]
    if names[2] in cast.A_POSED:
        rig = copies[0].find_armature()
        cast.strike(rig, cast.subject_of(rig, copies).bone_moves(cast.poses(options.data)["walk"]))
        rig.data.pose_position = "POSE"
        pictures += rendering.strip(bpy, shown, [1], 60)
    return pictures


@in_blender
def run(bpy: Any, options: Namespace) -> None:
    pictures = [picture for case in CASES for picture in _trial(bpy, options, case)]
    rendering.save_sheet(
        bpy, options.out / "tailoring.png", [pictures[row : row + 6] for row in range(0, len(pictures), 6)]
    )
