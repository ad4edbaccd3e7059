"""Matching only what can be seen of layered characters, and placing the rest by the warp."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..character.character import Character
from ..geometry.closest_points import Projector, SurfacePoints
from ..geometry.topology import components, half_edges
from ..mesh.model import Mesh
from ..mesh.prepared import Prepared
from ..support.threads import map_on_threads
from ..support.types import Flags, Floats, Ints
from ..warping.graph import DeformationGraph
from ..warping.local_fits import LocalFits
from .match import Match, MatchSide
from .warps import find_anchors

_LAYERED = 0.08  # share of the body's area that must be hidden for the shell to be matched alone
_CREASE = 0.004  # share of that area: a smaller hidden patch is an armpit or a fold, and no layer
_PLACE_WEIGHT = 0.5  # of the size: how much the place on the body counts when a hidden vertex lands


class _ShellMesh(NamedTuple):
    """A character without its hidden layers."""

    whole: Prepared
    mesh: Prepared  # `whole` itself, if that has no layers
    originals: Ints  # for each of its vertices, one of the user's
    rows: Ints  # for each of the user's vertices, its own vertex, or −1 if that is hidden


def match_shells(
    source: Prepared, target: Prepared, landmarks: Ints, search: Callable[[Prepared, Prepared, Ints], Match]
) -> Match:
    """Match two characters by their shells.

    Parameters
    ----------
    source, target : the meshes.
    landmarks : (k, 2) the user's vertex numbers.
    search : matches two meshes, given their landmarks.
    """
    meshes = source, target
    vertex_count = len(source.vertices) + len(target.vertices)
    shells = map_on_threads(lambda side: _strip_layers(meshes[side], landmarks[:, side]), (0, 1), vertex_count)
    on_shells = np.column_stack([shells[side].rows[landmarks[:, side]] for side in (0, 1)])
    match = search(shells[0].mesh, shells[1].mesh, on_shells)
    sides = match.source_to_target, match.target_to_source
    there, back = map_on_threads(
        lambda side: _extend(sides[side], shells[side], shells[1 - side]), (0, 1), vertex_count
    )
    if source is not shells[0].mesh or target is not shells[1].mesh:
        there = there.with_landmarks(*landmarks.T)
        back = back.with_landmarks(*landmarks.T[::-1])
    return match._replace(source_to_target=there, target_to_source=back)


def hidden_layers(character: Character) -> Flags:
    """Return which vertices of a character's surface lie in layers under its shell, such as skin under clothes."""
    surface = character.surface
    if surface.parts.max() == 0:
        return np.zeros(len(surface.parts), bool)
    is_hidden = ~character.shell.shows
    edges = half_edges(surface.faces)
    patch = components(edges[is_hidden[edges].all(axis=1)], len(is_hidden))
    is_whole_part = (np.bincount(surface.parts, ~is_hidden) == 0)[surface.parts]
    return is_hidden & (is_whole_part | (np.bincount(patch, surface.mass)[patch] > _CREASE))


def _strip_layers(mesh: Prepared, landmarks: Ints) -> _ShellMesh:
    character = Character.of(mesh)
    surface = character.surface
    # Eyes and teeth mislead no search, and stay so that they can find their like.
    is_hidden = hidden_layers(character) & character.in_body
    is_hidden[surface.welded[landmarks]] = False
    if surface.mass[is_hidden].sum() < _LAYERED or not character.anatomy:
        everything = np.arange(len(mesh.vertices))
        return _ShellMesh(mesh, mesh, everything, everything)

    kept, faces = np.unique(surface.faces[~is_hidden[surface.faces].all(axis=1)], return_inverse=True)
    originals = surface.originals[kept]
    shell = Prepared(Mesh(mesh.vertices[originals], faces.reshape(-1, 3), name=mesh.mesh.name))
    shell.label = mesh.label
    shell.understood = Character(shell, cut_from=(character, originals))
    rows = np.full(len(is_hidden), -1)
    rows[kept] = np.arange(len(kept))
    return _ShellMesh(mesh, shell, originals, rows[surface.welded])


def _extend(side: MatchSide, own: _ShellMesh, other: _ShellMesh) -> MatchSide:
    """From the shells' numbering to the user's. A hidden vertex lands on whatever is nearest to its warped place."""
    if own.mesh is own.whole and other.mesh is other.whole:
        return side
    shows = own.rows >= 0
    points = side.points.take(own.rows).renumbered(other.originals)
    side = MatchSide(
        points, side.unmatched[own.rows] & shows, side.confidence[own.rows], side.is_held()[own.rows] & shows
    )
    if shows.all():
        return side

    graph = DeformationGraph.of(own.whole)
    samples = graph.samples
    anchors = find_anchors(samples, other.whole, side)
    # The warp must agree with the shell's match even where that is doubtful, or the layers would part.
    is_known = samples.on.sample(shows.astype(float)) > 0.999
    fits = LocalFits(graph, is_known * (anchors.trust + 0.05))
    warp = fits.fit(samples.points, anchors.matrix @ other.whole.vertices)
    hidden = np.flatnonzero(~shows)
    weights = graph.vertex_weights[hidden]
    landed = _land(
        warp.apply(weights, own.whole.vertices[hidden]),
        weights @ fits.mean(anchors.matrix @ _places(other.whole)),
        other.whole,
    )
    confidence = side.confidence.copy()
    confidence[hidden] = np.clip(weights @ fits.mean(samples.on.sample(confidence)[:, None]), 0, 0.99)[:, 0]
    return side._replace(points=points.with_rows(hidden, landed), confidence=confidence)


def _places(mesh: Prepared) -> Floats:
    """(n, 3) places on the stick figure, scaled to lengths. They tell a thigh from the one beside it."""
    character = Character.of(mesh)
    return _PLACE_WEIGHT * character.size * character.gathered(character.anatomy.places)


def _land(points: Floats, places: Floats, mesh: Prepared) -> SurfacePoints:
    surface = Character.of(mesh).parts
    projector = Projector(mesh.vertices[surface.originals], surface.faces, _places(mesh)[surface.originals])
    faces, weights = projector.locate(points, places, None)
    return SurfacePoints(surface.originals[surface.faces[faces]], weights)
