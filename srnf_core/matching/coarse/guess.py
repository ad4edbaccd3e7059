"""The match that two anatomies suggest: each place on one body goes to the same place on the other."""

from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from ...character import plan
from ...character.anatomy import Anatomy
from ...geometry.measures import lengths, unit
from ...geometry.procrustes import nearest_rotation, swing
from ...support.types import Floats, Ints
from .candidate import Candidate
from .shape import Shape
from .starts import Start

_START_AROUND = 0.1  # weight that tells the front of a limb from its back, beside its place on the stick figure
WRONG_PLACE = 0.15  # heights between a landmark's two places, from which one body must be misread
# A body that was read back to front has all its sides swapped, and one with crossed limbs has one pair of them.
_MISREADINGS = ("arm", "leg", "wing"), ("arm",), ("leg",), ("wing",)
_FAR_OFF = 0.3  # heights beyond which a miss is no worse


class Guess:
    def __init__(self, shapes: tuple[Shape, Shape], anatomies: tuple[Anatomy, Anatomy]) -> None:
        self._shapes, self.anatomies = shapes, anatomies

    @cached_property
    def places(self) -> list[list[Floats]]:
        """Of the source and of the target, on every level."""
        return [shape.coarsened(own.places) for shape, own in zip(self._shapes, self.anatomies, strict=True)]

    def miss(self, landmarks: Ints) -> float:
        """The furthest apart that a pair of vertices of the working meshes lie on the stick figure."""
        own, other = (anatomy.places[column] for anatomy, column in zip(self.anatomies, landmarks.T, strict=True))
        return float(lengths(own - other).max(initial=0))

    def start(self, hold: float) -> Start:
        """Places say how far along a limb, and normals on which side of it. The places `hold` on afterwards."""
        source, target = (shape.coarse for shape in self._shapes)
        turns = self._shapes[0].coarsened(self.anatomies[0].weights)[-1] @ segment_turns(*self.anatomies).reshape(-1, 9)
        normals = np.einsum("nij,nj->ni", turns.reshape(-1, 3, 3), source.normals), target.normals
        own, other = (levels[-1].astype(np.float32) for levels in self.places)
        sides = (np.float32(_START_AROUND) * each.astype(np.float32) for each in normals)
        return Start(np.hstack([own, next(sides)]), np.hstack([other, next(sides)]), (hold * own, hold * other))

    def disagreement(self, candidate: Candidate) -> float:
        """The mean distance on the stick figure from a node to its partners."""
        apart = lengths(candidate.pulled(self.places[1][-1]) - self.places[0][-1])
        return float(np.minimum(apart, _FAR_OFF) @ candidate.source.mass)


def guesses(source: Shape, target: Shape, landmarks: Ints) -> list[Guess]:
    """None unless both are bodies. Where landmarks contradict the anatomies, each misreading that would explain it."""
    own, other = source.character.anatomy, target.character.anatomy
    if not (own and other):
        return []
    as_read = Guess((source, target), (own, other))
    if as_read.miss(landmarks) < WRONG_PLACE:
        return [as_read]
    repaired = (Guess((source, target), (own, other.with_sides_swapped(*limbs))) for limbs in _MISREADINGS)
    return [guess for guess in repaired if guess.miss(landmarks) < WRONG_PLACE] or [as_read]


def segment_turns(own: Anatomy, other: Anatomy) -> Floats:
    """(segments, 3, 3): what lays each segment along the other body's, with no twist against its parent."""
    girdles = _girdles(other).transpose(0, 2, 1) @ _girdles(own)
    turns, bones, goals = np.empty((len(plan.SEGMENTS), 3, 3)), unit(own.bones), unit(other.bones)
    turns[0] = nearest_rotation(girdles.sum(axis=0))
    for number, (segment, parent) in enumerate(zip(plan.SEGMENTS[1:], plan.PARENTS[1:], strict=True), 1):
        above = turns[parent] if parent else girdles[0 if segment.chain.endswith(("leg", "tail")) else 1]
        # A short neck points anywhere.
        follows = segment.name == "neck" or not (own.has[number] and other.has[number])
        turn = np.zeros(3) if follows else swing(above @ bones[number], goals[number])
        turns[number] = Rotation.from_rotvec(turn).as_matrix() @ above
    return turns


def _girdles(anatomy: Anatomy) -> Floats:
    """(2, 3, 3): the axes of the hips and of the shoulders."""
    spine = unit(anatomy.bones[0])
    return nearest_rotation(np.array([[left, np.cross(spine, left), spine] for left in anatomy.leftward()]))
