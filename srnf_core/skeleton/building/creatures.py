"""Bones along the chains of a limb graph, with joints at the bends and narrowings. Lengths are at unit area."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...character.limbs.graph import LIMB_ROLES, Chain, LimbGraph, arc_lengths
from ...geometry.measures import lengths, unit
from ...support.types import Floats, Ints
from .bone_list import SIDE_WORDS, BoneList
from .hands import hand_bones, is_a_hand
from .segments import Segments

_MOST_BONES = 78
_JOINT_COST = 6e-6  # in squared distance times length: a joint must straighten a chain by so much
_USUAL_BONE = 0.09  # the length of the bones along a straight, even chain
_SHORTEST_BONE = 0.03
_THICKEST_BONE = 2.5  # a bone's radius is at most so many times its length
_IN_THE_PARENT = 0.55  # of the parent's radius: a limb starts no deeper
_IN_THE_TRUNK = 1.5  # times its radius: a limb that leaves the trunk's segment so soon starts there, and has no stump
_STIFF = 8  # times the cost of a joint, within a solid segment
_PLATE = 0.45  # of its limb's length: a longer twig gets bones of its own
_BENT = 0.15  # of its length: a chain that strays so far from its chord shows its own hinge
_LENGTH_TO_BEND = 2.2  # times its width, from which a body with no limbs has something to bend


def has_something_to_bend(graph: LimbGraph) -> bool:
    """Return whether a body has a limb, or is long."""
    if any(chain.role in (*LIMB_ROLES, "finger") or chain.length > 4 * chain.radii.max() for chain in graph.chains):
        return True
    body = [chain for chain in graph.chains if chain.parent < 0][:2]
    return bool(body) and sum(chain.length for chain in body) > _LENGTH_TO_BEND * 2 * max(
        chain.radii.max() for chain in body
    )


def creature_bones(graph: LimbGraph, segments: Segments | None = None) -> BoneList:
    """Put bones on each chain, named by its role and side. Twins get mirrored joints."""
    if is_a_hand(graph):
        return hand_bones(graph)
    cost = _JOINT_COST
    while True:
        joints = [_joints_of(graph, chain, segments, cost) for chain in graph.chains]
        for number, chain in enumerate(graph.chains):
            if 0 <= chain.twin < number:
                joints[number] = joints[chain.twin]
        if sum(len(nodes) - 1 for nodes in joints) <= max(_MOST_BONES, len(joints)):
            break
        cost *= 2

    bones = BoneList()
    names: dict[int, list[str]] = {}
    if not graph.having("spine"):
        # A ball on legs still needs a bone that all others hang on.
        root = graph.chains[0]
        tail = root.points[0] + max(root.radii[0], _SHORTEST_BONE) * graph.axes[2]
        bones.add_chain(["Hips"], [root.points[0], tail], graph.axes[0], "")
    for number in _naming_order(graph):
        chain = graph.chains[number]
        if _is_a_plate(graph, number):
            continue
        points = chain.points[joints[number]]
        hinge = chain_hinge(chain, graph.axes)
        if chain.role == "spine":
            names[number] = _add_spine(bones, points, hinge)
            continue
        parent = "Hips"
        if chain.parent >= 0:
            parent = bones.nearest(graph.chains[chain.parent].points[chain.attachment], names[chain.parent])
        stem = SIDE_WORDS[chain.side] + chain.role.title()
        if chain.role == "finger":
            word = "Toe" if graph.chains[chain.parent].role == "leg" else "Finger"
            stem = names[chain.parent][0].removesuffix("1").partition("Finger")[0].partition("Toe")[0] + word
        names[number] = bones.add_numbered(stem, points, hinge, parent)
    return bones


def _is_a_plate(graph: LimbGraph, number: int) -> bool:
    """A short twig on a limb that is no finger or toe is a shell's corner or a knee guard, and gets no bones."""
    chain = graph.chains[number]
    if chain.parent < 0:
        return False
    parent = graph.chains[chain.parent]
    is_a_twig = chain.role == "extra" and parent.role in LIMB_ROLES and chain.length < _PLATE * parent.length
    return is_a_twig or _is_a_plate(graph, chain.parent)


def _naming_order(graph: LimbGraph) -> list[int]:
    """The spine first, and then the limbs from the front, since they are lettered so. Parents come before children."""
    order: list[int] = []

    def visit(number: int) -> None:
        if number >= 0 and number not in order:
            visit(graph.chains[number].parent)
            order.append(number)

    limbs = sorted(graph.having(*LIMB_ROLES), key=lambda number: float(graph.chains[number].tip @ graph.axes[1]))
    for number in (*graph.having("spine"), *graph.having("tail"), *limbs, *range(len(graph.chains))):
        visit(number)
    return order


def _add_spine(bones: BoneList, points: Floats, hinge: Floats) -> list[str]:
    names = ["Hips", "Spine", *(f"Spine{number}" for number in range(1, len(points)))][: len(points) - 1]
    if len(names) > 1:
        names[-1] = "Head"
    if len(names) > 3:
        names[-2] = "Neck"
    bones.add_chain(names, points, hinge, "")
    return names


def _joints_of(graph: LimbGraph, chain: Chain, segments: Segments | None, cost: float) -> Ints:
    """The nodes of its joints. Where it crosses segments, those are the crossings and only the plainest bends."""
    first = _first_node(graph, chain)
    crossings = segments.crossings(chain) if segments else np.empty(0, int)
    if not len(crossings):
        return place_joints(chain, first, cost)
    to_the_crossing = lengths(chain.points[crossings[0]] - chain.points[first])
    if chain.role in LIMB_ROLES and to_the_crossing < _IN_THE_TRUNK * chain.radii[first]:
        first = crossings[0]
    ends = [first, *(node for node in crossings if node > first), len(chain.points) - 1]
    runs = (
        place_joints(replace(chain, points=chain.points[: end + 1], radii=chain.radii[: end + 1]), start, _STIFF * cost)
        for start, end in pairwise(ends)
    )
    return np.unique(np.concatenate(list(runs)))


def _first_node(graph: LimbGraph, chain: Chain) -> int:
    """The node at which a limb leaves its parent. The spine and the tail start at the root."""
    if chain.role in ("spine", "tail"):
        return 0
    base, radius = chain.points[0], chain.radii[0]
    if chain.parent >= 0:
        parent = graph.chains[chain.parent]
        base, radius = parent.points[chain.attachment], parent.radii[chain.attachment]
    is_inside = lengths(chain.points - base) < _IN_THE_PARENT * radius
    return min(int(np.argmin(is_inside)), 2 * (len(chain.points) - 1) // 3)


def place_joints(chain: Chain, first: int = 0, joint_cost: float = _JOINT_COST) -> Ints:
    """Choose the nodes between which a chain is straightest and tapers most evenly, by dynamic programming.

    Parameters
    ----------
    chain : with evenly spaced nodes.
    first : the node at which it starts.
    joint_cost : what a joint must gain. More gives fewer joints.

    Returns
    -------
    The nodes in order, with the first and the tip.
    """
    nodes = np.column_stack([chain.points, chain.radii])[first:]
    along = arc_lengths(nodes[:, :3])
    spacing = along[-1] / max(len(nodes) - 1, 1)
    evenness = _JOINT_COST / (2 * _USUAL_BONE**3)
    totals = np.zeros(len(nodes))
    previous = np.zeros(len(nodes), int)
    for end in range(1, len(nodes)):
        starts = np.arange(max(end - 40, 0), end)
        spans = along[end] - along[starts]
        shares = (along[starts] - along[starts, None]) / spans[:, None]  # (starts, nodes)
        chords = nodes[starts, None] + shares[..., None] * (nodes[end] - nodes[starts])[:, None]
        misfits = np.sum((shares >= 0) * lengths(nodes[starts] - chords) ** 2, axis=1) * spacing
        is_too_short = spans < np.maximum(_SHORTEST_BONE, nodes[starts, 3] / _THICKEST_BONE)
        costs = totals[starts] + misfits + evenness * spans**3 + joint_cost + is_too_short
        previous[end] = starts[costs.argmin()]
        totals[end] = costs.min()
    chosen = [len(nodes) - 1]
    while chosen[-1] > 0:
        chosen.append(previous[chosen[-1]])
    return first + np.array(chosen[::-1])


def chain_hinge(chain: Chain, axes: Sequence[Floats] | Floats) -> Floats:
    """Return the axis that a chain bends about. A positive angle lowers a limb that is held out, on both sides."""
    left, _, up = axes
    chord = chain.tip - chain.points[0]
    level = np.cross(up, chord)
    usual = left if (not chain.side and chain.twin >= 0) or lengths(level) < 0.3 * lengths(chord) else unit(level)
    bows = np.cross(chain.points - chain.points[0], unit(chord))
    bow = bows[lengths(bows).argmax()]
    if chain.side and lengths(bow) > _BENT * chain.length and abs(unit(bow) @ usual) > 0.3:
        return np.asarray(unit(bow) * np.sign(bow @ usual))
    return np.asarray(usual)
