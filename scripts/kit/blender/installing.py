"""The built extension, installed into the bpy module with settings of its own."""

import os
import sys
from pathlib import Path
from typing import Any, NoReturn

from build_extension import build, this_platform


def blender_with_extension(folder: Path) -> Any:
    """The bpy module, which must not have been imported yet."""
    archive = build(this_platform(), folder)
    (folder / "user").mkdir(exist_ok=True)
    os.environ["BLENDER_USER_RESOURCES"] = str(folder / "user")
    import bpy

    blender: Any = bpy
    blender.ops.extensions.package_install_files(filepath=str(archive), repo="user_default", enable_on_install=True)
    blender.ops.wm.read_homefile(use_empty=True)
    return blender


def leave(status: int) -> NoReturn:
    """bpy can crash or hang on its way out."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)
