"""The middle of a morph that arrives."""

import numpy as np
import pytest

import srnf_core as srnf
from kit import characters, measures
from srnf_core.api.correspondence import match_of
from srnf_core.character import plan
from srnf_core.character.character import Character
from srnf_core.geometry.closest_points import SurfacePoints
from srnf_core.mesh.prepared import Prepared
from srnf_core.morphing.laying import Laying, _on_another_limb
from srnf_core.morphing.moving import Swinging


def test_skin_that_lands_far_away_leaves_no_web(hound, bear, match):
    way, landed = match_of(match).source_to_target, match.points
    patch = np.linalg.norm(hound.vertices - hound.vertices[hound.vertices[:, 1].argmin()], axis=1) < 0.2
    astray = way._replace(points=way.points.take(np.where(patch, landed[:, 1].argmax(), np.arange(len(patch)))))
    webs = [
        measures.web(
            hound.vertices, (hound.vertices + laying(bear.vertices)) / 2, hound.faces, np.ptp(hound.vertices[:, 2])
        )
        for laying in (Laying(Prepared(hound), Prepared(bear), astray, bodies=each) for each in (False, True))
    ]
    assert webs[0] > 5 and webs[1] < 0.1


def test_a_tail_that_lands_on_the_head_is_let_go(hound, bear):
    own, other = Character(Prepared(hound)), Character(Prepared(bear))
    tail = own.gathered(own.anatomy.weights[:, plan.IN_CHAIN[:, plan.CHAINS.index("tail")] > 0].sum(axis=1))
    nose = np.full((len(tail), 3), bear.vertices[:, 1].argmin())
    let_go = _on_another_limb(own, other, SurfacePoints(nose, np.full(nose.shape, 1 / 3)))
    assert let_go[tail > 0.8].mean() > 0.9 and let_go[tail < 0.01].mean() < 0.05


def test_limbs_swing_with_their_length_and_the_ends_are_met(hound):
    run, swinging = (
        characters.posed(characters.HOUND, hound.vertices, characters.POSES["Run"]),
        Swinging(Prepared(hound)),
    )
    (turns,) = swinging.turns([(hound.vertices, run)])
    start, middle, end = (swinging.between(hound.vertices, run, turns, time) for time in (0, 0.5, 1))
    assert np.allclose(start, hound.vertices) and np.allclose(end, run)
    errors = [measures.edge_error(each, hound, srnf.Mesh(run, hound.faces)) for each in (middle, (start + end) / 2)]
    assert errors[0] < 0.6 * errors[1]


def test_a_turn_past_a_half_does_not_jump(hound):
    angles = np.radians([150, 170, 190, 210])
    ends = [hound.vertices @ [[np.cos(a), np.sin(a), 0], [-np.sin(a), np.cos(a), 0], [0, 0, 1]] for a in angles]
    turns = Swinging(Prepared(hound)).turns((hound.vertices, end) for end in ends)
    assert np.diff(turns[:, 0, 2]) == pytest.approx(np.diff(angles), abs=1e-4)
