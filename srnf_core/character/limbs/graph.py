"""The limb graph's types, and arc length along a polyline."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ...geometry.measures import lengths, unit
from ...support.types import Floats, Ints

Role = Literal["spine", "tail", "leg", "arm", "wing", "fin", "finger", "ear", "hair", "jaw", "extra"]
LIMB_ROLES: tuple[Role, ...] = "leg", "arm", "wing", "fin"


@dataclass(frozen=True, eq=False)
class Chain:
    """A line of k nodes through one part of a body, from where that grows to its tip.

    Attributes
    ----------
    points, radii : (k, 3) positions, and (k,) how far each lies under the skin.
    parent, attachment : the chain that it grows from, and the node of that. Both are −1 at the graph's root.
    twin : its mirror image, which is the chain itself if it lies in the plane of symmetry, or −1.
    bones : in the graph of an armature, the bone that starts at each node but the last.
    normal_moments : (3, 3) the sum of n nᵀ over the area of its skin, which tells a sheet from a tube.
    role : what it is. The spine ends in the head.
    side : 1 on the left, −1 on the right, and 0 in the middle.
    """

    points: Floats
    radii: Floats
    parent: int = -1
    attachment: int = -1
    twin: int = -1
    bones: tuple[int, ...] = ()
    normal_moments: Floats = field(default_factory=lambda: np.zeros((3, 3)))
    role: Role = "extra"
    side: int = 0

    @property
    def area(self) -> float:
        """The area of its skin."""
        return float(np.trace(self.normal_moments))

    @property
    def length(self) -> float:
        """The arc length from its first node to its tip."""
        return float(arc_lengths(self.points)[-1])

    @property
    def shares(self) -> Floats:
        """(k,) the arc length at each node, from 0 to 1."""
        return arc_lengths(self.points) / max(self.length, 1e-300)

    @property
    def direction(self) -> Floats:
        """The (3,) unit vector from its first node to its tip."""
        return unit(self.tip - self.points[0])

    @property
    def tip(self) -> Floats:
        """The (3,) position of its free end."""
        return self.points[-1]


@dataclass(frozen=True, eq=False)
class LimbGraph:
    """A tree of chains, in which a parent comes before its children.

    Attributes
    ----------
    chains : those with no parent all start at the root, in the middle of the body.
    axes : (3, 3) the body's left, back and up, as rows.
    """

    chains: tuple[Chain, ...]
    axes: Floats

    def having(self, *roles: Role, side: int | None = None) -> list[int]:
        """Return the chains with one of these roles, on one side or on all, from the front to the back."""
        found = [
            number for number, chain in enumerate(self.chains) if chain.role in roles and side in (None, chain.side)
        ]
        return sorted(found, key=lambda number: float(self.chains[number].points.mean(axis=0) @ self.axes[1]))

    def children(self, number: int) -> list[int]:
        """Return the chains that grow from this one."""
        return [child for child, chain in enumerate(self.chains) if chain.parent == number]

    def family(self, number: int) -> list[int]:
        """Return this chain and all that grow from it, however far down."""
        return [number, *(member for child in self.children(number) for member in self.family(child))]

    def share_at(self, number: int) -> float:
        """Return how far along its parent a chain grows, from 0 to 1."""
        chain = self.chains[number]
        return float(self.chains[chain.parent].shares[chain.attachment])

    def flatness(self, number: int) -> float:
        """Return the share of the normals along one axis, on a chain and all that grows from it. Twins get the same."""
        shares = []
        for chain in {number, self.chains[number].twin} - {-1}:
            moments = np.sum([self.chains[member].normal_moments for member in self.family(chain)], axis=0)
            shares.append(np.linalg.eigvalsh(moments)[-1] / (np.trace(moments) + 1e-300))
        return float(np.mean(shares))

    @property
    def nodes(self) -> Floats:
        """The (nodes, 3) points of all chains, one after the other."""
        return np.vstack([chain.points for chain in self.chains])

    @property
    def node_chains(self) -> Ints:
        """The (nodes,) chain of each of those."""
        return np.repeat(np.arange(len(self.chains)), [len(chain.points) for chain in self.chains])


def arc_lengths(points: Floats) -> Floats:
    """Return the (k,) distances along a polyline of (k, d) points, from its first."""
    return np.concatenate([[0], np.cumsum(lengths(np.diff(points, axis=0)))])


def interpolate(positions: Floats, knots: Floats, values: Floats) -> Floats:
    """Interpolate the (k, d) values that stand at (k,) rising knots linearly, at (n,) positions."""
    return np.column_stack([np.interp(positions, knots, column) for column in values.T])


def resample(points: Floats, spacing: float) -> Floats:
    """Return points at even steps of about this length along a polyline of (k, d) points, with both of its ends."""
    distances = arc_lengths(points[:, :3])
    count = max(round(distances[-1] / spacing), 1) + 1
    return interpolate(np.linspace(0, distances[-1], count), distances, points)
