"""Which of a source's bones each of a target's follows. The scene keeps it for any two such skeletons."""

import hashlib
from collections.abc import Iterable

import bpy
from bpy.props import BoolProperty, CollectionProperty, IntProperty, StringProperty
from bpy.types import Object

from ....srnf_core.mesh.skeleton import Skeleton
from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.types import Ints
from ..objects import bones_of, settings

FORMAT_VERSION = 1


class SRNF_PG_bone_pair(bpy.types.PropertyGroup):
    """Its name is that of the target's bone."""

    source: StringProperty(name="Follows", description="The source's bone that this one follows")
    found: StringProperty(description="The source's bone that was found for it")
    use: BoolProperty(name="Use", description="If it is off, this bone goes with its parent", default=True)


class SRNF_PG_bone_pairing(bpy.types.PropertyGroup):
    """Its name is a hash of the two skeletons."""

    version: IntProperty()
    pairs: CollectionProperty(type=SRNF_PG_bone_pair)
    active: IntProperty()


CLASSES = SRNF_PG_bone_pair, SRNF_PG_bone_pairing


def _digest(value: object) -> str:
    return hashlib.sha1(repr(value).encode()).hexdigest()[:16]


def _name(*trees: Iterable[tuple[str, str]]) -> str:
    """Each tree is the name of each bone, with its parent's."""
    return _digest([_digest(sorted(tree)) for tree in trees])


def _tree_of(rig: Object) -> list[tuple[str, str]]:
    return [(bone.name, bone.parent.name if bone.parent else "") for bone in bones_of(rig)]


def stored(source: Object, target: Object) -> SRNF_PG_bone_pairing | None:
    pairings = settings().bone_pairings
    return pairings.get(_name(_tree_of(source), _tree_of(target))) if pairings else None


def chosen(source: Object, target: Object) -> dict[int, int]:
    """The pairs that the artist has changed, by the bones' numbers. One that is switched off has −1."""
    pairing = stored(source, target)
    if pairing is None:
        return {}
    if pairing.version > FORMAT_VERSION:
        raise SrnfError(f"The pairing of the bones of '{target.name}' is from a newer release. Update the extension.")
    partners = {}
    for pair in pairing.pairs:
        if not pair.use:
            partners[bones_of(target).find(pair.name)] = -1
        elif pair.source != pair.found:
            if pair.source and pair.source not in bones_of(source):
                raise SrnfError(
                    f"'{pair.name}' is paired with '{pair.source}', which is no bone of '{source.name}'. Pick one."
                )
            partners[bones_of(target).find(pair.name)] = bones_of(source).find(pair.source)
    return partners


def keep(source: Skeleton, target: Object, partners: Ints) -> None:
    """Store the pairs that were found. The artist's changes stay, and each deforming bone gets a row."""
    names = (*source.names, "")  # so that −1 is no bone
    name = _name(zip(source.names, (names[parent] for parent in source.parents), strict=True), _tree_of(target))
    pairing = settings().bone_pairings.get(name) or settings().bone_pairings.add()
    pairing.name, pairing.version = name, FORMAT_VERSION
    paired_first = sorted(zip(bones_of(target), partners.tolist(), strict=True), key=lambda row: row[1] < 0)
    for bone, partner in paired_first:
        if bone.use_deform or partner >= 0:
            pair = pairing.pairs.get(bone.name) or pairing.pairs.add()
            pair.name = bone.name
            if pair.source == pair.found:
                pair.source = names[partner]
            pair.found = names[partner]


def reset(pairing: SRNF_PG_bone_pairing) -> None:
    for pair in pairing.pairs:
        pair.source, pair.use = pair.found, True
