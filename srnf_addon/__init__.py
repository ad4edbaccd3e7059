"""All that touches Blender: it reads objects, runs the worker, writes keys and draws panels."""

import bpy

from . import overlay, pairs, panels, settings
from .operators import job, landmarks, lists, match, morph, remove, sphere, statistics, transfer

_MODULES = pairs, settings, morph, transfer, match, landmarks, lists, remove, sphere, statistics, panels
_CLASSES = [cls for module in _MODULES for cls in module.CLASSES]


def register() -> None:
    for cls in _CLASSES:
        bpy.utils.register_class(cls)
    settings.attach()
    pairs.watch_edits()
    overlay.start()


def unregister() -> None:
    job.stop_running_job()
    overlay.stop()
    pairs.unwatch_edits()
    settings.detach()
    for cls in reversed(_CLASSES):
        bpy.utils.unregister_class(cls)
