"""A moving body as a few convex solids, and its forearms and hands as a few points.

Each solid is a discrete oriented polytope (Klosowski and others, 1998) around the posed skin of one segment.
"""

from typing import NamedTuple

import numpy as np

from ...character import plan
from ...character.character import Character
from ...geometry.laplacian import weighted_sum_matrix
from ...geometry.measures import lengths, mean_point, unit
from ...geometry.sampling import farthest_points
from ...mesh.prepared import Prepared
from ...mesh.skeleton import Pose
from ...support.types import Floats, Ints

_SOLIDS = "trunk", "head", "left thigh", "right thigh", "left shin", "right shin"
_PLANES = 96  # of each solid
_CORNERS = 72  # the most vertices that span a solid
_ON_A_HAND = 14  # vertices
_ON_A_FOREARM = 12  # vertices
_ROUNDING = 0.004  # of the height: over so much, one face of a solid gives way to the next
_LEAST_EXPONENT = -40.0  # far below it, single precision has subnormal numbers, which are slow
_IN_SEGMENT = 0.7  # weight from which a vertex is on a hand or a forearm


def skinned_positions(mesh: Prepared, pose: Pose, vertices: Ints) -> Floats:
    """Return the (frames, k, 3) world positions of k of a rigged mesh's vertices."""
    assert mesh.skin
    skin = mesh.skin.take(vertices)
    points = np.column_stack([mesh.vertices[vertices], np.ones(len(vertices))])
    columns = (4 * skin.bones[..., None] + np.arange(4)).reshape(len(vertices), -1)
    entries = (skin.weights[..., None] * points[:, None]).reshape(len(vertices), -1)
    transforms = pose.transforms.transpose(1, 3, 0, 2).reshape(4 * skin.bone_count, -1)
    positions = weighted_sum_matrix(columns, entries, len(transforms)) @ transforms
    return positions.reshape(len(vertices), len(pose), 3).swapaxes(0, 1)


def fibonacci_sphere(count: int) -> Floats:
    """Return (count, 3) unit vectors that are spread evenly."""
    heights = np.linspace(-1, 1, 2 * count + 1)[1::2]
    longitudes = np.arange(count) * np.pi * (3 - 5**0.5)
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(longitudes), radii * np.sin(longitudes), heights])


_NORMALS = fibonacci_sphere(_PLANES)


class Solid(NamedTuple):
    """One convex solid on each frame.

    Attributes
    ----------
    rotations : (frames, 3, 3) from the solid's axes, which at rest are the body's, to the world.
    centres : (frames, 3) world positions.
    supports : (frames, planes) the distance of each plane from the centre.
    rounding : the distance over which one plane's normal gives way to the next.
    """

    rotations: Floats
    centres: Floats
    supports: Floats
    rounding: float

    def distances(self, points: Floats) -> Floats:
        """Return the (frames, k) signed distances of (frames, k, 3) world points. They are negative inside."""
        return self._plane_distances(points).max(axis=2)

    def penetrations(self, points: Floats, margin: Floats) -> tuple[Floats, Floats]:
        """Find how far points are from clearing the solid by a margin, and in which direction they leave it.

        Parameters
        ----------
        points : (frames, k, 3) world positions.
        margin : (frames, 1) distances to keep from the solid.

        Returns
        -------
        depths : (frames, k), which are 0 for the points that are clear.
        normals : (frames, k, 3) outward world directions, which are 0 for the points that are clear.
        """
        plane_distances = self._plane_distances(points)
        distances = plane_distances.max(axis=2)
        inside = distances < margin
        exponents = (plane_distances[inside] - distances[inside, None]) / np.float32(self.rounding)
        normals = np.zeros_like(points)
        normals[inside] = np.exp(np.maximum(exponents, _LEAST_EXPONENT)) @ _NORMALS.astype(np.float32)
        return np.maximum(margin - distances, 0), unit(normals @ self.rotations.swapaxes(1, 2))

    def bearings(self, points: Floats) -> Floats:
        """Return (frames, 3) world points in the solid's axes, scaled as if it were as wide as it is deep and high."""
        return np.einsum("ti,tij->tj", points - self.centres, self.rotations) / self._half_widths

    def surface_at(self, bearings: Floats) -> tuple[Floats, Floats]:
        """Return the (frames, 3) surface points at these bearings, and their world directions from the centre."""
        local_directions = unit(bearings * self._half_widths)
        radii = (self.supports / np.maximum(local_directions @ _NORMALS.T, 1e-6)).min(axis=1, keepdims=True)
        directions = np.einsum("tij,tj->ti", self.rotations, local_directions)
        return self.centres + radii * directions, directions

    def _plane_distances(self, points: Floats) -> Floats:
        local_points = ((points - self.centres[:, None]) @ self.rotations).astype(np.float32)
        distances = local_points @ _NORMALS.T.astype(np.float32)
        distances -= self.supports[:, None]
        return distances

    @property
    def _half_widths(self) -> Floats:
        """(frames, 3) means of the supports near each axis."""
        return (self.supports @ _NORMALS**8) / (_NORMALS**8).sum(axis=0) + 1e-30


class Hulls:
    """The few vertices of a rigged person that stand for its solids and its arms.

    Attributes
    ----------
    height : the person's stature.
    forearms, hands : some of the user's vertices on the left one, and then on the right.
    """

    def __init__(self, character: Character) -> None:
        mesh = character.mesh
        anatomy = character.anatomy
        assert mesh.skin
        self._mesh = mesh
        self._skin = mesh.skin
        self._points = mesh.vertices
        self._axes = anatomy.axes
        self.height = float(np.ptp(mesh.vertices @ anatomy.axes[2]))

        segment_weights = character.gathered(anatomy.weights)
        segment_weights[:, plan.SEGMENT["trunk"]] += segment_weights[:, plan.SEGMENT["neck"]]
        is_firm = character.gathered(anatomy.hanging) < 0.5
        self._corners = {}
        for name in _SOLIDS:
            in_solid = segment_weights[:, plan.SEGMENT[name]] > 0.5
            # A cape or a skirt gives way to a hand. A helmet does not.
            if name != "head":
                in_solid &= is_firm
            self._corners[name] = self._outermost(np.flatnonzero(in_solid))

        def sample(segment: str, count: int) -> Ints:
            return self._thin(np.flatnonzero(segment_weights[:, plan.SEGMENT[segment]] > _IN_SEGMENT), count)

        self.forearms = [sample(f"{side} forearm", _ON_A_FOREARM) for side in plan.SIDES]
        self.hands = [sample(f"{side} hand", _ON_A_HAND) for side in plan.SIDES]

    def _outermost(self, vertices: Ints) -> Ints:
        if not len(vertices):
            return vertices
        points = self._points[vertices] @ self._axes.T
        in_unit_box = points / (np.ptp(points, axis=0) + 1e-30)
        return self._thin(vertices[np.unique((in_unit_box @ _NORMALS.T).argmax(axis=0))], _CORNERS)

    def _thin(self, vertices: Ints, count: int) -> Ints:
        """At most `count` of the vertices, by farthest point sampling."""
        points = self._points[vertices]
        if len(points) <= count:
            return vertices
        first = int(lengths(points - mean_point(points, np.ones(len(points)))).argmax())
        return vertices[farthest_points(lambda index: lengths(points - points[index]), [first], count)]

    def positions(self, pose: Pose, vertices: Ints) -> Floats:
        """Return the (frames, k, 3) world positions of k of the user's vertices."""
        return skinned_positions(self._mesh, pose, vertices)

    def solids(self, pose: Pose) -> dict[str, Solid]:
        """Return the solid of each segment that has skin, by the segment's name."""
        return {name: self._solid(pose, corners) for name, corners in self._corners.items() if len(corners) > 3}

    def _solid(self, pose: Pose, corners: Ints) -> Solid:
        skin = self._skin.take(corners)
        main_bone = np.bincount(skin.bones.ravel(), skin.weights.ravel()).argmax()
        unscaled = unit(pose.rotations[:, main_bone].swapaxes(1, 2)).swapaxes(1, 2)
        rotations = unscaled @ self._axes.T
        points = self.positions(pose, corners) @ rotations
        centres = (points.min(axis=1) + points.max(axis=1)) / 2
        supports = ((points - centres[:, None]) @ _NORMALS.T).max(axis=1).astype(np.float32)
        return Solid(rotations, np.einsum("tij,tj->ti", rotations, centres), supports, _ROUNDING * self.height)
