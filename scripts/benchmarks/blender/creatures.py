"""Auto Rig on creatures and on the guests, against each one's own rig."""

import warnings
from argparse import Namespace
from typing import Any

import srnf_core as srnf
from kit import cast, measures

from ..common import in_blender, show, summary, timed

_CREATURES = "spider beetle dragon ghost hand fox goat"


def _pose_missed(bpy: Any, options: Namespace, name: str) -> tuple[float, float]:
    bpy.ops.wm.read_homefile(use_empty=True)
    subject = cast.subject_of(cast.bring_in(bpy, options.data, name))
    mesh = srnf.Mesh(subject.points, subject.faces, name=name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        made, seconds = timed(srnf.auto_rig, mesh)
    missed = measures.pose_missed(srnf.Rig(subject.joints, subject.parents, subject.weights), made, mesh)
    show(f"  {name}", f"{missed:.0f}% with {len(made.names)} bones")
    return missed, seconds


@in_blender
def run(bpy: Any, options: Namespace) -> None:
    for title, names in (("creatures", _CREATURES), ("people and mascots among the guests", cast.RIGGED_GUESTS)):
        missed, seconds = zip(*(_pose_missed(bpy, options, name) for name in names.split()), strict=True)
        show(f"pose missed, {title}", f"{summary(missed)}, in {max(seconds):.1f} s at most")
