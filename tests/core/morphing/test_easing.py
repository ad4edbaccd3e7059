import numpy as np
import pytest

from srnf_core.morphing.easing import ease, ease_curve, inverse_ease


@pytest.mark.parametrize(
    ("easing", "at_a_quarter"), [("LINEAR", 1 / 4), ("EASE_IN", 1 / 16), ("EASE_OUT", 7 / 16), ("EASE_IN_OUT", 5 / 32)]
)
def test_an_easing_and_its_inverse(easing, at_a_quarter):
    progress = ease(easing, np.array([0, 0.25, 1]))
    assert progress.tolist() == [0, at_a_quarter, 1]
    assert np.allclose(inverse_ease(easing, progress), [0, 0.25, 1])


def test_an_eased_curve_keeps_only_the_steps_that_cover_it():
    times, values = ease_curve("EASE_IN", np.array([0.25, 1]), np.array([0, 0.75]), segments=4)
    assert times.tolist() == [0.5, 0.75, 1]
    assert values.tolist() == [0, 0.75**2 - 0.25, 0.75]
