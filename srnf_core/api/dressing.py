"""The public entry to moving clothes from one body onto another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..character import plan
from ..character.character import Character
from ..clothing.refitting import Refitted, refitted
from ..clothing.wearers import Portion, body_of
from ..geometry.measures import lengths
from ..geometry.skinning import subtrees
from ..matching.in_place import match_in_place
from ..matching.match import Match
from ..mesh.model import Mesh, checked_mesh
from ..mesh.prepared import Prepared
from ..mesh.skeleton import Skeleton
from ..skeleton.rig import skinned_bones
from ..skeleton.weights import carried_weights
from ..support.blas import one_blas_thread
from ..support.errors import SrnfError
from ..support.progress import stage
from ..support.types import Floats, Ints
from ..transferring.binding import Options
from ..transferring.garments import worn_poses
from .arguments import checked_factor, prepared
from .matching import new_match, warn_if_doubtful

_EASE = 0.013  # of a body's size, for each percent of its height
_FELT = 1e-4  # of the size: a key that moves the skin under a garment by less is not for it


@one_blas_thread()
def transfer_clothes(source: Mesh, garments: Sequence[Mesh], target: Mesh, *, ease: float = 0.0) -> list[Floats]:
    """The vertices of each of the `garments`, which the `source` wears, fitted onto the `target` where that stands.

    `ease` adds to the gap between cloth and skin, in percent of the height.
    """
    if isinstance(garments, Mesh) or not len(garments):
        raise SrnfError("'garments' is not a list of meshes. Pass at least one, in a list.")
    meshes = [checked_mesh(source, "source"), *(checked_mesh(each, "garment") for each in garments)]
    starts = np.cumsum([0, *(len(each.vertices) for each in meshes)])
    faces = np.vstack([each.faces + start for each, start in zip(meshes, starts, strict=False)])
    whole = Prepared(Mesh(np.vstack([each.vertices for each in meshes]), faces, name=source.name))
    numbers = np.repeat(np.arange(len(meshes)) - 1, np.diff(starts))
    fitted = clothes_on(whole, numbers, prepared(target, "target"), np.empty((0, 2), int), checked_factor(ease, "ease"))
    return np.split(fitted.refitted.points, starts[2:-1] - starts[1])


class Fitted(NamedTuple):
    refitted: Refitted
    garments: Prepared  # as they now lie
    skin: Portion  # of the target


def clothes_on(source: Prepared, garments: Ints, target: Prepared, landmarks: Ints, ease: float) -> Fitted:
    """`garments` has a number for each of the source's vertices, or −1."""
    if not Character.of(target).anatomy:
        raise SrnfError(
            f"{target.label} does not read as a person or an animal, so it cannot wear clothes. Pick a body."
        )
    bodies, worn = (body_of(source, garments), body_of(target)), Portion.of(source, garments >= 0).mesh
    held = np.all([np.isin(column, body.vertices) for column, body in zip(landmarks.T, bodies, strict=True)], axis=0)
    pairs = np.column_stack(
        [np.searchsorted(body.vertices, own) for own, body in zip(landmarks[held].T, bodies, strict=True)]
    )
    with stage(0, 0.6):
        match = new_match(bodies[0].mesh, bodies[1].mesh, pairs, "whole")
    with stage(0.6, 1):
        result = refitted(bodies[0].mesh, worn, bodies[1].mesh, match, target, _EASE * ease)
    return Fitted(result, worn.posed(result.points), bodies[1])


def _weighted(body: Prepared, cloth: Prepared, match: Match, influences: int) -> Skeleton:
    assert body.skeleton
    weights = carried_weights(body, cloth, match, np.zeros(0, bool))
    return Skeleton.from_matrix(body.skeleton.joints, body.skeleton.parents, weights, influences)


def worn_weights(body: Prepared, garment: Prepared, influences: int) -> Skeleton:
    """For a garment that already fits."""
    skin = body_of(body).mesh
    warn_if_doubtful(match := match_in_place(skin, garment, None), skin, garment)
    return _weighted(skin, garment, match, influences)


def bound(fitted: Fitted, keys: Sequence[Floats], influences: int) -> tuple[Skeleton | None, dict[int, Floats]]:
    """The garments' weights on the target's bones, and their offsets for those of its `keys` that move them."""
    skin, cloth = fitted.skin.mesh, fitted.garments
    match = match_in_place(skin, cloth, None)
    skeleton = _weighted(skin, cloth, match, influences) if skin.skeleton and skin.skeleton.weights.any() else None
    under, least = fitted.skin.vertices[np.unique(match.back.onto.corners)], _FELT * np.sqrt(skin.surface.mass.sum())
    felt = [number for number, key in enumerate(keys) if lengths(key[under]).max() > least]
    poses = [skin.vertices + keys[number][fitted.skin.vertices] for number in felt]
    shapes = worn_poses(skin, poses, cloth, match, Options(additive=True)) - cloth.vertices if felt else ()
    return skeleton, dict(zip(felt, shapes, strict=True))


def own_bones(source: Prepared, garments: Ints) -> Ints:
    """Those that move only the garments, as a skirt's or a ponytail's do."""
    if source.skeleton is None:
        return np.empty(0, int)
    lone = skinned_bones(source.skeleton) & ~skinned_bones(source.skeleton.take(np.flatnonzero(garments < 0)))
    if rig := Character.of(source).anatomy.rig:
        below, ends = subtrees(rig.parents), rig.first[rig.first >= 0]
        extremes = rig.first[[plan.SEGMENT[f"{side} {name}"] for side in plan.SIDES for name in ("hand", "foot")]]
        lone &= ~below[:, ends].any(axis=1) & ~below[extremes[extremes >= 0]].any(axis=0)
    return np.flatnonzero(lone)
