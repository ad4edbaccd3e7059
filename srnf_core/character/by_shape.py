"""Reading a body from its surface alone: what the network says of each point."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from scipy.special import expit

from ..geometry.measures import lengths, principal_axes
from ..geometry.procrustes import swing
from ..geometry.topology import graph, half_edges, unique_edges
from ..mesh.stand_in import StandIn
from ..support.types import Floats, Ints
from . import plan
from .anatomy import Anatomy
from .continuity import untorn, with_whole_limbs
from .mirror import Mirror, Twins
from .network import Network
from .outside import outside
from .patches import POINTS, Patches, nearest_patches, standard_size
from .way_up import Cloud, ways_up

IS_BODY = 0.5  # the chance from which a shape counts as one
_MIRROR = np.array([-1.0, 1, 1])
_SIDEWAYS = 0.9  # cosine from which a plane of symmetry is the body's own, and says exactly where left is
_SETTLED, _CLEARLY_BETTER = 0.7, 0.1  # certainties: one that needs no second reading, and the gain that is no chance
_OTHER_WAYS = 3
_READINGS = 4  # each of another stretch of the points, and every other one in the mirror
_ASKED = 2500  # points
_FACING = 0.012  # length at unit area that a unit of normal counts as
_SHOWN, _BURIED = 0.01, 0.08  # lengths: to the point that a vertex is seen by, and the deepest that a part is sunk
_DISAGREEMENT = 0.07  # between the readings of a point, in heights, at which its certainty has fallen to 0.37


class Reading(NamedTuple):
    anatomy: Anatomy  # as the likeliest kind of body
    is_body: float  # the chance that it is one at all
    certainty: float  # the mean, by area


def read_shape(network: Network, vertices: Floats, faces: Ints, working: StandIn, mirrors: Sequence[Mirror]) -> Reading:
    """The network sees the whole mesh, and answers for the `working` one.

    A bent body has no plain way up, and is read far better from some sides. So an unsure reading is made again.
    """
    sight = _Sight(network, vertices, faces, working)
    is_square = any(mirror.is_square for mirror in mirrors)
    square = np.eye(3) if is_square else principal_axes(sight.points, np.ones(len(sight.points))).T
    ways = ways_up(network, sight.clouds[0], square)
    best = sight.read(*next(ways), mirrors)
    if best.is_body > IS_BODY and best.certainty < _SETTLED:
        least = best.certainty + _CLEARLY_BETTER
        for way in islice(ways, _OTHER_WAYS):
            other = sight.read(*way, mirrors)
            if other.is_body > IS_BODY and other.certainty > max(least, best.certainty):
                best = other
            if best.certainty > _SETTLED:
                break
    return best


class _Sight:
    """What the network is shown of a mesh, whichever way up."""

    def __init__(self, network: Network, vertices: Floats, faces: Ints, working: StandIn) -> None:
        self._network, self._working, self._edges = network, working, unique_edges(half_edges(working.faces))
        _, points, self._normals = outside(vertices, faces)
        self._centre, self._radius = standard_size(points)
        self.points = points = (points - self._centre) / self._radius
        stretches = [(first + np.arange(POINTS)) % len(points) for first in np.arange(_READINGS) * POINTS]
        self.clouds = [Cloud(points[own], self._normals[own], Patches.of(points[own])) for own in stretches]

    def read(self, axes: Floats, favour: float, mirrors: Sequence[Mirror]) -> Reading:
        working, edges, points, normals = self._working, self._edges, self.points[:_ASKED], self._normals[:_ASKED]
        if mirror := next((each for each in mirrors if abs(each.normal @ axes[0]) > _SIDEWAYS), None):
            axes = Rotation.from_rotvec(swing(axes[0], np.sign(mirror.normal @ axes[0]) * mirror.normal)).apply(axes)
        readings = [
            _reading(self._network, cloud, axes, points, normals, mirrored=number % 2 == 1)
            for number, cloud in enumerate(self.clouds)
        ]
        kinds, upright, joints, weights, places, hanging = (np.array(each) for each in zip(*readings, strict=True))
        kinds, joints, weights = kinds.mean(axis=0), joints.mean(axis=0), weights.mean(axis=0)
        spread = np.sqrt(np.mean(lengths(places - plan.places(points, weights, joints)) ** 2, axis=0))
        table = np.column_stack([weights, hanging.mean(axis=0), np.exp(-((spread / _DISAGREEMENT) ** 2))])
        table = _at_vertices(table.astype(np.float32), points * self._radius + self._centre, normals, working, edges)
        kind, joints = plan.KINDS[1 + int(kinds[1:].argmax())], joints * self._radius + self._centre
        if mirror:
            table, joints = _evened(table, joints, working, mirror)
        weights, hanging = with_whole_limbs(table[:, :-2], joints, working.points, working.mass, edges), table[:, -2]
        certainty = table[:, -1] * expit(upright.mean() + favour) * untorn(weights, hanging, working.mass, edges)
        anatomy = Anatomy(kind, axes, joints, weights, working.points, hanging, certainty)
        return Reading(anatomy, 1 - kinds[0], float(np.average(certainty, weights=working.mass)))


def _reading(
    network: Network, cloud: Cloud, axes: Floats, points: Floats, normals: Floats, *, mirrored: bool
) -> tuple[Floats, float, Floats, Floats, Floats, Floats]:
    """The kinds, the odds of being upright, the joints; and the points' weights, places and hanging."""
    axes = axes * _MIRROR[:, None] if mirrored else axes
    seen, points = cloud.seen(network, axes), points @ axes.T
    weights, places, hanging = network.pointwise(seen, points, normals @ axes.T, nearest_patches(seen.centres, points))
    joints = seen.joints @ axes
    if mirrored:
        joints, weights, places = joints[plan.TWIN_JOINTS], weights[:, plan.TWIN_SEGMENTS], places * _MIRROR
    return seen.kinds, seen.upright, joints, weights, places, hanging


def _evened(table: Floats, joints: Floats, working: StandIn, mirror: Mirror) -> tuple[Floats, Floats]:
    """Both sides read alike, where they are alike. One raised limb keeps its own joints."""
    twins, images = Twins.of(working, mirror), mirror(joints[plan.TWIN_JOINTS])
    across = table[twins.nodes][:, [*plan.TWIN_SEGMENTS, -2, -1]]
    areas = table[:, :-2] * working.mass[:, None]
    alike = (twins.trust @ areas / (areas.sum(axis=0) + 1e-9))[plan.CARRIERS]
    share = np.clip(4 * np.minimum(alike, alike[plan.TWIN_JOINTS]) - 2, 0, 1)[:, None] / 2
    return table + (twins.trust[:, None] / 2 * (across - table)).astype(np.float32), joints + share * (images - joints)


def _at_vertices(table: Floats, points: Floats, normals: Floats, working: StandIn, edges: Ints) -> Floats:
    """The normal keeps a hand apart from the thigh that it lies on. Skin under cloth takes from the cloth."""
    tree = cKDTree(np.hstack([points, _FACING * normals]))
    apart, near = tree.query(np.hstack([working.points, _FACING * working.normals]), 3, eps=0.5)
    nearness = ((apart + 0.005) ** -3).astype(np.float32)
    values = sum(table[column] * own[:, None] for column, own in zip(near.T, nearness.T, strict=True))
    values = values / nearness.sum(axis=1, keepdims=True)
    # The root of a loose arm is buried in the trunk, where nothing lies like it. It takes from the rest of the arm.
    alike = np.einsum("ij,ij->i", working.normals, normals[near[:, 0]]) > 0.5
    if (shown := np.flatnonzero(alike & (apart[:, 0] < _SHOWN))).size:
        paths = graph(edges, len(working), lengths(np.subtract(*working.points[edges.T])) + 1e-12)
        far, _, source = csgraph.dijkstra(paths, indices=shown, min_only=True, return_predecessors=True, limit=_BURIED)
        share = np.clip(2 - 2 * far / _BURIED, 0, 1)[:, None]
        values = values + share * (values[np.maximum(source, 0)] - values)
    return (working.surface_blur @ values).astype(np.float32)
