"""The settings of any Blender data, in a form that tells later whether one was changed."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Container
from functools import cache
from typing import cast

import numpy as np
from bpy.types import ID, NodeSocket, Object, bpy_struct

from . import curves
from .rna import Versioned

# What follows from other settings, what Blender changes by itself, and what an artist changes only to look or to pose.
_PASSING = frozenset(
    """rna_type tag is_runtime_data is_missing use_fake_user use_extra_user mode hide hide_select hide_viewport
    is_active active active_material_index active_shape_key_index show_expanded show_in_front is_override_data_editable
    matrix matrix_basis matrix_local matrix_world dimensions width height is_visible is_expanded is_collapsed use_nodes
    select select_head select_tail influence mute enabled rest_length distance frame_current paint_active_slot
    location_absolute node parent internal_links original execution_time link_limit subsurface_method
    use_backface_culling_lightprobe_volume""".split()
)


def digest(*parts: object) -> str:
    hashed = hashlib.sha1()
    for part in parts:
        hashed.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return hashed.hexdigest()[:16]


@cache
def _fields(kind: Versioned) -> list[tuple[str, str]]:
    fields = (each for each in kind.bl_rna.properties if not (each.is_runtime or each.identifier.startswith("bl_")))
    nested = "POINTER", "COLLECTION"
    return [
        (each.identifier, each.type)
        for each in fields
        if each.identifier not in _PASSING and (each.type in nested or not each.is_readonly)
    ]


class Settings:
    """All values of one setting are hashed together. Another Blender has other settings, so the shared ones count."""

    def __init__(self) -> None:
        self._values: dict[str, list[object]] = defaultdict(list)

    def add(self, struct: bpy_struct, *, skip: Container[str] = (), depth: int = 0) -> "Settings":
        """`depth` is how far to follow what it holds."""
        data, is_socket = curves.animation_of(struct.id_data), isinstance(struct, NodeSocket)
        owner = cast(NodeSocket, struct).identifier if is_socket else type(struct).__name__
        for name, kind in _fields(cast(Versioned, type(struct))):
            if name in skip or (kind in ("POINTER", "COLLECTION") and not depth) or (is_socket and name == "name"):
                continue
            value: Versioned = getattr(struct, name, None)
            if kind == "COLLECTION" or (isinstance(value, bpy_struct) and not isinstance(value, ID)):
                for each in value if kind == "COLLECTION" else [value]:
                    self.add(each, skip=skip, depth=0 if isinstance(each, ID) else depth - 1)
            elif not (data and data.drivers and _is_driven(struct, name)):
                self._values[f"{owner}.{name}"].append(_plain(value))
        return self

    def _digests(self) -> dict[str, str]:
        return {name: digest(values)[:8] for name, values in self._values.items()}

    def stored(self) -> str:
        return json.dumps(self._digests())

    def agrees_with(self, stored: str) -> bool:
        before = json.loads(stored)
        return all(before.get(name, now) == now for name, now in self._digests().items())


def _plain(value: Versioned) -> object:
    if isinstance(value, ID):
        return isinstance(value, Object) or value.name  # the artist may rename an object that it points at
    if isinstance(value, set):
        return sorted(value)
    return value if value is None or isinstance(value, str | int | float) else np.ravel(value).tolist()


def _is_driven(struct: bpy_struct, name: str) -> bool:
    try:
        return curves.driver_of(struct.id_data, struct.path_from_id(name)) is not None
    except (ValueError, AttributeError):
        return False
