"""Addresses on a stick figure, from a person's own rig by its bones' names, and the measures that use them.

This shares no code with the product's own reading of a rig, which it judges.
"""

from typing import Any, NamedTuple

import numpy as np

from srnf_core.api.rigs import Rig, with_rig
from srnf_core.geometry.closest_points import SurfacePoints
from srnf_core.geometry.measures import lengths, unit, vertex_areas
from srnf_core.geometry.skinning import subtrees
from srnf_core.mesh.model import Mesh
from srnf_core.mesh.prepared import Prepared

from .cast import Subject
from .characters import Array

WRONG = 10  # an anatomy error from which a segment is wrong
_ARM = (0.1, 0.82), (0.26, 0.82), (0.41, 0.82), (0.51, 0.82)
_LEG = (0.08, 0.52), (0.12, 0.28), (0.16, 0)
SEGMENTS = ["trunk", "head"] + [
    f"{side} {name}" for side in ("left", "right") for name in ("upper arm", "forearm", "hand", "thigh", "shin")
]


class Addresses(NamedTuple):
    points: Array  # (n, 2)
    areas: Array  # (n, 12): of each vertex, in each segment

    @classmethod
    def of(cls, person: Subject) -> "Addresses":
        def joint(role: str) -> Array:
            return person.joints[person.bone(role)]

        def moved(*roles: str) -> Array:
            return person.weights @ np.any([person.below(role) for role in roles], axis=0)

        def far_end(start: Array, way: Array, weights: Array) -> Array:
            return start + way * ((person.points[weights > 0.5] - start) @ way).max()

        up, head = np.eye(3)[2], moved("head")
        rows: list[tuple[Any, ...]] = [(head, joint("head"), far_end(joint("head"), up, head), (0, 0.87), (0, 1))]
        for side, sign in (("L", [1, 1]), ("R", [-1, 1])):
            arm, leg = [f"{role}.{side}" for role in ("arm", "forearm", "hand")], [f"thigh.{side}", f"shin.{side}"]
            arm_weights = [*map(moved, arm), 0 * head]
            leg_weights = [*(moved(role, f"foot.{side}") for role in leg), 0 * head]
            tips = far_end(joint(arm[2]), unit(joint(arm[2]) - joint(arm[1])), arm_weights[2])
            sole = far_end(joint(f"foot.{side}"), -up, leg_weights[1])
            for weights, joints, stick in (
                (arm_weights, [*map(joint, arm), tips], _ARM),
                (leg_weights, [*map(joint, leg), sole], _LEG),
            ):
                ends = np.multiply(stick, sign)
                rows += [
                    (weights[k] - weights[k + 1], *joints[k : k + 2], *ends[k : k + 2]) for k in range(len(ends) - 1)
                ]
        hips = (joint("thigh.L") + joint("thigh.R")) / 2
        rows.insert(0, (1 - sum(row[0] for row in rows), hips, joint("head"), (0, 0.52), (0, 0.87)))
        points = np.zeros((len(person.points), 2))
        for shares, start, end, first, last in rows:
            share = np.clip((person.points - start) @ (end - start) / np.sum((end - start) ** 2), 0, 1)
            points += shares[:, None] * (np.outer(1 - share, first) + np.outer(share, last))
        strongest = np.argmax([row[0] for row in rows], axis=0)
        areas = vertex_areas(person.points, person.faces) * ~is_prop(person)
        return cls(points, np.eye(len(rows))[strongest] * areas[:, None])

    def errors(self, found: Array) -> Array:
        """Of each segment, in percent of the height."""
        return 100 * lengths(found - self.points) @ self.areas / self.areas.sum(axis=0)


def is_prop(person: Subject) -> Array:
    """Flag what hangs on a bone outside the body's tree, as a Biped's prop does. It would count as the trunk."""
    in_subtree = subtrees(person.parents)
    holds_the_body = in_subtree[:, [person.bone(role) for role in ("head", "thigh.L", "thigh.R")]].all(axis=1)
    hips = np.where(holds_the_body, in_subtree.sum(axis=1), np.inf).argmin()
    is_body = holds_the_body | in_subtree[hips] | person.below("foot.L") | person.below("foot.R")
    return person.weights @ is_body < 0.5


def prepared(subject: Subject, name: str, *, rigged: bool) -> Prepared:
    """As a job gets it. The bones have no names there."""
    rig = Rig(subject.joints, subject.parents, subject.weights) if rigged else None
    return with_rig(Mesh(subject.points, subject.faces, name=name), name, rig)


def anatomy_errors(source: Subject, target: Subject, onto: SurfacePoints) -> Array:
    """Of each segment. Their mean is the anatomy error, and the match is right if none is over `WRONG`."""
    return Addresses.of(source).errors(onto.sample(Addresses.of(target).points))


def drift(source: Subject, target: Subject, first: Array, second: Array) -> float:
    """Between two sets of matched points, in percent of the target's height."""
    return float(
        100 * np.average(lengths(first - second), weights=vertex_areas(source.points, source.faces)) / target.height
    )
