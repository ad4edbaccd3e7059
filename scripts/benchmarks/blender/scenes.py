"""What the extension costs in a crowded scene, and on a character of many pieces."""

import importlib
from argparse import Namespace
from types import SimpleNamespace
from typing import Any

import numpy as np

from kit import cast
from kit.blender.staging import add_object, paint
from kit.primitives import ball

from ..common import in_blender, show, timed


class _Layout:
    """Takes a panel's calls, with every fold open. Blender's own share of the drawing needs a window."""

    bl_rna = SimpleNamespace(properties=())

    def __getattr__(self, _name: str) -> Any:
        return lambda *_, **__: _Layout()

    def panel(self, *_: object, **__: object) -> tuple["_Layout", "_Layout"]:
        return _Layout(), _Layout()


def _sidebar(bpy: Any, options: Namespace, count: int) -> None:
    bpy.ops.wm.read_homefile(use_empty=True)
    rigs = [cast.bring_in(bpy, options.data, name) for name in ("king", "witch")]
    bpy.ops.srnf.morph(source=rigs[0].name, target=rigs[1].name, become=True)
    mesh = add_object("Stone", ball(0).vertices, ball(0).faces).data
    for number in range(count):
        bpy.context.scene.collection.objects.link(stone := bpy.data.objects.new(f"Stone {number}", mesh))
    for obj in bpy.context.scene.objects:
        obj.select_set(obj in [cast.pieces_of(rig)[0] for rig in rigs])
    panels, overlay = (
        importlib.import_module(f"bl_ext.user_default.srnf.srnf_addon.ui.{name}") for name in ("panels", "overlay")
    )

    def draw() -> None:
        for panel in panels.CLASSES:
            helpers = {name: getattr(panel, name) for name in vars(panel) if name[0] == "_" and name[1] != "_"}
            panel.draw(SimpleNamespace(layout=_Layout(), **helpers), bpy.context)

    bpy.context.view_layer.update()
    first, drawn, idle = timed(draw)[1], [], []
    for step in range(9):
        stone.location.x = step
        bpy.context.view_layer.update()
        drawn.append(timed(draw)[1])
        idle.append(timed(overlay._draw)[1])
    listing = np.median([timed(list, bpy.data.objects)[1] for _ in range(9)])
    show(
        f"{count} objects: all panels, while one object moves",
        f"{1e3 * np.median(drawn):.1f} ms, and {1e3 * first:.0f} ms after one is added; "
        f"idle {1e3 * np.median(idle):.3f} ms; "
        f"listing the objects {1e3 * listing:.1f} ms",
    )


def _become(bpy: Any, pieces: int) -> list[float]:
    """Two heaps of 200 small balls, each heap in this many objects. The second run replaces the first."""
    bpy.ops.wm.read_homefile(use_empty=True)
    small, random = ball(1), np.random.default_rng(0)
    for name in ("First", "Second"):
        bpy.context.scene.collection.objects.link(root := bpy.data.objects.new(name, None))
        places = np.argwhere(np.ones((4, 5, 10))) * 1.5 + random.normal(0, 0.1, (200, 3))
        for number, own in enumerate(np.split(places, pieces)):
            faces = small.faces + len(small.vertices) * np.arange(len(own))[:, None, None]
            piece = add_object(
                f"{name} {number:03}", (own[:, None] + small.vertices).reshape(-1, 3), faces.reshape(-1, 3)
            )
            piece.parent = root
            piece.data.materials.append(bpy.data.materials.get("First 000 Paint") or paint(piece, (1, 0, 0)))
    return [timed(bpy.ops.srnf.morph, source="First", target="Second", become=True)[1] for _ in range(2)]


@in_blender
def run(bpy: Any, options: Namespace) -> None:
    for count in (100, 10_000):
        _sidebar(bpy, options, count)
    for pieces in (1, 200):
        show(
            f"Become, with 8,400 vertices in {pieces} pieces",
            "{:.1f} s, and {:.1f} s to run it again".format(*_become(bpy, pieces)),
        )
