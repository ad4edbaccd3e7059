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
from .relations import forget, is_drawing, relations
from .results import bin, records

Root = Object | Collection
_SHAPES = CONVERTIBLE | {"MESH"}
PICKABLE = _SHAPES | {"ARMATURE", "EMPTY"}


@dataclass(frozen=True)
class Character:
    """One or more mesh objects that a job treats as one shape."""

    root: Root  # what names it: a lone mesh, an armature, an empty or a collection
    pieces: tuple[Object, ...]

    @classmethod
    def of(cls, root: Root) -> Character:
        """Gather the pieces that a root stands for, without those that are hidden or left out."""
        if isinstance(root, Object) and root.type in _SHAPES:
            return cls(root, (root, *filter(_is_included, garments_on(root))))
        return cls(root, tuple(filter(_is_included, members(root))))

    def without(self, pieces: Container[Object]) -> Character:
        """Return the same character without these pieces."""
        return Character(self.root, tuple(piece for piece in self.pieces if piece not in pieces))

    @property
    def garments(self) -> list[Object]:
        """The pieces that Clothes put on the others, so none if all pieces are such."""
        garments = [piece for piece in self.pieces if is_garment(piece)]
        return garments if len(garments) < len(self.pieces) else []

    @property
    def body(self) -> Character:
        """The character without its garments, so that its anatomy reads the same once it is dressed."""
        return self.without(self.garments)

    @property
    def name(self) -> str:
        return self.root.name

    @property
    def is_single_mesh(self) -> bool:
        """Whether it is a single mesh that is its own root."""
        return self.pieces == (self.root,)

    @property
    def armature(self) -> Object | None:
        """The armature that moves most of its pieces."""
        objects = [obj for obj in self.pieces or (self.root,) if isinstance(obj, Object)]
        rigs = Counter(obj if obj.type == "ARMATURE" else armature_of(obj) for obj in objects)
        return next((rig for rig, _ in rigs.most_common() if rig), None)

    @property
    def anchor(self) -> Object:
        """The object whose transform counts as the character's."""
        if isinstance(self.root, Object):
            return self.root
        return self.armature or [self.pieces[0], *ancestors(self.pieces[0])][-1]

    def checked(self) -> Character:
        """Return the character itself, or raise SrnfError if a job cannot read it."""
        root = self.root
        if isinstance(root, Object) and root.type not in PICKABLE:
            raise SrnfError(f"'{root.name}' is not a mesh. Pick a mesh, an armature, an empty or a collection.")
        if isinstance(root, Object) and root.instance_collection and not self.pieces:
            raise SrnfError(f"'{root.name}' only shows a collection. Use Object > Apply > Make Instances Real first.")
        if not self.pieces:
            problem = f"'{root.name}' is empty: it has no visible mesh."
            if members(root):
                raise SrnfError(f"{problem} Show one, or stop leaving it out.")
            raise SrnfError(f"{problem} Pick something that holds a character's meshes.")
        for piece in self.pieces:
            check_readable(piece)
        if self.armature in relations().in_a_scene:
            check_readable(self.armature)
        for obj in filter(None, (*self.pieces, self.anchor, self.armature)):
            check_finite(obj)
            records.check(obj)
        return self


def is_left_out(obj: Object) -> bool:
    """Return whether the artist unticked this piece in the panel."""
    return bool(getattr(obj, "srnf_left_out", False))


def _is_included(obj: Object) -> bool:
    return is_shown(obj) and not is_left_out(obj)


def is_garment(obj: Object) -> bool:
    """Return whether Clothes made this object."""
    return records.added_as(obj, "clothes") is not None


def is_sole_body(mesh: Object) -> bool:
    """Return whether the mesh's armature moves nothing else but garments that Clothes made and props on bones."""
    rig = armature_of(mesh)
    return not rig or [obj for obj in members(rig) if not is_garment(obj) and obj.parent_type != "BONE"] == [mesh]


def garments_on(mesh: Object) -> list[Object]:
    """Return the garments that Clothes put on a character of one mesh, as children of it or of its armature."""
    children = [*relations().children(mesh), *relations().children(armature_of(mesh))]
    garments = [obj for obj in children if is_garment(obj) and (obj.parent == mesh or is_sole_body(mesh))]
    return sorted(garments, key=lambda obj: obj.name)


def members(root: Root) -> list[Object]:
    """Return every mesh that a root deforms, parents or contains, hidden ones too, in the order of their names."""
    objects = root.all_objects if isinstance(root, Collection) else relations().under(root)
    widgets = relations().widgets
    meshes = [obj for obj in objects if obj.type == "MESH" and obj not in widgets and not is_arrival(obj)]
    meshes = [obj for obj in meshes if mesh_of(obj).polygons or obj.modifiers or obj.mode == "EDIT"]
    return sorted(meshes, key=lambda obj: obj.name)


def is_arrival(obj: Object) -> bool:
    """Return whether it is a copy of a target's piece that a morph ends on, or the empty that parents those."""
    known = relations().arrivals if is_drawing() else {}
    if obj not in known:
        known[obj] = _is_recorded_as_arrival(obj)
    return known[obj]


def _is_recorded_as_arrival(obj: Object) -> bool:
    if not records.find(obj, "morph", added=True):
        return False
    return obj.type == "EMPTY" or bool(obj.parent and records.find(obj.parent, "morph", added=True))


def source_of_arrival(obj: Object) -> Object:
    """Follow an arrival to the source that became it, which is hidden by then. Other objects stay as they are."""
    while is_arrival(obj) and obj.parent:
        obj = obj.parent
    return obj


def is_shown(obj: Object) -> bool:
    """Return whether the viewport or a render shows the object."""
    return obj.visible_get() or (not obj.hide_render and obj in relations().rendered)


def _candidate_roots(pick: Root) -> Sequence[Root]:
    """Return the roots that a click on it may stand for, the widest first."""
    if isinstance(pick, Collection) or pick.type not in _SHAPES:
        return [pick]
    if is_garment(pick) and pick.parent and pick.parent.type == "MESH":
        return [*_candidate_roots(pick.parent), pick]
    if rig := armature_of(pick):
        return [rig, pick]
    empties = [parent for parent in reversed(ancestors(pick)) if parent.type == "EMPTY"]
    return [*empties, pick] if pick.type == "MESH" else [pick]


def whole_characters(picks: Sequence[Root], apart_from: Character | None = None) -> list[Character]:
    """Return the character of each pick. A root that all of several picks share is no character: they are its parts."""
    chains = [_candidate_roots(pick) for pick in picks]
    shared: set[Root] = set()
    if apart_from and apart_from.pieces:
        shared = set(_candidate_roots(apart_from.pieces[0]))
    elif len(chains) > 1:
        shared = set(chains[0]).intersection(*chains[1:])
    roots = [next((root for root in chain if root not in shared), chain[-1]) for chain in chains]
    by_root = {root: Character.of(root) for root in set(roots)}
    return [by_root[root] for root in roots]


def group_into_characters(picks: Sequence[Object], apart_from: Character | None = None) -> list[Character]:
    """Group objects into characters, with the first pick's character first."""
    taken = apart_from.pieces if apart_from else ()
    meshes = [obj for obj in picks if obj.type == "MESH" and obj not in taken and not is_arrival(obj)]
    group = whole_characters(meshes, apart_from)
    if not settings().whole_characters:
        picked = set(meshes)
        group = [_picked_part(character, mesh, picked) for character, mesh in zip(group, meshes, strict=True)]
    group = [character for character in dict.fromkeys(group) if character.pieces]
    used = {*taken, *meshes, *(piece for character in group for piece in character.pieces)}
    parents = [Character.of(obj) for obj in picks if obj.type in ("ARMATURE", "EMPTY")]
    for character in sorted(parents, key=lambda character: len(character.pieces)):
        if character.pieces and used.isdisjoint(character.pieces):
            group.append(character)
            used.update(character.pieces)
    return sorted(group, key=lambda character: picks[0] not in (character.root, *character.pieces))


def _picked_part(character: Character, mesh: Object, picked: Container[Object]) -> Character:
    """Without Whole Characters, only the picked meshes of one armature count as one character."""
    pieces = tuple(piece for piece in character.pieces if piece in picked)
    return Character(character.root, pieces) if armature_of(mesh) and len(pieces) > 1 else Character.of(mesh)


def _panel_field(role: str) -> Root | None:
    obj = getattr(settings(), role)
    return getattr(settings(), f"{role}_collection") or (obj if obj in relations().in_a_scene else None)


def selected_beside(source: Character, named: str) -> list[Character]:
    """Return the `named` target, if there is one, and every other selected character but the source."""
    candidates = [find(named, "target")] if named else []
    taken = {piece for character in (source, *candidates) for piece in character.pieces}
    for character in group_into_characters(selected(), apart_from=source):
        if taken.isdisjoint(character.pieces):
            candidates.append(character)
    targets = [character.checked() for character in candidates if character != source]
    if not targets:
        raise SrnfError(f"No mesh but '{source.name}' is selected. Select the targets too.")
    return targets


def panel_pair() -> tuple[Character | None, Character | None]:
    """Return the panel's source and target. The selection fills empty ones: the last object picked is the target."""
    whole = settings().whole_characters
    source, target = _panel_field("source"), _panel_field("target")
    clicked = dict.fromkeys(map(source_of_arrival, selected()))
    spare = [obj for obj in clicked if obj.type in PICKABLE and obj not in (source, target) and not is_arrival(obj)]
    if not whole:
        spare.sort(key=lambda obj: obj.type != "MESH")
    kept_for_source = 0 if source else 1
    if target is None and len(spare) > kept_for_source:
        target = spare.pop(0)
    if source is None and spare:
        source = spare[0]
        if whole and isinstance(target, Object):
            # With several pieces of the target selected, the source is the first that belongs to another character.
            target_root = _candidate_roots(target)[0]
            source = next((obj for obj in spare if _candidate_roots(obj)[0] != target_root), source)
    picks = [pick for pick in dict.fromkeys((source, target)) if pick]
    pair = whole_characters(picks) if whole else [Character.of(pick) for pick in picks]
    return pair[0] if source else None, pair[-1] if target else None


def find_root(name: str, role: str) -> Root:
    """Find a root by name. The name of an armature in the bin still stands for the character that it moved."""
    root: Root | None = bpy.data.objects.get(name) or bpy.data.collections.get(name)
    if (root is None or bin.is_binned(root)) and (piece := bin.left_by(name)):
        return _candidate_roots(piece)[0]
    if root is None:
        raise SrnfError(f"There is no object '{name}', and no such collection. Check the name of the {role}.")
    return root


def find(name: str, role: str, *, bare: bool = False) -> Character:
    """Find the named character, or with no name the panel's "source" or "target". `bare` allows a lone armature."""
    character = Character.of(find_root(name, role)) if name else panel_pair()[1 if role == "target" else 0]
    if character is None:
        raise SrnfError(f"There is no {role}. Select two characters, or pick one in the panel.")
    if bare and not character.pieces and character.armature == character.root:
        check_readable(character.anchor)
        check_finite(character.anchor)
        return character
    return character.checked()


def find_one(name: str) -> Character:
    """Find the named character, or else the panel's target, or else the only one that the panel has."""
    if name or panel_pair()[1] or not panel_pair()[0]:
        return find(name, "target")
    return find("", "source")


def check_apart(source: Character, target: Character) -> None:
    """Refuse two characters that share a piece."""
    if shared := [piece for piece in source.pieces if piece in target.pieces]:
        name = source.name if source.root == target.root else shared[0].name
        raise SrnfError(f"'{name}' is both the source and the target. Pick two characters that share no piece.")


def find_pair(source_name: str, target_name: str) -> tuple[Character, Character]:
    """Find a job's source and target. A garment that is the target does not count as the source's."""
    source, target = find(source_name, "source"), find(target_name, "target")
    source = source.without(set(source.garments) & set(target.pieces))
    check_apart(source, target)
    return source, target


class CharacterHandle:
    """A character that can be looked up anew after a wait, since undo kills references and names change."""

    def __init__(self, character: Character) -> None:
        self._blocks = [(block.session_uid, block.name) for block in (character.root, *character.pieces)]

    def again(self) -> Character:
        """Look the character up, and raise SrnfError if any of it was deleted."""
        forget()
        by_uid: dict[int, Any] = {obj.session_uid: obj for obj in relations().in_a_scene}
        by_uid |= {collection.session_uid: collection for collection in bpy.data.collections}
        for uid, name in self._blocks:
            if uid not in by_uid:
                raise SrnfError(f"'{name}' was deleted while the job ran. Undo that, and run the job again.")
        root, *pieces = (by_uid[uid] for uid, _ in self._blocks)
        return Character(root, tuple(pieces)).checked()
