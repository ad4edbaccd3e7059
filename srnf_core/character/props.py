"""What a person holds: a sword, a staff or a shield. Lengths are at unit area."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..geometry.closest_points import segment_distances
from ..geometry.measures import lengths, sum_rows_by_label
from ..mesh.surface import Surface
from ..support.types import Flags, Floats, Ints
from . import plan

if TYPE_CHECKING:
    from .character import Character

_LONG = 0.1  # standard deviation along a rod, from which it may be taken for a limb
_THIN = 0.2  # of that: its standard deviation across
_LARGEST = 0.2  # area
_TWINS = 0.1  # share by which the areas of two like parts differ at most
_IN_THE_HAND = 0.8  # of a hand's length: a held part comes so near its bone
_STICKS_OUT = 1.3  # of a hand's length: and reaches so far from the arm
_ON_THE_BODY = 0.3  # share of a part's area that may lie by the rest of the body


def lone_rods(surface: Surface) -> Flags:
    """Flag the vertices of long, thin, loose parts that have no twin, which could be read as one more limb."""
    parts = surface.parts
    count = parts.max() + 1
    areas = np.bincount(parts, surface.mass) + 1e-300
    offsets = (
        surface.vertices
        - (sum_rows_by_label(parts, surface.mass[:, None] * surface.vertices, count) / areas[:, None])[parts]
    )
    products = (surface.mass[:, None, None] * offsets[:, :, None] * offsets[:, None]).reshape(-1, 9)
    spreads = (
        np.sqrt(np.abs(np.linalg.eigvalsh(sum_rows_by_label(parts, products, count).reshape(-1, 3, 3))))
        / np.sqrt(areas)[:, None]
    )
    is_rod = (spreads[:, 2] > _LONG) & (spreads[:, 1] < _THIN * spreads[:, 2]) & (areas < min(_LARGEST, areas.max()))
    rod_areas = areas[is_rod]
    is_rod[is_rod] = np.sum(np.abs(rod_areas[:, None] - rod_areas) < _TWINS * rod_areas, axis=1) == 1
    return is_rod[parts]


def by_a_hand(surface: Surface, is_rod: Flags, joints: Floats) -> Flags:
    """Flag those rods that pass nearer to a hand than to any other segment of a person, whose joints these are."""
    rows = np.flatnonzero(is_rod)
    distances = segment_distances(surface.vertices[rows], joints[plan.STARTS], joints[plan.ENDS])
    distances[:, ~plan.IN_EVERY_BODY] = np.inf
    is_hand = np.array([segment.name.endswith(("hand", "forearm")) for segment in plan.SEGMENTS])
    is_held = np.zeros(surface.parts.max() + 1, bool)
    for part in np.unique(surface.parts[rows]):
        own = distances[surface.parts[rows] == part]
        nearest = own.min(axis=0)
        # A loose forearm with no twin lies along its bone.
        is_held[part] = (
            nearest[is_hand].min() < 1.5 * nearest[~is_hand].min() and np.median(own.min(axis=1)) > 0.5 * _LONG
        )
    return is_held[surface.parts]


def holding_hands(character: Character) -> Ints:
    """For each vertex of the character's surface, the side whose hand holds its part: 0 or 1, or −1 for none."""
    surface = character.surface
    anatomy = character.anatomy
    parts = surface.parts
    sides = np.full(parts.max() + 1, -1)
    if anatomy.kind != "person" or not parts.any():
        return sides[parts]
    areas = np.bincount(parts, surface.mass) + 1e-300
    distances = segment_distances(surface.vertices, anatomy.joints[plan.STARTS], anatomy.joints[plan.ENDS])
    distances[:, ~plan.IN_EVERY_BODY] = np.inf
    is_rod = np.bincount(parts, character.is_prop) > 0

    gaps = np.full((len(areas), 2), np.inf)
    for number, side in enumerate(plan.SIDES):
        _, forearm, hand = plan.segments_of(f"{side} arm")
        size = max(float(lengths(anatomy.bones[hand])), 0.4 * float(lengths(anatomy.bones[forearm])))
        np.minimum.at(gaps[:, number], parts, distances[:, hand])
        to_the_arm = distances[:, [forearm, hand]].min(axis=1)
        sticks_out = np.bincount(parts, to_the_arm > _STICKS_OUT * size) > 0
        is_elsewhere = (distances.min(axis=1) < np.minimum(to_the_arm, size)) | (distances.argmin(axis=1) == 0)
        is_apart = np.bincount(parts, surface.mass * is_elsewhere) < _ON_THE_BODY * areas
        holds_the_elbow = (
            np.bincount(parts, lengths(surface.vertices - anatomy.joints[plan.STARTS[forearm]]) < size / 2) > 0
        )
        sides[
            (gaps[:, number] < _IN_THE_HAND * size) & sticks_out & is_apart & ~holds_the_elbow & (areas < areas.max())
        ] = number
    sides[is_rod] = gaps[is_rod].argmin(axis=1)
    return sides[parts]
