"""Which way a body stands, by what the network makes of it from several sides."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..geometry.procrustes import nearest_rotation
from ..support.types import Floats
from .network import Network, Overall
from .patches import Patches

_QUARTER_TURNS = np.round(Rotation.create_group("O").as_matrix())
_Y_UP = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])
_PLAINLY_UPRIGHT = 3.0  # log odds from which no other way up is tried at first
_BEYOND_DOUBT = 5.0  # log odds that end the first search among the quarter turns
_AS_IT_STANDS = 4.0, 2.0  # log odds in favour of z up and of y up, as artists build
_LEANING = 1 + 2 * np.cos(np.radians(20))  # trace of a turn that is worth making
_ANOTHER_WAY = 1 + 2 * np.cos(np.radians(12))  # trace of a turn that is worth another reading
_FOLLOWED_UP, _RUNNERS_UP = 3, 7


class Cloud(NamedTuple):
    points: Floats
    normals: Floats
    patches: Patches

    def seen(self, network: Network, axes: Floats) -> Overall:
        return network.overall(self.points @ axes.T, self.normals @ axes.T, self.patches)


class _Look(NamedTuple):
    seen: Overall
    axes: Floats
    favour: float

    @property
    def odds(self) -> float:
        return self.seen.upright + self.favour

    @property
    def lean(self) -> Floats:
        return nearest_rotation(np.array([np.cross(*self.seen.back_and_up), *self.seen.back_and_up]))


def ways_up(network: Network, cloud: Cloud, square: Floats) -> Iterator[tuple[Floats, float]]:
    """Axes in which a body may stand upright, the likeliest first, each with the log odds in its favour.

    They start from the quarter turns of `square`. The first costs a look or a few, and the others all the looks.
    """

    def look(axes: Floats, favour: float = 0.0) -> _Look:
        return _Look(cloud.seen(network, axes), axes, favour)

    def followed_up(own: _Look) -> _Look:
        stands = np.trace(own.lean) >= _LEANING and np.allclose(own.axes, np.round(own.axes))
        return own if stands else look(own.lean @ own.axes, own.favour)

    usual, turned, left = list[_Look](), list[_Look](), list(_QUARTER_TURNS @ square)
    for axes, favour in zip((np.eye(3), _Y_UP), _AS_IT_STANDS, strict=True):
        usual.append(first := look(axes, favour))
        if first.seen.upright > _PLAINLY_UPRIGHT and np.trace(first.lean) > _LEANING:
            break
    else:
        # Each look also says which way it takes for up, so the turn nearest to what they have said is tried next.
        said = sum(each.lean @ each.axes for each in usual)
        while left and not (turned and turned[-1].odds > _BEYOND_DOUBT):
            turned.append(last := look(left.pop(int(np.argmax([np.sum(each * said) for each in left])))))
            said = said + last.lean @ last.axes
        first = followed_up(_ranked(map(followed_up, _ranked(usual + turned)[:_FOLLOWED_UP]))[0])
    yield first.axes, first.favour
    tried, runners_up = [first.axes], _ranked([*turned, *map(look, left)])[:_RUNNERS_UP]
    for other in _ranked(followed_up(followed_up(each)) for each in runners_up):
        if other.odds > 0 and all(np.sum(other.axes * axes) < _ANOTHER_WAY for axes in tried):
            tried.append(other.axes)
            yield other.axes, other.favour


def _ranked(looks: Iterable[_Look]) -> list[_Look]:
    return sorted(looks, key=lambda each: -each.odds)
