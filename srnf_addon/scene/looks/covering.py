"""What a garment changes on its wearer: pieces that it replaces, skin that it masks, and bones that it brings.

All three are in the garment's record, so they go to the bin with it and come back with it.
"""

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np
from bpy.types import MaskModifier, Object

from ....srnf_core.support.types import Ints
from ..armatures import fitting
from ..objects import bones_of, deforming_armatures
from ..parenting import holding_children
from ..reading import arrays
from ..reading.figures import run_to_end
from ..relations import relations
from ..results import records
from ..rna import Stored

_REPLACED, _MASKED, _BONES = "replaced", "masked", "bones"


def _rows(garment: Object, key: str) -> list[Stored]:
    record = records.find(garment, "clothes", added=True)
    return list(record.before.get(key, {}).values()) if record else []


def _store(garment: Object, key: str, rows: Sequence[Stored]) -> None:
    if record := records.find(garment, "clothes", added=True):
        record.before[key] = {str(number): row for number, row in enumerate(rows)}
        records.put(garment, record)


def is_editable(obj: Object | None) -> bool:
    """Return whether it is in a scene, and neither it nor its data is linked from another file."""
    if obj is None or obj not in relations().in_a_scene:
        return False
    return not any(block.library or block.override_library for block in (obj, obj.data) if block)


def replaced_by(garment: Object) -> list[Object]:
    """Return the pieces that are hidden for as long as the garment is worn."""
    return [row["piece"] for row in _rows(garment, _REPLACED) if is_editable(row.get("piece"))]


def replace(garments: Sequence[Object], pieces: Sequence[Object]) -> None:
    """Hide some of the wearer's pieces until the last of these garments is removed."""
    rows = [{"piece": piece, "viewport": piece.hide_viewport, "render": piece.hide_render} for piece in pieces]
    for garment in garments:
        _store(garment, _REPLACED, rows)
    for piece in pieces:
        piece.hide_viewport = piece.hide_render = True


def mask(garment: Object, covered: Mapping[Object, Ints]) -> None:
    """Mask these vertices of each of the wearer's pieces."""
    rows = []
    for piece, vertices in covered.items():
        group = piece.vertex_groups.new(name=f"Under {garment.name}")
        group.add(vertices.tolist(), 1, "REPLACE")
        modifier = cast(MaskModifier, piece.modifiers.new(group.name, "MASK"))
        modifier.vertex_group = group.name
        modifier.invert_vertex_group = True
        rows.append({"piece": piece, "modifier": str(modifier.persistent_uid), "count": arrays.vertex_count(piece)})
    _store(garment, _MASKED, rows)


def own_bones(garment: Object) -> list[str]:
    """Return the names of the bones that came with a garment."""
    return [row["name"] for row in _rows(garment, _BONES)]


def record_bones(garment: Object, names: Sequence[str]) -> None:
    """Record that these bones of the wearer's rig came with the garment."""
    _store(garment, _BONES, [{"name": name} for name in names])


def take_off(garments: Sequence[Object]) -> None:
    """Undo what these garments did to their wearer, but for what other garments still need."""
    garments = [garment for garment in garments if records.find(garment, "clothes", added=True)]
    others = [obj for obj in relations().in_a_scene if obj not in garments] if garments else []
    still_replaced = {piece for other in others for piece in replaced_by(other)}
    still_needed = {(rig, name) for other in others for name in own_bones(other) for rig in deforming_armatures(other)}
    for garment in garments:
        for row in _rows(garment, _REPLACED):
            if is_editable(piece := row.get("piece")) and piece not in still_replaced:
                piece.hide_viewport, piece.hide_render = bool(row["viewport"]), bool(row["render"])
        _store(garment, _MASKED, [_unmask(row) for row in _rows(garment, _MASKED)])
    rigs = {garment: rig for garment in garments for rig in filter(is_editable, deforming_armatures(garment)[:1])}
    for garment, rig in rigs.items():
        _store(
            garment, _BONES, [fitting.describe_bone(rig, name) for name in own_bones(garment) if name in bones_of(rig)]
        )
    for garment, rig in rigs.items():
        if leaving := [name for name in own_bones(garment) if (rig, name) not in still_needed]:
            with holding_children(rig):
                fitting.remove_bones(rig, leaving)


def _unmask(row: Stored) -> Stored:
    """Remove one mask, and return its row with the vertices that it had by now."""
    piece = row.get("piece")
    modifiers = piece.modifiers if is_editable(piece) else ()
    modifier = next((modifier for modifier in modifiers if str(modifier.persistent_uid) == row["modifier"]), None)
    if modifier is None or modifier.vertex_group not in piece.vertex_groups:
        return row | {"vertices": []}
    group = piece.vertex_groups[modifier.vertex_group]
    vertices = np.flatnonzero(run_to_end(arrays.group_weights(piece, group.name)))
    piece.modifiers.remove(modifier)
    piece.vertex_groups.remove(group)
    return row | {"vertices": vertices.tolist(), "count": arrays.vertex_count(piece)}


def put_back(garment: Object) -> None:
    """Do again what a garment that has come from the bin had done to its wearer."""
    for piece in replaced_by(garment):
        piece.hide_viewport = piece.hide_render = True
    rows = [row for row in _rows(garment, _MASKED) if is_editable(row.get("piece")) and len(row["vertices"])]
    fitting_rows = (row for row in rows if row["count"] == arrays.vertex_count(row["piece"]))
    mask(garment, {row["piece"]: np.array(row["vertices"]) for row in fitting_rows})
    for rig in filter(is_editable, deforming_armatures(garment)[:1]):
        if missing := [row for row in _rows(garment, _BONES) if "head" in row and row["name"] not in bones_of(rig)]:
            fitting.rebuild_bones(rig, missing)
