"""All that touches Blender, and no mathematics."""

import bpy

from .command import main
from .operators import export, job, landmarks, lists, match, results, several, sphere, transfer, wrap
from .operators.morphs import morph
from .operators.rigging import auto_rig
from .operators.transfers import action
from .scene import pairs, watching
from .scene.armatures import bone_pairs
from .ui import bone_list, overlay, panels, settings

_MODULES = (
    pairs,
    bone_pairs,
    settings,
    morph,
    transfer,
    action,
    auto_rig,
    wrap,
    export,
    match,
    landmarks,
    lists,
    results,
    sphere,
    several,
    bone_list,
    panels,
)
_CLASSES = [cls for module in _MODULES for cls in module.CLASSES]


def register() -> None:
    for cls in _CLASSES:
        bpy.utils.register_class(cls)
    settings.attach()
    watching.start()
    overlay.start()
    main.start()


def unregister() -> None:
    job.stop_running_job()
    main.stop()
    overlay.stop()
    watching.stop()
    settings.detach()
    for cls in reversed(_CLASSES):
        bpy.utils.unregister_class(cls)
