"""Packages that only some jobs need."""

import sys
from importlib import import_module
from typing import Any

from .errors import SrnfError

_PACKAGES = {"plots": "matplotlib", "shtools": "pyshtools", "dask": '"dask[distributed]"'}


def extra(module: str, name: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        command = f'"{sys.executable}" -m pip install {_PACKAGES[name]}'
        raise SrnfError(f"This needs {module.partition('.')[0]}, of the extra '{name}'. Run: {command}") from error
