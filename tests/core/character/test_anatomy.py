"""Reading one body, from its shape and from its bones."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from kit.primitives import ball
from kit.untidy import shuffled
from people import Person
from srnf_core.character import plan, reading
from srnf_core.character.character import SURE, Character
from srnf_core.character.learned import by_shape, network
from srnf_core.character.learned.continuity import complete_loose_limbs, continuity_score
from srnf_core.character.learned.outside import sample_visible_points
from srnf_core.geometry.measures import lengths, vertex_areas
from srnf_core.geometry.topology import half_edges, unique_edges
from srnf_core.matching.fine import confidence
from srnf_core.mesh.prepared import Prepared
from training.puppet import Builder, Dice, Z
from training.things import thing


def place_error(person, character):
    """The mean distance on the stick figure, in heights."""
    distances = lengths(character.gathered(character.anatomy.places) - person.places)
    return np.average(distances, weights=vertex_areas(person.puppet.vertices, person.puppet.faces))


def test_a_place_is_the_blend_of_the_shares_along_each_segment():
    joints = plan.STICK_FIGURE * [2, 1, 1]
    weights = np.zeros((3, len(plan.SEGMENTS)))
    upper, lower = plan.SEGMENT["left upper arm"], plan.SEGMENT["left forearm"]
    weights[0, upper] = 1
    weights[1, [upper, lower]] = 0.5
    weights[2, lower] = 1
    points = np.array([[0.36, 0.3, 0.82], [0.62, 0, 0.9], [5, 0, 0]])
    assert np.allclose(plan.places(points, weights, joints), [[0.18, 0, 0.82], [0.285, 0, 0.82], [0.41, 0, 0.82]])


def test_inner_surfaces_are_not_seen_and_flipped_faces_are_turned():
    shell = ball(3)
    vertices = np.concatenate([shell.vertices, 0.6 * shell.vertices])
    _, points, normals = sample_visible_points(
        vertices, np.concatenate([shell.faces[:, ::-1], shell.faces + len(shell.vertices)])
    )
    assert lengths(points).min() > 0.9 and np.einsum("ij,ij->i", points, normals).min() > 0.9


@pytest.mark.parametrize("number", range(6))
def test_a_person_is_read_from_its_shape_however_it_lies(number):
    person = Person.numbered(number)
    rotation = Rotation.random(None, number).as_matrix() if number % 2 else np.eye(3)
    character = Character(Prepared(srnf.Mesh(person.puppet.vertices @ rotation.T, person.puppet.faces)))
    assert character.anatomy.kind == "person" and place_error(person, character) < 0.04
    assert np.trace(character.anatomy.axes @ rotation) > 1 + 2 * np.cos(np.radians(25))


def test_an_animal_that_stands_on_four_legs_overrules_a_vote_for_two(hound, monkeypatch):
    def vote_for_two_legs(*arguments, **named):
        seen = by_shape.read_shape(*arguments, **named)
        return seen._replace(anatomy=replace(seen.anatomy, kind="two-legged"))

    monkeypatch.setattr(reading, "read_shape", vote_for_two_legs)
    assert Character(Prepared(hound)).anatomy.kind == "four-legged"


def test_a_match_that_puts_a_hand_where_the_other_hand_was_read_warns(monkeypatch):
    first, second = (Person.numbered(number).mesh for number in (1, 2))
    assert srnf.register(first, second).confidence > 0.9
    hand_is_across = 0.75 * (np.arange(len(plan.SEGMENTS)) == plan.SEGMENT["left hand"])
    monkeypatch.setattr(confidence, "_segment_errors", lambda *_: hand_is_across)
    monkeypatch.setattr(confidence.Evidence, "chance", lambda _: 1.0)
    with pytest.warns(srnf.SrnfWarning, match="left hand"):
        srnf.register(first, second)


def lying_any_way(mesh, seed):
    rotation = Rotation.random(None, np.random.default_rng(seed)).as_matrix()
    return Character(Prepared(srnf.Mesh(mesh.vertices @ rotation, mesh.faces)))


def test_a_posed_animal_is_read_however_it_lies_and_never_misread_with_certainty(lions):
    characters = [lying_any_way(lion, seed) for seed, lion in enumerate(lions)]
    misread = [character for character in characters if character.anatomy.kind != "four-legged"]
    assert len(misread) <= 1 and all(character.sureness < SURE for character in misread)


def test_a_curled_body_gains_by_being_read_from_other_sides(lions, monkeypatch):
    def count_read():
        return sum(lying_any_way(lions[7], seed).anatomy.kind == "four-legged" for seed in range(1, 7))

    with_other_sides = count_read()
    monkeypatch.setattr(by_shape, "_OTHER_ORIENTATIONS", 0)
    assert with_other_sides > count_read()


@pytest.mark.parametrize("number", range(6))
def test_numbered_bones_give_the_joints_among_twist_helper_and_ik_bones(number, random):
    person = Person.numbered(number)
    character = Character(person.rigged(random))
    anatomy = character.anatomy
    named = [
        plan.JOINT[f"{side} {name}"] for side in plan.SIDES for name in "shoulder elbow wrist hip knee ankle".split()
    ]
    assert anatomy.from_rig and place_error(person, character) < 0.01
    assert np.allclose(anatomy.joints[named] * character.size + character.centre, person.puppet.joints[named])


def test_an_animal_has_a_tail_and_its_forelegs_are_its_arms(hound):
    character = Character(Prepared(hound))
    chains = character.gathered(character.anatomy.weights @ plan.IN_CHAIN).argmax(axis=1)
    x, y, z = hound.vertices.T
    for chain, where in (("tail", y > 1.1), ("left arm", (x > 0) & (y < 0) & (z < 0.3)), ("head", y < -1.1)):
        assert set(chains[where]) == {plan.CHAINS.index(chain)}
    assert character.described() == "'hound' is a four-legged animal, read from its shape"


def test_a_hat_hangs_on_the_body_and_a_forearm_does_not():
    body = Person.numbered(0).puppet
    build = Builder(Dice(0))
    crown = body.joints[plan.JOINT["crown"]]
    head = np.eye(len(plan.SEGMENTS))[plan.SEGMENT["head"]]
    size = lengths(crown - body.joints[plan.JOINT["head"]])
    build.ball(crown - 0.3 * size * Z, size * np.array([1.4, 1.4, 0.06]), head, hangs=True)
    build.tube([crown - 0.3 * size * Z, crown + 1.5 * size * Z], [0.6 * size, 0.05 * size], head, hangs=True)
    body = body.joined(build.puppet("person"))
    character = Character(Prepared(srnf.Mesh(body.vertices, body.faces)))
    hanging = character.gathered(character.anatomy.hanging)
    assert hanging[body.hanging == 1].mean() > 0.7
    assert hanging[body.weights[:, plan.SEGMENT["left forearm"]] == 1].mean() < 0.2


def tube(start, end, rings=40):
    build = Builder(Dice(0), around=12)
    build.tube(np.linspace(start, end, rings), np.full(rings, 0.04), np.eye(len(plan.SEGMENTS))[0])
    body = build.puppet("person")
    return body.vertices, vertex_areas(body.vertices, body.faces), unique_edges(half_edges(body.faces))


def labelled(names, along, borders):
    return np.eye(len(plan.SEGMENTS))[[plan.SEGMENT[name] for name in names]][np.searchsorted(borders, along)]


def test_the_sunken_root_of_a_loose_arm_is_arm_and_a_trunk_with_a_sleeve_stays_a_trunk():
    points, mass, edges = tube([0.05, 0, 0.82], [0.5, 0, 0.82])
    for border, root in ((0.18, "left upper arm"), (0.4, "trunk")):
        weights = labelled(("trunk", "left forearm"), points[:, 0], [border])
        whole = complete_loose_limbs(weights, plan.STICK_FIGURE, points, mass, edges)
        assert np.allclose(whole.sum(axis=1), 1) and whole[points[:, 0] < 0.18, plan.SEGMENT[root]].min() > 0.9


def test_a_reading_in_which_a_hand_runs_on_into_a_foot_is_doubted():
    points, mass, edges = tube([0, 0, 0], [0.8, 0, 0])
    stripes = np.linspace(0.05, 0.75, 11)
    hanging = np.zeros(len(mass))
    adjacent = labelled(6 * ("left hand", "left forearm"), points[:, 0], stripes)
    assert continuity_score(adjacent, hanging, mass, edges) == 1
    torn = labelled(6 * ("left hand", "left foot"), points[:, 0], stripes)
    assert continuity_score(torn, hanging, mass, edges) < 0.1
    assert continuity_score(torn, hanging + 1, mass, edges) == 1


@pytest.mark.parametrize("number", range(8))
def test_a_thing_is_no_body(number):
    shape = thing(Dice(99, number))
    character = Character(Prepared(srnf.Mesh(shape.vertices, shape.faces)))
    assert not character.anatomy and character.sureness == 0


def test_a_body_is_read_once_wherever_it_stands_and_however_it_is_numbered(hound):
    other = shuffled(srnf.Mesh(3 * hound.vertices + 1, hound.faces))[0]
    assert Character(Prepared(other)).anatomy is Character(Prepared(hound)).anatomy


def test_the_network_is_small():
    assert network.WEIGHTS_FILE.stat().st_size < 5e6
