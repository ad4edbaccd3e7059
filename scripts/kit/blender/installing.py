"""The built extension, installed into the bpy module with settings of its own."""

import os
import sys
from pathlib import Path
from typing import Any, NoReturn

from build_extension import build, this_platform


def start_blender(folder: Path) -> Any:
    """Import and return the bpy module, with its settings in `folder`. It must not have been imported yet."""
    (folder / "user").mkdir(parents=True, exist_ok=True)
    os.environ["BLENDER_USER_RESOURCES"] = str(folder / "user")
    import bpy

    return bpy


def install_extension(blender: Any, folder: Path) -> None:
    """Build the zip into `folder`, install and register it in the bpy module, and open an empty file."""
    archive = build(this_platform(), folder)
    blender.ops.extensions.package_install_files(filepath=str(archive), repo="user_default", enable_on_install=True)
    blender.ops.wm.read_homefile(use_empty=True)


def blender_with_extension(folder: Path) -> Any:
    """Return the bpy module, which must not have been imported yet, with the extension installed under `folder`."""
    blender = start_blender(folder)
    install_extension(blender, folder)
    return blender


def leave(status: int) -> NoReturn:
    """End the process at once, because bpy can crash or hang on its way out."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)
