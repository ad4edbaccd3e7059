"""What hangs close around a person and may swing: long hair, a cape and a skirt. Lengths are at unit area."""

from typing import NamedTuple

import numpy as np

from ...character import plan
from ...character.character import Character
from ...geometry.measures import lengths
from ...geometry.topology import half_edges
from ...mesh.surface import Surface
from ...support.types import Flags, Floats

_HAIR = 0.17  # a loose part that hangs this much is hair, if as much of it is on the head
_CAPE = 0.25  # the same, for one that is on the trunk and reaches below the hips
_SKIRT = 0.45  # of the thigh's length: from so far below the hips, cloth that joins the legs is a skirt
_SOME_HANGING = 0.03  # the network's mean vote on a skirt, at least
_WIDE_HEM = 0.35  # of the hips' depth: a hem lies so far before or behind the middle, where a crotch tapers
_THINNEST_HIPS = 0.1  # of the thigh's length, for that distance: a loincloth does not go around


class Cloth(NamedTuple):
    """Flags on the n vertices of a character's surface."""

    hair: Flags
    cape: Flags
    skirt: Flags

    @property
    def any(self) -> Flags:
        """Those that are one of the three."""
        return self.hair | self.cape | self.skirt


def find_cloth(character: Character) -> Cloth:
    """Find it by the network's votes on whole loose parts, and a skirt by how it bridges the legs."""
    anatomy, surface = character.anatomy, character.surface
    parts = surface.parts
    if anatomy.kind != "person":
        return Cloth(*np.zeros((3, len(parts)), bool))
    areas = np.bincount(parts, surface.mass) + 1e-300

    def at_surface(values: Floats) -> Floats:
        return character.gathered(values)[surface.originals]

    def mean(values: Floats | Flags) -> Floats:
        return (np.bincount(parts, surface.mass * values) / areas)[parts]

    hips, chest = (anatomy.joints[plan.JOINT[name]] for name in ("hips", "chest"))
    local = (surface.vertices - hips) @ anatomy.axes.T
    is_loose = (areas < areas.max())[parts] & ~character.is_prop
    # The network is not asked about an accessory, which hangs by its very nature.
    hanging = mean(np.where(character.in_body, at_surface(anatomy.hanging), 1))
    below_the_hips = mean(local[:, 2] < 0)
    hair = is_loose & (hanging > _HAIR) & (mean(at_surface(anatomy.share("head"))) > _HAIR) & (below_the_hips < 0.3)
    is_long = (below_the_hips > 0.1) & (mean(local[:, 2] > 0.6 * (chest - hips) @ anatomy.axes[2]) > 0.05)
    cape = is_loose & ~hair & (hanging > _CAPE) & (mean(local[:, 1] > 0) > 0.8) & is_long

    is_low = ~hair & ~cape & (local[:, 2] < 0) & (at_surface(anatomy.share("tail", "arm")) < 0.3)
    skirt = _find_skirt(surface, local, is_low, float(lengths(anatomy.bones[plan.SEGMENT["left thigh"]])))
    if not skirt.any():
        return Cloth(hair, cape, skirt)
    # A low belly bridges the legs too, but does not hang.
    hangs = np.average(at_surface(anatomy.hanging)[skirt], weights=surface.mass[skirt]) > _SOME_HANGING
    is_on_legs = at_surface(anatomy.share("leg"))[skirt].mean() > 0.3
    return Cloth(hair, cape, skirt & hangs & is_on_legs)


def _find_skirt(surface: Surface, local: Floats, is_low: Flags, thigh: float) -> Flags:
    """`local` are the positions from between the hips, in the body's axes, and `thigh` is a length."""
    edges = half_edges(surface.faces)
    on_midline = edges[(np.prod(local[edges, 0], axis=1) <= 0) & is_low[edges].all(axis=1), 0]
    skirt = np.zeros(len(local), bool)
    for part in np.unique(surface.parts[on_midline]):
        midline = local[on_midline[surface.parts[on_midline] == part]]
        hem = midline[:, 2].min()
        at_the_hem = midline[midline[:, 2] < hem + 0.25 * thigh, 1]
        depth = np.ptp(midline[:, 1])
        from_the_middle = np.abs(at_the_hem - midline[:, 1].min() - depth / 2)
        if hem < -_SKIRT * thigh and from_the_middle.max() > _WIDE_HEM * depth > _THINNEST_HIPS * thigh:
            skirt |= (surface.parts == part) & is_low & (local[:, 2] > hem - 0.1 * thigh)
    return skirt
