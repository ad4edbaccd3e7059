"""Two matched hands, laid finger on finger."""

import numpy as np

from ...character.fingers import Hand
from ...geometry.laplacian import Harmonic, graph_laplacian
from ...geometry.measures import lengths
from ...geometry.procrustes import fit_similarity
from ...support.types import Flags, Ints
from ..coarse.shape import Shape
from .surface_map import SurfaceMap

_SAME_HAND = 0.13  # length by which a hand may have missed its partner; more pairs hands that lie together
_PAST_THE_KNUCKLE = 0.3  # share of a finger on which no palm may land


def lay_fingers(source: Shape, target: Shape, there: SurfaceMap, back: SurfaceMap) -> None:
    """For hands with as many fingers. The forearm keeps its match, and the palm takes up the difference."""
    hands, others = (list(shape.character.hands.values()) for shape in (source, target))
    if not (hands and others):
        return
    landed = np.array([there.sample(there.other.points, hand.vertices).mean(axis=0) for hand in hands])
    apart = lengths(landed[:, None] - [there.other.points[hand.vertices].mean(axis=0) for hand in others])
    for number, partner in enumerate(apart.argmin(axis=1)):
        hand, other, miss = hands[number], others[partner], apart[number, partner]
        if miss == apart[:, partner].min() < _SAME_HAND and len(hand.fingers) == len(other.fingers):
            hand, other = hand.on(there.own), other.on(there.other)
            _lay(there, hand, other)
            _lay(back, other, hand)


def _lay(surface_map: SurfaceMap, hand: Hand, other: Hand) -> None:
    own, place = surface_map.own, fit_similarity(hand.bones, other.bones)
    carried, normals = place(own.points), own.normals @ place.rotation.T
    misses, palm = surface_map.points - carried, np.zeros(len(own), bool)
    palm[hand.vertices] = True
    for finger, partner in zip(hand.fingers, other.fingers, strict=True):
        at = finger.vertices
        goals = carried[at] + partner.centre_at(finger.along) - place(finger.centre_at(finger.along))
        surface_map.lay(at, goals, normals[at], _faces_of(surface_map, partner.vertices))
        misses[at], palm[at] = goals - carried[at], False
    laplacian = graph_laplacian(own.edges[palm[own.edges].any(axis=1)], len(own))
    goals = (carried + Harmonic(laplacian, ~palm)(misses))[palm]
    around = np.union1d(other.vertices, surface_map.other.faces[surface_map.faces[palm]])
    tips = np.concatenate([finger.vertices[finger.along > _PAST_THE_KNUCKLE] for finger in other.fingers])
    surface_map.lay(np.flatnonzero(palm), goals, normals[palm], _faces_of(surface_map, np.setdiff1d(around, tips)))


def _faces_of(surface_map: SurfaceMap, vertices: Ints) -> Flags:
    chosen = np.zeros(len(surface_map.other), bool)
    chosen[vertices] = True
    return np.logical_or.reduce(chosen.take(surface_map.other.faces.T))
