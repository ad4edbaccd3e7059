import numpy as np

from srnf_core.character.plan import SEGMENTS
from srnf_core.matching.colours import anatomy_colours, mark_face_points, match_colours


def test_a_match_is_coloured_by_its_place_on_the_source_and_red_where_doubtful():
    source = np.array([[1.0, 1, 1], [2, 3, 4]])
    colours = match_colours(source, np.array([1.0, 0.05]), source)
    assert np.allclose(colours, [[0.03, 0.12, 0.08, 1], [1, 0, 0, 1]])


def test_left_limbs_are_green_right_limbs_blue_and_a_thing_grey():
    count = len(SEGMENTS)
    colours = anatomy_colours(np.eye(count), np.zeros(count), np.ones(count))
    brightest = {segment.name: colour[:3].argmax() for segment, colour in zip(SEGMENTS, colours, strict=True)}
    assert (brightest["left hand"], brightest["right hand"]) == (1, 2)
    assert np.allclose(anatomy_colours(np.zeros((1, count)), np.zeros(1), np.zeros(1)), [0.3, 0.3, 0.3, 1])


def test_a_face_point_whitens_its_nearest_vertex():
    colours = np.zeros((3, 4))
    mark_face_points(colours, np.eye(3), np.array([[0, 0.7, 0]]))
    assert colours.sum(axis=1).tolist() == [0, 3, 0]
