"""The limb graph, on creatures whose limbs are known."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

import srnf_core as srnf
from kit import creatures, measures
from kit.primitives import ball
from people import Person
from srnf_core.api.matching import read_vertex_anatomy
from srnf_core.api.rigging import paint_weights
from srnf_core.api.rigs import skeleton_of, with_rig
from srnf_core.character import plan
from srnf_core.character.character import Character
from srnf_core.character.limbs.names import named_finger, named_role, named_segment
from srnf_core.character.limbs.pairing import pair_chains
from srnf_core.geometry.measures import lengths
from srnf_core.matching.coarse.creatures import common_figure
from srnf_core.mesh.prepared import Prepared
from training.mascots import mascot
from training.puppet import Builder, Dice, X, Y, Z, on


def graph_of(mesh):
    return Character(Prepared(mesh)).solid_limbs.graph


@pytest.mark.parametrize("pairs", [3, 5])
def test_each_leg_has_a_chain_and_a_mirrored_twin(pairs):
    graph = graph_of(creatures.spider(pairs).mesh)
    left, right = graph.having("leg", side=1), graph.having("leg", side=-1)
    assert len(left) == len(right) == pairs and len(graph.having("spine")) == len(graph.having("tail")) == 1
    for first, second in zip(left, right, strict=True):
        assert np.allclose(graph.chains[first].points * [-1, 1, 1], graph.chains[second].points, atol=1e-3)


def test_legs_that_touch_are_told_apart():
    assert len(graph_of(creatures.spider(3, gap=0.145, thickness=0.07).mesh).having("leg")) == 6


def test_holes_and_inner_layers_change_nothing():
    mesh = creatures.spider(3).mesh
    kept = np.random.default_rng(0).random(len(mesh.faces)) > 0.04
    core = ball(2)
    vertices = np.vstack([mesh.vertices, 0.12 * core.vertices + 0.5 * Z])
    graph = graph_of(srnf.Mesh(vertices, np.vstack([mesh.faces[kept], core.faces + len(mesh.vertices)])))
    assert len(graph.having("leg")) == 6


def test_a_spiders_rig_has_named_chains_with_joints_at_the_knees():
    creature = creatures.spider(4)
    rig = srnf.auto_rig(creature.mesh)
    assert rig.names[0] == "Root" and not rig.joints[0].any() and not rig.weights[:, 0].any()
    firsts = [rig.names.index(f"LeftLeg{letter}1") for letter in ("", "B", "C", "D")]
    assert (np.diff(rig.joints[firsts, 1]) > 0).all() and (rig.joints[firsts, 0] > 0).all()
    knees = creature.rig.joints[creature.rig.joints[:, 2] > 0.85]
    assert cKDTree(rig.joints).query(knees)[0].max() < 0.12
    assert measures.pose_missed(creature.rig, rig, creature.mesh) < 20
    left, right = (rig.rest[rig.names.index(f"{side}LegB2"), :3, 0] for side in ("Left", "Right"))
    assert np.allclose(left * [1, -1, -1], right, atol=1e-3)
    front_foot = lengths(creature.mesh.vertices - [1, -0.45, 0]) < 0.15
    assert not rig.weights[front_foot][:, [name.startswith("LeftLegB") for name in rig.names]].any()


def parent_names(rig):
    return {name: rig.names[parent] for name, parent in zip(rig.names, rig.parents, strict=True)}


def test_a_creature_with_a_large_head_and_four_arms_has_its_hips_between_its_legs():
    creature = creatures.Creature()
    chest = creature.limb(np.outer([0.9, 1.4, 1.9], Z), 0.24, -1, left=False, side=X)
    creature.ball(2.4 * Z - 0.1 * Y, np.array([0.5, 0.75, 0.5]), chest)
    creature.limb(0.16 * X + np.outer([0.95, 0.5, 0], Z), 0.09, 0)
    for height in (1.35, 1.75):
        creature.limb(height * Z + np.outer([0.2, 0.7, 1.2], X), 0.07, chest)
    rig = srnf.auto_rig(creature.mesh, kind="creature")
    parents = parent_names(rig)
    assert parents["LeftLeg1"] == "Hips" and "LeftLegB1" not in parents
    assert {parents["LeftArm1"], parents["LeftArmB1"]} <= {"Hips", "Spine", "Spine1"}
    assert rig.joints[rig.names.index("Hips"), 2] < 1.2 < 2 < rig.joints[rig.names.index("Head"), 2]


def test_a_beast_that_is_thickest_at_its_hump_has_a_head_and_legs_under_its_plates():
    creature = creatures.Creature()
    path = np.outer([-1.9, -1.3, -0.6, 0.7, 2], Y) + np.outer([1.1, 1, 0.9, 0.9, 0.8], Z)
    creature.limb(path, np.outer([0.12, 0.12, 0.24, 0.22, 0.05], [1, 1]), -1, left=False, side=X)
    creature.ball(1.4 * Z - 0.2 * Y, 0.42, 2)
    for y in (-0.7, 0.6):
        creature.limb([[0.15, y, 0.85], [0.3, y, 0.45], [0.3, y, 0]], [[0.13, 0.06]], 2)
    creature.limb([[0.05, 0.6, 1], [0.3, 0.6, 1.4], [0.45, 0.6, 1.7]], [[0.2, 0.02]], 2)
    rig = srnf.auto_rig(creature.mesh, kind="creature")
    assert rig.joints[rig.names.index("Head"), 1] < -1.2 and rig.joints[rig.names.index("Hips"), 1] > 0.3
    assert "LeftLeg1" in rig.names and parent_names(rig)["LeftLegB1"] == "Hips"


def test_a_lone_stalk_is_no_arm():
    creature = creatures.Creature()
    body = creature.ball(0.5 * Z, 0.5)
    creature.limb(0.4 * Z - np.outer([0.3, 0.7, 1.1], Y), 0.15, body, left=False, side=X)
    creature.limb([[0, 0, 0.9], [0, 0.05, 1.4], [0, 0.2, 1.9]], 0.07, body, left=False, side=X)
    graph = graph_of(creature.mesh)
    assert len(graph.chains) == 2 and not graph.having("arm", "leg")


def test_a_snake_is_rigged_and_a_ball_is_refused():
    snake = creatures.snake()
    assert measures.pose_missed(snake.rig, srnf.auto_rig(snake.mesh), snake.mesh) < 10
    with pytest.raises(srnf.SrnfError, match="nothing for bones to bend"):
        srnf.auto_rig(ball(3))
    with pytest.raises(srnf.SrnfError, match="no kind 'dog'"):
        srnf.auto_rig(snake.mesh, kind="dog")


def test_the_artist_can_say_what_it_is(hound):
    assert "LeftFrontLeg" in srnf.auto_rig(hound).names
    assert {"LeftLeg1", "LeftLegB1"} <= set(srnf.auto_rig(hound, kind="creature").names)


def test_any_bones_get_weights_in_any_shape():
    mesh = ball(3)
    bones = skeleton_of(srnf.Rig([[0, 0, -0.9], [0, 0, 0]], [-1, 0], tails=[[0, 0, 0], [0, 0, 0.9]]))
    weights = paint_weights(Prepared(mesh), bones, 4).matrix().toarray()
    assert (weights[mesh.vertices[:, 2] > 0.8, 1] > 0.95).all() and (
        weights[mesh.vertices[:, 2] < -0.8, 0] > 0.95
    ).all()


@pytest.mark.parametrize("rigged", [False, True])
def test_a_toy_with_long_ears_is_upright(rigged):
    toy = creatures.toy()
    anatomy = Character(with_rig(toy.mesh, "toy", toy.rig if rigged else None)).anatomy
    assert anatomy.kind == "person" and anatomy.axes[2, 2] > 0.99 and anatomy.from_rig == rigged
    assert anatomy.joints[plan.JOINT["left knee"], 2] < anatomy.joints[plan.JOINT["left elbow"], 2]
    if not rigged:
        assert {"LeftEar1", "RightEar1"} <= set(srnf.auto_rig(toy.mesh).names)


def test_most_mascots_are_read_as_people_with_their_joints_in_place():
    limb_joints = [plan.JOINT[f"{side} {name}"] for side in plan.SIDES for name in ("elbow", "wrist", "knee", "ankle")]
    errors = []
    for number in range(12):
        body = mascot(Dice(99, number))
        character = Character(Prepared(srnf.Mesh(body.vertices, body.faces)))
        joints = character.anatomy.joints * character.size + character.centre
        errors.append(lengths(joints - body.joints)[limb_joints].mean() / np.ptp(body.vertices, axis=0).max())
    assert np.sum(np.array(errors) < 0.03) >= 11


def test_a_staff_is_rigid_in_the_hand():
    person = Person.numbered(1).puppet
    grip = person.joints[[plan.JOINT["left wrist"], plan.JOINT["left fingertips"]]].mean(axis=0)
    staff = Builder(Dice(0))
    staff.tube(grip + np.outer(np.linspace(-0.7, 0.5, 8), Z), [0.012] * 8, on("hand"), Y)
    holding = person.joined(staff.puppet("person"))
    rig = srnf.auto_rig(srnf.Mesh(holding.vertices, holding.faces))
    assert (rig.weights[len(person.vertices) :, rig.names.index("LeftHand")] == 1).all()
    assert lengths(rig.joints[rig.names.index("LeftHand")] - person.joints[plan.JOINT["left wrist"]]) < 0.04


def test_a_pistol_of_several_parts_is_rigid_in_the_hand():
    person = Person.numbered(25).puppet
    grip = person.joints[[plan.JOINT["left wrist"], plan.JOINT["left fingertips"]]].mean(axis=0)
    pistol = Builder(Dice(0))
    pistol.tube(grip + np.outer(np.linspace(0.02, -0.06, 4), Y), [0.012] * 4, on("hand"), Z)
    pistol.tube(grip - 0.06 * Y + np.outer(np.linspace(0, 0.13, 6), X), [0.016] * 6, on("hand"), Z)
    holding = person.joined(pistol.puppet("person"))
    rig = srnf.auto_rig(srnf.Mesh(holding.vertices, holding.faces))
    assert (rig.weights[len(person.vertices) :, rig.names.index("LeftHand")] == 1).all()


@pytest.mark.parametrize("number", [25, 26])
def test_a_hand_of_few_vertices_gets_all_five_fingers(number):
    hands = Character(Prepared(Person.numbered(number).mesh)).hands
    assert [len(hand.fingers) for hand in hands.values()] == [5, 5]


def test_an_armature_with_numbered_bones_has_the_same_limbs():
    creature = creatures.spider(4)
    character = Character(with_rig(creature.mesh, "spider", creature.rig))
    graph = character.bone_limbs
    assert not character.anatomy and len(graph.having("leg", side=1)) == 4
    six_legged = graph_of(creatures.spider(3).mesh)
    pairs = pair_chains(six_legged, graph)
    ranks = [graph.having("leg", side=1).index(pairs[leg]) for leg in six_legged.having("leg", side=1)]
    assert ranks[0] == 0 and ranks[2] == 3 and ranks[1] in (1, 2)


def test_a_match_of_two_spiders_takes_each_foot_to_its_own():
    first, second = creatures.spider(4).mesh, creatures.spider(4, reach=1.7, gap=0.6, thickness=0.08).mesh
    match = srnf.register(first, second)
    feet = first.vertices[:, 2] < 0.05
    assert lengths(match.points[feet] - first.vertices[feet] * [1.7, 2, 1]).max() < 0.3


def test_two_lone_heads_are_matched_without_tracing_their_limbs(data):
    head = Character(Prepared(srnf.load(data / "face" / "generic_neutral_mesh.obj")))
    assert any(mirror.is_square for mirror in head.mirrors)
    assert common_figure(head, head) is None and "volume" not in vars(head)


def test_names_are_read_in_any_makers_style():
    assert named_role(["Bip001 L Thigh", "Bip001 L Calf"]) == "leg" and named_role(["TailWing1_L"]) == "tail"
    assert named_role(["007", "Bone.001"]) is None and named_role(["Armature", "Spear"]) is None
    assert named_finger(["mixamorig:LeftHandPinky1", "mixamorig:LeftHandPinky2"]) == 4
    segments = [named_segment(name) for name in ("LeftArm", "lowerarm_l", "Bip001 L Hand", "upperarm_twist_l")]
    assert segments == [0, 1, 2, None]


def test_show_anatomy_tells_a_creatures_left_legs_from_its_right():
    mesh = creatures.spider(3).mesh
    segments = read_vertex_anatomy(Prepared(mesh)).weights.argmax(axis=1)
    on_the_floor = mesh.vertices[:, 2] < 0.1
    for side, sign in (("left", 1), ("right", -1)):
        assert set(segments[on_the_floor & (sign * mesh.vertices[:, 0] > 0)]) == {plan.SEGMENT[f"{side} foot"]}


def test_a_creature_of_solid_segments_bends_only_where_they_meet():
    creature = creatures.Creature()
    trunk = creature.ball(0.6 * Z, np.array([0.3, 0.6, 0.25]))
    for y in (-0.4, 0, 0.4):
        hip, knee, foot = np.array([[0.2, y, 0.6], [0.8, 1.5 * y, 0.65], [1.5, 2 * y, 0.3]])
        creature.limb([knee, foot], 0.06, creature.limb([hip, knee], 0.08, trunk))
    mesh = creature.mesh
    rig = srnf.auto_rig(mesh)
    assert cKDTree(rig.joints).query([[0.8, -0.6, 0.65], [0.8, 0, 0.65], [0.8, 0.6, 0.65]])[0].max() < 0.08
    surface = Prepared(mesh).surface
    parts = surface.parts[surface.welded]
    on_a_shin = parts == parts[lengths(mesh.vertices - [1.5, 0, 0.3]).argmin()]
    on_its_thigh = parts == parts[lengths(mesh.vertices - [0.2, 0, 0.68]).argmin()]
    assert not (rig.weights[on_a_shin].any(axis=0) & rig.weights[on_its_thigh].any(axis=0)).any()
