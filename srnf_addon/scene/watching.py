"""What is done when the file is edited, saved or opened. An idle extension never looks at the scene."""

from collections.abc import Callable

import bpy

from . import pairs, relations
from .results import records, upgrading


@bpy.app.handlers.persistent
def _after_an_edit(_scene: bpy.types.Scene, depsgraph: bpy.types.Depsgraph) -> None:
    relations.on_depsgraph_update(depsgraph)
    pairs.on_depsgraph_update(depsgraph)


@bpy.app.handlers.persistent
def _clear_caches(*_: object) -> None:
    relations.forget()
    pairs.forget()


@bpy.app.handlers.persistent
def _after_opening(*_: object) -> None:
    upgrading.upgrade()


@bpy.app.handlers.persistent
def _before_saving(*_: object) -> None:
    """Release our pointers, which would otherwise keep a deleted object in the file."""
    relations.forget()
    pairs.release_deleted()
    records.release_deleted()


_HANDLERS: tuple[tuple[str, Callable[..., None]], ...] = (
    ("depsgraph_update_post", _after_an_edit),
    ("save_pre", _before_saving),
    ("load_pre", _clear_caches),
    ("load_post", _clear_caches),
    ("load_post", _after_opening),
    ("undo_post", _clear_caches),
    ("redo_post", _clear_caches),
)


def start() -> None:
    """Add our handlers to Blender's."""
    for event, handler in _HANDLERS:
        getattr(bpy.app.handlers, event).append(handler)


def stop() -> None:
    """Remove our handlers, and clear the caches that they kept up to date."""
    _clear_caches()
    for event, handler in _HANDLERS:
        handlers = getattr(bpy.app.handlers, event)
        if handler in handlers:
            handlers.remove(handler)
