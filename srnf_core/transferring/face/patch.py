"""Finding the patch of skin, such as a face, that some of a job's poses move a little."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...character.character import Character
from ...geometry.measures import lengths, mean_point, sum_rows, unit, vertex_normals
from ...geometry.procrustes import Similarity
from ...mesh.prepared import Prepared
from ...mesh.surface import Surface
from ...support.types import Flags, Floats, Ints
from .relief import MIDDLE

_LARGEST_SHARE = 0.45  # of the area, that an expression moves
_FULL = 0.7  # of a disc: a patch that shows less from the front has grown round to its sides
_LARGEST_MOVE = 0.7  # of the patch's radius
_BODY = 14.0  # in radii of its face
_MOVED = 0.05  # of the largest move
_REACHES = np.geomspace(0.01, 0.5, 80)  # of the size: the radii that are tried
_FRONTWARD, _RADIUS = 10, 0.8  # the exponent that draws the centre forward; and of the reach
_NEAR, _MARGIN = 1.5, 1.25  # radii: where an expression may lie, and half the picture
_FAIRLY_FULL, _OWN_FACING = 0.6, 0.7  # of the fullness; and the weight of the moved skin's normal
_SIDEWAYS, _NEAR_MIDDLE = 0.45, 0.7  # a sine, and a share of the reach, within which the view turns to the middle
_SQUARE = 0.77  # cosine


class Patch(NamedTuple):
    view: Similarity  # from the source to pixels
    radius: float
    skin: Flags
    poses: list[int]  # the numbers of the expressions

    @property
    def size(self) -> float:
        """That of a whole body with a face this large."""
        return _BODY * self.radius


def main_part(mesh: Prepared, vertices: Ints, amounts: Floats) -> Flags:
    """For each of the user's vertices: whether it is on the part that has most of these amounts. Lashes are not."""
    parts = mesh.detached.parts[mesh.detached.welded]
    return parts == np.bincount(parts[vertices], amounts).argmax()


def patch_of(rest: Prepared, source: Surface, poses: Sequence[Floats]) -> Patch | None:
    """Where the expressions among these poses lie, if there are any."""
    points, mass, local = source.vertices, source.mass, {}
    for number, pose in enumerate(poses):
        moves = lengths(pose - rest.vertices)[source.originals]
        if (
            moves.max() > 0
            and mass[moved := np.flatnonzero(moves > _MOVED * moves.max())].sum() < _LARGEST_SHARE * mass.sum()
        ):
            local[number] = moved, moves[moved]
    if not local:
        return None
    moved = np.unique(np.concatenate([own for own, _ in local.values()]))
    skin = main_part(rest, source.originals[moved], mass[moved] * np.bincount(source.parts, mass)[source.parts[moved]])[
        source.originals
    ]
    normals, centres, facings = (mass * skin)[:, None] * vertex_normals(points, source.faces), [], []
    for own, moves in local.values():
        if skin[own].any():
            centres.append(mean_point(points[own], (mass * skin)[own] * moves))
            facings.append(unit(moves @ normals[own]))
    reaches = _REACHES * np.sqrt(mass.sum())
    axes, centre = _front(rest, points, normals, np.median(centres, axis=0), np.mean(facings, axis=0), reaches)
    for _ in range(3):
        offsets = (points - centre) @ axes.T
        apart = np.maximum(lengths(offsets[:, :2]), np.abs(offsets[:, 2]))
        # Seen from outside, a patch is as large as the sum of its normals, whatever pockets it hides.
        fullness = np.cumsum(np.bincount(np.searchsorted(reaches, apart), normals @ axes[2], len(reaches) + 1))[:-1] / (
            np.pi * reaches**2
        )
        if fullness.max() < _FULL:
            return None
        reach = reaches[np.flatnonzero(fullness >= _FULL)[-1]]
        # Towards the front of the patch, so that one eye's key sees the whole face.
        near = skin & (apart <= reach)
        centre = mean_point(points[near], mass[near] * np.exp(_FRONTWARD * offsets[near, 2] / reach))
    radius = _RADIUS * reach
    chosen = [
        number
        for number, (own, moves) in local.items()
        if moves.max() < _LARGEST_MOVE * radius and np.median(lengths(points[own] - centre)) < _NEAR * radius
    ]
    view = Similarity(axes, MIDDLE / (_MARGIN * radius), centre, np.array([MIDDLE, MIDDLE, 0]))
    return Patch(view, radius, skin, chosen) if chosen else None


def _front(
    rest: Prepared, points: Floats, normals: Floats, centre: Floats, facing: Floats, reaches: Floats
) -> tuple[Floats, Floats]:
    """The axes and the centre of the view. That of one eye or one cheek is turned to the middle of the face."""
    sums = np.cumsum(sum_rows(np.searchsorted(reaches, lengths(points - centre)), normals, len(reaches) + 1), axis=0)[
        :-1
    ]
    fullness = lengths(sums) / (np.pi * reaches**2)
    at = np.flatnonzero(fullness >= min(_FAIRLY_FULL * _FULL, fullness.max()))[-1]
    facing = unit(_OWN_FACING * facing + unit(sums[at]))
    if mirror := Character(rest).standing_mirror:
        across = facing - (facing @ mirror.normal) * mirror.normal
        if lengths(across) > _SIDEWAYS and abs(centre @ mirror.normal - mirror.offset) < _NEAR_MIDDLE * reaches[at]:
            return _axes(unit(across)), (centre + mirror(centre[None])[0]) / 2
    return _axes(facing), centre


def _axes(facing: Floats) -> Floats:
    """Rows across, up and towards the viewer; those of the world, if the patch faces nearly along one."""
    nearest = np.roll(np.eye(3), 2 - int(np.abs(facing).argmax()), axis=0)
    nearest[1:] *= np.sign(facing @ nearest[2])
    if facing @ nearest[2] > _SQUARE:
        return nearest
    across = unit(np.cross(nearest[1], facing))
    return np.array([across, np.cross(facing, across), facing])
