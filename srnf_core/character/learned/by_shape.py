"""Reading a body from its surface alone: what the network says of each point.

Lengths are at unit area, unless they say otherwise.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from scipy.special import expit

from ...geometry.measures import lengths, principal_axes
from ...geometry.procrustes import swing
from ...geometry.topology import adjacency_matrix, half_edges, unique_edges
from ...mesh.stand_in import StandIn
from ...support.types import Floats, Ints
from .. import plan
from ..anatomy import Anatomy
from ..mirror import Mirror, Twins
from .continuity import complete_loose_limbs, continuity_score
from .network import Network
from .orientation import Z_UP_PRIOR, Cloud, upright_orientations
from .outside import sample_visible_points
from .patches import POINTS, Patches, nearest_patches, standard_size

IS_BODY = 0.5  # the probability from which a shape counts as a body
_SETTLED_CERTAINTY = 0.7  # it needs no second reading
_MIN_GAIN = 0.1  # of certainty: a smaller gain by another reading may be chance
_OTHER_ORIENTATIONS = 3
_CLOUDS = 4  # each is another stretch of the points, and every other one is read in the mirror
_QUERY_POINTS = 2500
_SAGITTAL_COSINE = 0.9  # from which a plane of symmetry is the body's own, and says exactly where left is
_NORMAL_WEIGHT = 0.012  # the length that a unit of normal counts as
_VISIBLE_DISTANCE = 0.01  # from a vertex to the point that it is seen by
_MAX_BURIED = 0.08  # the deepest that a part is sunk
_DISAGREEMENT = 0.07  # between the readings of a point, in heights, at which its certainty has fallen to 0.37
_FLIP_X = np.array([-1.0, 1, 1])

# A table of labels has a row for each point, with a column for each segment's weight and then two more.
_WEIGHTS = slice(-2)
_HANGING = -2
_AGREEMENT = -1


class Reading(NamedTuple):
    """What the network makes of a shape."""

    anatomy: Anatomy  # as the likeliest kind of body
    is_body: float  # the probability that it is one at all
    certainty: float  # the mean, by area


def read_shape(
    network: Network,
    vertices: Floats,
    faces: Ints,
    working: StandIn,
    mirrors: Sequence[Mirror],
    kind: plan.Kind | None = None,
    *,
    upright: bool = False,
) -> Reading:
    """Read a body's anatomy from its surface.

    A bent body has no plain way up, and is read far better from some sides. So an unsure reading is made again.

    Parameters
    ----------
    network : the one that reads bodies.
    vertices, faces : (n, 3) and (m, 3), the whole mesh that it sees.
    working : the mesh for whose vertices it answers, in the same frame.
    mirrors : that mesh's planes of symmetry, best first.
    kind : what the body is, if that is known.
    upright : whether it is known to stand along z.
    """
    reader = _ShapeReader(network, vertices, faces, working, mirrors)
    is_square = any(mirror.is_square for mirror in mirrors)
    base_axes = np.eye(3) if is_square else principal_axes(reader.points, np.ones(len(reader.points))).T
    orientations = upright_orientations(network, reader.clouds[0], base_axes, is_square=is_square, upright=upright)
    best = reader.read(*next(orientations))
    if best.is_body > IS_BODY and best.certainty < _SETTLED_CERTAINTY:
        threshold = best.certainty + _MIN_GAIN
        for axes, prior in islice(orientations, _OTHER_ORIENTATIONS):
            reading = reader.read(axes, prior)
            if reading.is_body > IS_BODY and reading.certainty > max(threshold, best.certainty):
                best = reading
            if best.certainty > _SETTLED_CERTAINTY:
                break
    return Reading(replace(best.anatomy, kind=kind), 1.0, best.certainty) if kind else best


def read_facing_front(
    network: Network, vertices: Floats, faces: Ints, working: StandIn, mirrors: Sequence[Mirror]
) -> Reading:
    """Read a body as one that stands along z and faces −y. The arguments are those of `read_shape`."""
    return _ShapeReader(network, vertices, faces, working, mirrors).read(np.eye(3), Z_UP_PRIOR)


class _Prediction(NamedTuple):
    """The network's answer for one cloud, with any mirroring undone."""

    kinds: Floats
    upright: float
    joints: Floats
    weights: Floats
    places: Floats
    hanging: Floats


class _ShapeReader:
    """The clouds that the network is shown of a mesh, in whichever orientation."""

    def __init__(
        self, network: Network, vertices: Floats, faces: Ints, working: StandIn, mirrors: Sequence[Mirror]
    ) -> None:
        self._network = network
        self._working = working
        self._mirrors = mirrors
        self._edges = unique_edges(half_edges(working.faces))
        _, points, self._normals = sample_visible_points(vertices, faces)
        self._centre, self._radius = standard_size(points)
        self.points = (points - self._centre) / self._radius
        self.clouds = []
        for index in range(_CLOUDS):
            stretch = (index * POINTS + np.arange(POINTS)) % len(points)
            self.clouds.append(Cloud(self.points[stretch], self._normals[stretch], Patches.of(self.points[stretch])))

    def read(self, axes: Floats, prior: float) -> Reading:
        """Read the body with these (3, 3) axes as its left, back and up. `prior` is the log odds in their favour."""
        working = self._working
        points = self.points[:_QUERY_POINTS]
        normals = self._normals[:_QUERY_POINTS]
        mirror = next((plane for plane in self._mirrors if abs(plane.normal @ axes[0]) > _SAGITTAL_COSINE), None)
        if mirror:
            left = np.sign(mirror.normal @ axes[0]) * mirror.normal
            axes = Rotation.from_rotvec(swing(axes[0], left)).apply(axes)

        predictions = [
            _predict(self._network, cloud, axes, points, normals, mirrored=index % 2 == 1)
            for index, cloud in enumerate(self.clouds)
        ]
        kinds = np.mean([prediction.kinds for prediction in predictions], axis=0)
        upright = np.mean([prediction.upright for prediction in predictions])
        joints = np.mean([prediction.joints for prediction in predictions], axis=0)
        weights = np.mean([prediction.weights for prediction in predictions], axis=0)
        hanging = np.mean([prediction.hanging for prediction in predictions], axis=0)
        places = np.array([prediction.places for prediction in predictions])
        deviations = np.sqrt(np.mean(lengths(places - plan.places(points, weights, joints)) ** 2, axis=0))
        agreement = np.exp(-((deviations / _DISAGREEMENT) ** 2))

        labels = np.column_stack([weights, hanging, agreement]).astype(np.float32)
        labels = _labels_at_vertices(labels, points * self._radius + self._centre, normals, working, self._edges)
        joints = joints * self._radius + self._centre
        if mirror:
            labels, joints = _symmetrise(labels, joints, working, mirror)

        weights = complete_loose_limbs(labels[:, _WEIGHTS], joints, working.points, working.mass, self._edges)
        hanging = labels[:, _HANGING]
        continuity = continuity_score(weights, hanging, working.mass, self._edges)
        certainty = labels[:, _AGREEMENT] * expit(upright + prior) * continuity
        kind = plan.KINDS[1 + int(kinds[1:].argmax())]  # the first kind is no body
        anatomy = Anatomy(kind, axes, joints, weights, working.points, hanging, certainty)
        return Reading(anatomy, 1 - kinds[0], float(np.average(certainty, weights=working.mass)))


def _predict(
    network: Network, cloud: Cloud, axes: Floats, points: Floats, normals: Floats, *, mirrored: bool
) -> _Prediction:
    if mirrored:
        axes = axes * _FLIP_X[:, None]
    overall = cloud.predict(network, axes)
    points = points @ axes.T
    nearest = nearest_patches(overall.centres, points)
    weights, places, hanging = network.predict_points(overall, points, normals @ axes.T, nearest)
    joints = overall.joints @ axes
    if mirrored:
        joints = joints[plan.TWIN_JOINTS]
        weights = weights[:, plan.TWIN_SEGMENTS]
        places = places * _FLIP_X
    return _Prediction(overall.kinds, overall.upright, joints, weights, places, hanging)


def _symmetrise(labels: Floats, joints: Floats, working: StandIn, mirror: Mirror) -> tuple[Floats, Floats]:
    """Make both sides read alike, where they are alike. One raised limb keeps its own joints."""
    twins = Twins.of(working, mirror)
    twin_labels = labels[twins.nodes][:, [*plan.TWIN_SEGMENTS, _HANGING, _AGREEMENT]]
    label_changes = twins.trust[:, None] / 2 * (twin_labels - labels)

    areas = labels[:, _WEIGHTS] * working.mass[:, None]
    symmetry = (twins.trust @ areas / (areas.sum(axis=0) + 1e-9))[plan.CARRIERS]
    shares = np.clip(4 * np.minimum(symmetry, symmetry[plan.TWIN_JOINTS]) - 2, 0, 1)[:, None] / 2
    joint_changes = shares * (mirror(joints[plan.TWIN_JOINTS]) - joints)
    return labels + label_changes.astype(np.float32), joints + joint_changes


def _labels_at_vertices(labels: Floats, points: Floats, normals: Floats, working: StandIn, edges: Ints) -> Floats:
    """Interpolate from the nearest points, so that skin under cloth takes from the cloth."""
    # The normal keeps a hand apart from the thigh that it lies on.
    tree = cKDTree(np.hstack([points, _NORMAL_WEIGHT * normals]))
    distances, nearest = tree.query(np.hstack([working.points, _NORMAL_WEIGHT * working.normals]), 3, eps=0.5)
    weights = ((distances + 0.005) ** -3).astype(np.float32)
    values = sum(labels[nearest[:, rank]] * weights[:, rank, None] for rank in range(3))
    values = values / weights.sum(axis=1, keepdims=True)

    # The root of a loose arm is buried in the trunk, where nothing lies like it. It takes from the rest of the arm.
    faces_alike = np.einsum("ij,ij->i", working.normals, normals[nearest[:, 0]]) > 0.5
    visible = np.flatnonzero(faces_alike & (distances[:, 0] < _VISIBLE_DISTANCE))
    if len(visible):
        costs = lengths(working.points[edges[:, 0]] - working.points[edges[:, 1]]) + 1e-12
        depths, _, sources = csgraph.dijkstra(
            adjacency_matrix(edges, len(working), costs),
            indices=visible,
            min_only=True,
            return_predecessors=True,
            limit=_MAX_BURIED,
        )
        shares = np.clip(2 - 2 * depths / _MAX_BURIED, 0, 1)[:, None]
        values = values + shares * (values[np.maximum(sources, 0)] - values)
    return (working.surface_blur @ values).astype(np.float32)
