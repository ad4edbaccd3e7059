"""A person made of tubes, with a rig of numbered bones that has twist, helper and IK bones."""

from typing import NamedTuple

import numpy as np

from kit.characters import Array
from srnf_core.api.rigs import Rig, with_rig
from srnf_core.character import plan
from srnf_core.mesh.model import Mesh
from srnf_core.mesh.prepared import Prepared
from training.people import person
from training.puppet import Dice, Puppet


class Person(NamedTuple):
    puppet: Puppet

    @classmethod
    def numbered(cls, number: int) -> "Person":
        """The seed is one that training does not use."""
        return cls(person(Dice(99, number)))

    @property
    def mesh(self) -> Mesh:
        return Mesh(self.puppet.vertices, self.puppet.faces, name="person")

    @property
    def places(self) -> Array:
        return plan.places(self.puppet.vertices, self.puppet.weights, np.nan_to_num(self.puppet.joints))

    def rig(self, random: np.random.Generator) -> Rig:
        """Each long bone is cut in two, the feet hang on the root, and the bones come in any order."""
        body = self.puppet
        heads, parents, skins, last = [np.zeros(3)], [-1], [0 * body.hanging], dict[int, int]()

        def add(head: Array, parent: int, skin: Array) -> int:
            heads.append(head)
            parents.append(parent)
            skins.append(skin)
            return len(heads) - 1

        for number in np.flatnonzero(np.isfinite(body.joints[plan.STARTS, 0])):
            name, skin = plan.SEGMENTS[number].name, body.weights[:, number]
            start, end = body.joints[[plan.STARTS[number], plan.ENDS[number]]]
            parent = 0 if name.endswith(("foot", "trunk")) else last[plan.PARENTS[number]]
            if name.endswith("upper arm"):
                parent = add(start * [0.3, 1, 1], parent, 0 * skin)
            lower = ((body.vertices - (start + end) / 2) @ (end - start) > 0) * name.endswith(("arm", "thigh"))
            last[number] = add(start, parent, skin * (1 - lower))
            if lower.any():
                last[number] = add((start + end) / 2, last[number], skin * lower)
            if name.endswith("shin"):
                add(start - [0, 0.4, 0], 0, 0 * skin)
        order = random.permutation(len(heads))
        new_numbers = np.append(np.argsort(order), -1)
        return Rig(np.array(heads)[order], new_numbers[parents][order], np.array(skins).T[:, order])

    def rigged(self, random: np.random.Generator) -> Prepared:
        return with_rig(self.mesh, "person", self.rig(random), influences=4)
