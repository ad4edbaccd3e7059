"""Made-up creatures of loose tubes and balls, whose limbs are known."""

import numpy as np

from kit.characters import Array
from srnf_core import Mesh, Rig
from srnf_core.geometry.closest_points import segment_distances
from training.puppet import Builder, Dice, X, Y, Z, on

_ANY = on("trunk")


class Creature:
    """A body that is built along its own bones. It faces −y, and what is added on the left appears on both sides."""

    def __init__(self) -> None:
        self._builder = Builder(Dice(0), around=10)
        self._bones: list[tuple[Array, Array, int]] = []

    def ball(self, centre: Array, radii: Array | float, parent: int = -1) -> int:
        """Add a ball with one bone, and return that bone."""
        self._builder.ball(centre, radii, _ANY)
        self._bones.append((centre, centre + 0.5 * np.max(radii) * Z, parent))
        return len(self._bones) - 1

    def limb(
        self, points: list[Array] | Array, radii: object, parent: int, *, left: bool = True, side: Array = Y
    ) -> int:
        """Add a tube with a bone between each two points, and return the last bone."""
        path = np.array(points)
        sections = np.broadcast_to(radii, (len(path), 2))  # type: ignore[call-overload]
        self._builder.tube(path, sections, _ANY, side, left=left)
        for mirror in ([1, 1, 1], [-1, 1, 1])[: 1 + left]:
            above = parent
            for head, tail in zip(path * mirror, path[1:] * mirror, strict=False):
                self._bones.append((head, tail, above))
                above = len(self._bones) - 1
        return above

    @property
    def mesh(self) -> Mesh:
        puppet = self._builder.puppet("none")
        return Mesh(puppet.vertices, puppet.faces, name="creature")

    @property
    def rig(self) -> Rig:
        """Numbered bones, each with the vertices that are nearest to it."""
        heads, tails, parents = (np.array(column) for column in zip(*self._bones, strict=True))
        nearness = (segment_distances(self.mesh.vertices, heads, tails) + 1e-3) ** -8
        weights = nearness / nearness.sum(axis=1, keepdims=True)
        return Rig(heads, parents, weights * (weights > 0.02), tails=tails)


def spider(pairs: int = 4, reach: float = 1.0, gap: float = 0.3, thickness: float = 0.05) -> Creature:
    """Its feet stand `gap` apart, and each leg has its knee at half its reach."""
    creature = Creature()
    spine = np.outer([0.45, 0, -0.45, -0.75], Y) + 0.5 * Z
    creature.limb(spine, [[0.22] * 2, [0.25] * 2, [0.22] * 2, [0.14] * 2], -1, left=False, side=X)
    creature.limb(np.outer([0.45, 0.9, 1.3], Y) + 0.55 * Z, [[0.15] * 2, [0.33] * 2, [0.15] * 2], 0, left=False, side=X)
    for place in np.arange(pairs) - (pairs - 1) / 2:
        hip = np.array([0.15, min(gap, 0.2) * place, 0.5])
        knee = np.array([0.55 * reach, gap * place, 0.9])
        foot = np.array([reach, gap * place, 0])
        creature.limb([hip, knee, (knee + foot) / 2, foot], thickness, 0 if place > 0 else 1)
    return creature


def snake() -> Creature:
    creature = Creature()
    along = np.linspace(0, 1, 24)
    path = np.column_stack([0.3 * np.sin(9 * along), 4 * along - 2, np.full(24, 0.1)])
    creature.limb(path, np.outer(0.1 * (1.1 - along), [1, 1]), -1, left=False, side=Z)
    return creature


def toy() -> Creature:
    """It stands on two stubs. Its ears are longer than its legs, and its head is larger than its trunk."""
    creature = Creature()
    chest = creature.limb(np.outer([0.45, 0.75, 1.05], Z), [[0.3, 0.25]], -1, left=False, side=X)
    head = creature.ball(1.55 * Z, np.array([0.56, 0.48, 0.5]), chest)
    creature.limb(0.17 * X + np.outer([0.45, 0.27, 0.1, 0.02], Z) - np.outer([0, 0, 0, 0.12], Y), 0.11, 0)
    creature.limb(0.95 * Z + np.outer([0.25, 0.45, 0.62, 0.75], X), 0.08, chest)
    creature.limb(np.outer([0.22, 0.26, 0.3, 0.34], X) + np.outer([1.95, 2.3, 2.65, 3.0], Z), [[0.09, 0.14]], head)
    return creature
