"""Aligning two matched hands, finger on finger."""

import numpy as np

from ...character.fingers import Hand
from ...geometry.laplacian import HarmonicInterpolator, graph_laplacian
from ...geometry.measures import lengths
from ...geometry.procrustes import fit_similarity
from ...mesh.stand_in import StandIn
from ...support.types import Flags, Ints
from ..coarse.shape import Shape
from .surface_map import SurfaceMap

_SAME_HAND = 0.15  # length along the skin by which a hand may have missed its partner
_WIDEST_HAND = 0.4  # length along the skin between two fingers of one hand
_PAST_THE_KNUCKLE = 0.3  # share of a finger beyond which no palm may land


def align_fingers(source: Shape, target: Shape, forward: SurfaceMap, backward: SurfaceMap) -> None:
    """Match the fingers of hands that have as many. The forearm keeps its match, and the palm takes up the difference.

    Parameters
    ----------
    source, target : the shapes.
    forward, backward : the maps from the source to the target and back, which are changed in place.
    """
    source_hands = _plain_hands(source)
    target_hands = _plain_hands(target)
    if not (source_hands and target_hands):
        return
    # Clasped hands lie on one spot in space, and far apart on the chart.
    chart = target.charts[0]
    mapped_centres = np.array([forward.sample(chart, hand.vertices).mean(axis=0) for hand in source_hands])
    target_centres = np.array([chart[hand.vertices].mean(axis=0) for hand in target_hands])
    distances = lengths(mapped_centres[:, None] - target_centres)
    for number, partner in enumerate(distances.argmin(axis=1)):
        distance = distances[number, partner]
        are_paired = distance == distances[:, partner].min() and distance < _SAME_HAND
        if are_paired and len(source_hands[number].fingers) == len(target_hands[partner].fingers):
            source_hand = source_hands[number].on(forward.source)
            target_hand = target_hands[partner].on(forward.target)
            _align_hand(forward, source_hand, target_hand)
            _align_hand(backward, target_hand, source_hand)


def _plain_hands(shape: Shape) -> list[Hand]:
    """Where two hands are clasped, one may have been given a finger of the other. That is far away along the body."""
    plain = []
    for hand in shape.character.hands.values():
        centres = np.array([shape.charts[0][finger.vertices].mean(axis=0) for finger in hand.fingers])
        if lengths(centres - centres[0]).max() < _WIDEST_HAND:
            plain.append(hand)
    return plain


def _align_hand(surface_map: SurfaceMap, source_hand: Hand, target_hand: Hand) -> None:
    source = surface_map.source
    target = surface_map.target
    transform = fit_similarity(source_hand.bones, target_hand.bones)
    points = transform(source.points)
    normals = source.normals @ transform.rotation.T
    displacements = surface_map.points - points
    palm = np.zeros(len(source), bool)
    palm[source_hand.vertices] = True
    for finger, partner in zip(source_hand.fingers, target_hand.fingers, strict=True):
        vertices = finger.vertices
        goals = points[vertices] + partner.centre_at(finger.along) - transform(finger.centre_at(finger.along))
        surface_map.project_and_hold(vertices, goals, normals[vertices], _faces_touching(target, partner.vertices))
        displacements[vertices] = goals - points[vertices]
        palm[vertices] = False

    laplacian = graph_laplacian(source.edges[palm[source.edges].any(axis=1)], len(source))
    goals = (points + HarmonicInterpolator(laplacian, ~palm)(displacements))[palm]
    near_hand = np.union1d(target_hand.vertices, target.faces[surface_map.faces[palm]])
    fingers = np.concatenate([finger.vertices[finger.along > _PAST_THE_KNUCKLE] for finger in target_hand.fingers])
    allowed = _faces_touching(target, np.setdiff1d(near_hand, fingers))
    surface_map.project_and_hold(np.flatnonzero(palm), goals, normals[palm], allowed)


def _faces_touching(mesh: StandIn, vertices: Ints) -> Flags:
    is_chosen = np.zeros(len(mesh), bool)
    is_chosen[vertices] = True
    return np.logical_or.reduce(is_chosen.take(mesh.faces.T))
