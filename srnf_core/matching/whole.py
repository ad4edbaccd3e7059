"""From two prepared shapes to their match: search, fit level by level, then finish on the meshes."""

import numpy as np

from ..character.character import SURE, Character
from ..geometry.closest_points import FacePoints, Projector
from ..geometry.measures import lengths, unit, vertex_normals
from ..mesh.prepared import Prepared
from ..support.progress import report, stage
from ..support.threads import side_by_side
from ..support.types import Floats, Ints
from .coarse.candidate import Candidate
from .coarse.guess import WRONG_PLACE, Guess, guesses
from .coarse.proportions import SURE_OF_BUILD, evened
from .coarse.race import AS_DRAWN, CHECKED, THOROUGH, TRUSTED, Race
from .coarse.shape import Shape
from .fine.confidence import judged
from .fine.fingers import lay_fingers
from .fine.nonrigid_icp import Bent, Guide, NonRigidIcp, Pins
from .fine.rest_pose import limb_turns
from .fine.small_parts import match_accessories
from .fine.surface_map import LOST_SKIN, MAP_CHART, MAP_NORMAL, SurfaceMap
from .landmarks import check_agreement
from .match import Match, OneWay

# For each stand-in above the coarse one: the length over which each bending step keeps the shape,
# then each moulding step. More steps slide further along limbs, and each different length costs a factorisation.
_FIT_REACHES = (
    ((0.08,) * 4 + (0.06,) * 12 + (0.04,) * 8, ()),
    ((0.04,) * 3 + (0.03,) * 3 + (0.02,), (0.02, 0.012, 0.008)),
)
_RIGGED_MARK, _TRUSTED_MARK, _DOUBTED_MARK = 2.5, 0.8, 0.15  # weights that bring joints to joints; more stretch between
_OVERRULED = 0.05, 0.08  # mean heights between matched places, over which the anatomies cease to guide the fit


def shapes_of(source: Prepared, target: Prepared) -> tuple[Shape, Shape]:
    size = len(source.vertices) + len(target.vertices)
    characters = side_by_side(_understood, (source, target), size)
    sure = all(character.sureness > SURE_OF_BUILD for character in characters)
    builds = (evened(*characters) if sure else None) or (None, None)
    first, second = side_by_side(lambda side: Shape(characters[side], rebuilt=builds[side]), (0, 1), size)
    return first, second


def _understood(mesh: Prepared) -> Character:
    character = Character.of(mesh)
    character.anatomy  # noqa: B018 (read here, beside the other's)
    return character


def match_shapes(
    source: Shape,
    target: Shape,
    landmarks: Ints,
    *,
    as_drawn: bool = False,
    plain: bool = False,
) -> Match:
    """`landmarks` are in the user's numbering.

    With `as_drawn` there is no search: the two are fitted as they stand. `plain` shapes may differ in topology.
    """
    shapes, bodies = (source, target), (source.character, target.character)
    welded = np.column_stack([body.surface.welded[column] for body, column in zip(bodies, landmarks.T, strict=True)])
    check_agreement(welded, source.character.mesh.label, target.character.mesh.label)
    on_body = source.character.in_body[welded[:, 0]] & target.character.in_body[welded[:, 1]]
    pairs = np.column_stack([body.parts.welded[column] for body, column in zip(bodies, landmarks.T, strict=True)])
    with stage(0, 0.4):
        nodes = np.column_stack([source.nodes(pairs[:, 0], -1), target.nodes(pairs[:, 1], -1)])
        guessed = [] if as_drawn or plain else guesses(source, target, pairs)
        trusted = len(guessed) == 1 and guessed[0].miss(pairs) < WRONG_PLACE and all(map(_is_trusted, bodies))
        race = Race(source, target, nodes, guessed)
        winner = race.run(AS_DRAWN if as_drawn else TRUSTED if trusted else CHECKED if guessed else THOROUGH)[0]
    guess = race.nearest_guess(winner)
    marks = _marks(shapes, guess, winner, trusted=trusted)
    bent = _fitted(source, target, pairs, winner, marks, symmetric=race.is_symmetric(winner))
    report(0.8, "Finishing the match")
    maps = _both_ways(source, target, bent)
    if not plain:
        lay_fingers(source, target, *maps)
    for side, surface_map in enumerate(maps):
        surface_map.pin(pairs[on_body, side], pairs[on_body, 1 - side])
        surface_map.draw_in(maps[1 - side], _lone_tips(shapes[side], shapes[1 - side], surface_map))
        surface_map.unfold()
        if plain:
            surface_map.close_tears()
        else:
            surface_map.descend()
    sure = [maps[side].confidence(maps[1 - side]) for side in (0, 1)]
    there, back = side_by_side(
        lambda side: _one_way(shapes[side], shapes[1 - side], maps[side], sure[side]),
        (0, 1),
        sum(len(body.surface.vertices) for body in bodies),
    )
    for way, own, side in ((there, source, 0), (back, target, 1)):
        _meet(way, own, landmarks[:, side], landmarks[:, 1 - side])
    report(1, "Finishing the match")
    rest_gap = float(lengths(limb_turns(target.character, maps[1].sample(source.character.working.points))).max())
    confidence, doubt = (1.0, "") if as_drawn else judged(shapes, race, winner, guess, maps, guided=len(pairs) > 0)
    return Match(there, back, confidence, rest_gap=rest_gap, doubt=doubt)


def _is_trusted(character: Character) -> bool:
    """Limbs that cross or touch are misread most, and a symmetric pose has none."""
    return character.anatomy.from_rig or (bool(character.mirrors) and character.sureness > SURE)


def _marks(shapes: tuple[Shape, Shape], guess: Guess | None, winner: Candidate, *, trusted: bool) -> list[list[Floats]]:
    """For both shapes, on every level: coordinates that draw like places together in the fit."""
    if guess is None:
        return [[level.points[:, :0] for level in shape.levels] for shape in shapes]
    if trusted:
        weight = np.mean([_RIGGED_MARK if own.from_rig else _TRUSTED_MARK for own in guess.anatomies])
    else:
        weight = np.interp(guess.disagreement(winner), _OVERRULED, (_DOUBTED_MARK, 0))
    return [[weight * places for places in levels] for levels in guess.places]


def _fitted(
    source: Shape, target: Shape, pairs: Ints, winner: Candidate, marks: list[list[Floats]], *, symmetric: bool
) -> Bent:
    """The source's working mesh, bent onto the target's. `pairs` are landmarks on the two."""
    bent = Bent(
        winner.points.astype(float), winner.maps.reshape(-1, 9).astype(float), winner.pulled(target.coarse.chart)
    )
    for depth in range(len(source.levels) - 1):
        level = -2 - depth
        stand_in = source.levels[level]
        bent = bent.refined(source.levels[level + 1], stand_in, source.interpolations[level + 1])
        if depth < len(_FIT_REACHES):
            report(0.4 + 0.2 * depth, "Fitting the meshes")
            nodes = source.nodes(pairs[:, 0], level)
            pins = Pins(
                nodes,
                source.levels[0].points[pairs[:, 0]] - stand_in.points[nodes],
                target.levels[0].points[pairs[:, 1]],
            )
            symmetry = (
                (source.twins(level), target.twins(level), target.mirror) if symmetric and target.mirror else None
            )
            guide = Guide(target.charts[level], (marks[0][level], marks[1][level]), pins, symmetry)
            bent = NonRigidIcp(stand_in, target.levels[level], bent, guide).run(*_FIT_REACHES[depth])
    return bent


def _both_ways(source: Shape, target: Shape, bent: Bent) -> tuple[SurfaceMap, SurfaceMap]:
    own, other = source.levels[0], target.levels[0]
    there, back = SurfaceMap(own, other, target.charts[0]), SurfaceMap(other, own, source.charts[0])
    points, chart = bent.points, MAP_CHART * bent.chart
    normals = unit(np.einsum("nij,nj->ni", bent.turns.reshape(-1, 3, 3), own.normals))
    there.faces, there.weights = there.projector.locate(points, chart, normals)
    # A smooth move most of the way first, so that detail finer than the stand-in lands in order.
    points = points + own.surface_blur @ (own.surface_blur @ (there.points - points))
    there.faces, there.weights = there.projector.locate(
        points, chart, unit(normals + vertex_normals(points, own.faces))
    )
    chart = MAP_CHART * (own.blur @ there.sample(target.charts[0]))
    laid = Projector(points, own.faces, chart, MAP_NORMAL)
    back.faces, back.weights = laid.locate(other.points, MAP_CHART * target.charts[0], other.normals)
    return there, back


def _lone_tips(own: Shape, other: Shape, surface_map: SurfaceMap) -> Ints:
    """The vertices at the ends of limbs that land far from every tip of the other shape."""
    ends = np.flatnonzero(np.isin(own.nodes(np.arange(len(own.levels[0])), -1), own.coarse.tips))
    landed = other.nodes(other.levels[0].faces[surface_map.faces[ends], 0], -1)
    return ends[other.coarse.distances[other.coarse.tips][:, landed].min(axis=0) > LOST_SKIN * 2]


def _one_way(own: Shape, other: Shape, surface_map: SurfaceMap, sure: Floats) -> OneWay:
    """From working meshes to the user's own."""
    body, count = own.character, len(own.character.parts.vertices)
    landed = surface_map.sample(other.character.working.points)[:count]
    on_body = other.character.on_parts(surface_map.faces[:count], landed).renumbered(
        np.flatnonzero(other.character.in_body)
    )
    match, unmatched = match_accessories(
        body.surface, body.in_body, other.character.surface, other.character.in_body, on_body
    )
    welded = body.surface.welded
    onto, unmatched = match.take(welded).renumbered(other.character.surface.originals), unmatched[welded]
    return OneWay(onto, unmatched, sure[body.parts.welded] * ~unmatched)


def _meet(way: OneWay, own: Shape, vertices: Ints, partners: Ints) -> None:
    """Landmarks hold to the last digit, on accessories too, and for each copy of a vertex along a seam."""
    welded = own.character.surface.welded.copy()
    welded[own.character.surface.loose] = len(welded) + np.arange(len(own.character.surface.loose))
    partner = np.full(2 * len(welded), -1)
    partner[welded[vertices]] = partners
    met = np.flatnonzero(partner[welded] >= 0)
    way.onto.corners[met], way.onto.weights[met] = FacePoints.at_vertices(partner[welded[met]])
    way.confidence[met] = 1
