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
from .creatures import CommonFigure, common_figure
from .shape import Shape
from .starts import Start

_NORMAL_WEIGHT = 0.1  # tells the front of a limb from its back, beside its place on the stick figure
WRONG_PLACE = 0.15  # heights between a landmark's two places, from which one body must be misread
# A body that was read back to front has all its sides swapped, and one with crossed limbs has one pair of them.
_MISREADINGS = ("arm", "leg", "wing"), ("arm",), ("leg",), ("wing",)
_OF_LIMB_GRAPHS = 0.8  # the sureness of a guess from two limb graphs
_FAR_OFF = 0.3  # heights beyond which a disagreement is no worse


class Guess:
    """The source and the target on one stick figure. Distances are in its heights.

    Parameters
    ----------
    shapes : the two.
    figure : the places of their vertices.
    anatomies : one reading of each, if both are of standard kinds.
    """

    def __init__(
        self, shapes: tuple[Shape, Shape], figure: CommonFigure, anatomies: tuple[Anatomy, Anatomy] | None = None
    ) -> None:
        self._shapes = shapes
        self._figure = figure
        self.anatomies = anatomies

    @classmethod
    def of_anatomies(cls, shapes: tuple[Shape, Shape], source: Anatomy, target: Anatomy) -> "Guess":
        """Return the guess that two bodies match on the standard stick figure."""
        rotations = source.weights @ _segment_rotations(source, target).reshape(-1, 9)
        return cls(shapes, CommonFigure((source.places, target.places), rotations.reshape(-1, 3, 3)), (source, target))

    @property
    def sureness(self) -> float:
        """How sure the less sure reading is, from 0 to 1."""
        return min(shape.character.sureness for shape in self._shapes) if self.anatomies else _OF_LIMB_GRAPHS

    @cached_property
    def places(self) -> list[list[Floats]]:
        """The (nodes, 3) places on the stick figure, for the source and for the target, on every level."""
        return [shape.downsample(places) for shape, places in zip(self._shapes, self._figure.places, strict=True)]

    def landmark_error(self, landmarks: Ints) -> float:
        """Return the largest distance between the places of (k, 2) paired vertices of the working meshes."""
        source, target = self._figure.places
        return float(lengths(source[landmarks[:, 0]] - target[landmarks[:, 1]]).max(initial=0))

    def start(self, place_weight: float) -> Start:
        """Return a start in which places say how far along a limb a node is, and normals on which side of it.

        The places stay among the features afterwards, with `place_weight`.
        """
        source, target = self._shapes
        rotations = source.downsample(self._figure.rotations.reshape(-1, 9))[-1]
        source_normals = np.einsum("nij,nj->ni", rotations.reshape(-1, 3, 3), source.coarse.normals).astype(np.float32)
        source_places = self.places[0][-1].astype(np.float32)
        target_places = self.places[1][-1].astype(np.float32)
        return Start(
            np.hstack([source_places, np.float32(_NORMAL_WEIGHT) * source_normals]),
            np.hstack([target_places, np.float32(_NORMAL_WEIGHT) * target.coarse.normals]),
            (place_weight * source_places, place_weight * target_places),
        )

    def disagreement(self, candidate: Candidate) -> float:
        """Return the mean distance on the stick figure from a node to its partners."""
        distances = lengths(candidate.pull_back(self.places[1][-1]) - self.places[0][-1])
        return float(np.minimum(distances, _FAR_OFF) @ candidate.source.mass)


def anatomy_guesses(source: Shape, target: Shape, landmarks: Ints) -> list[Guess]:
    """List the readings of two anatomies that are worth a start.

    Parameters
    ----------
    source, target : the shapes.
    landmarks : (k, 2) vertices of their working meshes.

    Returns
    -------
    For two bodies of standard kinds, their anatomies as they were read, or each misreading that would explain the
    landmarks where those contradict them. For creatures of one build, their paired limb graphs. Otherwise no guess.
    """
    source_anatomy = source.character.anatomy
    target_anatomy = target.character.anatomy
    if not (source_anatomy and target_anatomy):
        figure = common_figure(source.character, target.character)
        guesses = [Guess((source, target), figure)] if figure else []
        return [guess for guess in guesses if guess.landmark_error(landmarks) < WRONG_PLACE]
    as_read = Guess.of_anatomies((source, target), source_anatomy, target_anatomy)
    if as_read.landmark_error(landmarks) < WRONG_PLACE:
        return [as_read]
    repaired = []
    for limbs in _MISREADINGS:
        guess = Guess.of_anatomies((source, target), source_anatomy, target_anatomy.with_sides_swapped(*limbs))
        if guess.landmark_error(landmarks) < WRONG_PLACE:
            repaired.append(guess)
    return repaired or [as_read]


def _segment_rotations(source: Anatomy, target: Anatomy) -> Floats:
    """(segments, 3, 3): what aligns each segment with the target's, with no twist against its parent."""
    girdles = _girdle_frames(target).transpose(0, 2, 1) @ _girdle_frames(source)
    hips, shoulders = girdles
    directions = unit(source.bones)
    goals = unit(target.bones)
    rotations = np.empty((len(plan.SEGMENTS), 3, 3))
    rotations[0] = nearest_rotation(girdles.sum(axis=0))
    for number in range(1, len(plan.SEGMENTS)):
        segment = plan.SEGMENTS[number]
        parent = plan.PARENTS[number]
        girdle = hips if segment.chain.endswith(("leg", "tail")) else shoulders
        inherited = rotations[parent] if parent else girdle
        # A short neck points anywhere.
        follows_parent = segment.name == "neck" or not (source.has[number] and target.has[number])
        rotation_vector = np.zeros(3) if follows_parent else swing(inherited @ directions[number], goals[number])
        rotations[number] = Rotation.from_rotvec(rotation_vector).as_matrix() @ inherited
    return rotations


def _girdle_frames(anatomy: Anatomy) -> Floats:
    """(2, 3, 3): the axes of the hips and of the shoulders."""
    spine = unit(anatomy.bones[0])
    return nearest_rotation(np.array([[left, np.cross(spine, left), spine] for left in anatomy.leftward()]))
