"""The body plan that the standard kinds of body share, and the stick figure on which a vertex has its place.

A front leg and a bird's wing are arms, and a hind leg is a leg. The segments called wings are a third pair of limbs.
A body's own axes are x to its left, y to its back and z up.
"""

from typing import Literal, NamedTuple

import numpy as np

from ..geometry.skinning import forward_kinematics
from ..support.types import Floats, Ints

Kind = Literal["none", "person", "four-legged", "two-legged", "bird"]
StatedKind = Literal["person", "four-legged", "bird", "creature"]  # what an artist may say that a character is
KINDS: tuple[Kind, ...] = "none", "person", "four-legged", "two-legged", "bird"
KIND_WORDS: dict[Kind, str] = {
    "none": "no body of a known kind",
    "person": "a person",
    "four-legged": "a four-legged animal",
    "two-legged": "a two-legged animal",
    "bird": "a bird",
}
SIDES = "left", "right"

_MIDDLE_JOINTS = {
    "hips": (0, 0, 0.52),  # between the hip joints
    "chest": (0, 0, 0.8),  # between the shoulders
    "head": (0, 0, 0.87),
    "crown": (0, 0, 1),  # or the end of a snout
    "tail root": (0, 0.04, 0.52),
    "tail middle": (0, 0.17, 0.52),
    "tail tip": (0, 0.3, 0.52),
}
_LEFT_JOINTS = {
    "shoulder": (0.1, 0, 0.82),
    "elbow": (0.26, 0, 0.82),
    "wrist": (0.41, 0, 0.82),
    "fingertips": (0.51, 0, 0.82),
    "hip": (0.08, 0, 0.52),
    "knee": (0.12, 0, 0.28),
    "ankle": (0.154, 0, 0.04),
    "sole": (0.16, 0, 0),
    "wing root": (0.03, 0.04, 0.78),
    "wing tip": (0.15, 0.3, 0.8),
}
JOINTS = (*_MIDDLE_JOINTS, *(f"{side} {name}" for side in SIDES for name in _LEFT_JOINTS))
JOINT = {name: number for number, name in enumerate(JOINTS)}
STICK_FIGURE = np.array(
    [*_MIDDLE_JOINTS.values(), *_LEFT_JOINTS.values(), *((-x, y, z) for x, y, z in _LEFT_JOINTS.values())]
)


class Segment(NamedTuple):
    name: str
    chain: str
    parent: str
    start: str
    end: str


_MIDDLE_SEGMENTS = (
    Segment("trunk", "trunk", "", "hips", "chest"),
    Segment("neck", "trunk", "trunk", "chest", "head"),
    Segment("head", "head", "neck", "head", "crown"),
    Segment("tail", "tail", "trunk", "tail root", "tail middle"),
    Segment("end of the tail", "tail", "tail", "tail middle", "tail tip"),
)
_LIMB_SEGMENTS = (
    Segment("upper arm", "arm", "trunk", "shoulder", "elbow"),
    Segment("forearm", "arm", "upper arm", "elbow", "wrist"),
    Segment("hand", "arm", "forearm", "wrist", "fingertips"),
    Segment("thigh", "leg", "trunk", "hip", "knee"),
    Segment("shin", "leg", "thigh", "knee", "ankle"),
    Segment("foot", "leg", "shin", "ankle", "sole"),
    Segment("wing", "wing", "trunk", "wing root", "wing tip"),
)
SEGMENTS = (
    *_MIDDLE_SEGMENTS,
    *(
        Segment(*(word if word == "trunk" else f"{side} {word}" for word in segment))
        for side in SIDES
        for segment in _LIMB_SEGMENTS
    ),
)
SEGMENT = {segment.name: number for number, segment in enumerate(SEGMENTS)}
CHAINS = tuple(dict.fromkeys(segment.chain for segment in SEGMENTS))
PARENTS = np.array([SEGMENT.get(segment.parent, -1) for segment in SEGMENTS])
STARTS = np.array([JOINT[segment.start] for segment in SEGMENTS])
ENDS = np.array([JOINT[segment.end] for segment in SEGMENTS])
IN_CHAIN = np.array([[segment.chain == chain for chain in CHAINS] for segment in SEGMENTS], np.float32)
NEEDED = np.array([not chain.endswith(("tail", "wing")) for chain in CHAINS])  # every body has these chains
IN_EVERY_BODY = IN_CHAIN @ NEEDED > 0  # the same, for each segment
# Makers disagree on where an ankle is, so a shin and its foot are both measured from the knee to the sole.
_FROM = np.array([JOINT[segment.start.replace("ankle", "knee")] for segment in SEGMENTS])
_TO = np.array([JOINT[segment.end.replace("ankle", "sole")] for segment in SEGMENTS])


def segments_of(chain: str) -> Ints:
    return np.flatnonzero(IN_CHAIN[:, CHAINS.index(chain)])


def _carrier(joint: int) -> int:
    ending, starting = np.flatnonzero(joint == ENDS), np.flatnonzero(joint == STARTS)
    return int(ending[0] if len(ending) else max(PARENTS[starting[0]], 0))


CARRIERS = np.array([_carrier(joint) for joint in range(len(JOINTS))])  # the segment that moves each joint


def _other_sides(numbers: dict[str, int]) -> Ints:
    other = {"left": "right", "right": "left"}
    return np.array([numbers[" ".join(other.get(word, word) for word in name.split())] for name in numbers])


TWIN_JOINTS, TWIN_SEGMENTS = _other_sides(JOINT), _other_sides(SEGMENT)
TWIN_CHAINS = _other_sides({chain: number for number, chain in enumerate(CHAINS)})

_ANIMAL_WORDS = {"upper arm": "foreleg", "forearm": "foreleg", "hand": "forefoot", "shin": "hind leg"}
_BIRD_WORDS = {"upper arm": "wing", "forearm": "wing", "hand": "wing tip"}


def spoken(segment: int, kind: Kind) -> str:
    """Such as "the left forearm", in the words that suit this kind of body."""
    name = SEGMENTS[segment].name
    words = {"four-legged": _ANIMAL_WORDS | {"foot": "hind foot"}, "bird": _BIRD_WORDS}.get(kind, {})
    side, _, rest = name.partition(" ")
    return f"the {side} {words.get(rest, rest)}" if side in SIDES else f"the {name}"


def places(points: Floats, weights: Floats, joints: Floats) -> Floats:
    """(n, 3) on the stick figure. A point's share of the way along each segment gives a spot. Weights blend them."""
    along = joints[_TO] - joints[_FROM]
    along = along / (np.einsum("ij,ij->i", along, along)[:, None] + 1e-30)
    shares = np.clip(points @ along.T - np.einsum("ij,ij->i", joints[_FROM], along), 0, 1)
    return weights @ STICK_FIGURE[_FROM] + (weights * shares) @ (STICK_FIGURE[_TO] - STICK_FIGURE[_FROM])


def moves_of(joints: Floats, maps: Floats) -> Floats:
    """(segments, 3, 4): each segment takes its 3 × 3 map about its first joint, which its parent carries."""
    return forward_kinematics(maps, joints[STARTS], PARENTS)
