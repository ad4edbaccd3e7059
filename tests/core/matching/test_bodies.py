"""Matches that start from two anatomies."""

import warnings
from collections import OrderedDict

import numpy as np
import pytest

import srnf_core as srnf
from kit.untidy import shuffled
from people import Person
from srnf_core.api.correspondence import match_of
from srnf_core.character import character, plan, reading
from srnf_core.character.character import Character
from srnf_core.geometry.measures import lengths, vertex_areas, vertex_normals
from srnf_core.matching import in_place
from srnf_core.matching.choice import standing_match
from srnf_core.mesh.prepared import Prepared
from training.puppet import Dice
from training.wardrobe import dressed


def worst_segment(source, target, match):
    """The largest mean distance on the stick figure, in heights."""
    areas = source.puppet.weights * vertex_areas(source.puppet.vertices, source.puppet.faces)[:, None]
    areas = areas[:, areas.any(axis=0)]
    return (
        lengths(match_of(match).source_to_target.points.sample(target.places) - source.places)
        @ areas
        / areas.sum(axis=0)
    ).max()


def in_build(person, **scales):
    maps = [scales.get(segment.name.split()[-1], 1) * np.eye(3) for segment in plan.SEGMENTS]
    return Person(person.puppet.mapped(np.array(maps)))


@pytest.fixture(scope="module")
def slim():
    return Person.numbered(0)


@pytest.fixture(scope="module")
def toddler():
    return in_build(Person.numbered(2), head=3, thigh=0.6, shin=0.6)


def test_each_segment_finds_its_like_on_a_very_different_build(slim, toddler):
    match = srnf.register(slim.mesh, toddler.mesh)
    assert worst_segment(slim, toddler, match) < 0.08 and worst_segment(toddler, slim, match.reversed()) < 0.08


def test_a_match_does_not_drift_with_place_size_or_numbering(hound, bear, match):
    other, numbers = shuffled(srnf.Mesh(2.5 * hound.vertices + [1, 0, 0], hound.faces))
    assert lengths(srnf.register(other, bear).points[numbers] - match.points).max() < 1e-6


@pytest.mark.filterwarnings("ignore::srnf_core.SrnfWarning")
@pytest.mark.parametrize("limbs", [["arm"], ["leg"], ["arm", "leg"]])
def test_one_landmark_repairs_limbs_that_were_read_on_the_wrong_side(slim, toddler, limbs, monkeypatch):
    read = Character.anatomy.func

    def misread(self):
        swapped = limbs if self.mesh.label == "'other'" and not self._whole else []
        return read(self).with_sides_swapped(*swapped)

    monkeypatch.setattr(Character, "anatomy", property(misread))
    other = srnf.Mesh(toddler.puppet.vertices, toddler.puppet.faces, name="other")
    end = plan.JOINT["left fingertips" if "arm" in limbs else "left sole"]
    landmark = [lengths(body.puppet.vertices - body.puppet.joints[end]).argmin() for body in (slim, toddler)]
    assert worst_segment(slim, toddler, srnf.register(slim.mesh, other)) > 0.15
    assert worst_segment(slim, toddler, srnf.register(slim.mesh, other, [landmark])) < 0.1


def test_a_warning_names_the_limb_and_the_character(slim, toddler):
    body = toddler.puppet
    kept = (body.weights[:, plan.segments_of("left arm")].sum(axis=1) < 0.4)[body.faces].all(axis=1)
    with pytest.warns(srnf.SrnfWarning, match=r"doubtful.* at the left (upper arm|forearm|hand) of 'hurt'"):
        srnf.register(slim.mesh, srnf.Mesh(body.vertices, body.faces[kept], name="hurt"), fit="whole")


def test_a_whole_outfit_is_worn_though_it_reads_as_a_body(slim):
    body = slim.puppet
    shell = body.vertices + 0.004 * np.ptp(body.vertices[:, 2]) * vertex_normals(body.vertices, body.faces)
    outfit = Prepared(srnf.Mesh(shell, body.faces[body.weights[body.faces[:, 0], plan.SEGMENT["head"]] < 0.5]))
    assert in_place.is_worn(Prepared(slim.mesh), outfit)


def test_a_person_and_an_animal_earn_a_warning(slim, hound):
    with pytest.warns(srnf.SrnfWarning, match="'person' is a person and 'hound' is a four-legged animal"):
        srnf.register(slim.mesh, hound)


def test_a_body_too_contorted_to_read_earns_a_warning_that_landmarks_end(data, cats, lions, monkeypatch):
    # This pose of the lion can just be read, so raise the limit.
    monkeypatch.setattr(reading, "_LEGIBLE", 0.75)
    monkeypatch.setattr(character, "_known", OrderedDict())
    with pytest.warns(srnf.SrnfWarning, match="because the limbs of 'lion-07.obj' cannot be told apart"):
        match = srnf.register(cats[0], lions[7])
    landmarks = srnf.load_landmarks(data / "cat-lion" / "markers.csv")[::10]
    with warnings.catch_warnings():
        warnings.simplefilter("error", srnf.SrnfWarning)
        assert srnf.register(cats[0], lions[7], landmarks).confidence > match.confidence


def test_two_bodies_that_cannot_be_read_earn_a_warning(cats, lions, monkeypatch):
    monkeypatch.setattr(reading, "_LEGIBLE", 1)
    monkeypatch.setattr(character, "_known", OrderedDict())
    with pytest.warns(srnf.SrnfWarning, match="the limbs of 'cat-04.obj' and 'lion-07.obj' cannot be told apart"):
        srnf.register(cats[4], lions[7])


def test_a_person_who_stands_inside_another_is_nobodys_clothes(slim, monkeypatch):
    body = dressed(in_build(slim, trunk=1.05).puppet, Dice(1), 0.5)
    pair = Prepared(slim.mesh), Prepared(srnf.Mesh(1.02 * body.vertices, body.faces))
    monkeypatch.setattr(in_place, "_lies_like_cloth", lambda *_: True)
    assert standing_match(*pair, np.empty((0, 2), int), "auto") is None
    on_trunk = body.weights[body.faces, 0].min(axis=1) > 0.5
    used, faces = np.unique(body.faces[on_trunk], return_inverse=True)
    vest = Prepared(srnf.Mesh(1.02 * body.vertices[used], faces.reshape(-1, 3)))
    assert standing_match(pair[0], vest, np.empty((0, 2), int), "auto").fit == "in_place"
