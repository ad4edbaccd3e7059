"""Whose a data-block is. It is ours only while it is as we left it, so each gets a seal: a digest of all that it holds.

A copy has another name, and so is the artist's. Selecting, hiding and posing change nothing that counts.
"""

from collections.abc import Iterable, Iterator
from typing import cast

import bpy
import numpy as np
from bpy.types import ID, Action, Armature, FCurve, Material, Mesh, Object

from ...srnf_core.support.types import Floats
from . import curves
from .objects import check_version, custom
from .reading import arrays
from .settings import Settings, digest

SEAL, FORMAT_VERSION = "srnf_seal", 1
_POSE = "location", "rotation_quaternion", "rotation_euler", "rotation_axis_angle", "scale"
_BONE_SIZES = "head_radius", "tail_radius", "envelope_distance"  # Edit Mode works these out anew
_ATTRIBUTE_FIELDS = "value", "vector", "color"
_BEZIER = 2  # the number of that interpolation


def seal(*blocks: ID) -> None:
    for block in blocks:
        block[SEAL] = {
            "version": FORMAT_VERSION,
            "contents": digest(*_contents(block)),
            "settings": _settings(block).stored(),
            "bones": _bones(block).tolist(),
        }


def is_intact(block: ID) -> bool:
    """Whether we made it, and it is as we left it."""
    record = None if block.library else custom(block).get(SEAL)
    if record is None:
        return False
    check_version(record, FORMAT_VERSION, block.name)
    if record["contents"] != digest(*_contents(block)) or not _settings(block).agrees_with(record["settings"]):
        return False
    # A visit to Edit Mode rounds the bones.
    bones = _bones(block)
    return bool(np.allclose(record["bones"], bones, rtol=0, atol=2e-5 * np.abs(bones).max(initial=0)))


def real_users(block: ID) -> int:
    return block.users - block.use_fake_user


def discard_unused(blocks: Iterable[ID]) -> None:
    if unused := [block for block in set(blocks) if not real_users(block)]:
        bpy.data.batch_remove(unused)


def used_by_others(objects: Iterable[Object], within: Iterable[Object] = ()) -> set[Object]:
    """Those that a child, a modifier, a constraint or a driver of something else depends on, outside `within`."""

    def counts(user: ID, obj: ID) -> bool:
        holds = isinstance(user, bpy.types.Scene | bpy.types.Collection | bpy.types.WindowManager | bpy.types.Screen)
        return not holds and user not in (*within, obj, cast(Object, obj).data) and user.users > 0

    users = bpy.data.user_map(subset=list(objects))  # type: ignore[call-arg]
    return {cast(Object, obj) for obj, own in users.items() if any(counts(user, obj) for user in own)}


def kept(kind: str, name: str) -> str:
    return f"The {kind} '{name}' was edited, renamed or duplicated, so it is yours and is kept"


def of_curve(curve: FCurve) -> str:
    """Its shape and its driver, whatever it moves and whatever that reads."""
    points, driver = curve.keyframe_points, curve.driver
    kinds = arrays.column(points, "interpolation", np.int32)
    names = ("co", "handle_left", "handle_right") if (kinds == _BEZIER).any() else ("co",)
    return digest(
        kinds,
        *(arrays.column(points, name, np.float32, 2) for name in names),
        (curve.mute, curve.extrapolation, len(curve.sampled_points)),
        curves.summary_of_modifiers(curve),
        driver and (driver.type, driver.expression, len(driver.variables)),
    )


def _drivers(block: ID | None) -> list[object]:
    data = curves.animation_of(block) if block else None
    return [(curve.data_path, of_curve(curve)) for curve in data.drivers] if data else []


def _contents(block: ID) -> Iterator[object]:
    yield block.name, _drivers(block), sorted(name for name in custom(block).keys() if _is_own_property(block, name))  # noqa: SIM118
    if isinstance(block, Action):
        held = (curve for slot in getattr(block, "slots", [None]) for curve in curves.curves_in(block, slot) or ())
        yield sorted((curve.data_path, curve.array_index, of_curve(curve)) for curve in held)
        yield len(block.pose_markers), block.use_frame_range, block.asset_data is None
    elif isinstance(block, Material):
        tree = block.node_tree
        yield _drivers(tree), [(node.name, node.bl_idname) for node in tree.nodes]
        yield [
            (link.from_node.name, link.from_socket.identifier, link.to_node.name, link.to_socket.identifier)
            for link in tree.links
        ]
    elif isinstance(block, Object):
        yield block.parent is None, block.vertex_groups.keys(), len(block.material_slots)
        yield [each.type for each in (*block.modifiers, *block.constraints)]
        if isinstance(block.data, Mesh):
            yield from _of_mesh(block.data)
        elif isinstance(block.data, Armature):
            yield from _of_rig(block, block.data)


def _is_own_property(block: ID, name: str) -> bool:
    return not name.startswith("srnf_") and name not in block.bl_rna.properties


def _of_mesh(mesh: Mesh) -> Iterator[object]:
    yield from (mesh.name, arrays.column(mesh.loops, "vertex_index", np.int32), _drivers(mesh.shape_keys))
    for attribute in sorted(mesh.attributes, key=lambda each: each.name):
        data = attribute.data  # type: ignore[attr-defined]
        if attribute.name[0] != "." and len(data) and attribute.data_type != "STRING":
            field = next(name for name in _ATTRIBUTE_FIELDS if hasattr(data[0], name))
            sample = np.asarray(getattr(data[0], field))
            values = arrays.column(
                data, field, {"f": np.float32, "b": bool}.get(sample.dtype.kind, np.int32), sample.size
            )
            # Edit Mode drops a layer that holds only zeros, and a stray one changes nothing.
            yield from (attribute.name, values) if values.any() else ()
    for key in mesh.shape_keys.key_blocks if mesh.shape_keys else ():
        yield from (key.name, key.vertex_group, arrays.key_points(key))


def _of_rig(rig: Object, data: Armature) -> Iterator[object]:
    yield data.name, _drivers(data), [(each.name, each.bones.keys()) for each in data.collections_all]
    for bone in rig.pose.bones:
        yield bone.name, bone.parent and bone.parent.name, bone.custom_shape is None, sorted(bone.keys())
        yield [each.type for each in bone.constraints]


def _settings(block: ID) -> Settings:
    found = Settings()
    if isinstance(block, Material):
        found.add(block)
        for node in block.node_tree.nodes:
            found.add(node, skip=("location",), depth=4)
    elif isinstance(block, Object):
        found.add(block)
        for bone in block.pose.bones if block.pose else ():
            found.add(bone, skip=_POSE)
            found.add(bone.bone, skip=_BONE_SIZES)
        on_bones = (each for bone in (block.pose.bones if block.pose else ()) for each in bone.constraints)
        for each in (*block.modifiers, *block.constraints, *on_bones):
            found.add(each, depth=2)
    return found


def _bones(block: ID) -> Floats:
    if not (isinstance(block, Object) and isinstance(block.data, Armature)):
        return np.zeros(0)
    bones = block.data.bones
    ends = [arrays.column(bones, name, np.float32, 3) for name in ("head_local", "tail_local")]
    across = (
        arrays.column(bones, "matrix_local", np.float32, 16)[:, :3] * np.linalg.norm(ends[1] - ends[0], axis=1)[:, None]
    )
    return np.concatenate([*ends, across]).ravel().astype(float)
