"""Reading a body from its surface alone: which way it stands, and then what the network says of each point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from scipy.special import expit

from ..geometry.measures import lengths, principal_axes
from ..geometry.procrustes import nearest_rotation, swing
from ..geometry.topology import graph, half_edges, unique_edges
from ..mesh.stand_in import StandIn
from ..support.types import Floats, Ints
from . import plan
from .anatomy import Anatomy
from .continuity import untorn, with_whole_limbs
from .mirror import Mirror, Twins
from .network import Network, Overall
from .outside import outside
from .patches import POINTS, Patches, nearest_patches, standard_size

_QUARTER_TURNS = np.round(Rotation.create_group("O").as_matrix())
_Y_UP = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])
_MIRROR = np.array([-1.0, 1, 1])
_PLAINLY_UPRIGHT = 3.0  # log odds from which no other way up is tried
_BEYOND_DOUBT = 5.0  # log odds that end the search among the quarter turns
_AS_IT_STANDS = 4.0, 2.0  # log odds in favour of z up and of y up, as artists build
_LEANING = 1 + 2 * np.cos(np.radians(20))  # trace of a turn that is worth making
_SIDEWAYS = 0.9  # cosine from which a plane of symmetry is the body's own, and says exactly where left is
_FOLLOWED_UP = 3
_READINGS = 4  # each of another stretch of the points, and every other one in the mirror
_ASKED = 2500  # points
_FACING = 0.012  # length at unit area that a unit of normal counts as
_SHOWN, _BURIED = 0.01, 0.08  # lengths: to the point that a vertex is seen by, and the deepest that a part is sunk
_DISAGREEMENT = 0.07  # between the readings of a point, in heights, at which its certainty has fallen to 0.37


class Reading(NamedTuple):
    anatomy: Anatomy  # as the likeliest kind of body
    is_body: float  # the chance that it is one at all


class _Cloud(NamedTuple):
    points: Floats
    normals: Floats
    patches: Patches

    def seen(self, network: Network, axes: Floats) -> Overall:
        return network.overall(self.points @ axes.T, self.normals @ axes.T, self.patches)


def read_shape(network: Network, vertices: Floats, faces: Ints, working: StandIn, mirrors: Sequence[Mirror]) -> Reading:
    """The network sees the whole mesh, and answers for the `working` one."""
    _, points, normals = outside(vertices, faces)
    centre, radius = standard_size(points)
    points = (points - centre) / radius
    stretches = [(first + np.arange(POINTS)) % len(points) for first in np.arange(_READINGS) * POINTS]
    first = _Cloud(points[stretches[0]], normals[stretches[0]], Patches.of(points[stretches[0]]))
    is_square = any(mirror.is_square for mirror in mirrors)
    axes, favour = _way_up(network, first, np.eye(3) if is_square else principal_axes(points, np.ones(len(points))).T)
    if mirror := next((each for each in mirrors if abs(each.normal @ axes[0]) > _SIDEWAYS), None):
        axes = Rotation.from_rotvec(swing(axes[0], np.sign(mirror.normal @ axes[0]) * mirror.normal)).apply(axes)
    clouds = [first, *(_Cloud(points[own], normals[own], Patches.of(points[own])) for own in stretches[1:])]
    points, normals = points[:_ASKED], normals[:_ASKED]
    readings = [
        _reading(network, cloud, axes, points, normals, mirrored=number % 2 == 1) for number, cloud in enumerate(clouds)
    ]
    kinds, upright, joints, weights, places, hanging = (np.array(each) for each in zip(*readings, strict=True))
    kinds, joints, weights = kinds.mean(axis=0), joints.mean(axis=0), weights.mean(axis=0)
    spread = np.sqrt(np.mean(lengths(places - plan.places(points, weights, joints)) ** 2, axis=0))
    table = np.column_stack([weights, hanging.mean(axis=0), np.exp(-((spread / _DISAGREEMENT) ** 2))])
    edges = unique_edges(half_edges(working.faces))
    table = _at_vertices(table.astype(np.float32), points * radius + centre, normals, working, edges)
    kind, joints = plan.KINDS[1 + int(kinds[1:].argmax())], joints * radius + centre
    if mirror:
        table, joints = _evened(table, joints, working, mirror)
    weights, hanging = with_whole_limbs(table[:, :-2], joints, working.points, working.mass, edges), table[:, -2]
    certainty = table[:, -1] * expit(upright.mean() + favour) * untorn(weights, hanging, working.mass, edges)
    return Reading(Anatomy(kind, axes, joints, weights, working.points, hanging, certainty), 1 - kinds[0])


def _way_up(network: Network, cloud: _Cloud, square: Floats) -> tuple[Floats, float]:
    """The axes in which a body most likely stands upright, among the quarter turns of `square`; and their favour."""

    def followed_up(seen: Overall, axes: Floats, favour: float) -> tuple[Overall, Floats, float]:
        if np.trace(_lean(seen)) < _LEANING or not np.allclose(axes, np.round(axes)):
            axes = _lean(seen) @ axes
            seen = cloud.seen(network, axes)
        return seen, axes, favour

    usual, turned = [], list[tuple[Overall, Floats, float]]()
    for axes, favour in zip((np.eye(3), _Y_UP), _AS_IT_STANDS, strict=True):
        seen = cloud.seen(network, axes)
        if seen.upright > _PLAINLY_UPRIGHT and np.trace(_lean(seen)) > _LEANING:
            return axes, favour
        usual.append((seen, axes, favour))
    # Each look also says which way it takes for up, so the turn nearest to what they have said is tried next.
    left, said = list(_QUARTER_TURNS @ square), sum(_lean(seen) @ axes for seen, axes, _ in usual)
    while left and not (turned and turned[-1][0].upright > _BEYOND_DOUBT):
        axes = left.pop(int(np.argmax([np.sum(each * said) for each in left])))
        turned.append((seen := cloud.seen(network, axes), axes, 0.0))
        said = said + _lean(seen) @ axes
    likeliest = sorted(usual + turned, key=lambda each: -each[0].upright - each[2])[:_FOLLOWED_UP]
    best = max((followed_up(*each) for each in likeliest), key=lambda each: each[0].upright + each[2])
    return followed_up(*best)[1:]


def _lean(seen: Overall) -> Floats:
    return nearest_rotation(np.array([np.cross(*seen.back_and_up), *seen.back_and_up]))


def _reading(
    network: Network, cloud: _Cloud, axes: Floats, points: Floats, normals: Floats, *, mirrored: bool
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
