"""A cached index of the object hierarchy. Blender only knows each object's parent, and a redraw must not ask all."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import bpy
from bpy.types import Collection, Object

from .objects import custom_properties, deforming_armatures, view_layer

BIN = "srnf_bin"  # on each collection that is an entry of the bin


class Relations:
    """The children of each object and what each armature deforms, with other lists that are slow to make."""

    def __init__(self) -> None:
        self.counts = _counts()
        self.is_frozen = False
        self.in_a_scene = {obj for scene in bpy.data.scenes for obj in scene.objects}
        self._children: dict[Object, list[Object]] = defaultdict(list)
        self._deformed: dict[Object, list[Object]] = defaultdict(list)
        self._links = {obj: _links(obj) for obj in self.in_a_scene}
        for obj, (parent, *rigs) in self._links.items():
            if parent:
                self._children[parent].append(obj)
            for rig in filter(None, rigs):
                self._deformed[rig].append(obj)

    def children(self, obj: Object) -> list[Object]:
        """Return the objects whose parent it is."""
        return self._children.get(obj, [])

    def under(self, root: Object) -> set[Object]:
        """Return the root, its descendants, and all that those deform."""
        below = [root]
        for obj in below:
            below += self.children(obj)
        return {*below, *(obj for rig in below for obj in self._deformed.get(rig, ()))} & self.in_a_scene

    @cached_property
    def widgets(self) -> set[Object | None]:
        """The objects that are custom shapes of bones."""
        return {bone.custom_shape for obj in self.in_a_scene if obj.pose for bone in obj.pose.bones}

    @cached_property
    def instancers(self) -> set[Object]:
        """The objects whose geometry nodes give instances beside their own mesh."""
        instances = bpy.context.evaluated_depsgraph_get().object_instances
        return {instance.parent.original for instance in instances if instance.is_instance}

    @cached_property
    def arrivals(self) -> dict[Object, bool]:
        """What redraws have found out so far about which objects are arrivals."""
        return {}

    @cached_property
    def bin(self) -> list[Collection]:
        """The collections that are entries of the bin."""
        return [
            collection
            for collection in bpy.data.collections
            if BIN in custom_properties(collection) and not collection.library
        ]

    @cached_property
    def rendered(self) -> set[Object]:
        """The objects of the view layer whose collections a render shows."""
        layers = [view_layer().layer_collection]
        for layer in layers:
            layers += [child for child in layer.children if not (child.exclude or child.collection.hide_render)]
        return {obj for layer in layers for obj in layer.collection.objects}

    def survives(self, update: bpy.types.DepsgraphUpdate) -> bool:
        """Drop the lists that an update spoils, and return whether the rest of the index still holds."""
        block = update.id.original
        if isinstance(block, Object):
            if update.is_updated_geometry and any(modifier.type == "NODES" for modifier in block.modifiers):
                vars(self).pop("instancers", None)
            return self._links.get(block) == _links(block)
        if isinstance(block, bpy.types.Scene):
            vars(self).pop("rendered", None)
        return not isinstance(block, bpy.types.Collection | bpy.types.Armature)


def _links(obj: Object) -> list[Object | None]:
    """Return the object's parent or None, and then the armatures that deform it."""
    return [obj.parent, *deforming_armatures(obj)] if obj.modifiers or obj.parent else [None]


def _counts() -> tuple[int, int]:
    return len(bpy.data.objects), len(bpy.data.collections)


_cache: Relations | None = None


def relations() -> Relations:
    """Return the index, which is made anew if objects or collections were added or removed."""
    global _cache
    if _cache is None or not (_cache.is_frozen or _cache.counts == _counts()):
        _cache = Relations()
    return _cache


@contextmanager
def frozen() -> Iterator[None]:
    """Trust the index while drawing, which changes nothing. Even counting the objects walks through them all."""
    index = relations()
    index.is_frozen = True
    try:
        yield
    finally:
        index.is_frozen = False


def is_drawing() -> bool:
    """Return whether a panel is being drawn."""
    return _cache is not None and _cache.is_frozen


def forget() -> None:
    """Drop the index, as each operator does first: a script may have changed the scene with no update between."""
    global _cache
    _cache = None


def on_depsgraph_update(depsgraph: bpy.types.Depsgraph) -> None:
    """Drop the index if the updates changed the hierarchy."""
    if _cache and not all(map(_cache.survives, depsgraph.updates)):
        forget()
