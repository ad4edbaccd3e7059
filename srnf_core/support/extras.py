"""Packages that only some jobs need."""

from importlib import import_module
from typing import Any

from .errors import SrnfError


def extra(module: str, name: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise SrnfError(
            f'This needs {module.partition(".")[0]}. In the project\'s folder, run: pip install ".[{name}]"'
        ) from error
