"""What a person holds: a sword, a staff, a pistol or a shield. Lengths are at unit area."""

from __future__ import annotations

from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.closest_points import segment_distances
from ..geometry.measures import lengths, sum_rows_by_label
from ..geometry.topology import components, submesh
from ..mesh.links import contacts
from ..mesh.stand_in import StandIn
from ..mesh.surface import Surface
from ..support.types import Flags, Floats, Ints
from . import plan
from .mirror import mirrors

if TYPE_CHECKING:
    from .character import Character

_LONG = 0.1  # standard deviation along a rod, from which it may be taken for a limb
_THIN = 0.2  # of that: its standard deviation across
_LARGEST = 0.2  # area
_TWINS = 0.1  # share by which the areas of two like parts differ at most
_COPIES = 0.005  # the same, for two that are each other's mirror image
_SMALLEST = 0.002  # area of a prop's largest part
_ASIDE = 0.1  # from the vertical through the body, within which nothing is held
_TWIN_GAP = 0.004  # between a part's centre and the image of its twin's, at most
_TOUCHING = 0.02  # between the vertices of two parts of one object
_OVERHANG = 0.03  # by which the image of a one-sided object leaves the body; a watch's does not
_SHORTEST_ARM = 0.1  # from the shoulder to the fingertips, of a person who holds something
_AT_A_HAND = 0.8  # share of a small prop's area that is nearer to a hand than to any other segment
_IN_THE_HAND = 0.8  # of a hand's length: a held part comes so near its bone
_STICKS_OUT = 1.3  # of a hand's length: and reaches so far from the arm
_ON_THE_BODY = 0.3  # share of a part's area that may lie by the rest of the body


def lone_objects(surface: Surface) -> Ints:
    """Find what has no twin, and could be read as one more limb or as part of a hand.

    That is a long, thin, loose part, or a cluster of loose parts that sticks out on one side of a symmetric body.

    Returns
    -------
    (n,) a label for the object of each vertex, or −1 on the rest.
    """
    parts = surface.parts
    if not parts.any():
        return np.full(len(parts), -1)
    areas = np.bincount(parts, surface.mass) + 1e-300
    centres = sum_rows_by_label(parts, surface.mass[:, None] * surface.vertices, len(areas)) / areas[:, None]
    is_small = areas < min(_LARGEST, areas.max())
    is_rod = is_small & _are_rods(surface, areas, centres)
    is_rod[is_rod] = _are_unique(areas[is_rod])
    objects = np.where(is_rod, np.arange(len(areas)), -1)
    for cluster in _one_sided_clusters(surface, areas, centres, is_small):
        objects[cluster] = cluster[0]
    return objects[parts]


def _are_rods(surface: Surface, areas: Floats, centres: Floats) -> Flags:
    offsets = surface.vertices - centres[surface.parts]
    products = (surface.mass[:, None, None] * offsets[:, :, None] * offsets[:, None]).reshape(-1, 9)
    covariances = sum_rows_by_label(surface.parts, products, len(areas)) / areas[:, None]
    spreads = np.sqrt(np.abs(np.linalg.eigvalsh(covariances.reshape(-1, 3, 3))))
    return (spreads[:, 2] > _LONG) & (spreads[:, 1] < _THIN * spreads[:, 2])


def _are_unique(areas: Floats, tolerance: float = _TWINS) -> Flags:
    return np.asarray(np.sum(np.abs(areas[:, None] - areas) < tolerance * areas, axis=1) == 1)


def _one_sided_clusters(surface: Surface, areas: Floats, centres: Floats, is_small: Flags) -> list[Ints]:
    """The parts of each cluster whose mirror image hangs in the air. Two like ones are limbs in different poses."""
    is_aside = lengths(centres[:, :2] - centres[areas.argmax(), :2]) > _ASIDE
    if not _are_unique(areas[is_aside & is_small & (areas > _SMALLEST)], _COPIES).any():
        return []

    # A prop draws the whole's plane of symmetry aside, and so that of the largest part is taken.
    is_main = (areas > (1 - _TWINS) * areas.max())[surface.parts]
    main = StandIn.from_mesh(surface.vertices[is_main], submesh(surface.faces, is_main)[0], np.empty((0, 2), int))
    tree = cKDTree(centres)
    tries = [(plane, tree.query(plane(centres))[0] > _TWIN_GAP) for plane in mirrors(main)]
    if not tries:
        return []
    mirror, is_lone = min(tries, key=lambda attempt: areas @ attempt[1])
    is_lone &= is_small & is_aside
    rows = np.flatnonzero(is_lone[surface.parts])
    if not len(rows):
        return []

    parts = surface.parts[rows]
    touching = contacts(surface.vertices[rows], parts, _TOUCHING)
    cluster_of = components(parts[touching], len(areas))
    overhangs = cKDTree(surface.vertices).query(mirror(surface.vertices[rows]), eps=0.3)[0]
    labels = np.unique(cluster_of[parts[overhangs > _OVERHANG]])
    clusters = [np.flatnonzero(cluster_of == label) for label in labels]
    is_unique = _are_unique(np.array([areas[cluster].sum() for cluster in clusters]))
    return list(compress(clusters, is_unique))


def by_a_hand(surface: Surface, objects: Ints, joints: Floats) -> Flags:
    """Flag the vertices of those `lone_objects` that a person holds, whose joints these are."""
    is_hand = np.array([segment.name.endswith("hand") for segment in plan.SEGMENTS])
    may_hold = is_hand | [segment.name.endswith("forearm") for segment in plan.SEGMENTS]
    is_held = np.zeros(len(objects), bool)
    # A one-armed person's loose arm is a lone object too. Without it, the body has only stumps.
    shoulders = joints[[plan.JOINT[f"{side} shoulder"] for side in plan.SIDES]]
    fingertips = joints[[plan.JOINT[f"{side} fingertips"] for side in plan.SIDES]]
    if lengths(fingertips - shoulders).max() < _SHORTEST_ARM:
        return is_held
    for label in np.unique(objects[objects >= 0]):
        rows = objects == label
        distances = segment_distances(surface.vertices[rows], joints[plan.STARTS], joints[plan.ENDS])
        distances[:, ~plan.IN_EVERY_BODY] = np.inf
        nearest = distances.min(axis=0)
        is_near = nearest[may_hold].min() < 1.5 * nearest[~may_hold].min()
        # A loose forearm with no twin lies along its bone, and so does a bracer.
        stands_off = np.median(distances.min(axis=1)) > 0.5 * _LONG
        is_at_a_hand = np.average(is_hand[distances.argmin(axis=1)], weights=surface.mass[rows] + 1e-300) > _AT_A_HAND
        is_held[rows] = is_near and (stands_off or is_at_a_hand)
    return is_held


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
    is_prop = np.bincount(parts, character.is_prop) > 0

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
    sides[is_prop] = gaps[is_prop].argmin(axis=1)
    return sides[parts]
