"""What is done when the file is edited, saved or opened. An idle extension never looks at the scene."""

from collections.abc import Callable

import bpy

from . import pairs, relations
from .results import records, upgrading
from .rna import Versioned


@bpy.app.handlers.persistent
def _after_an_edit(_scene: bpy.types.Scene, depsgraph: bpy.types.Depsgraph) -> None:
    relations.notice(depsgraph)
    pairs.notice(depsgraph)


@bpy.app.handlers.persistent
def _forget_all(*_: object) -> None:
    relations.forget()
    pairs.forget()


@bpy.app.handlers.persistent
def _after_opening(*_: object) -> None:
    upgrading.upgrade()


@bpy.app.handlers.persistent
def _before_saving(*_: object) -> None:
    """Our pointers would otherwise keep a deleted object in the file."""
    relations.forget()
    pairs.release_deleted()
    records.release_deleted()


def _watchers() -> list[tuple[list[Versioned], Callable[..., None]]]:
    handlers = bpy.app.handlers
    resets = handlers.load_pre, handlers.load_post, handlers.undo_post, handlers.redo_post
    return [
        (handlers.depsgraph_update_post, _after_an_edit),
        (handlers.save_pre, _before_saving),
        *((reset, _forget_all) for reset in resets),
        (handlers.load_post, _after_opening),
    ]


def start() -> None:
    for handlers, watcher in _watchers():
        handlers.append(watcher)


def stop() -> None:
    _forget_all()
    for handlers, watcher in _watchers():
        if watcher in handlers:
            handlers.remove(watcher)
