"""Packages that only some jobs need."""

import sys
from importlib import import_module
from typing import Any

from .errors import SrnfError

_REQUIREMENTS = {"plots": "matplotlib", "shtools": "pyshtools", "dask": '"dask[distributed]"'}


def extra(module: str, name: str) -> Any:
    """Import a module of the extra called `name`, or raise an error with the command that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        command = f'"{sys.executable}" -m pip install {_REQUIREMENTS[name]}'
        raise SrnfError(f"This needs {package}, of the extra '{name}'. Run: {command}") from error
