"""Expressions: the target's face is laid on the source's at close range, and takes the moves of the skin there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import RBFInterpolator

from ...character.character import Character
from ...character.face.finding import Face
from ...character.face.network import EYES
from ...geometry.closest_points import FacePoints, Projector
from ...geometry.depth_images import looked_up
from ...geometry.measures import lengths, mean_point, vertex_normals
from ...geometry.procrustes import Similarity
from ...geometry.topology import graph, half_edges, members, unique_edges
from ...matching.fine.faces import faces_of
from ...matching.in_place import Nearest, trusted
from ...matching.match import Match
from ...mesh.prepared import Prepared
from ...mesh.surface import Surface
from ...support.errors import warn
from ...support.threads import map_frames
from ...support.types import Flags, Floats, Ints
from ..binding import Options
from ..garments import Wearing
from ..solids import solid_clusters
from .lids import Eyeballs, Lids
from .openings import edge_to_edge
from .parts import Stilled, freedom, is_sealed, needs
from .patch import Patch, local_poses
from .relief import MIDDLE, PIXELS, Relief, flow

_SAME_PLACE = 0.02  # of the patch's radius
_TOWARDS_OPENINGS = 8.0  # a lid's very edge moves most, and a relief finds it only to a pixel
_HEAD = 1.5  # radii of the patch
_HIDDEN = 0.6  # share of a part that is under the skin
_WINDOW = 0.62  # of half the picture: the radius that is compared
_SLACK = 5.0  # of the spline through the faces' points, which are found only to a pixel
_INSIDE, _FAINT = 0.99, 1e-3  # weights of a pixel
_WIDE_SHARE, _WIDE_BLUR = 0.02, 25  # a blur, in pixels, that fills in where no depth is known
_FOLLOWING = 2.5  # radii within which skin looks for a partner
_SKIN_NORMAL = 0.05  # weight, in radii
_SHALLOW, _DEEP = 1.5, 18  # pixels under the visible skin
# Radii: where the face ends, and how far a partner may be on it and deep in a mouth.
_RIM, _FACE_REACH, _DEEP_REACH = 0.8, 0.08, 0.4
_FACING, _PARALLEL = 0.4, 0.85  # cosines
_SOCKET, _ACROSS_AN_EYE = 2.0, 9  # pixels that an eye is sunk between its lids, and the points at which that is read
_TORN = 0.03  # radii by which neighbours may part, beyond thrice their edge


class _Laid(NamedTuple):
    """The target's surface, on the source's patch."""

    points: Floats
    skin: Flags
    depth: Floats  # how far under the visible skin each vertex lies, in pixels
    homeward: Floats  # from the source's moves to the target's
    lids: list[Lids]
    pixels: Floats  # its vertices in its own relief
    is_painted: bool  # whether its eyes lie flat in the skin


def expressions(
    rest: Prepared, poses: Sequence[Floats], target: Prepared, match: Match, options: Options
) -> dict[int, Floats]:
    """The target in each of the poses that is an expression, by the pose's number."""
    source, surface = rest.parting_in(poses), target.detached
    local = local_poses(rest, source, poses)
    if not local or (face := Character.of(rest).face(every_side=True)) is None:
        return {}
    patch = Patch.of(face, rest, source)
    numbers = [number for number, (moved, moves) in local.items() if patch.holds(source.vertices[moved], moves)]
    del local  # it is as large as a third of the results
    faces = faces_of(rest, target, match, every_side=True) if numbers else None
    if faces is None:
        if numbers:
            warn(f"No face is found on {target.label}, so the expressions go by the match alone. Check them")
        return {}
    laid, chosen = _laid_on(source, patch, surface, *faces), [poses[number] for number in numbers]
    stilled = _stilled(rest, chosen, target, faces, painted=laid.is_painted)
    onto, trust = _partners(source, chosen, patch, surface, laid)
    fill, sheets = (
        surface.filling(trust, linked=False),
        _Sheets(surface, laid.skin, patch.size * float(lengths(laid.homeward[0]))),
    )
    inside = (laid.depth > 0) & ~laid.skin & (lengths(laid.points - patch.view.start) < _HEAD * patch.radius)
    hidden = np.bincount(surface.parts, surface.mass * (inside - _HIDDEN)) > 0
    solids, free = (
        solid_clusters(surface, laid.points, source, chosen, patch.size, hidden),
        freedom(faces[1], surface, hidden),
    )
    eyeballs = Eyeballs(surface, laid.pixels, laid.skin, hidden[surface.parts], laid.lids)
    alike, twins = _like_parts(rest, source, patch, surface, laid)
    free[alike] = 1
    share = options.strength * (free[surface.welded] * (1 if options.pinned is None else ~options.pinned))[:, None]

    def solve(pose: Floats) -> Floats:
        posed = pose[source.originals]
        given = posed - source.vertices
        moves = fill(onto.sample(given))
        moves[alike] = twins.sample(given)
        for lids in laid.lids:
            lids.scale(moves, given)
        eyeballs.clear(moves, patch.view.scale * patch.view.rotation.T)
        moves = (stilled(moves) if stilled else moves) @ laid.homeward
        of_twins, moves = moves[alike], sheets(moves)
        for solid in solids:
            moves[solid.vertices] = solid.moves(posed) @ laid.homeward
        moves[alike] = of_twins
        return target.vertices + share * moves[surface.welded]

    return dict(zip(numbers, map_frames(solve, chosen, len(target.vertices), "Transferring"), strict=True))


def _stilled(
    rest: Prepared, poses: Sequence[Floats], target: Prepared, faces: tuple[Face, Face], *, painted: bool
) -> Stilled | None:
    """Names what the target's face cannot do."""
    sealed = is_sealed(faces[1], target.detached)
    if not (sealed or painted):
        return None
    opens, blinks = needs(faces[0], rest.detached, poses)
    if sealed and opens:
        warn(f"The lips of {target.label} are sealed, so its mouth stays shut. Cut them apart to open it")
    if painted and blinks:
        warn(f"The eyes of {target.label} have no lids, or are painted on, so they cannot close")
    return Stilled(faces[1], target.detached, lips=sealed, eyes=painted)


def _relief(surface: Surface, points: Floats, skin: Flags) -> Relief:
    faces = surface.faces[skin[surface.faces].all(axis=1)]
    return Relief(points, faces[np.abs(points[faces[:, 0], 2]) < PIXELS])


def _laid_on(source: Surface, patch: Patch, surface: Surface, face: Face, other: Face) -> _Laid:
    place, skin = Similarity(face.axes.T @ other.axes, face.span / other.span, other.centre, face.centre), other.skin
    own, grid = patch.view(place(surface.vertices)), np.indices((PIXELS, PIXELS))
    theirs, ours = _relief(source, patch.view(source.vertices), patch.skin), _relief(surface, own, skin)
    window = np.exp(-((((grid - MIDDLE) ** 2).sum(axis=0) / (_WINDOW * MIDDLE) ** 2) ** 2))
    starts, ends = patch.view(place(other.points))[:, :2], patch.view(face.points)[:, :2]
    spline = RBFInterpolator(starts, ends - starts, kernel="linear", smoothing=_SLACK)(grid.reshape(2, -1).T)
    shifts, eyes = edge_to_edge(ours, theirs, flow(ours, theirs, window * ours.inside, spline), window)
    rise, inside = looked_up(np.array([theirs.depth, theirs.inside]), (grid + shifts).reshape(2, -1).T).T.reshape(
        2, PIXELS, PIXELS
    )
    weights = ndimage.binary_erosion(inside * ours.inside > _INSIDE, iterations=2) * (window + _FAINT)
    total, share = (
        ndimage.gaussian_filter(image, 2) + _WIDE_SHARE * ndimage.gaussian_filter(image, _WIDE_BLUR)
        for image in (weights * (rise - ours.depth), weights)
    )
    shifts = shifts + _TOWARDS_OPENINGS * np.array(np.gradient(ndimage.gaussian_filter(ours.openings, 2)))
    points = patch.view.inverse()(own + looked_up(np.array([*shifts, total / (share + 1e-100)]), own[:, :2]))
    front = np.maximum(ndimage.minimum_filter(ours.raw, 2), ours.depth - 3)
    depth = looked_up(front[None], own[:, :2])[:, 0] - own[:, 2]
    depth[~skin] = (looked_up(ours.depth[None], own[:, :2])[:, 0] - own[:, 2])[~skin]
    across = np.linspace(starts[EYES[:, 1]], starts[EYES[:, 3]], _ACROSS_AN_EYE).reshape(-1, 2)
    hollow = looked_up((ours.depth - np.maximum(ours.raw, -PIXELS))[None], across)
    return _Laid(
        points,
        skin,
        depth,
        place.rotation / place.scale,
        [Lids(eye, source, patch, own[:, :2]) for eye in eyes],
        own,
        not eyes and bool(hollow.max() < _SOCKET),
    )


def _partners(
    source: Surface, poses: Sequence[Floats], patch: Patch, surface: Surface, laid: _Laid
) -> tuple[FacePoints, Flags]:
    """Skin on skin, and which vertices to trust."""
    radius, points = patch.radius, laid.points
    apart, normals = lengths(points - patch.view.start) / radius, vertex_normals(points, surface.faces)
    near = patch.skin & (lengths(source.vertices - patch.view.start) < 3 * radius)
    faces, chosen = source.faces[near[source.faces].all(axis=1)], np.flatnonzero(laid.skin & (apart < _FOLLOWING))
    onto = FacePoints.at_vertices(np.zeros(len(points), np.int64))
    onto.weights[:] = 0
    projector = Projector(source.vertices, faces, normal_weight=_SKIN_NORMAL * radius)
    onto.corners[chosen], onto.weights[chosen] = projector(points[chosen], normals[chosen])
    facing = np.einsum("ij,ij->i", normals, onto.sample(vertex_normals(source.vertices, source.faces)))
    # Just behind a lip or a lid, the nearest skin may be that of the other one.
    reach = (
        np.where(laid.depth < _SHALLOW, np.where(apart > _RIM, 0.5, _FACE_REACH), _DEEP_REACH * (laid.depth > _DEEP))
        * radius
    )
    gap = lengths(onto.sample(source.vertices) - points)
    sure = ((facing > _FACING) & (gap < reach)) | ((facing > _PARALLEL) & (gap < _SAME_PLACE * radius))
    edges, torn = unique_edges(half_edges(surface.faces)), np.zeros(len(points))
    edges = edges[(apart[edges[:, 0]] < 1) & sure[edges].all(axis=1)]
    allowed = _TORN * radius + 3 * lengths(points[edges[:, 0]] - points[edges[:, 1]])
    ends = [onto.take(column) for column in edges.T]
    for pose in poses:
        moves = pose[source.originals] - source.vertices
        torn[edges[lengths(ends[0].sample(moves) - ends[1].sample(moves)) > allowed]] = 1
    torn += graph(edges, len(points)) @ torn
    return onto, (sure & (torn == 0)) | ~laid.skin | (apart >= _FOLLOWING)


def _form(points: Floats, mass: Floats) -> Floats:
    """Lengths that tell a part's place, extent and area, however it is meshed."""
    centre = mean_point(points, mass)
    return np.r_[centre, 2 * np.sqrt(mean_point((points - centre) ** 2, mass)), 2 * np.sqrt(mass.sum())]


def _like_parts(
    rest: Prepared, source: Surface, patch: Patch, surface: Surface, laid: _Laid
) -> tuple[Ints, FacePoints]:
    """The vertices of lashes and other parts that lie right on a part of the source, and their places on it."""

    def on_the_face(parts: Ints, points: Floats, skin: Flags) -> list[Ints]:
        near = ~skin & (lengths(points - patch.view.start) < _HEAD * patch.radius)
        return [part for part in members(np.unique(parts, return_inverse=True)[1]) if near[part[0]]]

    # The source's parts as they are at rest, since no pose has parted the target's.
    others = on_the_face(rest.detached.parts[rest.detached.welded[source.originals]], source.vertices, patch.skin)
    found, places = [np.empty(0, int)], [FacePoints.at_vertices(np.empty(0, int))]
    forms = np.array([_form(source.vertices[part], source.mass[part]) for part in others])
    mass = surface.mass / lengths(laid.homeward[0]) ** 2
    for part in on_the_face(surface.parts, laid.points, laid.skin) if others else ():
        unlike = np.abs(forms - _form(laid.points[part], mass[part])).mean(axis=1)
        if unlike.min() < _SAME_PLACE * patch.radius:
            faces = source.faces[np.isin(source.faces[:, 0], others[unlike.argmin()])]
            found.append(part)
            places.append(Projector(source.vertices, faces)(laid.points[part]))
    return np.concatenate(found), FacePoints(*map(np.concatenate, zip(*places, strict=True)))


class _Sheets:
    """Brows, lashes and hair follow the target's own skin, from where they stand on it."""

    def __init__(self, surface: Surface, skin: Flags, size: float) -> None:
        self._others: Ints = np.flatnonzero(~skin)
        if len(self._others):
            self._skin, self._body, others = skin, surface.subset(skin), surface.subset(~skin)
            near = Nearest.of(others.vertices, vertex_normals(others.vertices, others.faces), self._body, size)
            self._wearing = Wearing(
                self._body, others, others.vertices, near.onto, trusted(others, self._body, near), size, garment=True
            )

    def __call__(self, moves: Floats) -> Floats:
        if len(self._others):
            moves[self._others] = self._wearing(self._body.vertices + moves[self._skin])
        return moves
