"""The bones of a lone hand: a wrist, a palm, and for each finger a metacarpal and three joints."""

import numpy as np

from ...character.fingers import Finger, Hand
from ...character.limbs.graph import LIMB_ROLES, Chain, LimbGraph, interpolate
from ...character.limbs.names import FINGERS
from ...geometry.measures import lengths, unit
from ...support.types import Floats
from .bone_list import BoneList
from .joints import finger_joints

_WEB = 1.3  # times a finger's usual radius: where it is thicker, it has joined the palm
_SHAFT = np.linspace(0.55, 0.8, 5)  # shares of its chain that are surely finger
_FULL_WRIST = 0.8  # of the stump's largest radius: beyond this, its chain runs off to the rim
_CARPALS = 0.25  # of the way from the wrist to a knuckle, where its metacarpal starts
_PALM = 0.6  # of the longest finger's chain: how far behind the knuckles the wrist lies, if no stump shows it


def is_a_hand(graph: LimbGraph) -> bool:
    """Return whether a shape is all fingers, with no limbs."""
    return not graph.having(*LIMB_ROLES) and len(graph.having("finger")) >= 4


def hand_bones(graph: LimbGraph) -> BoneList:
    """Put a person's finger joints on the chains of a lone hand."""
    thumb, *others = (_free_part(chain) for chain in _thumb_first(graph))
    webs = np.mean([finger.centres[0] for finger in others], axis=0)
    wrist, stump_end = _wrist(graph, webs, unit(np.mean([finger.centres[-1] for finger in others], axis=0) - webs))
    thumb_joints, *fingers = finger_joints(Hand(np.empty(0, int), [thumb, *others]), wrist)
    knuckles = np.array([joints[0] for joints in fingers])
    across = unit(knuckles[0] - knuckles[-1])

    bones = BoneList()
    has_stump = lengths(stump_end - wrist) > 0.1 * lengths(webs - wrist)
    if has_stump:
        bones.add_chain(["Wrist"], [stump_end, wrist], across, "")
    bones.add_chain(["Hand"], [wrist, knuckles.mean(axis=0)], across, "Wrist" if has_stump else "")
    bones.add_numbered("Thumb", thumb_joints, unit(np.cross(thumb_joints[-1] - thumb_joints[0], across)), "Hand")
    words = FINGERS[1:] if len(fingers) > 3 else (*FINGERS[1:3], FINGERS[4])
    for word, joints in zip(words, fingers, strict=False):
        metacarpal = f"{word.title()}Palm"
        bones.add_chain([metacarpal], [wrist + _CARPALS * (joints[0] - wrist), joints[0]], across, "Hand")
        bones.add_numbered(word.title(), joints, across, metacarpal)
    return bones


def _thumb_first(graph: LimbGraph) -> list[Chain]:
    """The thumb points away from the others, which follow in order."""
    fingers = [graph.chains[number] for number in graph.having("finger")]
    directions = np.array([chain.direction for chain in fingers])
    thumb = fingers.pop(int(np.argmin(directions @ directions.sum(axis=0))))
    knuckles = np.array([_free_part(chain).centres[0] for chain in fingers])
    return [thumb, *(fingers[index] for index in np.argsort(lengths(knuckles - thumb.tip)))]


def _free_part(chain: Chain) -> Finger:
    """The centre line of a finger from its web to its tip."""
    shares = chain.shares
    usual_radius = np.median(np.interp(_SHAFT, shares, chain.radii))
    web = shares[np.argmax(chain.radii <= _WEB * usual_radius)]
    return Finger(np.empty(0, int), np.empty(0), interpolate(np.linspace(web, 1, 5), shares, chain.points))


def _wrist(graph: LimbGraph, webs: Floats, ahead: Floats) -> tuple[Floats, Floats]:
    """Return the wrist and the end of the stump, from the middle of the fingers' webs and their direction."""
    stumps = graph.having("spine")
    if not stumps:
        wrist = webs - _PALM * max(chain.length for chain in graph.chains) * ahead
        return wrist, wrist
    stump = graph.chains[stumps[0]]
    in_the_middle = stump.points[stump.radii > _FULL_WRIST * stump.radii.max()]
    finger_length = max(lengths(graph.chains[number].tip - webs) for number in graph.having("finger"))
    # A palm is about as long as the fingers, and what lies beyond is the forearm.
    wrist = in_the_middle[np.abs(lengths(in_the_middle - webs) - 1.2 * finger_length).argmin()]
    back = unit(in_the_middle[-1] - webs)
    return wrist, wrist + max((stump.tip - wrist) @ back, 0) * back
