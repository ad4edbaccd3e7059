"""What binds a piece to a rig: its vertex groups, one Armature modifier, and the rig as its parent."""

from collections.abc import Collection, Generator, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from bpy.types import ArmatureModifier, Object, VertexGroup

from ....srnf_core.mesh.skeleton import SkinWeights
from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.types import Floats, Ints
from .. import curves
from ..characters import Character
from ..objects import bones_of, check_editable, deforming_armatures, mesh_of, modifier_for
from ..parenting import keep_space, parent_space, parenting_of, reparent, set_parenting
from ..reading import arrays
from ..reading.figures import carrying_bone, run_to_end
from ..relations import forget, relations
from ..results import records, usage
from ..results.bin import is_binned
from ..results.records import Record, Share
from ..rna import Stored

_LEVELS = 512  # Blender takes one weight a call, so vertices with the same rounded weight go together
_MASK = "Rig Mask"


class ModifierSettings(NamedTuple):
    """The settings of a new Armature modifier."""

    preserve_volume: bool = False
    mask: Floats | None = None  # how far the rig moves each vertex


def our_rig(character: Character) -> Object | None:
    """The armature that a job made for this character. One that it only borrows from its wearer is none."""
    rig = character.armature
    if rig is None or not records.added_as(rig, "rig"):
        return None
    bound = (records.find(piece, "rig") for piece in character.pieces if rig in deforming_armatures(piece))
    return rig if any(record and not record.before.get("borrowed") for record in bound) else None


def helpers_of(rig: Object) -> list[Object]:
    """The empties that were copied for its constraints."""
    forget()
    return [obj for obj in relations().under(rig) if obj.type == "EMPTY" and records.added_as(obj, "rig")]


def rigs_of(piece: Object) -> list[Object]:
    carrier = carrying_bone(piece)
    return deforming_armatures(piece) + ([carrier[0]] if carrier else [])


def check_riggable(target: Character, *, overwrite: bool) -> None:
    for piece in target.pieces:
        check_editable(piece, "weights")
        is_own = any(not records.added_as(rig, "rig") for rig in rigs_of(piece)) and not records.find(piece, "rig")
        if is_own and not overwrite:
            raise SrnfError(
                f"'{piece.name}' has a rig of its own. Use Action to animate that rig, "
                "or turn on Overwrite to send it to the bin."
            )


def modifiers_of(piece: Object, record: Record | None = None) -> list[ArmatureModifier]:
    """Its Armature modifiers, or those of them that a record lists."""
    found = [modifier for modifier in piece.modifiers if isinstance(modifier, ArmatureModifier)]
    return [modifier for modifier in found if record is None or str(modifier.persistent_uid) in record.modifiers]


def as_it_is(share: Share[Object]) -> Share[Object]:
    """The share with the groups that its modifiers read now. The artist may have renamed or added bones."""
    rigs = filter(None, (modifier.object for modifier in modifiers_of(share.block, share.record)))
    names = {*share.record.groups, *(bone.name for rig in rigs for bone in bones_of(rig))}
    groups = [group.name for group in share.block.vertex_groups if group.name in names]
    return Share(share.block, replace(share.record, groups=groups))


def binding_of(piece: Object, rig: Object) -> Share[Object]:
    """All that stands in the way of this rig: any Armature modifier, its groups, and groups named as these bones."""
    record = records.find(piece, "rig") or Record("own_rig")
    record.modifiers = [str(modifier.persistent_uid) for modifier in modifiers_of(piece)]
    record.groups += [bone.name for armature in (rig, *deforming_armatures(piece)) for bone in bones_of(armature)]
    return as_it_is(Share(piece, record))


def is_bound(share: Share[Object]) -> bool:
    return bool(share.record.groups or share.record.modifiers or rigs_of(share.block))


def unbind(piece: Object, record: Record) -> dict[str, str]:
    """Remove the record's modifiers and groups. Returns the groups that stay, each with what uses it."""
    for modifier in modifiers_of(piece, record):
        piece.modifiers.remove(modifier)
    forget()
    return _remove_groups(piece, record.groups)


def _remove_groups(piece: Object, names: list[str]) -> dict[str, str]:
    staying = {name: user for name, user, _ in usage.group_users(piece) if name in names}
    for name in names:
        if name not in staying and name in piece.vertex_groups:
            piece.vertex_groups.remove(piece.vertex_groups[name])
    return staying


def way_back(piece: Object, rig: Object | None) -> Stored:
    """What the piece hangs on before it is hung on the rig."""
    before = parenting_of(piece) | {"had_parent": piece.parent is not None}
    # The rig's own parent needs no pointer, which would keep it in the file when the artist deletes it.
    return before if piece.parent in (None, rig and rig.parent) else before | {"parent": piece.parent}


def attach(piece: Object, rig: Object, space: Floats) -> None:
    """Hang the piece on the rig, in the (4, 4) `space` that it has now, and record what it hung on."""
    record = records.find(piece, "rig") or Record("rig", before=way_back(piece, rig))
    if rig not in deforming_armatures(piece):
        record.groups = []
    records.put(piece, record)
    if piece.parent != rig or piece.parent_type != "OBJECT":
        reparent(piece, rig, space)


def detach(piece: Object, record: Record, returned: Collection[Object]) -> None:
    """Undo `attach`. A garment of ours stays on the rig until its wearer has left.

    The `returned` rigs have come from the bin to where the piece is. To any other rig of its own, the piece goes back.
    """
    records.drop(piece, record)
    rig, parent = piece.parent, record.before.get("parent")
    if resting := record.before.get("resting"):
        resting.data.pose_position = "POSE"
    if rig is None or rig.type != "ARMATURE":
        return
    if parent and is_binned(parent):
        parent = None  # the piece is a duplicate, and that rig belongs to the first
    if parent and parent.type == "ARMATURE":
        space = parent_space(piece)
        set_parenting(piece, parent, record.before)
        if parent in returned:
            keep_space(piece, space)
    elif not records.added_as(piece, "clothes"):
        reparent(piece, parent or (rig.parent if record.before["had_parent"] else None))


def _paint(piece: Object, name: str, vertices: Ints, weights: Floats) -> VertexGroup:
    """Set all weights of a group, and make it if there is none."""
    group = piece.vertex_groups.get(name) or piece.vertex_groups.new(name=name)
    group.remove(range(arrays.vertex_count(piece)))
    order = np.argsort(weights, kind="stable")
    values, starts = np.unique(weights[order], return_index=True)
    for value, members in zip(values.tolist(), np.split(vertices[order], starts[1:]), strict=False):
        group.add(members.tolist(), value, "REPLACE")
    return group


def _levels(piece: Object, skin: SkinWeights, locked: list[int], names: Sequence[str]) -> Ints:
    """The (n, k) weights in whole steps. With those of the `locked` bones, which stay, they sum to 1 at each vertex."""
    weights = np.where(np.isin(skin.bones, locked), 0, skin.weights)
    free = np.ones(len(weights))
    for bone in locked:
        free -= run_to_end(arrays.group_weights(piece, names[bone]))
    totals = np.rint(np.maximum(free, 0) * _LEVELS * weights.any(axis=1))
    levels = np.rint(weights * (totals / np.maximum(weights.sum(axis=1), 1e-12))[:, None])
    levels[np.arange(len(levels)), weights.argmax(axis=1)] += totals - levels.sum(axis=1)
    return levels.astype(int)


def tie(
    piece: Object, rig: Object, names: Sequence[str], skin: SkinWeights, settings: ModifierSettings | None = None
) -> Generator[None, None, list[str]]:
    """Write the weights and the modifier. Locked groups, and a modifier that is there, stay. Returns the groups.

    `names` are those of the bones that the weights are numbered by.
    """
    settings, groups = settings or ModifierSettings(), piece.vertex_groups
    locked = [bone for bone, name in enumerate(names) if name in groups and groups[name].lock_weight]
    levels, active = _levels(piece, skin, locked, names), groups.active_index
    painted = [names[bone] for bone in locked]
    for bone, name in enumerate(names):
        vertices, rank = np.nonzero((skin.bones == bone) & (levels > 0))
        if bone not in locked and (len(vertices) or name in groups):
            painted.append(_paint(piece, name, vertices, levels[vertices, rank] / _LEVELS).name)
            yield
    modifier = modifier_for(piece, rig) or _new_modifier(piece, rig, settings.preserve_volume)
    if settings.mask is not None:
        mask = np.rint(settings.mask * _LEVELS) / _LEVELS
        modifier.vertex_group = _paint(piece, _MASK, np.arange(len(mask)), mask).name
    groups.active_index = max(active, 0)
    mesh_of(piece).update()
    return painted + ([_MASK] if modifier.vertex_group == _MASK else [])


def _new_modifier(piece: Object, rig: Object | None, preserve_volume: bool, index: int = 0) -> ArmatureModifier:
    modifier = cast(ArmatureModifier, piece.modifiers.new("Armature", "ARMATURE"))
    modifier.object, modifier.use_deform_preserve_volume = rig, preserve_volume
    piece.modifiers.move(len(piece.modifiers) - 1, min(index, len(piece.modifiers) - 1))
    forget()
    return modifier


def bind(
    piece: Object, rig: Object, names: Sequence[str], skin: SkinWeights, settings: ModifierSettings, *, borrowed: bool
) -> Generator[None, None, None]:
    """Give weights to a piece that `attach` has hung on the rig. A `borrowed` rig is its wearer's."""
    record = cast(Record, records.find(piece, "rig"))
    if rig not in deforming_armatures(piece):
        _rename_groups_in_use(piece, bones_of(rig).keys())
    for modifier in modifiers_of(piece):
        if modifier != modifier_for(piece, rig):
            piece.modifiers.remove(modifier)
    groups = yield from tie(piece, rig, names, skin, settings)
    _remove_groups(piece, [name for name in record.groups if name not in groups])
    record.before["borrowed"] = borrowed
    records.put(piece, replace(record, groups=groups, modifiers=[str(modifier_for(piece, rig).persistent_uid)]))


def _rename_groups_in_use(piece: Object, names: list[str]) -> None:
    """A group that limits a modifier or a key keeps its weights, and leaves its name to the bone."""
    renamed: dict[str, str] = {}
    for name, _, point_at in list(usage.group_users(piece)):
        if name in names and name in piece.vertex_groups:
            group = piece.vertex_groups[name]
            group.name = f"Own {name}"
            renamed[name] = group.name
        if name in renamed:
            point_at(renamed[name])


def copy_binding(copy: Object, piece: Object, stored: Record) -> list[str]:
    """Give the piece the groups and modifiers that its copy in the bin has. Returns the new modifiers' numbers."""
    rows = run_to_end(arrays.read_vertex_weights(mesh_of(copy)))
    for name in as_it_is(Share(copy, stored)).record.groups:
        group = copy.vertex_groups[name]
        members = rows[rows[:, 1] == group.index]
        _paint(piece, group.name, members[:, 0].astype(int), members[:, 2]).lock_weight = group.lock_weight
    made = []
    for original in modifiers_of(copy, stored):
        modifier = _new_modifier(piece, None, False, copy.modifiers.find(original.name))
        curves.copy_fields(original, modifier)
        made.append(str(modifier.persistent_uid))
    mesh_of(piece).update()
    return made


def rebind(copy: Object, piece: Object) -> None:
    """Put one of our bindings back, in place of the one that the piece has now."""
    stored = as_it_is(Share(copy, records.read(copy)[0])).record
    record = records.find(piece, "rig") or Record("rig")
    for modifier in modifiers_of(piece):
        piece.modifiers.remove(modifier)
    _remove_groups(piece, [name for name in record.groups if name not in stored.groups])
    record.before["borrowed"] = stored.before.get("borrowed", False)
    records.put(piece, replace(record, groups=stored.groups, modifiers=copy_binding(copy, piece, stored)))


def tie_alike(copy: Object, rig: Object, piece: Object, original: Object) -> None:
    """The copy of a piece, which has its groups, follows the copy of its rig as the piece does the `original`."""
    carrier, is_skinned = carrying_bone(piece), original in deforming_armatures(piece)
    is_carried = carrier is not None and carrier[0] == original
    if is_skinned or is_carried:
        modifier = _new_modifier(copy, rig, False)
        if model := modifier_for(piece, original):
            curves.copy_fields(model, modifier, skip=("object",))
    if carrier and is_carried and not is_skinned:
        copy.vertex_groups.clear()
        vertices = np.arange(len(mesh_of(copy).vertices))
        _paint(copy, carrier[1], vertices, np.ones(len(vertices)))
