"""Characters: which meshes a name, a click or a selection stands for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any

import bpy
from bpy.types import Collection, Object

from ...srnf_core.support.errors import SrnfError
from .objects import CONVERTIBLE, ancestors, armature_of, check_finite, check_readable, mesh_of, selected, settings
from .relations import forget, relations
from .results import bin, records

Root = Object | Collection
_SHAPES = CONVERTIBLE | {"MESH"}
PICKABLE = _SHAPES | {"ARMATURE", "EMPTY"}


@dataclass(frozen=True)
class Character:
    root: Root  # what names it: a lone mesh, an armature, an empty or a collection
    pieces: tuple[Object, ...]

    @classmethod
    def of(cls, root: Root) -> Character:
        if isinstance(root, Object) and root.type in _SHAPES:
            return cls(root, (root, *filter(_takes_part, garments_on(root))))
        return cls(root, tuple(filter(_takes_part, members(root))))

    def without(self, pieces: Container[Object]) -> Character:
        return Character(self.root, tuple(piece for piece in self.pieces if piece not in pieces))

    @property
    def garments(self) -> list[Object]:
        """The pieces that Clothes put on the others."""
        return [piece for piece in self.pieces if is_garment(piece)] if not all(map(is_garment, self.pieces)) else []

    @property
    def body(self) -> Character:
        """Anatomy is read from this, so that a character reads the same before and after it is dressed."""
        return self.without(self.garments)

    @property
    def name(self) -> str:
        return self.root.name

    @property
    def alone(self) -> bool:
        return self.pieces == (self.root,)

    @property
    def armature(self) -> Object | None:
        """The one that moves most of its pieces."""
        rigs = [rig for piece in self.pieces or (self.root,) if isinstance(piece, Object) and (rig := _rig_of(piece))]
        return Counter(rigs).most_common(1)[0][0] if rigs else None

    @property
    def anchor(self) -> Object:
        """The object whose place and turn count as the character's."""
        if isinstance(self.root, Object):
            return self.root
        return self.armature or [self.pieces[0], *ancestors(self.pieces[0])][-1]

    def checked(self) -> Character:
        root = self.root
        if isinstance(root, Object) and root.type not in PICKABLE:
            raise SrnfError(f"'{root.name}' is not a mesh. Pick a mesh, an armature, an empty or a collection.")
        if isinstance(root, Object) and root.instance_collection and not self.pieces:
            raise SrnfError(f"'{root.name}' only shows a collection. Use Object > Apply > Make Instances Real first.")
        if not self.pieces:
            remedy = (
                "Show one, or stop leaving it out"
                if members(root)
                else "Pick something that holds a character's meshes"
            )
            raise SrnfError(f"'{root.name}' is empty: it has no visible mesh. {remedy}.")
        for obj in (
            *self.pieces,
            *([self.armature] if self.armature and self.armature in relations().in_a_scene else []),
        ):
            check_readable(obj)
        for obj in filter(None, (*self.pieces, self.anchor, self.armature)):
            check_finite(obj)
            records.check(obj)
        return self


def _rig_of(obj: Object) -> Object | None:
    return obj if obj.type == "ARMATURE" else armature_of(obj)


def is_left_out(obj: Object) -> bool:
    return bool(getattr(obj, "srnf_left_out", False))


def _takes_part(obj: Object) -> bool:
    return is_shown(obj) and not is_left_out(obj)


def is_garment(obj: Object) -> bool:
    return records.added_as(obj, "clothes") is not None


def is_sole_body(mesh: Object) -> bool:
    """Whether its armature moves nothing else but garments that Clothes made and props on bones."""
    rig = armature_of(mesh)
    return not rig or [obj for obj in members(rig) if not is_garment(obj) and obj.parent_type != "BONE"] == [mesh]


def garments_on(mesh: Object) -> list[Object]:
    """Those that Clothes put on a character of one mesh. They hang on it, or on its armature."""
    holders = filter(None, (mesh, armature_of(mesh)))
    near = [child for holder in holders for child in relations().children(holder) if is_garment(child)]
    return sorted((obj for obj in near if obj.parent == mesh or is_sole_body(mesh)), key=lambda obj: obj.name)


def members(root: Root) -> list[Object]:
    """Every mesh that it deforms, parents or holds, hidden ones too; by name."""
    found, widgets = root.all_objects if isinstance(root, Collection) else relations().under(root), relations().widgets
    meshes = (obj for obj in found if obj.type == "MESH" and obj not in widgets and not is_arrival(obj))
    return sorted(
        (obj for obj in meshes if mesh_of(obj).polygons or obj.modifiers or obj.mode == "EDIT"),
        key=lambda obj: obj.name,
    )


def is_arrival(obj: Object) -> bool:
    """Whether it is a copy of a target's piece that a morph ends on, or the empty that holds those."""
    if not records.find(obj, "morph", added=True):
        return False
    return obj.type == "EMPTY" or bool(obj.parent and records.find(obj.parent, "morph", added=True))


def behind(obj: Object) -> Object:
    """A click on such a copy means the source that became it, which is hidden by then."""
    while is_arrival(obj) and obj.parent:
        obj = obj.parent
    return obj


def is_shown(obj: Object) -> bool:
    """Whether the viewport or a render shows it."""
    return obj.visible_get() or (not obj.hide_render and obj in relations().rendered)


def _roots_above(obj: Object) -> list[Object]:
    """What a click on it may stand for, the widest first."""
    if obj.type not in _SHAPES:
        return [obj]
    if is_garment(obj) and obj.parent and obj.parent.type == "MESH":
        return [*_roots_above(obj.parent), obj]
    if rig := armature_of(obj):
        return [rig, obj]
    return [*(each for each in ancestors(obj)[::-1] if each.type == "EMPTY" and obj.type == "MESH"), obj]


def whole_characters(picks: Sequence[Root], apart_from: Character | None = None) -> list[Character]:
    """The character of each pick. A root that all of several picks share is no character: they are its parts."""
    chains: list[Sequence[Root]] = [_roots_above(pick) if isinstance(pick, Object) else [pick] for pick in picks]
    others = [_roots_above(apart_from.pieces[0])] if apart_from and apart_from.pieces else []

    shared = set[Root](others[0] if others else ())
    if len(chains) > 1 and not others:
        shared = set(chains[0]).intersection(*chains[1:])
    roots = [next((root for root in chain if root not in shared), chain[-1]) for chain in chains]
    made = {root: Character.of(root) for root in set(roots)}
    return [made[root] for root in roots]


def grouped(picks: Sequence[Object], apart_from: Character | None = None) -> list[Character]:
    """The characters among some objects. Without Whole Characters, only the picked meshes of one armature count as one."""
    taken = apart_from.pieces if apart_from else ()
    meshes = [obj for obj in picks if obj.type == "MESH" and obj not in taken and not is_arrival(obj)]
    holders = [Character.of(obj) for obj in picks if obj.type in ("ARMATURE", "EMPTY")]
    found, picked = [], set(meshes)
    for mesh, character in zip(meshes, whole_characters(meshes, apart_from), strict=True):
        if settings().whole_characters:
            found.append(character)
        else:
            together = tuple(piece for piece in character.pieces if piece in picked)
            found.append(
                Character(character.root, together) if armature_of(mesh) and len(together) > 1 else Character.of(mesh)
            )
    found = list(dict.fromkeys(found))
    used = {*taken, *meshes, *(obj for each in found for obj in each.pieces)}
    for holder in sorted(holders, key=lambda holder: len(holder.pieces)):
        if holder.pieces and used.isdisjoint(holder.pieces):
            found.append(holder)
            used.update(holder.pieces)
    found = [each for each in found if each.pieces]
    return sorted(found, key=lambda each: picks[0] not in (each.root, *each.pieces))


def panel_pair() -> tuple[Character | None, Character | None]:
    """The panel's source and target. The selection fills the empty ones: the last object picked is the target."""
    whole = settings().whole_characters
    source, target = (
        getattr(settings(), f"{role}_collection")
        or (obj if (obj := getattr(settings(), role)) and obj in relations().in_a_scene else None)
        for role in ("source", "target")
    )
    clicked = dict.fromkeys(map(behind, selected()))
    spare = [obj for obj in clicked if obj.type in PICKABLE and obj not in (source, target) and not is_arrival(obj)]
    spare.sort(key=lambda obj: obj.type != "MESH" and not whole)
    if target is None and len(spare) > (source is None):
        target = spare.pop(0)
    if source is None and spare:
        # With several pieces of the target selected, the source is the first that belongs to another character.
        strangers = [
            obj
            for obj in spare
            if whole and isinstance(target, Object) and _roots_above(obj)[0] != _roots_above(target)[0]
        ]
        source = (strangers or spare)[0]
    picks = [pick for pick in (source, target) if pick]
    found = iter(whole_characters(picks) if whole else map(Character.of, picks))
    return next(found) if source else None, next(found) if target else None


def named(name: str, role: str) -> Root:
    """The name of an armature that went to the bin still stands for the character that it moved."""
    root: Root | None = bpy.data.objects.get(name) or bpy.data.collections.get(name)
    if (root is None or bin.is_binned(root)) and (piece := bin.left_by(name)):
        return _roots_above(piece)[0]
    if root is None:
        raise SrnfError(f"There is no object '{name}', and no such collection. Check the name of the {role}.")
    return root


def find(name: str, role: str, *, bare: bool = False) -> Character:
    """The named character, or with no name the panel's "source" or "target". It may be a `bare` armature."""
    character = Character.of(named(name, role)) if name else panel_pair()[role == "target"]
    if character is None:
        raise SrnfError(f"There is no {role}. Select two characters, or pick one in the panel.")
    if bare and not character.pieces and character.armature == character.root:
        check_readable(character.anchor)
        check_finite(character.anchor)
        return character
    return character.checked()


def find_one(name: str) -> Character:
    """The named character, or else the panel's target, or else the only one that the panel has."""
    if name or panel_pair()[1] or not panel_pair()[0]:
        return find(name, "target")
    return find("", "source")


def check_apart(source: Character, target: Character) -> None:
    if shared := [piece for piece in source.pieces if piece in target.pieces]:
        name = source.name if source.root == target.root else shared[0].name
        raise SrnfError(f"'{name}' is both the source and the target. Pick two characters that share no piece.")


def find_pair(source_name: str, target_name: str) -> tuple[Character, Character]:
    source, target = find(source_name, "source"), find(target_name, "target")
    source = source.without(set(source.garments) & set(target.pieces))
    check_apart(source, target)
    return source, target


class Remembered:
    """Undo kills references and names change, so a character is looked up anew after a wait."""

    def __init__(self, character: Character) -> None:
        self._blocks = [(block.session_uid, block.name) for block in (character.root, *character.pieces)]

    def again(self) -> Character:
        forget()
        living: dict[int, Any] = {obj.session_uid: obj for obj in relations().in_a_scene}
        living |= {collection.session_uid: collection for collection in bpy.data.collections}
        for uid, name in self._blocks:
            if uid not in living:
                raise SrnfError(f"'{name}' was deleted while the job ran. Undo that, and run the job again.")
        root, *pieces = (living[uid] for uid, _ in self._blocks)
        return Character(root, tuple(pieces)).checked()
