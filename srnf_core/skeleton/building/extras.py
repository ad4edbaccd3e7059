"""Chains for what a standard skeleton leaves without bones: long ears, hair, skirts, capes and other limbs.

Lengths are at unit area.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...character import plan
from ...character.character import Character
from ...character.limbs.graph import Chain
from ...character.limbs.solid import with_skin
from ...character.limbs.tracing import trace_chains
from ...character.mirror import Mirror
from ...geometry.measures import lengths, mean_point, unit, vertex_areas
from ...geometry.subdivision import split_long_edges
from ...support.types import Flags, Floats
from .bone_list import SIDE_WORDS, BoneList, twin_name
from .cloth import find_cloth
from .creatures import chain_hinge, place_joints

_SHORTEST = 0.075  # of a chain that sticks out
_LONG_EAR = 0.45  # of the head's length
_FEWER_JOINTS = 2e-5  # see `place_joints`
_NODES_ON_A_BONE = 10
_BROAD = 0.6  # a long ear's area over its length squared, at least
_HANGS = 0.5
_SHORTEST_CURTAIN = 0.1  # from the top of a skirt, a cape or long hair to its hem
_CURTAIN_BONE = 0.1
_IN_A_SECTOR = 0.87  # cosine to its middle
_SOME_CLOTH = 0.002  # area from which a sector of a curtain gets a chain
# Each sector's name, and the degrees from the front to the left at which its middle lies.
_SKIRT_SECTORS = {"LeftSkirtFront": 30, "LeftSkirtSide": 90, "LeftSkirtBack": 150}
_HAIR_SECTORS = {"LeftHairFront": 50, "LeftHair": 115, "Hair": 180}
_CAPE_SECTORS = {"LeftCape": 135, "Cape": 180}


def add_extras(character: Character, bones: BoneList, mirror: Mirror | None) -> None:
    """Add chains to the standard bones of a person or an animal, in place."""
    is_taken = _add_protrusions(character, bones, mirror)
    if character.anatomy.kind == "person":
        _add_curtains(character, bones, is_taken)


def _add_protrusions(character: Character, bones: BoneList, mirror: Mirror | None) -> Flags:
    """Trace the volume on from the standard bones. Returns which vertices of the working mesh the new chains take."""
    anatomy, volume, working = character.anatomy, character.volume, character.working
    names = list(bones)
    known = []
    for name, bone in bones.items():
        points = np.linspace(bone.head, bone.tail, _NODES_ON_A_BONE)
        twin = names.index(twin_name(name)) if twin_name(name) in bones else -1
        known.append(Chain(points, volume.radii[volume.cells_at(points)], twin=twin))
    chains, nodes = with_skin(trace_chains(volume, mirror, known), volume, working)
    chain_of = np.repeat(np.arange(len(chains)), [len(chain.points) for chain in chains])[nodes]
    is_outer = np.concatenate([chain.shares for chain in chains])[nodes] > 0.4

    is_taken = np.zeros(len(working), bool)
    words: dict[int, str] = {}
    for number, chain in enumerate(chains[len(known) :], len(known)):
        skin = working.mass * ((chain_of == number) & is_outer)
        if not 0 <= chain.parent < len(known) or chain.length < _SHORTEST or not skin.any():
            continue
        word = _word_for(character, chain, names[chain.parent], skin / skin.sum())
        word = words.setdefault(min(number, chain.twin) if chain.twin >= 0 else number, word)
        if word:
            across = (chain.tip - anatomy.joints[plan.JOINT["chest"]]) @ anatomy.axes[0]
            side = int(np.sign(across)) if abs(across) > 0.025 else 0
            parent = "Head" if word in ("Ear", "Hair") else names[chain.parent]
            points = chain.points[place_joints(chain, 0, _FEWER_JOINTS)]
            hinge = chain_hinge(Chain(chain.points, chain.radii, side=side, twin=0), anatomy.axes)
            bones.add_numbered(SIDE_WORDS[side] + word, points, hinge, parent)
            is_taken |= chain_of == number
    return is_taken


def _word_for(character: Character, chain: Chain, parent: str, skin: Floats) -> str:
    """What a chain that sticks out is, by the network's votes on its skin. Horns, hats and packs get no word."""
    anatomy = character.anatomy
    _, back, up = anatomy.axes
    direction = unit(chain.tip - chain.points[0])
    hangs = skin @ anatomy.hanging > _HANGS
    if parent == "Head" or skin @ anatomy.share("head") > 0.6:
        if (
            chain.length < min(_LONG_EAR * float(lengths(anatomy.bones[plan.SEGMENT["head"]])), 2 * _SHORTEST)
            or direction @ back < -0.6
        ):
            return ""
        is_paired = abs((chain.tip - anatomy.joints[plan.JOINT["head"]]) @ anatomy.axes[0]) > 0.025
        # A horn hangs on the head too, but is thin.
        is_broad = chain.area > _BROAD * chain.length**2
        if hangs and not (is_paired and is_broad and direction @ up > 0):
            is_long = (chain.tip - anatomy.joints[plan.JOINT["head"]]) @ up < 0
            return "Hair" if is_long and direction @ up < -0.3 and anatomy.kind == "person" else ""
        return "Ear" if is_paired else ""
    is_on_the_trunk = parent.startswith(("Hips", "Spine")) or parent.endswith("Shoulder")
    if hangs or not is_on_the_trunk or chain.length < max(2 * _SHORTEST, 5 * float(np.median(chain.radii))):
        return ""
    if skin @ anatomy.share("arm", "leg", "tail", "wing") > 0.5:
        return ""
    return "Tail" if parent == "Hips" and direction @ back > 0.3 else "Extra"


def _add_curtains(character: Character, bones: BoneList, is_taken: Flags) -> None:
    """What hangs close around the body is one solid with it, so it has no chain in the volume."""
    surface, anatomy = character.surface, character.anatomy
    cloth = find_cloth(character)
    is_free = character.gathered(1.0 * is_taken)[surface.originals] == 0
    for flags, joint, sectors, parent in (
        (cloth.hair & is_free, "head", _HAIR_SECTORS, "Head"),
        (cloth.cape, "chest", _CAPE_SECTORS, "Spine2"),
        (cloth.skirt, "hips", _SKIRT_SECTORS, ""),
    ):
        faces = surface.faces[flags[surface.faces].any(axis=1)]
        if not len(faces):
            continue
        points, faces, _ = split_long_edges(surface.vertices, faces, _CURTAIN_BONE / 3)
        curtain = _Curtain(points, vertex_areas(points, faces), anatomy.joints[plan.JOINT[joint]], anatomy.axes)
        for stem, degrees in _with_right_side(sectors).items():
            curtain.add_chain(bones, degrees, stem, parent or ("LeftUpLeg" if degrees > 0 else "RightUpLeg"))


def _with_right_side(sectors: dict[str, int]) -> dict[str, int]:
    return sectors | {name.replace("Left", "Right"): -degrees for name, degrees in sectors.items() if "Left" in name}


class _Curtain(NamedTuple):
    """Cloth that hangs around the vertical through a joint."""

    points: Floats  # (k, 3)
    areas: Floats  # (k,)
    top: Floats  # (3,) the joint
    axes: Floats  # (3, 3) the body's

    def add_chain(self, bones: BoneList, degrees: float, stem: str, parent: str) -> None:
        """Add a chain down the middle of one sector, if the cloth is long there."""
        left, back, up = self.axes
        outward = np.sin(np.radians(degrees)) * left - np.cos(np.radians(degrees)) * back
        drops = (self.top - self.points) @ up
        level_offsets = self.points - self.top + np.outer(drops, up)
        areas = self.areas * ((unit(level_offsets) @ outward > _IN_A_SECTOR) & (drops > 0))
        if areas.sum() < _SOME_CLOTH:
            return
        hem = float(np.quantile(drops[areas > 0], 0.98))
        levels = np.linspace(0, hem, max(round(hem / _CURTAIN_BONE), 2) + 1)
        has_gaps = any(not areas[(drops >= upper) & (drops < lower)].any() for upper, lower in pairwise(levels))
        if hem < _SHORTEST_CURTAIN or has_gaps:
            return
        rings = (np.exp(-4 * ((drops - levels[:, None]) / levels[1]) ** 2) + 1e-300) * areas
        around = np.array([mean_point(level_offsets, ring) for ring in rings])
        bones.add_numbered(stem, self.top + around - np.outer(levels, up), np.cross(up, outward), parent)
