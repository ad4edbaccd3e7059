"""Which of a source's bones each of a target's follows. The scene keeps it for any two such skeletons."""

import hashlib
from typing import NamedTuple

import bpy
from bpy.props import BoolProperty, CollectionProperty, IntProperty, StringProperty
from bpy.types import Object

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


class Skeleton(NamedTuple):
    names: list[str]
    digest: str


def _digest(value: object) -> str:
    return hashlib.sha1(repr(value).encode()).hexdigest()[:16]


def skeleton_of(rig: Object) -> Skeleton:
    tree = sorted((bone.name, bone.parent.name if bone.parent else "") for bone in bones_of(rig))
    return Skeleton(bones_of(rig).keys(), _digest(tree))


def _name(source: Skeleton, target: Object) -> str:
    return _digest([source.digest, skeleton_of(target).digest])


def stored(source: Object, target: Object) -> SRNF_PG_bone_pairing | None:
    pairings = settings().bone_pairings
    return pairings.get(_name(skeleton_of(source), target)) if pairings else None


def chosen(source: Object, target: Object) -> dict[int, int]:
    """The pairs that the artist has changed, by the bones' numbers. One that is switched off has −1."""
    pairing = stored(source, target)
    if pairing and pairing.version > FORMAT_VERSION:
        raise SrnfError(f"The pairing of the bones of '{target.name}' is from a newer release. Update the extension.")
    changed = [pair for pair in (pairing.pairs if pairing else ()) if not pair.use or pair.source != pair.found]
    for pair in changed:
        if pair.use and pair.source and pair.source not in bones_of(source):
            raise SrnfError(
                f"'{pair.name}' is paired with '{pair.source}', which is no bone of '{source.name}'. Pick one."
            )
    return {
        bones_of(target).find(pair.name): bones_of(source).find(pair.source) if pair.use else -1 for pair in changed
    }


def keep(source: Skeleton, target: Object, partners: Ints) -> None:
    """What the artist has changed stays. Each deforming bone gets a row, so that it can be given a partner."""
    pairings, name = settings().bone_pairings, _name(source, target)
    pairing = pairings.get(name) or pairings.add()
    pairing.name, pairing.version = name, FORMAT_VERSION
    rows = sorted(zip(bones_of(target), partners.tolist(), strict=True), key=lambda row: row[1] < 0)
    for bone, partner in (row for row in rows if row[0].use_deform or row[1] >= 0):
        pair = pairing.pairs.get(bone.name) or pairing.pairs.add()
        found = source.names[partner] if partner >= 0 else ""
        pair.name, pair.source, pair.found = bone.name, found if pair.source == pair.found else pair.source, found


def reset(pairing: SRNF_PG_bone_pairing) -> None:
    for pair in pairing.pairs:
        pair.source, pair.use = pair.found, True
