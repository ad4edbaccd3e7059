"""Each stage that mends a match, on a match that needs it."""

import numpy as np
import pytest

from srnf_core.character.character import Character
from srnf_core.geometry.measures import lengths
from srnf_core.inversion.srnf_map import squared_distance
from srnf_core.inversion.vertex_basis import mesh_srnf
from srnf_core.matching import whole
from srnf_core.matching.coarse import race
from srnf_core.matching.coarse.candidate import Candidate
from srnf_core.matching.coarse.shape import Shape
from srnf_core.matching.coarse.starts import standing_start
from srnf_core.matching.fine.surface_map import SurfaceMap, flipped_faces
from srnf_core.mesh.prepared import Prepared

NO_LANDMARKS = np.empty((0, 2), int)


@pytest.fixture(scope="module")
def shapes(hound, bear):
    return whole.build_shapes(Prepared(hound), Prepared(bear))


def finished_maps(shapes, monkeypatch, without=None):
    maps = []

    def keep_maps(*arguments, has_landmarks):
        maps.extend(arguments[-1])
        return 1.0, ""

    with monkeypatch.context() as patch:
        patch.setattr(whole, "judge_match", keep_maps)
        if without:
            patch.setattr(SurfaceMap, without, lambda _: None)
        whole.match_shapes(*shapes, NO_LANDMARKS)
    return maps


def test_unfolding_leaves_fewer_faces_upside_down(shapes, monkeypatch):
    def folded(maps):
        return sum(
            flipped_faces(side.points, side.sample(side.target.normals), side.source.faces).sum() for side in maps
        )

    assert folded(finished_maps(shapes, monkeypatch)) <= 0.5 * folded(finished_maps(shapes, monkeypatch, "unfold"))


def test_the_srnf_stage_lowers_the_distance(shapes, monkeypatch):
    def distance(maps):
        source = maps[0].source
        return squared_distance(mesh_srnf(source.points, source.faces), mesh_srnf(maps[0].points, source.faces))

    assert distance(finished_maps(shapes, monkeypatch)) < 0.95 * distance(finished_maps(shapes, monkeypatch, "descend"))


def test_a_head_that_starts_upside_down_is_untwisted(hound):
    coarse = Shape(Character(Prepared(hound))).coarse
    on_head = np.clip((-coarse.points[:, 1] - 0.22) / 0.08, 0, 1)

    def error(untwist):
        candidate = Candidate(coarse, coarse, standing_start(coarse, coarse), NO_LANDMARKS, thin=True)
        candidate.step(0.1)
        candidate = candidate.with_twist(np.outer(on_head[coarse.centres], [0, -2.2, 1.5]))
        effort = race.THOROUGH._replace(
            rounds=(race.THOROUGH.rounds[2]._replace(untwist=untwist and race.THOROUGH.rounds[2].untwist),)
        )
        best = race._run_rounds([candidate], [], effort, Candidate.score)[0]
        return np.average(lengths(coarse.points[best.partners()] - coarse.points), weights=on_head)

    assert error(True) < 0.02 < error(False)
