"""The standard kinds of body, as templates that a labelled limb graph may fit.

A template says which of a graph's limbs are the arms, the legs and the wings of the standard plan. To add a kind, add
its template here, its words to `plan.KIND_WORDS`, and its bones' names to `skeleton/building/standard.py`.
"""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..geometry.measures import lengths, unit
from ..geometry.skinning import subtrees
from ..support.types import Floats
from . import plan
from .anatomy import Anatomy
from .limbs.bones import Bones
from .limbs.graph import Chain, LimbGraph, Role, arc_lengths, interpolate
from .limbs.limb_roles import UPRIGHT
from .limbs.names import is_named_head
from .limbs.solid import SolidLimbs

_SHORTEST_ARM = 0.25  # of the longest limb


_LIKE_SEGMENTS = {
    "spine": ("trunk", "trunk", "neck", "head"),
    "jaw": ("head",),
    "tail": ("tail", "end of the tail"),
    "leg": ("{} thigh", "{} shin", "{} foot"),
    "arm": ("{} upper arm", "{} forearm", "{} hand"),
    "finger": ("{} hand",),
    "wing": ("{} wing",),
    "fin": ("{} wing",),
}


class Template(NamedTuple):
    """What a graph must have on each side, to be a body of one kind."""

    kind: plan.Kind
    legs: int
    arms: Role  # the role of the limbs that count as its arms; of legs, those are the front ones
    upright: bool | None  # whether its spine must stand, or must not


TEMPLATES = (
    Template("four-legged", legs=2, arms="leg", upright=None),
    Template("person", legs=1, arms="arm", upright=True),
    Template("two-legged", legs=1, arms="arm", upright=False),
    Template("bird", legs=1, arms="wing", upright=None),
)


def template_for(graph: LimbGraph) -> plan.Kind | None:
    """Return the first standard kind that a graph fits, if any."""
    spines = graph.having("spine")
    if not spines:
        return None
    spine = graph.chains[spines[0]]
    is_upright = bool(unit(spine.tip - spine.points[0]) @ graph.axes[2] > UPRIGHT)
    for template in TEMPLATES:
        has_limbs = len(graph.having("leg", side=1)) == template.legs and graph.having(template.arms, side=1)
        if has_limbs and template.upright in (None, is_upright):
            return template.kind
    return None


def anatomy_of_bones(graph: LimbGraph, bones: Bones, seen: Anatomy) -> Anatomy | None:
    """Lay the standard plan on an armature's limb graph.

    Parameters
    ----------
    graph, bones : the armature.
    seen : the network's reading, with the kind of the graph's template. Only a person's facing, and what hangs on the
        body, are taken from it.

    Returns
    -------
    None if a limb has too few bones.
    """
    template = next(template for template in TEMPLATES if template.kind == seen.kind)
    # A standing figure's bones hardly say which way it faces.
    flip = -1 if seen.kind == "person" and seen.axes[1] @ graph.axes[1] < 0 else 1
    in_subtree = subtrees(bones.parents)
    joints = seen.joints.copy()
    segment_of = np.zeros(len(bones.parents), int)

    def lay(name: str, chain: Chain, nodes: list[int]) -> None:
        segments = plan.segments_of(name)
        joints[plan.ENDS[segments[-1]]] = chain.tip
        for segment, node in zip(segments, nodes, strict=True):
            joints[plan.STARTS[segment]] = chain.points[node]
            segment_of[in_subtree[chain.bones[node]]] = segment

    for side, sign in zip(plan.SIDES, (flip, -flip), strict=True):
        legs = [graph.chains[number] for number in graph.having("leg", side=sign)]
        arms = [graph.chains[number] for number in graph.having(template.arms, side=sign)]
        if not (arms and legs):
            return None
        arm = arms[0] if template.arms == "leg" else max(arms, key=lambda chain: chain.length)
        if min(len(arm.bones), len(legs[-1].bones)) < 3:
            return None
        lay(f"{side} arm", arm, limb_nodes(arm, graph.chains[arm.twin]))
        lay(f"{side} leg", legs[-1], limb_nodes(legs[-1], graph.chains[legs[-1].twin]))
        for number in graph.having("wing", side=sign)[: template.arms != "wing"]:
            lay(f"{side} wing", graph.chains[number], [0])

    spine = graph.chains[graph.having("spine")[0]]
    lay("head", spine, [head_node(spine, bones)])
    for number in graph.having("tail"):
        tail = graph.chains[number]
        lay("tail", tail, [0, len(tail.bones) // 2])
        joints[plan.JOINT["tail middle"]] = interpolate(np.array([0.5]), tail.shares, tail.points)[0]
    for middle, pair in (("hips", "hip"), ("chest", "shoulder")):
        joints[plan.JOINT[middle]] = joints[[plan.JOINT[f"{side} {pair}"] for side in plan.SIDES]].mean(axis=0)

    weights = bones.weights @ np.eye(len(plan.SEGMENTS), dtype=np.float32)[segment_of]
    hanging = seen.hanging * (seen.kind == "person")
    return replace(seen, axes=graph.axes * [[flip], [flip], [1]], joints=joints, weights=weights, hanging=hanging)


def head_node(spine: Chain, bones: Bones) -> int:
    """Return the node of a spine at which the head starts: by its name, or else by the most skin in its last part."""
    if named := [node for node, bone in enumerate(spine.bones) if is_named_head(bones.names[bone])]:
        return named[0]
    areas = np.asarray(bones.weights[:, list(spine.bones)].sum(axis=0)).ravel()
    first = max(len(spine.bones) - 3, len(spine.bones) // 2)
    return first + int(areas[first:].argmax())


def segment_weights(limbs: SolidLimbs) -> Floats:
    """Return the (n, segments) flags that give each vertex of a creature the standard segment most like its own."""
    segments = []
    for chain in limbs.graph.chains:
        side = "left" if chain.side >= 0 else "right"
        names = [name.format(side) for name in _LIKE_SEGMENTS.get(chain.role, ("trunk",))]
        segments += [plan.SEGMENT[names[int(0.999 * share * len(names))]] for share in chain.shares]
    return np.eye(len(plan.SEGMENTS))[np.array(segments)[limbs.nodes]]


def limb_nodes(chain: Chain, twin: Chain) -> list[int]:
    """Return the three nodes of a limb between which it has two long, like bones that are straight in themselves."""
    points: Floats = chain.points[:-1]
    along = arc_lengths(points)

    def score(nodes: tuple[int, ...]) -> float:
        spans = lengths(np.diff(points[list(nodes)], axis=0))
        slack = along[nodes[2]] - along[nodes[0]] - spans.sum()
        # A collarbone starts beside its twin.
        is_collar = lengths(points[nodes[0]] - twin.points[min(nodes[0], len(twin.bones))]) < _SHORTEST_ARM * spans[0]
        skipped = nodes[2] - nodes[0] - 2
        return float(spans.min() * (1 - 0.15 * skipped - 0.5 * is_collar) - 0.5 * np.ptp(spans) - 4 * slack)

    return list(max(combinations(range(len(points)), 3), key=score))
