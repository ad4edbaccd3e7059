"""What the artist's own data still uses of a result. That stays where it is."""

from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import suppress
from functools import partial

import bpy
from bpy.types import ID, Action, Collection, Key, Object, Scene, ShapeKey

from .. import curves
from ..objects import custom_properties, key_block, scene, shape_keys
from ..reading.frames import animated_blocks
from ..relations import relations
from ..rna import Versioned
from . import records
from .bin import is_binned


def driver_readers(ignored: Container[object]) -> dict[ShapeKey, str]:
    """Each shape key that a driver reads, with where that is. Drivers on the `ignored` keys do not count."""
    found = {}
    for block in animated_blocks():
        if is_binned(block.user if isinstance(block, Key) and block.user else block):
            continue
        for curve in curves.drivers_of(block):
            if curves.owner_of(block, curve.data_path) in ignored:
                continue
            for target in curves.targets_of(curve):
                if target.id and isinstance(key := curves.owner_of(target.id, target.data_path), ShapeKey):
                    found[key] = f"a driver of '{getattr(block, 'user', block).name}'"
    return found


def takes_with(keys: Iterable[ShapeKey]) -> Iterator[tuple[ShapeKey, Action]]:
    """Each of some keys of one mesh with each action that has a curve for it, but for what other meshes play."""
    paths = {key.path_from_id("value"): key for key in keys}
    own = {key.id_data for key in paths.values()}
    played = {block: curves.actions_of(block) for block in bpy.data.shape_keys}
    here = {action for block in own for action in played[block]}  # type: ignore[index]
    elsewhere = set().union(*played.values()) - here
    for action in bpy.data.actions:
        if action not in elsewhere and not is_binned(action):
            for curve in curves.action_curves(action, "KEY"):
                if curve.data_path in paths:
                    yield paths[curve.data_path], action


def group_users(piece: Object) -> Iterator[tuple[str, str, Callable[[str], None]]]:
    """Each setting that names a vertex group: the group, the setting's owner, and a function that sets another."""
    owners: list[Versioned] = [*piece.modifiers, *piece.particle_systems, *shape_keys(piece)]
    for owner in owners:
        nested = (getattr(owner, name, None) for name in ("settings", "collision_settings"))
        for struct in filter(None, (owner, *nested)):
            for prop in struct.bl_rna.properties:
                if prop.type == "STRING" and "vertex_group" in prop.identifier:
                    yield getattr(struct, prop.identifier), owner.name, partial(setattr, struct, prop.identifier)
    for modifier in piece.modifiers:
        with suppress(TypeError):  # only Geometry Nodes have inputs, and not in every Blender
            for name, value in custom_properties(modifier).items():
                if isinstance(value, str):
                    yield value, modifier.name, partial(modifier.__setitem__, name)


def objects_in_use(objects: Iterable[Object]) -> dict[Object, str]:
    """Those that another scene shows, or that something else in a scene hangs on or reads; each with that user."""
    leaving, users = set(objects), bpy.data.user_map()  # type: ignore[call-arg]
    here = {scene().collection, *scene().collection.children_recursive}

    def user_of(block: ID, seen: set[ID]) -> str:
        for user in users[block] - seen:
            if isinstance(user, Object):
                if user in relations().in_a_scene and user not in leaving and not _only_remembers(user, block):
                    return f"'{user.name}'"
            elif not isinstance(user, Scene | Collection | Action):
                seen.add(user)
                if found := user_of(user, seen):
                    return found
        return ""

    def second_scene(obj: Object) -> str:
        is_elsewhere = not here.issuperset(obj.users_collection)
        others = (other for other in bpy.data.scenes if other != scene() and other.objects.get(obj.name) == obj)
        return next((f"the scene '{other.name}'" for other in others if is_elsewhere), "")

    in_use: dict[Object, str] = {}
    while more := {obj: user for obj in leaving if (user := second_scene(obj) or user_of(obj, {obj}))}:
        in_use |= more
        leaving -= more.keys()
    return in_use


def _only_remembers(user: Object, block: ID) -> bool:
    """A record points at what its object was made from, or once hung on."""
    remembered = [each for record in records.read(user) for each in (record.origin, record.before.get("parent"))]
    return (block in remembered or block in _covered_by(user)) and block not in _pointed_at(user)


def _covered_by(garment: Object) -> Iterator[ID | None]:
    for record in records.read(garment):
        for key in ("replaced", "masked"):
            yield from (row.get("piece") for row in record.before.get(key, {}).values())


def _pointed_at(obj: Object) -> Iterator[ID | None]:
    """What its parenting, modifiers, constraints and drivers read."""
    yield from (obj.parent, key_block(obj))
    for struct in (*obj.modifiers, *obj.constraints):
        pointers = (prop.identifier for prop in struct.bl_rna.properties if prop.type == "POINTER")
        yield from (getattr(struct, name) for name in pointers)
    for driver in curves.drivers_of(obj):
        yield from (target.id for target in curves.targets_of(driver))
