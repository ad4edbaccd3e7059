"""From two prepared shapes to their match: search, fit level by level, then finish on the meshes."""

import numpy as np

from ..character.character import SURE, Character
from ..geometry.closest_points import Projector
from ..geometry.measures import lengths, unit, vertex_normals
from ..mesh.prepared import Prepared
from ..mesh.surface import Surface
from ..support.progress import report, stage
from ..support.threads import map_on_threads
from ..support.types import Floats, Ints
from .coarse.candidate import Candidate
from .coarse.guess import WRONG_PLACE, Guess, anatomy_guesses
from .coarse.proportions import SURE_OF_BUILD, equalise_proportions
from .coarse.race import AS_DRAWN, CHECKED, LIKELY, THOROUGH, TRUSTED, Race
from .coarse.shape import Shape
from .fine.confidence import judge_match
from .fine.fingers import align_fingers
from .fine.nonrigid_icp import Deformation, Guide, NonRigidIcp, Pins
from .fine.rest_pose import limb_rotation_vectors
from .fine.small_parts import match_accessories
from .fine.surface_map import LOST_SKIN, MAP_CHART_WEIGHT, MAP_NORMAL_WEIGHT, SurfaceMap
from .landmarks import check_agreement
from .match import Match, MatchSide

# For each stand-in above the coarse one: the length over which each as-rigid-as-possible step keeps the shape, then
# that of each smooth step. More steps slide further along limbs, and each different length costs a factorisation.
_STIFFNESS_SCHEDULES = (
    ((0.08,) * 4 + (0.06,) * 12 + (0.04,) * 8, ()),
    ((0.04,) * 3 + (0.03,) * 3 + (0.02,), (0.02, 0.012, 0.008)),
)
# Two fairly sure bodies whose coarse match is already close have less far to slide.
_SHORT_SCHEDULES = (((0.08,) * 2 + (0.06,) * 6 + (0.04,) * 5, ()), ((0.03,) * 4, (0.015, 0.008)))
_CLOSE_SCORE = -2.8  # of the coarse match
# Weights of the places on the stick figure, which bring joints to joints. More stretch the skin between them.
_RIGGED_PLACE_WEIGHT = 2.5
_TRUSTED_PLACE_WEIGHT = 0.8
_DOUBTED_PLACE_WEIGHT = 0.15
_FAIRLY_SURE = 0.5  # sureness of two anatomies from which a short race is enough to check them
_OVERRULED = 0.05, 0.08  # mean heights between matched places, over which the anatomies cease to guide the fit


def build_shapes(source: Prepared, target: Prepared) -> tuple[Shape, Shape]:
    """Read both meshes, side by side, and build their stand-ins. Two sure bodies get the same proportions."""
    size = len(source.vertices) + len(target.vertices)
    characters = map_on_threads(_read_character, (source, target), size)
    are_sure = all(character.sureness > SURE_OF_BUILD for character in characters)
    rebuilt = equalise_proportions(*characters) if are_sure else None

    def build(side: int) -> Shape:
        return Shape(characters[side], rebuilt=None if rebuilt is None else rebuilt[side])

    source_shape, target_shape = map_on_threads(build, (0, 1), size)
    return source_shape, target_shape


def _read_character(mesh: Prepared) -> Character:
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
    """Match all of one shape to all of another.

    Parameters
    ----------
    source, target : the shapes.
    landmarks : (k, 2) the user's vertex numbers.
    as_drawn : whether the two are fitted as they stand, with no search.
    plain : whether they are letters or the like, which have no anatomy and may differ in topology.

    Returns
    -------
    The match in the user's vertex numbers. `Match.located_on` adds the faces.
    """
    shapes = source, target
    surfaces = source.character.surface, target.character.surface
    welded = _weld_landmarks(landmarks, *surfaces)
    check_agreement(welded, source.character.mesh.label, target.character.mesh.label)
    on_body = source.character.in_body[welded[:, 0]] & target.character.in_body[welded[:, 1]]
    pairs = _weld_landmarks(landmarks, source.character.parts, target.character.parts)

    with stage(0, 0.4):
        guesses = [] if as_drawn or plain else anatomy_guesses(source, target, pairs)
        is_trusted = _is_trusted(guesses, shapes, pairs)
        if as_drawn:
            effort = AS_DRAWN
        elif is_trusted:
            effort = TRUSTED
        elif guesses and guesses[0].anatomies:
            effort = LIKELY if guesses[0].sureness > _FAIRLY_SURE and not len(pairs) else CHECKED
        else:
            effort = THOROUGH
        nodes = np.column_stack([source.nodes(pairs[:, 0], -1), target.nodes(pairs[:, 1], -1)])
        race = Race(source, target, nodes, guesses)
        winner = race.run(effort)[0]

    guess = race.nearest_guess(winner)
    features = _place_features(shapes, guess, winner, is_trusted=is_trusted)
    is_symmetric = race.is_symmetric(winner)
    is_close = effort is LIKELY and not is_symmetric and winner.score() < _CLOSE_SCORE
    deformation = _fit_levels(shapes, pairs, winner, features, symmetric=is_symmetric, is_close=is_close)

    report(0.8, "Finishing the match")
    maps = _project_both_ways(source, target, deformation)
    if not plain:
        align_fingers(source, target, *maps)
    _finish_map(source, target, maps[0], maps[1], pairs[on_body], plain=plain)
    _finish_map(target, source, maps[1], maps[0], pairs[on_body, ::-1], plain=plain)
    confidences = maps[0].confidence(maps[1]), maps[1].confidence(maps[0])
    forward, backward = map_on_threads(
        lambda side: _to_user_meshes(shapes[side].character, shapes[1 - side].character, maps[side], confidences[side]),
        (0, 1),
        sum(len(surface.vertices) for surface in surfaces),
    )
    forward = _meet_landmarks(forward, surfaces[0], landmarks)
    backward = _meet_landmarks(backward, surfaces[1], landmarks[:, ::-1])
    report(1, "Finishing the match")

    rest_rotations = limb_rotation_vectors(target.character, maps[1].sample(source.character.working.points))
    match = Match(forward, backward, 1.0, rest_gap=float(lengths(rest_rotations).max()))
    if as_drawn:
        return match
    confidence, doubt = judge_match(shapes, race, winner, guess, maps, has_landmarks=len(pairs) > 0)
    return match._replace(confidence=confidence, doubt=doubt)


def _weld_landmarks(landmarks: Ints, source: Surface, target: Surface) -> Ints:
    return np.column_stack([source.welded[landmarks[:, 0]], target.welded[landmarks[:, 1]]])


def _is_trusted(guesses: list[Guess], shapes: tuple[Shape, Shape], pairs: Ints) -> bool:
    """Whether the anatomies' guess needs no search to check it."""
    if len(guesses) != 1 or not guesses[0].anatomies or guesses[0].landmark_error(pairs) >= WRONG_PLACE:
        return False
    return all(_is_surely_read(shape.character) for shape in shapes)


def _is_surely_read(character: Character) -> bool:
    # Limbs that cross or touch are misread most, and a symmetric pose has none.
    return character.anatomy.from_rig or (bool(character.mirrors) and character.sureness > SURE)


def _place_features(
    shapes: tuple[Shape, Shape], guess: Guess | None, winner: Candidate, *, is_trusted: bool
) -> list[list[Floats]]:
    """For both shapes, on every level: coordinates that draw like places together in the fit."""
    if guess is None:
        return [[level.points[:, :0] for level in shape.levels] for shape in shapes]
    if is_trusted and guess.anatomies:
        weights = [_RIGGED_PLACE_WEIGHT if anatomy.from_rig else _TRUSTED_PLACE_WEIGHT for anatomy in guess.anatomies]
        weight = np.mean(weights)
    else:
        weight = np.interp(guess.disagreement(winner), _OVERRULED, (_DOUBTED_PLACE_WEIGHT, 0))
    return [[weight * places for places in levels] for levels in guess.places]


def _fit_levels(
    shapes: tuple[Shape, Shape],
    pairs: Ints,
    winner: Candidate,
    features: list[list[Floats]],
    *,
    symmetric: bool,
    is_close: bool,
) -> Deformation:
    """Deform the source's working mesh onto the target's, from coarse to fine. `pairs` are landmarks on the two."""
    source, target = shapes
    schedules = _SHORT_SCHEDULES if is_close else _STIFFNESS_SCHEDULES
    deformation = Deformation(
        winner.points.astype(float),
        winner.linear_maps.reshape(-1, 9).astype(float),
        winner.pull_back(target.coarse.chart),
    )
    for depth in range(len(source.levels) - 1):
        level = -2 - depth
        stand_in = source.levels[level]
        deformation = deformation.upsample(source.levels[level + 1], stand_in, source.interpolations[level + 1])
        if depth >= len(schedules):
            continue
        report(0.4 + 0.2 * depth, "Fitting the meshes")
        nodes = source.nodes(pairs[:, 0], level)
        offsets = source.levels[0].points[pairs[:, 0]] - stand_in.points[nodes]
        pins = Pins(nodes, offsets, target.levels[0].points[pairs[:, 1]])
        symmetry = None
        if symmetric and target.mirror:
            symmetry = source.twins(level), target.twins(level), target.mirror
        guide = Guide(target.charts[level], features[0][level], features[1][level], pins, symmetry)
        icp = NonRigidIcp(stand_in, target.levels[level], deformation, guide)
        deformation = icp.run(*schedules[depth])
    return deformation


def _project_both_ways(source: Shape, target: Shape, deformation: Deformation) -> tuple[SurfaceMap, SurfaceMap]:
    """Project the deformed source onto the target, and the target onto it."""
    source_mesh = source.levels[0]
    target_mesh = target.levels[0]
    forward = SurfaceMap(source_mesh, target_mesh, target.charts[0])
    backward = SurfaceMap(target_mesh, source_mesh, source.charts[0])
    points = deformation.points
    chart = MAP_CHART_WEIGHT * deformation.chart
    normals = unit(np.einsum("nij,nj->ni", deformation.rotations.reshape(-1, 3, 3), source_mesh.normals))
    forward.faces, forward.weights = forward.projector.locate(points, chart, normals)

    # A smooth displacement covers most of the gap first, so that detail finer than the stand-in lands in order.
    blur = source_mesh.surface_blur
    points = points + blur @ (blur @ (forward.points - points))
    normals = unit(normals + vertex_normals(points, source_mesh.faces))
    forward.faces, forward.weights = forward.projector.locate(points, chart, normals)

    chart = MAP_CHART_WEIGHT * (source_mesh.blur @ forward.sample(target.charts[0]))
    projector = Projector(points, source_mesh.faces, chart, MAP_NORMAL_WEIGHT)
    target_chart = MAP_CHART_WEIGHT * target.charts[0]
    backward.faces, backward.weights = projector.locate(target_mesh.points, target_chart, target_mesh.normals)
    return forward, backward


def _finish_map(
    source: Shape, target: Shape, surface_map: SurfaceMap, reverse: SurfaceMap, pairs: Ints, *, plain: bool
) -> None:
    surface_map.pin(pairs[:, 0], pairs[:, 1])
    surface_map.retract_limbs(reverse, _unpaired_tips(source, target, surface_map))
    surface_map.unfold()
    if plain:
        surface_map.close_tears()
    else:
        surface_map.descend()


def _unpaired_tips(source: Shape, target: Shape, surface_map: SurfaceMap) -> Ints:
    """The vertices at the ends of limbs that land far from every tip of the target."""
    nodes = source.nodes(np.arange(len(source.levels[0])), -1)
    tip_vertices = np.flatnonzero(np.isin(nodes, source.coarse.tips))
    partner_nodes = target.nodes(target.levels[0].faces[surface_map.faces[tip_vertices], 0], -1)
    to_nearest_tip = target.coarse.distances[target.coarse.tips][:, partner_nodes].min(axis=0)
    return tip_vertices[to_nearest_tip > LOST_SKIN * 2]


def _to_user_meshes(source: Character, target: Character, surface_map: SurfaceMap, confidence: Floats) -> MatchSide:
    """Take a map between the working meshes to the user's own, and add the accessories."""
    count = len(source.parts.vertices)
    positions = surface_map.sample(target.working.points)[:count]
    body_match = target.on_parts(surface_map.faces[:count], positions).renumbered(np.flatnonzero(target.in_body))
    points, unmatched = match_accessories(source.surface, source.in_body, target.surface, target.in_body, body_match)
    welded = source.surface.welded
    points = points.take(welded).renumbered(target.surface.originals)
    unmatched = unmatched[welded]
    confidence = np.where(unmatched, 0, confidence[source.parts.welded])
    return MatchSide(points, unmatched, confidence, held=np.zeros(len(welded), bool))


def _meet_landmarks(side: MatchSide, surface: Surface, landmarks: Ints) -> MatchSide:
    """Hold landmarks to the last digit, on accessories too, and for each copy of a vertex along a seam."""
    groups = surface.welded.copy()
    groups[surface.loose] = len(groups) + np.arange(len(surface.loose))  # a loose vertex is no copy of its nearest
    group_partners = np.full(2 * len(groups), -1)
    group_partners[groups[landmarks[:, 0]]] = landmarks[:, 1]
    partners = group_partners[groups]
    vertices = np.flatnonzero(partners >= 0)
    return side.with_landmarks(vertices, partners[vertices])
