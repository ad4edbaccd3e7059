"""The real characters that the network is tuned on. All are CC0, MIT or CC BY; docs/anatomy.md gives the credits."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kit import cast
from kit.addresses import prepared
from srnf_core.character import plan
from srnf_core.character.character import Character
from srnf_core.character.learned.network import Network
from srnf_core.character.plan import Kind
from srnf_core.support.storage import write_arrays

from .puppet import Puppet

_QUATERNIUS = "quaternius-showcase/public/glb"
_KAY = "KayKit-Character-Pack-Adventures-1.0/addons/kaykit_character_pack_adventures/Characters/gltf"
_MESH2MOTION = "mesh2motion-app/static"
_VARIATIONS = f"{_MESH2MOTION}/models-variation"
# For each kind of body: a maker, a pattern among the clones or the test data, and the names that fill it.
_FILES: dict[Kind, list[tuple[str, str, str]]] = {
    "person": [
        ("Quaternius", f"{_QUATERNIUS}/modular_men/*.glb", "Adventurer Beach Farmer King Spacesuit Suit"),
        ("Quaternius", f"{_QUATERNIUS}/modular_women/*.glb", "Adventurer Formal Punk SciFi Witch"),
        ("Quaternius", f"{_QUATERNIUS}/single_knight_pack/*.glb", "KnightCharacter"),
        ("Quaternius", f"{_QUATERNIUS}/mech_pack/*.glb", "George Mike Stan"),
        ("Quaternius", f"{_VARIATIONS}/human-*.glb", "male female"),
        ("Kay Lousberg", f"{_KAY}/*.glb", "Barbarian Knight Mage Rogue Rogue_Hooded"),
        ("Blender Studio", f"{_VARIATIONS}/human-*.glb", "sintel bunny"),
        ("Kenney", f"{_VARIATIONS}/human-*.glb", "zombie"),
        ("VALID", "cast/people/valid-*.glb", "woman man"),
        ("MakeHuman", "cast/dressed/*.glb", "woman man"),
    ],
    "four-legged": [
        ("Quaternius", f"{_QUATERNIUS}/animals_pack/*.glb", "Alpaca Bull Deer Donkey Fox Horse Husky Stag Wolf"),
        ("Quaternius", f"{_QUATERNIUS}/dinosaurs_pack/*.glb", "Apatosaurus Stegosaurus"),
        ("David Revoy", f"{_VARIATIONS}/fox-*.glb", "cat"),
        ("Mesh2Motion", f"{_VARIATIONS}/fox-*.glb", "dog fox horse panda"),
    ],
    "two-legged": [
        ("Quaternius", f"{_QUATERNIUS}/dinosaurs_pack/*.glb", "Parasaurolophus Trex Velociraptor"),
        ("Mesh2Motion", f"{_VARIATIONS}/kaiju-*.glb", "base t-rex"),
    ],
    "bird": [("Mesh2Motion", f"{_VARIATIONS}/bird-*.glb", "base eagle")],
}
# One network is trained without each group of makers. The last is the one that ships.
FACE_MAKERS = {"ICT": ("scan", "second scan"), "MakeHuman": ("woman", "man"), "VALID": ("valid-woman", "valid-man")}
LEFT_OUT = {
    "quaternius": ("Quaternius",),
    "kay": ("Kay Lousberg", "VALID", "Mesh2Motion"),
    "studio": ("Blender Studio", "MakeHuman", "Kenney", "David Revoy"),
    "nobody": (),
}
_BARE_SKIN = "Body"  # the piece that is whole under MakeHuman's clothes
_SURELY_SKIN = 0.2  # the network's own figure for hanging, below which it is taken as a label


class Source(NamedTuple):
    name: str
    maker: str
    kind: Kind
    path: Path

    def file(self, work: Path) -> Path:
        return work / "characters" / f"{self.name}.npz"


def sources(data: Path, clones: Path) -> Iterator[Source]:
    for kind, rows in _FILES.items():
        for maker, pattern, names in rows:
            for name in names.split():
                path = (data if pattern.startswith("cast") else clones) / pattern.replace("*", name)
                yield Source(f"{path.parent.name}-{path.stem}", maker, kind, path)


def puppets(source: Source, work: Path, network: Network) -> list[Puppet]:
    """Labelled by the product's reading of the character's rig."""
    subject = cast.Subject(**np.load(source.file(work)))
    character = Character(prepared(subject, source.name, rigged=True), network)
    anatomy = character.anatomy
    if not anatomy.from_rig:
        raise ValueError(f"The rig of {source.name} cannot be read.")
    used = np.union1d(plan.STARTS[anatomy.has | plan.IN_EVERY_BODY], plan.ENDS[anatomy.has | plan.IN_EVERY_BODY])
    joints = np.where(np.isin(np.arange(len(plan.JOINTS)), used)[:, None], anatomy.joints, np.nan)
    whole = Puppet(
        source.kind,
        (subject.points - character.centre) / character.size @ anatomy.axes.T,
        subject.faces,
        character.gathered(anatomy.weights),
        np.where(character.gathered(anatomy.hanging) < _SURELY_SKIN, 0.0, np.nan),
        joints @ anatomy.axes.T,
    )
    on_skin = subject.pieces[subject.piece[subject.faces[:, 0]]] == _BARE_SKIN
    bare = whole._replace(faces=subject.faces[on_skin], hanging=np.zeros(len(subject.points)))
    return [whole, bare] if source.maker == "MakeHuman" else [whole]


def store_all(characters: Sequence[Source], work: Path) -> None:
    """As arrays, so that only this step needs Blender."""
    import bpy

    (work / "characters").mkdir(parents=True, exist_ok=True)
    for source in (each for each in characters if not each.file(work).exists()):
        bpy.ops.wm.read_homefile(use_empty=True)
        write_arrays(source.file(work), cast.subject_of(cast.imported(bpy, source.path))._asdict())
