"""Marking the classes that users see."""

from typing import TypeVar

Class = TypeVar("Class", bound=type)

PACKAGE = __name__.rpartition(".support")[0]  # inside Blender it has a longer name


def public(cls: Class) -> Class:
    """Mark a class as public, so that tracebacks and pickles name the package and do not depend on its layout."""
    cls.__module__ = PACKAGE
    return cls
