"""Expressions from a generated face of usual proportions to one with large flat eyes and a small mouth."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from kit import measures
from kit.faces import Mask
from kit.primitives import ball
from srnf_core.character.face.finding import FRONT, Face
from srnf_core.geometry.depth_images import depth_image
from srnf_core.geometry.measures import lengths
from srnf_core.mesh.prepared import Prepared
from srnf_core.transferring.face.creases import Iron, layer_average
from srnf_core.transferring.face.expressions import FaceBinding
from srnf_core.transferring.face.lips import lip_sides
from srnf_core.transferring.face.patch import FacePatch

WORN = "fringe", "lock", "nape", "earring", "collar"


def solid(centre, radii):
    shape = ball(2, radii)
    return srnf.Mesh(shape.vertices + centre, shape.faces)


def face_of(mask, prepared):
    return Face(FRONT, mask.landmarks, np.isin(prepared.detached.originals, mask.parts["skin"]), 1.0)


def keys_of(source):
    """Return the source's displacements by name."""
    points = source.mesh.vertices
    x, _, z = points.T
    on = {name: np.isin(np.arange(len(x)), part) for name, part in source.parts.items()}
    half_height = 0.08 * np.sqrt(np.maximum(1 - ((x - 0.5) / 0.2) ** 2, 0))
    blink = on["skin"] * (z > 0.5) * 2 * half_height * np.clip(1 - (z - 0.5 - half_height) / 0.25, 0, 1)
    parting = np.clip(0.5 + (-0.4975 - z) / np.maximum(2 * (np.abs(x) - 0.32), 1e-3), 0, 1)
    jaw = (on["skin"] * parting + on["tongue"]) * np.exp(-(x**2))
    cheek = on["skin"] * np.exp(-((x - 0.6) ** 2 + (z + 0.2) ** 2) / 0.1)
    from_eye = points - points[source.parts["eye"]].mean(axis=0)
    return {
        "blink": np.outer(blink, [0, 0, -1]),
        "jaw": np.outer(jaw, [0, 0, -0.3]),
        "brows": np.outer(on["skin"] * np.exp(-(((z - 0.86) / 0.2) ** 2)), [0, 0, 0.1]),
        "smile": np.outer(on["skin"] * np.exp(-((x - 0.4) ** 2 + (z + 0.5) ** 2) / 0.2), [0.03, 0, 0.1]),
        "fold": np.outer(cheek * (1 + 0.5 * np.sin(40 * x)), [0, -0.04, 0]),
        "suck": np.outer(on["skin"] * np.exp(-(x**2 + (z + 0.6) ** 2) / 0.2) + 0.1 * jaw, [0, 0.2, 0]),
        "look": on["eye"][:, None] * (Rotation.from_euler("z", 25, degrees=True).apply(from_eye) - from_eye),
        "tongue": np.outer(on["tongue"], [0, -0.4, 0]),
    }


@pytest.fixture(scope="module")
def cartoon():
    parts = {
        "white": Mask.sheet((0.5, 0.5), (0.38, 0.38), -0.12),
        "iris": Mask.sheet((0.5, 0.5), (0.14, 0.2), -0.08),
        "brow": Mask.sheet((0.5, 1.04), (0.25, 0.03), 0.02),
        "tongue": solid((0, 0.4, -0.6), (0.12, 0.25, 0.04)),
        "gums": solid((0, 0.4, -0.42), (0.2, 0.25, 0.04)),
        "lash": Mask.sheet((0.5, 0.84), (0.15, 0.08), 0.01),
        "mole": Mask.sheet((0.45, 0.86), (0.03, 0.03), 0.01),
        "fringe": Mask.sheet((0.1, 1.07), (0.1, 0.42), 0.04),
        "lock": Mask.sheet((0.8, -0.1), (0.05, 0.25), 0.15),
        "nape": solid((0, 1.7, -0.4), (0.7, 0.1, 0.4)),
        "earring": solid((1.1, 1.1, -0.3), (0.04, 0.04, 0.1)),
        "collar": solid((0, 1.1, -1.15), (0.7, 0.9, 0.05)),
    }
    # The lips part a little lower than the face's points say.
    return Mask.of((0.28, 0.26), 0.2, parts, lip_level=-0.58)


@pytest.fixture(scope="module")
def realistic():
    parts = {"eye": solid((0.5, 0.36, 0.5), (0.24, 0.24, 0.24)), "tongue": solid((0, 0.45, -0.6), (0.2, 0.3, 0.05))}
    return Mask.of((0.2, 0.08), 0.36, parts)


def transferred(source, keys, onto):
    poses = {name: source.mesh.vertices + key for name, key in keys.items()}
    rest = Prepared(source.mesh)
    target = Prepared(onto.mesh)
    faces = face_of(source, rest), face_of(onto, target)
    surface = rest.parting_in(list(poses.values()))
    binding = FaceBinding(rest, surface, FacePatch.of(faces[0], rest, surface), list(poses.values()), target, faces)
    weights = binding.weights[:, None]
    return {name: (weights * binding(pose[surface.originals]))[target.detached.welded] for name, pose in poses.items()}


@pytest.fixture(scope="module")
def moves(realistic, cartoon):
    return transferred(realistic, keys_of(realistic), cartoon)


def depth_of(mask, displacements, *names):
    """Return the depth image of these parts, at 50 pixels to the span."""
    is_drawn = np.isin(mask.mesh.faces[:, 0], np.concatenate([mask.parts[name] for name in names]))
    return depth_image(50 * (mask.mesh.vertices + displacements) @ FRONT.T + 80, mask.mesh.faces[is_drawn], 160)


def eye_showing(mask, displacements):
    return depth_of(mask, displacements, "white", "iris") > depth_of(mask, displacements, "skin")


def skin_at(mask, x, z):
    return lengths(mask.mesh.vertices[mask.parts["skin"]][:, [0, 2]] - [x, z]).argmin()


@pytest.mark.parametrize("name", WORN)
def test_hair_and_what_is_worn_stay_exactly_still(cartoon, moves, name):
    assert not any(displacements[cartoon.parts[name]].any() for displacements in moves.values())


def test_a_drawn_brow_glides_over_a_still_forehead_and_stays_in_a_blink(cartoon, moves):
    brow = cartoon.parts["brow"]
    assert moves["brows"][brow, 2].mean() > 0.08
    assert lengths(moves["brows"][skin_at(cartoon, 0.5, 1.1)]) < 0.005
    raised = depth_of(cartoon, moves["brows"], "brow")
    assert (raised > depth_of(cartoon, moves["brows"], "skin"))[np.isfinite(raised)].all()
    assert lengths(moves["blink"][brow]).max() < 0.04


def test_a_brow_that_is_painted_on_moves_with_its_skin(realistic):
    painted = Mask.of((0.28, 0.26), 0.2, {})
    brows = transferred(realistic, keys_of(realistic), painted)["brows"]
    assert brows[skin_at(painted, 0.5, 1.04), 2] > 0.05


def test_a_drawn_brow_raises_a_real_forehead(cartoon, realistic):
    raised = np.zeros_like(cartoon.mesh.vertices)
    raised[cartoon.parts["brow"], 2] = 0.1
    assert transferred(cartoon, {"brows": raised}, realistic)["brows"][skin_at(realistic, 0.5, 0.86), 2] > 0.05


def test_a_smile_moves_a_drawn_mouth_and_not_the_cheek(cartoon, moves):
    assert moves["smile"][skin_at(cartoon, 0.2, -0.55), 2] > 0.03
    assert lengths(moves["smile"][skin_at(cartoon, 0.55, -0.3)]) < 0.003


def test_a_lash_line_in_the_skin_keeps_its_width_in_a_blink(cartoon, moves):
    inner, outer = (moves["blink"][skin_at(cartoon, 0.5, z), 2] for z in (0.76, 0.86))
    assert outer == pytest.approx(inner, abs=0.015)


def test_doubled_skin_moves_as_one(cartoon):
    skin = Mask.of((0.28, 0.26), 0.2, {}).mesh
    count = len(skin.vertices)
    doubled = srnf.Mesh(
        np.vstack([skin.vertices, skin.vertices - [0, 1e-3, 0]]), np.vstack([skin.faces, skin.faces + count])
    )
    surface = Prepared(doubled).detached
    noise = np.random.default_rng(0).normal(size=(2 * count, 3))
    averaged = (layer_average(surface, np.ones(2 * count, bool), np.zeros(2 * count)) @ noise)[surface.welded]
    assert np.mean(np.isclose(averaged[:count], averaged[count:])) > 0.99
    assert averaged.std() > 0.6


def test_a_mole_on_a_lid_keeps_its_shape(cartoon, moves):
    mole = moves["blink"][cartoon.parts["mole"]]
    assert mole[0, 2] < -0.05
    assert np.allclose(mole, mole[0])


def test_a_lash_comes_down_with_its_lid_and_is_not_stretched(cartoon, moves):
    drops = -moves["blink"][cartoon.parts["lash"], 2]
    assert drops.min() > 0.7 * drops.max() > 0.2


def test_a_large_eye_shuts_on_a_shallow_curve_without_crumpling(cartoon, moves):
    blink = moves["blink"]
    assert eye_showing(cartoon, blink).sum() < 0.02 * eye_showing(cartoon, 0).sum()
    assert measures.crumple(cartoon.mesh, cartoon.mesh.vertices + blink, lengths(blink) > 0.05) < 2
    upper, lower = (skin_at(cartoon, 0.5, z) for z in (0.76, 0.24))
    assert blink[lower, 2] > 0.08
    assert 0.52 < blink[lower, 2] - blink[upper, 2] < 0.6


def test_a_flat_iris_slides_between_its_white_and_the_lids(cartoon, moves):
    look = moves["look"]
    assert look[cartoon.parts["iris"], 0].min() > 0.08
    assert not look[cartoon.parts["white"]].any()
    assert np.array_equal(eye_showing(cartoon, look), eye_showing(cartoon, 0))
    iris = depth_of(cartoon, look, "iris")
    assert (iris > depth_of(cartoon, look, "white"))[np.isfinite(iris)].all()


def test_a_small_mouth_opens_by_its_own_size_with_the_upper_lip_in_place(cartoon, moves):
    upper, lower = (moves["jaw"][skin_at(cartoon, 0, z), 2] for z in (-0.57, -0.585))
    assert abs(upper) < 0.03
    assert lower == pytest.approx(-0.3 * 0.2 / 0.36, rel=0.25)


def test_the_lips_are_told_apart_where_they_part_and_not_where_the_points_say(cartoon):
    prepared = Prepared(cartoon.mesh)
    face = face_of(cartoon, prepared)
    sides = lip_sides(face, prepared.detached, face.skin, face.skin)[prepared.detached.welded]
    assert sides[skin_at(cartoon, 0, -0.57)] > 0.2
    assert sides[skin_at(cartoon, 0, -0.585)] < -0.2


def test_a_smooth_cheek_takes_the_swell_and_not_the_folds(cartoon, moves):
    row = moves["fold"][[skin_at(cartoon, x, -0.22) for x in np.arange(0.4, 0.81, 0.04)], 1]
    assert row.min() < -0.01
    assert np.abs(np.diff(row, 2)).max() < 0.15 * -row.min()


def test_the_tongue_comes_out_only_when_the_sources_does(cartoon, moves):
    assert moves["tongue"][cartoon.parts["tongue"], 1].max() < -0.15
    assert not moves["tongue"][cartoon.parts["gums"]].any()
    suck = moves["suck"]
    skin = depth_of(cartoon, suck, "skin")
    assert (depth_of(cartoon, suck, "tongue") < skin)[np.isfinite(skin)].all()


def test_ironing_takes_out_a_spike_and_leaves_a_swell(cartoon):
    surface = Prepared(cartoon.mesh).detached
    swell = np.outer(np.exp(-(lengths(surface.vertices) ** 2)), [0, -0.1, 0])
    spiked = swell.copy()
    spiked[surface.welded[skin_at(cartoon, 0.6, -0.2)], 1] -= 0.1
    Iron(surface, np.ones(len(swell), bool)).smooth(spiked)
    assert lengths(spiked - swell).max() < 0.03
    assert (spiked != swell).any(axis=1).sum() < 30
