"""Who hangs on whom in the file. Blender only knows each object's parent, and a redraw must not ask them all."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import bpy
from bpy.types import Collection, Object

from .objects import custom, deformers, view_layer

BIN = "srnf_bin"  # on each collection that is an entry of the bin


class Relations:
    def __init__(self) -> None:
        self.counts, self.is_frozen = _counts(), False
        self.in_a_scene = {obj for each in bpy.data.scenes for obj in each.objects}
        self._children: dict[Object, list[Object]] = defaultdict(list)
        self._deformed: dict[Object, list[Object]] = defaultdict(list)
        self._links = {obj: _links(obj) for obj in self.in_a_scene}
        for obj, (parent, *rigs) in self._links.items():
            if parent:
                self._children[parent].append(obj)
            for rig in filter(None, rigs):
                self._deformed[rig].append(obj)

    def children(self, obj: Object) -> list[Object]:
        return self._children.get(obj, [])

    def under(self, root: Object) -> set[Object]:
        """Itself, all below it, and all that those deform."""
        below = [root]
        for obj in below:
            below += self.children(obj)
        return {*below, *(obj for rig in below for obj in self._deformed.get(rig, ()))} & self.in_a_scene

    @cached_property
    def widgets(self) -> set[Object | None]:
        """The shapes that bones are drawn as."""
        return {bone.custom_shape for obj in self.in_a_scene if obj.pose for bone in obj.pose.bones}

    @cached_property
    def instancers(self) -> set[Object]:
        """Those whose geometry nodes give something beside their own mesh."""
        drawn = bpy.context.evaluated_depsgraph_get().object_instances
        return {each.parent.original for each in drawn if each.is_instance}

    @cached_property
    def bin(self) -> list[Collection]:
        return [each for each in bpy.data.collections if BIN in custom(each) and not each.library]

    @cached_property
    def rendered(self) -> set[Object]:
        """The objects of the view layer whose collections a render shows."""
        layers = [view_layer().layer_collection]
        for layer in layers:
            layers += [child for child in layer.children if not (child.exclude or child.collection.hide_render)]
        return {obj for layer in layers for obj in layer.collection.objects}

    def outlasts(self, update: bpy.types.DepsgraphUpdate) -> bool:
        block = update.id.original
        if isinstance(block, Object):
            if update.is_updated_geometry and any(modifier.type == "NODES" for modifier in block.modifiers):
                vars(self).pop("instancers", None)
            return self._links.get(block) == _links(block)
        if isinstance(block, bpy.types.Scene):
            vars(self).pop("rendered", None)
        return not isinstance(block, bpy.types.Collection | bpy.types.Armature)


def _links(obj: Object) -> list[Object | None]:
    return [obj.parent, *deformers(obj)] if obj.modifiers or obj.parent else [None]


def _counts() -> tuple[int, int]:
    return len(bpy.data.objects), len(bpy.data.collections)


_known: list[Relations] = []


def relations() -> Relations:
    if not _known or not (_known[0].is_frozen or _known[0].counts == _counts()):
        _known[:] = [Relations()]
    return _known[0]


@contextmanager
def frozen() -> Iterator[None]:
    """For drawing, which changes nothing. Even counting the objects walks through them all."""
    known = relations()
    known.is_frozen = True
    try:
        yield
    finally:
        known.is_frozen = False


def forget() -> None:
    """An operator starts with this, since a script may have changed the scene with no update between."""
    _known.clear()


def notice(depsgraph: bpy.types.Depsgraph) -> None:
    if _known and not all(map(_known[0].outlasts, depsgraph.updates)):
        forget()
